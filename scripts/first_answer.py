"""How long a new process waits for its first answers. Each job runs in a process of its own.

    python scripts/first_answer.py                          # every job
    python scripts/first_answer.py --beside ../old plain    # the jobs that start with "plain"

The jobs need only the public names, so `--beside` may name the folder of any release. The two are
then timed in turns. There is no disk cache, except between the two commands.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
from benchmark_system import SYSTEMS, measure
from common import DATA, markdown_table, seconds

import jaxscat

ROOT = Path(__file__).parent.parent
Times = dict[str, float]


def plain_calls(name: str, first: str, second: str) -> Times:
    """10, 11, 50 and 1 energies, and then another channel, each read at other angles."""
    make, (keyword, low, high), _ = SYSTEMS[name]
    model, times = make(), []
    for index, (count, channel) in enumerate(
        [(n, first) for n in (10, 11, 50, 1)] + [(10, second)]
    ):
        start = time.perf_counter()
        energies = np.linspace(low, high, count) if count > 1 else (low + high) / 2
        solution = jaxscat.solve(model, channel=channel, **{keyword: energies})
        theta = np.linspace(0.1, 3, 19 + index)
        jax.block_until_ready(
            (solution.cross_section(theta), solution.phase_shifts(), solution.error)
        )
        times.append(time.perf_counter() - start)
    return {"the first": times[0], "all five": sum(times)}


def answer(name: str) -> Times:
    make, (keyword, low, high), settings = SYSTEMS[name]

    def call(count: int) -> object:
        solution = jaxscat.solve(make(), **{keyword: np.linspace(low, high, count)}, **settings)
        return solution.cross_section(np.linspace(0.1, 3, 9 + count)), solution.error

    return {"the first": seconds(lambda: call(10)), "the second": seconds(lambda: call(11))}


def under_jit(name: str, task: str, count: int) -> Times:
    found = measure(name, task, count)
    return {"compiling": found["compile"], "warm": found["warm"]}


def deuteron() -> Times:
    return {"cold": seconds(lambda: jaxscat.bound_states(jaxscat.chiral("N2LO"), channel="I=0"))}


def said_fit() -> Times:
    import fit_said

    data = fit_said.fitted_data(fit_said.read_wi08())
    return {"cold": seconds(lambda: fit_said.fitted(data).chi_squared)}


def commands() -> Times:
    with tempfile.TemporaryDirectory() as folder:

        def sweep(energies: str, out: str) -> float:
            command = [sys.executable, "-m", "jaxscat", "sweep", "--t-lab", energies, "--out", out]
            cache = os.environ | {"XDG_CACHE_HOME": folder}
            return seconds(
                lambda: subprocess.run([*command, "--quiet"], cwd=folder, env=cache, check=True)
            )

        return {"the first": sweep("20:600:256", "a.csv"), "a second": sweep("30:500:200", "b.csv")}


JOBS: dict[str, Callable[[], Times]] = {
    **{f"answer, {name}": partial(answer, name) for name in SYSTEMS},
    "plain calls, meson_exchange": partial(plain_calls, "meson_exchange", "pi+ p", "pi- p"),
    "plain calls, bonn_b": partial(plain_calls, "bonn_b", "np", "nn"),
    **{
        f"{label}, {name}": partial(under_jit, name, task, 256)
        for label, task in (("256 energies", "value"), ("256 in partial waves", "partial_waves"))
        for name in ("meson_exchange", "bonn_b")
    },
    **{
        f"gradient at 16 energies, {name}": partial(under_jit, name, "gradient", 16)
        for name in ("meson_exchange", "bonn_b", "photoproduction", "coupled_meson_exchange")
    },
    "chiral deuteron": deuteron,
    **({"fit to SAID": said_fit} if DATA.is_dir() else {}),
    "jaxscat sweep": commands,
}


def in_new_process(job: str, package: Path = ROOT, cache: str | None = None) -> Times:
    """The seconds that the parts of a job take with the package in this folder."""
    environment = os.environ | {"PYTHONPATH": str(package), "JAX_ENABLE_X64": "1"}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    if cache:
        environment["JAX_COMPILATION_CACHE_DIR"] = cache
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    command = [sys.executable, __file__, "--here", job]
    lines = subprocess.check_output(command, env=environment, text=True).splitlines()
    return {part: float(value) for part, value in (x.split("\t") for x in lines if "\t" in x)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="*", default=[""])
    parser.add_argument("--beside", type=Path, help="the folder of another release")
    parser.add_argument("--here", help="run this one job in this process")
    arguments = parser.parse_args()
    if arguments.here:
        for part, value in JOBS[arguments.here]().items():
            print(f"{part}\t{value}")
        return
    rows: list[list[object]] = []
    for job in (job for job in JOBS if job.startswith(tuple(arguments.prefixes))):
        own = in_new_process(job)
        other = in_new_process(job, arguments.beside) if arguments.beside else {}
        for part, value in own.items():
            rows.append([job, part, value, *([other[part], other[part] / value] if other else [])])
            print(*rows[-1], sep="\t", file=sys.stderr)
    header = ["job", "part", "s", *(["the other (s)", "ratio"] if arguments.beside else [])]
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main()
