"""Emulators beside the solver: their speed, and their errors on points that they never saw."""

import time
from typing import Any

import jax
import numpy as np
from common import best_time, markdown_table, save_report

import jaxscat

T_LAB, THETA, N_POINTS = np.linspace(10, 300, 16), np.linspace(0, np.pi, 19), 200
COUPLINGS = ["pi.coupling", "rho.coupling", "omega.coupling", "sigma?.coupling"]
CASES = {
    "Bonn B, 5 couplings": (jaxscat.bonn_b(), COUPLINGS, 0.07),
    "N2LO, 9 contacts": (jaxscat.chiral("N2LO"), ["Ct_1S0_np", "Ct_3S1", "C_*"], 0.07),
    "Nucleon exchange, g and cutoff": (jaxscat.nucleon_exchange(), ["g", "cutoff"], 0.15),
}


def measured(model: Any, free: list[str], share: float) -> list[Any]:
    ranges = {
        k: sorted(v * (1 + share * np.array([-1, 1]))) for k, v in model.parameters(*free).items()
    }
    began = time.perf_counter()
    emulator = jaxscat.emulate(model, ranges, t_lab=T_LAB)
    building = time.perf_counter() - began

    @jax.jit
    def emulated(values: dict[str, float]) -> tuple[jax.Array, jax.Array]:
        solution = emulator(values)
        return solution.cross_section(THETA), solution.residual

    @jax.jit
    def solved(values: dict[str, float]) -> jax.Array:
        return jaxscat.solve(model.with_parameters(values), t_lab=T_LAB).cross_section(THETA)

    random, worst = np.random.default_rng(2026), np.zeros(3)
    for _ in range(N_POINTS):
        values = {name: random.uniform(*ends) for name, ends in ranges.items()}
        (found, estimate), exact = jax.device_get((emulated(values), solved(values)))
        error = abs(found - exact).max(-1) / exact.max(-1)
        worst = np.maximum(
            worst, [error.max(), abs(found / exact - 1).max(), (error / estimate).max()]
        )
    slow, fast = (1e3 * best_time(lambda f=f: f(values), 10) for f in (solved, emulated))
    sizes = "{}, {}".format(*emulator._parts[0].surrogate.sizes)
    return [f"±{share:.0%}", sizes, building, slow, fast, slow / fast, *worst]


def main() -> None:
    header = [
        "",
        "box",
        "solutions, terms",
        "building (s)",
        "solver (ms)",
        "emulator (ms)",
        "ratio",
    ]
    header += ["worst error", "worst at any angle", "most error over estimate"]
    save_report(
        "emulators",
        "Emulators beside the solver",
        f"Cross sections at {len(T_LAB)} energies from 10 to 300 MeV and {len(THETA)} angles, with "
        "the default accuracy, grid and method. Both calls are under `jax.jit` on two cores; "
        f"building includes compiling. The errors are those of {N_POINTS} random points in the "
        "box, over the largest cross section at that energy, and over the one at that angle.",
        markdown_table(header, [[name, *measured(*case)] for name, case in CASES.items()]),
    )


if __name__ == "__main__":
    main()
