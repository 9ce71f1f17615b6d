"""Polynomials in one variable whose coefficients are arrays, traced or not."""

import itertools
from typing import Any

from jaxscat.numerics.arrays import Numeric


class Polynomial:
    """The coefficients from the constant up. A number or an array stands for a constant."""

    __array_ufunc__ = None  # NumPy's and JAX's arrays then defer to the methods below.
    __array_priority__ = 1000

    def __init__(self, *coefficients: Numeric) -> None:
        self.coefficients = coefficients

    @classmethod
    def of(cls, value: Any) -> "Polynomial":
        return value if isinstance(value, Polynomial) else cls(value)

    def __add__(self, other: Any) -> "Polynomial":
        pairs = itertools.zip_longest(self.coefficients, self.of(other).coefficients, fillvalue=0)
        return Polynomial(*(b if _is_zero(a) else a if _is_zero(b) else a + b for a, b in pairs))

    def __mul__(self, other: Any) -> "Polynomial":
        rows = (
            Polynomial(*[0] * shift, *(a * b for a in self.coefficients))
            for shift, b in enumerate(self.of(other).coefficients)
            if not _is_zero(b)
        )
        return sum(rows, Polynomial(0))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "Polynomial":
        return self + other * -1

    def __rsub__(self, other: Any) -> "Polynomial":
        return self * -1 + other


def _is_zero(value: Any) -> bool:
    return isinstance(value, int | float) and value == 0
