"""Dirac spinors for momenta in the xz plane, where the Dirac representation is real.

A spinor array has the four Dirac components on its first axis.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.numerics.arrays import Numeric

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spinors(mass: Numeric, x: Numeric, z: Numeric, sign: int = 1) -> Array:
    """Spinors of energy sign ±1 with spin up and down along z: [4, 2, *momenta], u†u = 1."""
    energy = jnp.sqrt(mass**2 + x**2 + z**2)
    one, along_x, along_z = (
        s.real.reshape(2, 2, *[1] * energy.ndim) for s in (np.eye(2), *PAULI[::2])
    )
    small = sign * (x * along_x + z * along_z) / (energy + mass)
    both = jnp.concatenate(jnp.broadcast_arrays(one, small)[::sign])
    return jnp.sqrt((energy + mass) / (2 * energy)) * both
