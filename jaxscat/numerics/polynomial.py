"""Polynomials in named variables, expanded while tracing so that they leave nothing to compile."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np


class Polynomial:
    """Coefficients by monomial. A number stands for a constant.

    A monomial is its variables in sorted order, each as often as its power. A subclass with other
    monomials gives `of` and `_times`.
    """

    __array_ufunc__ = None  # NumPy's numbers then defer to the methods below.

    def __init__(self, terms: Iterable[tuple[Any, float]] = ()) -> None:
        summed: dict[Any, float] = {}
        for monomial, weight in terms:
            summed[monomial] = summed.get(monomial, 0.0) + weight
        self.terms = {monomial: weight for monomial, weight in summed.items() if weight}

    @classmethod
    def of(cls, value: Any) -> Self:
        """A constant, or the variable of this name."""
        if isinstance(value, cls):
            return value
        return cls([((value,), 1.0) if isinstance(value, str) else ((), value)])

    @staticmethod
    def _times(left: Any, right: Any) -> Iterable[tuple[Any, float]]:
        """The product of two monomials."""
        return [(tuple(sorted(left + right)), 1)]

    def __add__(self, other: Any) -> Self:
        return type(self)([*self.terms.items(), *self.of(other).terms.items()])

    def __mul__(self, other: Any) -> Self:
        pairs = itertools.product(self.terms.items(), self.of(other).terms.items())
        return type(self)(
            (monomial, factor * x * y)
            for (left, x), (right, y) in pairs
            for monomial, factor in self._times(left, right)
        )

    __radd__, __rmul__ = __add__, __mul__  # The other operand is then a number, and commutes.

    def __neg__(self) -> Self:
        return self * -1

    def __sub__(self, other: Any) -> Self:
        return self + -self.of(other)

    def __rsub__(self, other: Any) -> Self:
        return -self + other

    def __truediv__(self, number: Any) -> Self:
        return self * (1 / number)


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
