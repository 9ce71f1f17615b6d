"""Spherical Bessel and Legendre functions by their recurrences, all orders at once."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from jaxtyping import Inexact

from jaxscat.numerics import loops
from jaxscat.numerics.arrays import Numeric


def spherical_bessel(x: Inexact[Array, "..."], n_waves: int) -> Inexact[Array, "l ..."]:
    """j_l(x): upwards while it oscillates, and then by its ratios, which are stable downwards."""
    orders = np.arange(1.0, n_waves + 8 + int(6 * n_waves ** (1 / 3)))
    size = abs(x)

    def lower(above: Array, ell: Array) -> tuple[Array, Array]:
        small = jnp.where(size < ell, x, 0)
        ratio = small / (2 * ell + 1 - small * above)
        return ratio, ratio

    _, ratios = loops.scan(lower, jnp.zeros_like(x), orders[::-1])
    inverse = 1 / jnp.where(size < 1, 1, x)

    def higher(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (before, last), (ell, ratio) = state, row
        following = jnp.where(size < ell, ratio * last, (2 * ell - 1) * inverse * last - before)
        return (last, following), last

    start = jnp.cos(x) * inverse, jnp.sinc(x / np.pi)
    return loops.scan(higher, start, (orders[:n_waves], ratios[::-1][:n_waves]))[1]


def legendre(order: Numeric, count: int, cosine: Numeric, sine: Numeric) -> Inexact[Array, "l ..."]:
    """P_l^m(cos θ) from l = m on, orthonormal under ∫ d cos θ. m ≥ 0 may be traced.

    With sin θ exp(iφ) for `sine`, they have the factor exp(imφ).
    """
    m = 1.0 * jnp.asarray(order)
    norm = jnp.exp((gammaln(m + 1.5) - gammaln(m + 1)) / 2) / np.pi**0.25
    ell = m + np.arange(1, count + 1)

    def higher(state: tuple[Array, Array], factor: Array) -> tuple[tuple, Array]:
        before, last = state
        return (last / factor, factor * (cosine * last - before)), last

    lowest = norm * jnp.asarray(sine) ** order
    return loops.scan(higher, (0 * lowest, lowest), jnp.sqrt((4 * ell**2 - 1) / (ell**2 - m**2)))[1]
