"""Small array and pytree tools that keep precision and gradients."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.numerics.promotion import deferred

# Static sizes and traced values meet in most formulas.
Numeric: TypeAlias = Array | np.ndarray | float

T = TypeVar("T")

# A GPU would otherwise round float32 factors to 10 bits.
einsum = functools.partial(jnp.einsum, precision=jax.lax.Precision.HIGHEST)


def namespace(*arrays: Any) -> Any:
    """NumPy if all of these are its arrays or numbers, which then leave nothing to compile."""
    return jnp if any(isinstance(x, jax.Array) for x in jax.tree.leaves(arrays)) else np


def table_product(formula: str, *operands: Any) -> Any:
    """`einsum`, which stays in NumPy where it can."""
    if namespace(operands) is np:
        return np.einsum(formula, *operands, optimize=True)
    return einsum(formula, *operands)


def real_product(formula: str, table: Any, x: Array) -> Array:
    """`einsum`, at half the work if only the second factor is complex."""
    if jnp.iscomplexobj(table) or jnp.isrealobj(x):
        return einsum(formula, table, x)
    return jax.lax.complex(einsum(formula, table, x.real), einsum(formula, table, x.imag))


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def pytree(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that JAX can transform. Fields marked `STATIC` are not leaves."""
    kind: Any = dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    fields = dataclasses.fields(kind)
    fixed = [field.name for field in fields if field.metadata.get("static")]
    leaves = [field.name for field in fields if field.name not in fixed]
    keys = [*map(jax.tree_util.GetAttrKey, leaves)]

    def flatten(self: T) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(self, x) for x in leaves], tuple(getattr(self, x) for x in fixed)

    def with_keys(self: T) -> tuple[Any, tuple[Any, ...]]:
        children, static = flatten(self)
        return zip(keys, children, strict=True), static

    def unflatten(static: Any, children: Any) -> T:
        return kind(**dict(zip(leaves + fixed, (*children, *static), strict=True)))

    # With `register_dataclass`, two classes of one layout have equal structures. Now and then `jit`
    # would run the program of one for the other.
    jax.tree_util.register_pytree_with_keys(kind, with_keys, unflatten, flatten)
    return kind


STATIC = {"static": True}


def epsilon() -> float:
    """The rounding unit at the precision that the user set in JAX."""
    return float(np.finfo(jnp.result_type(float)).eps)


def abs_squared(x: Numeric) -> Array:
    """|x|², differentiable at zero."""
    return jnp.real(x) ** 2 + jnp.imag(x) ** 2


def sqrt(z: Any) -> Array:
    """`jnp.sqrt`, whose guards against a complex overflow would take ten kernels to compile."""
    return _complex_root(z) if jnp.iscomplexobj(z) else jnp.sqrt(z)


@jax.custom_jvp
@deferred
def _complex_root(z: Array) -> Array:
    larger = jnp.sqrt((jnp.sqrt(abs_squared(z)) + abs(z.real)) / 2)
    smaller = z.imag / (2 * larger + np.finfo(larger.dtype).tiny)
    on_left = jax.lax.complex(abs(smaller), jnp.where(z.imag < 0, -larger, larger))
    return jnp.where(z.real < 0, on_left, jax.lax.complex(larger, smaller))


_complex_root.defjvps(deferred(lambda change, root, _: change * (0.5 / root)))


def log(z: Any) -> Array:
    """The complex `jnp.log`, spared its guards likewise."""
    return jax.lax.complex(jnp.log(abs_squared(z)) / 2, jnp.arctan2(z.imag, z.real))


def safe_divide(numerator: Numeric, denominator: Numeric) -> Array:
    """The quotient, with value and gradient zero where the denominator is zero."""
    xp, zero = namespace(numerator, denominator), denominator == 0
    return xp.where(zero, 0, numerator / xp.where(zero, 1, denominator))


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
