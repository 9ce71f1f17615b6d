"""What the analyses share: input checks, their grid, and the error that their results carry."""

import contextlib
import dataclasses
import pickle
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, Self

import jax
from jax import Array

from jaxscat.core.inputs import as_real, checked_job
from jaxscat.core.job import Job
from jaxscat.core.model import M, Model
from jaxscat.core.refinement import Refiner
from jaxscat.equations.mesh import Grid
from jaxscat.equations.problem import Problem
from jaxscat.numerics.arrays import T
from jaxscat.numerics.placement import is_known


class Judged:
    """A named tuple that also tells its accuracy, and yet unpacks to its fields alone.

    Attributes:
        error: an estimate of the relative error, the grid's included.
        grid: the grid of the result, which can be passed on under `jit`.
    """

    grid: Grid | None = None

    @property
    def error(self) -> Any:
        error = vars(self).get("error")
        return error() if callable(error) else error

    def __init_subclass__(cls: Any) -> None:
        def flatten(result: Any) -> tuple[Any, Grid | None]:
            further = {name: getattr(result, name) for name in vars(result) if name != "grid"}
            return (tuple(result), further), result.grid

        jax.tree_util.register_pytree_node(
            cls, flatten, lambda grid, parts: cls(*parts[0]).judged(grid=grid, **parts[1])
        )

    def judged(self, error: Any, grid: Grid, **further: Any) -> Self:
        """Under `jit`, `error` may be a function, which waits until it is read."""
        if callable(error) and is_known(tuple(self)):  # type: ignore[arg-type]
            error = error()
        vars(self).update(further, error=error, grid=grid)
        return self


def picklable(record: Any) -> Any:
    """A copy of a dataclass, or None if it holds a function that cannot be pickled."""
    with contextlib.suppress(Exception):
        pickle.dumps(copy := dataclasses.replace(record))
        return copy
    return None


def on_chosen_grid(
    compute: Callable[[Model, Job], T],
    change: Callable[[T, T], Array],
    model: Model,
    job: Job,
    accuracy: float | None,
    check: Callable[[Model, Job], T] | None = None,
    **options: Any,
) -> tuple[T, Callable[[], Array], Grid]:
    """`Refiner.by_comparison`, from the job's grid on. `check` finds a part of the result."""

    def on_grid(model: Model, grid: Grid, is_check: bool = False) -> T:
        return (check if check and is_check else compute)(model, job.but(grid=grid))

    refiner = Refiner(model, job.method, job.execution)
    return refiner.by_comparison(on_grid, change, job.grid, accuracy, **options)


def neutral_job(model: M, channel: str | None, grid: Grid | None, what: str) -> tuple[M, Job]:
    """`checked_job` in momentum space, for a channel that has no Coulomb force."""
    model, job = checked_job(model, channel, grid, "krylov")
    if model.has_charges:
        raise ValueError(
            f"{what} has no Coulomb force: drop the charges, or choose another channel"
        )
    return model, job


def checked_count(name: str, value: Any, least: int) -> int:
    """A whole number that must be known while tracing."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}: give a whole number of at least {least}")
    return int(value)


def checked_conditions(model: Model, conditions: Mapping[str, Any]) -> dict[str, Array]:
    """The model's own keywords, where there is no energy to give."""
    for name in conditions:
        if name not in model.conditions:
            choices = ", ".join(model.conditions) or "none"
            raise TypeError(f"{model.name} takes no keyword {name!r} here: its own are {choices}")
    return {name: as_real(name, value) for name, value in conditions.items() if value is not None}


def in_own_sector(problem: Problem, sector: float) -> Problem:
    """The problem at the value of J_z that a user has asked for."""
    if (sector - problem.states.spin) % 1:
        kind = "half-integer" if problem.states.spin % 1 else "whole"
        raise ValueError(f"sector is {sector}: give a {kind} number")
    if problem.sectors.exchange is not None:
        raise ValueError("identical particles are solved in the model's own sectors: drop `sector`")
    return problem._replace(sectors=problem.sectors._replace(m=(float(sector),)))
