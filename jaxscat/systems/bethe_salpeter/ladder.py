"""Two scalar particles that exchange a third: the ladder approximation in four dimensions."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Requirement, positive
from jaxscat.core.parameters import as_parameter
from jaxscat.equations.mesh import Grid, Points, transfer
from jaxscat.equations.problem import Problem
from jaxscat.equations.relative_energy import Pair
from jaxscat.equations.spherical import Spherical
from jaxscat.equations.states import Sectors
from jaxscat.numerics.arrays import Numeric, pytree
from jaxscat.systems.bethe_salpeter.model import INELASTIC, FourDimensionalModel
from jaxscat.systems.scalar.model import SPINLESS, SpinlessModel, central


@pytree
class ScalarLadder(FourDimensionalModel, SpinlessModel):
    """See `scalar_ladder`."""

    name: ClassVar[str] = "scalar_ladder"
    conditions: ClassVar[tuple[str, ...]] = ("total_momentum",)
    default_grid: ClassVar[Grid] = Grid(24, 10)

    alpha: Numeric
    mass: Numeric
    exchange_mass: Numeric
    target_mass: Numeric

    def masses(self) -> Masses:
        return Masses(self.mass, self.mass if self.target_mass is None else self.target_mass)

    def lowest_phases(self, at: Kinematics) -> dict[str, Numeric]:
        return {"S": -0.1}  # The force attracts, and may well bind.

    def amplitude_factor(self, at: Kinematics) -> Numeric:
        return -1 / (8 * jnp.pi * self.masses().w(at.momentum_squared))

    def is_spherical(self, at: Kinematics) -> bool:
        return "total_momentum" not in at.conditions

    def requirements(self, at: Kinematics) -> list[Requirement]:
        limit = self.masses().total + self.exchange_mass
        return [
            positive("exchange_mass", self.exchange_mass),
            self.below(at, limit, "both masses + exchange_mass", INELASTIC),
        ]

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        masses, motion = self.masses(), at.conditions.get("total_momentum")
        if motion is not None and not at.bound:
            raise ValueError(
                f"{self.name} takes total_momentum for bound states only: scatter in the CM frame"
            )
        pair = Pair(masses[:2], at.momentum_squared, lambda *_: [(2 * jnp.pi) ** -3], motion)
        scale = self.exchange_mass + masses.reduced / 2
        return Problem(
            Sectors(SPINLESS, (0,), has_mirror=motion is None),
            self.contour(at, grid, pair, scale, width=0.7 * self.exchange_mass),
            self._potential(),
            spherical=motion is None,
        )

    def _potential(self) -> Spherical:
        """g²/((q′ − q)² − μ²), with g² = 16π m₁ m₂ α."""
        masses = self.masses()
        strength = -16 * jnp.pi * masses.projectile * masses.target * self.alpha

        def kernel(out: Points, into: Points, order: Array) -> Array:
            range_squared = self.exchange_mass**2 - (out.q0 - into.q0) ** 2
            return transfer(out, into).exchange(range_squared, order) * strength

        return central(kernel)


@pytree
class InstantaneousLadder(ScalarLadder):
    """The same interaction at q₀ = 0."""

    name: ClassVar[str] = "instantaneous_ladder"
    retarded: ClassVar[bool] = False


def scalar_ladder(
    alpha: Numeric,
    mass: Numeric,
    exchange_mass: Numeric,
    *,
    target_mass: Numeric | None = None,
    instantaneous: bool = False,
) -> ScalarLadder:
    """The four-dimensional ladder equation with V = g²/((q′ − q)² − μ²), and f = −T/8πW.

    It holds for bound states, and for scattering below W = m₁ + m₂ + μ.

    Args:
        alpha: g²/(16π m₁ m₂).
        mass: m₁ in MeV.
        exchange_mass: μ in MeV.
        target_mass: m₂ in MeV, if it differs from m₁.
        instantaneous: set q₀ = 0 in the potential, which gives the Salpeter equation.

    Returns:
        A spinless model for `solve`. Its amplitude is in fm: [*energies, *angles].
    """
    model = InstantaneousLadder if instantaneous else ScalarLadder
    return model(*map(as_parameter, (alpha, mass, exchange_mass, target_mass)))
