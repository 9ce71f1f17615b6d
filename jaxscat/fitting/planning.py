"""Checking data sets against a model, and packing their points into arrays of fixed shape."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxscat.core.execution import Execution
from jaxscat.core.inputs import (
    checked_channel,
    checked_grid,
    checked_kinematics,
    checked_method,
    suited,
)
from jaxscat.core.job import Job
from jaxscat.core.model import Model
from jaxscat.equations.mesh import Grid
from jaxscat.fitting.data_set import DataSet
from jaxscat.fitting.prediction import Group, Plan, Request

_Key = tuple[str, ...]  # the channel, and the keywords of `solve` in alphabetical order


def make_plan(model: Model, sets: Sequence[DataSet], grid: Grid | None, method: str | None) -> Plan:
    """Check the sets against the model, and group their points by channel and energy."""
    groups, places = _packed(model, sets, {})
    usual = checked_grid(model, grid), checked_method(method or model.default_method)
    job, grids = Job("", *usual, Execution.here()), []
    for key, group in groups.items():
        if not group.kinematics:
            continue
        try:
            at, _ = checked_kinematics(own := model.in_channel(group.channel), group.kinematics)
            grids.append(grid or suited(job, own, at).grid)
        except (TypeError, ValueError) as error:
            names = [repr(data.name) for data in sets if _key(model, data) == key]
            listed = ", ".join(names[:3]) + " ..." * (len(names) > 3)
            raise type(error)(f"at the points of {listed}: {error}") from None
    finest = max(grids, key=lambda grid: (grid.n_theta, grid.n_q), default=job.grid)
    return Plan(tuple(groups.values()), places, finest, job.method.name)


def refilled(plan: Plan, model: Model, sets: Sequence[DataSet]) -> Plan:
    """A plan for other points of the same observables, whose groups differ only in length."""
    templates = {(group.channel, *sorted(group.kinematics)): group for group in plan.groups}
    groups, places = _packed(model, sets, templates)
    return Plan(tuple(groups.values()), places, plan.grid, plan.method)


def _packed(
    model: Model, sets: Sequence[DataSet], templates: dict[_Key, Group]
) -> tuple[dict[_Key, Group], np.ndarray]:
    members: dict[_Key, list[int]] = {key: [] for key in templates}
    for index, data in enumerate(sets):
        members.setdefault(_key(model, data), []).append(index)
    groups, places, offset = dict(templates), {}, 0
    for key, indices in members.items():
        if indices:
            groups[key], local = _group(key[0], [sets[i] for i in indices], templates.get(key))
            places.update({index: offset + p for index, p in zip(indices, local, strict=True)})
        offset += groups[key].n_energies * groups[key].width
    return groups, np.concatenate([places[index] for index in range(len(sets))])


def _group(
    channel: str, sets: list[DataSet], template: Group | None
) -> tuple[Group, list[np.ndarray]]:
    """The group of these sets, and the places of each set's points in its flattened result.

    An energy with more angles than the template has slots for takes several rows.
    """
    names = sorted(sets[0].kinematics)
    seen: dict[tuple[Any, tuple[float, ...]], dict[float, int]] = defaultdict(dict)
    points = []
    for data in sets:
        request: Any = data.measures or Request(
            data.observable, data.theta is not None, data.values.itemsize // 8
        )
        thetas = np.zeros(len(data)) if data.theta is None else data.theta
        for theta, *row in zip(thetas, *(data.kinematics[name] for name in names), strict=True):
            ranks = seen[request, tuple(row)]
            points.append((request, tuple(row), theta, ranks.setdefault(theta, len(ranks))))
    slots = {} if template is None else template.slots
    if template is None:
        for (request, _), ranks in seen.items():
            slots[request] = max(slots.get(request, 0), len(ranks))
    wanted = sorted({(at, rank // slots[request]) for request, at, _, rank in points})
    rows = {row: index for index, row in enumerate(wanted)}
    angles = {request: np.full((len(rows), count), np.pi / 2) for request, count in slots.items()}
    *edges, width = np.cumsum([0, *(request.parts * count for request, count in slots.items())])
    starts = dict(zip(slots, edges, strict=True))
    places: list[int] = []
    for request, at, theta, rank in points:
        index, slot = rows[at, rank // slots[request]], rank % slots[request]
        angles[request][index, slot] = theta
        first = index * width + starts[request] + request.parts * slot
        places.extend(range(first, first + request.parts))
    kinematics = dict(zip(names, np.array([at for at, _ in rows]).T, strict=True))
    ends = np.cumsum([data.values.nbytes // 8 for data in sets])
    group = Group(kinematics, tuple(angles.values()), channel, tuple(slots))
    return group, np.split(np.array(places), ends[:-1])


def _key(model: Model, data: DataSet) -> _Key:
    try:
        return checked_channel(model, data.channel), *sorted(data.kinematics)
    except ValueError as error:
        raise ValueError(f"data set {data.name!r}: {error}") from None
