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
from jaxscat.numerics.arrays import Numeric, log
from jaxscat.numerics.promotion import deferred

_TERMS = np.arange(32.0)


class _Wave(NamedTuple):
    """A wave and its slope, in units of exp(scale). The scale has no derivative."""

    value: Array
    slope: Array
    scale: Array


def outgoing(eta: Numeric | None, rho: Complex[Array, "..."], n_waves: int) -> Array:
    """ln of Whittaker's W_{−iη, l+1/2}(−2iρ) times Π_{j ≤ l} (η/j − i): [l, ...]."""
    first, ratios = _by_steps_in_l(eta, rho, n_waves)
    return jnp.cumsum(jnp.append(first[None], log(ratios), 0), 0)


def outgoing_ratios(eta: Array | None, rho: Complex[Array, "wave r"], n_waves: int) -> Array:
    """Those waves over their values at the last ρ: [l, wave, r]."""
    first, ratios = _by_steps_in_l(None if eta is None else eta[:, None], rho, n_waves)
    lowest = jnp.exp(first - first[:, -1:])
    return loops.scan(
        lambda wave, ratio: (wave * ratio, wave),
        lowest,
        jnp.append(ratios * (1 / ratios[..., -1:]), lowest[None], 0),
    )[1]


def _by_steps_in_l(eta: Numeric | None, rho: Array, n_waves: int) -> tuple[Array, Array]:
    """The logarithm of the lowest outgoing wave, and each other over the one before it."""
    first, slope = 1j * rho, 1j + 0 * rho
    if eta is not None:
        wave = _outgoing(*jnp.broadcast_arrays(eta + 0j, rho))
        first, slope = wave.scale + log(wave.value), wave.slope / wave.value
    eta, ell = 0.0 if eta is None else eta, np.arange(1.0, n_waves).reshape(-1, *[1] * rho.ndim)
    ratios = ell / rho + eta / ell - coulomb.raised_slopes(slope, eta, rho, n_waves)[:-1]
    return first, jnp.where(ratios == 0, 1, ratios)


def log_hankel(eta: Numeric | None, rho: Float[Array, ""], n_waves: int) -> Complex[Array, " l"]:
    """ln[exp(−iσ_l) H⁺_l], where H⁺ = G + iF."""
    own, orders = 0.0 if eta is None else eta, np.arange(1.0, n_waves)
    units = jnp.append(np.pi / 2 * own, -log(1 + 1j * own / orders))
    return outgoing(eta, rho + 0j, n_waves) + jnp.cumsum(units)


def incoming(eta: Numeric | None, rho: Array, theta: Array) -> Complex[Array, "..."]:
    """The wave that comes in along z: exp(ikz), or the regular one of two point charges."""
    if eta is None:
        return jnp.exp(1j * rho * jnp.cos(theta))
    f, slope = lowest(eta, across := rho * jnp.sin(theta / 2) ** 2)
    return coulomb.phases(eta, 1)[0] * jnp.exp(1j * (rho - across)) * (slope - 1j * f)


def lowest(eta: Numeric | None, rho: Float[Array, "..."]) -> tuple[Array, Array]:
    """F₀ and its slope, for one real η."""
    if eta is None:
        return jnp.sin(rho), jnp.cos(rho)
    factor = coulomb.log_factor(eta, 1)[0]
    eta, rho = jnp.broadcast_arrays(eta, rho)
    far = lax.stop_gradient(_far(eta))
    near, distant = _regular(eta, jnp.minimum(rho, far)), _asymptotic(eta, jnp.maximum(rho, far))
    size = jnp.exp(distant.scale + np.pi / 2 * eta + 1j * factor.imag)
    f, slope = (
        jnp.where(rho < far, x * jnp.exp(near.scale + factor.real), (y * size).imag)
        for x, y in zip(near[:2], distant[:2], strict=True)
    )
    return f, slope


def regular(eta: Numeric | None, rho: Float[Array, " r"], n_waves: int) -> Float[Array, "l r"]:
    """F_l. Under the barrier it falls with l, and its ratios must come from above."""
    first, slope = lowest(eta, rho)
    if n_waves == 1:
        return first[None]
    eta = 0.0 if eta is None else eta

    def terms(ell: Array) -> tuple[Array, Array]:
        return ell / rho + eta / ell, jnp.sqrt(1 + (eta / ell) ** 2)

    def lower(scaled: Array, ell: Array) -> tuple[Array, Array]:
        (mean, root), is_under = terms(ell), ell * (ell + 1) > rho * (rho - 2 * eta)
        ratio = jnp.where(
            is_under, root / jnp.where(is_under, mean + terms(ell + 1)[0] - scaled, 1), 0
        )
        return root * ratio, ratio

    def higher(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (wave, slope), (mean, root) = state, terms(row[0])
        following = jnp.where(row[1] != 0, row[1] * wave, (mean * wave - slope) / root)
        return (following, root * wave - mean * following), wave

    orders = np.arange(1.0, n_waves + 24)
    ratios = loops.scan(lower, 0 * first, orders[::-1])[1][::-1]
    return loops.scan(higher, (first, slope), (orders[:n_waves], ratios[:n_waves]))[1]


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
    reach = lax.stop_gradient(2 / (1 + abs(eta)))
    start = jnp.where(rho < reach, rho, reach)

    def add(sums: Any, n: Array) -> tuple[Any, None]:
        before, term, value, slope = sums  # The terms of the wave over ρ.
        following = start * (2 * eta * term - start * before) / ((n + 1) * (n + 2))
        return (term, following, value + term, slope + (n + 1) * term), None

    zero = jnp.zeros_like(rho)
    (*_, value, slope), _ = loops.scan(add, (zero, zero + 1, zero, zero), _TERMS)
    return _stepped(
        _Wave(start * value, slope, zero), eta, reach, jnp.where(rho < reach, reach, rho)
    )


@_analytic
def _outgoing(eta: Array, rho: Array) -> _Wave:
    start = lax.stop_gradient(rho * jnp.maximum(1, _far(eta) / abs(rho)))
    return _stepped(_asymptotic(eta, start), eta, start, rho)


def _asymptotic(eta: Array, start: Array) -> _Wave:
    def add(state: Any, n: Array) -> tuple[Any, None]:
        term, total, change = state
        following = term * (n + 1j * eta) * (n + 1 + 1j * eta) / (2j * (n + 1) * start)
        return (following, total + term, change - n * term), None

    zero = jnp.zeros_like(start) + 0j
    (_, total, change), _ = loops.scan(add, (zero + 1, zero, zero), _TERMS)
    exponent = 1j * (start - eta * log(-2j * start))
    unit = jnp.exp(exponent - (scale := lax.stop_gradient(exponent)))
    slope = 1j * (1 - eta / start) * total + change / start
    return _Wave(unit * total, unit * slope, scale)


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
