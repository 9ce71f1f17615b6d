"""Padé summation of a series, element by element."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxscat.numerics.arrays import epsilon, safe_divide


def pade_sum(terms: Array) -> Array:
    """Sum the first axis by the highest Padé approximant that the terms fix.

    2n terms of a series that starts at first order in a coupling give the diagonal [n/n].
    Wynn's cross rule builds each column of the table from the last two, with no linear solve.
    """
    size = jax.lax.stop_gradient(jnp.abs(terms).max(0))
    size = jnp.where(size == 0, 1, size)
    column = jnp.cumsum(jnp.concatenate([jnp.zeros_like(terms[:1]), terms / size]), axis=0)
    previous = column
    while len(column) >= 3:
        centre = column[1:-1]
        above, below = column[:-2] - centre, column[2:] - centre
        # Once neighbours agree to rounding, their differences hold no more information.
        settled = jnp.minimum(jnp.abs(above), jnp.abs(below)) <= 100 * epsilon() * jnp.abs(centre)
        above, below = jnp.where(settled, 1, above), jnp.where(settled, 1, below)
        cross = 1 / above + 1 / below - safe_divide(1, previous[1:-1] - centre)
        previous, column = centre, jnp.where(settled, column[2:], centre + safe_divide(1, cross))
    return size * column[-1]
