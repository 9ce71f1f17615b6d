"""The pion-nucleon coupling from the Granada database, and the correlation of two protons."""

import time
import warnings
from typing import Any

import jax
import numpy as np
from benchmark_system import peak_gib
from common import DATA, ROOT, best_time, markdown_table, panels, save_figure, save_report

import jaxscat
from jaxscat import DataSet

STRENGTHS, COUPLINGS = ["strengths.*"], ["strengths.*", "f_squared*"]
THREE = "f_squared.pp", "f_squared.neutral", "f_squared.charged"
GRANADA = [(0.0763, 0.0001), (0.0761, 0.0004), (0.0790, 0.0009), (0.0772, 0.0006)]
MASS_RATIO = (938.27231 + 939.56563) / 139.5675
CHANGES = {
    "no vacuum polarisation": {"electromagnetic.vacuum_polarisation": 0.0},
    "no two photons": {"electromagnetic.two_photons": 0.0},
    "no magnetic moments": {"electromagnetic.moments": 0.0},
    "no form factors": {"electromagnetic.structure": 0.0},
}
# A longer step would unbind the deuteron, or bind the ¹S₀.
CUTOFFS = (2.05, 2.0), (2.15, 2.2)
RANGES = (0, 250), (0, 300), (25, 350)
N_REPLICAS, SYNTHETIC = 10, 0.078
PRIMARY = 0.75  # About the share of pairs in which both protons come from the collision.
Sets = list[DataSet]


def fitted(model: Any, sets: Sets, free: list[str], **options: Any) -> Any:
    began, result = time.perf_counter(), jaxscat.fit(model, sets, free=free, **options)
    taken = time.perf_counter() - began
    print(f"chi2 {result.chi_squared:.1f}, {result.steps} steps, {taken:.0f} s", flush=True)
    return result


def evaluated(model: Any, sets: Sets, free: list[str] = STRENGTHS) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit did not converge")
        return fitted(model, sets, free, max_steps=0)


def by_rule_of_nine(sets: Sets, result: Any) -> Sets:
    """A set floats if its normalisation would add more than 9 to χ²."""

    def judged(data: DataSet, prediction: np.ndarray) -> DataSet:
        if not 0 < (error := data.normalisation_error) < np.inf:
            return data
        theory, misses = prediction / data.errors, (data.values - prediction) / data.errors
        pull = error * (theory @ misses) / (1 + error**2 * (theory @ theory))
        return data.floating() if pull**2 > 9 else data

    return [judged(data, own.prediction) for data, own in zip(sets, result.sets, strict=True)]


def data_of(result: Any) -> Sets:
    return [own.data for own in result.sets]


def n_floating(sets: Sets) -> int:
    return sum(data.normalisation_error == np.inf for data in sets)


def n_points(sets: Sets) -> int:
    return sum(len(data) + (0 < data.normalisation_error < np.inf) for data in sets)


def settled(start: Any, sets: Sets, free: list[str]) -> Any:
    """Fit again until the rule floats the same sets as before."""
    result, tried = start, []
    while True:
        chosen = by_rule_of_nine(sets, result)
        if (errors := [data.normalisation_error for data in chosen]) in tried:
            return result
        tried.append(errors)
        result = fitted(result.model, chosen, free)


def totals(name: str, result: Any, sets: Sets) -> list[Any]:
    row = [name]
    for is_pp in (True, False):
        own = [x for x in result.sets if (x.data.channel == "pp") == is_pp]
        row.append(f"{sum(x.chi_squared for x in own):.1f} / {n_points([x.data for x in own])}")
    used = data_of(result)
    return [*row, f"{result.chi_squared / n_points(used):.3f}", n_floating(used) - n_floating(sets)]


