"""Any number of diagrams as one `Factored` potential.

Dividing a numerator by its denominator leaves one pole and a polynomial in q′·q. What multiplies
the pole, or a power of q′·q, is a short sum of products: one monomial Qⁱ q²ᵇ F(q) u on the right,
and several on the left. Those are one table, so a further term adds rows and no operations.
"""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Inexact

from jaxscat.equations.factored import Factored, Products, Side, once_for_each
from jaxscat.equations.mesh import Points, transfer
from jaxscat.equations.potentials import Potential
from jaxscat.numerics.arrays import STATIC, Numeric, epsilon, pytree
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

_KERNEL_COST = 3  # To build a kernel takes as long as to apply it to so many products.


class _Product(NamedTuple):
    """It has a term's pole, or else a power of q′·q; and on the right the monomial 2b + i."""

    is_polynomial: bool
    term: int
    power: int
    monomial: int


@pytree
class _Diagrams:
    """The terms as products. Those with a pole come first, in runs of `rank` that share a kernel.

    Attributes:
        table: the left side of each product. The Dirac components are the upper and the lower.
        gaps: mass² − energy² of each kernel.
    """

    table: Inexact[Array, "product dirac monomial"]
    gaps: Inexact[Array, " kernel"] | None
    products: tuple[_Product, ...] = dataclasses.field(metadata=STATIC)
    crossed: tuple[bool, ...] = dataclasses.field(metadata=STATIC)
    rank: int = dataclasses.field(metadata=STATIC)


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
    is_polynomial, term, power, monomial = np.transpose(diagrams.products)
    each = np.arange(diagrams.table.shape[-1])

    @once_for_each
    def radial(points: Points) -> Inexact[Array, "product radial"]:
        factors = pinned(form_factors(terms, frame, points))[:, 0]
        chosen = contract("r t, t q -> r q", np.eye(len(terms))[term], factors)
        return pinned(chosen * raised(points.q, power[:, None]))

    @once_for_each
    def monomials(points: Points) -> Inexact[Array, "monomial dirac sign radial"]:
        powers = raised(points.q**2, each[::2, None] // 2)
        values = contract("b q, i d e q -> b i d e q", powers, frame.radial_spinors(points))
        return pinned(values.reshape(-1, *values.shape[2:]))

    def side(table: Numeric) -> Callable[[Points], Side]:
        formula = "r d n, n d e q -> r d e q"
        return once_for_each(
            lambda at: pinned(contract(formula, table, monomials(at)) * radial(at)[:, None, None])
        )

    def kernel(out: Points, into: Points, order: Array) -> Array:
        momentum = transfer(out, into, np.reshape(diagrams.crossed, (-1, 1, 1, 1, 1)))
        return momentum.exchange(jnp.reshape(diagrams.gaps, (-1, 1, 1, 1, 1)), order)

    sides = side(diagrams.table), side(1.0 * (monomial[:, None, None] == each))
    powers = tuple(power[is_polynomial == 1].tolist())
    products = Products(*sides, len(diagrams.crossed), diagrams.rank, powers)
    return frame.in_motion(Factored.of(frame.algebra, kernel if diagrams.rank else None, products))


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
    legs, exchanges = Legs(frame, isospin, g), {}
    parts: dict[tuple[bool, int], Dirac] = {}
    for term, (numerator, channel, mass) in enumerate(term.diagram(legs) for term in terms):
        polynomial = Dirac.of(numerator)
        if channel in ("t", "u"):
            gap = mass**2 - exchanged_energy(channel, frame) ** 2
            exchanges[term] = gap, channel == "u"
            # The denominator is mass² − energy² + q′² + q² + slope q′·q.
            slope = 2 if channel == "u" else -2
            root = -(Dirac.of(gap) + OUT_SQUARED + IN_SQUARED) / slope
            quotient, parts[False, term] = polynomial.divided(root)
            polynomial = quotient / slope
        elif channel == "s":
            polynomial = polynomial / direct_denominator(mass, frame)
        parts[True, term] = polynomial
    table, products, rank = _table(parts)
    kernels = [exchanges[p.term] for p in products[:: rank or 1] if not p.is_polynomial]
    gaps = fused_stack([gap for gap, _ in kernels]) if kernels else None
    return _Diagrams(table, gaps, tuple(products), tuple(is_u for _, is_u in kernels), rank)


def _table(parts: dict[tuple[bool, int], Dirac]) -> tuple[Array, list[_Product], int]:
    """`_Diagrams.table`, with its products and their rank, from each term's residue and rest."""
    rows: dict[_Product, list[Entry]] = defaultdict(list)
    for owner, polynomial in parts.items():
        for (word, factors), weight in polynomial.terms.items():
            power, on_left, on_right = map(factors.count, (OVERLAP, OUT_SQUARED, IN_SQUARED))
            rows[_Product(*owner, power, 2 * on_right + ("I" in word))] += [
                ((dirac, 2 * on_left + ("O" in word)), factors, sign * weight / (4 * np.pi))
                for dirac, sign in enumerate((1, 1 if "G" in word else -1))
            ]
    products, rank = _in_runs(sorted(rows))
    entries = [
        ((products.index(product), *place), factors, weight)
        for product, row in rows.items()
        for place, factors, weight in row
    ]
    highest = max(*(p.monomial for p in products), *(place[2] for place, *_ in entries))
    return coefficients(entries, (len(products), 2, highest // 2 * 2 + 2)), products, rank


def _in_runs(products: list[_Product]) -> tuple[list[_Product], int]:
    """Each pole's products in runs of the cheapest length. Repeats fill up the last run."""
    counts = Counter(product.term for product in products if not product.is_polynomial)

    def cost(rank: int) -> int:
        return (rank + _KERNEL_COST) * sum(-(-count // rank) for count in counts.values())

    rank = min(range(1, 1 + max(counts.values(), default=0)), key=cost, default=0)
    last = {product.term: product for product in products if not product.is_polynomial}
    repeats = [last[term] for term, count in counts.items() for _ in range(-count % rank)]
    return sorted(products + repeats), rank
