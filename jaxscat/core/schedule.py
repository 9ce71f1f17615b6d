"""In which order the energies of a sweep are taken: band by band, and in each the anchors first.

The anchors are a few energies that stand for the rest: they give the others their guess and their
error. All of this runs in NumPy in a plain call, and is traced under a transformation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxscat.core.free_pair import FreePair, band_top
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.stages import Setting
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import T, namespace, select, zeros_like
from jaxscat.numerics.placement import held
from jaxscat.numerics.sharding import is_outermost

MOST_BANDS = 12  # The last takes all higher energies.


class Schedule(NamedTuple):
    """For each energy.

    Attributes:
        tops: those of the bands, or None if each energy builds its own kernel.
        places: a measure of the energy over which the anchors are spread.
    """

    tops: Float[Any, " energy"] | None
    places: Float[Any, " energy"]

    @classmethod
    def of(cls, at: Kinematics, setting: Setting) -> Self:
        if jnp.iscomplexobj(at.momentum) or not setting.job.shares_kernel(setting.model):
            return cls(None, held(at.momentum.real))
        tops, places = setting.job.execution.map(_placed, *held((at, setting.model)), size=1)
        is_beyond = tops >= tops.min() * 2 ** (MOST_BANDS - 1)
        return cls(namespace(tops).where(is_beyond, tops.max(), tops), places)

    @property
    def first_top(self) -> Any:
        return None if self.tops is None else self.tops[0]

    def over_bands(
        self, step: Callable[[Any, Any, T], T], valid: Bool[Any, " energy"], found: T
    ) -> T:
        """found = step(top, the energies inside, found), for each band with a valid energy."""
        if (tops := self.tops) is None or len(tops) == 1:
            return step(self.first_top, valid, found)

        def next_band(state: tuple[Any, T]) -> tuple[Any, T]:
            left, found = state
            top = namespace(tops, left).where(left, tops, tops.max()).min()
            inside = left & (tops == top)
            if is_outermost():
                return left & ~inside, step(top, inside, found)
            # XLA drops what nobody reads, but not if one loop hands it to another.
            return left & ~inside, select(inside, step(top, inside, zeros_like(found)), found)

        return loops.repeat(lambda state: state[0].any(), next_band, (valid, found))[1]

    def order(self, inside: Bool[Any, " energy"], n_anchors: int) -> Int[Any, " energy"]:
        """The anchors, rising and as near Chebyshev's points as can be; then the rest inside."""
        xp = namespace(self.places, inside)
        if not n_anchors:
            return xp.argsort(~inside, stable=True)
        keys = xp.where(inside, self.places, np.inf)
        by_place, count = xp.argsort(keys), inside.sum()
        rising, own = keys[by_place], np.arange(n_anchors)
        chebyshev = (1 - np.cos(np.linspace(0, np.pi, n_anchors))) / 2
        ideal = rising[0] + chebyshev * (rising[count - 1] - rising[0])
        skipped = (rising < ideal[:, None]).sum(1) - own
        skipped = np.maximum.accumulate(skipped) if xp is np else lax.cummax(skipped)
        ranks = own + skipped.clip(0, xp.maximum(count - n_anchors, 0))
        is_other = (np.arange(len(keys))[:, None] != ranks).all(1)
        return by_place[xp.argsort(is_other, stable=True)]


def over_blocks(
    step: Callable[[Any, Any, Any, T], T],
    order: Int[Any, " energy"],
    count: Any,
    size: int,
    state: T,
) -> T:
    """state = step(start, index, wanted, state), for the first `count` of `order` in blocks."""

    def next_block(carry: tuple[Any, T]) -> tuple[Any, T]:
        start, state = carry
        ranks = start + np.arange(size)
        wanted = ranks < count
        return start + size, step(start, order[ranks * wanted], wanted, state)

    if len(order) <= size:
        return next_block((np.int32(0), state))[1]
    return loops.repeat(lambda carry: carry[0] < count, next_block, (np.int32(0), state))[1]


def _placed(at: Kinematics, model: FreePair) -> tuple[Array, Array]:
    momenta = model.momenta(at)
    # With several channels this changes fast at each threshold, as the solution does.
    place = jnp.cbrt((momenta**2).real).sum() if len(momenta) > 1 else at.momentum
    return band_top(abs(momenta.real).max(), model.lowest_band()), place
