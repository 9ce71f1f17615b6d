"""The two ways down: trust-region steps on exact Jacobians, and any optax optimiser."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import least_squares

from jaxscat.fitting.journal import Journal
from jaxscat.fitting.objective import Linearisation, Objective
from jaxscat.fitting.parameters import FreeParameters, by_name

# A fit stops once χ² can fall by less than this fraction of its mean over the residuals: with
# sound errors, 1% of a standard deviation from the minimum.
_STOP_GAIN = 1e-4
_EXACT_GAIN = 1e-12  # for data that the model reproduces exactly
_STEPS_BETWEEN_CHECKS = 20


def trust_region(
    objective: Objective, free: FreeParameters, point: Linearisation, journal: Journal
) -> Linearisation:
    """Levenberg-Marquardt steps, reflected at the bounds. A failed solve shortens the step."""
    origin, size = point.x, free.size_at(point.x)
    if _has_arrived(point, free) or journal.is_spent:
        return point

    def position(u: np.ndarray) -> np.ndarray:
        return np.clip(origin + size * u, free.lower, free.upper)

    def jacobian(u: np.ndarray) -> np.ndarray:
        nonlocal point
        if not np.array_equal(position(u), point.x):
            trial = objective.linearise(position(u))
            if not np.isfinite(trial.jacobian).all():
                raise FloatingPointError
            point = trial
        return point.jacobian * size

    def after_step(_: np.ndarray) -> None:
        journal.record(point.x, point.chi_squared)
        if _has_arrived(point, free) or journal.is_spent:
            raise StopIteration

    # SciPy takes the length of the starting vector as its first trust radius, so the variables
    # start a little off zero.
    offset = np.full(size.size, 0.3 / np.sqrt(size.size))
    try:
        least_squares(
            lambda v: np.array(objective.residuals(position(v - offset)), np.float64),
            offset,
            lambda v: jacobian(v - offset),
            bounds=((free.lower - origin) / size + offset, (free.upper - origin) / size + offset),
            x_scale=1.0,
            ftol=1e-12,
            xtol=1e-12,
            gtol=None,
            max_nfev=20 * journal.max_steps,
            callback=after_step,
        )
    except FloatingPointError:
        journal.obstacle = "a derivative could not be solved for"
    return point


def with_optax(
    optimiser: Any,
    objective: Objective,
    free: FreeParameters,
    point: Linearisation,
    journal: Journal,
) -> Linearisation:
    """Descend χ² per point, in units of each parameter's start, and project onto the bounds."""
    import optax  # It takes longer to import than the rest of the package.

    optimiser = optax.with_extra_args_support(optimiser)
    unit = np.concatenate(
        [
            np.full(v.size, np.sqrt(np.mean(v**2)) or 1.0)
            for v in by_name(free.shapes, free.start).values()
        ]
    )
    within_bounds = functools.partial(jnp.clip, min=free.lower / unit, max=free.upper / unit)
    n_points = point.predictions.size

    @jax.jit
    def step(objective: Objective, u: Array, state: Any) -> tuple[Array, Array, Any]:
        def loss(u: Array) -> Array:
            value = (objective.residuals(u * unit) ** 2).sum() / n_points
            return jnp.where(jnp.isnan(value), jnp.inf, value)

        value, slope = jax.value_and_grad(loss)(u)
        # A parameter that is pressed against its bound takes no part in the step.
        pressed = jnp.where(slope > 0, u <= free.lower / unit, u >= free.upper / unit)
        slope = jnp.where(pressed, 0, slope)
        updates, state = optimiser.update(
            slope, state, u, value=value, grad=slope, value_fn=lambda u: loss(within_bounds(u))
        )
        return value * n_points, within_bounds(optax.apply_updates(u, updates)), state

    def position(u: Array) -> np.ndarray:
        return np.clip(np.asarray(u) * unit, free.lower, free.upper)

    u = jnp.asarray(point.x / unit)
    u, state = journal.resumed_state((u, optimiser.init(u)))
    best, lowest = point.x, point.chi_squared
    while not (journal.is_spent or journal.obstacle or _has_arrived(point, free)):
        for _ in range(min(_STEPS_BETWEEN_CHECKS, journal.max_steps - journal.steps)):
            value, moved, state = step(objective, u, state)
            if not np.isfinite(value):
                journal.obstacle = "a step left the range where the model can be solved"
                break
            if value < lowest:
                best, lowest = position(u), float(value)
            u = moved
            journal.record(best, lowest, (u, state))
        if np.isfinite((trial := objective.linearise(best)).jacobian).all():
            point = trial
    return point


def _has_arrived(point: Linearisation, free: FreeParameters) -> bool:
    gain, _ = point.remaining_gain(free)
    return gain <= _STOP_GAIN * point.chi_squared / point.predictions.size + _EXACT_GAIN
