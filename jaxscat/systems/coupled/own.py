"""Coupled channels with a matrix potential that the user gives."""

import dataclasses
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from jax import Array
from scipy.linalg import block_diag

from jaxscat.core.channels import Channels
from jaxscat.core.inputs import with_first_snapshot
from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Requirement
from jaxscat.core.networks import own_values
from jaxscat.core.own_function import OwnFunction
from jaxscat.core.parameters import as_parameter
from jaxscat.core.wording import choose_from
from jaxscat.equations.invariant import Invariant
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Direct, Method, PartialWaves
from jaxscat.equations.potentials import Potential
from jaxscat.equations.sampled import PairFunction, sampled_kernel
from jaxscat.equations.spherical import Spherical, without_spin
from jaxscat.equations.symmetry import Asymmetry
from jaxscat.numerics.angular import checked_spin
from jaxscat.numerics.arrays import STATIC, Numeric, einsum, pytree
from jaxscat.systems.coupled.model import CoupledModel, Reaction
from jaxscat.systems.coupled.solution import CoupledSolution
from jaxscat.systems.coupled.spin_solutions import (
    SpinCoupledSolution,
    SpinHalfCoupledSolution,
    SpinlessCoupledSolution,
)
from jaxscat.systems.coupled.spins import PairSpins
from jaxscat.systems.scalar.charges import checked_charges

_HIGHEST_SPIN = 1.5


