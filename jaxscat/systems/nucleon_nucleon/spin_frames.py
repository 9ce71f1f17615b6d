"""The directions along which spins are prepared and analysed, and the usual observables' names.

The notation is the four-index one of Bystricky, Lehar and Winternitz.
"""

import jax.numpy as jnp
import numpy as np

from jaxscat.numerics.arrays import Numeric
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

_PAULI = {"0": np.eye(2), **dict(zip("xyz", PAULI, strict=True))}
_FIXED = {"0": "0", "n": "y", "k": "z", "s": "x", "x": "x", "y": "y", "z": "z"}
_MOVING = ("k'", "s'", "k''", "s''")


def spin_operators(indices: str, theta: Numeric, gamma: Numeric) -> list[Numeric]:
    """σ along each of the four directions, [*angles, 2, 2]. `gamma` is the nucleon's Ê/M."""
    names = indices.split()
    if len(names) != 4 or not {name.removeprefix("-") for name in names} <= {*_FIXED, *_MOVING}:
        raise ValueError(
            f"the indices are {indices!r}: give four of {' '.join([*_FIXED, *_MOVING])}, with "
            "spaces, for the scattered, recoil, beam and target nucleon"
        )
    # The laboratory directions of flight, as the Wigner rotation carries them to the CM frame.
    sin, cos = jnp.sin(theta / 2), jnp.cos(theta / 2)
    flight = {
        "'": theta - jnp.arctan2(sin, gamma * cos),
        "''": theta + jnp.arctan2(cos, gamma * sin) + np.pi,
    }

    def along(name: str) -> Numeric:
        if name.startswith("-"):
            return -along(name[1:])
        if name in _FIXED:
            return _PAULI[_FIXED[name]]
        angle = (flight[name[1:]] + (name[0] == "s") * np.pi / 2)[..., None, None]
        return jnp.sin(angle) * _PAULI["x"] + jnp.cos(angle) * _PAULI["z"]

    return [along(name) for name in names]
