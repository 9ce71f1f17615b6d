"""A few energies of a sweep, its anchors, are solved first and give all others their guess.

The rescattering on the mesh is a smooth function of the momentum but for a few poles, so rational
interpolation usually meets the tolerance at once. The true residual decides whether it does.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxscat.core.chunking import chunked, joined
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import rows, zeros_like
from jaxscat.numerics.krylov import USUAL_AIM, Start
from jaxscat.numerics.rational import Rational

_LEAST_ANCHORS = 32
# A shared kernel is interpolated to the shell, which adds ripples that take more anchors to follow.
_LEAST_IF_SHARED = 42
# Interpolation magnifies the anchors' errors, so they aim well below the tolerance.
_ANCHOR_AIM = 1e-2


def group_size(count: int, shared: bool) -> int:
    """The number of anchors, which is also that of the energies in each later group."""
    least = _LEAST_IF_SHARED if shared and count >= 4 * _LEAST_IF_SHARED else _LEAST_ANCHORS
    return -(-count // max(1, count // least))


def solve_with_anchors(
    solve: Callable[[tuple[Any, list[Start], Array]], tuple[Any, list[Array]]],
    items: Any,
    momentum: Float[Array, " energy"],
    wanted: Bool[Array, " energy"],
    like: list[Array],
    size: int,
) -> tuple[Any, Int[Array, "energy neighbour"]]:
    """Map `solve` over groups of `size` items, the first of which holds the anchors.

    Beside the items it takes a `Start` for each family and whether they are anchors. Beside its
    results it gives each family's t − source, which at one energy is `like` these. Only `wanted`
    energies are anchors. The results come with the anchors round each energy, or the anchor itself.
    """
    momentum = lax.stop_gradient(momentum)
    order = _anchors_first(momentum, wanted, size)
    nodes = momentum[order[:size]]
    distinct = wanted[order[:size]] & (jnp.diff(nodes, prepend=0) > 0)

    def learn(solutions: list[Array]) -> list[Rational]:
        through = jax.vmap(lambda samples: Rational.through(nodes, samples, distinct), 1)
        return [through(lax.stop_gradient(t)) for t in solutions]

    def step(known: list[Rational], group: tuple[Array, tuple[Any, Array]]) -> tuple[Any, Any]:
        is_first, (items, momentum) = group
        guesses = (jax.vmap(lambda member: member.at(momentum), 0, 1)(family) for family in known)
        aim = jnp.where(is_first, _ANCHOR_AIM, USUAL_AIM)
        starts = [Start(x, jnp.full(x.shape[:2], aim)) for x in guesses]
        results, solutions = solve((items, starts, jnp.full(size, is_first)))
        return loops.update_if(is_first, lambda _: learn(solutions), known), results

    nothing = zeros_like(
        jax.eval_shape(learn, [jnp.zeros((size, *x.shape), x.dtype) for x in like])
    )
    groups = chunked(rows((items, momentum), order), size)
    _, results = loops.scan(step, nothing, (np.arange(len(groups[1])) == 0, groups))
    place = jnp.argsort(order)
    nearby = ((nodes < momentum[:, None]).sum(1)[:, None] + np.arange(-2, 2)).clip(0, size - 1)
    neighbours = order[jnp.where(place[:, None] < size, place[:, None], nearby)]
    return rows(joined(results, len(order)), place), neighbours


def _anchors_first(
    momentum: Float[Array, " energy"], wanted: Bool[Array, " energy"], n_anchors: int
) -> Int[Array, " energy"]:
    """The anchors by rising momentum, as close to Chebyshev's points as can be; then the rest."""
    rising, by_momentum = lax.sort_key_val(
        jnp.where(wanted, momentum, np.inf), jnp.arange(len(wanted))
    )
    chebyshev = (1 - np.cos(np.linspace(0, np.pi, n_anchors))) / 2
    ideal = rising[0] + chebyshev * (momentum.max(where=wanted, initial=0) - rising[0])
    own = np.arange(n_anchors)
    skipped = lax.cummax((rising < ideal[:, None]).sum(1) - own)
    ranks = own + skipped.clip(0, jnp.maximum(wanted.sum() - n_anchors, 0))
    is_other = (np.arange(len(momentum))[:, None] != ranks).all(1)
    return by_momentum[jnp.argsort(is_other, stable=True)]
