"""The mesh of several channels: one radial list for all, and then each one's point on shell."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float, Inexact

from jaxscat.equations.mesh import EDGE, Exits, Grid, Layout, Mesh, Points, with_poles
from jaxscat.numerics.arrays import Numeric, stack
from jaxscat.numerics.quadrature import (
    bound_weights,
    chebyshev_angle,
    lagrange_basis,
    n_inner,
    n_shared,
    polar_rule,
    radial_rule,
    shared_nodes,
)
from jaxscat.numerics.thresholds import channel_weights, physical_root

# A `Propagator` for each channel, as a function of the radial points.
Propagators = Callable[[Float[Array, "radial 1"]], Sequence[Inexact[Array, "radial channel"]]]


class Poles(NamedTuple):
    """Where each channel's propagator is singular.

    Attributes:
        shares: of the residue, as in `channel_weights`.
        is_open: whether t is wanted on shell. It must be wherever the share is not zero.
        on_shell: the momenta again, real at a real energy, where only open channels count.
    """

    momenta: Complex[Array, " channel"]
    shares: Float[Array, " channel"]
    is_open: Bool[Array, " channel"]
    on_shell: Inexact[Array, " channel"]


def coupled_mesh(
    grid: Grid,
    poles: Poles,
    top: Numeric,
    scale: Numeric,
    propagators: Propagators,
    heights: Array | None = None,
) -> Mesh:
    """The mesh for poles up to `top`. Its nodes do not depend on them."""
    edge, n_panel, n = EDGE * top, n_shared(grid.n_q), len(poles.shares)
    nodes, steps = shared_nodes(grid.n_q, edge, scale + top)
    # Only an energy that fills up a chunk can lie beyond the panel.
    is_inside = abs(poles.momenta.real) < edge
    momenta = jnp.where(is_inside, poles.momenta, top / 2)
    on_shell = jnp.where(is_inside & poles.is_open, poles.on_shell, top / 2)
    weights = channel_weights(grid.n_q, nodes, steps, edge, momenta, poles.shares)
    residues = jnp.diag(-1j * np.pi * poles.shares * momenta)[:, ::-1]
    q, dq = jnp.hstack([nodes, on_shell[::-1]]), jnp.pad(steps, (0, n))
    factors = propagators(q[:, None])
    mesh = _mesh(grid, q, jnp.hstack([weights, residues]), dq, factors)
    at_threshold = _mesh(grid, q, -dq, dq, factors).radial.real
    lagrange = lagrange_basis(n_panel, chebyshev_angle(on_shell / edge))
    return mesh._replace(
        tail=slice(n_panel, -n),
        shell=jnp.pad(lagrange, [(0, 0), (0, len(q) - n_panel)]),
        layout=Layout(edge, scale + top, None, factors[0].T, momenta, heights=heights),
        exits=Exits(poles.is_open, at_threshold),
    )


def any_energy_mesh(
    grid: Grid,
    squared: Inexact[Array, " channel"],
    top: Numeric,
    scale: Numeric,
    propagators: Propagators,
) -> Mesh:
    """`off_shell_mesh` for several channels."""
    q, dq = shared_nodes(grid.n_q, EDGE * top, scale + top)
    factors = propagators(q[:, None])
    mesh = _mesh(grid, q, q**2 * dq / (squared[:, None] - q**2), dq, factors)
    return with_poles(mesh, grid, (q, dq, EDGE * top), squared, factors[0].T)


def closed_mesh(
    grid: Grid,
    kappa: Numeric,
    squared: Inexact[Array, " channel"],
    scale: Numeric,
    propagators: Propagators,
) -> Mesh:
    """The mesh below every threshold, for these squares of the on-shell momenta."""
    q, dq = radial_rule(grid.n_q, kappa, scale)
    weights = bound_weights(q, dq, -squared[:, None], scale)
    factors = propagators(q[:, None])
    layout = Layout(2 * kappa, scale, None, factors[0].T, physical_root(squared))
    mesh = _mesh(grid, q, weights, dq, factors)
    return mesh._replace(tail=slice(n_inner(grid.n_q), None), layout=layout)


def _mesh(grid: Grid, q: Array, singular: Array, dq: Array, factors: Sequence[Array]) -> Mesh:
    (theta, polar), (numerator, *closed) = polar_rule(grid.n_theta), factors
    radial = stack([numerator.T * singular, *(g.T * (q**2 * dq) for g in closed)], 1)
    return Mesh(Points.product(q, theta), 2 * np.pi * radial.reshape(-1, 1, len(q)), polar)
