"""Models of two hadrons in free space, at one time.

Only these have wave functions and energies off shell, and can share a kernel between energies.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, TypeGuard

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Inexact

from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Model
from jaxscat.core.phases import wave_name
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
from jaxscat.equations.problem import Propagation
from jaxscat.equations.waves import Label, Waves
from jaxscat.numerics.arrays import Numeric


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


class FreePair(Model):
    """A subclass gives `propagation` and `lowest_band`. Ask `is_free_pair`, not `isinstance`."""

    at_one_time: ClassVar[bool] = True  # A four-dimensional model may borrow from one that is.
    holds_energy: ClassVar[bool] = True  # Or else V has it through the momenta alone.
    has_deep_artefacts: ClassVar[bool] = False  # Levels beyond all that the model is meant for.

    def propagation(self, at: Kinematics, q: Float[Array, " q"]) -> Propagation:
        """The propagators of `problem` at any momenta."""
        raise NotImplementedError

    def lowest_band(self) -> Numeric:
        """The momentum up to which one set of radial nodes resolves V."""
        raise NotImplementedError

    def highest_band(self) -> Numeric:
        """The top of the band whose first panel ends where V does."""
        return np.inf

    def momenta(self, at: Kinematics) -> Inexact[Array, " channel"]:
        """That of each channel on shell. The highest decides the band."""
        return at.momentum[None]

    def banded(self, at: Kinematics, scale: Numeric) -> Kinematics:
        """Charges need a band's nodes even at one energy, since t is interpolated between them."""
        if not self.is_charged or at.bound or at.band is not None:
            return at
        lowest = scale / 2 if self.holds_energy else self.lowest_band()
        return at.in_band(band_top(at.momentum.real, lowest))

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


class InSpace(FreePair):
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


class OnAForce(Model):
    """A model that only weighs the solution of another."""

    force: FreePair


def force_of(model: Model) -> Model:
    """The model whose equation is solved for this one."""
    return model.force if isinstance(model, OnAForce) else model


def is_free_pair(model: Any) -> TypeGuard[FreePair]:
    return isinstance(model, FreePair) and model.at_one_time


def free_pair(model: Model) -> FreePair:
    if not is_free_pair(model):
        raise ValueError(
            f"{model.name} has no two free particles at one time, and so no wave functions and no "
            "energies off shell: ask a three-dimensional model of hadrons in free space"
        )
    return model


def holds_energy(model: Model) -> bool:
    """Whether each energy needs a kernel of its own."""
    return not is_free_pair(force := force_of(model)) or force.holds_energy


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
