"""What `bound_states` returns. The wave functions are found only when they are asked for."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscat.analysis.common import Judged, picklable
from jaxscat.analysis.level_shapes import Shape, components_of, shape_of
from jaxscat.core.chunking import flattened, unflattened
from jaxscat.core.inputs import checked_sizes
from jaxscat.core.job import Job
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.labelled import Column, level_dataset
from jaxscat.equations.bound_state import Found
from jaxscat.numerics.arrays import STATIC, Numeric, T, epsilon, pytree, safe_divide, select
from jaxscat.numerics.placement import held, known, on_device, on_host
from jaxscat.numerics.promotion import as_when_made
from jaxscat.numerics.versions import find_top_trace
from jaxscat.numerics.xla import compiled


class Energies(NamedTuple):
    energy: Array
    mass: Array
    momentum: Array
    converged: Array


@pytree
class Searched:
    """What a search has left, with the axes of its levels. `again` repeats it on another grid."""

    model: Any
    conditions: dict[str, Array]
    members: Array
    found: Found
    job: Job
    sector: float | None = dataclasses.field(metadata=STATIC)
    n_axes: int = dataclasses.field(metadata=STATIC)
    again: Callable[["Searched"], "Searched"] = dataclasses.field(metadata=STATIC)

    def mapped(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(self, *arguments)`, also for a result that has come out of a `vmap`."""
        if self.members.ndim == self.n_axes:
            return function(self, *arguments)
        return jax.vmap(lambda one, *rest: one.mapped(function, *rest))(self, *arguments)

    @property
    def shapes(self) -> Shape:
        """They are kept for as long as the transformation that found them lasts."""
        trace, shapes = vars(self).get("_kept", (None, None))
        if trace is not (now := find_top_trace(())):
            vars(self)["_kept"] = now, (shapes := self.mapped(_shapes))
        return shapes

    @property
    def names(self) -> list[str]:
        return [component.name for component in components_of(self.model, self.job)]


class BoundStates(Judged, Energies):
    """The deepest states first: [*conditions, state]. A state that does not exist is NaN.

    A state is ψ = Σ u(r)/r 𝒴 with Σ ∫ u² dr = 1, and its lowest wave is positive far out. What
    comes by wave has each wave that any state holds, and under `jit` all that were searched.

    Attributes:
        energy: W − m₁ − m₂ in MeV, which is negative.
        mass: W in MeV.
        momentum: κ in MeV, where q̂² = −κ².
        converged: on this grid the state was found, or shown not to exist.
        error: that of the energy. It is 2 if another grid differs on whether the state exists.
    """

    _searched: Searched | None = None

    def wave_function(self, r: Numeric) -> dict[str, Array]:
        """u in fm^(−1/2) by wave, at radii in fm: [*conditions, state, *r]."""
        return self._at(Shape.in_space, "r", r)

    def momentum_wave_function(self, q: Numeric) -> dict[str, Array]:
        """ψ in MeV^(−3/2) by wave, at momenta in MeV: [*conditions, state, *q].

        Σ ∫ q² dq ψ² = 1. As in `wave_matrices` there is no factor i^l, so the deuteron's D wave is
        negative.
        """
        return self._at(Shape.in_momenta, "q", q)

    @property
    def probabilities(self) -> dict[str, Array]:
        """∫ u² dr by wave."""
        return self._read(lambda searched: searched.shapes.probabilities, by_wave=True)

    @property
    def asymptotic(self) -> dict[str, Array]:
        """A in fm^(−1/2) by wave, where u → A exp(−κr) (1 + 3/κr + …), say.

        With charges Whittaker's W(2κr) stands there. A is NaN for a wave that the force still
        drives at every radius.
        """
        return self._read(lambda searched: searched.shapes.asymptotic, by_wave=True)

    @property
    def radius(self) -> Array:
        """The rms distance between the two particles, in fm."""
        return self._read(lambda searched: searched.shapes.radius)

    @property
    def quadrupole(self) -> Array:
        """⟨3z² − r²⟩/4 in fm², as for the deuteron: at J_z = J, or in a sector that was chosen."""
        return self._read(lambda searched: searched.shapes.quadrupole)

    @property
    def wave_error(self) -> Array:
        """An estimate of the relative error of the wave functions and all that they give."""
        return self._read(_wave_error)

    def to_xarray(self, r: Numeric | None = None, q: Numeric | None = None) -> Any:
        """An xarray Dataset of the states, with their wave functions at any r and q given."""
        return level_dataset(*self._labelled(r, q), self._about())

    def _labelled(self, r: Numeric | None, q: Numeric | None) -> tuple[Any, Any]:
        units = {"energy": "MeV", "mass": "MeV", "momentum": "MeV", "radius": "fm"}
        units |= {"quadrupole": "fm^2", "error": "", "wave_error": "", "converged": ""}
        columns = {name: Column(getattr(self, name), unit) for name, unit in units.items()}
        columns["probability"] = Column(self.probabilities, "", ("wave",))
        columns["asymptotic"] = Column(self.asymptotic, "fm^-1/2", ("wave",))
        axes = {}
        for name, axis, points, (across, up) in (
            ("wave_function", "r", r, ("fm", "fm^-1/2")),
            ("momentum_wave_function", "q", q, ("MeV", "MeV^-3/2")),
        ):
            if points is not None:
                axes[axis] = Column(np.ravel(checked_sizes(axis, points)), across, (axis,))
                values = getattr(self, name)(axes[axis].values)
                columns[name] = Column(values, up, ("wave", axis))
        return columns, axes

    def _about(self) -> dict[str, str]:
        model, job = self._own.model, self._own.job
        return {"model": model.name, "channel": job.channel, "grid": str(job.grid)}

    @property
    def _own(self) -> Searched:
        if self._searched is None:
            raise ValueError("these levels have lost their model: call bound_states again")
        return self._searched

    def _at(self, function: Callable[..., Array], name: str, points: Numeric) -> dict[str, Array]:
        def values(searched: Searched) -> Array:
            return _evaluated(searched.shapes, checked_sizes(name, points), function)

        return self._read(values, by_wave=True)

    def _read(self, function: Callable[[Searched], Array], by_wave: bool = False) -> Any:
        searched, n_axes = self._own, self.energy.ndim
        with as_when_made(np.finfo(self.energy.dtype).bits == 64):
            values = on_host(_masked(function(searched), searched.shapes.is_sound))
            if not by_wave:
                return on_device(values)
            kept = [*range(len(names := searched.names))]
            if (shares := known(searched.shapes.probabilities)) is not None:
                shares = shares[np.isfinite(np.asarray(known(self.energy)))]
                kept = np.flatnonzero((shares > epsilon() ** 1.25).any(0)).tolist() or [0]
            return {names[i]: on_device(values[(slice(None),) * n_axes + (i,)]) for i in kept}

    def __getstate__(self) -> dict[str, Any]:
        """The energies can be pickled even if the user's own function cannot."""
        return vars(self) | {"_searched": picklable(self._searched), "error": self.error}


