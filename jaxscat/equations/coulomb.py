"""The Coulomb force, in the two-potential form: t = V (ψ_C + G_C t).

V has a short range, so t(q) is smooth between the mesh's nodes, and a short sum of Sturmians. Among
those ψ_C and G_C are known exactly. Each orbital l then gets a small matrix that adds to the
mesh's weights, and a small vector that adds to the plane wave. All three are in units of
`common_factor`, the distortion of the first wave that the mesh lacks, so that the Born term can
still be added unexpanded.
"""

import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc
from jax.tree_util import Partial
from jaxtyping import Complex, Float, Int

from jaxscat.equations.mesh import Layout, Mesh
from jaxscat.numerics import coulomb
from jaxscat.numerics.arrays import Numeric, einsum
from jaxscat.numerics.krylov import Vector
from jaxscat.numerics.linear import dense_solve, unbatched_on_cpu
from jaxscat.numerics.quadrature import gauss, interpolation, tail_rule
from jaxscat.numerics.sturmians import propagated, sturmians, waves_and_inverse

# A strong attraction would magnify the rounding errors of waves that hardly scatter.
_LARGEST_FACTOR = 1.5
_FADING = 0.62


class Orbitals(NamedTuple):
    """The values of l within each block and state of a `Vector`.

    Attributes:
        functions: orthonormal over all angles, and zero where there is no such l.
        weighted: the same times d cos θ.
        copies: 2 if the angles are the forward half, or else 1.
        on_axis: the share of each in the incoming plane wave.
    """

    ell: Int[Array | np.ndarray, "block state orbital"]
    functions: Float[Array | np.ndarray, "block state orbital angle"]
    weighted: Float[Array | np.ndarray, "block state orbital angle"]
    copies: Numeric
    on_axis: Float[Array | np.ndarray, "column block state orbital"]

    def project(self, x: Vector) -> Complex[Array, "column block state orbital radial"]:
        rays = x.reshape(*x.shape[:3], self.weighted.shape[-1], -1)
        return einsum("bsla,cbsaq->cbslq", self.weighted, rays) * self.copies

    def weigh(self, waves: Complex[Array, "column block state orbital radial"]) -> Vector:
        return einsum("bsla,cbslq->cbsaq", self.weighted, waves).reshape(*waves.shape[:3], -1)


class Distortion(NamedTuple):
    """What the Coulomb force adds to the wave that comes in or goes out, and to the weights."""

    orbitals: Orbitals
    wave: Complex[Array, "block state orbital radial"]
    weights: Complex[Array, "block state orbital radial radial"]

    @classmethod
    def of(cls, eta: Numeric, mesh: Mesh, orbitals: Orbitals, fading: float = _FADING) -> Self:
        """The Sturmians fade out at the share `fading` of their number, and so at some radius."""
        assert mesh.tail is not None and mesh.layout is not None
        q, n_waves = jnp.ravel(mesh.points.q), len(mesh.polar) + 1
        on_shell = mesh.radial[0, 0, -1].imag
        wave, weights = _by_orbital(eta, q, on_shell, mesh.layout, mesh.tail.start, n_waves, fading)
        return cls(orbitals, wave[orbitals.ell], weights[orbitals.ell])

    @property
    def coupling(self) -> Partial:
        """The product of a `Vector` with the further weights."""
        return Partial(_couple, self.orbitals, self.weights)

    def incoming(self) -> Vector:
        """The further wave, as an argument of the potential."""
        return self.orbitals.weigh(self.orbitals.on_axis[..., None] * self.wave)

    def outgoing(self, t: Vector) -> Complex[Array, "column block state angle"]:
        """What the further wave adds to t on shell."""
        waves = (self.wave * self.orbitals.project(t)).sum(-1)
        return einsum("bsla,cbsl->cbsa", self.orbitals.functions, waves)


