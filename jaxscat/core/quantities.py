"""Numbers that carry a unit or a mask, either of which NumPy and JAX would drop without a word.

Astropy, pint and their like are known by their attributes, and never imported.
"""

import contextlib
import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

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
    found = taken_apart(value)
    if np.any(found.mask):
        raise ValueError(
            f"{name} has masked entries: leave them out, as by x[~x.mask], "
            "or give them values, as by x.filled(value)"
        )
    if found.unit is None:
        return found.numbers
    if name not in _UNITS:
        raise TypeError(
            f"{name} has the unit {found.unit}: give plain numbers in the unit that its "
            "documentation states, which is MeV for masses and cutoffs, "
            'as by x.to_value("MeV") or x.m_as("MeV")'
        )
    if (numbers := found.converted(_SIZES[_UNITS[name]])) is None:
        raise TypeError(f"{name} has the unit {found.unit}: give plain numbers in {_UNITS[name]}")
    return numbers


class Parts(NamedTuple):
    """Bare numbers, their mask or False, their unit or None, and the quantity that has it."""

    numbers: Any
    mask: Any
    unit: Any
    quantity: Any

    def converted(self, sizes: Mapping[str, float]) -> Any:
        """The numbers in the first of these units that suits, times its size; or else None."""
        for spelling, size in sizes.items():
            if str(self.unit) == spelling:
                return self.numbers * size
            with contextlib.suppress(AttributeError, TypeError, ValueError):
                return taken_apart(self.quantity.to(spelling)).numbers * size
        return None


def taken_apart(value: Any) -> Parts:
    mask = _attribute(value, "mask")
    mask = False if mask is None or callable(mask) else mask  # Pandas has a method of that name.
    if (unit := _unit(value)) is None:
        # Masked arrays, xarray and pandas hold a quantity inside.
        held = _attribute(value, "data"), _attribute(_attribute(value, "array"), "quantity")
        for inner in (taken_apart(x) for x in held if _unit(x) is not None):
            return inner._replace(mask=np.logical_or(mask, inner.mask))
        numbers = np.asarray(value) if isinstance(value, np.ndarray) else value
        return Parts(numbers, mask, None, None)
    bare = _attribute(value, "magnitude")
    if bare is None:
        numbers = np.asarray(value)
    else:
        numbers, mask, *_ = taken_apart(bare)
    return Parts(numbers, mask, None if str(unit) in ("", "dimensionless") else unit, value)


def _unit(value: Any) -> Any:
    stated = _attribute(value, "attrs")  # Xarray's way to name a unit.
    named = stated.get("units") if isinstance(stated, Mapping) else None
    units = _attribute(value, "unit"), _attribute(value, "units"), named
    return next((unit for unit in units if unit is not None), None)


def _attribute(value: Any, name: str) -> Any:
    """Tables answer to the names of their columns too, which must not count."""
    return None if inspect.getattr_static(value, name, None) is None else getattr(value, name)
