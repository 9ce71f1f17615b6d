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
from jaxscat.analysis.energies import checked_energies, in_one_band
from jaxscat.core.chunking import recomputed
from jaxscat.core.free_pair import InSpace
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
from jaxscat.numerics.arrays import Numeric, einsum, safe_divide, sqrt
from jaxscat.numerics.krylov import Equation
from jaxscat.numerics.placement import is_known, known
from jaxscat.numerics.promotion import usual_promotion
from jaxscat.numerics.thresholds import physical_root
from jaxscat.numerics.xla import compiled
from jaxscat.systems.coupled.model import CoupledModel
from jaxscat.systems.nucleon_nucleon.model import NucleonNucleonModel
from jaxscat.systems.nucleon_nucleon.solution import COUPLING
from jaxscat.systems.pion_nucleon.model import PionNucleonModel
from jaxscat.systems.scalar.model import SpinlessModel


class Momenta(NamedTuple):
    """Some points, with one axis. Their sizes may be complex."""

    q: Array
    theta: Array
    phi: Array

    @classmethod
    def of(cls, *coordinates: Numeric) -> "Momenta":
        return cls(*map(jnp.ravel, jnp.broadcast_arrays(*coordinates)))


class _Summed(NamedTuple):
    t: Array
    amplitude: Array
    truncation_error: Array
    converged: Array


class TMatrix(Judged, _Summed):
    """The axes of `t` and `amplitude` are [*energies, *out, *in], and then any spin states.

    Attributes:
        t: T in the potential's units, with spins along z. Two nucleons have the states of
            `spin_matrix`. Pion-nucleon models have spin up and down with positive energy, and then
            the same with negative energy.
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
    energy: Any = None,
    **keywords: Numeric,
) -> TMatrix:
    """T for any direction of incidence, on or off shell, without partial waves.

    The model may be spinless, or one of a pion and a nucleon, two nucleons or coupled channels.

    The three outgoing coordinates broadcast to one shape, and the three incoming ones to another.

    Args:
        theta_out, phi_out, theta_in, phi_in: the directions, in radians.
        q_out, q_in: the sizes of the momenta in MeV. The default is on shell, which below
            threshold is imaginary.
        max_m: the sectors |m| ≤ max_m + spin are summed. About q times the potential's radius
            are needed; `truncation_error` tells whether there were enough.
        channel: as in `solve`.
        accuracy: as in `solve`. It raises `max_m` too if need be; under `jit`, pass that yourself.
        grid: as in `solve`.
        energy: E from the channel's threshold in MeV, negative, positive or complex. For two
            nucleons it is k²/M.
        **keywords: or else the energy as in `solve`, with any conditions.

    Returns:
        `t` in the potential's units and `amplitude` in fm, each [*energies, *out, *in] and then any
        spin states; and `converged`, `truncation_error` and `error`, each [*energies].
    """
    model, job = neutral_job(model, channel, grid, "t_matrix")
    if not isinstance(model, SpinlessModel | PionNucleonModel | NucleonNucleonModel | CoupledModel):
        advice = "use wave_matrices" if isinstance(model, InSpace) else "ask the hadronic model"
        raise TypeError(f"t_matrix does not take {model.name} with its spin: {advice}")
    beyond_reach: Numeric = 0.0
    if energy is None:
        at, valid = checked_kinematics(model, keywords)
    elif given := [name for name, value in keywords.items() if value is not None]:
        raise TypeError(f"energy is given together with {given[0]}: drop one of them")
    else:
        at, valid, beyond_reach = checked_energies(model, energy)
    job = job if grid else suited(job, model, at)
    max_m, grid = checked_count("max_m", max_m, least=2), job.grid
    if grid.n_phi is not None and grid.n_phi < (least := least_azimuths(max_m)):
        raise ValueError(f"n_phi is {grid.n_phi}, too few for max_m = {max_m}: use {least} or more")
    out, into = _side("out", q_out, theta_out, phi_out), _side("in", q_in, theta_in, phi_in)

    is_on_axis = isinstance(into[1], np.ndarray) and not into[1].any()  # There J_z is the spin's.

    def is_cut_short(summed: _Summed) -> bool:
        omitted = known(summed.truncation_error)
        return omitted is not None and bool((omitted > (accuracy or 2 * WORRYING) / 2).any())

    def compute(model: Model, job: Job) -> _Summed:
        nonlocal max_m
        while True:
            n_phi = max(least_azimuths(max_m), job.grid.n_phi or 2 * job.grid.n_theta)
            sampled = job.but(grid=dataclasses.replace(job.grid, n_phi=n_phi))
            summed = _t_matrix(model, at, valid, out, into, 0 if is_on_axis else max_m, sampled)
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
    return TMatrix(*summed).judged(lambda: error() + summed.truncation_error + beyond_reach, grid)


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
    highest = max_m + model.states.spin
    return np.arange(0 if _pairs_sectors(model) else -highest, highest + 1)


def _pairs_sectors(model: Model) -> bool:
    return isinstance(model, SpinlessModel) and model.has_mirror_plane


def _ends(model: Model, channel: str) -> tuple[int, np.ndarray, np.ndarray]:
    """The place of the final pair, its states, and those of the initial pair."""
    final, owners = 0, model.states.owners(model.states.size, model.n_channels)
    if isinstance(model, CoupledModel):
        final = model.order.index(model.reactions[channel].final)
    return final, np.flatnonzero(owners == final), np.flatnonzero(owners == 0)


def in_sector(
    model: Any, at: Kinematics, out: Momenta, into: Momenta, sector: Array, job: Job
) -> tuple[Complex[Array, "out into state_out state_in"], Array]:
    """One sector's part of T, with that of −m if the two are equal, and the worst residual."""
    slots, (_, *ends) = Slots.of(model, job.channel), _ends(model, job.channel)

    def of_member(member: Numeric) -> tuple[Array, Array]:
        return _between(model.problem(at, job.grid, member), sector, out, into, ends, job)

    parts, residuals = over_members(of_member, slots.members)
    t = einsum("m,moiab->oiab", slots.weights, parts)
    if _pairs_sectors(model):
        turn = out.phi[:, None] - into.phi
        t *= 1 + (sector > 0) * jnp.exp(-2j * sector * turn)[..., None, None]
    return t, residuals.max()


