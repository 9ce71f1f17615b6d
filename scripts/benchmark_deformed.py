"""A deformed Woods-Saxon well beside coupled partial waves, at equal accuracy."""

import itertools
from functools import partial

import jax
import numpy as np
from common import best_time, markdown_table
from coupled_waves import HBAR_C, solver

import jaxscat
from jaxscat import Grid

MASS, REACH, ACCURACY = 939.565421, 17.0, 1e-4
DEPTHS = {20: 45 + 5j, 50: 36 + 7j, 100: 25 + 8j, 200: 10 + 12j}  # by the energy in MeV
THETA, PHI = np.tile(np.linspace(0, np.pi, 19), 3), np.repeat([0, np.pi / 2, np.pi], 19)


def well(depth: complex, r: np.ndarray, cosine: np.ndarray, xp: object = jax.numpy) -> np.ndarray:
    radius = 6.5 * (1 + 0.3 * np.sqrt(5 / (16 * np.pi)) * (3 * cosine**2 - 1))
    return -depth / (1 + xp.exp((r - radius) / 0.65))


@partial(jax.jit, static_argnames=("max_m", "grid"))
def ours(depth: complex, momentum: float, tilt: float, max_m: int, grid: Grid) -> jax.Array:
    masses = {"projectile_mass": MASS, "target_mass": 1e15}
    model = jaxscat.local_potential(well, depth, reach=REACH, **masses)
    if not max_m:
        return jaxscat.solve(model, momentum=momentum, grid=grid, tolerance=1e-5).amplitude(THETA)
    angles = {"theta_in": tilt, "theta_out": THETA, "phi_out": PHI}
    return jaxscat.t_matrix(model, momentum=momentum, max_m=max_m, grid=grid, **angles).amplitude


def row(energy: int, tilt: float) -> list[object]:
    depth, momentum = DEPTHS[energy], np.sqrt(2 * MASS * energy)
    size = momentum / HBAR_C

    def coupled(n_steps: int, n_waves: int, max_m: int) -> partial:
        amplitude = solver(momentum, MASS, REACH, n_steps, n_waves, max_m if tilt else 0)
        return partial(amplitude, partial(well, depth, xp=np), tilt, THETA, PHI)

    waves, steps = 2 * int(8 * size + 5), int(300 * np.sqrt(size**2 + 2))
    exact = coupled(steps, waves, int(12 * size + 4))()

    def error(found: np.ndarray) -> float:
        return float(abs(found - exact).max() / abs(exact).max())

    def least(values: range, run: object) -> int:
        return next(value for value in values if error(run(value)()) < ACCURACY / 2)

    max_m = least(range(2, waves, 2), lambda m: coupled(steps // 2, waves, m)) if tilt else 0
    n_waves = least(range(max_m + 8, waves + 1, 2), lambda n: coupled(steps // 2, n, max_m + 2))
    runs = (coupled(n, n_waves, max_m) for n in itertools.count(60, 20))
    theirs = next(run for run in runs if error(run()) < ACCURACY)
    grids = (Grid(n, n_waves + n // 4) for n in range(8 * int(size + 2), 96, 8))
    own = {grid: partial(ours, depth, momentum, tilt, max_m, grid) for grid in grids}
    grid = next(grid for grid, run in own.items() if error(run()) < ACCURACY)
    times = [1e3 * best_time(run, 3) for run in (own[grid], theirs)]
    return [energy, round(np.degrees(tilt)), max_m, str(grid), times[0], n_waves, times[1]]


def report() -> list[str]:
    rows = [row(energy, tilt) for tilt in (0.0, np.pi / 3) for energy in DEPTHS]
    header = ["energy (MeV)", "tilt (deg)", "largest m", "grid", "jaxscat (ms)"]
    return [
        "## A deformed well beside coupled partial waves",
        "A neutron on a fixed Woods-Saxon well with R = 6.5 fm and β₂ = 0.3. Each method has its "
        "cheapest setting that gives 57 amplitudes to 10⁻⁴ of the largest. The other is "
        "`scripts/coupled_waves.py`, in NumPy and LAPACK: it uses the well's parity, and its "
        "set-up is not counted.",
        markdown_table([*header, "values of l", "coupled l (ms)"], rows),
    ]
