"""The homogeneous equation: the κ at which an eigenvalue η of the kernel V G passes 1."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxscat.equations.coulomb import as_potential
from jaxscat.equations.methods import Method, PartialWaves
from jaxscat.equations.problem import Problem
from jaxscat.equations.scattering import on_vectors
from jaxscat.numerics.arnoldi import Eigenpair, rightmost
from jaxscat.numerics.arrays import safe_divide, select
from jaxscat.numerics.krylov import Equation
from jaxscat.numerics.linear import lazily_differentiated

_MOST_TRIALS, _FAR_ABOVE = 80, 100.0


class Kernel(NamedTuple):
    """√G V √G, and the shape of its vectors: [block or wave, state and point].

    Attributes:
        root: √G as a `Vector`.
        skipped: the deeper levels that no eigenvalue stands for.
    """

    apply: Partial
    shape: tuple[int, int]
    root: Array
    skipped: Array | int = 0


class Found(NamedTuple):
    """κ of a state, whether it exists, whether that is certain, and a vector close to it."""

    kappa: Array
    exists: Array
    converged: Array
    vector: Array


def kernel_of(problem: Problem, method: Method) -> Kernel:
    """The kernel of a problem below threshold."""
    potential = on_vectors(method.basis.potential(problem, problem.mesh.points))
    weights = method.basis.weights(problem)
    blocks = len(weights) if weights.ndim == 3 else problem.sectors.eigenvalues.size
    shape = (1, blocks, *weights.shape[-2:])
    root = jnp.where(weights == 0, 0, jnp.sqrt(jnp.where(weights == 0, 1, weights) + 0j))

    def apply(potential: Partial, coulomb: Partial | None, root: Array, x: Array) -> Array:
        image = root * potential(root * x.reshape(shape))
        if coulomb is not None:
            image += safe_divide(coulomb(safe_divide(x.reshape(shape), root)), root)
        return image.reshape(x.shape)

    coulomb, skipped = None, jnp.int32(0)
    if problem.sommerfeld is not None:
        orbitals = method.basis.orbitals(problem)
        coulomb, skipped = as_potential(-1j * problem.sommerfeld, problem.mesh, orbitals)
    product = Partial(apply, potential, coulomb, root)
    return Kernel(product, (blocks, shape[2] * shape[3]), jnp.broadcast_to(root, shape), skipped)


def eigenvector(apply: Partial, x: Array, exists: Array, method: Method) -> Array:
    """B⁻¹ x for B = 1 − K + x x†, which is regular if x is near the eigenvector of 1.

    det(1 − K) is det B times 1 − x† B⁻¹ x. So the root of that is the state's κ to any order in the
    parameters, and there this is its vector.
    """

    def deflated(apply: Partial, exists: Array, x: Array, y: Array) -> Array:
        return exists * apply(y) - x * (x.conj() * y).sum()

    x = x.reshape(1, 1, 1, -1)
    equation = Equation(Partial(deflated, apply, exists, x), jnp.ones(()), x)
    return method.solve(equation, symmetric=False).x.ravel()


class _Search(NamedTuple):
    trials: Array
    following: Array  # The κ to try next.
    kappa: Array
    mismatch: Array  # 1/η − 1 at `kappa`.
    bracket: tuple[Array, Array]
    pair: Eigenpair
    number: Array  # Of the eigenvalue.


def binding_momentum(
    kernel: Partial,
    index: Array,
    count: int,
    span: tuple[Array, Array, Array],
    method: Method,
    skips_deeper: bool,
) -> Found:
    """The state `index` of `count`.

    `kernel` gives the `Kernel` at a κ, and `span` holds the least κ, a guess, and the greatest.
    A state beyond that fails, unless the search `skips_deeper` ones.
    """
    # Each partial wave holds few of the states.
    steps = 32 + count * (2 if isinstance(method, PartialWaves) else 8)
    found = _search(lax.stop_gradient(kernel), index, steps, span, method.tolerance, skips_deeper)
    exists = (found.trials > 1) | (found.mismatch < 0)
    # For a symmetric kernel the eigenvalue's error is the square of the residual.
    resolved = found.pair.residual <= method.tolerance**0.75
    passes_one = resolved & (jnp.abs(found.pair.value - 1) <= 100 * method.tolerance)
    stays_below = found.pair.value.real + found.pair.residual < 1

    def condition(kernel: Partial, x: Array, exists: Array, kappa: Array) -> Array:
        return 1 - (x.conj() * eigenvector(kernel(kappa).apply, x, exists, method)).sum().real

    def tangent(slope: Callable[[Array], Array], change: Array) -> Array:
        return change * safe_divide(1, slope(jnp.ones_like(change)))

    def root(kappa: Array, *arguments: Any) -> Array:
        function = functools.partial(condition, *arguments)
        return lax.custom_root(function, kappa, lambda _, kappa: kappa, tangent)

    vector = found.pair.vector.ravel()
    kappa = lazily_differentiated(found.kappa, root, found.kappa, kernel, vector, exists)
    return Found(kappa, exists, jnp.where(exists, passes_one, stays_below), vector)


def _search(
    kernel: Partial,
    index: Array,
    steps: int,
    span: tuple[Array, Array, Array],
    tolerance: float,
    skips_deeper: bool,
) -> _Search:
    """The secant method on 1/η, which is nearly linear in κ, kept within a bracket."""
    least, guess, greatest = span

    def eigenpair(kappa: Array, index: Array) -> Eigenpair:
        apply, shape, _, skipped = kernel(kappa)
        pair = rightmost(apply, shape, jnp.maximum(index - skipped, 0), steps)
        return pair._replace(
            value=jnp.where(index < skipped, _FAR_ABOVE, pair.value),
            above_one=pair.above_one + skipped,
        )

    def unfinished(state: _Search) -> Array:
        unbound = (state.trials == 1) & (state.mismatch > 0)
        return ~unbound & (jnp.abs(state.mismatch) > tolerance / 10) & (state.trials < _MOST_TRIALS)

    def trial(state: _Search) -> _Search:
        kappa, pair = state.following, eigenpair(state.following, state.number)
        mismatch = 1 / jnp.maximum(pair.value.real, 0.01) - 1
        low = jnp.where(mismatch < 0, kappa, state.bracket[0])
        high = jnp.where(mismatch < 0, state.bracket[1], kappa)
        secant = kappa - mismatch * (kappa - state.kappa) / (mismatch - state.mismatch)
        following = jnp.where((low < secant) & (secant < high), secant, (low + high) / 2)
        following = jnp.where(state.trials == 0, guess, jnp.minimum(following, 4 * kappa))
        tried = _Search(
            state.trials + 1, following, kappa, mismatch, (low, high), pair, state.number
        )
        return select(state.trials < 0, start._replace(number=index + pair.above_one), tried)

    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(eigenpair, least, index))
    start = _Search(
        jnp.int32(0), least, least, -jnp.ones_like(least), (least, greatest), empty, index
    )
    # A trial before the first counts the deeper states.
    counting = start._replace(trials=jnp.int32(-1), following=greatest)
    return lax.while_loop(unfinished, trial, counting if skips_deeper else start)
