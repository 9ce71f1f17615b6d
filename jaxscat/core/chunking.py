"""Cutting a pytree of items into chunks along its first axis, and mapping over those."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxscat.numerics.arrays import T, rows
from jaxscat.numerics.linear import SOLUTION
from jaxscat.numerics.xla import pinned


def lean(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a gradient, keep only the solutions of linear systems, and recompute the rest."""
    policy = jax.checkpoint_policies.save_only_these_names(SOLUTION)
    return jax.checkpoint(function, prevent_cse=False, policy=policy)


def side_by_side(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.vmap`, which a single item skips."""

    def mapped(*items: Any) -> Any:
        if length(items) > 1:
            return jax.vmap(function)(*pinned(items))
        return jax.tree.map(lambda x: x[None], function(*pinned(rows(items, 0))))

    return mapped


def in_chunks(function: Callable[[Any], Any], items: Any, width: int) -> Any:
    """Apply a function to runs of `width` items in turn, and join its results."""
    count = length(items)
    if count == width:
        return function(items)
    return joined(lax.map(function, chunked(items, width)), count)


def even_share(count: int, most: int) -> int:
    """The size of the fewest equal chunks that hold `count` items, at most `most` in each."""
    return -(-count // -(-count // most))


def length(items: Any) -> int:
    return len(jax.tree.leaves(items)[0])


def padded(items: T, multiple: int) -> T:
    """The last item repeated to fill the last chunk, so that one compiled body serves them all."""
    extra = -length(items) % multiple
    return jax.tree.map(lambda x: jnp.concatenate([x, jnp.repeat(x[-1:], extra, 0)]), items)


def chunked(items: T, width: int) -> T:
    n_chunks = -(-length(items) // width)
    return unflattened(padded(items, width), (n_chunks, width))


def joined(chunks: T, count: int) -> T:
    return rows(flattened(chunks, jax.tree.leaves(chunks)[0].shape[:2]), slice(count))


def flattened(items: T, shape: tuple[int, ...]) -> T:
    return jax.tree.map(lambda x: x.reshape(int(np.prod(shape)), *x.shape[len(shape) :]), items)


def unflattened(items: T, shape: tuple[int, ...]) -> T:
    return jax.tree.map(lambda x: x.reshape((*shape, *x.shape[1:])), items)
