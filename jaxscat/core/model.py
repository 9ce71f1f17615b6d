"""What a system must state about itself. A model is a pytree of its physical parameters."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxscat.core.chunking import vectorised
from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.parameters import Parametrised
from jaxscat.core.wording import choose_from
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Method
from jaxscat.equations.problem import Problem
from jaxscat.equations.states import States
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


class Memory(NamedTuple):
    """What a model's estimate of its memory rests on.

    Attributes:
        n_states: the spin states of a dense kernel.
        floats_per_pair: those held for each pair of points.
        shared: a shared kernel with its gradient, over `working_bytes`.
    """

    n_states: int = 1
    floats_per_pair: int = 8
    shared: int = 16

    def of_kernel(self, grid: Grid, method: Method) -> int:
        """The bytes for each pair of radial points."""
        floats = self.floats_per_pair + method.dense_copies * self.n_states**2
        return 8 * floats * method.angles_per_pair(grid.n_theta)


def over_members(function: Callable[..., Any], members: Any, *arguments: Any) -> Any:
    """Stack function(member, *arguments) over members that run side by side."""
    return vectorised(function)(members, *arguments)


class Model(Parametrised):
    """Base class of every model. Users get one from a function such as `nucleon_exchange`."""

    channels: ClassVar[tuple[str, ...]]  # The first is the default.
    default_grid: ClassVar[Grid]
    solution_type: ClassVar[type[Any]]
    energy_keywords: ClassVar[tuple[str, ...]] = ("t_lab", "p_lab", "w", "momentum")
    conditions: ClassVar[tuple[str, ...]] = ()  # Further keywords of `solve`.
    symmetric: ClassVar[bool] = True  # V(q′, q) = V(q, q′)ᵀ is certain.
    n_channels: ClassVar[int] = 1
    states: ClassVar[States] = States.of(0)
    memory: ClassVar[Memory] = Memory()

    def masses(self) -> Masses:
        """The masses of the two particles that propagate."""
        raise NotImplementedError

    def model_for(self, channel: str | None) -> "Model":
        """The model that serves a channel. Only a joint one has others than itself."""
        return self

    def unlabelled(self) -> "Model | None":
        """A model of one channel, with only numbers left to tell it from others of its form."""
        return self if len(self.channels) == 1 else None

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

    def weights(self, channel: str) -> dict[float, float]:
        """The members that a channel's amplitude sums, such as isospins, with their weights."""
        return {0.0: 1.0}

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        """One member's equation at one energy. `member` may be traced."""
        raise NotImplementedError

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

    def lowest_phases(self, at: Kinematics) -> dict[str, Numeric]:
        """The waves whose phases lie within π above these values, and not within ±π/2."""
        return {}

    def prepared(self, grid: Grid) -> Self:
        """The model after any set-up that does not depend on the energy. Idempotent."""
        return self

    def unknown_channel(self, channel: str) -> str:
        """The error for a channel that is not in `channels`."""
        return f"unknown channel {channel!r}: {choose_from(channel, self.channels, quoted=True)}"

    def working_bytes(self, grid: Grid, method: Method) -> int:
        """An upper estimate of the memory that one energy takes, in float64."""
        radial = (grid.n_q * (13 if self.is_charged else 8) // 8 + 1) * (grid.n_q0 or 1)
        return self.memory.of_kernel(grid, method) * radial**2


M = TypeVar("M", bound=Model)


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
