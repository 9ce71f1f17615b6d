"""A guess at a solution on a shared kernel, by Galerkin's method among solutions at other energies.

Interpolation in the energy fails at the cusps of several channels. They lie in the weights alone,
which this method takes as they are. For a real Z, orthonormal in a metric ω, and Y = Vᵀ ω Z,

    t − source ≈ Z c,    (1 − Yᵀ W Z) c = Yᵀ W source.

W/ω depends on the channel and the radial point only, so Yᵀ ω Z is summed over all else just once.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Inexact

from jaxscat.equations.mesh import Mesh
from jaxscat.equations.methods import Method
from jaxscat.equations.problem import Problem
from jaxscat.equations.shared import Shared, from_shell, to_shell
from jaxscat.numerics.arrays import einsum, safe_divide
from jaxscat.numerics.krylov import Coupled, Equation, Vector
from jaxscat.numerics.linear import dense_solve, unbatched_on_cpu


class Projection(NamedTuple):
    """Z, Y, the table of Yᵀ ω Z, and the sums of ω. A ray is all that is not channel or radial."""

    basis: Float[Array, "channel radial ray vector"]
    dual: Inexact[Array, "channel radial ray vector"]
    table: Inexact[Array, "channel radial vector vector"]
    metric: Float[Array, "channel radial"]

    @classmethod
    def onto(
        cls, samples: Complex[Array, "sample ..."], problem: Problem, shared: Shared, method: Method
    ) -> Self:
        """The span of both parts of some values of t − source. The problem is any of their band."""
        mesh, parts = problem.mesh, jnp.concatenate([samples.real, samples.imag])
        assert mesh.exits is not None
        fixed = problem._replace(mesh=mesh._replace(radial=mesh.exits.at_threshold))
        metric = jnp.broadcast_to(abs(method.basis.weights(fixed)), parts.shape[1:])
        root = jnp.sqrt(metric)
        columns = _orthonormal((root * parts).reshape(len(parts), -1).T)
        basis = safe_divide(columns.T.reshape(-1, *root.shape), root)
        image = jax.eval_shape(shared.operator, root)
        waves = (metric * basis).astype(image.dtype)
        (dual,) = jax.vmap(jax.linear_transpose(shared.operator, waves[0]))(waves)
        basis, dual = (jax.vmap(lambda x: _by_ray(x, mesh), 0, -1)(x) for x in (basis, dual))
        metric = _by_ray(metric, mesh)
        table = einsum("crai,craj->crij", metric[..., None] * dual, basis)
        return cls(basis, dual, table, metric.sum(-1))

    def guess(self, equation: Equation, mesh: Mesh) -> Vector:
        """t − source. What the Coulomb force adds to the weights is left to the iteration."""
        if isinstance(equation.weights, Coupled):
            equation = equation._replace(weights=equation.weights.diagonal)
        shape, shell = equation.source.shape, jnp.asarray(mesh.shell)
        weights = _by_ray(jnp.broadcast_to(jnp.asarray(equation.weights), shape), mesh)
        kernel = _product("cr,crij->ij", safe_divide(weights.sum(-1), self.metric), self.table)
        # The metric is zero on shell, so those points are added apart.
        own = _groups(shape[2], mesh)
        dual, basis = (einsum("cr,crai->cai", shell[own], x) for x in (self.dual, self.basis))
        on_shell = weights[np.arange(len(own)), -1 - own, :, None]
        kernel += _product("cai,caj->ij", on_shell * dual, basis)
        wave = _by_ray(from_shell(shell, equation.weights * equation.source), mesh)
        driving = _product("cra,crai->i", wave, self.dual)
        shares = dense_solve(jnp.eye(len(kernel)) - kernel, driving)
        rays = _product("i,crai->cra", shares, self.basis)
        values = rays.reshape(*rays.shape[:2], shape[0] * shape[1], -1).transpose(2, 0, 3, 1)
        return to_shell(shell, values.reshape(shape))


def _groups(n_states: int, mesh: Mesh) -> np.ndarray:
    """Channels with unlike numbers of states are cut into equal groups. This is each one's."""
    channels = mesh.channels_of(n_states)
    return channels[:: np.gcd.reduce(np.bincount(channels))]


def _by_ray(x: Vector, mesh: Mesh) -> Inexact[Array, "channel radial ray"]:
    n_channels, n_radial = len(_groups(x.shape[2], mesh)), mesh.points.shape[1]
    split = x.reshape(x.shape[0] * x.shape[1], n_channels, -1, n_radial)
    return split.transpose(1, 3, 0, 2).reshape(n_channels, n_radial, -1)


def _product(axes: str, x: Complex[Array, "..."], other: Inexact[Array, "..."]) -> Array:
    """`einsum`, at half the work if the other factor is real."""
    if jnp.iscomplexobj(other):
        return einsum(axes, x, other)
    return lax.complex(einsum(axes, x.real, other), einsum(axes, x.imag, other))


_orthonormal = unbatched_on_cpu(lambda columns: jnp.linalg.qr(columns)[0])
