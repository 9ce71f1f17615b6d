"""A file together with the caller's options, and the points gathered from it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxscat.core.kinematics import ENERGY_KEYWORDS
from jaxscat.core.wording import choose_from
from jaxscat.fitting.data_set import DataSet
from jaxscat.readers.channels import channel_name, isospin_channel
from jaxscat.readers.names import observable_name
from jaxscat.readers.table import Row, Table, printable
from jaxscat.readers.units import UNITS

Conditions = tuple[tuple[str, float], ...]


def option(name: str) -> str:
    """An option as Python and the command spell it."""
    return f"{name}= (--{name.replace('_', '-')})"


class Point(NamedTuple):
    """A point in the solution's units, and the row that it came from."""

    row: Row
    energy: float
    value: complex
    upper: complex
    lower: complex
    theta: float | None
    conditions: Conditions


@dataclass
class Points:
    """The points of one data set."""

    name: str
    observable: str
    channel: str | None
    energy_name: str
    normalisation_error: float = 0.0
    entries: list[Point] = field(default_factory=list)
    instead_of_energy: dict[str, str] | None = None  # The keywords of a level or a threshold.

    def add(
        self,
        row: Row,
        energy: float,
        value: complex,
        error: complex,
        theta: float | None = None,
        lower: complex | None = None,
        conditions: Conditions = (),
    ) -> None:
        lower = error if lower is None else lower
        self.entries.append(Point(row, energy, value, error, lower, theta, conditions))


class Source(Table):
    """A table, and the options that supply what it does not say."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        observables: Sequence[str],
        channel: str | None,
        energy: str | None,
        energy_unit: str | None,
        ignore: Sequence[str | int],
        encoding: str | None,
        amplitudes: bool,
    ) -> None:
        if energy is not None and energy.lower() not in ENERGY_KEYWORDS:
            raise ValueError(f"unknown energy {energy!r}: {choose_from(energy, ENERGY_KEYWORDS)}")
        self.energy_unit = energy_unit and energy_unit.replace(
            "meV", "milliev"
        ).lower().removesuffix("/c")
        if self.energy_unit not in (None, "milliev", "ev", "kev", "mev", "gev"):
            raise ValueError(f"energy_unit must be meV, eV, keV, MeV or GeV, not {energy_unit!r}")
        super().__init__(path, encoding)
        self.observables = [observable_name(name) or name for name in observables]
        self.channel = channel and (channel_name(channel) or channel)
        self.energy = energy and energy.lower()
        self.amplitudes = amplitudes
        self._ignored = {_squashed(name) for name in ignore}

    def ignores(self, *names: str | int) -> bool:
        """Whether the caller gave one of these names to `ignore`."""
        return any(_squashed(name) in self._ignored for name in names if name != "")

    def energy_axis(self, name: str | None, unit: str | None) -> tuple[str, float]:
        """The energy's keyword and the factor to MeV, given what the file says of each."""
        for said, given in ((name, self.energy), (unit, self.energy_unit)):
            if said and given and said != given:
                raise self.error(f"the file says {said} and the option {given}: drop the option")
        name, unit = name or self.energy, unit or self.energy_unit
        missing = []
        if name is None:
            missing.append(f"{option('energy')} as one of {', '.join(ENERGY_KEYWORDS)}")
        if unit is None:
            missing.append(f"{option('energy_unit')} as eV, keV, MeV or GeV")
        if name is None or unit is None:
            raise self.error(
                f"the file does not say what its energy is: give {' and '.join(missing)}"
            )
        return name, UNITS[unit][1]

    def observable(self, said: str | None) -> str:
        """What the file says it holds, or else the caller's one observable."""
        if said is None and len(self.observables) != 1:
            raise self.error(
                f"the file does not say what it holds: give one {option('observable')}, "
                "such as P33 or cross_section"
            )
        return said or self.observables[0]

    def required_channel(self, said: str | None) -> str:
        channel = said or self.channel
        if channel is None:
            raise self.error(f"the file does not name its channel: give {option('channel')}")
        return channel

    def data_set(self, points: Points) -> DataSet:
        """Check the points row by row. Errors that are all zero mean that there are none."""
        rows, energy, values, upper, lower, theta, conditions = zip(*points.entries, strict=True)
        has_errors = any(upper) or any(lower)
        for point in points.entries:
            parts = [point.upper.real, point.lower.real]
            parts += [point.upper.imag, point.lower.imag] * isinstance(point.upper, complex)
            if has_errors and min(parts) <= 0:
                raise self.error(f"the error of {points.observable} is not positive", point.row)
            if point.theta is not None and not 0 <= point.theta <= np.pi + 1e-6:
                raise self.error("the angle is not between 0 and 180 degrees", point.row)
            if (point.theta is None) != (theta[0] is None):
                raise self.error(
                    f"only some points of {points.observable} have an angle", point.row
                )
            if point.energy < 0:
                raise self.error("the energy is negative", point.row)
        arrays: dict[str, Any] = {points.energy_name: energy}
        arrays |= {
            name: [at[i][1] for at in conditions] for i, (name, _) in enumerate(conditions[0])
        }
        if points.instead_of_energy is not None:
            arrays = dict(points.instead_of_energy)
        if upper != lower:
            arrays |= {"upper_errors": upper, "lower_errors": lower}
        elif has_errors:
            arrays["errors"] = upper
        try:
            return DataSet(
                printable(points.observable),
                values,
                theta=None if theta[0] is None else theta,
                channel=points.channel or isospin_channel(points.observable) or self.channel,
                normalisation_error=points.normalisation_error,
                name=printable(points.name),
                **arrays,
            )
        except ValueError as error:
            raise self.error(str(error), rows[0]) from None


def _squashed(name: str | int) -> str:
    return "".join(str(name).lower().split())
