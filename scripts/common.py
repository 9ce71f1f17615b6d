"""What the scripts share: folders, timing, tables and figures. Importing it turns float64 on."""

import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jax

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


def save_figure(figure: Any, name: str) -> None:
    """Write a small PNG into the results folder."""
    figure.savefig(RESULTS / name, dpi=100, bbox_inches="tight", metadata={"Software": None})
