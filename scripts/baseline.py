"""The paper's algorithm in NumPy: nucleon exchange for π⁺p as a full matrix in the helicity basis.

It shares no code with jaxscat, and uses the same quadrature points. Between helicity spinors the
potential is (M₁/(m² − u) + M₂) χ′†χ, where M₁ and M₂ depend on the sizes of the momenta alone.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import lu_factor, lu_solve

M, MU, G, CUTOFF, HBAR_C = 938.919, 138.039, 13.17, 800.0, 197.3269804
gauss = cache(np.polynomial.legendre.leggauss)


class Equation:
    """One energy. States are [energy sign, helicity, θ, |q|], and the last |q| is on shell."""

    def __init__(self, t_lab: float, n_q: int, n_theta: int) -> None:
        s = (M + MU) ** 2 + 2 * M * t_lab
        w, k = np.sqrt(s), M * np.sqrt(t_lab * (t_lab + 2 * MU) / s)
        nucleon, pion = np.hypot(k, M), np.hypot(k, MU)
        n_inner = 2 * round(3 * n_q / 16)
        (x, dx), (y, dy) = gauss(n_inner), gauss(n_q - n_inner)
        q = self.q = np.concatenate([k * (1 + x), 2 * k + CUTOFF * (1 + y) / (1 - y), [k]])
        dq = np.concatenate([k * dx, 2 * CUTOFF * dy / (1 - y) ** 2])
        cosines, polar = gauss(n_theta)
        self.theta = np.arccos(cosines)
        e, omega = np.hypot(q, M), np.hypot(q, MU)
        principal = dq / (k**2 - q[:-1] ** 2)
        singular = np.append(q[:-1] ** 2 * principal, -(k**2) * principal.sum() - 0.5j * np.pi * k)
        positive = singular * (w + e + omega) * (s - (e - omega) ** 2) / (4 * s)
        negative = np.append(q[:-1] ** 2 * dq, 0) / (w + e + omega)
        radial = np.array([positive, negative]) / (2 * np.pi * omega)
        self.weights = np.repeat(radial[:, None, None] * polar[:, None], 2, axis=1)
        self.gap, self.factor = M**2 - (nucleon - pion) ** 2, -HBAR_C * nucleon / w
        # Upper and lower components, [component, energy sign, helicity, q].
        sign = np.array([[1.0], [-1.0]])
        large, small = np.sqrt((e + M) / (2 * e)) * sign**2, sign * q / np.sqrt(2 * e * (e + M))
        u = np.array([[large, -small], [small, large]]) / (1 + ((q**2 - k**2) / CUTOFF**2) ** 2)
        off = k**2 - q**2
        upper = (nucleon + M - off / (w - M)) * u[0] - sign * q * u[1]
        lower = (M - nucleon + off / (w + M)) * u[1] + sign * q * u[0]
        outer = np.multiply.outer
        contact = outer(u[0], u[0]) / (w - M) + outer(u[1], u[1]) / (w + M)
        pole = (w - M) * outer(upper, upper) + (w + M) * outer(lower, lower)
        pole -= off[:, None, None, None] * off * contact
        strength = -2 * G**2 / (16 * np.pi * M**2)
        self.m1, self.m2 = (
            m[:, :, None, :, :, :, None]
            for m in (-strength * pole, strength * (s - M**2) * contact)
        )

    def reduced(
        self, theta_out: np.ndarray, theta_in: np.ndarray, out: slice, into: slice
    ) -> np.ndarray:
        """The matrix of the sector m = 1/2, between the radial points that the slices pick."""
        p, q = self.q[out, None, None], self.q[into]
        t1, t2 = theta_out[:, None, None, None], theta_in[:, None]
        a = self.gap + p**2 + q**2 + 2 * p * q * (np.cos(t1) * np.cos(t2))
        b = 2 * p * q * (np.sin(t1) * np.sin(t2))
        root = np.sqrt((a - b) * (a + b))
        up, down = (
            x[:, :, None, None, None, None] * y[:, :, None]
            for x, y in zip(_wigner(theta_out), _wigner(theta_in), strict=True)
        )
        angular = up * (1 / root)[:, :, None] - down * (b / ((a + root) * root))[:, :, None]
        m1, m2 = (m[:, :, :, out, :, :, :, into] for m in (self.m1, self.m2))
        v = m1 * angular[:, :, :, None]
        v += m2 * up[:, :, :, None]
        return v.reshape(np.prod(v.shape[:4]), -1)

    def unreduced(self, out: tuple, into: tuple, out_q: slice, in_q: slice) -> np.ndarray:
        """The matrix between directions (θ, φ), with the azimuth kept."""
        p, q = self.q[out_q, None, None], self.q[in_q]
        (t1, f1), (t2, f2) = [x[:, None] for x in out], into
        cosine = np.cos(t1) * np.cos(t2) + np.sin(t1) * np.sin(t2) * np.cos(f1 - f2)
        propagator = 1 / (self.gap + p**2 + q**2 + 2 * p * q * cosine[:, None, :, None])
        spinors = [_wigner(t) * np.exp(1j * np.outer([0, 1], f))[:, None] for t, f in (out, into)]
        overlap = np.einsum("sai,sbj->aibj", spinors[0].conj(), spinors[1])
        m1, m2 = (m[:, :, :, out_q, :, :, :, in_q] for m in (self.m1, self.m2))
        v = m1 * propagator[:, :, None, None]
        v += m2
        v = v * overlap[:, :, None, None, :, :, None]
        return v.reshape(np.prod(v.shape[:4]), -1)


ALL, SHELL = slice(None), slice(-1, None)


def _wigner(theta: np.ndarray) -> np.ndarray:
    """d^{1/2}: [spin along z, helicity, θ]."""
    cos, sin = np.cos(theta / 2), np.sin(theta / 2)
    return np.array([[cos, -sin], [sin, cos]])


def _pade(terms: np.ndarray) -> np.ndarray:
    """Wynn's ε algorithm, along the first axis."""
    current = np.cumsum(np.concatenate([np.zeros_like(terms[:1]), terms]), axis=0)
    previous, best = np.zeros_like(current), current[-1]
    with np.errstate(all="ignore"):
        for column in range(1, len(current)):
            previous, current = current, previous[1 : len(current)] + 1 / np.diff(current, axis=0)
            if column % 2 == 0:
                best = np.where(np.isfinite(current[-1]), current[-1], best)
    return best


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(matrix):
        return matrix @ vector
    return matrix @ vector.real + 1j * (matrix @ vector.imag)


