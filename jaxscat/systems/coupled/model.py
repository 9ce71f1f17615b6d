"""The equation of any number of two-body channels, for any potential between them.

    T_ba = V_ba + Σ_c ∫ d³q V_bc G_c T_ca,    G_c = n_c / (k_c² − q² + iε),

and f_ba = −2π² √(n_b n_a k_b/k_a) T_ba with n on shell, so that dσ/dΩ = |f|².
"""

import dataclasses
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxscat.core.channels import Channels
from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Model, Requirement, positive
from jaxscat.core.phases import wave_letter
from jaxscat.equations.mesh import Grid, Mesh
from jaxscat.equations.methods import Direct, Method, PartialWaves
from jaxscat.equations.potentials import Potential
from jaxscat.equations.problem import Problem, Propagation
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.waves import Label
from jaxscat.numerics.arrays import STATIC, Numeric, pytree


class Reaction(NamedTuple):
    """What a channel's name stands for.

    Attributes:
        start: the name of its elastic channel.
        initial, final: the pairs.
        weights: of each member, such as an isospin, in the amplitude.
    """

    start: str
    initial: str
    final: str
    weights: dict[float, float]
    is_elastic: bool


@pytree
class CoupledModel(Model):
    """A subclass names its pairs. Inside a problem the entrance comes first, as in `order`."""

    shared_memory: ClassVar[int] = 5

    _entrance: str | None = dataclasses.field(default=None, kw_only=True, metadata=STATIC)

    @property
    def spin(self) -> float:
        """That of every pair."""
        raise NotImplementedError

    @property
    def parities(self) -> dict[str, int]:
        """The intrinsic parity of each pair, by its name and in the model's order."""
        raise NotImplementedError

    @property
    def unstable(self) -> tuple[str, ...]:
        """The pairs that hold a particle with a width."""
        raise NotImplementedError

    @property
    def reactions(self) -> dict[str, Reaction]:
        raise NotImplementedError

    def masses_of(self, pair: str) -> Masses:
        raise NotImplementedError

    def width_of(self, pair: str, at: Kinematics) -> Numeric:
        """Γ in a pair that is `unstable`."""
        raise NotImplementedError

    def potential(self, channels: Channels, member: Numeric, grid: Grid) -> Potential:
        raise NotImplementedError

    def momentum_scale(self) -> Numeric:
        """The momentum beyond which the potential falls off."""
        raise NotImplementedError

    def measures(self, channels: Channels, q_squared: Numeric) -> Numeric:
        """What the normalisation of the states adds to each channel's G, on the last axis."""
        return 1.0

    def numerators(self, channels: Channels, q_squared: Numeric) -> Array:
        """n(q) of each channel on the last axis."""
        return channels.numerators(q_squared) * self.measures(channels, q_squared)

    def propagation(self, at: Kinematics, q: Array) -> Propagation:
        channels, squared = self.channels_at(at), q[:, None] ** 2
        parts = self.numerators(channels, squared), self.measures(channels, squared)
        return Propagation(channels.squared, *(x.T for x in jnp.broadcast_arrays(*parts)))

    def lowest_band(self) -> Numeric:
        return self.momentum_scale() / 2

    def wave_label(self, label: Label, member: float) -> str:
        name = self.wave_name(wave_letter(label.ell), label.j, member)
        return f"{self.order[label.multiplet]} {name}"

    def wave_name(self, letter: str, j: float, member: float) -> str:
        return f"{letter}{round(2 * j)}/2" if self.spin else letter

    @property
    def channels(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.reactions)

    @property
    def order(self) -> list[str]:
        return sorted(self.parities, key=lambda pair: pair != self._entrance)

    @property
    def states(self) -> States:  # type: ignore[override]
        first = self.parities[self.order[0]]
        return States.of(self.spin, tuple(first * self.parities[pair] for pair in self.order))

    @property
    def n_states(self) -> int:  # type: ignore[override]
        return self.states.size

    @property
    def n_channels(self) -> int:  # type: ignore[override]
        return len(self.parities)

    def in_channel(self, channel: str) -> Self:
        return dataclasses.replace(self, _entrance=self.reactions[channel].initial)

    def masses(self) -> Masses:
        return self.masses_of(self.order[0])

    def channels_at(self, at: Kinematics) -> Channels:
        widths = {self.order.index(pair): self.width_of(pair, at) for pair in self.unstable}
        return Channels.of(at, [self.masses_of(pair) for pair in self.order], widths)

    def momenta(self, at: Kinematics) -> Array:
        return self.channels_at(at).momenta

    def weights(self, channel: str) -> dict[float, float]:
        return self.reactions[channel].weights

    def mesh(self, channels: Channels, grid: Grid) -> Mesh:
        scale = self.momentum_scale()
        return channels.mesh(grid, scale / 2, scale, lambda q: [self.numerators(channels, q**2)])

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        channels, sectors = self.channels_at(at), Sectors(self.states, (self.spin,))
        potential = self.potential(channels, member, grid)
        return Problem(sectors, self.mesh(channels, grid), potential, symmetric=self.symmetric)

    def requirements(self, at: Kinematics) -> list[Requirement]:
        found = []
        for pair in self.order:
            masses = self.masses_of(pair)
            found.append(positive(f"the lighter mass of {pair!r}", jnp.minimum(*masses[:2])))
            if pair in self.unstable:
                width = self.width_of(pair, at)
                message = f"the width in {pair!r} is {{:g}}: give 0 or more"
                found.append(Requirement(width >= 0, message, (width,)))
            if at.bound:
                message = f"the threshold of {pair!r} lies lower: pass that as the channel"
                found.append(Requirement(masses.total >= self.masses().total, message))
        return found

    def working_bytes(self, grid: Grid, method: Method) -> int:
        radial = 13 * grid.n_q // 8 + len(self.parities)
        angles = 2 * grid.n_theta + 24 if isinstance(method, PartialWaves) else grid.n_theta**2
        floats = self.floats_per_pair + 4 * self.n_states**2 * isinstance(method, Direct)
        return 8 * floats * radial**2 * angles
