"""One measurement of `benchmark.py`, in a process of its own so that its memory is its own."""

import json
import resource
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
from common import seconds

import jaxscat
from jaxscat.cli.main import run
from jaxscat.equations.reduced import discretise

# The model, the parameter to differentiate by, and the sweep.
SYSTEMS = {
    "nucleon_exchange": (jaxscat.nucleon_exchange(), "g", "t_lab", (20, 600, 256)),
    "meson_exchange": (jaxscat.meson_exchange(), "g", "t_lab", (20, 300, 64)),
    "photoproduction": (
        jaxscat.photoproduction(jaxscat.meson_exchange()),
        "cutoff",
        "e_gamma",
        (160, 450, 64),
    ),
    "malfliet_tjon": (jaxscat.malfliet_tjon(), "attraction", "t_lab", (10, 300, 64)),
    "bonn_b": (jaxscat.bonn_b(), "pi.coupling", "t_lab", (1, 350, 64)),
    "scalar_ladder": (jaxscat.scalar_ladder(1.2, 1, 0.5), "alpha", "momentum", (0.1, 0.7, 2)),
    "covariant_nucleon_exchange": (
        jaxscat.covariant_nucleon_exchange(),
        "g",
        "t_lab",
        (50, 150, 2),
    ),
}
THETA = np.linspace(0, np.pi, 19)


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


def product_flops(model: object, solution: object) -> float:
    """The multiplications and additions in one product with the kernel, averaged over problems."""
    at, counts = jax.tree.map(lambda x: x[0], solution._at), []
    for family in model.families(solution.channel, at):

        def operator(family: object = family) -> object:
            problem = solution.model.problem(at, solution.grid, family.kind, family.members[0])
            return discretise(problem)[0]

        kernels = [x for x in jax.tree.leaves(jax.eval_shape(operator)) if x.ndim == 5]
        # A real kernel meets the real and the imaginary part, of one or two multiplets.
        multiplets = 2 if getattr(model, "hadronic", model).n_states == 4 else 1
        counts.append(sum(multiplets * x.size * (8 if x.dtype.kind == "c" else 4) for x in kernels))
    return float(np.mean(counts))


def measure(name: str, task: str, count: int | None = None) -> dict[str, float]:
    if task == "command" and count:
        return command(count)
    model, parameter, keyword, (low, high, usual) = SYSTEMS[name]
    energies = np.linspace(low, high, count or usual)

    def solved(value: float) -> object:
        method = "partial_waves" if task == "partial_waves" else None
        return jaxscat.solve(
            model.with_parameters({parameter: value}), method=method, **{keyword: energies}
        )

    def total(value: float) -> jax.Array:
        return solved(value).cross_section(THETA)

    function = (
        jax.jit(jax.value_and_grad(lambda v: total(v).sum())) if task == "gradient" else total
    )
    value = model.parameters()[parameter]
    first = seconds(lambda: function(value))
    warm = min(seconds(lambda: function(value)) for _ in range(1 if count else 3))
    found = {"count": len(energies), "warm": warm, "compile": first - warm, "peak": peak_gib()}
    if task == "value" and not count:
        solution = solved(value)
        found["products"] = float(solution.iterations.mean())
        found["flops"] = found["products"] * product_flops(model, solution)
    return found


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:3], *map(int, sys.argv[3:]))))
