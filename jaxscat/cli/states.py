"""`jaxscat levels` and `jaxscat matrices`: a table and a plot of each."""

import dataclasses
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import jaxscat
from jaxscat.cli.models import single_model
from jaxscat.cli.outputs import checked_outputs
from jaxscat.cli.plot_states import draw_states
from jaxscat.core.free_pair import InSpace
from jaxscat.core.inputs import checked_channel
from jaxscat.core.labelled import Column
from jaxscat.core.progress import is_writer
from jaxscat.equations.mesh import Grid
from jaxscat.readers.states import StoredStates
from jaxscat.systems.nucleon_nucleon.model import NucleonNucleonModel

_POINTS = 201


def levels(options: Namespace) -> int:
    """Exit with 1 if a search failed."""
    picture, model = checked_outputs(options), single_model(options)
    given = {name: getattr(options, name) for name in ("channel", "accuracy", "grid", "sector")}
    found = jaxscat.bound_states(model, options.count, **given)
    exists = np.isfinite(found.energy)
    if hasattr(model, "retarded") or not exists.any():  # Four dimensions have no wave function.
        names = "energy", "mass", "momentum", "error", "converged"
        tables: tuple[Any, ...] = {name: Column(getattr(found, name)) for name in names}, {}
    else:
        radius = np.asarray(found.radius)[exists]
        count = next((len(x) for x in (options.r, options.q) if x is not None), _POINTS)
        r = np.linspace(0, _rounded(4 * radius.max()), count) if options.r is None else options.r
        q = np.linspace(0, _rounded(1500 / radius.min()), count) if options.q is None else options.q
        if len(r) != len(q):
            raise ValueError("--r and --q share the table's rows: give equally many, or only one")
        tables = found._labelled(r, q)
    stored = StoredStates.of_levels(_settings(model, options, found.grid), *tables)
    _finish(stored, options, picture, _summary(tables[0], exists))
    return 0 if np.all(found.converged) else 1


def matrices(options: Namespace) -> int:
    picture, model = checked_outputs(options), single_model(options)
    if not options.waves:
        raise ValueError("name the waves, as in --waves 1S0,3S1")
    given = {name: getattr(options, name) for name in ("energy", "channel", "accuracy", "grid")}
    found = jaxscat.wave_matrices(model, options.waves, options.q, **given)
    blocks = list({block.waves: block for block in found.values()}.values())
    settings = _settings(model, options, blocks[0].grid)
    equation = _equation(model.in_channel(settings["channel"]))
    stored = StoredStates.of_matrices(settings | {"equation": equation}, blocks)
    what = "v" if options.energy is None else f"v, and t at {len(options.energy)} energies,"
    waves = ", ".join("-".join(block.waves) for block in blocks)
    lines = [
        f"{what} on {len(options.q)} momenta in {waves}",
        f"The estimated error is at most {stored.columns['error'].max():.1e}.",
    ]
    _finish(stored, options, picture, lines)
    return 0


def _equation(model: Any) -> dict[str, Any]:
    """What `matrix_potential` needs beside v."""
    found: dict[str, Any] = {"masses": [float(mass) for mass in model.masses()[:2]]}
    if isinstance(model, NucleonNucleonModel):
        return found | {"nucleon_mass": float(model.mass), "propagator": model.propagator}
    return found | {"relativistic": model.masses().relativistic and not isinstance(model, InSpace)}


def _rounded(size: float) -> float:
    return float(f"{size:.1g}")


def _settings(model: Any, options: Namespace, grid: Grid | None) -> dict[str, Any]:
    assert grid is not None
    return {
        "jaxscat": jaxscat.__version__,
        **model._stored().as_json(),
        "channel": checked_channel(model, options.channel),
        "grid": dataclasses.asdict(grid),
    }


def _summary(found: dict[str, Column], exists: np.ndarray) -> list[str]:
    lines = []
    for level in np.flatnonzero(exists):
        energy, error = (float(found[name].values[level]) for name in ("energy", "error"))
        lines.append(f"Level {level}: {energy:.7g} ± {-energy * error:.1g} MeV")
        if "radius" in found:
            shares = {wave: float(x[level]) for wave, x in found["probability"].values.items()}
            lines[-1] += f", radius {found['radius'].values[level]:.5g} fm, " + ", ".join(
                f"{100 * share:.4g}% {wave}" for wave, share in shares.items() if share > 1e-4
            )
    return lines or ["No level was found."]


def _finish(
    stored: StoredStates, options: Namespace, picture: Path | None, lines: list[str]
) -> None:
    if not is_writer():
        return
    stored.write(options.out)
    if picture:
        draw_states(stored, picture)
    if not options.quiet:
        print(*lines, f"Wrote {options.out}" + (f" and {picture}" if picture else ""), sep="\n")
