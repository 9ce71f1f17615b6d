"""The terms of the meson-exchange models, and what it takes to write another.

A term is a set of parameters and one tree diagram. Its potential is ū′ 𝒱 u F(q′) F(q) / 4π, with
𝒱 = numerator / (mass² − s, t or u) positive where it repels. Masses and cutoffs are in MeV.
"""

import dataclasses
import re
from typing import Any, Literal, NamedTuple, dataclass_transform

from jax import Array

from jaxscat.core.phases import WAVE_LETTERS
from jaxscat.equations.mesh import Points
from jaxscat.numerics.arrays import STATIC, Numeric, pytree
from jaxscat.systems.meson_exchange.algebra import GAMMA_0, SLASH_IN, SLASH_OUT, Dirac, dot
from jaxscat.systems.pion_nucleon.frame import Frame

__all__ = [
    "CrossedDelta",
    "CrossedNucleon",
    "Delta",
    "Diagram",
    "Nucleon",
    "Resonance",
    "Rho",
    "Roper",
    "Sigma",
    "Term",
    "dot",
]


class Legs:
    """What a diagram is made of.

    Attributes:
        p, k, p_out, k_out: the slashed momenta of nucleon and pion, before and after.
        g, nucleon_mass, pion_mass: the model's.
    """

    def __init__(self, frame: Frame, isospin: Numeric, g: Numeric) -> None:
        nucleon, pion = GAMMA_0 * frame.nucleon_energy, GAMMA_0 * frame.pion_energy
        self.p, self.p_out = nucleon + SLASH_IN, nucleon + SLASH_OUT
        self.k, self.k_out = pion - SLASH_IN, pion - SLASH_OUT
        self.g, self.nucleon_mass, self.pion_mass = g, frame.nucleon_mass, frame.pion_mass
        self._isospin = isospin

    def isospin(self, half: Numeric, three_halves: Numeric) -> Numeric:
        """The factor that has these values for I = 1/2 and I = 3/2."""
        return half + (three_halves - half) * (self._isospin - 0.5)


class Diagram(NamedTuple):
    """𝒱 = numerator / (mass² − s, t or u), or with no channel the numerator alone."""

    numerator: Dirac
    channel: Literal["s", "t", "u"] | None = None
    mass: Any = None


@dataclass_transform(frozen_default=True, kw_only_default=True)
class _Parameters:
    """Makes each subclass a pytree of its annotated fields, which are given by keyword."""

    def __init_subclass__(cls) -> None:
        cls.__annotations__ = {"_": dataclasses.KW_ONLY, **cls.__annotations__}
        pytree(cls)

    def __repr__(self: Any) -> str:
        names = [field.name for field in dataclasses.fields(self) if field.name[0] != "_"]
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)}' for n in names)})"


class Term(_Parameters):
    """Base class of the terms. A subclass annotates its further parameters and gives `diagram`."""

    cutoff: Numeric

    def diagram(self, legs: Legs) -> Diagram:
        """The diagram. Time reversal holds if it is the same when read backwards."""
        raise NotImplementedError(f"{type(self).__name__} needs a method diagram(self, legs)")

    def form_factor(self, frame: Frame, points: Points) -> Array:
        """F(q) = [Λ⁴/(Λ⁴ + (q² − q̂²)²)]² on each leg. It is 1 on shell, as the couplings assume."""
        return frame.form_factor(self.cutoff, points) ** 2


class Nucleon(Term):
    """The s-channel nucleon. Its bare mass and coupling put the dressed pole at m, with g."""

    # The bare mass and the square of the bare coupling, once the model is prepared.
    _bare: tuple[Numeric, Numeric] | None = None

    def diagram(self, legs: Legs) -> Diagram:
        mass, coupling_squared = self._bare or (legs.nucleon_mass, legs.g**2)
        strength = legs.isospin(3, 0) * coupling_squared / (2 * legs.nucleon_mass) ** 2
        return Diagram(strength * _spin_half(legs.k_out, legs.p + legs.k, legs.k, mass), "s", mass)


class CrossedNucleon(Term):
    """The u-channel nucleon, with the physical mass and the pseudovector coupling g/2m."""

    def diagram(self, legs: Legs) -> Diagram:
        mass = legs.nucleon_mass
        strength = legs.isospin(-1, 2) * (legs.g / (2 * mass)) ** 2
        line = _spin_half(legs.k, legs.p - legs.k_out, legs.k_out, mass)
        return Diagram(strength * line, "u", mass)


class Roper(Term):
    """An s-channel P11 resonance, with a bare mass and a bare coupling normalised like g."""

    coupling: Numeric
    mass: Numeric

    def diagram(self, legs: Legs) -> Diagram:
        strength = legs.isospin(3, 0) * (self.coupling / (2 * legs.nucleon_mass)) ** 2
        line = _spin_half(legs.k_out, legs.p + legs.k, legs.k, self.mass)
        return Diagram(strength * line, "s", self.mass)


