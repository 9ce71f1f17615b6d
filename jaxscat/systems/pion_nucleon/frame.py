"""Kinematics, spinors and the Salpeter propagator of a spin-0 and a spin-1/2 particle."""

import dataclasses
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Inexact

from jaxscat.equations.mesh import Points
from jaxscat.equations.potentials import Potential, Sandwiched
from jaxscat.equations.spherical import SpinAlgebra
from jaxscat.equations.states import States
from jaxscat.numerics import dirac
from jaxscat.numerics.arrays import Numeric, pytree, sqrt
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.promotion import cached_table
from jaxscat.numerics.xla import pinned

NUCLEON_MASS = 938.919
PION_MASS = 138.039

# Positive and negative energy, or equally the upper and lower components of a Dirac spinor.
DIRAC_STATES = States.of(0.5, parities=(1, -1))
# u and Q u, for Q = −γ·q, as multiples of 1, q/(E + m), q and q²/(E + m): [slash, dirac, sign].
_ONE, _TURN = np.eye(2), np.array([[0.0, -1.0], [1.0, 0.0]])
_SPINORS = np.array([[_ONE, 0 * _ONE], [_TURN, 0 * _ONE], [0 * _ONE, _TURN], [0 * _ONE, -_ONE]])


@cached_table
def dirac_algebra(n_signs: int) -> SpinAlgebra:
    """A spinor of either energy is (a χ, b σ·n χ), where χ has one more σ·n if that is negative.

    Slashed momenta keep that form. So the Dirac algebra is that of (a, b), and V has one function
    for the upper components and one for the lower.
    """

    def legs(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        along = np.multiply.outer(dirac.PAULI[0].real, np.sin(theta))
        along += np.multiply.outer(dirac.PAULI[2].real, np.cos(theta))
        is_own = np.eye(2, n_signs)[:, None, :, None, None]
        return (is_own * np.eye(2)[:, None, :, None] + (1 - is_own) * along[:, None],) * 2

    return SpinAlgebra.of(States.of(0.5, (1, -1)[:n_signs]), legs)


@pytree
class Frame:
    """The system at one energy, at rest or with a total momentum along z.

    `Points` always hold the nucleon's relative momentum q* as the CM frame sees it. In a moving
    frame the equation's own variable is q = (q*_x, q*_y, γ q*_z), which maps its pole, an
    ellipsoid, to the sphere |q*| = q̂. The potential is then the CM one, and only the spinors
    and the propagator feel the motion.
    """

    n_signs: ClassVar[int] = 2  # Of the nucleon's energy.

    nucleon_mass: Numeric
    pion_mass: Numeric
    momentum_squared: Numeric
    total_momentum: Numeric | None
    # On shell. As properties they would be traced, and differentiated, at each of many uses.
    nucleon_energy: Array
    pion_energy: Array
    w: Array

    @classmethod
    def of(
        cls, nucleon: Numeric, pion: Numeric, squared: Numeric, motion: Numeric | None = None
    ) -> Self:
        """From the two masses, q̂² and any total momentum."""
        energies = sqrt(nucleon**2 + squared), sqrt(pion**2 + squared)
        return cls(nucleon, pion, squared, motion, *energies, energies[0] + energies[1])

    def form_factor(self, cutoff: Numeric, points: Points) -> Array:
        """Λ⁴ / (Λ⁴ + (q² − q̂²)²): 1 on shell, and without a real pole at any energy."""
        return 1 / (1 + jnp.square((points.q**2 - self.momentum_squared) / cutoff**2))

    @property
    def algebra(self) -> SpinAlgebra:
        return dirac_algebra(self.n_signs)

    def at_rest(self) -> Self:
        return dataclasses.replace(self, total_momentum=None)

    def radial_spinors(self, points: Points) -> Inexact[Array, "slash dirac sign radial"]:
        """(a, b) of `dirac_algebra` in the CM frame, for u and for −γ·q u. u†u = 1."""
        q, mass = jnp.ravel(points.q), self.nucleon_mass
        energy = sqrt(mass**2 + q**2)
        one, small, slashed, both = _SPINORS[..., : self.n_signs, None]
        values = one + small * (ratio := q / (energy + mass)) + q * (slashed + both * ratio)
        return pinned(sqrt((energy + mass) / (2 * energy)) * values)

    def spinors(self, points: Points) -> Inexact[Array, "dirac state angle radial"]:
        """The nucleon's spinors as the CM frame sees them, with all four components."""
        if self.total_momentum is not None:
            each = (
                dirac.spinors(self.nucleon_mass, points.x, self._spinor_z(points, sign), sign)
                for sign in (1, -1)
            )
            return jnp.concatenate(list(each), axis=1)
        angular = self.algebra.at(self.algebra.left, points.theta)
        values = contract(
            "d s e a o, d e q -> d s e a o q", angular, self.radial_spinors(points)[0]
        )
        return values.reshape(4, -1, *values.shape[-2:])

    def in_motion(self, potential: Potential) -> Potential:
        """A potential between the spinors of the CM frame, as one between this frame's."""
        if self.total_momentum is None:
            return potential

        def overlaps(points: Points) -> Array:
            formula = "d r o q, d s o q -> r s o q"
            return contract(formula, self.at_rest().spinors(points), self.spinors(points))

        return Sandwiched(potential, overlaps)

    def propagator(self, points: Points) -> list[Array]:
        """(q̂² − q²) G⁺ and G⁻, with the 1/4π² of the measure."""
        total, (nucleon, pion) = self._total_energy, self._energies(points)
        # 1/(P₀ − E − ω), with its zero taken out as q̂² − q² so that no digits cancel.
        positive = (total + nucleon + pion) * (total**2 - (nucleon - pion) ** 2) / (4 * total**2)
        signs = [positive, 1 / (total + nucleon + pion)]
        if self.total_momentum is not None:
            # d³q = γ d³q*, and u†u = 1 holds in the moving frame, not for the spinors used here.
            transverse = self.nucleon_mass**2 + points.x**2
            signs = [
                g * total / self.w * sqrt(transverse + self._spinor_z(points, sign) ** 2) / nucleon
                for g, sign in zip(signs, (1, -1), strict=True)
            ]
        return [g / (4 * jnp.pi**2 * pion) for g in signs]

    @property
    def _total_energy(self) -> Array:
        return self.w if self.total_momentum is None else sqrt(self.w**2 + self.total_momentum**2)

    def _along_z(self, points: Points) -> Array:
        """The nucleon's momentum along z in the moving frame, αP + q."""
        assert self.total_momentum is not None
        return (self.nucleon_energy * self.total_momentum + self._total_energy * points.z) / self.w

    def _energies(self, points: Points) -> tuple[Array, Array]:
        if self.total_momentum is None:
            nucleon = pion = points.q**2
        else:
            nucleon = points.x**2 + self._along_z(points) ** 2
            pion = points.x**2 + (self.total_momentum - self._along_z(points)) ** 2
        return sqrt(self.nucleon_mass**2 + nucleon), sqrt(self.pion_mass**2 + pion)

    def _spinor_z(self, points: Points, sign: int) -> Array:
        """The z component, in the CM frame, of the moving frame's (±E, αP + q)."""
        if self.total_momentum is None:
            return points.z
        energy = sign * self._energies(points)[0]
        return (self._total_energy * self._along_z(points) - self.total_momentum * energy) / self.w
