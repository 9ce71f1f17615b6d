"""Resonances: poles of a partial wave, on the second sheet or on any of several channels.

On a small circle round z₀, the means m_k of (z − z₀)^k f give the nearest pole as z₀ + m₂/m₁, and
its residue as m₁. The equation is never solved at the pole itself, where it is singular.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscat.analysis.circles import CIRCLE, Circle, by_pair, compositeness_of, energy_at, on_circle
from jaxscat.analysis.common import Judged, on_chosen_grid, picklable
from jaxscat.core.channels import adjoining_root
from jaxscat.core.inputs import checked_job, checked_kinematics, checked_method, warn_of_failures
from jaxscat.core.job import Job, marches
from jaxscat.core.kinematics import Kinematics, Sheet
from jaxscat.core.model import Model
from jaxscat.core.quantities import plain
from jaxscat.core.refinement import warn_of_error
from jaxscat.equations.mesh import Grid
from jaxscat.equations.waves import Label
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import Numeric, abs_squared, epsilon, stack, zeros_like
from jaxscat.numerics.placement import is_known
from jaxscat.numerics.promotion import as_when_made, usual_promotion
from jaxscat.numerics.xla import compiled
from jaxscat.systems.coupled.model import CoupledModel

_N_ROUNDS = 5
_RADIUS = 0.04  # Of the circle, over each channel's momentum. It must stay below `NEAR_AXIS`.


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
        residues: with coupled channels, `residue` for each final pair, or with spins beyond 1/2
            for each wave, as in "b 3D1". It is NaN for a pair whose threshold is so far off that
            its propagator has no pole.
        couplings: g in MeV for the same, where (S − 1)/2i = √ρ_b g_b g_a √ρ_a/(w² − W²) and
            ρ = k/8πw. With charges ρ has the Coulomb barrier too. The initial wave has Re g > 0.
        momenta: with coupled channels, each pair's in MeV. The sign of Im k names its sheet.
    """

    residues: dict[str, Array] | None = None
    couplings: dict[str, Array] | None = None
    momenta: dict[str, Array] | None = None
    _circle: Circle | None = None

    @property
    def compositeness(self) -> dict[str, Array]:
        """X of each pair: how w follows the threshold in its propagator. It is found when read.

        For a bound state that is the pair's probability, and for a resonance it is complex. What
        the sum lacks of 1 comes from the energy in V.
        """
        if (circle := self._circle) is None:
            raise ValueError("compositeness needs pairs: write the model with coupled_channels")
        with as_when_made(np.finfo(self.w.dtype).bits == 64):
            return compositeness_of(circle)

    def __getstate__(self) -> dict[str, Any]:
        """The numbers can be pickled even if the user's own function cannot."""
        return vars(self) | {"error": self.error, "_circle": picklable(self._circle)}


class _Search(NamedTuple):
    found: _Found
    further: dict[str, Any]


