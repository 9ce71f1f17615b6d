"""Azimuthal integrals of propagators, form factors and polynomials, in closed form."""

import functools
from collections.abc import Sequence
from math import comb, factorial, prod
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.numerics.arrays import Numeric


class Transfer(NamedTuple):
    """A squared momentum transfer as a function of the azimuth: Δ² = gap + slope (1 ∓ cos φ).

    The lower sign holds if `crossed`. Keeping the minimum `gap` apart saves the digits that
    a − b would lose in a − b cos φ at high momentum. Every method returns the harmonic
    ∫ dφ/2π f(φ) cos(order φ) of some f; `order` is any integer or array of them, static or traced.
    """

    gap: Numeric
    slope: Numeric
    crossed: bool = False

    def power(self, mass_squared: Numeric, exponent: int, order: Numeric) -> Array:
        """The harmonic of (mass² + Δ²)^exponent, for any integer exponent."""
        order = abs(order)
        minimum = mass_squared + self.gap
        a = minimum + self.slope
        b = -self.slope if self.crossed else self.slope
        if exponent >= 0:
            return jnp.asarray(
                sum(
                    comb(exponent, k) * _cosine_power(k, order) * a ** (exponent - k) * (-b) ** k
                    for k in range(exponent + 1)
                )
            )
        root = _root(a, minimum * (a + self.slope))
        reciprocal = 1 / (root * (a + root))
        inverse_root = reciprocal * (a + root)
        # The paper's (√(1 − a²) − 1)/a, in a form that is exact and smooth at b = 0.
        ratio = b * root * reciprocal
        # Higher powers are derivatives in a of the first: a terminating series in this variable.
        excess = ratio * b * inverse_root / 2
        j = -exponent - 1
        series = sum(
            _binomial(order + j, j - i) * comb(j + i, i) * excess**i for i in range(1, j + 1)
        )
        series += _binomial(order + j, j)
        return _raised(ratio, order) * inverse_root ** (j + 1) * series

    def exchange(
        self,
        mass_squared: Numeric,
        order: Numeric,
        cutoff_squared: Numeric = None,
        poles: int = 2,
        numerator: Sequence[Numeric] = (1,),
    ) -> Array:
        """The harmonic of N(Δ²) / (mass² + Δ²) · [(cutoff² − mass²)/(cutoff² + Δ²)]^poles.

        `numerator` holds the coefficients of the polynomial N. Δ² is linear in cos φ, so it reaches
        every power of that. The partial fractions never divide by cutoff² − mass². Without a
        cutoff the last factor is 1.
        """
        fractions = [(mass_squared, [1])]
        if cutoff_squared is not None:
            spread = cutoff_squared - mass_squared
            fractions.append((cutoff_squared, [-(spread**j) for j in range(poles)]))
        # If the whole falls off, the polynomial parts of the fractions cancel exactly.
        falls_off = cutoff_squared is not None and len(numerator) <= poles + 1
        terms = []
        for shift, weights in fractions:
            taylor = _shifted(numerator, shift)
            for exponent in range(-len(weights), 0 if falls_off else len(taylor) - 1):
                weight = sum(
                    weight * taylor[exponent + j]
                    for j, weight in enumerate(weights, 1)
                    if 0 <= exponent + j < len(taylor)
                )
                terms.append(weight * self.power(shift, exponent, order))
        return functools.reduce(jnp.add, terms)


def _shifted(polynomial: Sequence[Numeric], shift: Numeric) -> list[Numeric]:
    """A polynomial in x as one in x + shift, by Horner's rule."""
    taylor = list(polynomial)
    for done in range(len(taylor) - 1):
        for power in range(len(taylor) - 2, done - 1, -1):
            taylor[power] = taylor[power] - shift * taylor[power + 1]
    return taylor


def _raised(base: Array, order: Numeric) -> Array:
    if isinstance(order, np.ndarray):  # A general power would not vectorise.
        return prod((jnp.where(order > n, base, 1) for n in range(order.max())), start=jnp.ones(()))
    return base**order


def _root(a: Numeric, square: Numeric) -> Array:
    """√(a² − b²) on the sheet where it tends to a as b → 0. A real a must be positive."""
    if jnp.iscomplexobj(square):
        return a * jnp.sqrt(square / a**2)
    return jnp.sqrt(square)


def _binomial(n: Numeric, k: int) -> Numeric:
    return prod(n - i for i in range(k)) / factorial(k)


def _cosine_power(k: int, order: Numeric) -> Numeric:
    """The harmonic of cos^k φ."""
    table = np.zeros(k + 2)
    for n in range(k % 2, k + 1, 2):
        table[n] = comb(k, (k - n) // 2) / 2**k
    if isinstance(order, int):
        return float(table[min(order, k + 1)])
    return jnp.asarray(table)[jnp.minimum(order, k + 1)]
