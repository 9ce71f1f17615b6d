"""Coulomb's phases, amplitude, waves and Green's function; the last two among Sturmians.

With q = b tan(χ/2), the Sturmians e_n(q) of one l are orthonormal under ∫ q² dq (q² + b²). Among
them k² − q² − 2ηk/r is tridiagonal, with ν = n + l + 1 and χ̂ the angle of k:

    2 cos²(χ̂/2) J = β_{n−1}, −(cos χ̂ + η sin χ̂/ν), β_n

So the regular wave and the exact inverse of J follow from recurrences, with no radius at which the
force is cut off. See E. J. Heller, Phys. Rev. A 12, 1222 (1975).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float
from scipy.special import gammaln

from jaxscat.numerics import loops
from jaxscat.numerics.arrays import Numeric, epsilon, stack

LARGEST_ETA = 50.0  # The continued fraction is tested this far.
LEAST_RHO = 0.5
_FRACTION_STEPS = 300
_STIRLING = np.array([-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12])
_SHIFT = 12


def log_factor(eta: Numeric, n_waves: int) -> Complex[Array, " l"]:
    """ln[C_l(η)/C_l(0)] + iσ_l: the size and the phase of a Coulomb wave at the origin."""
    orders = np.arange(1, n_waves + 1)
    z = orders + 1j * jnp.asarray(eta)
    far = z + _SHIFT
    stirling = (far - 0.5) * jnp.log(far) - far + jnp.polyval(_STIRLING, 1 / far**2) / far
    log_gamma = stirling + np.log(2 * np.pi) / 2 - jnp.log(z[:, None] + np.arange(_SHIFT)).sum(1)
    return log_gamma - gammaln(orders) - np.pi / 2 * eta


def is_forward(theta: Numeric) -> Numeric:
    """Whether the amplitude is infinite at this angle."""
    return abs((np if isinstance(theta, np.ndarray) else jnp).sin(theta / 2)) < 4 * epsilon()


def point_amplitude(eta: Numeric, theta: Numeric) -> Complex[Array, "*angles"]:
    """k f of two point charges, and NaN in the forward direction."""
    forward = is_forward(theta)
    squared = jnp.where(forward, 1, jnp.sin(theta / 2) ** 2)
    phase = 2 * log_factor(eta, 1)[0].imag - eta * jnp.log(squared)
    return jnp.where(forward, jnp.nan, -eta / (2 * squared) * jnp.exp(1j * phase))


def outgoing_slope(eta: Numeric, rho: Array) -> Complex[Array, ""]:
    """H⁺′/H⁺ of H⁺ = G + iF at l = 0, from Steed's continued fraction. ρ is `LEAST_RHO` or more."""

    def deepen(tail: Array, n: Array) -> tuple[Array, None]:
        return (n + 1j * eta) * (n - 1 + 1j * eta) / (2 * (rho - eta + 1j * n) + tail), None

    depths = np.arange(_FRACTION_STEPS, 0.0, -1)
    fraction, _ = loops.scan(deepen, 0j * rho * eta, depths)
    return 1j * (1 + (fraction - eta) / rho)


def raised_slopes(lowest: Array, eta: Numeric, rho: Array, n_waves: int) -> Complex[Array, " l"]:
    """The same for each l."""

    def higher(slope: Array, ell: Array) -> tuple[Array, Array]:
        mean = ell / rho + eta / ell
        return jnp.hypot(1, eta / ell) ** 2 / (mean - slope) - mean, slope

    return loops.scan(higher, lowest, np.arange(1.0, n_waves + 1))[1]


def sturmians(ratio: Float[Array, " q"], n_waves: int, size: int) -> Float[Array, "n l q"]:
    """b^(5/2) e_n at the momenta q = b · ratio."""
    cosine = (1 - ratio**2) / (1 + ratio**2)
    diagonal = jnp.broadcast_to(cosine, (size, n_waves, len(ratio)))
    return _regular(_lowest(ratio, n_waves) / (1 + ratio**2), diagonal)


