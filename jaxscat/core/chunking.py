"""Cutting a pytree of items into chunks along its first axis, and mapping over those."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxscat.numerics.arrays import T, rows
from jaxscat.numerics.linear import SOLUTION
from jaxscat.numerics.sharding import is_outermost


def recomputed(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a gradient, keep only the solutions of linear systems, and recompute the rest."""
    policy = jax.checkpoint_policies.save_only_these_names(SOLUTION)
    return jax.checkpoint(function, prevent_cse=False, policy=policy)


def vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.vmap`, which a single item skips."""

    def mapped(*items: Any) -> Any:
        if length(items) > 1:
            return jax.vmap(jax.jit(function))(*items)
        return jax.tree.map(lambda x: x[None], function(*rows(items, 0)))

    return mapped


def in_chunks(function: Callable[[Any], Any], items: Any, width: int) -> Any:
    """Apply a function to runs of `width` items in turn, and join its results."""
    count = length(items)
    if count == width:
        return function(items)
    if is_outermost():
        parts = (function(rows(items, slice(i, i + width))) for i in range(0, count, width))
        return jax.tree.map(lambda *x: np.concatenate(x), *parts)
    return joined(lax.map(function, chunked(items, width)), count)


def even_share(count: int, most: int) -> int:
    """The size of the fewest equal chunks that hold `count` items, at most `most` in each."""
    return -(-count // -(-count // most))


def length(items: Any) -> int:
    return len(jax.tree.leaves(items)[0])


def padded(items: T, multiple: int) -> T:
    """The last item repeated to fill the last chunk, so that one compiled body serves them all."""
    count = length(items)
    if count % multiple == 0:
        return items
    return rows(
        jax.tree.map(jnp.asarray, items), np.arange(count + -count % multiple).clip(max=count - 1)
    )


def chunked(items: T, width: int) -> T:
    n_chunks = -(-length(items) // width)
    return unflattened(padded(items, width), (n_chunks, width))


def joined(chunks: T, count: int) -> T:
    return rows(flattened(chunks, jax.tree.leaves(chunks)[0].shape[:2]), slice(count))


def flattened(items: T, shape: tuple[int, ...]) -> T:
    return jax.tree.map(lambda x: x.reshape(int(np.prod(shape)), *x.shape[len(shape) :]), items)


def unflattened(items: T, shape: tuple[int, ...]) -> T:
    return jax.tree.map(lambda x: x.reshape((*shape, *x.shape[1:])), items)