def _solved(
    matrix: Callable[..., np.ndarray],
    mesh: object,
    final: object,
    axis: object,
    weights: np.ndarray,
    terms: int | None,
) -> np.ndarray:
    """T⁺⁺ from helicity +1/2: [helicity′ × angle]."""
    v, source = matrix(mesh, mesh, ALL, ALL), matrix(mesh, axis, ALL, SHELL)[:, 0]
    last, born = (
        np.split(matrix(final, side, SHELL, q), 2)[0] for side, q in ((mesh, ALL), (axis, SHELL))
    )
    if terms is None:
        kernel = v * -weights
        kernel.flat[:: len(kernel) + 1] += 1
        factors = lu_factor(kernel.T, overwrite_a=True, check_finite=False)
        return born[:, 0] + _times(last, weights * lu_solve(factors, source, trans=1))
    waves = [weights * source]
    while len(waves) < terms - 1:
        waves.append(weights * _times(v, waves[-1]))
    return _pade(np.array([born[:, 0], *(_times(last, wave) for wave in waves)]))


def amplitudes(
    t_lab: np.ndarray, theta: np.ndarray, n_q: int, n_theta: int, terms: int | None
) -> np.ndarray:
    """f₊₊ and f₋₊ in fm, [energy, angle, helicity′]: by Padé on `terms` terms, or else LAPACK."""
    results = []
    for energy in t_lab:
        e = Equation(energy, n_q, n_theta)
        results.append(
            e.factor * _solved(e.reduced, e.theta, theta, np.zeros(1), e.weights.ravel(), terms)
        )
    return np.swapaxes(np.reshape(results, (len(t_lab), 2, -1)), 1, 2)


def amplitude_in_3d(
    t_lab: float, theta: np.ndarray, n_q: int, n_theta: int, n_phi: int, terms: int
) -> np.ndarray:
    """The same at one energy, with unknowns at `n_phi` azimuths."""
    e = Equation(t_lab, n_q, n_theta)
    mesh = np.repeat(e.theta, n_phi), np.tile(2 * np.pi * np.arange(n_phi) / n_phi, n_theta)
    weights = np.repeat(e.weights, n_phi, axis=2).ravel() / n_phi
    t = _solved(e.unreduced, mesh, (theta, 0 * theta), (np.zeros(1),) * 2, weights, terms)
    return e.factor * t.reshape(2, -1).T
