"""The Salpeter equation of the pion-nucleon system, for any potential."""

from typing import Any, ClassVar

import numpy as np

from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Family, Model, mesh_at
from jaxscat.equations.mesh import Grid
from jaxscat.equations.potentials import Potential
from jaxscat.equations.problem import Problem, plane_wave
from jaxscat.numerics.arrays import Numeric
from jaxscat.systems.pion_nucleon.frame import DIRAC_STATES, Frame
from jaxscat.systems.pion_nucleon.solution import CHANNELS, PionNucleonSolution


class PionNucleonModel(Model):
    """A subclass has the two masses as fields, and gives `potential` and `momentum_scale`."""

    channels: ClassVar[tuple[str, ...]] = tuple(CHANNELS)
    conditions: ClassVar[tuple[str, ...]] = ("total_momentum",)
    default_grid: ClassVar[Grid] = Grid(32, 8)
    solution_type: ClassVar[type[PionNucleonSolution]] = PionNucleonSolution
    n_states: ClassVar[int] = DIRAC_STATES.size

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

    def frame(self, at: Kinematics) -> Frame:
        motion = at.conditions.get("total_momentum")
        return Frame(self.nucleon_mass, self.pion_mass, at.momentum_squared, motion)

    def is_spherical(self, at: Kinematics) -> bool:
        return "total_momentum" not in at.conditions

    def lowest_phases(self, at: Kinematics) -> dict[str, Numeric]:
        return {"P33": -np.pi / 4}  # The Δ carries it past 90°.

    def amplitude_factor(self, at: Kinematics) -> Numeric:
        """f/T⁺⁺."""
        return -self.frame(at).nucleon_energy / self.frame(at).w

    def isospins(self, channel: str) -> dict[float, float]:
        """The weight of each isospin in a channel's amplitude."""
        return CHANNELS[channel]

    def families(self, channel: str, at: Kinematics) -> tuple[Family, ...]:
        return (Family(members=tuple(self.isospins(channel))),)

    def problem(self, at: Kinematics, grid: Grid, kind: Any, member: Numeric) -> Problem:
        """The sector m = 1/2 in the isospin `member`; parity gives m = −1/2."""
        frame = self.frame(at)
        potential = self.potential(frame, member, grid)
        spherical = self.is_spherical(at)
        return Problem(
            DIRAC_STATES,
            mesh_at(at, grid, self.momentum_scale(), frame.propagator),
            potential,
            sector=0.5,
            source=plane_wave(potential, DIRAC_STATES, at.momentum, 0.5),
            blocks=(1, -1) if spherical else None,
            symmetric=self.symmetric,
            spherical=spherical,
        )
