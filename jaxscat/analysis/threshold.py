"""Scattering lengths, volumes and effective ranges, from phase shifts just above threshold."""

import functools
import re
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscat.analysis.common import checked_count
from jaxscat.core.inputs import as_real, checked_method, checked_model
from jaxscat.core.kinematics import HBAR_C
from jaxscat.core.model import Model
from jaxscat.core.phases import WAVE_LETTERS
from jaxscat.numerics.arrays import Numeric, einsum, safe_divide
from jaxscat.solving import solve
from jaxscat.systems.pion_nucleon.model import PionNucleonModel

_N_SAMPLES = 5


class ThresholdParameters(NamedTuple):
    """q^(2l+1) cot δ = −1/a + r q²/2 + …, or +1/a for pion-nucleon models, as is usual there.

    Attributes:
        scattering_length: a in fm^(2l+1); for a P wave, the scattering volume.
        effective_range: r in fm^(1−2l).
        length_error, range_error: estimates of the error of the extrapolation to q = 0.
    """

    scattering_length: Array
    effective_range: Array
    length_error: Array
    range_error: Array


def threshold_parameters(
    model: Model, *, max_l: int = 1, max_momentum: Numeric | None = None, **options: Any
) -> dict[str, ThresholdParameters]:
    """The effective-range parameters by the wave's name, differentiable in the model's.

    Args:
        model: any model that has phase shifts.
        max_l: the highest orbital angular momentum.
        max_momentum: the phase shifts are sampled below this CM momentum in MeV, by default 6%
            of the reduced mass. Keep it under a quarter of the lightest exchanged mass.
        **options: `channel`, `grid` and `method`, as in `solve`.

    Returns:
        For example `["S"].scattering_length`, or `["3S1"].effective_range`. They are NaN if the
        equation could not be solved.
    """
    model, max_l = checked_model(model), checked_count("max_l", max_l, least=0)
    if max_momentum is None:
        max_momentum = 0.06 * lax.stop_gradient(model.masses().reduced)
    momentum = as_real("max_momentum", max_momentum) * np.sqrt(_nodes())
    if options.get("method") != "pade":
        # A P wave is a small part of the amplitude here, and the slope a small part of that.
        options.setdefault("tolerance", checked_method().tolerance ** 1.2)
    solution = solve(model, momentum=momentum, **options)
    sign = 1 if isinstance(model, PionNucleonModel) else -1
    waves = {
        name: _expansion(phase, momentum, solution.converged, ell, sign)
        for name, phase in solution.phase_shifts().items()
        if (ell := _orbital(name)) is not None and ell <= max_l
    }
    if not waves:
        raise ValueError(f"{model.name} has no phase shifts here: it needs spherical symmetry")
    return waves


def _orbital(name: str) -> int | None:
    """l of "S", "P33" or "3S1"; None for a mixing angle."""
    letter = re.search(f"[{WAVE_LETTERS}]", name)
    return WAVE_LETTERS.index(letter[0]) if letter else None


def _nodes() -> np.ndarray:
    """Chebyshev's points for (q/q_max)²."""
    return (1 - np.cos(np.pi * (np.arange(_N_SAMPLES) + 0.5) / _N_SAMPLES)) / 2


@functools.partial(jax.jit, static_argnames=("ell", "sign"))
def _expansion(
    phase: Array, momentum: Array, converged: Array, ell: int, sign: int
) -> ThresholdParameters:
    """A zero of δ nearby spoils a polynomial for cot δ, and a shallow state one for tan δ.

    So both are fitted, and the one counts that changes less when its last sample is dropped.
    """
    q = momentum / HBAR_C
    tangent = jnp.tan(phase) / q ** (2 * ell + 1)
    samples = jnp.stack([tangent, safe_divide(1, tangent)])
    rules = np.zeros((2, 2, _N_SAMPLES))
    for rule, n in zip(rules, (_N_SAMPLES, _N_SAMPLES - 1), strict=True):
        rule[:, :n] = np.linalg.inv(np.vander(_nodes()[:n], increasing=True))[:2]
    value, slope = einsum("ocn,fn->cfo", rules, samples)  # [tan or cot, order]
    slope = slope * _nodes()[0] / q[0] ** 2
    lengths = sign * jnp.stack([value[0], safe_divide(1, value[1])])
    ranges = 2 * jnp.stack([-safe_divide(slope[0], value[0] ** 2), slope[1]])
    length_error, range_error = (jnp.abs(x[:, 0] - x[:, 1]) for x in (lengths, ranges))
    best = jnp.argmin(safe_divide(length_error, jnp.abs(lengths[:, 0])))
    results = lengths[best, 0], ranges[best, 0], length_error[best], range_error[best]
    return ThresholdParameters(*(x * jnp.where(converged.all(), 1, jnp.nan) for x in results))
