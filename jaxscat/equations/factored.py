"""A spherical potential whose weights are short sums of products, and so need no dense matrix."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Float, Inexact

from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.potentials import Wave
from jaxscat.equations.spherical import (
    Kernel,
    Spherical,
    SpinAlgebra,
    cosine_powers,
    folded,
    harmonics_of,
)
from jaxscat.equations.states import Sectors
from jaxscat.numerics.arrays import einsum
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.xla import pinned

Side: TypeAlias = Inexact[Array, "product w group radial"]


class Products(NamedTuple):
    """V = Σ left(q′) right(q) times a scalar function: a kernel's term, or a power of cos γ.

    Attributes:
        n_terms, rank: the first products go with the kernel's terms, `rank` of them with each.
        powers: those of cos γ in the other products.
    """

    left: Callable[[Points], Side]
    right: Callable[[Points], Side]
    n_terms: int = 0
    rank: int = 0
    powers: tuple[int, ...] = ()

    def of_terms(self, out: Points, into: Points) -> list[Inexact[Array, "term rank w group q"]]:
        sides = (x[: self.n_terms * self.rank] for x in (self.left(out), self.right(into)))
        return [x.reshape(self.n_terms, self.rank, *x.shape[1:]) for x in sides]

    def of_powers(self, out: Points, into: Points) -> list[Side]:
        return [x[self.n_terms * self.rank :] for x in (self.left(out), self.right(into))]

    def weights(self, out: Points, into: Points) -> Array:
        return pinned(contract("k r w g p, k r w h q -> k w g h q p", *self.of_terms(out, into)))

    def contact(self, out: Points, into: Points) -> Array:
        (left, right), is_own = self.of_powers(out, into), np.eye(max(self.powers) + 1)
        left = contract("r k, r w g p -> k r w g p", is_own[[*self.powers]], left)
        return einsum("krwgp,rwhq->kwghqp", left, right)


@dataclasses.dataclass(frozen=True, eq=False)
class Factored(Spherical):
    """Its product with a vector takes only the scalar kernels.

    That is far less to build than a dense matrix, and so suits a potential that holds the energy.
    """

    products: Products = dataclasses.field(kw_only=True)

    @classmethod
    def of(cls, algebra: SpinAlgebra, kernel: Kernel | None, products: Products) -> Self:
        contact = products.contact if products.powers else None
        return cls(algebra, kernel, products.weights, contact, peaked=False, products=products)

    def operator(self, out: Points, mesh: Mesh, sectors: Sectors) -> Partial:
        algebra, products, orders = self.algebra, self.products, self._orders(sectors).ravel()
        ends = [p.forward_half() if sectors.has_mirror else p for p in (out, mesh.points)]
        parts = []
        if self.kernel is not None:
            kernels = folded(harmonics_of(self.kernel, ends[0], mesh.points, orders), sectors, 2)
            kernels = kernels.reshape(-1, np.prod(ends[1].shape), np.prod(ends[0].shape))
            parts.append(Partial(_exchanged, kernels, *products.of_terms(out, mesh.points)))
        if powers := [*products.powers]:
            angular = cosine_powers(ends[0].theta, mesh.points.theta, orders, max(powers) + 1)
            angular = folded(angular[:, np.array(powers)], sectors, 2)
            left, right = (
                lax.collapse(x, 2).swapaxes(0, 1) for x in products.of_powers(out, mesh.points)
            )
            parts.append(Partial(_in_contact, angular, left, right.swapaxes(1, 2)))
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


Inner: TypeAlias = Inexact[Array, "w order fold column angle group radial"]


def _apply(legs: _Legs, parts: list[Partial], wave: Wave) -> Wave:
    n_sectors, n_mirrors, *_, n_groups, n_states, n_angles = legs.right.shape
    x = wave.reshape(len(wave), n_sectors, n_mirrors, n_groups, n_states, n_angles, -1)
    inner = contract("m z f w s h b i, c m z h b i q -> w m s f c i h q", legs.right, x)
    shape, inner = inner.shape, pinned(inner.reshape(len(inner), -1, *inner.shape[3:]))
    images = pinned(functools.reduce(jnp.add, (apply(inner) for apply in parts)))
    images = images.reshape(*shape[:5], *images.shape[-3:])
    images = contract("m z f w s g a o, w m s f c o g p -> c m z g a o p", legs.left, images)
    return images.reshape(*wave.shape[:3], -1)


def _exchanged(
    kernels: Inexact[Array, "order_fold_term point_in point_out"],
    left: Array,
    right: Array,
    x: Inner,
) -> Inner:
    columns = contract("k r w h q, w n f c i h q -> n f k r w c i q", right, x)
    images = einsum("kci,kio->kco", columns.reshape(len(kernels), -1, kernels.shape[1]), kernels)
    images = images.reshape(*columns.shape[:6], -1, left.shape[-1])
    return contract("k r w g p, n f k r w c o p -> w n f c o g p", left, images)


def _in_contact(
    angular: Float[Array, "order fold product angle_in angle_out"],
    left: Inexact[Array, "w product group_and_radial"],
    right: Inexact[Array, "w group_and_radial product"],
    x: Inner,
) -> Inner:
    overlaps = einsum("wnfciq,wqr->wnfcir", x.reshape(*x.shape[:5], -1), right)
    turned = contract("n f r i o, w n f c i r -> w n f c o r", angular, overlaps)
    return einsum("wnfcor,wrp->wnfcop", turned, left).reshape(*turned.shape[:5], x.shape[5], -1)
