"""A model's values at the data's points, and their derivatives.

Each channel is solved once at each distinct energy, whatever the number of sets that need it.
Predictions are one real vector in the order of the data; a complex point takes two places.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.core.chunking import unflattened
from jaxscat.core.execution import Execution
from jaxscat.core.free_parameters import Shapes, by_name
from jaxscat.core.inputs import checked_kinematics, checked_method
from jaxscat.core.job import Job
from jaxscat.core.model import Model
from jaxscat.core.observables import over_energies
from jaxscat.core.solution import INVALID_INPUT, Solution
from jaxscat.emulation.surrogate import Surrogate
from jaxscat.equations.mesh import Grid
from jaxscat.fitting.jacobians import Linear, linearised, with_jacobian
from jaxscat.fitting.lookup import Lookup
from jaxscat.fitting.properties import values_of
from jaxscat.numerics.arrays import STATIC, pytree


class Request(NamedTuple):
    """An observable that is wanted at each energy of a group."""

    observable: str
    angular: bool
    parts: int  # 2 if the data are complex


@pytree
class Group:
    """The distinct energies of one channel, and for each request the angles [energy, slot].

    A group without kinematics has one row, and each of its requests is a `Property`.
    """

    kinematics: dict[str, Any]
    angles: tuple[Any, ...]
    channel: str = dataclasses.field(metadata=STATIC)
    requests: tuple[Any, ...] = dataclasses.field(metadata=STATIC)
    surrogate: Surrogate | None = None  # An emulator's, at these energies.
    kept: Any = None  # The solution's arrays, if no free parameter needs it solved again.

    @property
    def n_energies(self) -> int:
        return len(self.angles[0])

    @property
    def slots(self) -> dict[Request, int]:
        """How many angles each request has room for at one energy."""
        return {r: a.shape[-1] for r, a in zip(self.requests, self.angles, strict=True)}

    @property
    def width(self) -> int:
        """How many real numbers one energy gives."""
        return sum(request.parts * count for request, count in self.slots.items())

    def window(self, start: int, size: int) -> "Group":
        """This many energies from `start` on, filled up with the last."""
        rows = np.arange(start, start + size)
        return jax.tree.map(lambda array: array.take(rows, axis=0, mode="clip"), self)


@pytree
class Plan:
    """What to solve, and where each data point lies among the groups' flattened results."""

    groups: tuple[Group, ...]
    places: Any
    grid: Grid = dataclasses.field(metadata=STATIC)
    method: str = dataclasses.field(metadata=STATIC)

    @property
    def is_emulated(self) -> bool:
        return any(group.surrogate is not None for group in self.groups)

    def with_the_solver(self) -> "Plan":
        """Without any emulator, and with nothing kept."""
        groups = (dataclasses.replace(group, surrogate=None, kept=None) for group in self.groups)
        return dataclasses.replace(self, groups=tuple(groups))

    def solved_once(self, model: Model, execution: Execution) -> "Plan":
        """For parameters that only weigh the solution, as those of a source do."""

        def solved(group: Group) -> Group:
            found = solution_of(group, model, self._job(group, execution))
            kept = jax.device_get((found._on_shell, found.status))
            return dataclasses.replace(group, kept=kept)

        return dataclasses.replace(self, groups=tuple(map(solved, self.groups)))

    def values(self, model: Model, execution: Execution) -> Array:
        """The predictions, NaN where a solve failed."""
        model = model.prepared(self.grid)
        tables = [_table(group, model, self._job(group, execution)) for group in self.groups]
        return jnp.concatenate([table.ravel() for table in tables])[self.places]

    def slopes(self, model: Model, shapes: Shapes, x: Any, execution: Execution) -> list[Array]:
        """For each group [energy, number, value and its derivatives], with x in the model.

        The model's set-up is linearised once, and not again for each energy.
        """
        prepared = linearised(
            lambda x: model.with_parameters(by_name(shapes, x)).prepared(self.grid), x
        )
        return [_slopes(group, prepared, self._job(group, execution)) for group in self.groups]

    def _job(self, group: Group, execution: Execution) -> Job:
        return Job(group.channel, self.grid, checked_method(self.method), execution)


def _slopes(group: Group, model: Linear, job: Job) -> Array:
    """Energies that share a kernel are differentiated together, and others each on their own."""

    def table(group: Group, model: Linear, execution: Execution) -> Array:
        return with_jacobian(
            lambda step: _table(group, model(step), job.local), model.size, execution
        )

    is_cheap = group.surrogate is not None or group.kept is not None or not group.kinematics
    if is_cheap or job.shares_kernel(model.value) or model.value.mixes_energies:
        return table(group, model, job.execution)
    singles = unflattened(group, (group.n_energies, 1))
    one = functools.partial(table, execution=job.execution.local)
    return job.execution.map(one, singles, model)[:, 0]


def solution_of(group: Group, model: Model, job: Job) -> Solution:
    model = model.in_channel(group.channel)
    at, valid = checked_kinematics(model, group.kinematics)
    if group.kept is not None:
        status = jnp.where(valid, group.kept[1], INVALID_INPUT)
        settings = None, None, job.channel, job.grid, job.method
        return model.solution_type(model, at, group.kept[0], status, *settings)
    solve = model.solution_type._solved if group.surrogate is None else group.surrogate.solution
    return solve(model, at, valid, job)


def _table(group: Group, model: Model, job: Job) -> Float[Array, "energy number"]:
    if not group.kinematics:
        return values_of(group.requests, model, job)[None]
    return over_energies(
        lambda item: row_of(item[0], group.requests, item[1]),
        solution_of(group, model, job),
        job.execution,
        group.angles,
    )


def row_of(solution: Solution, requests: tuple[Request, ...], angles: tuple[Array, ...]) -> Array:
    lookup, pieces = Lookup(solution), []
    for (name, angular, parts), theta in zip(requests, angles, strict=True):
        value = lookup.value(name, theta if angular else None, is_complex=parts == 2)
        if value.shape != (theta.shape if angular else ()):
            raise ValueError(f"{name} does not give one number for each angle: drop theta")
        if jnp.iscomplexobj(value) != (parts == 2):
            kind = "real" if parts == 2 else "complex"
            raise ValueError(f"{name} is {kind}: give {kind} values")
        pieces.append(jnp.stack([value.real, value.imag][:parts], -1).ravel())
    return jnp.where(solution.converged, jnp.concatenate(pieces), jnp.nan)
