"""The same equation in partial waves: the conventional route, and a check on the reduced one.

In the vectors a wave takes the place of a block, and its channels that of the states. V^J is the
same in every sector, so the sectors are further columns.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact

from jaxscat.equations.coulomb import Orbitals
from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.potentials import dense_operator
from jaxscat.equations.problem import Problem
from jaxscat.equations.waves import Waves
from jaxscat.numerics.angular import fourier_series, harmonics
from jaxscat.numerics.arrays import einsum
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.krylov import Vector
from jaxscat.numerics.linear import dense_solve
from jaxscat.numerics.quadrature import projection_rule

N_HALVES = 1


def waves_of(problem: Problem) -> Waves:
    if not problem.spherical:
        raise ValueError(
            "partial waves do not decouple without spherical symmetry: use the default method"
        )
    return Waves(problem.states, len(problem.mesh.polar), problem.sectors.exchange)


def potential(problem: Problem, out: Points) -> Partial:
    """The product with V^J, at the radial points of `out`."""
    return dense_operator(problem.potential.waves(out, problem.mesh.points, waves_of(problem)))


def resummed(
    problem: Problem, operator: Partial, top: Array
) -> tuple[Partial, Float[Array, "wave channel radial"]]:
    """The product with T₀ = V + V W₀ T₀ for momenta up to `top`, and W₀. See `Shared`."""
    squared, (matrices,) = jnp.ravel(problem.mesh.points.q) ** 2, operator.args
    if (exits := problem.mesh.exits) is not None:
        problem = problem._replace(mesh=problem.mesh._replace(radial=exits.at_threshold))
    reference = jax.lax.stop_gradient(weights(problem).real * squared / (squared + (top / 2) ** 2))
    # The operator holds Vᵀ, and the same equation then gives T₀ᵀ.
    kernels = matrices * reference.reshape(len(matrices), 1, -1)
    solved = jax.vmap(dense_solve)(np.eye(matrices.shape[1]) - kernels, matrices)
    return Partial(operator.func, solved), reference


def sample(problem: Problem) -> Problem:
    """All waves: projecting a few would take the same values of V."""
    return problem


def probes(problem: Problem, wave: Vector) -> None:
    """Nothing, as no high wave of V is mistaken for a low one."""


def shape(problem: Problem) -> tuple[int, ...]:
    """That of a `Vector`."""
    n_columns, channels = (
        problem.n_columns * len(problem.sectors.m),
        waves_of(problem).table(_exists),
    )
    return n_columns, *channels.shape, problem.mesh.points.shape[1]


def weights(problem: Problem) -> Inexact[Array, "wave channel radial"]:
    """What multiplies the potential's argument."""
    radial, exists = problem.mesh.radial[:, 0], waves_of(problem).table(_exists)
    if problem.states.pairs:
        return exists[..., None] * radial[problem.mesh.propagators_of(exists.shape[1])]
    each = exists.reshape(len(exists), len(radial), -1, 1) * radial[:, None]
    return each.reshape(*exists.shape, -1)


def source(problem: Problem, operator: Partial, into: Mesh) -> Vector:
    """The driving term in each wave. That of a plane wave is the operator's last column."""
    if problem.source is None:
        shells = np.repeat(-1 - problem.starts, len(problem.sectors.m))[:, None, None]
        return operator(_on_axis(problem)[..., None] * np.eye(into.points.shape[1])[shells])
    angles, polar = projection_rule(len(problem.mesh.polar))
    values = problem.driving(problem.mesh.points.at_angles(angles))
    functions = waves_of(problem).table(_functions, problem.sectors.m, angles) * polar
    values = einsum("mwcak,zmakq->zmwcq", functions, values)
    return values.reshape(-1, *values.shape[2:])


def plane_waves(problem: Problem, operator: Partial, count: int) -> Inexact[Array, "node ..."]:
    """The source for a plane wave at each of the first radial points."""
    (matrices,), on_axis = operator.args, _on_axis(problem)
    rows = matrices.reshape(len(matrices), on_axis.shape[2], -1, matrices.shape[2])[:, :, :count]
    values = contract("m wave c, wave c node out -> node m wave out", on_axis, rows)
    return values.reshape(count, *on_axis.shape, -1)


def at_angles(
    problem: Problem, values: Vector, theta: Float[Array, " angle"]
) -> Inexact[Array, "column sector state angle radial"]:
    """The sum over the waves at any angles."""
    waves, sectors = waves_of(problem), problem.sectors.m
    degree = waves.n_j + round(problem.states.spin)
    series = waves.table(lambda w: fourier_series(lambda x: _functions(w, sectors, x), degree))
    values = values.reshape(-1, len(sectors), *values.shape[1:])
    coefficients = einsum("mwcaf,zmwcq->zmafq", series, values)
    return einsum("kf,zmafq->zmakq", harmonics(theta, degree), coefficients)


def in_waves(problem: Problem, values: Vector) -> Inexact[Array, "wave channel radial"]:
    """The first column by partial wave."""
    return values[0]


def orbitals(problem: Problem) -> Orbitals:
    """Each channel that can leave has one."""
    channels = waves_of(problem).channels
    leaves = problem.mesh.can_leave(channels.ell.shape[1])
    functions = 1.0 * (channels.exists & leaves.any(0))[..., None, None]
    on_axis = _on_axis(problem)[..., None]
    return Orbitals(channels.ell[..., None], leaves.argmax(0), functions, functions, 1.0, on_axis)


def _exists(waves: Waves) -> Float[np.ndarray, "wave channel"]:
    return 1.0 * waves.channels.exists


def _functions(
    waves: Waves, sectors: tuple[float, ...], theta: np.ndarray
) -> Float[np.ndarray, "sector wave channel state angle"]:
    return np.stack([waves.functions(m, theta) for m in sectors])


def _on_axis(problem: Problem) -> Float[Any, "column_and_sector wave channel"]:
    """The share of each channel in the plane wave."""

    def shares(waves: Waves) -> np.ndarray:
        functions = _functions(waves, problem.sectors.m, np.zeros(1))[..., 0]
        return np.concatenate(np.einsum("mwca,zma->zmwc", functions, problem.incoming()))

    return waves_of(problem).table(shares)
