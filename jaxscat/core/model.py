"""What a system must state about itself. A model is a pytree of its physical parameters."""

import dataclasses
import fnmatch
import os
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Inexact

from jaxscat.core.chunking import vectorised
from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.parameter_files import StoredModel, load_parameters, save_parameters
from jaxscat.core.phases import wave_name
from jaxscat.core.quantities import plain
from jaxscat.core.wording import choose_from
from jaxscat.equations.bound_state import Found
from jaxscat.equations.mesh import (
    Grid,
    Mesh,
    Propagator,
    bound_mesh,
    off_shell_mesh,
    scattering_mesh,
    shared_mesh,
)
from jaxscat.equations.methods import Direct, Method, PartialWaves
from jaxscat.equations.problem import Problem, Propagation
from jaxscat.equations.states import States
from jaxscat.equations.waves import Label, Waves
from jaxscat.numerics.arrays import STATIC, Numeric, pytree


@pytree
class Requirement:
    """A condition on the input. `message` names cause and fix, and is formatted with `values`."""

    holds: Array | np.ndarray | np.bool_ | bool
    message: str = dataclasses.field(metadata=STATIC)
    values: tuple[Numeric, ...] = ()


def positive(name: str, value: Numeric) -> Requirement:
    """The requirement that a mass or a cutoff be above zero."""
    return Requirement(value > 0, f"{name} is {{:g}}: give a positive value", (value,))


def require_at_rest(is_moving: bool) -> None:
    if is_moving:
        raise ValueError("this is not available in a moving frame: drop total_momentum")


def within_fit(model: "Model", at: Kinematics, keyword: str, highest: float) -> Requirement:
    """The caution of a model whose defaults were fitted up to this `w` or `t_lab`."""
    energy = getattr(model.masses(), keyword)(at.momentum_squared)
    message = (
        f"{model.name} was fitted up to {keyword} = {highest:g} MeV, and is an extrapolation at "
        "{:.5g} MeV"
    )
    return Requirement(energy < highest * (1 + 1e-5), message, (energy,))


class Slots(NamedTuple):
    """A channel as numbers: the members that its amplitude sums, and their weights.

    A channel with fewer members than there are slots repeats its first, which is not `needed`.
    """

    members: Float[Any, " slot"]
    weights: Float[Any, " slot"]
    needed: Bool[Any, " slot"]

    @classmethod
    def of(cls, model: "Model", channel: str, count: int | None = None) -> "Slots":
        weights, real = model.weights(channel), jnp.result_type(float)
        needed = np.arange(count or len(weights)) < len(weights)
        members, values = (
            np.resize(np.array([*x], real), needed.size) for x in (weights, weights.values())
        )
        return cls(members, values * needed, needed)


class Final(NamedTuple):
    """A pair that a channel's wave function has a part in.

    Attributes:
        mixtures: the weights of the members, for each amplitude whose square counts.
    """

    states: Sequence[int]
    mixtures: list[list[float]]


class Component(NamedTuple):
    """A wave that a level may have, and where a member's `Waves` hold it."""

    label: Label
    member: float
    place: tuple[int, ...]
    name: str


def over_members(function: Callable[..., Any], members: Any, *arguments: Any) -> Any:
    """Stack function(member, *arguments) over members that run side by side."""
    return vectorised(function)(members, *arguments)


