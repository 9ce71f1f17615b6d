"""Hold `solution.error` against the true error of problems whose answers are known."""

import dataclasses
import itertools
import os
import warnings
from collections.abc import Iterable, Iterator
from typing import TypeVar
from unittest import mock

import jax
import numpy as np
from battery import LOCAL, RADIAL, THETA, Case, battery
from common import markdown_table, panels, save_figure, save_report
from sharp_battery import measured_sharp, sharp_battery
from spin_systems import CHARGED, HYPERONS

import jaxscat
from jaxscat import Grid
from jaxscat.core.inputs import checked_method

COUNT, MATTERS, WARNED = 240, 1e-4, 1e-2
T = TypeVar("T")
Pairs = list[tuple[float, float]]  # the true error and its estimate


def measured(case: Case, **options: object) -> tuple[float, float]:
    solution = jaxscat.solve(case.model, momentum=case.momentum, **options)
    amplitude = np.asarray(solution.nuclear_amplitude(THETA))
    return case.true_error(amplitude), float(solution.error)


def on_own_nodes(case: Case) -> tuple[float, float]:
    """The nodes of a V that holds the energy serve any V whose band would not fit in the memory."""
    needed = case.model.working_bytes(case.model.default_grid, checked_method())
    with mock.patch.dict(os.environ, JAXSCAT_MEMORY_GIB=str(8 * needed / 2**30)):
        return measured(case)


def as_if_deformed(cases: list[Case]) -> Iterator[Case]:
    for case in cases:
        if hasattr(case.model, "spherical"):
            yield case._replace(model=dataclasses.replace(case.model, spherical=False))


def with_spin() -> Pairs:
    """These have no outside answer. Partial waves on a far finer grid stand in for it."""
    cutoffs = ((13.17, 200), (13.17, 400), (13.17, 800), (13.17, 1500), (8, 3000), (3, 10000))
    pions = [jaxscat.nucleon_exchange(g, cutoff) for g, cutoff in cutoffs]
    sweeps = [(model, [1e-3, 10, 150, 400, 1000], Grid(200, 12)) for model in pions]
    sweeps.append((jaxscat.bonn_b(), [1e-3, 1, 25, 100, 350, 1000, 2000], Grid(80, 40)))
    pairs: Pairs = []
    for model, t_lab, fine in sweeps:
        found = jaxscat.solve(model, t_lab=t_lab)
        right = jaxscat.solve(model, t_lab=t_lab, grid=fine, method="partial_waves")
        own, exact = (np.reshape(s.amplitude(THETA[::5]), (len(t_lab), -1)) for s in (found, right))
        total = abs(found.total_cross_section() / right.total_cross_section() - 1)
        true = np.maximum(abs(own - exact).max(1) / abs(exact).max(1), total)
        pairs += zip(true, np.asarray(found.error), strict=True)
    return pairs


def yukawas(values: dict[str, np.ndarray], q_out: np.ndarray, q_in: np.ndarray) -> np.ndarray:
    return values["strengths"] / (values["masses"] ** 2 + ((q_out - q_in) ** 2).sum())


def in_channels() -> Pairs:
    """The worse of two final states, against partial waves on a far finer grid."""
    random, pairs = np.random.default_rng(7), []
    sweeps = [(jaxscat.coupled_meson_exchange(), np.linspace(1090, 1600, 8), "I=1/2", "eta N")]
    for _ in range(24):
        masses = 10 ** random.uniform(1.7, 3) * random.uniform(0.7, 1.4, 3)
        strengths = random.uniform(-1, 0.5, 3) * masses / 6e3 * [1, 10 ** random.uniform(-4, 0), 1]
        values = {"strengths": strengths[[[0, 1], [1, 2]]], "masses": masses[[[0, 1], [1, 2]]]}
        gap = 10 ** random.uniform(0, 2.3)
        model = jaxscat.coupled_channels(
            yukawas, values, pairs={"a": (939, 939), "b": (939 + gap, 939)}
        )
        sweeps.append((model, 1878 + gap * np.array([0.01, 0.999, 1.001, 1.5, 4]), "a", "b"))
    for model, w, start, final in sweeps:
        fine = {"grid": Grid(*(64, 14) if model.spin else (112, 48)), "method": "partial_waves"}
        found, right = (
            jaxscat.solve(model, w=w, channel=start, **options) for options in ({}, fine)
        )
        true = abs(found.total_cross_section() / right.total_cross_section() - 1)
        for end in (start, final):
            own, exact = (
                np.reshape(s.to(end).amplitude(THETA), (len(w), -1)) for s in (found, right)
            )
            true = np.maximum(true, abs(own - exact).max(1) / abs(exact).max(1).clip(1e-300))
        pairs += zip(true, np.asarray(found.error), strict=True)
    return pairs


