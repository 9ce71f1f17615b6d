"""Potentials that are known by their partial waves, and are summed from those at any angles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact

from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.potentials import FromAxis, Incoming, Matrix, Potential, Wave, WaveMatrices
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.waves import Waves
from jaxscat.numerics.arrays import einsum, namespace, table_product
from jaxscat.numerics.special import spherical_bessel


class LocalWaves(NamedTuple):
    """Σ V_part(r) · operator_part, for states normalised to (2π)³ δ³(q′ − q).

    Attributes:
        strengths: each V times the weights of ∫ r² dr.
        operators: their matrices in each of some waves, between the states of coordinate space.
    """

    states: States
    n_j: int
    r: Float[np.ndarray, " r"]
    strengths: Inexact[Any, "part r"]
    operators: Callable[[Waves], Float[np.ndarray, "part wave channel channel"]]
    peaked: bool = True

    def from_axis(self, out: Points, into: Points, incoming: Incoming) -> FromAxis:
        waves, theta = self._more_waves, namespace(out.theta).ravel(out.theta)
        spins = sorted(set(self.states.projections[abs(incoming).any(0)]))
        leaving = namespace(theta).stack([waves.functions(m, theta) for m in spins])
        entering = np.stack([waves.functions(m, np.zeros(1))[..., 0] @ incoming.T for m in spins])
        return einsum("mwdak,mwcn,wcqdp->qnakp", leaving, entering, self.waves(out, into, waves))

    def matrix(self, out: Points, into: Points, sector: Sectors) -> Matrix:
        waves = self._more_waves
        left, right = (
            waves.functions(sector.m[0], namespace(x.theta).ravel(x.theta)) for x in (out, into)
        )
        return einsum("wdto,wcsi,wcqdp->tsiqop", left, right, self.waves(out, into, waves))

    def operator(self, out: Points, mesh: Mesh, sectors: Sectors) -> Partial:
        return through_waves(self, self.states, out, mesh, sectors)

    def waves(self, out: Points, into: Points, waves: Waves) -> WaveMatrices:
        def with_phases(waves: Waves) -> np.ndarray:
            ell = waves.channels.ell
            return self.operators(waves) * (1j ** (ell[:, :, None] - ell[:, None])).real

        ell = waves.table(lambda waves: waves.channels.ell)
        left, right = (
            spherical_bessel(jnp.ravel(x.q)[:, None] * self.r, waves.n_j + 1)[ell]
            for x in (out, into)
        )
        values = table_product(
            "kwcd,kr->wcdr", 8 * np.pi * waves.table(with_phases), self.strengths
        )
        return einsum("wcqdr,wdpr->wcqdp", right[:, :, :, None] * values[:, :, None], left)

    @property
    def _more_waves(self) -> Waves:
        """More than the grid holds, so that the Born term tells what that misses."""
        return Waves(self.states, self.n_j + max(8, self.n_j // 4))


def through_waves(
    potential: Potential, states: States, out: Points, mesh: Mesh, sectors: Sectors
) -> Partial:
    """`Potential.operator` from the orbitals that the nodes hold, so that no peak is aliased."""
    waves = Waves(states, len(mesh.polar))
    is_held = (waves.channels.ell < len(mesh.polar))[..., None, None]

    def functions(points: Points) -> Any:
        """Each wave lies in the block of its parity."""
        theta = np.ravel(points.forward_half().theta)
        each = [waves.functions(m, np.append(theta, np.pi - theta)) for m in sectors.m]
        xp = namespace(each)
        kept = xp.stack(each) * is_held
        if sectors.exchange is not None:
            kept = table_product("mks,mwcsa->mwcka", sectors.kept, kept)
        forward, backward = xp.split(kept, 2, -1)
        return forward[:, None] + sectors.signs[:, :, None, None, :, None] * backward[:, None]

    sides = (functions(points) for points in (out, mesh.points))
    left, right = (x.reshape(-1, *x.shape[2:]) for x in sides)
    return Partial(_apply, left / 2, potential.waves(out, mesh.points, waves), right)


def _apply(left: Array, matrices: WaveMatrices, right: Array, x: Wave) -> Wave:
    rays = x.reshape(*x.shape[:3], right.shape[-1], -1)
    waves = einsum("wcqdp,zbwcq->zbwdp", matrices, einsum("bwcsa,zbsaq->zbwcq", right, rays))
    return jnp.reshape(einsum("bwdsa,zbwdp->zbsap", left, waves), (*x.shape[:3], -1))
