"""Tables of the user's own: a header that names the columns, in any order, and a point a row."""

import math
from collections import defaultdict
from dataclasses import replace

from jaxscat.fitting.data_set import is_area, is_wave
from jaxscat.readers.axes import Axes
from jaxscat.readers.channels import channel_name
from jaxscat.readers.correlations import as_correlation
from jaxscat.readers.headers import Block
from jaxscat.readers.inline_errors import with_errors_apart
from jaxscat.readers.names import Column, is_multipole, observable_name
from jaxscat.readers.pairing import Quantity, in_context, quantities
from jaxscat.readers.source import Conditions, Points, Source, option
from jaxscat.readers.table import Row, is_missing, quoted
from jaxscat.readers.uncertainties import Uncertainties
from jaxscat.readers.units import DEGREE, RARE, UNITS, split_unit

_LARGEST_WAVE = 1.5  # Unitarity keeps (S − 1)/2i below 1, and noise may add to that.


def read_own_table(source: Source, blocks: list[Block]) -> list[Points]:
    """One set for each table, observable, channel, set name and normalisation error."""
    blocks = [as_correlation(source, block) for block in blocks]
    return [points for block in blocks for points in _OwnTable(source, *block).read()]


class _OwnTable:
    def __init__(self, source: Source, columns: list[Column], rows: list[Row]) -> None:
        self.source = source
        self.ignored = {i for i, c in enumerate(columns) if source.ignores(c.label, i + 1)}
        is_wider = all(len(row.cells) == len(columns) + 1 for row in rows)
        if is_wider and is_multipole(columns[-1].subject or "") and not columns[-2].label:
            columns = [*columns, Column("", None)]  # The last Im has lost its empty name.
        columns = [_left_out(c) if i in self.ignored else c for i, c in enumerate(columns)]
        (columns, rows), places = with_errors_apart(source, Block(columns, rows))
        self.rows, self.columns = rows, in_context(columns)
        self.ignored = {i for i, place in enumerate(places) if place in self.ignored}
        for unit in RARE.keys() & {column.unit for column in columns}:
            source.warn(
                "{0} is read as {0}, a factor of 10⁹ from {1}: correct it if that was meant".format(
                    *RARE[unit]
                )
            )
        self.quantities, self.unused = quantities(source, self.columns)
        self.axes = Axes(source, self.columns, rows)
        self.errors = Uncertainties(source, self.columns, rows)
        self.labels = {role: self.axes.only(role) for role in ("observable", "channel", "set")}
        self.used = {index for index in self.labels.values() if index is not None}
        self.sets: dict[tuple[str, str | None, str, float], Points] = {}
        self.scales: dict[tuple[str | None, str, bool, bool], float] = {}
        self.amounts: dict[int, list[float]] = defaultdict(list)

    def read(self) -> list[Points]:
        width = 1 + max(i for i, column in enumerate(self.columns) if column.role)
        if self.source.delimiter is None:  # a missing cell would shift the others
            width = len(self.columns)
        for row in self.rows:
            if len(row.cells) < width or any(row.cells[len(self.columns) :]):
                found = len(row.cells)
                raise self.source.error(f"expected {len(self.columns)} cells, found {found}", row)
            given = [
                q for q in self.quantities if not all(is_missing(row.cells[i]) for i in q.values)
            ]
            if not given:
                self.source.warn("a row without a value is left out: start it with ##", row)
                continue
            at = self.axes.energy(row), self.axes.conditions(row)
            for quantity in given:
                self._add(row, quantity, *at)
        for points in self.sets.values():
            self._normalise(points)
        self._warn_of_gaps()
        self._warn_of_unused()
        return list(self.sets.values())

    def _add(self, row: Row, quantity: Quantity, energy: float, conditions: Conditions) -> None:
        source = self.source
        said = quantity.subject or self._text(row, "observable")
        if said is None and self.labels["observable"] is not None:
            raise source.error("the row does not name its observable", row)
        if said and not quantity.subject and split_unit(said)[1]:
            raise source.error(f"move the unit of {quoted(said)} to the name of its column", row)
        observable = source.observable(said and (observable_name(said) or said))
        theta = self.axes.angle(row, observable)
        column, is_complex = self.columns[quantity.values[0]], len(quantity.values) == 2

        def to_unit(other: Column) -> float:
            key = (other.unit or column.unit, observable, theta is not None, is_complex)
            if key not in self.scales:
                self.scales[key] = self._scale(replace(other, unit=key[0]), *key[1:])
            return self.scales[key]

        values = [self.axes.number(row, index) * to_unit(column) for index in quantity.values]
        if is_complex and is_wave(observable) and math.hypot(*values) > _LARGEST_WAVE:
            source.warn(f"complex values of {observable} are taken as (S - 1)/2i, at most 1", row)
        fraction, amount = self.errors.of_set(row, quantity.normalisations, to_unit)
        bars = [
            self.errors.of_point(
                row, indices, column, value, to_unit, math.hypot(fraction * value, amount)
            )
            for value, indices in zip(values, quantity.errors, strict=True)
        ]
        value, upper, lower = (
            complex(*parts) if is_complex else parts[0]
            for parts in (values, *zip(*bars, strict=True))
        )
        points = self._set(row, observable, fraction)
        points.add(row, energy, value, upper, theta, lower, conditions)
        self.amounts[id(points)].append(amount)
        self.used.update(quantity.values, quantity.normalisations, *quantity.errors)

    def _set(self, row: Row, observable: str, fraction: float) -> Points:
        channel, label = self._text(row, "channel"), self._text(row, "set") or ""
        channel = channel and (channel_name(channel) or " ".join(channel.lower().split()))
        key = (observable, channel, label, fraction)
        if key not in self.sets:
            name = " ".join(filter(None, (label, observable, channel)))
            self.sets[key] = Points(name, observable, channel, self.axes.energy_name, fraction)
        return self.sets[key]

    def _scale(self, column: Column, observable: str, is_angular: bool, is_complex: bool) -> float:
        """The factor to the solution's unit. Without a unit, files hold degrees and mb."""
        kind, default = "multipole" if is_multipole(observable) else "fraction", 1.0
        if is_wave(observable) and not is_angular and not is_complex:
            kind, default = "angle", DEGREE
        elif observable == "spin_rotation":
            kind = "angle"
            if column.unit is None:
                self.source.warn("spin_rotation is taken in radians: add _rad or _deg to its name")
        elif is_area(observable):
            kind = "area"
            is_photon = (
                self.axes.energy_name == "e_gamma" or self.axes.only("q_squared") is not None
            )
            if column.unit is None and is_photon:
                raise self.source.error(f"add _mb or _ub to the name {quoted(column.label)}")
        self.axes.require_unit(column, kind)
        return UNITS[column.unit][1] if column.unit else default

    def _normalise(self, points: Points) -> None:
        """Turn a normalisation error that is given as an amount for each point into a fraction."""
        amounts, sizes = self.amounts[id(points)], [abs(point.value) for point in points.entries]
        if any(amounts) and any(sizes):
            fraction = sum(amounts) / sum(sizes)
            points.normalisation_error = math.hypot(points.normalisation_error, fraction)
            misses = [abs(a - fraction * size) for a, size in zip(amounts, sizes, strict=True)]
            if sum(misses) > 0.1 * sum(amounts):
                self.source.warn(
                    f"the normalisation error of {quoted(points.name)} is not one fraction of its "
                    f"values, and {fraction:.2%} is used: split the set by a column called set, or "
                    "call the error systematic"
                )

    def _warn_of_gaps(self) -> None:
        """An empty cell may mean "as above", but it starts another set."""
        firsts = {key: points.entries[0].row for key, points in self.sets.items()}
        for place, role in ((1, "channel"), (2, "set"), (3, "normalisation error")):
            named = {key[: place if place == 3 else 1] for key in firsts if key[place]}
            for key, row in firsts.items():
                if not key[place] and key[: place if place == 3 else 1] in named:
                    self.source.warn(
                        f"the rows that give no {role} form a set of their own: if they belong to "
                        "the others, fill it in",
                        row,
                    )

    def _warn_of_unused(self) -> None:
        labels = [column.label for column in self.columns]
        for index, column in enumerate(self.columns):
            if index in self.used | self.axes.used | self.ignored:
                continue
            if all(is_missing("".join(row.cells[index : index + 1])) for row in self.rows):
                continue
            reason = self.unused.get(index) or self.axes.unused.get(index)
            is_unique = column.label and labels.count(column.label) == 1
            name = quoted(column.label) if is_unique else str(index + 1)
            fix = (
                "" if reason else f"give it a known name in the file or in {option('columns')}, or "
            )
            self.source.warn(
                f"column {name}{'' if is_unique else f' ({quoted(column.label)})'} is not used"
                f"{f', since it {reason}' if reason else ''}: {fix}confirm that with "
                f"{option('ignore')} as {name}"
            )

    def _text(self, row: Row, role: str) -> str | None:
        index = self.labels[role]
        return None if index is None else row.cells[index] or None


def _left_out(column: Column) -> Column:
    """An error that is left out does not part the errors behind it from their value."""
    return Column(column.label, "unused error" if column.role == "error" else None)
