"""Phase shifts, each on a branch that its own energy fixes."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float

from jaxscat.numerics.arrays import Numeric

WAVE_LETTERS = "SPDFGHIKLMNOQRTUVWXYZ"


@jax.jit
def phases_of(waves: dict[str, Array], lowest: dict[str, Numeric]) -> dict[str, Array]:
    """δ of each (S − 1)/2i, within π above its value in `lowest`, or else within ±π/2."""

    def phase(wave: Array, start: Numeric) -> Array:
        principal = jnp.angle(1 + 2j * wave) / 2
        return principal - jnp.pi * jnp.floor(lax.stop_gradient(principal - start) / jnp.pi)

    return {name: phase(wave, lowest.get(name, -jnp.pi / 2)) for name, wave in waves.items()}


def absolute_phase(
    potential: Float[Array, "radial radial"], weights: Complex[Array, " radial"]
) -> Float[Array, ""]:
    """δ = −arg det(1 − V W) of one wave, on the branch that vanishes with V, as Levinson's does.

    Only the last weight is complex. Each other pivot of the elimination is real, and passes through
    zero as the phase passes an odd multiple of π/2: upwards where the weight is negative.
    """

    def eliminate(matrix: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        index, weight = step
        pivot = 1 - weight * matrix[index, index]
        turn = jnp.where(pivot < 0, -jnp.sign(weight), 0)
        return matrix + jnp.outer(matrix[:, index], matrix[index] * (weight / pivot)), turn

    steps = jnp.arange(len(weights) - 1), weights[:-1].real
    reduced, turns = lax.scan(eliminate, potential, steps)
    return jnp.pi * turns.sum() - jnp.angle(1 - weights[-1] * reduced[-1, -1])
