"""Dirac algebra in the CM frame, done while tracing so that it leaves nothing to compile.

Every tree diagram is a polynomial in γ⁰ and the spatial slashes Q′ = −γ·q′ and Q = −γ·q. In the
order Q′ γ⁰ Q it has eight structures, whose coefficients are polynomials in q′², q² and q′·q.
Traced numbers, such as energies and couplings, are carried along as symbols.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterable
from typing import Any, Self

from jaxscat.numerics.polynomial import Polynomial

_serials = itertools.count()


@dataclasses.dataclass(frozen=True, order=True)
class Symbol:
    """A commuting factor. The kinematic ones have no value."""

    value: Any = dataclasses.field(default=None, compare=False)
    serial: int = dataclasses.field(default_factory=lambda: next(_serials))


OUT_SQUARED, IN_SQUARED, OVERLAP = Symbol(), Symbol(), Symbol()  # q′², q², q′·q

# A word in the letters O = Q′, G = γ⁰ and I = Q, and its commuting factors in sorted order.
Monomial = tuple[str, tuple[Symbol, ...]]

_ANTICOMMUTATORS: dict[str, list[tuple[float, str, tuple[Symbol, ...]]]] = {
    "OO": [(-1, "", (OUT_SQUARED,))],
    "GG": [(1, "", ())],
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
        if isinstance(value, int | float):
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


SLASH_OUT, GAMMA_0, SLASH_IN = (Dirac([((letter, ()), 1.0)]) for letter in "OGI")


def dot(a: Dirac, b: Dirac) -> Dirac:
    """The scalar product a·b of two slashed four-vectors."""
    return (a * b + b * a) / 2


@functools.cache
def _ordered(word: str) -> list[tuple[float, str, tuple[Symbol, ...]]]:
    """A word as a sum of words in the order O G I, with each letter at most once."""
    for start in range(len(word) - 1):
        if rule := _ANTICOMMUTATORS.get(word[start : start + 2]):
            return [
                (weight * sign, result, factors + more)
                for weight, letters, factors in rule
                for sign, result, more in _ordered(word[:start] + letters + word[start + 2 :])
            ]
    return [(1, word, ())]
