"""χ²: the comparison of predictions with data.

For each set, with predictions t, data y ± σ and normalisation error ε,

    χ² = Σ ((N t − y)/σ)² + ((N − 1)/ε)²

at the N that minimises it. N scales the prediction, since scaling the data would bias it low.
An infinite ε leaves N free. Of unequal errors, σ is the one on the side where N t lies.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.execution import Execution
from jaxscat.core.inputs import checked_model
from jaxscat.core.joint import Joint
from jaxscat.core.model import Model
from jaxscat.equations.mesh import Grid
from jaxscat.fitting.data_set import PROPERTIES, DataSet, is_area
from jaxscat.fitting.mixing import partner_places
from jaxscat.fitting.planning import make_plan
from jaxscat.fitting.prediction import Plan
from jaxscat.numerics.arrays import namespace, safe_divide
from jaxscat.numerics.xla import compiled

ASSUMED_PHASE_ERROR = np.radians(1.0)
ASSUMED_FRACTION = 0.05  # of the largest value in the set
_BISECTIONS = 50


class Targets(NamedTuple):
    """All points as real vectors, with the index of each one's set, and ε for each set.

    `periods` is π for a phase, 2π for another angle, and otherwise 0. If any errors are unequal,
    `errors` are the upper ones. `partners` are those of `partner_places`.
    """

    values: Any
    errors: Any
    periods: Any
    owner: Any
    normalisation_errors: Any
    lower_errors: Any = None  # None is no leaf, and so no part of a checkpoint's identity.
    partners: Any = None

    def compare(self, predictions: Array) -> tuple[Array, Array]:
        """The residual of every point, and the pull (N − 1)/ε of every set."""
        misses, shifts = self._at_best_normalisation(predictions)
        return misses, self._penalties * shifts

    def normalisations(self, predictions: Array) -> Array:
        """The best N of every set."""
        return 1 + self._steps * self._at_best_normalisation(predictions)[1]

    def log_curvature(self, predictions: Array) -> Array:
        """What integrating over each N adds to χ², beyond its value at the best N."""
        errors = self.errors if self.lower_errors is None else (self.errors + self.lower_errors) / 2
        slope = self._steps[self.owner] * predictions / errors
        return jnp.log(self._curvature(slope)).sum()

    def aligned(self, predictions: Array) -> Array:
        """The predictions on the data's branches, with the mixing angles' signs to match."""

        def turns(predictions: Array) -> Array:
            return jnp.round(safe_divide(predictions - self.values, self.periods))

        if self.partners is not None:
            flips = jnp.append(turns(predictions), 0.0)[self.partners].sum(-1)
            predictions = jnp.where(flips % 2 == 1, -predictions, predictions)
        return predictions - self.periods * turns(predictions)

    @property
    def _steps(self) -> Array:
        """The unit of a set's shift N − 1: ε, or 1 where N is free."""
        return jnp.where(jnp.isinf(self.normalisation_errors), 1, self.normalisation_errors)

    @property
    def _penalties(self) -> Array:
        return jnp.isfinite(self.normalisation_errors).astype(self._steps.dtype)

    def _by_set(self, terms: Array) -> Array:
        return jax.ops.segment_sum(terms, self.owner, len(self.normalisation_errors))

    def _curvature(self, slope: Array) -> Array:
        """Half of χ²'s second derivative in each set's shift, from the residuals' slopes in it."""
        return self._penalties + self._by_set(slope**2)

    def _at_best_normalisation(self, predictions: Array) -> tuple[Array, Array]:
        difference = self.aligned(predictions) - self.values
        change = self._steps[self.owner] * predictions
        errors = self.errors
        if self.lower_errors is not None:
            errors = self._facing_errors(*jax.lax.stop_gradient((difference, change)))
        misses, slope = difference / errors, change / errors
        shifts = -safe_divide(self._by_set(slope * misses), self._curvature(slope))
        return misses + slope * shifts[self.owner], shifts

    def _facing_errors(self, difference: Array, change: Array) -> Array:
        """The errors on the prediction's side at the best shift. χ² is convex in it: bisect."""

        def facing(shifts: Array) -> tuple[Array, Array]:
            miss = difference + change * shifts[self.owner]
            errors = jnp.where(miss > 0, self.errors, self.lower_errors)
            return errors, self._by_set(miss * change / errors**2) + self._penalties * shifts

        def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            shifts, reach = state
            return shifts - jnp.sign(facing(shifts)[1]) * reach / 2, reach / 2

        widest = jnp.maximum(self.errors, self.lower_errors)
        least_curvature = self._curvature(change / widest)
        start = jnp.zeros_like(least_curvature)
        reach = safe_divide(jnp.abs(facing(start)[1]), least_curvature)
        return facing(jax.lax.fori_loop(0, _BISECTIONS, halve, (start, reach))[0])[0]