class Model:
    """Base class of every model. Users get one from a function such as `nucleon_exchange`."""

    name: ClassVar[str]
    channels: ClassVar[tuple[str, ...]]  # The first is the default.
    default_grid: ClassVar[Grid]
    solution_type: ClassVar[type[Any]]
    energy_keywords: ClassVar[tuple[str, ...]] = ("t_lab", "p_lab", "w", "momentum")
    conditions: ClassVar[tuple[str, ...]] = ()  # Further keywords of `solve`.
    symmetric: ClassVar[bool] = True  # V(q′, q) = V(q, q′)ᵀ is certain.
    holds_energy: ClassVar[bool] = True  # Or else V has it through the momenta alone.
    has_deep_artefacts: ClassVar[bool] = False  # Levels beyond all that the model is meant for.
    mixes_energies: ClassVar[bool] = False  # Each result needs the equation at many energies.
    n_channels: ClassVar[int] = 1
    states: ClassVar[States] = States.of(0)
    # For the memory estimate: the spin states, and the floats held for each pair of points.
    n_states: ClassVar[int] = 1
    floats_per_pair: ClassVar[int] = 8
    shared_memory: ClassVar[int] = 16  # A shared kernel with its gradient, over `working_bytes`.

    def masses(self) -> Masses:
        """The masses of the two particles that propagate."""
        raise NotImplementedError

    @property
    def inner(self) -> "Model":
        """The model whose equation is solved for this one."""
        return self

    def model_for(self, channel: str | None) -> "Model":
        """The model that serves a channel. Only a joint one has others than itself."""
        return self

    def _for_channels(self, channels: Sequence[str | None]) -> Self:
        """Ready for `model_for` inside a compiled program."""
        return self

    def unlabelled(self) -> "Model | None":
        """A model of one channel, with only numbers left to tell it from others of its form."""
        return self if len(self.channels) == 1 else None

    def parts(self) -> dict[str, "Model"]:
        """The models that it is built on."""
        return {name: part for name, part in vars(self).items() if isinstance(part, Model)}

    def in_channel(self, channel: str) -> Self:
        """The model as it is in one channel, if its masses or charges depend on that."""
        return self

    @property
    def is_charged(self) -> bool:
        """Whether the Coulomb force acts in the pair that comes in."""
        return False

    @property
    def has_charges(self) -> bool:
        """Whether it acts in any pair."""
        return self.is_charged

    def sommerfeld(self, at: Kinematics) -> Numeric | None:
        """η, if the model `is_charged`."""
        return None

    def banded(self, at: Kinematics, scale: Numeric) -> Kinematics:
        """Charges need a band's nodes even at one energy, since t is interpolated between them."""
        if not self.is_charged or at.bound or at.band is not None:
            return at
        lowest = scale / 2 if self.holds_energy else self.lowest_band()
        return at.in_band(band_top(at.momentum.real, lowest))

    def weights(self, channel: str) -> dict[float, float]:
        """The members that a channel's amplitude sums, such as isospins, with their weights."""
        return {0.0: 1.0}

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        """One member's equation at one energy. `member` may be traced."""
        raise NotImplementedError

    def propagation(self, at: Kinematics, q: Float[Array, " q"]) -> Propagation:
        """The propagators of `problem` at any momenta, if they depend on the sizes alone."""
        raise ValueError(
            f"{self.name} has no two free particles at one time, and so no wave functions and no "
            "energies off shell: ask a three-dimensional model of hadrons in free space"
        )

    def finals(self, channel: str) -> dict[str, Final]:
        """The pairs that this elastic channel leads to, itself included."""
        weights = [*self.weights(channel).values()]
        return {channel: Final(range(self.states.size), [[w / max(weights) for w in weights]])}

    def exchange(self, channel: str) -> float:
        """For identical particles, the mean over their spins of the sign of ψ under r → −r."""
        return 0.0

    def energy_masses(self) -> Masses:
        """Those that turn a momentum into the E of the equation's propagator."""
        return self.masses()

    def waves(self, n_j: int, member: Numeric) -> Waves:
        """Those of a member's `problem`."""
        return Waves(self.states, n_j)

    def wave_label(self, label: Label, member: float) -> str:
        """The name of one of `waves`."""
        return wave_name(label.ell, label.j)

    def is_physical(self, multiplet: int) -> bool:
        """Whether these states have positive energy."""
        return True

    def requirements(self, at: Kinematics) -> list[Requirement]:
        """What must hold at one energy, beyond finite input above threshold."""
        return []

    def cautions(self, at: Kinematics) -> list[Requirement]:
        """What should hold. The model is solved anyway, with a warning."""
        return []

    @property
    def default_method(self) -> str:
        return "krylov"

    def is_spherical(self, at: Kinematics) -> bool:
        """Whether potential and propagator are invariant under rotations and parity."""
        return True

    def lowest_band(self) -> Numeric:
        """The momentum up to which one set of radial nodes resolves V."""
        raise NotImplementedError

    def highest_band(self) -> Numeric:
        """The top of the band whose first panel ends where V does."""
        return np.inf

    def momenta(self, at: Kinematics) -> Inexact[Array, " channel"]:
        """That of each channel on shell. The highest decides the band."""
        return at.momentum[None]

    def lowest_phases(self, at: Kinematics) -> dict[str, Numeric]:
        """The waves whose phases lie within π above these values, and not within ±π/2."""
        return {}

    def rougher(self) -> Self:
        """The model with errors of its own that no grid mends, such as a table's, made larger."""
        return self

    def prepared(self, grid: Grid) -> Self:
        """The model after any set-up that does not depend on the energy. Idempotent."""
        return self

    def unknown_channel(self, channel: str) -> str:
        """The error for a channel that is not in `channels`."""
        return f"unknown channel {channel!r}: {choose_from(channel, self.channels, quoted=True)}"

    def working_bytes(self, grid: Grid, method: Method) -> int:
        """An upper estimate of the memory that one energy takes, in float64."""
        radial = (grid.n_q * (13 if self.is_charged else 8) // 8 + 1) * (grid.n_q0 or 1)
        if isinstance(method, PartialWaves):
            angles, matrices = 2 * grid.n_theta + 24, 2
        else:
            angles, matrices = grid.n_theta**2, 4 * isinstance(method, Direct)
        return 8 * (self.floats_per_pair + matrices * self.n_states**2) * radial**2 * angles

    def parameters(self, *patterns: str) -> dict[str, Any]:
        """Every parameter by its dotted name, such as "rho.coupling", or those that match.

        A part of a model is trained through `with_parameters(model.parameters("*.coupling"))`.
        """
        known = self._parameters()
        what = f"parameter of {self.name}"
        chosen = [name for pattern in patterns for name in matching(pattern, known, what)]
        return {name: known[name] for name in chosen} if patterns else known

    def _parameters(self) -> dict[str, Any]:
        leaves, _ = jax.tree.flatten_with_path(self, is_leaf=lambda leaf: leaf is None)
        return {self._parameter_name(path): leaf for path, leaf in leaves if self._is_public(path)}

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """A copy with the named parameters replaced."""
        known = self.parameters()
        for name in values:
            if name not in known:
                raise ValueError(
                    f"{self.name} has no parameter {name!r}: {choose_from(name, known)}"
                )
        return jax.tree.map_with_path(
            lambda path, leaf: as_parameter(values.get(self._parameter_name(path), leaf)),
            self,
            is_leaf=lambda leaf: leaf is None,
        )

    def options(self) -> dict[str, Any]:
        """What defines the model beside its name and parameters, as JSON can hold it."""
        public = {name: value for name, value in vars(self).items() if name[0] != "_"}
        return {name: value for name, value in public.items() if isinstance(value, str | bool)}

    def further_options(self) -> dict[str, Any]:
        """What else a stored run must share. Parameters may be loaded into a model that differs."""
        return {}

    @property
    def has_own_code(self) -> bool:
        return False

    def probes(self) -> Array:
        """What a user's own code gives at fixed points, a multiple of 32, on the first axis."""
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the parameters to a JSON file, for `load` and for the command's `--parameters`."""
        save_parameters(path, self._stored())

    def load(self, path: str | os.PathLike[str]) -> Self:
        """A copy with the parameters that a model of the same kind, or a fit, has saved."""
        return self._loaded(load_parameters(path), path)

    def _stored(self) -> StoredModel:
        return StoredModel(self.name, self.options(), self.parameters())

    def _loaded(self, stored: StoredModel, path: str | os.PathLike[str]) -> Self:
        if stored.name != self.name:
            raise ValueError(f"{path} holds parameters of {stored.name}, not of {self.name}")
        for key, value in stored.options.items():
            if self.options().get(key) != value:
                raise ValueError(f"{path} was saved with {key} = {value}: build the model that way")
        if missing := [name for name in self.parameters() if name not in stored.parameters]:
            raise ValueError(f"{path} lacks {', '.join(missing)}: build the model that was saved")
        return self.with_parameters(stored.parameters)

    def as_released(self) -> Self | None:
        """What the same program built in the first release, if the defaults have since changed."""
        return None

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        return jax.tree_util.keystr(path, simple=True, separator=".")

    def _is_public(self, path: tuple[Any, ...]) -> bool:
        """Fields that start with an underscore hold what `prepared` derives."""
        return not any(getattr(key, "name", "").startswith("_") for key in path)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.parameters().items())
        return f"{self.name}({values})"


