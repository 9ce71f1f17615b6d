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
NEUTRAL_E0_ERROR = 0.15  # That multipole is ten times smaller than the charged one.
PRIORS = {
    "cutoff": (600.0, 25.0),  # That of the same vertex in pion-nucleon scattering.
    "delta.magnetic": (2.0, 1.0),
    "delta.electric": (0.0, 0.2),
    "dressed_nucleon.strength": (1.0, 0.3),
    "roper.magnetic": (0.0, 1.0),
    "contact.strength": (0.5, 0.5),
    "contact.threshold": (0.0, 0.2),
    "omega.coupling": (4.0, 2.0),
    "omega.kappa": (0.0, 0.3),
    "rho.coupling": (0.3, 0.1),
}
VIRTUAL_PRIORS = {
    "delta.coulomb": (0.0, 3.0),
    **{f"delta_form.{name}_decay": (0.0, 1.0) for name in ("magnetic", "electric", "coulomb")},
    "delta_form.magnetic_slope": (0.0, 2.0),
    "delta_form.electric_slope": (0.0, 0.5),
    "delta_form.coulomb_slope": (0.0, 5.0),
}
# For virtual photons the assumed errors are these shares of M1+'s peak at the same Q².
VIRTUAL_ERRORS = {"M1+": 0.02, "E1+": 0.005, "S1+": 0.005}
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
        *(
            [f"M1− for {c}, largest deviation over MAID's peak (%)", float(100 * x)]
            for c in tables
            for x in [
                np.abs(np.subtract(*curves[f"M1- ({c})"])).max() / abs(theirs[c]["M1-"]).max()
            ]
        ),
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


def maid_virtual() -> dict[str, np.ndarray]:
    """W, Q² and the multipoles as tables [Q², W]."""
    path = FOLDER / "maid2007" / "pi0p_virtual.csv"
    sets = jaxscat.read_data(path, observable=[*VIRTUAL_ERRORS], channel="pi0 p", energy_unit="GeV")
    w, q_squared = sets[0].energy, sets[0].conditions["q_squared"]
    kept = (e_gamma(w) <= 450) & (q_squared < 1.001e6)
    columns = {"w": w, "q_squared": q_squared.round()} | {d.observable: d.values for d in sets}
    return {name: x[kept].reshape(-1, len(set(w[kept]))) for name, x in columns.items()}


def fit_virtual(model: object, table: dict[str, np.ndarray]) -> object:
    peak = np.abs(table["M1+"]).max(1, keepdims=True) + 0 * table["w"]
    some = np.ix_([0, 1, 3, 6, 10, 15, 20], [8, 12, 15, 18, 22])
    at = {"w": table["w"][some], "q_squared": table["q_squared"][some], "channel": "pi0 p"}
    data = [
        jaxscat.DataSet(name, table[name][some], share * peak[some], **at)
        for name, share in VIRTUAL_ERRORS.items()
    ]
    start = model.with_parameters({name: prior[0] for name, prior in VIRTUAL_PRIORS.items()})
    return jaxscat.fit(start, data, free=[*VIRTUAL_PRIORS], priors=VIRTUAL_PRIORS, progress=True)


def compare_virtual(model: object, table: dict[str, np.ndarray]) -> list[list[object]]:
    at = {name: table[name] for name in ("w", "q_squared")}
    ours = jaxscat.solve(model, channel="pi0 p", **at).multipoles(1)
    figure, axes = panels(1, 3)
    w, q_squared = table["w"][0], table["q_squared"][:, 0] / 1e6
    misses = np.abs(ours["M1+"] - table["M1+"]).max(1) / np.abs(table["M1+"]).max(1)
    rows = [["M1+, largest deviation over MAID's peak at that Q² (%)", float(100 * misses.max())]]
    for colour, index in enumerate((0, 10, 20)):
        label = f"{q_squared[index]:g} GeV²"
        axes[0].plot(w, np.abs(ours["M1+"][index]), f"C{colour}", label=label)
        axes[0].plot(w, np.abs(table["M1+"][index]), f"C{colour}.")
    axes[0].set(xlabel="W (MeV)", ylabel="|M1+| (pi0 p) in 10⁻³/mπ")
    peak = np.argmin(np.abs(w - 1232))
    for plot, name, label in zip(axes[1:], ("E1+", "S1+"), ("E2/M1", "C2/M1"), strict=True):
        found, wanted = (
            100 * x[name][:, peak].imag / x["M1+"][:, peak].imag for x in (ours, table)
        )
        plot.plot(q_squared, found, label="model")
        plot.plot(q_squared, wanted, "k.", label="MAID2007")
        plot.set(xlabel="Q² (GeV²)", ylabel=f"{label} (%)")
        title = f"{label} at W = {w[peak]:g} MeV, largest difference (percentage points)"
        rows.append([title, float(np.abs(found - wanted).max())])
    axes[0].legend()
    axes[1].legend()
    save_figure(figure, "fit_maid_virtual")
    return rows


