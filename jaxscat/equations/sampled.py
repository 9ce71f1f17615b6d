"""Potentials that are given as functions of two momenta, whose azimuthal transform is numerical.

The rule in φ is the midpoint rule. It is exact for polynomials in the momenta, converges
exponentially for any smooth potential, and never lands on the peak at q′ = q.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxscat.equations.factored import Kernel
from jaxscat.equations.mesh import Grid, Mesh, Points, States
from jaxscat.equations.potentials import ALL, Blocks, Helicities, Matrix, dense_operator
from jaxscat.numerics.angular import helicity_rule, projections, wigner_d
from jaxscat.numerics.arrays import Numeric, einsum, stack
from jaxscat.numerics.contraction import contract

# V(q′, q) for one pair of Cartesian three-vectors.
PairFunction = Callable[[Array, Array], Array]


class Dense(NamedTuple):
    """A potential that is known only as a matrix."""

    states: States
    between: Callable[[Points, Points, Numeric], Matrix]
    peaked: bool = False

    def matrix(self, out: Points, into: Points, sector: Numeric, states: slice = ALL) -> Matrix:
        return self.between(out, into, sector)[:, states]

    def operator(self, out: Points, mesh: Mesh, sector: Numeric, blocks: Blocks) -> Partial:
        size, out = self.states.size, out if blocks is None else out.forward_half()
        matrix = self.matrix(out, mesh.points, sector).reshape(size, size, -1, np.prod(out.shape))
        matrices = jnp.moveaxis(matrix, 0, 2)[None]
        if blocks is not None:
            forward, mirrored = jnp.split(matrices, 2, axis=2)
            signs = jnp.asarray(blocks)[:, None] * self.states.mirror_signs
            matrices = forward + signs[..., None, None, None] * mirrored
        return dense_operator(matrices)

    def waves(self, states: States, out: Points, into: Points, n_j: int) -> Helicities:
        angles, rule = helicity_rule(states.spin, n_j)
        rotated, size = out._replace(theta=angles[:, None]), states.multiplicity
        values = jnp.stack(
            [
                self.matrix(rotated, into.along_axis(), spin)[:, index::size, 0]
                for index, spin in enumerate(projections(states.spin))
            ]
        )
        values = values.reshape(size, -1, size, *values.shape[2:])
        return einsum("jiok,aok,irasqkp->jrosiqp", rule, wigner_d(states.spin, angles), values)


def sampled(states: States, function: PairFunction, grid: Grid, mirror: bool = True) -> Dense:
    """The potential whose matrix [state′, state] between two momenta is `function`.

    With `mirror` it must not change under y → −y, as holds wherever rotations and parity are
    symmetries. Half of the azimuths then give the other half.
    """
    size, n_multiplets = states.size, len(states.parities)
    opposite = np.arange(size).reshape(n_multiplets, -1)[:, ::-1].ravel()
    signs = np.outer(states.mirror_signs, states.mirror_signs).reshape(size, size, 1, 1, 1, 1)

    def matrix(out: Points, into: Points, sector: Numeric) -> Array:
        orders = stack(states.orders(sector) * n_multiplets).reshape(size, 1, 1, 1, 1, 1)
        into = into.as_incoming()

        def at(phi: Numeric) -> Array:
            values = _between(function, out, into, phi)
            return values.reshape(size, size, *values.shape[1:])

        def integrand(phi: Array) -> Array:
            values, phase = at(phi), jnp.exp(-1j * orders * phi)
            if not mirror:
                return phase * values
            return (phase * values + phase.conj() * signs * values[opposite][:, opposite]) / 2

        if into.on_axis:
            return jnp.where(jnp.swapaxes(orders, 0, 1) == 0, at(0.0), 0)
        return _mean(integrand, grid, half=mirror)

    return Dense(states, matrix)


def sampled_kernel(function: PairFunction, grid: Grid) -> Kernel:
    """A kernel for `Factored`, from a function that gives its terms and is even in φ′ − φ."""

    def kernel(out: Points, into: Points, orders: list[Numeric]) -> Array:
        order = stack(orders).reshape(-1, 1, 1, 1, 1, 1)
        if into.on_axis:
            return jnp.where(order == 0, _between(function, out, into, 0.0), 0)

        def integrand(phi: Array) -> Array:
            values = _between(function, out, into, phi)
            return contract("n, w i q o p -> n w i q o p", jnp.cos(order.ravel() * phi), values)

        return _mean(integrand, grid, half=True)

    return kernel


def _between(function: PairFunction, out: Points, into: Points, phi: Numeric) -> Array:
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
    term = jax.checkpoint(integrand, prevent_cse=False)
    like = jax.eval_shape(term, azimuths[0])
    total, _ = lax.scan(
        lambda total, phi: (total + term(phi), None), jnp.zeros(like.shape, like.dtype), azimuths
    )
    return total / len(azimuths)
