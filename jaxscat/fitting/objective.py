"""The least-squares problem in the vector of free parameters."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import lsq_linear

from jaxscat.core.model import Model
from jaxscat.fitting.loss import Targets
from jaxscat.fitting.parameters import FreeParameters, Shapes, by_name
from jaxscat.fitting.prediction import Plan
from jaxscat.numerics.arrays import STATIC, pytree


class Linearisation(NamedTuple):
    """The state of a fit at x. The residuals are those of points, normalisations and priors."""

    x: np.ndarray
    predictions: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray

    @property
    def chi_squared(self) -> float:
        return float(self.residuals @ self.residuals)

    def remaining_gain(self, free: FreeParameters) -> tuple[float, np.ndarray]:
        """How much lower χ² can go within the bounds, and which parameters they hold back.

        This is the Gauss-Newton estimate. A large step costs one unit of χ², so that a direction
        that the data leave flat promises no gain.
        """
        size = free.size_at(self.x)
        matrix = np.vstack([self.jacobian * size, np.eye(size.size)])
        target = np.concatenate([-self.residuals, np.zeros(size.size)])
        room = ((free.lower - self.x) / size, (free.upper - self.x) / size)
        step = lsq_linear(matrix, target, room, method="bvls")
        change = matrix @ step.x
        held = (step.active_mask != 0) & (np.abs(step.x) < 1e-3)
        return float(change @ (2 * target - change)), held


@pytree
class Objective:
    """A pytree, so that fits which differ only in their numbers share their compiled code."""

    model: Any
    plan: Plan
    targets: Targets
    prior_mean: Any
    prior_weight: Any
    shapes: Shapes = dataclasses.field(metadata=STATIC)
    moving: tuple[int, ...] = dataclasses.field(metadata=STATIC)

    def model_at(self, x: Any) -> Model:
        return self.model.with_parameters(by_name(self.shapes, x))

    @jax.jit
    def residuals(self, x: Any) -> Array:
        return self._compare(self.plan.values(self.model_at(x)), x)

    @jax.jit
    def predict(self, x: Any, plan: Plan) -> tuple[Array, Array]:
        """The values at the points of any plan, and their derivatives."""
        return plan.jacobian(self.model_at, x, self.moving)

    def linearise(self, x: np.ndarray) -> Linearisation:
        arrays = self._linearise(x)
        return Linearisation(x.copy(), *(np.array(array, np.float64) for array in arrays))

    @jax.jit
    def _linearise(self, x: Any) -> tuple[Array, Array, Array]:
        predictions, slopes = self.predict(x, self.plan)
        residuals, change = jax.linearize(self._compare, predictions, x)
        return predictions, residuals, jax.vmap(change, 1, 1)(slopes, jnp.eye(x.size))

    def _compare(self, predictions: Array, x: Array) -> Array:
        priors = (x - self.prior_mean) * self.prior_weight
        return jnp.concatenate([*self.targets.compare(predictions), priors])


def make_objective(model: Model, free: FreeParameters, plan: Plan, targets: Targets) -> Objective:
    moving: list[int] = []

    def find_moving(x: Array) -> None:
        # Leaves that x cannot reach, such as fixed masses, stay out of every derivative.
        prepared = model.with_parameters(by_name(free.shapes, x)).prepared(plan.grid)
        for index, leaf in enumerate(jax.tree.leaves(prepared)):
            if isinstance(leaf, jax.core.Tracer) and jnp.issubdtype(leaf.dtype, jnp.inexact):
                moving.append(index)

    jax.eval_shape(find_moving, free.start)
    return Objective(
        model, plan, targets, free.prior_mean, free.prior_weight, free.shapes, tuple(moving)
    )
