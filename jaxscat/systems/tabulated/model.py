"""A potential from its matrices in a few partial waves.

So few waves make each function of the operator form a polynomial in cos γ. That is the `contact` of
a `Spherical` potential, and so every method takes it.
"""

import dataclasses
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.core.free_pair import FreePair, band_top
from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Requirement
from jaxscat.core.refinement import Tabular
from jaxscat.equations.mesh import EDGE, Grid, Mesh, Points, bound_mesh, off_shell_mesh, shared_mesh
from jaxscat.equations.spherical import Spherical, SpinAlgebra, from_moments, without_spin
from jaxscat.equations.waves import Label, Waves
from jaxscat.numerics.arrays import STATIC, Numeric, einsum, pytree
from jaxscat.numerics.promotion import cached_table
from jaxscat.numerics.splines import spline_matrix
from jaxscat.systems.nucleon_nucleon.model import NucleonNucleonModel
from jaxscat.systems.nucleon_nucleon.operators import two_spins
from jaxscat.systems.scalar.model import ScalarModel

# Half the points leave a quintic 64 times the error. This share of that allows for rougher data.
_ROUGHNESS = 1 / 8


@pytree
class Tabulated(Tabular, FreePair):
    """The matrices are in MeV⁻², and vanish beyond the cutoff.

    Attributes:
        matrices: [wave out, wave in, q out, q in], by the name of the first wave.
        blocks: the waves of each.
    """

    name: ClassVar[str] = "matrix_potential"
    symmetric: ClassVar[bool] = False

    matrices: dict[str, Any] = dataclasses.field(kw_only=True)
    blocks: tuple[tuple[Label, ...], ...] = dataclasses.field(kw_only=True, metadata=STATIC)
    q: tuple[float, ...] = dataclasses.field(kw_only=True, metadata=STATIC)
    cutoff: float = dataclasses.field(kw_only=True, metadata=STATIC)
    _roughness: Any = dataclasses.field(default=0.0, kw_only=True)

    @property
    def default_grid(self) -> Grid:  # type: ignore[override]
        highest = max(label.j for block in self.blocks for label in block)
        return Grid(48, 2 * int(highest // 2) + 4)

    @property
    def default_method(self) -> str:
        return "partial_waves"

    def options(self) -> dict[str, Any]:
        return super().options() | {"q": list(self.q), "cutoff": self.cutoff}

    def rougher(self) -> Self:
        return dataclasses.replace(self, _roughness=np.array(_ROUGHNESS, jnp.result_type(float)))

    def momentum_scale(self) -> Numeric:
        return min(self.cutoff, 2000.0)

    def lowest_band(self) -> Numeric:
        return min(256.0, self.highest_band())

    def highest_band(self) -> float:
        return self.cutoff * (1 - 1e-4) / EDGE

    def mesh(self, at: Kinematics, grid: Grid) -> Mesh:
        """It ends at the cutoff, where V may jump."""

        def numerators(points: Points) -> list[Array]:
            return [self.propagation(at, jnp.ravel(points.q)).numerators]

        scale = self.momentum_scale() / 2
        if jnp.iscomplexobj(at.momentum):
            raise ValueError("matrices have no continuation to complex momenta, and so no poles")
        if at.bound:
            centre = jnp.minimum(at.momentum, self.cutoff / 4)
            return bound_mesh(
                grid, at.momentum, scale, numerators, self.cutoff - 2 * centre, centre
            )
        top = band_top(at.momentum, self.lowest_band()) if at.band is None else at.band
        top = jnp.minimum(top, self.highest_band())
        rest = top, scale, numerators, self.cutoff - EDGE * top
        if at.squared is None:
            return shared_mesh(grid, at.momentum, *rest)
        return off_shell_mesh(grid, at.squared, *rest)

    def requirements(self, at: Kinematics) -> list[Requirement]:
        momentum = jnp.sqrt(jnp.real(at.momentum_squared).clip(0))
        message = (
            f"the momentum is {{:.5g}} MeV, and the matrices end at {self.cutoff:.5g} MeV: give a "
            "lower energy"
        )
        inside = Requirement(momentum < 0.97 * self.cutoff, message, (momentum,))
        return [inside, *super().requirements(at)]

    def _interpolated(self, at: Kinematics, algebra: SpinAlgebra) -> Spherical:
        names, size = sorted(self.matrices), len(self.q)
        for name, block in zip(names, self.blocks, strict=True):
            if (shape := np.shape(self.matrices[name])) != (
                wanted := (*[len(block)] * 2, size, size)
            ):
                raise ValueError(f"{name} has the shape {shape}: give the shape {wanted}")
        values = jnp.concatenate(
            [jnp.reshape(self.matrices[name], (-1, size, size)) for name in names]
        )
        values /= 2 * np.pi * self.propagation(at, jnp.ones(1)).measures[0]

        def side(points: Points) -> Array:
            q = jnp.ravel(points.q)
            matrix = spline_matrix(self.q, jnp.minimum(q.real, self.cutoff), self._roughness)
            return matrix * jnp.where(q.imag == 0, q.real <= self.cutoff, np.nan)[:, None]

        def contact(out: Points, into: Points) -> Array:
            carried = einsum("pi,eij,qj->eqp", side(out), values, side(into))
            return einsum("kwe,eqp->kwqp", _as_powers(algebra, self.blocks), carried)[
                :, :, None, None
            ]

        return Spherical(algebra, None, contact=contact)

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        return super()._parameter_name(path).removeprefix("matrices.")


@pytree
class TwoNucleonMatrices(Tabulated, NucleonNucleonModel):  # type: ignore[override]
    """Each isospin keeps the waves that it allows. The `pair` gives only the kinematics."""

    pair: tuple[float, float] | None = dataclasses.field(default=None, metadata=STATIC)

    def masses(self) -> Masses:
        return Masses(*self.pair) if self.pair else super().masses()

    def potential(self, at: Kinematics, grid: Grid, isospin: Numeric) -> Spherical:
        return self._interpolated(at, two_spins())


@pytree
class SpinlessMatrices(Tabulated, ScalarModel):  # type: ignore[override]
    def potential(self, at: Kinematics, grid: Grid) -> Spherical:
        return self._interpolated(at, without_spin())


@cached_table
def _as_powers(
    algebra: SpinAlgebra, blocks: tuple[tuple[Label, ...], ...]
) -> Float[np.ndarray, "power w entry"]:
    """The polynomials whose partial waves are each one entry of the blocks, and no other."""
    count = int(max(label.j for block in blocks for label in block) + 2 * algebra.states.spin) + 1
    waves = Waves(algebra.states, count + 3)
    table, labels = waves.table(from_moments, algebra)[:, 0, :, 0, :, :, :count], waves.labels()
    pairs = [(a, b) for a in labels for b in labels if a[0] == b[0]]
    rows = np.array([table[*a, b[1]].ravel() for a, b in pairs])
    entries = [(out, into) for block in blocks for out in block for into in block]
    wanted = [[(labels[a], labels[b]) == entry for entry in entries] for a, b in pairs]
    moments = np.linalg.lstsq(rows, np.array(wanted, float))[0].reshape(-1, count, len(entries))
    powers = np.zeros((count, count))
    for ell, series in enumerate(np.diag(np.arange(count) + 0.5)):
        powers[: ell + 1, ell] = np.polynomial.legendre.leg2poly(series)
    return np.einsum("kl,wle->kwe", powers, np.where(abs(moments) < 1e-12, 0, moments))
