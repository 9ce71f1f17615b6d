"""From what a user passes to `fit` or `sample`, to the objective and its free parameters."""

import contextlib
import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxscat.core.execution import Execution
from jaxscat.core.free_parameters import Bounds, FreeParameters, Priors, free_parameters
from jaxscat.core.identity import identity_of_model
from jaxscat.core.model import Model
from jaxscat.core.wording import choose_from
from jaxscat.emulation.emulator import Emulator
from jaxscat.equations.mesh import Grid
from jaxscat.fitting.data_set import DataSet
from jaxscat.fitting.journal import Run, fingerprint
from jaxscat.fitting.loss import make_targets, model_of_data
from jaxscat.fitting.objective import Objective
from jaxscat.fitting.planning import make_plan, padded_plan
from jaxscat.fitting.prediction import Plan
from jaxscat.numerics.placement import is_known
from jaxscat.systems.femtoscopy.model import Femtoscopy


def set_up(
    source: Model | Emulator,
    sets: list[DataSet],
    free: str | Iterable[str],
    bounds: Bounds | None,
    priors: Priors | None,
    grid: Grid | None,
    method: str | None,
) -> tuple[Objective, FreeParameters]:
    # An emulator's model keeps its function as that was when it was trained.
    model = source.model if isinstance(source, Emulator) else model_of_data(source, sets)
    if not is_known(sets):
        raise TypeError("the data are traced: under jit, use chi_squared or residuals")
    parameters = free_parameters(model, free, bounds or {}, priors or {})
    if isinstance(source, Emulator):
        if grid not in (None, source.grid) or method not in (None, source._method.name):
            raise ValueError("an emulator has its own grid and method: pass them to emulate")
        parameters, plan = _within_the_box(parameters, source), _emulated_plan(source, sets)
    else:
        plan, names = make_plan(model, sets, grid, method), {x[0] for x in parameters.shapes}
        is_of_source = isinstance(model, Femtoscopy) and names <= model.of_the_source().keys()
        if is_of_source and not any(data.measures for data in sets):
            plan = plan.solved_once(model, Execution.here())
    comparison = make_targets(model, sets), parameters.prior_mean, parameters.prior_weight
    return Objective(model, plan, *comparison, parameters.shapes, Execution.here()), parameters


def set_up_as_begun(
    stored: Any, source: Model | Emulator, *options: Any
) -> tuple[Objective, FreeParameters]:
    """`set_up`, with the defaults of an earlier release if that began the `stored` run."""
    sets, free, bounds, priors, grid, method = options
    objective, parameters = set_up(source, *options)
    if stored and not str(stored).startswith(identity_of(objective, parameters)):
        with contextlib.suppress(ValueError):
            model = objective.model
            model, grid = model.as_released() or model, grid or model.default_grid
            begun = set_up(model, sets, free, bounds, priors, grid, method)
            if str(stored).startswith(identity_of(*begun)):
                return begun
    return objective, parameters


def run_of(objective: Objective, free: FreeParameters, further: str = "") -> Run:
    return Run(identity_of(objective, free) + further, identity_of_model(objective.model))


def identity_of(objective: Objective, free: FreeParameters) -> str:
    """What a checkpoint knows its fit by. Any change here locks out the files already written."""
    plan, shapes = objective.plan, tuple(entry[:2] for entry in free.shapes)
    wanted = [(group.channel, *group.kinematics, *group.requests) for group in plan.groups]
    description = f"{objective.model.name} {shapes} {wanted} {plan.grid} {plan.method}"
    targets = objective.targets._replace(partners=None)
    padded = Plan(plan.groups, plan.places, plan.grid, plan.method)
    given = dataclasses.replace(objective, targets=targets, plan=padded.with_the_solver())
    return fingerprint(
        description + " emulated" * plan.is_emulated, (given, free.lower, free.upper)
    )


def _emulated_plan(emulator: Emulator, sets: list[DataSet]) -> Plan:
    plan = padded_plan(emulator.model, sets, emulator.grid, emulator._method.name)
    groups = (
        dataclasses.replace(group, surrogate=emulator._surrogate(group.channel, group.kinematics))
        if group.kinematics
        else group
        for group in plan.groups
    )
    return dataclasses.replace(plan, groups=tuple(groups))


def _within_the_box(free: FreeParameters, emulator: Emulator) -> FreeParameters:
    """The box bounds the parameters, and one that starts outside it starts at its side."""
    box, names = emulator._box, [name for name, *_ in free.shapes]
    for name in names:
        if name not in box.ranges:
            raise ValueError(f"the emulator cannot vary {name!r}: {choose_from(name, box.ranges)}")
    emulator._require_inside(emulator.model, [name for name in box.ranges if name not in names])
    places = [box.labels.index(label) for label in free.labels]
    lower = np.maximum(free.lower, np.take(box.lower, places))
    upper = np.minimum(free.upper, np.take(box.upper, places))
    if (lower >= upper).any():
        name = free.labels[np.argmax(lower >= upper)]
        raise ValueError(f"the bounds of {name} lie outside the emulator's range: widen that")
    return free._replace(start=np.clip(free.start, lower, upper), lower=lower, upper=upper)
