"""Spin states, and the parts into which symmetry splits an equation among them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxscat.numerics.angular import projections
from jaxscat.numerics.arrays import Numeric
from jaxscat.numerics.promotion import cached_table


class States(NamedTuple):
    """Multiplets of spin states, quantised along z, each with its intrinsic parity.

    A state's index runs over the multiplets, and within each over its projections from the highest
    down. The entrance channel comes first.

    Attributes:
        pairs: the channel of each multiplet, unless all channels have the same spins.
        identical: the multiplets that exist only where L + S is even.
    """

    spins: tuple[float, ...]
    parities: tuple[int, ...]
    pairs: tuple[int, ...] = ()
    identical: tuple[int, ...] = ()

    @classmethod
    def of(cls, spin: float, parities: tuple[int, ...] = (1,)) -> "States":
        """Multiplets that all have one spin."""
        return cls((spin,) * len(parities), parities)

    @property
    def spin(self) -> float:
        """The highest."""
        return max(self.spins)

    @property
    def size(self) -> int:
        return len(self.projections)

    @property
    def projections(self) -> Float[np.ndarray, " state"]:
        return np.concatenate([projections(spin) for spin in self.spins])

    @property
    def multiplets(self) -> Int[np.ndarray, " state"]:
        """The multiplet of each state."""
        return np.repeat(np.arange(len(self.spins)), [round(2 * s) + 1 for s in self.spins])

    @property
    def mirror_signs(self) -> Float[np.ndarray, " state"]:
        """The sign with which the reflection y → −y turns each state into its opposite."""
        spins, parities = (np.array(x)[self.multiplets] for x in self[:2])
        return parities * (-1.0) ** np.rint(spins - self.projections)

    @property
    def opposites(self) -> Int[np.ndarray, " state"]:
        """The state with the opposite projection."""
        return np.arange(self.size) + np.rint(2 * self.projections).astype(int)

    @property
    def places(self) -> Int[np.ndarray, " multiplet"]:
        """The most values of L that each multiplet has at one J and parity."""
        return np.floor(self.spins).astype(int) + 1

    def owners(self, count: int, n: int) -> Int[np.ndarray, " row"]:
        """The one of n channels or propagators that each of `count` rows belongs to.

        The rows are the states, the `places` of a wave or the multiplets. Where two of those are
        equally many, they are the same.
        """
        if not self.pairs:
            return np.arange(count) * n // count
        sizes = np.bincount(self.multiplets), self.places, np.ones_like(self.places)
        return np.repeat(self.pairs, next(x for x in sizes if x.sum() == count))


class Sectors(NamedTuple):
    """The values of J_z = m that are solved. A state with the projection s goes as exp(i(m − s)φ).

    The reflection z → −z splits each sector into two blocks, which both live on the forward half
    of the angles. The blocks of all sectors lie on one array axis.

    Attributes:
        m: numbers, or a traced array where many sectors share one program.
        has_mirror: that reflection is a symmetry. Without it a sector is one block.
        exchange: for identical particles, the sign of a state of spin 0 under q → −q. Each sector
            then has one block. It may be traced.
    """

    states: States
    m: Any
    has_mirror: bool = True
    exchange: Numeric | None = None

    @property
    def eigenvalues(self) -> Float[Any, "sector mirror"]:
        """Each block's under the reflection."""
        if self.exchange is not None:
            return self.exchange * (-1.0) ** np.array(self.m)[:, None]
        return np.tile([1.0, -1.0][: 1 + self.has_mirror], (len(self.m), 1))

    @property
    def kept(self) -> Float[np.ndarray, "sector kept state"]:
        """The combinations of states that a block holds. Only identical particles have fewer."""
        if self.exchange is None:
            return np.tile(np.eye(self.states.size), (len(self.m), 1, 1))
        return _reached_from_the_axis(self.states, self.m)

    @property
    def signs(self) -> Float[Any, "sector mirror kept"]:
        """The ratio of a kept state's values at π − θ and at θ."""
        states, own = self.states, self.states.mirror_signs
        if self.exchange is None:  # Otherwise each total spin has the block that it is allowed.
            own = own * (-1.0) ** np.subtract(states.spin, states.spins)[states.multiplets]
        return self.eigenvalues[..., None] * own[self.kept.argmax(-1)][:, None]

    def orders(self, spins: Any) -> Int[Any, "sector spin"]:
        """The orbital L_z = m − s for these projections. It is a NumPy array unless m is traced."""
        if isinstance(self.m, tuple):
            return np.rint(np.array(self.m)[:, None] - np.array(spins)).astype(int)
        return jnp.round(self.m[:, None] - np.array(spins)).astype(int)

    @property
    def kept_orders(self) -> Int[Any, "sector kept"]:
        """|L_z| of the kept states."""
        return abs(self.orders(self.states.projections[self.kept.argmax(-1)]))


@cached_table
def _reached_from_the_axis(states: States, sectors: tuple[float, ...]) -> np.ndarray:
    """Two identical particles of spin 1/2 conserve their total spin, and at m = 0 also y → −y."""
    unit, spins = np.eye(states.size), np.array(states.spins)[states.multiplets]
    s = states.projections
    even = (unit + (-1.0) ** s[:, None] * unit[states.opposites])[s >= 0]
    even /= np.linalg.norm(even, axis=1, keepdims=True)
    return np.array([unit[spins >= m] if m else even for m in sectors])
