"""Fit `coupled_meson_exchange` to SAID's S, P, D and F waves. The result is the model's defaults.

A run that is killed resumes from its checkpoint, which a finished run removes.
"""

import time
from typing import Any

import jax
import numpy as np
from common import DATA, RESULTS, markdown_table, panels, save_figure, save_report

import jaxscat

WAVES = ["S11", "S31", "P11", "P13", "P31", "P33", "D13", "D15", "D33", "D35"]
F_WAVES = ["F15", "F17", "F35", "F37"]
HIGHEST_W, LOW_T_LAB = 1600.0, 300.0
ERROR, LOW_ERROR = 0.01, 0.003  # Assumed for each part of T; the second for low S and P waves.
SETTINGS = {"grid": jaxscat.Grid(20, 4), "method": "partial_waves"}
FOLDER = DATA / "pion_nucleon"
CHECKPOINT = RESULTS / "fit_coupled.checkpoint"
MODEL = jaxscat.coupled_meson_exchange()

# χ² has many minima. These round values lie in the valley of the lowest that a search found.
BACKGROUND = {
    "nucleon": {"cutoff": 2000},
    "crossed_nucleon": {"cutoff": 1400},
    "crossed_delta": {"cutoff": 1500, "coupling": 1.6},
    "rho": {"cutoff": 2300, "coupling": 5.5, "kappa": 4.4},
    "sigma": {"cutoff": 1800, "scalar": -2, "derivative": -19},
}
RESONANCES = {
    "n1535": {"mass": 1620, "cutoff": 1900, "pi_n": 0.45, "eta_n": 0.65, "sigma_n": 0.4},
    "n1650": {"mass": 1730, "cutoff": 2100, "pi_n": 0.65, "eta_n": -0.3},
    "n1440": {"mass": 2010, "cutoff": 2200, "pi_n": 1.25, "sigma_n": 1.6},
    "n1720": {"mass": 1800, "cutoff": 1300, "pi_n": 0.4, "pi_delta": 1.2},
    "n1520": {"mass": 1570, "cutoff": 950, "pi_n": 1.0, "pi_delta": 0.6},
    "n1675": {"mass": 1770, "cutoff": 900, "pi_n": 0.8, "pi_delta": 1.7},
    "delta1620": {"mass": 1660, "cutoff": 600, "pi_n": 0.6, "pi_delta": 3.5},
    "delta1910": {"mass": 1870, "cutoff": 1600, "pi_n": 0.2, "pi_delta": 1.8},
    "delta1232": {"mass": 1350, "cutoff": 1000, "pi_n": 1.85, "pi_delta": -0.9},
    "delta1600": {"mass": 1400, "cutoff": 1400, "pi_n": -2.2, "pi_delta": 4.6},
    "delta1700": {"mass": 1770, "cutoff": 1500, "pi_n": 0.45, "pi_delta": 1.2},
}
F_RESONANCES = {
    "n1680": {"mass": 1780, "cutoff": 1200, "pi_n": 0.5, "pi_delta": 0.5},
    "delta1950": {"mass": 2050, "cutoff": 1200, "pi_n": 0.5, "pi_delta": 0.5},
}
BACKGROUND_PRIORS = {
    "crossed_delta.coupling": (2.0, 0.3),
    "rho.coupling": (6.0, 0.5),
    "rho.kappa": (3.7, 1.0),
    "sigma.scalar": (0.0, 20.0),
    "sigma.derivative": (0.0, 20.0),
}
# The wave, and the ranges of Re W and −2 Im W in the Review of Particle Physics (2024).
POLES = {
    "Δ(1232)": ("P33", (1209, 1211), (98, 102)),
    "N(1440)": ("P11", (1360, 1380), (180, 205)),
    "N(1520)": ("D13", (1505, 1515), (105, 120)),
    "N(1535)": ("S11", (1500, 1520), (80, 130)),
}


def prior(name: str) -> tuple[float, float]:
    term, key = name.split(".")
    if key == "cutoff":
        return 1500.0 if term in BACKGROUND else 1200.0, 500.0
    if key == "mass":  # Rescattering lowers a bare mass.
        return float(term[-4:]) + 100, 200.0
    return BACKGROUND_PRIORS.get(name, (0.0, 2.0))


def t_lab(p_lab: np.ndarray) -> np.ndarray:
    return np.hypot(p_lab, MODEL.pion_mass) - MODEL.pion_mass


def total_energy(p_lab: np.ndarray) -> np.ndarray:
    mass = MODEL.nucleon_mass
    return np.sqrt((mass + MODEL.pion_mass) ** 2 + 2 * mass * t_lab(p_lab))


