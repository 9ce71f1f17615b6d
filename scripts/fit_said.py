"""Fit `meson_exchange` to the S and P waves of SAID WI08. The result is the model's defaults."""

import time
from functools import partial

import jax
import numpy as np
from common import (
    DATA,
    RESULTS,
    best_time,
    markdown_table,
    panels,
    parameter_table,
    save_figure,
    save_report,
)
from scipy.optimize import least_squares

import jaxscat

FITTED = ["S11", "S31", "P11", "P13", "P31", "P33"]
PREDICTED = ["D13", "D15", "D33", "D35"]
ASSUMED_ERROR = np.radians(0.2)
GRID = jaxscat.Grid(24, 6)
FOLDER = DATA / "pion_nucleon"

# Round textbook values, each with a width. They are both the start and the priors.
PRIORS = {
    **{f"{term}.cutoff": (800.0, 200.0) for term in jaxscat.meson_exchange().terms},
    "delta.coupling": (2.0, 0.5),
    "delta.mass": (1400.0, 100.0),
    "crossed_delta.coupling": (2.0, 0.3),
    "roper.coupling": (5.0, 2.0),
    "roper.mass": (1600.0, 100.0),
    "rho.coupling": (6.0, 0.5),
    "rho.kappa": (3.7, 1.0),
    "sigma.scalar": (0.0, 20.0),
    "sigma.derivative": (0.0, 20.0),
}
START = jaxscat.meson_exchange().with_parameters({name: p[0] for name, p in PRIORS.items()})


def t_lab(data: jaxscat.DataSet) -> np.ndarray:
    m, mu = START.nucleon_mass, START.pion_mass
    if data.energy_name == "p_lab":
        return np.hypot(data.energy, mu) - mu
    return (data.energy**2 - (m + mu) ** 2) / (2 * m)


def phases(model: object, energies: np.ndarray) -> dict[str, jax.Array]:
    return jaxscat.solve(model, t_lab=energies, channel="pi- p").phase_shifts(3)


def rms(model: object, sets: list[jaxscat.DataSet]) -> dict[str, float]:
    """In degrees, on the default grid, for sets that share their energies."""
    found = phases(model, t_lab(sets[0]))
    misses = {d.observable: np.sin(2 * (found[d.observable] - d.values)) / 2 for d in sets}
    return {name: float(np.degrees(np.sqrt(np.mean(miss**2)))) for name, miss in misses.items()}


def with_scipy(data: list[jaxscat.DataSet]) -> tuple[float, int, float]:
    """The same χ² by finite differences: the time, the evaluations and the minimum."""
    mean, width = np.transpose(list(PRIORS.values()))

    @jax.jit
    def residuals(x: jax.Array) -> jax.Array:
        model = START.with_parameters(dict(zip(PRIORS, mean + width * x, strict=True)))
        found = jaxscat.solve(model, w=data[0].energy, channel="pi- p", grid=GRID).phase_shifts(2)
        misses = [(found[d.observable] - d.values + np.pi / 2) % np.pi - np.pi / 2 for d in data]
        return jax.numpy.concatenate([miss / ASSUMED_ERROR for miss in misses] + [x])

    start = time.perf_counter()
    found = least_squares(lambda x: np.asarray(residuals(x)), np.zeros(len(mean)), ftol=1e-5)
    return time.perf_counter() - start, found.nfev + found.njev * len(mean), 2 * found.cost


def gradient_cost(model: object, data: list[jaxscat.DataSet]) -> list[list[object]]:
    def chi_squared(values: dict[str, float]) -> jax.Array:
        return jaxscat.chi_squared(model.with_parameters(values), data, grid=GRID)

    rows = []
    for names in (["rho.kappa"], list(PRIORS)):
        values = {name: model.parameters()[name] for name in names}
        functions = jax.jit(chi_squared), jax.jit(jax.value_and_grad(chi_squared))
        # In turns, so that a slow spell of the machine meets both.
        rounds = [[best_time(partial(f, values), 2) for f in functions] for _ in range(10)]
        value, both = np.min(rounds, axis=0)
        rows.append([len(names), 1e3 * value, 1e3 * both, both / value])
    return rows


