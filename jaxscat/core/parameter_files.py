"""The versioned JSON file that carries a model's parameters from a fit to a sweep."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from jaxscat.core.storage import atomic_write, require_format

FORMAT = "jaxscat parameters"
FORMAT_VERSION = 1
MAX_BYTES = 50_000_000


class StoredModel(NamedTuple):
    """A model's name, its options, and its parameters by dotted name."""

    name: str
    options: dict[str, Any]
    parameters: dict[str, Any]

    def as_json(self) -> dict[str, Any]:
        def entry(value: Any) -> Any:
            if np.iscomplexobj(value):
                return {"re": entry(np.real(value)), "im": entry(np.imag(value))}
            return None if value is None else np.asarray(value, float).tolist()

        parameters = {name: entry(value) for name, value in self.parameters.items()}
        return {"model": self.name, "options": self.options, "parameters": parameters}

    @classmethod
    def from_json(cls, content: dict[str, Any], path: str | os.PathLike[str]) -> Self:
        name, parameters = content.get("model"), content.get("parameters")
        options = content.get("options", {})
        if not (
            isinstance(name, str) and isinstance(parameters, dict) and isinstance(options, dict)
        ):
            raise ValueError(f'{path} needs a "model" name and a table of "parameters"')

        def value(key: str, entry: Any) -> Any:
            if isinstance(entry, dict) and entry.keys() == {"re", "im"}:
                return value(key, entry["re"]) + 1j * value(key, entry["im"])
            array = np.asarray(entry)
            if array.dtype.kind not in "if" or not np.isfinite(array).all():
                raise ValueError(f"{path}: parameter {key!r} must be a finite number")
            return array.astype(float) if array.ndim else float(array)

        values = {
            key: None if entry is None else value(key, entry) for key, entry in parameters.items()
        }
        return cls(name, options, values)


def save_parameters(path: str | os.PathLike[str], model: StoredModel, **extra: Any) -> None:
    """Write a model; `extra` holds further JSON entries."""
    content = {"format": FORMAT, "format_version": FORMAT_VERSION, **model.as_json(), **extra}
    text = json.dumps(content, indent=2, allow_nan=False)
    with atomic_write(path) as file:
        file.write(text.encode() + b"\n")


def read_json(path: str | os.PathLike[str], kind: str, version: int) -> dict[str, Any]:
    """Return the content of a JSON file of this `kind`, in a format up to `version`."""
    with Path(path).open("rb") as file:
        raw = file.read(MAX_BYTES)
    try:
        content = json.loads(raw)
    except json.JSONDecodeError as error:
        raise ValueError(f"{path} is not a {kind} file: line {error.lineno}: {error.msg}") from None
    except (UnicodeDecodeError, RecursionError):
        content = None
    require_format(content, kind, version, path)
    return content


def is_parameter_file(path: str | os.PathLike[str]) -> bool:
    """Whether `save_parameters` wrote this file, in a version that can be read."""
    try:
        read_json(path, FORMAT, FORMAT_VERSION)
    except ValueError:
        return False
    return True


def load_parameters(path: str | os.PathLike[str]) -> StoredModel:
    """Read what `save_parameters` wrote."""
    return StoredModel.from_json(read_json(path, FORMAT, FORMAT_VERSION), path)
