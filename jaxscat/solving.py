"""The one verb: check the input, solve at every energy, and return the solution."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, TypeVar, cast

import numpy as np

from jaxscat.core.free_pair import InSpace, force_of
from jaxscat.core.inputs import (
    as_real,
    checked_job,
    checked_kinematics,
    suited,
    warn,
    warn_of_failures,
)
from jaxscat.core.job import Job
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Model
from jaxscat.core.refinement import (
    Refiner,
    checked_accuracy,
    required,
    warn_of_error,
    warn_of_table,
)
from jaxscat.core.solution import NOT_CONVERGED, Solution
from jaxscat.equations.mesh import Grid
from jaxscat.numerics.arrays import Numeric
from jaxscat.numerics.placement import known
from jaxscat.numerics.sharding import is_outermost
from jaxscat.numerics.xla import staged

S = TypeVar("S", bound=Solution, covariant=True)
Values: TypeAlias = Numeric | Sequence[Any] | None


class Solvable(Protocol[S]):
    """A `Model`, as far as a type checker needs it to tell the type of its solution."""

    @property
    def solution_type(self) -> type[S]: ...


def solve(
    model: Solvable[S],
    *,
    t_lab: Values = None,
    p_lab: Values = None,
    w: Values = None,
    momentum: Values = None,
    e_gamma: Values = None,
    channel: str | None = None,
    accuracy: float | None = None,
    grid: Grid | None = None,
    method: str | None = None,
    tolerance: float | None = None,
    iterations: int | None = None,
    **conditions: Values,
) -> S:
    """Solve T = V + V G T for a model, at an array of energies of any shape.

    Give the energy in MeV by exactly one of its five keywords.

    Args:
        model: for example `nucleon_exchange()`.
        t_lab: the projectile's kinetic energy in the laboratory.
        p_lab: the projectile's momentum in the laboratory.
        w: the total CM energy.
        momentum: the CM momentum.
        e_gamma: the photon's energy in the laboratory.
        channel: the reaction, such as "pi- p". Each model has a default.
        accuracy: the relative error to allow, such as 1e-5. The grid is refined until the
            solution's `error` is below it. Under `jit`, pass that solution's `grid` instead.
        grid: the numbers of quadrature points, or with `accuracy` those to start from. Each model
            has a default. Outside `jit`, that of a V(r) grows with the momentum times the reach.
        method: "krylov" (the default), "direct", "pade", "born" or "partial_waves"; or
            "radial", the default for a spherical potential in coordinate space.
        tolerance: the relative residual that counts as converged: by default 1e-10, 1e-5 in
            float32, and 1e-4 for the last change of a Padé sum.
        iterations: the most matrix-vector products (600), or the terms of a Padé sum (16).
        **conditions: what else the model takes, such as `total_momentum`. These broadcast
            against the energies.

    Returns:
        The model's `Solution`, whose methods give the observables.

    Raises:
        ValueError: for invalid input. Under `jit` or `vmap`, where values are not known, the
            solution's `status` tells instead.
    """
    checked, job = checked_job(cast(Model, model), channel, grid, method, tolerance, iterations)
    energy = {"t_lab": t_lab, "p_lab": p_lab, "w": w, "momentum": momentum, "e_gamma": e_gamma}
    at, valid = checked_kinematics(checked, energy | conditions)
    job = job if grid else suited(job, checked, at)
    if accuracy is None:
        solution = solved(checked, at, valid, job, estimates=is_outermost())
        if known(solution.status) is not None:
            warn_of_error(solution._of_grid(), job.grid, "energies", unless=solution.status)
    else:
        solution = solved_to(accuracy, checked, at, valid, job)
    if known(solution.status) is not None:
        warn_of_table(solution._of_table(), accuracy)
    warn_of_failures(solution.status, job.method.remedy, failed=NOT_CONVERGED)
    given = {name: value for name, value in (energy | conditions).items() if value is not None}
    return solution._at_energies({name: as_real(name, value) for name, value in given.items()})


def solved_to(accuracy: float, model: Model, at: Kinematics, valid: Numeric, job: Job) -> Any:
    """The solution on the first grid from the job's on that is accurate enough."""
    accuracy = checked_accuracy(accuracy)
    method = dataclasses.replace(job.method, tolerance=min(job.method.tolerance, accuracy / 20))

    def attempt(grid: Grid) -> tuple[Any, Any]:
        solution = solved(model, at, valid, job.but(grid=grid, method=method), is_outermost())
        errors = solution._grid_errors()
        # No grid mends an iteration that has failed, which gets a warning of its own.
        return solution, np.where(required(solution.converged)[..., None], required(errors), 0)

    found = Refiner(model, method, job.execution).by_estimates(attempt, job.grid, accuracy)
    whole, of_grid = (np.asarray(known(error)) for error in (found.error, found._of_grid()))
    if isinstance(force_of(model), InSpace) and ((whole > accuracy) & (of_grid <= accuracy)).any():
        warn(f"accuracy={accuracy:g} was not met, for the potential is cut off: raise its reach")
    return found


@staged(["job", "estimates"])
def solved(model: Any, at: Kinematics, valid: Any, job: Job, estimates: bool = False) -> Any:
    """`solve` for checked input. Without `estimates`, `error` waits until it is read."""
    return model.solution_type._solved(model, at, valid, job, estimates)
