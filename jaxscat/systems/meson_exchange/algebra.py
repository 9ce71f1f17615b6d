"""Dirac algebra in the CM frame, done while tracing so that it leaves nothing to compile.

Every tree diagram is a polynomial in γ⁰ and the spatial slashes Q′ = −γ·q′ and Q = −γ·q. In the
order Q′ γ⁰ Q it has eight structures, whose coefficients are polynomials in q′², q² and q′·q.
A photon's diagrams need the single γ matrices too. Traced numbers, such as energies and couplings,
are carried along as symbols, and `coefficients` turns them into one array.
"""

import functools
import itertools
from collections.abc import Iterable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.numerics.arrays import einsum
from jaxscat.numerics.polynomial import Polynomial
from jaxscat.numerics.xla import fused_stack, pinned

_serials = itertools.count()


class Symbol(int):
    """A commuting factor, which sorts by its serial number. The kinematic ones have no value."""

    value: Any

    def __new__(cls, value: Any = None) -> Self:
        symbol = super().__new__(cls, next(_serials))
        symbol.value = value
        return symbol


OUT_SQUARED, IN_SQUARED, OVERLAP = Symbol(), Symbol(), Symbol()  # q′², q², q′·q

# A word, and its commuting factors in sorted order. The letters are O = Q′, G = γ⁰ and I = Q; or
# G, X = γ¹, Y = iγ², Z = γ³ and F = γ₅, which are real.
Monomial = tuple[str, tuple[Symbol, ...]]
Entry = tuple[tuple[int, ...], tuple[Symbol, ...], float]  # A place, symbols and a weight.

_ANTICOMMUTATORS: dict[str, list[tuple[float, str, tuple[Symbol, ...]]]] = {
    **{b + a: [(-1, a + b, ())] for a, b in itertools.combinations("GXYZF", 2)},
    **{2 * letter: [(-1 if letter in "XZ" else 1, "", ())] for letter in "GXYZF"},
    "OO": [(-1, "", (OUT_SQUARED,))],
    "II": [(-1, "", (IN_SQUARED,))],
    "GO": [(-1, "OG", ())],
    "IG": [(-1, "GI", ())],
    "IO": [(-1, "OI", ()), (-2, "", (OVERLAP,))],
}


class Dirac(Polynomial):
    """A Dirac matrix. `*` is the matrix product, and a number stands for a multiple of 1."""

    @classmethod
    def of(cls, value: Any) -> Self:
        """A number, traced or not, or a symbol as a matrix."""
        if isinstance(value, cls):
            return value
        if isinstance(value, int | float) and not isinstance(value, Symbol):
            return cls([(("", ()), value)])
        return cls([(("", (value if isinstance(value, Symbol) else Symbol(value),)), 1.0)])

    @staticmethod
    def _times(left: Monomial, right: Monomial) -> Iterable[tuple[Monomial, float]]:
        for sign, word, extra in _ordered(left[0] + right[0]):
            yield (word, tuple(sorted(left[1] + right[1] + extra))), sign

    def divided(self, root: "Dirac") -> tuple["Dirac", "Dirac"]:
        """The quotient and the remainder of the division by q′·q − root, by Horner's rule."""
        quotient = remainder = Dirac()
        for power in range(max((f.count(OVERLAP) for _, f in self.terms), default=0), -1, -1):
            coefficient = Dirac(
                ((word, tuple(f for f in factors if f != OVERLAP)), weight)
                for (word, factors), weight in self.terms.items()
                if factors.count(OVERLAP) == power
            )
            quotient, remainder = quotient * OVERLAP + remainder, remainder * root + coefficient
        return quotient, remainder


SLASH_OUT, GAMMA_0, SLASH_IN, GAMMA_X, I_GAMMA_Y, GAMMA_Z, GAMMA_5 = (
    Dirac([((letter, ()), 1.0)]) for letter in "OGIXYZF"
)


def dot(a: Dirac, b: Dirac) -> Dirac:
    """The scalar product a·b of two slashed four-vectors."""
    return (a * b + b * a) / 2


def coefficients(entries: Iterable[Entry], shape: tuple[int, ...]) -> Array:
    """The array in which each entry adds its weight, times its symbols' values, at its place.

    That is one product of matrices, however many entries there are.
    """
    symbols, products = {Symbol(1.0): 0}, dict[tuple[int, ...], int]()
    places, columns, weights = [], [], []
    for place, factors, weight in entries:
        own = (symbols.setdefault(f, len(symbols)) for f in factors if f.value is not None)
        columns.append(products.setdefault(tuple(own), len(products)))
        places.append(place)
        weights.append(weight)
    used, rows = np.unique(np.ravel_multi_index(np.transpose(places), shape), return_inverse=True)
    matrix, row_of = np.zeros((1 + len(used), len(products))), np.zeros(np.prod(shape), int)
    np.add.at(matrix, (1 + rows, np.array(columns)), weights)
    row_of[used] = 1 + np.arange(len(used))
    degree = max(1, *map(len, products))
    padded = np.array([[*product, *[0] * (degree - len(product))] for product in products])
    gathered = pinned(fused_stack([symbol.value for symbol in symbols]))[padded.T]
    values = functools.reduce(jnp.multiply, jnp.unstack(gathered))
    return einsum("p,pe->e", values, matrix.T.copy())[row_of].reshape(shape)


@functools.cache
def _ordered(word: str) -> list[tuple[float, str, tuple[Symbol, ...]]]:
    """A word as a sum of words in the order O G I or G X Y Z F, with each letter at most once."""
    for start in range(len(word) - 1):
        if rule := _ANTICOMMUTATORS.get(word[start : start + 2]):
            return [
                (weight * sign, result, factors + more)
                for weight, letters, factors in rule
                for sign, result, more in _ordered(word[:start] + letters + word[start + 2 :])
            ]
    return [(1, word, ())]
