"""Measured points of one observable in one channel."""

import copy
import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxscat.core.kinematics import ENERGY_KEYWORDS
from jaxscat.core.quantities import plain, taken_apart
from jaxscat.numerics.arrays import namespace
from jaxscat.numerics.placement import is_known

# "P", "P33" or "H111", "P3/2", "3S1", and the mixing angle "E1".
_WAVE = re.compile(r"[A-Z]\d*|[A-Z]\d+/2|[1-7][A-Z]\d+(/2)?")
_AREA = re.compile(r"\w*cross_section|sigma_[TL]+|SGT[LT]")
AT_THRESHOLD = ("scattering_length", "effective_range")
# With their units as astropy and pint spell them. Those at threshold are for an S wave.
PROPERTIES = {
    "binding_energy": "MeV",
    "radius": "fm",
    "quadrupole": "fm**2",
    "asymptotic": "fm**-0.5",
    "probability": "",
    **dict.fromkeys(AT_THRESHOLD, "fm"),
}
_ARRAYS = ("energy", "values", "errors", "upper_errors", "lower_errors", "theta", "conditions")
_LABELS = (
    "observable",
    "channel",
    "measures",
    "name",
    "energy_name",
    "normalisation_error",
    "errors_assumed",
)


class Property(NamedTuple):
    """What a set measures if it has no energy."""

    name: str
    wave: str | None
    level: int

    @property
    def parts(self) -> int:
        return 1

    def __str__(self) -> str:
        return (
            self.name
            + f" of {self.wave}" * bool(self.wave)
            + f", level {self.level}" * bool(self.level)
        )


def is_wave(name: str) -> bool:
    """Whether `name`, with no angle, stands for a phase shift or a mixing angle."""
    return _WAVE.fullmatch(name) is not None and name not in ("T20", "T21", "T22")


def is_area(name: str) -> bool:
    """Whether `name` stands for a cross section, in mb or mb/sr."""
    return _AREA.fullmatch(name) is not None