def refit(sets: Sets) -> tuple[Any, list[str]]:
    began = time.perf_counter()
    start = evaluated(jaxscat.argonne_v18(), sets)
    result = settled(start, sets, STRENGTHS)
    cold, peak = time.perf_counter() - began, peak_gib()
    jacobian = best_time(lambda: result._objective.linearise(result._point.x).jacobian, 3)
    published = evaluated(start.model, by_rule_of_nine(sets, start))
    rows = [
        totals("published strengths", published, sets),
        ["the same by Granada's program", "3689.7 / 3002", "4313.7 / 3718", "1.191", 9],
        totals("refitted", result, sets),
        ["refitted by Granada", "", "", "1.098", ""],
    ]
    energies = {(data.channel, energy) for data in sets for energy in data.energy}
    return result, [
        "## The database and the refit",
        f"The {len(sets)} sets that the Granada database accepts (Navarro Pérez, Amaro and Ruiz "
        "Arriola, Phys. Rev. C 88, 064002, and the experiments cited there) have "
        f"{sum(map(len, sets))} values at {len(energies)} energies. Each normalisation error "
        "counts as a point, and a set floats if that point would add more than 9 to χ². The np "
        "column holds the scattering lengths and the deuteron too.",
        markdown_table(["χ² / points", "pp", "np", "per point", "sets floated"], rows),
        f"On two cores χ² with its Jacobian by the 41 strengths takes {jacobian:.1f} s. The whole "
        f"refit in a new process takes {cold:.0f} s and {peak:.1f} GiB, with compiling and with "
        "its repeats until the same sets float.",
        *result.notes,
    ]


def couplings(result: Any) -> list[tuple[float, float]]:
    names = [name for name in ("f_squared", *THREE) if name in result.errors]
    return [(result.parameters[name], result.errors[name]) for name in names]


def with_error(value: float, error: float, digits: int = 4) -> str:
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def as_g(f_squared: float, error: float) -> str:
    g = (4 * np.pi * f_squared) ** 0.5 * MASS_RATIO
    return with_error(g, g * error / (2 * f_squared), 3)


def within(sets: Sets, low: float, high: float) -> Sets:
    """The scattering lengths and the deuteron lie at 0."""
    return [data[(low <= data.energy) & (data.energy <= high)] for data in sets]


def along_the_valley(result: Any, name: str, value: float) -> Any:
    """The model with this value, which the other parameters follow to first order."""
    own, index = result.parameters, list(result.parameters).index(name)
    way = result.covariance[index] / result.covariance[index, index] * (value - own[name])
    return result.model.with_parameters({x: own[x] + way[i] for i, x in enumerate(own)})


def variations(best: Any) -> dict[str, tuple[str, list[tuple[float, float]]]]:
    def summary(result: Any) -> tuple[str, list[tuple[float, float]]]:
        fraction = f"{result.chi_squared:.1f} / {n_points(data_of(result))}"
        return fraction + "†" * (not result.converged), couplings(result)

    found, sets = {"all data and terms": summary(best)}, data_of(best)
    for name, change in CHANGES.items():
        found[name] = summary(fitted(best.model.with_parameters(change), sets, COUPLINGS))
    for path in CUTOFFS:
        own = best
        for cutoff in path:
            valley = evaluated(own.model, sets, [*COUPLINGS, "cutoff"])
            own = fitted(along_the_valley(valley, "cutoff", cutoff), sets, COUPLINGS, max_steps=20)
        found[f"c = {cutoff} fm⁻²"] = summary(own)
    for low, high in RANGES:
        jax.clear_caches()
        own = fitted(best.model, within(sets, low, high), COUPLINGS, max_steps=20)
        found[f"{low} to {high} MeV"] = summary(own)
    return found


