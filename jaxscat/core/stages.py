"""The stages of a sweep. Each is a small program of arrays, written for one band or one energy.

They run a model's members, such as its isospins, side by side. What does not depend on the member,
such as a meson's propagator, is then computed once.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Int

from jaxscat.core.free_pair import InSpace
from jaxscat.core.job import Job
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Model, Slots, over_members
from jaxscat.equations.mesh import Grid
from jaxscat.equations.problem import Problem
from jaxscat.equations.scattering import Discretised, discretise
from jaxscat.equations.shared import Shared
from jaxscat.numerics.arrays import Numeric, abs_squared, epsilon, safe_divide, zeros_like
from jaxscat.numerics.krylov import Start
from jaxscat.numerics.xla import compiled


class Scattered(NamedTuple):
    """The solution at one energy, or with one more axis in front, of a sweep.

    Attributes:
        on_shell: t less the Born term, from which all observables follow.
        t: on the whole mesh, as are its Born term and what it `added` to the equation's source.
            These serve derivatives, guesses and the error estimate.
        sensitivity: ∫ |G t²| over |t| on shell, which a radial rule's error grows with.
    """

    on_shell: Complex[Array, "member order column block state angle"]
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    t: Complex[Array, "member column block state point"] | None = None
    born: Complex[Array, "member column block state point"] | None = None
    added: Complex[Array, "member column block state point"] | None = None
    sensitivity: Float[Array, ""] | None = None


class Setting(NamedTuple):
    """What the energies of a sweep share. `top` and `kernels` belong to a band, if there is one."""

    model: Model
    slots: Slots
    job: Job
    top: Array | None = None
    kernels: Shared | None = None

    @classmethod
    def of(cls, model: Model, job: Job, n_slots: int | None = None) -> "Setting":
        """The channel becomes a few numbers, so that a model's channels share their programs."""
        return cls(model, Slots.of(model, job.channel, n_slots), job.but(channel=""))

    def problem(self, at: Kinematics, member: Numeric) -> Problem:
        return self.model.problem(at.in_band(self.top), self.job.grid, member)

    def cost(self, columns: int) -> dict[str, Any]:
        """For `Execution.blocks`. On a shared kernel the energies are columns of one product."""
        size = self.job.working_bytes(self.model)
        return {"size": size} if self.top is None else {"size": size / 32, "columns": columns}

    def discretised(self, problem: Problem, kernel: Shared | None, wanted: Any) -> Discretised:
        if kernel is None:
            return discretise(problem, self.job.method, wanted)
        return kernel.discretise(problem, self.job.method, wanted)


def band_problem(model: Model, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
    """The problem that stands for the band of `at`: at threshold, and with stand-ins on shell."""
    assert at.band is not None
    lowest, inside = (
        model.problem(dataclasses.replace(at, momentum=share * at.band), grid, member)
        for share in (epsilon(), 0.5)
    )
    return lowest._replace(mesh=lowest.mesh._replace(points=inside.mesh.points))


@compiled()
def build(at: Kinematics, setting: Setting) -> Shared:
    """The kernels of a band. `at` is any of its energies."""
    model, slots, job, top, _ = setting
    assert top is not None

    def of_member(member: Numeric) -> Shared:
        return Shared.among(band_problem(model, at.in_band(top), job.grid, member), top, job.method)

    return over_members(of_member, slots.members)


def solve(item: tuple[Kinematics, Array, Array | None], setting: Setting, aim: Array) -> Scattered:
    """Solve at one energy, if it is wanted, from any guess at t − source. It has no derivative."""
    (at, wanted, guess), method = item, setting.job.method

    def of_member(member: Numeric, is_needed: Array, kernel: Any, guess: Any) -> Scattered:
        problem = setting.problem(at, member)
        parts = setting.discretised(problem, kernel, wanted & is_needed)
        start = None if guess is None else Start(guess * (wanted & is_needed), aim)
        found = method.iterate(parts.equation, problem.symmetric, start)
        on_shell = parts.on_shell(problem, method, found.x)
        residual = jnp.where(is_needed, method.residual(problem, found, on_shell), 0)
        t = method.summed(method.series(found.x))
        squared = abs_squared(t)
        sizes = (
            (abs(parts.equation.weights) * squared).sum(),
            problem.mesh.on_shell(squared).sum() ** 0.5,
        )
        on_mesh = t, parts.born + 0j, t - parts.equation.source
        return Scattered(on_shell, residual, found.steps * is_needed, *on_mesh, jnp.stack(sizes))

    slots = setting.slots
    each = over_members(of_member, slots.members, slots.needed, setting.kernels, guess)
    sensitivity = safe_divide(*each.sensitivity.sum(0))
    if (keeps := setting.job.keeps) is not None:
        each = each._replace(on_shell=keeps(at, setting, each.t))
    return each._replace(
        residual=each.residual.max(), steps=each.steps.sum(dtype=np.int32), sensitivity=sensitivity
    )


@compiled()
def outline(at: Kinematics, setting: Setting) -> Scattered:
    """Zeros like the result of `solve` for a block of one energy."""
    method, members = setting.job.method, setting.slots.members
    problem = setting.problem(at, members[0])
    t, zero = jnp.zeros((1, len(members), *method.basis.shape(problem)), complex), jnp.zeros(1)
    on_shell = jnp.stack([problem.mesh.on_shell(t)] * method.n_orders, 2)
    if (keeps := setting.job.keeps) is not None:
        on_shell = zeros_like(jax.eval_shape(keeps, at, setting, t[0]))[None]
    return Scattered(on_shell, zero, zero.astype(np.int32), t, t, t, zero)


def differentiate(item: tuple[Kinematics, Array, Array], setting: Setting) -> Array:
    """`Scattered.on_shell` from a t that `solve` has found, with its equation's derivatives."""
    (at, wanted, t), method, keeps = item, setting.job.method, setting.job.keeps

    def of_member(member: Numeric, kernel: Any, t: Array) -> Array:
        problem = setting.problem(at, member)
        parts = setting.discretised(problem, kernel, wanted)
        x = method.differentiable(parts.equation, problem.symmetric, wanted * t)
        return method.summed(method.series(x)) if keeps else parts.on_shell(problem, method, x)

    found = over_members(of_member, setting.slots.members, setting.kernels, t)
    return keeps(at, setting, found) if keeps else found


def without_kernel(at: Kinematics, setting: Setting) -> Scattered:
    """The Born term needs no solving, and a spherical V(r) marches its own waves."""
    zero = jnp.zeros(())
    if not setting.job.method.rescatters:
        return Scattered(jnp.zeros((len(setting.slots.members), 0)), zero, jnp.int32(0))
    model, slots, job, *_ = setting
    assert isinstance(model, InSpace)
    if job.keeps:
        waves = job.keeps(at, setting, None)
    else:
        waves = over_members(functools.partial(model.radial_waves, at, job.grid), slots.members)
    residual = jnp.where(jnp.isfinite(waves).all(), zero, jnp.nan)
    if job.keeps:
        return Scattered(waves, residual, jnp.int32(0))
    return Scattered(waves[:, 0], residual, jnp.int32(0), lax.stop_gradient(waves))
