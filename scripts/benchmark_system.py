"""One measurement of `benchmark.py`, in a process of its own so that its memory is its own.

    python scripts/benchmark_system.py bonn_b value 256

The tasks are value, partial_waves, gradient and command. Each runs under a `jax.jit` of ours, as a
user's would. They need only the public names, so PYTHONPATH may lead to any release. A further
argument, beside, also times `solution.error`, or a gradient's value.
"""

import importlib
import json
import resource
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from common import seconds

import jaxscat
from jaxscat.cli.commands import run

NUCLEONS, PIONS = ("t_lab", 1, 350), ("t_lab", 20, 300)


def well(depth: float, q_out: jax.Array, q_in: jax.Array) -> jax.Array:
    return depth * jax.numpy.exp(-((q_out - q_in) ** 2).sum() / 300**2)


def channels(count: int) -> object:
    """Wells between pairs whose thresholds lie 20 MeV apart."""
    pairs = {f"pair {index}": (939.0 + 20 * index, 939.0) for index in range(count)}
    return jaxscat.coupled_channels(well, -1.5e-6 * np.eye(count) - 0.5e-6, pairs=pairs)


def with_spins(name: str) -> object:
    return getattr(importlib.import_module("spin_systems"), name)


def gaussians(strengths: dict[str, Any], r: Any, spin: int, isospin: int) -> dict[str, Any]:
    return {name: value * jnp.exp(-((r / 1.5) ** 2)) for name, value in strengths.items()}


def matrices() -> object:
    """Synthetic ones on 80 momenta, in the waves of J ≤ 1."""
    q = np.linspace(0, 1200, 80)
    s, p, d = ((q / 500) ** ell * np.exp(-((q / 500) ** 2)) for ell in range(3))
    waves = {"1S0": [s], "3S1": [s, d / 2], "1P1": [p], "3P0": [p], "3P1": [p]}
    given = {name: -4e-6 * np.einsum("ap,bq->abpq", x, x) for name, x in waves.items()}
    return jaxscat.matrix_potential(given, q)


# What makes the model, its energies, and the other keywords of `solve`. A name that some release
# lacks is looked up only when its model is made.
SYSTEMS = {
    "nucleon_exchange": (jaxscat.nucleon_exchange, ("t_lab", 20, 600), {}),
    "meson_exchange": (jaxscat.meson_exchange, PIONS, {"channel": "pi- p"}),
    "meson_exchange, Coulomb": (
        partial(jaxscat.meson_exchange, coulomb=True),
        PIONS,
        {"channel": "pi+ p"},
    ),
    "photoproduction": (
        lambda: jaxscat.photoproduction(jaxscat.meson_exchange()),
        ("e_gamma", 160, 450),
        {},
    ),
    "photoproduction, physical masses": (
        lambda: jaxscat.photoproduction(jaxscat.meson_exchange(), physical_masses=True),
        ("e_gamma", 160, 450),
        {},
    ),
    "coupled_meson_exchange": (
        lambda: jaxscat.coupled_meson_exchange(),
        ("w", 1100, 1600),
        {"channel": "pi- p"},
    ),
    "coupled_channels": (partial(channels, 2), NUCLEONS, {}),
    "coupled_channels, spins": (partial(with_spins, "MESONS"), ("w", 3880, 4040), {}),
    "coupled_channels, charges": (partial(with_spins, "CHARGED"), ("w", 1433, 1500), {}),
    "malfliet_tjon": (jaxscat.malfliet_tjon, NUCLEONS, {}),
    "malfliet_tjon, charged": (partial(jaxscat.malfliet_tjon, charges=(1, 1)), NUCLEONS, {}),
    "scalar_potential": (partial(jaxscat.scalar_potential, well, -2e-6), NUCLEONS, {}),
    "nuclear_matter": (
        lambda: jaxscat.nuclear_matter(jaxscat.malfliet_tjon(), 266.0),
        NUCLEONS,
        {"total_momentum": 200.0},
    ),
    "bonn_b": (jaxscat.bonn_b, NUCLEONS, {"channel": "np"}),
    "bonn_b, pp": (jaxscat.bonn_b, NUCLEONS, {"channel": "pp"}),
    "chiral": (lambda: jaxscat.chiral("N2LOopt"), NUCLEONS, {"channel": "np"}),
    "argonne_v18": (lambda: jaxscat.argonne_v18(), NUCLEONS, {"channel": "np"}),
    "argonne_v18, pp": (lambda: jaxscat.argonne_v18(), NUCLEONS, {"channel": "pp"}),
    "local_operator_potential": (
        lambda: jaxscat.local_operator_potential(gaussians, {"central": -45.0, "tensor": -30.0}),
        NUCLEONS,
        {"channel": "np"},
    ),
    "matrix_potential": (matrices, NUCLEONS, {"channel": "np"}),
    "koning_delaroche": (lambda: jaxscat.koning_delaroche("p", 208, 82), ("t_lab", 10, 200), {}),
    "scalar_ladder": (partial(jaxscat.scalar_ladder, 1.2, 1, 0.5), ("momentum", 0.1, 0.7), {}),
    "covariant_nucleon_exchange": (jaxscat.covariant_nucleon_exchange, ("t_lab", 50, 150), {}),
}
THETA = np.linspace(0.1, 3, 19)  # Charges leave no amplitude at 0.


