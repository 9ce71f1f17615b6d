"""The change of each parameter that counts as large, in whatever unit that is given.

Usually it is the parameter's own value. One that the data cannot tell from zero says nothing of its
scale, which is then the longest step over which the residuals stay nearly linear.
"""

import numpy as np

from jaxscat.core.free_parameters import FreeParameters
from jaxscat.fitting.objective import Linearisation, Objective

_FIRST_STEP, _SHRINKING, _TRIALS = 30.0, 8.0, 5  # The first is in standard deviations.


def least_sizes(objective: Objective, free: FreeParameters, start: Linearisation) -> np.ndarray:
    """At the start. Entries of an array that are zero go by the others."""
    typical = np.hstack([np.full(v.size, np.sqrt(np.mean(v**2))) for v in free.moduli(free.start)])
    own = np.hstack(free.moduli(free.start))
    found = _linear_steps(objective, free._replace(least_sizes=0 * own), start, own < np.inf)
    return _first_usable(np.maximum(found, own), typical, free.upper - free.lower)


def _first_usable(*choices: np.ndarray) -> np.ndarray:
    return np.select([(x > 0) & (x < np.inf) for x in choices], choices, 1.0)


def widened(
    objective: Objective, free: FreeParameters, point: Linearisation
) -> FreeParameters | None:
    """With larger sizes, if too small a one hides a slope that counts."""
    matters = (point.slope / 2) ** 2 > point.negligible_gain * (point.jacobian**2).sum(0)
    found = _linear_steps(objective, free, point, matters)
    if (found <= 2 * free.size_at(point.x)).all():
        return None
    return free._replace(least_sizes=np.maximum(found, free.least_sizes))


def _linear_steps(
    objective: Objective, free: FreeParameters, point: Linearisation, chosen: np.ndarray
) -> np.ndarray:
    """For the chosen entries whose size is below their error, or else 0. An array moves as one."""
    effects, sizes = np.linalg.norm(point.jacobian, axis=0), free.size_at(point.x)
    is_small = chosen & (effects > 0) & (effects * sizes < 1) & (free.prior_weight == 0)
    counts = [values.size for values in free.moduli(point.x)]
    owners, found = np.repeat(np.arange(len(counts)), counts), np.zeros_like(sizes)
    downhill = np.where(point.slope > 0, -1, 1)
    room = np.where(downhill > 0, free.upper - point.x, point.x - free.lower)
    for owner in np.unique(owners[is_small]):
        moved = is_small & (owners == owner)
        length = max(np.linalg.norm(point.residuals), _FIRST_STEP) / moved.sum()
        steps = np.minimum(np.divide(length, effects, out=0 * sizes, where=moved), room)
        for _ in range(_TRIALS):
            if (steps <= sizes).all():
                break
            expected = point.jacobian @ (downhill * steps)
            change = objective.linearise(point.x + downhill * steps).residuals - point.residuals
            if np.linalg.norm(change - expected) <= np.linalg.norm(expected) / 2:
                found = np.maximum(found, steps)
                break
            steps /= _SHRINKING
    return found
