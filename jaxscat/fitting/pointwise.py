"""A plan that evaluates only the points that the data have.

A `Plan` pads every energy to the same number of angles, and traces each observable on its own.
For thousands of points in dozens of observables, or beside an emulator, that would take most of the
time.
"""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.execution import Execution
from jaxscat.core.job import Job
from jaxscat.core.model import Model
from jaxscat.core.observables import over_energies
from jaxscat.core.solution import Solution
from jaxscat.fitting.jacobians import Linear, with_jacobian
from jaxscat.fitting.prediction import Group, Plan, Request, row_of, solution_of
from jaxscat.numerics.arrays import STATIC, namespace, pytree, rows

_WIDTH = 4  # So many angles share what depends on the energy alone.


class Wanted(NamedTuple):
    """Points of one request: their rows in the group, their angles, and their places by part."""

    request: Request
    energies: np.ndarray
    angles: Any
    places: np.ndarray


@pytree
class Batch:
    """Rows of angles, each at one energy. With `numbers`, each angle has its own observable."""

    request: Request = dataclasses.field(metadata=STATIC)
    energies: Any
    angles: Any
    numbers: Any


@pytree
class Pointwise(Plan):
    """A group without batches keeps its whole table.

    Attributes:
        order: where each data point lies among the results.
    """

    batches: tuple[tuple[Batch, ...] | None, ...]
    order: Any

    @classmethod
    def of(cls, plan: Plan, model: Model) -> Self:
        wanted: list[list[Wanted]] = []
        start = 0
        for group in plan.groups:
            table = start + np.arange(group.n_energies * group.width).reshape(-1, group.width)
            ends = np.cumsum([request.parts * count for request, count in group.slots.items()])
            wanted.append([])
            for request, angles, part in zip(
                group.requests, group.angles, np.split(table, ends, axis=1), strict=False
            ):
                places = part.reshape(*angles.shape, -1)
                if (is_used := np.isin(places[..., 0], plan.places)).any():
                    own = is_used.nonzero()[0], angles[is_used], places[is_used]
                    wanted[-1].append(Wanted(request, *own))
            start += table.size
        return cls.from_points(plan, model, wanted, 1 if plan.is_emulated else _WIDTH)

    @classmethod
    def from_points(
        cls, plan: Plan, model: Model, wanted: Sequence[list[Wanted]], width: int
    ) -> Self:
        groups, batches, places, start = [], list[Any](), [], 0
        for group, points in zip(plan.groups, wanted, strict=True):
            size = group.n_energies * group.width
            if points and group.has_energies and not group.is_stacked:
                kind = model.model_for(group.members[0] if group.members else None).solution_type
                found, own = zip(*_batches(points, kind, width), strict=True)
                batches.append(found)
                places += own
            elif points:
                batches.append(None)
                places.append(start + np.arange(size))
            groups += [group] * bool(points)
            start += size
        order = np.argsort(everything := np.concatenate(places))
        order = order[np.searchsorted(everything, plan.places, sorter=order)]
        return cls(tuple(groups), plan.places, plan.grid, plan.method, tuple(batches), order)

    def parts(self) -> list[Self]:
        pairs = zip(super().parts(), self.batches, strict=True)
        return [dataclasses.replace(part, batches=(own,), order=None) for part, own in pairs]

    def picked(self, tables: Sequence[Any]) -> Any:
        joined = namespace(tables).concatenate(tables)
        return joined if self.order is None else joined[self.order]

    def _values_of(self, index: int, model: Model, job: Job) -> Array:
        if (batches := self.batches[index]) is None:
            return super()._values_of(index, model, job)
        solution, pieces = solution_of(self.groups[index], model, job), []
        bare = dataclasses.replace(solution._bare(), model=None)
        for batch in batches:
            picked = dataclasses.replace(rows(bare, batch.energies), model=solution.model)
            evaluate, own = functools.partial(_row, batch.request), (batch.angles, batch.numbers)
            size = None if job.method.has_kernel else 2**19
            pieces.append(over_energies(evaluate, picked, job.execution, own, size=size).ravel())
        return jnp.concatenate(pieces)

    def slopes(self, model: Linear, execution: Execution) -> Array:
        if self.batches[0] is None:
            return super().slopes(model, execution)
        job = self._job(self.groups[0], execution.local)

        def values(step: Array) -> Array:
            return self._values_of(0, model(step), job)

        return with_jacobian(values, model.size, execution, not job.method.has_kernel)


def is_mostly_padding(plan: Plan) -> bool:
    return sum(group.n_energies * group.width for group in plan.groups) > 2 * len(plan.places)


def has_family(group: Group, kind: type[Solution]) -> bool:
    """Whether several of its observables could share a program."""
    return sum(_numbers_of(request, kind) is not None for request in group.requests) > 2


def _numbers_of(request: Any, kind: type[Solution]) -> np.ndarray | None:
    is_plain = isinstance(request, Request) and request.angular and request.parts == 1
    return kind._as_numbers(request.observable) if is_plain else None


def _batches(
    points: list[Wanted], kind: type[Solution], width: int
) -> list[tuple[Batch, np.ndarray]]:
    """Each with the places of its results, or −1 for those that only fill a row."""
    families, found = defaultdict(list), []
    for own in points:
        numbers = _numbers_of(own.request, kind)
        each = None if numbers is None else np.repeat(numbers[None], len(own.places), 0)
        families[own.request if numbers is None else Request("", True, 1)].append((*own[1:], each))
    for request, parts in families.items():
        energies, angles, places, numbers = jax.tree.map(
            lambda *x: namespace(x).concatenate(x), *parts
        )
        count, table = width if request.angular else 1, []
        for energy in np.unique(energies):
            (here,) = np.nonzero(energies == energy)
            table.append(np.append(here, [-1 - here[0]] * (-len(here) % count)).astype(int))
        signed = np.concatenate(table).reshape(-1, count)
        index = np.where(signed < 0, -1 - signed, signed)
        batch = Batch(request, energies[index[:, 0]], *rows((angles, numbers), index))
        found.append((batch, np.where(signed[..., None] < 0, -1, places[index]).ravel()))
    return found


def _row(request: Request, item: tuple[Solution, tuple[Array, Array | None]]) -> Array:
    solution, (angles, numbers) = item
    if numbers is None:
        return row_of(solution, (request,), (angles,))
    return jnp.where(solution.converged, solution._by_numbers(numbers, angles), jnp.nan)
