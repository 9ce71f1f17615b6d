"""Units, and the ways to state the energy of a collision."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxscat.numerics.arrays import STATIC, Numeric, pytree, sqrt

HBAR_C = 197.3269804  # MeV fm
FINE_STRUCTURE = 1 / 137.035999
MILLIBARN_PER_FM2 = 10.0

ENERGY_KEYWORDS = ("t_lab", "p_lab", "w", "momentum", "e_gamma")


class Masses(NamedTuple):
    """The two particles, of which the target is at rest in the laboratory.

    A photon meets the target, or the particle `struck` if that has another mass.
    """

    projectile: Numeric
    target: Numeric
    relativistic: bool = True
    struck: Numeric | None = None

    @property
    def total(self) -> Numeric:
        return self.projectile + self.target

    @property
    def reduced(self) -> Numeric:
        return self.projectile * self.target / self.total

    def effective(self, w: Numeric) -> Numeric:
        """The reduced mass, or with relativity E₁E₂/W."""
        if not self.relativistic:
            return self.reduced
        return (w - (self.projectile**2 - self.target**2) ** 2 / w**3) / 4

    def threshold(self, keyword: str) -> Numeric:
        """The value of an energy keyword at which the CM momentum is zero."""
        if keyword != "e_gamma":
            return self.total if keyword == "w" else 0.0
        gain = self.projectile + (self.target - self.photon_target)
        return gain + gain**2 / (2 * self.photon_target)

    def momentum(self, keyword: str, value: Array) -> Array:
        """The CM momentum, in forms that lose no digits near threshold."""
        mass, target = self.projectile, self.target
        if keyword == "momentum":
            return value
        above = value - self.threshold(keyword)
        if not self.relativistic:
            if keyword == "p_lab":
                return value * target / self.total
            share = target / self.total if keyword == "t_lab" else 1
            return sqrt(2 * self.reduced * share * above)
        t_lab = above * (self.photon_target / target) if keyword == "e_gamma" else above
        if keyword == "p_lab":
            t_lab = value**2 / (jnp.hypot(value, mass) + mass)
        elif keyword == "w":
            t_lab = above * (value + self.total) / (2 * target)
        return sqrt(t_lab * (t_lab + 2 * mass) / (self.total**2 + 2 * target * t_lab)) * target

    def w(self, momentum_squared: Numeric) -> Numeric:
        """The total CM energy, rest masses included."""
        if not self.relativistic:
            return self.total + momentum_squared / (2 * self.reduced)
        return sum(sqrt(mass**2 + momentum_squared) for mass in (self.projectile, self.target))

    def kinetic_energy(self, momentum_squared: Numeric) -> Numeric:
        """W − m₁ − m₂, in a form that loses no digits near threshold."""
        if not self.relativistic:
            return momentum_squared / (2 * self.reduced)
        return sum(momentum_squared / (sqrt(m**2 + momentum_squared) + m) for m in self[:2])

    def t_lab(self, momentum_squared: Numeric) -> Numeric:
        """The projectile's kinetic energy in the laboratory."""
        energy = self.kinetic_energy(momentum_squared)
        return energy * (self.total + self.relativistic * energy / 2) / self.target

    def momentum_squared(self, kinetic: Numeric) -> Numeric:
        """The inverse of `kinetic_energy`."""
        if not self.relativistic:
            return 2 * self.reduced * kinetic
        factors = (kinetic + 2 * self.projectile) * (kinetic + 2 * self.target)
        return kinetic * factors * (kinetic + 2 * self.total) / (2 * (kinetic + self.total)) ** 2

    @property
    def photon_target(self) -> Numeric:
        return self.target if self.struck is None else self.struck


class Sheet(NamedTuple):
    """A complex energy, and each channel's momentum there. Energies nearby continue from it.

    `shifts` raise each channel's threshold in its propagator alone, which tells a pole's make-up.
    """

    w: Array
    momenta: Array
    shifts: Array | None = None


@pytree
class Kinematics:
    """One collision, or an array of them.

    Attributes:
        momentum: the on-shell CM momentum q̂, complex on the second sheet; κ if `bound`.
        conditions: the model's further keywords to `solve`, such as the total momentum.
        bound: the energy lies below threshold, at q̂² = −κ².
        band: the highest momentum with which this one shares its mesh, or None if it has its own.
        sheet: for a complex energy in several channels.
        squared: q̂², if the energy may lie anywhere on the physical sheet. Nothing is then on shell,
            `momentum` is |q̂|, and there is a band.
    """

    momentum: Array
    conditions: dict[str, Array] = dataclasses.field(default_factory=dict)
    bound: bool = dataclasses.field(default=False, metadata=STATIC)
    band: Array | None = None
    sheet: Sheet | None = None
    squared: Array | None = None

    def in_band(self, top: Array | None) -> "Kinematics":
        return self if top is None else dataclasses.replace(self, band=top)

    @property
    def top(self) -> Array:
        assert self.band is not None
        return self.band

    @property
    def momentum_squared(self) -> Array:
        if self.squared is not None:
            return self.squared
        return -(self.momentum**2) if self.bound else self.momentum**2
