"""The T-matrix between any two momenta, as a sum over azimuthal sectors:

T_{s′s}(q′, q) = Σ_m exp(i(m − s′)φ′) t^(m)_{s′s}(q′θ′, qθ) exp(−i(m − s)φ).
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from jaxscat.analysis.common import Judged, checked_count, neutral_job, on_chosen_grid
from jaxscat.core.chunking import recomputed
from jaxscat.core.inputs import (
    as_real,
    checked_kinematics,
    suited,
    warn,
    warn_of_failures,
)
from jaxscat.core.job import Job
from jaxscat.core.kinematics import HBAR_C, Kinematics
from jaxscat.core.model import Model, Slots, over_members
from jaxscat.core.refinement import WORRYING, warn_of_error
from jaxscat.equations import reduced
from jaxscat.equations.mesh import Grid, Points
from jaxscat.equations.problem import Problem
from jaxscat.equations.scattering import on_vectors
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import Numeric, einsum, safe_divide, stack
from jaxscat.numerics.krylov import Equation
from jaxscat.numerics.placement import is_known, known
from jaxscat.numerics.promotion import usual_promotion
from jaxscat.numerics.xla import compiled
from jaxscat.systems.pion_nucleon.model import PionNucleonModel
from jaxscat.systems.scalar.model import SpinlessModel


class _Summed(NamedTuple):
    t: Array
    amplitude: Array
    truncation_error: Array
    converged: Array


class TMatrix(Judged, _Summed):
    """The axes of `t` and `amplitude` are [*energies, *out, *in], and then any spin states.

    Attributes:
        t: T in the potential's units. For pion-nucleon models the states′ and states are spin up
            and down along z with positive energy, and then the same with negative energy.
        amplitude: T between states of positive energy, scaled so that on shell it is f in fm.
        truncation_error: an estimate of the omitted sectors, over the largest |T|: [*energies].
        converged: whether the input was valid and every sector was solved: [*energies].
        error: the grid's over the largest |T|, plus `truncation_error`: [*energies].
    """


def t_matrix(
    model: Model,
    *,
    theta_out: Numeric,
    theta_in: Numeric = 0.0,
    phi_out: Numeric = 0.0,
    phi_in: Numeric = 0.0,
    q_out: Numeric | None = None,
    q_in: Numeric | None = None,
    max_m: int = 8,
    channel: str | None = None,
    accuracy: float | None = None,
    grid: Grid | None = None,
    **energy: Numeric,
) -> TMatrix:
    """T for any direction of incidence, on or off shell, for a spinless or a pion-nucleon model.

    The three outgoing coordinates broadcast to one shape, and the three incoming ones to another.

    Args:
        theta_out, phi_out, theta_in, phi_in: the directions, in radians.
        q_out, q_in: the sizes of the momenta in MeV. The default is on shell.
        max_m: the sectors |m| ≤ max_m + spin are summed. About q times the potential's radius
            are needed; `truncation_error` tells whether there were enough.
        channel: as in `solve`.
        accuracy: as in `solve`. It raises `max_m` too if need be; under `jit`, pass that yourself.
        grid: as in `solve`.
        **energy: the energy and any conditions, as in `solve`.

    Returns:
        `t` in the potential's units and `amplitude` in fm, each [*energies, *out, *in] and then any
        spin states; and `converged`, `truncation_error` and `error`, each [*energies].
    """
    model, job = neutral_job(model, channel, grid, "t_matrix")
    if not isinstance(model, SpinlessModel | PionNucleonModel):
        raise TypeError(f"t_matrix takes spinless and pion-nucleon models, not {model.name}")
    at, valid = checked_kinematics(model, energy)
    job = job if grid else suited(job, model, at)
    max_m, grid = checked_count("max_m", max_m, least=2), job.grid
    if grid.n_phi is not None and grid.n_phi < (least := least_azimuths(max_m)):
        raise ValueError(f"n_phi is {grid.n_phi}, too few for max_m = {max_m}: use {least} or more")
    out, into = _side("out", q_out, theta_out, phi_out), _side("in", q_in, theta_in, phi_in)

    def is_cut_short(summed: _Summed) -> bool:
        omitted = known(summed.truncation_error)
        return omitted is not None and bool((omitted > (accuracy or 2 * WORRYING) / 2).any())

    def compute(model: Model, job: Job) -> _Summed:
        nonlocal max_m
        while True:
            n_phi = max(least_azimuths(max_m), job.grid.n_phi or 2 * job.grid.n_theta)
            sampled = job.but(grid=dataclasses.replace(job.grid, n_phi=n_phi))
            summed = _t_matrix(model, at, valid, out, into, max_m, sampled)
            if not (accuracy and max_m < job.grid.n_theta and is_cut_short(summed)):
                return summed
            max_m *= 2

    summed, error, grid = on_chosen_grid(compute, _change, model, job, accuracy, cheaply=True)
    warn_of_failures(~summed.converged & valid, "a finer grid")
    if accuracy is None and is_known(summed):
        warn_of_error(error(), grid, "energies", unless=~summed.converged)
    if is_cut_short(summed):
        omitted = np.nanmax(lax.stop_gradient(summed.truncation_error))
        warn(f"the sectors beyond max_m = {max_m} may add {omitted:.1e} of T: raise it")
    return TMatrix(*summed).judged(lambda: error() + summed.truncation_error, grid)


def least_azimuths(max_m: int) -> int:
    """A numerical azimuth must tell the highest order from its alias."""
    return 2 * max_m + 6


@usual_promotion()
@jax.jit
def _change(summed: _Summed, other: _Summed) -> Array:
    own, others = (x.t.reshape(*x.converged.shape, -1) for x in (summed, other))
    return safe_divide(abs(own - others).max(-1), abs(own).max(-1))


def checked_coordinate(name: str, value: Numeric | None) -> Any:
    """The size of a momentum if its name starts with q, and otherwise an angle."""
    array = None if value is None else as_real(name, value)
    if isinstance(array, np.ndarray):
        inside = (array >= 0) & (array < np.inf) if name[0] == "q" else abs(array) <= 2 * np.pi
        if not inside.all():
            unit = "finite sizes of 0 or more" if name[0] == "q" else "angles in radians"
            raise ValueError(f"{name} holds {array[~inside].flat[0]}: give {unit}")
    return array


def _side(side: str, *coordinates: Numeric | None) -> list[Any]:
    pairs = zip(("q", "theta", "phi"), coordinates, strict=True)
    return [checked_coordinate(f"{name}_{side}", value) for name, value in pairs]


def sectors_of(model: Any, max_m: int) -> np.ndarray:
    """The values of J_z for `in_sector`."""
    if isinstance(model, PionNucleonModel):
        return np.arange(-max_m - 1, max_m + 1) + 0.5
    return np.arange(0 if model.has_mirror_plane else -max_m, max_m + 1)


def in_sector(
    model: Any, at: Kinematics, out: Array, into: Array, sector: Array, job: Job
) -> tuple[Complex[Array, "out into state_out state_in"], Array]:
    """One sector's part of T, with that of −m if the two are equal, and the worst residual."""
    has_spin = isinstance(model, PionNucleonModel)
    slots = Slots.of(model, job.channel)

    def of_isospin(isospin: Numeric) -> tuple[Array, Array]:
        problem = model.problem(at, job.grid, isospin)
        return _between(
            problem._replace(sectors=problem.sectors._replace(m=sector[None])), out, into, job
        )

    parts, residuals = over_members(of_isospin, slots.members)
    t = einsum("m,moiab->oiab", slots.weights, parts)
    if not has_spin and model.has_mirror_plane:
        turn = out[:, None, 2] - into[:, 2]
        t *= 1 + (sector > 0) * jnp.exp(-2j * sector * turn)[..., None, None]
    return t, residuals.max()


