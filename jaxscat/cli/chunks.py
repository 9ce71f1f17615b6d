"""The finished parts of a long sweep, kept beside its output until that is written."""

import json
import shutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from jaxscat.core.parameter_files import read_json
from jaxscat.core.storage import atomic_write
from jaxscat.fitting.journal import is_writer

FORMAT, FORMAT_VERSION = "jaxscat sweep in progress", 1


class Chunks:
    """`finished` holds what an earlier run with the same settings left, by the first row.

    That run's `size` holds too, so that a sweep can resume on another number of devices.
    """

    def __init__(self, out: Path, settings: dict[str, Any], size: int) -> None:
        self.folder = out.with_name(out.name + ".chunks")
        self._index = self.folder / "settings.json"
        self._settings, self.size = json.loads(json.dumps(settings)), size
        self.finished: dict[int, dict[str, np.ndarray]] = {}
        if not self._index.exists():
            return
        stored = read_json(self._index, FORMAT, FORMAT_VERSION).get("settings", {})
        if changed := [key for key, value in self._settings.items() if stored.get(key) != value]:
            raise ValueError(
                f"{self.folder} holds an unfinished sweep with other {', '.join(changed)}: "
                "repeat that command, delete the folder, or choose another --out"
            )
        self.size = stored.get("chunk")
        if not isinstance(self.size, int) or self.size < 1:
            raise ValueError(f"{self._index} is damaged: delete the folder {self.folder}")
        for path in self.folder.glob("[0-9]*.npz"):
            try:
                with np.load(path) as arrays:
                    self.finished[int(path.stem)] = dict(arrays)
            except (zipfile.BadZipFile, ValueError, EOFError):
                continue  # It is solved again.

    def store(self, start: int, values: dict[str, Any]) -> None:
        if not is_writer():
            return
        if not self._index.exists():
            self.remove()  # Chunks without their settings could belong to any sweep.
            self.folder.mkdir()
            header = {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "settings": self._settings | {"chunk": self.size},
            }
            with atomic_write(self._index) as file:
                file.write(json.dumps(header).encode())
        with atomic_write(self.folder / f"{start}.npz") as file:
            np.savez(file, **values)

    def remove(self) -> None:
        if self.folder.exists():
            shutil.rmtree(self.folder)
