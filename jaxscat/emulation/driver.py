"""`emulate`: check the input, and train a surrogate for each channel."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxscat.core import inputs
from jaxscat.core.execution import Execution
from jaxscat.core.free_pair import InSpace, OnAForce
from jaxscat.core.free_parameters import Bounds
from jaxscat.core.job import Job, marches
from jaxscat.core.model import Model
from jaxscat.core.progress import status_line
from jaxscat.core.quantities import plain
from jaxscat.core.refinement import WORRYING, checked_accuracy
from jaxscat.emulation.box import Box
from jaxscat.emulation.emulator import Emulator, Part
from jaxscat.emulation.equations import Equations
from jaxscat.emulation.training import trained
from jaxscat.equations.mesh import Grid
from jaxscat.numerics.promotion import usual_promotion
from jaxscat.numerics.sharding import is_outermost

_METHODS = ("krylov", "direct", "partial_waves")


@usual_promotion()
def emulate(
    model: Model,
    ranges: Bounds,
    *,
    data: Any = None,
    channel: str | None = None,
    accuracy: float = 1e-3,
    grid: Grid | None = None,
    method: str | None = None,
    progress: bool = False,
    **energies: Any,
) -> Emulator:
    """A fast stand-in for `solve`, at fixed energies and for parameters within a box.

        emulator = emulate(bonn_b(), {"pi.coupling": (13.0, 15.5)}, t_lab=[50.0, 100.0])
        emulator({"pi.coupling": 14.0}).cross_section(theta)

    Args:
        ranges: (lower, upper) by name or pattern. The parameters may enter in any smooth way.
        data: data sets, in place of energies and a channel. The emulator then covers all their
            points, and `fit` and `sample` take it in place of the model.
        channel: as in `solve`.
        accuracy: the relative error to allow against `solve` on the same grid. A solution's
            `error` holds that of the grid as well.
        grid: as in `solve`.
        method: "krylov", "direct" or "partial_waves".
        progress: show the size of the basis and its error on standard error.
        **energies: the energy and any conditions, by the keywords of `solve`.

    Returns:
        An emulator. Called with parameters by name, it gives a solution like that of `solve`, whose
        `error` includes its own.
    """
    if not is_outermost():
        raise TypeError(
            "emulate cannot run under jit, vmap or grad: build it first, and call it there"
        )
    model, accuracy = inputs.checked_model(model), checked_accuracy(accuracy)
    if isinstance(model, OnAForce):
        raise ValueError(
            f"{model.name} has no emulator: pass it to fit or sample, which solve only once if "
            "just its source is free"
        )
    box, is_given, grid = Box.of(model, ranges), bool(grid), inputs.checked_grid(model, grid)
    method = method or ("partial_waves" if marches(model) else None)
    settings = inputs.checked_method(method)
    if settings.name not in _METHODS:
        raise ValueError(f"method={method!r} has no emulator: choose from {', '.join(_METHODS)}")
    if accuracy < (least := 100 * settings.tolerance) * 0.99:
        raise ValueError(f"accuracy is {accuracy:g}: at this precision give at least {least:.0e}")
    if data is not None and (energies or channel):
        raise TypeError("give either data, or energies and a channel")
    parts, sweeps = [], [(channel, energies)] if data is None else _sweeps(model, data)
    if not is_given and isinstance(model, InSpace) and len(model.channels) == 1:
        at, _ = inputs.checked_kinematics(model, sweeps[0][1])
        grid = inputs.suited(Job("", grid, settings, Execution.here()), model, at).grid
    for name, keywords in sweeps:
        job = Job(inputs.checked_channel(model, name), grid, settings, Execution.here().local)
        parts.append(_part(model.in_channel(job.channel), box, keywords, job, accuracy, progress))
    return Emulator(model, tuple(parts), grid, settings)


def _sweeps(model: Model, data: Any) -> list[tuple[str | None, dict[str, Any]]]:
    """The distinct energies of each channel."""
    points = defaultdict(list)
    for item in data if isinstance(data, Iterable) else [data]:
        if not hasattr(item, "kinematics"):
            raise TypeError("data must be a DataSet or a flat list of them, as read_data returns")
        key = inputs.checked_channel(model, item.channel), *sorted(item.kinematics)
        if len(item) and item.kinematics:
            points[key].append(np.stack([item.kinematics[name] for name in key[1:]]))
    if not points:
        raise ValueError("there are no data points to emulate")
    return [
        (channel, dict(zip(names, np.unique(np.hstack(found), axis=1), strict=True)))
        for (channel, *names), found in points.items()
    ]


def _part(
    model: Model, box: Box, given: dict[str, Any], job: Job, accuracy: float, progress: bool
) -> Part:
    _, valid = inputs.checked_kinematics(box.model_at(model, np.zeros(len(box.lower))), given)
    keywords = {
        name: np.broadcast_to(np.array(plain(name, value), float), valid.shape)
        for name, value in given.items()
        if value is not None
    }
    with status_line(f"emulate {job.channel}", progress) as report:
        equations = Equations(model, box, jax.tree.map(np.ravel, keywords), job)
        surrogate, reached = trained(equations, accuracy, report)
    if reached > accuracy:
        inputs.warn(
            f"accuracy={accuracy:g} was not met, and the emulator's error may be {reached:.1e}: "
            "narrow the ranges, vary fewer parameters, and keep bare masses away from the energies"
        )
    if (of_grid := np.max(surrogate.grid_error)) > WORRYING:
        inputs.warn(
            f"the grid {job.grid} may be off by {min(of_grid, 1):.0%} in this box (see `error`): "
            "pass the grid that solve(..., accuracy=1e-3) chooses"
        )
    return Part(keywords, surrogate, job.channel)
