"""Gauss-Legendre rules for the polar angle and for the momentum, with its principal value."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.chebyshev import chebvander
from scipy.special import roots_legendre

from jaxscat.numerics.arrays import Numeric, einsum, log, sqrt
from jaxscat.numerics.promotion import cached_table


@cached_table
def gauss(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = roots_legendre(n)
    return (nodes + 1) / 2, weights / 2


def polar_rule(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Angles and weights for ∫ d cos θ. The second half mirrors the first: θ, then π − θ."""
    nodes, weights = gauss(n)
    forward = np.arccos(1 - 2 * nodes[: n // 2])
    return np.concatenate([forward, np.pi - forward]), np.tile(2 * weights[: n // 2], 2)


def projection_rule(n_waves: int) -> tuple[np.ndarray, np.ndarray]:
    """Angles and weights for ∫ d cos θ that project on `n_waves` partial waves.

    Gauss nodes in θ itself crowd at 0 and π, where an exchange at high momentum peaks.
    """
    nodes, weights = gauss(2 * n_waves + 24)
    return np.pi * nodes, np.pi * weights * np.sin(np.pi * nodes)


def tail_rule(
    n: int, start: Numeric, scale: Numeric, reach: Numeric | None = None
) -> tuple[Array, Array]:
    """Nodes and weights on [start, ∞), half of them within `scale` of the start.

    With `reach` the interval has that length.
    """
    nodes, weights = gauss(n)
    pole = 1 if reach is None else 1 + scale / reach
    return (
        jnp.asarray(start + scale * (nodes / (pole - nodes))),
        jnp.asarray(scale * (weights * pole / (pole - nodes) ** 2)),
    )


def radial_rule(
    n: int, centre: Numeric, scale: Numeric, reach: Numeric | None = None
) -> tuple[Array, Array]:
    """Nodes and weights on [0, ∞) that straddle `centre` and never come close to it.

    An even number of nodes lies on [0, 2 centre], and the rest on the tail.
    """
    nodes, weights = gauss(n_inner(n))
    tail, tail_weights = tail_rule(n - len(nodes), 2 * centre, scale, reach)
    return (
        jnp.concatenate([2 * centre * nodes, tail], axis=-1),
        jnp.concatenate([2 * centre * weights, tail_weights], axis=-1),
    )


def pole_rule(
    n: int, pole: Numeric, scale: Numeric, reach: Numeric | None = None
) -> tuple[Array, Array]:
    """n + 1 nodes and complex weights for ∫₀^∞ q² dq f(q) / (pole² − q² + iε).

    The last node is the pole. It carries the residue, and subtracts the rule's own error on
    P∫ dq / (pole² − q²) = 0, which leaves a smooth integrand however small the pole is. The
    formula is analytic in the pole, so Im pole < 0 continues it to the second sheet.
    """
    q, dq = radial_rule(n, jnp.real(pole), scale, reach)
    principal = dq / ((pole - q) * (pole + q))
    on_shell = -(pole**2) * principal.sum(-1, keepdims=True) - 0.5j * jnp.pi * pole
    if reach is not None:  # That integral is not zero up to a finite end.
        on_shell += pole * jnp.arctanh(pole / (2 * jnp.real(pole) + reach))
    return (
        jnp.concatenate([q, jnp.broadcast_to(pole, on_shell.shape)], axis=-1),
        jnp.concatenate([q**2 * principal, on_shell], axis=-1),
    )


def bound_weights(
    q: Array, dq: Array, squared: Numeric, scale: Numeric, reach: Numeric | None = None
) -> Array:
    """The weights of a `radial_rule` for −∫ q² dq f(q)/(κ² + q²), where `squared` is κ².

    For a very shallow level the tail's nodes miss part of the peak κ²/(κ² + q²). The first node
    makes up for that, as the one on shell does above threshold.
    """
    kappa, peak = sqrt(squared), squared * dq / (squared + q**2)
    whole = np.pi / 2 if reach is None else jnp.arctan(dq.sum() / kappa)
    is_shallow = jnp.exp(-400 * jnp.abs(squared) / scale**2)
    missed = (kappa * whole - peak.sum(-1, keepdims=True)) * is_shallow
    return missed * (np.arange(len(q)) == 0) - q**2 * dq / (squared + q**2)


def n_inner(n: int) -> int:
    """The nodes of `radial_rule` that make up its first panel."""
    return 2 * max(1, round(3 * n / 16))


def n_shared(n: int) -> int:
    """The nodes of `shared_rule` that make up its first panel."""
    return n_inner(n) + n // 2


def shared_nodes(
    n: int, edge: Numeric, scale: Numeric, reach: Numeric | None = None
) -> tuple[Array, Array]:
    """Nodes and weights of a first panel [0, edge], on which to interpolate, and of a tail.

    Interpolation has half the order of quadrature, so the panel has n/2 nodes more. An endless
    tail starts sooner than a pole's own would at the top of the band, and has n/8 more.
    """
    q, tail, dq, d_tail = _panel_and_tail(n, edge, scale, reach)
    return jnp.hstack([q, tail]), jnp.hstack([dq, d_tail])


def _panel_and_tail(
    n: int, edge: Numeric, scale: Numeric, reach: Numeric | None
) -> tuple[Array, ...]:
    q, dq = (jnp.multiply(edge, x) for x in gauss(n_shared(n)))
    tail, d_tail = tail_rule(n - n_inner(n) + (n // 8 if reach is None else 0), edge, scale, reach)
    return q, tail, dq, d_tail


def shared_rule(
    n: int, pole: Numeric, edge: Numeric, scale: Numeric, reach: Numeric | None = None
) -> tuple[Array, Array, Array, Array]:
    """`pole_rule` on `shared_nodes`, which serve a pole anywhere below `edge`.

    It gives the nodes with the pole last, dq, the weights, and the Lagrange polynomials ℓ_j(pole)
    of the first panel, [0, edge], which interpolate to the pole. With d_j = dq_j/(pole² − q_j²),

        Σ_j q_j² d_j f_j + pole² (∫ dq/(pole² − q² + iε) − Σ_i d_i) f(pole)

    has two infinite terms where the pole meets a node. Their singular parts add up to a
    polynomial, which is evaluated as one, so that values and derivatives keep their digits there.
    """
    n_panel = n_shared(n)
    q, tail, dq, d_tail = _panel_and_tail(n, edge, scale, reach)
    lagrange = lagrange_basis(n_panel, chebyshev_angle(pole / edge))
    principal, mirror = d_tail / ((pole - tail) * (pole + tail)), dq / (pole + q)
    whole = -0.5j * jnp.pi + (0 if reach is None else jnp.arctanh(pole / (edge + reach)))
    on_shell = pole * (whole - pole * principal.sum() - mirror.sum() / 2)
    polynomial = einsum("k,kj->j", lagrange, cancelled_poles(n_panel))
    panel = pole / 2 * polynomial - (q + pole / 2) * mirror
    parts = (
        (q, tail, pole),
        (dq, d_tail, 0),
        (panel, tail**2 * principal, on_shell),
        (lagrange, np.zeros(len(tail) + 1)),
    )
    nodes, steps, weights, shell = map(jnp.hstack, parts)
    return nodes, steps, weights, shell


def chebyshev_angle(x: Numeric) -> Array:
    """The angle at which (1 − cos angle)/2 = x. Near 0 an arccosine's slope would lose digits."""
    if jnp.isrealobj(x):
        return 2 * jnp.arcsin(jnp.sqrt(x))
    return -2j * log(1j * sqrt(x) + sqrt(1 - x))


def lagrange_basis(n: int, angle: Numeric) -> Array:
    """The Lagrange polynomials of `gauss(n)` at (1 − cos angle)/2: [*angles, node]."""
    chebyshev = np.cos(np.arccos(1 - 2 * gauss(n)[0])[:, None] * np.arange(n))
    harmonics = jnp.cos(jnp.asarray(angle)[..., None] * np.arange(n))
    return einsum("...k,kj->...j", harmonics, np.linalg.inv(chebyshev))


def interpolation(n: int, points: np.ndarray) -> np.ndarray:
    """The same at fixed points of [0, 1]: [point, node]."""
    at_nodes, at_points = (chebvander(1 - 2 * x, n - 1) for x in (gauss(n)[0], points))
    return at_points @ np.linalg.inv(at_nodes)


@cached_table
def cancelled_poles(n: int) -> np.ndarray:
    """Σ_i w_i (ℓ_j(x_i) − ℓ_j(x))/(x − x_i) at the nodes x = x_k: [k, j]."""
    x, w = gauss(n)
    barycentric = (-1) ** np.arange(n) * np.sqrt(x * (1 - x) * w)
    table = (w - (w / barycentric)[:, None] * barycentric) / (x[:, None] - x + np.eye(n))
    np.fill_diagonal(table, 0)
    return table - np.diag(table.sum(1))  # The ℓ_j add up to 1, so these add up to 0.
