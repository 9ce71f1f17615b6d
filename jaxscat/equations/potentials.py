"""Potentials in one azimuthal sector, as matrices and as matrix-free operators.

In the sector J_z = m, the state with spin projection s depends on the azimuth as
exp(i(m − s)φ), and a potential reduces to its harmonic v^(m) between points of the xz plane.
"""

import functools
from typing import NamedTuple, Protocol, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Inexact

from jaxscat.equations.mesh import Mesh, Points, States
from jaxscat.numerics.arrays import Numeric, einsum

# The eigenvalues under z → −z of the blocks that are solved, each on the forward half of the
# angles: (1, −1), or one of them. None if the problem lacks that symmetry.
Blocks: TypeAlias = tuple[Numeric, ...] | None

Matrix: TypeAlias = Inexact[Array, "state_out state_in angle_in radial_in angle_out radial_out"]
Helicities: TypeAlias = Inexact[
    Array, "j multiplet_out helicity_out multiplet_in helicity_in radial_in radial_out"
]
Wave: TypeAlias = Inexact[Array, "column block state point"]

ALL = slice(None)


class Potential(Protocol):
    """What an equation needs of a potential."""

    @property
    def peaked(self) -> bool:
        """Whether `operator` integrates the lowest waves of a sharp peak exactly."""

    def matrix(self, out: Points, into: Points, sector: Numeric, states: slice = ALL) -> Matrix:
        """v^(m) between any two sets of points, from these incoming states."""

    def operator(self, out: Points, mesh: Mesh, sector: Numeric, blocks: Blocks) -> Partial:
        """The product of v^(m) with a `Wave` on the mesh, at points on some of the mesh's angles.

        With `blocks`, both cover the forward half of the angles, and the sum runs over both halves.
        """

    def waves(self, states: States, out: Points, into: Points, n_j: int) -> Helicities:
        """∫ d cos θ d^J(θ) V between helicities, for a spherical V and the radial points given."""


class Sum(NamedTuple):
    """Several potentials on the same states."""

    parts: tuple[Potential, ...]

    @property
    def peaked(self) -> bool:
        return all(part.peaked for part in self.parts)

    def matrix(self, out: Points, into: Points, sector: Numeric, states: slice = ALL) -> Matrix:
        return functools.reduce(jnp.add, (p.matrix(out, into, sector, states) for p in self.parts))

    def operator(self, out: Points, mesh: Mesh, sector: Numeric, blocks: Blocks) -> Partial:
        return Partial(_apply_all, [p.operator(out, mesh, sector, blocks) for p in self.parts])

    def waves(self, states: States, out: Points, into: Points, n_j: int) -> Helicities:
        return functools.reduce(jnp.add, (p.waves(states, out, into, n_j) for p in self.parts))


def _apply_all(operators: list[Partial], wave: Wave) -> Wave:
    return functools.reduce(jnp.add, (apply(wave) for apply in operators))


def dense_operator(matrices: Inexact[Array, "block state_in in state_out out"]) -> Partial:
    """The product of a `Wave` with one matrix for each block."""
    return Partial(_apply_dense, matrices.reshape(len(matrices), np.prod(matrices.shape[1:3]), -1))


def _apply_dense(matrices: Inexact[Array, "block state_point_in state_point_out"], x: Wave) -> Wave:
    images = einsum("bci,bio->bco", jnp.swapaxes(x.reshape(*x.shape[:2], -1), 0, 1), matrices)
    return jnp.swapaxes(images, 0, 1).reshape(*x.shape[:3], -1)
