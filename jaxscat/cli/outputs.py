"""Checking where results are to go, before any time is spent on them."""

import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

PICTURES = (".png", ".pdf", ".svg")


def require_writable(path: Path, suffixes: Sequence[str]) -> None:
    """Refuse a path of another kind, or one that cannot be written."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {path}: end its name in {' or '.join(suffixes)}")
    if path.is_dir():
        raise ValueError(f"{path} is a folder: name a file")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: its folder must exist and be writable")


def checked_outputs(options: Namespace, suffixes: Sequence[str]) -> Path | None:
    """Check `--out` and `--plot`, and return the picture's path if there is to be one."""
    require_writable(options.out, suffixes)
    if options.no_plot:
        return None
    picture: Path = options.plot or options.out.with_suffix(".png")
    require_writable(picture, PICTURES)
    return picture
