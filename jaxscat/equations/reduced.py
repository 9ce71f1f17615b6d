"""The azimuthally reduced equation, on the mesh in (θ, |q|)."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact
from scipy.special import eval_legendre, sph_legendre_p

from jaxscat.equations.coulomb import Orbitals
from jaxscat.equations.mesh import Points
from jaxscat.equations.problem import Problem
from jaxscat.numerics.arrays import einsum, magnitude, stack
from jaxscat.numerics.krylov import Vector
from jaxscat.numerics.quadrature import lagrange_basis


def potential(problem: Problem, out: Points) -> Partial:
    """The product with V at any radial points, on the mesh's angles or on those of `sample`."""
    return problem.potential.operator(out, problem.mesh, problem.sector, problem.blocks)


def resummed(problem: Problem, top: Array) -> tuple[Partial, None]:
    """V itself: on the whole mesh, a factorisation would cost more than the steps that it saves."""
    return potential(problem, problem.mesh.points), None


def sample(problem: Problem) -> Problem:
    """The problem on its most forward angle, and on the mirror image if it has blocks."""
    points, radial, polar, *_ = mesh = problem.mesh
    kept = np.array([0] if problem.blocks is None else [0, len(polar) // 2])
    return problem._replace(
        mesh=mesh._replace(
            points=points._replace(theta=np.asarray(points.theta)[kept]),
            radial=radial if radial.shape[1] == 1 else radial[:, kept],
            polar=polar[kept],
        )
    )


def probes(problem: Problem, wave: Vector) -> Vector | None:
    """Two columns with the wave's radial profile, in the lowest and the highest Legendre function.

    V's responses tell how sharp its peak is. There is no need if that is integrated exactly.
    """
    if problem.potential.peaked:
        return None
    mesh, states, n_angles = problem.mesh, problem.states, _n_angles(problem)
    profile = abs(wave).reshape(*wave.shape[:3], n_angles, -1).sum((0, 1, 3))
    is_even = np.array([states.orders(problem.sector) * len(states.parities)]) == 0
    if problem.blocks is not None:
        is_even = is_even & (np.outer(np.array(problem.blocks), states.mirror_signs) > 0)
    lowest = is_even[..., None, None] * mesh.polar[:n_angles, None] * profile[:, None]
    ripple = eval_legendre(len(mesh.polar) - 1, np.cos(mesh.points.theta)[:n_angles])
    # That function is odd, and so lies in the other block.
    return stack([lowest, ripple / ripple[0] * lowest[::-1]]).reshape(2, *wave.shape[1:]) + 0j


def weights(problem: Problem) -> Inexact[Array, "state point"]:
    """What multiplies the potential's argument."""
    mesh = problem.mesh
    by_multiplet = (mesh.radial * mesh.polar[:, None])[:, : _n_angles(problem)]
    return jnp.repeat(
        by_multiplet.reshape(len(mesh.radial), -1), problem.states.multiplicity, axis=0
    )


def source(problem: Problem) -> Vector:
    """The driving term on the mesh, split into its blocks."""
    values = problem.source(problem.mesh.points)
    values = values.reshape(*values.shape[:2], -1)
    if problem.blocks is None:
        return values[:, None]
    forward, mirrored = jnp.split(values, 2, axis=-1)
    mirrored = problem.states.mirror_signs[:, None] * mirrored
    return stack([(forward + block * mirrored) / 2 for block in problem.blocks], axis=1)


def at_angles(
    problem: Problem, values: Vector, theta: Float[Array, " angle"]
) -> Inexact[Array, "column state angle radial"]:
    """A vector at any angles. A state of order m is sin^|m| θ times a polynomial in cos θ."""
    states, nodes = problem.states, np.ravel(problem.mesh.points.theta)
    lagrange = lagrange_basis(len(nodes), theta)[:, np.argsort(np.argsort(nodes))]
    ratio = jnp.sin(theta)[:, None] / np.sin(nodes)
    orders = states.orders(problem.sector) * len(states.parities)
    basis = stack([lagrange * ratio ** magnitude(order) for order in orders])
    return einsum("sak,cskr->csar", basis, on_all_angles(problem, values))


def orbitals(problem: Problem) -> Orbitals:
    """The Legendre functions that the angles hold, in the first multiplet."""
    states, mesh, n = problem.states, problem.mesh, _n_angles(problem)
    orders = np.abs(np.array(states.orders(problem.sector) * len(states.parities)))[:, None]
    ell = (orders + np.arange(n))[None]
    if problem.blocks is not None:
        is_odd = np.outer(np.array(problem.blocks), states.mirror_signs)[..., None] < 0
        ell = orders + is_odd + 2 * np.arange(n)
    theta, is_held = np.append(np.ravel(mesh.points.theta)[:n], 0), ell < len(mesh.polar)
    is_held &= np.arange(states.size)[:, None] < states.multiplicity
    values = sph_legendre_p(ell[..., None], orders[..., None], theta).reshape(*ell.shape, -1)
    values = np.sqrt(2 * np.pi) * is_held[..., None] * values
    functions, copies = values[..., :-1], len(mesh.polar) / n
    return Orbitals(ell * is_held, functions, functions * mesh.polar[:n], copies, values[..., -1])


def on_all_angles(problem: Problem, values: Vector) -> Inexact[Array, "column state angle radial"]:
    """A vector with its blocks joined."""
    values = values.reshape(*values.shape[:3], _n_angles(problem), -1)
    if problem.blocks is None:
        return values[:, 0]
    signs = jnp.asarray(problem.blocks)[:, None] * problem.states.mirror_signs
    return jnp.concatenate([values.sum(1), (signs[..., None, None] * values).sum(1)], axis=-2)


def _n_angles(problem: Problem) -> int:
    return len(problem.mesh.polar) // (1 if problem.blocks is None else 2)
