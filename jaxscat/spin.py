"""Spin matrices to write a potential with. Projections fall, with Condon and Shortley's phases."""

import numpy as np
from jaxtyping import Complex, Float

from jaxscat.numerics.angular import checked_spin, clebsch_gordan, projections, total_spins

__all__ = ["coupling", "matrices", "of_pair", "tensor", "transition"]

# The spherical unit vectors of the projections 1, 0 and −1.
_UNITS = np.array([[-1, -1j, 0], [0, 0, 2**0.5], [1, -1j, 0]]) / 2**0.5


def matrices(spin: float) -> Complex[np.ndarray, "3 state state"]:
    """Returns S_x, S_y and S_z. For a spin of 1/2, twice these are Pauli's matrices."""
    return (spin * (spin + 1)) ** 0.5 * transition(spin, spin)


def of_pair(first: float, second: float) -> Complex[np.ndarray, "2 3 state state"]:
    """Returns the `matrices` of both particles between the states (m₁, m₂), with m₂ fastest."""
    one, other = matrices(first), matrices(second)
    return np.array([np.kron(one, np.eye(other.shape[1])), np.kron(np.eye(one.shape[1]), other)])


def transition(final: float, initial: float) -> Complex[np.ndarray, "3 final initial"]:
    """Returns the vector Σ_q ⟨initial m, 1 q | final m′⟩ e_q*, such as S† of N → Δ.

    From the spin 0 to 1 it is ε*, the polarisation vector of a particle that leaves.
    """
    final, initial = checked_spin(final), checked_spin(initial)
    if abs(final - initial) not in (0, 1):
        raise ValueError(f"no vector joins the spins {initial:g} and {final:g}")
    components = [_reduced(final, initial, 1, q) for q in (1, 0, -1)]
    return np.einsum("qx,qab->xab", _UNITS.conj(), components)


def tensor(spin: float, rank: int, projection: int) -> Float[np.ndarray, "state state"]:
    """Returns Madison's τ_kq, with Tr(τ τ†) = 2 spin + 1."""
    if not abs(projection) <= rank <= 2 * checked_spin(spin):
        raise ValueError(f"a spin of {spin:g} has no tensor ({rank}, {projection})")
    return (2 * rank + 1) ** 0.5 * _reduced(spin, spin, rank, projection)


def coupling(first: float, second: float, total: float) -> Float[np.ndarray, "pair total"]:
    """Returns ⟨m₁ m₂ | total m⟩. Times its transpose, it projects on that total spin."""
    if total not in total_spins(checked_spin(first), checked_spin(second)):
        raise ValueError(f"the spins {first:g} and {second:g} do not add up to {total}")
    rows = [(one, other) for one in projections(first) for other in projections(second)]
    shares = [clebsch_gordan(first, one, second, other, total) for one, other in rows]
    return np.array(shares)[:, None] * np.equal.outer(np.sum(rows, 1), projections(total))


def _reduced(final: float, initial: float, rank: int, q: int) -> np.ndarray:
    shares = [clebsch_gordan(initial, m, rank, q, final) for m in projections(initial)]
    return np.equal.outer(projections(final), np.add(projections(initial), q)) * np.array(shares)
