"""The corner plot: each parameter's histogram, and the draws of each pair."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

_MOST_PARAMETERS, _MOST_POINTS = 12, 2000


def corner_plot(draws: np.ndarray, labels: list[str]) -> Figure:
    """`draws` are [draw, parameter]. Lines mark the median and the central 68%."""
    count = min(len(labels), _MOST_PARAMETERS)
    size = max(3.2, 0.9 + 1.3 * count)
    figure = Figure(figsize=(size, size), layout="constrained")
    if count < len(labels):
        figure.suptitle(f"The first {count} of {len(labels)} parameters")
    cells, points = figure.add_gridspec(count, count), draws[:: -(-len(draws) // _MOST_POINTS)]
    for row, column in zip(*np.tril_indices(count), strict=True):
        axes = figure.add_subplot(cells[int(row), int(column)])
        if row == column:
            axes.hist(draws[:, row], bins=25, color="C0", alpha=0.6)
            for share, style in ((0.16, ":"), (0.5, "-"), (0.84, ":")):
                axes.axvline(np.quantile(draws[:, row], share), color="black", ls=style, lw=0.8)
            axes.set_yticks([])
        else:
            axes.plot(points[:, column], points[:, row], ".", ms=1.5, alpha=0.4, rasterized=True)
            axes.set_ylim(_limits(draws[:, row]))
            _label(axes.yaxis, labels[row] if column == 0 else None)
        axes.set_xlim(_limits(draws[:, column]))
        _label(axes.xaxis, labels[column] if row == count - 1 else None)
        axes.tick_params(axis="x", labelrotation=45)
    figure.align_labels()
    return figure


def _limits(values: np.ndarray) -> tuple[float, float]:
    margin = 0.04 * np.ptp(values) or 1.0
    return values.min() - margin, values.max() + margin


def _label(axis: Any, name: str | None) -> None:
    axis.set_major_locator(MaxNLocator(3))
    axis.set_major_formatter((lambda value, _: f"{value:.7g}") if name else "")
    axis.set_tick_params(labelsize=7)
    axis.set_label_text(name or "", fontsize=9, parse_math=False)
