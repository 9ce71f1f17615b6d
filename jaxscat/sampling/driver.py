"""`sample`: fit, run the chains from there, and judge them."""

import dataclasses
import os
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxscat.analysis.common import checked_count
from jaxscat.core.free_parameters import Bounds, FreeParameters, Priors
from jaxscat.core.inputs import warn
from jaxscat.core.model import Model
from jaxscat.core.progress import is_writer, status_line
from jaxscat.core.wording import from_extra
from jaxscat.emulation.emulator import Emulator
from jaxscat.equations.mesh import Grid
from jaxscat.fitting.data_set import DataSet
from jaxscat.fitting.driver import fit
from jaxscat.fitting.journal import Run, is_begun
from jaxscat.fitting.loss import checked_sets
from jaxscat.fitting.objective import Objective
from jaxscat.fitting.pointwise import Pointwise, is_mostly_padding
from jaxscat.fitting.report import listed
from jaxscat.fitting.setting_up import run_of, set_up_as_begun
from jaxscat.numerics.promotion import usual_promotion
from jaxscat.sampling.chains import Chains
from jaxscat.sampling.density import Chart
from jaxscat.sampling.posterior import STATISTICS, Posterior, arviz

_SECONDS_BETWEEN_SAVES = 5.0


@usual_promotion()
def sample(
    model: Model | Emulator,
    data: DataSet | Iterable[DataSet],
    *,
    free: str | Iterable[str],
    bounds: Bounds | None = None,
    priors: Priors | None = None,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 200,
    seed: int = 0,
    optimiser: Any = None,
    max_steps: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    grid: Grid | None = None,
    method: str | None = None,
) -> Posterior:
    """Draw from the posterior of some of a model's parameters, with BlackJAX's NUTS.

        posterior = sample(model, data, free=["g", "cutoff"], priors={"g": (13.2, 0.3)})
        print(posterior)

    The density is exp(−χ²/2) of `fit`, with each set's normalisation integrated out. It is flat
    within the bounds for a parameter without a prior. The chains start around the best fit.

    Args:
        model: a model, or an emulator that covers the data.
        draws: of each chain, after the warm-up.
        chains: how many run side by side.
        warmup: the steps that tune the sampler, and are then dropped.
        seed: the same one gives the same draws.
        checkpoint: a file that is written every few seconds. If it exists the run resumes from it,
            and more `draws` extend a run that had ended.
        progress: show the steps on standard error.

    The other arguments are those of `fit`.

    Returns:
        A posterior, whose `draws` by name are each [chain, draw], with its diagnostics.
    """
    from_extra("blackjax", "sample"), arviz()  # Before any time is spent.
    draws, chains = checked_count("draws", draws, 4), checked_count("chains", chains, 1)
    warmup, seed = checked_count("warmup", warmup, 10), checked_count("seed", seed, 0) % 2**32
    sets, free = checked_sets(data), free if isinstance(free, str) else list(free)
    options: dict[str, Any] = {"bounds": bounds, "priors": priors, "grid": grid, "method": method}
    is_resumed = checkpoint is not None and is_begun(checkpoint)
    stored = Chains.stored_identity(checkpoint) if checkpoint and is_resumed else None
    objective, parameters = set_up_as_begun(stored, model, sets, free, *options.values())
    identity = run_of(objective, parameters, f" {chains} {warmup} {seed}")
    if checkpoint is not None and is_resumed:
        state = Chains.read(checkpoint, identity)
    else:
        options |= {"optimiser": optimiser, "max_steps": max_steps, "progress": progress}
        best = fit(model, sets, free=free, **options)
        chart, notes = Chart.around(best._point, best._free, objective), best._notes_on_the_model()
        state = Chains.begin(chart, chains, seed, warmup, notes)
    _run(state, objective, warmup + draws, checkpoint, identity, progress)
    steps = state.after_warmup(draws)
    x = np.asarray(state.chart.parameters(steps.z)[0], np.float64)
    notes = state.notes + _cut_by_the_box(model, x, parameters, bounds)
    statistics = {name: getattr(steps, name) for name in STATISTICS}
    own = objective.model, identity.potential
    posterior = Posterior(objective.model._stored(), parameters.shapes, x, statistics, notes, *own)
    if posterior._faults:
        warn(" ".join(posterior._faults))
    return posterior


def _run(
    state: Chains, objective: Objective, count: int, path: Any, identity: Run, progress: bool
) -> None:
    plan = objective.plan
    if is_mostly_padding(plan) and not isinstance(plan, Pointwise):
        plan = Pointwise.of(plan, objective.model)
    local = dataclasses.replace(objective, plan=plan, execution=objective.execution.local)
    saved = -np.inf
    with status_line("sample", progress) as report:
        while state.n_taken < count:
            state.advance(local, objective.execution)
            is_due = time.monotonic() > saved + _SECONDS_BETWEEN_SAVES or state.n_taken == count
            if path is not None and is_due and is_writer():
                state.save(path, identity)
                saved = time.monotonic()
            done = state.n_taken - state.warmup
            warming = f"warm-up {state.n_taken} of {state.warmup}"
            report(f"draw {done} of {count - state.warmup}" if done > 0 else warming)


def _cut_by_the_box(
    model: Model | Emulator, x: np.ndarray, free: FreeParameters, bounds: Bounds | None
) -> list[str]:
    """A note if draws press against an end of an emulator's range that the user set no bound at."""
    if not isinstance(model, Emulator):
        return []
    flat, own = x.reshape(-1, x.shape[-1]), free.bounded_by(model.model, bounds or {})
    is_cut = np.zeros(flat.shape[-1], bool)
    for end, stated in zip((free.lower, free.upper), own, strict=True):
        is_cut |= (end != stated) & ((abs(flat - end) < 0.25 * flat.std(0)).mean(0) > 0.005)
    names = listed(np.array(free.labels)[is_cut].tolist())
    return [f"The emulator's box cuts off the posterior of {names}: widen it."] * bool(names)
