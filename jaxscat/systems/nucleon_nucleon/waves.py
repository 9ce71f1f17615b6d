"""The partial waves of two nucleons: the operators in them, and their sum at any angle.

A table of waves is [kind, L], by the L that goes out. The kinds are the singlet; the triplet's
J = L − 1, L and L + 1; and the first and last of those once more, coming in at L − 2 and at L + 2.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Inexact, Int

from jaxscat.equations.waves import Waves
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import Numeric, real_product
from jaxscat.numerics.promotion import cached_table
from jaxscat.numerics.xla import fused_stack, pinned

OPERATORS = ("central", "tensor", "spin_orbit", "l_squared", "spin_orbit_squared")
SPINS = np.array([0, 1, 1, 1, 1, 1])[:, None]
J_LESS_L = np.array([0, -1, 0, 1, -1, 1])[:, None]
INCOMING_LESS_L = np.array([0, 0, 0, 0, -2, 2])[:, None]
_ORDERS = np.array([[0, 1, 0, 1], [0, 0, 1, 2]])  # |L_z| of each sector's singlet and triplet.

Table = Complex[Array, "kind l"]


def operators_between(spin: Any, j: Any, out: Any, into: Any) -> Float[np.ndarray, "operator ..."]:
    """`OPERATORS` between two values of L at one S and J."""
    spin_orbit, is_same = (j * (j + 1) - out * (out + 1) - spin * (spin + 1)) / 2, out == into
    own = np.select([out < j, out > j], [2 - 2 * j, -2 * j - 4], 4 * j + 2)
    tensor = spin * np.where(is_same, own, 6 * (j * (j + 1.0)) ** 0.5 * (abs(out - into) == 2))
    others = is_same * np.array(np.broadcast_arrays(1, spin_orbit, out * (out + 1), spin_orbit**2))
    return np.insert(others, 1, tensor / (2 * j + 1), 0)


def operators_in(waves: Waves) -> Float[np.ndarray, "spin operator wave channel channel"]:
    """Each acts in one total spin."""
    j, spin, _, ell, exists = (labels[..., None] for labels in waves.channels)
    couples = waves.couples() & exists & exists.mT & (spin == spin.mT)
    table = operators_between(spin, j, ell, ell.mT) * couples
    return np.stack([table * (spin == own) for own in range(2)])


@cached_table
def places_in(waves: Waves) -> Int[np.ndarray, "kind l"]:
    """Where [out, in, wave] holds each entry of a table, or else one beyond its end."""
    labels, count = waves.labels(), len(waves.channels.j)
    places = np.full((len(SPINS), waves.n_j + 1), 4 * count)
    for (wave, out), (spin, ell, j) in labels.items():
        for into in range(2):
            if (other := labels.get((wave, into))) and (other.multiplet, other.j) == (spin, j):
                is_own = (spin == SPINS) & (j - ell == J_LESS_L)
                kind = np.argmax(is_own & (other.ell - ell == INCOMING_LESS_L))
                places[kind, ell] = (2 * out + into) * count + wave
    return places


def as_table(values: Inexact[Array, "... 2 2 wave"], waves: Waves) -> Inexact[Array, "... kind l"]:
    flat = values.reshape(*values.shape[:-3], -1)
    return jnp.pad(flat, [(0, 0)] * (flat.ndim - 1) + [(0, 1)])[..., waves.table(places_in)]


def at_both_ends(factors: Any) -> Table:
    """For factors of the first four kinds, that of the outgoing wave times that of the incoming."""
    _, lower, _, upper = factors
    # The waves that wrap around do not exist, or lie beyond the table.
    incoming = [*factors, jnp.roll(upper, 2), jnp.roll(lower, -2)]
    return fused_stack([*factors, lower, upper]) * fused_stack(incoming)


def summed(table: Table, theta: Numeric) -> Complex[Array, "sector state *angles"]:
    """k f of distinct particles, from (S − 1)/2i."""
    count, table = table.shape[1], pinned(table, True)
    by_kind = zip(np.moveaxis(shares(count), 2, 0), table, strict=True)
    terms: Any = sum(own * row for own, row in by_kind)
    values: Any = real_product("lok,msl->msok", _by_order(jnp.ravel(theta), count), pinned(terms))
    values = sum(values[:, :, order] * np.equal(order, _ORDERS)[..., None] for order in range(3))
    return jnp.reshape(values, (2, 4, *jnp.shape(theta)))


def legendre(theta: Array, count: int) -> Float[Array, "l sector state ..."]:
    """The orthonormal functions of each state's |L_z|, without Condon and Shortley's sign."""
    return _by_order(theta, count)[:, _ORDERS]


def _by_order(theta: Array, count: int) -> Float[Array, "l order ..."]:
    ell, m = np.arange(float(count))[:, None], np.arange(3.0)
    steps = np.sqrt((ell**2 - m**2).clip(0) / abs(4 * ell**2 - 1))
    rises = np.divide(1, steps, out=0 * steps, where=steps > 0)
    seeds = (ell == m) * np.sqrt([1 / 2, 3 / 4, 15 / 16])
    cos, sin = jnp.cos(theta), jnp.sin(theta)
    lowest = jnp.stack([jnp.ones_like(sin), sin, sin**2])

    def higher(state: tuple[Array, Array], row: Array) -> tuple[Any, Array]:
        rise, step, seed = row
        following = rise * (cos * state[1] - step * state[0]) + seed * lowest
        return (state[1], following), following

    table = np.stack([rises, np.roll(steps, 1, 0), seeds], 1).reshape(-1, 3, 3, *[1] * theta.ndim)
    return loops.scan(higher, (0 * lowest, 0 * lowest), table)[1]


@cached_table
def shares(count: int) -> Float[np.ndarray, "sector state kind l"]:
    """What multiplies `legendre` and a table: the plane wave's share, and the spins' coupling."""
    ell, found = np.arange(count), np.zeros((2, 4, len(SPINS), count))
    incoming, j = (ell + INCOMING_LESS_L).clip(0), ell + J_LESS_L
    sizes = np.sqrt(4.0 * incoming + 2) * (ell + INCOMING_LESS_L >= 0) * (1 - abs(INCOMING_LESS_L))
    found[0, 0, 0] = sizes[0]
    for m in range(2):
        for state, s in enumerate((1, 0, -1), 1):
            both = _with_triplet(incoming, j, m, m) * _with_triplet(ell, j, m, s)
            found[m, state] = SPINS * sizes * both * (-1) ** max(m - s, 0)
    return found


def _with_triplet(ell: Any, j: Any, m: int, s: int) -> Float[np.ndarray, "..."]:
    """⟨L, m − s; 1 s | J m⟩ in closed form, which holds at any L."""
    up, down = ell + (s or 1) * m, ell - (s or 1) * m
    if s:
        squares = up * (up + 1) / 2, up * (down + 1) / 2, down * (down + 1) / 2
    else:
        squares = (up + 1) * (down + 1), m**2, up * down
    norms = (2 * ell + 1) * (ell + 1), ell * (ell + 1), ell * (2 * ell + 1)
    signs = 1, -s or 1, 1 if s else -1
    each = [
        sign * np.sqrt(np.maximum(square, 0) / np.maximum(norm, 1))
        for sign, square, norm in zip(signs, squares, norms, strict=True)
    ]
    exists = (j >= m) & (ell >= abs(m - s)) & (j + ell >= 1)
    return exists * np.select([j > ell, j == ell], each[:2], each[2])
