"""Coulomb's phases, his amplitude, and the slopes of his outgoing waves."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex
from scipy.special import gammaln

from jaxscat.numerics import loops
from jaxscat.numerics.arrays import Numeric, epsilon

LARGEST_ETA = 50.0  # The continued fraction is tested this far.
LEAST_RHO = 0.5
_FRACTION_STEPS = 300
_STIRLING = np.array([-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12])
_SHIFT = 12


def log_factor(eta: Numeric, n_waves: int) -> Complex[Array, "*eta l"]:
    """ln[C_l(η)/C_l(0)] + iσ_l: the size and the phase of a Coulomb wave at the origin."""
    orders, eta = np.arange(1, n_waves + 1), jnp.asarray(eta)[..., None]
    z = orders + 1j * eta
    far = z + _SHIFT
    stirling = (far - 0.5) * jnp.log(far) - far + jnp.polyval(_STIRLING, 1 / far**2) / far
    log_gamma = stirling + np.log(2 * np.pi) / 2 - jnp.log(z[..., None] + np.arange(_SHIFT)).sum(-1)
    return log_gamma - gammaln(orders) - np.pi / 2 * eta


def phases(eta: Numeric, n_waves: int) -> Complex[Array, "*eta l"]:
    """exp(iσ_l), continued to a complex η."""
    if jnp.isrealobj(eta):
        return jnp.exp(1j * log_factor(eta, n_waves).imag)
    own, opposite = log_factor(jnp.stack([eta, -eta]), n_waves)
    return jnp.exp((own - opposite + np.pi * jnp.asarray(eta)[..., None]) / 2)


def barriers(eta: Numeric, n_waves: int) -> Complex[Array, "*eta l"]:
    """C_l(η)/C_l(0), on the same branch."""
    return jnp.exp(log_factor(eta, n_waves)) / phases(eta, n_waves)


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

    def higher(slope: Array, ell: Array) -> tuple[Any, Array]:
        mean = ell / rho + eta / ell
        return (1 + (eta / ell) ** 2) / (mean - slope) - mean, slope

    return loops.scan(higher, lowest, np.arange(1.0, n_waves + 1))[1]


def bohr_levels(attraction: Numeric, ell: np.ndarray) -> Array:
    """How many levels of two point charges lie deeper than κ, where `attraction` is −Z₁Z₂αμ/κ."""
    return jnp.ceil(attraction - ell - 1).clip(0).astype(np.int32)