M = TypeVar("M", bound=Model)


class InSpace(Model):
    """A model whose potential is given in coordinate space, up to some radius."""

    def grid_for(self, at: Kinematics) -> Grid:
        """The default grid, or a larger one if these collisions need it. All numbers are known."""
        raise NotImplementedError

    def radial_waves(self, at: Kinematics, grid: Grid, member: Numeric) -> Array:
        """What `method="radial"` finds, and then on the first axis what its error needs."""
        raise NotImplementedError

    def radial_errors(self, at: Kinematics, found: Array, weights: Array) -> Array:
        """From the `radial_waves` and the weights of a channel's members."""
        raise NotImplementedError

    def radial_level(
        self, grid: Grid, member: Array, index: Array, span: tuple[Array, ...]
    ) -> Found:
        """A state by its number, between the least and the greatest κ."""
        raise NotImplementedError

    def level_profile(
        self, at: Kinematics, grid: Grid, member: Array, chosen: Array, parts: Sequence[Component]
    ) -> Any:
        """The `Profile` of a level in these waves. `chosen` is its vector from `radial_level`."""
        raise NotImplementedError

    def omitted(self, at: Kinematics) -> Array:
        """The relative error from the part of V beyond that radius, which no grid takes in."""
        raise NotImplementedError


def as_parameter(value: Any) -> Any:
    """Turn 14 into 14.0, which `jax.grad` accepts, and leave arrays and None alone."""
    if isinstance(value, str):
        raise TypeError(f"a parameter must be a number, not the text {value!r}")
    value = plain("a parameter", value)
    return float(value) if isinstance(value, Real) else value


