"""What a correlation function costs beside its solve, and what spins cost the compiler."""

import time
from functools import partial

import jax
import numpy as np
from benchmark_system import channels, in_turns
from common import best_time, markdown_table, seconds
from spin_systems import CHARGED, HYPERONS, MESONS, proton_lambda

import jaxscat

K, THETA, RADIUS, CATS = np.linspace(5, 300, 60), np.linspace(0.1, 3, 19), 1.2, 0.7
FORCES = {
    "`malfliet_tjon`": (jaxscat.malfliet_tjon(), None),
    "`bonn_b`, np": (jaxscat.bonn_b(), "np"),
    "`bonn_b`, pp": (jaxscat.bonn_b(), "pp"),
    "`nucleon_exchange`, π⁻p": (jaxscat.nucleon_exchange(), "pi- p"),
    "two pairs with spins 1/2": (HYPERONS, None),
    "three pairs with charges": (CHARGED, None),
    "Usmani's V(r), all 32 waves": (proton_lambda(1.0), None),
}


def correlation(model: object, channel: str | None) -> jax.Array:
    return jaxscat.solve(model, momentum=K, channel=channel).correlation()


def cross_sections(model: object, channel: str | None = None) -> jax.Array:
    return jaxscat.solve(model, momentum=K, channel=channel).cross_section(THETA)


def row(name: str) -> list[object]:
    force, channel = FORCES[name]
    calls = [
        partial(jax.jit(partial(function, channel=channel)), model)
        for function, model in (
            (cross_sections, force),
            (correlation, jaxscat.femtoscopy(force, RADIUS)),
        )
    ]
    first = [seconds(call) for call in calls]
    solving, whole = in_turns(calls, least_rounds=5)
    return [name, 1e3 * solving, 1e3 * whole, whole / solving, first[1] - whole]


@jax.jit
def both_spins(radius: float) -> jax.Array:
    def one(spins: jax.Array) -> jax.Array:
        return correlation(jaxscat.femtoscopy(proton_lambda(spins), radius, max_l=0), None)

    return np.array([0.25, 0.75]) @ jax.vmap(one)(np.array([-3.0, 1.0]) + 0 * radius)


def compiling(model: object) -> list[object]:
    jax.clear_caches()
    start, lowered = time.perf_counter(), jax.jit(cross_sections).lower(model)
    lowered.compile()
    spent = time.perf_counter() - start
    return [model.memory.n_states, lowered.as_text().count(" = stablehlo."), spent]


def report() -> list[str]:
    header = ["force", "the solve (ms)", "the correlation (ms)", "ratio", "compiling that (s)"]
    table = markdown_table(header, [*map(row, FORCES)])
    p_lambda = best_time(partial(both_spins, RADIUS), 30)
    solution = jaxscat.solve(jaxscat.femtoscopy(jaxscat.bonn_b(), RADIUS), momentum=K, channel="pp")
    weighed = jax.jit(lambda solution, x: solution.with_parameters({"radius": x}).correlation())
    another = best_time(partial(weighed, solution, 1.3), 30)
    models = {"two spinless pairs": channels(2), "five": channels(5)}
    models |= {"two pairs with spins 1/2": HYPERONS, "spins (1, 0) and (1, 1)": MESONS}
    sizes = [[name, *compiling(model)] for name, model in models.items()]
    return [
        "## Correlation functions and spins",
        f"60 momenta up to 300 MeV under `jit`, on default grids, with R = {RADIUS} fm. The solve "
        "gives cross sections at 19 angles. A V that holds the energy, as that of pions does, is "
        "solved on more nodes for a correlation.",
        table,
        f"pΛ in its two S waves takes {1e3 * p_lambda:.1f} ms. That is {CATS / p_lambda:.0f} times "
        f"less than the {CATS} s measured for CATS on one loaded core of such a machine. Another "
        f"radius for a solution of pp takes {1e3 * another:.2f} ms.",
        "The program for the cross sections of `coupled_channels` hardly grows with its states:",
        markdown_table(["model", "states", "operations", "tracing and compiling (s)"], sizes),
    ]
