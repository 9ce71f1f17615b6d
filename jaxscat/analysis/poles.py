"""Resonances: poles of a partial wave on the second sheet.

On a small circle round z₀, the means m_k of (z − z₀)^k f give the nearest pole as z₀ + m₂/m₁, and
its residue as m₁. The equation is never solved at the pole itself, where it is singular.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscat.analysis.common import Judged, checked_neutral, on_chosen_grid
from jaxscat.core.execution import Execution
from jaxscat.core.inputs import (
    checked_channel,
    checked_grid,
    checked_kinematics,
    checked_method,
    checked_model,
    warn_of_failures,
)
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Model
from jaxscat.core.quantities import plain
from jaxscat.core.refinement import warn_of_error
from jaxscat.core.sweep import Job
from jaxscat.equations.mesh import Grid
from jaxscat.numerics.arrays import Numeric, epsilon, stack
from jaxscat.numerics.promotion import usual_promotion
from jaxscat.numerics.xla import compiled

_N_POINTS, _N_ROUNDS = 8, 4


class _Found(NamedTuple):
    w: Array
    residue: Array
    converged: Array


class Pole(Judged, _Found):
    """Near the pole, (S − 1)/2i = residue/(w − W). Both are NaN unless it `converged`.

    Attributes:
        w: the complex CM energy in MeV, mass − i width/2.
        residue: in MeV.
        error: the largest of those of the mass above threshold, the width and the residue.
    """


def pole(
    model: Model,
    wave: str,
    near: Numeric,
    *,
    channel: str | None = None,
    accuracy: float | None = None,
    grid: Grid | None = None,
) -> Pole:
    """The resonance pole of a wave on the second sheet, differentiable in the parameters.

        pole(meson_exchange(), "P33", near=1230 - 50j).w

    The momentum must keep Re q > |Im q|, and the potential must be analytic that far.

    Args:
        model: any three-dimensional model that has partial waves.
        wave: its name, as in `phase_shifts`.
        near: a guess of the complex CM energy in MeV, rest masses included.
        channel: as in `solve`.
        accuracy: as in `solve`.
        grid: as in `solve`.
    """
    model = checked_model(model)
    channel, grid = checked_channel(model, channel), checked_grid(model, grid)
    model = checked_neutral(model, channel, "pole")
    if not hasattr(model.solution_type, "partial_waves"):
        raise TypeError(f"{model.name} has no partial waves: ask the hadronic model")
    near = plain("near", near)
    if jnp.ndim(near):
        raise ValueError("near holds several energies: give one, and use jax.vmap for more")
    _, valid = checked_kinematics(model, {"w": jnp.real(near)})
    job = Job(channel, grid, checked_method(), Execution.here(), estimates=False)
    guess, threshold = jnp.asarray(near, complex), lax.stop_gradient(model).masses().total

    def compute(model: Model, job: Job) -> _Found:
        return _pole(model, guess, valid, wave, job)

    change = functools.partial(_change, threshold)
    found, error, grid = on_chosen_grid(compute, change, model, job, accuracy)
    warn_of_failures(~found.converged & valid, "another guess, or a finer grid")
    if accuracy is None:
        warn_of_error(error, grid, "poles")
    return Pole(*found).judged(error, grid)


@usual_promotion()
@jax.jit
def _change(threshold: Numeric, found: _Found, other: _Found) -> Array:
    own, others = (stack([p.w.real - threshold, p.w.imag, p.residue]) for p in (found, other))
    change = jnp.where(other.converged, abs(others / own - 1).max(), 1)
    return jnp.where(found.converged, change, jnp.nan)


@compiled(("wave", "job"))
def _pole(model: Any, near: Array, valid: Array, wave: str, job: Job) -> _Found:
    model, masses = job.prepared(model), model.masses()
    circle = np.exp(2j * np.pi * (np.arange(_N_POINTS) + 0.5) / _N_POINTS)

    def improve(centre: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        centre = lax.stop_gradient(centre)
        radius = 0.04 * jnp.abs(centre)
        at, everywhere = Kinematics(centre + radius * circle), jnp.ones(_N_POINTS, bool)
        solution = model.solution_type._solved(model, at, everywhere, job)
        waves = solution.partial_waves()
        if wave not in waves:
            raise ValueError(
                f"channel {job.channel!r} has no wave {wave!r}: choose from {', '.join(waves)}"
            )
        m1, m2, m3 = (jnp.mean(circle**k * waves[wave]) for k in (1, 2, 3))
        # Both vanish only round a simple pole of an analytic function.
        settled = jnp.maximum(abs(m2 / m1), abs(m3 / m1)) < epsilon() ** 0.25
        settled &= (abs(m1) > epsilon() ** 0.5) & solution.converged.all()
        return centre + radius * m2 / m1, (radius * m1, settled)

    momentum, (residue, settled) = lax.scan(improve, masses.momentum("w", near), length=_N_ROUNDS)
    w, slope = jax.jvp(lambda q: masses.w(q**2), (momentum,), (jnp.ones_like(momentum),))
    converged = valid & settled[-1] & (momentum.real > abs(momentum.imag))
    failed = jnp.where(converged, 1, jnp.nan)
    return _Found(w * failed, -residue[-1] * slope * failed, converged)
