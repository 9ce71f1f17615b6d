"""Weinberg and Tomozawa's force among the six channels of K⁻p, fitted to the cross sections."""

import warnings

import jax.numpy as jnp
import numpy as np
from common import DATA, markdown_table, panels, parameter_table, save_figure, save_report

import jaxscat
from jaxscat.core.kinematics import FINE_STRUCTURE

# The masses in MeV, the charges, and the file of each pair.
PAIRS = {
    "K- p": ((493.677, 938.272), (-1, 1), "Kminus-p"),
    "K0 n": ((497.611, 939.565), (0, 0), "Kbarnull-n"),
    "pi0 Lambda": ((134.977, 1115.683), (0, 0), "Lambda-pinull"),
    "pi0 Sigma0": ((134.977, 1192.642), (0, 0), "Sigmanull-pinull"),
    "pi+ Sigma-": ((139.570, 1197.449), (1, -1), "Sigmaminus-piplus"),
    "pi- Sigma+": ((139.570, 1189.37), (-1, 1), "Sigmaplus-piminus"),
}
MESON, BARYON = np.array([masses for masses, *_ in PAIRS.values()]).T
ROOT = 3**0.5 / 2
# Those of SU(3), in the phases of Oset and Ramos.
COEFFICIENTS = np.array(
    [
        [2, 1, ROOT, 0.5, 0, 1],
        [1, 2, -ROOT, 0.5, 1, 0],
        [ROOT, -ROOT, 0, 0, 0, 0],
        [0.5, 0.5, 0, 0, 2, 2],
        [0, 1, 0, 2, 2, 0],
        [1, 0, 0, 2, 0, 2],
    ]
)
PRIORS = {
    "f_pion": (100.0, 20.0),
    "f_kaon": (110.0, 20.0),
    "cutoff_kaon": (900.0, 400.0),
    "cutoff_lambda": (700.0, 400.0),
    "cutoff_sigma": (700.0, 400.0),
}
HIGHEST, OPTIONS = 300.0, {"grid": jaxscat.Grid(32, 2), "method": "partial_waves"}
BOHR = MESON[0] + BARYON[0] - FINE_STRUCTURE**2 / 2 / (1 / MESON[0] + 1 / BARYON[0])
GUESSES = {"upper": 1435 - 20j, "lower": 1385 - 65j, "atom": BOHR + 3e-4 - 3e-4j}


def weinberg_tomozawa(p: dict, q_out: jnp.ndarray, q_in: jnp.ndarray, w: float) -> jnp.ndarray:
    decay = jnp.array([p["f_kaon"]] * 2 + [p["f_pion"]] * 4)
    cutoff = jnp.array([p["cutoff_kaon"]] * 2 + [p["cutoff_lambda"]] + [p["cutoff_sigma"]] * 3)

    def leg(q: jnp.ndarray) -> jnp.ndarray:
        energies = jnp.sqrt(MESON**2 + q @ q) * jnp.sqrt(BARYON**2 + q @ q)
        return jnp.sqrt(BARYON / (2 * energies)) / (decay * (1 + q @ q / cutoff**2))

    strengths = -COEFFICIENTS * (2 * w - BARYON[:, None] - BARYON) / (4 * (2 * np.pi) ** 3)
    return strengths * jnp.outer(leg(q_out), leg(q_in))


def read(pair: str) -> jaxscat.DataSet:
    path = DATA / "antikaon_nucleon" / f"{PAIRS[pair][2]}.dat"
    p_lab, *measured = np.loadtxt(path, skiprows=1, usecols=(0, 2, 3), unpack=True)
    where = {"p_lab": p_lab, "channel": f"K- p -> {pair}", "name": pair}
    return jaxscat.DataSet("nuclear_cross_section", *measured, **where)[p_lab <= HIGHEST]


def poles(model: object, guesses: dict) -> dict:
    options = {"channel": "K- p", "grid": OPTIONS["grid"], "sheets": "++----"}
    return {name: jaxscat.pole(model, "S", near, **options) for name, near in guesses.items()}


def correlation(model: object, radius: float, k: np.ndarray) -> np.ndarray:
    source = jaxscat.femtoscopy(model, radius)
    return np.asarray(jaxscat.solve(source, momentum=k, channel="K- p", **OPTIONS).correlation())


