"""A spherical potential: a few scalar functions between fixed spin operators.

    V(q′, q) = Σ_w left_w(q̂′)ᵀ f_w(q′, q, cos γ) right_w(q̂)

The spin algebra holds no parameter, so every use of V is one product of f with a NumPy table.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Float, Inexact, Int
from numpy.polynomial.legendre import leggauss, legvander

from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.potentials import FromAxis, Incoming, Matrix, WaveMatrices, dense_operator
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.waves import Waves
from jaxscat.numerics.angular import fourier_series, harmonics, projections
from jaxscat.numerics.arrays import einsum, namespace, table_product
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.promotion import cached_table
from jaxscat.numerics.quadrature import projection_rule
from jaxscat.numerics.xla import pinned

# The harmonics ∫ dφ/2π cos(order φ) of some functions. The incoming points come `as_incoming`, and
# the orders have the six axes of the result.
Kernel: TypeAlias = Callable[
    [Points, Points, Int[Any, "order 1 1 1 1 1"]],
    Inexact[Array, "order term #angle_in #radial_in #angle_out #radial_out"],
]
# What multiplies each term in each function, between the radial points of two sets.
Weights: TypeAlias = Callable[
    [Points, Points], Inexact[Array, "term w group_out group_in radial_in radial_out"]
]
Legs: TypeAlias = Float[Any, "w spin group state angle"]
Functions: TypeAlias = Inexact[
    Array, "order w group_out group_in angle_in radial_in angle_out radial_out"
]
_LARGE_BLOCK = 2**18  # Entries, from which on a matrix is built column by column.
_DEGREE = 2  # Of the legs, in the sine and cosine of θ.


@dataclasses.dataclass(frozen=True, eq=False)
class SpinAlgebra:
    """The legs on both sides of the functions, as Fourier series in θ.

    The states fall into equal groups, such as channels, and each pair of groups has functions of
    its own. A leg leads from a state to an inner spin projection, which fixes the order of f.
    """

    states: States
    left: Float[np.ndarray, "w spin group state harmonic"]
    right: Float[np.ndarray, "w spin group state harmonic"]

    @classmethod
    def of(cls, states: States, legs: Callable[[np.ndarray], tuple[Legs, Legs]]) -> Self:
        """From the left and the right legs as functions of θ."""
        return cls(states, *fourier_series(lambda theta: np.array(legs(theta)), _DEGREE))

    def at(self, side: np.ndarray, theta: Any) -> Legs:
        return table_product("wsgaf,kf->wsgak", side, harmonics(theta.ravel(), _DEGREE))

    def in_blocks(
        self, side: np.ndarray, theta: np.ndarray, sectors: Sectors
    ) -> Float[Any, "sector mirror fold w spin group kept angle"]:
        """The legs in each block, on the side of the `folded` function that they pick."""
        kept = sectors.kept[:, : sectors.kept.shape[1] // side.shape[2], : side.shape[3]]
        forward, backward = (
            np.einsum("mba,wsgak->mwsgbk", kept, self.at(side, angles))[:, None, None]
            for angles in (theta, np.pi - theta)
        )
        if not sectors.has_mirror:
            return forward
        signs = sectors.signs.reshape(*sectors.signs.shape[:2], 1, 1, 1, side.shape[2], -1, 1)
        return forward / 2 + signs * (np.reshape([0.5, -0.5], (2, 1, 1, 1, 1, 1)) * backward)


@cached_table
def without_spin(n_channels: int = 1) -> SpinAlgebra:
    def legs(theta: np.ndarray) -> tuple[Legs, Legs]:
        return (np.ones((1, 1, n_channels, 1, len(theta))),) * 2

    return SpinAlgebra.of(States.of(0, (1,) * n_channels), legs)


@dataclasses.dataclass(frozen=True, eq=False)
class Spherical:
    """f = Σ weights · kernel + Σ contact · cosⁿγ. Its `operator` is one dense matrix in each block.

    Attributes:
        weights: without them, the kernel's terms are the functions: [w, group out, group in].
        contact: like `weights`, for the powers of cos γ from 0 up.
    """

    algebra: SpinAlgebra
    kernel: Kernel | None
    weights: Weights | None = None
    contact: Weights | None = None
    peaked: bool = True

    def from_axis(self, out: Points, into: Points, incoming: Incoming) -> FromAxis:
        algebra, functions = self.algebra, self._functions(out, into, np.zeros(1, int))
        right = algebra.at(algebra.right, np.zeros(1))[..., 0]
        right = np.einsum("wshb,nhb->nwsh", right, incoming.reshape(-1, *right.shape[2:]))
        table = table_product("nwsh,wsgao->nwghao", right, algebra.at(algebra.left, out.theta))
        values = contract(
            "n w g h a o, w g h q o p -> q n g a o p", table, functions[0, ..., 0, :, :, :]
        )
        return values.reshape(*values.shape[:2], -1, *values.shape[4:])

    def matrix(self, out: Points, into: Points, sector: Sectors) -> Matrix:
        algebra = self.algebra
        values = contract(
            "w s g a o, w s h b i, s w g h i q o p -> g a h b i q o p",
            algebra.at(algebra.left, out.theta),
            algebra.at(algebra.right, into.theta),
            self._functions(out, into, self._orders(sector)[0]),
        )
        return values.reshape(algebra.states.size, algebra.states.size, *values.shape[4:])

    def operator(self, out: Points, mesh: Mesh, sectors: Sectors) -> Partial:
        algebra, wanted = self.algebra, self._orders(sectors)
        out, into = (p.forward_half() if sectors.has_mirror else p for p in (out, mesh.points))
        # Sectors share the orders that they have in common.
        orders, index = wanted.ravel(), np.arange(wanted.size)
        if isinstance(wanted, np.ndarray):
            orders, index = np.unique(orders, return_inverse=True)
        left = algebra.at(algebra.left, out.theta)
        kept = sectors.kept[:, : sectors.kept.shape[1] // left.shape[2], : left.shape[3]]
        chosen = np.eye(len(orders))[index.reshape(wanted.shape)]
        table = table_product(
            "mnwsgao,mzfwshbi->mzhbigaonfw",
            np.einsum("msn,mac,wsgco->mnwsgao", chosen, kept, left),
            algebra.in_blocks(algebra.right, np.asarray(into.theta), sectors),
        )

        def from_radial(points: Points) -> Array:
            functions = folded(self._functions(out, points, orders), sectors, axis=4)
            if self.peaked:
                forward = points.at_angles(into.theta)
                functions = self._with_exact_peak(functions, out, forward, mesh.polar, orders)
            formula = "m z h b i g a o n f w, n f w g h i q o p -> q m z h b i g a o p"
            return contract(formula, table, functions)

        def from_one(q: Array) -> Array:
            return from_radial(mesh.points._replace(q=q[None, None]))[0]

        n_in, n_out = np.prod(table.shape[2:5]), np.prod(table.shape[5:8]) * out.shape[1]
        if n_in * into.shape[1] * n_out < _LARGE_BLOCK or np.ndim(into.q0):
            matrices = from_radial(mesh.points)
        else:  # The functions are many times the matrix, and fresh memory is slow.
            matrices = lax.map(jax.checkpoint(from_one, prevent_cse=False), jnp.ravel(into.q))
        matrices = matrices.reshape(len(matrices), -1, n_in, n_out).transpose(1, 2, 0, 3)
        return dense_operator(matrices, is_shared=mesh.shell is not None)

    def waves(self, out: Points, into: Points, waves: Waves) -> WaveMatrices:
        table = waves.table(from_moments, self.algebra)
        moments = self._moments(out, into, table.shape[-1], waves.n_j)
        matrices = einsum("lwghqp,jgahbwl->jhbqgap", moments, table)
        size = np.prod(matrices.shape[1:3])
        return matrices.reshape(len(table), size, into.shape[1], size, out.shape[1])

    def _orders(self, sectors: Sectors) -> Int[Any, "sector spin"]:
        return abs(sectors.orders(projections(self.algebra.states.spin)))

    def _functions(self, out: Points, into: Points, orders: Any) -> Functions:
        return self._combined(
            out,
            into,
            lambda kernel: pinned(harmonics_of(kernel, out, into, orders)),
            lambda count: cosine_powers(out.theta, into.theta, orders, count),
        )

    def _moments(
        self, out: Points, into: Points, count: int, n_waves: int
    ) -> Inexact[Array, "l w group_out group_in radial_in radial_out"]:
        """∫ d cos γ P_l f, by a rule that suits `n_waves` partial waves."""
        gamma, weights = projection_rule(n_waves)
        rule = legvander(np.cos(gamma), count - 1).T * weights

        def of_kernel(kernel: Kernel) -> Array:
            turned = into._replace(theta=gamma[:, None])
            samples = harmonics_of(kernel, out.along_axis(), turned, np.zeros(1, int))[0]
            rules = jnp.broadcast_to(rule, (len(samples), *rule.shape))  # Spares a transposition.
            return einsum("tlk,tkqop->tlqop", rules, samples).swapaxes(0, 1)[:, :, None]

        def of_powers(count: int) -> np.ndarray:
            return _tidied(rule @ np.vander(np.cos(gamma), count, increasing=True))[..., None, None]

        return self._combined(out, into, of_kernel, of_powers)[..., 0, :, 0, :]

    def _combined(
        self,
        out: Points,
        into: Points,
        of_kernel: Callable[[Kernel], Array],
        of_powers: Callable[[int], Any],
    ) -> Functions:
        """Any linear map in the angles acts on the kernel first, and then meets the weights."""
        parts = []
        if self.kernel is not None and self.weights is None:
            values, (n, _, groups, *_) = of_kernel(self.kernel), self.algebra.left.shape
            parts.append(values.reshape(len(values), n, groups, groups, *values.shape[2:]))
        elif self.kernel is not None and self.weights is not None:
            formula = "k w g h q p, x k i q o p -> x w g h i q o p"
            parts.append(contract(formula, self.weights(out, into), of_kernel(self.kernel)))
        if self.contact is not None:
            weights = self.contact(out, into)
            formula = "k w g h q p, x k i o -> x w g h i q o p"
            parts.append(contract(formula, weights, of_powers(len(weights))))
        return functools.reduce(jnp.add, parts)

    def _with_exact_peak(
        self, functions: Array, out: Points, into: Points, polar: np.ndarray, orders: Any
    ) -> Inexact[Array, "order fold w group_out group_in angle_in radial_in angle_out radial_out"]:
        """Correct the entries with θ′ = θ so that each block's lowest harmonic is exact.

        By the Funk-Hecke theorem sinⁿθ and sinⁿθ cos θ are eigenfunctions of f, with its Legendre
        moments n and n + 1 as eigenvalues. A one-dimensional rule gives those cheaply.
        """
        theta, n_angles = np.ravel(into.theta), into.shape[0]
        polar, odd = polar[:n_angles], np.arange(functions.shape[1])
        count = 2 + (min(orders.max(), n_angles) if isinstance(orders, np.ndarray) else n_angles)
        degree = orders.clip(max=n_angles)[:, None, None]
        harmonic = np.sin(theta) ** degree * np.cos(theta) ** odd[:, None]
        own = np.equal.outer(theta, np.ravel(out.theta)).argmax(0)
        ratios = (harmonic * polar)[..., None] / harmonic[:, :, None, own]
        functions = pinned(functions)
        summed = contract("n f i o, n f w g h i q o p -> n f w g h q o p", ratios, functions)
        moments = self._moments(out, into, count, n_angles // 2)
        exact = einsum(
            "nfl,lwghqp->nfwghqp", 1.0 * (degree + odd[:, None] == np.arange(count)), moments
        )
        # Orders beyond what the angles resolve are left as they are.
        diagonal = (orders <= n_angles)[:, None, None] * (np.eye(n_angles) / polar)[:, own]
        missing = pinned(exact[..., None, :] - summed)
        return functions + contract(
            "n i o, n f w g h q o p -> n f w g h i q o p", diagonal, missing
        )


def harmonics_of(kernel: Kernel, out: Points, into: Points, orders: Any) -> Array:
    """A kernel between two sets of points, with all their axes."""
    values = kernel(out, into.as_incoming(), orders.reshape(-1, 1, 1, 1, 1, 1))
    return jnp.broadcast_to(values, (len(orders), values.shape[1], *into.shape, *out.shape))


def cosine_powers(
    out: Any, into: Any, orders: Any, count: int
) -> Float[Any, "order power angle_in angle_out"]:
    """The harmonics of cosⁿγ between polar angles, by a midpoint rule that is exact for them."""
    xp, phi = namespace(out, into, orders), np.pi * (np.arange(count) + 0.5) / count
    out, into = out.reshape(1, -1, 1), into.reshape(-1, 1, 1)
    cosine = xp.cos(out) * xp.cos(into) + xp.sin(out) * xp.sin(into) * np.cos(phi)
    rule = (orders < count)[:, None] * xp.cos(orders[:, None] * phi) / count
    return table_product("nf,kiof->nkio", rule, xp.stack([cosine**n for n in range(count)]))


def folded(values: Any, sectors: Sectors, axis: int) -> Any:
    """The sum and the difference of the two halves of the angles on `axis`, along a new axis 1."""
    if not sectors.has_mirror:
        return values[:, None]
    shape, signs = values.shape, np.array([[1.0, 1.0], [1.0, -1.0]])
    halves = values.reshape(shape[0], np.prod(shape[1:axis]), 2, -1, *shape[axis + 1 :])
    rest = " ".join(map(str, range(halves.ndim - 3)))
    if isinstance(halves, np.ndarray):
        both = np.einsum("fh,nth...->nft...", signs, halves)
    else:
        both = contract(f"f h, n t h {rest} -> n f t {rest}", signs, halves)
    return both.reshape(shape[0], 2, *shape[1:axis], -1, *shape[axis + 1 :])


@cached_table
def from_moments(
    waves: Waves, algebra: SpinAlgebra
) -> Float[np.ndarray, "wave group_out channel_out group_in channel_in w l"]:
    """V^J as a sum of the Legendre moments of the functions."""
    cosine, weights = leggauss(count := waves.n_j + _DEGREE)
    theta, groups = np.arccos(cosine), algebra.left.shape[2]

    def by_group(table: np.ndarray) -> np.ndarray:
        split = table.reshape(
            *table.shape[:2], groups, table.shape[2] // groups, groups, -1, table.shape[-1]
        )
        return np.einsum("sjgcgak->sjgcak", split)

    leaving, entering = by_group(waves.leaving(theta)), by_group(waves.entering()[..., None])
    left = np.einsum("sjgcak,wsgak->sjgcwk", leaving, algebra.at(algebra.left, theta))
    right = np.einsum("sjhcbk,wshbk->sjhcw", entering, algebra.at(algebra.right, np.zeros(1)))
    expansion = legvander(cosine, count - 1) * weights[:, None] * (np.arange(count) + 0.5)
    table = np.einsum("sjgawl,sjhbw->jgahbwl", left @ expansion, right)
    return _tidied(table * waves.couples().reshape(*table.shape[:5], 1, 1))


def _tidied(table: np.ndarray) -> np.ndarray:
    """Exact zeros keep the rounding errors of large terms out of small ones."""
    return np.where(abs(table) < 1e-11, 0, table)
