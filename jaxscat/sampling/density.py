"""Coordinates in which a posterior has no bounds, and is nearly a unit Gaussian."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.core.free_parameters import FreeParameters
from jaxscat.fitting.objective import Linearisation, Objective
from jaxscat.fitting.report import listed
from jaxscat.fitting.uncertainty import uncertainty
from jaxscat.numerics.arrays import einsum

_FAR = 1e6  # In widths of the wall, for no bound at all.
_MOST_BENT, _N_TRIALS = 12, 6
_NUDGE = 0.05  # In standard deviations.


class Chart(NamedTuple):
    """The parameters as a function of z.

    Attributes:
        axes: steps of one standard deviation at the best fit, the stiffest first.
        bends: how the floor of a curved valley shifts along one axis, with the square of the last
            ones. Only later axes shift it, so volumes are kept.
        widths: within a few of these from a bound, a parameter nears it exponentially. Unlike a
            logit, that leaves a narrow valley between correlated parameters straight.
    """

    centre: Float[Any, " parameter"]
    axes: Float[Any, "parameter axis"]
    bends: Float[Any, "axis last last"]
    lower: Float[Any, " parameter"]
    upper: Float[Any, " parameter"]
    widths: Float[Any, " parameter"]

    @classmethod
    def around(cls, best: Linearisation, free: FreeParameters, objective: Objective) -> Self:
        """It bends only if that brings random points nearer to the best fit's χ²."""
        axes = _gaussian_axes(best, free)
        walls = free.lower, free.upper, np.linalg.norm(axes, axis=1) / 2
        bent = cls(best.x, axes, _bends(best, axes, free, objective), *walls)
        trials = np.random.default_rng(0).normal(size=(_N_TRIALS, best.x.size))

        def misfit(chart: Self) -> float:
            points = np.asarray(chart.parameters(trials)[0], np.float64)
            excess = [objective.linearise(x).chi_squared - best.chi_squared for x in points]
            return np.log1p(np.nan_to_num(np.abs(excess), nan=_FAR)).sum()

        return min(bent._replace(bends=0 * bent.bends), bent, key=misfit)

    def parameters(self, z: Float[Any, "... axis"]) -> tuple[Array, Array]:
        """And the logarithm of the Jacobian, up to a constant."""
        last = z[..., -self.bends.shape[-1] :]
        z = z + einsum("aij,...ij->...a", self.bends, last[..., None] * last[..., None, :])
        y = self.centre + einsum("pa,...a->...p", self.axes, z)

        def beyond(bound: Array, sign: int) -> Array:
            exists = jnp.isfinite(bound)
            return jnp.where(exists, sign * (jnp.where(exists, bound, 0) - y) / self.widths, -_FAR)

        below, above = beyond(self.lower, 1), beyond(self.upper, -1)
        x = y + self.widths * (jax.nn.softplus(below) - jax.nn.softplus(above))
        stretch = jax.nn.log_sigmoid(-below) + jax.nn.log_sigmoid(-above)
        return jnp.clip(x, self.lower, self.upper), stretch.sum(-1)


def log_density(objective: Objective, chart: Chart, z: Float[Array, " axis"]) -> Array:
    """NaN where a solve fails."""
    x, stretch = chart.parameters(z)
    return stretch - objective.deviance(x) / 2


def _bends(
    best: Linearisation, axes: np.ndarray, free: FreeParameters, objective: Objective
) -> Float[np.ndarray, "axis last last"]:
    """What cancels the residuals' second derivatives, as far as a step along an axis can."""
    every = np.arange(len(axes))
    last, slopes = every[-_MOST_BENT:], best.jacobian @ axes

    def change(axis: int) -> np.ndarray:
        x = np.clip(best.x + _NUDGE * axes[:, axis], free.lower, free.upper)
        return slopes.T @ (objective.linearise(x).jacobian @ axes - slopes)[:, last] / _NUDGE

    is_later = np.minimum.outer(last, last) > every[:, None, None]
    return np.nan_to_num(np.stack([*map(change, last)], -1)) * is_later / -2


def _gaussian_axes(
    point: Linearisation, free: FreeParameters
) -> Float[np.ndarray, "parameter axis"]:
    """Those of the fit's covariance, which bounds narrow too."""
    pressed = np.where(point.remaining_gain(free)[1], np.abs(point.slope) / 2, 0)
    confinement = np.hypot(12**0.5 / (free.upper - free.lower), pressed)
    found = uncertainty(np.vstack([point.jacobian, np.diag(confinement)]), free.size_at(point.x))
    if found.flat.size:
        names = np.array(free.labels)[np.isinf(found.errors(np.eye(point.x.size)))]
        raise ValueError(
            f"the data do not determine {listed(names.tolist())}, so there is no posterior: "
            "give a prior or two bounds, or fix it"
        )
    return found.axes
