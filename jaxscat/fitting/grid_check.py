"""Whether the grid's error at a fit's result matters beside the data's errors."""

import dataclasses

import jax
import numpy as np

from jaxscat.equations.mesh import Grid
from jaxscat.fitting.data_set import DataSet
from jaxscat.fitting.objective import Linearisation, Objective
from jaxscat.fitting.uncertainty import Uncertainty
from jaxscat.numerics.xla import compiled

_MATTERS = 0.3  # in standard deviations, of a point or of a parameter
_residuals = compiled()(Objective.residuals)


def grid_note(
    objective: Objective, point: Linearisation, sets: list[DataSet], uncertainty: Uncertainty
) -> str | None:
    """Solve on another grid, and say what to do if the change matters or cannot be found."""
    plan, execution = objective.plan.with_the_solver(), objective.execution
    other = plan.rescaled(1.5)
    finer = other.grid
    advice = f"Fit again with {_as_options(finer)}."
    whose = "The grid's"
    if objective.plan.is_emulated:
        whose = "The emulator's or the grid's"
        advice = f"Emulate again with a smaller accuracy, or with {_as_options(finer)}."
    needed = other.working_bytes(objective.model)
    if needed > execution.memory:
        other = plan.rescaled(2 / 3)
        advice += f" That needs JAXSCAT_MEMORY_GIB of {np.ceil(needed / 2**30):g} or more."
    if other.grid == plan.grid:
        return f"The grid's error is unknown: no other grid fits in the memory. {advice}"
    # In a distributed job, one process alone may ask for the report.
    execution = execution.local if jax.process_count() > 1 else execution
    elsewhere = dataclasses.replace(objective, plan=other, execution=execution)
    change = np.asarray(_residuals(elsewhere, point.x), np.float64) - point.residuals
    if not np.isfinite(change).all():
        return (
            f"The grid's error is unknown: the result cannot be solved on the grid {other.grid}. "
            'Fit again with method="direct" (--method direct).'
        )
    of_points = np.abs(change[: point.predictions.size])
    # Many small changes of one sign add up in the parameters.
    axes = uncertainty.axes
    shifts = axes @ (change @ point.jacobian @ axes)
    of_parameters = np.abs(shifts / uncertainty.errors(np.eye(point.x.size))).max()
    if max(of_points.max(), of_parameters) <= _MATTERS:
        return None
    worst = sets[objective.targets.owner[of_points.argmax()]].name
    verdict, kind = ("matters", "finer") if other.grid == finer else ("may matter", "coarser")
    return (
        f"{whose} error {verdict}: on the {kind} grid {other.grid}, predictions move by up to "
        f"{of_points.max():.3g} times the data's errors (in {worst}), and parameters by up to "
        f"{of_parameters:.3g} times their own. {advice}"
    )


def _as_options(grid: Grid) -> str:
    named = {"n_phi": grid.n_phi, "n_q0": grid.n_q0}
    arguments = [grid.n_q, grid.n_theta, *(f"{name}={n}" for name, n in named.items() if n)]
    flag = "" if grid.n_phi else f" (--grid {str(grid).replace(' × ', 'x')})"
    return f"grid=jaxscat.Grid({', '.join(map(str, arguments))}){flag}"