def said(wave: str) -> jaxscat.DataSet:
    path = FOLDER / "said_by_momentum" / f"SAID_PiN_{'SPDF'.index(wave[0])}{wave[1:]}.txt"
    (data,) = jaxscat.read_data(path, energy="p_lab", energy_unit="MeV", amplitudes=True)
    data = data[total_energy(data.energy) <= HIGHEST_W]
    is_low = (t_lab(data.energy) <= LOW_T_LAB) & (wave[0] in "SP")
    return data.assuming(np.where(is_low, LOW_ERROR, ERROR))


def misses(solution: object, data: dict[str, jaxscat.DataSet]) -> tuple[list[list[object]], float]:
    """The table's rows, and the rms over all waves."""
    found, low = solution.partial_waves(4), t_lab(data["S11"].energy) <= LOW_T_LAB
    rms, phases = [], []
    for wave, points in data.items():
        ours = np.asarray(found[wave])[: len(points)]
        rms.append(float(np.sqrt(np.mean(abs(ours - points.values) ** 2))))
        turn = np.angle((1 + 2j * ours) / (1 + 2j * points.values)) / 2
        phases.append(float(np.degrees(abs(turn[low]).max())))
    rows = [["rms of |ΔT|", *rms], [f"largest |Δδ| to {LOW_T_LAB:g} MeV (deg)", *phases]]
    return rows, float(np.sqrt(np.mean(np.square(rms))))


def pole_row(result: object, name: str) -> list[object]:
    wave, masses, widths = POLES[name]

    def position(values: dict[str, float]) -> tuple[jax.Array, jax.Array]:
        near, model = np.mean(masses) - 0.5j * np.mean(widths), MODEL.with_parameters(values)
        w = jaxscat.pole(model, wave, near, channel=f"I={wave[1]}/2").w
        return (jax.numpy.stack([w.real, -2 * w.imag]),) * 2

    slopes, found = jax.jit(jax.jacrev(position, has_aux=True))(result.parameters)
    slopes = np.array([slopes[parameter] for parameter in result.parameters])
    errors = np.sqrt(np.diag(slopes.T @ result.covariance @ slopes))
    ours = [f"{value:.1f} ± {error:.1f}" for value, error in zip(found, errors, strict=True)]
    return [name, wave, ours[0], "{} to {}".format(*masses), ours[1], "{} to {}".format(*widths)]


def draw(solution: object, first: int, data: dict[str, jaxscat.DataSet]) -> None:
    """The Argand diagrams, from the energies that follow the `first` few."""
    figure, axes = panels(3, 5)
    found, circle = (
        solution.partial_waves(4),
        (1j - 1j * np.exp(2j * np.linspace(0, np.pi, 900))) / 2,
    )
    figure.set_size_inches(15, 9)
    axes[-1].remove()
    for plot, (wave, points) in zip(axes[:-1], data.items(), strict=True):
        curve = np.asarray(found[wave])[first:]
        plot.plot(curve.real, curve.imag, label="model")
        plot.plot(points.values.real, points.values.imag, "k.", markersize=4, label="SAID")
        reach = 0.6 * max(np.ptp(curve.real), np.ptp(curve.imag))
        middle = [(part.max() + part.min()) / 2 for part in (curve.real, curve.imag)]
        plot.plot(circle.real, circle.imag, color="0.8", zorder=0, label="unitarity")
        across, up = ((centre - reach, centre + reach) for centre in middle)
        plot.set(title=wave, xlabel="Re T", ylabel="Im T", xlim=across, ylim=up, aspect=1)
    axes[0].legend(fontsize="small")
    save_figure(figure, "fit_coupled")


def predictions(model: object, solution: object, first: int) -> list[list[object]]:
    figure, axes = panels(1, 2)
    measured = jaxscat.read_data(FOLDER / "rpp2020-pipp_total.dat", channel="pi+ p")
    x = total_energy(np.concatenate([d.energy for d in measured]))
    x, y = x[x <= HIGHEST_W], np.concatenate([d.values for d in measured])[x <= HIGHEST_W]
    w = np.asarray(solution.w)[first:]
    total = np.asarray(jaxscat.solve(model, w=np.append(w, x)).total_cross_section())
    axes[0].plot(x, y, "k.", markersize=3, label="measured (PDG)")
    axes[0].plot(w, total[: len(w)], label="model")
    axes[0].set(xlabel="W (MeV)", ylabel="π⁺p total cross section (mb)")
    negative = np.asarray(solution.total_cross_section())[first:]
    sigma = np.asarray(solution.to("eta n").total_cross_section())[first:]
    axes[1].plot(w[w > 1470], sigma[w > 1470])
    axes[1].set(xlabel="W (MeV)", ylabel="π⁻p → ηn cross section (mb)")
    axes[0].legend()
    save_figure(figure, "fit_coupled_predictions")
    deviation = float(100 * np.median(abs(total[len(w) :] / y - 1)))
    return [
        [f"π⁺p total cross section, median deviation from {len(y)} points (%)", deviation],
        [
            f"π⁻p total cross section at W = {w[-1]:g} MeV (mb); Carter et al. have 38.45",
            negative[-1],
        ],
        ["π⁻p → ηn at its peak (mb)", f"{sigma.max():.2f}, at W = {w[sigma.argmax()]:.0f} MeV"],
    ]