def near_threshold(model: object) -> list[list[object]]:
    physical = jaxscat.photoproduction(model.hadronic, physical_masses=True)
    physical = physical.with_parameters(model.parameters())
    (file,) = FOLDER.glob("threshold/ppi0/*")
    sets = [d for d in jaxscat.read_data(file) if d.energy[0] < 180.5]
    dense, theta = np.sort([*np.linspace(144.7, 181, 70), 151.437]), np.linspace(0, np.pi, 91)
    energies = np.append([d.energy[0] for d in sets], dense)
    figure, axes = panels(1, 3)
    rows = []
    for label, style, each in (("physical", "-", physical), ("averaged", ":", model)):
        least = 0 if each is physical else 148.3
        solution = jaxscat.solve(each, e_gamma=energies.clip(least), channel="pi0 p")
        curves = np.asarray(solution.cross_section(theta)) * (energies > least)[:, None]
        found = [np.interp(d.theta, theta, c) for d, c in zip(sets, curves, strict=False)]
        ratios = np.concatenate([f / d.values for f, d in zip(found, sets, strict=True)])
        pulls = np.concatenate(
            [(f - d.values) / d.errors for f, d in zip(found, sets, strict=True)]
        )
        rows.append(
            [label, len(ratios), float(100 * np.median(abs(ratios - 1))), np.mean(pulls**2)]
        )
        is_open = dense > least
        dipole = np.asarray(solution.multipoles(1)["E0+"])[len(sets) :][is_open]
        axes[0].plot(dense[is_open], dipole.real, "C0" + style, label=f"Re, {label} masses")
        axes[0].plot(dense[is_open], dipole.imag, "C1" + style, label="Im")
        for plot, indices in zip(axes[1:], ((0, 2, 4), (8, 11, 14)), strict=True):
            for colour, index in enumerate(indices):
                plot.plot(np.degrees(theta), 1e3 * curves[index], f"C{colour}{style}")
                if each is physical:
                    d = sets[index]
                    points = np.degrees(d.theta), 1e3 * d.values, 1e3 * d.errors
                    plot.errorbar(*points, fmt=f"C{colour}.", label=f"{d.energy[0]:.1f} MeV")
            plot.set(xlabel="θ (deg)", ylabel="γp → π⁰p, dσ/dΩ (µb/sr)")
    axes[0].set(xlabel="E_γ (MeV)", ylabel="E0+ (pi0 p) in 10⁻³/mπ")
    for plot in axes:
        plot.legend(fontsize="small")
    save_figure(figure, "fit_maid_threshold")
    return rows


def main() -> None:
    tables = {c: {name: maid(folder, name) for name in NAMES} for folder, c in CHANNELS.items()}
    errors = {"pi+ n": ERRORS, "pi0 p": ERRORS | {"E0+": NEUTRAL_E0_ERROR}}
    data = [d[5::16].assuming(errors[c][n]) for c, sets in tables.items() for n, d in sets.items()]
    start = MODEL.with_parameters({name: prior[0] for name, prior in PRIORS.items()})
    real = jaxscat.fit(start, data, free=list(PRIORS), priors=PRIORS, progress=True)
    wide = PRIORS | {"cutoff": (800.0, 200.0)}
    loose = jaxscat.fit(real.model, data, free=list(wide), priors=wide, progress=True)
    virtual = maid_virtual()
    result = fit_virtual(real.model, virtual)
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
        f"assumed are {ERRORS} in 10⁻³/m_π⁺, and {NEUTRAL_E0_ERROR} for E0+ of π⁰p.",
        "![multipoles](fit_maid.png)",
        markdown_table(header, compare_with_maid(result.model, tables)),
        parameter_table(real, PRIORS),
        f"χ² is {real.chi_squared:.0f} for {real.degrees_of_freedom} degrees of freedom. The "
        "cutoff's prior is the crossed nucleon's in [the hadronic fit](fit_said.md). With "
        f"800 ± 200 MeV instead, it goes to {loose.parameters['cutoff']:.0f} MeV and χ² to "
        f"{loose.chi_squared:.0f}.",
        "## Virtual photons",
        "The Δ's three form factors are then fitted to M1+, E1+ and S1+ of π⁰p at 35 points. The "
        f"assumed errors are {VIRTUAL_ERRORS} of M1+'s peak. The figures cover all "
        f"{virtual['w'].size} points of MAID's table up to Q² = 1 GeV² and E_γ = 450 MeV.",
        "![virtual photons](fit_maid_virtual.png)",
        markdown_table(header, compare_virtual(result.model, virtual)),
        parameter_table(result, VIRTUAL_PRIORS),
        "## From threshold to 180 MeV, not fitted",
        "The cross sections were measured at Mainz in 2008 (Hornidge et al., Phys. Rev. Lett. 111, "
        "062004). χ² leaves out their systematic error of 5%. Dotted lines have averaged masses.",
        "![the cusp](fit_maid_threshold.png)",
        markdown_table(
            ["masses", "points", "median deviation (%)", "χ² per point"],
            near_threshold(result.model),
        ),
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
