"""Potentials in one azimuthal sector, as matrices and as matrix-free operators.

In the sector J_z = m, the state with spin projection s depends on the azimuth as
exp(i(m − s)φ), and a potential reduces to its harmonic v^(m) between points of the xz plane.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxscat.equations.mesh import Points, States
from jaxscat.numerics.arrays import (
    Numeric,
    contract,
    einsum,
    interleave,
    pinned,
    with_derivatives_of,
)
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
        flat: evaluate on one long axis of points, which vectorises best. Leave it off if the
            kernel has costly parts that do not depend on the angles.
    """

    inner: States
    left: Callable[[Points], Array]
    kernel: Callable[[Points, Points, list[Numeric]], Array]
    right: Callable[[Points], Array]
    peaked: bool = False
    flat: bool = False

    def matrix(self, out: Points, into: Points, sector: Numeric) -> Array:
        shape = (*into.shape, *out.shape)
        if self.flat:
            out, into = out.flattened(), into.flattened()
        kernels = self._harmonics(out, into, self.inner.orders(sector))
        values = _sandwich(_sampled(self.left, out), kernels, _sampled(self.right, into))
        return values.reshape(*values.shape[:2], *shape)

    def operator(
        self, out: Points, into: Points, sector: Numeric, blocks: Blocks, polar: Numeric = None
    ) -> Partial:
        orders = self.inner.orders(sector)
        mesh, flat = out, Points.flattened if self.flat else lambda points: points
        out = flat(out)
        if blocks is None:
            signs, into = np.ones((len(orders), 1)), flat(into)
            kernels = self._harmonics(out, into, orders)[:, :, None]
        else:
            signs = self.inner.mirror_signs[: len(orders), None] * jnp.asarray(blocks)
            into = flat(into.forward_half())
            forward, mirrored = (
                self._harmonics(out, side, orders)[:, :, None] for side in (into, into.mirrored())
            )
            kernels = forward + signs[:, None, :, None, None, None, None] * mirrored
        if self.peaked and polar is not None:
            kernels = kernels.reshape(*kernels.shape[:3], *mesh.shape, *mesh.shape)
            kernels = self._with_exact_peak(kernels, mesh, orders, signs, polar, blocks is not None)
        # Multiplets of opposite parity share the kernels, with the blocks exchanged.
        exchanged = tuple(parity != self.inner.parities[0] for parity in self.inner.parities)

        def by_spin(vertex: Array) -> Array:  # [spin, term, 1, multiplet, 1, state, point]
            grouped = vertex.reshape(
                len(vertex), -1, len(orders), vertex.shape[2], 1, *vertex.shape[3:]
            )
            grouped = jnp.moveaxis(grouped, (2, 4), (0, 3))
            return grouped.reshape(*grouped.shape[:5], -1)[:, :, None]

        return Partial(
            partial(_apply_factored, exchanged),
            by_spin(_sampled(self.left, out)),
            kernels.reshape(*kernels.shape[:3], np.prod(into.shape), -1),
            by_spin(_sampled(self.right, into)),
        )

    def _harmonics(self, out: Points, into: Points, orders: list[Numeric]) -> Array:
        kernels = self.kernel(out, into.as_incoming(), orders)
        return jnp.broadcast_to(kernels, (*kernels.shape[:2], *into.shape, *out.shape))

    def _with_exact_peak(
        self,
        kernels: Array,
        mesh: Points,
        orders: list[Numeric],
        signs: Numeric,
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
        # Orders beyond what the angles resolve are left as they are.
        resolved = np.abs(orders) if isinstance(orders[0], int) else jnp.abs(jnp.stack(orders))
        degree, resolved = resolved.clip(max=n_angles)[:, None], resolved <= n_angles
        legendre = np.polynomial.legendre.legvander(np.cos(angles), n_angles + 1).T * weights
        legendre = legendre if isinstance(degree, np.ndarray) else jnp.asarray(legendre)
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
        missing *= resolved.reshape(-1, 1, 1, 1, 1, 1)
        return kernels + (np.eye(n_angles) / polar)[:, None, :, None] * missing[:, :, :, None]


def _sampled(vertex: Callable[[Points], Array], points: Points) -> Array:
    values = pinned(vertex(points))
    return jnp.broadcast_to(values, (*values.shape[:3], *points.shape))


def _sandwich_terms(left: Array, kernels: Array, right: Array) -> Array:
    kernels = jnp.tile(jnp.swapaxes(kernels, 0, 1), (1, left.shape[1] // len(kernels), 1, 1, 1, 1))
    weighted = right[..., None, None] * kernels[:, :, None]
    return (left[:, :, :, None, None, None] * weighted[:, :, None]).sum((0, 1))


@with_derivatives_of(_sandwich_terms)
def _sandwich(left: Array, kernels: Array, right: Array) -> Numeric:
    return sum(
        left[t, r, :, None, None, None]
        * (right[t, r, ..., None, None] * kernels[r % len(kernels), t])
        for t, r in np.ndindex(left.shape[:2])
    )


def _apply_factored(
    exchanged: tuple[bool, ...], left: Array, kernels: Array, right: Array, x: Array
) -> Array:
    real = not any(jnp.iscomplexobj(factor) for factor in (left, kernels, right))
    if real:  # The real and imaginary parts go through as columns, at half the work.
        x = interleave([x.real, x.imag]).reshape(-1, *x.shape[1:])
    x = jnp.swapaxes(x, 0, 1)[:, None]  # [block, 1, column, state, point]
    flips = np.reshape(exchanged, (-1, 1, 1, 1))
    x = jnp.where(flips, x[::-1], x) if any(exchanged) else x
    images = einsum("stbmci,stbio->stbmco", _to_inner(right, x), kernels)
    y = jnp.swapaxes(_from_inner(exchanged)(left, images), 0, 1)
    return lax.complex(*jnp.split(y, 2)) if real else y


# The small sums are unrolled and the point axis is last, which is what vectorises.
@with_derivatives_of(lambda right, x: (right * x).sum(-2))
def _to_inner(right: Array, x: Array) -> Array:
    return contract(right, x, axis=-2)


@cache
def _from_inner(exchanged: tuple[bool, ...]) -> Callable[[Array, Array], Array]:
    def plain(left: Array, images: Array) -> Array:
        images = jnp.where(np.reshape(exchanged, (-1, 1, 1)), images[:, :, ::-1], images)
        return (left * images[..., None, :]).sum((0, 1, 3))

    @with_derivatives_of(plain)
    def unrolled(left: Array, images: Array) -> Numeric:
        return sum(
            left[s, t, :, m] * images[s, t, :: -1 if flip else 1, m, :, None]
            for s, t in np.ndindex(images.shape[:2])
            for m, flip in enumerate(exchanged)
        )

    return unrolled


class Sum(NamedTuple):
    """Several potentials on the same states."""

    parts: tuple[Potential, ...]

    def matrix(self, out: Points, into: Points, sector: Numeric) -> Array:
        return jnp.asarray(sum(part.matrix(out, into, sector) for part in self.parts))

    def operator(
        self, out: Points, into: Points, sector: Numeric, blocks: Blocks, polar: Numeric = None
    ) -> Partial:
        operators = [part.operator(out, into, sector, blocks, polar) for part in self.parts]
        return Partial(lambda operators, x: sum(apply(x) for apply in operators), operators)
