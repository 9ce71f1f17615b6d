"""The steps of the radial equation, and what each takes of the potential.

Three in seven are fixed. The rest go to the largest jumps of V, and then halve the worst
step in turn.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Inexact

from jaxscat.equations.force import Cells, Force
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import namespace, safe_divide, stack
from jaxscat.numerics.quadrature import gauss

_HALF = 0.5 + 1e-4 * 2**0.5  # The middle between two edges may be a third one.
_USUAL = 0.01  # The energy inside V, over the highest that the grid holds.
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
        """7 n_q/8 steps, each halved so many times."""
        return cls.between(_placed(force, cells, n_q), force, cells.ends, halvings)

    @classmethod
    def between(cls, ends: Any, force: Force, cells: Any, halvings: int = 1) -> Self:
        """From the ends of the steps before they are halved, and those of the cells."""
        for _ in range(halvings):
            xp = namespace(ends)
            ends = xp.append(xp.stack([ends[:-1], ends[:-1] + _HALF * xp.diff(ends)], 1), ends[-1])
        r, values, places = force.integrands(cells, ends)
        moments = stack(
            [values.sum(-1), (values * (r - jnp.asarray(ends)[places, None])).sum(-1)], -1
        )
        summed = jax.vmap(lambda x: jax.ops.segment_sum(x, places, len(ends) - 1))(moments)
        return cls(jnp.asarray(ends), summed)

    def joined(self) -> "Steps":
        """Each two steps as one."""
        first, second = self.moments[:, ::2], self.moments[:, 1::2]
        shift = second[..., :1] * self.lengths[::2, None] * np.arange(2.0)
        return Steps(self.ends[::2], first + second + shift)

    @property
    def lengths(self) -> Float[Array, " step"]:
        return jnp.diff(self.ends)

    @property
    def nodes(self) -> Float[Array, "step 2"]:
        return self.ends[:-1, None] + self.lengths[:, None] * gauss(2)[0]

    @property
    def values(self) -> Inexact[Array, "part step 2"]:
        """What stands for V at the `nodes`: it gives their rule the true moments.

        For a constant, for 1/r and for 1/r², that is V itself.
        """
        lengths, nodes = self.lengths[:, None], gauss(2)[0]
        centred = safe_divide(self.moments[..., 1:], lengths) - nodes[::-1] * self.moments[..., :1]
        return safe_divide(2 * centred / (nodes - nodes[::-1]), lengths * self.nodes**2)


def _placed(force: Force, cells: Cells, n_q: int) -> Float[Array, " end"]:
    """A step's error goes as V's variation times the cube of its length.

    A thin shell adds the square of its strength, times the length itself. And if a long step ends
    within one, its height spoils the derivative by its place.
    """
    fixed, n_free = force.graded(3 * n_q // 8), n_q // 2
    radii, variation = lax.stop_gradient(cells.ends), cells.variation + 4 * cells.sizes
    edges = jnp.zeros(n_free)
    if cells.jumps is not None:
        sizes, places = lax.top_k(cells.jumps.astype(np.float32), max(1, n_free // 3))
        is_taken = sizes > _JUMP * (variation + cells.jumps).sum()
        variation += cells.jumps.at[places].set(0)
        edges = edges.at[: len(places)].set(is_taken * cells.ends[places])

    def up_to(r: Array) -> Array:
        shares = safe_divide(r[..., None] - radii[:-1], jnp.diff(radii)).clip(0, 1)
        return jnp.stack([r, *((shares * x).sum(-1) for x in (variation, cells.sizes))])

    def add(table: Float[Array, "3 end"], edge: Array) -> tuple[Array, None]:
        lengths, changes, sizes = jnp.diff(table)
        h = lengths * (n_q / force.reach)
        thin = changes * h - n_q * sizes
        errors = _USUAL * (changes + 1e-20) * h**3 + jnp.minimum(n_q * sizes, changes * h) ** 2 * h
        worst = (errors + thin.clip(0) * h / 2).argmax()
        new = jnp.where(edge > 0, edge, table[0, worst] + _HALF * lengths[worst])
        before = jnp.pad(table[:, :-1], [(0, 0), (1, 0)])
        return jnp.clip(up_to(new)[:, None], before, table), None  # Each row rises.

    start = jnp.asarray(np.append(fixed, [force.reach] * n_free))
    ends = loops.scan(add, up_to(start), held := lax.stop_gradient(edges))[0][0]
    if cells.jumps is None:
        return ends
    return ends + ((ends[:, None] == held) * (edges - held)).sum(1)
