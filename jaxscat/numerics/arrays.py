"""Small array and pytree tools that keep precision and gradients."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# A Python number, a NumPy array or a JAX array. Static sizes and traced values meet in most
# formulas, and a union of the three would only make the type checker reject their arithmetic.
Numeric: TypeAlias = Any

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# A GPU would otherwise round float32 factors to 10 bits.
einsum = functools.partial(jnp.einsum, precision=jax.lax.Precision.HIGHEST)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def pytree(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that JAX can transform. Fields marked `STATIC` are not leaves."""
    cls = dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    return jax.tree_util.register_dataclass(cls)


STATIC = {"static": True}


def epsilon() -> float:
    """The rounding unit at the precision that the user set in JAX."""
    return float(np.finfo(jnp.result_type(float)).eps)


def abs_squared(x: Numeric) -> Array:
    """|x|², differentiable at zero."""
    return jnp.real(x) ** 2 + jnp.imag(x) ** 2


def safe_divide(numerator: Numeric, denominator: Numeric) -> Array:
    """The quotient, with value and gradient zero where the denominator is zero."""
    zero = denominator == 0
    return jnp.where(zero, 0, numerator / jnp.where(zero, 1, denominator))


def stack(arrays: list[Numeric], axis: int = 0) -> Array:
    """Stack after broadcasting, so that constants can stand beside arrays."""
    return jnp.stack(jnp.broadcast_arrays(*arrays), axis)


def with_derivatives_of(plain: Callable[..., Any]) -> Callable[[F], F]:
    """Compute values by the decorated function, and derivatives by a plain equivalent.

    What is unrolled to run fast has a derivative that is slow to compile and slower to run.
    """

    def decorate(fast: F) -> F:
        function = jax.custom_jvp(fast)
        function.defjvp(lambda x, dx: (function(*x), jax.jvp(plain, x, dx)[1]))
        return cast(F, jax.jit(function))

    return decorate


@with_derivatives_of(stack)
def interleave(arrays: list[Numeric]) -> Array:
    """`stack` for two or three arrays in a hot path.

    XLA's CPU code for a concatenation branches on every element and cannot be vectorised. A
    selection computes every alternative, and is still several times faster.
    """
    index = np.arange(len(arrays)).reshape(-1, *[1] * max(map(jnp.ndim, arrays)))
    result = jnp.asarray(arrays[0])[None]
    for position, array in enumerate(arrays[1:], 1):
        result = jnp.where(index == position, array, result)
    return result


def contract(a: Numeric, b: Numeric, axis: int) -> Array:
    """Σ a·b over one short axis, unrolled so that it fuses with its neighbours."""
    pairs = zip(jnp.unstack(a, axis=axis), jnp.unstack(b, axis=axis), strict=True)
    return functools.reduce(jnp.add, (x * y for x, y in pairs))


def pinned(tree: T) -> T:
    """The same values, computed once and stored.

    XLA copies cheap indexing, such as a reshape or the item of a `lax.map`, into every loop that
    uses the result, and those loops then run unvectorised at a fifth of the speed. It never
    copies a division, here one by 1. (`optimization_barrier` is ignored by jaxlib 0.10.2.)
    """
    return jax.tree.map(
        lambda x: x / (x == x) if jnp.issubdtype(x.dtype, jnp.floating) else x, tree
    )
