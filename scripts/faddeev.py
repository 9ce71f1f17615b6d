"""Three identical bosons bound by Malfliet-Tjon V, from the Faddeev equation on jaxscat's t.

At L = 0 the pair and the spectator have the same even l, and with π₁ = q/2 + q′ and π₂ = q + q′/2,

    ψ_l(p, q) = G₀ ∫ q′² dq′ dx t_l(p, π₁; E − 3q²/4m) y_l(π̂₁·q̂) Σ_l′ y_l′(π̂₂·q̂′) ψ_l′(π₂, q′),

where y_l = √(2l + 1) P_l. The binding is where that kernel has the eigenvalue 1.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from common import markdown_table, save_report
from scipy.interpolate import BarycentricInterpolator
from scipy.optimize import newton
from scipy.sparse.linalg import LinearOperator, eigs
from scipy.special import eval_legendre, roots_legendre

import jaxscat

HBAR_C = 197.3269804
MASS, ATTRACTION = HBAR_C**2 / 41.47, 570.3316
LETTERS = "SDGILNQ"


def force(attraction: float) -> Any:
    masses = {"projectile_mass": MASS, "target_mass": MASS}
    return jaxscat.yukawa([1438.4812, -attraction], [3.11 * HBAR_C, 1.55 * HBAR_C], **masses)


class Sizes(NamedTuple):
    """The highest l; the points in p, q and x; and jaxscat's radial points."""

    max_l: int
    n_p: int = 48
    n_q: int = 32
    n_x: int = 24
    n_mesh: int = 48


def rule(count: int, middle: float, end: float) -> tuple[np.ndarray, np.ndarray, Callable]:
    """Nodes and weights up to the end, half of them below the middle, and their interpolation."""
    (x, dx), bend = roots_legendre(count), 1 + 2 * middle / end

    def interpolation(p: np.ndarray) -> np.ndarray:
        places = np.minimum((bend * p - middle) / (p + middle), 1)
        return BarycentricInterpolator(x, np.eye(count))(places) * (p < end)[..., None]

    return middle * (1 + x) / (bend - x), middle * (1 + bend) / (bend - x) ** 2 * dx, interpolation


class Faddeev:
    def __init__(self, sizes: Sizes) -> None:
        self.p, _, interpolation = rule(sizes.n_p, 500.0, 20_000.0)
        self.q, dq, _ = rule(sizes.n_q, 250.0, 8000.0)
        (x, dx), ell = roots_legendre(sizes.n_x), np.arange(0, sizes.max_l + 1, 2)
        q, other = self.q[:, None, None], self.q[:, None]
        self.waves, self.grid = list(LETTERS[: len(ell)]), jaxscat.Grid(sizes.n_mesh, 32)
        self.sides = []
        for halved, whole in (q, other), (other, q):
            size = np.sqrt(halved**2 / 4 + whole**2 + q * other * x)
            cosine = ((halved / 2 + whole * x) / size)[..., None]
            self.sides += [interpolation(size), np.sqrt(2 * ell + 1) * eval_legendre(ell, cosine)]
        self.sides[1] = self.sides[1] * ((self.q**2 * dq)[:, None] * dx)[..., None]
        self.sides = jax.device_put(self.sides)

    def kernel(self, energy: float, attraction: float) -> Callable[[jax.Array], jax.Array]:
        """Its product with ψ[l, q, p]."""
        pair = energy - 3 * self.q**2 / (4 * MASS)
        model = force(attraction)
        found = jaxscat.wave_matrices(model, self.waves, self.p, energy=pair, grid=self.grid)
        t = jnp.stack([found[wave].t[:, 0, 0].real for wave in self.waves])
        return functools.partial(
            _product, t / (pair[:, None] - self.p**2 / MASS)[..., None], self.sides
        )

    def eigenpair(self, product: Callable[[jax.Array], jax.Array]) -> tuple[float, np.ndarray]:
        """The rightmost. The core gives larger ones, which are negative."""
        shape = len(self.waves), len(self.q), len(self.p)
        size = int(np.prod(shape))
        operator = LinearOperator(
            (size, size), lambda x: np.ravel(product(x.reshape(shape))), dtype=float
        )
        (value,), vectors = eigs(operator, 1, which="LR", v0=np.ones(size), tol=1e-12)
        return value.real, vectors[:, 0].real.reshape(shape)

    def energy(self, attraction: float = ATTRACTION) -> float:
        def mismatch(energy: float) -> float:
            return self.eigenpair(self.kernel(energy, attraction))[0] - 1

        return newton(mismatch, -7.5, x1=-7.8, tol=1e-9)

    def slope(self, energy: float) -> float:
        """dE by the attraction, at which the eigenvalue stays 1. `jax.grad` goes through t."""
        product = self.kernel(energy, ATTRACTION)
        right = self.eigenpair(product)[1]
        transposed = jax.linear_transpose(product, right)
        left = self.eigenpair(lambda x: transposed(x)[0])[1]

        def overlap(energy: float, attraction: float) -> jax.Array:
            return (left * self.kernel(energy, attraction)(right)).sum()

        by_energy, by_attraction = jax.grad(overlap, (0, 1))(energy, ATTRACTION)
        return float(-by_attraction / by_energy)


@jax.jit
def _product(t: jax.Array, sides: list[jax.Array], psi: jax.Array) -> jax.Array:
    to_first, first, to_second, second = sides
    exchanged = (jnp.einsum("qkxp,lkp->qkxl", to_second, psi) * second).sum(-1, keepdims=True)
    return jnp.einsum("lqop,lqp->lqo", t, jnp.einsum("qkxl,qkxp->lqp", first * exchanged, to_first))


def main() -> None:
    rows = [Sizes(max_l) for max_l in range(0, 13, 2)]
    rows += [Sizes(12, n_p=72), Sizes(12, n_q=48), Sizes(12, n_x=36), Sizes(12, n_mesh=72)]
    rows += [Sizes(0, 72, 48, 36, 72), Sizes(12, 72, 48, 36, 72)]
    energies = {sizes: Faddeev(sizes).energy() for sizes in rows}
    equation, step = Faddeev(Sizes(12)), 0.05
    slope = equation.slope(energies[Sizes(12)])
    difference = (equation.energy(ATTRACTION + step) - equation.energy(ATTRACTION - step)) / (
        2 * step
    )
    pair = jaxscat.bound_states(force(ATTRACTION), accuracy=1e-5).energy[0]
    header = ["highest l", "points in p", "in q", "in x", "jaxscat's `n_q`", "binding (MeV)"]
    save_report(
        "faddeev",
        "Three bosons from the Faddeev equation",
        "V = (1438.4812 e^(−3.11r) − 570.3316 e^(−1.55r))/r MeV with ħ²/m = 41.47 MeV fm², which "
        f"is Malfliet and Tjon's V. It binds two bosons by {-pair:.5f} MeV. The script is an "
        "example of `wave_matrices`, and no part of the package.",
        markdown_table(header, [[*sizes, f"{-energy:.6f}"] for sizes, energy in energies.items()]),
        "The values usually quoted are about 7.54 MeV in S waves and 7.7365 MeV in all; see Ch. "
        "Elster, W. Schadow, A. Nogga and W. Glöckle, arXiv:nucl-th/9805018. Those two are given "
        "here from memory, and were not checked against the paper's tables.",
        f"With l ≤ 12, the binding grows by {-slope:.7f} MeV for each MeV fm of the attraction. "
        f"That is `jax.grad` through t; central differences give {-difference:.7f}.",
    )


if __name__ == "__main__":
    main()
