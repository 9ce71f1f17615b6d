"""Numbers that carry a unit or a mask, either of which NumPy and JAX would drop without a word.

Astropy, pint and their like are known by their attributes, and never imported.
"""

import inspect
from typing import Any

import jax
import numpy as np

_JOULE_PER_MEV, _LIGHT_SPEED = 1.602176634e-13, 299792458.0
# Each unit of ours, in the spellings that a quantity is asked for, with their sizes in it.
_SIZES = {
    "MeV": {"MeV": 1.0, "kg*m/s": _LIGHT_SPEED / _JOULE_PER_MEV},
    "MeV²": {"MeV**2": 1.0, "kg**2*m**2/s**2": (_LIGHT_SPEED / _JOULE_PER_MEV) ** 2},
    "radians": {"rad": 1.0},
}
_ARGUMENTS = {
    "MeV": "t_lab p_lab w e_gamma near momentum total_momentum max_momentum q q_out q_in",
    "MeV²": "q_squared",
    "radians": "theta theta_out theta_in phi_out phi_in",
}
_UNITS = {name: unit for unit, names in _ARGUMENTS.items() for name in names.split()}


def plain(name: str, value: Any) -> Any:
    """The bare numbers of an argument, converted if its name fixes a unit, or else an error."""
    if type(value) in (float, int, np.ndarray) or isinstance(value, jax.Array):
        return value
    if type(value) in (list, tuple):
        return type(value)(plain(name, item) for item in value)
    mask = _attribute(value, "mask")
    if mask is not None and not callable(mask) and np.any(mask):
        raise ValueError(
            f"{name} has masked entries: leave them out, as by x[~x.mask], "
            "or give them values, as by x.filled(value)"
        )
    if (unit := _unit(value)) is not None:
        return plain(name, _converted(name, value, unit))
    # Xarray and pandas hold a quantity inside.
    for inner in (_attribute(value, "data"), _attribute(_attribute(value, "array"), "quantity")):
        if _unit(inner) is not None:
            return plain(name, inner)
    return np.asarray(value) if mask is not None and isinstance(value, np.ndarray) else value


def _converted(name: str, value: Any, unit: Any) -> Any:
    if str(unit) in ("", "dimensionless"):
        return _magnitude(value)
    if name not in _UNITS:
        raise TypeError(
            f"{name} has the unit {unit}: give plain numbers in the unit that its documentation "
            'states, which is MeV for masses and cutoffs, as by x.to_value("MeV") or x.m_as("MeV")'
        )
    for spelling, size in _SIZES[_UNITS[name]].items():
        try:
            return _magnitude(value.to(spelling)) * size
        except (AttributeError, TypeError, ValueError):
            continue
    raise TypeError(f"{name} has the unit {unit}: give plain numbers in {_UNITS[name]}")


def _magnitude(quantity: Any) -> Any:
    for name in ("magnitude", "value"):
        if (numbers := _attribute(quantity, name)) is not None:
            return numbers
    return np.asarray(quantity)


def _unit(value: Any) -> Any:
    unit = _attribute(value, "unit")
    return _attribute(value, "units") if unit is None else unit


def _attribute(value: Any, name: str) -> Any:
    """Tables answer to the names of their columns too, which must not count."""
    return None if inspect.getattr_static(value, name, None) is None else getattr(value, name)
