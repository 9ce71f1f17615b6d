"""Dirac spinors for momenta in the xz plane, where the Dirac representation is real.

A spinor array has the four Dirac components on its first axis.
"""

import jax.numpy as jnp
from jax import Array

from jaxscat.numerics.arrays import Numeric, stack


def spinors(mass: Numeric, x: Numeric, z: Numeric, sign: int = 1) -> Array:
    """Spinors of energy sign ±1 with spin up and down along z: [4, 2, *momenta], u†u = 1."""
    energy = jnp.sqrt(mass**2 + x**2 + z**2)
    large = jnp.sqrt((energy + mass) / (2 * energy))
    x, z = sign * large * x / (energy + mass), sign * large * z / (energy + mass)
    at_rest, boosted = [[large, 0], [0, large]], [[z, x], [x, -z]]
    rows = at_rest + boosted if sign > 0 else boosted + at_rest
    return stack([entry for row in rows for entry in row]).reshape(4, 2, *large.shape)


def diagonal(upper: Numeric, lower: Numeric, spinor: Array) -> Array:
    """Scale the upper and the lower components: a + b γ⁰ is diagonal(a + b, a − b, ·)."""
    return jnp.concatenate([upper * spinor[:2], lower * spinor[2:]])


def slash(energy: Numeric, x: Numeric, z: Numeric, spinor: Array) -> Array:
    """p̸ times a spinor, for p = (energy, x, 0, z)."""
    a, b, c, d = spinor
    return stack(
        [
            energy * a - z * c - x * d,
            energy * b - x * c + z * d,
            z * a + x * b - energy * c,
            x * a - z * b - energy * d,
        ]
    )


def bar(spinor: Array) -> Array:
    """The Dirac adjoint, without conjugation, so that it continues to complex momenta.

    ū p̸₁ p̸₂ is bar(p̸₂ p̸₁ u).
    """
    return diagonal(1, -1, spinor)
