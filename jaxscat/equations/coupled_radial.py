"""The radial equation of waves that couple in pairs, as a tensor force makes them.

In each step V and the barriers act as three kicks, at Simpson's nodes, and the wave is free between
them. With Chin's correction of the middle kick that is of fourth order. What is carried outwards is
the symmetric matrix Y = u′u⁻¹, so the two solutions cannot lose their independence. With u = 1 at
the reach, the derivative of this very scheme is

    dY = Σ uᵀ d(kick) u,

which leaves one product for all parameters and energies. A symmetric matrix is held as its entries
11, 12 and 22, and lengths are in units of the reach.
"""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Complex, Float, Inexact, Int

from jaxscat.equations.radial import Collision, slopes
from jaxscat.equations.steps import Steps
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import safe_divide, sqrt
from jaxscat.numerics.linear import change_of
from jaxscat.numerics.promotion import deferred
from jaxscat.numerics.sharding import varying_alike
from jaxscat.numerics.xla import pinned

Symmetric = Inexact[Array, "*nodes 3 pair"]
Square = Inexact[Array, "*nodes 2 columns pair"]

_UNIT, _SIGNS = np.array([[1.0], [0], [1]]), np.array([[1.0], [-1], [1]])
_TO_ENDS = 3**0.5 / 2  # From the difference at Gauss's two nodes.
_WALL = 16.0  # Where V h² is higher, its slope must not make the kick at one end attractive.


class Coupled(NamedTuple):
    """V at the `nodes` of the steps, and the l of both waves of each pair.

    Attributes:
        weak: a further part that is no wall. If only that holds the energy, all energies share the
            derivative of the kicks.
    """

    steps: Steps
    values: Inexact[Array, "step 2 3 pair"]
    ell: Int[Any, "2 pair"]
    n_ell: int
    weak: Any = None


class Drifts(NamedTuple):
    """Of the free stretch before each node: tan(kl)/k, k tan(kl), and 1/cos(kl).

    Attributes:
        chin: what multiplies the square of the kick there.
    """

    tangent: Inexact[Array, " node"]
    bend: Inexact[Array, " node"]
    gain: Inexact[Array, " node"]
    chin: Float[Array, " node"]


class Chain(NamedTuple):
    """The nodes are the middle and the end of each step.

    Attributes:
        parts: of the kicks before Chin's correction: that of `Coupled.values`, and the rest.
        at_ends: a step's own two kicks.
    """

    parts: tuple[Symmetric, Symmetric]
    drifts: Drifts
    at_ends: tuple[Symmetric, Symmetric]

    @property
    def kicks(self) -> Symmetric:
        return _corrected(self.parts[0] + self.parts[1], self.drifts)

    @classmethod
    def of(cls, waves: Coupled, at: Collision, is_bound: bool = False) -> Self:
        reach = lax.stop_gradient(waves.steps.ends[-1])
        k, ends = at.momentum * reach, waves.steps.ends[:, None, None] / reach
        h, ell, strength = jnp.diff(ends, axis=0), waves.ell, 2 * at.mass * reach**2
        is_open = strength * waves.values.real[:, :, ::2].max((1, 2))[:, None] * h**2 < _WALL

        def of_force(values: Array) -> list[Array]:
            first, second = jnp.unstack(strength * values, axis=1)
            mean, rise = (first + second) / 2, is_open * _TO_ENDS * (second - first)
            return [mean - rise, mean, mean + rise]

        def barriers(r: Array) -> Array:
            centrifugal = diagonal(ell * (ell + 1.0)) / r**2
            coulomb = None if at.eta is None else 2 * at.eta * k * _UNIT / r
            return centrifugal if coulomb is None else centrifugal + _real_if(is_bound, coulomb)

        def as_kicks(start: Array, middle: Array, stop: Array) -> Array:
            following = jnp.pad((h * start)[1:], [(0, 1), (0, 0), (0, 0)])
            both = jnp.stack([2 * h / 3 * middle, (h * stop + following) / 6], 1)
            return both.reshape(-1, *both.shape[2:])

        # The wave vanishes at the origin, so the first kick may be anything.
        own, outer = of_force(waves.values), barriers(ends[1:])
        rest = [jnp.roll(outer, 1, 0), barriers(ends[1:] - h / 2), outer]
        if waves.weak is not None:
            rest = [*map(jnp.add, rest, of_force(waves.weak))]
        starts, stops = (h / 6 * (own[side] + rest[side]) for side in (0, 2))
        lengths = jnp.repeat(h.ravel() / 2, 2)
        if is_bound:
            tangent, decay = jnp.tanh(k.imag * lengths), jnp.exp(-k.imag * lengths)
            free = tangent / k.imag, -tangent * k.imag, 2 * decay / (1 + decay**2)
        else:
            tangent = jnp.tan(k * lengths)
            free = tangent / k, tangent * k, 1 / jnp.cos(k * lengths)
        chin = lengths * np.tile([1 / 8, 0], len(h))
        return cls((as_kicks(*own), as_kicks(*rest)), Drifts(*free, chin), (starts, stops))


