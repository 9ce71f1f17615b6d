"""The posterior density in coordinates without bounds, and its shape at the best fit."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.core.free_parameters import FreeParameters
from jaxscat.fitting.objective import Linearisation, Objective
from jaxscat.fitting.report import listed
from jaxscat.fitting.uncertainty import uncertainty

_FAR = 1e6  # In widths of the wall, for no bound at all.


class Walls(NamedTuple):
    """x = y, but within a few `widths` of a bound, which x then nears exponentially.

    Unlike a logit, that leaves a narrow valley between correlated parameters straight.
    """

    lower: Any
    upper: Any
    widths: Any

    def inside(self, y: Any) -> tuple[Array, Array]:
        """x, and the logarithm of the Jacobian up to a constant."""

        def beyond(bound: Array, sign: int) -> Array:
            exists = jnp.isfinite(bound)
            return jnp.where(exists, sign * (jnp.where(exists, bound, 0) - y) / self.widths, -_FAR)

        below, above = beyond(self.lower, 1), beyond(self.upper, -1)
        x = y + self.widths * (jax.nn.softplus(below) - jax.nn.softplus(above))
        stretch = jax.nn.log_sigmoid(-below) + jax.nn.log_sigmoid(-above)
        return jnp.clip(x, self.lower, self.upper), stretch.sum(-1)


def log_density(objective: Objective, walls: Walls, y: Float[Array, " parameter"]) -> Array:
    """NaN where a solve fails."""
    x, stretch = walls.inside(y)
    return stretch - objective.deviance(x) / 2


def gaussian_axes(
    point: Linearisation, free: FreeParameters
) -> Float[np.ndarray, "parameter axis"]:
    """Steps of one standard deviation at the best fit, where bounds narrow the posterior too."""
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
