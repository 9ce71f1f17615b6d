"""The Coulomb force, in the two-potential form: t = V (ψ_C + G_C t).

V has a short range, so t(q) is smooth between the mesh's nodes, and a short sum of Sturmians. Among
those ψ_C and G_C are known exactly. Each orbital l then gets a small matrix that adds to the
mesh's weights, and a small vector that adds to the plane wave. All three are in units of
`common_factors`, the distortion of the first wave that the mesh lacks, so that the Born term can
still be added unexpanded.
"""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc
from jax.tree_util import Partial
from jaxtyping import Complex, Float, Inexact, Int

from jaxscat.equations.mesh import Layout, Mesh
from jaxscat.numerics import coulomb
from jaxscat.numerics.arrays import Numeric, einsum, real_product, sqrt
from jaxscat.numerics.krylov import Vector
from jaxscat.numerics.linear import dense_solve, unbatched_on_cpu
from jaxscat.numerics.quadrature import gauss, interpolation, tail_rule
from jaxscat.numerics.sturmians import propagated, regular_waves, sturmians

# A strong attraction would magnify the rounding errors of waves that hardly scatter.
_LARGEST_FACTOR = 1.5
_FADING = 0.62
_GROWTH = 0.8  # Times the root of the terms, the most that a wave's logarithm may grow by.


class Orbitals(NamedTuple):
    """The values of l within each block and state of a `Vector`.

    Attributes:
        channels: that of each state.
        functions: orthonormal over all angles, and zero where there is no such l.
        weighted: the same times d cos θ.
        copies: 2 if the angles are the forward half, or else 1.
        on_axis: the share of each in the incoming plane wave.
    """

    ell: Int[Array | np.ndarray, "block state orbital"]
    channels: Int[Array | np.ndarray, " state"]
    functions: Float[Array | np.ndarray, "block state orbital angle"]
    weighted: Float[Array | np.ndarray, "block state orbital angle"]
    copies: Numeric
    on_axis: Float[Array | np.ndarray, "column block state orbital"]

    def pick(self, table: Inexact[Array, "channel l ..."]) -> Array:
        """[block, state, orbital, ...]."""
        return table[self.channels[:, None], self.ell]

    def by_matrix(self, n_waves: int) -> Float[np.ndarray, "block state orbital channel_and_l row"]:
        """Sorts the orbitals by their channel and l. Those that have the same become rows."""
        own = (self.channels[:, None] * n_waves + self.ell).ravel()
        is_held = np.broadcast_to(np.any(self.functions, -1), self.ell.shape).ravel()
        places = np.eye(n_waves * (int(self.channels.max()) + 1))[own] * is_held[:, None]
        rows = np.arange(1, places.sum(0).max() + 1)
        table = (places * places.cumsum(0))[..., None] == rows
        return 1.0 * table.reshape(*self.ell.shape, *table.shape[1:])

    def project(self, x: Vector) -> Complex[Array, "column block state orbital radial"]:
        rays = x.reshape(*x.shape[:3], self.weighted.shape[-1], -1)
        return einsum("bsla,cbsaq->cbslq", self.weighted, rays) * self.copies

    def weigh(self, waves: Complex[Array, "column block state orbital radial"]) -> Vector:
        return einsum("bsla,cbslq->cbsaq", self.weighted, waves).reshape(*waves.shape[:3], -1)


