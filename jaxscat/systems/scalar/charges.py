"""The charges of two spinless particles, and the short-range part of a charged sphere."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import FINE_STRUCTURE, HBAR_C
from jaxscat.core.parameters import as_parameter
from jaxscat.equations.sampled import PairFunction
from jaxscat.numerics.arrays import Numeric, with_series

_SPHERE = np.array([(-1) ** n * 6 * (n + 1) / math.factorial(2 * n + 3) for n in range(1, 8)])


def checked_charges(charges: Sequence[Numeric] | None, radius: Numeric | None) -> dict[str, Any]:
    """A model's further parameters, of which a neutral pair has none."""
    if charges is None:
        if radius is not None:
            raise ValueError("charge_radius is given without charges: add charges=(1, 20), say")
        return {}
    if np.shape(charges) != (2,) if hasattr(charges, "shape") else not _is_pair(charges):
        raise ValueError(f"charges is {charges!r}: give the projectile's and the target's, in e")
    pair = tuple(map(as_parameter, charges))
    if any(isinstance(charge, Real) and charge == 0 for charge in pair):
        return {}
    return {"charges": pair} | ({} if radius is None else {"charge_radius": as_parameter(radius)})


def strength(coulomb: dict[str, Any]) -> Numeric:
    """Z₁Z₂α."""
    return FINE_STRUCTURE * coulomb["charges"][0] * coulomb["charges"][1]


def sphere_less_point(coulomb: dict[str, Any]) -> PairFunction:
    """The potential of a uniformly charged sphere less that of a point, in MeV⁻²."""
    radius = coulomb["charge_radius"] / HBAR_C

    def shape(x: Array) -> Array:
        return (3 * (jnp.sin(x) - x * jnp.cos(x)) / x**3 - 1) / x**2

    def potential(q_out: Array, q_in: Array) -> Array:
        value = with_series(radius**2 * ((q_out - q_in) ** 2).sum(), shape, _SPHERE, 1.0)
        return strength(coulomb) * radius**2 / (2 * np.pi**2) * value

    return potential


def sphere_less_point_at(coulomb: dict[str, Any], r: Array) -> Numeric:
    """The same in MeV, at r in MeV⁻¹."""
    x = jnp.minimum(r * HBAR_C / coulomb["charge_radius"], 1)
    return strength(coulomb) / r * (x * (3 - x**2) / 2 - 1)


def _is_pair(charges: Any) -> bool:
    return isinstance(charges, list | tuple) and len(charges) == 2
