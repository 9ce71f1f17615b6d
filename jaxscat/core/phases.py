"""Phase shifts, each on a branch that its own energy fixes."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from jaxscat.numerics.arrays import Numeric, namespace
from jaxscat.numerics.placement import held, on_device, on_host

WAVE_LETTERS = "SPDFGHIKLMNOQRTUVWXYZ"


def wave_letter(ell: int) -> str:
    return WAVE_LETTERS[ell] if ell < len(WAVE_LETTERS) else f"[{ell}]"


def wave_name(ell: int, j: float) -> str:
    """Such as "P", or "P3/2" with a spin of 1/2."""
    return wave_letter(ell) + (f"{round(2 * j)}/2" if j % 1 else "")


def by_name(table: Array, places: Mapping[str, tuple[int, ...]]) -> dict[str, Array]:
    """The entries of a table at these places on its last axes, in alphabetical order."""
    table = on_host(table)
    return on_device({name: table[..., *places[name]] for name in sorted(places)})


def phases_of(waves: dict[str, Array], lowest: Mapping[str, Numeric]) -> dict[str, Array]:
    """δ of each (S − 1)/2i, within π above its value in `lowest`, or else within ±π/2."""
    if not waves:
        return {}
    waves, lowest = on_host((waves, lowest))
    xp = namespace(waves, lowest)
    principal = xp.angle(1 + 2j * xp.stack([*waves.values()], -1)) / 2
    starts = xp.stack(xp.broadcast_arrays(*(lowest.get(name, -np.pi / 2) for name in waves)), -1)
    phases = principal - np.pi * xp.floor(held(principal - starts.astype(principal.dtype)) / np.pi)
    return by_name(phases, {name: (index,) for index, name in enumerate(waves)})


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
