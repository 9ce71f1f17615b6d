"""Which phase shifts in the data fix the sign of a mixing angle.

S₁₂ = i sin 2ε exp(iδ₁ + iδ₂), so ε changes sign when either phase moves by 180°.
"""

from collections import defaultdict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscat.core.phases import WAVE_LETTERS
from jaxscat.fitting.data_set import DataSet
from jaxscat.numerics.placement import is_known


def partner_places(sets: list[DataSet], starts: np.ndarray) -> np.ndarray | None:
    """[point, 2]: where a mixing angle's phases lie among all points, or −1. None if nowhere.

    `starts` holds the place of each set's first point, and then the count of all. Where several
    analyses share an energy, the nth mixing angle goes with the nth phase.
    """
    if not is_known([data.kinematics for data in sets]):
        return _among_traced(sets, starts)
    places: dict[tuple[str, Any], list[int]] = defaultdict(list)
    for data, start in zip(sets, starts, strict=False):
        if data.is_phase:
            for place, row in enumerate(zip(*data.kinematics.values(), strict=True), start):
                places[data.observable, (*data.kinematics, *row)].append(place)
    partners = np.full((starts[-1], 2), -1)
    for (name, at), own in places.items():
        for side, wave in enumerate(_coupled_waves(name)):
            if found := places.get((wave, at)):
                partners[own, side] = np.take(found, np.arange(len(own)), mode="clip")
    return partners if (partners >= 0).any() else None


def _among_traced(sets: list[DataSet], starts: np.ndarray) -> Any:
    """The same by comparing all pairs of energies."""

    def points(name: str, like: DataSet) -> tuple[Any, Any]:
        own = [
            (start + np.arange(len(data)), jnp.stack([*data.kinematics.values()], -1))
            for data, start in zip(sets, starts, strict=False)
            if data.is_phase and (data.observable, *data.kinematics) == (name, *like.kinematics)
        ]
        return jax.tree.map(lambda *x: jnp.concatenate(x), *own) if own else (None, None)

    partners = None
    for data in {(x.observable, *x.kinematics): x for x in sets if x.is_phase}.values():
        for side, wave in enumerate(_coupled_waves(data.observable)):
            (own, at), (others, there) = points(data.observable, data), points(wave, data)
            if others is None:
                continue
            ranks, same = (
                jnp.tril((at[:, None] == at).all(-1)).sum(1),
                (at[:, None] == there).all(-1),
            )
            chosen = same & (same.cumsum(1) == jnp.minimum(ranks, same.sum(1))[:, None])
            found = jnp.where(same.any(1), others[chosen.argmax(1)], -1)
            partners = jnp.full((starts[-1], 2), -1) if partners is None else partners
            partners = partners.at[own, side].set(found)
    return partners


def _coupled_waves(name: str) -> list[str]:
    """3S1 and 3D1 for E1, and nothing for a phase shift."""
    j = int(name[1:] or 0) if name[0] == "E" else 0
    return [f"3{letter}{j}" for letter in WAVE_LETTERS[j - 1 : j + 2 : 2]] if j else []