def partial_waves(waves: Coupled, at: Collision) -> Complex[Array, "2 2 pair"]:
    """(S − 1)/2i, out and in. The waves of a pair that couples differ by 2 in l.

    As for single waves, what the steps get wrong without the force is taken out.
    """
    orders, ell = np.arange(waves.n_ell + 2), waves.ell
    h = slopes(waves.steps, at, orders)
    incoming = h.conj() if jnp.isrealobj(at.momentum) else slopes(waves.steps, at, orders, -1)
    rho, eta = at.momentum * waves.steps.ends[-1], 0.0 if at.eta is None else at.eta
    unit = at.momentum * lax.stop_gradient(waves.steps.ends[-1])
    free = of_single_waves(at_reach(*Chain.of(without_force(waves), at)[:2]))[ell] / unit
    # H⁺ of each l over that of the one before.
    higher = orders + 1.0
    ratios = (higher / rho + eta / higher - h) / sqrt(1 + (eta / higher) ** 2)
    ratio = (ratios[:-1] * ratios[1:])[ell[0]]
    factors = jnp.where(np.eye(2, dtype=bool)[..., None], 1, jnp.stack([ratio, 1 / ratio])[:, None])
    factors *= (h - incoming)[ell] / (2j * (free - incoming[ell]))
    y = at_reach(*Chain.of(waves, at)[:2]) / unit
    return _matched(*varying_alike((y, (h[ell], free, factors))))


def _matching(y: Symmetric, outside: tuple[Array, Array, Square]) -> Square:
    outgoing, free, factors = outside
    return factors * product(square(inverse(y - diagonal(outgoing))), square(diagonal(free) - y))


_matched = jax.custom_jvp(deferred(_matching))


