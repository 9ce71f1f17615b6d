"""Any number of diagrams as two `Factored` potentials: one with scalar kernels, one separable.

Dividing a numerator by its denominator leaves one pole and a polynomial in q′·q. What multiplies
the pole, or a power of q′·q, is a short sum of products: a factor Qⁱ q²ᵇ F(q) u on the right, and
on the left whatever goes with it.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Inexact

from jaxscat.equations.factored import Factored, Kernel, order_array, unit_kernel
from jaxscat.equations.mesh import Points, transfer
from jaxscat.equations.potentials import Potential, Sum
from jaxscat.numerics import dirac
from jaxscat.numerics.arrays import Numeric, epsilon, stack
from jaxscat.numerics.azimuth import Transfer, raised
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.xla import pinned
from jaxscat.systems.meson_exchange.algebra import IN_SQUARED, OUT_SQUARED, OVERLAP, Dirac, Symbol
from jaxscat.systems.meson_exchange.terms import Legs, Term
from jaxscat.systems.pion_nucleon.frame import DIRAC_STATES, Frame

# Products share a kernel in groups of this size, which few diagrams leave partly empty.
_GROUP = 3


class _Product(NamedTuple):
    """One of the products, by its factor on the right."""

    kernel: int  # The exchanges, and after them the powers of q′·q from 0 up.
    term: int
    has_slash: bool
    power: int  # Of q².


def exchanged_energy(channel: str, frame: Frame) -> Numeric:
    """The energy that a t- or u-channel line carries."""
    return frame.nucleon_energy - frame.pion_energy if channel == "u" else 0.0


def summed_terms(terms: Sequence[Term], frame: Frame, isospin: Numeric, g: Numeric) -> Potential:
    """Σ ū′ 𝒱 u F(q′) F(q) / 4π over the terms."""
    legs = Legs(frame, isospin, g)
    exchanges: list[tuple[bool, Numeric]] = []  # crossed or not, and mass² − energy²
    poles, polynomials = [], []
    for index, term in enumerate(terms):
        diagram = term.diagram(legs)
        polynomial = Dirac.of(diagram.numerator)
        if diagram.channel in ("t", "u"):
            energy = exchanged_energy(diagram.channel, frame)
            exchanges.append((diagram.channel == "u", diagram.mass**2 - energy**2))
            # The denominator is mass² − energy² + q′² + q² + slope q′·q.
            slope = 2 if diagram.channel == "u" else -2
            root = -(Dirac.of(exchanges[-1][1]) + OUT_SQUARED + IN_SQUARED) / slope
            quotient, residue = polynomial.divided(root)
            poles.append((index, residue))
            polynomial = quotient / slope
        elif diagram.channel == "s":
            polynomial = polynomial / direct_denominator(diagram.mass, frame)
        polynomials.append(polynomial)
    products, table = _products(poles, polynomials)
    of_kernel, of_term, has_slash, power = np.transpose(products)
    constant, cutoffs = len(exchanges), stack([t.cutoff for t in terms]).reshape(-1, 1, 1)
    n_paired = int((of_kernel != constant).sum())
    groups = of_kernel[:n_paired:_GROUP]

    def form_factors(points: Points) -> Inexact[Array, "product angle radial"]:
        # One formula serves all terms but those that have their own.
        values = Term(cutoff=cutoffs).form_factor(frame, points)
        for index, term in enumerate(terms):
            if type(term).form_factor is not Term.form_factor:
                values = values.at[index].set(term.form_factor(frame, points))
        return pinned(values[of_term])

    def spinors(points: Points) -> Inexact[Array, "slash dirac state angle radial"]:
        u = frame.spinors(points)
        return pinned(stack([u, dirac.slash(0.0, points.x, points.z, u)]))

    def right(points: Points) -> Inexact[Array, "product dirac state angle radial"]:
        radial = form_factors(points) * raised(points.q**2, power[:, None, None])
        return contract(
            "product slash, product i q, slash dirac state i q -> product dirac state i q",
            np.eye(2)[has_slash],
            pinned(radial),
            spinors(points),
        )

    def left(points: Points) -> Inexact[Array, "product dirac state angle radial"]:
        return contract(
            "product slash dirac n, product n i q, slash dirac s i q -> product dirac s i q",
            table,
            pinned(
                form_factors(points)[:, None]
                * raised(points.q**2, np.arange(table.shape[-1])[:, None, None])
            ),
            spinors(points),
        )

    def kernels(out: Points, into: Points, orders: list[Numeric]) -> Array:
        order = order_array(orders).reshape(-1, 1, 1, 1, 1, 1)
        parts = []
        if chosen := [exchanges[kernel] for kernel in groups if kernel < constant]:
            crossed, gaps = zip(*chosen, strict=True)
            momentum = transfer(out, into, np.reshape(crossed, (-1, 1, 1, 1, 1)))
            parts.append(momentum.exchange(stack(gaps).reshape(-1, 1, 1, 1, 1), order))
        overlap = Transfer(out.z * into.z - out.x * into.x, out.x * into.x, crossed=True)
        parts += [
            overlap.power(0.0, n, order) for n in (groups[groups > constant] - constant).tolist()
        ]
        return jnp.concatenate(pinned(parts), axis=1)

    def part(own: slice, group: int, kernel: Kernel) -> Factored:
        inner = DIRAC_STATES._replace(parities=group * DIRAC_STATES.parities)
        return Factored(inner, lambda p: left(p)[own], kernel, lambda p: right(p)[own])

    each = (
        (slice(n_paired), _GROUP, kernels),
        (slice(n_paired, None), len(products) - n_paired, unit_kernel),
    )
    return Sum(tuple(part(*arguments) for arguments in each if products[arguments[0]]))


def direct_denominator(mass: Numeric, frame: Frame) -> Array:
    """mass² − s. The potential is infinite at a bare mass and T is smooth, so step past it."""
    gap, least = mass - frame.w, epsilon() ** 0.5 * frame.nucleon_mass
    return (gap + jnp.where(jnp.abs(gap) < least, 2 * least, 0)) * (mass + frame.w)


def _products(
    poles: list[tuple[int, Dirac]], polynomials: list[Dirac]
) -> tuple[list[_Product], Inexact[Array, "product slash dirac power"]]:
    """The products, and each one's left factor by its powers of Q′ and q′² and by the sign of γ⁰.

    All monomials in the symbols are one gather and one scatter, however many there are.
    """
    parts = [(kernel, *pole) for kernel, pole in enumerate(poles)]
    parts += [(len(poles), *part) for part in enumerate(polynomials)]
    symbols = {Symbol(1.0): 0}
    places, weights, monomials = [], [], []
    for kernel, term, polynomial in parts:
        for (word, factors), weight in polynomial.terms.items():
            n, out_power, power = map(factors.count, (OVERLAP, OUT_SQUARED, IN_SQUARED))
            valued = [symbols.setdefault(f, len(symbols)) for f in factors if f.value is not None]
            product = _Product(kernel + n, term, "I" in word, power)
            places.append((product, "O" in word, "G" in word, out_power))
            weights.append(weight / (4 * np.pi))
            monomials.append(valued)
    # The separable products come last. A repeat, which fills up a group, has no left factor.
    distinct = sorted(
        {product for product, *_ in places}, key=lambda p: (p.kernel == len(poles), p)
    )
    products = []
    for kernel, (*own,) in itertools.groupby(distinct, key=lambda product: product.kernel):
        products += own + own[-1:] * (0 if kernel == len(poles) else -len(own) % _GROUP)
    indices = np.transpose([(products.index(product), *rest) for product, *rest in places])
    shape = (len(products), 2, 2, indices[-1].max() + 1)
    degree = max(1, *map(len, monomials))
    padded = np.array([[*monomial, *[0] * (degree - len(monomial))] for monomial in monomials])
    gathered = stack([symbol.value for symbol in symbols])[padded.T]
    values = functools.reduce(jnp.multiply, jnp.unstack(gathered), jnp.array(weights))
    flat = np.ravel_multi_index(tuple(indices), shape)
    table = jnp.zeros(np.prod(shape), values.dtype).at[flat].add(values).reshape(shape)
    return products, np.array([1, 1, -1, -1])[:, None] * table[:, :, :1] + table[:, :, 1:]
