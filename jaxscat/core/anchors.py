"""A few energies of a sweep, its anchors, are solved first and give all others their guess.

A guess usually meets the tolerance at once. The true residual decides whether it does.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxscat.core.chunking import chunked, joined
from jaxscat.core.guesses import USUAL_ANCHORS, Guesser
from jaxscat.core.kinematics import Kinematics
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import rows, zeros_like
from jaxscat.numerics.krylov import USUAL_AIM, Start

# A guess magnifies the anchors' errors, so they aim well below the tolerance.
_ANCHOR_AIM = 1e-2


def group_size(count: int, guesser: Guesser) -> int:
    """The number of anchors, which is also that of the energies in each later group."""
    least = guesser.n_anchors if count >= 4 * guesser.n_anchors else USUAL_ANCHORS
    return -(-count // max(1, count // least))


def solve_with_anchors(
    solve: Callable[[tuple[Any, list[Start], Array]], tuple[Any, list[Array]]],
    guesser: Guesser,
    at: Kinematics,
    wanted: Bool[Array, " energy"],
    like: list[Array],
    size: int,
) -> tuple[Any, Int[Array, "energy neighbour"]]:
    """Map `solve` over groups of `size` energies, the first of which holds the anchors.

    It takes (`at`, `wanted`), a `Start` for each family, and whether they are anchors. Beside its
    results it gives each family's t − source, which at one energy is `like` these. Only `wanted`
    energies are anchors. The results come with the anchors round each energy, or the anchor itself.
    """
    held = lax.stop_gradient(at)
    order = _anchors_first(guesser.places(held), wanted, size)
    anchors = rows(held, order[:size])
    distinct = wanted[order[:size]] & (jnp.diff(anchors.momentum, prepend=0) > 0)
    no_guess = [jnp.zeros((size, *x.shape), x.dtype) for x in like]

    def learn(solutions: list[Array]) -> Any:
        return guesser.learn(lax.stop_gradient(solutions), anchors, distinct)

    def step(known: Any, group: tuple[Array, tuple[Kinematics, Array]]) -> tuple[Any, Any]:
        is_first, items = group
        guesses = loops.update_if(
            ~is_first, lambda _: guesser.guess(known, *lax.stop_gradient(items)), no_guess
        )
        aim = jnp.where(is_first, _ANCHOR_AIM, USUAL_AIM)
        starts = [Start(x, jnp.full(x.shape[:2], aim)) for x in guesses]
        results, solutions = solve((items, starts, jnp.full(size, is_first)))
        return loops.update_if(is_first, lambda _: learn(solutions), known), results

    groups = chunked(rows((at, wanted), order), size)
    nothing = zeros_like(jax.eval_shape(learn, no_guess))
    _, results = loops.scan(step, nothing, (np.arange(len(groups[1])) == 0, groups))
    place = jnp.argsort(order)
    below = (anchors.momentum < held.momentum[:, None]).sum(1)
    nearby = (below[:, None] + np.arange(-2, 2)).clip(0, size - 1)
    neighbours = order[jnp.where(place[:, None] < size, place[:, None], nearby)]
    return rows(joined(results, len(order)), place), neighbours


def _anchors_first(
    places: Float[Array, " energy"], wanted: Bool[Array, " energy"], n_anchors: int
) -> Int[Array, " energy"]:
    """The anchors by rising place, as close to Chebyshev's points as can be; then the rest."""
    rising, by_place = lax.sort_key_val(jnp.where(wanted, places, np.inf), jnp.arange(len(wanted)))
    chebyshev = (1 - np.cos(np.linspace(0, np.pi, n_anchors))) / 2
    ideal = rising[0] + chebyshev * (places.max(where=wanted, initial=-np.inf) - rising[0])
    own = np.arange(n_anchors)
    skipped = lax.cummax((rising < ideal[:, None]).sum(1) - own)
    ranks = own + skipped.clip(0, jnp.maximum(wanted.sum() - n_anchors, 0))
    is_other = (np.arange(len(places))[:, None] != ranks).all(1)
    return by_place[jnp.argsort(is_other, stable=True)]
