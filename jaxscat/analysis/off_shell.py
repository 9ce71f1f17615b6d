"""The T-matrix between any two momenta, as a sum over azimuthal sectors:

T_{s′s}(q′, q) = Σ_m exp(i(m − s′)φ′) t^(m)_{s′s}(q′θ′, qθ) exp(−i(m − s)φ).
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscat.analysis.common import checked_count
from jaxscat.core.batching import map_over_shape, require_memory
from jaxscat.core.inputs import (
    checked_channel,
    checked_grid,
    checked_kinematics,
    checked_method,
    checked_model,
    warn_of_failures,
)
from jaxscat.core.kinematics import HBAR_C, Kinematics
from jaxscat.core.model import Model
from jaxscat.core.solution import as_real
from jaxscat.equations import reduced
from jaxscat.equations.mesh import Grid, Points
from jaxscat.numerics.arrays import Numeric, einsum, safe_divide, stack
from jaxscat.numerics.compiling import compiled
from jaxscat.systems.pion_nucleon.model import PionNucleonModel
from jaxscat.systems.scalar.model import SpinlessModel


class TMatrix(NamedTuple):
    """The axes of `t` and `amplitude` are [*energies, *out, *in], and then any spin states.

    Attributes:
        t: T in the potential's units. For pion-nucleon models the states′ and states are spin up
            and down along z with positive energy, and then the same with negative energy.
        amplitude: T between states of positive energy, scaled so that on shell it is f in fm.
        truncation_error: an estimate of the omitted sectors, over the largest |T|: [*energies].
        converged: whether the input was valid and every sector was solved: [*energies].
    """

    t: Array
    amplitude: Array
    truncation_error: Array
    converged: Array


def t_matrix(
    model: Model,
    *,
    theta_out: Numeric,
    theta_in: Numeric = 0.0,
    phi_out: Numeric = 0.0,
    phi_in: Numeric = 0.0,
    q_out: Numeric = None,
    q_in: Numeric = None,
    max_m: int = 8,
    channel: str | None = None,
    grid: Grid | None = None,
    **energy: Numeric,
) -> TMatrix:
    """T for any direction of incidence, on or off shell, for a spinless or a pion-nucleon model.

    The three outgoing coordinates broadcast to one shape, and the three incoming ones to another.

    Args:
        theta_out, phi_out, theta_in, phi_in: the directions, in radians.
        q_out, q_in: the sizes of the momenta in MeV. The default is on shell.
        max_m: the sectors |m| ≤ max_m + spin are summed. About q times the potential's radius
            are needed; `truncation_error` tells whether there were enough.
        channel: as in `solve`.
        grid: as in `solve`.
        **energy: the energy and any conditions, as in `solve`.
    """
    model = checked_model(model)
    if not isinstance(model, SpinlessModel | PionNucleonModel):
        raise TypeError(f"t_matrix takes spinless and pion-nucleon models, not {model.name}")
    channel, grid = checked_channel(model, channel), checked_grid(model, grid)
    max_m = checked_count("max_m", max_m, least=2)
    # A numerical azimuth must tell the highest order from its alias.
    least = 2 * max_m + 6
    if grid.n_phi is not None and grid.n_phi < least:
        raise ValueError(f"n_phi is {grid.n_phi}, too few for max_m = {max_m}: use {least} or more")
    grid = dataclasses.replace(grid, n_phi=grid.n_phi or max(least, 2 * grid.n_theta))
    at, valid = checked_kinematics(model, energy)
    out, into = _side("out", q_out, theta_out, phi_out), _side("in", q_in, theta_in, phi_in)
    result = _t_matrix(model, at, valid, out, into, channel, grid, max_m)
    warn_of_failures(~result.converged & valid, "a finer grid")
    return result


def _side(side: str, *coordinates: Numeric) -> list[Any]:
    arrays = []
    for name, value in zip(("q", "theta", "phi"), coordinates, strict=True):
        array = None if value is None else as_real(f"{name}_{side}", value)
        if isinstance(array, np.ndarray):
            inside = (array >= 0) & (array < np.inf) if name == "q" else abs(array) <= 2 * np.pi
            if not inside.all():
                unit = "finite sizes of 0 or more" if name == "q" else "angles in radians"
                raise ValueError(f"{name}_{side} holds {array[~inside].flat[0]}: give {unit}")
        arrays.append(array)
    return arrays


@compiled(("channel", "grid", "max_m"))
def _t_matrix(
    model: Any,
    at: Kinematics,
    valid: Array,
    out: list[Any],
    into: list[Any],
    channel: str,
    grid: Grid,
    max_m: int,
) -> TMatrix:
    item_bytes = model.working_bytes(grid, "krylov")
    require_memory(item_bytes, f"the grid {grid}")
    model, method = model.prepared(grid), checked_method()
    has_spin = isinstance(model, PionNucleonModel)
    weights = model.isospins(channel) if has_spin else {0.0: 1.0}
    sectors = np.arange(-max_m - has_spin, max_m + 1) + has_spin / 2
    shape = sum((np.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(s))) for s in (out, into)), ())

    def one(item: tuple[Kinematics, Array], model: Any, out: Any, into: Any) -> TMatrix:
        at, valid = item
        (q_out, theta_out, phi_out), (q_in, theta_in, phi_in) = (
            stack([at.momentum if q is None else q, *angles]).reshape(3, 1, -1)
            for q, *angles in (out, into)
        )

        def in_sector(item: tuple[Array, Array]) -> tuple[Array, Array]:
            member, sector = item
            problem = model.problem(at, grid, None, member)
            size = problem.states.size

            def source(points: Points) -> Array:
                values = problem.potential.matrix(points, Points(q_in, theta_in), sector)
                return jnp.moveaxis(values.reshape(size, -1, *values.shape[-2:]), 1, 0)

            problem = problem._replace(sector=sector, source=source)
            found = reduced.solve(problem, method)
            t = reduced.t_matrix(problem, method, found.x, Points(q_out, theta_out))
            orders = stack(problem.states.orders(sector) * len(problem.states.parities))[:, None]
            phases = jnp.exp(1j * orders * phi_out), jnp.exp(-1j * orders * phi_in)
            return einsum(
                "biao,ao,bi->oiab", t.reshape(size, -1, size, q_out.size), *phases
            ), found.residual

        members, all_sectors = np.meshgrid(list(weights), sectors, indexing="ij")
        parts, residuals = lax.map(in_sector, (members.ravel(), all_sectors.ravel()))
        parts = parts.reshape(*members.shape, *shape, *parts.shape[-2:])
        parts = einsum("i,im...->m...", np.array(list(weights.values())), parts)
        t = jnp.where(valid, parts.sum(0), jnp.nan)
        amplitude = HBAR_C * model.amplitude_factor(at) * t
        t, amplitude = (
            (t, amplitude[..., :2, :2]) if has_spin else (t[..., 0, 0], amplitude[..., 0, 0])
        )
        error = _omitted(lax.stop_gradient(parts)) / jnp.abs(lax.stop_gradient(t)).max()
        return TMatrix(t, amplitude, error, valid & (residuals.max() <= method.tolerance))

    return map_over_shape(one, (at, valid), valid.shape, item_bytes, model, out, into)


def _omitted(parts: Array) -> Array:
    """Continue the sizes of the outermost sectors as a geometric series."""
    sizes = jnp.abs(parts).reshape(len(parts), -1).max(1)
    last, second, third = (sizes + sizes[::-1])[:3]
    # Two steps at a time, since a symmetry can empty every other sector.
    ratio = jnp.minimum(jnp.maximum(safe_divide(last, third) ** 0.5, 0.5), 0.99)
    return jnp.maximum(last, ratio * second) * ratio / (1 - ratio)
