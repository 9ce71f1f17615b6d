"""The Koning-Delaroche potential beside jitr. `benchmark.py` runs this where jitr is installed.

Each method gets its cheapest setting that gives every cross section above 0.01 mb/sr to 1e-3.
"""

from collections.abc import Callable, Iterator

import jax
import numpy as np
from common import best_time, markdown_table

import jaxscat
from jaxscat import Grid
from jaxscat.core.kinematics import HBAR_C, Kinematics
from jaxscat.systems.scalar.charges import strength

THETA, ACCURACY, COUNT = np.radians(np.arange(10, 180, 10)), 1e-3, 256
CASES = [("p", 208, 82, [65.0]), ("n", 40, 20, [14.0]), ("n", 208, 82, np.linspace(20, 200, 7))]
VARIED = ("v1", "w1", "d1", "r_v", "a_v")


def jitr_runs(model: object, t_lab: float, radius: float) -> Iterator[Callable[[], np.ndarray]]:
    """With ever more basis functions, after all that a fit could keep, and with V on its mesh."""
    from jitr.reactions import ElasticReaction
    from jitr.rmatrix import Solver
    from jitr.utils.kinematics import ChannelKinematics
    from jitr.xs.elastic import DifferentialWorkspace

    at = Kinematics(model.masses().momentum("t_lab", jax.numpy.asarray(t_lab)))
    k, mass = float(at.momentum) / HBAR_C, float(model.effective_mass(at))
    eta = float(model.sommerfeld(at) or 0)
    kinematics = ChannelKinematics(t_lab, (k * HBAR_C) ** 2 / (2 * mass), mass, k, eta)
    reaction = ElasticReaction((model.A, model.Z), (1, int(model.is_charged)))
    workspace = DifferentialWorkspace.build_from_system(
        reaction, kinematics, radius, Solver(20), int(k * radius) + 4, THETA, 1e-5
    )
    inner = workspace.integral_workspace
    for n_basis in range(20, 80, 5):
        inner.solver = solver = Solver(n_basis)
        inner.free_matrices = solver.free_matrix(inner.a, inner.sys.l, coupled=False)
        inner.basis_boundary = solver.precompute_boundaries(inner.a)
        r = workspace.radial_grid() / HBAR_C
        central, spin_orbit = np.asarray(model.force(at).sampled(r))
        central = central + (strength(model.coulomb) / r if model.is_charged else 0)
        yield lambda parts=(central, spin_orbit): workspace.xs(*parts).dsdo


def row(projectile: str, mass_number: int, charge: int, t_lab: np.ndarray) -> list[object]:
    model = jaxscat.koning_delaroche(projectile, mass_number, charge)
    exact = np.asarray(jaxscat.solve(model, t_lab=t_lab, grid=Grid(256, 72)).cross_section(THETA))

    def is_accurate(found: np.ndarray, right: np.ndarray = exact) -> bool:
        return bool((abs(found / right - 1) < ACCURACY)[right > 0.01].all())

    def ours(grid: Grid) -> Callable[[np.ndarray], jax.Array]:
        def one(factors: jax.Array) -> jax.Array:
            start = model.parameters()
            values = {name: start[name] * x for name, x in zip(VARIED, factors, strict=True)}
            solution = jaxscat.solve(model.with_parameters(values), t_lab=t_lab, grid=grid)
            return solution.cross_section(THETA)

        return jax.jit(jax.vmap(one))

    same = np.ones((1, len(VARIED)))
    n_waves = next(n for n in range(12, 72, 6) if is_accurate(ours(Grid(128, n))(same)[0]))
    grids = (Grid(n, n_waves) for n in range(24, 160, 12))
    grid = next(grid for grid in grids if is_accurate(ours(grid)(same)[0]))
    run, factors = ours(grid), np.random.default_rng(0).uniform(0.98, 1.02, (COUNT, len(VARIED)))
    runs = []
    for energy, right in zip(t_lab, exact, strict=True):
        radii = 1.3 * mass_number ** (1 / 3) + np.array([6, 7.5, 9])
        each = (one for radius in radii for one in jitr_runs(model, energy, radius))
        runs.append(next(one for one in each if is_accurate(one(), right)))
    single, batch = best_time(lambda: run(same), 20), best_time(lambda: run(factors)) / COUNT
    theirs = best_time(lambda: [one() for one in runs], 20)
    energies = f"{t_lab[0]:g}" if len(t_lab) == 1 else f"{len(t_lab)} from 20 to 200"
    return [*model.channels, energies, str(grid), 1e3 * single, 1e3 * batch, 1e3 * theirs]


def report() -> list[str]:
    header = ["reaction", "t_lab (MeV)", "grid", "jaxscat, one set (ms)", "in a batch, each (ms)"]
    return [
        "## The optical model beside jitr",
        f"`koning_delaroche` at {len(THETA)} angles, each method at its cheapest setting that "
        f"gives every cross section above 0.01 mb/sr to 10⁻³. The batch has {COUNT} sets of "
        "parameters. jitr's set-up, which it needs for each energy, is not counted. "
        f"This section ran with JAX {jax.__version__}.",
        markdown_table([*header, "jitr (ms)"], [row(*case) for case in CASES]),
    ]
