"""`jaxscat plot`: the picture of a sweep."""

import math
import re
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxscat.cli.outputs import check_picture
from jaxscat.cli.pictures import save_picture, title
from jaxscat.cli.plot_states import draw_states
from jaxscat.readers.states import kind_of, read_states
from jaxscat.readers.stored_tables import Columns
from jaxscat.readers.sweeps import Result, read_result, split_unit
from jaxscat.readers.table import printable

_NOT_DRAWN = ("w_mev", "momentum_mev", "converged", "residual", "error")
_MAX_CURVES, _MAX_ENERGIES, _MAX_PANELS = 8, 2000, 12


def run(options: Namespace) -> int:
    picture = options.out or options.result.with_suffix(".png")
    check_picture(picture, "--out", options)
    if kind_of(options.result):
        draw_states(read_states(options.result), picture)
    else:
        draw(read_result(options.result), picture)
    print(f"Wrote {picture}")
    return 0


def few_rows(energies: np.ndarray) -> np.ndarray:
    """Those that are drawn against the angle."""
    return np.argsort(energies)[np.unique(np.linspace(0, len(energies) - 1, 5).round().astype(int))]


def draw(result: Result, path: Path, curves: tuple[np.ndarray, Columns] | None = None) -> None:
    """Observables against the energy, and against the angle at `few_rows`.

    `curves` may hold those on finer angles than the result does.
    """
    from matplotlib.figure import Figure  # Matplotlib is slow to import.

    (energy_name, energies), *others = result.columns.items()
    rows = np.argsort(energies)[:: -(-len(energies) // _MAX_ENERGIES)]
    panels: dict[str, dict[str, np.ndarray]] = {}
    for name, column in others:
        if name not in _NOT_DRAWN and column.ndim == 1 and np.isfinite(column).any():
            label, curve = _panel(name)
            is_phase = name.startswith("delta_")
            panels.setdefault(label, {})[curve] = (
                _unwrapped(column[rows]) if is_phase else column[rows]
            )
    few = few_rows(energies)
    stored = {name: column[few] for name, column in others if column.ndim == 2}
    theta, angular = curves or (result.theta_deg, stored)
    angular = {name: column for name, column in angular.items() if np.nan_to_num(column).any()}
    count = max(1, min(len(panels) + len(angular), _MAX_PANELS))
    width = count if count <= 3 else 2 if count == 4 else 3
    figure = Figure(figsize=(4 * width, 3 * math.ceil(count / width)), layout="constrained")
    figure.suptitle(title(result.settings), parse_math=False)
    places = _places(figure, count, width)
    for (label, lines), axes in zip(panels.items(), places, strict=False):
        _lines(axes, energies[rows], list(lines.items())[:_MAX_CURVES], _label(energy_name), label)
    order = np.argsort(theta)
    for (name, column), axes in zip(angular.items(), places, strict=False):
        ordered = _without_jumps(column[:, order]) if name.endswith("_deg") else column[:, order]
        shown = [(f"{energies[row]:.4g} MeV", y) for row, y in zip(few, ordered, strict=True)]
        _lines(axes, theta[order], shown, "θ (deg)", _label(name))
        values = column[np.isfinite(column)]
        if values.size and values.max() > 1e3 * values.min() > 0:  # Such as a Coulomb peak.
            axes.set_yscale("log")
    save_picture(figure, path, dpi=100)


def _places(figure: Any, count: int, width: int) -> Iterator[Any]:
    """The panels row by row. Those of a short last row are wider, and so leave no gap."""
    cells = figure.add_gridspec(math.ceil(count / width), 6)
    for index in range(count):
        row, place = divmod(index, width)
        span = 6 // min(width, count - row * width)
        yield figure.add_subplot(cells[row, place * span : (place + 1) * span])


def _unwrapped(degrees: np.ndarray) -> np.ndarray:
    """A phase shift without jumps of 180°, across any energies that failed."""
    curve, known = degrees.copy(), np.isfinite(degrees)
    curve[known] = np.unwrap(degrees[known], period=180)
    return curve


def _without_jumps(degrees: np.ndarray) -> np.ndarray:
    """Angles made continuous, unless they turn so often that counting the turns tells nothing."""
    curves = np.unwrap(degrees, period=360)
    return degrees if (abs(curves) > 720).any() else curves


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
    name, unit = split_unit(printable(name))
    words = re.sub(r"(?<=[a-z]{2})_", " ", name)
    return f"{words} ({unit})" if unit else words
