"""Checking data sets against a model, and packing their points into arrays of fixed shape."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscat.core.execution import Execution
from jaxscat.core.inputs import (
    checked_grid,
    checked_kinematics,
    checked_method,
    model_and_channel,
    suited,
)
from jaxscat.core.job import Job
from jaxscat.core.model import Model
from jaxscat.equations.mesh import Grid
from jaxscat.fitting.data_set import DataSet
from jaxscat.fitting.pointwise import Pointwise, Wanted, has_family, is_mostly_padding
from jaxscat.fitting.prediction import Group, Plan, Request
from jaxscat.numerics.arrays import rows
from jaxscat.numerics.placement import is_known
from jaxscat.systems.femtoscopy.model import mixes_energies


class _Key(NamedTuple):
    """What the sets of one group share. The keywords of `solve` are in alphabetical order."""

    channel: str
    members: tuple[str, ...]
    keywords: tuple[str, ...]


def make_plan(model: Model, sets: Sequence[DataSet], grid: Grid | None, method: str | None) -> Plan:
    """Check the sets against the model, and group their points by channel and energy."""
    if not is_known([(data.kinematics, data.theta) for data in sets]):
        return _traced_plan(model, sets, grid, method)
    plan = padded_plan(model, sets, grid, method)
    kinds = ((group, group.models(model)[0].solution_type) for group in plan.groups)
    is_varied = is_mostly_padding(plan) and any(has_family(*pair) for pair in kinds)
    return Pointwise.of(plan, model) if is_varied else plan


def padded_plan(
    model: Model, sets: Sequence[DataSet], grid: Grid | None, method: str | None
) -> Plan:
    keys = _keys(model, sets)
    return _on_grids(*_packed(sets, keys, {}), model, sets, keys, grid, method)


def refilled(plan: Plan, model: Model, sets: Sequence[DataSet]) -> Plan:
    """A plan for other points of the same observables, whose groups differ only in length."""
    templates = {_Key(x.channel, x.members, tuple(sorted(x.kinematics))): x for x in plan.groups}

    def key_of(data: DataSet) -> _Key:
        own = _keys(model, [data])[0]
        alike = (key for key in templates if key.keywords == own.keywords)
        return next((key for key in alike if data.channel in key.members), own)

    groups, places = _packed(sets, [key_of(data) for data in sets], templates)
    return Plan(tuple(groups.values()), places, plan.grid, plan.method)


def _keys(model: Model, sets: Sequence[DataSet]) -> list[_Key]:
    """Channels of a joint model share a group if their models differ in numbers alone."""
    found, forms = {}, defaultdict(list)
    for data in sets:
        try:
            if data.channel not in found:
                found[data.channel] = model_and_channel(model, data.channel)
        except ValueError as error:
            raise ValueError(f"data set {data.name!r}: {error}") from None
    asked: dict[Any, set[Any]] = defaultdict(set)
    for data in sets:
        asked[data.channel, tuple(sorted(data.kinematics))].add(data.measures)
    keys = {}
    for (channel, keywords), measures in asked.items():
        own, name = found[channel]
        keys[channel, keywords] = _Key(name, () if own is model else (channel,), keywords)
        if own is not model and not mixes_energies(own) and (bare := own.unlabelled()):
            leaves, form = jax.tree.flatten(bare)
            types = tuple((np.shape(leaf), np.iscomplexobj(leaf)) for leaf in leaves)
            forms[bare.channels[0], keywords, form, types, frozenset(measures)].append(channel)
    for (name, keywords, *_), members in forms.items():
        if len(members) > 1:
            keys |= {(x, keywords): _Key(name, tuple(members), keywords) for x in members}
    return [keys[data.channel, tuple(sorted(data.kinematics))] for data in sets]


def _on_grids(
    groups: dict[_Key, Group],
    places: np.ndarray,
    model: Model,
    sets: Sequence[DataSet],
    keys: list[_Key],
    grid: Grid | None,
    method: str | None,
) -> Plan:
    """One model has the finest grid that any group needs. Those of a joint one have their own."""
    jobs: dict[_Key, Job] = {}
    for key, group in groups.items():
        for index, own in enumerate(group.models(model)):
            if index and not is_known(own):
                continue  # It has the form of the first, and its numbers cannot be checked here.
            usual = checked_grid(own, grid), checked_method(method or own.default_method)
            job, own = Job("", *usual, Execution.here()), own.in_channel(group.channel)
            if group.has_energies:
                chosen = group.owners == index if group.is_stacked else slice(None)
                try:
                    at, _ = checked_kinematics(own, rows(group.kinematics, chosen))
                    job = job if grid else suited(job, own, at)
                except (TypeError, ValueError) as error:
                    pairs = zip(sets, keys, strict=True)
                    names = [repr(data.name) for data, other in pairs if other == key]
                    listed = ", ".join(names[:3]) + " ..." * (len(names) > 3)
                    raise type(error)(f"at the points of {listed}: {error}") from None
            jobs[key] = max(job, jobs.get(key, job), key=_fineness)
        if group.members:
            groups[key] = dataclasses.replace(group, grid=jobs[key].grid, method=job.method.name)
    finest = max(jobs.values(), key=_fineness)
    return Plan(tuple(groups.values()), places, finest.grid, finest.method.name)


def _fineness(job: Job) -> tuple[int, int]:
    return job.grid.n_theta, job.grid.n_q


def _request(data: DataSet) -> Any:
    parts = 1 + np.iscomplexobj(data.values)
    return data.measures or Request(data.observable, data.theta is not None, parts)


def _packed(
    sets: Sequence[DataSet], keys: list[_Key], templates: dict[_Key, Group]
) -> tuple[dict[_Key, Group], np.ndarray]:
    groups, places, offset = dict(templates), {}, 0
    for key in dict.fromkeys([*templates, *keys]):
        if indices := [index for index, own in enumerate(keys) if own == key]:
            groups[key], local = _group(key, [sets[i] for i in indices], templates.get(key))
            places.update({index: offset + p for index, p in zip(indices, local, strict=True)})
        offset += groups[key].n_energies * groups[key].width
    return groups, np.concatenate([places[index] for index in range(len(sets))])


def _group(
    key: _Key, sets: list[DataSet], template: Group | None
) -> tuple[Group, list[np.ndarray]]:
    """The group of these sets, and the places of each set's points in its flattened result.

    An energy with more angles than the template has slots for takes several rows.
    """
    seen: dict[tuple[Any, tuple[float, ...]], dict[float, int]] = defaultdict(dict)
    points = []
    for data in sets:
        request, owner = _request(data), _owner(key, data)
        thetas = np.zeros(len(data)) if data.theta is None else data.theta
        for theta, *row in zip(thetas, *(data.kinematics[x] for x in key.keywords), strict=True):
            ranks = seen[request, at := (owner, *row)]
            points.append((request, at, theta, ranks.setdefault(theta, len(ranks))))
    slots = {} if template is None else template.slots
    if template is None:
        for (request, _), ranks in seen.items():
            slots[request] = max(slots.get(request, 0), len(ranks))
    wanted = sorted({(at, rank // slots[request]) for request, at, _, rank in points})
    order = {row: index for index, row in enumerate(wanted)}
    angles = {request: np.full((len(order), count), np.pi / 2) for request, count in slots.items()}
    *edges, width = np.cumsum([0, *(request.parts * count for request, count in slots.items())])
    starts = dict(zip(slots, edges, strict=True))
    places: list[int] = []
    for request, at, theta, rank in points:
        index, slot = order[at, rank // slots[request]], rank % slots[request]
        angles[request][index, slot] = theta
        first = index * width + starts[request] + request.parts * slot
        places.extend(range(first, first + request.parts))
    owners, *columns = np.array([at for at, _ in order]).T
    ends = np.cumsum([len(data) * _request(data).parts for data in sets])
    group = _filled(key, columns, angles, owners)
    if template is not None:
        group = dataclasses.replace(group, grid=template.grid, method=template.method)
    return group, np.split(np.array(places), ends[:-1])


def _owner(key: _Key, data: DataSet) -> int:
    return key.members.index(data.channel or "") if key.members else 0


def _filled(key: _Key, columns: Sequence[Any], angles: dict[Any, Any], owners: Any) -> Group:
    kinematics = dict(zip(key.keywords, columns, strict=True))
    group = Group(kinematics, tuple(angles.values()), key.channel, tuple(angles))
    owners = owners.astype(int) if len(key.members) > 1 else None
    return dataclasses.replace(group, members=key.members, owners=owners)


def _traced_plan(
    model: Model, sets: Sequence[DataSet], grid: Grid | None, method: str | None
) -> Plan:
    """Nothing tells which energies are equal, so each point has a row of its own."""
    keys, groups, places, wanted, offset = _keys(model, sets), {}, {}, list[Any](), 0
    for key in dict.fromkeys(keys):
        own = {index: data for index, data in enumerate(sets) if keys[index] == key}
        if not key.keywords:
            groups[key], local = _group(key, [*own.values()], None)
        else:
            groups[key], local = _row_for_each(key, [*own.values()])
        places.update({index: offset + p for index, p in zip(own, local, strict=True)})
        group, starts = groups[key], np.cumsum([0, *map(len, own.values())])
        wanted.append([])
        for (index, data), start in zip(own.items(), starts, strict=False):
            angles = np.zeros(len(data)) if data.theta is None else data.theta
            points = start + np.arange(len(data)), angles, places[index].reshape(len(data), -1)
            wanted[-1].append(Wanted(_request(data), *points))
        offset += group.n_energies * group.width
    joined = np.concatenate([places[index] for index in range(len(sets))])
    plan = _on_grids(groups, joined, model, sets, keys, grid, method)
    return Pointwise.from_points(plan, model, wanted, 1)


def _row_for_each(key: _Key, sets: list[DataSet]) -> tuple[Group, list[np.ndarray]]:
    requests = [*dict.fromkeys(map(_request, sets))]
    *edges, width = np.cumsum([0, *(request.parts for request in requests)])

    def angles(request: Request, data: DataSet) -> Any:
        is_own = _request(data) == request and data.theta is not None
        return data.theta if is_own else np.full(len(data), np.pi / 2)

    table = {r: jnp.concatenate([angles(r, data) for data in sets])[:, None] for r in requests}
    columns = [jnp.concatenate([data.kinematics[x] for data in sets]) for x in key.keywords]
    owners = np.concatenate([np.full(len(data), _owner(key, data)) for data in sets])
    places, start = [], 0
    for data in sets:
        firsts = (start + np.arange(len(data))) * width + edges[requests.index(_request(data))]
        places.append((firsts[:, None] + np.arange(_request(data).parts)).ravel())
        start += len(data)
    return _filled(key, columns, table, owners), places
