"""Every figure on speed and memory, as ratios within one run. Run it on an idle machine.

Name sections to run only those, and keep the others on the page: first, baseline, systems,
gradients, channels, tricks, scale, deformed, matrices, femtoscopy, jitr, optical.
Name systems too, to redo only their rows.
jitr needs Python 3.12. JITR_PYTHON may name another interpreter that has it and jaxscat.
"""

import functools
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import baseline
import benchmark_deformed
import benchmark_femtoscopy
import benchmark_jitr
import benchmark_matrices
import benchmark_optical
import first_answer
import jax
import numpy as np
from benchmark_system import SYSTEMS, THETA, channels, in_turns
from common import RESULTS, best_time, markdown_table, save_report, seconds

import jaxscat
from jaxscat.cli.commands import available_cores
from jaxscat.numerics.xla import TRICKS

T_LAB = np.linspace(20, 600, 256)
ACCURACY = 1e-6
VARIANTS = (
    "meson_exchange, Coulomb",
    "bonn_b, pp",
    "photoproduction, physical masses",
    "argonne_v18, pp",
)
ONE_METHOD = ("nuclear_matter", "matrix_potential", "koning_delaroche", VARIANTS[0])
ONE_METHOD += ("argonne_v18", "argonne_v18, pp", "local_operator_potential")
FOUR_DIMENSIONAL = ("scalar_ladder", "covariant_nucleon_exchange")


def python(*arguments: object, interpreter: str = sys.executable, **variables: str) -> str:
    command = [interpreter, *map(str, arguments)]
    return subprocess.run(
        command, env=os.environ | variables, check=True, text=True, capture_output=True
    ).stdout


def measured(*arguments: object, **variables: str) -> dict[str, float]:
    script = Path(__file__).with_name("benchmark_system.py")
    return json.loads(python(script, *arguments, **variables))


@functools.partial(jax.jit, static_argnums=(2, 3))
def sweep(model: object, t_lab: np.ndarray, grid: jaxscat.Grid, tolerance: float) -> jax.Array:
    return jaxscat.solve(model, t_lab=t_lab, grid=grid, tolerance=tolerance).amplitude(THETA)


def against_numpy(grid: jaxscat.Grid, sample: np.ndarray) -> list[object]:
    """NumPy loops over the energies, so a sample of them gives its time for all."""

    def numpy(terms: int | None) -> np.ndarray:
        return baseline.amplitudes(T_LAB[sample], THETA, grid.n_q, grid.n_theta, terms)

    def ours(tolerance: float) -> jax.Array:
        return sweep(jaxscat.nucleon_exchange(), T_LAB, grid, tolerance)

    def error(found: np.ndarray) -> float:
        return float((np.abs(found - exact).max((1, 2)) / np.abs(exact).max((1, 2))).max())

    def own_error(tolerance: float) -> float:
        return error(np.asarray(ours(tolerance))[sample, :, :, 0])

    first, default = seconds(lambda: ours(1e-10)), best_time(lambda: ours(1e-10), 30)
    start, exact = time.perf_counter(), numpy(None)
    lapack = (time.perf_counter() - start) * 256 / len(sample)
    tolerance = next(t for t in (1e-3, 1e-4, 1e-5, 1e-6) if own_error(t) < ACCURACY)
    warm = best_time(lambda: ours(tolerance), 30)
    terms = next(n for n in range(6, 30) if error(numpy(n)) < ACCURACY)
    pade = best_time(lambda: numpy(terms), 2) * 256 / len(sample)
    ratio = min(pade, lapack) / warm
    return [
        str(grid),
        lapack,
        f"{pade:.3g} ({terms} terms, error {error(numpy(terms)):.0e})",
        f"{warm:.3g} (tolerance {tolerance:.0e}, error {own_error(tolerance):.0e})",
        ratio,
        min(pade, lapack) / default,
        first - default,
    ]


def section_baseline() -> list[str]:
    header = ["grid", "LAPACK (s)", "Padé (s)", "jaxscat (s)", "ratio"]
    rows = [
        against_numpy(jaxscat.Grid(16, 8), np.arange(256)),
        against_numpy(jaxscat.Grid(32, 16), np.arange(0, 256, 17)),
    ]
    return [
        "## Against the paper's algorithm in NumPy",
        "Nucleon exchange, 256 energies and 19 angles. Padé and jaxscat each get the cheapest "
        "setting that agrees with "
        "LAPACK to 10⁻⁶, which is below the grid's error. At 32 × 16 NumPy is timed on 16 "
        "energies.",
        markdown_table([*header, "ratio at the default tolerance", "compiling (s)"], rows),
    ]