class Distortion(NamedTuple):
    """What the Coulomb force adds to the wave that comes in or goes out, and to the weights."""

    orbitals: Orbitals
    wave: Complex[Array, "block state orbital radial"]
    weights: Complex[Array, "channel l radial radial"]

    @classmethod
    def of(cls, eta: Numeric, mesh: Mesh, orbitals: Orbitals, fading: float = _FADING) -> Self:
        """The Sturmians fade out at the share `fading` of their number, and so at some radius."""
        assert mesh.tail is not None and mesh.layout is not None
        q, own = jnp.ravel(mesh.points.q), np.arange(mesh.n_channels)
        on_shell = mesh.radial[own * (len(mesh.radial) // len(own)), 0, -1 - own].imag
        is_open = None if mesh.exits is None else mesh.exits.is_open
        sizes = mesh.tail.start, len(mesh.polar), max(orbitals.ell.max(), len(mesh.polar)) + 1
        found = _by_orbital(jnp.ravel(eta), q, on_shell, is_open, mesh.layout, sizes, fading)
        return cls(orbitals, orbitals.pick(found[0]), found[1])

    @property
    def coupling(self) -> Partial:
        """The product of a `Vector` with the further weights."""
        return _coupling(self.orbitals, self.weights)

    def incoming(self) -> Vector:
        """The further wave, as an argument of the potential."""
        return self.orbitals.weigh(self.orbitals.on_axis[..., None] * self.wave)

    def outgoing(self, t: Vector) -> Complex[Array, "column block state angle"]:
        """What the further wave adds to t on shell."""
        waves = (self.wave * self.orbitals.project(t)).sum(-1)
        return einsum("bsla,cbsl->cbsa", self.orbitals.functions, waves)


def as_potential(eta: Any, mesh: Mesh, orbitals: Orbitals) -> tuple[Partial, Array]:
    """Below threshold, W U W for the U that the mesh needs to turn its weights W into Coulomb's.

    The second result counts the deeper levels that U has no room for.
    """
    assert mesh.tail is not None and mesh.layout is not None
    layout, ell = mesh.layout, np.arange(max(int(orbitals.ell.max()), len(mesh.polar)) + 1)
    n_first, size = mesh.tail.start, mesh.points.shape[1]
    b = jnp.maximum(layout.lowest_band, layout.momenta[0].imag)
    terms = in_sturmians(layout, b, n_first, size - n_first, len(ell), size) * faded(size)

    def of_channel(eta: Array, k: Array, numerator: Array, weights: Array) -> tuple[Array, Array]:
        expansion = terms * jnp.sqrt(numerator / abs(weights))
        change = -_added(expansion, eta, k / b, is_real=True) * b
        whole, root = change - jnp.diag(jnp.sign(weights)), jnp.sqrt(abs(weights))
        matrices = (weights / root)[:, None] * jax.vmap(dense_solve)(whole, change) * root
        turned = (jax.vmap(_eigenvalues)(jax.lax.stop_gradient(whole)) < 0).sum(1)
        return matrices, coulomb.bohr_levels(eta.imag, ell) - turned + (weights > 0).sum()

    weights = mesh.radial[:: len(mesh.radial) // len(layout.momenta), 0]
    found = jax.vmap(of_channel)(jnp.ravel(eta), layout.momenta, layout.numerators, weights)
    missing = orbitals.pick(found[1]) * (orbitals.functions != 0).any(-1)
    return _coupling(orbitals, found[0]), missing.sum()


_eigenvalues = unbatched_on_cpu(lambda matrix: jnp.linalg.eigvalsh(matrix))


def common_factors(eta: Numeric, mesh: Mesh) -> Complex[Array, " channel"]:
    """The unit of t. An amplitude has those of both its ends."""
    eta = jnp.ravel(eta) if mesh.exits is None else jnp.where(mesh.exits.is_open, eta, 0)
    return jnp.exp(_log_common(coulomb.log_factor(eta, len(mesh.polar) + 1)[:, -1]))


def _log_common(log_factor: Array) -> Array:
    return jnp.minimum(log_factor.real, np.log(_LARGEST_FACTOR)) + 1j * log_factor.imag


def _coupling(orbitals: Orbitals, matrices: Inexact[Array, "channel l radial radial"]) -> Partial:
    """Many orbitals share a matrix, and reading it is most of the work."""
    table = orbitals.by_matrix(matrices.shape[1])
    sorting = np.einsum("bsla,bslkr->krbsa", orbitals.weighted, table) * orbitals.copies**0.5
    flat = jax.lax.collapse(matrices, 0, 2)[: len(sorting)]
    return Partial(_couple, sorting.reshape(*sorting.shape[:2], -1), flat)


def _couple(sorting: Float[Array, "matrix row ray"], matrices: Array, x: Vector) -> Vector:
    waves = real_product("kry,cyq->krcq", sorting, x.reshape(len(x), sorting.shape[2], -1))
    images = einsum("krcq,kpq->krcp", waves, matrices)
    return real_product("kry,krcp->ycp", sorting, images).swapaxes(0, 1).reshape(x.shape)


@functools.partial(jax.jit, static_argnames="sizes")  # Once for all spins.
def _by_orbital(
    eta: Array,
    q: Array,
    on_shell: Float[Array, " channel"],
    is_open: Array | None,
    layout: Layout,
    sizes: tuple[int, int, int],
    fading: float,
) -> tuple[Complex[Array, "channel l radial"], Complex[Array, "channel l radial radial"]]:
    """`on_shell` is the imaginary part of each weight there. The Sturmians' b is the edge."""
    (n_first, first_lacking, n_waves), count, b = sizes, len(eta), layout.edge
    size, is_on_axis = 2 * n_first, jnp.isrealobj(q)
    terms = in_sturmians(layout, b, n_first, len(q) - count - n_first, n_waves, size)
    terms = jnp.pad(terms, [(0, 0), (0, 0), (0, count)])

    def of_channel(
        eta: Array,
        k: Array,
        numerator: Array,
        plane: Array,
        on_shell: Array,
        is_open: Array | None,
        height: Array | None,
    ) -> tuple[Array, Array]:
        root = sqrt(numerator * jnp.ones_like(q))
        is_real = is_open is None and is_on_axis
        kept = outgoing = terms * faded(size, fading)
        start = None
        if height is not None:
            # Off the axis a wave grows with n, and would magnify the errors of the last terms.
            most = _GROWTH * size**0.5 / (2 * size * fading / b)
            sooner = (jnp.stack([abs(height), -height]) / most).clip(1)
            start = jnp.ceil(size / sooner[1])
            kept, outgoing = (terms * faded(size, fading, x) for x in sooner)
            outgoing *= np.arange(size)[:, None, None] < start
        change = _added(outgoing * root, eta, k / b, is_real, start) * b
        eta = eta if is_open is None else jnp.where(is_open, eta, 0)
        eta, ratio = eta.real if is_on_axis else eta, (plane * q).sum() / b
        waves = regular_waves(jnp.stack([eta, 0]), ratio, n_waves, size)
        shape = einsum("nl,nlq->lq", waves[..., 0] - waves[..., 1], kept) * root
        shape = plane + shape / (plane * root).sum()
        logs = coulomb.log_factor(eta, n_waves)
        strengths = logs + 2 * eta * jnp.arctan(ratio)
        if is_on_axis:  # An imaginary part from the wave keeps the equation exactly unitary.
            wave = jnp.exp(strengths.real)[:, None] * shape
            imaginary = on_shell * (wave[:, :, None] * wave[:, None] - jnp.outer(plane, plane))
            unitary = change.real + 1j * imaginary
            change = unitary if is_open is None else jnp.where(is_open, unitary, change)
        factors = jnp.exp(strengths - _log_common(logs[first_lacking]))
        return factors[:, None] * shape - plane, change

    planes: Any = np.eye(count, len(q))[:, ::-1]
    each = eta, layout.momenta, layout.numerators, planes, on_shell, is_open, layout.heights
    return jax.vmap(of_channel)(*each)


def _added(
    expansion: Inexact[Array, "n l radial"],
    eta: Array,
    ratio: Array,
    is_real: bool,
    count: Array | None = None,
) -> Inexact[Array, "l radial radial"]:
    """2π (G_C − G)/b between the nodes, at k = b · ratio; or its real part."""
    ell, both = np.arange(expansion.shape[1]), eta * np.array([1.0, 0.0])[:, None, None]
    waves = propagated(expansion[:, None], ell[None, :, None], both, ratio, count)
    change = waves[:, 0] - waves[:, 1]
    return 2 * np.pi * einsum("nlp,nlq->lpq", expansion, change.real if is_real else change)


def faded(size: int, fading: Numeric = _FADING, sooner: Numeric = 1.0) -> Float[Array, "n 1 1"]:
    """A sum that ended abruptly would ring at high momenta, where V is not smooth between nodes."""
    return erfc((np.arange(size) / size * sooner - fading) / 0.11)[:, None, None] / 2


def in_sturmians(
    layout: Layout, b: Numeric, n_first: int, n_tail: int, n_waves: int, size: int
) -> Float[Array, "n l radial"]:
    """∫ q² dq e_n(q) t(q)/√b, with t interpolated within each panel, by a far finer rule."""
    count, edge = size + n_waves, layout.edge / b
    reach = None if layout.reach is None else layout.reach / b
    rules = [edge * x for x in gauss(count)], tail_rule(2 * count, edge, layout.scale / b, reach)
    ratio, steps = (jnp.concatenate(parts) for parts in zip(*rules, strict=True))
    lagrange = np.zeros((3 * count, n_first + n_tail))
    lagrange[:count, :n_first] = interpolation(n_first, gauss(count)[0])
    lagrange[count:, n_first:] = interpolation(n_tail, gauss(2 * count)[0])
    functions = sturmians(ratio, n_waves, size) * (ratio**2 * steps)
    return einsum("nlf,fq->nlq", functions, lagrange)
