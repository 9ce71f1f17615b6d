"""Small array and pytree tools that keep precision and gradients."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# Static sizes and traced values meet in most formulas.
Numeric: TypeAlias = Array | np.ndarray | float

T = TypeVar("T")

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


def magnitude(x: Numeric) -> Numeric:
    """`abs`, which keeps a static number static, in a form that a type checker can follow."""
    return x.__abs__()


def safe_divide(numerator: Numeric, denominator: Numeric) -> Array:
    """The quotient, with value and gradient zero where the denominator is zero."""
    zero = denominator == 0
    return jnp.where(zero, 0, numerator / jnp.where(zero, 1, denominator))


def with_series(
    squared: Array, function: Callable[[Array], Array], series: np.ndarray, below: float
) -> Array:
    """An even function of √squared that is 0/0 at zero, where its series in `squared` serves."""
    is_small = squared < below
    small = jnp.where(is_small, squared, 0)
    total = functools.reduce(lambda rest, c: c + small * rest, series[::-1].tolist())
    return jnp.where(is_small, total, function(jnp.sqrt(jnp.where(is_small, below, squared))))


def stack(arrays: Sequence[Numeric], axis: int = 0) -> Array:
    """Stack after broadcasting, so that constants can stand beside arrays."""
    return jnp.stack(jnp.broadcast_arrays(*arrays), axis)


def rows(tree: T, index: Any) -> T:
    """Index the first axis of every leaf."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def select(chosen: Array, new: T, old: T) -> T:
    """`where` along the leading axes of every leaf."""

    def leaf(a: Array, b: Array) -> Array:
        return jnp.where(chosen.reshape(chosen.shape + (1,) * (jnp.ndim(a) - chosen.ndim)), a, b)

    return jax.tree.map(leaf, new, old)


def finite_rows(x: Array, chosen: Array) -> tuple[Array, Array]:
    """x with zeros in all rows but the chosen ones that are finite, and which those are."""
    kept = chosen & jnp.isfinite(x).reshape(len(x), -1).all(1)
    return select(kept, x, jnp.zeros_like(x)), kept


def zeros_like(tree: T) -> T:
    """Zeros for every leaf, which may be a mere shape and type."""
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), tree)
