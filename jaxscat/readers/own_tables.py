"""Tables of the user's own: a header that names the columns, in any order, and a point a row."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from jaxscat.fitting.data_set import is_wave
from jaxscat.readers.headers import ENERGY_ROLES, Quantity, find_header, quantities
from jaxscat.readers.names import DEGREE, UNITS, Column, observable_name
from jaxscat.readers.source import Points, Source, option
from jaxscat.readers.table import Row, quoted

_MISSING = {"", "-", "--", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_ANGULAR = ("cross_section", "polarisation", "beam_asymmetry", "target_asymmetry")


def read_own_table(source: Source, names: Sequence[str] | None) -> list[Points]:
    """One set for each observable, channel, set name and normalisation error."""
    columns, rows = find_header(source, names)
    table = _OwnTable(source, columns, rows)
    for row in rows:
        cells = row.cells
        if len(cells) < table.width or any(cells[len(columns) :]):
            raise source.error(f"expected {len(columns)} cells, found {len(cells)}", row)
        for quantity in table.quantities:
            table.add(row, quantity)
    return list(table.sets.values())


class _OwnTable:
    def __init__(self, source: Source, columns: list[Column], rows: list[Row]) -> None:
        self.source, self.columns = source, columns
        self.quantities = quantities(source, columns)
        self.width = 1 + max(i for i, column in enumerate(columns) if column.role)
        if source.delimiter is None:  # a missing cell would shift the others
            self.width = len(columns)
        self.sets: dict[tuple[str, str | None, str, float], Points] = {}
        self.single = {
            role: self._only(role)
            for role in ("observable", "channel", "set", "normalisation_error", "theta")
        }
        self._choose_energy()
        self._choose_angle(rows)

    def add(self, row: Row, quantity: Quantity) -> None:
        source = self.source
        if all(row.cells[index].lower() in _MISSING for index in quantity.values):
            return
        said = quantity.subject or self._text(row, "observable")
        if said is None and self.single["observable"] is not None:
            raise source.error("the row does not name its observable", row)
        observable = source.observable(said and (observable_name(said) or said))
        theta = self._angle(row, observable)
        column = self.columns[quantity.values[0]]
        scale = self._scale(column, observable, theta)
        values = [self._number(row, index) * scale for index in quantity.values]
        errors = [0.0] * len(values)
        for part, indices in enumerate(quantity.errors):
            terms = [self._error(row, i, column, observable, theta, values[part]) for i in indices]
            errors[part] = math.hypot(*terms)
        channel, label = self._text(row, "channel"), self._text(row, "set") or ""
        channel = channel and re.sub(r"^i=", "I=", " ".join(channel.lower().split()))
        key = (observable, channel, label, self._normalisation_error(row))
        if key not in self.sets:
            name = " ".join(filter(None, (label, observable, channel)))
            self.sets[key] = Points(name, observable, channel, self.energy_name, key[3])
        energy = self._number(row, self.energy) * self.to_mev
        if len(values) == 2:
            self.sets[key].add(row, energy, complex(*values), complex(*errors), theta)
        else:
            self.sets[key].add(row, energy, values[0], errors[0], theta)

    def _only(self, role: str) -> int | None:
        found = [i for i, column in enumerate(self.columns) if column.role == role]
        if len(found) > 1:
            raise self.source.error(f"{len(found)} columns hold {role}: keep one")
        return found[0] if found else None

    def _choose_energy(self) -> None:
        """Of several energy columns take the one asked for, or else the first that is explicit."""
        found = [i for i, column in enumerate(self.columns) if column.role in ENERGY_ROLES]
        roles = {self.columns[i].role for i in found}
        for role in roles:
            self._only(role or "")
        self.energy = min(
            found,
            key=lambda i: (
                self.columns[i].role != self.source.energy,
                self.columns[i].role == "energy",
                self.columns[i].unit is None,
            ),
        )
        column = self.columns[self.energy]
        self._require_unit(column, "energy")
        role = None if column.role == "energy" else column.role
        self.energy_name, self.to_mev = self.source.energy_axis(role, column.unit)

    def _choose_angle(self, rows: list[Row]) -> None:
        theta, cosine = self.single["theta"], self._only("cos_theta")
        self.angle = cosine if theta is None else theta
        if self.angle is None and self._only("lab_angle") is not None:
            raise self.source.error("angles must be in the CM frame: add a column theta_deg")
        if theta is not None:
            column = self.columns[theta]
            self._require_unit(column, "angle")
            given = [r for r in rows if r.cells[theta:] and r.cells[theta].lower() not in _MISSING]
            if not column.unit and given and all(self._number(r, theta) < 3.2 for r in given):
                raise self.source.error("name the angle's column theta_deg or theta_rad")

    def _angle(self, row: Row, observable: str) -> float | None:
        if self.angle is None or row.cells[self.angle].lower() in _MISSING:
            if observable in _ANGULAR:
                raise self.source.error(f"{observable} needs an angle, in a column theta_deg", row)
            return None
        if observable == "total_cross_section" or re.search(r"\d", observable):
            return None  # waves and multipoles may share a table with angular distributions
        column, value = self.columns[self.angle], self._number(row, self.angle)
        if column.role == "theta":
            return value * UNITS[column.unit or "deg"][1]
        if abs(value) > 1:
            raise self.source.error("cos(theta) is not between -1 and 1", row)
        return math.acos(value)

    def _scale(self, column: Column, observable: str, theta: float | None) -> float:
        """The factor to the solution's unit. Without a unit, files hold degrees and mb."""
        if theta is None and is_wave(observable):
            kind, default = "angle", DEGREE
        elif observable.endswith("cross_section"):
            kind, default = "area", 1.0
            if column.unit is None and self.energy_name == "e_gamma":
                raise self.source.error(f"add _mb or _ub to the name {quoted(column.label)}")
        else:
            kind, default = "multipole" if observable[-1] in "+-" else "fraction", 1.0
        self._require_unit(column, kind)
        return UNITS[column.unit][1] if column.unit else default

    def _error(
        self, row: Row, index: int, of: Column, observable: str, theta: float | None, value: float
    ) -> float:
        column, error = self.columns[index], self._number(row, index)
        if error < 0:
            raise self.source.error(f"the error of {observable} is negative", row)
        if column.unit == "percent" and of.unit != "percent":
            return abs(value) * error / 100
        return error * self._scale(replace(column, unit=column.unit or of.unit), observable, theta)

    def _normalisation_error(self, row: Row) -> float:
        index = self.single["normalisation_error"]
        if index is None or row.cells[index].lower() in _MISSING:
            return 0.0
        value = self._number(row, index)
        if self.columns[index].unit == "percent":
            return value / 100
        if value >= 1:
            raise self.source.error("name the column normalisation_error_percent, if so it is", row)
        return value

    def _require_unit(self, column: Column, kind: str) -> None:
        if column.unit and UNITS[column.unit][0] != kind:
            raise self.source.error(
                f"the unit of {quoted(column.label)} does not suit what the column holds: "
                f"rename it, or give {option('columns')}"
            )

    def _number(self, row: Row, index: int) -> float:
        if not row.cells[index]:
            raise self.source.error(f"{quoted(self.columns[index].label)} is empty", row)
        return self.source.number(row, row.cells[index])

    def _text(self, row: Row, role: str) -> str | None:
        index = self.single[role]
        return None if index is None else row.cells[index] or None
