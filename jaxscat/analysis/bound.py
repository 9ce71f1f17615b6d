"""Bound states: the energies at which the kernel V G has the eigenvalue 1."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxscat.analysis.common import checked_conditions, checked_count, on_chosen_grid
from jaxscat.analysis.level_shapes import level_problem
from jaxscat.analysis.levels import BoundStates, Energies, Searched
from jaxscat.core.free_pair import InSpace, is_free_pair
from jaxscat.core.inputs import (
    as_real,
    checked_job,
    checked_method,
    raise_unmet,
    warn,
    warn_of_failures,
)
from jaxscat.core.job import Job
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import (
    Model,
    Requirement,
    Slots,
    finite_keywords,
    finite_parameters,
    positive,
)
from jaxscat.core.refinement import WORRYING, Refiner, rougher, warn_of_error
from jaxscat.equations.bound_state import Found, Kernel, binding_momentum, kernel_of
from jaxscat.equations.mesh import Grid, scaled
from jaxscat.numerics.arrays import Numeric, rows, safe_divide
from jaxscat.numerics.placement import held, is_known, known
from jaxscat.numerics.promotion import usual_promotion
from jaxscat.numerics.xla import compiled
from jaxscat.systems.meson_exchange.summed import SumOfTerms

_LARGEST_ETA = 200.0  # With charges, levels are sought up to this Z₁Z₂αμ/κ.


def bound_states(
    model: Model,
    count: int = 1,
    *,
    channel: str | None = None,
    accuracy: float | None = None,
    grid: Grid | None = None,
    sector: float | None = None,
    **conditions: Numeric,
) -> BoundStates:
    """The deepest solutions of ψ = G V ψ below threshold, differentiable in the parameters.

    Args:
        model: any model whose potential does not absorb, with or without charges.
        count: how many states to look for.
        channel: as in `solve`.
        accuracy: as in `solve`, for the energies.
        grid: as in `solve`. By default a spherical model in three dimensions gets twice the radial
            points that it has there.
        sector: J_z. The default, the model's own, holds each level of a spherical potential.
        **conditions: as in `solve`, such as `total_momentum`.

    Returns:
        `energy`, `mass` and `momentum` in MeV, `converged` and `error`, each [*conditions, state]
        with the deepest state first. A state that does not exist is NaN. In three dimensions the
        result also has `wave_function(r)`, `momentum_wave_function(q)`, `probabilities`,
        `asymptotic`, `radius`, `quadrupole` and their `wave_error`.
    """
    model, job = checked_job(model, channel, grid, "krylov")
    count, arrays = checked_count("count", count, least=1), checked_conditions(model, conditions)
    if isinstance(model, SumOfTerms) and model._nucleon:
        # The search takes the kernel to grow with the energy, which a bare pole does not.
        warn("the search can miss the nucleon, which lies at nucleon_mass by construction")
    job = job_for_levels(model, job, arrays, sector, is_given=grid is not None)

    def compute(model: Model, job: Job) -> tuple[Energies, Searched]:
        levels, searched, requirements = search(model, arrays, count, sector, job)
        raise_unmet(requirements)
        return levels, searched

    (levels, searched), error, grid = on_chosen_grid(
        compute, lambda own, other: _change(own[0], other[0]), model, job, accuracy
    )
    advice = "a finer grid, unless the potential absorbs or binds too deeply"
    warn_of_failures(levels.converged, advice, failed=False)
    if accuracy is None and is_known(levels):
        warn_of_error(error(), grid, "states")
    omitted: Any = 0.0
    if isinstance(model, InSpace):
        omitted = _omitted(model, held(levels.momentum))
        if (shifts := known(omitted)) is not None and shifts.max() > (accuracy or WORRYING):
            warn(
                "the potential has not died out at its reach, which may shift a level by "
                f"{shifts.max():.1e} of itself (see `error`): give a larger reach"
            )
    return BoundStates(*levels).judged(lambda: error() + omitted, grid, _searched=searched)


def job_for_levels(
    model: Model,
    job: Job,
    conditions: dict[str, Array],
    sector: float | None = None,
    is_given: bool = False,
) -> Job:
    """With spherical symmetry each level lies in one small wave, which can afford more points."""
    at = Kinematics(as_real("κ", 1), conditions, bound=True)
    if sector is not None or not model.is_spherical(at):
        return job.but(method=checked_method("krylov"))
    is_radial = isinstance(model, InSpace)
    job = job.but(method=checked_method("radial" if is_radial else "partial_waves"))
    finer = job.but(grid=scaled(job.grid, 2, 1))  # A level needs more of the high momenta.
    return job if is_given or is_radial or job.grid.n_q0 or not finer.fits(model) else finer


@usual_promotion()
@jax.jit
def _change(levels: Energies, other: Energies) -> Array:
    own, others = (jnp.nan_to_num(x.energy) for x in (levels, other))
    change = safe_divide(abs(own - others), -jnp.minimum(own, others))
    return jnp.where(levels.converged, jnp.where(other.converged, change, 1), jnp.nan)


@compiled()
def _omitted(model: InSpace, kappa: Array) -> Array:
    at = Kinematics(kappa, bound=True)
    return jnp.nan_to_num(jax.vmap(held(model).omitted)(at))


@compiled(("count", "sector", "job"))
def search(
    model: Any, arrays: dict[str, Array], count: int, sector: float | None, job: Job
) -> tuple[Energies, Searched, list[Requirement]]:
    """`bound_states` for checked input, on one grid."""
    model, masses = job.prepared(model), model.masses()
    # Beyond the lighter mass, a relativistic particle's share of the energy is not real.
    deepest = jnp.minimum(*masses[:2]) if masses.relativistic else 100 * masses.reduced
    least, guess = 1e-8 * masses.reduced, 0.1 * masses.reduced
    if model.is_charged:
        eta = model.sommerfeld(Kinematics(jnp.asarray(least), bound=True))
        least *= jnp.maximum(1, abs(eta) / _LARGEST_ETA)
    span, grid, method = lax.stop_gradient((least, guess, deepest)), job.grid, job.method

    def one(conditions: dict[str, Array], model: Any, span: Any) -> tuple[Any, ...]:
        def at(kappa: Array) -> Kinematics:
            return Kinematics(kappa, conditions, bound=True)

        def level(item: tuple[Array, Array]) -> Found:
            member, index = item
            if not method.has_kernel:
                return model.radial_level(grid, member, index, span)

            def kernel(model: Model, conditions: dict[str, Array], kappa: Array) -> Kernel:
                at = Kinematics(kappa, conditions, bound=True)
                return kernel_of(level_problem(model, at, member, sector, job), method)

            kernel_at = Partial(kernel, model, conditions)
            skips = is_free_pair(model) and model.has_deep_artefacts
            return binding_momentum(kernel_at, index, count, span, method, skips)

        members = np.repeat(Slots.of(model, job.channel).members, count)
        found = lax.map(level, (members, np.arange(len(members)) % count))
        # A failed search might have been the deepest state, so it comes first.
        depths = jnp.where(found.converged, found.exists * found.kappa, jnp.inf)
        order = jnp.argsort(-depths)[:count]
        kappa, exists, converged, vector = rows(found, order)
        requirements = jax.vmap(lambda kappa: _requirements(model, at(kappa)))(kappa)
        converged &= functools.reduce(jnp.logical_and, [r.holds for r in requirements])
        masses, exists = model.masses(), exists & converged
        # In coordinate space the energy is that of Schrödinger's equation.
        own_masses = model.energy_masses() if isinstance(model, InSpace) else masses
        energy = own_masses.kinetic_energy(-(kappa**2))
        values = (jnp.where(exists, x, jnp.nan) for x in (energy, masses.total + energy, kappa))
        found = Found(jnp.where(exists, kappa, span[1]), exists, converged, jnp.nan_to_num(vector))
        own = jnp.asarray(members)[order]
        return Energies._make([*values, converged]), own, found, lax.stop_gradient(requirements)

    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    arrays = {name: jnp.broadcast_to(array, shape) for name, array in arrays.items()}
    levels, members, found, requirements = job.execution.map_over_shape(
        one, arrays, shape, model, span
    )
    searched = Searched(model, arrays, members, found, job.local, sector, len(shape) + 1, _again)
    return levels, searched, requirements


def _again(searched: Searched) -> Searched:
    model, job, count = searched.model, searched.job, searched.members.shape[-1]
    other = job.but(grid=Refiner(model, job.method, job.execution).other(job.grid, cheaply=False))
    unprepared = rougher(model.with_parameters({}))
    return search(unprepared, searched.conditions, count, searched.sector, other)[1]


def _requirements(model: Model, at: Kinematics) -> list[Requirement]:
    masses = model.masses()
    return [
        *finite_parameters(model),
        *finite_keywords(at.conditions),
        positive("the lighter mass", jnp.minimum(*masses[:2])),
        *model.requirements(at),
    ]
