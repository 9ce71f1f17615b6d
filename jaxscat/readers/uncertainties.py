"""From the error columns of one row to the errors of its point, each counted once."""

import math
from collections import defaultdict
from collections.abc import Callable

from jaxscat.readers.names import Column
from jaxscat.readers.source import Source, option
from jaxscat.readers.table import Row, is_missing, quoted

_FREE = ("inf", "free", "float", "floating")
_ROUNDING = 0.15  # Errors are often printed with one or two digits.

Bars = tuple[float, float]  # upper and lower


class Uncertainties:
    """The error columns of a table. `to_unit` gives the factor to the solution's unit."""

    def __init__(self, source: Source, columns: list[Column], rows: list[Row]) -> None:
        self.source, self.columns = source, columns
        # "norm +" and "norm -" that change from row to row are amounts, as HEPData writes them.
        self._varying = {
            index
            for index, column in enumerate(columns)
            if column.error.side and len({tuple(row.cells[index : index + 1]) for row in rows}) > 1
        }

    def of_point(
        self,
        row: Row,
        indices: list[int],
        of: Column,
        value: float,
        to_unit: Callable[[Column], float],
        normalisation: float,
    ) -> Bars:
        """The total error if there is one, and otherwise its parts in quadrature.

        `normalisation` is the point's share of the normalisation error, which stays apart.
        """
        if not indices:
            return 0.0, 0.0
        amounts = {}
        for index in indices:
            column = self.columns[index]
            if not is_missing(row.cells[index]):
                number, is_percent = self._number(row, index)
                is_relative = column.error.relative or (is_percent and of.unit != "percent")
                if is_relative and not is_percent and abs(number) >= 1:
                    raise self.source.error(f"add % to {quoted(column.label)}, if so it is", row)
                fraction = abs(value) / (100 if is_percent else 1)
                amounts[index] = number * (fraction if is_relative else to_unit(column))
        bars = self._by_kind(row, amounts)
        own = [i for i in indices if "systematic" not in (self.columns[i].error.kind or "")]
        if own and not amounts.keys() & own and self.columns[own[0]].error.relative is not False:
            raise self.source.error(f"{quoted(self.columns[own[0]].label)} is empty", row)
        if "all systematic" in bars:
            bars["systematic"] = bars.pop("all systematic")
        if None in bars and "statistical" in bars:
            if "total" in bars or "systematic" not in bars:
                raise self.source.error(
                    "a plain error stands beside the statistical one: call it total or systematic, "
                    f"or leave it out with {option('ignore')}",
                    row,
                )
            bars["total"] = bars.pop(None)
        total = bars.pop("total", None)
        parts = _quadrature(list(bars.values()))
        if total is None:
            return parts
        if sum(parts) > (1 + _ROUNDING) * sum(total):
            self.source.warn(
                "the total error is used, but it is smaller than its parts: to use those, leave "
                f"it out with {option('ignore')}",
                row,
            )
        without, whole = sum(parts) / 2, sum(total) / 2
        is_complete = bool(bars.keys() & {None, "statistical"})
        if is_complete and abs(whole - math.hypot(without, normalisation)) < abs(whole - without):
            # The total holds the normalisation error too, which must not count twice.
            upper, lower = (math.sqrt(max(bar**2 - normalisation**2, 0)) for bar in total)
            return max(upper, parts[0]), max(lower, parts[1])
        return total

    def of_set(
        self, row: Row, indices: list[int], to_unit: Callable[[Column], float]
    ) -> tuple[float, float]:
        """The normalisation errors that are given as fractions, and those given as amounts."""
        if not indices:
            return 0.0, 0.0
        fractions, amounts = {}, {}
        for index in indices:
            column = self.columns[index]
            if row.cells[index].lower() in _FREE:
                return math.inf, 0.0
            if is_missing(row.cells[index]):
                continue
            number, is_percent = self._number(row, index)
            relative = column.error.relative
            if is_percent:
                fractions[index] = number / 100
            elif column.unit or relative is False or (not relative and index in self._varying):
                amounts[index] = number * to_unit(column)
            elif abs(number) >= 1:
                raise self.source.error(
                    "name the column normalisation_error_percent, if so it is", row
                )
            else:
                fractions[index] = number
        sizes = []
        for numbers in (fractions, amounts):
            upper, lower = self._by_kind(row, numbers).get("normalisation", (0.0, 0.0))
            if upper != lower:
                self.source.warn("of unequal normalisation errors the mean is used", row)
            sizes.append((upper + lower) / 2)
        return sizes[0], sizes[1]

    def _by_kind(self, row: Row, amounts: dict[int, float]) -> dict[str | None, Bars]:
        sources: dict[tuple[str | None, str], dict[int, int]] = defaultdict(dict)
        for index in amounts:
            error = self.columns[index].error
            sources[error.kind, error.source][error.side] = index
        found: dict[str | None, list[Bars]] = defaultdict(list)
        for (kind, _), sides in sources.items():
            label = quoted(self.columns[next(iter(sides.values()))].label)
            if 0 in sides:
                if amounts[sides[0]] < 0:
                    raise self.source.error(f"the error in {label} is negative", row)
                found[kind].append((amounts[sides[0]],) * 2)
            elif len(sides) == 1:
                raise self.source.error(f"{label} has no error for the other side", row)
            else:
                found[kind].append(_bars(amounts[sides[1]], amounts[sides[-1]]))
        return {kind: _quadrature(bars) for kind, bars in found.items()}

    def _number(self, row: Row, index: int) -> tuple[float, bool]:
        """The number, and whether its cell or its column says that it is in per cent."""
        cell = row.cells[index]
        number = self.source.number(row, cell.removesuffix("%").removeprefix("±").strip())
        return number, cell.endswith("%") or self.columns[index].unit == "percent"


def _bars(plus: float, minus: float) -> Bars:
    """Two sizes, or else two signed shifts, which may point either way."""
    if plus >= 0 and minus >= 0:
        return plus, minus
    return max(plus, minus, 0.0), -min(plus, minus, 0.0)


def _quadrature(bars: list[Bars]) -> Bars:
    return math.hypot(*(upper for upper, _ in bars)), math.hypot(*(lower for _, lower in bars))