def with_spins_or_charges() -> Pairs:
    """Each final state on coarse grids too, against partial waves on a fine one."""
    pairs, sweeps = [], [(HYPERONS, [2060, 2128, 2130, 2170, 2300]), (CHARGED, [1433, 1437, 1700])]
    for (model, w), factor in itertools.product(sweeps, (0.3, 1, 2.5)):
        model = model.with_parameters({"values": factor * model.values})
        right = jaxscat.solve(model, w=w, grid=Grid(48, 16), method="partial_waves")
        for grid in (Grid(10, 6), Grid(24, 4), None):
            found, true = jaxscat.solve(model, w=w, grid=grid), np.zeros(len(w))
            for end in model.pairs:
                own, exact = (
                    np.reshape(s.to(end).nuclear_amplitude(THETA), (len(w), -1))
                    for s in (found, right)
                )
                true = np.maximum(true, abs(own - exact).max(1) / abs(exact).max(1).clip(1e-300))
            pairs += zip(true, np.asarray(found.error), strict=True)
    return pairs


def in_coupled_waves() -> Pairs:
    """Argonne v18 with its strengths changed, against far more steps and waves."""
    pairs, t_lab, published = [], [0.1, 1, 25, 100, 350], jaxscat.argonne_v18()
    strengths, random = published.parameters("strengths.*"), np.random.default_rng(3)
    for channel, spread in itertools.product(("np", "pp"), (0, 0.05, 0.3)):
        model = published.with_parameters(
            {name: value * random.normal(1, spread) for name, value in strengths.items()}
        )
        exact, *found = (
            jaxscat.solve(model, t_lab=t_lab, channel=channel, grid=grid)
            for grid in (Grid(256, 64), Grid(16, 32), Grid(48, 10), None)
        )
        right = np.reshape(exact.nuclear_amplitude(THETA[5:-5:5]), (len(t_lab), -1))
        for solution in found:
            own = np.reshape(solution.nuclear_amplitude(THETA[5:-5:5]), right.shape)
            true = abs(own - right).max(1) / abs(right).max(1)
            pairs += zip(true, np.asarray(solution.error), strict=True)
    return pairs


def correlations() -> Pairs:
    pairs, k = [], np.geomspace(5, 500, 8)
    forces = [jaxscat.malfliet_tjon(), jaxscat.malfliet_tjon(charges=(1, -1)), jaxscat.bonn_b()]
    for source in (jaxscat.femtoscopy(force, 1.0) for force in forces):
        right = jaxscat.solve(source, momentum=k, grid=Grid(96, 24), method="partial_waves")
        for grid in (Grid(12, 8), Grid(24, 4), None):
            found = jaxscat.solve(source, momentum=k, grid=grid)
            for radius in (0.5, 1.2, 5.0):
                own, exact = (s.with_parameters({"radius": radius}) for s in (found, right))
                true = abs(own.correlation() / exact.correlation() - 1)
                pairs += zip(np.asarray(true), np.asarray(own.error), strict=True)
    return pairs


def gathered(rows: Iterable[T]) -> list[T]:
    """Every compiled kernel is a memory mapping, of which Linux allows a process 65,530."""
    found = []
    for row in rows:
        found.append(row)
        if len(found) % 120 == 0:
            jax.clear_caches()
    jax.clear_caches()
    return found


def summary(name: str, pairs: Pairs) -> list[object]:
    true, estimate = np.transpose(pairs)
    matters, ratio = true > MATTERS, estimate / true
    typical = np.median(ratio[(true > 1e-6) & (true < 0.1)])
    largest = estimate[~matters].max()
    missed = (true > WARNED) & (estimate <= WARNED)
    return [
        name,
        len(true),
        matters.sum(),
        ratio[matters].min(initial=np.inf),
        typical,
        largest,
        missed.sum(),
    ]


