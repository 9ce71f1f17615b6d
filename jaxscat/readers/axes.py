"""Where the points of a table lie: their energy, their angle and further conditions."""

import math

from jaxscat.fitting.data_set import is_wave
from jaxscat.readers.names import CONDITIONS, ENERGY_ROLES, Column, is_multipole
from jaxscat.readers.source import Conditions, Source, option
from jaxscat.readers.table import Row, is_missing, quoted
from jaxscat.readers.units import UNITS
from jaxscat.systems.local.solution import OpticalSolution
from jaxscat.systems.nucleon_nucleon.solution import NucleonNucleonSolution
from jaxscat.systems.photoproduction.solution import PhotoproductionSolution

_SOLUTIONS = NucleonNucleonSolution, PhotoproductionSolution, OpticalSolution
_OBSERVABLES = {name: kind for s in _SOLUTIONS for name, kind in s.observables.items()}
_ANGULAR = [name for name, kind in _OBSERVABLES.items() if kind.angular and kind.usual]
_INTEGRATED = [name for name, kind in _OBSERVABLES.items() if not kind.angular]
_INTEGRATED.append("integrated_cross_section")


class Axes:
    """`used` has the columns that were read, and `unused` the reasons for some of the others."""

    def __init__(self, source: Source, columns: list[Column], rows: list[Row]) -> None:
        self.source, self.columns = source, columns
        self.used: set[int] = set()
        self.unused: dict[int, str] = {}
        self._choose_energy()
        self._choose_angle(rows)
        self._conditions = {
            name: (index, self._condition_scale(columns[index], kind))
            for name, kind in CONDITIONS.items()
            if (index := self.only(name)) is not None
        }

    def energy(self, row: Row) -> float:
        return self.number(row, self._energy) * self._to_mev

    def conditions(self, row: Row) -> Conditions:
        found = {name: self.number(row, i) * scale for name, (i, scale) in self._conditions.items()}
        if found.get("q_squared", 0) < 0:
            raise self.source.error("Q² is negative: give Q² = -q², which is positive", row)
        return tuple(found.items())

    def angle(self, row: Row, observable: str) -> float | None:
        if self._angle is None or is_missing(row.cells[self._angle]):
            if observable in _ANGULAR:
                raise self.source.error(f"{observable} needs an angle, in a column theta_deg", row)
            return None
        # Waves and multipoles may share a table with angular distributions. "D" is both.
        is_whole = is_multipole(observable) or (is_wave(observable) and len(observable) > 1)
        if is_whole or observable in _INTEGRATED:
            return None
        column, value = self.columns[self._angle], self.number(row, self._angle)
        if column.role == "theta":
            return value * UNITS[column.unit or "deg"][1]
        if abs(value) > 1:
            raise self.source.error("cos(theta) is not between -1 and 1", row)
        return math.acos(value)

    def number(self, row: Row, index: int) -> float:
        if not row.cells[index]:
            raise self.source.error(f"{quoted(self.columns[index].label)} is empty", row)
        self.used.add(index)
        return self.source.number(row, row.cells[index])

    def only(self, role: str) -> int | None:
        found = [i for i, column in enumerate(self.columns) if column.role == role]
        if len(found) > 1:
            labels = " and ".join(quoted(self.columns[i].label) for i in found)
            raise self.source.error(
                f"{labels} all hold {role}: keep one, and give the rest to {option('ignore')}"
            )
        return found[0] if found else None

    def require_unit(self, column: Column, kind: str) -> None:
        if column.unit and UNITS[column.unit][0] != kind:
            raise self.source.error(
                f"the unit of {quoted(column.label)} does not suit what the column holds: "
                f"rename it, or give {option('columns')}"
            )

    def _choose_energy(self) -> None:
        """Of several energy columns take the one asked for, or else the first that is explicit."""
        found = [i for i, column in enumerate(self.columns) if column.role in ENERGY_ROLES]
        if not found:
            raise self.source.error(f"no energy is left: take its column out of {option('ignore')}")
        self._energy = min(
            found,
            key=lambda i: (
                self.columns[i].role != self.source.energy,
                self.columns[i].role == "energy",
                self.columns[i].unit is None,
            ),
        )
        column = self.columns[self._energy]
        self.only(column.role or "")
        self.require_unit(column, "energy")
        reason = f"repeats the energy {quoted(column.label)}, of which {option('energy')} picks one"
        self.unused |= dict.fromkeys(found, reason)
        role = None if column.role == "energy" else column.role
        self.energy_name, self._to_mev = self.source.energy_axis(role, column.unit)

    def _choose_angle(self, rows: list[Row]) -> None:
        theta, cosine, lab = map(self.only, ("theta", "cos_theta", "lab_angle"))
        self._angle = cosine if theta is None else theta
        if self._angle is None:
            if lab is not None:
                raise self.source.error("angles must be in the CM frame: add a column theta_deg")
            return
        column = self.columns[self._angle]
        others = [index for index in (cosine, lab) if index is not None]
        self.unused |= dict.fromkeys(others, f"repeats the angle {quoted(column.label)}")
        self.unused[self._angle] = "is an angle, on which these observables do not depend"
        if theta is not None:
            self.require_unit(column, "angle")
            cells = [(row, "".join(row.cells[theta : theta + 1])) for row in rows]
            given = (self.source.number(row, cell) for row, cell in cells if not is_missing(cell))
            if not column.unit and max(given, default=math.inf) < 3.2:
                raise self.source.error("name the angle's column theta_deg or theta_rad")

    def _condition_scale(self, column: Column, kind: str) -> float:
        self.require_unit(column, kind)
        if column.unit:
            return UNITS[column.unit][1]
        if self.source.energy_unit == "gev":  # Beside energies in MeV, Q² is often in GeV² too.
            return UNITS["gev2" if kind == "squared" else "gev"][1]
        example = "Q2_GeV2 or Q2_MeV2" if kind == "squared" else f"{column.role}_MeV"
        raise self.source.error(
            f"{quoted(column.label)} has no unit: call it {example}, in the file or in "
            f"{option('columns')}"
        )
