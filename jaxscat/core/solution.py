"""What `solve` returns: the rescattering on shell, its status, and the way to observables."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.chunking import flattened, unflattened
from jaxscat.core.estimate import combined
from jaxscat.core.execution import Execution
from jaxscat.core.inputs import as_real, as_when_made
from jaxscat.core.kinematics import HBAR_C, Kinematics
from jaxscat.core.labelled import Column, dataset, energy_columns
from jaxscat.core.model import Model, over_members
from jaxscat.core.phases import phases_of
from jaxscat.core.sweep import Job, Scattered
from jaxscat.core.wording import choose_from
from jaxscat.equations import methods
from jaxscat.equations.mesh import Grid, Points, scaled
from jaxscat.equations.methods import Method
from jaxscat.numerics import coulomb
from jaxscat.numerics.arrays import STATIC, Numeric, pytree, safe_divide
from jaxscat.numerics.promotion import F
from jaxscat.numerics.xla import compiled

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
        error: an estimate of the relative error of the amplitude and the cross sections, each over
            its largest size at any angle. With charges it is that of `nuclear_amplitude`.
    """

    model: Any
    _at: Kinematics
    _on_shell: list[Array]
    status: Array
    residual: Array
    iterations: Array
    channel: str = dataclasses.field(metadata=STATIC)
    grid: Grid = dataclasses.field(metadata=STATIC)
    method: Method = dataclasses.field(metadata=STATIC)
    error: Array = cast(Array, None)
    _errors: Array | None = None  # The grid's, radially and in the angle.
    _keywords: dict[str, Any] = dataclasses.field(default_factory=dict)  # As the user gave them.

    observables: ClassVar[dict[str, Observable]] = {}

    @classmethod
    def _solved(cls, model: Model, at: Kinematics, valid: Array, job: Job) -> Self:
        model = job.prepared(model)
        found = job.solve(model, *flattened((at, valid), valid.shape))
        return cls._assembled(model, at, valid, job, found, job.method.tolerance)

    @classmethod
    def _assembled(
        cls,
        model: Model,
        at: Kinematics,
        valid: Array,
        job: Job,
        found: Scattered,
        tolerance: float,
    ) -> Self:
        on_shell, residual, steps, errors = unflattened(found, valid.shape)
        status = jnp.where(residual <= tolerance, CONVERGED, NOT_CONVERGED)
        status = jnp.where(valid, status, INVALID_INPUT).astype(jnp.int32)
        errors = jnp.where(valid[..., None], errors, jnp.nan)
        omitted = unflattened(jax.vmap(model.omitted)(flattened(at, valid.shape)), valid.shape)
        error = combined(errors, residual if omitted is None else residual + omitted)
        settings = job.channel, job.grid, job.method
        return cls(model, at, on_shell, status, residual, steps, *settings, error, errors)

    def _at_energies(self, keywords: dict[str, Any]) -> Self:
        def whole(x: Any) -> Any:
            return x.__array_namespace__().broadcast_to(x, self.status.shape)

        return dataclasses.replace(self, _keywords={k: whole(x) for k, x in keywords.items()})

    @compiled()
    def _of_grid(self) -> Array:
        """The part of `error` that a finer grid would lessen."""
        return combined(cast(Array, self._errors), self.residual)

    def _t_matrices(self, theta: Numeric) -> list[Array]:
        """At one energy, t on shell for each family: [member, column, state, *angles]."""
        points = Points.product(self._at.momentum, theta)

        def evaluate(kind: Any, member: Numeric, on_shell: Array) -> Array:
            problem = self.model.problem(self._at, self.grid, kind, member)
            t = methods.t_matrix(problem.on_shell(), self.method, on_shell, points)
            return t.reshape(*t.shape[:2], *jnp.shape(theta))

        families = self.model.families(self.channel, self._at)
        return [over_members(evaluate, *f) for f in zip(families, self._on_shell, strict=True)]

    def _half_shell(self, q: Numeric, theta: Numeric) -> Array:
        """The same for the only family at other momenta: [member, column, state, *q, *angles].

        A solution keeps nothing off shell, so this solves again.
        """
        is_radial = self.method.name == "radial"
        method = dataclasses.replace(self.method, name="krylov") if is_radial else self.method

        def evaluate(kind: Any, member: Numeric) -> Array:
            problem = self.model.problem(self._at, self.grid, kind, member)
            t = methods.half_shell(problem, method, Points.product(q, theta))
            return jnp.swapaxes(t, -2, -1).reshape(*t.shape[:2], *jnp.shape(q), *jnp.shape(theta))

        (family,) = self.model.families(self.channel, self._at)
        return over_members(evaluate, family)

    def _require_neutral(self, what: str) -> None:
        if self.model.is_charged:
            raise ValueError(
                f"{what} does not exist with the Coulomb force, whose range is infinite: "
                "use cross_section(theta), nuclear_amplitude(theta) or the phase shifts"
            )

    @property
    def _is_elastic(self) -> bool:
        return "->" not in self.channel

    def _is_infinite(self, theta: np.ndarray) -> np.ndarray:
        """Where the Coulomb force leaves no amplitude."""
        return np.logical_and(self.model.is_charged and self._is_elastic, coulomb.is_forward(theta))

    def _coulomb_amplitude(self, theta: Numeric) -> Array:
        """At one energy, f of two point charges in fm."""
        amplitude = coulomb.point_amplitude(self.model.sommerfeld(self._at), theta)
        return HBAR_C / self._at.momentum * amplitude

    def _coulomb_phases(self, n_waves: int) -> Array | np.ndarray:
        """At one energy, exp(iσ_l)."""
        if (eta := self.model.sommerfeld(self._at)) is None:
            return np.ones(n_waves)
        return jnp.exp(1j * coulomb.log_factor(eta, n_waves).imag)

    def _require_spherical(self) -> None:
        if not self.model.is_spherical(self._at):
            raise ValueError("there are no partial waves without spherical symmetry: use amplitude")

    @property
    @at_own_precision
    def converged(self) -> Array:
        """Whether the input was valid and the equation was solved to the tolerance."""
        return self.status == CONVERGED

    @property
    @at_own_precision
    def momentum(self) -> Array:
        """The on-shell CM momentum in MeV."""
        return jnp.where(self.status == INVALID_INPUT, jnp.nan, self._at.momentum)

    @property
    @at_own_precision
    def w(self) -> Array:
        """The total CM energy in MeV."""
        w = self.model.masses().w(self._at.momentum_squared)
        return jnp.where(self.status == INVALID_INPUT, jnp.nan, w)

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
        return phases_of(waves, self.model.lowest_phases(self._at))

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
        absent = "total_cross_section" if self.model.is_charged and self._is_elastic else None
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
        return self._change_on(
            Job(self.channel, finer, self.method, Execution.here(), estimates=False)
        )

    @compiled(["job"])
    def _change_on(self, job: Job) -> Array:
        valid = self.status != INVALID_INPUT
        refined = self._solved(self.model, self._at, valid, job)
        theta = np.linspace(0, np.pi, 19)
        amplitudes = (s.nuclear_amplitude(theta) for s in (self, refined))
        coarse, fine = (f.reshape(*valid.shape, -1) for f in amplitudes)
        error = safe_divide(jnp.abs(coarse - fine).max(-1), jnp.abs(fine).max(-1))
        return jnp.where(refined.converged, error, jnp.nan)

    def __repr__(self) -> str:
        text = f"{self.model.name}, {self.channel}, grid {self.grid}, {self.method.name}"
        if isinstance(self.status, jax.Array) and not isinstance(self.status, jax.core.Tracer):
            status = np.asarray(self.status)
            text += f": {(status == CONVERGED).sum()} of {status.size} energies converged"
        return f"<{type(self).__name__} of {text}>"
