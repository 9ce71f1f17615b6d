"""Textbook formulas in NumPy, which share no code with the package."""

import functools

import jax
import numpy as np

M, MU, G, HBAR_C = 938.919, 138.039, 13.17, 197.3269804
ONE, METRIC = np.eye(4), np.array([1.0, -1, -1, -1])
SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_ZERO = np.zeros((2, 2))
GAMMA = np.array([np.diag([1, 1, -1, -1]), *(np.block([[_ZERO, s], [-s, _ZERO]]) for s in SIGMA)])
GAMMA_5 = 1j * GAMMA[0] @ GAMMA[1] @ GAMMA[2] @ GAMMA[3]


def dot(a, b):
    return (METRIC * a * b).sum()


def slash(p):
    return np.tensordot(METRIC * p, GAMMA, 1)


def sigma(vector):
    return np.tensordot(vector, SIGMA, 1)


def vector(size, theta, phi=0.0):
    return size * np.array(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    )


def spinors(mass, p):
    """Columns: spin up and down with positive energy, then with negative energy; u†u = 1."""
    energy = np.sqrt(mass**2 + p @ p)
    small = sigma(p) / (energy + mass)
    return np.block([[np.eye(2), -small], [small, np.eye(2)]]) * np.sqrt(
        (energy + mass) / 2 / energy
    )


def bar(u):
    return u.conj().T @ GAMMA[0]


_legendre_rule = functools.cache(np.polynomial.legendre.leggauss)


def gauss(n, low=-1.0, high=1.0):
    x, w = _legendre_rule(n)
    return low + (high - low) * (x + 1) / 2, w * (high - low) / 2


def harmonic(operator, k, out, into, sector, n_phi=96):
    """∫ dφ/2π exp(−i(m − s′)φ) ū′ 𝒱 u, for `operator(p′, k′, p, k)` and points (q, θ)."""
    energies, total = (np.hypot(k, M), np.hypot(k, MU)), 0
    for phi in 2 * np.pi * np.arange(n_phi) / n_phi:
        q_out, q_in = vector(*out, phi), vector(*into)
        legs = [
            np.append(e, s * q)
            for q in (q_out, q_in)
            for e, s in zip(energies, (1, -1), strict=True)
        ]
        phases = np.exp(-1j * (sector - np.array([0.5, -0.5, 0.5, -0.5])) * phi)
        total += phases[:, None] * (bar(spinors(M, q_out)) @ operator(*legs) @ spinors(M, q_in))
    return total / n_phi


def error(found, expected):
    """The largest difference, over the largest expected value."""
    found, expected = np.asarray(found), np.asarray(expected)
    return float(np.abs(found - expected).max() / np.abs(expected).max())


def difference(function, x, step):
    """The derivative to fourth order."""
    f = [np.asarray(function(x + n * step)) for n in (-2, -1, 1, 2)]
    return (f[0] - 8 * f[1] + 8 * f[2] - f[3]) / (12 * step)


def check_gradient(function, model, names, tolerance=1e-5):
    """Reverse-mode derivatives in the named parameters against differences."""
    values = {name: np.float64(model.parameters()[name]) for name in names}
    both = jax.jit(jax.value_and_grad(lambda v: function(model.with_parameters(v))))
    _, gradient = both(values)
    for name, value in values.items():
        expected = difference(lambda x, name=name: both(values | {name: x})[0], value, 2e-3 * value)
        assert error(gradient[name], expected) < tolerance, name
