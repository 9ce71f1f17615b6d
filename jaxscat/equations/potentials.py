"""What an equation needs of a potential, and ways to make one potential of others."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact

from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.waves import Waves
from jaxscat.numerics.arrays import Numeric, einsum
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.quadrature import projection_rule

Incoming: TypeAlias = Float[np.ndarray, "incoming state"]
FromAxis: TypeAlias = Inexact[Array, "radial_in incoming state angle radial"]
Matrix: TypeAlias = Inexact[Array, "state_out state_in angle_in radial_in angle_out radial_out"]
WaveMatrices: TypeAlias = Inexact[Array, "wave channel_in radial_in channel_out radial_out"]
Wave: TypeAlias = Inexact[Array, "column block state point"]


class Potential(Protocol):
    """Between points of the xz plane, a potential in the sector m is its harmonic v^(m)."""

    @property
    def peaked(self) -> bool:
        """Whether `operator` integrates the lowest waves of a sharp peak exactly."""

    def from_axis(self, out: Points, into: Points, incoming: Incoming) -> FromAxis:
        """V from these combinations of states, which come in along +z, to the xz plane."""

    def matrix(self, out: Points, into: Points, sector: Sectors) -> Matrix:
        """v^(m) between any two sets of points, in one sector."""

    def operator(self, out: Points, mesh: Mesh, sectors: Sectors) -> Partial:
        """The product of v^(m) with a `Wave` on the mesh, at points on some of the mesh's angles.

        With a mirror, both cover the forward half of the angles, and the sum runs over both halves.
        """

    def waves(self, out: Points, into: Points, waves: Waves) -> WaveMatrices:
        """V^J between the radial points, if V is spherical."""


class Sum(NamedTuple):
    """Several potentials on the same states."""

    parts: tuple[Potential, ...]

    @property
    def peaked(self) -> bool:
        return all(part.peaked for part in self.parts)

    def from_axis(self, out: Points, into: Points, incoming: Incoming) -> FromAxis:
        return functools.reduce(jnp.add, (p.from_axis(out, into, incoming) for p in self.parts))

    def matrix(self, out: Points, into: Points, sector: Sectors) -> Matrix:
        return functools.reduce(jnp.add, (p.matrix(out, into, sector) for p in self.parts))

    def operator(self, out: Points, mesh: Mesh, sectors: Sectors) -> Partial:
        return Partial(_apply_all, [p.operator(out, mesh, sectors) for p in self.parts])

    def waves(self, out: Points, into: Points, waves: Waves) -> WaveMatrices:
        return functools.reduce(jnp.add, (p.waves(out, into, waves) for p in self.parts))


class Mixed(NamedTuple):
    """U diag(parts) Uᵀ: a potential between charge states, from its parts of good isospin.

    Each charge state has the multiplets of `inner`.
    """

    inner: States
    parts: tuple[Potential, ...]
    mixing: Float[np.ndarray, "charge part"]

    @property
    def states(self) -> States:
        return States._make(x * len(self.mixing) for x in self.inner)

    @property
    def peaked(self) -> bool:
        return all(part.peaked for part in self.parts)

    def from_axis(self, out: Points, into: Points, incoming: Incoming) -> FromAxis:
        each = self.mixing.T @ incoming.reshape(len(incoming), len(self.mixing), -1)
        parts = [p.from_axis(out, into, each[:, k]) for k, p in enumerate(self.parts)]
        whole = contract("a k, k q n s o p -> q n a s o p", self.mixing, jnp.stack(parts))
        return whole.reshape(*whole.shape[:2], -1, *whole.shape[4:])

    def matrix(self, out: Points, into: Points, sector: Sectors) -> Matrix:
        sector = sector._replace(states=self.inner)
        parts = jnp.stack([part.matrix(out, into, sector) for part in self.parts])
        whole = einsum("ak,bk,kts...->atbs...", self.mixing, self.mixing, parts)
        return whole.reshape(self.states.size, self.states.size, *whole.shape[4:])

    def operator(self, out: Points, mesh: Mesh, sectors: Sectors) -> Partial:
        sectors = sectors._replace(states=self.inner)
        operators = [part.operator(out, mesh, sectors) for part in self.parts]
        return Partial(_apply_mixed, operators, self.mixing)

    def waves(self, out: Points, into: Points, waves: Waves) -> WaveMatrices:
        waves = waves._replace(states=self.inner)
        parts = jnp.stack([part.waves(out, into, waves) for part in self.parts])
        pairs = self.mixing[:, None] * self.mixing
        whole = contract("b a k, k wave c q d p -> wave b c q a d p", pairs, parts)
        size = len(self.mixing) * parts.shape[2]
        return whole.reshape(len(whole), size, parts.shape[3], size, -1)


class Sandwiched(NamedTuple):
    """uᵀ V u, for a matrix u at each point, such as the spinors round a Dirac operator.

    u must commute with rotations about z, and with z → −z if the problem has that symmetry.
    """

    potential: Potential
    u: Callable[[Points], Inexact[Array, "inner state angle radial"]]

    @property
    def peaked(self) -> bool:
        return False

    def from_axis(self, out: Points, into: Points, incoming: Incoming) -> FromAxis:
        right = einsum("bsq,ns->qnb", self.u(into)[:, :, 0], incoming)
        values = self.potential.from_axis(out, into, np.eye(right.shape[-1]))
        values = contract("q n b, q b a o p -> q n a o p", right, values)
        return contract("a r o p, q n a o p -> q n r o p", self.u(out), values)

    def matrix(self, out: Points, into: Points, sector: Sectors) -> Matrix:
        values = self.potential.matrix(out, into, sector)
        values = contract("a b i q o p, b s i q -> a s i q o p", values, self.u(into))
        return contract("a r o p, a s i q o p -> r s i q o p", self.u(out), values)

    def operator(self, out: Points, mesh: Mesh, sectors: Sectors) -> Partial:
        sides = (self.u(p.forward_half() if sectors.has_mirror else p) for p in (out, mesh.points))
        left, right = (u.reshape(*u.shape[:2], -1) for u in sides)
        return Partial(_apply_between, left, self.potential.operator(out, mesh, sectors), right)

    def waves(self, out: Points, into: Points, waves: Waves) -> WaveMatrices:
        return projected(self, out, into, waves)


def projected(potential: Potential, out: Points, into: Points, waves: Waves) -> WaveMatrices:
    """`Potential.waves` from the values of any spherical potential."""
    theta, weights = projection_rule(waves.n_j)
    every_state = np.eye(waves.states.size)
    values = potential.from_axis(out._replace(theta=theta[:, None]), into.along_axis(), every_state)
    leaving = waves.leaving(theta) * weights
    return einsum("swdak,swcb,qbakp->wcqdp", leaving, waves.entering(), values)


def dense_operator(
    matrices: Inexact[Array, "block state_in in state_out out"], is_shared: bool = False
) -> Partial:
    """The product of a `Wave` with one matrix for each block.

    On a CPU a large matrix multiplies many columns faster from the left. For one energy alone, or
    for the small matrices of partial waves, the transpositions would take longer.
    """
    flat = matrices.reshape(len(matrices), np.prod(matrices.shape[1:3]), -1)
    return Partial(_from_left, flat.swapaxes(1, 2)) if is_shared else Partial(_from_right, flat)


def _from_right(matrices: Inexact[Array, "block point_in point_out"], x: Wave) -> Wave:
    images = einsum("bci,bio->bco", jnp.swapaxes(x.reshape(*x.shape[:2], -1), 0, 1), matrices)
    return jnp.swapaxes(images, 0, 1).reshape(*x.shape[:3], -1)


def _from_left(matrices: Inexact[Array, "block out in"], x: Wave) -> Wave:
    images = einsum("boi,cbi->boc", matrices, x.reshape(*x.shape[:2], -1))
    return images.transpose(2, 0, 1).reshape(*x.shape[:3], -1)


def _apply_all(operators: list[Partial], wave: Wave) -> Wave:
    return functools.reduce(jnp.add, (apply(wave) for apply in operators))


def _apply_mixed(operators: list[Partial], mixing: Numeric, x: Wave) -> Wave:
    charges = x.reshape(*x.shape[:2], np.shape(mixing)[0], -1, x.shape[3])
    parts = jnp.unstack(contract("a k, c b a s p -> k c b s p", mixing, charges))
    images = jnp.stack([apply(part) for apply, part in zip(operators, parts, strict=True)])
    return contract("a k, k c b s p -> c b a s p", mixing, images).reshape(*x.shape[:3], -1)


def _apply_between(left: Array, operator: Partial, right: Array, x: Wave) -> Wave:
    images = operator(contract("b s i, c block s i -> c block b i", right, x))
    return contract("a r o, c block a o -> c block r o", left, images)
