"""Fit the Koning-Delaroche potential to measured cross sections and analysing powers."""

import time
import warnings

import numpy as np
from common import DATA, markdown_table, panels, save_figure, save_report

import jaxscat

# The projectile, A, Z, and the entry.
REACTIONS = [
    ("p", 40, 20, "O0032"),
    ("p", 208, 82, "O0032"),
    ("n", 40, 20, "12996"),
    ("n", 208, 82, "12701"),
]
GLOBAL = {(m := jaxscat.koning_delaroche(*nuclei)).channels[0]: m for *nuclei, _ in REACTIONS}
# The relative width of each prior.
WIDTHS = {"v1": 0.1, "w1": 0.5, "d1": 0.5, "vso1": 0.3, "wso1": 1.0} | {
    f"{kind}_{term}": width
    for kind, width in (("r", 0.05), ("a", 0.15))
    for term in ("v", "d", "so")
}
SHARE, FLOOR = 0.05, 0.02
THETA = np.radians(np.linspace(5, 175, 200))


def with_model_error(data: jaxscat.DataSet) -> jaxscat.DataSet:
    added = SHARE * data.values if data.observable == "cross_section" else FLOOR
    return data.assuming(np.hypot(data.errors, added))


def draw(axes: list, sets: list[jaxscat.DataSet], models: dict[str, object]) -> None:
    for plot, name in zip(axes, ("cross_section", "polarisation"), strict=True):
        shown = [data for data in sets if data.observable == name]
        energy = (shown or sets)[0].energy.max()
        for (label, model), style in zip(models.items(), ("--", "-", ":"), strict=True):
            curve = jaxscat.solve(model, t_lab=energy).observable(name, THETA)
            plot.plot(np.degrees(THETA), curve, style, label=label)
        for data in (d[d.energy == energy] for d in shown):
            plot.errorbar(np.degrees(data.theta), data.values, data.errors, fmt="k.", markersize=3)
        plot.set(xlabel="θ (deg)", title=f"{sets[0].channel}, {energy:g} MeV", ylabel="A_y")
    axes[0].set(yscale="log", ylabel="dσ/dΩ (mb/sr)")


def scaled(factors: dict[str, float], channel: str) -> object:
    model = GLOBAL[channel]
    return model.with_parameters({k: x * model.parameters()[k] for k, x in factors.items()})


def together(sets: list[jaxscat.DataSet]) -> tuple[object, float]:
    """One factor for each constant of the global potential, in all the reactions."""
    start, began = jaxscat.joint(scaled, dict.fromkeys(WIDTHS, 1.0)), time.perf_counter()
    priors = {name: (1.0, width) for name, width in WIDTHS.items()}
    result = jaxscat.fit(start, sets, free=list(priors), priors=priors, bounds={"w1": (0, None)})
    return result, time.perf_counter() - began


def read(channel: str, entry: str) -> list[jaxscat.DataSet]:
    sets = jaxscat.read_data(DATA / "nucleon_nucleus" / f"{entry}.x4", channel=channel)
    return [data[data.energy > 13] for data in sets]


def main() -> None:
    warnings.filterwarnings("ignore", ".*(is left out|is not used)")
    figure, axes = panels(2, len(REACTIONS))
    rows, fitted = [], {}
    entries = {channel: entry for channel, (*_, entry) in zip(GLOBAL, REACTIONS, strict=True)}
    measured = {channel: read(channel, entry) for channel, entry in entries.items()}
    common, taken = together([with_model_error(x) for sets in measured.values() for x in sets])
    for index, (channel, start) in enumerate(GLOBAL.items()):
        values, sets, entry = start.parameters(), measured[channel], entries[channel]
        priors = {name: (values[name], width * abs(values[name])) for name, width in WIDTHS.items()}
        data, began = [with_model_error(d) for d in sets], time.perf_counter()
        result = jaxscat.fit(
            start, data, free=list(priors), priors=priors, bounds={"w1": (0, None)}
        )
        seconds, count = time.perf_counter() - began, sum(map(len, sets))
        models = {"global": start, "fitted": result.model, "joint": common.model.model_for(channel)}
        misses = [float(jaxscat.chi_squared(m, data)) / count for m in models.values()]
        rows.append([channel, entry, count, *misses, result.steps, seconds])
        fitted[channel] = [f"{values[name]:.3g} → {result.parameters[name]:.3g}" for name in priors]
        draw(axes[index :: len(REACTIONS)], sets, models)
    axes[0].legend()
    save_figure(figure, "optical")
    header = ["reaction", "entry", "points", "χ² per point, global", "fitted", "joint"]
    header += ["steps of its own fit", "time (s)"]
    fitted["joint factor"] = [
        f"{common.parameters[x]:.3f} ± {common.errors[x]:.3f}" for x in WIDTHS
    ]
    save_report(
        "optical",
        "The optical model and measured scattering",
        "The data are from EXFOR (NRDC, CC BY 4.0): Sakaguchi et al., Phys. Rev. C 26, 944 "
        "(O0032); Honoré et al., Phys. Rev. C 33, 1129 (12996); and DeVito's thesis of 1980 "
        f"(12701). Their errors are below what such a model can reach, so {SHARE:.0%} of each "
        f"cross section and {FLOOR} in A_y are added in quadrature. Points below 13 MeV, where "
        "the compound nucleus scatters too, are left out. Each reaction has its own fit, "
        "with priors of 5% on radii, 15% on diffusenesses and 10% to 100% on depths. The joint "
        "fit has one factor on each of those constants for all four, with the same priors, and "
        f"takes {taken:.0f} s. Times include compiling.",
        "![cross sections and analysing powers, before and after](optical.png)",
        markdown_table(header, rows),
        markdown_table(["global → fitted", *fitted], zip(WIDTHS, *fitted.values(), strict=True)),
    )


if __name__ == "__main__":
    main()
