"""Plain numbers from arrays that carry a mask or a unit, without importing their packages."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def plain(label: str, given: Any, units: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in the first of `units` that suits them, and which of them are masked."""
    if isinstance(given, list | tuple) and not all(isinstance(x, int | float) for x in given):
        numbers, masks = zip(*(plain(label, item, units) for item in given), strict=True)
        return np.array(numbers), np.array(masks)
    if isinstance(given, np.ma.MaskedArray) and _attribute(given.data, "unit") is not None:
        return plain(label, given.data, units)[0], np.ma.getmaskarray(given)
    if hasattr(given, "dims"):  # xarray keeps a quantity inside
        given = given.data if hasattr(given.data, "units") else given
    unit = next((u for name in ("unit", "units") if (u := _attribute(given, name)) is not None), "")
    bare = getattr(given, "magnitude", given) if _attribute(given, "units") is not None else given
    array, mask = np.asarray(bare), _attribute(bare, "mask")
    masked = np.broadcast_to(False if mask is None else np.asarray(mask, bool), array.shape)
    return (array if str(unit) in ("", *units) else _converted(label, array, unit, units)), masked


def _attribute(given: Any, name: str) -> Any:
    """A pandas object has a method `mask`, which is no mask. A pint unit is not callable."""
    found = getattr(given, name, None)
    return None if callable(found) else found


def _converted(label: str, array: np.ndarray, unit: Any, units: Sequence[str]) -> np.ndarray:
    for target in units:
        try:
            quantity = (array * unit).to(target)
        except (AttributeError, TypeError, ValueError):
            continue
        return np.asarray(quantity.magnitude if hasattr(quantity, "magnitude") else quantity.value)
    raise ValueError(
        f"{label} has the unit {unit}, which does not convert: give plain numbers"
        + (f" in {units[0]}" if units[0] else "")
    )
