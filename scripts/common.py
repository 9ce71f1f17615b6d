"""What the scripts share: folders, timing, tables and figures.

Importing it turns float64 on. All else in JAX stays as a user finds it.
"""

import os
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jax
from matplotlib.figure import Figure

jax.config.update("jax_enable_x64", True)

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "results"
DATA = Path(os.environ.get("JAXSCAT_DATA", ROOT.parent / "shared" / "data"))


def seconds(function: Callable[[], Any]) -> float:
    """The wall time of one call, until its result is ready."""
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def best_time(function: Callable[[], Any], repeats: int = 5) -> float:
    """The least wall time of several calls, after one that compiles."""
    seconds(function)
    return min(seconds(function) for _ in range(repeats))


def markdown_table(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> str:
    """A table in which floats have three digits."""

    def line(cells: Iterable[Any]) -> str:
        texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return "| " + " | ".join(text.replace("|", "\\|") for text in texts) + " |\n"

    names = list(header)
    return line(names) + "|---" * len(names) + "|\n" + "".join(map(line, rows))


def parameter_table(result: Any, priors: dict[str, tuple[float, float]]) -> str:
    """A fit's parameters beside their priors."""
    rows = [
        [name, f"{mean:g} ± {width:g}", f"{result.parameters[name]:.5g}", result.errors[name]]
        for name, (mean, width) in priors.items()
    ]
    return markdown_table(["parameter", "start and prior", "fitted", "error"], rows)


def panels(rows: int, columns: int) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row."""
    figure = Figure(figsize=(3.8 * columns, 2.9 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def save_figure(figure: Figure, name: str) -> None:
    """Write a small PNG into the results folder."""
    figure.savefig(RESULTS / f"{name}.png", dpi=90, metadata={"Software": None})


def save_report(name: str, title: str, *blocks: str) -> None:
    """Write and print a page of the results folder, which names the script that made it."""
    made = f"Made by `scripts/{Path(sys.argv[0]).name}` with JAX {jax.__version__}."
    text = "\n\n".join(block.strip() for block in (f"# {title}", made, *blocks)) + "\n"
    (RESULTS / f"{name}.md").write_text(text, encoding="utf-8")
    print(text)


def verdict(holds: Any) -> str:
    return "yes" if holds else "**no**"
