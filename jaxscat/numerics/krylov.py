"""Matrix-free solvers for A x = b. Vectors are [*systems, state, point], each system on its own.

Nothing here calls LAPACK, whose batched solves can hang jaxlib 0.10.2.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxscat.numerics.arrays import abs_squared, einsum, safe_divide

Operator = Callable[[Array], Array]

_RESTART = 100


class Iterate(NamedTuple):
    """An approximate solution, its true relative residual, and the products spent on it."""

    x: Array
    residual: Array
    steps: Array


def krylov(apply: Operator, b: Array, symmetric: bool, tolerance: float, max_steps: int) -> Iterate:
    """Solve to |b − A x| ≤ tolerance |b|, and report the residual that was in fact reached.

    A complex symmetric A first gets the short recurrence, which is fast but can break down.
    GMRES then repairs whatever the true residual shows to be left. It sits in a loop rather
    than a branch, so that under `vmap` it still costs nothing unless some lane needs it.
    """
    # Cotangents can be so small that their squares underflow.
    size = jnp.maximum(jnp.abs(b.real), jnp.abs(b.imag)).max()
    b = b * safe_divide(1, size)
    norm_squared = abs_squared(b).sum()
    # The margin covers the drift of a recurrence's residual from the true one.
    target = 0.25 * tolerance**2 * norm_squared

    def relative(remainder: Array) -> Array:
        return jnp.sqrt(safe_divide(abs_squared(remainder).sum(), norm_squared))

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        _, remainder, steps = state
        return (relative(remainder) > tolerance) & (steps < max_steps)

    def repair(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, remainder, steps = state
        correction, spent = _gmres_cycle(apply, remainder, target, max_steps - steps)
        return x + correction, b - apply(x + correction), steps + spent

    x, remainder, steps = jnp.zeros_like(b), b, jnp.int32(0)
    if symmetric:
        x, steps = _conjugate_orthogonal(apply, b, target, max_steps // 2)
        remainder = b - apply(x)
        helped = relative(remainder) < 1
        x, remainder = jnp.where(helped, x, 0), jnp.where(helped, remainder, b)
    x, remainder, steps = lax.while_loop(unfinished, repair, (x, remainder, steps))
    return Iterate(size * x, relative(remainder), steps)


def _conjugate_orthogonal(
    apply: Operator, b: Array, target: Array, max_steps: int
) -> tuple[Array, Array]:
    """Conjugate gradients with the bilinear form xᵀy (van der Vorst and Melissen, 1990)."""

    def dot(x: Array, y: Array) -> Array:
        return (x * y).sum((-2, -1), keepdims=True)

    def unfinished(state: tuple[Array, ...]) -> Array:
        _, remainder, _, _, steps = state
        return (abs_squared(remainder).sum() > target) & (steps < max_steps)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, remainder, direction, overlap, steps = state
        image = apply(direction)
        length = safe_divide(overlap, dot(direction, image))
        x, remainder = x + length * direction, remainder - length * image
        new_overlap = dot(remainder, remainder)
        direction = remainder + safe_divide(new_overlap, overlap) * direction
        return x, remainder, direction, new_overlap, steps + 1

    start: tuple[Array, ...] = (jnp.zeros_like(b), b, b, dot(b, b), jnp.int32(0))
    x, *_, steps = lax.while_loop(unfinished, step, start)
    return x, steps


def _gmres_cycle(apply: Operator, b: Array, target: Array, max_steps: Array) -> tuple[Array, Array]:
    """One cycle of GMRES, in the form that keeps A·basis orthonormal (Walker and Zhou, 1994).

    The residual then shrinks by projection, and no least-squares problem is left to solve.
    """
    shape, b = b.shape, b.reshape(*b.shape[:-2], -1)
    size = min(_RESTART, b.shape[-1])

    def norm(x: Array) -> Array:
        return jnp.sqrt(abs_squared(x).sum(-1, keepdims=True))

    def unfinished(state: tuple[Array, ...]) -> Array:
        _, remainder, *_, k = state
        return (k == 0) | (abs_squared(remainder).sum() > target) & (
            k < jnp.minimum(size, max_steps)
        )

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, remainder, direction, sources, images, k = state
        image = apply(direction.reshape(shape)).reshape(b.shape)
        length_before = norm(image)
        for _ in range(2):  # The second pass restores the orthogonality that rounding took.
            overlaps = einsum("...kn,...n->...k", images, image.conj()).conj()
            image = image - einsum("...k,...kn->...n", overlaps, images)
            direction = direction - einsum("...k,...kn->...n", overlaps, sources)
        # A system whose space is exhausted must not normalise noise while others go on.
        exhausted = norm(image) <= 10 * jnp.finfo(b.dtype).eps * length_before
        scale = jnp.where(exhausted, 0, 1 / norm(image))
        image, direction = scale * image, scale * direction
        gain = (image.conj() * remainder).sum(-1, keepdims=True)
        sources, images = sources.at[..., k, :].set(direction), images.at[..., k, :].set(image)
        return x + gain * direction, remainder - gain * image, image, sources, images, k + 1

    basis = jnp.zeros((*b.shape[:-1], size, b.shape[-1]), b.dtype)
    start: tuple[Array, ...] = (jnp.zeros_like(b), b, b, basis, basis, jnp.int32(0))
    x, *_, steps = lax.while_loop(unfinished, step, start)
    return x.reshape(shape), steps