def draw(result: object, said: dict[str, jaxscat.DataSet]) -> float:
    """The figure. Returns the median deviation from the measured total cross sections."""
    figure, axes = panels(3, 4)
    energies = np.linspace(2, 400, 60)
    values, errors = result.band(lambda model: phases(model, energies))
    for plot, wave in zip(axes, FITTED + PREDICTED, strict=False):
        value, error = np.degrees(values[wave]), np.degrees(errors[wave])
        plot.axvspan(0 if wave in PREDICTED else 300, 400, color="0.93")
        plot.fill_between(energies, value - error, value + error, alpha=0.3)
        plot.plot(energies, value, label="meson_exchange")
        plot.plot(t_lab(said[wave]), np.degrees(said[wave].values), "k.", label="SAID")
        plot.set(xlabel="t_lab (MeV)", ylabel=f"{wave} (deg)")
    axes[0].legend(title="grey: not fitted")
    measured = jaxscat.read_data(FOLDER / "rpp2020-pipp_total.dat", channel="pi+ p")
    x, y = (np.concatenate([f(d) for d in measured]) for f in (t_lab, lambda d: d.values))
    x, y = x[x <= 400], y[x <= 400]
    total = jaxscat.solve(result.model, t_lab=np.append(energies, x)).total_cross_section()
    axes[10].plot(x, y, "k.", markersize=3, label="measured (PDG)")
    axes[10].plot(energies, total[: len(energies)], label="not fitted")
    axes[10].set(xlabel="t_lab (MeV)", ylabel="π⁺p total cross section (mb)")
    axes[10].legend(fontsize="small", loc="upper right")
    axes[11].remove()
    save_figure(figure, "fit_said")
    return float(np.median(np.abs(total[len(energies) :] / y - 1)))


def read_wi08() -> list[jaxscat.DataSet]:
    wi08 = jaxscat.read_data(FOLDER / "said-pi.txt", observable=FITTED + PREDICTED)
    return [data[t_lab(data) <= 300] for data in wi08]


def fitted_data(wi08: list[jaxscat.DataSet]) -> list[jaxscat.DataSet]:
    return [d[::-6].assuming(ASSUMED_ERROR) for d in wi08 if d.observable in FITTED]


def fitted(data: list[jaxscat.DataSet]) -> object:
    return jaxscat.fit(START, data, free=list(PRIORS), priors=PRIORS, grid=GRID, progress=True)


def main() -> None:
    wi08 = read_wi08()
    data = fitted_data(wi08)
    start = time.perf_counter()
    result = fitted(data)
    seconds = time.perf_counter() - start
    again = best_time(lambda: fitted(data).chi_squared, 1)
    result.save(RESULTS / "fit_said.json")
    files = sorted((FOLDER / "said_by_momentum").iterdir())
    said = {
        d.observable: d[t_lab(d) <= 400]
        for f in files
        for d in jaxscat.read_data(f, energy="p_lab", energy_unit="MeV")
    }
    below = rms(result.model, wi08)
    above = rms(result.model, [said[wave][t_lab(said[wave]) > 300] for wave in below])
    overall = float(np.sqrt(np.mean([below[wave] ** 2 for wave in FITTED])))
    pole, pole_error = result.band(lambda model: jaxscat.pole(model, "P33", 1230 - 50j).w)
    lengths, length_errors = result.band(
        lambda model: jaxscat.threshold_parameters(model, channel="pi- p")
    )
    unit = 197.3269804 / 139.57039
    bare_mass, bare_coupling = result.model.bare_nucleon()
    deviation = draw(result, said)
    scipy_seconds, evaluations, scipy_minimum = with_scipy(data)
    save_report(
        "fit_said",
        "meson_exchange fitted to SAID WI08",
        f"The six S and P waves at {len(data[0])} energies up to t_lab = 300 MeV are fitted on the "
        f"grid {GRID}. The data (Workman et al., Phys. Rev. C 86, 035202) carry no errors, so 0.2° "
        "is assumed. Every error below rests on that and on the priors, whose means are the start.",
        "![phase shifts](fit_said.png)",
        markdown_table(
            ["figure", "measured"],
            [
                [f"rms over all {len(wi08[0])} energies (deg)", overall],
                ["Δ pole (MeV)", f"{pole:.1f}, error {pole_error:.1f}".replace("j", "i")],
                ["π⁺p total cross section to 400 MeV, median deviation (%)", 100 * deviation],
            ],
        ),
        markdown_table(
            ["rms (deg)", *below],
            [
                ["up to 300 MeV (D waves not fitted)", *below.values()],
                ["300 to 400 MeV, not fitted", *above.values()],
            ],
        ),
        parameter_table(result, PRIORS),
        f"The bare nucleon has m₀ = {bare_mass:.1f} MeV and g₀ = {bare_coupling:.2f}.",
        markdown_table(
            ["scattering length or volume, in m_π⁺ units", *FITTED],
            [
                [label]
                + [
                    float(table[w].scattering_length / unit ** (1 if w[0] == "S" else 3))
                    for w in FITTED
                ]
                for label, table in (("value", lengths), ("error", length_errors))
            ],
        ),
        "## Cost",
        markdown_table(
            ["free parameters", "χ² (ms)", "χ² and gradient (ms)", "ratio"],
            gradient_cost(result.model, data),
        ),
        markdown_table(
            ["optimiser", "time (s)", "work", "χ²"],
            [
                ["jaxscat.fit", seconds, f"{result.steps} steps", f"{result.chi_squared:.2f}"],
                ["jaxscat.fit again, compiled", again, "", ""],
                [
                    "SciPy least_squares by differences, compiling included",
                    scipy_seconds,
                    f"{evaluations} sweeps",
                    f"{scipy_minimum:.2f}",
                ],
            ],
        ),
    )


if __name__ == "__main__":
    main()
