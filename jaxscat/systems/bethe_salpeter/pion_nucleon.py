"""Pion-nucleon scattering by one-nucleon exchange, with retardation and both energy signs."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement
from jaxscat.core.parameters import as_parameter
from jaxscat.equations.mesh import Grid, Points
from jaxscat.equations.potentials import Potential
from jaxscat.equations.problem import Problem
from jaxscat.equations.relative_energy import Pair
from jaxscat.numerics.arrays import Numeric, pytree
from jaxscat.systems.bethe_salpeter.model import INELASTIC, FourDimensionalModel
from jaxscat.systems.pion_nucleon.frame import NUCLEON_MASS, PION_MASS, Frame
from jaxscat.systems.pion_nucleon.nucleon_exchange import NucleonExchange, crossed_nucleon


@pytree
class CovariantNucleonExchange(FourDimensionalModel, NucleonExchange):
    """See `covariant_nucleon_exchange`."""

    name: ClassVar[str] = "covariant_nucleon_exchange"
    conditions: ClassVar[tuple[str, ...]] = ()
    default_grid: ClassVar[Grid] = Grid(20, 8)

    def potential(self, frame: Frame, isospin: Numeric, grid: Grid) -> Potential:
        def leg_factor(points: Points) -> Array:
            pion_squared = (frame.pion_energy - points.q0) ** 2 - points.q**2
            return ((self.cutoff**2 - self.pion_mass**2) / (self.cutoff**2 - pion_squared)) ** 2

        return crossed_nucleon(frame, isospin, self.g, leg_factor, self.exchange_cutoff)

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        if at.bound:
            raise ValueError(f"{self.name} has no contour below threshold: use nucleon_exchange")
        pair = Pair((self.nucleon_mass, self.pion_mass), at.momentum_squared, _energy_signs)
        mesh = self.contour(at, grid, pair, scale=self.cutoff / 2, width=2 * self.pion_mass)
        return super().problem(at, grid, member)._replace(mesh=mesh)

    def requirements(self, at: Kinematics) -> list[Requirement]:
        m, mu = self.nucleon_mass, self.pion_mass
        leg = "the pole of the pion's form factor reaches the contour"
        requirements = [
            Requirement(
                self.cutoff > mu,
                "cutoff is {:g} MeV: give more than the pion's mass, {:g} MeV",
                (self.cutoff, mu),
            ),
            *super().requirements(at),
        ]
        if not self.retarded:
            # k₀ is held at its on-shell value, which reaches the cutoff at this energy.
            limit = self.cutoff + jnp.sqrt(m**2 + self.cutoff**2 - mu**2)
            return [*requirements, self.below(at, limit, "Λ + √(m² + Λ² − μ²)", leg)]
        # The exchange is singular between two points of one residue line: at u = (W − 2μ)² where
        # both pions are on shell and at rest, and at u = (W − 2m)² where both nucleons are.
        poles = {"nucleon_mass": m, "exchange_cutoff": self.exchange_cutoff}
        legs = {"pion_mass": mu, "nucleon_mass": m}
        return [
            *requirements,
            *(
                self.below(at, pole + 2 * mass, f"{name} + 2 {leg_name}", INELASTIC)
                for name, pole in poles.items()
                for leg_name, mass in legs.items()
                if pole is not None
            ),
            self.below(at, m + self.cutoff, "nucleon_mass + cutoff", leg),
        ]


@pytree
class InstantaneousNucleonExchange(CovariantNucleonExchange):
    """The same interaction at q₀ = 0."""

    name: ClassVar[str] = "instantaneous_nucleon_exchange"
    retarded: ClassVar[bool] = False


def _energy_signs(p0: Numeric, energy: Numeric) -> list[Numeric]:
    """1/(p₀ ∓ E) = (p₀ ± E)/(p₀² − E²), with the measure d⁴q/4π³."""
    return [(p0 + sign * energy) / (2 * jnp.pi**2) for sign in (1, -1)]


def covariant_nucleon_exchange(
    g: Numeric = 13.17,
    cutoff: Numeric = 800.0,
    exchange_cutoff: Numeric | None = None,
    *,
    nucleon_mass: Numeric = NUCLEON_MASS,
    pion_mass: Numeric = PION_MASS,
    instantaneous: bool = False,
) -> CovariantNucleonExchange:
    """Pion-nucleon scattering by one-nucleon exchange, in the four-dimensional equation.

    It holds below the two-pion threshold W = m + 2μ, which is t_lab = 168.5 MeV.

    Args:
        g: the coupling g_πNN.
        cutoff: Λ in MeV of the factor [(Λ² − μ²)/(Λ² − k²)]² on each pion leg, with k the
            pion's four-momentum. W must stay below m + Λ.
        exchange_cutoff: Λ_u in MeV of the factor [(Λ_u² − m²)/(Λ_u² − u)]², or None for none.
        nucleon_mass: m in MeV.
        pion_mass: μ in MeV.
        instantaneous: set q₀ = 0 in the potential and its form factors. That gives the Salpeter
            equation for the same interaction, which holds until the pion's energy reaches Λ.

    Returns:
        A model for `solve`, in the channels "pi+ p", "pi- p", "pi- p -> pi0 n", "I=1/2" and
        "I=3/2". Its amplitude is in fm: [*energies, *angles, helicity′, helicity].
    """
    if cutoff is None:
        raise ValueError("the equation diverges without a form factor: give a cutoff in MeV")
    model = InstantaneousNucleonExchange if instantaneous else CovariantNucleonExchange
    return model(*map(as_parameter, (g, cutoff, exchange_cutoff, nucleon_mass, pion_mass)))
