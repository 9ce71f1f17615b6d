"""What a sweep computes at each energy, and the columns that it makes of that."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.cli.result_files import Columns
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.solution import Solution
from jaxscat.core.sweep import Job
from jaxscat.numerics.xla import compiled
from jaxscat.systems.coupled.solution import CoupledSolution

_UNITS = {"": "", "mb": "_mb", "mb/sr": "_mb_per_sr", "rad": "_deg"}


@dataclasses.dataclass(frozen=True)
class Task:
    """All that a sweep's program depends on, beside the model and the shapes."""

    job: Job
    observables: tuple[str, ...]
    n_waves: int
    grid_error: bool


@compiled(["task"])
def tabulate(model: Any, at: Kinematics, theta: Any, task: Task) -> dict[str, Array]:
    """Each device solves its run of the energies, and evaluates it."""

    def run(at: Kinematics, model: Any) -> dict[str, Array]:
        valid = jnp.ones(at.momentum.shape, bool)
        solution = model.solution_type._solved(model, at, valid, task.job.local)
        values = {"status": solution.status, "residual": solution.residual, "error": solution.error}
        for name in task.observables:
            is_amplitude = name == "amplitude"
            values[name] = (
                solution.amplitude(theta) if is_amplitude else solution.observable(name, theta)
            )
        waves = {}
        if task.n_waves and hasattr(solution, "multipoles"):
            waves = solution.multipoles(task.n_waves - 1)
        elif task.n_waves and model.is_spherical(at):
            waves = solution.partial_waves(task.n_waves)
        if task.grid_error:
            values["grid_error"] = solution.grid_error()
        return values | {f"wave {name}": value for name, value in waves.items()}

    # A single energy would get nodes of its own, and so tell how many devices there are.
    return task.job.execution.sharded(run, at, task.job.prepared(model), least=2)


def outline(model: Any, at: Kinematics, task: Task, status: np.ndarray | None = None) -> Solution:
    """A solution without its scattered wave, which still knows its angles and its branches."""
    settings = task.job.channel, task.job.grid, task.job.method
    return model.solution_type(model, at, (), status, None, None, *settings)


def columns(model: Any, at: Kinematics, task: Task, values: dict[str, np.ndarray]) -> Columns:
    """The table's columns, with the units in their names. An energy that failed holds NaN."""
    status, residual = values["status"], values["residual"]
    whole = outline(model, at, task, status)
    table = {"grid_error": values["grid_error"]} if task.grid_error else {}
    for name in task.observables:
        if name == "amplitude":
            for spins in np.ndindex(values[name].shape[2:]):
                label = "amplitude" + "".join(f"_{index}" for index in spins)
                table |= _parts(label + "_fm", values[name][:, :, *spins])
        else:
            unit = whole.observables[name].unit
            table[name + _UNITS[unit]] = np.degrees(values[name]) if unit == "rad" else values[name]
    waves: dict[str, Any] = {k[5:]: value for k, value in values.items() if k.startswith("wave ")}
    if hasattr(whole, "multipoles"):
        for name, value in waves.items():
            table |= _parts(f"{name}_milli_per_mpi", value)
    elif isinstance(whole, CoupledSolution) and whole._changes_pair:
        for name in sorted(waves, key=_rank):
            table |= _parts(f"wave_{name}", waves[name])
    elif waves:
        phases = whole._phases(waves)
        names = sorted(phases, key=_rank)
        table |= {f"delta_{name}_deg": np.degrees(phases[name]) for name in names}
        if isinstance(whole, CoupledSolution):
            table |= {f"eta_{name}": abs(1 + 2j * waves[name]) for name in names}
    table["error"] = values["error"]
    failed = np.where(status == 0, 1.0, np.nan)
    table = {name: (failed * np.asarray(column).T).T for name, column in table.items()}
    return {"converged": status == 0, "residual": residual, **table}


def _parts(name: str, values: np.ndarray) -> Columns:
    return {f"re_{name}": values.real, f"im_{name}": values.imag}


def _rank(wave: str) -> tuple[int, str]:
    """Waves in the order of their orbital momentum, and then the mixing angles."""
    return "SPDFGHIKLMNOQRTUVWXYZE".index(wave.strip("0123456789/")), wave
