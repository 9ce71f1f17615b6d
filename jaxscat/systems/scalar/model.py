"""The three-dimensional equation of two spinless particles, for any potential.

    T = V + ∫ d³q V G T,    G = 1/(E − q²/2μ + iε)  or  1/(W − E₁ − E₂ + iε),

with states normalised to δ³(q′ − q), so that V and T are in MeV⁻².
"""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxscat.core.free_pair import FreePair, mesh_at
from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Model, Requirement, positive, require_at_rest
from jaxscat.equations.mesh import Grid, Mesh, Points
from jaxscat.equations.potentials import Potential, Sum
from jaxscat.equations.problem import Problem, Propagation
from jaxscat.equations.sampled import sampled_kernel
from jaxscat.equations.spherical import Kernel, Spherical, without_spin
from jaxscat.equations.states import Sectors, States
from jaxscat.numerics.arrays import STATIC, Numeric, pytree, sqrt
from jaxscat.systems.scalar import charges
from jaxscat.systems.scalar.solution import SpinlessSolution

SPINLESS = States.of(0)


def central(kernel: Kernel) -> Spherical:
    """A spherical potential from its harmonics."""
    return Spherical(without_spin(), kernel)


@pytree
class TwoParticles(FreePair):
    """Two particles by their masses and charges."""

    projectile_mass: Numeric
    target_mass: Numeric
    relativistic: bool = dataclasses.field(metadata=STATIC)
    coulomb: dict[str, Any] = dataclasses.field(default_factory=dict, kw_only=True)

    def masses(self) -> Masses:
        return Masses(self.projectile_mass, self.target_mass, self.relativistic)

    def effective_mass(self, at: Kinematics) -> Numeric:
        """The reduced mass, or with relativity E₁E₂/W."""
        if not self.relativistic:
            return self.masses().reduced
        first, second = self._energies(at.momentum_squared)
        return first * second / (first + second)

    def amplitude_factor(self, at: Kinematics) -> Numeric:
        return -4 * jnp.pi**2 * self.effective_mass(at)

    @property
    def is_charged(self) -> bool:
        return bool(self.coulomb)

    def sommerfeld(self, at: Kinematics) -> Numeric | None:
        if not self.is_charged:
            return None
        return charges.strength(self.coulomb) * self.effective_mass(at) / at.momentum

    def requirements(self, at: Kinematics) -> list[Requirement]:
        radius = self.coulomb.get("charge_radius")
        return [] if radius is None else [positive("charge_radius", radius)]

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        return super()._parameter_name(path[1:] if path[0].name == "coulomb" else path)

    def _energies(self, momentum_squared: Numeric) -> list[Array]:
        return [sqrt(mass**2 + momentum_squared) for mass in self.masses()[:2]]


class SpinlessModel(Model):
    """Any model with one spinless problem in the sector m = 0, in three dimensions or four."""

    channels: ClassVar[tuple[str, ...]] = ("elastic",)
    solution_type: ClassVar[type[SpinlessSolution]] = SpinlessSolution
    has_mirror_plane: ClassVar[bool] = False  # It is certain that the sectors ±m are equal.

    def amplitude_factor(self, at: Kinematics) -> Numeric:
        """f/t, for f in MeV⁻¹."""
        raise NotImplementedError


@pytree
class ScalarModel(TwoParticles, SpinlessModel):
    """A subclass gives `potential` and `momentum_scale`."""

    conditions: ClassVar[tuple[str, ...]] = ("total_momentum",)
    default_grid: ClassVar[Grid] = Grid(32, 16)
    holds_energy: ClassVar[bool] = False

    def potential(self, at: Kinematics, grid: Grid) -> Potential:
        """V in MeV⁻², between relative momenta in the CM frame."""
        raise NotImplementedError

    def momentum_scale(self) -> Numeric:
        """The momentum beyond which the potential falls off."""
        raise NotImplementedError

    def lowest_band(self) -> Numeric:
        return self.momentum_scale() / 2

    def is_spherical(self, at: Kinematics) -> bool:
        return not (self.relativistic and "total_momentum" in at.conditions)

    def mesh(self, at: Kinematics, grid: Grid) -> Mesh:
        scale = self.momentum_scale()
        return mesh_at(self.banded(at, scale), grid, scale, lambda q: [self._numerator(at, q)])

    def propagation(self, at: Kinematics, q: Array) -> Propagation:
        require_at_rest(self.relativistic and "total_momentum" in at.conditions)
        return Propagation.single(at.momentum_squared, q, self._numerator(at, Points(q, 0.0)))

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        potential, spherical = self.potential(at, grid), self.is_spherical(at)
        if self.is_charged and self.relativistic and "total_momentum" in at.conditions:
            raise ValueError("a moving frame has no Coulomb force: drop total_momentum")
        if "charge_radius" in self.coulomb:
            sphere = sampled_kernel(charges.sphere_less_point(self.coulomb), grid)
            potential = Sum((potential, central(sphere)))
        return Problem(
            Sectors(SPINLESS, (0,), has_mirror=spherical),
            self.mesh(at, grid),
            potential,
            symmetric=self.symmetric,
            spherical=spherical,
            sommerfeld=self.sommerfeld(at),
        )

    def _numerator(self, at: Kinematics, points: Points) -> Numeric:
        """(q̂² − q²) G, with the points as the CM frame sees them.

        Without relativity the total momentum P drops out. With it the particles carry αP + q and
        βP − q, and the pole is an ellipsoid in q. Stretching q_z by γ makes that a sphere, and
        V is taken to be the CM potential times √(E₁*E₂*/E₁E₂) on each leg.
        """
        if not self.relativistic:
            return 2 * self.masses().reduced
        shares, at_rest = self._energies(at.momentum_squared), self._energies(points.q**2)
        total, (first, second), jacobian = sum(shares), at_rest, jnp.ones(())
        if "total_momentum" in at.conditions:
            rapidity = at.conditions["total_momentum"] / total  # γ v
            gamma = sqrt(1 + rapidity**2)
            first, second = (
                sqrt(mass**2 + points.x**2 + (rapidity * share + sign * gamma * points.z) ** 2)
                for mass, share, sign in zip(self.masses()[:2], shares, (1, -1), strict=True)
            )
            total, jacobian = gamma * total, gamma * at_rest[0] * at_rest[1] / (first * second)
        # 1/(P₀ − E₁ − E₂), with its zero taken out so that no digits cancel.
        others = (total + first + second) * (total**2 - (first - second) ** 2)
        return jacobian * others / (4 * total**2)
