"""Matrix-free solvers for t = source + V(weights · t).

Nothing here calls LAPACK, whose batched solves can hang jaxlib 0.10.2.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Complex, Float, Int

from jaxscat.numerics.arrays import abs_squared, einsum, epsilon, pytree, safe_divide
from jaxscat.numerics.loops import repeat, update_if

# Each column of each block is a system of its own.
Vector: TypeAlias = Complex[Array, "column block state point"]
Operator: TypeAlias = Callable[[Vector], Vector]
Scalar: TypeAlias = Float[Array, ""]
Count: TypeAlias = Int[Array, ""]

# The margin covers the drift of a recurrence's remainder from the true one.
USUAL_AIM = 0.5
_RESTART = 100
_SYSTEM = (-2, -1)


@pytree
class Coupled:
    """Weights that are a symmetric matrix: a diagonal, and the product with the rest."""

    diagonal: Array
    coupling: Partial

    def __mul__(self, x: Vector) -> Vector:
        return self.diagonal * x + self.coupling(x)

    def __abs__(self) -> Array:
        return abs(self.diagonal)


Weights: TypeAlias = Array | Coupled


class Iterate(NamedTuple):
    """An approximate solution, its true relative residual, and the products spent on it."""

    x: Array
    residual: Scalar
    steps: Count


class Start(NamedTuple):
    """A guess at t − source or zero, and the share of the tolerance that steps should aim at."""

    x: Vector
    aim: Scalar


class _System(NamedTuple):
    """A = 1 − V W. A symmetric V makes it symmetric in the bilinear form xᵀ W y."""

    potential: Operator
    weights: Weights
    importance: Array  # |W|, so that the norm counts each point as the integral does.

    def apply(self, x: Vector) -> Vector:
        return x - self.potential(self.weights * x)

    def form(self, x: Vector, y: Vector) -> Array:
        return (self.weights * x * y).sum(_SYSTEM, keepdims=True)

    def norm_squared(self, x: Vector) -> Scalar:
        return (self.importance * abs_squared(x)).sum()


class _Progress(NamedTuple):
    x: Vector
    remainder: Vector
    steps: Count


def krylov(
    potential: Operator,
    weights: Weights,
    source: Vector,
    start: Start | None,
    tolerance: float,
    max_steps: int,
) -> Iterate:
    """Solve to |remainder| ≤ tolerance |source|, and report the residual that was in fact reached.

    Each round improves the solution and then computes its true remainder. A guess is only checked,
    which is often all that it takes. Next comes the short recurrence, which is fast but needs a
    symmetric V and can break down. GMRES repairs whatever is left.
    """
    system = _System(potential, weights, abs(weights))
    # Cotangents can be so small that their squares underflow.
    size = jnp.maximum(jnp.abs(source.real), jnp.abs(source.imag)).max()
    unit = safe_divide(1, size)
    source = source * unit + 0j
    whole = system.norm_squared(source)
    guess, aim = (jnp.zeros_like(source), USUAL_AIM) if start is None else start
    target = (aim * tolerance) ** 2 * whole

    def unfinished(state: tuple[_Progress, Scalar, Count]) -> Array:
        progress, residual, _ = state
        return (residual > tolerance) & (progress.steps < max_steps)

    def improve(state: tuple[_Progress, Scalar, Count]) -> tuple[_Progress, Scalar, Count]:
        before, residual, turn = state
        wanted = unfinished(state)
        budget = jnp.where(wanted & (turn == 1), max_steps // 2, 0)
        progress = _conjugate_orthogonal(system, before, target, budget)
        budget = jnp.where(wanted & (turn > 1), max_steps, 0)
        x, _, steps = update_if(budget > 0, lambda p: _gmres(system, p, target, budget), progress)
        remainder = source - system.apply(x)
        left = system.norm_squared(remainder)
        harmful = (turn <= 1) & ~(left <= whole)
        x, remainder = jnp.where(harmful, 0, x), jnp.where(harmful, source, remainder)
        residual = jnp.sqrt(safe_divide(jnp.where(harmful, whole, left), whole))
        return _Progress(x, remainder, steps + (turn == 0)), residual, turn + 1

    turn = jnp.int32(1) - (guess != 0).any()
    first = (
        _Progress(jnp.where(turn == 0, source + guess * unit, 0), source, jnp.int32(0)),
        jnp.full_like(whole, jnp.inf),
        turn,
    )
    (x, remainder, steps), residual, _ = repeat(unfinished, improve, first)
    # Adding the remainder is one more pass through the equation, which also reaches the points
    # that have no weight.
    return Iterate(size * (x + remainder), residual, steps)


def _conjugate_orthogonal(
    system: _System, progress: _Progress, target: Scalar, budget: Count
) -> _Progress:
    """Conjugate gradients with a bilinear form (van der Vorst and Melissen, 1990).

    Each remainder is orthogonal to the last only if V is symmetric. It stops where that fails.
    """

    def step(state: tuple[_Progress, Vector, Array, Scalar, Array]) -> tuple:
        (x, remainder, steps), direction, overlap, left, going = state
        image = system.apply(direction)
        length = jnp.where(going, safe_divide(overlap, system.form(direction, image)), 0)
        following = remainder - length * image
        is_symmetric = jnp.abs(system.form(following, remainder)).sum() <= epsilon() ** 0.25 * left
        progress = _Progress(x + length * direction, following, steps + going)
        new_overlap, left = system.form(following, following), system.norm_squared(following)
        going &= is_symmetric & (left > target) & (progress.steps < budget)
        direction = following + jnp.where(going, safe_divide(new_overlap, overlap), 0) * direction
        return progress, direction, new_overlap, left, going

    remainder = progress.remainder
    overlap, left = system.form(remainder, remainder), system.norm_squared(remainder)
    first = progress, remainder, overlap, left, progress.steps < budget
    return repeat(lambda state: state[-1], step, first)[0]


def _gmres(system: _System, progress: _Progress, target: Scalar, budget: Count) -> _Progress:
    """One cycle of GMRES, in the form that keeps A·basis orthonormal (Walker and Zhou, 1994).

    The remainder then shrinks by projection, and no least-squares problem is left to solve.
    """
    shape = progress.x.shape
    length = min(_RESTART, shape[-2] * shape[-1])

    def norm(x: Vector) -> Array:
        return jnp.sqrt((system.importance * abs_squared(x)).sum(_SYSTEM, keepdims=True))

    def step(state: tuple[_Progress, Vector, Array, Array, Count, Array]) -> tuple:
        (x, remainder, steps), direction, sources, images, k, going = state
        image = system.apply(direction)
        before = norm(image)

        def orthogonalise(pair: tuple[Vector, Vector, Count]) -> tuple[Vector, Vector, Count]:
            image, direction, done = pair
            overlaps = einsum("cbksp,cbsp->cbk", images, system.importance * image.conj()).conj()
            image = image - einsum("cbk,cbksp->cbsp", overlaps, images)
            return image, direction - einsum("cbk,cbksp->cbsp", overlaps, sources), done + 1

        # The second pass restores the orthogonality that rounding took.
        image, direction, _ = repeat(
            lambda pair: pair[2] < 2, orthogonalise, (image, direction, jnp.int32(0))
        )
        # A system whose space is exhausted must not normalise noise while others go on.
        usable = going & (norm(image) > 10 * epsilon() * before)
        image, direction = (jnp.where(usable, v / norm(image), 0) for v in (image, direction))
        gain = (system.importance * image.conj() * remainder).sum(_SYSTEM, keepdims=True)
        progress = _Progress(x + gain * direction, remainder - gain * image, steps + going)
        going &= (system.norm_squared(progress.remainder) > target) & (progress.steps < budget)
        sources, images = (
            lax.dynamic_update_index_in_dim(basis, v, k, 2)
            for basis, v in ((sources, direction), (images, image))
        )
        return progress, image, sources, images, k + 1, going & (k + 1 < length)

    basis = jnp.zeros((*shape[:2], length, *shape[2:]), progress.x.dtype)
    first = progress, progress.remainder, basis, basis, jnp.int32(0), progress.steps < budget
    return repeat(lambda state: state[-1], step, first)[0]
