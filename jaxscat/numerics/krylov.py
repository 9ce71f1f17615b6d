"""Matrix-free solvers for t = source + V(weights · t).

Nothing here calls LAPACK, whose batched solves can hang jaxlib 0.10.2.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Bool, Complex, Float, Int

from jaxscat.numerics.arrays import abs_squared, einsum, epsilon, pytree, safe_divide
from jaxscat.numerics.loops import repeat

# Each column of each block is a system of its own.
Vector: TypeAlias = Complex[Array, "column block state point"]
Operator: TypeAlias = Callable[[Vector], Vector]
Scalar: TypeAlias = Float[Array, ""]
Count: TypeAlias = Int[Array, ""]

# The margin covers the drift of a recurrence's remainder from the true one.
USUAL_AIM = 0.5
_RESTART = 100


@pytree
class Coupled:
    """Weights that are a symmetric matrix: a diagonal, and the product with the rest."""

    diagonal: Any
    coupling: Partial

    def __mul__(self, x: Vector) -> Vector:
        return self.diagonal * x + self.coupling(x)

    def __abs__(self) -> Array:
        return abs(self.diagonal)


class Equation(NamedTuple):
    """t = source + potential(weights · t). Every traced value is a leaf, and none in a closure."""

    potential: Partial
    weights: Array | Coupled
    source: Vector


class Iterate(NamedTuple):
    """An approximate solution, its true relative residual, and the products spent on it."""

    x: Array
    residual: Scalar
    steps: Count


class Start(NamedTuple):
    """A guess at t − source or zero, and the share of the tolerance that steps should aim at."""

    x: Vector
    aim: Scalar


class _Progress(NamedTuple):
    x: Vector
    remainder: Vector
    residual: Scalar
    steps: Count


@functools.partial(jax.jit, static_argnames=("symmetric", "tolerance", "max_steps"))
def krylov(
    equation: Equation, start: Start | None, symmetric: bool, tolerance: float, max_steps: int
) -> Iterate:
    """Solve to |remainder| ≤ tolerance |source|, and report the residual that was in fact reached.

    The norm counts each point as the integral does, by |W|. A short recurrence does the work. It
    needs a symmetric V, so unless that is certain, GMRES follows and repairs whatever is left.
    """
    # Cotangents can be so small that their squares underflow.
    size = jnp.maximum(jnp.abs(equation.source.real), jnp.abs(equation.source.imag)).max()
    unit = safe_divide(1, size)
    equation = equation._replace(source=equation.source * unit + 0j)
    start = None if start is None else start._replace(x=start.x * unit)
    budget = max_steps if symmetric else max_steps // 2
    found = _conjugate_orthogonal(equation, start, symmetric, tolerance, budget)
    if not symmetric:
        found = _restarted_gmres(equation, found, tolerance, max_steps)
    # Adding the remainder is one more pass through the equation, which also reaches the points
    # that have no weight.
    return Iterate(size * (found.x + found.remainder), found.residual, found.steps)


class _Recurrence(NamedTuple):
    progress: _Progress
    direction: Vector
    weighted: Vector
    overlap: Complex[Array, "column block 1 1"]
    is_checking: Bool[Array, ""]
    is_done: Bool[Array, ""]


def _conjugate_orthogonal(
    equation: Equation, start: Start | None, symmetric: bool, tolerance: float, budget: int
) -> _Progress:
    """Conjugate gradients in the bilinear form xᵀ W y (van der Vorst and Melissen, 1990).

    A step's one product either advances the recurrence, or checks x by its true remainder. A guess
    begins with a check, and every solution ends with one. After a check that fails, the recurrence
    starts afresh, which also mends a breakdown. W times the direction has a recurrence of its own,
    since with charges W costs more than V.
    """
    potential, weights, source = equation
    whole, nothing = _squared_norm(equation, source), jnp.zeros_like(source)
    guess, aim = (nothing, USUAL_AIM) if start is None else start
    has_guess = (abs_squared(guess).sum() > 0) & (abs_squared(guess).sum() < jnp.inf)

    def step(state: _Recurrence) -> _Recurrence:
        (x, before, residual, steps), direction, weighted, last, is_checking, is_done = state
        vector = jnp.where(is_checking, x, before)
        own = weights * vector
        overlap = jnp.where(is_checking, 0, _total(own * before))
        turn = safe_divide(overlap, last)
        direction, weighted = vector + turn * direction, own + turn * weighted
        image = direction - potential(weighted)
        length = safe_divide(overlap, _total(weighted * image))
        remainder = jnp.where(is_checking, source - image, before - length * image)
        reached = jnp.sqrt(safe_divide(_squared_norm(equation, remainder), whole))
        steps += ~is_done & (~is_checking | (steps == 0))
        goes_on = (reached > jnp.where(is_checking, 1, aim) * tolerance) & (steps < budget)
        if not symmetric:
            # Each remainder is orthogonal to the last only if V is symmetric. Nothing restarts.
            defect = abs(_total(own * remainder)).sum()
            is_orthogonal = defect <= epsilon() ** 0.25 * _squared_norm(equation, before)
            goes_on &= jnp.where(is_checking, jnp.isinf(residual) & has_guess, is_orthogonal)
        residual = jnp.where(is_checking, reached, residual)
        progress = _Progress(x + length * direction, remainder, residual, steps)
        is_done |= is_checking & ~goes_on
        return _Recurrence(progress, direction, weighted, overlap, is_done | ~goes_on, is_done)

    x = jnp.where(has_guess, source + guess, 0)
    progress = _Progress(x, source, jnp.full_like(whole, jnp.inf), jnp.int32(0))
    first = _Recurrence(progress, nothing, nothing, _total(nothing), has_guess, jnp.bool_(False))
    return repeat(lambda state: ~state.is_done, step, first).progress


def _squared_norm(equation: Equation, x: Vector) -> Scalar:
    return (abs(equation.weights) * abs_squared(x)).sum()


def _total(x: Array) -> Array:
    return x.sum((-2, -1), keepdims=True)


def _restarted_gmres(
    equation: Equation, progress: _Progress, tolerance: float, max_steps: int
) -> _Progress:
    potential, weights, source = equation
    whole = _squared_norm(equation, source)

    def unfinished(progress: _Progress) -> Array:
        return (progress.residual > tolerance) & (progress.steps < max_steps)

    def cycle(progress: _Progress) -> _Progress:
        budget = jnp.where(unfinished(progress), max_steps, 0)
        x, *_, steps = _gmres(equation, progress, (USUAL_AIM * tolerance) ** 2 * whole, budget)
        remainder = source - x + potential(weights * x)
        residual = jnp.sqrt(safe_divide(_squared_norm(equation, remainder), whole))
        return _Progress(x, remainder, residual, steps)

    nothing = _Progress(jnp.zeros_like(source), source, jnp.ones_like(whole), progress.steps)
    is_useful = progress.residual <= 1
    start = jax.tree.map(lambda x, y: jnp.where(is_useful, x, y), progress, nothing)
    return repeat(unfinished, cycle, start)


def _gmres(equation: Equation, progress: _Progress, target: Scalar, budget: Count) -> _Progress:
    """One cycle of GMRES, in the form that keeps A·basis orthonormal (Walker and Zhou, 1994).

    The remainder then shrinks by projection, and no least-squares problem is left to solve.
    """
    (potential, weights, _), shape = equation, progress.x.shape
    length, importance = min(_RESTART, shape[-2] * shape[-1]), abs(weights)

    def norm(x: Vector) -> Array:
        return jnp.sqrt(_total(importance * abs_squared(x)))

    def step(state: tuple[_Progress, Vector, Array, Array, Count, Array]) -> tuple:
        (x, remainder, residual, steps), direction, sources, images, k, going = state
        image = direction - potential(weights * direction)
        before = norm(image)

        def orthogonalise(pair: tuple[Vector, Vector, Count]) -> tuple[Vector, Vector, Count]:
            image, direction, done = pair
            overlaps = einsum("cbksp,cbsp->cbk", images, importance * image.conj()).conj()
            image = image - einsum("cbk,cbksp->cbsp", overlaps, images)
            return image, direction - einsum("cbk,cbksp->cbsp", overlaps, sources), done + 1

        # The second pass restores the orthogonality that rounding took.
        image, direction, _ = repeat(
            lambda pair: pair[2] < 2, orthogonalise, (image, direction, jnp.int32(0))
        )
        # A system whose space is exhausted must not normalise noise while others go on.
        usable = going & (norm(image) > 10 * epsilon() * before)
        image, direction = (jnp.where(usable, v / norm(image), 0) for v in (image, direction))
        gain = _total(importance * image.conj() * remainder)
        progress = _Progress(
            x + gain * direction, remainder - gain * image, residual, steps + going
        )
        going &= ((norm(progress.remainder) ** 2).sum() > target) & (progress.steps < budget)
        sources, images = (
            lax.dynamic_update_index_in_dim(basis, v, k, 2)
            for basis, v in ((sources, direction), (images, image))
        )
        return progress, image, sources, images, k + 1, going & (k + 1 < length)

    basis = jnp.zeros((*shape[:2], length, *shape[2:]), progress.x.dtype)
    first = progress, progress.remainder, basis, basis, jnp.int32(0), progress.steps < budget
    return repeat(lambda state: state[-1], step, first)[0]
