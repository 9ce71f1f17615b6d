"""Kinematics, spinors and the Salpeter propagator of a spin-0 and a spin-1/2 particle."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxscat.equations.mesh import Points, States
from jaxscat.numerics import dirac
from jaxscat.numerics.arrays import Numeric

NUCLEON_MASS = 938.919
PION_MASS = 138.039

# Positive and negative energy, or equally the upper and lower components of a Dirac spinor.
DIRAC_STATES = States(spin=0.5, parities=(1, -1))


class Frame(NamedTuple):
    """The system at one energy, at rest or with a total momentum along z.

    `Points` always hold the nucleon's relative momentum q* as the CM frame sees it. In a moving
    frame the equation's own variable is q = (q*_x, q*_y, γ q*_z), which maps its pole, an
    ellipsoid, to the sphere |q*| = q̂. The potential is then the CM one, and only the spinors
    and the propagator feel the motion.
    """

    nucleon_mass: Numeric
    pion_mass: Numeric
    momentum_squared: Numeric
    total_momentum: Numeric | None = None

    @property
    def nucleon_energy(self) -> Array:
        return jnp.sqrt(self.nucleon_mass**2 + self.momentum_squared)

    @property
    def pion_energy(self) -> Array:
        return jnp.sqrt(self.pion_mass**2 + self.momentum_squared)

    @property
    def w(self) -> Array:
        return self.nucleon_energy + self.pion_energy

    def form_factor(self, cutoff: Numeric, points: Points) -> Array:
        """Λ⁴ / (Λ⁴ + (q² − q̂²)²): 1 on shell, and without a real pole at any energy."""
        return 1 / (1 + jnp.square((points.q**2 - self.momentum_squared) / cutoff**2))

    def spinors(self, points: Points) -> Array:
        """The nucleon's spinors as the CM frame sees them: [Dirac component, state, *points]."""
        return jnp.concatenate(
            [
                dirac.spinors(self.nucleon_mass, points.x, self._spinor_z(points, sign), sign)
                for sign in (1, -1)
            ],
            axis=1,
        )

    def propagator(self, points: Points) -> list[Array]:
        """(q̂² − q²) G⁺ and G⁻, with the 1/4π² of the measure."""
        total = jnp.sqrt(self.w**2 + self._motion**2)
        nucleon, pion = self._energies(points)
        # 1/(P₀ − E − ω), with its zero taken out as q̂² − q² so that no digits cancel.
        positive = (total + nucleon + pion) * (total**2 - (nucleon - pion) ** 2) / (4 * total**2)
        signs = [positive, 1 / (total + nucleon + pion)]
        if self.total_momentum is not None:
            # d³q = γ d³q*, and u†u = 1 holds in the moving frame, not for the spinors used here.
            transverse = self.nucleon_mass**2 + points.x**2
            signs = [
                g
                * total
                / self.w
                * jnp.sqrt(transverse + self._spinor_z(points, sign) ** 2)
                / nucleon
                for g, sign in zip(signs, (1, -1), strict=True)
            ]
        return [g / (4 * jnp.pi**2 * pion) for g in signs]

    @property
    def _motion(self) -> Numeric:
        return 0.0 if self.total_momentum is None else self.total_momentum

    def _along_z(self, points: Points) -> Array:
        """The nucleon's momentum along z in the moving frame, αP + q."""
        return (
            self.nucleon_energy * self._motion + jnp.sqrt(self.w**2 + self._motion**2) * points.z
        ) / self.w

    def _energies(self, points: Points) -> tuple[Array, Array]:
        if self.total_momentum is None:
            nucleon = pion = points.q**2
        else:
            nucleon = points.x**2 + self._along_z(points) ** 2
            pion = points.x**2 + (self.total_momentum - self._along_z(points)) ** 2
        return jnp.sqrt(self.nucleon_mass**2 + nucleon), jnp.sqrt(self.pion_mass**2 + pion)

    def _spinor_z(self, points: Points, sign: int) -> Array:
        """The z component, in the CM frame, of the moving frame's (±E, αP + q)."""
        if self.total_momentum is None:
            return points.z
        total = jnp.sqrt(self.w**2 + self.total_momentum**2)
        energy = sign * self._energies(points)[0]
        return (total * self._along_z(points) - self.total_momentum * energy) / self.w
