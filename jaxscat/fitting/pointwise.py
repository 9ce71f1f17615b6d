"""A plan that evaluates only the points that the data have.

A `Plan` pads every energy to the same number of angles. Beside an emulator, which solves at almost
no cost, that padding would take most of the time.
"""

import dataclasses
import functools
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.execution import Execution
from jaxscat.core.model import Model
from jaxscat.core.observables import over_energies
from jaxscat.core.solution import Solution
from jaxscat.fitting.prediction import Plan, Request, row_of, solution_of
from jaxscat.fitting.properties import values_of
from jaxscat.numerics.arrays import pytree, rows


@pytree
class Pointwise(Plan):
    """It gives values and their gradient, but no Jacobian.

    Attributes:
        points: for each group and request, the index of each point's energy, and its angle.
    """

    points: tuple[tuple[tuple[Any, Any], ...], ...]

    @classmethod
    def of(cls, plan: Plan) -> Self:
        points, kept, start = [], [], 0
        for group in plan.groups:
            table = start + np.arange(group.n_energies * group.width).reshape(-1, group.width)
            ends = np.cumsum([request.parts * count for request, count in group.slots.items()])
            own = []
            for angles, part in zip(group.angles, np.split(table, ends, axis=1), strict=False):
                places = part.reshape(*angles.shape, -1)
                is_used = np.isin(places[..., 0], plan.places)
                own.append((is_used.nonzero()[0], angles[is_used][:, None]))
                kept.append(places[is_used].ravel())
            points.append(tuple(own))
            start += table.size
        order = np.argsort(everything := np.concatenate(kept))
        places = order[np.searchsorted(everything, plan.places, sorter=order)]
        return cls(plan.groups, places, plan.grid, plan.method, tuple(points))

    def values(self, model: Model, execution: Execution) -> Array:
        model, pieces = model.prepared(self.grid), []
        for group, points in zip(self.groups, self.points, strict=True):
            if not group.kinematics:
                pieces.append(values_of(group.requests, model, self._job(group, execution)))
                continue
            solution = solution_of(group, model, self._job(group, execution))
            for request, (energies, angles) in zip(group.requests, points, strict=True):
                picked = rows(dataclasses.replace(solution._bare(), model=None), energies)
                picked = dataclasses.replace(picked, model=solution.model)
                evaluate = functools.partial(_value, request)
                pieces.append(over_energies(evaluate, picked, execution, angles).ravel())
        return jnp.concatenate(pieces)[self.places]


def _value(request: Request, item: tuple[Solution, Array]) -> Array:
    return row_of(item[0], (request,), (item[1],))
