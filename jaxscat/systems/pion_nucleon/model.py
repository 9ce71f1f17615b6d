"""The Salpeter equation of the pion-nucleon system, for any potential."""

import dataclasses
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.free_pair import Final, FreePair, mesh_at
from jaxscat.core.kinematics import FINE_STRUCTURE, Kinematics, Masses
from jaxscat.core.model import Memory, require_at_rest
from jaxscat.core.phases import wave_letter, wave_name
from jaxscat.equations.mesh import Grid, Points
from jaxscat.equations.methods import Method
from jaxscat.equations.potentials import Mixed, Potential
from jaxscat.equations.problem import Problem, Propagation
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.waves import Label
from jaxscat.numerics.arrays import STATIC, Numeric, pytree
from jaxscat.systems.pion_nucleon.frame import DIRAC_STATES, Frame
from jaxscat.systems.pion_nucleon.solution import CHANNELS, PionNucleonSolution

_CHARGES = {"pi+ p": 1, "pi- p": -1, "pi- p -> pi0 n": -1}
_MIXING = np.array([[2**0.5, 1], [-1, 2**0.5]]) / 3**0.5  # [π⁻p or π⁰n, isospin]


@pytree
class _Options(FreePair):
    """The fields that every subclass has.

    Attributes:
        _charge: the product of the two charges, where the Coulomb force acts.
        _isospin: what a fit solves for, in place of the channel's own.
    """

    coulomb: bool = dataclasses.field(default=False, kw_only=True, metadata=STATIC)
    _charge: int = dataclasses.field(default=0, kw_only=True, metadata=STATIC)
    _isospin: Numeric | None = dataclasses.field(default=None, kw_only=True)


class PionNucleonModel(_Options):
    """A subclass has the two masses as fields, and gives `potential` and `momentum_scale`."""

    channels: ClassVar[tuple[str, ...]] = tuple(CHANNELS)
    conditions: ClassVar[tuple[str, ...]] = ("total_momentum",)
    default_grid: ClassVar[Grid] = Grid(32, 8)
    solution_type: ClassVar[type[PionNucleonSolution]] = PionNucleonSolution
    memory: ClassVar[Memory] = Memory(DIRAC_STATES.size)

    nucleon_mass: Numeric
    pion_mass: Numeric

    def potential(self, frame: Frame, isospin: Numeric, grid: Grid) -> Potential:
        """ū V u / 4π between the states of `frame.spinors`. The isospin may be traced."""
        raise NotImplementedError

    def momentum_scale(self) -> Numeric:
        """The momentum beyond which the potential falls off."""
        raise NotImplementedError

    def masses(self) -> Masses:
        return Masses(self.pion_mass, self.nucleon_mass)

    def options(self) -> dict[str, Any]:
        options = super().options()
        return {name: value for name, value in options.items() if name != "coulomb" or value}

    def in_channel(self, channel: str) -> Self:
        if not self.coulomb:
            return self
        return dataclasses.replace(self, _charge=_CHARGES.get(channel, 0))

    @property
    def is_charged(self) -> bool:
        return self._charge != 0

    @property
    def mixes_isospins(self) -> bool:
        """The Coulomb force acts in π⁻p and not in π⁰n, so the two are solved together."""
        return self._charge < 0

    def sommerfeld(self, at: Kinematics) -> Numeric | None:
        """α over the beam's speed in the laboratory."""
        if not self.is_charged:
            return None
        if "total_momentum" in at.conditions:
            raise ValueError("a moving frame has no Coulomb force: drop total_momentum")
        frame = self.frame(at)
        product = frame.nucleon_energy * frame.pion_energy + at.momentum_squared
        return self._charge * FINE_STRUCTURE * product / (at.momentum * frame.w)

    def working_bytes(self, grid: Grid, method: Method) -> int:
        return super().working_bytes(grid, method) * (4 if self.mixes_isospins else 1)

    @property
    def states(self) -> States:  # type: ignore[override]
        return States._make(x * (1 + self.mixes_isospins) for x in DIRAC_STATES)

    def is_physical(self, multiplet: int) -> bool:
        return multiplet % 2 == 0

    def wave_label(self, label: Label, member: float) -> str:
        pair, is_negative = divmod(label.multiplet, 2)
        ell = round(2 * label.j) - label.ell if is_negative else label.ell
        name = f"{wave_letter(ell)}{round(2 * member)}{round(2 * label.j)}"
        if self.mixes_isospins:
            name = f"{('pi- p', 'pi0 n')[pair]} {wave_name(ell, label.j)}"
        return name + " negative" * is_negative

    def lowest_band(self) -> Numeric:
        return self.momentum_scale() / 2

    def propagation(self, at: Kinematics, q: Array) -> Propagation:
        require_at_rest("total_momentum" in at.conditions)
        numerator = self.frame(at).propagator(Points(q, 0.0))[0]
        measure = 1 / (4 * np.pi**2 * jnp.hypot(self.pion_mass, q))
        return Propagation.single(at.momentum_squared, q, numerator, measure)

    def frame(self, at: Kinematics) -> Frame:
        motion = at.conditions.get("total_momentum")
        return Frame.of(self.nucleon_mass, self.pion_mass, at.momentum_squared, motion)

    def is_spherical(self, at: Kinematics) -> bool:
        return "total_momentum" not in at.conditions

    def lowest_phases(self, at: Kinematics) -> dict[str, Numeric]:
        return {"P33": -np.pi / 4}  # The Δ carries it past 90°.

    def amplitude_factor(self, at: Kinematics) -> Numeric:
        """f/T⁺⁺."""
        return -self.frame(at).nucleon_energy / self.frame(at).w

    def weights(self, channel: str) -> dict[float, float]:
        """The members are the isospins."""
        return {0.0: 1.0} if self.mixes_isospins else CHANNELS[channel]

    def finals(self, channel: str) -> dict[str, Final]:
        if self.mixes_isospins:
            return {channel: Final((0, 1), [[1.0]]), "pi0 n": Final((4, 5), [[1.0]])}
        ends = (name for name in CHANNELS if name.split(" -> ")[0] == channel)
        return {x.split(" -> ")[-1]: Final((0, 1), [[*CHANNELS[x].values()]]) for x in ends}

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        """The sector m = 1/2 in the isospin `member`; parity gives m = −1/2."""
        frame, scale, spherical = self.frame(at), self.momentum_scale(), self.is_spherical(at)
        states, mesh = DIRAC_STATES, mesh_at(self.banded(at, scale), grid, scale, frame.propagator)
        if self.mixes_isospins:
            mixed = Mixed(
                states, tuple(self.potential(frame, i, grid) for i in (0.5, 1.5)), _MIXING
            )
            states, mesh = mixed.states, mesh._replace(radial=jnp.tile(mesh.radial, (2, 1, 1)))
        member = member if self._isospin is None else self._isospin
        potential = mixed if self.mixes_isospins else self.potential(frame, member, grid)
        return Problem(
            Sectors(states, (0.5,), has_mirror=spherical),
            mesh,
            potential,
            symmetric=self.symmetric,
            spherical=spherical,
            sommerfeld=self.sommerfeld(at),
        )