def fitted_to(model: Any, terms: dict[str, dict], data: list[jaxscat.DataSet], **more: Any) -> Any:
    start = {f"{term}.{key}": x for term, values in terms.items() for key, x in values.items()}
    return jaxscat.fit(
        model.with_parameters(start),
        data,
        free=list(start),
        priors={name: prior(name) for name in start},
        bounds={"*.cutoff": (600, None)},
        progress=True,
        **SETTINGS | more,
    )


def main() -> None:
    started, data = time.perf_counter(), {wave: said(wave) for wave in WAVES + F_WAVES}
    lower, higher = ([data[wave] for wave in waves] for waves in (WAVES, F_WAVES))
    result = fitted_to(MODEL, BACKGROUND | RESONANCES, lower, checkpoint=CHECKPOINT)
    last = fitted_to(result.model, F_RESONANCES, higher)
    fitting = time.perf_counter() - started
    last.model.save(RESULTS / "fit_coupled.json")
    values, errors = result.parameters | last.parameters, result.errors | last.errors
    priors = {name: prior(name) for name in values}
    print("Drawing, and then finding the poles.", flush=True)
    fitted = total_energy(data["S11"].energy)
    cusp = MODEL.nucleon_mass + MODEL.eta_mass + np.linspace(-1, 1, 5)
    w = np.append(fitted, np.sort([*np.linspace(1078, HIGHEST_W, 262), *cusp]))
    solution = jaxscat.solve(last.model, w=w, channel="pi- p")
    rows, rms = misses(solution, data)
    draw(solution, len(fitted), data)
    predicted = predictions(last.model, solution, len(fitted))
    poles = [pole_row(result, name) for name in POLES]
    left_open = [name for name in values if errors[name] > priors[name][1] / 2]
    save_report(
        "fit_coupled",
        "coupled_meson_exchange fitted to SAID",
        f"T of {len(data)} waves at {len(fitted)} energies up to W = {HIGHEST_W:g} MeV is "
        f"fitted with {len(values)} parameters, in partial waves on the grid {SETTINGS['grid']}. "
        "A resonance acts in its own wave alone, so those of the F waves are fitted last, on the "
        "background that the lower waves fix. "
        f"The data (SAID; Workman et al., Phys. Rev. C 86, 035202) carry no errors, so "
        f"{ERROR} is assumed, and {LOW_ERROR} for S and P waves up to t_lab = {LOW_T_LAB:g} MeV. "
        "Every error below rests on that and on the priors, and leaves out the model's own. "
        "The fit takes "
        f"{result.steps + last.steps} steps and {fitting / 60:.1f} minutes, and the whole script "
        f"{(time.perf_counter() - started) / 60:.1f}. All that follows is on the default grid, "
        f"whose estimated error is at most {solution.error.max():.0e}.",
        "![Argand diagrams](fit_coupled.png)",
        f"Over all waves the rms of |ΔT| is {rms:.4f}.",
        markdown_table(["", *data], rows),
        "## Poles",
        "Each is on the sheet straight below the physical axis. The ranges are the Particle Data "
        "Group's (Navas et al., Phys. Rev. D 110, 030001).",
        markdown_table(["", "wave", "Re W (MeV)", "PDG", "−2 Im W (MeV)", "PDG"], poles),
        "## Predictions",
        "No cross section and no η data are fitted. The ηN coupling follows from the cusp and the "
        "inelasticity of S11, and only S11 has one, so π⁻p → ηn is isotropic.",
        "![cross sections](fit_coupled_predictions.png)",
        markdown_table(["figure", "measured"], predicted),
        "## Parameters",
        f"The data leave {len(left_open)} of them open, in that the error is more than half of the "
        "prior's width; those are marked. Masses and couplings are bare. At the lower bound of "
        f"600 MeV: {', '.join(result.at_bounds + last.at_bounds) or 'none'}.",
        markdown_table(
            ["parameter", "prior", "fitted", "error", "open"],
            [
                [
                    name,
                    f"{mean:g} ± {width:g}",
                    f"{values[name]:.5g}",
                    errors[name],
                    "yes" * (name in left_open),
                ]
                for name, (mean, width) in priors.items()
            ],
        ),
    )
    CHECKPOINT.unlink(missing_ok=True)


if __name__ == "__main__":
    main()
