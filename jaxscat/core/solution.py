"""What `solve` returns: the rescattering on shell, its status, and the way to observables."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.chunking import flattened, unflattened
from jaxscat.core.estimate import combined, grid_errors
from jaxscat.core.execution import Execution
from jaxscat.core.free_pair import InSpace, band_top, holds_energy
from jaxscat.core.inputs import as_real
from jaxscat.core.job import Job
from jaxscat.core.kinematics import HBAR_C, MILLIBARN_PER_FM2, Kinematics
from jaxscat.core.labelled import Column, dataset, energy_columns
from jaxscat.core.model import Model, Slots, over_members
from jaxscat.core.phases import phases_of
from jaxscat.core.refinement import has_tables, rougher, table_error
from jaxscat.core.runs import scattered
from jaxscat.core.stages import Scattered, Setting
from jaxscat.core.wording import choose_from
from jaxscat.equations.mesh import Grid, Points, scaled
from jaxscat.equations.methods import Method
from jaxscat.equations.problem import Problem
from jaxscat.equations.scattering import half_shell, t_on_shell
from jaxscat.numerics import coulomb
from jaxscat.numerics.arrays import STATIC, Numeric, namespace, pytree, safe_divide
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.placement import held, on_device, on_host
from jaxscat.numerics.promotion import F, as_when_made
from jaxscat.numerics.quadrature import projection_rule
from jaxscat.numerics.sharding import is_outermost
from jaxscat.numerics.xla import compiled, staged

CONVERGED, NOT_CONVERGED, INVALID_INPUT = 0, 1, 2


class Observable(NamedTuple):
    """A method of a solution that the command tabulates and a fit can compare with data.

    One that is not `usual` is tabulated only if it is asked for.
    """

    unit: str
    angular: bool = True
    usual: bool = True


def at_own_precision(method: F) -> F:
    """For a solution's method that computes: it may be called outside the solve's `enable_x64`."""

    @functools.wraps(method)
    def call(self: "Solution", *args: Any, **kwargs: Any) -> Any:
        with as_when_made(np.finfo(self._at.momentum.dtype).bits == 64):
            return method(self, *args, **kwargs)

    return cast(F, call)


@pytree
class Solution:
    """A solved model. Every array, and every observable, starts with the energies' axes.

    Attributes:
        status: 0 converged; 1 not converged; 2 invalid input under `jit`, with NaN observables.
        residual: the relative residual of the linear equation; with Padé, the change that the
            last two terms made.
        iterations: the matrix-vector products that were spent.
    """

    model: Any
    _at: Kinematics
    _on_shell: Array
    status: Array
    residual: Array
    iterations: Array
    channel: str = dataclasses.field(metadata=STATIC)
    grid: Grid = dataclasses.field(metadata=STATIC)
    method: Method = dataclasses.field(metadata=STATIC)
    _errors: Array | None = None  # The grid's, radially and in the angle, if they are known.
    _kept: Scattered | None = None  # Or else what the estimate needs, with the energies in a row.
    _keywords: dict[str, Any] = dataclasses.field(default_factory=dict)  # As the user gave them.
    _given_slots: Slots | None = None  # Only while a method runs at one energy.
    _n_axes: int = dataclasses.field(default=0, metadata=STATIC)  # Of the energies.

    observables: ClassVar[dict[str, Observable]] = {}

    @classmethod
    def _solved(
        cls, model: Model, at: Kinematics, valid: Array, job: Job, estimates: bool = False
    ) -> Self:
        model, n_slots = job.prepared(model), None
        if is_outermost() and not model.is_charged:  # Room for any channel.
            n_slots = max(len(model.weights(channel)) for channel in model.channels)
        items = flattened(on_host((at, valid)), valid.shape)
        found, errors = scattered(*items, Setting.of(model, job, n_slots), estimates)
        return cls._assembled(model, at, valid, job, found, errors, job.method.tolerance)

    @classmethod
    def _assembled(
        cls,
        model: Model,
        at: Kinematics,
        valid: Array,
        job: Job,
        found: Scattered,
        errors: Array | None,
        tolerance: float,
    ) -> Self:
        on_shell, residual, steps, errors = unflattened((*found[:3], errors), valid.shape)
        xp = namespace(residual, valid := on_host(valid))
        status = xp.where(residual <= tolerance, CONVERGED, NOT_CONVERGED)
        status = xp.where(valid, status, INVALID_INPUT).astype(np.int32)
        kept = None if found.t is None else found
        settings = job.channel, job.grid, job.method
        results = on_shell, status, residual, steps
        return on_device(cls(model, at, *results, *settings, errors, kept, _n_axes=valid.ndim))

    def _at_energies(self, keywords: dict[str, Any]) -> Self:
        whole = {k: namespace(x).broadcast_to(x, self.status.shape) for k, x in keywords.items()}
        return dataclasses.replace(self, _keywords=whole)

    def _bare(self) -> Self:
        """With only what the observables need."""
        nothing: Any = None
        dropped = dict.fromkeys(("residual", "iterations", "_errors", "_kept"), nothing)
        return dataclasses.replace(self, **dropped, _keywords={}, _n_axes=0)

    @property
    @at_own_precision
    def error(self) -> Array:
        """An estimate of the relative error of the amplitude and the cross sections.

        Each is taken over its largest size at any angle. With charges it is that of
        `nuclear_amplitude`. Under `jit` it is traced and compiled only if it is read.
        """
        if self.status.ndim > self._n_axes:  # This solution has come out of a `vmap`.
            return jax.vmap(lambda one: one.error)(self)
        further = on_host(self.residual) + self._beside_the_grid() + self._of_table()
        return on_device(combined(self._grid_errors(), further))

    def _beside_the_grid(self) -> Numeric:
        return self._at_each(omitted_at) if isinstance(self.model, InSpace) else 0.0

    def _of_table(self) -> Numeric:
        """The part of `error` that a model's tables leave."""
        if not has_tables(self.model):
            return 0.0
        job = Job(self.channel, self.grid, self.method, Execution.here())
        return table_error(on_host(held(self._bare())._change_on(job, rougher(held(self.model)))))

    def _of_grid(self) -> Array:
        """The part of `error` that a finer grid would lessen."""
        return combined(self._grid_errors(), on_host(self.residual))

    def _grid_errors(self) -> Array:
        """[*energies, radially or in the angle]."""
        errors = self._errors
        if errors is None:
            errors = _estimated(
                held(self), Job(self.channel, self.grid, self.method, Execution.here())
            )
        errors, status = on_host((errors, self.status))
        return namespace(errors, status).where(status[..., None] == INVALID_INPUT, np.nan, errors)

    def _at_each(self, stage: Callable[[Kinematics, Any], Any]) -> Any:
        """A cheap function of the model at each energy."""
        shape, execution = self._at.momentum.shape, Execution.here().local
        return execution.map_over_shape(stage, self._at, shape, self.model, size=2**12)

    @property
    def _slots(self) -> Slots:
        if self._given_slots is not None:
            return self._given_slots
        count = None if self._on_shell is None else self._on_shell.shape[self.status.ndim]
        return Slots.of(self.model, self.channel, count)

    def _alike(self) -> str:
        """The first channel whose observables differ from this one's in their `_slots` alone."""
        return next(c for c in self.model.channels if ("->" in c) == ("->" in self.channel))

    def _solves_again(self, method: str) -> bool:
        return method in ("half_shell", "wave_function", "wave_error", "_lowest_phases")

    def _bytes_for(self, method: str, n_points: int) -> float:
        """A rough bound on what a method takes at one energy."""
        solving = self.model.working_bytes(self.grid, self.method)
        points = 64 * n_points * (self.model.memory.n_states**2 + self.grid.n_theta)
        return points + solving / (1 if self._solves_again(method) else 256)

    def _of_problems(self, function: Callable[..., Array], *arguments: Any) -> Array:
        """At one energy, function(problem, *arguments) of each member."""

        def of_member(member: Numeric, *arguments: Any) -> Array:
            return function(self.model.problem(self._at, self.grid, member), *arguments)

        return over_members(of_member, self._slots.members, *arguments)

    def _in_band(self) -> Self:
        """At one energy, on the nodes that a sweep would share, which lie closer at low momenta."""
        if holds_energy(self.model):
            return self
        top = band_top(self.model.momenta(self._at).real.max(), self.model.lowest_band())
        return dataclasses.replace(self, _at=self._at.in_band(top))

    def _over_members(self, values: Array) -> Array:
        """The sum over the first axis that makes this channel."""
        rest = " ".join(map(str, range(values.ndim - 1)))
        return contract(f"member, member {rest} -> {rest}", self._slots.weights, values)

    def _t_matrices(self, theta: Numeric) -> Array:
        """At one energy, t on shell: [member, column, sector, state, *angles]."""
        seen = vars(self).setdefault("_seen", []) if self._given_slots is not None else []
        for known, t in seen:  # Several observables at the same angles trace this once.
            if known is theta:
                return t
        angles = namespace(theta).ravel(theta)

        def evaluate(problem: Problem, on_shell: Array) -> Array:
            t = t_on_shell(problem, self.method, on_shell, angles)
            return t.reshape((*t.shape[:3], *jnp.shape(theta)))

        seen.append((theta, self._of_problems(evaluate, self._on_shell)))
        return seen[-1][1]

    @property
    def _solver(self) -> Method:
        """For what is solved again."""
        return self.method

    def _half_shell(self, q: Numeric, theta: Numeric) -> Array:
        """The same at other momenta: [member, column, sector, state, *q, *angles].

        A solution keeps nothing off shell, so this solves again.
        """
        if self.model.has_charges:
            raise ValueError("T off shell does not exist with the Coulomb force: use wave_function")

        def evaluate(problem: Problem) -> Array:
            t = half_shell(problem, self._solver, Points.product(q, theta))
            return jnp.swapaxes(t, -2, -1).reshape((*t.shape[:3], *jnp.shape(q), *jnp.shape(theta)))

        return self._in_band()._of_problems(evaluate)

    def _integrated(self: Any) -> Array:
        """At one energy, ∫ dΩ dσ/dΩ."""
        theta, weights = projection_rule(self.grid.n_theta)
        return 2 * np.pi * (weights * self.cross_section(theta)).sum()

    def _optical(self, forward: Array) -> Array:
        """At one energy, the cross section in mb that goes with this Im f(0) in fm."""
        return MILLIBARN_PER_FM2 * 4 * np.pi * HBAR_C * forward / self._at.momentum

    def _require_neutral(self, what: str) -> None:
        if self.model.is_charged:
            raise ValueError(
                f"{what} does not exist with the Coulomb force, whose range is infinite: "
                "use cross_section(theta), nuclear_amplitude(theta) or the phase shifts"
            )

    @property
    def _is_elastic(self) -> bool:
        return "->" not in self.channel

    @property
    def _has_rutherford(self) -> bool:
        """Whether the amplitude holds that of two point charges."""
        return self.model.is_charged and self._is_elastic

    def _is_infinite(self, theta: np.ndarray) -> np.ndarray:
        """Where the Coulomb force leaves no amplitude."""
        return np.logical_and(self._has_rutherford, coulomb.is_forward(theta))

    def _coulomb_amplitude(self, theta: Numeric) -> Array:
        """At one energy, f of two point charges in fm."""
        amplitude = coulomb.point_amplitude(self.model.sommerfeld(self._at), theta)
        return HBAR_C / self._at.momentum * amplitude

    def _coulomb_phases(self, n_waves: int) -> Array | np.ndarray:
        """At one energy, exp(iσ_l)."""
        if (eta := self.model.sommerfeld(self._at)) is None:
            return np.ones(n_waves)
        return coulomb.phases(eta, n_waves)

    def _require_spherical(self) -> None:
        if not self.model.is_spherical(self._at):
            raise ValueError("there are no partial waves without spherical symmetry: use amplitude")

    @property
    @at_own_precision
    def converged(self) -> Array:
        """Whether the input was valid and the equation was solved to the tolerance."""
        return on_device(on_host(self.status) == CONVERGED)

    @property
    @at_own_precision
    def momentum(self) -> Array:
        """The on-shell CM momentum in MeV."""
        return self._if_valid(self._at.momentum)

    @property
    @at_own_precision
    def w(self) -> Array:
        """The total CM energy in MeV."""
        return self._if_valid(self._at_each(_total_energy))

    def _if_valid(self, values: Array) -> Array:
        values, status = on_host((values, self.status))
        return on_device(namespace(values, status).where(status == INVALID_INPUT, np.nan, values))

    def amplitude(self, theta: Numeric) -> Array:
        """The scattering amplitude: [*energies, *angles, *spins]."""
        raise NotImplementedError

    def nuclear_amplitude(self, theta: Numeric) -> Array:
        """`amplitude` less that of the point charges. It is finite at every angle."""
        return self.amplitude(theta)

    def phase_shifts(self) -> dict[str, Array]:
        """The phase shifts in radians by the name of the wave, where the system has them."""
        return {}

    def _phases(self, waves: dict[str, Array]) -> dict[str, Array]:
        """The phase shifts of `partial_waves`. This needs nothing that was solved for."""
        return phases_of(waves, self._at_each(_lowest_phases))

    def observable(self, name: str, theta: Numeric | None = None) -> Array:
        """An observable by the name of its method, or a phase shift by the name of its wave."""
        if name in self.observables:
            if self.observables[name].angular and theta is None:
                raise ValueError(f"{name} depends on the angle: give theta")
            return getattr(self, name)(*[theta] * self.observables[name].angular)
        waves = self.phase_shifts()
        if name not in waves:
            raise ValueError(
                f"channel {self.channel!r} has no observable {name!r}: "
                + choose_from(name, [*self.observables, *waves])
            )
        return waves[name]

    @classmethod
    def _as_numbers(cls, observable: str) -> np.ndarray | None:
        """For angular observables that share one formula, what `_by_numbers` tells them by."""
        return None

    def _by_numbers(self, numbers: Array, theta: Array) -> Array:
        """At one energy, another of those observables at each angle."""
        raise NotImplementedError

    def to_xarray(
        self, theta: Numeric | None = None, observables: Iterable[str] | None = None
    ) -> Any:
        """An xarray Dataset of observables with their units, the phase shifts, and `error`.

        Args:
            theta: CM angles in radians. Without them, only what needs no angle is given.
            observables: their names; by default the model's usual ones that exist.
        """
        angles: Any = None if theta is None else np.asarray(as_real("theta", theta))
        if np.ndim(angles) > 1:
            raise ValueError("theta has several axes: give one angle, or a list of them")
        kinds, along, columns = self.observables, ("theta",) * np.ndim(angles), {}
        if observables is None:
            observables = [n for n in self._usual() if theta is not None or not kinds[n].angular]
        for name in [observables] if isinstance(observables, str) else observables:
            values = np.asarray(self.observable(name, angles))
            axes = along * (values.ndim > self.status.ndim)
            unit = kinds[name].unit if name in kinds else ""
            columns[name] = Column(values, unit, axes)
        columns |= self._waves_by_label()
        columns |= {"error": Column(self.error), "converged": Column(self.converged)}
        energies = energy_columns(self._keywords, {"w": self.w, "momentum": self.momentum})
        about = {"model": self.model.name, "channel": self.channel, "grid": str(self.grid)}
        axis = None if theta is None else Column(angles, "rad", along)
        return dataset(energies, axis, columns, about)

    def _usual(self) -> list[str]:
        """The observables that are tabulated unless others are asked for."""
        absent = "total_cross_section" if self._has_rutherford else None
        return [name for name, kind in self.observables.items() if kind.usual and name != absent]

    def _waves_by_label(self) -> dict[str, Column]:
        phases = self.phase_shifts()
        return {"phase_shift": Column(phases, "rad", ("wave",))} if phases else {}

    @at_own_precision
    def grid_error(self) -> Array:
        """The amplitude's change on a finer grid, over its largest size at any angle.

        It solves again with half as many points more in each dimension. The result is NaN
        where that solve fails. Both grids can miss the same thing, which `error` is meant to see.
        """
        finer = scaled(self.grid, 1.5, 1.5)
        return self._bare()._change_on(
            Job(self.channel, finer, self.method, Execution.here()), self.model
        )

    @staged(["job"])
    def _change_on(self, job: Job, model: Model) -> Array:
        valid = on_host(self.status) != INVALID_INPUT
        refined = self._solved(model, self._at, valid, job)
        coarse, fine = (on_host(s._compared()).reshape(*valid.shape, -1) for s in (self, refined))
        error = safe_divide(abs(coarse - fine).max(-1), abs(fine).max(-1))
        return on_device(namespace(error).where(on_host(refined.converged), error, np.nan))

    def _compared(self) -> Array:
        return self.nuclear_amplitude(np.linspace(0, np.pi, 19))

    def __repr__(self) -> str:
        text = f"{self.model.name}, {self.channel}, grid {self.grid}, {self.method.name}"
        if isinstance(self.status, jax.Array) and not isinstance(self.status, jax.core.Tracer):
            status = np.asarray(self.status)
            text += f": {(status == CONVERGED).sum()} of {status.size} energies converged"
        return f"<{type(self).__name__} of {text}>"


@staged(["job"])
def _estimated(solution: Solution, job: Job) -> Any:
    shape = solution.status.shape
    at, status, kept = on_host((solution._at, solution.status, solution._kept))
    items = flattened((at, status != INVALID_INPUT), shape)
    setting = Setting.of(
        solution.model, job if is_outermost() else job.local, len(solution._slots.members)
    )
    if kept is None:  # The sweep was too long to keep.
        return unflattened(scattered(*items, setting, estimates=True)[1], shape)
    return unflattened(grid_errors(*items, kept, setting), shape)


@compiled()
def omitted_at(at: Kinematics, model: InSpace) -> Array:
    return model.omitted(at)


@compiled()
def _total_energy(at: Kinematics, model: Model) -> Numeric:
    return model.masses().w(at.momentum_squared)


@compiled()
def _lowest_phases(at: Kinematics, model: Model) -> dict[str, Array]:
    return {name: jnp.asarray(value, float) for name, value in model.lowest_phases(at).items()}
