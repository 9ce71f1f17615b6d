"""`jaxscat plot`: the picture of a sweep."""

import math
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from jaxscat.cli.outputs import check_picture
from jaxscat.cli.pictures import save_picture
from jaxscat.cli.result_files import Result, read_result
from jaxscat.readers.table import printable

_UNITS = {"_mb_per_sr": "mb/sr", "_mb": "mb", "_deg": "deg", "_mev": "MeV", "_fm": "fm"}
_NOT_DRAWN = ("w_mev", "momentum_mev", "converged", "residual", "error")
_MAX_CURVES, _MAX_ENERGIES, _MAX_PANELS = 8, 2000, 12


def run(options: Namespace) -> int:
    picture = options.out or options.result.with_suffix(".png")
    check_picture(picture, "--out", options)
    draw(read_result(options.result), picture)
    print(f"Wrote {picture}")
    return 0


def title(settings: dict[str, Any]) -> str:
    """The model, the channel and the grid."""
    grid = settings.get("grid")
    sizes = " × ".join(str(n) for n in grid.values() if n) if isinstance(grid, dict) else "?"
    return printable(f"{settings.get('model')}, {settings.get('channel')}, grid {sizes}")


def draw(result: Result, path: Path) -> None:
    """Observables against the energy, and against the angle at a few energies."""
    from matplotlib.figure import Figure  # Matplotlib is slow to import.

    (energy_name, energies), *others = result.columns.items()
    rows = np.argsort(energies)[:: -(-len(energies) // _MAX_ENERGIES)]
    panels: dict[str, dict[str, np.ndarray]] = {}
    for name, column in others:
        if name not in _NOT_DRAWN and column.ndim == 1:
            label, curve = _panel(name)
            is_phase = name.startswith("delta_")
            panels.setdefault(label, {})[curve] = (
                _unwrapped(column[rows]) if is_phase else column[rows]
            )
    angular = [(name, column) for name, column in others if column.ndim == 2]
    count = max(1, min(len(panels) + len(angular), _MAX_PANELS))
    width = count if count <= 3 else 2 if count == 4 else 3
    figure = Figure(figsize=(4 * width, 3 * math.ceil(count / width)), layout="constrained")
    figure.suptitle(title(result.settings), parse_math=False)
    places = (figure.add_subplot(math.ceil(count / width), width, n + 1) for n in range(count))
    for (label, curves), axes in zip(panels.items(), places, strict=False):
        shown = list(curves.items())[:_MAX_CURVES]
        _lines(axes, energies[rows], shown, _label(energy_name), label)
    few = rows[np.unique(np.linspace(0, len(rows) - 1, 5).round().astype(int))]
    order = np.argsort(result.theta_deg)
    for (name, column), axes in zip(angular, places, strict=False):
        shown = [(f"{energies[row]:.4g} MeV", column[row, order]) for row in few]
        if name.endswith("_deg"):
            shown = [(label, np.unwrap(angle, period=360)) for label, angle in shown]
        _lines(axes, result.theta_deg[order], shown, "θ (deg)", _label(name))
        values = column[few][np.isfinite(column[few])]
        if values.size and values.max() > 1e3 * values.min() > 0:  # Such as a Coulomb peak.
            axes.set_yscale("log")
    save_picture(figure, path, dpi=100)


def _unwrapped(degrees: np.ndarray) -> np.ndarray:
    """A phase shift without jumps of 180°, across any energies that failed."""
    curve, known = degrees.copy(), np.isfinite(degrees)
    curve[known] = np.unwrap(degrees[known], period=180)
    return curve


def _lines(axes: Any, x: np.ndarray, curves: list[tuple[str, Any]], across: str, up: str) -> None:
    for label, y in curves:
        axes.plot(x, y, "o-" if len(x) < 8 else "-", label=printable(label))
    axes.set_xlabel(across, parse_math=False)
    axes.set_ylabel(up, parse_math=False)
    if curves[0][0]:
        for text in axes.legend(fontsize="small", ncols=1 + (len(curves) > 5)).get_texts():
            text.set_parse_math(False)


def _panel(name: str) -> tuple[str, str]:
    """The panel that a column belongs in, and its curve's label."""
    if phase := re.fullmatch(r"delta_(.+)_deg", name):
        return "phase shift (deg)", phase[1]
    if loss := re.fullmatch(r"eta_(.+)", name):
        return "inelasticity η", loss[1]
    if wave := re.fullmatch(r"(re|im)_wave_(.+)", name):
        return f"{wave[1].title()} (S − 1)/2i", wave[2]
    if multipole := re.fullmatch(r"(re|im)_(.+)_milli_per_mpi", name):
        return f"{multipole[1].title()} {multipole[2][0]} (10⁻³/mπ)", multipole[2]
    return _label(name), ""


def _label(name: str) -> str:
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix)), "")
    words = re.sub(r"(?<=[a-z]{2})_", " ", printable(name).removesuffix(suffix))
    return f"{words} ({_UNITS[suffix]})" if suffix else words
