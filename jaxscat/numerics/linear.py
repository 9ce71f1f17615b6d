"""Linear solves that are differentiated through their equation, never through their steps."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name
from jax.custom_batching import sequential_vmap

from jaxscat.numerics.arrays import abs_squared, safe_divide
from jaxscat.numerics.krylov import Iterate, Operator

Solver = Callable[[Operator, Array], Iterate]

# A gradient that recomputes everything else to save memory keeps the arrays of this name.
SOLUTION = "linear solution"


def solve_implicitly(
    apply: jax.tree_util.Partial, b: Array, solver: Solver, symmetric: bool, tolerance: float
) -> Iterate:
    """Solve A x = b. Derivatives follow from A dx = db − dA x, to any order and in any mode.

    A solve for a derivative has no status to report to, so it gives NaN if it fails.
    """

    def or_nan(operator: Operator, rhs: Array) -> Array:
        x, residual, _ = solver(operator, rhs)
        return jnp.where(residual <= tolerance, x, jnp.nan)

    def tangent_solve(_: Operator, rhs: Array) -> Array:
        return lax.custom_linear_solve(apply, rhs, or_nan, or_nan, symmetric=symmetric)

    found = solver(lax.stop_gradient(apply), lax.stop_gradient(b))
    # JAX 0.10.2 cannot keep a complex array by name. The residual decides what is masked.
    *parts, residual = checkpoint_name((found.x.real, found.x.imag, found.residual), SOLUTION)
    x = lax.complex(*parts)
    x = lax.custom_root(lambda x: apply(x) - b, x, lambda _, x: x, tangent_solve)
    return Iterate(x, residual, found.steps)


def direct(apply: Operator, b: Array) -> Iterate:
    """LU solves of the matrices that `apply` stands for; b is [column, block, state, point]."""
    flat = b.reshape(*b.shape[:2], -1)
    n = flat.shape[-1]

    def column(index: Array) -> Array:
        unit = jax.nn.one_hot(index, n, dtype=b.dtype).reshape(b.shape[2:])
        return apply(jnp.broadcast_to(unit, b.shape))[0].reshape(-1, n)

    matrices = jnp.moveaxis(lax.map(column, jnp.arange(n)), 0, -1)
    x = jax.vmap(lu_solve)(matrices, jnp.moveaxis(flat, 0, -1))
    x = jnp.moveaxis(x, -1, 0).reshape(b.shape)
    residual = jnp.sqrt(safe_divide(abs_squared(b - apply(x)).sum(), abs_squared(b).sum()))
    return Iterate(x, residual, jnp.int32(0))


def lu_solve(matrix: Array, rhs: Array) -> Array:
    """`jnp.linalg.solve`, safe under `vmap`."""
    # Two batched LAPACK calls in one program hang jaxlib 0.10.2, so on a CPU every `vmap`,
    # the user's included, becomes a loop.
    return lax.platform_dependent(
        matrix, rhs, cpu=sequential_vmap(jnp.linalg.solve), default=jnp.linalg.solve
    )
