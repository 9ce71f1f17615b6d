"""The cross section of a deformed target, averaged over the directions of its axis."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.analysis.common import Judged, neutral_job, on_chosen_grid
from jaxscat.analysis.off_shell import (
    Momenta,
    checked_coordinate,
    in_sector,
    least_azimuths,
    sectors_of,
)
from jaxscat.core.chunking import recomputed
from jaxscat.core.inputs import (
    checked_kinematics,
    suited,
    warn_of_failures,
)
from jaxscat.core.job import Job
from jaxscat.core.kinematics import HBAR_C, MILLIBARN_PER_FM2, Kinematics
from jaxscat.core.model import Model
from jaxscat.core.refinement import warn_of_error
from jaxscat.equations.mesh import Grid
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import Numeric, abs_squared, einsum, safe_divide
from jaxscat.numerics.placement import is_known
from jaxscat.numerics.promotion import usual_promotion
from jaxscat.numerics.quadrature import polar_rule
from jaxscat.numerics.special import legendre
from jaxscat.numerics.xla import compiled
from jaxscat.systems.scalar.model import SpinlessModel


class _Mean(NamedTuple):
    cross_section: Array
    converged: Array


class Averaged(Judged, _Mean):
    """The elastic and rotationally inelastic scattering of a target that turns slowly.

    Attributes:
        cross_section: the mean dσ/dΩ in mb/sr: [*energies, *angles].
        converged: whether the input was valid and every sector was solved: [*energies].
        error: the grid's, over the largest cross section among the angles: [*energies].
    """


def average_over_orientations(
    model: Model,
    theta: Numeric,
    *,
    accuracy: float | None = None,
    grid: Grid | None = None,
    **energy: Numeric,
) -> Averaged:
    """dσ/dΩ of a spinless, deformed potential whose axis points in a random direction.

    Args:
        theta: the scattering angles in radians, measured from the beam.
        accuracy, grid: as in `solve`. All the sectors that the grid holds are summed.
        **energy: the energy, as in `solve`.

    Returns:
        `cross_section` in mb/sr, [*energies, *angles]; and `converged` and `error`, each
        [*energies].
    """
    model, job = neutral_job(model, None, grid, "average_over_orientations")
    if not isinstance(model, SpinlessModel):
        raise TypeError(f"average_over_orientations takes spinless models, not {model.name}")
    (at, valid), theta = checked_kinematics(model, energy), checked_coordinate("theta", theta)
    job = job if grid else suited(job, model, at)

    def compute(model: Model, job: Job) -> _Mean:
        n_phi = max(least_azimuths(job.grid.n_theta), job.grid.n_phi or 0)
        sampled = job.but(grid=dataclasses.replace(job.grid, n_phi=n_phi))
        return _mean(model, at, valid, theta, sampled)

    mean, error, grid = on_chosen_grid(compute, _change, model, job, accuracy, cheaply=True)
    warn_of_failures(~mean.converged & valid, "a finer grid")
    if accuracy is None and is_known(mean):
        warn_of_error(error(), grid, "energies", unless=~mean.converged)
    return Averaged(*mean).judged(error, grid)


@usual_promotion()
@jax.jit
def _change(mean: _Mean, other: _Mean) -> Array:
    own, others = (x.cross_section.reshape(*x.converged.shape, -1) for x in (mean, other))
    return safe_divide(abs(own - others).max(-1), own.max(-1))


@compiled(["job"])
def _mean(model: Any, at: Kinematics, valid: Array, theta: Array, job: Job) -> _Mean:
    """The beam comes in at each polar node. Legendre functions carry t to all ways out."""
    n = job.grid.n_theta
    (nodes, weights), turns = polar_rule(n), 2 * np.pi * (np.arange(n)[:, None] + 0.25) / n
    sin, cos = np.sin(nodes), np.cos(nodes)

    def one(item: tuple[Kinematics, Array], model: Any, theta: Array) -> _Mean:
        (at, valid), angles = item, theta[..., None, None]
        points = Momenta.of(at.momentum, nodes, 0.0)
        forward, sideways = jnp.cos(angles), jnp.sin(angles) * np.exp(1j * turns)
        along = forward * cos - sideways.real * sin
        across = forward * sin + sideways.real * cos + 1j * sideways.imag

        def part(sector: Array) -> tuple[Array, Array]:
            t, residual = in_sector(model, at, points, points, sector, job)
            order = abs(sector)
            projection = (
                legendre(order, n, cos, sin) * weights * (order + np.arange(n) < n)[:, None]
            )
            functions = legendre(order, n, along, jnp.where(sector < 0, across.conj(), across))
            functions = functions.real if model.has_mirror_plane else functions
            return einsum("l...i,lo,oi->...i", functions, projection, t[..., 0, 0]), residual

        def add(total: Array, sector: Array) -> tuple[Array, Array]:
            t, residual = recomputed(part)(sector)
            return total + t, residual

        t, residuals = loops.scan(add, 0j * across, sectors_of(model, n - 1).astype(int))
        squared = abs_squared(HBAR_C * model.amplitude_factor(at) * t).mean(-2)
        mean = MILLIBARN_PER_FM2 * (squared * weights / 2).sum(-1)
        converged = valid & (residuals.max() <= job.method.tolerance)
        return _Mean(jnp.where(valid, mean, jnp.nan), converged)

    return job.execution.map_over_shape(one, (at, valid), valid.shape, job.prepared(model), theta)