def as_potential(repulsion: Numeric, mesh: Mesh, orbitals: Orbitals) -> tuple[Partial, Array]:
    """Below threshold, W U W for the U that the mesh needs to turn its weights W into Coulomb's.

    `repulsion` is Z₁Z₂αμ/κ. The second result counts the deeper levels that U has no room for.
    """
    assert mesh.tail is not None and mesh.layout is not None
    layout, weights, ell = mesh.layout, mesh.radial[0, 0], np.arange(len(mesh.polar) + 1)
    kappa, n_first, size = layout.kappa, mesh.tail.start, len(weights)
    b = jnp.maximum(layout.lowest_band, kappa)
    expansion = _expansion(layout, b, n_first, size - n_first, len(ell), size)[..., :-1]
    expansion *= _faded(size, _FADING) * jnp.sqrt(jnp.ravel(layout.numerator) / abs(weights))
    eta = -1j * repulsion * np.array([1.0, 0.0])[:, None, None]
    waves = propagated(expansion[:, None], ell[None, :, None], eta, 1j * kappa / b).real
    change = -2 * np.pi * b * einsum("nlp,nlq->lpq", expansion, waves[:, 0] - waves[:, 1])
    whole, root = change - jnp.diag(jnp.sign(weights)), jnp.sqrt(abs(weights))
    matrices = (weights / root)[:, None] * jax.vmap(dense_solve)(whole, change) * root
    turned = (jax.vmap(_eigenvalues)(jax.lax.stop_gradient(whole)) < 0).sum(1) - (weights > 0).sum()
    missing = (coulomb.bohr_levels(-repulsion, ell) - turned)[orbitals.ell]
    coupling = Partial(_couple, orbitals, matrices[orbitals.ell])
    return coupling, (missing * (orbitals.functions != 0).any(-1)).sum()


_eigenvalues = unbatched_on_cpu(lambda matrix: jnp.linalg.eigvalsh(matrix))


def common_factor(eta: Numeric, mesh: Mesh) -> Complex[Array, ""]:
    """The unit of t. An elastic amplitude has it twice."""
    return jnp.exp(_log_common(coulomb.log_factor(eta, len(mesh.polar) + 1)))


def _log_common(log_factors: Complex[Array, " l"]) -> Array:
    return jnp.minimum(log_factors[-1].real, np.log(_LARGEST_FACTOR)) + 1j * log_factors[-1].imag


def _couple(orbitals: Orbitals, weights: Array, x: Vector) -> Vector:
    return orbitals.weigh(einsum("bslpq,cbslq->cbslp", weights, orbitals.project(x)))


@functools.partial(jax.jit, static_argnames=("n_first", "n_waves"))  # Once for all spins.
def _by_orbital(
    eta: Array, q: Array, on_shell: Array, layout: Layout, n_first: int, n_waves: int, fading: float
) -> tuple[Complex[Array, "l radial"], Complex[Array, "l radial radial"]]:
    """`on_shell` is the imaginary part of the last weight. The Sturmians' b is the edge."""
    size, ratio, plane = 2 * n_first, q[-1] / layout.edge, np.arange(len(q)) == len(q) - 1
    root = jnp.sqrt(jnp.ravel(layout.numerator) * jnp.ones_like(q))
    expansion = _expansion(layout, layout.edge, n_first, len(q) - 1 - n_first, n_waves, size) * root
    expansion *= _faded(size, fading)
    waves, inverse = waves_and_inverse(jnp.stack([eta, 0]), ratio, n_waves, size)
    shape = plane + einsum("nl,nlq->lq", waves[..., 0] - waves[..., 1], expansion) / root[-1]
    logs = coulomb.log_factor(eta, n_waves)
    sizes = logs + 2 * eta * jnp.arctan(ratio)
    wave = jnp.exp(sizes.real)[:, None] * shape
    change = einsum("nml,mlq->nlq", inverse[..., 0] - inverse[..., 1], expansion)
    real = 2 * np.pi * layout.edge * einsum("nlp,nlq->lpq", expansion, change)
    # Taking the imaginary part from the wave keeps the equation exactly unitary.
    imaginary = on_shell * (wave[:, :, None] * wave[:, None] - np.outer(plane, plane))
    return jnp.exp(sizes - _log_common(logs))[:, None] * shape - plane, real + 1j * imaginary


def _faded(size: int, fading: Numeric) -> Float[Array, "n 1 1"]:
    """A sum that ended abruptly would ring at high momenta, where V is not smooth between nodes."""
    return erfc((np.arange(size) / size - fading) / 0.11)[:, None, None] / 2


def _expansion(
    layout: Layout, b: Numeric, n_first: int, n_tail: int, n_waves: int, size: int
) -> Float[Array, "n l radial"]:
    """∫ q² dq e_n(q) t(q)/√b, with t interpolated within each panel, by a far finer rule."""
    count, edge = size + n_waves, layout.edge / b
    reach = None if layout.reach is None else layout.reach / b
    rules = [edge * x for x in gauss(count)], tail_rule(2 * count, edge, layout.scale / b, reach)
    ratio, steps = (jnp.concatenate(parts) for parts in zip(*rules, strict=True))
    lagrange = np.zeros((3 * count, n_first + n_tail + 1))
    lagrange[:count, :n_first] = interpolation(n_first, gauss(count)[0])
    lagrange[count:, n_first:-1] = interpolation(n_tail, gauss(2 * count)[0])
    functions = sturmians(ratio, n_waves, size) * (ratio**2 * steps)
    return einsum("nlf,fq->nlq", functions, lagrange)
