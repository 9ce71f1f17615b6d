"""A model's values at the data's points, and their derivatives.

Each channel is solved once at each distinct energy, whatever the number of sets that need it.
Predictions are one real vector in the order of the data; a complex point takes two places.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.batching import batch_map
from jaxscat.core.model import Model
from jaxscat.equations.mesh import Grid
from jaxscat.fitting.parameters import Shapes, by_name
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

    def values(self, model: Model) -> Array:
        """The predictions, NaN where a solve failed."""
        tables = self._map(model.prepared(self.grid), self._at_one_energy)
        return jnp.concatenate([table.ravel() for table in tables])[self.places]

    def slopes(self, model: Model, shapes: Shapes, x: Array) -> list[Array]:
        """For each group [energy, number, value and its derivatives], with x in the model.

        The model's set-up is linearised once. Each energy then takes the cheaper mode: a linear
        solve for each of its values in reverse, or one for each parameter forward.
        """
        fixed = {id(leaf) for leaf in jax.tree.leaves(model)}

        def moving_leaves(x: Array) -> tuple[dict[int, Array], Model]:
            # Leaves that x cannot reach, such as fixed masses, stay out of every derivative.
            prepared = model.with_parameters(by_name(shapes, x)).prepared(self.grid)
            return {
                index: leaf
                for index, leaf in enumerate(jax.tree.leaves(prepared))
                if id(leaf) not in fixed and jnp.issubdtype(jnp.result_type(leaf), jnp.inexact)
            }, prepared

        leaf_slopes, prepared = jax.jacfwd(moving_leaves, has_aux=True)(x)

        def one(group: Group, prepared: Model) -> Array:
            def shifted(step: Array) -> tuple[Array, Array]:
                leaves, structure = jax.tree.flatten(prepared)
                for index, slope in leaf_slopes.items():
                    leaves[index] = leaves[index] + (slope * step).sum(-1)
                values = self._at_one_energy(group, jax.tree.unflatten(structure, leaves))
                return values, values

            mode = jax.jacrev if group.width < x.size else jax.jacfwd
            derivatives, values = mode(shifted, has_aux=True)(jnp.zeros_like(x))
            return jnp.column_stack([values, derivatives])

        return self._map(prepared, one, copies=1 + x.size)

    def _map(
        self, model: Model, function: Callable[[Group, Model], Array], copies: int = 1
    ) -> list[Array]:
        item_bytes = copies * model.working_bytes(self.grid, self.method)
        return [batch_map(function, group, item_bytes, model) for group in self.groups]

    def _at_one_energy(self, group: Group, model: Model) -> Array:
        solution = solve(
            model, channel=group.channel, grid=self.grid, method=self.method, **group.kinematics
        )
        # All waves come out of one projection, which is worth doing only once.
        waves = {}
        if not all(r.angular or r.observable in solution.observables for r in group.requests):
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
