"""Rotation matrices, and spin-angular functions: spherical harmonics coupled to a spin."""

from collections.abc import Callable
from math import factorial, prod, sqrt
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.special import eval_jacobi, gammaln, sph_legendre_p

from jaxscat.numerics.arrays import Numeric, namespace, table_product
from jaxscat.numerics.promotion import cached_table


def projections(spin: float) -> list[float]:
    """spin, spin − 1, ..., −spin."""
    return [spin - i for i in range(round(2 * spin) + 1)]


def checked_spin(spin: Any) -> float:
    if not isinstance(spin, Real) or not float(spin) >= 0 or 2 * float(spin) % 1:
        raise ValueError(f"a spin is {spin!r}: give 0, 0.5, 1 and so on")
    return float(spin)


def total_spins(first: float, second: float) -> list[float]:
    """From the lowest up."""
    return [abs(first - second) + i for i in range(round(2 * min(first, second)) + 1)]


def clebsch_gordan(j1: float, m1: float, j2: float, m2: float, j: float) -> float:
    """⟨j1 m1, j2 m2 | j, m1 + m2⟩ by Racah's sum, in the Condon-Shortley convention."""
    m = m1 + m2
    triangle = [j1 + j2 - j, j1 - j2 + j, j2 - j1 + j]
    magnetic = [j + m, j - m, j1 + m1, j1 - m1, j2 + m2, j2 - m2]
    if min(triangle + magnetic) < 0:
        return 0.0

    def factorials(values: list[float]) -> int:
        return prod(factorial(round(value)) for value in values)

    numerator = round(2 * j + 1) * factorials(triangle + magnetic)
    denominator = factorials([j1 + j2 + j + 1])
    total = 0.0
    for k in range(round(triangle[0]) + 1):
        below = [k, triangle[0] - k, j1 - m1 - k, j2 + m2 - k, j - j2 + m1 + k, j - j1 - m2 + k]
        if min(below) >= 0:
            total += (-1) ** k * sqrt(numerator / (denominator * factorials(below) ** 2))
    return total


def wigner_d(j: float, theta: Numeric) -> Float[np.ndarray, "row column *angles"]:
    """d^j(θ) = exp(−iθ J_y), with the highest projection first."""
    m = np.array(projections(j))
    raising = np.diag(np.sqrt(j * (j + 1) - m[1:] * m[:-1]), 1)
    values, vectors = np.linalg.eigh((raising - raising.T) / 2j)
    phases = np.exp(-1j * np.multiply.outer(values, theta))
    return np.einsum("ak,k...,bk->ab...", vectors, phases, vectors.conj()).real


def polar_harmonic(ell: Any, order: Any, theta: np.ndarray) -> np.ndarray:
    """Y_l^m(θ, 0). SciPy's own is NaN from l = 646 on, where Jacobi's polynomial serves."""
    values = sph_legendre_p(ell, order, theta)
    if np.isfinite(values).all():
        return values
    degree = np.maximum(ell - (m := abs(order)), 0)
    log_norm = (gammaln(degree + 1) + gammaln(ell + m + 1)) / 2 - gammaln(ell + 1)
    factor = np.sqrt((2 * ell + 1) / (4 * np.pi)) * np.exp(log_norm)
    rest = (-np.sign(order) * np.sin(theta) / 2) ** m * eval_jacobi(degree, m, m, np.cos(theta))
    return np.where(np.isfinite(values), values, factor * rest)


def spin_angular(spin: float, sector: float, n_waves: int, theta: Numeric) -> Array | np.ndarray:
    """⟨L, m − s; S s | J m⟩ Y_L^{m−s}(θ, 0) √(2π), with axes [J, L, s, *θ].

    J takes its `n_waves` lowest values, from 0 or 1/2; L runs from J − S to J + S and s from
    S down. The functions are orthonormal under Σ_s ∫ d cos θ, and zero where they do not exist.
    """
    series = _spin_angular_series(spin, sector, n_waves)
    theta = theta if isinstance(theta, np.ndarray) else jnp.asarray(theta)
    values = table_product("jlsf,kf->jlsk", series, harmonics(theta.ravel(), series.shape[-1] // 2))
    return values.reshape(*series.shape[:3], *theta.shape)


def in_any_sector(spin: float, sector: Numeric, n_waves: int, theta: Any) -> Array | np.ndarray:
    """`spin_angular` at some angles, in a sector that may be traced."""
    if not isinstance(sector, Array):
        return spin_angular(spin, float(sector), n_waves, theta)
    each = np.array(projections(n_waves - 1 + spin % 1))
    tables = np.array([_spin_angular_series(spin, m, n_waves) for m in each])
    series = table_product("m,mjlsf->jlsf", 1.0 * (sector == each), tables)
    return table_product("jlsf,kf->jlsk", series, harmonics(theta, series.shape[-1] // 2))


def harmonics(theta: Any, degree: int) -> Float[Any, "angle harmonic"]:
    """cos nθ for n from 0 to `degree`, and then sin nθ from 1 on."""
    xp, index = namespace(theta), np.arange(2 * degree + 1)
    phases = theta[:, None] * np.where(index > degree, index - degree, index).astype(float)
    return xp.where(index > degree, xp.sin(phases), xp.cos(phases))


def fourier_series(function: Callable[[np.ndarray], np.ndarray], degree: int) -> np.ndarray:
    """The coefficients of `harmonics`, for a function of angles up to 2π on its last axis."""
    count = 2 * degree + 1
    spectrum = np.fft.rfft(function(2 * np.pi * np.arange(count) / count)) * (2 / count)
    series = np.concatenate(
        [spectrum[..., :1].real / 2, spectrum[..., 1:].real, -spectrum[..., 1:].imag], -1
    )
    return np.where(abs(series) < 1e-13 * abs(series).max(), 0, series)


@cached_table
def _spin_angular_series(spin: float, sector: float, n_waves: int) -> np.ndarray:
    """The functions as trigonometric polynomials in θ, which stay smooth at 0 and π."""
    spins = projections(spin)

    def sampled(theta: np.ndarray) -> np.ndarray:
        samples = np.zeros((n_waves, len(spins), len(spins), len(theta)))
        for index in np.ndindex(samples.shape[:-1]):
            j, s = index[0] + spin % 1, spins[index[2]]
            orbital, order = round(j - spin) + index[1], round(sector - s)
            if weight := clebsch_gordan(orbital, order, spin, s, j):
                # SciPy takes |sin θ|; the series needs the odd continuation beyond π.
                sign = np.where(theta > np.pi, (-1.0) ** order, 1.0)
                legendre = polar_harmonic(orbital, order, np.minimum(theta, 2 * np.pi - theta))
                samples[index] = sqrt(2 * np.pi) * weight * sign * legendre.ravel()
        return samples

    return fourier_series(sampled, n_waves + round(2 * spin))