@compiled(("max_m", "job"))
def _t_matrix(
    model: Any, at: Kinematics, valid: Array, out: list[Any], into: list[Any], max_m: int, job: Job
) -> _Summed:
    has_spin = isinstance(model, PionNucleonModel)
    sectors = sectors_of(model, max_m)
    shape = sum((np.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(s))) for s in (out, into)), ())

    def one(item: tuple[Kinematics, Array], model: Any, sides: list[list[Any]]) -> _Summed:
        at, valid = item
        out, into = (
            stack([at.momentum if q is None else q, *angles], -1).reshape(-1, 3)
            for q, *angles in sides
        )

        def add(total: Array, sector: Array) -> tuple[Array, tuple[Array, Array]]:
            part, residual = recomputed(lambda m: in_sector(model, at, out, into, m, job))(sector)
            return total + part, (jnp.abs(lax.stop_gradient(part)).max(), residual)

        states = (model.n_states,) * 2
        nothing = jnp.zeros((len(out), len(into), *states), complex)
        t, (sizes, residuals) = loops.scan(add, nothing, sectors)
        t = jnp.where(valid, t.reshape(*shape, *states), jnp.nan)
        amplitude = HBAR_C * model.amplitude_factor(at) * t
        t, amplitude = (
            (t, amplitude[..., :2, :2]) if has_spin else (t[..., 0, 0], amplitude[..., 0, 0])
        )
        error = (
            _omitted(sizes[::-1] + (sectors[0] < 0) * sizes) / jnp.abs(lax.stop_gradient(t)).max()
        )
        return _Summed(t, amplitude, error, valid & (residuals.max() <= job.method.tolerance))

    shared = job.prepared(model), [out, into]
    return job.execution.map_over_shape(one, (at, valid), valid.shape, *shared)


