"""Polynomials in named variables, expanded while tracing so that they leave nothing to compile."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

Monomial = tuple[str, ...]  # Its variables in sorted order, each as often as its power.


class Polynomial:
    """Coefficients by monomial. A number stands for a constant."""

    def __init__(self, terms: Iterable[tuple[Monomial, float]] = ()) -> None:
        summed: dict[Monomial, float] = {}
        for monomial, weight in terms:
            summed[monomial] = summed.get(monomial, 0.0) + weight
        self.terms = {monomial: weight for monomial, weight in summed.items() if weight}

    @classmethod
    def of(cls, value: "Polynomial | float | str") -> "Polynomial":
        """A constant, or the variable of this name."""
        if isinstance(value, Polynomial):
            return value
        return cls([((value,), 1.0) if isinstance(value, str) else ((), value)])

    def __add__(self, other: "Polynomial | float") -> "Polynomial":
        return Polynomial([*self.terms.items(), *self.of(other).terms.items()])

    def __mul__(self, other: "Polynomial | float") -> "Polynomial":
        pairs = itertools.product(self.terms.items(), self.of(other).terms.items())
        return Polynomial((tuple(sorted(a + b)), x * y) for (a, x), (b, y) in pairs)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Polynomial":
        return self * -1

    def __sub__(self, other: "Polynomial | float") -> "Polynomial":
        return self + -other

    def __rsub__(self, other: float) -> "Polynomial":
        return -self + other


def tabulated(
    polynomials: Sequence[Polynomial], groups: Sequence[Sequence[str]]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The coefficients as one array, with an axis for each group of variables.

    Such an axis runs over the group's monomials. Their powers come with it: [monomial, variable].
    """
    entries = [
        (index, weight, [tuple(map(monomial.count, group)) for group in groups])
        for index, polynomial in enumerate(polynomials)
        for monomial, weight in polynomial.terms.items()
    ]
    axes = [sorted(set(powers)) for powers in zip(*(entry[2] for entry in entries), strict=True)]
    table = np.zeros((len(polynomials), *map(len, axes)))
    for index, weight, powers in entries:
        table[index, *(axis.index(own) for axis, own in zip(axes, powers, strict=True))] = weight
    return table, [np.array(axis) for axis in axes]
