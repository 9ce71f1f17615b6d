"""`fit`: check the input, descend, and judge where the descent ended."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxscat.core.free_parameters import Bounds, FreeParameters, Priors
from jaxscat.core.inputs import warn
from jaxscat.core.model import Model
from jaxscat.core.progress import status_line
from jaxscat.emulation.emulator import Emulator
from jaxscat.equations.mesh import Grid
from jaxscat.fitting.data_set import DataSet
from jaxscat.fitting.journal import Journal, stored_identity
from jaxscat.fitting.loss import checked_sets, split_by_set
from jaxscat.fitting.objective import Linearisation, Objective
from jaxscat.fitting.optimisers import require_usable, trust_region, with_optax
from jaxscat.fitting.report import listed
from jaxscat.fitting.result import FitResult
from jaxscat.fitting.saddles import lower_point
from jaxscat.fitting.setting_up import run_of, set_up_as_begun
from jaxscat.fitting.sizes import least_sizes, widened
from jaxscat.numerics.promotion import usual_promotion


def fit(
    model: Model | Emulator,
    data: DataSet | Iterable[DataSet],
    *,
    free: str | Iterable[str],
    bounds: Bounds | None = None,
    priors: Priors | None = None,
    optimiser: Any = None,
    max_steps: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    grid: Grid | None = None,
    method: str | None = None,
) -> FitResult:
    """Minimise χ² over some of a model's parameters, starting from the values that it holds.

        data = read_data("said-pi.txt", observable=["S31", "P33"])
        result = fit(model, data, free=["g", "cutoff"], bounds={"cutoff": (400, None)})
        print(result)

    Args:
        model: a model, or an emulator that covers the data. Its box then bounds the parameters.
        data: one set or several. A set with no errors gets 1° if it holds phases, and otherwise
            5% of its largest value; `DataSet.assuming` states another.
        free: names from `model.parameters()`. Here and in `bounds` and `priors`, a name may be a
            pattern such as "*.coupling".
        bounds: (lower, upper) by name, with None for no bound. Those of a complex parameter are
            complex, and bound its real and imaginary parts.
        priors: (mean, width) of a Gaussian by name. A complex parameter takes a complex mean, and
            a real width for both parts or a complex one that holds the width of each.
        optimiser: an optax optimiser. It sees χ² per point, and each parameter in units of its
            start, or of a change that the data can tell. The default takes
            trust-region steps on exact Jacobians, and needs no tuning.
        max_steps: by default 300, or 2,000 with optax. Steps before a resumption count.
        checkpoint: a file that is written at each step. If it exists, the fit resumes from it.
        progress: show the step and χ² on standard error.
        grid: as in `solve`.
        method: as in `solve`.

    Returns:
        The fitted `model`, with `parameters` and `errors` by name, `chi_squared` and `converged`.
        Printed, it is a report.
    """
    sets = checked_sets(data)
    free = free if isinstance(free, str) else list(free)
    if optimiser is not None:
        require_usable(optimiser)
    if max_steps is None:
        max_steps = 300 if optimiser is None else 2000
    if max_steps < 0 or max_steps != int(max_steps):
        raise ValueError(f"max_steps is {max_steps}: give a whole number, 0 or more")

    options = sets, free, bounds, priors, grid, method
    objective, parameters = set_up_as_begun(stored_identity(checkpoint), model, *options)
    run = None if checkpoint is None else run_of(objective, parameters)
    with usual_promotion(), status_line("fit", progress) as report:
        journal = Journal(checkpoint, run, parameters.start.size, int(max_steps), report)
        point = objective.linearise(parameters.start if journal.best is None else journal.best)
        _require_solved(point, sets)
        if journal.best is None:
            journal.least_sizes = least_sizes(objective, parameters, point)
        if journal.least_sizes is not None:
            parameters = parameters._replace(least_sizes=journal.least_sizes)
        if optimiser is None:
            point, parameters = trust_region(objective, parameters, point, journal)
        else:
            point = with_optax(optimiser, objective, parameters, point, journal)
            parameters = widened(objective, parameters, point) or parameters
    failure = None
    if not point.is_level(parameters):
        obstacle = journal.obstacle or ("it ran out of steps" if journal.is_spent else "it stalled")
        failure = (
            f"The fit did not converge: {obstacle} where chi2 could fall by about "
            f"{point.remaining_gain(parameters)[0]:.3g} more. "
            "Try more steps, another start, bounds or, with optax, another learning rate."
        )
    elif optimiser is not None or journal.is_spent:  # Otherwise `trust_region` has just looked.
        failure = _on_a_saddle(objective, parameters, point)
    if failure and max_steps:
        warn(failure)
    return FitResult(objective, parameters, sets, point, journal.steps, failure)


def _on_a_saddle(objective: Objective, free: FreeParameters, point: Linearisation) -> str | None:
    if (lower := lower_point(objective, free, point)) is None:
        return None
    moved = [f"{free.labels[i]} = {lower.x[i]:.6g}" for i in np.flatnonzero(lower.x != point.x)]
    return (
        "The fit did not converge: it stopped on a saddle or a maximum of chi2, where the slope "
        f"vanishes. Chi2 is lower at {listed(moved)}: start there, or let the default optimiser "
        "take more steps."
    )


def _require_solved(point: Linearisation, sets: list[DataSet]) -> None:
    for data, values in zip(sets, split_by_set(point.predictions, sets), strict=True):
        if data.measures and not np.isfinite(values).all():
            raise ValueError(
                f"the starting model has no {data.measures}: start where that exists, and check "
                "the set's channel"
            )
        if (failed := ~np.isfinite(values)).any():
            raise ValueError(
                f"the starting model has no solution for {data.name!r} at {data.energy_name} = "
                f'{data.energy[failed][0]:g} MeV: start elsewhere, or try method="direct"'
            )
    if not point.is_solved:
        raise ValueError(
            'the starting model has no finite derivatives: start elsewhere, or try method="direct"'
        )