def waves_and_inverse(
    eta: Float[Array, " eta"], ratio: Float[Array, ""], n_waves: int, size: int
) -> tuple[Float[Array, "n l eta"], Float[Array, "n m l eta"]]:
    """At k = b · ratio, the regular wave and the real part of J⁻¹.

    The wave is √b (k² + b²) e_n(k) without the force, and with it starts from the same n = 0.
    `log_factor` and exp(ηχ̂) then give its size.
    """
    angle, (beta, nu) = 2 * jnp.arctan(ratio), _couplings(n_waves, size)
    diagonal = jnp.cos(angle) + eta * jnp.sin(angle) / nu
    regular = _regular(jnp.ones((n_waves, 1)), diagonal)
    last = _outgoing_ratio(eta, angle, n_waves, size)

    def lower(following: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        own, above, below = row
        ratio = below / (own - above * following)
        return ratio, ratio

    # Downwards the outgoing solution grows, and so keeps its digits. The last ratio is its start.
    below = np.concatenate([-np.ones_like(beta[:1]), beta[:-1]])
    _, ratios = loops.scan(lower, last, (diagonal[::-1], beta[::-1], below[::-1]))
    outgoing = jnp.cumprod(ratios[::-1], axis=0).real * (2 / (1 + ratio**2))
    is_upper = np.triu(np.ones((size, size), bool))[..., None, None]
    lesser = jnp.where(is_upper, regular[:, None], regular)
    greater = jnp.where(is_upper, outgoing, outgoing[:, None])
    return _lowest(ratio[None], n_waves) * regular, lesser * greater


def _couplings(n_waves: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """β and ν: [n, l, 1]."""
    n, ell, _ = np.ogrid[:size, :n_waves, :1]
    nu = n + ell + 1.0
    return np.sqrt((n + 1) * (nu + ell + 1) / (nu * (nu + 1))) / 2, nu


def _lowest(ratio: Float[Array, " q"], n_waves: int) -> Float[Array, "l q"]:
    """√b (q² + b²) e₀(q)."""
    ell = np.arange(n_waves)[:, None]
    norm = np.exp((gammaln(ell + 2) - gammaln(ell + 1.5)) / 2) * (64 / np.pi) ** 0.25
    return norm * (2 * ratio / (1 + ratio**2)) ** ell.astype(float) / (1 + ratio**2)


def _regular(first: Float[Array, "l x"], diagonal: Float[Array, "n l x"]) -> Float[Array, "n l x"]:
    beta, _ = _couplings(len(first), len(diagonal))

    def step(state: tuple[Array, ...], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (before, last), (own, coupling) = state, row
        return (coupling * last, (own * last - before) / coupling), last

    start = jnp.unstack(stack([jnp.zeros_like(diagonal[0]), first]))
    return loops.scan(step, start, (diagonal, beta))[1]


def _outgoing_ratio(eta: Array, angle: Array, n_waves: int, size: int) -> Complex[Array, "l eta"]:
    """The outgoing solution at n = size over that before it.

    It goes with ₂F₁(−l + iη, n + 1; n + l + 2 + iη; exp(2iχ̂)), whose ratio is Gauss's fraction.
    """
    beta, nu = (table[-1] for table in _couplings(n_waves, size))
    a, c, z = size - nu + 1j * eta, nu + 1 + 1j * eta, jnp.exp(2j * angle)

    def deepen(tail: Array, j: Array) -> tuple[Array, None]:
        even = (size + j + 1) * (c - a + j + 1) / ((c + 2 * j + 1) * (c + 2 * j + 2))
        odd = (a + j) * (c - size + j) / ((c + 2 * j) * (c + 2 * j + 1))
        return 1 - z * odd / (1 - z * even / tail), None

    fraction, _ = loops.scan(
        deepen, jnp.ones_like(a), np.arange(_FRACTION_STEPS, dtype=float)[::-1]
    )
    return 2 * beta * (nu + 1) / c * jnp.exp(1j * angle) / fraction
