"""The steps of the radial equation, and what each takes of the potential.

Two thirds are fixed. The rest go to the largest jumps of V, and then halve the worst step in turn.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Inexact

from jaxscat.equations.force import Cells, Force
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import safe_divide, stack
from jaxscat.numerics.quadrature import gauss

_HALF = 0.5 + 1e-4 * 2**0.5  # The middle between two edges may be a third one.
_JUMP = 1e-6  # Less than this share of V's whole variation needs no step of its own.


class Steps(NamedTuple):
    """The steps between rising radii.

    Attributes:
        moments: ∫ V r² dr and ∫ V r³ dr over each step, the latter about the step's start.
    """

    ends: Float[Array, " end"]
    moments: Inexact[Array, "part step 2"]

    @classmethod
    def of(cls, force: Force, cells: Cells, n_q: int, halvings: int = 1) -> Self:
        """3 n_q/4 steps, each halved so many times."""
        ends = _placed(force, cells, n_q)
        for _ in range(halvings):
            halved = stack([ends[:-1], ends[:-1] + _HALF * jnp.diff(ends)], 1)
            ends = jnp.append(halved, ends[-1])
        r, values, places = cells.integrands(force, ends)
        moments = stack([values.sum(-1), (values * (r - ends[places, None])).sum(-1)], -1)
        summed = jax.vmap(lambda x: jax.ops.segment_sum(x, places, len(ends) - 1))(moments)
        return cls(ends, summed)

    def joined(self) -> "Steps":
        """Each two steps as one."""
        first, second = self.moments[:, ::2], self.moments[:, 1::2]
        shift = second[..., :1] * jnp.diff(self.ends)[::2, None] * np.arange(2.0)
        return Steps(self.ends[::2], first + second + shift)

    @property
    def nodes(self) -> Float[Array, "step 2"]:
        return self.ends[:-1, None] + jnp.diff(self.ends)[:, None] * gauss(2)[0]

    @property
    def values(self) -> Inexact[Array, "part step 2"]:
        """What stands for V at the `nodes`: it gives their rule the true moments.

        For a constant, for 1/r and for 1/r², that is V itself.
        """
        lengths, nodes = jnp.diff(self.ends)[:, None], gauss(2)[0]
        centred = safe_divide(self.moments[..., 1:], lengths) - nodes[::-1] * self.moments[..., :1]
        return safe_divide(2 * centred / (nodes - nodes[::-1]), lengths * self.nodes**2)


def _placed(force: Force, cells: Cells, n_q: int) -> Float[Array, " end"]:
    """A step's error goes as V's variation within it, times the cube of its length."""
    fixed, n_free = force.graded(n_q // 2), max(1, n_q // 4)
    radii, jumps, variation = lax.stop_gradient(cells[:3])
    sizes, places = lax.top_k(jumps.astype(np.float32), max(1, n_free // 2))
    is_taken = (sizes > _JUMP * (variation.sum() + jumps.sum())) & (sizes > 0)
    jumps = jumps.at[places].set(0)
    whole = jnp.append(0, jnp.cumsum(variation + jumps[:-1]))
    spare = n_free - len(places)
    is_taken, places = jnp.pad(is_taken, (0, spare)), jnp.pad(places, (0, spare))

    def add(ends: Array, edge: tuple[Array, Array]) -> tuple[Array, Array]:
        lengths = jnp.diff(ends)
        worst = (
            jnp.diff(jnp.interp(ends, radii, whole)) * (lengths / force.reach) ** 3
            + 1e-30 * lengths
        ).argmax()
        new = jnp.where(edge[0], edge[1], ends[worst] + _HALF * lengths[worst])
        return jnp.sort(ends.at[-1].set(new)), new

    start = jnp.asarray(np.append(fixed, [force.reach] * n_free))
    added = loops.scan(add, start, (is_taken, radii[places]))[1]
    return jnp.sort(jnp.append(fixed, jnp.where(is_taken, cells.ends[places], added)))
