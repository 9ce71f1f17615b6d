"""The equation of two nucleons, for any potential in operator form.

    T = V + ∫ d³q/(2π)³ V G T,      G = M/(q̂² − q² + iε),      f = −M T/4π.

That is Blankenbecler and Sugar's propagator; Thompson's has the further factor (Ê + E)/2E.
"""

import dataclasses
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import FINE_STRUCTURE, Kinematics, Masses
from jaxscat.core.model import Model, mesh_at
from jaxscat.core.wording import choose_from
from jaxscat.equations.mesh import Grid, Points
from jaxscat.equations.problem import Problem
from jaxscat.equations.spherical import Spherical
from jaxscat.equations.states import Sectors
from jaxscat.numerics.arrays import STATIC, Numeric, pytree
from jaxscat.systems.nucleon_nucleon.operators import TWO_NUCLEONS
from jaxscat.systems.nucleon_nucleon.solution import ISOSPINS, NucleonNucleonSolution

NUCLEON_MASS = 938.926
PROPAGATORS = ("blankenbecler_sugar", "thompson")


@pytree
class NucleonNucleonModel(Model):
    """A subclass gives `potential` and `momentum_scale`."""

    channels: ClassVar[tuple[str, ...]] = tuple(ISOSPINS)
    default_grid: ClassVar[Grid] = Grid(32, 12)
    solution_type: ClassVar[type[NucleonNucleonSolution]] = NucleonNucleonSolution
    holds_energy: ClassVar[bool] = False
    n_states: ClassVar[int] = 3
    floats_per_pair: ClassVar[int] = 24

    nucleon_mass: Numeric
    propagator: str = dataclasses.field(metadata=STATIC)
    _is_pp: bool = dataclasses.field(default=False, kw_only=True, metadata=STATIC)

    def __post_init__(self) -> None:
        if self.propagator not in PROPAGATORS:
            advice = choose_from(self.propagator, PROPAGATORS, quoted=True)
            raise ValueError(f"unknown propagator {self.propagator!r}: {advice}")

    def potential(self, at: Kinematics, grid: Grid, isospin: Numeric) -> Spherical:
        """V in MeV⁻². The isospin may be traced."""
        raise NotImplementedError

    def momentum_scale(self) -> Numeric:
        """The momentum beyond which the potential falls off."""
        raise NotImplementedError

    def reach(self, grid: Grid) -> Numeric | None:
        """The length of the radial tail, if it is finite."""
        return None

    def masses(self) -> Masses:
        return Masses(self.nucleon_mass, self.nucleon_mass)

    @property
    def mass(self) -> Numeric:
        """M of the equation."""
        return self.nucleon_mass

    def in_channel(self, channel: str) -> Self:
        return dataclasses.replace(self, _is_pp=channel == "pp")

    @property
    def is_charged(self) -> bool:
        return self._is_pp

    def sommerfeld(self, at: Kinematics) -> Numeric | None:
        """α over the beam's speed in the laboratory."""
        if not self.is_charged:
            return None
        squared = at.momentum_squared / self.mass**2
        return FINE_STRUCTURE * (1 + 2 * squared) / (2 * jnp.sqrt(squared * (1 + squared)))

    def weights(self, channel: str) -> dict[float, float]:
        """The members are the isospins. The amplitude of identical particles counts twice."""
        return dict.fromkeys(ISOSPINS[channel], 2 / len(ISOSPINS[channel]))

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        """The sectors 0 and 1 in the isospin `member`. Parity gives the sector −1."""
        isospin = 1.0 if self.is_charged else member
        potential = self.potential(at, grid, isospin)
        if at.bound:
            potential = _at_even_parity(potential, isospin)

        def numerator(points: Points) -> list[Numeric]:
            mass, factor = self.mass, jnp.ones(())
            if self.propagator == "thompson":
                factor = (
                    1 + jnp.sqrt((mass**2 + at.momentum_squared) / (mass**2 + points.q**2))
                ) / 2
            return [factor * mass / (2 * jnp.pi) ** 3]

        scale, eta = self.momentum_scale(), self.sommerfeld(at)
        mesh = mesh_at(self.banded(at, scale), grid, scale, numerator, self.reach(grid))
        # L + S + I is odd.
        sectors = Sectors(TWO_NUCLEONS, (0, 1), exchange=2 * isospin - 1)
        return Problem(sectors, mesh, potential, symmetric=self.symmetric, sommerfeld=eta)


def _at_even_parity(potential: Spherical, isospin: Numeric) -> Spherical:
    """Even parity holds the S waves. At odd parity Bonn B has a spurious, very deep 1P1 state."""
    is_even = jnp.where(np.arange(6) == 0, isospin, 1 - isospin).reshape(6, 1, 1, 1, 1)

    def weights(out: Points, into: Points) -> Array:
        assert potential.weights is not None
        return is_even * potential.weights(out, into)

    return dataclasses.replace(potential, weights=weights)
