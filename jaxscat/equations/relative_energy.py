"""The mesh of the four-dimensional equation: a Wick rotation of q₀, with the poles it crosses.

The two particles have the energies p₀ = Ê₁ + q₀ and k₀ = Ê₂ − q₀, so that q₀ = 0 on shell, and

    G = N(p₀) / [(p₀² − E₁² + iε)(k₀² − E₂² + iε)].

Turning the path of q₀ to the imaginary axis crosses the poles q₀ = E₁ − Ê₁ and q₀ = Ê₂ − E₂
wherever |q| < q̂. Their residues add two lines of real q₀ to the Euclidean points. The system
must see to it that no singularity of its potential is crossed as well.

At |q| = q̂ the two poles pinch the axis, which no fixed rule could resolve. So only the smooth
factor V·t is interpolated in q₀, and its product with G is integrated exactly. Axis and residues
then add up to a smooth function over q̂² − q² + iε, as in three dimensions.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.equations.mesh import Grid, Mesh, Points
from jaxscat.numerics.arrays import Numeric, stack
from jaxscat.numerics.quadrature import polar_rule, pole_rule, radial_rule

# N(p₀, E₁) for each multiplet, with the constant of the measure. At most linear in p₀.
Numerator = Callable[[Numeric, Numeric], list[Numeric]]


class Pair(NamedTuple):
    """Two free particles at one total energy, at rest or with a total momentum along z."""

    masses: tuple[Numeric, Numeric]
    momentum_squared: Numeric
    numerator: Numerator
    total_momentum: Numeric | None = None

    @property
    def shell_energies(self) -> list[Array]:
        """Ê₁ and Ê₂ in the CM frame."""
        return [jnp.sqrt(mass**2 + self.momentum_squared) for mass in self.masses]

    def poles(self, points: Points) -> tuple[Array, Array]:
        """The poles of G in q₀, [pole, *points], and its residues, [multiplet, pole, *points].

        The two that can cross the axis come first. Each particle takes the share Ê/W of P.
        """
        first, second = self.shell_energies
        excess = [points.q**2 - self.momentum_squared] * 2
        if self.total_momentum is not None:
            rapidity = self.total_momentum / (first + second)  # γ v
            drift = 2 * rapidity * points.z
            excess = [excess[0] + first * drift, excess[1] - second * drift]
            first, second = (jnp.hypot(1, rapidity) * share for share in (first, second))
        # E + Ê, so that E − Ê = (E² − Ê²)/(E + Ê) keeps its digits at the pinch.
        far = [e + jnp.sqrt(e**2 + x) for e, x in zip((first, second), excess, strict=True)]
        poles = stack([excess[0] / far[0], -excess[1] / far[1], -far[0], far[1]])
        others = (poles[:, None] - poles + np.eye(4)[:, :, None, None]).prod(1)
        return poles, stack([n / others for n in self.numerator(first + poles, far[0] - first)])


class Sampling(NamedTuple):
    """How the smooth factor f = V·t is sampled.

    Attributes:
        n_q0: the Euclidean points at each |q|, an odd number so that one lies at the pinch.
        scale: the momentum beyond which f falls off.
        width: the range of q₀ over which f varies at small |q|.
    """

    n_q0: int
    scale: Numeric
    width: Numeric


def scattering_contour(grid: Grid, pair: Pair, momentum: Numeric, sampling: Sampling) -> Mesh:
    """The mesh for ∫ d³q i∫dq₀/2π G f above threshold, in the CM frame.

    Its radial points are the Euclidean ones, the two residue lines, and last the on-shell point.
    """
    q, dq = radial_rule(grid.n_q, momentum, sampling.scale)
    with jax.ensure_compile_time_eval():
        crossed = slice(int((radial_rule(grid.n_q, 1.0, 1.0)[0] < 1).sum()))
    theta, polar = polar_rule(grid.n_theta)
    poles, residues = pair.poles(Points.product(q, theta))
    residues = residues * q**2 * dq
    q0, weights = _euclidean(q, poles, residues, sampling)
    first, second = pair.shell_energies
    pinch = stack(pair.numerator(first, first)) / (2 * (first + second))
    shell = pinch[:, None, None] * pole_rule(grid.n_q, momentum, sampling.scale)[1][-1]
    # The path passes above the first pole and below the second, so their signs differ.
    parts = [
        (jnp.repeat(q, sampling.n_q0), q0, weights),
        (q[crossed], poles[0, 0, crossed], residues[:, 0, :, crossed]),
        (q[crossed], poles[1, 0, crossed], -residues[:, 1, :, crossed]),
        (jnp.reshape(momentum, 1), jnp.zeros(1), shell),
    ]
    q, q0, weights = (jnp.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Mesh(Points.product(q, theta)._replace(q0=q0[None]), 2 * jnp.pi * weights, polar)


def bound_contour(grid: Grid, pair: Pair, kappa: Numeric, sampling: Sampling) -> Mesh:
    """The same below threshold, where no pole is crossed, in any co-linear frame.

    The integrand is smooth and even in |q|, so the midpoint rule converges as fast as Gauss's
    and spaces its points more evenly. The map spans κ to the scale however far apart they are.
    """
    x = (np.arange(grid.n_q) + 0.5) / grid.n_q
    stretch = jnp.arcsinh(sampling.scale / kappa)
    q = kappa * np.tan(np.pi * x / 2) * jnp.cosh(stretch * x)
    dq = q * (np.pi / np.sin(np.pi * x) + stretch * jnp.tanh(stretch * x)) / grid.n_q
    theta, polar = polar_rule(grid.n_theta)
    poles, residues = pair.poles(Points.product(q, theta))
    sampling = sampling._replace(width=jnp.hypot(sampling.width, kappa / 2))
    q0, weights = _euclidean(q, poles, residues * q**2 * dq, sampling)
    points = Points.product(jnp.repeat(q, sampling.n_q0), theta)._replace(q0=q0[None])
    return Mesh(points, 2 * jnp.pi * weights, polar)


def _euclidean(
    q: Array | np.ndarray, poles: Array, residues: Array, sampling: Sampling
) -> tuple[Array, Array]:
    """Nodes [q·q₀] and weights [multiplet, angle, q·q₀] for i∫dq₀/2π G f up the imaginary axis.

    z = (s + q₀)/(s − q₀) maps the axis to the unit circle, where f is interpolated by powers of
    z at equally spaced points. Positive powers are analytic to the left of the axis and negative
    ones to the right, so each integral is a sum over the poles of G on that side.
    """
    n = sampling.n_q0
    angles = 2 * np.pi * (np.arange(n) - n // 2) / n
    s = jnp.hypot(0.6 * q, sampling.width)
    side = jnp.sign(poles)
    # z, or 1/z, at each pole over its value at each node.
    ratio = ((s - side * poles) / (s + side * poles))[..., None] * (
        np.cos(angles) + 1j * side[..., None] * np.sin(angles)
    )
    series = jnp.polyval(np.append(np.ones(n // 2), 0.5), ratio) / n
    weights = ((side * residues)[..., None] * series).sum(1)
    nodes = 1j * s[:, None] * np.tan(angles / 2)
    return nodes.ravel(), weights.reshape(*weights.shape[:2], -1)
