"""Potentials in one azimuthal sector, as matrices and as matrix-free operators.

In the sector J_z = m, the state with spin projection s depends on the azimuth as
exp(i(m − s)φ), and a potential reduces to its harmonic v^(m) between points of the xz plane.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxscat.equations.mesh import Points, States
from jaxscat.numerics.arrays import Numeric, einsum, stack
from jaxscat.numerics.quadrature import projection_rule

# The eigenvalues under z → −z of the blocks that are solved, each on the forward half of the
# angles: (1, −1), or one of them. None if the problem lacks that symmetry.
Blocks = tuple[Numeric, ...] | None


class Potential(Protocol):
    """What an equation needs of a potential."""

    def matrix(self, out: Points, into: Points, sector: Numeric) -> Array:
        """v^(m), with axes [state′, state, *into, *out]."""

    def operator(
        self, out: Points, into: Points, sector: Numeric, blocks: Blocks, polar: Numeric = None
    ) -> Partial:
        """The product with v^(m), on arrays [column, block, state, flattened points].

        With `blocks`, vectors cover the forward half of `into` and the operator sums over both
        halves. `polar` holds the angular weights if `out` is the mesh itself, or its forward half.
        """


class Factored(NamedTuple):
    """V = Σ_term left(q′)ᵀ w(q′, q) right(q): scalar kernels between thin spin factors.

    Attributes:
        inner: the states over which the two factors are contracted.
        left, right: give [term, inner state, state, *points] in the xz plane. They must commute
            with rotations about z, and with z → −z if the problem has blocks.
        kernel: gives the harmonics of w, [order, term, *into, *out], for a list of orders.
        peaked: w depends on directions only through the angle between them, and is sharply
            peaked at high momentum. The operator then integrates the lowest waves exactly.
    """

    inner: States
    left: Callable[[Points], Array]
    kernel: Callable[[Points, Points, list[Numeric]], Array]
    right: Callable[[Points], Array]
    peaked: bool = False

    def matrix(self, out: Points, into: Points, sector: Numeric) -> Array:
        kernels = self._harmonics(out, into, self.inner.orders(sector))
        left = _sampled(self.left, out)[:, :, :, None, None, None]
        right = _sampled(self.right, into)[:, :, None, ..., None, None]
        return jnp.asarray(
            sum(
                (
                    left[:, r] * right[:, r] * kernels[r % self.inner.multiplicity, :, None, None]
                ).sum(0)
                for r in range(self.inner.size)
            )
        )

    def operator(
        self, out: Points, into: Points, sector: Numeric, blocks: Blocks, polar: Numeric = None
    ) -> Partial:
        orders = self.inner.orders(sector)
        kernels = self._harmonics(out, into, orders)[:, :, None]
        signs = jnp.ones((len(orders), 1))
        if blocks is not None:
            signs = jnp.outer(self.inner.mirror_signs[: len(orders)], jnp.asarray(blocks))
            forward, mirrored = jnp.split(kernels, 2, axis=3)
            kernels = forward + signs[:, None, :, None, None, None, None] * mirrored
            into = into.forward_half()
        if self.peaked and polar is not None and isinstance(sector, int | float):
            kernels = self._with_exact_peak(kernels, out, orders, signs, polar, blocks is not None)
        # Multiplets of opposite parity share the kernels, with the blocks exchanged.
        exchanged = tuple(parity != self.inner.parities[0] for parity in self.inner.parities)
        left, right = _sampled(self.left, out), _sampled(self.right, into)
        return Partial(
            partial(_apply_factored, exchanged),
            left.reshape(*left.shape[:3], -1),
            kernels.reshape(*kernels.shape[:3], np.prod(into.shape), -1),
            right.reshape(*right.shape[:3], -1),
        )

    def _harmonics(self, out: Points, into: Points, orders: list[Numeric]) -> Array:
        kernels = self.kernel(out, into.as_incoming(), orders)
        return jnp.broadcast_to(kernels, (*kernels.shape[:2], *into.shape, *out.shape))

    def _with_exact_peak(
        self,
        kernels: Array,
        mesh: Points,
        orders: list[int],
        signs: Array,
        polar: Numeric,
        half: bool,
    ) -> Array:
        """Correct the entries with θ′ = θ so that each block's lowest harmonic is exact.

        By the Funk-Hecke theorem sinⁿθ and sinⁿθ cos θ are eigenfunctions of w, with its Legendre
        moments n and n + 1 as eigenvalues. A one-dimensional rule gives those cheaply.
        """
        n_angles = mesh.shape[0]
        angles, weights = projection_rule(n_angles // 2)
        axial = mesh._replace(theta=np.zeros((1, 1)))
        samples = self._harmonics(mesh._replace(theta=angles[:, None]), axial, [0])[0, :, 0]
        degree = np.abs(orders)[:, None]
        legendre = np.polynomial.legendre.legvander(np.cos(angles), degree.max() + 1).T * weights
        odd = signs[..., None] < 0
        exact = einsum(
            "sbk,tqkp->stbqp", jnp.where(odd, legendre[degree + 1], legendre[degree]), samples
        )
        theta = jnp.ravel(mesh.theta)
        harmonic = jnp.sin(theta) ** degree[..., None] * jnp.where(odd, jnp.cos(theta), 1)
        polar = polar[:n_angles] if half else polar
        weighted = (harmonic * polar)[:, None, :, :, None, None, None]
        summed = (weighted * kernels).sum(3)
        missing = exact[..., None, :] - summed / harmonic[:, None, :, None, :, None]
        return kernels + (np.eye(n_angles) / polar)[:, None, :, None] * missing[:, :, :, None]


def _sampled(vertex: Callable[[Points], Array], points: Points) -> Array:
    values = vertex(points)
    return jnp.broadcast_to(values, (*values.shape[:3], *points.shape))


def _apply_factored(
    exchanged: tuple[bool, ...], left: Array, kernels: Array, right: Array, x: Array
) -> Array:
    """Small sums are unrolled and the point axis is last, which is what vectorises."""
    n_spins = len(kernels)
    real = not any(jnp.iscomplexobj(factor) for factor in (left, kernels, right))
    # A real kernel takes the real and imaginary parts as columns, at half the work.
    x = jnp.concatenate([x.real, x.imag]) if real else x
    x = jnp.moveaxis(x, 0, 2)  # [block, state, column, point]

    def by_spin(vertex: Array) -> Array:  # [multiplet, spin, term, 1, state, 1, point]
        grouped = vertex.reshape(len(vertex), -1, n_spins, *vertex.shape[2:])
        return jnp.moveaxis(grouped, 0, 2)[:, :, :, None, :, None]

    inner = jnp.concatenate(
        [
            sum(vertex[:, :, :, a] * (x[::-1] if flip else x)[:, a] for a in range(x.shape[1]))
            for vertex, flip in zip(by_spin(right), exchanged, strict=True)
        ],
        axis=3,
    )
    images = jnp.split(einsum("stbci,stbio->stbco", inner, kernels), len(exchanged), axis=3)
    y = sum(
        vertex[s, t] * (image[s, t, ::-1] if flip else image[s, t])[:, None]
        for vertex, image, flip in zip(by_spin(left), images, exchanged, strict=True)
        for s, t in np.ndindex(kernels.shape[:2])
    )
    y = jnp.moveaxis(y, 2, 0)
    return y[: len(y) // 2] + 1j * y[len(y) // 2 :] if real else y


class Sum(NamedTuple):
    """Several potentials on the same states."""

    parts: tuple[Potential, ...]

    def matrix(self, out: Points, into: Points, sector: Numeric) -> Array:
        return stack([part.matrix(out, into, sector) for part in self.parts]).sum(0)

    def operator(
        self, out: Points, into: Points, sector: Numeric, blocks: Blocks, polar: Numeric = None
    ) -> Partial:
        operators = [part.operator(out, into, sector, blocks, polar) for part in self.parts]
        return Partial(lambda operators, x: sum(apply(x) for apply in operators), operators)