def chi_squared(
    model: Model,
    data: DataSet | Iterable[DataSet],
    *,
    grid: Grid | None = None,
    method: str | None = None,
) -> Array:
    """The χ² that `fit` minimises, without priors, as a plain function of the model.

    Use it under `jit`, `grad` and `vmap`, by which the data may be traced too:

        jax.value_and_grad(lambda model: chi_squared(model, data))

    Returns:
        One number, which is NaN if the parameters are invalid or a solve does not converge.
    """
    return (residuals(model, data, grid=grid, method=method) ** 2).sum()


def residuals(
    model: Model,
    data: DataSet | Iterable[DataSet],
    *,
    grid: Grid | None = None,
    method: str | None = None,
) -> Array:
    """The real vector whose squares sum to `chi_squared`, for a least-squares optimiser.

        least_squares(lambda x: residuals(nucleon_exchange(*x), data), [13.0])

    It holds (N t − y)/σ for each point in the order of the data, where a complex point gives its
    real and then its imaginary part. Then follows (N − 1)/ε for each set with a finite, nonzero ε.
    A phase is taken on the branch nearest to its datum. It works under `jit`, `grad` and `vmap`.

    Returns:
        A vector, in standard deviations. It holds NaN if the parameters are invalid or a solve does
        not converge.
    """
    model = model_of_data(model, sets := checked_sets(data))
    plan, targets = make_plan(model, sets, grid, method), make_targets(model, sets)
    pulled = np.flatnonzero([0 < data.normalisation_error < np.inf for data in sets])
    return _residuals(model, plan, targets, pulled, Execution.here())


@compiled(["execution"])
def _residuals(
    model: Model, plan: Plan, targets: Targets, pulled: Any, execution: Execution
) -> Array:
    misses, pulls = targets.compare(plan.values(model, execution))
    return jnp.concatenate([misses, pulls[pulled]])


def model_of_data(model: Model, sets: list[DataSet]) -> Model:
    """The checked model, ready for the channels of these sets."""
    model, channels = checked_model(model), [data.channel for data in sets]
    return model._for_channels(channels) if isinstance(model, Joint) else model


def checked_sets(data: DataSet | Iterable[DataSet]) -> list[DataSet]:
    """The sets that have points, each with errors, assumed if need be."""
    sets = list(data) if isinstance(data, Iterable) and not isinstance(data, str) else [data]
    if not all(isinstance(item, DataSet) for item in sets):
        raise TypeError("data must be a DataSet or a flat list of them, as read_data returns")
    sets = [_with_errors(item._checked()) for item in sets if len(item)]
    if not sets:
        raise ValueError("there are no data points to fit")
    return sets


def unit_of(model: Model, data: DataSet) -> str:
    """The unit of a set's values, if the model states one."""
    if data.measures:
        return PROPERTIES[data.observable].replace("**", "^")
    observable = getattr(model.model_for(data.channel).solution_type, "observables", {}).get(
        data.observable
    )
    if observable is None and is_area(data.observable):
        return "mb"
    return "rad" if data.is_phase else observable.unit if observable else ""


def period_of(model: Model, data: DataSet) -> float:
    """The change of a value that means nothing, or 0."""
    return np.pi if data.is_phase else 2 * np.pi if unit_of(model, data) == "rad" else 0.0


def make_targets(model: Model, sets: list[DataSet]) -> Targets:
    values = [as_real_vector(data.values) for data in sets]
    xp = namespace(sets)
    sizes = [len(part) for part in values]
    owner = np.repeat(np.arange(len(sets)), sizes)
    lower, upper = (
        xp.concatenate([as_real_vector(data.error_bars[side]) for data in sets]) for side in (0, 1)
    )
    is_even = (
        np.array_equal(lower, upper) if xp is np else all(x.upper_errors is None for x in sets)
    )
    return Targets(
        xp.concatenate(values),
        upper,
        np.array([period_of(model, data) for data in sets])[owner],
        owner,
        np.array([data.normalisation_error for data in sets]),
        None if is_even else lower,
        partner_places(sets, np.cumsum([0, *sizes])),
    )


def as_real_vector(array: Any) -> Any:
    if isinstance(array, jax.Array):
        return jnp.stack([array.real, array.imag][: 1 + jnp.iscomplexobj(array)], -1).ravel()
    return np.ascontiguousarray(array).view(np.float64)


def split_by_set(vector: Any, sets: list[DataSet]) -> list[np.ndarray]:
    """Undo the flattening: for each set its part of a real vector, complex if the set is."""
    ends = np.cumsum([as_real_vector(data.values).size for data in sets])
    parts = np.split(np.array(vector, np.float64), ends)
    return [part.view(data.values.dtype) for part, data in zip(parts, sets, strict=False)]


def _with_errors(data: DataSet) -> DataSet:
    if data.errors is not None:
        return data
    if data.is_phase:
        return data.assuming(ASSUMED_PHASE_ERROR)
    if isinstance(data.values, np.ndarray) and not data.values.any():
        raise ValueError(f"{data.name} holds only zeros, and no errors: state them with `assuming`")
    return data.assuming(ASSUMED_FRACTION * abs(data.values).max())
