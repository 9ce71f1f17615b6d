"""Any number of diagrams as one `Factored` potential, with eight kernels.

Dividing a numerator by its denominator leaves one pole and a polynomial in q′·q. So all diagrams
together need few functions of the angles, each with closed-form harmonics: one propagator for each
exchange, and the lowest powers of q′·q. Their coefficients depend on |q′| and |q| alone.
"""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.equations.mesh import Points, transfer
from jaxscat.equations.potentials import Factored
from jaxscat.numerics import dirac
from jaxscat.numerics.arrays import Numeric, einsum, epsilon, interleave, stack, with_derivatives_of
from jaxscat.numerics.azimuth import Transfer
from jaxscat.systems.meson_exchange.algebra import (
    IN_SQUARED,
    OUT_SQUARED,
    OVERLAP,
    STRUCTURES,
    Dirac,
    Symbol,
)
from jaxscat.systems.meson_exchange.terms import Legs, Term
from jaxscat.systems.pion_nucleon.frame import DIRAC_STATES, Frame


def exchanged_energy(channel: str, frame: Frame) -> Numeric:
    """The energy that a t- or u-channel line carries."""
    return frame.nucleon_energy - frame.pion_energy if channel == "u" else 0.0


def summed_terms(terms: Sequence[Term], frame: Frame, isospin: Numeric, g: Numeric) -> Factored:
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
    table = _coefficients(poles, polynomials) / (4 * jnp.pi)

    def radial(points: Points) -> Array:  # F q²ⁿ: [term, n, point]
        powers = [stack([term.form_factor(frame, points).ravel() for term in terms])]
        while len(powers) < table.shape[-1]:
            powers.append(powers[-1] * jnp.ravel(points.q) ** 2)
        return stack(powers, axis=1)

    def kernel(out: Points, into: Points, orders: list[Numeric]) -> Array:
        half = einsum("fstab,tbi->fsita", table, radial(into))
        weights = einsum("fsita,tao->fsio", half, radial(out))
        weights = weights.reshape(*table.shape[:2], *into.q.shape[:2], *out.q.shape)
        overlap = Transfer(out.z * into.z - out.x * into.x, out.x * into.x, crossed=True)

        def harmonics(order: Numeric) -> list[Array]:
            return [
                *(transfer(out, into, crossed).exchange(gap, order) for crossed, gap in exchanges),
                *(overlap.power(0.0, n, order) for n in range(len(table) - len(exchanges))),
            ]

        by_order = zip(*map(harmonics, orders), strict=True)
        return _combined(
            weights, [interleave([f + jnp.zeros((1,) * 4) for f in fs]) for fs in by_order]
        )

    def with_slash(letter: str, points: Points) -> Array:  # [Dirac, structure, state, *points]
        u = frame.spinors(points)[:, None]
        return jnp.where(_holds(letter), dirac.slash(0.0, points.x, points.z, u), u)

    def left(points: Points) -> Array:
        return jnp.swapaxes(dirac.bar(with_slash("O", points)), 0, 1)

    def right(points: Points) -> Array:
        lower = np.where(_holds("G"), -1.0, 1.0)
        return jnp.swapaxes(dirac.diagonal(1.0, lower, with_slash("I", points)), 0, 1)

    return Factored(DIRAC_STATES, left, kernel, right)


def _combined_at_once(weights: Array, functions: list[Array]) -> Array:
    return einsum("fsio,fnaibo->nsaibo", weights[:, :, 0, :, 0], stack(functions))


@with_derivatives_of(_combined_at_once)
def _combined(weights: Array, functions: list[Array]) -> Array:
    """Σ weight [structure, 1, q, 1, q′] × function [order, θ, q, θ′, q′]."""
    pairs = zip(jnp.unstack(weights), functions, strict=True)
    return functools.reduce(jnp.add, (weight * function[:, None] for weight, function in pairs))


def _holds(letter: str) -> np.ndarray:
    return np.reshape([letter in word for word in STRUCTURES], (-1, 1, 1, 1))


def direct_denominator(mass: Numeric, frame: Frame) -> Array:
    """mass² − s. The potential is infinite at a bare mass and T is smooth, so step past it."""
    gap, least = mass - frame.w, epsilon() ** 0.5 * frame.nucleon_mass
    return (gap + jnp.where(jnp.abs(gap) < least, 2 * least, 0)) * (mass + frame.w)


def _coefficients(poles: list[tuple[int, Dirac]], polynomials: list[Dirac]) -> Array:
    """The numbers in the polynomials: [angular function, structure, term, power of q′², of q²].

    All products of symbols are one gather and one scatter, however many there are.
    """
    parts = [(function, *pole) for function, pole in enumerate(poles)]
    parts += [(len(poles), *part) for part in enumerate(polynomials)]
    symbols = {Symbol(1.0): 0}
    places, weights, products = [], [], []
    for function, term, polynomial in parts:
        for (word, factors), weight in polynomial.terms.items():
            overlap, *squares = map(factors.count, (OVERLAP, OUT_SQUARED, IN_SQUARED))
            places.append((function + overlap, STRUCTURES.index(word), term, *squares))
            weights.append(weight)
            valued = [factor for factor in factors if factor.value is not None]
            products.append([symbols.setdefault(factor, len(symbols)) for factor in valued])
    n_functions, _, _, *powers = np.max(places, axis=0) + 1
    shape = (max(n_functions, len(poles)), len(STRUCTURES), len(polynomials), *[max(powers)] * 2)
    degree = max(1, *map(len, products))
    padded = np.array([[*product, *[0] * (degree - len(product))] for product in products])
    gathered = stack([symbol.value for symbol in symbols])[padded.T]
    values = functools.reduce(jnp.multiply, jnp.unstack(gathered), jnp.array(weights))
    flat = np.ravel_multi_index(tuple(np.transpose(places)), shape)
    return jnp.zeros(np.prod(shape), values.dtype).at[flat].add(values).reshape(shape)