@pytree
class CoupledChannels(OwnFunction, CoupledModel):  # type: ignore[override]
    """See `coupled_channels`."""

    name: ClassVar[str] = "coupled_channels"
    optional_arguments: ClassVar[tuple[str, ...]] = ("w",)
    sphericity_advice: ClassVar[str] = "coupled channels need both symmetries, so check `parities`"

    pairs: dict[str, tuple[Numeric, Numeric]]
    widths: dict[str, Numeric]
    charges: dict[str, tuple[Numeric, Numeric]]
    relativistic: bool = dataclasses.field(metadata=STATIC)
    _spins: tuple[tuple[str, PairSpins], ...] = dataclasses.field(metadata=STATIC)
    _is_flat: bool = dataclasses.field(metadata=STATIC)  # The function's pairs have no own axes.

    @property
    def pair_spins(self) -> dict[str, PairSpins]:
        return dict(self._spins)

    @property
    def products_of_charges(self) -> dict[str, Numeric]:
        return {pair: first * second for pair, (first, second) in self.charges.items()}

    @property
    def unstable(self) -> tuple[str, ...]:
        return tuple(self.widths)

    @property
    def solution_type(self) -> type[CoupledSolution]:  # type: ignore[override]
        simple = {0: SpinlessCoupledSolution, 0.5: SpinHalfCoupledSolution}
        return simple.get(self.spin, SpinCoupledSolution)

    @property
    def default_grid(self) -> Grid:  # type: ignore[override]
        return Grid(32, 8 if self.spin else 16)

    @property
    def floats_per_pair(self) -> int:
        return (6 if self.spin else 5) * self.states.size**2

    @property
    def reactions(self) -> dict[str, Reaction]:
        stable = [pair for pair in self.parities if pair not in self.widths] or [*self.parities]
        found = {pair: Reaction(pair, pair, pair, {0.0: 1.0}, True) for pair in stable}
        for start, end in itertools.product(stable, self.parities):
            found[f"{start} -> {end}"] = Reaction(start, start, end, {0.0: 1.0}, start == end)
        return found

    def unknown_channel(self, channel: str) -> str:
        if (start := channel.split("->")[0].strip()) in self.widths:
            return f"{start!r} has a particle with a width, and cannot come in: start from another"
        return super().unknown_channel(channel)

    def masses_of(self, pair: str) -> Masses:
        return Masses(*self.pairs[pair], self.relativistic)

    def width_of(self, pair: str, at: Kinematics) -> Numeric:
        return self.widths[pair]

    def options(self) -> dict[str, Any]:
        pairs = [[pair, parity] for pair, parity in self.parities.items()]
        found = {"pairs": pairs, "spin": self.spin or 0, "relativistic": self.relativistic}
        if self._is_flat:
            found["spins"] = [[pair.first, pair.second] for _, pair in self._spins]
        identical = [name for name, pair in self._spins if pair.is_identical]
        return found | ({"identical": identical} if identical else {})

    def potential(self, channels: Channels, member: Numeric, grid: Grid) -> Potential:
        function, states = self._at_energy(channels.at), self.states
        if self.spin or states.identical or -1 in states.parities:
            return Invariant(states, function, self._basis, grid)
        order = self._basis.argmax(0)

        def ordered(q_out: Array, q_in: Array) -> Array:
            values = function(q_out, q_in)
            return values[order][:, order] if (np.diff(order) < 0).any() else values

        return Spherical(without_spin(len(order)), sampled_kernel(ordered, grid))

    def asymmetry(self, at: Kinematics) -> Asymmetry:
        function, basis = self._at_energy(at), self._basis
        return self._measured(
            self.states, lambda *q: einsum("ia,ij,jb->ab", basis, function(*q), basis), at
        )

    def requirements(self, at: Kinematics) -> list[Requirement]:
        found = [*super().requirements(at), *self._symmetry_requirements(at, needs_mirror=False)]
        for name in (name for name, pair in self._spins if pair.is_identical):
            for what, values in (("masses", self.pairs), ("charges", self.charges)):
                first, second = values.get(name, (0.0, 0.0))
                message = f"{name!r} is identical, but has the {what} {{:g}} and {{:g}}: give one"
                found.append(Requirement(first == second, message, (first, second)))
        return found

    def working_bytes(self, grid: Grid, method: Method) -> int:
        if self.spin and not isinstance(method, Direct):  # An `Invariant` has no dense kernel.
            method = PartialWaves(method.tolerance, method.iterations)
        return CoupledModel.working_bytes(self, grid, method)

    @property
    def _basis(self) -> np.ndarray:
        """The problem's states, of good total spin, in terms of the function's."""
        ranks = [self.order.index(name) for name, pair in self._spins for _ in range(pair.size)]
        each = block_diag(*(pair.coupling for _, pair in self._spins))
        return each[:, np.argsort(ranks, kind="stable")]

    def _at_energy(self, at: Kinematics) -> PairFunction:
        w, n, size = self.energy(at), self.n_channels, self.states.size

        def between(q_out: Array, q_in: Array) -> Array:
            if self._is_flat or not self.spin:
                return self._call((size, size), q_out, q_in, w=w)
            return self._call((n, n, 2, 2), q_out, q_in, w=w).swapaxes(1, 2).reshape(size, size)

        return between


