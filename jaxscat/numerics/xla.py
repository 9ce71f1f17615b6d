"""Tricks for XLA."""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import find_top_trace

from jaxscat.numerics.arrays import Numeric, T, stack
from jaxscat.numerics.sharding import with_any_sharding

F = TypeVar("F", bound=Callable[..., Any])

OFF = os.environ.get("JAXSCAT_TRICKS_OFF", "").split(",")


def is_on(trick: str) -> bool:
    return trick not in OFF and "all" not in OFF


def is_outermost() -> bool:
    return type(find_top_trace(())).__name__ == "EvalTrace"


def compiled(static: Sequence[str] = ()) -> Callable[[F], F]:
    """Like `jax.jit`, with the arguments of these names static."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def of_arrays(*args: Any, **kwargs: Any) -> Any:
            given = signature.bind(*args, **kwargs).arguments
            arrays = {name: value for name, value in given.items() if name not in static}
            return with_any_sharding(lambda arrays: function(**given | arrays), arrays)

        is_quicker = is_on("compiled") and jax.__version__.startswith("0.10.")
        options = {"xla_cpu_use_fusion_emitters": False} if is_quicker else None
        nested = jax.jit(of_arrays, static_argnames=static)
        outermost = jax.jit(of_arrays, static_argnames=static, compiler_options=options)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            # Only the outermost transformation may have options.
            return (outermost if is_outermost() else nested)(*args, **kwargs)

        return cast(F, call)

    return decorate


def with_derivatives_of(plain: Callable[..., Any]) -> Callable[[F], F]:
    def decorate(fast: F) -> F:
        function = jax.custom_jvp(fast)
        function.defjvp(lambda x, dx: (function(*x), jax.jvp(plain, x, dx)[1]))
        return cast(F, jax.jit(function))

    return decorate


@with_derivatives_of(stack)
def _interleave(arrays: list[Numeric]) -> Array:
    index = np.arange(len(arrays)).reshape(-1, *[1] * max(map(jnp.ndim, arrays)))
    result = jnp.asarray(arrays[0])[None]
    for position, array in enumerate(arrays[1:], 1):
        result = jnp.where(index == position, array, result)
    return result


def interleave(arrays: list[Numeric]) -> Array:
    return _interleave(arrays) if is_on("interleave") else stack(arrays)


def pinned(tree: T) -> T:
    if not is_on("pinned"):
        return tree
    return jax.tree.map(
        lambda x: x / (x == x) if jnp.issubdtype(x.dtype, jnp.floating) else x, tree
    )
