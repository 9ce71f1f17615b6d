"""The outermost eigenvalues of a matrix that is known only through its products."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxscat.numerics.arrays import einsum, epsilon
from jaxscat.numerics.krylov import Operator


class Eigenpair(NamedTuple):
    """An eigenvalue, its unit vector, and |A x − value · x|."""

    value: Array
    vector: Array
    residual: Array


def rightmost(apply: Operator, size: int, index: Array, steps: int) -> Eigenpair:
    """The eigenpair that is number `index` by falling real part, by Arnoldi's method.

    It is not differentiable, and a repeated eigenvalue counts once.
    """
    steps = min(steps, size)

    def step(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        basis, projected = state
        image = apply(basis[k])
        length_before, column = jnp.linalg.norm(image), jnp.zeros(steps + 1, image.dtype)
        for _ in range(2):  # The second pass restores the orthogonality that rounding took.
            overlaps = einsum("kn,n->k", basis, image.conj()).conj()
            image, column = image - einsum("k,kn->n", overlaps, basis), column + overlaps
        length = jnp.linalg.norm(image)
        # A matrix of low rank exhausts its space, and the rest of the basis stays zero.
        image = jnp.where(length > 100 * epsilon() * length_before, image / length, 0)
        return basis.at[k + 1].set(image), projected.at[:, k].set(column.at[k + 1].set(length))

    start = np.random.default_rng(0).normal(size=size)
    basis = jnp.zeros((steps + 1, size), complex).at[0].set(start / np.linalg.norm(start))
    basis, projected = lax.fori_loop(
        0, steps, step, (basis, jnp.zeros((steps + 1, steps), complex))
    )
    finite = jnp.isfinite(projected).all()
    values, vectors = _eig(jnp.where(finite, projected[:-1], 0))
    chosen = jnp.argsort(-values.real)[index]
    value, vector = jnp.where(finite, values[chosen], jnp.nan), vectors[:, chosen]
    return Eigenpair(
        value, einsum("k,kn->n", vector, basis[:-1]), jnp.abs(projected[-1, -1] * vector[-1])
    )


@sequential_vmap  # Batched LAPACK calls can hang jaxlib 0.10.2.
def _eig(matrix: Array) -> tuple[Array, Array]:
    values, vectors = jnp.linalg.eig(matrix)
    return values, vectors
