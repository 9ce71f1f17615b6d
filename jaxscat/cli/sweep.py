"""`jaxscat sweep`: solve at many energies, and write a table and a plot."""

import dataclasses
import functools
import importlib
import sys
import time
from argparse import Namespace
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from tqdm import tqdm

import jaxscat
from jaxscat.cli import plot
from jaxscat.cli.chunks import Chunks, began_with
from jaxscat.cli.models import single_model
from jaxscat.cli.outputs import checked_outputs, shows_progress
from jaxscat.cli.own_model import digest_of
from jaxscat.cli.pictures import title
from jaxscat.cli.tabulating import Task, columns, outline, rehearse, smooth_curves, tabulate
from jaxscat.core import inputs
from jaxscat.core.chunking import even_share
from jaxscat.core.identity import identity_of_model
from jaxscat.core.job import Job
from jaxscat.core.kinematics import ENERGY_KEYWORDS, Kinematics
from jaxscat.core.observables import require_finite
from jaxscat.core.progress import is_writer
from jaxscat.core.refinement import WORRYING
from jaxscat.core.wording import choose_from
from jaxscat.fitting.journal import fingerprint
from jaxscat.numerics.arrays import rows
from jaxscat.numerics.placement import meanwhile
from jaxscat.readers.names import CONDITIONS
from jaxscat.readers.sweeps import Result, write_result
from jaxscat.solving import solved_to
from jaxscat.systems.coupled.solution import CoupledSolution

_MAX_WAVES = 20
_TRIAL_ENERGIES = 24
_SPARE_MEMORY = 32  # A rehearsal needs the limit to be so many times one energy's work.


def run(options: Namespace) -> int:
    """Exit with 1 if no energy converged."""
    started = time.perf_counter()
    picture = checked_outputs(options)
    model = inputs.checked_model(single_model(options))
    # A sweep that an earlier release began is finished with the model that it had.
    if (earlier := model.as_released()) and began_with(options.out, earlier._stored().as_json()):
        model = inputs.checked_model(earlier)
    model = model.in_channel(inputs.checked_channel(model, options.channel))
    task, (keyword, energies) = _task(model, options), _energies(model, options)
    conditions = {name: getattr(options, name) for name in CONDITIONS}
    at, _ = inputs.checked_kinematics(model, {keyword: energies, **conditions})
    at = jax.tree.map(np.asarray, at)
    usual = {"grid": dataclasses.asdict(task.job.grid)}
    if options.grid is None and not began_with(options.out, usual):
        task = dataclasses.replace(task, job=inputs.suited(task.job, model, at))
    if options.accuracy is not None:
        task = dataclasses.replace(task, job=_refined(model, at, task.job, options.accuracy))
    theta = _angles(model, at, task, options.theta)
    task.job.execution.require(8 * len(energies) * len(theta) * len(task.observables), "the table")
    settings = {
        "jaxscat": jaxscat.__version__,
        **model._stored().as_json(),
        "channel": task.job.channel,
        "conditions": {name: value for name, value in conditions.items() if value is not None},
        "grid": dataclasses.asdict(task.job.grid),
        "method": task.job.method.stored(),
    }
    chunks = Chunks(
        options.out,
        settings
        | {"energies": fingerprint(keyword, energies), "angles": theta.tolist()}
        | {"columns": [task.observables, task.n_waves, task.grid_error]}
        | digest_of(options.model),
        _chunk_size(model, task.job, options.chunk, len(energies)),
        functools.cache(lambda: identity_of_model(model)),
    )
    if jax.process_count() > 1:  # All must have seen the same chunks before the first adds to them.
        multihost_utils.sync_global_devices("chunks")
    with meanwhile(lambda: _prepare(model, at, np.radians(theta), task, bool(picture))):
        values = _solved(model, at, np.radians(theta), task, chunks, options)
    w = np.asarray(outline(model, at, task.job, np.zeros(len(energies))).w)
    table = {f"{keyword}_mev": energies, "w_mev": w, "momentum_mev": at.momentum}
    table |= {f"{keyword}_mev": energies, **columns(model, at, task, values)}
    result = Result(settings, theta, table)
    if is_writer():
        write_result(options.out, result)
        chunks.remove()
        if picture:
            few = plot.few_rows(energies)
            curves = (
                None
                if options.theta is not None
                else smooth_curves(model, at, task, values, few, theta)
            )
            plot.draw(result, picture, curves)
        _report(result, options, picture, time.perf_counter() - started)
    return 0 if table["converged"].any() else 1


def _energies(model: Any, options: Namespace) -> tuple[str, np.ndarray]:
    given = [name for name in ENERGY_KEYWORDS if getattr(options, name) is not None]
    if len(given) != 1 or given[0] not in model.energy_keywords:
        flags = ", ".join("--" + name.replace("_", "-") for name in model.energy_keywords)
        raise ValueError(f"give the energies by exactly one of {flags}, as in 200:400:64")
    return given[0], getattr(options, given[0])


def _angles(model: Any, at: Kinematics, task: Task, given: np.ndarray | None) -> np.ndarray:
    """In degrees."""
    solution = outline(model, at, task.job)
    if given is None:
        usual = np.linspace(0, 180, 19)
        return usual[~solution._is_infinite(np.radians(usual))]
    if given.min() < 0 or given.max() > 180:
        raise ValueError("--theta goes beyond 0 to 180: give CM angles in degrees")
    require_finite(solution, np.radians(given))
    return np.array(list(dict.fromkeys(given)))


