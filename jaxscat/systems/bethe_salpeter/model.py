"""What the four-dimensional models share: their mesh, and the limits of its contour."""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp

from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Model, Requirement
from jaxscat.equations.mesh import Grid, Mesh
from jaxscat.equations.methods import Method
from jaxscat.equations.relative_energy import Pair, Sampling, bound_contour, scattering_contour
from jaxscat.numerics.arrays import Numeric

INELASTIC = "the Wick rotation fails once three particles can be on shell"


class FourDimensionalModel(Model):
    """A model that keeps the relative energy q₀, or with `retarded` off, its Salpeter limit."""

    at_one_time: ClassVar[bool] = False
    retarded: ClassVar[bool] = True

    def contour(
        self, at: Kinematics, grid: Grid, pair: Pair, scale: Numeric, width: Numeric
    ) -> Mesh:
        """The mesh at one energy. `Sampling` explains the scale and the width."""
        if jnp.iscomplexobj(at.momentum):
            raise ValueError(f"{self.name} has no second sheet: its contour needs a real energy")
        sampling = Sampling(self._n_q0(grid), scale, width)
        mesh = (bound_contour if at.bound else scattering_contour)(
            grid, pair, at.momentum, sampling
        )
        return mesh if self.retarded else mesh._replace(points=mesh.points._replace(q0=0.0))

    def below(self, at: Kinematics, limit: Numeric, formula: str, cause: str) -> Requirement:
        """The requirement that W stay under a threshold, at which a singularity is crossed."""
        masses = self.masses()
        w = masses.w(at.momentum_squared)
        t_lab = (limit**2 - masses.total**2) / (2 * masses.target)
        return Requirement(
            w < limit,
            f"W = {{:.7g}} MeV is too high, as {cause}: "
            f"keep W < {formula} = {{:.7g}} MeV, which is t_lab < {{:.6g}} MeV",
            (w, limit, t_lab),
        )

    def working_bytes(self, grid: Grid, method: Method) -> int:
        # The residue lines add less than one more point at each |q|.
        radial = grid.n_q * (self._n_q0(grid) + 1)
        return super().working_bytes(dataclasses.replace(grid, n_q=radial, n_q0=None), method)

    def _n_q0(self, grid: Grid) -> int:
        # One point is exact for a potential that does not depend on q₀.
        return (grid.n_q0 or (grid.n_q // 2 if self.retarded else 1)) | 1
