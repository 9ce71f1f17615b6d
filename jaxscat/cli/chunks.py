"""The finished parts of a long sweep, kept beside its output until that is written."""

import json
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxscat.core.identity import KEY, Identity, require_same_potential
from jaxscat.core.parameter_files import read_json
from jaxscat.core.progress import is_writer
from jaxscat.core.storage import atomic_write, is_stream

FORMAT, FORMAT_VERSION = "jaxscat sweep in progress", 1
_CHUNK, _LEFT_OVER = r"\d+\.npz", r"\..*\.partial"


def _index_of(out: Path) -> Path:
    return out.with_name(out.name + ".chunks") / "settings.json"


def began_with(out: Path, settings: dict[str, Any]) -> bool:
    """Whether there is an unfinished sweep that had these settings."""
    if is_stream(out) or not _index_of(out).is_file():
        return False
    stored = read_json(_index_of(out), FORMAT, FORMAT_VERSION).get("settings", {})
    return all(stored.get(key) == value for key, value in settings.items())


class Chunks:
    """`finished` holds what an earlier run with the same settings left, by the first row.

    That run's `size` holds too, so that a sweep can resume on another number of devices. A
    stream has no place beside it, and so keeps no chunks.
    """

    def __init__(
        self, out: Path, settings: dict[str, Any], size: int, potential: Callable[[], Identity]
    ) -> None:
        self._index, self._potential = _index_of(out), potential
        self.folder = self._index.parent
        self._settings, self.size = json.loads(json.dumps(settings)), size
        self.finished: dict[int, dict[str, np.ndarray]] = {}
        self._are_kept = not is_stream(out)
        if not self._are_kept or not self.folder.exists():
            return
        if not self._index.exists():
            if not self.folder.is_dir() or not all(map(_is_remnant, self.folder.iterdir())):
                raise ValueError(
                    f"{self.folder} is where this sweep keeps its finished parts, but holds "
                    "something else: move it, or choose another --out"
                )
            return
        header = read_json(self._index, FORMAT, FORMAT_VERSION)
        stored = header.get("settings", {})
        if changed := [key for key, value in self._settings.items() if stored.get(key) != value]:
            raise ValueError(
                f"{self.folder} holds an unfinished sweep with other {', '.join(changed)}: "
                "repeat that command, delete the folder, or choose another --out"
            )
        require_same_potential(header, potential(), self.folder)
        self.size = stored.get("chunk")
        if not isinstance(self.size, int) or self.size < 1:
            raise ValueError(f"{self._index} is damaged: delete the folder {self.folder}")
        for path in self._named(_CHUNK):
            if (values := _read(path)) is not None:  # Or else it is solved again.
                self.finished[int(path.stem)] = values

    def store(self, start: int, values: dict[str, Any]) -> None:
        if not (self._are_kept and is_writer()):
            return
        if not self._index.exists():
            self.remove()  # Chunks without their settings could belong to any sweep.
            self.folder.mkdir(exist_ok=True)
            header = {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "settings": self._settings | {"chunk": self.size},
                KEY: self._potential(),
            }
            with atomic_write(self._index) as file:
                file.write(json.dumps(header).encode())
        with atomic_write(self.folder / f"{start}.npz") as file:
            np.savez(file, **values)

    def remove(self) -> None:
        """Whatever else has been put in the folder stays, and the folder with it."""
        if self._are_kept and self.folder.is_dir():
            for path in [*self._named(f"{_CHUNK}|{_LEFT_OVER}"), self._index]:
                path.unlink(missing_ok=True)
            with suppress(OSError):
                self.folder.rmdir()

    def _named(self, pattern: str) -> list[Path]:
        return [path for path in self.folder.iterdir() if re.fullmatch(pattern, path.name)]


def _read(path: Path) -> dict[str, np.ndarray] | None:
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return dict(arrays)
    except (zipfile.BadZipFile, ValueError, EOFError):
        return None


def _is_remnant(path: Path) -> bool:
    """Whether an interrupted sweep has left this file."""
    if re.fullmatch(_CHUNK, path.name):
        return {"status", "residual"} <= (_read(path) or {}).keys()
    return re.fullmatch(_LEFT_OVER, path.name) is not None
