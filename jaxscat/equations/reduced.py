"""The azimuthally reduced equation, on the mesh in (θ, |q|): the paper's method."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact
from scipy.special import eval_legendre

from jaxscat.equations.coulomb import Orbitals
from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.problem import Problem
from jaxscat.equations.waves import Waves
from jaxscat.numerics.angular import polar_harmonic
from jaxscat.numerics.arrays import einsum, namespace, table_product
from jaxscat.numerics.azimuth import raised
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.krylov import Coupled, Vector
from jaxscat.numerics.quadrature import lagrange_basis

N_HALVES = 2  # A sum over the points of both blocks is half of the integral over all angles.


def potential(problem: Problem, out: Points) -> Partial:
    """The product with V at any radial points, on the mesh's angles or on those of `sample`."""
    return problem.potential.operator(out, problem.mesh, problem.sectors)


def resummed(problem: Problem, operator: Partial, top: Array) -> None:
    """Nothing: on the whole mesh, a factorisation would cost more than the steps that it saves."""


def sample(problem: Problem) -> Problem:
    """The problem on its most forward angle, and on the mirror image if it has one."""
    points, radial, polar, *_ = mesh = problem.mesh
    kept = np.array([0, len(polar) // 2][: 1 + problem.sectors.has_mirror])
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
    mesh, sectors, n_angles = problem.mesh, problem.sectors, _n_angles(problem)
    profile = abs(wave).reshape(*wave.shape[:3], n_angles, -1).sum((0, 1, 3))
    is_even = (sectors.kept_orders[:, None] == 0) & ((sectors.signs > 0) | (not sectors.has_mirror))
    lowest = is_even[..., None] * mesh.polar[:n_angles]
    ripple = eval_legendre(len(mesh.polar) - 1, np.cos(mesh.points.theta)[:n_angles, 0])
    # That function is odd, and so lies in the other block.
    angular = np.stack([lowest, ripple / ripple[0] * lowest[:, ::-1]])
    return (angular[..., None] * profile[:, None]).reshape(2, *wave.shape[1:]) + 0j


def shape(problem: Problem) -> tuple[int, ...]:
    """That of a `Vector`."""
    n_points = _n_angles(problem) * problem.mesh.points.shape[1]
    sectors = problem.sectors
    return problem.n_columns, sectors.eigenvalues.size, sectors.kept.shape[1], n_points


def weights(problem: Problem) -> Inexact[Array, "state point"]:
    """What multiplies the potential's argument."""
    mesh, n_angles = problem.mesh, _n_angles(problem)
    each = mesh.radial[:, None, :n_angles] * mesh.polar[:n_angles, None]
    n_states = problem.sectors.kept.shape[1]
    if problem.states.pairs:
        return each[mesh.propagators_of(n_states)].reshape(n_states, -1)
    shape = len(each), n_states // len(each), *each.shape[2:]
    return jnp.broadcast_to(each, shape).reshape(n_states, -1)


def with_pole_terms(problem: Problem) -> Array | Coupled:
    """`weights`, and what the mesh's poles add to them."""
    if (poles := problem.mesh.poles) is None:
        return weights(problem)
    owners = problem.mesh.propagators_of(problem.sectors.kept.shape[1])
    strengths, vectors = (x[owners] for x in poles[:2])
    scaled = strengths[:, None] * problem.mesh.polar[: _n_angles(problem)]
    return Coupled(weights(problem), Partial(_through_poles, scaled, vectors))


def _through_poles(strengths: Array, vectors: Array, x: Vector) -> Vector:
    rays = x.reshape(*x.shape[:2], *strengths.shape, -1)
    on_shell = (rays * vectors[:, None]).sum(-1) * strengths
    return (on_shell[..., None] * vectors[:, None]).reshape(x.shape)


def source(problem: Problem, operator: Partial, into: Mesh) -> Vector:
    """The driving term on the mesh."""
    return _in_blocks(problem, problem.driving(problem.mesh.points))


def plane_waves(problem: Problem, operator: Partial, count: int) -> Inexact[Array, "node ..."]:
    """The source for a plane wave at each of the first radial points."""
    values = _in_blocks(problem, problem.plane_waves(problem.mesh.points, slice(count)))
    return values.reshape(count, -1, *values.shape[1:])


def at_angles(
    problem: Problem, values: Vector, theta: Float[Array, " angle"]
) -> Inexact[Array, "column sector state angle radial"]:
    """A vector at any angles. A state of order m is sin^|m| θ times a polynomial in cos θ."""
    sectors, nodes = problem.sectors, np.ravel(problem.mesh.points.theta)
    orders = abs(sectors.orders(problem.states.projections))[..., None]
    lagrange = lagrange_basis(len(nodes), theta)[:, np.argsort(np.argsort(nodes))]
    polynomials = on_all_angles(problem, values) * (np.sin(nodes) ** -orders)[..., None]
    values = einsum("ak,cmskr->cmsar", lagrange, polynomials)
    return values * raised(namespace(theta).sin(theta), orders)[..., None]


def in_waves(problem: Problem, values: Vector) -> Inexact[Array, "wave channel radial"]:
    """The first column and sector by partial wave."""
    mesh = problem.mesh
    waves = Waves(problem.states, len(mesh.polar))
    functions = waves.functions(problem.sectors.m[0], np.ravel(mesh.points.theta)) * mesh.polar
    return einsum("wcsa,saq->wcq", functions, on_all_angles(problem, values)[0, 0])


def orbitals(problem: Problem) -> Orbitals:
    """The Legendre functions that the angles hold, in the states that can leave."""
    sectors, mesh, n = problem.sectors, problem.mesh, _n_angles(problem)
    orders = np.broadcast_to(sectors.kept_orders[:, None], sectors.signs.shape)
    orders, signs = (x.reshape(-1, x.shape[-1], 1) for x in (orders, sectors.signs))
    ell = orders + ((signs < 0) + 2 * np.arange(n) if sectors.has_mirror else np.arange(n))
    theta, is_held = np.append(np.ravel(mesh.points.theta)[:n], 0), ell < len(mesh.polar)
    leaves = mesh.can_leave(ell.shape[1])
    is_held &= leaves.any(0)[:, None]
    values = polar_harmonic(ell[..., None], orders[..., None], theta).reshape(*ell.shape, -1)
    values = np.sqrt(2 * np.pi) * is_held[..., None] * values
    functions, copies = values[..., :-1], len(mesh.polar) / n
    weighted = functions * mesh.polar[:n]
    incoming = np.einsum("mks,cms->cmk", sectors.kept, problem.incoming())
    on_axis = np.repeat(incoming, sectors.signs.shape[1], 1)[..., None] * values[..., -1]
    return Orbitals(ell * is_held, leaves.argmax(0), functions, weighted, copies, on_axis)


def on_all_angles(
    problem: Problem, values: Vector
) -> Inexact[Array, "column sector state angle radial"]:
    """A vector with its blocks joined."""
    sectors = problem.sectors
    values = values.reshape(len(values), *sectors.signs.shape, _n_angles(problem), -1)
    halves = _halves(problem)
    if sectors.exchange is None:
        whole = contract("m z s half, c m z s i q -> c m s half i q", halves, values)
    else:
        table = table_product("mzkh,mks->mzksh", halves, sectors.kept)
        whole = contract("m z k s half, c m z k i q -> c m s half i q", table, values)
    return whole.reshape(*whole.shape[:3], -1, whole.shape[-1])


def _in_blocks(
    problem: Problem, values: Inexact[Array, "column sector state angle radial"]
) -> Vector:
    sectors, halves = problem.sectors, _halves(problem)
    values = values.reshape(*values.shape[:3], halves.shape[-1], -1)
    halves = halves / halves.shape[-1]
    if sectors.exchange is None:
        blocks = contract("m z s half, c m s half i -> c m z s i", halves, values)
    else:
        table = table_product("mzkh,mks->mzksh", halves, sectors.kept)
        blocks = contract("m z k s half, c m s half i -> c m z k i", table, values)
    return blocks.reshape(len(blocks), -1, *blocks.shape[3:])


def _halves(problem: Problem) -> Float[Array, "sector mirror kept half"]:
    """What a block's values are multiplied by on the forward angles, and on their mirror images."""
    is_mirrored = np.arange(1.0 + problem.sectors.has_mirror)
    return (1 - is_mirrored) + is_mirrored * problem.sectors.signs[..., None]


def _n_angles(problem: Problem) -> int:
    return len(problem.mesh.polar) // (1 + problem.sectors.has_mirror)
