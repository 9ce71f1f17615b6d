"""Which partial waves a set of spin states has, and their angular functions as NumPy tables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxscat.equations.states import States
from jaxscat.numerics.angular import in_any_sector, projections
from jaxscat.numerics.arrays import Numeric, namespace
from jaxscat.numerics.promotion import cached_table


class Channels(NamedTuple):
    """The coupled channels of each wave. One that does not exist has no angular function.

    Attributes:
        j: J, less its lowest value.
        orbital: L − (J − S).
    """

    j: Int[np.ndarray, "wave channel"]
    multiplet: Int[np.ndarray, "wave channel"]
    orbital: Int[np.ndarray, "wave channel"]
    ell: Int[np.ndarray, "wave channel"]
    exists: Bool[np.ndarray, "wave channel"]


class Label(NamedTuple):
    """One channel of one wave."""

    multiplet: int
    ell: int
    j: float


class Waves(NamedTuple):
    """The waves of the lowest `n_j` values of J. A wave has one J and one parity.

    Identical particles, whose `exchange` is that of `Sectors`, conserve their spin too. Two of
    their uncoupled waves share one place, so that all places hold equally many channels.
    """

    states: States
    n_j: int
    exchange: Numeric | None = None

    def table(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(these waves, *arguments)` for a function that must know their `exchange`."""
        if isinstance(self.exchange, float | None):
            return function(self, *arguments)
        even, odd = (function(self._replace(exchange=sign), *arguments) for sign in (1.0, -1.0))
        return jnp.where(self.exchange > 0, even, odd)

    @property
    def channels(self) -> Channels:
        return _channels(self)

    def labels(self) -> dict[tuple[int, ...], Label]:
        """Of the channels that exist, by their wave and their place in it."""
        j, multiplet, _, ell, exists = self.channels
        return {
            at: Label(int(multiplet[at]), int(ell[at]), float(j[at] + self.states.spin % 1))
            for at in np.ndindex(j.shape)
            if exists[at]
        }

    def functions(
        self, sector: Numeric, theta: np.ndarray
    ) -> Float[Any, "wave channel state angle"]:
        """The angular function of each channel in the sector J_z = m."""
        channels, parts = self.channels, []
        for index, spin in enumerate(self.states.spins):
            own = channels.exists & (channels.multiplet == index)
            values = in_any_sector(spin, sector, self.n_j, theta)[
                channels.j, channels.orbital * own
            ]
            parts.append(own[..., None, None] * values)
        return namespace(parts).concatenate(parts, axis=2)

    def leaving(self, theta: np.ndarray) -> Float[np.ndarray, "spin wave channel state angle"]:
        """`functions` in the sector of each spin projection that can come in along z."""
        return np.stack([self.functions(s, theta) for s in projections(self.states.spin)])

    def entering(self) -> Float[np.ndarray, "spin wave channel state"]:
        """With `leaving`, V^J = Σ ∫ d cos θ leaving · V(θ from the axis) · entering."""
        norm = self.channels.j + self.states.spin % 1 + 0.5
        return self.leaving(np.zeros(1))[..., 0] / norm[..., None]

    def couples(self) -> Bool[np.ndarray, "wave channel channel"]:
        return self.channels.j[:, :, None] == self.channels.j[:, None]


@cached_table
def _channels(waves: Waves) -> Channels:
    states, groups = waves.states, dict[tuple[float, ...], list[tuple[int, ...]]]()
    for j in range(waves.n_j):
        total = j + states.spin % 1
        for multiplet, (spin, parity) in enumerate(zip(*states[:2], strict=True)):
            for orbital in range(round(2 * spin) + 1):
                ell = round(total - spin) + orbital
                is_allowed = multiplet not in states.identical or (ell + spin) % 2 == 0
                exists = is_allowed and ell >= abs(total - spin)
                channel = j, multiplet, orbital, max(ell, 0), exists
                if waves.exchange is None:
                    groups.setdefault((j, -parity * (-1) ** ell), []).append(channel)
                elif (-1) ** (ell + spin) == waves.exchange:
                    groups.setdefault((j, spin), []).append(channel)
    if waves.exchange is None:
        groups = {key: _filled(group, states) for key, group in groups.items()}
    ordered = sorted((groups[key] for key in sorted(groups)), key=len, reverse=True)
    table = np.concatenate(ordered).reshape(-1, len(ordered[0]), 5)
    *labels, present = np.moveaxis(table, -1, 0)
    return Channels._make([*labels, present > 0])


def _filled(group: list[tuple[int, ...]], states: States) -> list[tuple[int, ...]]:
    """A whole spin has one L fewer at one parity, and leaves a place empty there."""
    counts = np.bincount([channel[1] for channel in group], minlength=len(states.spins))
    empty = np.repeat(np.arange(len(counts)), states.places - counts).tolist()
    return sorted(group + [(group[0][0], m, 0, 0, False) for m in empty], key=lambda c: c[1])
