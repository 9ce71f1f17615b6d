"""Writing files so that a reader finds the old content or the new, never a part."""

import errno
import json
import os
import re
import secrets
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

MAX_BYTES = 2_000_000_000
_MAX_LINKS = 40
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    KeyError,
    TypeError,
    ValueError,
    EOFError,
    NotImplementedError,
    RecursionError,
)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a binary file whose content reaches `path` only if the block ends without an error.

    A file keeps its permissions, and a symbolic link its target. A stream is written into.
    """
    try:
        with (_sending if is_stream(path) else _replacing)(path) as file:
            yield file
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether this is a pipe, a device, or a file that the process has open, as /dev/stdout is."""
    is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return is_special or descriptor_of(path) is not None


def descriptor_of(path: str | os.PathLike[str]) -> int | None:
    """The number of the open file that a path such as /dev/stdout or /dev/fd/63 stands for."""
    link = Path(path)
    for _ in range(_MAX_LINKS):
        link = Path(os.path.realpath(link.parent), link.name)
        if match := re.fullmatch(rf"/(?:dev|proc/{os.getpid()})/fd/(\d+)", str(link)):
            return int(match[1])
        if not os.path.islink(link):
            break
        link = link.parent / link.readlink()
    return None


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path on which `atomic_write` would fail."""
    if is_stream(path):
        if (descriptor := descriptor_of(path)) is None:
            is_open = os.access(path, os.W_OK)
        else:
            is_open = _takes_output(descriptor)
        if not is_open:
            raise ValueError(f"cannot write {path}: it is not open to writing, so name a file")
        return
    folder = Path(os.path.realpath(path)).parent
    if os.path.isdir(path):
        raise ValueError(f"{path} is a folder: name a file")
    if not folder.is_dir():
        raise ValueError(f"cannot write {path}: its folder must exist")
    try:
        _status(path)
        # Permissions do not tell of a quota, or of a file system that takes no new files.
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"cannot write {path} ({error.strerror}): choose another place") from None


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


def write_archive(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    header: dict[str, Any],
    arrays: dict[str, Any],
) -> None:
    """Write an NPZ file, with its format and the rest of the header as JSON under "settings"."""
    settings = json.dumps({"format": kind, "format_version": version, **header})
    with atomic_write(path) as file:
        np.savez(file, **arrays, settings=settings)


def read_archive(
    path: str | os.PathLike[str], kind: str, version: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_BYTES:
                raise OSError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB")
        with np.load(path) as stored:
            arrays = dict(stored)
        header = json.loads(str(arrays.pop("settings")))
    except _DAMAGE:
        raise ValueError(f"{path} is not a whole {kind} file") from None
    require_format(header, kind, version, path)
    return header, arrays


def archive_format(path: str | os.PathLike[str]) -> str | None:
    """The kind of archive that this is, if any. Its arrays are not read."""
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as stored:
            return json.loads(str(stored["settings"]))["format"]
    except _DAMAGE:
        return None


@contextmanager
def _replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    old, target = _status(path), Path(os.path.realpath(path))
    if target.is_dir():
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    partial = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.partial")
    # The new content of a private file must not be open to others while it is being written.
    mode = 0o666 if old is None else 0o600
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            _copy_permissions(old, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _sending(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as whole:
        yield whole
        whole.seek(0)
        if (descriptor := descriptor_of(path)) is not None:
            sys.stdout.flush()
        # To open it again by its name would empty a file that the shell appends to.
        with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
            shutil.copyfileobj(whole, stream)


def _status(path: str | os.PathLike[str]) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def _takes_output(descriptor: int) -> bool:
    try:
        return os.write(descriptor, b"") == 0
    except OSError:
        return False


def _copy_permissions(old: os.stat_result, path: Path) -> None:
    """As far as the user and the file system may."""
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
    with suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))
