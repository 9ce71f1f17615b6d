"""Bonn B beside measured np scattering, a refit of its couplings, and its partial-wave series."""

import jax
import numpy as np
from common import DATA, best_time, markdown_table, panels, save_figure, save_report
from scipy.special import eval_jacobi

import jaxscat
from jaxscat import Grid

OBSERVABLES = ["cross_section", "polarisation"]
FREE = ["*.coupling", "rho.tensor_ratio"]
# The data sit at hundreds of energies. The fit draws on sets of at least this many points.
LEAST_POINTS = 12


def predictions(model: object, sets: list[jaxscat.DataSet]) -> list[np.ndarray]:
    """At each set's points, from one sweep and a cosine series through 48 angles."""
    energies = np.unique(np.concatenate([data.energy for data in sets]))
    theta = np.pi * (np.arange(48) + 0.5) / 48
    solution = jaxscat.solve(model, t_lab=energies)
    sigma = np.asarray(solution.cross_section(theta))
    tables = [sigma, sigma * solution.polarisation(theta) / np.sin(theta)]
    series = np.polynomial.chebyshev.chebfit(np.cos(theta), np.concatenate(tables).T, 47)
    found = []
    for data in sets:
        rows = np.searchsorted(energies, data.energy) + np.array([[0], [len(energies)]])
        sigma, product = np.polynomial.chebyshev.chebval(
            np.cos(data.theta), series[:, rows], tensor=False
        )
        found.append(
            sigma if data.observable == "cross_section" else product * np.sin(data.theta) / sigma
        )
    return found


def chi_squared(data: jaxscat.DataSet, found: np.ndarray) -> float:
    """With the set's normalisation at its best value, as in `fit`."""
    miss, slope = (found - data.values) / data.errors, found / data.errors
    if not data.normalisation_error:
        return miss @ miss
    return miss @ miss - (miss @ slope) ** 2 / (data.normalisation_error**-2 + slope @ slope)


def draw(models: dict[str, object], sets: list[jaxscat.DataSet]) -> None:
    figure, axes = panels(2, 3)
    theta = np.linspace(0, np.pi, 48)
    shown = [
        max(
            (
                d
                for d in sets
                if d.observable == name and low <= d.energy[0] < high and np.ptp(d.energy) == 0
            ),
            key=lambda d: np.ptp(d.theta),
        )
        for name in OBSERVABLES
        for low, high in ((50, 120), (120, 240), (240, 351))
    ]
    curves = [jaxscat.DataSet(d.observable, theta, t_lab=d.energy[0], theta=theta) for d in shown]
    for (label, model), style in zip(models.items(), ("-", "--"), strict=True):
        for plot, curve in zip(axes, predictions(model, curves), strict=True):
            plot.plot(np.degrees(theta), curve, style, label=label)
    for plot, data in zip(axes, shown, strict=True):
        plot.errorbar(np.degrees(data.theta), data.values, data.errors, fmt="k.")
        plot.set(xlabel="θ (deg)", ylabel="dσ/dΩ (mb/sr)" if "cross" in data.observable else "A_y")
        plot.set_title(f"{data.energy[0]:g} MeV: {data.name}", size="small", parse_math=False)
    axes[0].legend()
    save_figure(figure, "nucleon_nucleon")


def series_costs() -> list[list[object]]:
    """The values of J, and the smallest grids, that give the backward cross section to 0.1%."""
    t_lab, model = np.array([100.0, 350.0, 1000.0]), jaxscat.bonn_b()

    def backward(energy: float, grid: Grid, method: str | None) -> jax.Array:
        return jaxscat.solve(model, t_lab=energy, grid=grid, method=method).cross_section(np.pi)

    exact = jaxscat.solve(model, t_lab=t_lab, grid=Grid(56, 20))
    truth, needed = exact.cross_section(np.pi), waves_needed(exact)
    cells: list[list[str]] = [[], []]
    for column, method in zip(cells, (None, "partial_waves"), strict=True):
        for index, energy in enumerate(t_lab):
            grids = (Grid(32, 8), Grid(40, 12), Grid(48, 16))
            grid = next(
                g for g in grids if abs(backward(energy, g, method) / truth[index] - 1) < 1e-3
            )
            cost = best_time(lambda t=energy, g=grid, m=method: backward(t, g, m), 3)
            column.append(f"{1e3 * cost:.0f} ms at {grid}")
    return [[f"{t:g}", *row] for t, *row in zip(t_lab, needed, *cells, strict=True)]


