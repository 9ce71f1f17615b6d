"""The disk cache of compiled programs: private, limited in size, and mended when it is damaged.

JAX reads and writes the entries, as files `<program>-<digest>-cache`. It writes them in place and
never replaces one, so an entry that was cut short would fail in every later run. Its own limit
needs the package filelock, and fails on entries that were written without a limit.
"""

import glob
import os
import re
import stat
import sys
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax

from jaxscat.numerics import traces

DEFAULT_MAX_BYTES = 2**29
_UNREADABLE = r"Error reading persistent compilation cache entry for '([^']*)'"


@contextmanager
def disk_cache() -> Iterator[None]:
    """Keep compiled programs between runs. A folder that the user gave to JAX is only mended."""
    if (chosen := os.getenv("JAX_COMPILATION_CACHE_DIR")) is not None:
        with mending(Path(chosen)):
            yield
        return
    if (folder := private_folder()) is None:
        yield
        return
    asked = jax.config.values["jax_compilation_cache_max_size"]
    limit = DEFAULT_MAX_BYTES if asked < 0 else asked
    jax.config.update("jax_compilation_cache_max_size", -1)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    trim(folder, limit)  # A run that was killed has not.
    try:
        with mending(folder):
            yield
    finally:
        trim(folder, limit)


def private_folder() -> Path | None:
    """The cache's folder, if it can be this user's alone. What is in it gets executed."""
    try:
        own = os.getenv("XDG_CACHE_HOME") or os.getenv("LOCALAPPDATA")
        usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
        folder = (Path(own) if own else Path.home() / usual) / "jaxscat"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if hasattr(os, "geteuid") and not _made_private(folder):
            warnings.warn(
                f"other users control {folder}, so compiled programs are not kept: "
                "set XDG_CACHE_HOME to a folder of your own",
                stacklevel=1,
            )
            return None
    except (OSError, RuntimeError):
        return None
    return folder.resolve() if os.access(folder, os.W_OK) else None


def trim(folder: Path, limit: int) -> None:
    """Keep the entries that were used last, up to `limit` bytes."""
    entries = []
    for path in _entries(folder):
        with suppress(OSError):  # Another run may be trimming too.
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if size <= limit:
            limit -= size
        else:
            _delete(path)


@contextmanager
def mending(folder: Path) -> Iterator[None]:
    """Delete an entry when JAX warns that it cannot read it. JAX then compiles and writes it."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def mend_or_show(message: Any, *details: Any, **more: Any) -> None:
            unreadable = re.match(_UNREADABLE, str(message))
            if not (unreadable and _deleted_damaged(folder, unreadable[1])):
                show(message, *details, **more)

        warnings.filterwarnings("always", _UNREADABLE)
        warnings.showwarning = mend_or_show
        yield


def _entries(folder: Path) -> list[Path]:
    return [*folder.glob("*-cache"), *folder.glob(f"*{traces.SUFFIX}")]


def _made_private(folder: Path) -> bool:
    status, above = folder.stat(), folder.resolve().parent.stat().st_mode
    can_be_swapped = above & stat.S_IWOTH and not above & stat.S_ISVTX
    if can_be_swapped or {status.st_uid, folder.lstat().st_uid} != {os.geteuid()}:
        return False
    if status.st_mode & 0o077:
        folder.chmod(0o700)
    if status.st_mode & 0o022:  # Anyone may have written these.
        for path in _entries(folder):
            path.unlink(missing_ok=True)
    return not folder.stat().st_mode & 0o077


def _deleted_damaged(folder: Path, program: str) -> bool:
    """The warning names the program alone, so all its entries go if none is seen to be damaged."""
    entries = list(folder.glob(f"{glob.escape(program)}-*-cache"))
    deleted = [_delete(path) for path in [p for p in entries if not _is_whole(p)] or entries]
    return any(deleted)


def _is_whole(path: Path) -> bool:
    try:
        return bool(zlib.decompress(path.read_bytes()))
    except (OSError, zlib.error):
        return False


def _delete(path: Path) -> bool:
    try:
        path.unlink(missing_ok=True)
    except OSError:
        return False
    return True
