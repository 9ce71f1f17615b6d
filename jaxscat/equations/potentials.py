"""Potentials in one azimuthal sector, as matrices and as matrix-free operators.

In the sector J_z = m, the state with spin projection s depends on the azimuth as
exp(i(m − s)φ), and a potential reduces to its harmonic v^(m) between points of the xz plane.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact

from jaxscat.equations.mesh import Mesh, Points, States
from jaxscat.numerics.angular import helicity_rule, projections, wigner_d
from jaxscat.numerics.arrays import Numeric, einsum, stack
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.quadrature import projection_rule
from jaxscat.numerics.xla import pinned

# The eigenvalues under z → −z of the blocks that are solved, each on the forward half of the
# angles: (1, −1), or one of them. None if the problem lacks that symmetry.
Blocks: TypeAlias = tuple[Numeric, ...] | None

Matrix: TypeAlias = Inexact[Array, "state_out state_in angle_in radial_in angle_out radial_out"]
Helicities: TypeAlias = Inexact[
    Array, "j multiplet_out helicity_out multiplet_in helicity_in radial_in radial_out"
]
Wave: TypeAlias = Inexact[Array, "column block state point"]
Vertex: TypeAlias = Callable[[Points], Inexact[Array, "term inner state #angle #radial"]]
# The incoming points come `as_incoming`, and the list holds the orders that are wanted.
Kernel: TypeAlias = Callable[
    [Points, Points, list[Numeric]],
    Inexact[Array, "spin term #angle_in #radial_in #angle_out #radial_out"],
]

ALL = slice(None)


class Potential(Protocol):
    """What an equation needs of a potential."""

    def matrix(self, out: Points, into: Points, sector: Numeric, states: slice = ALL) -> Matrix:
        """v^(m) between any two sets of points, from these incoming states."""

    def operator(self, out: Points, mesh: Mesh, sector: Numeric, blocks: Blocks) -> Partial:
        """The product of v^(m) with a `Wave` on the mesh, at points that have the mesh's angles.

        With `blocks`, both cover the forward half of the angles, and the sum runs over both halves.
        """

    def waves(self, states: States, out: Points, into: Points, n_j: int) -> Helicities:
        """∫ d cos θ d^J(θ) V between helicities, for a spherical V and the radial points given."""


class Factored(NamedTuple):
    """V = Σ_term left(q′)ᵀ w(q′, q) right(q): scalar kernels between thin spin factors.

    Attributes:
        inner: the states over which the two factors are contracted. All its multiplets share w.
        left, right: the factors in the xz plane. They must commute with rotations about z, and
            with z → −z if the problem has blocks.
        kernel: the harmonics of w. If they are constants, V is separable and costs next to nothing.
        peaked: w depends on directions only through the angle between them, and is sharply
            peaked at high momentum. The operator then integrates the lowest waves exactly.
        flat: evaluate w on one long axis of outgoing points, which vectorises best. Turn it off if
            w has costly parts that do not depend on the angles.
    """

    inner: States
    left: Vertex
    kernel: Kernel
    right: Vertex
    peaked: bool = False
    flat: bool = True

    def matrix(self, out: Points, into: Points, sector: Numeric, states: slice = ALL) -> Matrix:
        values = contract(
            "term multiplet spin a o, term multiplet spin b i, spin term i o -> a b i o",
            self._factor(self.left, out),
            self._factor(self.right, into)[:, :, :, states],
            pinned(self._harmonics(out, into, self.inner.orders(sector))),
        )
        return values.reshape(*values.shape[:2], *into.shape, *out.shape)

    def operator(self, out: Points, mesh: Mesh, sector: Numeric, blocks: Blocks) -> Partial:
        opposite = tuple(parity != self.inner.parities[0] for parity in self.inner.parities)
        apply = functools.partial(_apply_factored, opposite)
        return Partial(apply, *self.factors(out, mesh, sector, blocks))

    def factors(
        self, out: Points, mesh: Mesh, sector: Numeric, blocks: Blocks
    ) -> tuple[Array, Array, Array]:
        """The three arrays of `_apply_factored`."""
        orders = self.inner.orders(sector)
        left, right = self._factor(self.left, out), self._factor(self.right, mesh.points)
        if blocks is not None:  # The factors were sampled where the source needs them too.
            out, left, right = out.forward_half(), *(jnp.split(x, 2, -1)[0] for x in (left, right))
        kernels = self._harmonics(out, mesh.points, orders)
        if blocks is None:
            into, signs, kernels = mesh.points, jnp.ones((len(orders), 1)), kernels[:, :, None]
        else:
            into = mesh.points.forward_half()
            signs = jnp.asarray(blocks) * self.inner.mirror_signs[: len(orders), None]
            n_halves = min(2, kernels.shape[2])  # A constant stands for both.
            kernels = contract(
                "spin block half, spin term half i o -> spin term block i o",
                stack([1.0, signs], axis=-1),
                jnp.broadcast_to(
                    kernels.reshape(*kernels.shape[:2], n_halves, -1, kernels.shape[3]),
                    (*kernels.shape[:2], 2, kernels.shape[2] // n_halves, kernels.shape[3]),
                ),
            )
        if self.peaked:
            kernels = self._with_exact_peak(pinned(kernels), out, into, mesh.polar, orders, signs)
        return left, kernels, right

    def waves(self, states: States, out: Points, into: Points, n_j: int) -> Helicities:
        """The factors keep the helicity and turn with their momenta, so only w is projected."""
        angles, rule = helicity_rule(self.inner.spin, n_j)
        rules = np.swapaxes(rule * wigner_d(self.inner.spin, angles), 1, 2)
        moments = self._moments(out, into, angles, rules.reshape(1, -1, len(angles)))[0]
        # Which of the inner states goes with each helicity, if any does.
        same = np.equal.outer(projections(self.inner.spin), projections(states.spin)).astype(float)

        def on_axis(vertex: Vertex, points: Points) -> Array:
            values = self._factor(vertex, points.along_axis())
            values = values.reshape(*values.shape[:3], -1, states.multiplicity, points.shape[1])
            return pinned((values * same[:, None, :, None]).sum(2))

        margin = [(round(states.spin - self.inner.spin),) * 2] * 2
        moments = moments.reshape(len(moments), *rules.shape[:3], *moments.shape[2:])
        factors = contract(
            "term inner r out p, term inner s into q -> term r out s into q p",
            on_axis(self.left, out),
            on_axis(self.right, into),
        )
        return contract(
            "term r out s into q p, term j out into q p -> j r out s into q p",
            *pinned((factors, jnp.pad(moments, [(0, 0), (0, 0), *margin, (0, 0), (0, 0)]))),
        )

    def _factor(
        self, vertex: Vertex, points: Points
    ) -> Inexact[Array, "term multiplet spin state #point"]:
        values = pinned(vertex(points.flattened()))
        inner = len(self.inner.parities), self.inner.multiplicity
        values = jnp.broadcast_to(values, (*values.shape[:4], np.prod(points.shape)))
        return values.reshape(-1, *inner, values.shape[2], values.shape[4])

    def _harmonics(
        self, out: Points, into: Points, orders: list[Numeric]
    ) -> Inexact[Array, "spin term #point_in #point_out"]:
        out = out.flattened() if self.flat else out
        kernels = self.kernel(out, into.as_incoming(), orders)
        if kernels.shape[2:] != (1, 1, 1, 1):
            kernels = jnp.broadcast_to(kernels, (*kernels.shape[:2], *into.shape, *out.shape))
        return kernels.reshape(*kernels.shape[:2], np.prod(kernels.shape[2:4]), -1)

    def _with_exact_peak(
        self,
        kernels: Inexact[Array, "spin term block point_in point_out"],
        out: Points,
        into: Points,
        polar: np.ndarray,
        orders: list[Numeric],
        signs: Float[Array, "spin block"],
    ) -> Inexact[Array, "spin term block point_in point_out"]:
        """Correct the entries with θ′ = θ so that each block's lowest harmonic is exact.

        By the Funk-Hecke theorem sinⁿθ and sinⁿθ cos θ are eigenfunctions of w, with its Legendre
        moments n and n + 1 as eigenvalues. A one-dimensional rule gives those cheaply.
        """
        shape, (n_angles, n_out) = kernels.shape, out.shape
        kernels, polar = kernels.reshape(*shape[:3], *into.shape, -1), polar[:n_angles]
        # Orders beyond what the angles resolve are left as they are.
        order = abs(order_array(orders))
        degree, resolved, odd = order.clip(max=n_angles)[:, None], order <= n_angles, signs < 0
        angles, weights = projection_rule(n_angles // 2)
        legendre = np.polynomial.legendre.legvander(np.cos(angles), n_angles + 1).T * weights
        exact = self._moments(out, into, angles, jnp.asarray(legendre)[degree + odd])
        theta = np.ravel(into.theta)
        harmonic = np.sin(theta) ** degree[..., None] * jnp.where(odd[..., None], np.cos(theta), 1)
        summed = contract(
            "spin block angle, spin block o, spin term block angle q o -> spin term block q o",
            *pinned((harmonic * polar, jnp.repeat(1 / harmonic, n_out, axis=-1))),
            kernels,
        )
        missing = resolved.reshape(-1, 1, 1, 1, 1) * (pinned(jnp.tile(exact, n_angles)) - summed)
        diagonal = np.repeat(np.eye(n_angles) / polar, n_out, axis=1)
        correction = contract(
            "angle o, spin term block q o -> spin term block angle q o", diagonal, pinned(missing)
        )
        return (kernels + correction).reshape(shape)

    def _moments(
        self, out: Points, into: Points, angles: np.ndarray, rules: Numeric
    ) -> Inexact[Array, "spin term rule radial_in radial_out"]:
        """Integrals of w over the angle between two momenta, by rules [spin, rule, angle]."""
        rotated, axial = out._replace(theta=angles[:, None]), into.along_axis()
        samples = self._harmonics(rotated, axial, [0])[0]
        samples = jnp.broadcast_to(samples, (len(samples), into.shape[1], np.prod(rotated.shape)))
        return einsum("sbk,tqkp->stbqp", rules, samples.reshape(*samples.shape[:2], *rotated.shape))


def order_array(orders: list[Numeric]) -> Any:
    """The orders as one array, which is NumPy's if they are known while tracing."""
    return np.array(orders) if isinstance(orders[0], int) else stack(orders)