def first_calls(name: str) -> list[object]:
    with tempfile.TemporaryDirectory() as cache:
        new, later = (first_answer.in_new_process(f"answer, {name}", cache=cache) for _ in range(2))
    return [f"`{name}`", *new.values(), later["the first"]]


def section_first() -> list[str]:
    models = [*map(first_calls, SYSTEMS)]
    others = [job for job in first_answer.JOBS if not job.startswith(("answer", "256", "gradient"))]
    jobs = [[job, *part] for job in others for part in first_answer.in_new_process(job).items()]
    return [
        "## The first answer",
        "A plain call in a new process, after the imports: 10 energies, with cross sections at 19 "
        "angles and `error`. The second call has 11 other energies and 20 angles. In this table "
        "alone there is a [disk cache](../docs/speed.md#between-runs), which the first call finds "
        "empty and fills. The models are those of [the next tables](#each-system), which have the "
        "times under `jit`.",
        markdown_table(
            ["model", "the first call (s)", "the second (s)", "the first in a later process (s)"],
            models,
        ),
        "`scripts/first_answer.py` defines the jobs below. The five plain calls have 10, 11, 50 "
        "and 1 energies, and then another channel. The command runs from start to plot, for 256 "
        "energies and then for 200 others, and keeps its disk cache between the two.",
        markdown_table(["job", "part", "s"], jobs),
    ]


def kept_row(name: str, heading: str) -> list[object] | None:
    """A system's row on the page, if only others are to be measured."""
    if name in sys.argv or not SYSTEMS.keys() & set(sys.argv):
        return None
    lines = (line for line in on_page()[heading].splitlines() if line.startswith(f"| `{name}` |"))
    return next(([cell.strip() for cell in line.split("|")[1:-1]] for line in lines), None)


def section_systems() -> list[str]:
    rows, heading = [], "## Each system"
    for name, (make, *_) in SYSTEMS.items():
        if row := kept_row(name, heading):
            rows.append(row)
            continue
        count = 2 if name in FOUR_DIMENSIONAL else 256
        value = measured(name, "value", count, "beside")
        waves = {} if name in ONE_METHOD else measured(name, "partial_waves", count)
        times = [1e3 * found["warm"] / count if found else "" for found in (value, waves)]
        rest = [round(100 * value["error"]), *(value[k] for k in ("products", "compile", "peak"))]
        rows.append([f"`{name}`", str(make().default_grid), count, *times, *rest])
    header = ["model", "grid", "energies", "ms each", "in partial waves", "`error` adds (%)"]
    return [
        heading,
        "A solve and cross sections at 19 angles under the caller's own `jax.jit`, with the "
        "default grid and tolerance. `meson_exchange` is π⁻p, which has both isospins, or with the "
        "Coulomb force π⁺p. `scalar_potential` is a Gaussian well, `coupled_channels` has two "
        "pairs with such wells; with spins it has the twelve states of (1, 0) and (1, 1), and with "
        "charges three pairs. `koning_delaroche` is p + ²⁰⁸Pb by the radial method, "
        "which also solves `argonne_v18` and the Gaussians of `local_operator_potential`. "
        "`matrix_potential` has synthetic matrices for J ≤ 1, and is solved in partial waves. "
        "Compiling includes tracing, and the peak is that of the process.",
        markdown_table([*header, "products each", "compiling (s)", "peak (GiB)"], rows),
    ]


def section_gradients() -> list[str]:
    rows, heading = [], "## The gradient by the whole model"
    for name in (name for name in SYSTEMS if name not in VARIANTS):
        if row := kept_row(name, heading):
            rows.append(row)
            continue
        count = 2 if name in FOUR_DIMENSIONAL else 16
        found = measured(name, "gradient", count, "beside")
        cost = [found["warm"] / found["value"], found["compile"], found["peak"]]
        rows.append([f"`{name}`", count, 1e3 * found["value"], *cost])
    header = ["model", "energies", "value (ms)", "with gradient, in values"]
    return [
        heading,
        "`jax.jit(jax.value_and_grad(loss))(model)` for the same cross sections, masses included.",
        markdown_table([*header, "compiling that (s)", "peak (GiB)"], rows),
    ]


