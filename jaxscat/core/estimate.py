"""The grid's error at each energy of a sweep, radially and in the angle."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Float, Int

from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Family, Model, over_members
from jaxscat.equations import error, methods, shared
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Method, Solved
from jaxscat.equations.problem import Problem
from jaxscat.numerics.arrays import Numeric, safe_divide


class Estimator(NamedTuple):
    """The estimate has no derivative, so `model` and all arguments must be held constant."""

    model: Model
    families: tuple[Family, ...]
    grid: Grid
    method: Method

    def rows_in_band(self, at: Kinematics) -> list[Partial]:
        """The rows of V on the finer mesh, for all energies of the band whose top is `at`."""

        def of_member(kind: Any, member: Numeric) -> Partial:
            problem, finer = (
                shared.on_nodes(
                    functools.partial(problem_at, self.model, at, grid, kind, member), at.momentum
                )
                for grid in (self.grid, error.finer(self.grid))
            )
            return self.method.basis.potential(problem, self.method.basis.sample(finer).mesh.points)

        return [over_members(of_member, family) for family in self.families]

    def errors(
        self, at: Kinematics, solved: list[Solved], rows: list[Partial] | None
    ) -> Float[Array, " 2"]:
        """At one energy, from each family's solution."""
        basis = self.method.basis

        def of_member(
            kind: Any, member: Numeric, solved: Solved, rows: Partial | None
        ) -> error.Evidence:
            problem = self.model.problem(at, self.grid, kind, member)
            sample = basis.sample(self.model.problem(at, error.finer(self.grid), kind, member))
            if rows is None:
                rows = basis.potential(problem, sample.mesh.points)
            else:
                rows = shared.with_shell(rows, sample.mesh, problem.mesh)
            return error.evidence(problem, sample, methods.on_vectors(rows), basis, solved)

        nothing: list[Any] = [None] * len(solved)
        each = zip(self.families, solved, rows or nothing, strict=True)
        found = [over_members(of_member, *arguments) for arguments in each]
        total = jax.tree.map(lambda *parts: jnp.concatenate(parts).sum(0), *found)
        return total.relative_errors()


def problem_at(
    model: Model, at: Kinematics, grid: Grid, kind: Any, member: Numeric, momentum: Array
) -> Problem:
    """The problem at another momentum of the same band."""
    return model.problem(dataclasses.replace(at, momentum=momentum), grid, kind, member)


def inherited(
    errors: Float[Array, "energy 2"],
    sensitivity: Float[Array, " energy"],
    neighbours: Int[Array, "energy anchor"],
) -> Float[Array, "energy 2"]:
    """The worst errors of the anchors nearby.

    The radial one grows with `sensitivity`, as at a resonance or where the amplitude vanishes.
    """
    scale = jnp.stack([sensitivity, jnp.ones_like(sensitivity)], -1)
    return scale * lax.reduce_max(jnp.nan_to_num(safe_divide(errors, scale))[neighbours], (1,))


def combined(errors: Float[Array, "*energies 2"], residual: Float[Array, "*energies"]) -> Array:
    """The error relative to the true amplitude, which may be far smaller than the one found."""
    share = errors.sum(-1) + lax.stop_gradient(residual)
    return jnp.minimum(share, 1) / jnp.maximum(1 - share, 0.01)
