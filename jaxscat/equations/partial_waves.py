"""The same equation in partial waves: the conventional route, and a check on the reduced one.

Each J has a wave for each of the problem's blocks, which fixes its parity. A wave takes the place
of a block in the vectors, and its channels, the multiplets with one orbital L each, that of states.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact

from jaxscat.equations.coulomb import Orbitals
from jaxscat.equations.mesh import Points, States
from jaxscat.equations.potentials import dense_operator
from jaxscat.equations.problem import Problem
from jaxscat.numerics.angular import projections, spin_angular
from jaxscat.numerics.arrays import einsum
from jaxscat.numerics.krylov import Vector
from jaxscat.numerics.linear import dense_solve
from jaxscat.numerics.quadrature import projection_rule


def potential(problem: Problem, out: Points) -> Partial:
    """The product with V^J, at the radial points of `out`."""
    return dense_operator(_matrices(problem, out))


def resummed(problem: Problem, top: Array) -> tuple[Partial, Float[Array, "wave channel radial"]]:
    """The product with T₀ = V + V W₀ T₀ for momenta up to `top`, and W₀. See `Shared`."""
    squared = jnp.ravel(problem.mesh.points.q) ** 2
    if (exits := problem.mesh.exits) is not None:
        problem = problem._replace(mesh=problem.mesh._replace(radial=exits.at_threshold))
    reference = jax.lax.stop_gradient(weights(problem).real * squared / (squared + (top / 2) ** 2))
    matrices = _matrices(problem, problem.mesh.points)
    flat = matrices.reshape(len(matrices), reference[0].size, -1)
    kernels = flat * reference.reshape(len(flat), 1, -1)
    solved = jax.vmap(dense_solve)(jnp.eye(flat.shape[1]) - kernels, flat)
    return dense_operator(solved.reshape(matrices.shape)), reference


def _matrices(
    problem: Problem, out: Points
) -> Inexact[Array, "wave channel_in in channel_out out"]:
    """V^J.

    Along z a channel holds each helicity s with the amplitude Y^{Js}(0). These are orthogonal, with
    the norm J + 1/2.
    """
    states, n_j, channels = problem.states, len(problem.mesh.polar), _channels(problem)
    on_axis = [
        spin_angular(states.spin, s, n_j, np.zeros(()))[:, :, index]
        for index, s in enumerate(projections(states.spin))
    ]
    norm = np.arange(n_j) + states.spin % 1 + 0.5
    amplitudes = einsum("jbcml,sjl->jbcms", channels, on_axis / np.sqrt(norm)[:, None])
    helicities = problem.potential.waves(states, out, problem.mesh.points, n_j)
    matrices = einsum("jbdro,jbcsi,jrosiqp->jbcqdp", amplitudes, amplitudes, helicities)
    return matrices.reshape(-1, *matrices.shape[2:])


def sample(problem: Problem) -> Problem:
    """All waves: projecting a few would take the same values of V."""
    return problem


def probes(problem: Problem, wave: Vector) -> None:
    """Nothing, as no high wave of V is mistaken for a low one."""


def weights(problem: Problem) -> Inexact[Array, "wave channel radial"]:
    """What multiplies the potential's argument."""
    values = einsum("jbcml,mq->jbcq", _channels(problem), problem.mesh.radial[:, 0])
    return values.reshape(-1, *values.shape[2:])


def source(problem: Problem) -> Vector:
    """The driving term in each wave."""
    angles, polar = projection_rule(len(problem.mesh.polar))
    values = problem.source(problem.mesh.points._replace(theta=angles[:, None]))
    basis = _basis(problem, angles) * polar
    return einsum("wcak,zakq->zwcq", basis, values)


def at_angles(
    problem: Problem, values: Vector, theta: Float[Array, " angle"]
) -> Inexact[Array, "column state angle radial"]:
    """The sum over the waves at any angles."""
    return einsum("wcak,zwcq->zakq", _basis(problem, theta), values)


def orbitals(problem: Problem) -> Orbitals:
    """Each channel of the first multiplet has one."""
    states, channels = problem.states, _channels(problem)[:, :, :, :1]
    lowest = np.arange(len(channels)) - int(states.spin)
    table = np.add.outer(lowest, np.arange(states.multiplicity)).clip(0)
    ell = einsum("jbcml,jl->jbc", channels, table).round().astype(int)
    on_axis = _basis(problem, np.zeros(1))[:, :, round(states.spin - float(problem.sector))]
    exists = channels.sum((3, 4)).reshape(*on_axis.shape, 1)
    return Orbitals(ell.reshape(on_axis.shape), exists, exists, 1.0, on_axis)


def _channels(problem: Problem) -> Float[Array, "j block channel multiplet orbital"]:
    """One-hot, and padded with empty channels. The orbital momenta run from J − S to J + S."""
    if not problem.spherical or problem.blocks is None:
        raise ValueError(
            "partial waves do not decouple without spherical symmetry: use the default method"
        )
    states, groups = problem.states, _by_parity(problem.states)
    lowest = np.arange(len(problem.mesh.polar)) - int(states.spin)
    # Under z → −z the first group has the sign of its highest spin's harmonic, (−1)^(L − order).
    signs = (-1.0) ** (lowest - states.orders(problem.sector)[0])
    if states.spin == 0 and len(problem.blocks) == 2:  # Each J lies in one of the two blocks.
        return jnp.tile(groups[0], (len(signs), 1, 1, 1, 1))
    is_first = signs[:, None] * jnp.asarray(problem.blocks) > 0
    return jnp.where(is_first[..., None, None, None], groups[0], groups[1])


def _by_parity(states: States) -> Float[np.ndarray, "2 channel multiplet orbital"]:
    shape = (len(states.parities), states.multiplicity)
    groups = [
        [(m, ell) for m, ell in np.ndindex(shape) if (ell + (states.parities[m] < 0)) % 2 == parity]
        for parity in range(2)
    ]
    table = np.zeros((2, max(map(len, groups)), *shape))
    for parity, group in enumerate(groups):
        for channel, (m, ell) in enumerate(group):
            table[parity, channel, m, ell] = 1
    return table


def _basis(problem: Problem, theta: Array | np.ndarray) -> Float[Array, "wave channel state angle"]:
    """The angular function of each channel."""
    functions = spin_angular(
        problem.states.spin, float(problem.sector), len(problem.mesh.polar), theta
    )
    basis = einsum("jbcml,jlsk->jbcmsk", _channels(problem), functions)
    return basis.reshape(-1, basis.shape[2], problem.states.size, len(theta))
