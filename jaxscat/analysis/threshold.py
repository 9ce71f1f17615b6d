"""Scattering lengths, volumes and effective ranges, from phase shifts just above threshold."""

import dataclasses
import functools
import re
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscat.analysis.common import Judged, checked_count, on_chosen_grid
from jaxscat.core.free_pair import holds_energy
from jaxscat.core.inputs import (
    as_real,
    checked_job,
    checked_kinematics,
    warn,
    warn_of_failures,
)
from jaxscat.core.job import Job
from jaxscat.core.kinematics import HBAR_C
from jaxscat.core.model import Model
from jaxscat.core.phases import WAVE_LETTERS
from jaxscat.core.refinement import warn_of_error
from jaxscat.core.solution import NOT_CONVERGED
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Pade
from jaxscat.numerics.arrays import Numeric, einsum, safe_divide, stack
from jaxscat.numerics.coulomb import log_factor
from jaxscat.numerics.promotion import usual_promotion
from jaxscat.solving import solved
from jaxscat.systems.coupled.model import CoupledModel
from jaxscat.systems.meson_exchange.coupled import CoupledMesonExchange
from jaxscat.systems.pion_nucleon.model import PionNucleonModel

_N_SAMPLES = 5
# The shares of the first span of momenta that are tried in turn, for forces of longer range.
_SPANS = np.array([1, 1 / 5, 1 / 25, 1 / 125])
_SETTLED = 1e-6


class _Expansion(NamedTuple):
    scattering_length: Array
    effective_range: Array
    length_error: Array
    range_error: Array


class ThresholdParameters(Judged, _Expansion):
    """q^(2l+1) cot δ = −1/a + r q²/2 + …, or +1/a for pion-nucleon models, as is usual there.

    With absorption, or with another channel open, these are the real parts of complex numbers.
    With charges the left side is q^(2l+1) [C₀² cot δ + 2η h(η)] Π_{j ≤ l} (1 + η²/j²).

    Attributes:
        scattering_length: a in fm^(2l+1); for a P wave, the scattering volume.
        effective_range: r in fm^(1−2l).
        length_error, range_error: estimates of the errors of the grid and of the extrapolation.
        error: `length_error` over |a|.
        complex_scattering_length, complex_effective_range: those complex numbers. Hadron
            physicists mostly give the scattering length the opposite sign.
    """

    complex_scattering_length: Array
    complex_effective_range: Array


def threshold_parameters(
    model: Model,
    *,
    max_l: int = 1,
    max_momentum: Numeric | None = None,
    accuracy: float | None = None,
    channel: str | None = None,
    grid: Grid | None = None,
    method: str | None = None,
    tolerance: float | None = None,
    iterations: int | None = None,
    **conditions: Numeric,
) -> dict[str, ThresholdParameters]:
    """The effective-range parameters by the wave's name, differentiable in the model's.

    Args:
        model: any model that has phase shifts.
        max_l: the highest orbital angular momentum.
        max_momentum: the phase shifts are sampled below this CM momentum in MeV. The default is 6%
            of the reduced mass, or for a spinless or two-nucleon force of long range a share of it.
        accuracy: as in `solve`, for the scattering lengths. The other keywords are as there too.

    Returns:
        For example `["S"].scattering_length`, or `["3S1"].effective_range`. They are NaN if the
        equation could not be solved.
    """
    model, job = checked_job(model, channel, grid, method, tolerance, iterations)
    if tolerance is None and not isinstance(job.method, Pade):
        # A P wave is a small part of the amplitude here, and the slope a small part of that.
        job = job.but(method=dataclasses.replace(job.method, tolerance=job.method.tolerance**1.2))
    max_l = checked_count("max_l", max_l, least=0)

    def compute(model: Model, job: Job) -> dict[str, _Expansion]:
        return expansions(model, job, max_l, max_momentum, **conditions)

    waves, compared, grid = on_chosen_grid(
        compute, _change, model, job, accuracy, judged_by=np.s_[:, 0]
    )
    results, changes = {}, compared()
    for (name, (length, reach, *extrapolation)), change in zip(
        sorted(waves.items()), changes, strict=True
    ):
        errors = stack(extrapolation) + change * abs(stack([length, reach]))
        relative = safe_divide(errors[0], abs(length))
        results[name] = ThresholdParameters(length.real, reach.real, *errors).judged(
            relative, grid, complex_scattering_length=length, complex_effective_range=reach
        )
    total = jnp.array([result.error for result in results.values()])
    if accuracy is None:
        warn_of_error(total, grid, "waves")
    elif (left := jnp.nanmax(lax.stop_gradient(total - changes[:, 0]))) > accuracy:
        warn(
            f"accuracy={accuracy:g} was not met: the way to threshold leaves an error of "
            f"{left:.1e} (see `error`), so pass a smaller max_momentum or max_l"
        )
    return {name: results[name] for name in (*WAVE_LETTERS, *results) if name in results}


