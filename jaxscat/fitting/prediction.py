"""A model's values at the data's points, and their derivatives.

Each channel is solved once at each distinct energy, whatever the number of sets that need it.
Predictions are one real vector in the order of the data; a complex point takes two places.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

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
from jaxscat.equations.mesh import Grid, scaled
from jaxscat.fitting.jacobians import Linear, linearised, with_jacobian
from jaxscat.fitting.lookup import Lookup
from jaxscat.fitting.properties import values_of
from jaxscat.numerics.arrays import STATIC, namespace, pytree, rows
from jaxscat.systems.femtoscopy.model import mixes_energies


class Request(NamedTuple):
    """An observable that is wanted at each energy of a group."""

    observable: str
    angular: bool
    parts: int  # 2 if the data are complex


@pytree
class Group:
    """The distinct energies of one channel, and for each request the angles [energy, slot].

    A group without kinematics has one row, and each of its requests is a `Property`.

    Attributes:
        members: the channels of a joint model that it serves, on its own `grid` and `method`. If
            they are several, their models have one form, and `owners` tells that of each row.
        isospins: in each row the same number, which takes the place of the channel's isospin.
    """

    kinematics: dict[str, Any]
    angles: tuple[Any, ...]
    channel: str = dataclasses.field(metadata=STATIC)
    requests: tuple[Any, ...] = dataclasses.field(metadata=STATIC)
    surrogate: Surrogate | None = None  # An emulator's, at these energies.
    kept: Any = None  # The solution's arrays, if no free parameter needs it solved again.
    members: tuple[str, ...] = dataclasses.field(default=(), metadata=STATIC)
    grid: Grid | None = dataclasses.field(default=None, metadata=STATIC)
    method: str | None = dataclasses.field(default=None, metadata=STATIC)
    owners: Any = None
    isospins: Any = None

    @property
    def has_energies(self) -> bool:
        return bool(self.kinematics)

    @property
    def is_stacked(self) -> bool:
        return self.owners is not None

    def models(self, model: Model) -> list[Any]:
        """That of each of the `members`, or else the model itself."""
        found = [model.model_for(channel) for channel in self.members] or [model]
        return [own.unlabelled() for own in found] if self.is_stacked else found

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
        index = np.arange(start, start + size)
        return jax.tree.map(lambda array: array.take(index, axis=0, mode="clip"), self)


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

    def rescaled(self, factor: float) -> "Plan":
        """On grids with this multiple of the points."""
        groups = (
            dataclasses.replace(group, grid=group.grid and scaled(group.grid, factor, factor))
            for group in self.groups
        )
        grid = scaled(self.grid, factor, factor)
        return dataclasses.replace(self, groups=tuple(groups), grid=grid)

    def working_bytes(self, model: Model) -> int:
        jobs = ((group, self._job(group, Execution.here())) for group in self.groups)
        return max(job.working_bytes(group.models(model)[0]) for group, job in jobs)

    def values(self, model: Model, execution: Execution) -> Array:
        """The predictions, NaN where a solve failed."""
        models = self._for_each_group(lambda prepare: prepare(model))
        jobs = (self._job(group, execution) for group in self.groups)
        return self.picked([self._values_of(i, models[i], job) for i, job in enumerate(jobs)])

    def linear_models(self, model: Model, shapes: Shapes, x: Any) -> list[Linear]:
        """Each group's model with x in it. Its set-up is linearised once, for all energies."""
        return self._for_each_group(
            lambda prepare: linearised(
                lambda x: prepare(model.with_parameters(by_name(shapes, x))), x
            )
        )

    def parts(self) -> list[Self]:
        """A plan for each group, which gives all of its results."""
        return [dataclasses.replace(self, groups=(group,), places=None) for group in self.groups]

    def slopes(self, model: Linear, execution: Execution) -> Array:
        """Of a part: [*results, value and its derivatives]."""
        return _slopes(self.groups[0], model, self._job(self.groups[0], execution))

    def picked(self, tables: Sequence[Any]) -> Any:
        """The data's points, from each group's results in a row."""
        return namespace(tables).concatenate(tables)[self.places]

    def _values_of(self, index: int, model: Model, job: Job) -> Array:
        return _table(self.groups[index], model, job).ravel()

    def _for_each_group(self, function: Callable[[Callable[[Model], Any]], Any]) -> list[Any]:
        """`function` gets what prepares a group's model. Groups of one model share the result."""

        def prepare(group: Group, model: Model) -> Any:
            if group.is_stacked:
                return jax.tree.map(lambda *x: jnp.stack(x), *group.models(model))
            return group.models(model)[0].prepared(group.grid or self.grid)

        distinct = {(group.members, group.grid): group for group in self.groups}
        found = {key: function(functools.partial(prepare, x)) for key, x in distinct.items()}
        return [found[group.members, group.grid] for group in self.groups]

    def _job(self, group: Group, execution: Execution) -> Job:
        method = checked_method(group.method or self.method)
        return Job(group.channel, group.grid or self.grid, method, execution)


def _slopes(group: Group, model: Linear, job: Job) -> Array:
    """Energies that share a kernel are differentiated together, and others each on their own."""

    def table(group: Group, model: Linear, execution: Execution) -> Array:
        return with_jacobian(
            lambda step: _table(group, model(step), job.local), model.size, execution
        )

    is_cheap = group.surrogate is not None or group.kept is not None or not group.kinematics
    is_shared = job.shares_kernel(model.value) or mixes_energies(model.value)
    if not group.is_stacked and (is_cheap or is_shared):
        return table(group, model, job.execution)
    singles = unflattened(group, (group.n_energies, 1))
    one = functools.partial(table, execution=job.execution.local)
    return job.execution.map(one, singles, model)[:, 0]


def solution_of(group: Group, model: Any, job: Job) -> Solution:
    model = model.in_channel(group.channel)
    if group.isospins is not None:
        model = dataclasses.replace(model, _isospin=group.isospins[0])
    at, valid = checked_kinematics(model, group.kinematics)
    if group.kept is not None:
        status = jnp.where(valid, group.kept[1], INVALID_INPUT)
        settings = None, None, job.channel, job.grid, job.method
        return model.solution_type(model, at, group.kept[0], status, *settings)
    solve = model.solution_type._solved if group.surrogate is None else group.surrogate.solution
    return solve(model, at, valid, job)


def _table(group: Group, model: Model, job: Job) -> Float[Array, "energy number"]:
    if group.is_stacked:

        def of_row(row: Group, models: Model) -> Array:
            own = dataclasses.replace(row, owners=None)
            return _table(own, rows(models, row.owners[0]), job.local)[0]

        return job.execution.map(of_row, unflattened(group, (group.n_energies, 1)), model)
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
