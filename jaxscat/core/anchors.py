"""A few energies of a sweep, its anchors, are solved first and give all others their guess.

t on the mesh is a smooth function of the momentum but for a few poles, so rational interpolation
between the anchors usually meets the tolerance at once. The true residual decides whether it does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxscat.core.execution import chunked, joined
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import rows, select
from jaxscat.numerics.krylov import Start
from jaxscat.numerics.rational import barycentric_weights, interpolate

N_ANCHORS = 32
# Interpolation magnifies the anchors' errors, so they aim well below the tolerance.
_ANCHOR_AIM, _USUAL_AIM = 1e-3, 0.5


class _Known(NamedTuple):
    """For each family: the anchors' solutions [anchor, member, ...] and their weights."""

    samples: list[Array]
    weights: list[Array]


def solve_with_anchors(
    solve: Callable[[Any, list[Start]], tuple[Any, list[Array]]],
    items: Any,
    momentum: Float[Array, " energy"],
    wanted: Bool[Array, " energy"],
    shapes: list[jax.ShapeDtypeStruct],
    width: int,
) -> Any:
    """Map `solve` over chunks of the items.

    It takes a `Start` for each family, and gives its results and each family's solutions, which at
    one energy have these `shapes`. Only the energies that are `wanted` become anchors.
    """
    n_first = -(-N_ANCHORS // width)
    n_anchors = n_first * width
    momentum = lax.stop_gradient(momentum)
    order = _anchors_first(momentum, wanted, n_anchors)
    nodes = momentum[order[:n_anchors]]
    distinct = wanted[order[:n_anchors]] & (jnp.diff(nodes, prepend=0) > 0)

    def weigh(known: _Known) -> _Known:
        def of_member(samples: Array) -> tuple[Array, Array]:
            usable = distinct & jnp.isfinite(samples).reshape(n_anchors, -1).all(1)
            samples = select(usable, samples, jnp.zeros_like(samples))
            return samples, barycentric_weights(samples, usable)

        samples, weights = zip(*map(jax.vmap(of_member, 1, 1), known.samples), strict=True)
        return _Known(list(samples), list(weights))

    def step(known: _Known, chunk: tuple[Array, tuple[Any, Array]]) -> tuple[_Known, Any]:
        index, (items, momentum) = chunk
        known = loops.update_if(index == n_first, weigh, known)
        guess = jax.vmap(lambda x, c: interpolate(nodes, x, c, momentum), 1, 1)
        aim = jnp.where(index < n_first, _ANCHOR_AIM, _USUAL_AIM)
        starts = [
            Start(guess(x, c), jnp.full((width, x.shape[1]), aim))
            for x, c in zip(*known, strict=True)
        ]
        results, solutions = solve(items, starts)

        def store(samples: list[Array]) -> list[Array]:
            return [
                lax.dynamic_update_slice_in_dim(old, lax.stop_gradient(new), index * width, 0)
                for old, new in zip(samples, solutions, strict=True)
            ]

        samples = loops.update_if(index < n_first, store, known.samples)
        return known._replace(samples=samples), results

    nothing = _Known(
        [jnp.zeros((n_anchors, *x.shape), complex) for x in shapes],
        [jnp.zeros((n_anchors, x.shape[0]), complex) for x in shapes],
    )
    chunks = chunked(rows((items, momentum), order), width)
    _, results = loops.scan(step, nothing, (jnp.arange(len(chunks[1])), chunks))
    return rows(joined(results, len(order)), jnp.argsort(order))


def _anchors_first(
    momentum: Float[Array, " energy"], wanted: Bool[Array, " energy"], n_anchors: int
) -> Int[Array, " energy"]:
    """The anchors by rising momentum, and then the rest. Their ranks crowd at both ends."""
    by_momentum = jnp.argsort(jnp.where(wanted, momentum, jnp.inf))
    chebyshev = (1 - np.cos(np.linspace(0, np.pi, n_anchors))) / 2
    between = jnp.maximum(wanted.sum() - n_anchors, 0)
    ranks = np.arange(n_anchors) + jnp.round(between * chebyshev).astype(int)
    is_other = (np.arange(len(momentum))[:, None] != ranks).all(1)
    return by_momentum[jnp.argsort(is_other, stable=True)]