def unit_kernel(out: Points, into: Points, orders: list[Numeric]) -> Array:
    """w = 1, for a separable potential."""
    return jnp.where(order_array(orders) == 0, 1.0, 0.0).reshape(-1, 1, 1, 1, 1, 1)


def unit_vertex(points: Points) -> Array:
    """The factor of a potential that has neither spin nor form factors."""
    return jnp.ones((1, 1, 1, 1, 1))


def _apply_factored(
    opposite: tuple[bool, ...],
    left: Inexact[Array, "term multiplet spin state point_out"],
    kernels: Inexact[Array, "spin term block #point_in #point_out"],
    right: Inexact[Array, "term multiplet spin state point_in"],
    wave: Wave,
) -> Wave:
    def exchange_blocks(x: Inexact[Array, "spin term block multiplet column point"]) -> Array:
        """Multiplets of opposite parity share the kernels, with the blocks exchanged."""
        return jnp.where(np.reshape(opposite, (-1, 1, 1)), x[:, :, ::-1], x) if any(opposite) else x

    if kernels.shape[3:] == (1, 1):
        inner = einsum("tmsai,cbai->stbmc", right, wave)[..., None]
        images = exchange_blocks(exchange_blocks(inner) * kernels[..., None])
        return einsum("tmsao,stbmc->cbao", left, images[..., 0])
    inner = contract(
        "term multiplet spin state i, column block state i -> spin term block multiplet column i",
        right,
        wave,
    )
    images = einsum("stbmci,stbio->stbmco", exchange_blocks(inner), kernels)
    return contract(
        "term multiplet spin state o, spin term block multiplet column o -> column block state o",
        left,
        exchange_blocks(images),
    )


