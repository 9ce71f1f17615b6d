"""The least-squares problem in the vector of free parameters."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxscat.core.execution import Execution
from jaxscat.core.free_parameters import FreeParameters, Shapes, by_name
from jaxscat.core.model import Model
from jaxscat.fitting.isospins import with_isospin_as_number
from jaxscat.fitting.jacobians import Linear
from jaxscat.fitting.loss import Targets
from jaxscat.fitting.pointwise import Pointwise
from jaxscat.fitting.prediction import Plan
from jaxscat.numerics.arrays import STATIC, pytree
from jaxscat.numerics.placement import in_threads
from jaxscat.numerics.xla import compiled


class Linearisation(NamedTuple):
    """The state of a fit at x. The residuals are those of points, normalisations and priors."""

    x: np.ndarray
    predictions: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray

    @property
    def chi_squared(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def slope(self) -> np.ndarray:
        """The gradient of χ²."""
        return 2 * self.residuals @ self.jacobian

    @property
    def negligible_gain(self) -> float:
        """How far χ² lies above its minimum at a tenth of a standard deviation from it."""
        return 0.01 * max(1.0, self.chi_squared / self.predictions.size)

    @property
    def is_solved(self) -> bool:
        return bool(np.isfinite(self.residuals).all() and np.isfinite(self.jacobian).all())

    def damped_step(self, free: FreeParameters, damping: float) -> tuple[np.ndarray, np.ndarray]:
        """The Gauss-Newton step within the bounds, and which parameters it takes to a bound.

        A large change of a parameter adds `damping` to χ².
        """
        size = free.size_at(self.x)
        matrix = np.vstack([self.jacobian * size, np.sqrt(damping) * np.eye(size.size)])
        target = np.concatenate([-self.residuals, np.zeros(size.size)])
        room = ((free.lower - self.x) / size, (free.upper - self.x) / size)
        step = scipy.optimize.lsq_linear(matrix, target, room, method="bvls")
        return size * step.x, step.active_mask != 0

    def gain(self, step: np.ndarray) -> float:
        """How much a step would lower χ² if the residuals were linear."""
        change = self.jacobian @ step
        return float(-change @ (2 * self.residuals + change))

    def remaining_gain(self, free: FreeParameters) -> tuple[float, np.ndarray]:
        """How much lower χ² can go within the bounds, and which parameters they hold back.

        A large step costs one unit of χ², so that a flat direction promises no gain.
        """
        step, bounded = self.damped_step(free, 1.0)
        relative = step / free.size_at(self.x)
        return self.gain(step) - relative @ relative, bounded & (np.abs(relative) < 1e-3)

    def is_level(self, free: FreeParameters) -> bool:
        """Whether the slope promises no gain that counts."""
        return bool(self.remaining_gain(free)[0] <= self.negligible_gain)


@pytree
class Objective:
    """A pytree, so that fits which differ only in their numbers share their compiled code."""

    model: Any
    plan: Plan
    targets: Targets
    prior_mean: Any
    prior_weight: Any
    shapes: Shapes = dataclasses.field(metadata=STATIC)
    execution: Execution = dataclasses.field(metadata=STATIC)

    def model_at(self, x: Any) -> Model:
        return self.model.with_parameters(by_name(self.shapes, x))

    def residuals(self, x: Any) -> Array:
        return _residuals(self.plan.values(self.model_at(x), self.execution), x, *self._comparison)

    def deviance(self, x: Any) -> Array:
        """−2 ln of the posterior density: χ², with the normalisations integrated out."""
        values = self.plan.values(self.model_at(x), self.execution)
        residuals = _residuals(values, x, *self._comparison)
        return (residuals**2).sum() + self.targets.log_curvature(values)

    def predict(self, x: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """The values and their derivatives at the points of this plan, or of a refilled one.

        Each group has its own program, which sees only the shapes of the data. So it serves a whole
        fit and its plot. None fills a CPU, whether it compiles or runs.
        """
        traced = self.plan
        if isinstance(traced, Pointwise):
            traced = plan = plan if isinstance(plan, Pointwise) else Pointwise.of(plan, self.model)
        parts = [with_isospin_as_number(part, self.model) for part in plan.parts()]
        models = _linear_models(traced, self.model, self.shapes, x)

        def table_of(index: int) -> np.ndarray:
            part, size = parts[index], traced.groups[index].n_energies
            (group,), starts = part.groups, range(0, part.groups[0].n_energies, size)
            passes = (dataclasses.replace(part, groups=(group.window(i, size),)) for i in starts)
            found = [_slopes(own, models[index], self.execution) for own in passes]
            table = np.concatenate(found, dtype=float).reshape(-1, 1 + x.size)
            return table if traced is plan else table[: group.n_energies * group.width]

        # Programs that exchange data between devices could wait for each other for ever.
        each = map if len(self.execution.devices) > 1 else in_threads
        table = plan.picked([*each(table_of, range(len(parts)))])
        return table[:, 0], table[:, 1:]

    def linearise(self, x: np.ndarray) -> Linearisation:
        predictions, slopes = self.predict(x, self.plan)
        arrays = _linearised(slopes, predictions, x, self._comparison)
        return Linearisation(x, predictions, *(np.array(array, np.float64) for array in arrays))

    @property
    def _comparison(self) -> tuple[Targets, Any, Any]:
        return self.targets, self.prior_mean, self.prior_weight


_linear_models = compiled(["shapes"], is_light=True)(Plan.linear_models)


@compiled(["execution"])
def _slopes(part: Plan, model: Linear, execution: Execution) -> Array:
    return part.slopes(model, execution)


def _residuals(predictions: Array, x: Array, targets: Targets, mean: Array, weight: Array) -> Array:
    return jnp.concatenate([*targets.compare(predictions), (x - mean) * weight])


@compiled()
def _linearised(slopes: Any, predictions: Any, x: Any, rest: tuple) -> tuple[Array, Array]:
    residuals, change = jax.linearize(lambda t, x: _residuals(t, x, *rest), predictions, x)
    return residuals, jax.vmap(change, 1, 1)(slopes, jnp.eye(x.size))