def draw(results: dict[str, Pairs]) -> None:
    figure, (axes,) = panels(1, 1)
    figure.set_size_inches(6.4, 4.8)
    for index, (name, pairs) in enumerate(results.items()):
        marker = ".x"[index // 10]  # The colours repeat.
        axes.loglog(*np.clip(pairs, 1e-9, 100).T, marker, markersize=4, label=name)
    ends = np.array([1e-9, 100])
    axes.loglog(ends, ends, "k", ends, ends / 5, "k:", linewidth=1)
    axes.axhline(WARNED, color="0.6", linewidth=1)
    axes.set(xlabel="true error", ylabel="solution.error")
    axes.legend(fontsize="small", loc="lower right")
    save_figure(figure, "error_battery")


def main() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)
    cases = battery(COUNT)
    in_space = battery(120, 5, LOCAL, in_space=True) + battery(60, 6, RADIAL, True, in_space=True)
    waves = {"method": "partial_waves", "grid": Grid(64, 24)}
    families = {
        "on an energy's own nodes": map(on_own_nodes, cases),
        "on a band's nodes": map(measured, cases),
        "partial waves, 64 × 24": (measured(case, **waves) for case in cases),
        "spherical=False": map(measured, as_if_deformed(cases[:80])),
        "with spin": gathered(with_spin()),
        "coupled channels": gathered(in_channels()),
        "spins or charges in channels": gathered(with_spins_or_charges()),
        "two nucleons, radial": gathered(in_coupled_waves()),
        "correlations": gathered(correlations()),
        "with charges": map(measured, battery(120, 4, RADIAL, charged=True)),
        "V(r), radial": map(measured, in_space),
        "V(r), partial waves": (measured(case, method="partial_waves") for case in in_space[:90]),
    }
    results = {name: gathered(pairs) for name, pairs in families.items()}
    sharp = gathered(map(measured_sharp, sharp_battery(120)))
    results["sharp V(r)"] = [(true, estimate) for true, estimate, _ in sharp]
    results["sharp V(r), slope"] = [(slope, estimate) for _, estimate, slope in sharp]
    draw(results)
    header = ["solved as", "problems", "true error above 10⁻⁴", "least estimate over true, there"]
    header += ["median estimate over true", "largest estimate where true is below 10⁻⁴"]
    save_report(
        "error_battery",
        "The error estimate against the true error",
        f"The {COUNT} synthetic problems of `scripts/battery.py` are Yukawa, Gaussian, "
        "exponential, square and Woods-Saxon wells, repulsive cores, and separable potentials with "
        "soft to hard cutoffs. They have ranges from 0.3 to 50 fm, energies from 1 keV to 2 GeV "
        "and kR up to 80. Some absorb, and one in five lies at the unitarity limit. Their answers "
        "come from radial equations and closed forms, and most are good to 10⁻⁶. The estimate's "
        "constants were set on problems of another seed, but for the peak off shell, which was "
        "set on the deformed and the spin row.",
        "The true error is the worst of the amplitude and dσ/dΩ, each over its largest value, and "
        "of the total cross section. Grids are the defaults unless stated. The row with spin holds "
        "nucleon exchange with cutoffs from 0.2 to 10 GeV, and Bonn B, against partial waves on a "
        "far finer grid; so does that of coupled channels, with matrices of Yukawa potentials and "
        "`coupled_meson_exchange`. "
        "The rows of spins or charges in channels, of two nucleons, and of correlations are "
        "judged against finer grids too, and most of their own are coarse on purpose. "
        "With charges, |η| reaches 10 in either sign, and the true error is that "
        "of the nuclear amplitude; a third of the radial problems have them too. "
        "The median is over true errors from 10⁻⁶ to 0.1.",
        markdown_table(
            [*header, "true above 1% with no warning"],
            [summary(name, pairs) for name, pairs in results.items()],
        ),
        "The sharp potentials of `scripts/sharp_battery.py` are tables read by `jnp.interp` and by "
        "`jnp.searchsorted`, shells and surfaces from 0.002 fm wide, cores up to r⁻¹⁴, and walls "
        "up to 10³⁰ MeV. The last row holds the reverse-mode slope of the total cross section by "
        "their radius, over the larger of itself and σ/radius. `error` makes no claim on it. At "
        f"worst a value is off by {max(x[0] for x in sharp):.0e}, and a slope by "
        f"{max(x[2] for x in sharp):.0e}.",
        "The dotted line is a fifth of the true error, and the grey one is where `solve` warns.",
        "![estimate against true error](error_battery.png)",
    )


if __name__ == "__main__":
    main()
