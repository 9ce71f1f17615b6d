"""Phase shifts that stay continuous along a sweep."""

import jax.numpy as jnp
from jax import Array, lax

from jaxscat.numerics.arrays import Numeric
from jaxscat.numerics.xla import compiled

WAVE_LETTERS = "SPDFGHIKLMNOQRTUVWXYZ"


def continuous(phase: Array, momentum: Array, trusted: Array, lowest: Numeric) -> Array:
    """Add multiples of π so that phases change least from one energy to the next higher.

    The sweep is the last axis of `momentum`, in any order, and `phase` may have more leading
    axes. At the lowest energy the phase lies in [lowest, lowest + π). Energies that are not
    `trusted` are stepped over.
    """
    if momentum.ndim == 0:
        return continuous(phase[..., None], momentum[None], trusted[None], lowest)[..., 0]
    order = jnp.broadcast_to(jnp.argsort(lax.stop_gradient(momentum), axis=-1), phase.shape)
    ordered = jnp.take_along_axis(
        jnp.where(trusted, lax.stop_gradient(phase), jnp.nan), order, axis=-1
    )
    anchor = jnp.broadcast_to(lowest + jnp.pi / 2, ordered[..., :1].shape)
    ordered = jnp.concatenate([anchor, ordered], axis=-1)
    positions = jnp.where(jnp.isnan(ordered), 0, jnp.arange(ordered.shape[-1]))
    filled = jnp.take_along_axis(ordered, lax.cummax(positions, axis=ordered.ndim - 1), axis=-1)
    turns = jnp.cumsum(jnp.round(jnp.diff(filled) / jnp.pi), axis=-1)
    return phase - jnp.pi * jnp.take_along_axis(turns, jnp.argsort(order, axis=-1), axis=-1)


def phases_of(
    waves: dict[str, Array], momentum: Array, trusted: Array, lowest: dict[str, Numeric]
) -> dict[str, Array]:
    """The continuous δ of each (S − 1)/2i. `lowest` holds the branches that differ from ±90°."""
    starts = [lowest.get(name, -jnp.pi / 2) for name in waves]
    return dict(zip(waves, _phases(list(waves.values()), momentum, trusted, starts), strict=True))


@compiled()
def _phases(
    waves: list[Array], momentum: Array, trusted: Array, starts: list[Numeric]
) -> list[Array]:
    phases = jnp.angle(1 + 2j * jnp.stack(waves)) / 2
    lowest = jnp.stack([jnp.broadcast_to(start, momentum.shape[:-1]) for start in starts])
    return list(continuous(phases, momentum, trusted, lowest[..., None]))
