"""The equation of any number of two-body channels, for any potential between them.

    T_ba = V_ba + Σ_c ∫ d³q V_bc G_c T_ca,    G_c = n_c / (k_c² − q² + iε),

and f_ba = −2π² √(n_b n_a k_b/k_a) T_ba with n on shell, so that dσ/dΩ = |f|².
"""

import dataclasses
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.channels import HIGHEST_ETA, Channels
from jaxscat.core.free_pair import Final, FreePair
from jaxscat.core.kinematics import FINE_STRUCTURE, Kinematics, Masses
from jaxscat.core.model import Memory, Requirement, positive
from jaxscat.core.phases import wave_letter, wave_name
from jaxscat.equations.mesh import Grid, Mesh
from jaxscat.equations.methods import Method, PartialWaves
from jaxscat.equations.potentials import Potential
from jaxscat.equations.problem import Problem, Propagation
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.waves import Label
from jaxscat.numerics.arrays import STATIC, Numeric, pytree, stack
from jaxscat.systems.coupled.spins import PairSpins, states_of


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
class CoupledModel(FreePair):
    """A subclass names its pairs. Inside a problem the entrance comes first, as in `order`."""

    _entrance: str | None = dataclasses.field(default=None, kw_only=True, metadata=STATIC)

    @property
    def pair_spins(self) -> dict[str, PairSpins]:
        """By the name of each pair, in the model's order."""
        raise NotImplementedError

    @property
    def products_of_charges(self) -> dict[str, Numeric]:
        """Z₁Z₂ of the pairs that have charges."""
        return {}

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
        return f"{self.pair_of(label)} {self.wave_name(label, member)}"

    def wave_name(self, label: Label, member: float) -> str:
        """The total spin is named if there is any other than 0 or 1/2."""
        if self.states.spin < 1:
            return wave_name(label.ell, label.j)
        j = f"{round(2 * label.j)}/2" if label.j % 1 else f"{label.j:g}"
        return f"{2 * self.states.spins[label.multiplet] + 1:g}{wave_letter(label.ell)}{j}"

    def place_of(self, label: Label) -> int:
        """That of its pair in `order`."""
        return self.states.owners(len(self.states.spins), self.n_channels)[label.multiplet]

    def pair_of(self, label: Label) -> str:
        return self.order[self.place_of(label)]

    def rank(self, label: Label) -> tuple[int, ...]:
        """Coupled waves are listed by their pair, their L and their spin."""
        return list(self.pair_spins).index(self.pair_of(label)), label.ell, label.multiplet

    def ends(self, channel: str) -> list[np.ndarray]:
        """For the final and the initial pair, what leads to the states (m₁, m₂) that are seen."""
        reaction = self.reactions[channel]
        pairs = (self.pair_spins[pair] for pair in (reaction.final, reaction.initial))
        return [pair.weight**0.5 * pair.coupling for pair in pairs]

    @property
    def spin(self) -> float:
        """The highest total spin."""
        return self.states.spin

    @property
    def parities(self) -> dict[str, int]:
        return {name: pair.parity for name, pair in self.pair_spins.items()}

    @property
    def is_charged(self) -> bool:
        return self.order[0] in self.products_of_charges

    @property
    def has_charges(self) -> bool:
        return bool(self.products_of_charges)

    def sommerfeld(self, at: Kinematics) -> Numeric | None:
        if not self.is_charged:
            return None
        masses = self.masses()
        mass = masses.effective(masses.w(at.momentum_squared))
        return FINE_STRUCTURE * self.products_of_charges[self.order[0]] * mass / at.momentum

    def energy(self, at: Kinematics) -> Any:
        """W, if the first pair has the momentum of `at`."""
        w, first = self.masses().w(at.momentum_squared), self.order[0]
        return w - 0.5j * self.width_of(first, at) if first in self.unstable else w

    @property
    def channels(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.reactions)

    @property
    def order(self) -> list[str]:
        return sorted(self.pair_spins, key=lambda pair: pair != self._entrance)

    @property
    def states(self) -> States:  # type: ignore[override]
        return states_of(tuple(self.pair_spins[pair] for pair in self.order))

    @property
    def floats_per_pair(self) -> int:
        raise NotImplementedError

    @property
    def memory(self) -> Memory:  # type: ignore[override]
        return Memory(self.states.size, self.floats_per_pair, shared=5)

    @property
    def n_channels(self) -> int:  # type: ignore[override]
        return len(self.pair_spins)

    def in_channel(self, channel: str) -> Self:
        return dataclasses.replace(self, _entrance=self.reactions[channel].initial)

    def masses(self) -> Masses:
        return self.masses_of(self.order[0])

    def channels_at(self, at: Kinematics) -> Channels:
        widths = {self.order.index(pair): self.width_of(pair, at) for pair in self.unstable}
        products, strengths = self.products_of_charges, None
        if products:
            strengths = FINE_STRUCTURE * stack([products.get(pair, 0.0) for pair in self.order])
        return Channels.of(at, [self.masses_of(pair) for pair in self.order], widths, strengths)

    def momenta(self, at: Kinematics) -> Array:
        return self.channels_at(at).momenta

    def weights(self, channel: str) -> dict[float, float]:
        return self.reactions[channel].weights

    def finals(self, channel: str) -> dict[str, Final]:
        """An unstable pair stands for several charge states, whose isospins do not interfere."""
        owners, found = self.states.owners(self.states.size, self.n_channels), {}
        for name, (start, _, final, weights, _) in self.reactions.items():
            if start == channel:
                values = [*weights.values()]
                mixtures = np.diag(values).tolist() if final in self.unstable else [values]
                states = np.flatnonzero(owners == self.order.index(final)).tolist()
                found[name.split(" -> ")[-1]] = Final(states, mixtures)
        return found

    def exchange(self, channel: str) -> float:
        pair = self.pair_spins[self.order[0]]
        return float(pair.is_identical * pair.exchange_signs.mean())

    def mesh(self, channels: Channels, grid: Grid) -> Mesh:
        if self.order[0] in self.unstable and channels.at.sheet is None:
            raise ValueError(
                "every pair has a width, and so none can come in: ask for a pole, or drop a width"
            )
        scale = self.momentum_scale()
        mesh = channels.mesh(grid, scale / 2, scale, lambda q: [self.numerators(channels, q**2)])
        return mesh._replace(states=self.states)

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        channels = self.channels_at(at)
        potential, propagating = self.potential(channels, member, grid), channels.shifted()
        problem = Problem(
            Sectors(self.states, ()),
            self.mesh(propagating, grid),
            potential,
            symmetric=self.symmetric,
            sommerfeld=propagating.etas,
        )
        return problem.entering(tuple(range(len(self.pair_spins[self.order[0]].totals))))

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
        if self.has_charges and not at.bound:
            etas = abs(self.channels_at(at).etas)  # type: ignore[arg-type]
            message = (
                "w is too close to the threshold of {!r}, where the Sommerfeld parameter is "
                f"{{{{:.3g}}}} and any levels crowd: move it until that is under {HIGHEST_ETA:g}"
            )
            for pair in (pair for pair in self.order[1:] if pair in self.products_of_charges):
                eta = etas[self.order.index(pair)]
                found.append(Requirement(eta <= HIGHEST_ETA, message.format(pair), (eta,)))
        return found

    def working_bytes(self, grid: Grid, method: Method) -> int:
        radial = 13 * grid.n_q // 8 + self.n_channels
        memory = self.memory
        if isinstance(method, PartialWaves):  # The floats allow for its small matrices.
            memory = memory._replace(n_states=0)
        coulomb = 128 * self.has_charges * self.n_channels * (grid.n_theta + 4)
        return (memory.of_kernel(grid, method) + coulomb) * radial**2
