"""A sum of separable terms, each in one partial wave of a spin 1/2: V^J = strength γ(q′) γ(q)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Inexact, Int

from jaxscat.equations.mesh import Mesh, Points, States
from jaxscat.equations.potentials import ALL, Blocks, Helicities, Matrix, Wave
from jaxscat.numerics.angular import projections, spin_angular
from jaxscat.numerics.arrays import Numeric, einsum


class Separable(NamedTuple):
    """Its sector must be known while tracing.

    Attributes:
        j: J − 1/2 of each term.
        orbital: 0 for L = J − 1/2 and 1 for J + 1/2, in the multiplets of positive parity.
        vertex: γ at any sizes of the momentum.
    """

    states: States
    j: Int[np.ndarray, " term"]
    orbital: Int[np.ndarray, " term"]
    strengths: Inexact[Array, " term"]
    vertex: Callable[[Numeric], Inexact[Array, "term multiplet 1 radial"]]
    peaked: bool = True

    def matrix(self, out: Points, into: Points, sector: Numeric, states: slice = ALL) -> Matrix:
        left, right = self._legs(out, sector), self._legs(into, sector)[:, states]
        return einsum("t,taop,tbiq->abiqop", self.strengths, left, right)

    def operator(self, out: Points, mesh: Mesh, sector: Numeric, blocks: Blocks) -> Partial:
        assert blocks is not None
        left, right = (self._legs(p.forward_half(), sector) for p in (out, mesh.points))
        # Each term lies in one block, where the backward angles add as much again.
        signs = (-1.0) ** (self.j + self.orbital - self.states.orders(sector)[0])
        strengths = self.strengths * (1 + np.outer(np.array(blocks), signs))
        return Partial(_apply, strengths, *(x.reshape(*x.shape[:2], -1) for x in (left, right)))

    def waves(self, states: States, out: Points, into: Points, n_j: int) -> Helicities:
        on_axis = [self._angular(s, np.zeros(()))[:, :, i] for i, s in enumerate(projections(0.5))]
        helicities = np.stack(on_axis, -1) / np.sqrt(self.j + 1)[:, None, None]
        left, right = (helicities[..., None] * self.vertex(points.q) for points in (out, into))
        strengths = self.strengths * np.equal.outer(np.arange(n_j), self.j)
        return einsum("jt,trop,tsiq->jrosiqp", strengths, left, right)

    def _angular(
        self, sector: Numeric, theta: Numeric
    ) -> Inexact[Array, "term multiplet spin *angles"] | np.ndarray:
        orbitals = self.orbital[:, None] ^ (np.array(self.states.parities) < 0)
        functions = spin_angular(0.5, float(sector), int(self.j.max()) + 1, theta)
        return functions[self.j[:, None], orbitals]

    def _legs(self, points: Points, sector: Numeric) -> Inexact[Array, "term state angle radial"]:
        values = self.vertex(points.q)[:, :, None] * self._angular(sector, points.theta)
        return values.reshape(len(values), -1, *values.shape[3:])


def _apply(strengths: Array, left: Array, right: Array, wave: Wave) -> Wave:
    return einsum("tao,cbt->cbao", left, strengths * einsum("tai,cbai->cbt", right, wave))
