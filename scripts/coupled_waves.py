"""A deformed well the conventional way: coupled l for each m and parity, in coordinate space.

It owes nothing to jaxscat. All blocks take their steps together, by the renormalised Numerov
method of B. R. Johnson, J. Chem. Phys. 67, 4086 (1977), with one inversion a step.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import sph_legendre_p, spherical_jn, spherical_yn

HBAR_C = 197.3269804
Well = Callable[[np.ndarray, np.ndarray], np.ndarray]  # MeV at r in fm and cos θ, even in that


def solver(
    momentum: float, mass: float, reach: float, n_steps: int, n_waves: int, max_m: int
) -> Callable[[Well, float, np.ndarray, np.ndarray], np.ndarray]:
    """Do all that does not depend on the well. The result gives f in fm at (θ_in; θ, φ)."""
    k, step = momentum / HBAR_C, reach / n_steps
    r = step * np.arange(1, n_steps + 1)
    m = np.repeat(np.arange(max_m + 1), 2)[:, None]
    ell = m + np.tile([0, 1], max_m + 1)[:, None] + 2 * np.arange(n_waves // 2)
    is_held = ell < n_waves

    def harmonics(theta: np.ndarray) -> np.ndarray:
        values = sph_legendre_p(ell[..., None], m[..., None], theta).reshape(*ell.shape, -1)
        return values * is_held[..., None]

    cosine, weights = (x[n_waves:] for x in np.polynomial.legendre.leggauss(2 * n_waves))
    at_nodes = harmonics(np.arccos(cosine))
    pairs = (4 * np.pi * weights * at_nodes[:, :, None] * at_nodes[:, None]).reshape(-1, n_waves)
    ell, one = np.where(is_held, ell, 0), np.eye(ell.shape[1])
    free = step**2 / 12 * (ell * (ell + 1) / r[:, None, None] ** 2 - k**2)
    rho = k * r[-2:, None, None]
    regular = (1 - free[-2:]) * rho * spherical_jn(ell, rho)
    outgoing = 1j * regular - (1 - free[-2:]) * rho * spherical_yn(ell, rho)

    def amplitude(well: Well, theta_in: float, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
        values = step**2 / 6 * mass / HBAR_C**2 * well(r[:-1, None], cosine)
        coupling = values.real @ pairs.T + 1j * (values.imag @ pairs.T)
        ratio = None
        for row, diagonal in zip(coupling, free, strict=False):
            t = row.reshape(-1, *one.shape) + diagonal[..., None] * one
            ratio = 2 * one + 12 * (t + t @ t) - (0 if ratio is None else np.linalg.inv(ratio))
        sides = (ratio * x[0, :, None] - x[1, ..., None] * one for x in (outgoing, regular))
        incoming = 1j**ell * harmonics(np.array([theta_in]))[..., 0]
        waves = -np.linalg.solve(next(sides), next(sides) @ incoming[..., None])[..., 0] / 1j**ell
        sectors = np.einsum("bl,bla->ba", waves, harmonics(theta))
        return 4 * np.pi / k * (sectors * (1 + (m > 0)) * np.cos(m * phi)).sum(0)

    return amplitude
