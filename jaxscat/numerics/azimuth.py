"""Azimuthal integrals of propagators, form factors and polynomials, in closed form."""

import functools
from collections.abc import Iterator, Sequence
from math import comb, factorial, prod
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscat.numerics.arrays import Numeric, abs_squared, magnitude
from jaxscat.numerics.contraction import spread
from jaxscat.numerics.promotion import deferred


class Transfer(NamedTuple):
    """A squared momentum transfer as a function of the azimuth: Δ² = gap + slope (1 ∓ cos φ).

    The lower sign holds if `crossed`. Keeping the minimum `gap` apart saves the digits that
    a − b would lose in a − b cos φ at high momentum. Every method returns the harmonic
    ∫ dφ/2π f(φ) cos(order φ) of some f; `order` is any integer or array of them, static or traced.
    `slope` is None if one of the two momenta is known to lie on the axis.
    """

    gap: Numeric
    slope: Numeric | None
    crossed: bool | np.ndarray = False

    def power(self, mass_squared: Numeric, exponent: int, order: Numeric) -> Array:
        """The harmonic of (mass² + Δ²)^exponent, for any integer exponent."""
        order = magnitude(order)
        shape = np.broadcast_shapes(jnp.shape(mass_squared), jnp.shape(self.gap))
        minimum = spread(self.gap, shape) + mass_squared
        if self.slope is None:
            base = minimum if exponent >= 0 else _inverse(minimum)
            return jnp.where(order == 0, base ** abs(exponent), 0)
        slope = spread(self.slope, shape)
        a, b = minimum + slope, (1 - 2 * self.crossed) * slope
        each_order = functools.partial(spread, shape=np.broadcast_shapes(shape, jnp.shape(order)))
        if exponent >= 0:
            a, b = each_order(a), each_order(b)
            return jnp.asarray(
                sum(
                    comb(exponent, k) * _cosine_power(k, order) * a ** (exponent - k) * (-b) ** k
                    for k in range(exponent + 1)
                )
            )
        root, inverse_root = _root(a, minimum * (a + slope))
        # The paper's (√(1 − a²) − 1)/a, in a form that is exact and smooth at b = 0.
        ratio = b * _inverse(a + root)
        # Higher powers are derivatives in a of the first: a terminating series in this variable.
        excess = each_order(ratio * b * inverse_root / 2)
        j = -exponent - 1
        series = sum(
            _binomial(order + j, j - i) * comb(j + i, i) * excess**i for i in range(1, j + 1)
        )
        series += _binomial(order + j, j)
        return raised(each_order(ratio), order) * each_order(inverse_root ** (j + 1)) * series

    def exchange(
        self, mass_squared: Numeric, order: Numeric, cutoff_squared: Numeric | None = None
    ) -> Array:
        """The harmonic of 1/(mass² + Δ²), times [(cutoff² − mass²)/(cutoff² + Δ²)]² if given."""
        fractions = partial_fractions(mass_squared, cutoff_squared, 2, [1])
        terms = (weight * self.power(shift, n, order) for weight, shift, n in fractions)
        return jnp.asarray(functools.reduce(jnp.add, terms))


def partial_fractions(
    mass_squared: Numeric, cutoff_squared: Numeric | None, poles: int, numerator: Sequence[Numeric]
) -> Iterator[tuple[Numeric, Numeric, int]]:
    """N(Δ²)/(mass² + Δ²) · [(cutoff² − mass²)/(cutoff² + Δ²)]^poles in partial fractions.

    Each is weight · (shift + Δ²)^exponent, and none divides by cutoff² − mass². `numerator` holds
    the coefficients of the polynomial N. Without a cutoff the last factor is 1.
    """
    fractions: list[tuple[Numeric, list[Numeric]]] = [(mass_squared, [1])]
    if cutoff_squared is not None:
        distance = cutoff_squared - mass_squared
        fractions.append((cutoff_squared, [-(distance**j) for j in range(poles)]))
    # If the whole falls off, the polynomial parts of the fractions cancel exactly.
    falls_off = cutoff_squared is not None and len(numerator) <= poles + 1
    for shift, weights in fractions:
        taylor = _shifted(numerator, shift)
        for exponent in range(-len(weights), 0 if falls_off else len(taylor) - 1):
            weight = sum(
                weight * taylor[exponent + j]
                for j, weight in enumerate(weights, 1)
                if 0 <= exponent + j < len(taylor)
            )
            yield weight, shift, exponent


def _shifted(polynomial: Sequence[Numeric], shift: Numeric) -> list[Numeric]:
    """A polynomial in x as one in x + shift, by Horner's rule."""
    taylor = list(polynomial)
    for done in range(len(taylor) - 1):
        for power in range(len(taylor) - 2, done - 1, -1):
            taylor[power] = taylor[power] - shift * taylor[power + 1]
    return taylor


def raised(base: Numeric, order: Numeric) -> Array:
    """base^order, for orders that are whole and not negative."""
    if isinstance(order, np.ndarray):  # A general power would not vectorise.
        return prod((jnp.where(order > n, base, 1) for n in range(order.max())), start=jnp.ones(()))
    return jnp.asarray(base**order)


@jax.custom_jvp
def _root_and_inverse(a: Array, square: Array) -> tuple[Array, Array]:
    """√(a² − b²) and its inverse, on the sheet where it tends to a as b → 0.

    A real a must be positive. Complex numbers go by their parts, several times faster than by the
    general functions, which guard against overflow; the argument here is of order 1.
    """
    if jnp.isrealobj(square):
        return (root := jnp.sqrt(square)), 1 / root
    z = square * _inverse(a) ** 2
    size = jnp.sqrt(abs_squared(z))
    larger = jnp.sqrt((size + jnp.abs(z.real)) / 2)
    smaller, sign = z.imag / (2 * larger), jnp.where(z.imag < 0, -1, 1)
    is_right = z.real >= 0
    unit = lax.complex(
        jnp.where(is_right, larger, sign * smaller), jnp.where(is_right, smaller, sign * larger)
    )
    return a * unit, _inverse(a) * unit.conj() * (1 / size)


@jax.custom_jvp
@deferred
def _reciprocal(z: Array) -> Array:
    return 1 / z if jnp.isrealobj(z) else jnp.conj(z) * (1 / abs_squared(z))


# JAX's own rules would divide again at every pair of points.
_reciprocal.defjvps(deferred(lambda change, inverse, _: -change * inverse**2))


@_root_and_inverse.defjvp
@deferred
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    root, inverse = _root(*primals)
    change = tangents[1] * (inverse / 2)
    return (root, inverse), (change, -change * inverse**2)


# Only under `jit` are two calls with their own derivatives recognised as repeats.
_root, _inverse = jax.jit(_root_and_inverse), jax.jit(_reciprocal)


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