def posterior(best: Any) -> list[str]:
    """The Gaussian, and how far χ² departs from it."""
    ((value, error),), sets = couplings(best), data_of(best)
    moved = (along_the_valley(best, "f_squared", value + x * error) for x in (-3, 3))
    rises = [fitted(model, sets, STRENGTHS).chi_squared - best.chi_squared for model in moved]
    gradient = jax.jit(
        jax.grad(lambda own: jaxscat.chi_squared(best.model.with_parameters(own), sets))
    )
    each = best_time(lambda: gradient(best.parameters), 2)
    return [
        "## The posterior",
        f"It is the Gaussian one, with flat priors: f² = {with_error(value, error, 5)}. A gradient "
        f"of χ² takes {each:.1f} s, so half an hour holds {1800 / each:.0f} of them, and the "
        "warm-up of four chains alone needs more. With f² held three errors below and above, and "
        f"the strengths refitted, χ² rises by {rises[0]:.2f} and "
        f"{rises[1]:.2f}, where a Gaussian has 9.",
    ]


def synthetic(best: Any) -> list[str]:
    """Each replica scatters as the database's errors say, normalisations too."""
    truth = fitted(along_the_valley(best, "f_squared", SYNTHETIC), data_of(best), STRENGTHS)
    random, pulls = np.random.default_rng(0), []

    def replica(data: DataSet, prediction: np.ndarray) -> DataSet:
        width = data.normalisation_error if data.normalisation_error < np.inf else 0.1
        values = random.normal(random.normal(1, width) * prediction, data.errors)
        return jax.tree.map(lambda leaf: values if leaf is data.values else leaf, data)

    for _ in range(N_REPLICAS):
        sets = [replica(own.data, own.prediction) for own in truth.sets]
        ((value, error),) = couplings(fitted(best.model, sets, COUPLINGS))
        pulls.append((value - SYNTHETIC) / error)
    return [
        "## On synthetic data",
        f"{N_REPLICAS} synthetic copies of the database were drawn with f² = {SYNTHETIC}, with its "
        "errors and normalisations, and each was fitted from the result above. In units of their "
        f"errors the fits miss by {', '.join(f'{pull:+.1f}' for pull in pulls)}: a mean of "
        f"{np.mean(pulls):+.2f}, and a root mean square of {np.mean(np.square(pulls)) ** 0.5:.2f}.",
    ]


def determination(common: dict[str, Any], three: dict[str, Any]) -> list[str]:
    table = {name: common[name][1] + three[name][1] for name in common}
    titles, best = ["common", "pp", "neutral", "charged"], table["all data and terms"]
    figure, axes = panels(1, 4)
    for index, (panel, (value, error)) in enumerate(zip(axes, GRANADA, strict=True)):
        values, errors = np.array([own[index] for own in table.values()]).T
        panel.axvspan(value - error, value + error, color="0.8", label="Granada")
        panel.errorbar(values, range(len(table)), xerr=errors, fmt="o", markersize=4)
        panel.set_yticks(range(len(table)), list(table) if index == 0 else [""] * len(table))
        panel.set(xlabel=f"f², {titles[index]}", ylim=(len(table) - 0.5, -0.5))
        panel.locator_params("x", nbins=4)
    axes[0].legend()
    save_figure(figure, "pion_coupling")
    beside = [
        [title, with_error(*own), as_g(*own), with_error(*other), as_g(*other)]
        for title, own, other in zip(titles, best, GRANADA, strict=True)
    ]
    rows = []
    for name, own in table.items():
        first, *others = (with_error(*pair) for pair in own)
        rows.append([name, common[name][0], first, three[name][0], *others])
    return [
        "## The couplings",
        "They are freed with the 41 strengths: one for all pions, or three. g²/4π = f² (2M/m_c)², "
        "with the mean mass of the nucleons. Granada's values (arXiv:1606.00592) rest on another "
        "force at short range, and on one-pion exchange alone beyond 3 fm. Here T², which stands "
        "for two pions, goes on there.",
        markdown_table(["", "f²", "g_πNN", "Granada's f²", "Granada's g_πNN"], beside),
        "The errors are statistical, and not widened for χ². They hold nothing for the form of the "
        "force. Each row below is a refit with one change, in which the same sets float. The "
        "cutoff c is otherwise 2.1 fm⁻².",
        markdown_table(["", "χ² / points", titles[0], "χ² / points", *titles[1:]], rows),
        *["† marks a fit that did not converge."] * ("†" in str(rows)),
        "![the couplings under each change](pion_coupling.png)",
    ]


