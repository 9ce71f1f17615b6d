"""The spins of a pair: its multiplets, its symmetry under exchange, and what can be measured."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

import jaxscat.spin as spin
from jaxscat.equations.states import States
from jaxscat.numerics.angular import total_spins
from jaxscat.numerics.promotion import cached_table

# Each is an analysing power, of the first particle that has a spin.
NAMED = {f"A_{axes}": axes for axes in ("y", "xx", "yy", "zz", "xz")}
NAMED |= {name: name.lower() for name in ("iT11", "T20", "T21", "T22")}


class PairSpins(NamedTuple):
    """The equation is solved in the states of good total spin, of which the lowest comes first."""

    first: float = 0.0
    second: float = 0.0
    parity: int = 1
    is_identical: bool = False

    @property
    def totals(self) -> list[float]:
        return total_spins(self.first, self.second)

    @property
    def size(self) -> int:
        return round((2 * self.first + 1) * (2 * self.second + 1))

    @property
    def n_places(self) -> int:
        """Its channels in a wave."""
        return int(states_of((self,)).places.sum())

    @property
    def coupling(self) -> Float[np.ndarray, "product coupled"]:
        return np.hstack([spin.coupling(self.first, self.second, s) for s in self.totals])

    @property
    def exchange_signs(self) -> Float[np.ndarray, " coupled"]:
        """Identical bosons and fermions alike have ψ(−r) = (−1)^S ψ(r)."""
        return np.concatenate([np.full(round(2 * s) + 1, (-1.0) ** (s // 1)) for s in self.totals])

    @property
    def weight(self) -> int:
        """A symmetrised plane wave is the root of this times its allowed half."""
        return 1 + self.is_identical

    def operator(self, first: str, second: str) -> Complex[np.ndarray, "product product"]:
        return np.kron(_operator(self.first, first), _operator(self.second, second))

    def of_the_first_spin(self, name: str) -> str:
        return f"{name} 0" if self.first else f"0 {name}"


@cached_table
def states_of(pairs: tuple[PairSpins, ...]) -> States:
    """The multiplets of all pairs, with parities relative to the first."""
    owners, spins = zip(*((i, s) for i, pair in enumerate(pairs) for s in pair.totals), strict=True)
    return States(
        spins,
        tuple(pairs[0].parity * pairs[i].parity for i in owners),
        owners if any(pair.totals != pairs[0].totals for pair in pairs) else (),
        tuple(index for index, i in enumerate(owners) if pairs[i].is_identical),
    )


def _operator(size: float, name: str) -> np.ndarray:
    vector, unit = spin.matrices(size), np.eye(round(2 * size) + 1)
    if name == "0":
        return unit
    if found := re.fullmatch(r"(i?)t(\d)(-?\d)", name):
        return (1j if found[1] else 1) * spin.tensor(size, int(found[2]), int(found[3]))
    if not re.fullmatch("[xyz]{1,2}", name):
        raise ValueError(f'{name!r} is no spin operator: give 0, an axis, two as in "xz", or "t20"')
    if len(name) > 2 * size:
        raise ValueError(f"a particle of spin {size:g} has no polarisation {name!r}: give 0 there")
    one, other = (vector["xyz".index(axis)] for axis in (name[0], name[-1]))
    if len(name) == 1:
        return one / size
    trace = (name[0] == name[1]) * size * (size + 1) * unit
    return (1.5 * (one @ other + other @ one) - trace) / (size * (2 * size - 1))
