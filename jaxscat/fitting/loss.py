"""χ²: the comparison of predictions with data.

For each set, with predictions t, data y ± σ and normalisation error ε,

    χ² = Σ ((N t − y)/σ)² + ((N − 1)/ε)²

at the N that minimises it. N scales the prediction, since scaling the data would bias it low.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.inputs import checked_model
from jaxscat.core.model import Model
from jaxscat.equations.mesh import Grid
from jaxscat.fitting.data_set import DataSet
from jaxscat.fitting.prediction import Plan, make_plan

ASSUMED_PHASE_ERROR = np.radians(1.0)
ASSUMED_FRACTION = 0.05  # of the largest value in the set


class Targets(NamedTuple):
    """All points as real vectors, with the index of each one's set, and ε for each set."""

    values: Any
    errors: Any
    is_phase: Any
    owner: Any
    normalisation_errors: Any

    def compare(self, predictions: Array) -> tuple[Array, Array]:
        """The residual of every point, and the pull (N − 1)/ε of every set."""
        difference = predictions - self.values
        # Phases are equal modulo π. The square of the nearest difference is continuous.
        difference -= jnp.where(self.is_phase, jnp.pi * jnp.round(difference / jnp.pi), 0)
        residuals = difference / self.errors
        slope = self.normalisation_errors[self.owner] * predictions / self.errors

        def by_set(terms: Array) -> Array:
            return jax.ops.segment_sum(terms, self.owner, len(self.normalisation_errors))

        pulls = -by_set(slope * residuals) / (1 + by_set(slope**2))
        return residuals + slope * pulls[self.owner], pulls


def chi_squared(
    model: Model,
    data: DataSet | Iterable[DataSet],
    *,
    grid: Grid | None = None,
    method: str | None = None,
) -> Array:
    """The χ² that `fit` minimises, without priors, as a plain function of the model.

    Use it under `jit`, `grad` and `vmap`, with the data held fixed:

        jax.value_and_grad(lambda model: chi_squared(model, data))

    It is NaN if the parameters are invalid or a solve does not converge.
    """
    model, sets = checked_model(model), checked_sets(data)
    return _chi_squared(model, make_plan(model, sets, grid, method), make_targets(sets))


@jax.jit
def _chi_squared(model: Model, plan: Plan, targets: Targets) -> Array:
    return sum((part**2).sum() for part in targets.compare(plan.values(model)))


def checked_sets(data: DataSet | Iterable[DataSet]) -> list[DataSet]:
    """The sets that have points, each with errors, assumed if need be."""
    sets = list(data) if isinstance(data, Iterable) and not isinstance(data, str) else [data]
    if not all(isinstance(item, DataSet) for item in sets):
        raise TypeError("data must be a DataSet or a flat list of them, as read_data returns")
    sets = [_with_errors(item) for item in sets if len(item)]
    if not sets:
        raise ValueError("there are no data points to fit")
    return sets


def make_targets(sets: list[DataSet]) -> Targets:
    values = [as_real_vector(data.values) for data in sets]
    owner = np.repeat(np.arange(len(sets)), [len(part) for part in values])
    return Targets(
        np.concatenate(values),
        np.concatenate([as_real_vector(data.errors) for data in sets]),
        np.array([data.is_phase for data in sets])[owner],
        owner,
        np.array([data.normalisation_error for data in sets]),
    )


def as_real_vector(array: Any) -> np.ndarray:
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
    return data.assuming(ASSUMED_FRACTION * np.abs(data.values).max())