@jax.tree_util.register_pytree_node_class
class DataSet:
    """Points of one observable in one channel, with one common normalisation.

        DataSet("P33", delta, error, t_lab=t_lab)
        DataSet("cross_section", y, dy, t_lab=200.0, theta=theta, normalisation_error=0.03)
        DataSet("binding_energy", 2.2246, 0.001, channel="I=0")
        DataSet("scattering_length", -23.74, 0.02, wave="1S0")

    The arrays are broadcast against each other and flattened. Units are those of the solution:
    MeV, radians, mb. Quantities of astropy or pint are converted to them, and a point that is
    masked in any array is left out. `data[mask]` picks points.

    A set is a pytree of its arrays, and these may be traced. What would then be refused, such as an
    error of 0, makes χ² NaN.

    Args:
        observable: A wave, a multipole, or a method of the solution. An index picks a component,
            as in "amplitude[0, 1]". Or, with no energy: "binding_energy", "radius", "quadrupole",
            "asymptotic" or "probability" of a level; "scattering_length" or "effective_range".
        values: For a wave, real values are its phase shift, and complex ones are (S − 1)/2i.
        errors: Standard deviations, or None if the data carry none. For complex values, a real
            error applies to both parts, and a complex one holds the error of each.
        upper_errors: With `lower_errors`, in place of `errors`, which then holds their mean.
        lower_errors: The sizes of the errors below the values.
        theta: The CM angle, for observables that depend on it.
        channel: As in `solve`; the model's default if None.
        normalisation_error: Relative error of a factor common to the whole set. With `inf` the
            factor is free.
        name: What reports and plots call the set.
        wave: For the last four of those.
        level: Its number from the deepest, 0 by default.
        **kinematics: One energy keyword of `solve`, kept as `energy` and `energy_name`, and any
            further keywords that the model takes, kept as `conditions`.
    """

    measures: Property | None = None

    def __init__(
        self,
        observable: str,
        values: ArrayLike,
        errors: ArrayLike | None = None,
        *,
        upper_errors: ArrayLike | None = None,
        lower_errors: ArrayLike | None = None,
        theta: ArrayLike | None = None,
        channel: str | None = None,
        normalisation_error: float = 0.0,
        name: str | None = None,
        wave: str | None = None,
        level: int | None = None,
        **kinematics: ArrayLike,
    ) -> None:
        self.observable = observable
        self.channel = channel
        self.measures = _checked_property(observable, wave, level, theta, kinematics)
        self.name = str(self.measures or observable) if name is None else name
        if isinstance(normalisation_error, jax.core.Tracer):
            raise TypeError(f"{self.name}: normalisation_error is traced: give a plain number")
        fraction, is_masked = _plain(f"{self.name}: normalisation_error", normalisation_error, [""])
        self.normalisation_error = np.nan if is_masked.any() else float(fraction)
        self.errors_assumed = False
        energies = [key for key in kinematics if key in ENERGY_KEYWORDS]
        if self.measures:
            energies, kinematics = ["level"], {"level": self.measures.level}
        if len(energies) != 1:
            raise TypeError(f"{self.name}: give exactly one of {', '.join(ENERGY_KEYWORDS)}")
        self.energy_name = energies[0]
        sides = {"upper_errors": upper_errors, "lower_errors": lower_errors}
        if sum(side is not None for side in sides.values()) not in (0, 2 * (errors is None)):
            raise TypeError(f"{self.name}: give errors, or both upper_errors and lower_errors")
        columns = self._broadcast(
            dict(kinematics, values=values, errors=errors, theta=theta, **sides)
        )
        self.conditions = {key: columns[key] for key in sorted(kinematics) if key not in energies}
        self.energy: np.ndarray = columns[self.energy_name]
        self.values: np.ndarray = columns["values"]
        self.theta: np.ndarray | None = columns.get("theta")
        self.errors, self.upper_errors, self.lower_errors = (
            self._checked_errors(columns[key]) if key in columns else None
            for key in ("errors", *sides)
        )
        if self.upper_errors is not None and self.lower_errors is not None:
            self.errors = (self.upper_errors + self.lower_errors) / 2
        if self.theta is not None and _is_any(self._are_bad_angles()):
            raise ValueError(f"{self.name}: theta must be in radians, from 0 to pi")
        if not self.normalisation_error >= 0:
            raise ValueError(f"{self.name}: normalisation_error must be 0 or a positive fraction")
        if self.measures and np.iscomplexobj(self.values):
            raise ValueError(f"{self.name} is real: give real values")
        if observable == "binding_energy" and _is_any(self.values <= 0):
            raise ValueError(f"{self.name} is the depth below threshold: give positive values")
        if self.is_phase and self.normalisation_error:
            raise ValueError(f"{self.name}: a phase shift has no normalisation_error")
        if self.is_phase and _is_any(abs(self.values) > 4 * np.pi):
            raise ValueError(f"{self.name}: phase shifts must be in radians, not degrees")

    @property
    def is_phase(self) -> bool:
        """Whether the values are phases, which are compared modulo pi."""
        return self.theta is None and is_wave(self.observable) and np.isrealobj(self.values)

    @property
    def error_bars(self) -> tuple[Any, Any]:
        """The errors below and above the values, equal or not."""
        if self.upper_errors is None:
            return self.errors, self.errors
        return self.lower_errors, self.upper_errors

    @property
    def kinematics(self) -> dict[str, np.ndarray]:
        """The keywords that make `solve` give a solution at each point."""
        return {} if self.measures else {self.energy_name: self.energy, **self.conditions}

    def assuming(self, errors: ArrayLike) -> "DataSet":
        """Return the set with these errors, marked as assumed so that a fit's report says so."""
        changed = copy.copy(self)
        columns = self._broadcast({"values": self.values, "errors": errors})
        if columns["errors"].size != len(self):
            raise ValueError(
                f"{self.name}: give one assumed error, or one for each point, unmasked"
            )
        changed.errors = self._checked_errors(columns["errors"])
        changed.upper_errors = changed.lower_errors = None
        changed.errors_assumed = True
        return changed

    def floating(self) -> "DataSet":
        """Return the set with a free normalisation."""
        if self.is_phase:
            raise ValueError(f"{self.name}: a phase shift has no normalisation")
        changed = copy.copy(self)
        changed.normalisation_error = np.inf
        return changed

    def tree_flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(self, name) for name in _ARRAYS], tuple(getattr(self, x) for x in _LABELS)

    @classmethod
    def tree_unflatten(cls, labels: tuple[Any, ...], arrays: Sequence[Any]) -> "DataSet":
        data = object.__new__(cls)
        vars(data).update(zip((*_LABELS, *_ARRAYS), (*labels, *arrays), strict=True))
        return data

    def _checked(self) -> "DataSet":
        """After it may have passed through JAX: with NumPy's doubles, or NaN for bad input."""
        if shapes := {x.shape for x in jax.tree.leaves(self)} - {(len(self),)}:
            raise ValueError(
                f"{self.name} holds an array of the shape {shapes.pop()}: give each point one "
                "entry, and use jax.vmap for a stack of sets"
            )
        data = jax.tree.map(_as_doubles, self)
        is_bad = data.theta is not None and data._are_bad_angles()
        is_bad |= data.is_phase and abs(data.values) > 4 * np.pi
        for errors in jax.tree.leaves(data.error_bars):
            is_bad |= ~(errors.real > 0) | (np.iscomplexobj(errors) and ~(errors.imag > 0))
        if isinstance(is_bad, jax.Array):
            data.values = jnp.where(is_bad, np.nan, data.values)
        elif np.any(is_bad):
            raise ValueError(f"{self.name}: give positive errors, and angles and phases in radians")
        return data

    def _are_bad_angles(self) -> Any:
        assert self.theta is not None
        return (self.theta < 0) | (self.theta > np.pi + 1e-6)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> "DataSet":
        xp = jnp if isinstance(index, jax.core.Tracer) else np

        def picked(column: Any) -> Any:
            column = jnp.asarray(column) if xp is jnp else column
            return namespace(column).atleast_1d(column[index])

        return jax.tree.map(picked, self)

    def __repr__(self) -> str:
        has_span = len(self) and is_known(self.energy)
        span = f" {self.energy.min():g} to {self.energy.max():g} MeV" if has_span else ""
        at = f", {self.energy_name}{span}" * (not self.measures)
        return (
            f"DataSet({self.name!r}: {self.measures or self.observable}, channel {self.channel!r}, "
            f"{len(self)} points{at})"
        )

    def _broadcast(self, given: dict[str, ArrayLike | None]) -> dict[str, np.ndarray]:
        """Flat arrays in the solution's units, without the masked points."""
        arrays, masks = {}, []
        for key, value in given.items():
            if value is not None:
                arrays[key], mask = _plain(f"{self.name}: {key}", value, self._units(key))
                masks.append(mask)
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{key} {array.shape}" for key, array in arrays.items())
            raise ValueError(f"{self.name}: these shapes do not broadcast: {shapes}") from None
        if np.prod(shape) != arrays["values"].size:
            raise ValueError(
                f"{self.name}: {arrays['values'].size} values for points of shape {shape}"
            )
        kept = ~np.any([np.broadcast_to(mask, shape) for mask in masks], axis=0)
        arrays = {
            key: namespace(array).broadcast_to(array, shape).ravel()[np.flatnonzero(kept)]
            for key, array in arrays.items()
        }
        for key, array in arrays.items():
            kinds = "iufc" if key.endswith(("values", "errors")) else "iuf"
            if array.dtype.kind not in kinds or _is_any(~namespace(array).isfinite(array)):
                raise ValueError(f"{self.name}: {key} must hold finite numbers")
        return {key: _as_doubles(a) for key, a in arrays.items()}

    def _units(self, key: str) -> tuple[str, ...]:
        """What an array may be converted to, as astropy and pint spell it."""
        if key.endswith(("values", "errors")):
            if self.measures:
                return (PROPERTIES[self.observable],)
            if is_area(self.observable):
                return "mbarn", "mbarn / sr"
            is_angle = is_wave(self.observable) or self.observable == "spin_rotation"
            return ("rad", "") if is_angle else ("fm",) if "ampl" in self.observable else ("",)
        if key == "q_squared":
            return "MeV**2", "MeV**2 / c**2"
        return ("rad",) if key == "theta" else ("MeV", "MeV / c")

    def _checked_errors(self, errors: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(self.values) and not np.iscomplexobj(errors):
            errors = errors * (1 + 1j)
        is_complex = np.iscomplexobj(errors)
        is_bad = (errors.real <= 0) | (is_complex and errors.imag <= 0)
        if is_complex != np.iscomplexobj(self.values) or _is_any(is_bad):
            raise ValueError(f"{self.name}: errors must be positive; give None if there are none")
        return errors


def _is_any(flags: Any) -> bool:
    """Whether one is known to be set."""
    return not isinstance(flags, jax.core.Tracer) and bool(np.any(flags))


def _as_doubles(array: Any) -> Any:
    kind = complex if np.iscomplexobj(array) else float
    if isinstance(array, jax.core.Tracer):
        return array.astype(jnp.result_type(kind))
    return np.array(array, kind)


def _checked_property(
    name: str, wave: str | None, level: Any, theta: Any, kinematics: dict[str, Any]
) -> Property | None:
    takes_wave = name in (*AT_THRESHOLD, "asymptotic", "probability")
    takes_level = name in PROPERTIES and name not in AT_THRESHOLD
    unwanted = {"wave": None if takes_wave else wave, "level": None if takes_level else level}
    if name in PROPERTIES:
        unwanted |= {"theta": theta, **kinematics}
    for key, value in unwanted.items():
        if value is not None:
            raise TypeError(f"{name} does not depend on {key}: drop it")
    if level is not None and not (isinstance(level, Integral) and int(level) >= 0):
        raise ValueError(
            f"{name}: level is {level!r}: give one whole number, from 0 for the deepest"
        )
    return Property(name, wave, int(level or 0)) if name in PROPERTIES else None


def _plain(label: str, given: Any, units: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in the first of `units` that suits them, and which of them are masked."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given)):
        traced: Any = jnp.asarray(plain(label, given))
        return traced, np.zeros(traced.shape, bool)
    if isinstance(given, list | tuple) and not all(isinstance(x, int | float) for x in given):
        arrays, masks = zip(*(_plain(label, item, units) for item in given), strict=True)
        return np.array(arrays), np.array(masks)
    found = taken_apart(given)
    numbers = found.numbers if found.unit is None else found.converted(dict.fromkeys(units, 1))
    if numbers is None:
        raise ValueError(
            f"{label} has the unit {found.unit}, which does not convert: give plain numbers"
            + (f" in {units[0]}" if units[0] else "")
        )
    return np.asarray(numbers), np.broadcast_to(np.asarray(found.mask, bool), np.shape(numbers))
