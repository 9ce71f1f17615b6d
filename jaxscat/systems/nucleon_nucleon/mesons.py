"""The four kinds of meson, each with its two vertices reduced to Pauli operators.

A spinor is √((E + M)/2M) (1, σ·q/(E + M)). With a = p/(E′ + M) and b = q/(E + M), every vertex is
built from σ·a, σ·b and σ·a σ·b = a·b + iσ·(a × b). The second nucleon has −a and −b.
"""

import dataclasses
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxscat.core.wording import choose_from
from jaxscat.numerics.arrays import STATIC, Numeric, pytree
from jaxscat.numerics.polynomial import Polynomial, tabulated
from jaxscat.numerics.promotion import cached_table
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
            raise ValueError(f"unknown kind {self.kind!r}: {choose_from(self.kind, OPERATORS)}")
        if not isinstance(self.n, int) or self.n < 1:
            raise ValueError(f"n is {self.n!r}: give a whole number of at least 1")
        if self.only_isospin not in (None, 0, 1):
            raise ValueError(f"only_isospin is {self.only_isospin!r}: give 0, 1 or None")

    def isospin_factors(self) -> list[int]:
        """What multiplies the coupling in the total isospins 0 and 1."""
        return [
            (4 * isospin - 3 if self.isovector else 1) * (self.only_isospin in (None, isospin))
            for isospin in (0, 1)
        ]

    def __repr__(self) -> str:
        fields = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"Meson({', '.join(fields)})"


# All in units of the nucleon's mass. A side has its squared momentum, its energy and 1/(E + M).
_OUT, _INTO = ("p2", "E'", "a"), ("q2", "E", "b")
_P2, _ENERGY_OUT, _A, _Q2, _ENERGY_IN, _B, _KAPPA, _TRANSFER = map(
    Polynomial.of, (*_OUT, *_INTO, "kappa", "transfer")
)
_AT = Invariants(_P2, _Q2, (_P2 + _Q2 - _TRANSFER) * 0.5)
_AB, _RECOIL = _A * _B, (_ENERGY_OUT - _ENERGY_IN) * 0.5


def _scalar() -> Operators:
    """−(ū′u)(ū′u), where ū′u = 1 − σ·a σ·b."""
    density = 1 - _AT.overlap * _AB
    return Operators(central=-density * density, spin_orbit=density * _AB, quadratic=_AB * _AB)


def _pseudoscalar() -> Operators:
    """ū′γ₅u = σ·(b − a)."""
    return Operators(tensors=((-1.0, Vector(_A, -_B)),))


def _pseudovector() -> Operators:
    """The Dirac equation leaves γ₅ + γ₅γ⁰ (E′ − E)/2M of the vertex."""
    return Operators(tensors=((-1.0, Vector((1 + _RECOIL) * _A, (_RECOIL - 1) * _B)),))


def _vector() -> Operators:
    """Gordon's identity gives Γ⁰ = α + iβ σ·(a × b) and Γ = u + iσ × v + i k σ·(a × b)."""
    k, y = _KAPPA * 0.5, _AT.overlap * _AB
    energy = k * (_ENERGY_OUT + _ENERGY_IN)
    alpha, beta = (1 + y) * (1 + _KAPPA) - (1 - y) * energy, 1 + _KAPPA + energy
    v = Vector((1 + _KAPPA * (1 + _RECOIL)) * _A, -(1 + _KAPPA * (1 - _RECOIL)) * _B)
    u, total = Vector((y - 1) * k + v.p, (y - 1) * k - v.q), Vector(k, k)
    return Operators(
        central=alpha * alpha + _AT.dot(u, u),
        spin_spin=-_AT.dot(v, v),
        spin_orbit=(alpha * beta + _AT.dot(total, u)) * _AB + v.cross(u),
        quadratic=-(_AT.dot(total, total) + beta * beta) * _AB * _AB - 2 * _AB * v.cross(total),
        tensors=((1.0, v),),
    )


OPERATORS = {
    "scalar": _scalar,
    "pseudoscalar": _pseudoscalar,
    "pseudovector": _pseudovector,
    "vector": _vector,
}


class Numerators(NamedTuple):
    """`Operators.functions` of some kinds of meson, as polynomials in κ, Δ² and the two sides.

    Each axis of the coefficients after the second runs over monomials, which have these powers.
    """

    coefficients: Float[np.ndarray, "kind w kappa transfer into out"]
    kappa: Int[np.ndarray, "kappa 1"]
    transfer: Int[np.ndarray, "transfer 1"]
    into: Int[np.ndarray, "into 3"]
    out: Int[np.ndarray, "out 3"]


@cached_table
def numerators(kinds: tuple[str, ...]) -> Numerators:
    functions = [Polynomial.of(f) for kind in kinds for f in OPERATORS[kind]().functions(_AT)]
    table, powers = tabulated(functions, [["kappa"], ["transfer"], _INTO, _OUT])
    return Numerators(table.reshape(len(kinds), -1, *table.shape[1:]), *powers)
