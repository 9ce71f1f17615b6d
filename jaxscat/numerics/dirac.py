"""Dirac spinors for momenta in the xz plane, where the Dirac representation is real.

A spinor array has the four Dirac components on its first axis.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.numerics.arrays import Numeric

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spinors(mass: Numeric, x: Numeric, z: Numeric, sign: int = 1) -> Array:
    """Spinors of energy sign ±1 with spin up and down along z: [4, 2, *momenta], u†u = 1."""
    energy = jnp.sqrt(mass**2 + x**2 + z**2)
    large = jnp.sqrt((energy + mass) / (2 * energy))
    at_rest = jnp.asarray(_constant(np.eye(4, 2, 0 if sign > 0 else -2), large))
    # p̸ + m on the spinor at rest, for p = (±E, x, 0, z).
    return large * (at_rest + slash(0.0, x, z, at_rest) / (energy + mass))


def diagonal(upper: Numeric, lower: Numeric, spinor: Array) -> Array:
    """Scale the upper and the lower components: a + b γ⁰ is diagonal(a + b, a − b, ·)."""
    return jnp.where(_constant(np.arange(4) < 2, spinor[0]), upper, lower) * spinor


def slash(energy: Numeric, x: Numeric, z: Numeric, spinor: Array) -> Array:
    """p̸ times a spinor, for p = (energy, x, 0, z)."""
    # In each row γ¹ and γ³ have one entry: reversals and signs need no matrix product.
    gamma_1 = _constant(np.array([1, 1, -1, -1]), spinor[0]) * spinor[::-1]
    gamma_3 = _constant(np.array([1, -1, -1, 1]), spinor[0]) * gamma_5(spinor)
    return diagonal(energy, -energy, spinor) - x * gamma_1 - z * gamma_3


def bar(spinor: Array) -> Array:
    """The Dirac adjoint, without conjugation, so that it continues to complex momenta.

    ū p̸₁ p̸₂ is bar(p̸₂ p̸₁ u).
    """
    return diagonal(1, -1, spinor)


def _constant(table: np.ndarray, like: Numeric) -> Numeric:
    """A table with trailing axes that broadcast against `like`."""
    return table.reshape(table.shape + (1,) * np.ndim(like))


def gamma_5(spinor: Array) -> Array:
    """γ₅ times a spinor."""
    return spinor.reshape(2, 2, *spinor.shape[1:])[::-1].reshape(spinor.shape)


class FourVector(NamedTuple):
    """(t, x, i y, z). An imaginary y component, as in circular polarisation, keeps all real.

    Calling it multiplies a spinor by its slash.
    """

    t: Numeric
    x: Numeric
    y: Numeric
    z: Numeric

    def __call__(self, spinor: Array) -> Array:
        i_gamma_2 = _constant(np.array([1, -1, -1, 1]), spinor[0]) * spinor[::-1]
        return slash(self.t, self.x, self.z, spinor) - self.y * i_gamma_2

    def plus(self, other: "FourVector", factor: Numeric = 1) -> "FourVector":
        return FourVector(*(a + factor * b for a, b in zip(self, other, strict=True)))

    def dot(self, other: "FourVector") -> Numeric:
        return self.t * other.t - self.x * other.x + self.y * other.y - self.z * other.z
