"""A sweep's stored result."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxscat.core.labelled import MULTIPOLE_UNIT, Column, dataset
from jaxscat.readers.stored_tables import Columns, read_table, write_table

FORMAT, FORMAT_VERSION = "jaxscat sweep", 1

_UNITS = {
    "_mb_per_sr": "mb/sr",
    "_mb": "mb",
    "_deg": "deg",
    "_mev": "MeV",
    "_fm": "fm",
    "_milli_per_mpi": MULTIPOLE_UNIT,
}
_BY_WAVE = {
    "delta": ("phase_shift", "wave"),
    "eta": ("inelasticity", "wave"),
    "wave": ("partial_wave", "wave"),
}


class Result(NamedTuple):
    """A stored sweep. Its first column is the energy that was swept."""

    settings: dict[str, Any]
    theta_deg: np.ndarray
    columns: Columns

    def to_xarray(self) -> Any:
        """As `Solution.to_xarray` gives, but with angles in degrees, as they are stored."""
        found: dict[str, Column] = {}
        for name, values in self.columns.items():
            if name.startswith("im_"):
                continue
            if name.startswith("re_"):
                name, values = name[3:], values + 1j * self.columns["im_" + name[3:]]
            name, unit = split_unit(name)
            prefix, _, label = name.partition("_")
            group = ("multipoles", "multipole") if unit == MULTIPOLE_UNIT else _BY_WAVE.get(prefix)
            if group:
                found.setdefault(group[0], Column({}, unit, group[1:])).values[label or name] = (
                    values
                )
            else:
                found[name] = Column(values, unit, ("theta",) * (values.ndim - 1))
        energies = {name: found.pop(name) for name in [*found] if found[name].unit == "MeV"}
        about = {k: v if isinstance(v, str) else json.dumps(v) for k, v in self.settings.items()}
        return dataset(energies, Column(self.theta_deg, "deg", ("theta",)), found, about)


def split_unit(column: str) -> tuple[str, str]:
    """A column's name without its unit, and that unit."""
    suffix = next((suffix for suffix in _UNITS if column.endswith(suffix)), "")
    return column.removesuffix(suffix), _UNITS.get(suffix, "")


def write_result(path: Path, result: Result) -> None:
    write_table(path, FORMAT, FORMAT_VERSION, *result)


def read_result(path: Path) -> Result:
    settings, theta, columns = read_table(path, FORMAT, FORMAT_VERSION)
    if "converged" not in columns or not next(iter(columns)).endswith("_mev"):
        raise ValueError(f"{path} has columns renamed or moved: restore them, the energy first")
    return Result(settings, theta, columns | {"converged": columns["converged"] == 1})
