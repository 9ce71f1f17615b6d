"""The chiral orders beside the Nijmegen phases, and N2LO's contacts fitted to observables."""

import time
from functools import partial

import jax
import numpy as np
from common import DATA, markdown_table, panels, save_figure, save_report

import jaxscat
from jaxscat import Grid

FOLDER = DATA / "nucleon_nucleon"
ORDERS = ("LO", "NLO", "N2LO", "N2LOopt")
SHOWN = {
    "np": ("1S0", "3S1", "E1", "3D1", "1P1", "3P0", "3P1", "3P2"),
    "pp": ("1S0", "3P0", "3P2", "1D2"),
}
OBSERVABLES = ["cross_section", "polarisation", "total_cross_section"]
FREE = ["Ct_1S0_np", "Ct_1S0_pp", "Ct_3S1", "C_*"]
SETTINGS = {"method": "partial_waves", "grid": Grid(20, 6)}


def draw() -> None:
    figure, axes = panels(3, 4)
    plots, t_lab = iter(axes), np.linspace(1, 17, 48) ** 2
    for channel, waves in SHOWN.items():
        file = FOLDER / f"phase_shifts_nijmegen_{channel}.txt"
        measured = jaxscat.read_data(file, channel=channel, energy_unit="MeV")
        found = {order: phases(jaxscat.chiral(order), t_lab, channel) for order in ORDERS}
        for wave, plot in zip(waves, plots, strict=False):
            for order in ORDERS:
                plot.plot(t_lab, np.degrees(found[order][wave]), label=order)
            (data,) = (d[d.energy <= 300] for d in measured if d.observable == wave)
            plot.plot(data.energy, np.degrees(data.values), "k.", label="Nijmegen")
            plot.set(xlabel="t_lab (MeV)", ylabel=f"{channel} {wave} (deg)")
    axes[0].legend(fontsize="small")
    save_figure(figure, "chiral")


@jax.jit
def deuteron(model: object) -> jax.Array:
    kappa = jaxscat.bound_states(model, channel="I=0", grid=Grid(40, 12)).momentum[0]
    return kappa**2 / model.nucleon_mass


@partial(jax.jit, static_argnames="channel")
def phases(model: object, t_lab: np.ndarray, channel: str) -> dict[str, jax.Array]:
    return jaxscat.solve(model, t_lab=t_lab, channel=channel, **SETTINGS).phase_shifts(3)


def without_small_forces(data: jaxscat.DataSet) -> jaxscat.DataSet:
    """The points below 125 MeV at which vacuum polarisation and magnetic moments matter little."""
    is_kept = data.energy < 125
    if data.channel == "pp" or data.observable == "polarisation":
        is_kept &= (data.energy >= 20) & (np.sin(data.theta) >= 0.5)
    return data[is_kept]


def granada() -> list[jaxscat.DataSet]:
    sets = jaxscat.read_data(FOLDER / "granada_database.dat", observable=OBSERVABLES)
    sets = [d for d in sets if d.channel == "np" or (d.channel == "pp" and d.theta is not None)]
    sets = [part for part in map(without_small_forces, sets) if len(part)]
    return sorted(sets, key=lambda d: (d.channel, d.observable, d.energy[0]))


def chi_squared_by_set(model: object, sets: list[jaxscat.DataSet]) -> np.ndarray:
    owners = np.repeat(np.arange(len(sets)), [len(data) for data in sets])
    pulled = np.flatnonzero([0 < data.normalisation_error < np.inf for data in sets])
    return np.bincount(np.append(owners, pulled), jaxscat.residuals(model, sets, **SETTINGS) ** 2)


def main() -> None:
    sets = granada()
    is_fitted = np.arange(len(sets)) % 4 != 3
    start, began = jaxscat.chiral("N2LO"), time.perf_counter()
    fitted = [data for data, chosen in zip(sets, is_fitted, strict=True) if chosen]
    result = jaxscat.fit(start, fitted, free=FREE, progress=True, **SETTINGS)
    seconds = time.perf_counter() - began
    models, sizes = {"N2LO": start, "refit": result.model}, np.array([len(d) for d in sets])
    by_set = [chi_squared_by_set(model, sets) for model in models.values()]
    rows = []
    for channel, chosen in np.ndindex(2, 2):
        name = ("np", "pp")[channel]
        group = np.array([d.channel == name for d in sets]) & (is_fitted != chosen)
        totals = [found[group].sum() for found in by_set]
        label = f"{name}, {'left out' if chosen else 'fitted'}"
        rows.append([label, group.sum(), sizes[group].sum(), *(totals / sizes[group].sum())])
    draw()
    bound = {order: deuteron(jaxscat.chiral(order)) for order in ORDERS}
    bound["N2LO, refit"] = deuteron(result.model)
    save_report(
        "chiral",
        "Chiral potentials",
        "The points are the Nijmegen phases (Stoks, Klomp, Rentmeester and de Swart, PWA93).",
        "![phase shifts by order](chiral.png)",
        markdown_table(
            ["", *bound], [["deuteron, κ²/M (MeV)", *(f"{e:.3f}" for e in bound.values())]]
        ),
        "## N2LO's contacts from observables",
        "The data are the cross sections and analysing powers below 125 MeV that the Granada "
        "database accepts (Navarro Pérez et al., and the experiments cited there). Every fourth "
        "set is left out as a test. There is no vacuum polarisation, two-photon exchange or force "
        "between magnetic moments here. So all pp data, and the np analysing powers, are cut to at "
        "least 20 MeV and to angles from 30° to 150°.",
        f"The fit takes {result.steps} steps and {seconds:.0f} s, compiling included, in partial "
        f"waves on the grid {SETTINGS['grid']}.",
        markdown_table(["χ² per point", "sets", "points", *models], rows),
        markdown_table(
            ["contact", "N2LO", "refit", "error"],
            [
                [name, f"{start.parameters()[name]:.6g}", f"{value:.6g}", result.errors[name]]
                for name, value in result.parameters.items()
            ],
        ),
    )


if __name__ == "__main__":
    main()
