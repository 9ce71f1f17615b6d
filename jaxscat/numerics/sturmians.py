"""Coulomb's waves and Green's function among Sturmians, with or without the charges.

With q = b tan(χ/2), the Sturmians e_n(q) of one l are orthonormal under ∫ q² dq (q² + b²). Among
them k² − q² − 2ηk/r is tridiagonal, with ν = n + l + 1 and χ̂ the angle of k:

    2 cos²(χ̂/2) J = β_{n−1}, −(cos χ̂ + η sin χ̂/ν), β_n

So the regular wave and the exact inverse of J follow from recurrences, with no radius at which the
force is cut off. See E. J. Heller, Phys. Rev. A 12, 1222 (1975).
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Inexact, Int
from scipy.special import gammaln

from jaxscat.numerics import loops
from jaxscat.numerics.arrays import Numeric, epsilon, stack

_FRACTION_STEPS = 300


def sturmians(ratio: Float[Array, " q"], n_waves: int, size: int) -> Float[Array, "n l q"]:
    """b^(5/2) e_n at the momenta q = b · ratio."""
    cosine = (1 - ratio**2) / (1 + ratio**2)
    diagonal = jnp.broadcast_to(cosine, (size, n_waves, len(ratio)))
    return _regular(_lowest(ratio, n_waves) / (1 + ratio**2), diagonal)


def in_space(size: int, n_waves: int, br: Float[Array, " r"]) -> Float[Array, "n l r"]:
    """√(2/π) ∫ q² dq j_l(qr) e_n(q)/√b, which are Laguerre functions of 2br."""
    step, start, rows = _laguerre(size, n_waves, br)
    return loops.scan(step, start, rows)[1]


def summed_in_space(
    coefficients: Complex[Array, "n wave"], ell: Int[np.ndarray, " wave"], br: Float[Array, " r"]
) -> Complex[Array, "wave r"]:
    """Σ coefficient · `in_space`, without the table."""
    step, start, rows = _laguerre(len(coefficients), ell.max() + 1, br)

    def add(state: tuple[Any, Array], row: tuple[Any, Array]) -> tuple[tuple, None]:
        following, function = step(state[0], row[0])
        return (following, state[1] + row[1][:, None] * function[ell]), None

    nothing = 0 * coefficients[0, :, None] * start[1][ell]
    return loops.scan(add, (start, nothing), (rows, coefficients))[0][1]


def _laguerre(size: int, n_waves: int, br: Array) -> tuple[Any, Any, Any]:
    """The step of their recurrence, its start, and its rows."""
    orders, x = np.arange(float(n_waves))[:, None], 2 * br + epsilon() ** 2
    n = np.arange(size)[:, None, None]
    nu, above = n + orders + 1, np.sqrt((n + 1) * (n + 2 * orders + 2))
    lowest = jnp.exp(orders * jnp.log(x) - x / 2 - gammaln(2 * orders + 2) / 2)

    def step(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, Array]:
        (before, last), (nu, above, norm) = state, row
        return (above * last, ((x - 2 * nu) * last - before) / above), norm * last

    return step, (0 * lowest, lowest), (nu, above, np.sqrt(2 / nu))


def propagated(
    source: Complex[Array, "n ..."],
    ell: np.ndarray,
    eta: Numeric | None,
    ratio: Array,
    count: Array | None = None,
) -> Complex[Array, "n ..."]:
    """J⁻¹ source with outgoing waves, at k = b · ratio. Those three broadcast.

    Below the real axis the recurrence loses digits with each term. So it may start at a `count`,
    from which on the source must be zero and the result means nothing.
    """
    (beta, nu), turn = _couplings(ell, len(source)), (1 + 1j * ratio) / (1 - 1j * ratio)
    # Without charges the fraction ends.
    depth, eta = (ell.max() + 1, 0.0) if eta is None else (_FRACTION_STEPS, eta)
    last = _outgoing_ratio(eta, turn, ell, len(source) if count is None else count, depth)

    half = (1 + ratio**2) / 2
    diagonal, strength = 1 - half, eta * ratio

    def lower(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (factor, offset), (below, above, nu, source) = state, row
        if count is not None:
            factor = jnp.where(nu - ell >= count, last, factor)
        inverse = 1 / (diagonal + strength / nu - above * factor)
        return ((below * inverse, (above * offset - source) * inverse),) * 2

    def higher(before: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return (row[0] * before + row[1],) * 2

    below, nothing = np.concatenate([0 * beta[:1], beta[:-1]]), 0 * last * source[0]
    _, steps = loops.scan(
        lower, (last, nothing), (half * below[::-1], half * beta[::-1], nu[::-1], source[::-1])
    )
    return loops.scan(higher, nothing, tuple(x[::-1] for x in steps))[1]


def regular_waves(
    eta: Inexact[Array, " eta"], ratio: Inexact[Array, ""], n_waves: int, size: int
) -> Inexact[Array, "n l eta"]:
    """The regular wave at k = b · ratio.

    It is √b (k² + b²) e_n(k) without the force, and with it starts from the same n = 0.
    `log_factor` and exp(ηχ̂) then give its size.
    """
    _, nu = _couplings(np.arange(n_waves)[:, None], size)
    diagonal = (1 - ratio**2 + 2 * eta * ratio / nu) / (1 + ratio**2)
    return _regular(_lowest(ratio[None], n_waves), diagonal)


def _couplings(ell: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """β and ν: [n, *ell]."""
    n = np.arange(size).reshape(-1, *[1] * ell.ndim)
    nu = n + ell + 1.0
    return np.sqrt((n + 1) * (nu + ell + 1) / (nu * (nu + 1))) / 2, nu


def _lowest(ratio: Float[Array, " q"], n_waves: int) -> Float[Array, "l q"]:
    """√b (q² + b²) e₀(q)."""
    ell = np.arange(n_waves)[:, None]
    norm = np.exp((gammaln(ell + 2) - gammaln(ell + 1.5)) / 2) * (64 / np.pi) ** 0.25
    return norm * (2 * ratio / (1 + ratio**2)) ** ell.astype(float) / (1 + ratio**2)


def _regular(first: Float[Array, "l x"], diagonal: Float[Array, "n l x"]) -> Float[Array, "n l x"]:
    beta, _ = _couplings(np.arange(len(first))[:, None], len(diagonal))

    def step(state: tuple[Array, ...], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (before, last), (own, coupling) = state, row
        return (coupling * last, (own * last - before) / coupling), last

    start = jnp.unstack(stack([jnp.zeros_like(diagonal[0]), first]))
    return loops.scan(step, start, (diagonal, beta))[1]


def _outgoing_ratio(eta: Numeric, turn: Array, ell: np.ndarray, size: Any, depth: int) -> Array:
    """The outgoing solution at n = size over that before it. `turn` is exp(iχ̂).

    It goes with ₂F₁(−l + iη, n + 1; n + l + 2 + iη; exp(2iχ̂)), whose ratio is Gauss's fraction.
    """
    nu = size + ell + 0.0
    beta = (size * (nu + ell + 1) / (nu * (nu + 1))) ** 0.5 / 2
    a, c, z = size - nu + 1j * eta, nu + 1 + 1j * eta, turn**2

    def deepen(tail: Array, j: Array) -> tuple[Array, None]:
        rising = c + 2 * j
        even = (size + 1 + j) * (2 * nu - size + 2 + j) / ((rising + 2) * tail)
        odd = (a + j) * (c - size + j) / rising
        return 1 - odd / ((rising + 1) - z * even) * z, None

    def stretch(tail: Array, start: Numeric) -> Array:
        return loops.scan(deepen, tail, start + np.arange(depth, dtype=float)[::-1])[0]

    def if_needed(tail: Array, start: Array) -> tuple[Array, None]:
        """The error goes as exp(−3 depth |1 − z|^½), so near threshold it takes more."""
        return loops.update_if((start == 0) | is_slow, lambda x: stretch(x, start), tail), None

    tail, is_slow = jnp.ones_like(a * z), jnp.min(abs(1 - lax.stop_gradient(z))) < 1e-3
    if depth < _FRACTION_STEPS:
        tail = stretch(tail, 0.0)
    else:
        starts = depth * np.arange(8.0)[::-1]
        tail = loops.scan(jax.checkpoint(if_needed, prevent_cse=False), tail, starts)[0]
    return 2 * beta * (nu + 1) / c * turn / tail