@compiled()
def _shapes(searched: Searched) -> Shape:
    def one(item: tuple[dict[str, Array], Array, Found]) -> Shape:
        model, (conditions, member, found) = _only_if(item[2].exists, (searched.model, item))
        at = Kinematics(found.kappa, conditions, bound=True)
        shape = shape_of(model, at, member, found, searched.sector, searched.job)
        return shape._replace(is_sound=shape.is_sound & found.exists)

    shape = searched.members.shape
    conditions = {k: jnp.broadcast_to(x[..., None], shape) for k, x in searched.conditions.items()}
    items = flattened((conditions, searched.members, searched.found), shape)
    return unflattened(lax.map(one, items), shape)


@compiled(["function"])
def _evaluated(shapes: Shape, points: Array, function: Callable[..., Array]) -> Array:
    shape = shapes.radius.shape
    values = lax.map(
        lambda one: function(one, _only_if(one.is_sound, points.ravel())), flattened(shapes, shape)
    )
    return values.reshape(*shape, values.shape[1], *points.shape)


@compiled()
def _masked(values: Array, is_sound: Array) -> Array:
    return select(is_sound, values, jnp.full_like(values, np.nan))


def _only_if(is_sound: Array, tree: T) -> T:
    """The same values. Whatever a missing level makes of them stays out of their gradient."""
    return jax.tree.map(lambda x: jnp.where(is_sound, x, lax.stop_gradient(x)), tree)


def _wave_error(searched: Searched) -> Array:
    other = held(dataclasses.replace(searched)).mapped(searched.again)
    names, others = searched.names, other.names
    places = np.array([others.index(name) if name in others else -1 for name in names])
    return _change(held(searched.shapes), other.shapes, other.found.exists, places)


@compiled()
def _change(shapes: Shape, others: Shape, exists: Array, places: np.ndarray) -> Array:
    def one(item: tuple[Shape, Shape]) -> Array:
        own, other = item
        u, asymptotic = (
            jnp.where(places >= 0, x[places].T, 0).T
            for x in (other.in_space(own.r[::8]), other.asymptotic)
        )
        constants = safe_divide(abs(asymptotic - own.asymptotic), abs(own.asymptotic))
        changes = [
            abs(u - own.u[:, ::8]).max() / abs(own.u).max(),
            jnp.nan_to_num(constants).max(where=own.probabilities > 1e-3, initial=0),
            abs(other.radius / own.radius - 1),
            abs(other.quadrupole - own.quadrupole) / (abs(own.quadrupole) + own.radius**2 / 200),
        ]
        return 2 * jnp.stack(changes).max()

    changes = lax.map(one, flattened((shapes, others), exists.shape))
    return jnp.where(exists, changes.reshape(exists.shape), 2)
