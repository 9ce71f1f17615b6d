"""Every figure on speed and memory, as ratios within one run. Run it on an idle machine.

Name sections to run only those, and write nothing: baseline, command, systems, scale, jitr.
jitr needs Python 3.12. JITR_PYTHON may name another interpreter that has it and jaxscat.
"""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import baseline
import benchmark_jitr
import jax
import numpy as np
from benchmark_system import SYSTEMS, THETA
from common import best_time, markdown_table, save_report, seconds, verdict

import jaxscat

T_LAB = np.linspace(20, 600, 256)
ACCURACY = 1e-6


def python(*arguments: object, interpreter: str = sys.executable, **variables: str) -> str:
    command = [interpreter, *map(str, arguments)]
    return subprocess.run(
        command, env=os.environ | variables, check=True, text=True, capture_output=True
    ).stdout


def measured(*arguments: object) -> dict[str, float]:
    return json.loads(python(Path(__file__).with_name("benchmark_system.py"), *arguments))


def against_numpy(grid: jaxscat.Grid, sample: np.ndarray) -> list[object]:
    """NumPy loops over the energies, so a sample of them gives its time for all."""

    def numpy(terms: int | None) -> np.ndarray:
        return baseline.amplitudes(T_LAB[sample], THETA, grid.n_q, grid.n_theta, terms)

    def ours(tolerance: float) -> jax.Array:
        model = jaxscat.nucleon_exchange()
        return jaxscat.solve(model, t_lab=T_LAB, grid=grid, tolerance=tolerance).amplitude(THETA)

    def error(found: np.ndarray) -> float:
        return float((np.abs(found - exact).max((1, 2)) / np.abs(exact).max((1, 2))).max())

    def own_error(tolerance: float) -> float:
        return error(np.asarray(ours(tolerance))[sample, :, :, 0])

    first, default, exact = (
        seconds(lambda: ours(1e-10)),
        best_time(lambda: ours(1e-10), 30),
        numpy(None),
    )
    tolerance = next(t for t in (1e-3, 1e-4, 1e-5, 1e-6) if own_error(t) < ACCURACY)
    warm = best_time(lambda: ours(tolerance), 30)
    terms = next(n for n in range(6, 30) if error(numpy(n)) < ACCURACY)
    pade, lapack = (best_time(lambda n=n: numpy(n), 2) * 256 / len(sample) for n in (terms, None))
    ratio = min(pade, lapack) / warm
    return [
        str(grid),
        lapack,
        f"{pade:.3g} ({terms} terms, error {error(numpy(terms)):.0e})",
        f"{warm:.3g} (tolerance {tolerance:.0e}, error {own_error(tolerance):.0e})",
        ratio,
        verdict(ratio >= 30),
        min(pade, lapack) / default,
        first - default,
    ]


def section_baseline() -> list[str]:
    header = ["grid", "LAPACK (s)", "Padé (s)", "jaxscat (s)", "ratio", "at least 30"]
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


def section_command() -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["-m", "jaxscat", "sweep", "--t-lab", "20:600:256", "--out", f"{folder}/a.csv"]
        times = [seconds(lambda: python(*arguments, XDG_CACHE_HOME=folder)) for _ in range(2)]
    return [
        "## The first command",
        f"`jaxscat sweep --t-lab 20:600:256` takes {times[0]:.1f} s from start to plot, and "
        f"{times[1]:.1f} s once its program is in the disk cache.",
    ]


def section_systems() -> list[str]:
    matrix = jax.numpy.ones((2048, 2048))
    rate = 2 * 2048**3 / best_time(lambda: matrix @ matrix)
    rows = []
    for name, (model, *_) in SYSTEMS.items():
        value, gradient, waves = (measured(name, t) for t in ("value", "gradient", "partial_waves"))
        each = value["warm"] / value["count"]
        rows.append(
            [
                f"`{name}`",
                str(model.default_grid),
                value["count"],
                1e3 * each,
                waves["warm"] / value["warm"],
                gradient["warm"] / value["warm"],
                value["compile"],
                gradient["compile"],
                value["peak"],
                value["products"],
                value["flops"] / 1e6,
                100 * value["flops"] / each / rate,
            ]
        )
    header = [
        "model",
        "grid",
        "energies",
        "ms each",
        "partial waves ×",
        "gradient ×",
        "compiling (s)",
    ]
    header += ["its gradient (s)", "peak (GiB)", "products", "Mflop", "of matmul rate (%)"]
    hadronic = jaxscat.meson_exchange()
    photon = jaxscat.photoproduction(hadronic)
    w = np.linspace(1090, 1300, 64)
    elastic, produced = (
        best_time(lambda m=m, c=c: jaxscat.solve(m, w=w, channel=c).cross_section(THETA))
        for m, c in ((hadronic, "pi- p"), (photon, "pi+ n"))
    )
    return [
        "## Each system",
        "A solve and cross sections at 19 angles, with the default channel, grid and tolerance. "
        "The columns with × are times over that one. Mflop counts the products with the kernel "
        "at one energy, and not building it; the last column sets them against the whole time "
        f"and this machine's {rate / 1e9:.0f} Gflop/s for large matrices. The peak is that of the "
        "process.",
        markdown_table(header, rows),
        f"Photoproduction takes {produced / elastic:.2f} times the hadronic sweep of both "
        "isospins.",
    ]


def section_scale() -> list[str]:
    cases = [
        ("value", 1000),
        ("value", 10_000),
        ("value", 100_000),
        ("gradient", 1000),
        ("gradient", 10_000),
        ("command", 100_000),
    ]
    found = [(task, measured("nucleon_exchange", task, count)) for task, count in cases]
    rows = [
        [
            task,
            f["count"],
            f["warm"],
            1e3 * f["warm"] / f["count"],
            f["peak"],
            verdict(f["peak"] < 2),
        ]
        for task, f in found
    ]
    header = ["nucleon exchange", "energies", "s", "ms each", "peak (GiB)", "within 2 GiB"]
    return [
        "## Many energies",
        "In one call, the peak grows by the solution itself, 17 kB for each energy. The command "
        "keeps only its table; its time includes compiling, all observables and the plot.",
        markdown_table(header, rows),
    ]


def section_jitr() -> list[str]:
    if importlib.util.find_spec("jitr") is None:
        if other := os.environ.get("JITR_PYTHON"):
            return [python(__file__, "jitr", interpreter=other, JITR_PYTHON="")]
        return ["jitr is not installed, so the comparison with it is left out."]
    return benchmark_jitr.report()


def main() -> None:
    sections = (section_baseline, section_command, section_systems, section_scale, section_jitr)
    named = {section.__name__.removeprefix("section_"): section for section in sections}
    if unknown := set(sys.argv[1:]) - named.keys():
        sys.exit(f"unknown section {unknown.pop()!r}: choose from {', '.join(named)}")
    blocks = [block for name in sys.argv[1:] or named for block in named[name]()]
    if sys.argv[1:]:
        print("\n\n".join(blocks))
        return
    machine = f"All in float64 and warm, on {jax.device_count()} {jax.default_backend()} devices."
    save_report("benchmark", "Speed and memory", machine, *blocks)


if __name__ == "__main__":
    main()
