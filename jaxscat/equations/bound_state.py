"""The homogeneous equation: the κ at which an eigenvalue η of the kernel V G passes 1."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxscat.equations.methods import Method
from jaxscat.equations.problem import Problem
from jaxscat.equations.scattering import on_vectors
from jaxscat.numerics.arnoldi import Eigenpair, rightmost
from jaxscat.numerics.arrays import safe_divide
from jaxscat.numerics.krylov import Equation
from jaxscat.numerics.linear import lazily_differentiated

_MOST_TRIALS = 40


class Kernel(NamedTuple):
    """√G V √G, and the shape of its vectors: [block or wave, state and point]."""

    apply: Partial
    shape: tuple[int, int]


def kernel_of(problem: Problem, method: Method) -> Kernel:
    """The kernel of a problem below threshold."""
    potential = on_vectors(method.basis.potential(problem, problem.mesh.points))
    weights = method.basis.weights(problem)
    blocks = len(weights) if weights.ndim == 3 else problem.sectors.eigenvalues.size
    shape = (1, blocks, *weights.shape[-2:])
    root = jnp.where(weights == 0, 0, jnp.sqrt(jnp.where(weights == 0, 1, weights) + 0j))

    def apply(potential: Partial, root: Array, x: Array) -> Array:
        return (root * potential(root * x.reshape(shape))).reshape(x.shape)

    return Kernel(Partial(apply, potential, root), (blocks, shape[2] * shape[3]))


class _Search(NamedTuple):
    trials: Array
    following: Array  # The κ to try next.
    kappa: Array
    mismatch: Array  # 1/η − 1 at `kappa`.
    bracket: tuple[Array, Array]
    pair: Eigenpair


def binding_momentum(
    kernel: Partial, index: Array, count: int, span: tuple[Array, Array, Array], method: Method
) -> tuple[Array, Array, Array]:
    """κ of the state `index` of `count`, whether it exists, and whether that is certain.

    `kernel` gives the `Kernel` at a κ, and `span` holds the least κ, a guess, and the greatest.
    """
    # Each partial wave holds few of the states.
    steps = 32 + count * (2 if method.name == "partial_waves" else 8)
    found = _search(lax.stop_gradient(kernel), index, steps, span, method.tolerance)
    exists = (found.trials > 1) | (found.mismatch < 0)
    # For a symmetric kernel the eigenvalue's error is the square of the residual.
    resolved = found.pair.residual <= method.tolerance**0.75
    passes_one = resolved & (jnp.abs(found.pair.value - 1) <= 100 * method.tolerance)
    stays_below = found.pair.value.real + found.pair.residual < 1

    # With x near the eigenvector, B = 1 − K + x x† is regular, and det(1 − K) is det B times
    # this function. Its root is therefore the state's to any order in the parameters.
    def condition(kernel: Partial, x: Array, exists: Array, kappa: Array) -> Array:

        def deflated(apply: Partial, exists: Array, x: Array, y: Array) -> Array:
            return exists * apply(y) - x * (x.conj() * y).sum()

        equation = Equation(Partial(deflated, kernel(kappa).apply, exists, x), jnp.ones(()), x)
        y = method.solve(equation, symmetric=False).x
        return 1 - (x.conj() * y).sum().real

    def tangent(slope: Callable[[Array], Array], change: Array) -> Array:
        return change * safe_divide(1, slope(jnp.ones_like(change)))

    def root(kappa: Array, *arguments: Any) -> Array:
        function = functools.partial(condition, *arguments)
        return lax.custom_root(function, kappa, lambda _, kappa: kappa, tangent)

    vector = found.pair.vector.reshape(1, 1, 1, -1)
    kappa = lazily_differentiated(found.kappa, root, found.kappa, kernel, vector, exists)
    return kappa, exists, jnp.where(exists, passes_one, stays_below)


def _search(
    kernel: Partial, index: Array, steps: int, span: tuple[Array, Array, Array], tolerance: float
) -> _Search:
    """The secant method on 1/η, which is nearly linear in κ, kept within a bracket."""
    least, guess, greatest = span

    def eigenpair(kappa: Array) -> Eigenpair:
        apply, shape = kernel(kappa)
        return rightmost(apply, shape, index, steps)

    def unfinished(state: _Search) -> Array:
        unbound = (state.trials == 1) & (state.mismatch > 0)
        return ~unbound & (jnp.abs(state.mismatch) > tolerance / 10) & (state.trials < _MOST_TRIALS)

    def trial(state: _Search) -> _Search:
        kappa, pair = state.following, eigenpair(state.following)
        mismatch = 1 / jnp.maximum(pair.value.real, 0.01) - 1
        low = jnp.where(mismatch < 0, kappa, state.bracket[0])
        high = jnp.where(mismatch < 0, state.bracket[1], kappa)
        secant = kappa - mismatch * (kappa - state.kappa) / (mismatch - state.mismatch)
        following = jnp.where((low < secant) & (secant < high), secant, (low + high) / 2)
        following = jnp.where(state.trials == 0, guess, jnp.minimum(following, 4 * kappa))
        return _Search(state.trials + 1, following, kappa, mismatch, (low, high), pair)

    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(eigenpair, least))
    start = _Search(jnp.int32(0), least, least, -jnp.ones_like(least), (least, greatest), empty)
    return lax.while_loop(unfinished, trial, start)