def _on_shell(model: Any, at: Kinematics, channel: str) -> tuple[Array, Array, Numeric]:
    """The momenta of the final and the initial pair, and f/T in MeV⁻¹."""
    initial = at.momentum if at.squared is None else physical_root(at.squared)
    if not isinstance(model, CoupledModel):
        return initial, initial, model.amplitude_factor(at)
    place = _ends(model, channel)[0]
    final = physical_root(model.propagation(at, jnp.ones(1)).squared[place]) if place else initial
    numerators = model.propagation(at, jnp.stack([final, initial])).numerators
    roots = sqrt(numerators[place, 0]) * sqrt(final), sqrt(numerators[0, 1]) / sqrt(initial)
    return final, initial, -2 * np.pi**2 * roots[0] * roots[1]


@compiled(("max_m", "job"))
def _t_matrix(
    model: Any, at: Kinematics, valid: Array, out: list[Any], into: list[Any], max_m: int, job: Job
) -> _Summed:
    sectors, spins = sectors_of(model, max_m), tuple(map(len, _ends(model, job.channel)[1:]))
    shape = sum((np.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(s))) for s in (out, into)), ())

    def one(item: tuple[Kinematics, Array], model: Any, sides: list[list[Any]]) -> _Summed:
        at, valid = item
        at = at if at.squared is None else in_one_band(model, at, job.grid)
        *shells, factor = _on_shell(model, at, job.channel)
        out, into = (
            Momenta.of(shell if q is None else q, *angles)
            for shell, (q, *angles) in zip(shells, sides, strict=True)
        )

        def add(total: Array, sector: Array) -> tuple[Array, tuple[Array, Array]]:
            part, residual = recomputed(lambda m: in_sector(model, at, out, into, m, job))(sector)
            return total + part, (jnp.abs(lax.stop_gradient(part)).max(), residual)

        nothing = jnp.zeros((len(out.q), len(into.q), *spins), complex)
        t, (sizes, residuals) = loops.scan(add, nothing, sectors)
        omitted = _omitted(sizes[::-1] + (sectors[0] < 0) * sizes) if max_m else jnp.zeros(())
        error = safe_divide(omitted, jnp.abs(lax.stop_gradient(t)).max())
        if isinstance(model, NucleonNucleonModel):
            t = einsum("af,oifg,bg->oiab", COUPLING, t, COUPLING)
        elif isinstance(model, CoupledModel):
            final, initial = model.ends(job.channel)
            t = einsum("af,oifg,bg->oiab", final, t, initial)
        t = jnp.where(valid, t.reshape((*shape, *spins * (model.states.spin > 0))), jnp.nan)
        amplitude = HBAR_C * factor * (t[..., :2, :2] if isinstance(model, PionNucleonModel) else t)
        converged = valid & (residuals.max() <= job.method.tolerance)
        return _Summed(t, jnp.asarray(amplitude), error, converged)

    shared = job.prepared(model), [out, into]
    return job.execution.map_over_shape(one, (at, valid), valid.shape, *shared)


