"""Writing files so that a reader finds the old content or the new, never a part."""

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a binary file that replaces `path` only if the block ends without an error."""
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def require_format(header: Any, kind: str, version: int, path: str | os.PathLike[str]) -> None:
    """Refuse a file unless its header names this `kind` and a version up to `version`."""
    if not isinstance(header, Mapping) or header.get("format") != kind:
        raise ValueError(f"{path} is not a {kind} file")
    found = header.get("format_version")
    if not isinstance(found, int) or not 1 <= found <= version:
        raise ValueError(
            f"{path} has format version {found}, and this jaxscat reads up to {version}: "
            "upgrade jaxscat"
        )