def waves_needed(solution: object, most: int = 70) -> list[int]:
    """How many values of J the plain series needs for 0.1% at 180°, and stays within it after.

    A helicity amplitude from μ to μ′ is a series in d^J_{μμ′}, and at 180° only μ′ = −μ survives.
    """
    nodes, weights = np.polynomial.legendre.leggauss(3 * most)
    theta = np.pi * (nodes + 1) / 2
    weights, cos = np.pi / 2 * weights * np.sin(theta), np.cos(theta)
    m, j = np.asarray(solution.amplitude(theta)), np.arange(most)[:, None]
    d00 = (-1) ** j * eval_jacobi(j, 0, 0, cos)
    d11 = (j > 0) * -((-1.0) ** j) * (1 - cos) / 2 * eval_jacobi(np.maximum(j - 1, 0), 2, 0, cos)
    parts = (((0, 0), d00), ((0, 3), d00), ((1, 2), d11))
    sums = (np.cumsum(m[:, :, a, b] @ ((j + 0.5) * d * weights).T, axis=1) for (a, b), d in parts)
    series = sum(5 * np.abs(partial) ** 2 for partial in sums)
    outside = np.abs(series / solution.cross_section(np.pi)[:, None] - 1) > 1e-3
    return [int(np.flatnonzero(row).max()) + 2 for row in outside]


def main() -> None:
    file = DATA / "nucleon_nucleon" / "granada_database.dat"
    sets = jaxscat.read_data(file, channel="np", observable=OBSERVABLES)
    sets = [part for d in sets if len(part := d[(d.energy >= 50) & (d.energy <= 350)])]
    large = sorted(
        (d for d in sets if len(d) >= LEAST_POINTS and np.ptp(d.energy) == 0),
        key=lambda d: d.energy[0],
    )
    fitted = large[::4]
    start = jaxscat.bonn_b()
    # The priors keep the couplings near values that also describe the deuteron.
    priors = {
        name: (v, 0.1 * v)
        for name, v in start.parameters().items()
        if name.endswith(("coupling", "rho.tensor_ratio"))
    }
    result = jaxscat.fit(
        start, fitted, free=FREE, priors=priors, method="partial_waves", progress=True
    )
    models = {"Bonn B": start, "refit": result.model}
    found = {label: predictions(model, sets) for label, model in models.items()}
    found["Bonn B, A_y reversed"] = [
        f * (1 if "cross" in d.observable else -1)
        for d, f in zip(sets, found["Bonn B"], strict=True)
    ]
    groups = {
        "cross sections": [d.observable == "cross_section" for d in sets],
        "analysing powers": [d.observable == "polarisation" for d in sets],
        "both, in the fit": [d in fitted for d in sets],
        "both, left out": [d not in fitted for d in sets],
    }
    sizes = np.array([len(d) for d in sets])
    totals = [np.array(list(map(chi_squared, sets, values))) for values in found.values()]
    draw(models, sets)
    save_report(
        "nucleon_nucleon",
        "Bonn B and measured np scattering",
        "The data are those from 50 to 350 MeV that the Granada database accepts (Navarro Pérez et "
        f"al., and the experiments cited there). The refit uses every fourth set of {LEAST_POINTS} "
        "or more points, with priors of 10% on the couplings.",
        "![cross sections and analysing powers](nucleon_nucleon.png)",
        markdown_table(
            ["χ² per point", "points", *found],
            [
                [name, sizes[g].sum(), *(t[g].sum() / sizes[g].sum() for t in totals)]
                for name, g in groups.items()
            ],
        ),
        markdown_table(
            ["parameter", "Bonn B", "refit", "error"],
            [
                [name, f"{priors[name][0]:g}", f"{v:.4g}", result.errors[name]]
                for name, v in result.parameters.items()
            ],
        ),
        "## The backward cross section to 0.1%",
        'The plain series needs this many values of J. `method="partial_waves"` needs far '
        "fewer, the grid's second number, since it adds the Born term unexpanded. "
        "Times are for one energy.",
        markdown_table(
            ["t_lab (MeV)", "values of J", "default method", "partial waves"], series_costs()
        ),
    )


if __name__ == "__main__":
    main()
