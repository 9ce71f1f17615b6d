"""A spherical potential whose weights are short sums of products, and so need no dense matrix."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact

from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.potentials import Wave
from jaxscat.equations.spherical import (
    Kernel,
    Spherical,
    SpinAlgebra,
    Weights,
    cosine_powers,
    folded,
    harmonics_of,
)
from jaxscat.equations.states import Sectors
from jaxscat.numerics.arrays import einsum
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.xla import pinned

Vertex: TypeAlias = Callable[[Points], Inexact[Array, "term product w group radial"]]


@dataclasses.dataclass(frozen=True, eq=False)
class Factored(Spherical):
    """weights = Σ_product left(q′) right(q). A product then takes only the scalar kernels.

    That is far less to build than a dense matrix, and so suits a potential that holds the energy.
    """

    peaked: bool = False
    sides: tuple[Vertex, Vertex] | None = None

    @classmethod
    def of(
        cls,
        algebra: SpinAlgebra,
        left: Vertex,
        kernel: Kernel | None,
        right: Vertex,
        contact: Weights | None,
    ) -> Self:
        def weights(out: Points, into: Points) -> Array:
            return pinned(contract("k r w g p, k r w h q -> k w g h q p", left(out), right(into)))

        return cls(algebra, kernel, weights, contact, sides=(left, right))

    def operator(self, out: Points, mesh: Mesh, sectors: Sectors) -> Partial:
        algebra, orders = self.algebra, self._orders(sectors).ravel()
        ends = [p.forward_half() if sectors.has_mirror else p for p in (out, mesh.points)]
        parts = []
        if self.kernel is not None and self.sides is not None:
            kernels = folded(harmonics_of(self.kernel, ends[0], mesh.points, orders), sectors, 2)
            kernels = kernels.reshape(*kernels.shape[:3], np.prod(ends[1].shape), -1)
            left, right = self.sides[0](out), self.sides[1](mesh.points)
            parts.append(Partial(_exchanged, left, kernels, right))
        if self.contact is not None:
            weights = self.contact(out, mesh.points).transpose(1, 0, 3, 4, 2, 5)
            powers = cosine_powers(ends[0].theta, mesh.points.theta, orders, weights.shape[1])
            weights = weights.reshape(len(weights), -1, np.prod(weights.shape[-2:]))
            parts.append(Partial(_in_contact, folded(powers, sectors, 2), weights))
        legs = (
            algebra.in_blocks(side, np.asarray(end.theta), sectors)
            for side, end in zip((algebra.left, algebra.right), ends, strict=True)
        )
        return Partial(_apply, _Legs(*legs), parts)


def once_for_each(function: Callable[[Points], Array]) -> Callable[[Points], Array]:
    """A function of the radial points that is traced once for each list of them."""
    found: list[tuple[Points, Array]] = []

    @functools.wraps(function)
    def remembered(points: Points) -> Array:
        for known, values in found:
            if known.q is points.q and known.q0 is points.q0:
                return values
        found.append((points, function(points)))
        return found[-1][1]

    return remembered


class _Legs(NamedTuple):
    left: Float[Array, "sector mirror fold w spin group state angle"]
    right: Float[Array, "sector mirror fold w spin group state angle"]


Inner: TypeAlias = Inexact[Array, "w order fold column group angle radial"]


def _apply(legs: _Legs, parts: list[Partial], wave: Wave) -> Wave:
    n_sectors, n_mirrors, *_, n_groups, n_states, n_angles = legs.right.shape
    x = wave.reshape(len(wave), n_sectors, n_mirrors, n_groups, n_states, n_angles, -1)
    inner = contract("m z f w s h b i, c m z h b i q -> w m s f c h i q", legs.right, x)
    shape, inner = inner.shape, pinned(inner.reshape(len(inner), -1, *inner.shape[3:]))
    images = pinned(functools.reduce(jnp.add, (apply(inner) for apply in parts)))
    images = images.reshape(*shape[:6], *images.shape[-2:])
    images = contract("m z f w s g a o, w m s f c g o p -> c m z g a o p", legs.left, images)
    return images.reshape(*wave.shape[:3], -1)


def _exchanged(
    left: Array,
    kernels: Inexact[Array, "order fold term point_in point_out"],
    right: Array,
    x: Inner,
) -> Inner:
    columns = contract("k r w h q, w n f c h i q -> n f k r w c i q", right, x)
    images = einsum(
        "nfkci,nfkio->nfkco", columns.reshape(*kernels.shape[:3], -1, kernels.shape[3]), kernels
    )
    images = images.reshape(*columns.shape[:6], -1, left.shape[-1])
    return contract("k r w g p, n f k r w c o p -> w n f c g o p", left, images)


def _in_contact(
    powers: Float[Array, "order fold power angle_in angle_out"],
    weights: Inexact[Array, "w power_group_and_radial_in group_and_radial_out"],
    x: Inner,
) -> Inner:
    moments = contract("n f k i o, w n f c h i q -> w n f c o k h q", powers, x)
    images = einsum("wci,wio->wco", moments.reshape(len(x), -1, weights.shape[1]), weights)
    return images.reshape(*moments.shape[:5], x.shape[4], -1).swapaxes(4, 5)
