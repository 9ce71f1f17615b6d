"""Malfliet-Tjon cross sections beside jitr, an R-matrix code that needs Python 3.12.

Each method gets its cheapest setting that is right to 1e-4 of the largest cross section.
`benchmark.py` runs this where jitr is installed.
"""

import itertools
from collections.abc import Callable

import jax
import numpy as np
from common import best_time, markdown_table, panels, save_figure
from scipy.special import eval_legendre

import jaxscat

THETA = np.linspace(0, np.pi, 19)
ACCURACY, KINETIC = 1e-4, 41.47  # ħ²/2μ in MeV fm²
GRIDS = [
    (16, 6),
    (16, 8),
    (16, 12),
    (24, 6),
    (24, 8),
    (24, 12),
    (32, 12),
    (40, 16),
    (48, 24),
    (64, 32),
    (80, 48),
]
Run = Callable[[], np.ndarray]


def ours(t_lab: np.ndarray, grid: tuple[int, int], method: str, tolerance: float = 1e-4) -> Run:
    settings = {"grid": jaxscat.Grid(*grid), "method": method, "tolerance": tolerance}
    sweep = jax.jit(lambda m, t: jaxscat.solve(m, t_lab=t, **settings).cross_section(THETA))
    return lambda: sweep(jaxscat.malfliet_tjon(), t_lab)


def jitr_set_up(t_lab: np.ndarray, n_basis: int, radius: float, extra_waves: int) -> Run:
    """Do all that does not depend on the potential, and return what does."""
    from jitr.reactions.system import Asymptotics, Channels
    from jitr.rmatrix import Solver
    from jitr.utils import free_solutions as free

    solver, one, prepared = Solver(n_basis), np.ones(1), []
    hankel = (free.H_plus, free.H_minus, free.H_plus_prime, free.H_minus_prime)
    for energy in t_lab / 2:
        k = np.sqrt(energy / KINETIC)
        a, waves = k * radius, []
        for ell in range(int(0.7 * a) + extra_waves):
            channels = Channels(energy * one, k * one, one, 0 * one, a, ell * one, np.eye(1))
            outside = (np.array([h(a, ell, 0.0, asym=free.FreeAsymptotics)]) for h in hankel)
            waves.append((channels, Asymptotics(*outside), solver.free_matrix(a, channels.l)))
        ells = np.arange(len(waves))[:, None]
        basis = (2 * ells + 1) * eval_legendre(ells, np.cos(THETA)) / (2j * k)
        prepared.append((energy, k, a, waves, solver.precompute_boundaries(a), basis))

    def run() -> np.ndarray:
        results = []
        for energy, k, a, waves, boundary, basis in prepared:
            r = solver.radial_grid(a, k)
            potential = (1438.72 * np.exp(-3.11 * r) - 626.885 * np.exp(-1.55 * r)) / r
            shared = {
                "interaction_matrix": solver.interaction_matrix(k, energy, a, 1, potential),
                "basis_boundary": boundary,
                "weights": one,
            }
            s = [solver.solve(c, o, free_matrix=f, **shared)[1][0, 0] for c, o, f in waves]
            results.append(10 * np.abs((np.array(s) - 1) @ basis) ** 2)
        return np.array(results)

    return run


def is_accurate(run: Run, exact: np.ndarray) -> bool:
    return bool((np.abs(run() - exact).max(1) < ACCURACY * exact.max(1)).all())


def costs(t_lab: np.ndarray) -> dict[str, tuple[str, float]]:
    """The setting and the seconds of each method."""
    distinct, places = np.unique(t_lab, return_inverse=True)
    exact = np.asarray(ours(distinct, (96, 48), "partial_waves", 1e-10)())
    found = {}
    for label, method in (("jaxscat", "krylov"), ("jaxscat, partial waves", "partial_waves")):
        grid = next(g for g in GRIDS if is_accurate(ours(t_lab, g, method), exact[places]))
        found[label] = f"{grid[0]} × {grid[1]}", best_time(ours(t_lab, grid, method))
    settings = itertools.product((12, 16, 20, 25, 30, 40, 50, 60), (7.0, 8.0, 9.0, 10.0), (2, 4, 6))
    ends = [0, -1]
    best = next(
        s
        for s in settings
        if is_accurate(jitr_set_up(distinct[ends], *s), exact[ends])
        and is_accurate(jitr_set_up(distinct, *s), exact)
    )
    label = "{} basis functions within {:g} fm, l < 0.7 kR + {}".format(*best)
    found["jitr"] = label, best_time(lambda: jitr_set_up(t_lab, *best)(), 3)
    found["jitr, its set-up not counted"] = label, best_time(jitr_set_up(t_lab, *best))
    return found


def report() -> list[str]:
    found = costs(np.linspace(10, 300, 64))
    energies = [10.0, 100.0, 500.0, 2000.0]
    curves = [costs(np.full(16, energy)) for energy in energies]
    figure, (plot,) = panels(1, 1)
    figure.set_size_inches(5.5, 3.8)
    for label in found:
        plot.loglog(energies, [1e3 * curve[label][1] / 16 for curve in curves], "o-", label=label)
    plot.set(xlabel="t_lab (MeV)", ylabel="ms for each energy, at 10⁻⁴")
    plot.legend(fontsize="small")
    save_figure(figure, "benchmark_jitr")
    own = found["jaxscat"][1]
    return [
        "## Malfliet-Tjon beside jitr",
        "64 energies from 10 to 300 MeV and 19 angles, each method at its cheapest setting that is "
        "right to 10⁻⁴ of the largest cross section. jitr uses its free asymptotics. Its set-up is "
        "what does not depend on the potential, and so could be kept during a fit. "
        f"This section ran with JAX {jax.__version__}.",
        markdown_table(
            ["method", "setting", "ms", "over jaxscat's"],
            [[label, setting, 1e3 * cost, cost / own] for label, (setting, cost) in found.items()],
        ),
        "![cost against energy](benchmark_jitr.png)",
    ]
