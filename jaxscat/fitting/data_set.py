"""Measured points of one observable in one channel."""

import copy
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxscat.core.kinematics import ENERGY_KEYWORDS

# "P", "P33" or "H111", "3S1", and the mixing angle "E1".
_WAVE = re.compile(r"[A-Z]\d*|[13][A-Z]\d+")


def is_wave(name: str) -> bool:
    """Whether `name`, with no angle, stands for a phase shift or a mixing angle."""
    return _WAVE.fullmatch(name) is not None


class DataSet:
    """Points of one observable in one channel, with one common normalisation.

        DataSet("P33", delta, error, t_lab=t_lab)
        DataSet("cross_section", y, dy, t_lab=200.0, theta=theta, normalisation_error=0.03)

    The arrays are broadcast against each other and flattened. Units are those of the solution:
    MeV, radians, mb. `data[mask]` picks points.

    Args:
        observable: A name that `solution.observable` knows.
        values: Real, or complex for multipoles.
        errors: Standard deviations, or None if the data carry none. For complex values, a real
            error applies to both parts, and a complex one holds the error of each.
        theta: The CM angle, for observables that depend on it.
        channel: As in `solve`; the model's default if None.
        normalisation_error: Relative error of a factor common to the whole set.
        name: What reports and plots call the set.
        **kinematics: One energy keyword of `solve`, kept as `energy` and `energy_name`, and any
            further keywords that the model takes, kept as `conditions`.
    """

    def __init__(
        self,
        observable: str,
        values: ArrayLike,
        errors: ArrayLike | None = None,
        *,
        theta: ArrayLike | None = None,
        channel: str | None = None,
        normalisation_error: float = 0.0,
        name: str | None = None,
        **kinematics: ArrayLike,
    ) -> None:
        self.observable = observable
        self.channel = channel
        self.name = observable if name is None else name
        self.normalisation_error = float(normalisation_error)
        self.errors_assumed = False
        energies = [key for key in kinematics if key in ENERGY_KEYWORDS]
        if len(energies) != 1:
            raise TypeError(f"{self.name}: give exactly one of {', '.join(ENERGY_KEYWORDS)}")
        self.energy_name = energies[0]
        columns = self._broadcast(dict(kinematics, values=values, errors=errors, theta=theta))
        self.conditions = {key: columns[key] for key in sorted(kinematics) if key not in energies}
        self.energy: np.ndarray = columns[self.energy_name]
        self.values: np.ndarray = columns["values"]
        self.theta: np.ndarray | None = columns.get("theta")
        self.errors = None if errors is None else self._checked_errors(columns["errors"])
        if self.theta is not None and np.any((self.theta < 0) | (self.theta > np.pi + 1e-6)):
            raise ValueError(f"{self.name}: theta must be in radians, from 0 to pi")
        if not 0 <= self.normalisation_error < np.inf:
            raise ValueError(f"{self.name}: normalisation_error must be 0 or a positive fraction")
        if self.is_phase and self.normalisation_error:
            raise ValueError(f"{self.name}: a phase shift has no normalisation_error")
        if self.is_phase and np.any(np.abs(self.values) > 4 * np.pi):
            raise ValueError(f"{self.name}: phase shifts must be in radians, not degrees")

    @property
    def is_phase(self) -> bool:
        """Whether the values are phases, which are compared modulo pi."""
        return self.theta is None and is_wave(self.observable)

    @property
    def kinematics(self) -> dict[str, np.ndarray]:
        """The keywords that make `solve` give a solution at each point."""
        return {self.energy_name: self.energy, **self.conditions}

    def assuming(self, errors: ArrayLike) -> "DataSet":
        """Return the set with these errors, marked as assumed so that a fit's report says so."""
        changed = copy.copy(self)
        columns = self._broadcast({"values": self.values, "errors": errors})
        if columns["errors"].size != len(self):
            raise ValueError(f"{self.name}: give one assumed error, or one for each point")
        changed.errors = self._checked_errors(columns["errors"])
        changed.errors_assumed = True
        return changed

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> "DataSet":
        part = copy.copy(self)
        for field in ("energy", "values", "errors", "theta"):
            if (column := getattr(self, field)) is not None:
                setattr(part, field, np.atleast_1d(column[index]))
        part.conditions = {key: np.atleast_1d(c[index]) for key, c in self.conditions.items()}
        return part

    def __repr__(self) -> str:
        span = f" {self.energy.min():g} to {self.energy.max():g} MeV" if len(self) else ""
        return (
            f"DataSet({self.name!r}: {self.observable}, channel {self.channel!r}, "
            f"{len(self)} points, {self.energy_name}{span})"
        )

    def _broadcast(self, given: dict[str, ArrayLike | None]) -> dict[str, np.ndarray]:
        arrays = {key: np.asarray(value) for key, value in given.items() if value is not None}
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{key} {array.shape}" for key, array in arrays.items())
            raise ValueError(f"{self.name}: these shapes do not broadcast: {shapes}") from None
        if np.prod(shape) != arrays["values"].size:
            raise ValueError(
                f"{self.name}: {arrays['values'].size} values for points of shape {shape}"
            )
        for key, array in arrays.items():
            kinds = "iufc" if key in ("values", "errors") else "iuf"
            if array.dtype.kind not in kinds or not np.all(np.isfinite(array)):
                raise ValueError(f"{self.name}: {key} must hold finite numbers")
        return {
            key: np.broadcast_to(array, shape).astype(np.result_type(array, np.float64)).ravel()
            for key, array in arrays.items()
        }

    def _checked_errors(self, errors: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(self.values) and not np.iscomplexobj(errors):
            errors = errors * (1 + 1j)
        if errors.dtype != self.values.dtype or np.any(errors.view(np.float64) <= 0):
            raise ValueError(f"{self.name}: errors must be positive; give None if there are none")
        return errors
