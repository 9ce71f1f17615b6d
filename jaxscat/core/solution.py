"""What `solve` returns: the scattered waves, their status, and the way to observables."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscat.core.batching import map_over_shape, require_memory
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Family, Model
from jaxscat.core.phases import phases_of
from jaxscat.equations import partial_waves, reduced
from jaxscat.equations.mesh import Grid, Points
from jaxscat.equations.problem import Method, Problem
from jaxscat.numerics.arrays import STATIC, Numeric, pinned, pytree, safe_divide
from jaxscat.numerics.compiling import compiled
from jaxscat.numerics.krylov import Iterate
from jaxscat.numerics.tracing import deduplicated

CONVERGED, NOT_CONVERGED, INVALID_INPUT = 0, 1, 2

F = TypeVar("F", bound=Callable[..., Any])


class Observable(NamedTuple):
    """A method of a solution that the command tabulates and a fit can compare with data.

    One that is not `usual` is tabulated only if it is asked for.
    """

    unit: str
    angular: bool = True
    usual: bool = True


def solve_problem(problem: Problem, method: Method) -> Iterate:
    """The scattered wave of one problem, by any method."""
    if method.name == "born":
        return Iterate(jnp.zeros(0), jnp.zeros(()), jnp.int32(0))
    return (partial_waves if method.name == "partial_waves" else reduced).solve(problem, method)


def t_matrix(problem: Problem, method: Method, wave: Array, points: Points) -> Array:
    """t at any points from the wave that `solve_problem` gave: [column, state, *points]."""
    if method.name == "born":
        return problem.source(points) + 0j
    route = partial_waves if method.name == "partial_waves" else reduced
    return route.t_matrix(problem, method, wave, points)


def per_energy(method: F) -> F:
    """Compile a method that is written for one energy, and map it over all of them.

    The results gain the energies' axes in front, and are NaN where the input was invalid.
    Arguments annotated `int` or `str` are static, and one called `theta` is checked.
    """
    signature = inspect.signature(method)
    static = [name for name, p in signature.parameters.items() if p.annotation in (int, str)]

    @compiled(static)
    @functools.wraps(method)
    def mapped(self: "Solution", **arguments: Any) -> Any:
        def one(view: Solution, model: Model, traced: dict[str, Any]) -> Any:
            # Methods call each other, and an inner NaN would spoil the other energies' gradient.
            valid = dataclasses.replace(view, model=model, status=jnp.int32(CONVERGED))
            values = method(valid, **arguments | traced)
            return jax.tree.map(
                lambda x: jnp.where(view.status == INVALID_INPUT, jnp.nan, x), values
            )

        views = dataclasses.replace(self, model=None)
        item_bytes = self.model.working_bytes(self.grid, self.method.name)
        traced = {name: value for name, value in arguments.items() if name not in static}
        return map_over_shape(one, views, self.status.shape, item_bytes, self.model, traced)

    @functools.wraps(method)
    def checked(self: "Solution", *args: Any, **kwargs: Any) -> Any:
        bound = signature.bind(self, *args, **kwargs)
        bound.apply_defaults()
        arguments = {
            name: value if name in static or value is None else as_real(name, value)
            for name, value in list(bound.arguments.items())[1:]
        }
        theta = arguments.get("theta")
        if isinstance(theta, np.ndarray) and not (np.abs(theta) <= 2 * np.pi).all():
            raise ValueError("theta holds a NaN or an angle beyond 2π: give angles in radians")
        if arguments.get("n_waves", 1) < 1:
            raise ValueError(f"n_waves is {arguments['n_waves']}: ask for at least one")
        return mapped(self, **arguments)

    return cast(F, checked)


def as_real(name: str, value: Any) -> Numeric:
    """A strongly typed float array, so that 14, 14.0 and np.float64(14) share one program."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    array = jnp.asarray(value) if traced else np.asarray(value)
    if not (jnp.issubdtype(array.dtype, jnp.floating) or jnp.issubdtype(array.dtype, jnp.integer)):
        raise TypeError(f"{name} has type {array.dtype}: give real numbers")
    return array.astype(jnp.result_type(float))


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
    _waves: tuple[Array, ...]
    status: Array
    residual: Array
    iterations: Array
    channel: str = dataclasses.field(metadata=STATIC)
    grid: Grid = dataclasses.field(metadata=STATIC)
    method: Method = dataclasses.field(metadata=STATIC)

    observables: ClassVar[dict[str, Observable]] = {}

    @classmethod
    def _solved(
        cls, model: Model, at: Kinematics, valid: Array, channel: str, grid: Grid, method: Method
    ) -> Self:
        item_bytes = model.working_bytes(grid, method.name)
        require_memory(item_bytes, f"the grid {grid}")
        model = model.prepared(grid)

        def one(at: Kinematics, model: Model) -> tuple[tuple[Array, ...], Array, Array]:
            found = [
                _over_members(lambda problem, _: solve_problem(problem, method), model, at, grid, f)
                for f in model.families(channel, at)
            ]
            waves, residuals, steps = zip(*found, strict=True)
            return waves, jnp.concatenate(residuals).max(), jnp.concatenate(steps).sum()

        waves, residual, steps = map_over_shape(one, at, valid.shape, item_bytes, model)
        status = jnp.where(residual <= method.tolerance, CONVERGED, NOT_CONVERGED)
        status = jnp.where(valid, status, INVALID_INPUT).astype(jnp.int32)
        return cls(model, at, waves, status, residual, steps, channel, grid, method)

    def _t_matrices(self, points: Points) -> list[Array]:
        """At one energy, t for each family: [member, column, state, *points]."""

        def evaluate(problem: Problem, wave: Array) -> Array:
            return t_matrix(problem, self.method, wave, points)

        families = self.model.families(self.channel, self._at)
        return [
            _over_members(evaluate, self.model, self._at, self.grid, family, waves)
            for family, waves in zip(families, self._waves, strict=True)
        ]

    def _require_spherical(self) -> None:
        if not self.model.is_spherical(self._at):
            raise ValueError("there are no partial waves without spherical symmetry: use amplitude")

    @property
    def converged(self) -> Array:
        """Whether the input was valid and the equation was solved to the tolerance."""
        return self.status == CONVERGED

    @property
    def momentum(self) -> Array:
        """The on-shell CM momentum in MeV."""
        return jnp.where(self.status == INVALID_INPUT, jnp.nan, self._at.momentum)

    @property
    def w(self) -> Array:
        """The total CM energy in MeV."""
        w = self.model.masses().w(self._at.momentum_squared)
        return jnp.where(self.status == INVALID_INPUT, jnp.nan, w)

    def amplitude(self, theta: Numeric) -> Array:
        """The scattering amplitude: [*energies, *angles, *spins]."""
        raise NotImplementedError

    def phase_shifts(self) -> dict[str, Array]:
        """The phase shifts in radians by the name of the wave, where the system has them."""
        return {}

    def _phases(self, waves: dict[str, Array]) -> dict[str, Array]:
        """The phase shifts of `partial_waves`. This needs the momenta and the status alone."""
        return phases_of(waves, self._at.momentum, self.converged, self.model.lowest_phases)

    def observable(self, name: str, theta: Numeric = None) -> Array:
        """An observable by the name of its method, or a phase shift by the name of its wave."""
        if name in self.observables:
            if self.observables[name].angular and theta is None:
                raise ValueError(f"{name} depends on the angle: give theta")
            return getattr(self, name)(*[theta] * self.observables[name].angular)
        waves = self.phase_shifts()
        if name not in waves:
            raise ValueError(
                f"channel {self.channel!r} has no observable {name!r}: choose from "
                + ", ".join([*self.observables, *waves])
            )
        return waves[name]

    @compiled()
    def grid_error(self) -> Array:
        """An estimate of the amplitude's error, over its largest size at any angle.

        It solves again with half as many points more in each dimension. The result is NaN
        where that solve fails.
        """
        sizes = dataclasses.asdict(self.grid)
        finer = Grid(**{name: n and 2 * -(-3 * n // 4) for name, n in sizes.items()})
        valid = self.status != INVALID_INPUT
        refined = self._solved(self.model, self._at, valid, self.channel, finer, self.method)
        theta = np.linspace(0, np.pi, 19)
        coarse, fine = (s.amplitude(theta).reshape(*valid.shape, -1) for s in (self, refined))
        error = safe_divide(jnp.abs(coarse - fine).max(-1), jnp.abs(fine).max(-1))
        return jnp.where(refined.converged, error, jnp.nan)

    def __repr__(self) -> str:
        text = f"{self.model.name}, {self.channel}, grid {self.grid}, {self.method.name}"
        if isinstance(self.status, jax.Array) and not isinstance(self.status, jax.core.Tracer):
            status = np.asarray(self.status)
            text += f": {(status == CONVERGED).sum()} of {status.size} energies converged"
        return f"<{type(self).__name__} of {text}>"


def _over_members(
    function: Callable[[Problem, Any], Any],
    model: Model,
    at: Kinematics,
    grid: Grid,
    family: Family,
    waves: Array | None = None,
) -> Any:
    """Stack function(problem, wave) over a family, with one copy of the code for all members."""

    def one(item: tuple[Numeric, Any]) -> Any:
        member, wave = item
        return deduplicated(lambda: function(model.problem(at, grid, family.kind, member), wave))()

    if len(family.members) > 1:
        return lax.map(lambda item: one(pinned(item)), (jnp.asarray(family.members), waves))
    result = one((family.members[0], None if waves is None else waves[0]))
    return jax.tree.map(lambda x: x[None], result)
