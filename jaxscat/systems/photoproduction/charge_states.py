"""The two charge states that a photon can make on one target, as channels with their own masses.

The potential and the driving terms keep isospin, with the averaged masses at the same W. It is
broken by the thresholds alone.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxscat.core.channels import Channels
from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.equations.mesh import Grid, Points
from jaxscat.equations.potentials import Mixed
from jaxscat.equations.problem import Problem, Source
from jaxscat.equations.states import Sectors
from jaxscat.numerics.arrays import Numeric
from jaxscat.systems.photoproduction.solution import CHANNELS
from jaxscat.systems.pion_nucleon.frame import DIRAC_STATES, Frame
from jaxscat.systems.pion_nucleon.model import PionNucleonModel

# The pion, the nucleon, the target, and the other charge state.
STATES = {
    "pi+ n": ("charged_pion", "neutron", "proton", "pi0 p"),
    "pi0 p": ("pi0", "proton", "proton", "pi+ n"),
    "pi- p": ("charged_pion", "proton", "neutron", "pi0 n"),
    "pi0 n": ("pi0", "neutron", "neutron", "pi- p"),
}


class ChargeStates(NamedTuple):
    """`final` is the one that is observed, and whose momentum a `Kinematics` holds."""

    hadronic: PionNucleonModel
    masses: Mapping[str, Numeric]
    final: str

    @property
    def names(self) -> tuple[str, str]:
        return self.final, STATES[self.final][3]

    def masses_of(self, name: str) -> Masses:
        pion, nucleon, target = (self.masses[particle] for particle in STATES[name][:3])
        return Masses(pion, nucleon, struck=target)

    def frame(self, at: Kinematics) -> Frame:
        """That of the averaged masses, which may lie below its threshold."""
        averaged = Channels.of(at, [self.masses_of(self.final), self.hadronic.masses()])
        return Frame.of(self.hadronic.nucleon_mass, self.hadronic.pion_mass, averaged.squared[1])

    def problem(
        self, at: Kinematics, grid: Grid, sectors: tuple[float, ...], source: Source
    ) -> Problem:
        """`source` holds both charge states."""
        channels = Channels.of(at, [self.masses_of(name) for name in self.names])
        frames = Frame.of(channels.masses.target, channels.masses.projectile, channels.squared)
        frame, scale = self.frame(at), self.hadronic.momentum_scale()
        weights = np.array([[*CHANNELS[name].values()] for name in self.names])
        parts = tuple(self.hadronic.potential(frame, isospin, grid) for isospin in (1.5, 0.5))
        potential = Mixed(DIRAC_STATES, parts, weights / np.linalg.norm(weights, axis=0))
        return Problem(
            Sectors(potential.states, sectors, spherical := self.hadronic.is_spherical(at)),
            channels.mesh(grid, scale / 2, scale, lambda q: frames.propagator(Points(q, 0.0))),
            potential,
            source,
            symmetric=self.hadronic.symmetric,
            spherical=spherical,
        )
