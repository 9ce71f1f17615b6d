"""t = source + V(weights · t), differentiated through the equation and never through its steps."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero
from jax.tree_util import Partial

from jaxscat.numerics.arrays import T, abs_squared, einsum, safe_divide
from jaxscat.numerics.krylov import Equation, Iterate, Vector
from jaxscat.numerics.promotion import deferred, has_x64, usual_promotion
from jaxscat.numerics.sharding import varying_alike
from jaxscat.numerics.versions import enable_x64

Solver = Callable[[Equation, bool], Iterate]

# A gradient that recomputes everything else to save memory keeps the arrays of this name.
SOLUTION = "linear solution"


def lazily_differentiated(value: T, function: Callable[..., T], *arguments: Any) -> T:
    """A value of `function(*arguments)` that is already known, with that function's derivatives.

    The function is traced only if a derivative is taken, and only by the leaves that move: a
    kernel of fixed masses then costs nothing.
    """
    x64 = has_x64()  # JAX may run the rule later, under other settings.

    @jax.custom_jvp
    def known(value: T, arguments: Any) -> T:
        return value

    @functools.partial(known.defjvp, symbolic_zeros=True)
    @usual_promotion()
    def _(primals: Any, tangents: Any) -> tuple[T, T]:
        with enable_x64(x64):
            return known(*primals), change_of(function, primals[1], tangents[1])

    return known(*varying_alike((lax.stop_gradient(value), arguments)))


def with_derivatives(
    equation: Equation, t: Vector, solver: Solver, symmetric: bool, tolerance: float
) -> Vector:
    """An equation's solution t, with derivatives to any order and in any mode.

    With A = 1 − V W, a change of the equation gives A dt = d(source + V W t) at fixed t.
    Reverse mode needs Aᵀ y = c. That is y = c + W u with (1 − Vᵀ W) u = Vᵀ c, an equation of the
    same kind. Such solves have no status to report to, so they give NaN if they fail.
    """

    def or_nan(equation: Equation) -> Vector:
        x, residual, _ = solver(equation, symmetric)
        return jnp.where(residual <= tolerance, x, jnp.nan)

    def inverse(potential: Partial, weights: Any, change: Vector) -> Vector:
        transposed = potential if symmetric else Partial(_transposed, potential)
        return lax.custom_linear_solve(
            lambda x: x - potential(weights * x),
            change,
            lambda _, b: or_nan(Equation(potential, weights, b)),
            lambda _, c: c + weights * or_nan(Equation(transposed, weights, transposed(c))),
        )

    x64 = has_x64()

    @jax.custom_jvp
    def solution(equation: Equation, t: Vector) -> Vector:
        return t

    @functools.partial(solution.defjvp, symbolic_zeros=True)
    @usual_promotion()
    def _(primals: Any, tangents: Any) -> tuple[Vector, Vector]:
        with enable_x64(x64):
            t = solution(*primals)
            change = change_of(lambda v, w, source: source + v(w * t), primals[0], tangents[0])
            return t, inverse(primals[0].potential, primals[0].weights, change)

    # JAX 0.10.2 cannot keep a complex array by name.
    t = lax.complex(*checkpoint_name(lax.stop_gradient((t.real, t.imag)), SOLUTION))
    return solution(*varying_alike((equation._replace(source=equation.source + 0j), t)))


def _transposed(potential: Partial, x: Vector) -> Vector:
    return jax.linear_transpose(potential, x)(x)[0]


def change_of(function: Callable[..., T], arguments: Any, tangents: Any) -> T:
    """`jax.jvp`, at no cost for the leaves that do not move."""
    leaves, structure = jax.tree.flatten(arguments)
    slopes = jax.tree.leaves(tangents)
    moving = {i: slope for i, slope in enumerate(slopes) if not isinstance(slope, SymbolicZero)}

    def of_moving(values: dict[int, Array]) -> T:
        return function(
            *jax.tree.unflatten(structure, [values.get(i, x) for i, x in enumerate(leaves)])
        )

    return jax.jvp(of_moving, ({i: leaves[i] for i in moving},), (moving,))[1]


def direct(equation: Equation) -> Iterate:
    """LU solves of the matrices that the equation stands for."""
    potential, weights, source = equation._replace(source=equation.source + 0j)
    flat = source.reshape(*source.shape[:2], -1)
    n_blocks, n = flat.shape[1:]

    def column(index: Array) -> Array:
        unit = jax.nn.one_hot(index, n, dtype=source.dtype).reshape(source.shape[2:])
        unit = jnp.broadcast_to(unit, source.shape)
        return (unit - potential(weights * unit))[0].reshape(n_blocks, n)

    matrices = jnp.moveaxis(lax.map(column, jnp.arange(n)), 0, -1)
    x = jax.vmap(_lu_solve)(matrices, jnp.moveaxis(flat, 0, -1))
    x = jnp.moveaxis(x, -1, 0).reshape(source.shape)
    remainder = source + potential(weights * x) - x
    left, whole = ((abs(weights) * abs_squared(v)).sum() for v in (remainder, source))
    return Iterate(x, jnp.sqrt(safe_divide(left, whole)), jnp.int32(0))


def unbatched_on_cpu(function: Callable[..., T]) -> Callable[..., T]:
    """A function that calls LAPACK, made safe under `vmap`.

    Two batched LAPACK calls in one program hang jaxlib 0.10.2, so on a CPU every `vmap`, the
    user's included, becomes a loop.
    """
    return functools.partial(
        lax.platform_dependent, cpu=sequential_vmap(deferred(function)), default=function
    )


_lu_solve = unbatched_on_cpu(jnp.linalg.solve)


def dense_solve(matrix: Array, rhs: Array) -> Array:
    """`jnp.linalg.solve`, safe under every transformation."""
    matrix, rhs = varying_alike((matrix, rhs))
    return lax.custom_linear_solve(
        lambda x: einsum("ij,j...->i...", matrix, x),
        rhs,
        lambda _, b: _lu_solve(matrix, b),
        lambda _, b: _lu_solve(matrix.T, b),
    )
