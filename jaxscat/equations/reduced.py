"""The azimuthally reduced equation, solved on the mesh in (θ, |q|)."""

import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxscat.equations.mesh import Points
from jaxscat.equations.problem import Method, Problem, solve_weighted
from jaxscat.numerics.arrays import epsilon, safe_divide, stack
from jaxscat.numerics.krylov import Iterate
from jaxscat.numerics.pade import pade_sum


def discretise(problem: Problem) -> tuple[Partial, Array]:
    """The potential on the mesh, and the weights [state, point] that multiply its argument."""
    mesh, blocks = problem.mesh, problem.blocks
    points = mesh.points if blocks is None else mesh.points.forward_half()
    weights = jnp.repeat(mesh.radial * mesh.polar[:, None], problem.states.multiplicity, axis=0)
    potential = problem.potential.operator(points, mesh.points, problem.sector, blocks, mesh.polar)
    return potential, weights[:, : points.shape[0]].reshape(len(weights), -1)


def solve(problem: Problem, method: Method) -> Iterate:
    """The scattered wave G t on the mesh: [column, block, state, point].

    With Padé it is the terms of its Born series instead, on one more leading axis.
    """
    potential, weights = discretise(problem)
    source = _blocked_source(problem)
    if method.name != "pade":
        return solve_weighted(potential, weights, source, problem.symmetric, method)

    def next_order(wave: Array, _: None) -> tuple[Array, Array]:
        return weights * potential(wave), wave

    last, waves = lax.scan(next_order, weights * source + 0j, length=method.iterations - 2)
    waves = jnp.concatenate([waves, last[None]])
    return Iterate(waves, _pade_change(problem, waves), jnp.int32(method.iterations))


def t_matrix(problem: Problem, method: Method, wave: Array, points: Points) -> Array:
    """t at any points, [column, state, *points], by one more pass through the equation."""
    if method.name == "pade":
        return pade_sum(_born_series(problem, wave, points))
    return problem.source(points) + _rescattering(problem, wave, points)


def _blocked_source(problem: Problem) -> Array:
    source = problem.source(problem.mesh.points)
    source = source.reshape(*source.shape[:2], -1)
    if problem.blocks is None:
        return source[:, None]
    forward, mirrored = jnp.split(source, 2, axis=-1)
    mirrored = problem.states.mirror_signs[:, None] * mirrored
    return stack([(forward + block * mirrored) / 2 for block in problem.blocks], axis=1)


def _rescattering(problem: Problem, wave: Array, points: Points) -> Array:
    apply = problem.potential.operator(points, problem.mesh.points, problem.sector, problem.blocks)
    values = apply(wave.reshape(-1, *wave.shape[-3:])).sum(1)
    return values.reshape(*wave.shape[:-3], -1, *points.shape)


def _born_series(problem: Problem, waves: Array, points: Points) -> Array:
    # A spin flip vanishes on the axis, and a series of zeros could not give its slope there.
    points = points._replace(theta=points.theta + epsilon() ** 2)
    return jnp.concatenate([problem.source(points)[None], _rescattering(problem, waves, points)])


def _pade_change(problem: Problem, waves: Array) -> Array:
    """How much the last two terms change the sum on the energy shell, as its error estimate."""
    shell = problem.mesh.points.map(lambda field: field[:, -1:])
    terms = lax.stop_gradient(_born_series(problem, waves, shell))
    terms = terms[:, :, : problem.states.multiplicity]
    total = pade_sum(terms)
    return safe_divide(jnp.abs(total - pade_sum(terms[:-2])).max(), jnp.abs(total).max())