def expansions(
    model: Model, job: Job, max_l: int, max_momentum: Numeric | None = None, **conditions: Numeric
) -> dict[str, _Expansion]:
    """`threshold_parameters` for checked input, on one grid."""
    if isinstance(model, CoupledModel):
        job = job.but(channel=model.reactions[job.channel].start)
    if model.is_charged and getattr(model, "electromagnetic", None):
        raise ValueError(
            "the expansion at threshold holds for point charges, and not for the further forces of "
            "long range: pass electromagnetic=False"
        )
    # The Coulomb barrier leaves nothing to sample closer to threshold.
    is_fixed = max_momentum is not None or holds_energy(model) or model.is_charged
    spans = _SPANS[: 1 if is_fixed else None]
    if max_momentum is None:
        max_momentum = 0.06 * lax.stop_gradient(model.masses().reduced)
    momentum = as_real("max_momentum", max_momentum) * np.outer(spans, np.sqrt(_nodes()))
    # That of tan δ/q a at threshold, by the field's custom.
    sign = 1 if isinstance(model, PionNucleonModel | CoupledMesonExchange) else -1
    at, valid = checked_kinematics(model, {"momentum": momentum, **conditions})
    if not model.is_spherical(at) or not hasattr(model.solution_type, "partial_waves"):
        raise ValueError(f"{model.name} has no phase shifts here: it needs spherical symmetry")
    solution = solved(model, at, valid, job)
    warn_of_failures(solution.status, job.method.remedy, NOT_CONVERGED)
    n_waves = max(5, max_l + 1 + int(model.states.spin)) if isinstance(model, CoupledModel) else 0
    if not (waves := solution.partial_waves(*[n_waves] * bool(n_waves))):
        raise ValueError(f"channel {job.channel!r} has no waves of good isospin: drop coulomb")
    return {
        name: _best(
            wave, momentum, model.sommerfeld(at), solution.converged, ell, sign, _is_upper(name)
        )
        for name, wave in waves.items()
        if (ell := orbital_of(name)) is not None and ell <= max_l and "->" not in name
    }


@usual_promotion()
@jax.jit
def _change(waves: dict[str, _Expansion], other: dict[str, _Expansion]) -> Array:
    """[wave in alphabetical order, a or r]."""
    own, others = (jnp.array([x[name][:2] for name in sorted(x)]) for x in (waves, other))
    return safe_divide(abs(own - others), abs(own))


def orbital_of(name: str) -> int | None:
    """l of "S", "P33" or "3S1"; None for a mixing angle."""
    letter = re.search(f"[{WAVE_LETTERS}]", name)
    return WAVE_LETTERS.index(letter[0]) if letter else None


def _is_upper(name: str) -> bool:
    """Whether this is the higher of two coupled waves, as 3D1 is. Its |S| < 1 is no absorption."""
    return (
        name[0] == "3"
        and name[2:].isdigit()
        and name[2:] != "0"
        and orbital_of(name) == int(name[2:]) + 1
    )


