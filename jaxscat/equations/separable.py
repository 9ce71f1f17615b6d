"""A sum of separable terms, each in one partial wave of a spin 1/2: V^J = strength γ(q′) γ(q)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Inexact, Int

from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.potentials import FromAxis, Incoming, Matrix, Wave, WaveMatrices
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.waves import Waves
from jaxscat.numerics.angular import in_any_sector
from jaxscat.numerics.arrays import Numeric, einsum
from jaxscat.numerics.contraction import contract


class Separable(NamedTuple):
    """It is solved in one sector at a time.

    Attributes:
        j: J − 1/2 of each term.
        orbital: 0 for L = J − 1/2 and 1 for J + 1/2, in the multiplets of positive parity.
        vertex: γ at the radial points.
    """

    states: States
    j: Int[np.ndarray, " term"]
    orbital: Int[np.ndarray, " term"]
    strengths: Inexact[Array, " term"]
    vertex: Callable[[Points], Inexact[Array, "term multiplet 1 radial"]]
    peaked: bool = True

    def from_axis(self, out: Points, into: Points, incoming: Incoming) -> FromAxis:
        """Only spin up comes in."""
        right = einsum("t,tbq,nb->tqn", self.strengths, self._legs(into, 0.5)[:, :, 0], incoming)
        return einsum("tqn,taop->qnaop", right, self._legs(out, 0.5))

    def matrix(self, out: Points, into: Points, sector: Sectors) -> Matrix:
        left, right = (self._legs(points, *sector.m) for points in (out, into))
        return einsum("t,taop,tbiq->abiqop", self.strengths, left, right)

    def operator(self, out: Points, mesh: Mesh, sectors: Sectors) -> Partial:
        (m,), (blocks,) = sectors.m, sectors.eigenvalues
        left, right = (self._legs(p.forward_half(), m) for p in (out, mesh.points))
        # Each term lies in one block, where the backward angles add as much again.
        signs = 1 - 2 * ((self.j + self.orbital - (m - 0.5)) % 2)
        strengths = self.strengths * (1 + blocks[:, None] * signs)
        return Partial(_apply, strengths, *(x.reshape(*x.shape[:2], -1) for x in (left, right)))

    def waves(self, out: Points, into: Points, waves: Waves) -> WaveMatrices:
        j, _, orbital, *_ = (labels[:, :1] for labels in waves.channels)
        is_own = (j == self.j) & (orbital == self._orbitals[:, 0])
        left, right = (self.vertex(points)[:, :, 0] for points in (out, into))
        return einsum("wt,tcq,tdp->wcqdp", self.strengths * is_own, right, left)

    @property
    def _orbitals(self) -> Int[np.ndarray, "term multiplet"]:
        return self.orbital[:, None] ^ (np.array(self.states.parities) < 0)

    def _legs(self, points: Points, m: Numeric) -> Inexact[Array, "term state angle radial"]:
        functions = in_any_sector(0.5, m, int(self.j.max()) + 1, points.theta.ravel())
        angular = functions[self.j[:, None], self._orbitals]
        values = contract("t c s o, t c o p -> t c s o p", angular, self.vertex(points))
        return values.reshape(len(values), -1, *values.shape[3:])


def _apply(strengths: Array, left: Array, right: Array, wave: Wave) -> Wave:
    return einsum("tao,cbt->cbao", left, strengths * einsum("tai,cbai->cbt", right, wave))
