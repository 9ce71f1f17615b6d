"""Azimuthal integrals of propagators, form factors and polynomials, in closed form."""

from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxscat.numerics.arrays import Numeric, abs_squared, namespace, sqrt
from jaxscat.numerics.contraction import spread
from jaxscat.numerics.promotion import deferred
from jaxscat.numerics.xla import pinned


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

    def power(self, mass_squared: Numeric, poles: Any, order: Any) -> Array:
        """The harmonic of 1/(mass² + Δ²)^poles, for whole `poles` that are known while tracing."""
        order, poles = abs(order), np.asarray(poles)
        shape = np.broadcast_shapes(jnp.shape(mass_squared), jnp.shape(self.gap))
        minimum = spread(self.gap, shape) + mass_squared
        if self.slope is None:
            return (order == 0) * raised(_reciprocal(minimum), poles)
        slope = spread(self.slope, shape)
        a, b = minimum + slope, (1 - 2 * self.crossed) * slope
        inverse_root, ratio = _inverse_and_ratio(a, b, minimum * (a + slope))
        whole = np.broadcast_shapes(shape, np.shape(order))
        values = raised(spread(ratio, whole), order) * spread(raised(inverse_root, poles), whole)
        if (poles == 1).all():
            return values
        # Higher powers are derivatives in a of the first: a terminating series in this variable.
        excess, j, series = spread(ratio * b * inverse_root / 2, whole), poles - 1, 0.0
        for i in reversed(range(poles.max(initial=1))):
            series = series * excess + _binomial(order + j, j - i) * _binomial(j + i, i)
        return values * (series + (poles == 0) * (order == 0))

    def exchange(
        self, mass_squared: Numeric, order: Any, cutoff_squared: Numeric | None = None
    ) -> Array:
        """The harmonic of 1/(mass² + Δ²), times [(cutoff² − mass²)/(cutoff² + Δ²)]² if given."""
        values = self.power(mass_squared, 1, order)
        if cutoff_squared is None:
            return values
        dipole = (cutoff_squared - mass_squared) * self.power(cutoff_squared, 2, order)
        return values - self.power(cutoff_squared, 1, order) - dipole


class Fractions(NamedTuple):
    """Partial fractions Σ weight/(shift + Δ²)^poles, with a weight for each power of Δ²."""

    exchange: Int[np.ndarray, " fraction"]
    shift: Float[Array, " fraction"]
    poles: Int[np.ndarray, " fraction"]
    weights: Float[Array, "fraction power"]


def partial_fractions(
    mass_squared: Array, cutoff_squared: Array, poles: Int[np.ndarray, " exchange"], degree: int
) -> Fractions:
    """Δ²ᵗ/(mass² + Δ²) · [(cutoff² − mass²)/(cutoff² + Δ²)]^poles of each exchange, for t ≤ degree.

    That is Δ²ᵗ [1/(mass² + Δ²) − Σ_j (cutoff² − mass²)^(j − 1)/(cutoff² + Δ²)^j], expanded round
    each shift. Nothing divides by cutoff² − mass². The degree must not exceed poles + 1.
    """
    rows = [
        (index, is_cutoff, n)
        for index, count in enumerate(poles)
        for is_cutoff, n in [(0, 1), *((1, n) for n in range(int(count >= degree), count + 1))]
    ]
    exchange, is_cutoff, own = np.transpose(rows)
    shift = jnp.where(is_cutoff, cutoff_squared[exchange], mass_squared[exchange])
    j, t = np.arange(1, poles.max() + 2)[:, None], np.arange(degree + 1)
    taken, last = j - own[:, None, None], poles[exchange, None, None]  # What Δ²ᵗ cancels of j.
    table = np.where(is_cutoff[:, None, None], -1.0 * (j <= last), j == 1) * _binomial(t, taken)
    # If the whole does not fall off, its limit is the fraction without a pole.
    table = np.where(own[:, None, None] > 0, table, (j == last + 1) & (t == j))
    distance = raised((cutoff_squared - mass_squared)[exchange, None, None], j - 1)
    weights = table * distance * raised(-shift[:, None, None], (t - taken).clip(0))
    return Fractions(exchange, shift, own, weights.sum(1))


def raised(base: Any, order: Any) -> Any:
    """base^order, for orders that are whole and not negative."""
    if not isinstance(order, np.ndarray) or isinstance(base, np.ndarray):
        return base**order
    # A general power would not vectorise.
    factors = (
        base if (order > n).all() else jnp.where(order > n, base, 1) for n in range(order.max())
    )
    return prod(factors, start=np.ones(order.shape))


@jax.custom_jvp
def _inverse_and_ratio(a: Array, b: Array, square: Array) -> tuple[Array, Array]:
    """1/root and b/(a + root), for the root of `square` = a² − b² that tends to a as b → 0.

    The second is the paper's (√(1 − a²) − 1)/a, in a form that is exact and smooth at b = 0. A real
    a must be positive.
    """
    if jnp.isrealobj(square):
        return (inverse := jax.lax.rsqrt(square)), b * inverse / (a * inverse + 1)
    root = pinned(a * sqrt(square * _reciprocal(a) ** 2))
    return _reciprocal(root), b * _reciprocal(a + root)


@jax.custom_jvp
@deferred
def _reciprocal(z: Array) -> Array:
    return 1 / z if jnp.isrealobj(z) else jnp.conj(z) * (1 / abs_squared(z))


# JAX's own rules would divide again at every pair of points.
_reciprocal.defjvps(deferred(lambda change, inverse, _: -change * inverse**2))


@_inverse_and_ratio.defjvp
@deferred
def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple:
    (inverse, ratio), (of_a, of_b, of_square) = _inverse_and_ratio(*primals), tangents
    of_ratio = inverse * ((1 + ratio**2) / 2 * of_b - ratio * of_a)
    return (inverse, ratio), (-(inverse**3) / 2 * of_square, of_ratio)


def _binomial(n: Any, k: Any) -> Any:
    """For any n, and whole k that are known while tracing. It is 0 where k is negative."""
    xp, k = namespace(n), np.asarray(k)
    return (k >= 0) * prod(xp.where(i < k, (n - i) / (i + 1), 1) for i in range(k.max()))
