"""The two ways down: trust-region steps on exact Jacobians, and any optax optimiser."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxscat.core.free_parameters import FreeParameters
from jaxscat.fitting.journal import Journal
from jaxscat.fitting.objective import Linearisation, Objective
from jaxscat.fitting.saddles import lower_point
from jaxscat.fitting.sizes import widened
from jaxscat.numerics.promotion import usual_promotion

# A fit stops once χ² can fall by less than this fraction of its mean over the residuals: with
# sound errors, 1% of a standard deviation from the minimum.
_STOP_GAIN = 1e-4
_EXACT_GAIN = 1e-12  # for data that the model reproduces exactly
_STEPS_BETWEEN_CHECKS = 20
# Steps are measured in units of each parameter's size.
_FIRST_RADIUS, _LEAST_RADIUS = 0.3, 1e-12
_MOST_LEGS, _LAST_LEGS = 16, 4  # The last ones get shorter, to reach the floor.


def trust_region(
    objective: Objective, free: FreeParameters, point: Linearisation, journal: Journal
) -> tuple[Linearisation, FreeParameters]:
    """Levenberg-Marquardt steps within the bounds. A failed solve shortens the step.

    Unless the steps run out, it does not stop on a saddle that `lower_point` can leave.

    The position, the radius and the sizes are the whole state, so a resumed fit takes the very
    steps that it would have taken. SciPy's routines do not give their state away.
    """
    radius = _FIRST_RADIUS if journal.best is None else float(journal.saved_state([()])[0])
    while not journal.is_spent:
        if radius < _LEAST_RADIUS or _has_arrived(point, free):
            if wider := widened(objective, free, point):
                free, radius, journal.least_sizes = wider, _FIRST_RADIUS, wider.least_sizes
                continue
            if (lower := lower_point(objective, free, point)) is None:
                break
            point, radius = lower, _FIRST_RADIUS
            journal.record(point.x, point.chi_squared, np.float64(radius))
            continue
        point, radius = _lowered(objective, free, point, radius)
        journal.record(point.x, point.chi_squared, np.float64(radius))
    return point, free


def _lowered(
    objective: Objective, free: FreeParameters, start: Linearisation, radius: float
) -> tuple[Linearisation, float]:
    """A point with a lower χ², or else the start; and the next radius.

    A few precise data make a narrow, curved valley, and any useful step climbs its side. Such a
    step is judged by the floor beside it, and further legs follow until one is below the start.
    """
    point, shorter = start, 0.0
    for leg in range(_MOST_LEGS):
        step = _step_within(radius, point, free)
        length, promised = _length(step, point, free), point.gain(step)
        trial = objective.linearise(np.clip(point.x + step, free.lower, free.upper))
        gained = point.chi_squared - trial.chi_squared if trial.is_solved else -np.inf
        is_lower, shorter = gained > 0, shorter or length / 3
        if trial.is_solved and (leg or gained < 0.6 * promised):
            here, there = (x.gain(_step_within(length / 8, x, free)) for x in (point, trial))
            gained, promised = gained + there - here, promised - here
        if gained <= 0.25 * promised or leg >= _MOST_LEGS - _LAST_LEGS:
            radius = length / 3
        elif gained > 0.6 * promised:
            radius = max(radius, 2 * length)
        if is_lower or gained > 0:
            point = trial
        if point.chi_squared < start.chi_squared:
            return point, radius
        if point is start:
            break
    return start, shorter


def _step_within(radius: float, point: Linearisation, free: FreeParameters) -> np.ndarray:
    """The best step that is no longer than about `radius`."""

    # A triangle with the same steps serves the search, however many the data.
    triangle: Any = np.linalg.qr(np.column_stack([point.jacobian, point.residuals]), "r")
    point = point._replace(jacobian=triangle[:, :-1], residuals=triangle[:, -1])

    def excess(log_damping: float) -> float:
        return _length(point.damped_step(free, np.exp(log_damping))[0], point, free) - radius

    scaled = point.jacobian * free.size_at(point.x)
    # The floor keeps a direction that holds only rounding errors out of the step.
    damping = max(1e-18 * (scaled**2).sum(), 1e-300)
    if excess(np.log(damping)) > 0:
        enough = 2 * np.linalg.norm(point.residuals @ scaled) / radius
        damping = np.exp(scipy.optimize.brentq(excess, np.log(damping), np.log(enough), xtol=0.1))
    return point.damped_step(free, damping)[0]


def _length(step: np.ndarray, point: Linearisation, free: FreeParameters) -> float:
    return float(np.linalg.norm(step / free.size_at(point.x)))


def require_usable(optimiser: Any) -> None:
    """Refuse what cannot descend a plain vector, given its gradient and its loss."""
    import optax

    advice = "pass one such as optax.adam(0.01), optax.sgd(0.01) or optax.lbfgs()"
    if not hasattr(optimiser, "update"):
        raise TypeError(f"optimiser is {optimiser!r}: {advice}")

    def loss(u: Array) -> Array:
        return 50 * (u**2).sum()

    @jax.jit
    def first_step(u: Array) -> Array:
        (value, slope), own = jax.value_and_grad(loss)(u), optax.with_extra_args_support(optimiser)
        return own.update(slope, own.init(u), u, value=value, grad=slope, value_fn=loss)[0]

    try:
        with usual_promotion():
            step = np.asarray(first_step(np.linspace(1, 2, 16))).reshape(16)
    except Exception as error:  # Each optimiser fails in its own way.
        raise TypeError(
            "this optimiser needs more than a vector, its gradient and its loss "
            f"({type(error).__name__}: {str(error).partition(chr(10))[0]}): {advice}"
        ) from error
    if (step > 0).all():
        raise ValueError(f"this optimiser climbs, as optax.scale_by_adam() alone does: {advice}")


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
    unit = np.hstack([np.full(v.size, np.sqrt(np.mean(v**2))) for v in free.moduli(free.start)])
    if journal.least_sizes is None:  # An earlier release began this fit.
        unit = np.where(unit > 0, unit, 1.0)
    else:
        is_measured = journal.least_sizes > np.hstack(free.moduli(free.start))
        unit = np.where(is_measured, np.maximum(journal.least_sizes, unit), unit)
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
    # A resumed fit checks at the same steps as one that was never stopped.
    while not (journal.is_spent or journal.obstacle) and (
        journal.steps % _STEPS_BETWEEN_CHECKS or not _has_arrived(point, free)
    ):
        to_next_check = _STEPS_BETWEEN_CHECKS - journal.steps % _STEPS_BETWEEN_CHECKS
        for _ in range(min(to_next_check, journal.max_steps - journal.steps)):
            value, moved, state = step(objective, u, state)
            if not np.isfinite(value):
                journal.obstacle = "a step left the range where the model can be solved"
                break
            if value < lowest:
                best, lowest = position(u), float(value)
            u = moved
            journal.record(best, lowest, (u, state))
        if (trial := objective.linearise(best)).is_solved:
            point = trial
    return point


def _has_arrived(point: Linearisation, free: FreeParameters) -> bool:
    gain, _ = point.remaining_gain(free)
    return gain <= _STOP_GAIN * point.chi_squared / point.predictions.size + _EXACT_GAIN
