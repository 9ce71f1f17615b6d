"""A file together with the caller's options, and the points gathered from it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxscat.core.kinematics import ENERGY_KEYWORDS
from jaxscat.fitting.data_set import DataSet
from jaxscat.readers.names import UNITS, isospin_channel, observable_name
from jaxscat.readers.table import Row, Table, printable


def option(name: str) -> str:
    """An option as Python and the command spell it."""
    return f"{name}= (--{name.replace('_', '-')})"


@dataclass
class Points:
    """The points of one data set, in the solution's units, each with the row it came from."""

    name: str
    observable: str
    channel: str | None
    energy_name: str
    normalisation_error: float = 0.0
    entries: list[tuple[Row, float, float | None, complex, complex]] = field(default_factory=list)

    def add(
        self, row: Row, energy: float, value: complex, error: complex, theta: float | None = None
    ) -> None:
        self.entries.append((row, energy, theta, value, error))


class Source(Table):
    """A table, and the options that supply what it does not say."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        observables: Sequence[str],
        channel: str | None,
        energy: str | None,
        energy_unit: str | None,
    ) -> None:
        if energy is not None and energy.lower() not in ENERGY_KEYWORDS:
            raise ValueError(f"energy must be one of {', '.join(ENERGY_KEYWORDS)}, not {energy!r}")
        if energy_unit is not None and energy_unit.lower() not in ("mev", "gev", "mev/c", "gev/c"):
            raise ValueError(f"energy_unit must be MeV or GeV, not {energy_unit!r}")
        super().__init__(path)
        self.observables = [observable_name(name) or name for name in observables]
        self.channel = channel
        self.energy = energy and energy.lower()
        self._energy_unit = energy_unit and energy_unit.lower()[:3]

    def energy_axis(self, name: str | None, unit: str | None) -> tuple[str, float]:
        """The energy's keyword and the factor to MeV, given what the file says of each."""
        for said, given in ((name, self.energy), (unit, self._energy_unit)):
            if said and given and said != given:
                raise self.error(f"the file says {said} and the option {given}: drop the option")
        name, unit = name or self.energy, unit or self._energy_unit
        missing = []
        if name is None:
            missing.append(f"{option('energy')} as one of {', '.join(ENERGY_KEYWORDS)}")
        if unit is None:
            missing.append(f"{option('energy_unit')} as MeV or GeV")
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
        rows, energy, theta, values, errors = zip(*points.entries, strict=True)
        for row, at, angle, _, error in points.entries:
            parts = (error.real, error.imag) if isinstance(error, complex) else (error,)
            if min(parts) <= 0 and (error or any(errors)):
                raise self.error(f"the error of {points.observable} is not positive", row)
            if angle is not None and not 0 <= angle <= np.pi + 1e-6:
                raise self.error("the angle is not between 0 and 180 degrees", row)
            if at < 0:
                raise self.error("the energy is negative", row)
        try:
            return DataSet(
                printable(points.observable),
                values,
                errors if any(errors) else None,
                theta=None if theta[0] is None else theta,
                channel=points.channel or isospin_channel(points.observable) or self.channel,
                normalisation_error=points.normalisation_error,
                name=printable(points.name),
                **{points.energy_name: energy},
            )
        except ValueError as error:
            raise self.error(str(error), rows[0]) from None