def main() -> None:
    warnings.simplefilter("error", RuntimeWarning)
    start = jaxscat.coupled_channels(
        weinberg_tomozawa,
        {name: mean for name, (mean, _) in PRIORS.items()},
        pairs={pair: masses for pair, (masses, *_) in PAIRS.items()},
        charges={pair: charges for pair, (_, charges, _) in PAIRS.items()},
        relativistic=True,
    )
    sets = [read(pair) for pair in PAIRS]
    result = jaxscat.fit(start, sets, free=list(PRIORS), priors=PRIORS, **OPTIONS)
    model, best = result.model, np.array([result.parameters[name] for name in PRIORS])
    found = poles(model, GUESSES)
    # One standard deviation along each axis of the covariance.
    moved = [
        model.with_parameters(dict(zip(PRIORS, best + step, strict=True)))
        for step in np.linalg.cholesky(result.covariance).T
    ]
    centres = {name: complex(pole.w) for name, pole in found.items()}
    changes = np.array([[x.w - centres[n] for n, x in poles(m, centres).items()] for m in moved])
    errors = dict(zip(centres, np.linalg.norm([changes.real, changes.imag], axis=1).T, strict=True))

    figure, axes = panels(2, 4)
    p_lab = np.linspace(55, HIGHEST, 120)
    solution = jaxscat.solve(model, p_lab=p_lab, channel="K- p", **OPTIONS)
    for data, panel in zip(sets, axes, strict=False):
        panel.errorbar(data.energy, data.values, data.errors, fmt=".", color="0.3", linewidth=0.8)
        panel.plot(p_lab, solution.to(data.name).nuclear_cross_section())
        panel.set(xlabel="p_lab (MeV)", ylabel="σ (mb)", title=f"K- p → {data.name}")
    k = np.linspace(8, 250, 120)
    for radius, panel in zip((1.2, 3.0), axes[6:], strict=True):
        own = correlation(model, radius, k)
        spread = np.linalg.norm([correlation(m, radius, k) - own for m in moved], axis=0)
        panel.fill_between(k, own - spread, own + spread, alpha=0.3)
        panel.plot(k, own)
        panel.set(xlabel="k (MeV)", ylabel="C(k)", title=f"prediction, R = {radius:g} fm")
    save_figure(figure, "fit_antikaon")

    rows = [
        [
            name,
            f"{centres[name].real:.1f} ± {errors[name][0]:.1f}",
            f"{-centres[name].imag:.1f} ± {errors[name][1]:.1f}",
            f"{sum(found[name].compositeness[pair] for pair in [*PAIRS][:2]):.2f}",
        ]
        for name in ("upper", "lower")
    ]
    shift, (of_shift, of_half) = 1e6 * (centres["atom"] - BOHR), 1e6 * errors["atom"]
    atom = [
        [
            "predicted",
            f"{shift.real:.0f} ± {of_shift:.0f}",
            f"{-2 * shift.imag:.0f} ± {2 * of_half:.0f}",
        ],
        ["SIDDHARTA", "283 ± 36 ± 6", "541 ± 89 ± 22"],
    ]
    save_report(
        "fit_antikaon",
        "K⁻p and the two poles of the Λ(1405)",
        "Six pairs with their physical masses and charges, and relativistic kinematics. V is the "
        "S wave of Weinberg and Tomozawa's force, −C_ij (2W − M_i − M_j)/4f_i f_j, with the factor "
        "√(M/2ωE)/(1 + q²/Λ²) on each leg. The cross sections are those that M. Mai has collected "
        f"(arXiv:2010.00056), up to p_lab = {HIGHEST:g} MeV, taken at their nominal momenta. The "
        "elastic one is compared with the square of the nuclear amplitude.",
        f"χ² is {result.chi_squared:.1f} for {sum(map(len, sets))} points. The errors below are "
        "those of this fit alone, not widened for that χ², and hold nothing for the form of V.",
        parameter_table(result, PRIORS),
        "![cross sections and correlation functions](fit_antikaon.png)",
        "The correlations have Gaussian sources, with the weight 1 for every pair. The cusp is the "
        "threshold of K̄⁰n.",
        "The poles lie on the sheet where πΣ and πΛ are open, and K̄N closed. Cross sections alone "
        "fix them only through the form of V: the fit has neither the branching ratios at "
        "threshold nor the atom.",
        markdown_table(["pole", "Re W (MeV)", "−Im W (MeV)", "compositeness of K̄N"], rows),
        "Kaonic hydrogen's 1s level was not fitted. Its shift is upwards from the Bohr level. The "
        "measurement is that of M. Bazzi et al., arXiv:1105.3090, with its statistical and its "
        "systematic error.",
        markdown_table(["", "shift (eV)", "width (eV)"], atom),
    )


if __name__ == "__main__":
    main()