def _between(
    problem: Problem, out: Float[Array, "out 3"], into: Float[Array, "into 3"], job: Job
) -> tuple[Complex[Array, "out into state_out state_in"], Float[Array, " into"]]:
    """One sector's part of T between points (q, θ, φ), and the residuals."""
    potential, states = reduced.potential(problem, problem.mesh.points), problem.states
    (orders,) = problem.sectors.orders(states.projections)

    def point(coordinates: Array) -> Points:
        return Points.product(*coordinates[:2])

    def from_point(incoming: Array) -> tuple[Array, Array]:
        def source(points: Points) -> Array:
            values = problem.potential.matrix(points, point(incoming), problem.sectors)
            return jnp.swapaxes(values[:, :, 0, 0], 0, 1)[:, None]

        driven = problem._replace(source=source)
        source_on_mesh = reduced.source(driven, potential, problem.mesh)
        equation = Equation(on_vectors(potential), reduced.weights(problem), source_on_mesh)
        t, residual, _ = job.method.solve(equation, problem.symmetric)
        return reduced.on_all_angles(problem, equation.weights * t)[:, 0], residual

    waves, residuals = job.execution.local.map(from_point, into)

    def to_point(outgoing: Array) -> Array:
        def from_points(points: Points) -> Array:
            return problem.potential.matrix(point(outgoing), points, problem.sectors)[..., 0, 0]

        born = jax.vmap(lambda incoming: from_points(point(incoming))[..., 0, 0])(into)
        t = born + einsum("askq,ibskq->iab", from_points(problem.mesh.points), waves)
        return t * jnp.exp(1j * (orders[:, None] * outgoing[2] - orders * into[:, 2, None, None]))

    return job.execution.local.map(to_point, out), residuals


def _omitted(sizes: Float[Array, " sector"]) -> Array:
    """Continue the sizes of the outermost sectors, which come first, as a geometric series."""
    last, second, third = sizes[:3]
    # Two steps at a time, since a symmetry can empty every other sector.
    ratio = jnp.minimum(jnp.maximum(safe_divide(last, third) ** 0.5, 0.5), 0.99)
    return jnp.maximum(last, ratio * second) * ratio / (1 - ratio)
