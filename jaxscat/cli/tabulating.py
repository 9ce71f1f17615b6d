"""What a sweep computes at each energy, and the columns that it makes of that."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxscat.core.job import Job
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.observables import per_energy
from jaxscat.core.solution import Solution
from jaxscat.numerics.arrays import rows
from jaxscat.readers.stored_tables import Columns
from jaxscat.solving import solved
from jaxscat.systems.coupled.solution import CoupledSolution

_UNITS = {"": "", "mb": "_mb", "mb/sr": "_mb_per_sr", "rad": "_deg"}
_ON_SHELL, _SMOOTH_ANGLES = "on shell", 361


@dataclasses.dataclass(frozen=True)
class Task:
    """All that a sweep's table depends on, beside the model and the shapes."""

    job: Job
    observables: tuple[str, ...]
    n_waves: int
    grid_error: bool


def tabulate(model: Any, at: Kinematics, theta: Any, task: Task) -> dict[str, np.ndarray]:
    """Solve at these energies, and evaluate all that the table holds."""
    solution = solved(model, at, np.ones(at.momentum.shape, bool), task.job, estimates=True)
    values = {"status": solution.status, "residual": solution.residual, "error": solution.error}
    if task.grid_error:
        values["grid_error"] = solution.grid_error()
    return jax.device_get(
        values | {_ON_SHELL: solution._on_shell} | _observed(solution, theta, task)
    )


def rehearse(model: Any, at: Kinematics, theta: Any, task: Task) -> None:
    """Compile the table's observables, on the first energy."""
    _observed(solved(model, rows(at, slice(1)), np.ones(1, bool), task.job), theta, task)


def _observed(solution: Solution, theta: Any, task: Task) -> dict[str, Array]:
    values = _at_angles(solution, theta, task.observables)
    values |= {name: solution.observable(name) for name in task.observables if name not in values}
    waves, model = {}, solution.model
    if task.n_waves and hasattr(solution, "multipoles"):
        waves = solution.multipoles(task.n_waves - 1)
    elif task.n_waves and hasattr(solution, "partial_waves") and model.is_spherical(solution._at):
        waves = solution.partial_waves(task.n_waves)
    return values | {f"wave {name}": value for name, value in waves.items()}


def smooth_curves(
    model: Any,
    at: Kinematics,
    task: Task,
    values: dict[str, np.ndarray],
    few: np.ndarray,
    theta: np.ndarray,
) -> tuple[np.ndarray, Columns] | None:
    """The angles in degrees, and the angular columns at a few energies on those, for a plot."""
    if _ON_SHELL not in values:  # The chunks of earlier releases lack it.
        return None
    status, fine = values["status"][few], np.linspace(theta.min(), theta.max(), _SMOOTH_ANGLES)
    solution = outline(task.job.prepared(model), rows(at, few), task.job, status)
    solution = dataclasses.replace(solution, _on_shell=values[_ON_SHELL][few])
    if not (found := _at_angles(solution, np.radians(fine), task.observables)):
        return None
    table = _with_units(
        solution, jax.device_get(found), tuple(n for n in task.observables if n in found)
    )
    return fine, _without_failures(table, status)


def _at_angles(solution: Solution, theta: Any, names: tuple[str, ...]) -> dict[str, Array]:
    """Those of the observables that depend on the angle, from one program."""
    kinds = solution.observables
    angular = [name for name in names if name not in kinds or kinds[name].angular]
    return _together(solution, " ".join(angular), theta) if angular else {}


@per_energy
def _together(self: Solution, names: str, theta: Any) -> dict[str, Array]:
    return {
        name: self.amplitude(theta) if name == "amplitude" else self.observable(name, theta)
        for name in names.split()
    }


def outline(
    model: Any, at: Kinematics | None, job: Job, status: np.ndarray | None = None
) -> Solution:
    """A solution without its scattered wave, which still knows its angles and its branches."""
    return model.solution_type(
        model, at, None, status, None, None, job.channel, job.grid, job.method
    )


def columns(model: Any, at: Kinematics, task: Task, values: dict[str, np.ndarray]) -> Columns:
    """The table's columns, with the units in their names. An energy that failed holds NaN."""
    status, residual = values["status"], values["residual"]
    whole = outline(model, at, task.job, status)
    table = {"grid_error": values["grid_error"]} if task.grid_error else {}
    table |= _with_units(whole, values, task.observables)
    waves: dict[str, Any] = {k[5:]: value for k, value in values.items() if k.startswith("wave ")}
    if hasattr(whole, "multipoles"):
        for name, value in waves.items():
            table |= _parts(f"{name}_milli_per_mpi", value)
    elif isinstance(whole, CoupledSolution) and whole._changes_pair:
        for name in sorted(waves, key=_rank):
            table |= _parts(f"wave_{name}", waves[name])
    elif waves:
        mixing = sorted((name for name in waves if "->" in name), key=_rank)
        phases = whole._phases({name: x for name, x in waves.items() if name not in mixing})
        names = sorted(phases, key=_rank)
        table |= {f"delta_{name}_deg": np.degrees(phases[name]) for name in names}
        if isinstance(whole, CoupledSolution):
            table |= {f"eta_{name}": abs(1 + 2j * waves[name]) for name in names}
        for name in mixing:
            table |= _parts(f"wave_{name}", waves[name])
    table["error"] = values["error"]
    return {"converged": status == 0, "residual": residual, **_without_failures(table, status)}


def _with_units(whole: Solution, values: dict[str, np.ndarray], names: tuple[str, ...]) -> Columns:
    table: Columns = {}
    for name in names:
        if name == "amplitude":
            for spins in np.ndindex(values[name].shape[2:]):
                label = "amplitude" + "".join(f"_{index}" for index in spins)
                table |= _parts(label + "_fm", values[name][:, :, *spins])
        else:
            unit = whole.observables[name].unit
            table[name + _UNITS[unit]] = np.degrees(values[name]) if unit == "rad" else values[name]
    return table


def _without_failures(table: Columns, status: np.ndarray) -> Columns:
    failed = np.where(status == 0, 1.0, np.nan)
    return {name: (failed * np.asarray(column).T).T for name, column in table.items()}


def _parts(name: str, values: np.ndarray) -> Columns:
    name = name.replace(" -> ", "_to_")
    return {f"re_{name}": values.real, f"im_{name}": values.imag}


def _rank(wave: str) -> tuple[int, str]:
    """Waves in the order of their orbital momentum, and then the mixing angles."""
    return "SPDFGHIKLMNOQRTUVWXYZE".index(wave.lstrip("0123456789")[0]), wave
