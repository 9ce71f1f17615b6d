"""The mesh for two equal particles that must stay outside a Fermi sphere.

Both |P/2 ± q| exceed k_F where |cos θ| < x(q) = (P²/4 + q² − k_F²)/(P q). The step in θ is
integrated exactly against the polynomial through the angular nodes. In |q| that leaves kinks where
x reaches 0 and 1, and the radial rule has its panels end there and at the pole.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.equations.mesh import Grid, Mesh, Points
from jaxscat.numerics.arrays import Numeric, epsilon, stack
from jaxscat.numerics.quadrature import gauss, polar_rule, tail_rule


def pauli_mesh(
    grid: Grid, pole: Numeric, scale: Numeric, fermi: Numeric, total: Numeric, averaged: bool
) -> Mesh:
    """The mesh for ∫ d³q Q f/(pole² − q² + iε); if `averaged`, with Q's mean over directions."""
    if grid.n_q < 10:
        raise ValueError(f"n_q is {grid.n_q}: the Pauli operator's four panels need at least 10")
    half = jnp.abs(total) / 2
    apart = half >= fermi  # The Fermi spheres do not overlap, and leave the lowest momenta free.
    low = jnp.where(apart, half - fermi, jnp.sqrt(jnp.where(apart, 1, fermi**2 - half**2)))
    # A kink exactly on the pole would leave 0/0 in a result that is continuous there.
    step = epsilon() ** 0.6 * pole
    low, high = (x + jnp.where(abs(x - pole) < step, 2 * step, 0) for x in (low, fermi + half))
    edges = jnp.sort(stack([0.0, low, high, pole]))
    nodes, weights = gauss(grid.n_q // 5)
    tail, tail_weights = tail_rule(grid.n_q - 3 * len(nodes), edges[-1], scale)
    q = jnp.append(edges[:-1, None] + jnp.diff(edges)[:, None] * nodes, tail)
    dq = jnp.append(jnp.diff(edges)[:, None] * weights, tail_weights)
    theta, polar = polar_rule(grid.n_theta)

    def opening(q: Numeric) -> Array:
        return (half**2 + q**2 - fermi**2) / jnp.maximum(2 * half * q, epsilon() * pole**2)

    def allowed(x: Array) -> Array:
        return x[None] if averaged else _band(x, np.cos(theta))

    def antiderivative(q: Array) -> Array:  # Of 1/(pole² − q² + iε), zero at infinity.
        return (jnp.log((pole + q) / jnp.abs(pole - q)) + 1j * np.pi * (q < pole)) / (2 * pole)

    principal = dq / ((pole - q) * (pole + q))
    # Each of the three smooth stretches subtracts the pole with its own Q, continued to there.
    stretch = (q > low).astype(int) + (q > high) == np.arange(3)[:, None]
    exact = jnp.diff(jnp.append(antiderivative(stack([0.0, low, high])), 0))
    continued = allowed(stack([1.0 * apart, jnp.clip(opening(pole), -1, 1.1), 1.0]))
    on_shell = pole**2 * (continued * (exact - (stretch * principal).sum(1))).sum(1, keepdims=True)
    radial = jnp.append(allowed(jnp.clip(opening(q), 0, 1)) * q**2 * principal, on_shell, axis=1)
    points = Points.product(jnp.append(q, pole), theta)
    return Mesh(points, 2 * np.pi * radial[None], polar, tail=slice(3 * len(nodes), -1))


def _band(x: Array, cosines: np.ndarray) -> Array:
    """The Legendre series of the step |cos θ| < x, as far as the nodes resolve it: [angle, x]."""
    legendre = [jnp.ones_like(x), x]
    for n in range(1, len(cosines) - 1):
        legendre.append(((2 * n + 1) * x * legendre[n] - n * legendre[n - 1]) / (n + 1))
    at_nodes = np.polynomial.legendre.legvander(cosines, len(cosines) - 1)
    even = range(2, len(cosines), 2)
    return x[None] + sum(at_nodes[:, n, None] * (legendre[n + 1] - legendre[n - 1]) for n in even)
