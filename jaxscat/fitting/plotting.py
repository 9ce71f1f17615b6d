"""The picture of a fit: data, and the model with its band of one standard deviation."""

import math
import os
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxscat.core.inputs import model_and_channel
from jaxscat.core.model import Model
from jaxscat.core.storage import atomic_write
from jaxscat.fitting.data_set import DataSet
from jaxscat.fitting.loss import period_of, unit_of

MAX_PANELS = 24
_CURVE_POINTS = 49


class _Panel(NamedTuple):
    """A curve in the angle at fixed `kinematics`, or else in the energy at fixed `theta`."""

    observable: str
    channel: str | None
    energy_name: str
    kinematics: tuple[tuple[str, float], ...]
    theta: float | None

    @property
    def in_angle(self) -> bool:
        return self.energy_name in dict(self.kinematics)


def plot_fit(
    model: Model,
    sets: list[Any],
    curves: Callable[[list[DataSet]], list[tuple[np.ndarray, np.ndarray]]],
    path: str | os.PathLike[str] | None,
) -> Figure:
    """Sets of one observable and energy share a panel. The panels with most points are shown."""
    panels = _panels(sets)
    fullest = sorted(panels, key=lambda p: -sum(len(data) for data, _ in panels[p]))[:MAX_PANELS]
    shown = [panel for panel in panels if panel in fullest]
    dense = [_dense(model, panel, [data for data, _ in panels[panel]]) for panel in shown]
    columns = min(len(shown), 3 if len(shown) <= 9 else 4)
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(3.6 * columns, 2.8 * rows), layout="constrained")
    for index, (panel, points, curve) in enumerate(zip(shown, dense, curves(dense), strict=True)):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw(axes, panel, panels[panel], points, period_of(model, points), *curve)
        _label(axes, panel, points, unit_of(model, points))
    if len(shown) < len(panels):
        figure.suptitle(f"The {len(shown)} panels with most points, of {len(panels)}")
    if path is not None:
        with atomic_write(path) as file:
            figure.savefig(file, format=Path(path).suffix[1:] or "png", dpi=90)
    return figure


def _panels(sets: list[Any]) -> dict[_Panel, list[tuple[DataSet, float]]]:
    panels = defaultdict(list)
    for fitted in sets:
        data = fitted.data
        in_angle = data.theta is not None and len(set(data.theta)) >= len(set(data.energy))
        fixed = data.kinematics if in_angle else dict(data.conditions)
        fixed.pop("bin_width", None)  # One curve runs through bins of any width.
        members = defaultdict(list)
        for index in range(len(data)):
            theta = None if in_angle or data.theta is None else data.theta[index]
            at = tuple((name, values[index]) for name, values in fixed.items())
            members[
                _Panel(
                    str(data.measures or data.observable), data.channel, data.energy_name, at, theta
                )
            ].append(index)
        for panel, indices in members.items():
            panels[panel].append((data[indices], fitted.normalisation))
    return panels


def _dense(model: Model, panel: _Panel, sets: list[DataSet]) -> DataSet:
    if sets[0].measures:  # A level line, across the one place that its points have.
        line = sets[0][[0, 0]]
        line.energy = line.energy + np.array([-1, 1])
        return line
    at: dict[str, Any] = dict(panel.kinematics, theta=panel.theta)
    if panel.in_angle:
        ends = np.array([0, np.pi])
        own, channel = model_and_channel(model, panel.channel)
        if own.in_channel(channel).is_charged or own.options().get("electromagnetic"):
            ends = np.hstack([np.asarray(data.theta) for data in sets])  # Clear of the poles.
        at["theta"] = np.linspace(ends.min(), ends.max(), _CURVE_POINTS)
    else:
        energies = np.concatenate([data.energy for data in sets])
        at[panel.energy_name] = np.linspace(energies.min(), energies.max(), _CURVE_POINTS)
        if binned := next((data for data in sets if "bin_width" in data.conditions), None):
            order = np.argsort(binned.energy)
            widths = binned.energy[order], binned.conditions["bin_width"][order]
            at["bin_width"] = np.interp(at[panel.energy_name], *widths).clip(max=2 * energies.min())
    blank = np.zeros(_CURVE_POINTS, sets[0].values.dtype)
    return DataSet(panel.observable, blank, channel=panel.channel, **at)


def _draw(
    axes: Axes,
    panel: _Panel,
    members: list[tuple[DataSet, float]],
    dense: DataSet,
    period: float,
    values: np.ndarray,
    errors: np.ndarray,
) -> None:
    def abscissa(data: DataSet) -> np.ndarray:
        return np.degrees(data.theta) if panel.in_angle and data.theta is not None else data.energy

    x, scale = abscissa(dense), 180 / np.pi if period else 1
    if period:
        solved, first = np.isfinite(values), members[0][0]
        values[solved] = np.unwrap(values[solved], period=period)
        anchor = np.interp(abscissa(first)[0], x, values)
        values = values + _nearest_branch(anchor, first.values[0], period) - anchor
    parts = [(np.real, "-", "o"), (np.imag, "--", "s")][: 1 + np.iscomplexobj(values)]
    for part, line, _ in parts:
        low, high = (scale * (part(values) + sign * part(errors)) for sign in (-1, 1))
        axes.fill_between(x, low, high, color="0.8", linewidth=0)
        axes.plot(x, scale * part(values), line, color="black", linewidth=1, zorder=3)
    handles = []
    for index, (data, normalisation) in enumerate(members):
        # A negative factor turns the error bars over.
        dy = np.array(data.error_bars)[:: -1 if normalisation < 0 else 1] / normalisation
        y = data.values / normalisation
        y = _nearest_branch(y, np.interp(abscissa(data), x, values), period)
        style: dict[str, Any] = {"color": f"C{index}", "markersize": 2.5, "elinewidth": 0.7}
        for part, _, marker in parts:
            bars = np.abs(scale * part(dy))
            drawn = axes.errorbar(abscissa(data), scale * part(y), bars, fmt=marker, **style)
        handles.append(drawn)
    if len(members) <= 6:
        names = [data.name[:40] + (f" / {n:.3f}" if n != 1 else "") for data, n in members]
        for label in axes.legend(handles, names, fontsize=7, frameon=False).get_texts():
            label.set_parse_math(False)  # a name from a file is text, whatever it holds


def _nearest_branch(values: Any, reference: Any, period: float) -> Any:
    """The values, each moved by the whole periods that bring it closest to the reference."""
    turns = np.nan_to_num(np.round((values - reference) / period)) if period else 0
    return values - period * turns


def _label(axes: Axes, panel: _Panel, dense: DataSet, unit: str) -> None:
    fixed = [f"{name} = {value:g}" for name, value in panel.kinematics]
    if panel.theta is not None:
        fixed.append(f"θ = {np.degrees(panel.theta):.4g}°")
    unit = "deg" if unit == "rad" else unit
    if np.iscomplexobj(dense.values):
        unit = "Re solid, Im dashed"
    axes.set_title(", ".join(filter(None, [panel.channel, *fixed])), fontsize=9, parse_math=False)
    axes.set_ylabel(panel.observable + (f" ({unit})" if unit else ""), parse_math=False)
    if dense.measures:
        axes.set_xticks([])
    else:
        axes.set_xlabel("θ (deg)" if panel.in_angle else f"{panel.energy_name} (MeV)")