def pole(
    model: Model,
    wave: str,
    near: Numeric,
    *,
    channel: str | None = None,
    sheets: str | Mapping[str, str] | None = None,
    accuracy: float | None = None,
    grid: Grid | None = None,
) -> Pole:
    """The resonance pole of a wave, differentiable in the parameters.

        pole(meson_exchange(), "P33", near=1230 - 50j).w

    The potential must be analytic that far, and with one channel Re q must exceed |Im q|.

    Args:
        model: any three-dimensional model that has partial waves, with or without charges.
        wave: its name, as in `phase_shifts`.
        near: a guess of the complex CM energy in MeV, rest masses included.
        channel: as in `solve`.
        sheets: with coupled channels, "+" for Im k > 0 or "-" for Im k < 0 in each pair: in their
            order, as in "-+", or by name, as in {"b": "-"}. By default a pair is on the sheet that
            lies straight below the physical axis at `near`.
        accuracy: as in `solve`.
        grid: as in `solve`.

    Returns:
        The complex numbers `w` and `residue` in MeV, which are NaN unless it `converged`, and
        `error`. With coupled channels also `residues`, `couplings`, `compositeness` and `momenta`,
        by the pair.
    """
    model, job = checked_job(model, channel, grid, "krylov")
    if not hasattr(model.solution_type, "partial_waves"):
        raise TypeError(f"{model.name} has no partial waves: ask the hadronic model")
    near = plain("near", near)
    if jnp.ndim(near):
        raise ValueError("near holds several energies: give one, and use jax.vmap for more")
    signs = _signs(model, sheets)
    lowest = model.masses().total + 1e-3 * model.masses().reduced
    # Coupled channels have poles below threshold too.
    w = jnp.real(near) if signs is None else jnp.maximum(jnp.real(near), lowest)
    _, valid = checked_kinematics(model, {"w": w})
    if signs is not None:  # In its own wave a narrow pole is safe from those of the others.
        job = job.but(method=checked_method("partial_waves"))
    elif marches(model):
        job = job.but(method=checked_method("radial"))
    guess, threshold = jnp.asarray(near, complex), lax.stop_gradient(model).masses().total

    def compute(model: Model, job: Job) -> _Search:
        return _pole(model, guess, valid, wave, signs, job)

    def change(search: _Search, other: _Search) -> Array:
        return _change(threshold, search.found, other.found)

    (found, further), error, grid = on_chosen_grid(compute, change, model, job, accuracy)
    warn_of_failures(~found.converged & valid, "another guess, or a finer grid")
    if accuracy is None and is_known(found):
        warn_of_error(error(), grid, "poles")
    return Pole(*found).judged(error, grid, **further)


def _signs(model: Model, sheets: str | Mapping[str, str] | None) -> np.ndarray | None:
    """That of each pair's Im k in the problem's order, or 0 where it is left open."""
    if not isinstance(model, CoupledModel):
        if sheets is not None:
            raise ValueError(f"{model.name} has one channel, and its second sheet: drop sheets")
        return None
    pairs = list(model.parities)
    if isinstance(sheets, str) and len(sheets) == len(pairs):
        sheets = dict(zip(pairs, sheets, strict=True))
    sheets = {} if sheets is None else sheets
    if not isinstance(sheets, Mapping) or any(
        pair not in pairs or sign not in ("+", "-") for pair, sign in sheets.items()
    ):
        raise ValueError(f'sheets is {sheets!r}: give "+" or "-" for {", ".join(map(repr, pairs))}')
    return np.array([{"+": 1.0, "-": -1.0, "": 0.0}[sheets.get(pair, "")] for pair in model.order])


@usual_promotion()
@jax.jit
def _change(threshold: Numeric, found: _Found, other: _Found) -> Array:
    own, others = (stack([p.w.real - threshold, p.w.imag, p.residue]) for p in (found, other))
    # A bound state has no width to compare with.
    sizes = abs(own).at[1].max(epsilon() ** 0.5 * abs(own[0]))
    change = jnp.where(other.converged, (abs(others - own) / sizes).max(), 1)
    return jnp.where(found.converged, change, jnp.nan)


class _Round(NamedTuple):
    """What one circle has found. The last is a smallest one that has the pole at its centre."""

    centre: Kinematics
    step: Array
    residues: Array
    settled: Array
    radius: Array
    is_done: Array


