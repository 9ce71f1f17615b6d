"""The library's formulas broadcast and mix types as NumPy does, whatever a user has set in JAX."""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxscat.numerics.versions import enable_x64

F = TypeVar("F", bound=Callable[..., Any])

_last_precision: list[bool] = []


def has_x64() -> bool:
    return jnp.result_type(float) == np.float64


@contextlib.contextmanager
def usual_promotion() -> Iterator[None]:
    """A context or decorator with JAX's default promotion of ranks and types."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def forget_other_precision() -> None:
    """JAX 0.10 remembers a NumPy constant, such as a module's, at the precision it first saw.

    It does so for as long as any program holds the constant, even a dead one.
    """
    if _last_precision == [not has_x64()]:
        jax.clear_caches()
        gc.collect()
    _last_precision[:] = [has_x64()]


@contextlib.contextmanager
def as_when_made(x64: bool) -> Iterator[None]:
    """The settings for more work on a result: its own precision, and the usual promotion."""
    with enable_x64(x64), usual_promotion():
        forget_other_precision()
        yield


def deferred(rule: F) -> F:
    """For a rule that JAX runs after the library's call has returned, and left its contexts."""

    @functools.wraps(rule)
    def call(*args: Any, **kwargs: Any) -> Any:
        types = [x.dtype for x in jax.tree.leaves(args) if isinstance(x, jax.Array)]
        is_wide = any(dtype in (np.float64, np.complex128) for dtype in types)
        with usual_promotion(), enable_x64(is_wide or has_x64()):
            return rule(*args, **kwargs)

    return cast(F, call)


def cached_table(function: F, most: int | None = None) -> F:
    """A cache of so many tables at `most`, with arrays of their own at each precision."""
    tables = [functools.lru_cache(most)(function) for _ in range(2)]

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return tables[has_x64()](*args, **kwargs)

    return cast(F, call)
