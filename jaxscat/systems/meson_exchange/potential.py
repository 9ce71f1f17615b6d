"""Any number of diagrams as one `Factored` potential.

Dividing a numerator by its denominator leaves one pole and a polynomial in q′·q. What multiplies
the pole, or a power of q′·q, is a small matrix between the monomials Qⁱ q²ᵇ F(q) u of both sides.
Those matrices are one table, so a further term adds rows and no operations.
"""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Inexact

from jaxscat.equations.factored import Factored, once_for_each
from jaxscat.equations.mesh import Points, transfer
from jaxscat.equations.potentials import Potential
from jaxscat.numerics.arrays import STATIC, Numeric, einsum, epsilon, pytree
from jaxscat.numerics.azimuth import raised
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.xla import fused_stack, pinned
from jaxscat.systems.meson_exchange.algebra import (
    IN_SQUARED,
    OUT_SQUARED,
    OVERLAP,
    Dirac,
    Entry,
    coefficients,
)
from jaxscat.systems.meson_exchange.terms import Legs, Term
from jaxscat.systems.pion_nucleon.frame import Frame


@pytree
class _Diagrams:
    """The terms in `order`, which has the exchanges first.

    Attributes:
        table: its parts are the pole, and then the powers of q′·q from 0 up. A monomial's index is
            2b + i. The Dirac components are the upper and the lower.
        gaps: mass² − energy² of each exchange.
        n_monomials: those on the right that the poles need.
    """

    table: Inexact[Array, "part term dirac monomial_in monomial_out"]
    gaps: Inexact[Array, " exchange"] | None
    order: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    crossed: tuple[bool, ...] = dataclasses.field(metadata=STATIC)
    n_monomials: int = dataclasses.field(metadata=STATIC)


def exchanged_energy(channel: str, frame: Frame) -> Numeric:
    """The energy that a t- or u-channel line carries."""
    return frame.nucleon_energy - frame.pion_energy if channel == "u" else 0.0


def direct_denominator(mass: Numeric, frame: Frame) -> Array:
    """mass² − s. The potential is infinite at a bare mass and T is smooth, so step past it."""
    gap, least = mass - frame.w, epsilon() ** 0.5 * frame.nucleon_mass
    return (gap + 2 * least * (jnp.abs(gap) < least)) * (mass + frame.w)


def summed_terms(terms: Sequence[Term], frame: Frame, isospin: Numeric, g: Numeric) -> Potential:
    """Σ ū′ 𝒱 u F(q′) F(q) / 4π over the terms."""
    diagrams = _tabulated(list(terms), frame.at_rest(), jnp.asarray(isospin, float), g)
    terms, table = [terms[index] for index in diagrams.order], diagrams.table
    exchanges = np.s_[: len(diagrams.crossed), : diagrams.n_monomials]

    @once_for_each
    def right(points: Points) -> Inexact[Array, "term monomial dirac sign radial"]:
        powers = raised(points.q**2, np.arange(table.shape[-1] // 2)[:, None])
        radial = pinned(form_factors(terms, frame, points) * powers)
        values = contract("t b q, i d e q -> t b i d e q", radial, frame.radial_spinors(points))
        return values.reshape(len(terms), -1, *values.shape[3:])

    @once_for_each
    def left(points: Points) -> Inexact[Array, "part term monomial dirac sign radial"]:
        return pinned(contract("x t d m n, t n d e q -> x t m d e q", table, pinned(right(points))))

    def kernel(out: Points, into: Points, order: Array) -> Array:
        momentum = transfer(out, into, np.reshape(diagrams.crossed, (-1, 1, 1, 1, 1)))
        return momentum.exchange(jnp.reshape(diagrams.gaps, (-1, 1, 1, 1, 1)), order)

    def contact(out: Points, into: Points) -> Array:
        sizes = raised(
            jnp.reshape(into.q, (-1, 1)) * out.q, np.arange(len(table) - 1)[:, None, None]
        )
        sums = einsum("ktmdgp,tmdhq->kdghqp", left(out)[1:], right(into))
        return sums * sizes[:, None, None, None]

    return frame.in_motion(
        Factored.of(
            frame.algebra,
            lambda points: left(points)[0][exchanges],
            kernel if diagrams.crossed else None,
            lambda points: right(points)[exchanges],
            contact if len(table) > 1 else None,
        )
    )


def form_factors(
    terms: Sequence[Term], frame: Frame, points: Points
) -> Inexact[Array, "term 1 radial"]:
    """One formula serves all terms but those that have their own."""
    cutoffs = fused_stack([term.cutoff for term in terms]).reshape(-1, 1, 1)
    values = Term(cutoff=cutoffs).form_factor(frame, points)
    for index, term in enumerate(terms):
        if type(term).form_factor is not Term.form_factor:
            values = values.at[index].set(term.form_factor(frame, points.along_axis()))
    return values


@jax.jit  # The algebra then runs once, however many stages ask.
def _tabulated(terms: list[Term], frame: Frame, isospin: Array, g: Numeric) -> _Diagrams:
    legs = Legs(frame, isospin, g)
    diagrams = [term.diagram(legs) for term in terms]
    order = sorted(range(len(terms)), key=lambda i: diagrams[i].channel not in ("t", "u"))
    poles, polynomials, gaps, crossed = [], [], [], []
    for numerator, channel, mass in (diagrams[index] for index in order):
        polynomial = Dirac.of(numerator)
        if channel in ("t", "u"):
            gaps.append(mass**2 - exchanged_energy(channel, frame) ** 2)
            crossed.append(channel == "u")
            # The denominator is mass² − energy² + q′² + q² + slope q′·q.
            slope = 2 if channel == "u" else -2
            root = -(Dirac.of(gaps[-1]) + OUT_SQUARED + IN_SQUARED) / slope
            quotient, residue = polynomial.divided(root)
            poles.append(residue)
            polynomial = quotient / slope
        elif channel == "s":
            polynomial = polynomial / direct_denominator(mass, frame)
        polynomials.append(polynomial)
    table, n_monomials = _table(poles, polynomials)
    return _Diagrams(
        table, fused_stack(gaps) if gaps else None, tuple(order), tuple(crossed), n_monomials
    )


def _table(poles: list[Dirac], polynomials: list[Dirac]) -> tuple[Array, int]:
    """`_Diagrams.table`, and its `n_monomials`."""
    entries: list[Entry] = []
    for first, each in enumerate((poles, polynomials)):
        for term, polynomial in enumerate(each):
            for (word, factors), weight in polynomial.terms.items():
                n, out_power, power = map(factors.count, (OVERLAP, OUT_SQUARED, IN_SQUARED))
                monomials = 2 * power + ("I" in word), 2 * out_power + ("O" in word)
                entries += [
                    ((first + n, term, dirac, *monomials), factors, sign * weight / (4 * np.pi))
                    for dirac, sign in enumerate((1, 1 if "G" in word else -1))
                ]
    places = np.transpose([place for place, *_ in entries])
    size = 2 * (places[3:].max() // 2 + 1)
    table = coefficients(entries, (places[0].max() + 1, len(polynomials), 2, size, size))
    return table, int(places[3, places[0] == 0].max(initial=0)) + 1
