"""The off-shell t of two nucleons in all waves to J = 4, beside LAPACK solves in NumPy."""

from functools import partial

import jax
import numpy as np
from common import best_time, markdown_table, seconds
from scipy.special import roots_legendre

import jaxscat

MODELS = {
    "chiral": (jaxscat.chiral("N2LO"), jaxscat.chiral("N2LO").nucleon_mass),
    "bonn_b": (jaxscat.bonn_b(), 938.926),
}
WAVES = ["1S0", "3P0", "1P1", "3P1", "3S1", "1D2", "3D2", "3P2"]
WAVES += ["1F3", "3F3", "3D3", "1G4", "3G4", "3F4"]
ENERGIES = {
    "complex": np.linspace(-200, 50, 200) + 20j,
    "negative": np.linspace(-500, -3, 200),
}


def by_lapack(
    v: np.ndarray, q: np.ndarray, dq: np.ndarray, energies: np.ndarray, mass: float
) -> np.ndarray:
    """The momenta are the quadrature. It stays real where it can."""
    count, n = len(v), len(q)
    matrix = v.transpose(0, 2, 1, 3).reshape(count * n, -1)
    t = np.empty((len(energies), *matrix.shape), energies.dtype)
    for index, energy in enumerate(energies):
        weights = np.tile(q**2 * dq / (energy - q**2 / mass), count)
        t[index] = np.linalg.solve(np.eye(len(matrix)) - matrix * weights, matrix)
    return t.reshape(-1, count, n, count, n).transpose(0, 1, 3, 2, 4)


def row(name: str, kind: str) -> list[object]:
    (x, dx), energies, (model, mass) = roots_legendre(100), ENERGIES[kind], MODELS[name]
    q, dq = 600 * (1 + x) / (1.6 - x), 600 * 2.6 / (1.6 - x) ** 2 * dx

    def plain(model: object) -> list[tuple[jax.Array, jax.Array]]:
        found = jaxscat.wave_matrices(model, WAVES, q, energy=energies)
        return [(found[wave].v, found[wave].t) for wave in WAVES]

    def numpy() -> list[np.ndarray]:
        return [by_lapack(v, q, dq, energies, mass) for v in potentials]

    first, (potentials, ours) = seconds(lambda: plain(model)), zip(*plain(model), strict=True)
    potentials, pairs = [*map(np.asarray, potentials)], zip(ours, numpy(), strict=True)
    difference = max(float(abs(own - other).max() / abs(other).max()) for own, other in pairs)
    del ours, pairs
    other, own = (best_time(call, 4) for call in (numpy, partial(plain, model)))
    times = own, other / own
    return [f"`{name}`", kind, other, *times, f"{difference:.0e}" * (name == "chiral"), first]


def report() -> list[str]:
    header = ["model", "energies", "NumPy (s)", "jaxscat (s)", "ratio"]
    rows = [row(name, kind) for name in MODELS for kind in ENERGIES]
    return [
        "## The off-shell t beside LAPACK",
        "100 momenta up to 2 GeV and 200 energies, in the 14 waves and coupled pairs to J = 4: 0.8 "
        "GB of complex results. One plain call of `wave_matrices` also builds v, and "
        "estimates its error. NumPy is given that v, and at negative energies stays real. The "
        "difference is over a wave's largest entry; Bonn B needs higher momenta than NumPy "
        "has here.",
        markdown_table([*header, "largest difference", "its first call (s)"], rows),
    ]
