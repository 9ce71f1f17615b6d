"""The directions along which spins are prepared and analysed, and the usual observables' names.

The notation is the four-index one of Bystricky, Lehar and Winternitz.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.numerics.arrays import Numeric, table_product
from jaxscat.numerics.dirac import PAULI

# The indices of the scattered, recoil, beam and target nucleon. The minus signs are those of the
# SAID and Granada databases.
NAMED = {
    "A_y": "0 0 n 0",
    "D": "n 0 n 0",
    "R": "s' 0 s 0",
    "A": "s' 0 k 0",
    "R'": "k' 0 s 0",
    "A'": "k' 0 k 0",
    "D_t": "0 n n 0",
    "R_t": "0 s'' s 0",
    "A_t": "0 -s'' k 0",
    "R'_t": "0 -k'' s 0",
    "A_xx": "0 0 s s",
    "A_yy": "0 0 n n",
    "A_zz": "0 0 k k",
    "A_zx": "0 0 k -s",
    "D0SK": "0 s'' 0 k",
    "NSKN": "0 s'' k n",
    "NSSN": "0 s'' s n",
    "NNKK": "0 n k k",
    "MSSN": "s' 0 s n",
    "MSKN": "s' 0 k n",
    "CKP": "s' s'' 0 0",
}

# The directions: no spin; x, y and z; and then along and across each flight.
_PLACES = {"0": 0, "n": 2, "k": 3, "s": 1, "x": 1, "y": 2, "z": 3}
_PLACES |= {"k'": 4, "s'": 5, "k''": 6, "s''": 7}


def directions(indices: str) -> Float[np.ndarray, "nucleon direction"]:
    """Four indices as numbers."""
    names = indices.split()
    if len(names) != 4 or not {name.removeprefix("-") for name in names} <= _PLACES.keys():
        raise ValueError(
            f"the indices are {indices!r}: give four of {' '.join(_PLACES)}, with "
            "spaces, for the scattered, recoil, beam and target nucleon"
        )
    return np.array([np.eye(8)[_PLACES[x.lstrip("-")]] * (-1) ** x.count("-") for x in names])


def spin_operators(
    numbers: Float[Any, "*angles nucleon direction"], theta: Numeric, gamma: Numeric
) -> list[Array]:
    """σ along each of four `directions`, [*angles, 2, 2]. `gamma` is the nucleon's Ê/M."""
    # The laboratory directions of flight, as the Wigner rotation carries them to the CM frame.
    sin, cos = jnp.sin(theta / 2), jnp.cos(theta / 2)
    flights = theta - jnp.arctan2(sin, gamma * cos), theta + jnp.arctan2(cos, gamma * sin) + np.pi
    angles = jnp.repeat(jnp.stack(flights, -1), 2, -1)[..., None, :] + np.pi / 2 * (
        np.arange(4) % 2
    )
    x, z = ((numbers[..., 4:] * f(angles)).sum(-1)[..., None, None] for f in (jnp.sin, jnp.cos))
    fixed = table_product("...d,dab->...ab", numbers[..., :4], np.array([np.eye(2), *PAULI]))
    return list(jnp.unstack(fixed + x * PAULI[0] + z * PAULI[2], axis=-3))
