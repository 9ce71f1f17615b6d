"""The driving term V_πγ: the chosen diagrams as one table, between the spinors of both nucleons.

Numerators hold the final particles at q₀ = 0, as the hadronic equation does. In the denominator of
an exchange the particle on the other final leg is on its mass shell, so that t ≤ 0 and
u ≤ (m − μ)². That is exact on the energy shell, and has no pole at any momentum or Q².
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.core.kinematics import FINE_STRUCTURE
from jaxscat.equations.mesh import Points
from jaxscat.equations.problem import Source
from jaxscat.gamma import GAMMA, GAMMA_5
from jaxscat.numerics.arrays import STATIC, Numeric, einsum, pytree
from jaxscat.numerics.azimuth import raised
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.promotion import cached_table
from jaxscat.numerics.xla import fused_stack, pinned
from jaxscat.systems.meson_exchange.algebra import GAMMA_Z, Dirac, Entry, coefficients
from jaxscat.systems.meson_exchange.potential import direct_denominator, form_factors
from jaxscat.systems.meson_exchange.terms import Delta, Diagram, Nucleon, Roper, Term
from jaxscat.systems.photoproduction import currents
from jaxscat.systems.photoproduction.currents import BORN_TERMS, Isospin, Reaction
from jaxscat.systems.pion_nucleon.frame import Frame
from jaxscat.systems.pion_nucleon.model import PionNucleonModel

CHARGE = (4 * np.pi * FINE_STRUCTURE) ** 0.5
SECTORS = (0.5, 1.5)
# For each part of the polarisation, its column and the target's spin in each sector that it has.
_COLUMNS = {
    currents.CIRCULAR: (0, [1, 0]),
    currents.TIMELIKE: (1, [0]),
    currents.LONGITUDINAL: (2, [0]),
}
_LETTERS = {"G": GAMMA[0], "X": GAMMA[1], "Y": 1j * GAMMA[2], "Z": GAMMA[3], "F": GAMMA_5}


@pytree
class _Currents:
    """γ⁰ times each numerator times the target's spinor, as a polynomial in the final x and z.

    Attributes:
        terms, masses, channels: each diagram's form factor, and its denominator if it has one.
        powers: those of x and z in each monomial.
    """

    table: Float[Array, "diagram monomial column sector dirac"]
    terms: list[Term]
    masses: Float[Array, " diagram"]
    channels: tuple[str | None, ...] = dataclasses.field(metadata=STATIC)
    powers: tuple[tuple[int, int], ...] = dataclasses.field(metadata=STATIC)


@pytree
class Driving:
    """The fields are those of the model, once that is prepared."""

    hadronic: PionNucleonModel
    cutoff: Numeric
    couplings: dict[str, Any]
    terms: tuple[str, ...] = dataclasses.field(metadata=STATIC)

    def source(self, frame: Frame, q_squared: Numeric | None, isospin: Isospin) -> Source:
        """In the `SECTORS`. Its columns are the photon with J_z = 1, and at m = 1/2 J⁰ and J_z."""
        found, m = _tabulated(self, frame, q_squared, isospin), frame.nucleon_mass
        energy, size = currents.photon_momentum(frame, 0.0 if q_squared is None else q_squared)
        is_t, is_u = (np.equal(found.channels, name)[:, None, None] for name in "tu")

        def source(points: Points) -> Array:
            other = jnp.where(is_t, m, frame.pion_mass) ** 2
            product = jnp.sqrt(other + points.q**2) * (frame.w - energy)
            product += (1.0 * is_u - is_t) * size * points.z
            gaps = found.masses[:, None, None] ** 2 - m**2 - other + 2 * product
            factors = form_factors(found.terms, frame, points) / jnp.where(is_t | is_u, gaps, 1)
            of_x, of_z = np.transpose(found.powers)[..., None, None]
            monomials = pinned(raised(points.x, of_x) * raised(points.z, of_z))
            current = einsum("tncmd,tnoq->cmdoq", found.table, factors[:, None] * monomials)
            return contract("d s o q, c m d o q -> c m s o q", frame.spinors(points), current)

        return source

    def diagrams(self, r: Reaction) -> Iterator[tuple[Diagram, Term]]:
        """Each with the term whose form factor it takes."""
        c, background = self.couplings, Term(cutoff=self.cutoff)
        g = (vars(self.hadronic) | c)["g"]
        plain = [term(r) for name, term in BORN_TERMS.items() if name in self.terms]
        if "contact" in c:
            plain.append(currents.contact(r, **c["contact"]))
        if "dressed_nucleon" in c:
            plain.append(Diagram(currents.nucleon_pole(r) / (r.m - r.w)))
        strength = Dirac.of(g / (2 * r.m))
        yield from ((d._replace(numerator=d.numerator * strength), background) for d in plain)
        for name, weight in (("omega", r.isospin.plus), ("rho", r.isospin.zero)):
            if meson := c.get(name):
                coupling = weight * meson["coupling"]
                yield currents.vector_meson(r, coupling, meson["mass"], meson["kappa"]), background
        for vertex, current, term, mass in self._bare_poles(r, g):
            yield (
                Diagram(current * (vertex * (mass + r.w) / direct_denominator(mass, r.frame))),
                term,
            )

    def _bare_poles(
        self, r: Reaction, g: Numeric
    ) -> Iterator[tuple[Numeric, Dirac, Term, Numeric]]:
        """Each has its hadronic term's own vertex and mass, whose pole rescattering cancels."""
        c = self.couplings
        if "delta" in c:
            (bare,) = of_kind(self.hadronic, Delta)
            weight = (2 * r.isospin.plus - r.isospin.minus) / 3
            vertex = weight * bare.coupling / r.frame.pion_mass * r.w / bare.mass
            couplings = [c["delta"][name] for name in currents.DELTA_COUPLINGS]
            if form := c.get("delta_form"):
                x = r.q_squared / 1e6
                couplings = [
                    (value + form[f"{name}_slope"] * x) * jnp.exp(-form[f"{name}_decay"] * x)
                    for name, value in zip(currents.DELTA_COUPLINGS, couplings, strict=True)
                ]
            yield vertex, currents.delta(r, couplings), bare, bare.mass
        if "roper" in c:
            (bare,) = of_kind(self.hadronic, Roper)
            vertex = -c["roper"]["magnetic"] * bare.coupling / (2 * r.m)
            yield vertex, currents.roper(r), bare, bare.mass
        if "dressed_nucleon" in c:
            (bare,) = of_kind(self.hadronic, Nucleon)
            mass, squared = bare._bare
            vertex = -c["dressed_nucleon"]["strength"] * squared / g / (2 * r.m)
            yield vertex, currents.nucleon_pole(r), bare, mass