class Delta(Term):
    """The s-channel Δ, with a bare mass and a bare coupling f_πNΔ (the vertex is f k/μ)."""

    coupling: Numeric
    mass: Numeric

    def diagram(self, legs: Legs) -> Diagram:
        strength = legs.isospin(0, 1) * (self.coupling / legs.pion_mass) ** 2
        line = _spin_three_halves(legs.k_out, legs.p + legs.k, legs.k, self.mass)
        return Diagram(strength * line, "s", self.mass)


class CrossedDelta(Term):
    """The u-channel Δ, with its physical mass and coupling f_πNΔ."""

    coupling: Numeric
    mass: Numeric

    def diagram(self, legs: Legs) -> Diagram:
        strength = legs.isospin(4 / 3, 1 / 3) * (self.coupling / legs.pion_mass) ** 2
        line = _spin_three_halves(legs.k, legs.p - legs.k_out, legs.k_out, self.mass)
        return Diagram(strength * line, "u", self.mass)


class Rho(Term):
    """The t-channel ρ: coupling² = g_ρππ g_ρNN, with isospin τ/2, and the tensor ratio κ."""

    coupling: Numeric
    kappa: Numeric
    mass: Numeric

    def diagram(self, legs: Legs) -> Diagram:
        k, k_out = legs.k, legs.k_out
        current = k + k_out + self.kappa / (2 * legs.nucleon_mass) * (k * k_out - k_out * k)
        return Diagram(legs.isospin(-1, 1 / 2) * self.coupling**2 * current, "t", self.mass)


class Sigma(Term):
    """The t-channel σ: 𝒱 = −(scalar μ + derivative k·k′/μ) / (mass² − t).

    Each strength is g_σNN times one of the two σππ couplings, and attracts if positive.
    """

    scalar: Numeric
    derivative: Numeric
    mass: Numeric

    def diagram(self, legs: Legs) -> Diagram:
        mu = legs.pion_mass
        vertex = self.scalar * mu + self.derivative / mu * dot(legs.k, legs.k_out)
        return Diagram(-vertex, "t", self.mass)


class Resonance(Term):
    """An s-channel resonance of `coupled_meson_exchange`, in a `wave` such as "D13".

    It has a bare mass, and a bare coupling g to each pair that it decays to. Between pairs with the
    baryon masses m and the orbital momenta L, its part of positive energy is γ′ γ/(W − mass), with

        γ = g √((E + m)/2E) (q/500 MeV)^L [Λ²/(Λ² + q²)]^(2 + L/2),

    and 2m/(E + m) more if L > J, where the vertex meets the spinor's small components.
    """

    wave: str = dataclasses.field(metadata=STATIC)
    mass: Numeric
    pi_n: Numeric
    eta_n: Numeric | None = None
    sigma_n: Numeric | None = None
    pi_delta: Numeric | None = None

    def __post_init__(self) -> None:
        is_named = re.fullmatch(r"[SPDFG][13][13579]", str(self.wave))
        if not is_named or abs(self.spin - self.orbital) > 0.5:
            raise ValueError(f'the wave is {self.wave!r}: give L, 2I and 2J, as in "D13"')
        if self.isospin > 1 and not (self.eta_n is None and self.sigma_n is None):
            raise ValueError(f"{self.wave} has isospin 3/2: drop eta_n and sigma_n")

    @property
    def orbital(self) -> int:
        return WAVE_LETTERS.index(self.wave[0])

    @property
    def isospin(self) -> float:
        return int(self.wave[1]) / 2

    @property
    def spin(self) -> float:
        return int(self.wave[2]) / 2

    def coupling_to(self, pair: str) -> Numeric:
        coupling = getattr(self, pair.lower().replace(" ", "_"))
        return 0.0 if coupling is None else coupling

    def diagram(self, legs: Legs) -> Diagram:
        raise TypeError("a Resonance joins several channels: give it to coupled_meson_exchange")


def _spin_half(left: Dirac, p: Dirac, right: Dirac, mass: Numeric) -> Dirac:
    """−a̸γ₅ (p̸ + M) b̸γ₅, for the pion momenta a on the left and b on the right."""
    return left * (mass - p) * right


def _spin_three_halves(left: Dirac, p: Dirac, right: Dirac, mass: Numeric) -> Dirac:
    """(p̸ + M) a·P^{3/2}(p)·b p²/M², of the coupling that carries no spin 1/2.

    The factor p² cancels the projector's pole (Pascalutsa's coupling).
    """
    transverse = dot(p, p) * (3 * dot(left, right) - left * right)
    longitudinal = p * left * dot(p, right) + dot(p, left) * right * p
    return (p + mass) * (transverse - longitudinal) / (3 * mass**2)
