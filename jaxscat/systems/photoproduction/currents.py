"""The tree diagrams of γ N → π N, each as a Dirac operator applied to the target's spinor.

An amplitude is A⁺ δ_a3 + A⁻ [τ_a, τ₃]/2 + A⁰ τ_a, without the charge e and the pion's factor i.

Numerators hold the final particles at q₀ = 0, as the hadronic equation does. In the denominator of
an exchange the particle on the other final leg is on its mass shell, so that t ≤ 0 and
u ≤ (m − μ)². That is exact on the energy shell, and has no pole at any momentum or Q².
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxscat.equations.mesh import Points
from jaxscat.numerics import dirac
from jaxscat.numerics.arrays import Numeric
from jaxscat.numerics.dirac import FourVector, gamma_5
from jaxscat.systems.pion_nucleon.frame import Frame

KAPPA_PROTON, KAPPA_NEUTRON = 1.792847, -1.913043
_DIPOLE_SQUARED = 0.71e6  # MeV²
_MIXING_SQUARED = 423.0**2  # MeV², as in MAID2007
DELTA_COUPLINGS = ("magnetic", "electric", "coulomb")


class Isospin(NamedTuple):
    """How much of A⁺, A⁻ and A⁰ an amplitude holds."""

    plus: Numeric
    minus: Numeric
    zero: Numeric


class Reaction(NamedTuple):
    """In the CM frame the target comes in along +z, and the final nucleon has the `points`."""

    frame: Frame
    q_squared: Numeric
    points: Points
    polarisation: FourVector
    isospin: Isospin

    @property
    def photon(self) -> FourVector:
        return photon_momentum(self.frame, self.q_squared)

    @property
    def target(self) -> FourVector:
        return FourVector(self.frame.w - self.photon.t, 0.0, 0.0, -self.photon.z)

    @property
    def pion(self) -> FourVector:
        return FourVector(self.frame.pion_energy, -self.points.x, 0.0, -self.points.z)

    @property
    def t(self) -> Array:
        return self._from_target(self.frame.nucleon_mass, self.points.z)

    @property
    def u(self) -> Array:
        return self._from_target(self.frame.pion_mass, -self.points.z)

    @property
    def dipole(self) -> Numeric:
        return (1 + self.q_squared / _DIPOLE_SQUARED) ** -2

    def form_factors(self, scalar: Numeric, vector: Numeric) -> tuple[Numeric, Numeric]:
        """Dirac's and Pauli's F for a mix of F_p + F_n and F_p − F_n.

        Sachs's form factors are dipoles, with Galster's form for the neutron's electric one.
        """
        tau = self.q_squared / (2 * self.frame.nucleon_mass) ** 2
        proton, neutron = scalar + vector, scalar - vector
        electric = proton - neutron * KAPPA_NEUTRON * tau / (1 + 5.6 * tau)
        magnetic = proton * (1 + KAPPA_PROTON) + neutron * KAPPA_NEUTRON
        common = self.dipole / (1 + tau)
        return common * (electric + tau * magnetic), common * (magnetic - electric)

    def photon_vertex(self, order: int, spinor: Array) -> Array:
        """F₁ ε̸ + F₂ [q̸, ε̸]/4m, absorbed before (+1) or after (−1) the pion leaves."""
        plus, minus, zero = self.isospin
        charge, moment = self.form_factors(zero / 2, (plus + order * minus) / 2)
        e, q = self.polarisation, self.photon
        commutator = 2 * (q(e(spinor)) - q.dot(e) * spinor)
        return charge * e(spinor) + moment / (4 * self.frame.nucleon_mass) * commutator

    @property
    def pion_charge(self) -> Numeric:
        """The pion takes the nucleon's isovector form factor, which conserves the current."""
        return self.form_factors(0.0, self.isospin.minus)[0]

    def _from_target(self, mass: Numeric, z: Numeric) -> Array:
        energy = jnp.sqrt(mass**2 + self.points.q**2)
        product = energy * self.target.t - z * self.target.z
        return self.frame.nucleon_mass**2 + mass**2 - 2 * product


def photon_momentum(frame: Frame, q_squared: Numeric) -> FourVector:
    """The photon moves along −z."""
    energy = (frame.w**2 - frame.nucleon_mass**2 - q_squared) / (2 * frame.w)
    return FourVector(energy, 0.0, 0.0, -jnp.sqrt(energy**2 + q_squared))


# The four Born terms of pseudovector coupling, each without its g/2m.


def nucleon(r: Reaction, target: Array) -> Array:
    m, w = r.frame.nucleon_mass, r.frame.w
    propagated = dirac.diagonal(1 / (w - m), -1 / (w + m), r.photon_vertex(1, target))
    return r.pion(gamma_5(propagated))


