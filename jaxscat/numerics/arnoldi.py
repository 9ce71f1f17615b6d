"""The outermost eigenvalues of a matrix that is known only through its products."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxscat.numerics.arrays import einsum, epsilon
from jaxscat.numerics.krylov import Operator


class Eigenpair(NamedTuple):
    """An eigenvalue, its unit vector, |A x − value · x|, and how many lie above 1."""

    value: Array
    vector: Array
    residual: Array
    above_one: Array


def rightmost(apply: Operator, shape: tuple[int, int], index: Array, steps: int) -> Eigenpair:
    """The eigenpair that is number `index` by falling real part, by Arnoldi's method.

    The matrix is block diagonal, and acts on vectors of the shape [block, point]. The result is not
    differentiable, and an eigenvalue that is repeated within a block counts once.
    """
    steps, norm = min(steps, shape[1]), functools.partial(jnp.linalg.norm, axis=-1, keepdims=True)

    def step(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        basis, projected = state
        image = apply(basis[:, k])
        length_before, column = norm(image), jnp.zeros_like(projected[..., 0])
        for _ in range(2):  # The second pass restores the orthogonality that rounding took.
            overlaps = einsum("bkn,bn->bk", basis, image.conj()).conj()
            image, column = image - einsum("bk,bkn->bn", overlaps, basis), column + overlaps
        length = norm(image)
        # A matrix of low rank exhausts its space, and the rest of the basis stays zero.
        image = jnp.where(length > 100 * epsilon() * length_before, image / length, 0)
        column = column.at[:, k + 1].set(length[:, 0])
        return basis.at[:, k + 1].set(image), projected.at[..., k].set(column)

    start = np.random.default_rng(0).normal(size=shape[1])
    basis = jnp.zeros((shape[0], steps + 1, shape[1]), complex)
    empty = jnp.zeros((shape[0], steps + 1, steps), complex)
    basis, projected = lax.fori_loop(
        0, steps, step, (basis.at[:, 0].set(start / np.linalg.norm(start)), empty)
    )
    finite = jnp.isfinite(projected).all()
    values, vectors = jax.vmap(_eig)(jnp.where(finite, projected[:, :-1], 0))
    block, place = jnp.divmod(jnp.argsort(-values.real.ravel())[index], steps)
    value, mixture = jnp.where(finite, values[block, place], jnp.nan), vectors[block, :, place]
    vector = jnp.zeros(shape, complex).at[block].set(einsum("k,kn->n", mixture, basis[block, :-1]))
    residual = jnp.abs(projected[block, -1, -1] * mixture[-1])
    return Eigenpair(value, vector, residual, (values.real > 1).sum())


@sequential_vmap  # Batched LAPACK calls can hang jaxlib 0.10.2.
def _eig(matrix: Array) -> tuple[Array, Array]:
    """A real matrix takes a third of the time."""
    ways = (lambda m: tuple(jnp.linalg.eig(m))), (lambda m: tuple(jnp.linalg.eig(m.real)))
    return lax.cond(matrix.imag.any(), *ways, matrix)
