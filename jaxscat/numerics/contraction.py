"""`contract`: an `einsum` with named axes, for short sums over long arrays.

On a CPU XLA is slow at both forms of such a sum, a batch of tiny products and a reduction over a
leading axis, and quick at adding its terms one by one. This is a primitive, so that its derivatives
and its batches are contractions too, and the form is chosen once shapes and platform are known.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import PartitionSpec

from jaxscat.numerics.arrays import Numeric, einsum
from jaxscat.numerics.promotion import deferred
from jaxscat.numerics.sharding import varying_alike
from jaxscat.numerics.xla import is_on

# The axes of each operand and last of the result, by number.
Axes = tuple[tuple[int, ...], ...]

_MOST_UNROLLED = 16
_looped_index = functools.partial(lax.dynamic_index_in_dim, allow_negative_indices=False)


def contract(formula: str, *operands: Numeric) -> Array:
    """For example contract("row k, k column -> row column", a, b). Axes of length 1 broadcast."""
    *inputs, output = (part.split() for part in formula.replace("->", ",").split(","))
    lengths: dict[str, int] = {}
    for names, operand in zip(inputs, operands, strict=True):
        for name, length in zip(names, jnp.shape(operand), strict=True):
            (lengths[name],) = np.broadcast_shapes(length, lengths.get(name, 1))
    number = {name: index for index, name in enumerate(lengths)}
    axes = [
        tuple(number[name] for name, length in zip(names, jnp.shape(x), strict=True) if length > 1)
        for names, x in zip(inputs, operands, strict=True)
    ]
    axes.append(tuple(number[name] for name in output if lengths[name] > 1))
    dtype = jnp.result_type(*operands)
    arrays = varying_alike([jnp.squeeze(jnp.asarray(x, dtype)) for x in operands])
    evaluate = _contraction.bind if is_on("contract") else _by_einsum
    return evaluate(*arrays, axes=tuple(axes)).reshape([lengths[name] for name in output])


def spread(x: Numeric, shape: tuple[int, ...]) -> Array:
    """Broadcast a large array along leading axes, so that its gradient is a contraction too."""
    x = jnp.expand_dims(x, range(len(shape) - jnp.ndim(x)))
    names = " ".join(map(str, range(len(shape))))
    new = [n if axis < len(shape) - 4 and x.shape[axis] == 1 else 1 for axis, n in enumerate(shape)]
    return x if math.prod(new) == 1 else contract(f"{names}, {names} -> {names}", np.ones(new), x)


def _lengths(operands: Sequence[Any], axes: Axes) -> dict[int, int]:
    pairs = zip(operands, axes[:-1], strict=True)
    return {axis: n for x, own in pairs for axis, n in zip(own, x.shape, strict=True)}


@deferred
def _by_einsum(*operands: Array, axes: Axes) -> Array:
    return einsum(*(x for pair in zip(operands, axes, strict=False) for x in pair), axes[-1])


@deferred
def _by_terms(*operands: Array, axes: Axes) -> Array:
    """Term by term: the innermost few unrolled into one fused loop, and the others in turn."""
    *inputs, output = axes
    lengths = _lengths(operands, axes)
    summed = [axis for axis in lengths if axis not in output]
    if any(own[-1] in summed and lengths[own[-1]] > _MOST_UNROLLED for own in inputs if own):
        return _by_einsum(*operands, axes=axes)  # A long sum along memory suits a matrix product.
    looped: list[int] = []
    unrolled: list[int] = []
    for axis in reversed(summed):
        fits = math.prod(lengths[a] for a in unrolled) * lengths[axis] <= _MOST_UNROLLED
        (unrolled if fits else looped).append(axis)
    shape = [lengths[axis] for axis in output]

    def factor(x: Array, own: tuple[int, ...], index: dict[int, Any]) -> Array:
        for place, axis in reversed(list(enumerate(own))):
            if axis in index:
                x = (_looped_index if axis in looped else lax.index_in_dim)(
                    x, index[axis], place, False
                )
        places = [output.index(axis) for axis in own if axis not in index]
        return lax.broadcast_in_dim(lax.transpose(x, np.argsort(places)), shape, sorted(places))

    def terms(outer: dict[int, Any]) -> Array:
        indices = (
            outer | dict(zip(unrolled, inner, strict=True))
            for inner in np.ndindex(*(lengths[axis] for axis in unrolled))
        )
        products = (
            functools.reduce(
                lax.mul, [factor(x, own, index) for x, own in zip(operands, inputs, strict=True)]
            )
            for index in indices
        )
        return functools.reduce(lax.add, products)

    if not looped:
        return terms({})

    def add(step: Array, total: Array) -> Array:
        outer = {}
        for axis in looped[:-1]:
            step, outer[axis] = lax.div(step, lengths[axis]), lax.rem(step, lengths[axis])
        return total + terms(outer | {looped[-1]: step})

    count = math.prod(lengths[axis] for axis in looped)
    return lax.fori_loop(
        0, count, add, varying_alike(jnp.zeros(shape, operands[0].dtype), operands)
    )


def _result_type(*operands: Any, axes: Axes) -> Any:
    lengths = _lengths(operands, axes)
    shape = tuple(lengths[axis] for axis in axes[-1])
    unsharded = operands[0].sharding.update(spec=PartitionSpec(*[None] * len(shape)))
    return operands[0].update(shape=shape, sharding=unsharded, weak_type=False)


@deferred
def _derivative(operands: Sequence[Array], tangents: Sequence[Any], axes: Axes) -> Any:
    changes = [
        _contraction.bind(*operands[:i], tangent, *operands[i + 1 :], axes=axes)
        for i, tangent in enumerate(tangents)
        if not isinstance(tangent, ad.Zero)
    ]
    return _contraction.bind(*operands, axes=axes), functools.reduce(jnp.add, changes)


def _transposed(cotangent: Any, *operands: Any, axes: Axes) -> list[Array | None]:
    """The linear operand and the result change places."""
    results: list[Array | None] = [None] * len(operands)
    (i,) = [i for i, x in enumerate(operands) if ad.is_undefined_primal(x)]
    if not isinstance(cotangent, ad.Zero):
        swapped = (*axes[:i], axes[-1], *axes[i + 1 : -1], axes[i])
        results[i] = _contraction.bind(*operands[:i], cotangent, *operands[i + 1 :], axes=swapped)
    return results


def _batched(operands: Sequence[Array], places: Sequence[int | None], axes: Axes) -> Any:
    new = 1 + max((axis for own in axes for axis in own), default=0)
    inputs = [
        own if place is None else (*own[:place], new, *own[place:])
        for own, place in zip(axes, places, strict=False)
    ]
    return _contraction.bind(*operands, axes=(*inputs, (new, *axes[-1]))), 0


_contraction = Primitive("contract")
_contraction.def_impl(_by_einsum)
_contraction.def_abstract_eval(_result_type)
ad.primitive_jvps[_contraction] = _derivative
ad.primitive_transposes[_contraction] = _transposed
batching.primitive_batchers[_contraction] = _batched
mlir.register_lowering(_contraction, mlir.lower_fun(_by_einsum, multiple_results=False))
mlir.register_lowering(_contraction, mlir.lower_fun(_by_terms, multiple_results=False), "cpu")