@jax.jit  # The algebra then runs once, however many stages ask.
def _tabulated(
    driving: Driving, frame: Frame, q_squared: Numeric | None, isospin: Isospin
) -> _Currents:
    r = Reaction(frame, 0.0 if q_squared is None else q_squared, isospin)
    diagrams, terms = zip(*driving.diagrams(r), strict=True)
    n_columns, large = 1 if q_squared is None else 3, r.w - r.energy + r.m
    spinor, powers = 1 - GAMMA_Z * (r.size / large), dict[tuple[int, int], int]()
    entries: list[Entry] = []
    for index, diagram in enumerate(diagrams):
        for (word, factors), weight in (diagram.numerator * spinor).terms.items():
            ((column, spins),) = (_COLUMNS[f] for f in factors if f in _COLUMNS)
            if column < n_columns:
                power = factors.count(currents.X), factors.count(currents.Z)
                place, matrix = (
                    (index, powers.setdefault(power, len(powers)), column),
                    _matrix(word),
                )
                entries += [
                    ((*place, sector, dirac), factors, weight * matrix[dirac, spins[sector]])
                    for dirac, sector in np.argwhere(matrix[:, spins])
                ]
    scale = CHARGE * jnp.sqrt(frame.nucleon_energy * large / 2) / (4 * np.pi * r.w)
    table = scale * coefficients(entries, (len(diagrams), len(powers), n_columns, 2, 4))
    masses = fused_stack([0.0 if d.mass is None else d.mass for d in diagrams])
    return _Currents(table, list(terms), masses, tuple(d.channel for d in diagrams), tuple(powers))


@cached_table
def _matrix(word: str) -> Float[np.ndarray, "4 4"]:
    """γ⁰ times a word."""
    return functools.reduce(np.matmul, map(_LETTERS.__getitem__, "G" + word)).real


def of_kind(hadronic: PionNucleonModel, kind: type[Term]) -> list[Any]:
    """The hadronic model's terms of one class."""
    return [term for term in getattr(hadronic, "terms", {}).values() if isinstance(term, kind)]
