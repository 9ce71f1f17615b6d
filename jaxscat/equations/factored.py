"""The fast potential: scalar kernels in closed form, between thin spin factors."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact

from jaxscat.equations.mesh import Mesh, Points, States
from jaxscat.equations.potentials import ALL, Blocks, Helicities, Matrix, Sum, Wave, dense_operator
from jaxscat.numerics.angular import helicity_rule, projections, wigner_d
from jaxscat.numerics.arrays import Numeric, einsum, stack
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.quadrature import projection_rule
from jaxscat.numerics.xla import pinned

Vertex: TypeAlias = Callable[[Points], Inexact[Array, "term inner state #angle #radial"]]
# The incoming points come `as_incoming`, and the list holds the orders that are wanted.
Kernel: TypeAlias = Callable[
    [Points, Points, list[Numeric]],
    Inexact[Array, "spin term #angle_in #radial_in #angle_out #radial_out"],
]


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
        orders, into = self.inner.orders(sector), mesh.points
        # Sampled on all angles, as the source needs them too.
        left, right = self._factor(self.left, out), self._factor(self.right, into)
        if blocks is None:
            signs = jnp.ones((len(orders), 1))
            kernels = self._harmonics(out, into, orders)[:, :, None]
        else:
            signs = jnp.asarray(blocks) * self.inner.mirror_signs[: len(orders), None]
            kernels = _folded(self._harmonics(out.forward_half(), into, orders), signs)
            out, into = out.forward_half(), into.forward_half()
            left, right = (jnp.split(factor, 2, axis=-1)[0] for factor in (left, right))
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
        shape, n_angles, n_out = kernels.shape, into.shape[0], out.shape[1]
        kernels, polar = kernels.reshape(*shape[:3], *into.shape, -1), polar[:n_angles]
        # Orders beyond what the angles resolve are left as they are.
        order = abs(order_array(orders))
        degree, resolved, odd = order.clip(max=n_angles)[:, None], order <= n_angles, signs < 0
        angles, weights = projection_rule(n_angles // 2)
        legendre = np.polynomial.legendre.legvander(np.cos(angles), n_angles + 1).T * weights
        exact = self._moments(out, into, angles, jnp.asarray(legendre)[degree + odd])
        theta = np.ravel(into.theta)
        harmonic = np.sin(theta) ** degree[..., None] * jnp.where(odd[..., None], np.cos(theta), 1)
        own = np.repeat(np.equal.outer(theta, np.ravel(out.theta)).argmax(0), n_out)
        summed = contract(
            "spin block angle, spin block o, spin term block angle q o -> spin term block q o",
            *pinned((harmonic * polar, (1 / harmonic)[..., own])),
            kernels,
        )
        exact = pinned(jnp.tile(exact, out.shape[0]))
        missing = resolved.reshape(-1, 1, 1, 1, 1) * (exact - summed)
        diagonal = (np.eye(n_angles) / polar)[:, own]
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
        if samples.shape[1:] == (1, 1):  # The compiler would take long to fold the general form.
            constant = einsum("sbk,tqp->stbqp", rules, samples)
            return jnp.broadcast_to(constant, (*constant.shape[:3], into.shape[1], out.shape[1]))
        samples = jnp.broadcast_to(samples, (len(samples), into.shape[1], np.prod(rotated.shape)))
        return einsum("sbk,tqkp->stbqp", rules, samples.reshape(*samples.shape[:2], *rotated.shape))


class BetweenChannels(Factored):
    """A spinless V[out, in]: the kernel's terms are its entries, and the factors are 1."""

    def matrix(self, out: Points, into: Points, sector: Numeric, states: slice = ALL) -> Matrix:
        entries = _squared(self._harmonics(out, into, self.inner.orders(sector))[0])[:, states]
        return entries.reshape(*entries.shape[:2], *into.shape, *out.shape)

    def operator(self, out: Points, mesh: Mesh, sector: Numeric, blocks: Blocks) -> Partial:
        entries = _squared(self.factors(out, mesh, sector, blocks)[1][0])
        return dense_operator(entries.transpose(2, 1, 3, 0, 4))

    def waves(self, states: States, out: Points, into: Points, n_j: int) -> Helicities:
        angles, rule = helicity_rule(0, n_j)
        entries = _squared(self._moments(out, into, angles, rule[None, :, 0, 0])[0])
        return jnp.moveaxis(entries, 2, 0)[:, :, None, :, None]


def _squared(entries: Inexact[Array, "term ..."]) -> Inexact[Array, "out into ..."]:
    return entries.reshape(math.isqrt(len(entries)), -1, *entries.shape[1:])


def order_array(orders: list[Numeric]) -> Any:
    """The orders as one array, which is NumPy's if they are known while tracing."""
    return np.array(orders) if isinstance(orders[0], int) else stack(orders)


def unit_kernel(out: Points, into: Points, orders: list[Numeric]) -> Array:
    """w = 1, for a separable potential."""
    return jnp.where(order_array(orders) == 0, 1.0, 0.0).reshape(-1, 1, 1, 1, 1, 1)


def unit_vertex(points: Points) -> Array:
    """The factor of a potential that has neither spin nor form factors."""
    return jnp.ones((1, 1, 1, 1, 1))


def _folded(
    kernels: Inexact[Array, "spin term #point_in #point_out"], signs: Float[Array, "spin block"]
) -> Inexact[Array, "spin term block #forward_point_in #point_out"]:
    """Add to each forward point its mirror image, with the sign that it has in each block."""
    if kernels.shape[2] == 1:  # A constant stands for both halves.
        kernels = jnp.concatenate([kernels, kernels], axis=2)
    halves = kernels.reshape(*kernels.shape[:2], 2, -1, kernels.shape[3])
    formula = "spin block half, spin term half i o -> spin term block i o"
    return contract(formula, stack([1.0, signs], axis=-1), halves)


def _apply_factored(
    opposite: tuple[bool, ...],
    left: Inexact[Array, "term multiplet spin state point_out"],
    kernels: Inexact[Array, "spin term block #point_in #point_out"],
    right: Inexact[Array, "term multiplet spin state point_in"],
    wave: Wave,
) -> Wave:
    def exchange_blocks(x: Inexact[Array, "#multiplet column block ..."]) -> Array:
        """Multiplets of opposite parity share the kernels, with the blocks exchanged."""
        flags = np.reshape(opposite, (-1, *[1] * (x.ndim - 1)))
        return pinned(jnp.where(flags, x[:, :, ::-1], x)) if any(opposite) else x

    if kernels.shape[3:] == (1, 1):
        inner = exchange_blocks(einsum("tmsai,cbai->mcbst", right, wave))
        images = exchange_blocks(inner * jnp.moveaxis(kernels[..., 0, 0], 2, 0))
        return einsum("tmsao,mcbst->cbao", left, images)
    inner = contract(
        "term multiplet spin a i, multiplet column block a i -> spin term block multiplet column i",
        right,
        exchange_blocks(wave[None]),
    )
    each = contract(
        "term multiplet spin a o, spin term block multiplet column o -> multiplet column block a o",
        left,
        einsum("stbmci,stbio->stbmco", inner, kernels),
    )
    return functools.reduce(jnp.add, jnp.unstack(exchange_blocks(pinned(each))))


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
