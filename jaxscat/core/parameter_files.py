"""The versioned JSON file that carries a model's parameters from a fit to a sweep."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxscat.core.storage import atomic_write, require_format

FORMAT = "jaxscat parameters"
FORMAT_VERSION = 1
MAX_BYTES = 50_000_000


def save_parameters(
    path: str | os.PathLike[str], model: str, parameters: Mapping[str, Any], **extra: Any
) -> None:
    """Write the parameters of the model with this name; `extra` holds further JSON entries."""
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model": model,
        "parameters": {
            name: np.asarray(value, float).tolist()
            for name, value in parameters.items()
            if value is not None
        },
        **extra,
    }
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


def load_parameters(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """Return the model's name and its parameters by dotted name: floats, or arrays of them."""
    content = read_json(path, FORMAT, FORMAT_VERSION)
    model, parameters = content.get("model"), content.get("parameters")
    if not isinstance(model, str) or not isinstance(parameters, dict):
        raise ValueError(f'{path} needs a "model" name and a table of "parameters"')
    arrays = {name: np.asarray(value) for name, value in parameters.items()}
    for name, array in arrays.items():
        if array.dtype.kind not in "if" or not np.isfinite(array).all():
            raise ValueError(f"{path}: parameter {name!r} must be a finite number")
    return model, {name: a.astype(float) if a.ndim else float(a) for name, a in arrays.items()}
