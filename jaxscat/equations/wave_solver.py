"""t = v + v W t in one partial wave, between momenta that are not the mesh's, at many energies.

W = diag(weights) + Σ strength · ℓ ℓᵀ has one term for each channel's pole. Without those, and with
weights m/(E − T), τ = v + v √m (E − H)⁻¹ √m v for H = T + √m v √m. So if v is real and symmetric,
one decomposition of H leaves one product for each energy. Whether that held, the residual tells.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Inexact

from jaxscat.numerics import loops
from jaxscat.numerics.arrays import einsum, epsilon, real_product, safe_divide
from jaxscat.numerics.linear import dense_solve, lazily_differentiated, unbatched_on_cpu
from jaxscat.numerics.placement import held, on_host
from jaxscat.numerics.sharding import is_outermost
from jaxscat.numerics.xla import compiled

Matrices = Inexact[Array, "channel_out channel_in out into"]


class Weights(NamedTuple):
    """W at one energy."""

    energy: Array
    diagonal: Inexact[Array, "channel node"]
    strengths: Complex[Array, " channel"]
    vectors: Complex[Array, "channel node"]

    @property
    def columns(self) -> Complex[Array, "channel_and_node channel"]:
        count = len(self.vectors)
        return (self.vectors[..., None] * np.eye(count)[:, None]).reshape(-1, count)

    def times(self, x: Inexact[Array, "channel_and_node column"]) -> Array:
        poles = self.strengths[:, None] * einsum("nc,nx->cx", self.columns, x)
        return self.diagonal.reshape(-1, 1) * x + einsum("nc,cx->nx", self.columns, poles)


def solved_directly(v: Matrices, weights: Weights) -> Complex[Array, "out_wave in_wave out into"]:
    """At one energy. The nodes are the last of v's momenta, and t is that among the others."""
    own, left, right, inner = _parts(v, weights.diagonal.shape[-1])
    kernel = weights.times(inner.T).T
    waves = weights.times(
        dense_solve(jnp.eye(len(kernel)) - kernel, right.reshape(len(right), -1) + 0j)
    )
    return own + _product(left, waves.reshape(right.shape))


def solved(v: Matrices, weights: Weights, measure: Float[Array, " node"]) -> Array:
    """At each energy on the first axis of the weights. `measure` is m."""
    if jnp.iscomplexobj(v):
        return _one_by_one(v, weights)
    factors, residuals = _decomposed(*held((v, weights, measure)))
    failed = ~(on_host(residuals) <= epsilon() ** 0.5).all()
    if is_outermost():
        return _one_by_one(v, weights) if failed else _multiplied(*factors)
    t = loops.update_if(failed, lambda _: _one_by_one(*held((v, weights))), _multiplied(*factors))
    return lazily_differentiated(t, _one_by_one, v, weights)


@compiled()
def _one_by_one(v: Matrices, weights: Weights) -> Array:
    return lax.map(jax.checkpoint(lambda one: solved_directly(v, one), prevent_cse=False), weights)


@compiled()
def _decomposed(v: Matrices, weights: Weights, measure: Array) -> tuple[Any, Array]:
    """The arguments of `_multiplied`, and the residuals."""
    own, left, right, inner = _parts(v, len(measure))
    kinetic = (weights.energy[0] - measure / weights.diagonal[0]).real.ravel()
    root, shift = jnp.tile(jnp.sqrt(measure), len(v)), 2**0.5 * abs(kinetic[len(measure) // 2])
    # The inverse keeps the low eigenvalues' digits, however high the last node lies.
    values, vectors = _inverse_spectrum(root[:, None] * inner * root + jnp.diag(kinetic + shift))
    vectors *= root[:, None]
    probe = right.sum((1, 2))[:, None]
    from_nodes, to_nodes = einsum("nk,nm->km", vectors, inner), einsum("mn,nk->mk", inner, vectors)
    outer, into = einsum("apn,nk->apk", left, vectors), einsum("nk,nbq->kbq", vectors, right)

    def factors(weights: Weights) -> tuple[tuple[Array, ...], Array]:
        poles, columns = values / ((weights.energy + shift) * values - 1), weights.columns
        # τ between the momenta and the points on shell, and among those.
        coming = poles[:, None] * real_product("kn,nc->kc", from_nodes, columns)
        going = poles[:, None] * real_product("nk,nc->kc", to_nodes, columns)
        to_nodes_from_shell = real_product("mn,nc->mc", inner, columns)
        to_nodes_from_shell += real_product("mk,kc->mc", to_nodes, coming)
        leaving = real_product("apn,nc->apc", left, columns)
        leaving += real_product("apk,kc->apc", outer, coming)
        entering = real_product("nbq,nc->cbq", right, columns)
        entering += real_product("kbq,kc->cbq", into, going)
        shell = einsum("nc,nd->cd", columns, to_nodes_from_shell)
        system = jnp.eye(len(shell)) - weights.strengths[:, None] * shell
        driving = weights.strengths[:, None] * entering.reshape(len(shell), -1)
        entering = dense_solve(system, driving).reshape(entering.shape)
        # One column on the nodes shows whether all of this solves the equation.
        column = probe + real_product("mk,kx->mx", to_nodes, (poles * into.sum((1, 2)))[:, None])
        column += (to_nodes_from_shell * entering.sum((1, 2))).sum(1, keepdims=True)
        remainder = probe + real_product("mn,nx->mx", inner, weights.times(column)) - column
        return (poles, leaving, entering), safe_divide(abs(remainder).max(), abs(column).max())

    parts, residuals = jax.vmap(factors)(weights)
    return ((own, outer, into), parts), residuals


@compiled()
def _multiplied(common: tuple[Array, ...], parts: tuple[Array, ...]) -> Array:
    own, outer, into = common

    def at(parts: tuple[Array, ...]) -> Array:
        """The terms of the poles go into the same real products as further columns."""
        poles, leaving, entering = parts
        left, right = (
            jnp.append(leaving.real, leaving.imag, -1),
            jnp.vstack([entering, 1j * entering]),
        )
        whole = jnp.append(outer, left, -1), jnp.vstack([poles[:, None, None] * into, right])
        left, right = (left, right) if jnp.isrealobj(poles) else whole
        return lax.complex(own + _product(whole[0], whole[1].real), _product(left, right.imag))

    return lax.map(at, parts)


@unbatched_on_cpu
def _inverse_spectrum(matrix: Array) -> tuple[Array, Array]:
    return tuple(jnp.linalg.eigh(jnp.linalg.inv(matrix)))


def _parts(v: Matrices, n_nodes: int) -> tuple[Array, Array, Array, Array]:
    """v among the momenta; to them from the nodes; back; and among the nodes."""
    n, size = v.shape[-1] - n_nodes, len(v) * n_nodes
    v = v.transpose(0, 2, 1, 3)
    return (
        v[:, :n, :, :n].transpose(0, 2, 1, 3),
        v[:, :n, :, n:].reshape(len(v), n, size),
        v[:, n:, :, :n].reshape(size, len(v), n),
        v[:, n:, :, n:].reshape(size, size),
    )


def _product(left: Inexact[Array, "a p n"], right: Inexact[Array, "n b q"]) -> Array:
    def part(x: Array) -> Array:
        return einsum("apn,nbq->apbq", left, x).transpose(0, 2, 1, 3)

    return (
        part(right)
        if jnp.iscomplexobj(left) or jnp.isrealobj(right)
        else lax.complex(part(right.real), part(right.imag))
    )
