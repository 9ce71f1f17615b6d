"""How far a potential is from the symmetries that an equation relies on."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import block_diag

from jaxscat.equations.sampled import PairFunction
from jaxscat.equations.states import States
from jaxscat.numerics.angular import wigner_d
from jaxscat.numerics.arrays import Numeric, einsum, safe_divide
from jaxscat.numerics.promotion import cached_table

_N_PROBES = 48
# No multiple of these angles is a whole turn, so a discrete symmetry cannot pass for a full one.
_TURN, _TILT = 1.0, 0.7


class Asymmetry(NamedTuple):
    """The largest relative change of a potential under each operation; rounding error if none.

    Attributes:
        axial: turning both momenta and the spins about z. This is the paper's first condition,
            V(φ′, φ) = exp(−iλ′φ′) v(φ′ − φ) exp(iλφ).
        half_shell: the same with the incoming momentum on shell and along z. This is its second
            condition, V(φ′, φ) = exp(−i(λ′ − λ)φ′) v(0).
        mirror: the reflection y → −y.
        spherical: turning about y. With the others it gives every rotation, and parity.
        finite: whether every value was a number, the forward one included.
    """

    axial: Array
    half_shell: Array
    mirror: Array
    spherical: Array
    finite: Array


def asymmetry(
    states: States, function: PairFunction, momentum: Numeric, scale: Numeric
) -> Asymmetry:
    """Compare V(Rq′, Rq) with D V(q′, q) D† on fixed probes, on shell and far around `scale`."""
    on_shell, off_shell = _probes()
    pairs = jnp.real(momentum) * on_shell + scale * off_shell
    rotations, spins = _operations(states)
    moved = einsum("rij,spj->srpi", rotations, pairs).reshape(2, -1, 3)
    values = lax.stop_gradient(jax.vmap(function)(*moved))
    values = values.reshape(len(rotations), -1, states.size, states.size)
    expected = einsum("rab,pbc,rdc->rpad", spins, values[0], spins.conj())
    size = jnp.abs(values[0]).max((1, 2))
    # The floor keeps rounding error near a zero of the potential from counting as a change.
    change = safe_divide(jnp.abs(values - expected).max((2, 3)), size + 1e-2 * size.max())
    _, axial, mirror, spherical = change.max(1)
    half_shell = change[1, : _N_PROBES // 4].max()
    return Asymmetry(axial, half_shell, mirror, spherical, jnp.isfinite(values).all())


@cached_table
def _probes() -> tuple[np.ndarray, np.ndarray]:
    """The parts of [q′ or q, probe, xyz] that go with the on-shell momentum and with the scale."""
    random = np.random.default_rng(0)
    directions = random.normal(size=(2, _N_PROBES, 3))
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    sizes = np.geomspace(0.01, 10, _N_PROBES) * random.uniform(0.7, 1.4, (2, _N_PROBES))
    sizes = random.permutation(sizes, axis=1)
    # A quarter come in on shell along z. The first of those goes forward, and the next three stay
    # on shell.
    directions[1, : _N_PROBES // 4] = directions[0, 0] = (0, 0, 1)
    sizes[1, : _N_PROBES // 4] = sizes[0, :4] = 0
    return directions * (sizes == 0)[..., None], directions * sizes[..., None]


@cached_table
def _operations(states: States) -> tuple[np.ndarray, np.ndarray]:
    """The identity, a turn about z, y → −y and a turn about y: on momenta, and on the states."""

    def plane_rotation(angle: float, axes: list[int]) -> np.ndarray:
        matrix, cos, sin = np.eye(3), np.cos(angle), np.sin(angle)
        matrix[np.ix_(axes, axes)] = [[cos, -sin], [sin, cos]]
        return matrix

    def tilted(angle: float) -> np.ndarray:
        return block_diag(*(wigner_d(spin, angle) for spin in states.spins))

    operations = [
        (np.eye(3), np.eye(states.size)),
        (plane_rotation(_TURN, [0, 1]), np.diag(np.exp(-1j * _TURN * states.projections))),
        (np.diag([1.0, -1.0, 1.0]), np.take(states.parities, states.multiplets) * tilted(np.pi)),
        (plane_rotation(_TILT, [2, 0]), tilted(_TILT)),
    ]
    on_momenta, on_states = zip(*operations, strict=True)
    return np.stack(on_momenta), np.stack(on_states)