def protons() -> list[str]:
    file = ROOT / "tests" / "reference" / "nucleon_correlations.csv"
    table = np.genfromtxt(file, delimiter=",", names=True)
    source = jaxscat.femtoscopy(jaxscat.argonne_v18(electromagnetic=False), 1.2)
    own = np.asarray(jaxscat.solve(source, momentum=table["k_MeV"], channel="pp").correlation())
    (data,) = jaxscat.read_data(DATA / "femtoscopy" / "alice_pp_13TeV_tutorial.csv", channel="pp")
    data = data[(data.energy > 8) & (data.energy < 240)]
    start = source.with_parameters({"share": PRIMARY})
    held = jaxscat.fit(start, data, free=["radius", "normalisation"])
    free = jaxscat.fit(start, data, free=["radius", "normalisation", "share"])
    figure, (left, right) = panels(1, 2)
    k = np.linspace(3, 300, 150)
    left.plot(k, jaxscat.solve(source, momentum=k, channel="pp").correlation(), label="jaxscat")
    left.plot(table["k_MeV"], table["pp_full"], "k.", label="reference")
    right.errorbar(data.energy, data.values, data.errors, fmt="k.", markersize=3, label="ALICE")
    for result, label in ((held, f"λ = {PRIMARY}"), (free, "λ free")):
        right.plot(data.energy, result.sets[0].prediction, label=label)
    for panel, title in ((left, "R = 1.2 fm"), (right, "pp collisions at 13 TeV")):
        panel.set(xlabel="k (MeV)", ylabel="C(k)", title=title)
        panel.legend()
    save_figure(figure, "proton_correlation")
    fits = [
        [
            with_error(result.model.parameters()[name], result.errors.get(name, 0), 3).removesuffix(
                " ± 0.000"
            )
            for name in ("radius", "share", "normalisation")
        ]
        + [f"{result.chi_squared:.1f}"]
        for result in (held, free)
    ]
    rows = [
        [name, *(f"{x:.4f}" for x in y)]
        for name, y in (("C", own), ("reference", table["pp_full"]))
    ]
    return [
        "## The correlation of two protons",
        "This has the published strong force, point charges, and a Gaussian source of 1.2 fm. The "
        "reference has α where two protons have the relativistic α′ here. With α the tests meet it "
        "to 10⁻⁴.",
        markdown_table(["k (MeV)", *(f"{k:g}" for k in table["k_MeV"])], rows),
        "The ALICE points are those of the CATS tutorial (Mihaylov et al., Eur. Phys. J. C 78, "
        f"394), with statistical errors, and no published table. The fits take {len(data)} bins "
        f"from 8 to 240 MeV, with λ held at {PRIMARY} or free. They have neither the detector's "
        "resolution nor the correlation that decays of Λ leave behind, so the radius depends on "
        "that choice by far more than its error.",
        markdown_table(["R (fm)", "λ", "N", "χ²"], fits),
        "![the correlation of two protons](proton_correlation.png)",
    ]


def main() -> None:
    sets = jaxscat.read_data(DATA / "nucleon_nucleon" / "granada_database.dat")
    strengths, first = refit(sets)
    common = settled(strengths, sets, COUPLINGS)
    checks = posterior(common) + synthetic(common)
    of_common = variations(common)
    start = common.model.parameters("strengths.*") | dict.fromkeys(THREE, common.model.f_squared)
    model = jaxscat.argonne_v18(separate_couplings=True).with_parameters(start)
    of_three = variations(fitted(model, data_of(common), COUPLINGS))
    jax.clear_caches()
    blocks = *determination(of_common, of_three), *checks, *first, *protons()
    save_report("pion_coupling", "g_πNN from the world's np and pp data", *blocks)


if __name__ == "__main__":
    main()