def _nodes() -> np.ndarray:
    """Chebyshev's points for (q/q_max)²."""
    return (1 - np.cos(np.pi * (np.arange(_N_SAMPLES) + 0.5) / _N_SAMPLES)) / 2


@usual_promotion()
@functools.partial(jax.jit, static_argnames=("ell", "sign", "is_upper"))
def _best(
    wave: Array,
    momentum: Array,
    eta: Array | None,
    converged: Array,
    ell: int,
    sign: int,
    is_upper: bool,
) -> _Expansion:
    """The expansion over the first span that has settled, or else over the one that is closest.

    A zero of δ nearby spoils a polynomial for cot δ, and a shallow state one for tan δ. So both
    are fitted, and the one counts that changes less when its last sample is dropped.
    """
    tangent = jnp.tan(jnp.angle(1 + 2j * wave) / 2) if is_upper else wave / (1 + 1j * wave)
    if eta is not None:
        tangent = jnp.vectorize(functools.partial(_without_barrier, ell=ell))(tangent, eta)
    q = momentum / HBAR_C
    tangent = tangent / q ** (2 * ell + 1)
    samples = jnp.stack([tangent, safe_divide(1, tangent)], 1)
    rules = np.zeros((2, 2, _N_SAMPLES))
    for rule, n in zip(rules, (_N_SAMPLES, _N_SAMPLES - 1), strict=True):
        rule[:, :n] = np.linalg.inv(np.vander(_nodes()[:n], increasing=True))[:2]
    values, slopes = einsum("ocn,sfn->csfo", rules, samples)  # [span, tan or cot, order]
    slopes *= _nodes()[0] / q[:, :1, None] ** 2
    sizes, misfits = abs(samples).max(-1), abs(values[..., 0] - values[..., 1])
    form = safe_divide(misfits, sizes).argmin(1)

    def in_form(tan: Array, cot: Array) -> Array:
        return jnp.where(form == 0, tan.T, cot.T).T

    tan, cot = jnp.unstack(values, axis=1)
    lengths = sign * in_form(tan, safe_divide(1, cot))
    ranges = 2 * in_form(-safe_divide(slopes[:, 0], tan**2), slopes[:, 1])
    length_error, range_error = (abs(x[:, 0] - x[:, 1]) for x in (lengths, ranges))
    # A span that is far too wide can look settled, but not agree with the next.
    length_error += jnp.append(abs(jnp.diff(lengths[:, 0])), length_error[-1])
    misfit = in_form(*misfits.T)
    apart = in_form(*(jnp.append(abs(jnp.diff(x)), misfit[-1]) for x in _both(lengths[:, 0])))
    # At 1/a = 0 that has no size of its own to be judged by.
    doubt = safe_divide(misfit + apart, abs(in_form(tan, cot)[:, 0]) + 1e-3 * in_form(*sizes.T))
    doubt = jnp.where(converged.all(1), jnp.nan_to_num(doubt, nan=np.inf), np.inf)
    index = doubt.clip(_SETTLED).argmin()
    results = lengths[:, 0] + 0j, ranges[:, 0] + 0j, length_error, range_error
    return _Expansion(*(x[index] * jnp.where(converged[index].all(), 1, jnp.nan) for x in results))


def _both(length: Array) -> tuple[Array, Array]:
    return length, safe_divide(1, length)


def _without_barrier(tangent: Array, eta: Array, ell: int) -> Array:
    """What stands for tan δ with charges: 1/[C₀² cot δ + 2η h(η)], over Π (1 + η²/j²)."""
    logs, slopes = jax.jvp(lambda eta: log_factor(eta, ell + 1), (eta,), (jnp.ones_like(eta),))
    gamow, h = jnp.exp(2 * logs.real), slopes[0].imag - jnp.log(jnp.abs(eta))
    return tangent / (gamow[0] + 2 * eta * h * tangent) * gamow[0] / gamow[ell]
