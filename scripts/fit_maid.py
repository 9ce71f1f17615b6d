"""Fit photoproduction's couplings to MAID2007, which gives its defaults, and test them on data."""

import numpy as np
from common import (
    DATA,
    RESULTS,
    markdown_table,
    panels,
    parameter_table,
    save_figure,
    save_report,
)

import jaxscat

FOLDER = DATA / "photoproduction"
CHANNELS = {"ppi0": "pi0 p", "npip": "pi+ n"}
NAMES = ["E0+", "M1+", "E1+", "M1-"]
# The assumed errors in 10⁻³/m_π⁺ set the weights. Quark-model values are the start and priors.
ERRORS = {"E0+": 0.5, "M1+": 0.3, "E1+": 0.1, "M1-": 0.7}
PRIORS = {
    "cutoff": (800.0, 200.0),
    "delta.magnetic": (2.0, 1.0),
    "delta.electric": (0.0, 0.2),
    "omega.coupling": (4.0, 2.0),
    "omega.kappa": (0.0, 0.3),
    "rho.coupling": (0.3, 0.1),
}
MODEL = jaxscat.photoproduction(jaxscat.meson_exchange())


def e_gamma(w: np.ndarray) -> np.ndarray:
    mass = MODEL.hadronic.nucleon_mass
    return (w**2 - mass**2) / (2 * mass)


def maid(folder: str, name: str) -> jaxscat.DataSet:
    file = name.replace("+", "p").replace("-", "m") + ".txt"
    (data,) = jaxscat.read_data(FOLDER / "maid2007" / folder / file)
    return data[(data.energy >= 1080) & (e_gamma(data.energy) <= 450)]


def three_halves(multipoles: dict, name: str) -> np.ndarray:
    return np.asarray(multipoles["pi0 p"][name] - multipoles["pi+ n"][name] / 2**0.5)


def compare_with_maid(model: object, tables: dict) -> list[list[object]]:
    w = tables["pi0 p"]["M1+"].energy
    theirs = {c: {name: d.values for name, d in sets.items()} for c, sets in tables.items()}
    ours = {c: jaxscat.solve(model, w=w, channel=c).multipoles(1) for c in tables}
    curves = {
        "M1+ (3/2)": [three_halves(m, "M1+") for m in (ours, theirs)],
        "E1+ (3/2)": [three_halves(m, "E1+") for m in (ours, theirs)],
        **{f"{n} ({c})": [ours[c][n], theirs[c][n]] for n in ("E0+", "M1-") for c in tables},
    }
    figure, axes = panels(2, 3)
    for plot, (label, (found, wanted)) in zip(axes, curves.items(), strict=True):
        for part, colour, name in ((np.real, "C0", "Re"), (np.imag, "C1", "Im")):
            plot.plot(e_gamma(w), part(found), colour, label=name)
            plot.plot(e_gamma(w), part(wanted), colour + ":", label=f"{name}, MAID2007")
        plot.set(xlabel="E_γ (MeV)", ylabel=f"{label} in 10⁻³/mπ")
    axes[3].legend()
    save_figure(figure, "fit_maid")
    (m1, m1_maid), (e1, e1_maid) = curves["M1+ (3/2)"], curves["E1+ (3/2)"]
    magnetic = float(100 * np.abs(m1 - m1_maid).max() / np.abs(m1_maid).max())
    electric = float(100 * np.abs(np.divide(*curves["E0+ (pi+ n)"]) - 1).max())
    at = np.argmin(np.abs(w - 1232))
    ratio, ratio_maid = (100 * e.imag[at] / m.imag[at] for e, m in ((e1, m1), (e1_maid, m1_maid)))
    return [
        ["M1+(3/2), largest deviation over MAID's peak (%)", magnetic],
        ["E0+ for π⁺n, largest deviation (%)", electric],
        ["E2/M1 at W = 1232 MeV (%)", f"{ratio:.2f}; MAID has {ratio_maid:.2f}"],
    ]


