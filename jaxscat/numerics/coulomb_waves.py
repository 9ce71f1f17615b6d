"""Coulomb waves at any radius, also below threshold, where ρ and η are imaginary.

The wave of l = 0 takes Taylor steps in the direction in which it grows: the regular one from the
origin, and the outgoing one from where its asymptotic series holds. Recurrences give the rest.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from jaxscat.numerics import coulomb, loops
from jaxscat.numerics.arrays import Numeric, epsilon, log
from jaxscat.numerics.promotion import deferred

_TERMS = np.arange(32.0)


class _Wave(NamedTuple):
    """A wave and its slope, in units of exp(scale). The scale has no derivative."""

    value: Array
    slope: Array
    scale: Array


def outgoing(eta: Numeric | None, rho: Complex[Array, "..."], n_waves: int) -> Array:
    """ln of Whittaker's W_{−iη, l+1/2}(−2iρ) times Π_{j ≤ l} (η/j − i): [l, ...]."""
    lowest, slope = 1j * rho, 1j + 0 * rho
    if eta is not None:
        wave = _outgoing(*jnp.broadcast_arrays(eta + 0j, rho))
        lowest, slope = wave.scale + log(wave.value), wave.slope / wave.value
    eta, ell = 0.0 if eta is None else eta, np.arange(1.0, n_waves).reshape(-1, *[1] * rho.ndim)
    ratios = ell / rho + eta / ell - coulomb.raised_slopes(slope, eta, rho, n_waves)[:-1]
    return jnp.cumsum(jnp.append(lowest[None], log(jnp.where(ratios == 0, 1, ratios)), 0), 0)


def log_hankel(eta: Numeric | None, rho: Float[Array, ""], n_waves: int) -> Complex[Array, " l"]:
    """ln[exp(−iσ_l) H⁺_l], where H⁺ = G + iF."""
    own, orders = 0.0 if eta is None else eta, np.arange(1.0, n_waves)
    units = jnp.append(np.pi / 2 * own, -log(1 + 1j * own / orders))
    return outgoing(eta, rho + 0j, n_waves) + jnp.cumsum(units)


def incoming(eta: Numeric | None, rho: Array, theta: Array) -> Complex[Array, "..."]:
    """The wave that comes in along z: exp(ikz), or the regular one of two point charges."""
    if eta is None:
        return jnp.exp(1j * rho * jnp.cos(theta))
    eta, across = jnp.broadcast_arrays(eta, rho * jnp.sin(theta / 2) ** 2)
    factor, far = coulomb.log_factor(eta.ravel()[0], 1)[0], lax.stop_gradient(_far(eta))
    near, distant = (
        _regular(eta + 0j, jnp.minimum(across, far) + 0j),
        _outgoing(eta + 0j, jnp.maximum(across, far) + 0j),
    )
    size = jnp.exp(distant.scale + np.pi / 2 * eta + 1j * factor.imag)
    f, df = (
        jnp.where(across < far, (x * jnp.exp(near.scale + factor.real)).real, (y * size).imag)
        for x, y in zip(near[:2], distant[:2], strict=True)
    )
    return jnp.exp(1j * (factor.imag + rho - across)) * (df - 1j * f)


def _far(eta: Array) -> Array:
    return 24 + abs(eta) ** 2


def _analytic(function: Callable[[Array, Array], _Wave]) -> Callable[[Array, Array], _Wave]:
    """A function of each η and ρ, which loops of any length give, in every mode of derivative."""

    def by(argument: int) -> Callable[[Array, Array], _Wave]:
        def slope(*point: Array) -> _Wave:
            direction = tuple(jnp.full_like(x, index == argument) for index, x in enumerate(point))
            return jax.jvp(function, point, direction)[1]

        return _analytic(slope)

    def rule(point: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[_Wave, _Wave]:
        parts = (jax.tree.map(changes[index].__mul__, by(index)(*point)) for index in range(2))
        return wrapped(*point), jax.tree.map(jnp.add, *parts)

    wrapped: Any = jax.custom_jvp(function)
    wrapped.defjvp(deferred(rule))
    return wrapped


@_analytic
def _regular(eta: Array, rho: Array) -> _Wave:
    """The wave that starts as ρ."""
    least = epsilon() ** 0.6
    start = jnp.where(abs(rho) < least, rho, least)
    wave = _Wave(start + eta * start**2, 1 + 2 * eta * start, jnp.zeros_like(rho))
    return _stepped(wave, eta, jnp.full_like(rho, least), jnp.where(abs(rho) < least, least, rho))


@_analytic
def _outgoing(eta: Array, rho: Array) -> _Wave:
    start = lax.stop_gradient(rho * jnp.maximum(1, _far(eta) / abs(rho)))

    def add(state: Any, n: Array) -> tuple[Any, None]:
        term, total, change = state
        following = term * (n + 1j * eta) * (n + 1 + 1j * eta) / (2j * (n + 1) * start)
        return (following, total + term, change - n * term), None

    zero = jnp.zeros_like(rho)
    (_, total, change), _ = loops.scan(add, (zero + 1, zero, zero), _TERMS)
    exponent = 1j * (start - eta * log(-2j * start))
    unit = jnp.exp(exponent - (scale := lax.stop_gradient(exponent)))
    slope = 1j * (1 - eta / start) * total + change / start
    return _stepped(_Wave(unit * total, unit * slope, scale), eta, start, rho)


def _stepped(wave: _Wave, eta: Array, start: Array, end: Array) -> _Wave:
    """ρ w″ = (2η − ρ) w, in steps that stay clear of the origin and span under half a wave."""

    def step(state: tuple[_Wave, Array, Array]) -> tuple[_Wave, Array, Array]:
        wave, x, _ = state
        size, left = lax.stop_gradient((abs(x), end - x))
        longest = jnp.minimum(size / 3, 2 * lax.rsqrt(1 + 2 * abs(lax.stop_gradient(eta)) / size))
        goes_on = abs(left) > longest
        length = jnp.where(goes_on, left * (longest / abs(left)), end - x)

        def add(sums: Any, n: Array) -> tuple[Any, None]:
            before, term, rate, value, slope = sums  # The rate is the next term over the length.
            bend = ((2 * eta - x) * term - length * before) / (n + 1) - n * rate
            following = term, rate * length, bend * length / (x * (n + 2))
            return (*following, value + term, slope + (n + 1) * rate), None

        zero = jnp.zeros_like(x)
        (*_, value, slope), _ = loops.scan(add, (zero, *wave[:2], zero, zero), _TERMS)
        unit = lax.stop_gradient(abs(value) + abs(slope))
        return _Wave(value / unit, slope / unit, wave.scale + jnp.log(unit)), x + length, goes_on

    begun = wave, start, jnp.ones(start.shape, bool)
    return loops.repeat(lambda state: state[2].any(), step, begun)[0]
