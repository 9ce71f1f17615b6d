"""From the error columns of an EXFOR reaction to each point's error and the common one.

Only ERR-T is a total. ERR-SYS stands for the numbered parts, and all else adds in quadrature.
"""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxscat.readers.exfor_columns import Columns, first_given

_HEADING = re.compile(r"[+-]?(ERR-(?:T|S|SYS|DIG|\d+)|DATA-ERR\d*)")
_ROUNDING = 0.15  # Errors are often printed with one or two digits.

Bars = Float[np.ndarray, "side row"]  # upper and lower


class _Part(NamedTuple):
    """`share` is that of the value, for a percentage that all points have in common."""

    name: str
    bars: Bars
    share: float | None


def errors_of(
    columns: Columns, values: np.ndarray, units: Mapping[str, float], is_spin: bool
) -> tuple[Bars, float]:
    """The bars, which are NaN for a point without a measured error, and the normalisation error.

    A percentage of what `is_spin` vanishes with that, and so is never its whole error.
    """
    parts = _parts(columns, values, units)
    total, read_off = ([p.bars for p in parts if p.name == name] for name in ("ERR-T", "ERR-DIG"))
    parts = _counted_once([p for p in parts if p.name not in ("ERR-T", "ERR-DIG")])
    shared = [p for p in parts if p.share is not None and p.name != "ERR-S"]
    if total:
        shared = []
    elif len(shared) == len(parts) and not is_spin:  # One of them must be the points' own.
        own = [p for p in parts if p.name == "DATA-ERR"] or parts
        shared = [p for p in parts if not any(p is other for other in own)]
    own = [p for p in parts if not any(p is other for other in shared)]
    # A point that lacks its statistical error is not known to its systematic one.
    main = [p for p in own if p.name == "ERR-S" or p.name.startswith("DATA-ERR")] or own
    bars = np.where(
        _added((p.bars for p in main), values).any(0), _added((p.bars for p in own), values), np.nan
    )
    bars = first_given(*(np.where(_added([x], values).any(0), x, np.nan) for x in total), bars)
    whole = np.where(bars > 0, np.hypot(bars, _added(read_off, values)), bars)
    return whole, float(np.linalg.norm([p.share or 0 for p in shared]))


def _parts(columns: Columns, values: np.ndarray, units: Mapping[str, float]) -> list[_Part]:
    """A heading that is repeated within a section is one error in two units."""

    def amounts(heading: str, is_common: bool) -> np.ndarray:
        return first_given(*(
            abs(columns.numbers(column, {"PER-CENT": 0.01, **units}))
            * (abs(values) if column.unit == "PER-CENT" and "PER-CENT" not in units else 1)
            for column in columns.left[heading]
            if column.is_common == is_common
        ))  # fmt: skip

    parts, taken = list[_Part](), list[str]()
    for heading, each in columns.left.items():
        match, lower = _HEADING.fullmatch(heading), heading.replace("+", "-")
        if not match or heading[0] == "-" or lower not in columns:
            continue
        taken += {heading, lower}
        for is_common in {c.is_common for c in each} & {c.is_common for c in columns.left[lower]}:
            bars = np.array([amounts(side, is_common) for side in (heading, lower)])
            is_share = is_common and each[-1].unit == "PER-CENT" and "PER-CENT" not in units
            shares = [abs(columns.left[side][-1].values[0] or 0) / 100 for side in (heading, lower)]
            parts.append(_Part(match[1], bars, sum(shares) / 2 if is_share else None))
    for heading in taken:
        del columns.left[heading]
    return parts


def _counted_once(parts: list[_Part]) -> list[_Part]:
    """Without the numbered parts, if ERR-SYS is large enough to hold them."""
    whole = next((p for p in parts if p.name == "ERR-SYS"), None)
    numbered = [p for p in parts if re.fullmatch(r"ERR-\d+", p.name)]
    if whole is None or not numbered:
        return parts
    summed = _added((p.bars for p in numbered), whole.bars[0])
    if (whole.bars < (1 - _ROUNDING) * summed).sum() > (
        whole.bars >= (1 - _ROUNDING) * summed
    ).sum():
        return parts
    others = [p for p in parts if p is not whole and not any(p is part for part in numbered)]
    if whole.share is not None:
        return [*others, whole]
    shared = [p for p in numbered if p.share is not None]
    common = _added((p.bars for p in shared), whole.bars[0])
    rest = (first_given(whole.bars, summed) ** 2 - common**2).clip(0) ** 0.5
    return [*others, *shared, whole._replace(bars=rest)]


def _added(bars: Iterable[Bars], like: np.ndarray) -> Bars:
    return np.nansum(np.square([np.zeros((2, len(like))), *bars]), 0) ** 0.5
