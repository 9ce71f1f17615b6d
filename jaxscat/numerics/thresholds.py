"""One set of radial nodes for channels with different thresholds: open, closed or with a width.

On the first panel q²/(k² − q²) = −1 + (k/2) [1/(k − q) + 1/(k + q)], and each pole is integrated
exactly against the polynomial through the nodes. The weights are then analytic in k, so a cusp is
as sharp as the square root that makes it.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Inexact

from jaxscat.numerics.arrays import Numeric, einsum, epsilon, log, sqrt
from jaxscat.numerics.quadrature import cancelled_poles, chebyshev_angle, lagrange_basis, n_shared


def channel_weights(
    n: int,
    nodes: Float[Array, " radial"],
    steps: Float[Array, " radial"],
    edge: Numeric,
    poles: Complex[Array, " channel"],
    shares: Float[Array, " channel"],
) -> Complex[Array, "channel radial"]:
    """Weights on `shared_nodes` for ∫ q² dq f/(k² − q²), continued from Im k > 0, for even f.

    They leave out `shares` times −iπ k f(k), which belongs to a point on shell. That is 0 above
    the real axis, 1/2 on or near it, and 1 below.
    """
    n_panel, k, share = n_shared(n), poles[:, None], shares[:, None]
    (q, tail), (dq, d_tail) = jnp.split(nodes, [n_panel]), jnp.split(steps, [n_panel])
    side = jnp.where(k.real < 0, -1, 1)
    pole = side * k
    # ∫ ℓ_j dq/(z − q) at both poles. Far away the Gauss rule is exact, and the ℓ_j lose digits.
    sign, is_direct = np.array([1.0, -1.0])[:, None, None], np.array([True, False])[:, None, None]
    z = sign * pole
    growth = n_panel * jnp.abs(chebyshev_angle(lax.stop_gradient(z / edge)).imag)
    is_near = (growth < -np.log(epsilon()) / 3) | (is_direct & (share == 0.5))
    lagrange = lagrange_basis(n_panel, chebyshev_angle(jnp.where(is_near, z / edge, 0.5))[..., 0])
    logarithm = log(pole / (edge - z)) + is_direct * (2j * np.pi * side * (share - 0.5))
    near = lagrange * logarithm + einsum("zck,kj->zcj", lagrange, cancelled_poles(n_panel))
    cauchy = jnp.where(is_near, near, dq / (jnp.where(is_near, -edge, z) - q))
    return jnp.hstack([(z / 2 * cauchy).sum(0) - dq, tail**2 * d_tail / (k**2 - tail**2)])


def physical_root(squared: Inexact[Array, "..."]) -> Complex[Array, "..."]:
    """The momentum with Im k ≥ 0, and k > 0 on the real axis. It is never quite zero."""
    squared = jnp.where(squared == 0, -(epsilon() ** 2), squared) + 0j
    return jnp.where(squared.imag < 0, -1, 1) * sqrt(squared)


def missed_poles(
    n: int, nodes: Array, steps: Array, edge: Numeric, squared: Inexact[Array, " channel"]
) -> tuple[Complex[Array, " channel"], Complex[Array, "channel radial"]]:
    """Gauss's rule on `shared_nodes` misses c f(k) of ∫ q² dq f/(k² − q²), on the physical sheet.

    This gives c, and the Lagrange polynomials that interpolate to k. f must be even.
    """
    n_panel, k = n_shared(n), physical_root(squared)
    q, dq, x = nodes[:n_panel], steps[:n_panel], jnp.where(k.real < 0, -k, k) / edge
    is_near = n_panel * abs(chebyshev_angle(lax.stop_gradient(x)).imag) < -np.log(epsilon()) / 3
    exact = k / 2 * (log(edge + k) - log(edge - k) - 1j * np.pi)
    missed = exact - k**2 * (dq / (k[:, None] ** 2 - q**2)).sum(1)
    lagrange = lagrange_basis(n_panel, chebyshev_angle(jnp.where(is_near, x, 0.5)))
    return jnp.where(is_near, missed, 0), jnp.pad(lagrange, [(0, 0), (0, len(nodes) - n_panel)])