def peak_gib() -> float:
    # On Linux `getrusage` starts from the parent's peak.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def command(count: int) -> dict[str, float]:
    """A whole `jaxscat sweep` of nucleon exchange, compiling included."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--t-lab", f"20:600:{count}", "--out", f"{folder}/sweep.npz", "--quiet"]
        return {"count": count, "warm": seconds(lambda: run(["sweep", *flags])), "peak": peak_gib()}


def in_turns(functions: list[Callable[[], object]], least_rounds: int = 1) -> np.ndarray:
    """The least time of each, taken in turns so that a slow spell of the machine meets them all."""
    rounds = [[seconds(function) for function in functions] for _ in range(least_rounds)]
    while np.sum(rounds) < 3 * len(functions) and len(rounds) < 50:
        rounds.append([seconds(function) for function in functions])
    return np.min(rounds, axis=0)


def measure(name: str, task: str, count: int, beside: bool = False) -> dict[str, float]:
    """`beside` adds the cost of `solution.error` or, for a gradient, that of its value."""
    if task == "command":
        return command(count)
    make, (keyword, low, high), settings = SYSTEMS[name]
    model = make()
    energies = np.linspace(low, high, count) if count > 1 else np.array((low + high) / 2)
    method = "partial_waves" if task == "partial_waves" else None

    def value(model: object, energies: jax.Array, also: str = "iterations") -> tuple:
        solution = jaxscat.solve(model, method=method, **{keyword: energies}, **settings)
        return solution.cross_section(THETA).sum(), getattr(solution, also).mean()

    gradient, with_error = jax.value_and_grad(value, has_aux=True), partial(value, also="error")
    chosen = gradient if task == "gradient" else value
    jitted = {f: partial(jax.jit(f), model, energies) for f in (value, gradient, with_error)}
    first = seconds(jitted[chosen])
    found = {"count": count, "peak": peak_gib()}
    timed = (
        list(dict.fromkeys([chosen, value if task == "gradient" else with_error]))
        if beside
        else [chosen]
    )
    for function in timed[1:]:
        seconds(jitted[function])
    times = dict(zip(timed, in_turns([jitted[function] for function in timed]), strict=True))
    found |= {"warm": times[chosen], "compile": first - times[chosen]}
    if beside:
        found |= {"value": times[value], "error": times.get(with_error, np.nan) / times[value] - 1}
    if task != "gradient" and times[chosen] < 10:
        found["products"] = float(jitted[value]()[1])
    return found


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], sys.argv[2], int(sys.argv[3]), "beside" in sys.argv)))