def matching(pattern: str, values: Mapping[str, Any], what: str) -> list[str]:
    """The name itself, or those that fit a pattern and have a value."""
    if pattern in values:
        return [pattern]
    found = [name for name in fnmatch.filter(values, pattern) if values[name] is not None]
    if not found:
        raise ValueError(f"{pattern!r} matches no {what}: {choose_from(pattern, values)}")
    return found


def finite_parameters(model: Model) -> list[Requirement]:
    """The requirement on every model: no NaN and no infinity."""
    return [
        Requirement(
            jnp.isfinite(value).all() if jnp.ndim(value) else abs(value) < np.inf,
            f"{name} is not finite: give a number",
        )
        for name, value in model.parameters().items()
        if value is not None
    ]


def finite_keywords(values: Mapping[str, Array]) -> list[Requirement]:
    return [
        Requirement(jnp.isfinite(value), f"{name} holds {{}}: give finite numbers", (value,))
        for name, value in values.items()
    ]


def mesh_at(
    at: Kinematics, grid: Grid, scale: Numeric, propagator: Propagator, reach: Numeric | None = None
) -> Mesh:
    """The mesh above or below threshold. Half the radial tail lies within `scale`."""
    if at.band is not None:
        lengths = in_steps(scale, 4), None if reach is None else in_steps(reach, 4)
        if at.squared is not None:
            return off_shell_mesh(grid, at.squared, at.band, lengths[0], propagator, lengths[1])
        return shared_mesh(grid, at.momentum, at.band, lengths[0], propagator, lengths[1])
    return (bound_mesh if at.bound else scattering_mesh)(
        grid, at.momentum, scale, propagator, reach
    )


def band_top(momentum: Array, lowest: Numeric) -> Array:
    """The power of two at which a momentum's band ends."""
    return 2 ** jnp.ceil(jnp.log2(lax.stop_gradient(jnp.clip(momentum, lowest))))


def in_steps(length: Numeric, per_octave: int) -> Array:
    """A length of the mesh, rounded so that the nodes have no derivative.

    Nodes are a choice of rule, not physics. A step changes results by the grid's error at most.
    """
    return 2 ** (jnp.round(per_octave * jnp.log2(lax.stop_gradient(length))) / per_octave)
