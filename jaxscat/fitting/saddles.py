"""Telling a minimum from a saddle or a maximum, where the slope vanishes too.

The Jacobian cannot, so finite steps are tried in the directions that the descent has not explored:
the parameters that are still at their start, and the combinations that have no slope.
"""

from collections.abc import Iterator

import numpy as np

from jaxscat.core.free_parameters import FreeParameters
from jaxscat.fitting.objective import Linearisation, Objective
from jaxscat.fitting.uncertainty import uncertainty

_MOST_DIRECTIONS, _MOST_TRIALS = 12, 12
# A step is at most this fraction of a parameter's size. One near zero has no size to go by.
_REACH, _REACH_FROM_ZERO = 0.3, 1e9


def lower_point(
    objective: Objective, free: FreeParameters, point: Linearisation
) -> Linearisation | None:
    """A point nearby with a clearly lower χ², if one is found."""
    ceiling = point.chi_squared - point.negligible_gain
    trials = _trials(objective, free, point) if ceiling > 0 else ()
    return next((trial for trial in trials if trial.chi_squared < ceiling), None)


def _trials(
    objective: Objective, free: FreeParameters, point: Linearisation
) -> Iterator[Linearisation]:
    def both_ways(direction: np.ndarray) -> Iterator[Linearisation]:
        for sign in (1, -1):
            yield from _along(sign * direction, objective, free, point)

    directions, ends = _unexplored(free, point), []
    for direction in directions[:_MOST_DIRECTIONS]:
        last = []
        for trial in both_ways(direction):
            yield trial
            last = [trial]
        ends += last
    if len(ends) < 2:
        return
    # A product of parameters that are all zero changes only when they move together.
    steps = np.array([end.x - point.x for end in ends])
    curvature = np.array([end.slope - point.slope for end in ends]) @ steps.T
    steepest = np.linalg.eigh(curvature + curvature.T)[1][:, 0] @ steps
    yield from both_ways(steepest)
    yield from both_ways(directions.sum(0))


def _unexplored(free: FreeParameters, point: Linearisation) -> np.ndarray:
    """[direction, parameter], with those first that change the residuals least."""
    size, way = free.size_at(point.x), np.abs(point.x - free.start)
    effect = way * np.linalg.norm(point.jacobian, axis=0)
    moved = (way > 1e-3 * size) | (effect**2 > point.negligible_gain)
    directions = np.diag(size)[~moved]
    if moved.any():
        flat = uncertainty(point.jacobian[:, moved], size[moved]).flat.T @ np.eye(size.size)[moved]
        directions = np.vstack([directions, flat / np.abs(flat / size).max(-1, keepdims=True)])
    slopes = np.linalg.norm(directions @ point.jacobian.T, axis=-1)
    return directions[np.argsort(slopes, kind="stable")]


def _along(
    direction: np.ndarray, objective: Objective, free: FreeParameters, point: Linearisation
) -> Iterator[Linearisation]:
    """The solved points in a search for the step that changes the residuals just noticeably."""
    size, wanted = free.size_at(point.x), 3 * np.sqrt(point.negligible_gain)
    direction = direction / (np.abs(direction / size).max() or 1.0)
    reach = np.where(free.magnitude_at(point.x) < _REACH * size, _REACH_FROM_ZERO, _REACH) * size
    longest = 1 / max(np.abs(direction / reach).max(), 1 / _REACH_FROM_ZERO)
    length = wanted / max(float(np.linalg.norm(point.jacobian @ direction)), wanted / _REACH)
    short, long = 0.0, np.inf
    for _ in range(_MOST_TRIALS):
        x = np.clip(point.x + length * direction, free.lower, free.upper)
        if np.array_equal(x, point.x):
            return
        trial, change = objective.linearise(x), np.inf
        if trial.is_solved:
            yield trial
            change = float(np.linalg.norm(trial.residuals - point.residuals))
        if change > 2 * wanted:
            long = length
        elif change < wanted / 2 and length < 0.99 * longest:
            short = length
        else:
            return
        length = np.sqrt(short * long) if short and long < np.inf else 10 * short or long / 10
        length = min(length, longest)