def section_channels() -> list[str]:
    models = {"1, by `scalar_potential`": SYSTEMS["scalar_potential"][0]()}
    models |= {str(count): channels(count) for count in range(1, 6)}
    t_lab = np.linspace(1, 350, 256)

    @functools.partial(jax.jit, static_argnums=2)
    def value(model: object, t_lab: np.ndarray, method: str) -> tuple[jax.Array, jax.Array]:
        solution = jaxscat.solve(model, t_lab=t_lab, method=method)
        return solution.cross_section(THETA).sum(), solution.iterations.mean()

    columns = [[float(value(model, t_lab, "krylov")[1]) for model in models.values()]]
    for method in ("krylov", "partial_waves"):
        calls = [functools.partial(value, model, t_lab, method) for model in models.values()]
        times = in_turns(calls, least_rounds=12)
        columns += [(1e3 * times / len(t_lab)).tolist(), (times / times[1]).tolist()]
    heads = ["products each", "ms each", "over one channel", "in partial waves", "over one channel"]
    rows = [list(row) for row in zip(models, *columns, strict=True)]
    return [
        "## Several channels",
        "Gaussian wells between spinless pairs, at 256 energies that cross all their thresholds. "
        "The models are timed in turns.",
        markdown_table(["channels", *heads], rows),
    ]


def section_tricks() -> list[str]:
    cases = ("nucleon_exchange", "value", 256), ("malfliet_tjon", "gradient", 16)
    rows = []
    for trick in ("", *TRICKS[1:]):
        found = [measured(*case, JAXSCAT_TRICKS_OFF=trick) for case in cases]
        rows.append([trick or "none", *(x for f in found for x in (1e3 * f["warm"], f["compile"]))])
    command = [
        measured("nucleon_exchange", "command", 256, JAXSCAT_TRICKS_OFF=trick)["warm"]
        for trick in ("", TRICKS[0])
    ]
    header = ["turned off", "`nucleon_exchange`, 256 energies (ms)", "compiling (s)"]
    return [
        "## Tricks for the compiler",
        markdown_table([*header, "`malfliet_tjon`'s gradient (ms)", "compiling (s)"], rows),
        f"`{TRICKS[0]}` acts only outside a caller's `jit`. A cold sweep by the command takes "
        f"{command[0]:.1f} s with it, and {command[1]:.1f} s without.",
    ]


def section_scale() -> list[str]:
    cases = ("value", 1000), ("value", 10_000), ("gradient", 1000), ("gradient", 3000)
    found = [(task, measured("nucleon_exchange", task, count)) for task, count in cases]
    rows = [
        [task, f["count"], f["warm"], 1e3 * f["warm"] / f["count"], f["peak"]] for task, f in found
    ]
    return [
        "## Many energies",
        markdown_table(["nucleon exchange", "energies", "s", "ms each", "peak (GiB)"], rows),
    ]


def beside_jitr(name: str, report: Callable[[], list[str]]) -> list[str]:
    if importlib.util.find_spec("jitr") is not None:
        return report()
    if other := os.environ.get("JITR_PYTHON"):
        python(__file__, name, interpreter=other, JITR_PYTHON="")
    else:
        print(f"jitr is not installed, so the section {name} stays as it is.", file=sys.stderr)
    return []


def on_page() -> dict[str, str]:
    """The sections by their headings."""
    page = RESULTS / "benchmark.md"
    parts = page.read_text(encoding="utf-8").split("\n## ")[1:] if page.exists() else []
    return {"## " + part.splitlines()[0]: "## " + part for part in parts}


def main() -> None:
    sections = {
        "first": section_first,
        "baseline": section_baseline,
        "systems": section_systems,
        "gradients": section_gradients,
        "channels": section_channels,
        "tricks": section_tricks,
        "scale": section_scale,
        "deformed": benchmark_deformed.report,
        "matrices": benchmark_matrices.report,
        "femtoscopy": benchmark_femtoscopy.report,
        "jitr": functools.partial(beside_jitr, "jitr", benchmark_jitr.report),
        "optical": functools.partial(beside_jitr, "optical", benchmark_optical.report),
    }
    if unknown := set(sys.argv[1:]) - sections.keys() - SYSTEMS.keys():
        sys.exit(f"unknown section {unknown.pop()!r}: choose from {', '.join(sections)}")
    for name in [name for name in sys.argv if name in sections] or sections:
        blocks = sections[name]()
        save(on_page() | ({blocks[0]: "\n\n".join(map(str.strip, blocks))} if blocks else {}))


def save(sections: dict[str, str]) -> None:
    matrix = jax.numpy.ones((2048, 2048))
    machine = (
        f"All in float64, on {available_cores()} cores and {jax.device_count()} "
        f"{jax.default_backend()} device, with no disk cache. Large matrices multiply at "
        f"{2 * 2048**3 / best_time(lambda: matrix @ matrix) / 1e9:.0f} Gflop/s here. "
        "Repeats of a time differ by 20% or more, and the machine's speed by up to twofold "
        "between sections."
    )
    ordered = sorted(sections, key=lambda heading: heading != "## The first answer")
    save_report("benchmark", "Speed and memory", machine, *map(sections.get, ordered))


if __name__ == "__main__":
    main()
