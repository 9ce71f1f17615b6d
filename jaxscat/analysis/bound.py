"""Bound states: the energies at which the kernel V G has the eigenvalue 1."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxscat.analysis.common import (
    Judged,
    checked_conditions,
    checked_count,
    in_own_sector,
    neutral_job,
    on_chosen_grid,
)
from jaxscat.core.inputs import (
    as_real,
    checked_method,
    raise_unmet,
    warn,
    warn_of_failures,
)
from jaxscat.core.job import Job
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import (
    InSpace,
    Model,
    Requirement,
    Slots,
    finite_keywords,
    finite_parameters,
    positive,
)
from jaxscat.core.refinement import WORRYING, warn_of_error
from jaxscat.equations.bound_state import Kernel, binding_momentum, kernel_of
from jaxscat.equations.mesh import Grid, scaled
from jaxscat.numerics.arrays import Numeric, safe_divide
from jaxscat.numerics.placement import held, is_known, known
from jaxscat.numerics.promotion import usual_promotion
from jaxscat.numerics.xla import compiled
from jaxscat.systems.meson_exchange.summed import SumOfTerms


class _Levels(NamedTuple):
    energy: Array
    mass: Array
    momentum: Array
    converged: Array


class BoundStates(Judged, _Levels):
    """The deepest states first: [*conditions, state]. A state that does not exist is NaN.

    Attributes:
        energy: W − m₁ − m₂ in MeV, which is negative.
        mass: W in MeV.
        momentum: κ in MeV, where q̂² = −κ².
        converged: on this grid the state was found, or shown not to exist.
        error: that of the energy. It is 2 if another grid differs on whether the state exists.
    """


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
        model: any model whose potential does not absorb. Two nucleons are searched at even parity.
        count: how many states to look for.
        channel: as in `solve`.
        accuracy: as in `solve`, for the energies.
        grid: as in `solve`. By default a spherical model in three dimensions gets twice the radial
            points that it has there.
        sector: J_z. The default, the model's own, holds each level of a spherical potential.
        **conditions: as in `solve`, such as `total_momentum`.

    Returns:
        `energy`, `mass` and `momentum` in MeV, `converged` and `error`, each [*conditions, state]
        with the deepest state first. A state that does not exist is NaN.
    """
    model, job = neutral_job(model, channel, grid, "bound_states")
    count, arrays = checked_count("count", count, least=1), checked_conditions(model, conditions)
    if isinstance(model, SumOfTerms) and model._nucleon:
        # The search takes the kernel to grow with the energy, which a bare pole does not.
        warn("the search can miss the nucleon, which lies at nucleon_mass by construction")
    # With spherical symmetry each level lies in one small wave.
    if sector is None and model.is_spherical(Kinematics(as_real("κ", 1), arrays, bound=True)):
        is_radial = isinstance(model, InSpace)
        job = job.but(method=checked_method("radial" if is_radial else "partial_waves"))
        if grid is None and not is_radial and job.grid.n_q0 is None:
            finer = job.but(grid=scaled(job.grid, 2, 1))  # A level needs more of the high momenta.
            job = finer if finer.fits(model) else job

    def compute(model: Model, job: Job) -> _Levels:
        levels, requirements = _bound_states(model, arrays, count, sector, job)
        raise_unmet(requirements)
        return levels

    levels, error, grid = on_chosen_grid(compute, _change, model, job, accuracy)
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
    return BoundStates(*levels).judged(lambda: error() + omitted, grid)


@usual_promotion()
@jax.jit
def _change(levels: _Levels, other: _Levels) -> Array:
    own, others = (jnp.nan_to_num(x.energy) for x in (levels, other))
    change = safe_divide(abs(own - others), -jnp.minimum(own, others))
    return jnp.where(levels.converged, jnp.where(other.converged, change, 1), jnp.nan)


@compiled()
def _omitted(model: InSpace, kappa: Array) -> Array:
    at = Kinematics(kappa, bound=True)
    return jnp.nan_to_num(jax.vmap(held(model).omitted)(at))


@compiled(("count", "sector", "job"))
def _bound_states(
    model: Any, arrays: dict[str, Array], count: int, sector: float | None, job: Job
) -> tuple[_Levels, list[Requirement]]:
    model, masses = job.prepared(model), model.masses()
    # Beyond the lighter mass, a relativistic particle's share of the energy is not real.
    deepest = jnp.minimum(*masses[:2]) if masses.relativistic else 100 * masses.reduced
    span = lax.stop_gradient((1e-8 * masses.reduced, 0.1 * masses.reduced, deepest))
    grid, method = job.grid, job.method

    def one(
        conditions: dict[str, Array], model: Any, span: Any
    ) -> tuple[_Levels, list[Requirement]]:
        def at(kappa: Array) -> Kinematics:
            return Kinematics(kappa, conditions, bound=True)

        def search(item: tuple[Array, Array]) -> tuple[Array, Array, Array]:
            member, index = item
            if not method.has_kernel:
                return model.radial_level(grid, index, span[2])

            def kernel(model: Model, conditions: dict[str, Array], kappa: Array) -> Kernel:
                problem = model.problem(Kinematics(kappa, conditions, True), grid, member)
                if sector is not None:
                    problem = in_own_sector(problem, sector)
                return kernel_of(problem, method)

            return binding_momentum(Partial(kernel, model, conditions), index, count, span, method)

        members = Slots.of(model, job.channel).members
        items = np.repeat(members, count), np.tile(np.arange(count), len(members))
        kappa, exists, converged = lax.map(search, items)
        # A failed search might have been the deepest state, so it comes first.
        order = jnp.argsort(jnp.where(converged, jnp.where(exists, -kappa, 0), -jnp.inf))[:count]
        kappa, exists, converged = kappa[order], exists[order], converged[order]
        requirements = jax.vmap(lambda kappa: _requirements(model, at(kappa)))(kappa)
        converged &= functools.reduce(jnp.logical_and, [r.holds for r in requirements])
        masses = model.masses()
        energy = masses.kinetic_energy(-(kappa**2))
        values = (energy, masses.total + energy, kappa)
        energy, mass, kappa = (jnp.where(exists & converged, x, jnp.nan) for x in values)
        return _Levels(energy, mass, kappa, converged), lax.stop_gradient(requirements)

    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    arrays = {name: jnp.broadcast_to(array, shape) for name, array in arrays.items()}
    return job.execution.map_over_shape(one, arrays, shape, model, span)


def _requirements(model: Model, at: Kinematics) -> list[Requirement]:
    masses = model.masses()
    return [
        *finite_parameters(model),
        *finite_keywords(at.conditions),
        positive("the lighter mass", jnp.minimum(*masses[:2])),
        *model.requirements(at),
    ]
