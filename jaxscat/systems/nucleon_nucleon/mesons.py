"""The four kinds of meson, each with its two vertices reduced to Pauli operators.

A spinor is √((E + M)/2M) (1, σ·q/(E + M)). With a = p/(E′ + M) and b = q/(E + M), every vertex is
built from σ·a, σ·b and σ·a σ·b = a·b + iσ·(a × b). The second nucleon has −a and −b.
"""

import dataclasses
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp

from jaxscat.numerics.arrays import STATIC, Numeric, pytree
from jaxscat.systems.nucleon_nucleon.operators import Invariants, Operators, Vector


@pytree
class Meson:
    """One exchanged boson: g² O/(mass² + Δ²) · [(cutoff² − mass²)/(cutoff² + Δ²)]^(2 n).

    Attributes:
        kind: "scalar", "pseudoscalar", "pseudovector" or "vector". The pseudovector coupling is
            g/2M, which equals the pseudoscalar one on shell.
        coupling: g²/4π.
        mass: in MeV.
        cutoff: in MeV.
        tensor_ratio: f/g of a vector meson.
        isovector: whether it comes with τ₁·τ₂.
        n: the power of the form factor at each vertex.
        only_isospin: 0 or 1, if it acts in that total isospin alone.
    """

    kind: Literal["scalar", "pseudoscalar", "pseudovector", "vector"] = dataclasses.field(
        metadata=STATIC
    )
    coupling: Numeric
    mass: Numeric
    cutoff: Numeric
    _: dataclasses.KW_ONLY
    tensor_ratio: Numeric | None = None
    isovector: bool = dataclasses.field(default=False, metadata=STATIC)
    n: int = dataclasses.field(default=1, metadata=STATIC)
    only_isospin: int | None = dataclasses.field(default=None, metadata=STATIC)

    def __post_init__(self) -> None:
        if self.kind not in OPERATORS:
            raise ValueError(f"unknown kind {self.kind!r}: choose from {', '.join(OPERATORS)}")
        if not isinstance(self.n, int) or self.n < 1:
            raise ValueError(f"n is {self.n!r}: give a whole number of at least 1")
        if self.only_isospin not in (None, 0, 1):
            raise ValueError(f"only_isospin is {self.only_isospin!r}: give 0, 1 or None")

    def strength(self, isospin: Numeric) -> Numeric:
        """g², with the isospin factor."""
        factor = 4 * isospin - 3 if self.isovector else 1
        if self.only_isospin is not None:
            factor = factor * (isospin == self.only_isospin)
        return 4 * jnp.pi * self.coupling * factor

    def __repr__(self) -> str:
        fields = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"Meson({', '.join(fields)})"


class Legs(NamedTuple):
    """The nucleon's mass, and its energies after and before."""

    mass: Numeric
    out: Numeric
    into: Numeric

    @property
    def a(self) -> Numeric:
        return 1 / (self.out + self.mass)

    @property
    def b(self) -> Numeric:
        return 1 / (self.into + self.mass)

    @property
    def recoil(self) -> Numeric:
        return (self.out - self.into) / (2 * self.mass)

    @property
    def normalisation(self) -> Numeric:
        """That of the four spinors, and the factor M/√(E′E) of minimal relativity."""
        return 1 / (4 * self.mass * self.a * self.b * jnp.sqrt(self.out * self.into))


def _scalar(legs: Legs, at: Invariants, _: Numeric) -> Operators:
    """−(ū′u)(ū′u), where ū′u = 1 − σ·a σ·b."""
    ab = legs.a * legs.b
    density = 1 - at.overlap * ab
    return Operators(central=-1 * density * density, spin_orbit=density * ab, quadratic=ab**2)


def _pseudoscalar(legs: Legs, at: Invariants, _: Numeric) -> Operators:
    """ū′γ₅u = σ·(b − a)."""
    return Operators(tensors=((-1.0, Vector(legs.a, -legs.b)),))


def _pseudovector(legs: Legs, at: Invariants, _: Numeric) -> Operators:
    """The Dirac equation leaves γ₅ + γ₅γ⁰ (E′ − E)/2M of the vertex."""
    return Operators(
        tensors=((-1.0, Vector((1 + legs.recoil) * legs.a, (legs.recoil - 1) * legs.b)),)
    )


def _vector(legs: Legs, at: Invariants, kappa: Numeric) -> Operators:
    """Gordon's identity gives Γ⁰ = α + iβ σ·(a × b) and Γ = u + iσ × v + i k σ·(a × b)."""
    ab, k = legs.a * legs.b, kappa / (2 * legs.mass)
    y: Any = at.overlap * ab
    energy = k * (legs.out + legs.into)
    alpha, beta = (1 + y) * (1 + kappa) - (1 - y) * energy, 1 + kappa + energy
    v = Vector((1 + kappa * (1 + legs.recoil)) * legs.a, -(1 + kappa * (1 - legs.recoil)) * legs.b)
    u, total = Vector((y - 1) * k + v.p, (y - 1) * k - v.q), Vector(k, k)
    return Operators(
        central=alpha * alpha + at.dot(u, u),
        spin_spin=-1 * at.dot(v, v),
        spin_orbit=(alpha * beta + at.dot(total, u)) * ab + v.cross(u),
        quadratic=-1 * (at.dot(total, total) + beta**2) * ab**2 - 2 * ab * v.cross(total),
        tensors=((1.0, v),),
    )


OPERATORS = {
    "scalar": _scalar,
    "pseudoscalar": _pseudoscalar,
    "pseudovector": _pseudovector,
    "vector": _vector,
}