class Sum(NamedTuple):
    """Several potentials on the same states."""

    parts: tuple[Potential, ...]

    def matrix(self, out: Points, into: Points, sector: Numeric, states: slice = ALL) -> Matrix:
        return functools.reduce(jnp.add, (p.matrix(out, into, sector, states) for p in self.parts))

    def operator(self, out: Points, mesh: Mesh, sector: Numeric, blocks: Blocks) -> Partial:
        return Partial(_apply_all, [p.operator(out, mesh, sector, blocks) for p in self.parts])

    def waves(self, states: States, out: Points, into: Points, n_j: int) -> Helicities:
        return functools.reduce(jnp.add, (p.waves(states, out, into, n_j) for p in self.parts))


def _apply_all(operators: list[Partial], wave: Wave) -> Wave:
    return functools.reduce(jnp.add, (apply(wave) for apply in operators))


class Assembled(Sum):
    """A `Sum` that is multiplied out, as pays if it has more kernels than pairs of states.

    Each part has a single inner multiplet.
    """

    parts: tuple[Factored, ...]

    def operator(self, out: Points, mesh: Mesh, sector: Numeric, blocks: Blocks) -> Partial:
        matrices = (
            contract(
                "term one spin a o, spin term block i o, term one spin b i -> block b i a o",
                *pinned(part.factors(out, mesh, sector, blocks)),
            )
            for part in self.parts
        )
        return dense_operator(functools.reduce(jnp.add, matrices))


def dense_operator(matrices: Inexact[Array, "block state_in in state_out out"]) -> Partial:
    """The product of a `Wave` with one matrix for each block."""
    return Partial(_apply_dense, matrices.reshape(len(matrices), np.prod(matrices.shape[1:3]), -1))


def _apply_dense(matrices: Inexact[Array, "block state_point_in state_point_out"], x: Wave) -> Wave:
    images = einsum("bci,bio->bco", jnp.swapaxes(x.reshape(*x.shape[:2], -1), 0, 1), matrices)
    return jnp.swapaxes(images, 0, 1).reshape(*x.shape[:3], -1)
