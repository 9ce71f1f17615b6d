"""The pictures of levels and of matrices."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxscat.cli.pictures import save_picture, title
from jaxscat.readers.states import LEVELS, StoredStates
from jaxscat.readers.table import printable

_MOST_CURVES, _MOST_PANELS = 10, 6


def draw_states(stored: StoredStates, path: Path) -> None:
    from matplotlib.figure import Figure  # Matplotlib is slow to import.

    figure = Figure(layout="constrained")
    figure.suptitle(title(stored.settings), parse_math=False)
    (_levels if stored.kind == LEVELS else _matrices)(figure, stored)
    save_picture(figure, path, dpi=100)


def _levels(figure: Any, stored: StoredStates) -> None:
    energies, waves = stored.table("energy_mev")[:, 0], stored.settings["waves"]
    figure.set_size_inches(12 if waves else 4, 3.4)
    scheme, *others = figure.subplots(1, 3 if waves else 1, squeeze=False)[0]
    scheme.axhline(0, color="0.6", linestyle=":")
    scheme.hlines(energies, np.arange(len(energies)) - 0.4, np.arange(len(energies)) + 0.4, "k")
    scheme.set(xlabel="level", ylabel="energy (MeV)", xticks=range(len(energies)))
    curves = [
        (level, wave)
        for level in range(len(energies))
        for wave in waves
        if stored.table(f"probability_{wave}")[level, 0] > 1e-3
    ]
    kinds = ("r_fm", "u", "r (fm)", "u (fm^−1/2)"), ("q_mev", "psi", "q (MeV)", "q ψ (MeV^−1/2)")
    for axes, (axis, prefix, across, up) in zip(others, kinds, strict=False):
        x = stored.table(axis)[0]
        for level, wave in curves[:_MOST_CURVES]:
            y = stored.table(f"{prefix}_{wave}")[level] * (x if prefix == "psi" else 1)
            axes.plot(x, y, label=printable(f"{level}: {wave}"))
        axes.set(xlabel=across, ylabel=up)
        axes.axhline(0, color="0.6", linewidth=0.5)
        for text in axes.legend(fontsize="small").get_texts() if curves else ():
            text.set_parse_math(False)


def _matrices(figure: Any, stored: StoredStates) -> None:
    """v of each entry, and below it t at the first energy."""
    q, pairs = stored.table("q_in_mev")[0, 0], stored.pairs[:_MOST_PANELS]
    rows, order = [("v", "v")], np.argsort(q)
    if stored.has_t:
        energy = stored.table("energy_mev")[0, 0, 0]
        rows.append(("t", f"Re t at {energy if energy.imag else energy.real:.4g} MeV"))
    figure.set_size_inches(3.6 * len(pairs), 0.4 + 2.8 * len(rows))
    for (name, label), row in zip(
        rows, figure.subplots(len(rows), len(pairs), squeeze=False), strict=True
    ):
        for pair, axes in zip(pairs, row, strict=True):
            values = stored.table(f"{name}_{pair}")[0].real[order][:, order]
            size = np.nan_to_num(abs(values)).max() or 1
            drawn = axes.pcolormesh(
                q[order], q[order], values, cmap="RdBu_r", vmin=-size, vmax=size
            )
            figure.colorbar(drawn, label="MeV⁻²")
            axes.set(xlabel="q in (MeV)", ylabel="q out (MeV)")
            axes.set_title(printable(f"{label}, {pair}"), fontsize=9, parse_math=False)
