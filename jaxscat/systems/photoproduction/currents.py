"""The tree diagrams of γ N → π N, in the algebra that serves the pion-nucleon terms too.

An amplitude is A⁺ δ_a3 + A⁻ [τ_a, τ₃]/2 + A⁰ τ_a, without the charge e and the pion's factor i.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxscat.numerics.arrays import Numeric
from jaxscat.systems.meson_exchange.algebra import (
    GAMMA_0,
    GAMMA_5,
    GAMMA_X,
    GAMMA_Z,
    I_GAMMA_Y,
    Dirac,
    Symbol,
    dot,
)
from jaxscat.systems.meson_exchange.terms import Diagram
from jaxscat.systems.pion_nucleon.frame import Frame

KAPPA_PROTON, KAPPA_NEUTRON = 1.792847, -1.913043
_DIPOLE_SQUARED = 0.71e6  # MeV²
_MIXING_SQUARED = 423.0**2  # MeV², as in MAID2007
DELTA_COUPLINGS = ("magnetic", "electric", "coulomb")

# The final nucleon's momentum, and the parts of the polarisation: with J_z = 1, along t, along z.
X, Z, CIRCULAR, TIMELIKE, LONGITUDINAL = (Symbol() for _ in range(5))
_FINAL = -(GAMMA_X * X + GAMMA_Z * Z)
_TRANSVERSE = (GAMMA_X + I_GAMMA_Y) * CIRCULAR * 0.5**0.5
_UPPER = (1 + GAMMA_0) / 2


class Isospin(NamedTuple):
    """How much of A⁺, A⁻ and A⁰ an amplitude holds."""

    plus: Numeric
    minus: Numeric
    zero: Numeric


def photon_momentum(frame: Frame, q_squared: Numeric) -> tuple[Array, Array]:
    """Its energy, and the size of its momentum."""
    energy = (frame.w**2 - frame.nucleon_mass**2 - q_squared) / (2 * frame.w)
    return energy, jnp.sqrt(energy**2 + q_squared)


class Reaction:
    """In the CM frame the target comes in along +z, and the photon along −z.

    Attributes:
        p, q, k, e: the slashed momenta of target, photon and pion, and the polarisation.
    """

    def __init__(self, frame: Frame, q_squared: Numeric, isospin: Isospin) -> None:
        self.frame, self.q_squared, self.isospin = frame, q_squared, isospin
        self.m, self.w = frame.nucleon_mass, frame.w
        self.energy, self.size = photon_momentum(frame, q_squared)
        self.dipole = (1 + q_squared / _DIPOLE_SQUARED) ** -2
        along = GAMMA_Z * self.size
        self.p, self.q = GAMMA_0 * (self.w - self.energy) - along, GAMMA_0 * self.energy + along
        self.k = GAMMA_0 * frame.pion_energy - _FINAL
        self.e = _TRANSVERSE + GAMMA_0 * TIMELIKE - GAMMA_Z * LONGITUDINAL
        # The pion takes the nucleon's isovector form factor, which conserves the current.
        self.pion_charge = self.form_factors(0.0, isospin.minus)[0]

    def form_factors(self, scalar: Numeric, vector: Numeric) -> tuple[Numeric, Numeric]:
        """Dirac's and Pauli's F for a mix of F_p + F_n and F_p − F_n.

        Sachs's form factors are dipoles, with Galster's form for the neutron's electric one.
        """
        tau = self.q_squared / (2 * self.m) ** 2
        proton, neutron = scalar + vector, scalar - vector
        electric = proton - neutron * KAPPA_NEUTRON * tau / (1 + 5.6 * tau)
        magnetic = proton * (1 + KAPPA_PROTON) + neutron * KAPPA_NEUTRON
        common = self.dipole / (1 + tau)
        return common * (electric + tau * magnetic), common * (magnetic - electric)

    def magnetic(self, e: Dirac, moment: Numeric) -> Dirac:
        return (self.q * e - e * self.q) * (moment / (4 * self.m))

    def photon_vertex(self, order: int, e: Dirac) -> Dirac:
        """F₁ ε̸ + F₂ [q̸, ε̸]/4m, absorbed before (+1) or after (−1) the pion leaves."""
        plus, minus, zero = self.isospin
        charge, moment = self.form_factors(zero / 2, (plus + order * minus) / 2)
        return e * charge + self.magnetic(e, moment)


# The four Born terms of pseudovector coupling, each without its g/2m.


def nucleon(r: Reaction) -> Diagram:
    line = _UPPER / (r.w - r.m) - (1 - _UPPER) / (r.w + r.m)
    return Diagram(r.k * GAMMA_5 * line * r.photon_vertex(1, r.e))


def crossed_nucleon(r: Reaction) -> Diagram:
    return Diagram(-r.photon_vertex(-1, r.e) * (r.p - r.k + r.m) * r.k * GAMMA_5, "u", r.m)


def pion(r: Reaction) -> Diagram:
    current = dot(2 * r.k - r.q, r.e) * r.pion_charge
    return Diagram((r.q - r.k) * GAMMA_5 * current, "t", r.frame.pion_mass)


def kroll_ruderman(r: Reaction) -> Diagram:
    return Diagram(-r.e * GAMMA_5 * r.pion_charge)


BORN_TERMS = {term.__name__: term for term in (nucleon, crossed_nucleon, pion, kroll_ruderman)}


def nucleon_pole(r: Reaction) -> Dirac:
    """The part of `nucleon` that has the pole, without its 1/(W − m).

    Its J_z is made to follow from its charge, so that it conserves the current by itself.
    """
    gauged = _TRANSVERSE + GAMMA_0 * TIMELIKE + GAMMA_0 * LONGITUDINAL * (r.energy / r.size)
    return r.k * GAMMA_5 * _UPPER * r.photon_vertex(1, gauged)


def roper(r: Reaction) -> Dirac:
    """The same for a magnetic transition of strength 1 on the proton, and −2/3 on the neutron."""
    plus, minus, zero = r.isospin
    return r.k * GAMMA_5 * _UPPER * r.magnetic(r.e, r.dipole * (zero + 5 * (plus + minus)) / 6)


def contact(r: Reaction, threshold: Numeric, strength: Numeric) -> Diagram:
    """Pseudoscalar less pseudovector coupling, without its g/2m.

    Its share goes from `threshold` there, which offsets the loop's cutoff, to `strength` far above.
    """
    squared, (_, moment) = r.frame.momentum_squared, r.form_factors(r.isospin.zero, r.isospin.plus)
    share = (threshold * _MIXING_SQUARED + strength * squared) / (_MIXING_SQUARED + squared)
    return Diagram(GAMMA_5 * r.magnetic(r.e, share * moment))


def vector_meson(r: Reaction, coupling: Numeric, mass: Numeric, kappa: Numeric) -> Diagram:
    """ε^{μνρσ} ε_μ q_ν k_ρ (γ_σ + κ [Δ̸, γ_σ]/4m) / μ (mass² − t), with Δ = q − k."""
    e, q, k = r.e, r.q, r.k
    # γ₅ times the antisymmetric part of three slashes is the slash of their dual.
    dual = GAMMA_5 * (dot(e, q) * k - dot(e, k) * q + dot(q, k) * e - e * q * k)
    # That is orthogonal to Δ, so the commutator is twice the product.
    current = (1 + (q - k) * (kappa / (2 * r.m))) * dual
    return Diagram(current * (coupling * r.dipole / r.frame.pion_mass), "t", mass)


def delta(r: Reaction, couplings: Sequence[Numeric]) -> Dirac:
    """k·P^{3/2}·Γ on the Δ at rest, for Jones and Scadron's (G_M, G_E, G_C) taken at the mass W.

    Γ is built from the photon's magnetic and electric fields, and so conserves the current.
    """
    m, w, (magnetic, electric, coulomb) = r.m, r.w, map(Dirac.of, couplings)
    # Reversing all momenta, which changes nothing, puts the photon along +z. γ₅ v̸ acts as σ·v.
    k, z, e = _FINAL, -GAMMA_Z, _TRANSVERSE
    field = Dirac.of(LONGITUDINAL) * (r.energy / w) + Dirac.of(TIMELIKE) * (r.size / w)
    vertex = [  # Each part is a vector times a matrix.
        (e, magnetic + electric * GAMMA_5 * z),
        (z, GAMMA_5 * (electric * e + coulomb * field * z)),
    ]
    projected = sum(((dot(k, v) - k * v / 3) * part for v, part in vertex), Dirac())
    size = r.dipole * 3 * (w + m) * w * r.size / (2 * m * ((w + m) ** 2 + r.q_squared))
    return projected * _UPPER * size