def compare_with_data(model: object) -> list[list[object]]:
    figure, axes = panels(2, 2)
    rows, theta = [], np.linspace(0, np.pi, 91)
    for plot, file in zip(axes, sorted(FOLDER.glob("measured/*/*")), strict=True):
        sets = [d for d in jaxscat.read_data(file) if 250 <= d.energy[0] <= 400]
        name, channel = sets[0].observable, sets[0].channel
        solution = jaxscat.solve(model, e_gamma=[d.energy[0] for d in sets], channel=channel)
        curves, scale = np.asarray(solution.observable(name, theta)), 1e3 if "cross" in name else 1
        found = np.concatenate(
            [np.interp(d.theta, theta, c) for d, c in zip(sets, curves, strict=True)]
        )
        values = np.concatenate([d.values for d in sets])
        label = f"{channel}, {name.replace('_', ' ')}"
        if name == "cross_section":
            median = float(100 * np.median(np.abs(found / values - 1)))
            rows.append([f"{label}: median deviation (%)", median])
        else:
            rows.append([f"{label}: median difference", float(np.median(np.abs(found - values)))])
        for colour, index in enumerate((0, len(sets) // 2, -1)):
            d = sets[index]
            plot.errorbar(
                np.degrees(d.theta), scale * d.values, scale * d.errors, fmt=f"C{colour}."
            )
            plot.plot(
                np.degrees(theta),
                scale * curves[index],
                f"C{colour}",
                label=f"{d.energy[0]:.0f} MeV",
            )
        plot.set(xlabel="θ (deg)", ylabel=label + " (µb/sr)" * (scale > 1))
        plot.set_title(" ".join(file.stem.split("_")[1:4]), size="medium")
        plot.legend(fontsize="small")
    save_figure(figure, "fit_maid_data")
    return rows


def main() -> None:
    tables = {c: {name: maid(folder, name) for name in NAMES} for folder, c in CHANNELS.items()}
    data = [d[5::16].assuming(ERRORS[name]) for sets in tables.values() for name, d in sets.items()]
    start = MODEL.with_parameters({name: prior[0] for name, prior in PRIORS.items()})
    result = jaxscat.fit(start, data, free=list(PRIORS), priors=PRIORS, progress=True)
    print(result, flush=True)
    result.save(RESULTS / "fit_maid.json")
    header = ["figure", "measured"]
    w, q_squared = np.array([[1120.0], [1232.0], [1310.0]]), np.array([0.0, 5e5, 1e6])
    violations = {
        c: 100
        * jaxscat.solve(result.model, w=w, q_squared=q_squared, channel=c).current_violation()
        for c in tables
    }
    save_report(
        "fit_maid",
        "Photoproduction fitted to MAID2007",
        f"{', '.join(NAMES)} of π⁰p and π⁺n are fitted from W = 1080 MeV to E_γ = 450 MeV, with "
        "the hadronic model fixed. MAID2007 (Drechsel, Kamalov and Tiator) has no errors; those "
        f"assumed are {ERRORS} in 10⁻³/m_π⁺.",
        "![multipoles](fit_maid.png)",
        markdown_table(header, compare_with_maid(result.model, tables)),
        parameter_table(result, PRIORS),
        "## Measurements from 250 to 400 MeV, not fitted",
        "![data](fit_maid_data.png)",
        markdown_table(header, compare_with_data(result.model)),
        "## How far rescattering breaks current conservation",
        markdown_table(
            ["`current_violation` (%)", *(f"Q² = {q / 1e6:g} GeV²" for q in q_squared)],
            [
                [f"{channel}, W = {energy:g} MeV", *row]
                for channel, table in violations.items()
                for energy, row in zip(w[:, 0], table.tolist(), strict=True)
            ],
        ),
    )


if __name__ == "__main__":
    main()
