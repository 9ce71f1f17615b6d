"""Picture files, marked so that a later command can tell them from a user's own."""

import re
import struct
from pathlib import Path
from typing import Any

from jaxscat.core.progress import is_writer
from jaxscat.core.storage import atomic_write
from jaxscat.readers.table import printable

SUFFIXES = (".png", ".pdf", ".svg")
_MARK = "Drawn by the jaxscat command"
_MAX_BYTES = 200_000_000
# The first release left no mark. These are its panels' inches, their most in a row, and its dpi.
_FIRST_LAYOUTS = ((4.0, 3.0, 3, 100), (3.6, 2.8, 4, 90))


def title(settings: dict[str, Any]) -> str:
    """The model, the channel and the grid."""
    grid = settings.get("grid")
    sizes = " × ".join(str(n) for n in grid.values() if n) if isinstance(grid, dict) else "?"
    return printable(f"{settings.get('model')}, {settings.get('channel')}, grid {sizes}")


def save_picture(figure: Any, path: Path, dpi: int) -> None:
    """Write a Matplotlib figure as its suffix says; a stream that has none gets PNG."""
    if is_writer():
        kind = path.suffix.lower() if path.suffix.lower() in SUFFIXES else SUFFIXES[0]
        mark = {"Subject" if kind == ".pdf" else "Description": _MARK}
        with atomic_write(path) as file:
            figure.savefig(file, format=kind[1:], dpi=dpi, metadata=mark)


def is_picture(path: Path) -> bool:
    """Whether the command drew this file."""
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES)
    if b"Matplotlib" not in content:
        return False
    return _MARK.encode() in content or any(_fits(content, *layout) for layout in _FIRST_LAYOUTS)


def _fits(content: bytes, width: float, height: float, most: int, dpi: int) -> bool:
    """Whether the picture's size is a whole number of such panels."""
    page = rb'/MediaBox \[ 0 0 ([\d.]+) ([\d.]+) \]|<svg [^>]*width="([\d.]+)pt" height="([\d.]+)pt'
    if content.startswith(b"\x89PNG") and len(content) >= 24:
        inches = [pixels / dpi for pixels in struct.unpack(">II", content[16:24])]
    elif match := re.search(page, content):
        inches = [float(points) / 72 for points in match.groups() if points]
    else:
        return False
    across, down = inches[0] / width, inches[1] / height
    return round(across) <= most and all(abs(n - round(n)) < 0.005 for n in (across, down))
