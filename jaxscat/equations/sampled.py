"""Potentials that are given as functions of two momenta, whose azimuthal transform is numerical.

The rule in φ is the midpoint rule. It is exact for polynomials in the momenta, converges
exponentially for any smooth potential, and never lands on the peak at q′ = q.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxscat.equations.mesh import Grid, Mesh, Points
from jaxscat.equations.potentials import (
    FromAxis,
    Incoming,
    Matrix,
    WaveMatrices,
    dense_operator,
    projected,
)
from jaxscat.equations.spherical import Kernel
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.waves import Waves
from jaxscat.numerics.arrays import Numeric, stack
from jaxscat.numerics.contraction import contract

# V(q′, q) for one pair of Cartesian three-vectors.
PairFunction = Callable[[Array, Array], Array]


class Sampled(NamedTuple):
    """The potential whose matrix [state′, state] between two momenta is `function`.

    With `mirror` it must not change under y → −y, as holds wherever rotations and parity are
    symmetries. Half of the azimuths then give the other half.
    """

    states: States
    function: PairFunction
    grid: Grid
    mirror: bool = True
    peaked: bool = False

    def from_axis(self, out: Points, into: Points, incoming: Incoming) -> FromAxis:
        return contract("n b, a b i q o p -> q n a o p", incoming, self._at(out, into, 0.0))

    def matrix(self, out: Points, into: Points, sector: Sectors) -> Matrix:
        return self._harmonics(out, into, sector)[0]

    def operator(self, out: Points, mesh: Mesh, sectors: Sectors) -> Partial:
        out = out.forward_half() if sectors.has_mirror else out
        values, n_halves = self._harmonics(out, mesh.points, sectors), 1 + sectors.has_mirror
        values = values.reshape(*values.shape[:3], n_halves, -1, np.prod(out.shape))
        signs = sectors.signs[..., None] ** np.arange(n_halves)
        matrices = contract("m z b half, m a b half i o -> m z b i a o", signs, values)
        return dense_operator(matrices.reshape(-1, *matrices.shape[2:]), mesh.shell is not None)

    def waves(self, out: Points, into: Points, waves: Waves) -> WaveMatrices:
        return projected(self, out, into, waves)

    def _at(self, out: Points, into: Points, phi: Numeric) -> Matrix:
        values = between(self.function, out, into.as_incoming(), phi)
        return values.reshape(self.states.size, self.states.size, *values.shape[1:])

    def _harmonics(self, out: Points, into: Points, sectors: Sectors) -> Array:
        """A `Matrix` for each sector."""
        states, opposite = self.states, self.states.opposites
        signs = np.outer(states.mirror_signs, states.mirror_signs)[..., None, None, None, None]
        orders = sectors.orders(states.projections)[..., None, None, None, None, None]

        def integrand(phi: Array) -> Array:
            values, phase = self._at(out, into, phi), jnp.exp(-1j * orders * phi)
            if not self.mirror:
                return phase * values
            return (phase * values + phase.conj() * signs * values[opposite][:, opposite]) / 2

        return _mean(integrand, self.grid, half=self.mirror)


def sampled_kernel(function: PairFunction, grid: Grid) -> Kernel:
    """A kernel for `Spherical`, from a function that gives its terms and is even in φ′ − φ."""

    def kernel(out: Points, into: Points, order: Any) -> Array:
        if into.on_axis or out.on_axis:
            return jnp.where(order == 0, between(function, out, into, 0.0), 0)

        def integrand(phi: Array) -> Array:
            values = between(function, out, into, phi)
            return contract("n, w i q o p -> n w i q o p", jnp.cos(order.ravel() * phi), values)

        return _mean(integrand, grid, half=True)

    return kernel


def between(function: PairFunction, out: Points, into: Points, phi: Numeric) -> Array:
    """The function from the xz plane to the azimuth φ: [component, *into, *out]."""
    outgoing = stack([out.x * jnp.cos(phi), out.x * jnp.sin(phi), out.z], axis=-1)
    incoming = stack([into.x, 0.0, into.z], axis=-1)

    def components(q_out: Array, q_in: Array) -> Array:
        return jnp.ravel(function(q_out, q_in))

    # Nested maps compute what depends on one momentum once for each, and not for each pair.
    for_each_out = jax.vmap(components, (0, None), 1)
    values = jax.vmap(for_each_out, (None, 0), 1)(outgoing.reshape(-1, 3), incoming.reshape(-1, 3))
    return values.reshape(-1, *incoming.shape[:2], *outgoing.shape[:2])


def _mean(integrand: Callable[[Array], Array], grid: Grid, half: bool) -> Array:
    """∫ dφ/2π, one azimuth at a time, so that neither value nor gradient stores them all."""
    n_half = -(-(grid.n_phi or 2 * grid.n_theta) // 2)
    azimuths = jnp.asarray(np.pi * (np.arange(n_half if half else 2 * n_half) + 0.5) / n_half)
    term = jax.jit(jax.checkpoint(integrand, prevent_cse=False))
    like = jax.eval_shape(term, azimuths[0])
    total, _ = lax.scan(
        lambda total, phi: (total + term(phi), None), jnp.zeros(like.shape, like.dtype), azimuths
    )
    return total / len(azimuths)