def _task(model: Any, options: Namespace) -> Task:
    for name in options.observables or ():
        if name not in (choices := [*model.solution_type.observables, "amplitude"]):
            raise ValueError(f"unknown observable {name!r}: {choose_from(name, choices)}")
    if not 0 <= options.waves <= _MAX_WAVES:
        raise ValueError(f"--waves is {options.waves}: give 0 to {_MAX_WAVES}")
    numerics = options.grid, options.method, options.tolerance, options.iterations
    _, job = inputs.checked_job(model, options.channel, *numerics)
    solution = outline(model, None, job)
    has_waves = not (isinstance(solution, CoupledSolution) and solution._is_unstable)
    observables = tuple(options.observables or solution._usual())
    return Task(job, observables, options.waves * has_waves, options.grid_error)


def _refined(model: Any, at: Kinematics, job: Job, accuracy: float) -> Job:
    """The job on the grid that some of the energies need, from the lowest to the highest."""
    ranks = np.linspace(0, len(at.momentum) - 1, _TRIAL_ENERGIES).round().astype(int)
    chosen = np.argsort(at.momentum)[np.unique(ranks)]
    solution = solved_to(accuracy, model, rows(at, chosen), np.ones(len(chosen), bool), job.local)
    return dataclasses.replace(job, grid=solution.grid, method=solution.method)


def _chunk_size(model: Any, job: Job, asked: int | None, count: int) -> int:
    if asked is not None and asked < 1:
        raise ValueError(f"--chunk is {asked}: give at least 1")
    # Some seconds of work for each CPU device; an accelerator wants wide batches.
    size = job.working_bytes(model)
    each = 1024 if size < 2**23 or job.shares_kernel(model) else 256 if size < 2**25 else 16
    devices = max(1, len(job.execution.devices))
    return even_share(count, asked or each * devices * (16 if job.execution.wide else 1))


def _prepare(model: Any, at: Kinematics, theta: np.ndarray, task: Task, draws: bool) -> None:
    """What needs no result, for the core that is idle while the solver and its estimate compile."""
    has_room = _SPARE_MEMORY * task.job.working_bytes(model) < task.job.execution.memory
    if has_room and jax.process_count() == 1:  # Processes must make their calls in one order.
        rehearse(model, at, theta, task)
    if draws:
        importlib.import_module("matplotlib.backends.backend_agg")
        importlib.import_module("matplotlib.figure")


def _solved(
    model: Any,
    at: Kinematics,
    theta: np.ndarray,
    task: Task,
    chunks: Chunks,
    options: Namespace,
) -> dict[str, np.ndarray]:
    count, size, parts = len(at.momentum), chunks.size, dict(chunks.finished)
    starts = range(0, count, size)
    resumed = sum(min(size, count - start) for start in starts if start in parts)
    hidden = not (shows_progress(options) and is_writer())
    if resumed and is_writer() and not options.quiet:
        print(f"Resuming from {chunks.folder}, which holds {resumed} energies.", file=sys.stderr)
    with tqdm(total=count, initial=resumed, unit=" energies", disable=hidden, leave=False) as bar:
        for start in starts:
            if start in parts:
                continue
            parts[start] = tabulate(model, rows(at, slice(start, start + size)), theta, task)
            if len(starts) > 1:
                chunks.store(start, parts[start])
            bar.update(min(size, count - start))
    for part in parts.values():  # The first release's chunks have no estimate.
        part.setdefault("error", np.full(size, np.nan))
    names = [name for name in parts[0] if all(name in part for part in parts.values())]
    return {name: np.concatenate([parts[s][name] for s in starts])[:count] for name in names}


def _report(result: Result, options: Namespace, picture: Any, seconds: float) -> None:
    settings, table = result.settings, result.columns
    converged = table["converged"]
    if not converged.all():
        print(
            f"jaxscat: {(~converged).sum()} energies did not converge, and hold NaN: "
            "try more --iterations, or --method direct",
            file=sys.stderr,
        )
    error = np.nan_to_num(table["error"])
    if count := (error > (options.accuracy or WORRYING)).sum():
        advice = "give a smaller --accuracy" if options.accuracy else "add --accuracy 1e-3"
        print(
            f"jaxscat: the grid is too coarse for {count} energies, whose error may be "
            f"{error.max():.1e} (see the column error): {advice}",
            file=sys.stderr,
        )
    if options.quiet:
        return
    name, energies = next(iter(table.items()))
    print(f"{title(settings)}, {settings['method']['name']}")
    span = " to ".join(f"{end:g}" for end in np.unique([energies.min(), energies.max()]))
    print(
        f"{converged.sum()} of {len(energies)} energies converged, {name.removesuffix('_mev')} = "
        f"{span} MeV, in {seconds:.1f} s"
    )
    if error.any():
        print(f"The estimated error is at most {error.max():.1e}.")
    if "grid_error" in table and np.isfinite(table["grid_error"]).any():
        print(f"The grid error is at most {np.nanmax(table['grid_error']):.1e}.")
    print(f"Wrote {options.out}" + (f" and {picture}" if picture else ""))
