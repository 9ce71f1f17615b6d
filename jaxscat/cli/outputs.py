"""Checking where results are to go, before any time is spent on them."""

import itertools
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxscat.cli import pictures
from jaxscat.core.parameter_files import is_parameter_file
from jaxscat.core.storage import archive_format, descriptor_of, is_stream, require_writable
from jaxscat.readers import states, sweeps
from jaxscat.readers.stored_tables import SUFFIXES, holds
from jaxscat.sampling import posterior


class Kind(NamedTuple):
    """A kind of output: its name in a message, its suffixes, and the test of a file's content."""

    name: str
    suffixes: Sequence[str]
    holds: Callable[[Path], bool]


_PICTURE = Kind("a picture that jaxscat drew", pictures.SUFFIXES, pictures.is_picture)
_KINDS = {
    "sweep": Kind("a jaxscat sweep", SUFFIXES, lambda path: holds(path, sweeps.FORMAT)),
    "levels": Kind("a table of levels", SUFFIXES, lambda path: holds(path, states.LEVELS)),
    "matrices": Kind("a table of matrices", SUFFIXES, lambda path: holds(path, states.MATRICES)),
    "fit": Kind("a jaxscat parameter file", (".json",), is_parameter_file),
    "sample": Kind(
        "a jaxscat posterior", (".npz",), lambda path: archive_format(path) == posterior.FORMAT
    ),
}


def checked_outputs(options: Namespace) -> Path | None:
    """Check what a command writes, and return the picture's path if there is to be one."""
    kind, checkpoint = _KINDS[options.command], getattr(options, "checkpoint", None)
    _check(options.out, "--out", kind, options)
    picture: Path | None = None if options.no_plot else options.plot
    # A name such as /dev/stdout gives no place for a picture.
    if not (picture or options.no_plot) and options.out.suffix.lower() in kind.suffixes:
        picture = options.out.with_suffix(".png")
    if picture:
        check_picture(picture, "--plot", options)
    written = {"--out": options.out, "--plot": picture, "--checkpoint": checkpoint}
    for (first, one), (second, other) in itertools.combinations(written.items(), 2):
        if one and other and _is_same(one, other) and not _is_same(one, Path(os.devnull)):
            raise ValueError(f"{first} and {second} both name {one}: give each a file of its own")
    return picture


def check_picture(path: Path, flag: str, options: Namespace) -> None:
    """Refuse a path that a picture cannot or should not be written to."""
    _check(path, flag, _PICTURE, options)


def shows_progress(options: Namespace) -> bool:
    """Only a terminal can redraw a line."""
    return not options.quiet and sys.stderr.isatty()


def fills_standard_output(options: Namespace) -> bool:
    """Whether a result goes there, so that messages must not."""
    paths = (options.out, getattr(options, "plot", None))
    return any(path is not None and descriptor_of(path) == 1 for path in paths)


def _check(path: Path, flag: str, kind: Kind, options: Namespace) -> None:
    require_writable(path)
    if is_stream(path):
        return
    if path.suffix.lower() not in kind.suffixes:
        raise ValueError(f"cannot write {path}: end its name in {' or '.join(kind.suffixes)}")
    if not options.overwrite and path.exists() and (reason := _worth_keeping(path, kind, options)):
        raise ValueError(
            f"{path} {reason}: choose another {flag}, or add --overwrite to replace it"
        )


def _worth_keeping(path: Path, kind: Kind, options: Namespace) -> str | None:
    named = [getattr(options, name, None) for name in ("config", "model", "parameters", "result")]
    if any(read and _is_same(path, Path(read)) for read in [*named, *getattr(options, "data", ())]):
        return "is an input of this command"
    if not os.access(path, os.R_OK | os.W_OK):
        return "is protected by its permissions"
    if path.stat().st_size and not kind.holds(path):
        return f"exists, and is not {kind.name}"
    return None


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