def coupled_channels(
    function: Callable[..., Array],
    parameters: Any = None,
    *,
    pairs: Mapping[str, Sequence[Numeric]],
    widths: Mapping[str, Numeric] | None = None,
    spin: float = 0,
    spins: Mapping[str, Sequence[float]] | None = None,
    charges: Mapping[str, Sequence[Numeric]] | None = None,
    identical: Collection[str] = (),
    parities: Mapping[str, int] | None = None,
    relativistic: bool = False,
    scale: float = 800.0,
) -> CoupledChannels:
    """Your own potential between any number of two-body channels, open or closed.

        T_ba = V_ba + Σ_c ∫ d³q V_bc T_ca / (W − E_c(q) + iε)

        model = coupled_channels(function, depths, pairs={"a": (1116, 939), "b": (1193, 939)})
        solve(model, w=2160.0, channel="a -> b").cross_section(theta)

    Args:
        function: `function(parameters, q_out, q_in)` gives V[out, in] in MeV⁻² for one pair of
            three-momenta in MeV, with the pairs in their order here. With `spins` the indices
            run through the pairs, and in each through (m₁, m₂) along z, both falling and m₂
            fastest. If it has an argument called `w`, that gets the total CM energy in MeV.
            Rotations and parity must be symmetries.
        parameters: any pytree of numbers and arrays. The model keeps it as `values`.
        pairs: the masses of projectile and target in MeV, by the channel's name. They become the
            parameters "pairs.a.0" and "pairs.a.1".
        widths: Γ in MeV, for the pairs that hold an unstable particle: W becomes W + iΓ/2 there.
        spin: 0.5 gives every pair the spins (0, 1/2), and the function the axes [out, in, spin′,
            spin].
        spins: those of both particles, up to 3/2, for the pairs that have any.
        charges: those of both particles in e, for the pairs in which the Coulomb force acts.
        identical: the pairs of identical particles, which exist only where L + S is even.
        parities: with spin, −1 for the pairs whose intrinsic parity is opposite to the others'.
        relativistic: use relativistic kinematics and E_c = E₁ + E₂, not m₁ + m₂ + q²/2μ.
        scale: the momentum in MeV beyond which V falls off.

    Returns:
        A model for `solve`, in channels such as "a" and "a -> b". Its amplitude is in fm:
        [*energies, *angles], and with spin also [final state, initial state].
    """
    widths, parities = dict(widths or {}), dict(parities or {})
    if not isinstance(pairs, Mapping) or not pairs:
        raise TypeError('pairs needs two masses for each name, as in {"a": (1115.7, 938.9)}')
    for name, masses in pairs.items():
        if not isinstance(name, str) or not name or name != name.strip() or "->" in name:
            raise ValueError(f'a pair is called {name!r}: give a name without "->" or outer spaces')
        if not hasattr(masses, "__len__") or len(masses) != 2:
            raise ValueError(f"the pair {name!r} is {masses!r}: give its two masses in MeV")
    identical = [identical] if isinstance(identical, str) else list(identical)
    for keyword, given in (("spins", spins), ("charges", charges)):
        if not isinstance(given, Mapping | None):
            raise TypeError(
                f'{keyword} is {given!r}: give two for each pair, as in {{"a": (1, 1)}}'
            )
    for name in (*widths, *parities, *(spins or ()), *(charges or ()), *identical):
        if name not in pairs:
            raise ValueError(f"there is no pair {name!r}: {choose_from(name, pairs, quoted=True)}")
    if spin not in (0, 0.5) or (spin and spins is not None):
        raise ValueError(f"spin is {spin!r}: give 0 or 0.5, or else spins alone")
    if not set(parities.values()) <= ({1, -1} if spin or spins else {1}):
        raise ValueError("parities are 1 or −1, and without spin all pairs have the same")
    each = {
        name: _pair_spins(name, (spins or {}).get(name, (0, spin)), parities, identical)
        for name in pairs
    }
    if len({(pair.first + pair.second) % 1 for pair in each.values()}) > 1:
        raise ValueError(
            "some pairs have a whole total spin and some a half one, so they cannot couple: check "
            "spins, where a pair that is left out has (0, 0)"
        )
    charged = {name: checked_charges(both, None) for name, both in (charges or {}).items()}
    model = CoupledChannels(
        values=own_values(parameters),
        function=function,
        spherical=True,
        scale=scale,
        pairs={name: (as_parameter(a), as_parameter(b)) for name, (a, b) in pairs.items()},
        widths={name: as_parameter(width) for name, width in widths.items()},
        relativistic=relativistic,
        charges={name: found["charges"] for name, found in charged.items() if found},
        _spins=tuple(each.items()),
        _is_flat=spins is not None,
    )
    return with_first_snapshot(model.in_channel(model.channels[0]))


def _pair_spins(
    name: str, both: Any, parities: Mapping[str, int], identical: list[str]
) -> PairSpins:
    if np.shape(both) != (2,) or max(spins := [*map(checked_spin, both)]) > _HIGHEST_SPIN:
        raise ValueError(f"the spins of {name!r} are {both!r}: give two, each up to 3/2")
    if name in identical and spins[0] != spins[1]:
        raise ValueError(f"{name!r} is identical, but has the spins {both!r}: give equal ones")
    return PairSpins(spins[0], spins[1], int(parities.get(name, 1)), name in identical)
