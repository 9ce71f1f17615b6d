"""The correlation function: the densities that a sweep has kept, weighed with the source."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.chunking import flattened, unflattened
from jaxscat.core.execution import Execution
from jaxscat.core.free_pair import InSpace, band_top
from jaxscat.core.inputs import checked_kinematics, checked_model, raise_unmet
from jaxscat.core.job import Job
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Slots, finite_parameters
from jaxscat.core.observables import per_energy
from jaxscat.core.runs import scattered
from jaxscat.core.solution import (
    INVALID_INPUT,
    Observable,
    Solution,
    at_own_precision,
    omitted_at,
)
from jaxscat.core.stages import Scattered, Setting
from jaxscat.numerics.arrays import Numeric, einsum, namespace, pytree, safe_divide
from jaxscat.numerics.placement import held, on_device, on_host
from jaxscat.numerics.xla import compiled, staged
from jaxscat.systems.femtoscopy.averaging import Bins
from jaxscat.systems.femtoscopy.waves import ANGULAR, BINNED, DENSITY, RADIAL, SIZE, Densities

_INTERPOLATION = 3e-5  # Of t between its nodes, beside the error that its integrals have.


@pytree
class CorrelationSolution(Solution):
    """It holds the density of each final pair at fixed radii, and so serves any source."""

    observables: ClassVar[dict[str, Observable]] = {"correlation": Observable("", angular=False)}

    @per_energy
    def correlation(self) -> Array:
        """C(k), with the share of correlated pairs and the normalisation: [*energies]."""
        return self.model.measured(self._parts()[0, DENSITY])

    @at_own_precision
    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """The solution for another source, weights, share or normalisation, without solving."""
        model = checked_model(self.model.with_parameters(values))
        if own := [name for name in values if name not in model.of_the_source()]:
            raise ValueError(
                f"{own[0]} belongs to the force: change it in the model, and solve that"
            )
        valid, requirements = _source_requirements(model)
        raise_unmet(requirements)
        valid, status = on_host((valid, self.status))
        status = namespace(valid, status).where(valid, status, INVALID_INPUT).astype(np.int32)
        model = dataclasses.replace(model, force=self.model.force)
        return dataclasses.replace(self, model=model, status=on_device(status))

    def amplitude(self, theta: Numeric) -> Array:
        raise ValueError("femtoscopy gives correlation(): for amplitudes, solve the model itself")

    @classmethod
    def _solved(
        cls, model: Any, at: Kinematics, valid: Array, job: Job, estimates: bool = False
    ) -> Self:
        model = job.prepared(model)
        if not job.method.rescatters:
            raise ValueError('method="born" has no wave function: use the default method')
        bins, true, is_sound = model.bins(at), Kinematics(at.momentum), valid
        if bins is not None:
            true, is_sound = checked_kinematics(model.force, {"momentum": bins.nodes})
        if job.method.has_kernel and not job.shares_kernel(model.force):
            true = true.in_band(_tops(true, model.force))
        setting = Setting.of(
            model.force, job.but(keeps=Densities(job.channel, model.max_l, model.symmetry))
        )
        items = flattened(on_host((true, is_sound)), is_sound.shape)
        found, errors = scattered(*items, setting, estimates and job.method.has_kernel)
        if not job.method.has_kernel:
            errors = namespace(found.residual).zeros((len(found.residual), 2), found.residual.dtype)
        found = Scattered(*found[:3])
        if bins is not None:
            parts = unflattened((found, errors), is_sound.shape)
            found, errors, valid = _averaged(model, at, valid, bins, is_sound, *parts)
        return cls._assembled(model, at, valid, job, found, errors, job.method.tolerance)

    def _parts(self) -> Array:
        """At one energy, [rule of `shares`, part]."""
        weights = self.model.weights_of_finals(self.channel)
        return einsum("xr,f,pfr->xp", self.model.shares(), weights, self._on_shell)

    @per_energy
    def _doubts(self) -> Array:
        """The parts of the table over C, of which the first is that of the integral."""
        whole, rough, beyond = self._parts()
        own = abs(whole - rough)[DENSITY] + abs(beyond[DENSITY] - self.model.shares()[2].sum())
        doubts = abs(whole).at[DENSITY].set(own) * self.model.normalisation * self.model.share
        return abs(safe_divide(doubts, self.correlation()))

    def _grid_errors(self) -> Array:
        errors = self._errors
        if errors is None:
            job = Job(self.channel, self.grid, self.method, Execution.here())
            errors = _estimated(held(self._bare()), job)
        errors, doubts = on_host((errors, held(self)._doubts()))
        errors = errors + np.array(
            [_INTERPOLATION * self.method.has_kernel * (32 / self.grid.n_q) ** 4, 0]
        )
        return errors * doubts[..., SIZE, None] + doubts[..., [RADIAL, ANGULAR]]

    def _beside_the_grid(self) -> Numeric:
        doubts = on_host(held(self)._doubts())
        omitted = self._at_each(_omitted) if isinstance(self.model.force, InSpace) else 0
        return doubts[..., DENSITY] + doubts[..., BINNED] + omitted * doubts[..., SIZE]

    def _compared(self) -> Array:
        return self.correlation()

    @property
    def _slots(self) -> Slots:
        return Slots.of(self.model, self.channel)

    def _alike(self) -> str:
        return self.channel


@staged(["job"])
def _estimated(solution: CorrelationSolution, job: Job) -> Any:
    """The amplitudes' errors. Their t was not kept, since bins have momenta of their own."""
    valid = on_host(solution.status) != INVALID_INPUT
    return solution._solved(solution.model, solution._at, valid, job, estimates=True)._errors


def _omitted(at: Kinematics, model: Any) -> Array:
    return omitted_at(Kinematics(at.momentum), model.force)


@compiled()
def _tops(at: Kinematics, model: Any) -> Array:
    """The waves come from t between its nodes, which only a band's are made for."""
    highest = jax.vmap(model.momenta)(jax.tree.map(jnp.ravel, at)).real.max(1)
    return band_top(highest, model.lowest_band()).reshape(at.momentum.shape)


@compiled()
def _source_requirements(model: Any) -> tuple[Array, Any]:
    found = held([*finite_parameters(model), *model.source_requirements()])
    return jnp.array([requirement.holds for requirement in found]).all(), found


@compiled()
def _averaged(
    model: Any,
    at: Kinematics,
    valid: Array,
    bins: Bins,
    is_sound: Array,
    found: Scattered,
    errors: Array | None,
) -> tuple[Scattered, Array | None, Array]:
    """Each measured point gets the mean of the tables, and the worst of all else."""
    tables = jnp.where(is_sound[..., None, None, None], found.on_shell, 0)
    tables, rough = jax.vmap(bins.averaged, -3, -3)(tables)
    tables = tables.at[..., BINNED, :, :].set(rough[..., DENSITY, :, :])
    worst = jax.tree.map(lambda x: x.max(is_sound.ndim - 1), (~is_sound, *found[1:3], errors))
    if model.resolution is not None:
        rows = model.resolution.rows(at)
        tables = einsum("...t,tpfr->...pfr", safe_divide(rows, rows.sum(-1)[..., None]), tables)

        def of_those_counted(x: Array) -> Array:
            counts = (rows > 0).reshape(*rows.shape, *[1] * (x.ndim - 1))
            return jnp.where(counts, x, jnp.zeros_like(x)).max(valid.ndim)

        worst = jax.tree.map(of_those_counted, worst)
    found, errors = flattened((Scattered(tables, *worst[1:3]), worst[3]), valid.shape)
    return found, errors, valid & ~worst[0]