def _between(
    problem: Problem, m: Array, out: Momenta, into: Momenta, ends: list[np.ndarray], job: Job
) -> tuple[Complex[Array, "out into state_out state_in"], Float[Array, " into"]]:
    """One sector's part of T between the points and the states of `ends`, and the residuals."""
    (leaving, entering), exchange = ends, problem.sectors.exchange
    problem = problem._replace(sectors=problem.sectors._replace(m=m[None], exchange=None))
    potential, states = reduced.potential(problem, problem.mesh.points), problem.states
    (orders,) = problem.sectors.orders(states.projections)

    def point(momenta: Momenta) -> Points:
        return Points.product(momenta.q, momenta.theta)

    def born(points: Points, incoming: Momenta) -> Complex[Array, "state state_in angle radial"]:
        """Identical particles keep the half that their isospin allows."""
        start = point(incoming) if exchange is None else point(incoming).with_mirror_images()
        values = problem.potential.matrix(points, start, problem.sectors)[:, :, :, 0][:, entering]
        if exchange is None:
            return values[:, :, 0]
        signs = exchange * (1 - 2 * (m % 2)) * states.mirror_signs[entering]
        return (values[:, :, 0] + signs[:, None, None] * values[:, :, 1]) / 2

    def from_point(incoming: Momenta) -> tuple[Array, Array]:
        driven = problem._replace(source=lambda x: jnp.swapaxes(born(x, incoming), 0, 1)[:, None])
        source_on_mesh = reduced.source(driven, potential, problem.mesh)
        equation = Equation(on_vectors(potential), reduced.with_pole_terms(problem), source_on_mesh)
        t, residual, _ = job.method.solve(equation, problem.symmetric)
        return reduced.on_all_angles(problem, equation.weights * t)[:, 0], residual

    waves, residuals = job.execution.local.map(from_point, into)

    def to_point(outgoing: Momenta) -> Array:
        row = problem.potential.matrix(point(outgoing), problem.mesh.points, problem.sectors)
        first = jax.vmap(lambda incoming: born(point(outgoing), incoming)[leaving][..., 0, 0])(into)
        t = first + einsum("askq,ibskq->iab", row[leaving][..., 0, 0], waves)
        turns = orders[leaving, None] * outgoing.phi - orders[entering] * into.phi[:, None, None]
        return t * jnp.exp(1j * turns)

    return job.execution.local.map(to_point, out), residuals


def _omitted(sizes: Float[Array, " sector"]) -> Array:
    """Continue the sizes of the outermost sectors, which come first, as a geometric series."""
    last, second, third = sizes[:3]
    # Two steps at a time, since a symmetry can empty every other sector.
    ratio = jnp.minimum(jnp.maximum(safe_divide(last, third) ** 0.5, 0.5), 0.99)
    return jnp.maximum(last, ratio * second) * ratio / (1 - ratio)