def crossed_nucleon(r: Reaction, target: Array) -> Array:
    m, emitted = r.frame.nucleon_mass, r.pion(gamma_5(target))
    return r.photon_vertex(-1, r.target.plus(r.pion, -1)(emitted) + m * emitted) / (r.u - m**2)


def pion(r: Reaction, target: Array) -> Array:
    exchanged = r.pion.plus(r.photon, -1)
    current = r.pion_charge * exchanged.plus(r.pion).dot(r.polarisation)
    return exchanged(gamma_5(target)) * (current / (r.t - r.frame.pion_mass**2))


def kroll_ruderman(r: Reaction, target: Array) -> Array:
    return r.polarisation(gamma_5(target)) * -r.pion_charge


BORN_TERMS = {term.__name__: term for term in (nucleon, crossed_nucleon, pion, kroll_ruderman)}


def nucleon_pole(r: Reaction, target: Array) -> Array:
    """The part of `nucleon` that has the pole, without its 1/(W − m).

    Its J_z is made to follow from its charge, so that it conserves the current by itself.
    """
    e, q = r.polarisation, r.photon
    gauged = r._replace(polarisation=e.plus(q, -e.z / q.z))
    return r.pion(gamma_5(dirac.diagonal(1, 0, gauged.photon_vertex(1, target))))


def roper(r: Reaction, target: Array) -> Array:
    """The same for a magnetic transition of strength 1 on the proton, and −2/3 on the neutron."""
    e, q, (plus, minus, zero) = r.polarisation, r.photon, r.isospin
    vertex = (q(e(target)) - q.dot(e) * target) / (2 * r.frame.nucleon_mass)
    strength = r.dipole * (zero + 5 * (plus + minus)) / 6
    return r.pion(gamma_5(dirac.diagonal(strength, 0, vertex)))


def contact(r: Reaction, target: Array, threshold: Numeric, strength: Numeric) -> Array:
    """Pseudoscalar less pseudovector coupling, without its g/2m.

    Its share goes from `threshold` there, which offsets the loop's cutoff, to `strength` far above.
    """
    e, q, squared = r.polarisation, r.photon, r.frame.momentum_squared
    _, moment = r.form_factors(r.isospin.zero, r.isospin.plus)
    share = (threshold * _MIXING_SQUARED + strength * squared) / (_MIXING_SQUARED + squared)
    return gamma_5(q(e(target)) - q.dot(e) * target) * (share * moment / (2 * r.frame.nucleon_mass))


def vector_meson(r: Reaction, target: Array, mass: Numeric, kappa: Numeric) -> Array:
    """ε^{μνρσ} ε_μ q_ν k_ρ (γ_σ + κ [Δ̸, γ_σ]/4m) / μ (mass² − t), with Δ = q − k."""
    e, q, k = r.polarisation, r.photon, r.pion

    def current(spinor: Array) -> Array:
        # γ₅ times the antisymmetric part of three slashes is the slash of their dual.
        rest = e.dot(q) * k(spinor) - e.dot(k) * q(spinor) + q.dot(k) * e(spinor)
        return gamma_5(rest - e(q(k(spinor))))

    # The dual is orthogonal to Δ, so the commutator is twice the product.
    vector = current(target)
    tensor = kappa / (2 * r.frame.nucleon_mass) * q.plus(k, -1)(vector)
    return r.dipole * (vector + tensor) / (r.frame.pion_mass * (mass**2 - r.t))


def delta(r: Reaction, target: Array, couplings: Sequence[Numeric]) -> Array:
    """k·P^{3/2}·Γ on the Δ at rest, for Jones and Scadron's (G_M, G_E, G_C) taken at the mass W.

    Γ is built from the photon's magnetic and electric fields, and so conserves the current.
    """
    magnetic, electric, coulomb = couplings
    m, w, e, q = r.frame.nucleon_mass, r.frame.w, r.polarisation, r.photon
    # Reversing all momenta, which changes nothing, puts the photon along +z.
    k, z = FourVector(0.0, r.points.x, 0.0, r.points.z), FourVector(0.0, 0.0, 0.0, 1.0)
    transverse, longitudinal = e._replace(t=0.0, z=0.0), q.t * e.z - q.z * e.t

    def sigma(v: FourVector, upper: Array) -> Array:
        return gamma_5(v(upper))

    chi = dirac.diagonal(1, 0, target)
    vertex = [  # Each part is a vector times a spinor.
        (transverse, magnetic * chi + electric * sigma(z, chi)),
        (z, electric * sigma(transverse, chi) + coulomb * longitudinal / w * sigma(z, chi)),
    ]
    projected = sum(k.dot(v) * part + sigma(k, sigma(v, part)) / 3 for v, part in vertex)
    return r.dipole * 3 * (w + m) * w * -q.z / (2 * m * ((w + m) ** 2 + r.q_squared)) * projected
