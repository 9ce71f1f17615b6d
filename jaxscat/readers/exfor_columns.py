"""The columns of one EXFOR reaction, which are taken one by one so that the rest can be named."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from jaxscat.readers.exfor_records import Column, Subentry, Unusable
from jaxscat.readers.source import Source


class Columns:
    """`left` has those not yet taken. A heading is repeated for each further unit."""

    def __init__(self, source: Source, sub: Subentry, pointer: str) -> None:
        self.count, self.left = len(sub.rows), defaultdict[str, list[Column]](list)
        for column in sub.columns:
            if column.pointer in ("", pointer) and not source.ignores(column.heading):
                self.left[column.heading].append(column)

    def __contains__(self, heading: str) -> bool:
        return heading in self.left

    def take(self, heading: str, units: Mapping[str, float], adds: bool = False) -> np.ndarray:
        """In our units, with NaN where it is blank. Degrees and minutes are what `adds` up."""
        columns = self.left.pop(heading)
        each = np.array([self.numbers(column, units) for column in columns])
        if adds and len({column.unit for column in columns}) == len(columns):
            return np.where(np.isnan(each).all(0), np.nan, np.nansum(each, 0))
        if not np.allclose(np.fmin.reduce(each), np.fmax.reduce(each), 1e-2, 0, equal_nan=True):
            raise Unusable(f"it has several values of {heading} for one point")
        return first_given(*each)

    def numbers(self, column: Column, units: Mapping[str, float]) -> np.ndarray:
        if column.unit not in units:
            known = " or ".join(units)
            raise Unusable(f"its {column.heading} is in {column.unit!r}, and not {known}")
        return np.broadcast_to(np.array(column.values, float) * units[column.unit], self.count)


def first_given(*choices: np.ndarray) -> np.ndarray:
    """In each row the first that is not NaN."""
    return np.select([~np.isnan(x) for x in choices], choices, np.nan)
