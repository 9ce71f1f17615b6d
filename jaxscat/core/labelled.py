"""Observables as an xarray Dataset."""

from typing import Any, NamedTuple

import numpy as np

from jaxscat.core.kinematics import ENERGY_KEYWORDS
from jaxscat.core.wording import from_extra

MULTIPOLE_UNIT = "1e-3/m_pi"


class Column(NamedTuple):
    """Values with the energies' axes in front, and the names of the further axes."""

    values: Any
    unit: str = ""
    axes: tuple[str, ...] = ()


def energy_columns(given: dict[str, Any], derived: dict[str, Any]) -> dict[str, Column]:
    """The energy as the user gave it comes first, unless it is only a condition that varies."""
    names = sorted(
        given, key=lambda k: (np.ptp(np.asarray(given[k])) == 0, k not in ENERGY_KEYWORDS)
    )
    values = derived | given
    return {
        k: Column(values[k], "MeV^2" if k == "q_squared" else "MeV") for k in [*names, *derived]
    }


def dataset(
    energies: dict[str, Column],
    theta: Column | None,
    columns: dict[str, Column],
    attributes: dict[str, Any],
) -> Any:
    """The first of `energies` names a sweep's axis. A dict of values has one for each label."""
    name, first = next(iter(energies.items()))
    n_axes = np.ndim(first.values)
    leading = (name,) if n_axes == 1 else tuple(f"axis_{index}" for index in range(n_axes))
    along = {key: column._replace(axes=leading) for key, column in energies.items()}
    return labelled(
        leading, columns, along | ({} if theta is None else {"theta": theta}), attributes
    )


def level_dataset(
    columns: dict[str, Column], axes: dict[str, Column], attributes: dict[str, Any]
) -> Any:
    *others, count = np.shape(columns["energy"].values)
    leading = *(f"axis_{index}" for index in range(len(others))), "level"
    levels = {"level": Column(np.arange(count), "", ("level",))}
    return labelled(leading, columns, levels | axes, attributes)


def labelled(
    leading: tuple[str, ...],
    columns: dict[str, Column],
    coordinates: dict[str, Column],
    attributes: dict[str, Any],
) -> Any:
    """The columns have the `leading` axes in front of their own, and the coordinates do not."""
    xarray, labels = from_extra("xarray", "xarray"), {}

    def variable(column: Column, leading: tuple[str, ...] = ()) -> tuple[Any, ...]:
        values = column.values
        if isinstance(values, dict):
            labels[column.axes[0]] = list(values)
            values = np.stack(list(values.values()), len(leading))
        return (*leading, *column.axes), np.asarray(values), {"units": column.unit or "1"}

    # netCDF takes no slash in a name, such as that of the wave P3/2.
    variables = {
        name.replace("/", "_"): variable(column, leading) for name, column in columns.items()
    }
    known = {name: variable(column) for name, column in coordinates.items()}
    return xarray.Dataset(variables, known | labels, attributes)