@functools.partial(_matched.defjvp, symbolic_zeros=True)
@deferred
def _(primals: tuple[Symmetric, Any], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    """Many parameters share the derivatives by the three entries of Y."""
    y, (outgoing, free, factors) = primals
    found = _matching(*primals)
    change = jnp.zeros_like(found)
    if not isinstance(tangents[0], SymbolicZero):
        green = square(inverse(y - diagonal(outgoing)))
        each = product(product(green, square(np.eye(3)[..., None])), green)
        slopes = pinned(each * factors * (outgoing - free))
        change += sum(slopes[entry] * tangents[0][entry] for entry in range(3))
    if not all(isinstance(x, SymbolicZero) for x in tangents[1]):
        change += change_of(lambda *x: _matching(y, x), primals[1], tangents[1])
    return found, change


def without_force(waves: Coupled) -> Coupled:
    """Each l once."""
    ell = np.arange(waves.n_ell + waves.n_ell % 2).reshape(2, -1)
    return Coupled(
        waves.steps, jnp.zeros((len(waves.values), 2, 3, ell.shape[1])), ell, waves.n_ell
    )


def of_single_waves(matrices: Symmetric) -> Inexact[Array, "*nodes l"]:
    """The entries of what `without_force` has found."""
    return matrices[..., ::2, :].reshape(*matrices.shape[:-2], -1)


def marched(kicks: Symmetric, drifts: Drifts, start: Any = None) -> tuple[Symmetric, Symmetric]:
    """Y before each kick, and for all nodes but the last, u there over u at the next one.

    Without a `start` for Y the wave comes from the origin.
    """

    def advance(y: Array, row: tuple[Array, Drifts]) -> tuple[Array, tuple[Array, Array]]:
        kick, (tangent, bend, gain, _) = row
        kicked = y + kick
        turned, size = _SIGNS * kicked[::-1], determinant(kicked)
        scale = 1 / (1 + tangent * (kicked[0] + kicked[2] + tangent * size))
        moved = kicked + _UNIT * (tangent * size - bend) - bend * tangent * turned
        return scale * moved, (y, gain * scale * (_UNIT + tangent * turned))

    start = _UNIT / drifts.tangent[0] if start is None else start
    start = jnp.broadcast_to(start, kicks.shape[1:]).astype(jnp.result_type(kicks, drifts.tangent))
    following = Drifts(*(jnp.roll(x, -1) for x in drifts))
    before, carriers = loops.scan(advance, start, (kicks, following))[1]
    return before, carriers[:-1]


def carried(carriers: Symmetric, last: Square, first: Any = None) -> Square:
    """u at each node, from its value at the last one, or from the node `first` down."""

    def back(u: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        moved = product(square(row[0]), u)
        return (moved if first is None else jnp.where(row[1] < first, moved, u),) * 2

    start = jnp.broadcast_to(last, (*last.shape[:2], carriers.shape[-1]))
    start = start.astype(jnp.result_type(start, carriers))
    inner = loops.scan(back, start, (carriers, np.arange(len(carriers))), reverse=True)[1]
    return jnp.append(inner, start[None], 0)


def at_reach(parts: tuple[Symmetric, Symmetric], drifts: Drifts) -> Symmetric:
    """Y of the regular waves."""
    return _at_reach(*varying_alike((parts, drifts)))


def _last(parts: tuple[Symmetric, Symmetric], drifts: Drifts) -> Symmetric:
    kicks = _corrected(parts[0] + parts[1], drifts)
    return marched(kicks, drifts)[0][-1] + kicks[-1]


_at_reach = jax.custom_jvp(deferred(_last))


@functools.partial(_at_reach.defjvp, symbolic_zeros=True)
@deferred
def _(primals: tuple[Any, Drifts], tangents: tuple[Any, Drifts]) -> tuple[Array, Array]:
    parts, drifts = primals
    before, carriers = marched(_corrected(linear := parts[0] + parts[1], drifts), drifts)
    y = before[-1] + linear[-1]
    change = jnp.zeros_like(y)
    if moving := [x for x in tangents[0] if not isinstance(x, SymbolicZero)]:
        u = carried(carriers, jnp.eye(2)[..., None])
        v = u / 2 + drifts.chin[:, None, None, None] * product(square(linear), u)
        # In the order of the product's memory, or XLA works them out in strides.
        u, v = (pinned(x.transpose(3, 2, 1, 0)) for x in (u, v))
        weights, pushes = _between(u, v) + _between(v, u), sum(moving[1:], moving[0])
        dtype, axes = jnp.result_type(weights, pushes), (((2, 3), (1, 0)), ((0,), (2,)))
        change += lax.dot_general(weights.astype(dtype), pushes.astype(dtype), axes, "highest").T
    if not all(isinstance(x, SymbolicZero) for x in tangents[1]):
        change += change_of(lambda *x: _last(parts, Drifts(*x)), drifts, tangents[1])
    return y, change


def _between(u: Array, v: Array) -> Inexact[Array, "pair 3 3 node"]:
    """The weight in each entry of uᵀ K v of each of K's. Both are [pair, column, row, node]."""
    (u_low, u_high), (v_low, v_high) = (
        _entries(_entries(x, 1)[side], 2) for side, x in enumerate((u, v))
    )
    return (u_low * v_high + u_high * v_low) * (1 - _UNIT / 2)


def _entries(u: Array, axis: int) -> tuple[Array, Array]:
    """Along an axis of two, the first and the second index of the entries 11, 12 and 22."""
    first, second = jnp.split(u, 2, axis)
    places = np.arange(3).reshape(-1, *[1] * (u.ndim - 1 - axis))
    return jnp.where(places < 2, first, second), jnp.where(places < 1, first, second)


def diagonal(values: Inexact[Any, "2 pair"]) -> Symmetric:
    return np.array([[1.0], [0], [0]]) * values[0] + np.array([[0.0], [0], [1]]) * values[1]


def determinant(m: Symmetric) -> Inexact[Array, "*nodes pair"]:
    return m[..., 0, :] * m[..., 2, :] - m[..., 1, :] ** 2


def adjugate(m: Symmetric) -> Symmetric:
    return _SIGNS * m[..., ::-1, :]


def inverse(m: Symmetric) -> Symmetric:
    return safe_divide(adjugate(m), determinant(m)[..., None, :])


def square(m: Symmetric | np.ndarray) -> Square:
    return jnp.where(np.arange(2)[:, None, None] < 1, m[..., None, :2, :], m[..., None, 1:, :])


def product(left: Square, right: Square) -> Square:
    return sum(left[..., i, None, :] * right[..., i, None, :, :] for i in range(2))  # type: ignore[return-value]


def _corrected(m: Symmetric, drifts: Drifts) -> Symmetric:
    squared = m * (m[:, :1] + m[:, 2:]) - _UNIT * determinant(m)[:, None]
    return m + drifts.chin[:, None, None] * squared


def _real_if(is_real: bool, x: Array) -> Float[Array, "..."]:
    return x.real if is_real else x
