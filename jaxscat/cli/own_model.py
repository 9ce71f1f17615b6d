"""A model from the user's own Python file, as in `--model well.py:model`."""

import hashlib
import runpy
import sys
import traceback
from pathlib import Path

from jaxscat.core.model import Model


def file_of(name: str | None) -> Path | None:
    """The Python file that the value of `--model` names, if it does."""
    if name is not None:
        for path in (name, name.rpartition(":")[0]):
            if path.endswith(".py"):
                return Path(path)
    return None


def digest_of(name: str | None) -> dict[str, str]:
    """What tells an unfinished sweep that the file has changed."""
    path = file_of(name)
    return {} if path is None else {"model file": hashlib.sha256(path.read_bytes()).hexdigest()}


def own_model(name: str, path: Path) -> Model:
    """Run the file, and take its variable: a model, or a function of nothing that gives one."""
    variable = "model" if name.endswith(".py") else name.rpartition(":")[2]
    path.stat()  # A missing file gets the usual message.
    sys.path.insert(0, str(path.resolve().parent))  # As for a script: it may import its neighbours.
    try:
        names = runpy.run_path(str(path))
        found = names.get(variable)
        model = found() if callable(found) else found
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        place = f"{path}, line {frames[-1].lineno}" if frames else path
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from None
    if not isinstance(model, Model):
        held = [f"{path}:{key}" for key, value in names.items() if isinstance(value, Model)]
        advice = " or ".join(held) or f"{variable} = jaxscat.scalar_potential(...) to the file"
        raise ValueError(f"{path} has no model {variable!r}: {'give' if held else 'add'} {advice}")
    return model
