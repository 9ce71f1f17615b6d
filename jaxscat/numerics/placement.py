"""A plain call moves its arrays about in NumPy, where a new shape compiles nothing.

Under a transformation all of these leave the arrays to JAX.
"""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxscat.numerics.arrays import T, namespace
from jaxscat.numerics.promotion import has_x64, usual_promotion
from jaxscat.numerics.sharding import is_outermost
from jaxscat.numerics.versions import enable_x64

_MOST_THREADS = 4


def on_host(tree: T) -> T:
    return jax.tree.map(np.asarray, tree) if is_outermost() else tree


def on_device(tree: T) -> T:
    return jax.device_put(tree) if is_outermost() else tree


def held(tree: T) -> T:
    """Without a derivative."""
    return tree if is_outermost() else lax.stop_gradient(tree)


def known(values: Any) -> np.ndarray | None:
    """The numbers, unless `jit` or `vmap` hides them."""
    values = lax.stop_gradient(values) if isinstance(values, jax.core.Tracer) else values
    return None if isinstance(values, jax.core.Tracer) else np.asarray(values)


def is_known(tree: Any) -> bool:
    return all(known(leaf) is not None for leaf in jax.tree.leaves(tree))


def in_threads(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """A plain call's `map` over separate programs, of which each is too small to fill a CPU."""
    if len(items) < 2 or jax.default_backend() != "cpu":
        return [function(item) for item in items]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        return list(pool.map(_as_here(function), items))


@contextlib.contextmanager
def meanwhile(function: Callable[[], Any]) -> Iterator[None]:
    """Call a function in another thread, for what it compiles. Its result or error is dropped."""
    pool = ThreadPoolExecutor(1)
    done = pool.submit(_as_here(function))
    pool.shutdown(wait=False)  # An interruption does not wait for it.
    yield
    wait([done])


def _as_here(function: Callable[..., T]) -> Callable[..., T]:
    """Each thread has settings of its own."""
    x64, device = has_x64(), jax.default_device.value

    def run(*arguments: Any) -> T:
        with enable_x64(x64), usual_promotion(), jax.default_device(device):
            return jax.block_until_ready(function(*arguments))

    return run


def blank(shapes: T, count: int) -> T:
    """Zeros like a block of results, with this many rows."""
    zeros = np.zeros if is_outermost() else jax.numpy.zeros
    return jax.tree.map(lambda x: zeros((count, *x.shape[1:]), x.dtype), shapes)


def filled(whole: T, index: Any, wanted: Any, part: T) -> T:
    """With the `wanted` rows of a part at these places. NumPy arrays change in place."""
    beyond = max(map(len, jax.tree.leaves(whole)), default=0)
    places = namespace(wanted, index).where(wanted, index, beyond)

    def leaf(whole: Any, part: Array) -> Any:
        if isinstance(whole, np.ndarray):
            whole[index[wanted]] = np.asarray(part)[wanted]
            return whole
        return whole.at[places].set(part, mode="drop")

    return jax.tree.map(leaf, whole, part)
