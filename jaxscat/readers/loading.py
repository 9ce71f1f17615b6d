"""`load`: open a file that the library or the command wrote."""

import os
from pathlib import Path
from typing import Any

from jaxscat.core.model import Model
from jaxscat.core.parameter_files import is_parameter_file
from jaxscat.core.storage import archive_format
from jaxscat.core.wording import described
from jaxscat.emulation import emulator
from jaxscat.readers.states import kind_of, read_states
from jaxscat.readers.sweeps import read_result
from jaxscat.sampling import posterior


def load(path: str | os.PathLike[str], model: Model | None = None) -> Any:
    """Open a stored sweep, table of levels or matrices, posterior or emulator.

        load("sweep.csv").to_xarray()
        load("posterior.npz").draws["g"]
        load("emulator.npz", bonn_b())({"pi.coupling": 14.0})

    Args:
        model: built as it was then; the file gives its parameters. An emulator needs it, and so
            do a posterior's bands.

    Returns:
        What the file holds: a table with its settings, a posterior as from `sample`, or an
        emulator as from `emulate`.
    """
    if model is not None and not isinstance(model, Model):
        raise TypeError(f"{described(model)} is not a model: pass one such as jaxscat.bonn_b()")
    kind = archive_format(path)
    try:
        if kind == posterior.FORMAT:
            return posterior.Posterior._read(path, model)
        if kind == emulator.FORMAT:
            if model is None:
                raise ValueError(f"{path} is an emulator: pass its model too")
            return emulator.Emulator._read(path, model)
    except (KeyError, IndexError) as error:
        raise ValueError(f"{path} is damaged, for it lacks {error}: write it again") from None
    if kind is None and is_parameter_file(path):
        raise ValueError(f"{path} holds parameters: open it with model.load(path)")
    with open(path, "rb") as file:
        if kind is None and file.read(2) == b"PK":
            raise ValueError(
                f"{path} is not a whole jaxscat sweep, posterior or emulator: it may have been "
                "cut short, so copy or write it again"
            )
    return (read_states if kind_of(Path(path)) else read_result)(Path(path))
