"""Dirac matrices for your own potentials, in the Dirac representation with (+, −, −, −)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.quantities import plain
from jaxscat.numerics.arrays import Numeric
from jaxscat.numerics.dirac import PAULI
from jaxscat.numerics.promotion import usual_promotion

__all__ = ["GAMMA", "GAMMA_5", "ONE", "dot", "slash"]

ONE = np.eye(4)
GAMMA = np.array([np.kron(PAULI[2], np.eye(2)), *(np.kron(1j * PAULI[1], s) for s in PAULI)])
GAMMA_5 = np.kron(PAULI[0], np.eye(2))
_METRIC = np.array([1, -1, -1, -1])


@usual_promotion()
def dot(a: Numeric, b: Numeric) -> Array:
    """Returns the number a·b of two four-vectors."""
    return jnp.sum(_METRIC * plain("momentum", a) * plain("momentum", b))


@usual_promotion()
def slash(p: Numeric) -> Array:
    """Returns the 4 × 4 matrix p̸ = γ^μ p_μ."""
    return jnp.sum((_METRIC * plain("momentum", p))[:, None, None] * GAMMA, axis=0)
