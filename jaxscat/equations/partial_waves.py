"""The same equation in partial waves: the conventional route, and a check on the reduced one.

Waves are grouped as [J, parity, channel]; a channel is a multiplet with one orbital L.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxscat.equations.mesh import Points, States
from jaxscat.equations.problem import Method, Problem, solve_weighted
from jaxscat.numerics.angular import projections, spin_angular
from jaxscat.numerics.arrays import Numeric, einsum
from jaxscat.numerics.krylov import Iterate
from jaxscat.numerics.quadrature import projection_rule


def discretise(problem: Problem) -> tuple[Array, Array]:
    """The potential [J, parity, channel′, q′, channel, q] and the weights [parity, channel, q]."""
    if not problem.spherical:
        raise ValueError(
            "partial waves do not decouple without spherical symmetry: use the default method"
        )
    weights = einsum("pcml,mq->pcq", _channels(problem.states), problem.mesh.radial[:, 0])
    return _potential(problem, problem.mesh.points), weights


def solve(problem: Problem, method: Method) -> Iterate:
    """The scattered wave G t in each partial wave: [column, J, parity, channel, q]."""
    potential, weights = discretise(problem)
    n_waves = len(potential)
    angles, polar = projection_rule(n_waves)
    values = problem.source(problem.mesh.points._replace(theta=angles[:, None]))
    basis = _basis(problem.states, problem.sector, n_waves, angles)
    source = einsum("jpcak,zakq->zjpcq", basis * polar, values)
    # Each J and parity is a system of its own, and so takes the place of a block.
    blocked = source.reshape(len(source), -1, *source.shape[3:])
    operator = Partial(_apply, jnp.moveaxis(potential, (2, 3), (4, 5)))
    weights = jnp.tile(weights, (n_waves, 1, 1))
    found = solve_weighted(operator, weights, blocked, problem.symmetric, method)
    return found._replace(x=found.x.reshape(source.shape))


def t_matrix(problem: Problem, method: Method, wave: Array, points: Points) -> Array:
    """t at any points, [column, state, *points]. Only the rescattering is truncated in J."""
    radial = einsum("jpdocq,zjpcq->zjpdo", _potential(problem, points), wave)
    basis = _basis(problem.states, problem.sector, wave.shape[1], points.theta[:, 0])
    return problem.source(points) + einsum("jpdak,zjpdo->zako", basis, radial)


def _apply(potential: Array, x: Array) -> Array:
    size = x.shape[2] * x.shape[3]
    matrices, columns = potential.reshape(-1, size, size), x.reshape(len(x), -1, size)
    if jnp.iscomplexobj(matrices):
        return einsum("zbi,bio->zbo", columns, matrices).reshape(x.shape)
    real, imaginary = einsum("rzbi,bio->rzbo", jnp.stack([columns.real, columns.imag]), matrices)
    return (real + 1j * imaginary).reshape(x.shape)


def _channels(states: States) -> np.ndarray:
    """One-hot [parity, channel, multiplet, L], padded with empty channels."""
    shape = (len(states.parities), states.multiplicity)
    groups = [
        [(m, ell) for m, ell in np.ndindex(shape) if (ell + (states.parities[m] < 0)) % 2 == parity]
        for parity in range(min(2, states.size))
    ]
    table = np.zeros((len(groups), max(map(len, groups)), *shape))
    for parity, group in enumerate(groups):
        for channel, (m, ell) in enumerate(group):
            table[parity, channel, m, ell] = 1
    return table


def _basis(states: States, sector: float, n_waves: int, theta: Numeric) -> Numeric:
    """The angular function of each wave: [J, parity, channel, state, angle]."""
    functions = spin_angular(states.spin, sector, n_waves, theta)
    contract = np.einsum if isinstance(functions, np.ndarray) else einsum
    basis = contract("pcml,jlsk->jpcmsk", _channels(states), functions)
    return basis.reshape(*basis.shape[:3], states.size, -1)


def _potential(problem: Problem, out: Points) -> Array:
    """V^J between the radial points of `out` and those of the mesh.

    A wave along z with spin s holds each channel c with amplitude Y_c^{Js}(0), and these are
    orthogonal in s with norm J + 1/2. Parity makes −s contribute as much as s.
    """
    states, n_waves = problem.states, len(problem.mesh.polar)
    angles, polar = projection_rule(n_waves)
    rotated = out._replace(theta=angles[:, None])
    axial = problem.mesh.points._replace(theta=np.zeros((1, 1)))
    norm = np.arange(n_waves) + states.spin % 1 + 0.5
    parts = []
    for index, s in enumerate(projections(states.spin)[: int(states.spin) + 1]):
        with_spin = slice(index, None, states.multiplicity)
        values = problem.potential.matrix(rotated, axial, s)[:, with_spin, 0]
        outgoing = _basis(states, s, n_waves, angles) * polar
        incoming = _basis(states, s, n_waves, np.zeros(1))[..., with_spin, 0]
        incoming = (2 if s else 1) * incoming / norm[:, None, None, None]
        projected = einsum("jpdak,amqko->jpdmqo", outgoing, values)
        parts.append(einsum("jpcm,jpdmqo->jpdocq", incoming, projected))
    return jnp.asarray(sum(parts))
