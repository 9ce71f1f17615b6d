"""A model's values at the data's points, and their derivatives.

Each channel is solved once at each distinct energy, whatever the number of sets that need it.
Predictions are one real vector in the order of the data; a complex point takes two places.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.batching import batch_map
from jaxscat.core.inputs import checked_channel, checked_grid, checked_kinematics, checked_method
from jaxscat.core.model import Model
from jaxscat.equations.mesh import Grid
from jaxscat.fitting.data_set import DataSet
from jaxscat.numerics.arrays import STATIC, pytree
from jaxscat.solving import solve


class Request(NamedTuple):
    """An observable that is wanted at each energy of a group."""

    observable: str
    angular: bool
    parts: int  # 2 if the data are complex


@pytree
class Group:
    """The distinct energies of one channel, and for each request the angles [energy, slot]."""

    kinematics: dict[str, Any]
    angles: tuple[Any, ...]
    channel: str = dataclasses.field(metadata=STATIC)
    requests: tuple[Request, ...] = dataclasses.field(metadata=STATIC)

    @property
    def width(self) -> int:
        """How many real numbers one energy gives."""
        return sum(r.parts * a.shape[1] for r, a in zip(self.requests, self.angles, strict=True))


@pytree
class Plan:
    """What to solve, and where each data point lies among the groups' flattened results."""

    groups: tuple[Group, ...]
    places: Any
    grid: Grid = dataclasses.field(metadata=STATIC)
    method: str = dataclasses.field(metadata=STATIC)

    def values(self, model: Model) -> Array:
        """The predictions, NaN where a solve failed."""
        prepared = model.prepared(self.grid)
        return self._gather(model, lambda group: self._at_one_energy(prepared, group))

    def jacobian(
        self, model_at: Callable[[Array], Model], x: Array, moving: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """The predictions of `model_at(x)` and their derivatives [point, parameter].

        `moving` lists the leaves of the prepared model that depend on x. They are linearised
        once. Each energy then takes the cheaper mode: a linear solve for each of its values in
        reverse, or one for each parameter forward.
        """

        def moving_leaves(x: Array) -> tuple[list[Array], Model]:
            prepared = model_at(x).prepared(self.grid)
            return [jax.tree.leaves(prepared)[index] for index in moving], prepared

        slopes, prepared = jax.jacfwd(moving_leaves, has_aux=True)(x)

        def one(group: Group) -> Array:
            def shifted(step: Array) -> tuple[Array, Array]:
                leaves, structure = jax.tree.flatten(prepared)
                for index, slope in zip(moving, slopes, strict=True):
                    leaves[index] = leaves[index] + (slope * step).sum(-1)
                values = self._at_one_energy(structure.unflatten(leaves), group)
                return values, values

            width = sum(r.parts * a.size for r, a in zip(group.requests, group.angles, strict=True))
            mode = jax.jacrev if width < x.size else jax.jacfwd
            derivatives, values = mode(shifted, has_aux=True)(jnp.zeros_like(x))
            return jnp.column_stack([values, derivatives])

        table = self._gather(prepared, one, copies=1 + x.size)
        return table[:, 0], table[:, 1:]

    def _gather(self, model: Model, function: Callable[[Group], Array], copies: int = 1) -> Array:
        item_bytes = copies * model.working_bytes(self.grid, self.method)
        results = [batch_map(function, group, item_bytes) for group in self.groups]
        return jnp.concatenate([r.reshape(-1, *r.shape[2:]) for r in results])[self.places]

    def _at_one_energy(self, model: Model, group: Group) -> Array:
        solution = solve(
            model, channel=group.channel, grid=self.grid, method=self.method, **group.kinematics
        )
        # All waves come out of one projection, which is worth doing only once.
        waves = {}
        if not all(request.angular for request in group.requests):
            waves = getattr(solution, "multipoles", solution.phase_shifts)()
        pieces = []
        for (name, angular, parts), theta in zip(group.requests, group.angles, strict=True):
            if angular:
                value = solution.observable(name, theta)
            else:
                value = waves[name] if name in waves else solution.observable(name)
            if value.shape != (theta.shape if angular else ()):
                raise ValueError(f"{name} does not give one number for each angle: drop theta")
            if jnp.iscomplexobj(value) != (parts == 2):
                kind = "real" if parts == 2 else "complex"
                raise ValueError(f"{name} is {kind}: give {kind} values")
            pieces.append(jnp.stack([value.real, value.imag][:parts], -1).ravel())
        return jnp.where(solution.converged, jnp.concatenate(pieces), jnp.nan)


def make_plan(model: Model, sets: Sequence[DataSet], grid: Grid | None, method: str | None) -> Plan:
    """Check the sets against the model, and group their points by channel and energy."""
    members = defaultdict(list)
    for index, data in enumerate(sets):
        members[_checked_channel(model, data), *data.kinematics].append(index)
    groups, places, offset = [], {}, 0
    for (channel, *_), indices in members.items():
        group, local = _group(channel, [sets[index] for index in indices])
        _check_energies(model, group, [sets[index] for index in indices])
        groups.append(group)
        places.update({index: offset + p for index, p in zip(indices, local, strict=True)})
        offset += len(group.angles[0]) * group.width
    ordered = np.concatenate([places[index] for index in range(len(sets))])
    return Plan(tuple(groups), ordered, checked_grid(model, grid), checked_method(method).name)


def _group(channel: str, sets: list[DataSet]) -> tuple[Group, list[np.ndarray]]:
    """The group of these sets, and the places of each set's points in its flattened result."""
    points = np.concatenate([np.column_stack(list(data.kinematics.values())) for data in sets])
    distinct, rows = np.unique(points, axis=0, return_inverse=True)
    rows_of = np.split(rows.ravel(), np.cumsum([len(data) for data in sets])[:-1])
    wanted = [Request(d.observable, d.theta is not None, d.values.itemsize // 8) for d in sets]
    # For each request and energy, the slot of every distinct angle.
    slots: dict[Request, list[dict[float, int]]] = {r: [{} for _ in distinct] for r in wanted}
    slots_of = []
    for data, request, set_rows in zip(sets, wanted, rows_of, strict=True):
        angles = np.zeros(len(data)) if data.theta is None else data.theta
        taken = [slots[request][row] for row in set_rows]
        slots_of.append([t.setdefault(a, len(t)) for t, a in zip(taken, angles, strict=True)])
    padded, starts, width = [], {}, 0
    for request, by_energy in slots.items():
        most = max(map(len, by_energy))
        padded.append(np.array([[*t, *[np.pi / 2] * (most - len(t))] for t in by_energy]))
        starts[request], width = width, width + request.parts * most
    places = [
        np.add.outer(row * width + starts[r] + r.parts * np.array(slot), np.arange(r.parts)).ravel()
        for r, row, slot in zip(wanted, rows_of, slots_of, strict=True)
    ]
    kinematics = dict(zip(sets[0].kinematics, distinct.T, strict=True))
    return Group(kinematics, tuple(padded), channel, tuple(slots)), places


def _checked_channel(model: Model, data: DataSet) -> str:
    try:
        return checked_channel(model, data.channel)
    except ValueError as error:
        raise ValueError(f"data set {data.name!r}: {error}") from None


def _check_energies(model: Model, group: Group, sets: list[DataSet]) -> None:
    try:
        checked_kinematics(model, group.kinematics)
    except (TypeError, ValueError) as error:
        names = ", ".join(repr(data.name) for data in sets[:3]) + " ..." * (len(sets) > 3)
        raise type(error)(f"at the points of {names}: {error}") from None