@compiled(("wave", "job"))
def _pole(model: Any, near: Array, valid: Array, wave: str, signs: Any, job: Job) -> _Search:
    model = job.prepared(model)
    labels: dict[str, Label] = {}

    @jax.jit
    def improve(centre: Kinematics, step: Array) -> _Round:
        centre, step = lax.stop_gradient((centre, step))
        widest = _RADIUS * _room(lax.stop_gradient(model), centre)
        # The circle closes in, so that a narrow pole stands out from its neighbours.
        radius = jnp.clip(10 * step, least := epsilon() ** (1 / 16) * widest, widest)
        values, others, converged = on_circle(model, centre, radius, wave, job, labels)
        samples = np.power.outer(CIRCLE, [1, 2, 3]) * values[:, None]
        m1, m2, m3 = means = samples.mean(0)
        # Both vanish only round a simple pole of an analytic function.
        settled = jnp.maximum(abs(m2 / m1), abs(m3 / m1)) < epsilon() ** 0.25
        is_seen = abs(m1) > epsilon() ** 0.5
        settled &= is_seen & converged
        # A pole outside shows only by aliasing. With fewer points that outweighs the grid's noise.
        rough = samples[::2].mean(0)
        best = jnp.where(is_seen & (_unlike_a_pole(means) <= _unlike_a_pole(rough)), means, rough)
        step = radius * best[1] / best[0]
        moved = _continued(model, centre, centre.momentum + step)
        residues = radius * (CIRCLE[:, None] * jnp.append(values[:, None], others, 1)).mean(0)
        return _Round(moved, abs(step), residues, settled, radius, settled & (radius <= least))

    def unless_done(last: _Round, _: Any) -> tuple[_Round, None]:
        return loops.update_if(~last.is_done, lambda x: improve(x.centre, x.step), last), None

    start = _start(model, near, signs)
    first = zeros_like(jax.eval_shape(improve, start, abs(start.momentum)))
    first = first._replace(centre=start, step=abs(start.momentum))
    end, _, residues, settled, radius, _ = loops.scan(unless_done, first, np.arange(_N_ROUNDS))[0]
    momentum = end.momentum
    w, slope = jax.jvp(lambda q: energy_at(model, q), (momentum,), (jnp.ones_like(momentum),))
    is_there = momentum.real > abs(momentum.imag)
    if end.sheet is not None:
        is_there = (signs * end.sheet.momenta.imag >= 0).all()
    converged = valid & settled & is_there
    failed, further = jnp.where(converged, 1, jnp.nan), dict[str, Any]()
    residues *= -slope * failed
    if end.sheet is not None:
        residues, further = by_pair(model, end, residues, failed, labels)
        further["_circle"] = Circle(model, *lax.stop_gradient((end, radius)), failed, job, wave)
    return _Search(_Found(w * failed, residues[0], converged), further)


def _unlike_a_pole(means: Array) -> Array:
    """Those of a simple pole are a geometric series."""
    return abs(means[0] * means[2] - means[1] ** 2) / abs_squared(means[:2]).sum()


def _start(model: Any, w: Array, signs: Any) -> Kinematics:
    masses = model.masses()
    if signs is None:
        return Kinematics(masses.momentum("w", w))
    # A real guess stands for one just below the axis.
    kinetic = w - energy_at(model, jnp.zeros(()))
    kinetic -= 1j * epsilon() ** 0.5 * abs(kinetic)
    adjoining = Kinematics(adjoining_root(masses.momentum_squared(kinetic)))
    momenta = model.channels_at(adjoining).momenta
    momenta *= jnp.where(signs * momenta.imag < 0, -1, 1)
    return Kinematics(momenta[0], sheet=Sheet(w, momenta))


def _continued(model: Any, at: Kinematics, momentum: Array) -> Kinematics:
    """The same sheet at another momentum."""
    if at.sheet is None:
        return Kinematics(momentum)
    sheet = at.sheet._replace(w=jnp.asarray(energy_at(model, momentum)))
    momenta = model.channels_at(Kinematics(momentum, sheet=sheet)).momenta
    return Kinematics(momentum, sheet=sheet._replace(momenta=momenta))


def _room(model: Any, at: Kinematics) -> Array:
    """The change of the momentum that would change some channel's by its own size."""
    if at.sheet is None:
        return abs(at.momentum)

    def momenta(momentum: Array) -> Array:
        return model.channels_at(dataclasses.replace(at, momentum=momentum)).momenta

    values, slopes = jax.jvp(momenta, (at.momentum,), (jnp.ones_like(at.momentum),))
    return 1 / abs(slopes / values).max()
