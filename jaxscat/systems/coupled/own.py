"""Coupled channels with a matrix potential that the user gives."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from jax import Array

from jaxscat.core.channels import Channels
from jaxscat.core.inputs import with_first_snapshot
from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Requirement, as_parameter
from jaxscat.core.networks import own_values
from jaxscat.core.own_function import OwnFunction
from jaxscat.core.wording import choose_from
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Method
from jaxscat.equations.potentials import Potential
from jaxscat.equations.sampled import PairFunction, Sampled, sampled_kernel
from jaxscat.equations.spherical import Spherical, without_spin
from jaxscat.equations.symmetry import Asymmetry
from jaxscat.numerics.arrays import STATIC, Numeric, pytree
from jaxscat.systems.coupled.model import CoupledModel, Reaction
from jaxscat.systems.coupled.solution import (
    CoupledSolution,
    SpinHalfCoupledSolution,
    SpinlessCoupledSolution,
)


@pytree
class CoupledChannels(OwnFunction, CoupledModel):
    """See `coupled_channels`."""

    name: ClassVar[str] = "coupled_channels"
    optional_arguments: ClassVar[tuple[str, ...]] = ("w",)
    sphericity_advice: ClassVar[str] = "coupled channels need both symmetries, so check `parities`"

    pairs: dict[str, tuple[Numeric, Numeric]]
    widths: dict[str, Numeric]
    relativistic: bool = dataclasses.field(metadata=STATIC)
    _spin: float = dataclasses.field(metadata=STATIC)
    _parities: tuple[tuple[str, int], ...] = dataclasses.field(metadata=STATIC)

    @property
    def spin(self) -> float:
        return self._spin

    @property
    def parities(self) -> dict[str, int]:
        return dict(self._parities)

    @property
    def unstable(self) -> tuple[str, ...]:
        return tuple(self.widths)

    @property
    def solution_type(self) -> type[CoupledSolution]:  # type: ignore[override]
        return SpinHalfCoupledSolution if self.spin else SpinlessCoupledSolution

    @property
    def default_grid(self) -> Grid:  # type: ignore[override]
        return Grid(32, 8 if self.spin else 16)

    @property
    def floats_per_pair(self) -> int:  # type: ignore[override]
        return (12 if self.spin else 5) * self.n_states**2

    @property
    def reactions(self) -> dict[str, Reaction]:
        stable = [pair for pair in self.parities if pair not in self.widths]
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
        pairs = [[pair, parity] for pair, parity in self._parities]
        return {"pairs": pairs, "spin": self.spin, "relativistic": self.relativistic}

    def potential(self, channels: Channels, member: Numeric, grid: Grid) -> Potential:
        function = self._at_energy(channels.at)
        if self.spin:
            return Sampled(self.states, function, grid)
        return Spherical(without_spin(len(self.order)), sampled_kernel(function, grid))

    def asymmetry(self, at: Kinematics) -> Asymmetry:
        return self._measured(self.states, self._at_energy(at), at)

    def requirements(self, at: Kinematics) -> list[Requirement]:
        return [*super().requirements(at), *self._symmetry_requirements(at, needs_mirror=False)]

    def working_bytes(self, grid: Grid, method: Method) -> int:
        return CoupledModel.working_bytes(self, grid, method)

    def _at_energy(self, at: Kinematics) -> PairFunction:
        """V[state′, state] in the problem's order."""
        w, n, size = self.masses().w(at.momentum_squared), len(self.order), self.n_states
        order = np.array([list(self.parities).index(pair) for pair in self.order])

        def between(q_out: Array, q_in: Array) -> Array:
            values = self._call((n, n, 2, 2) if self.spin else (n, n), q_out, q_in, w=w)
            if (np.diff(order) < 0).any():
                values = values[order][:, order]
            return values.swapaxes(1, 2).reshape(size, size) if self.spin else values

        return between


def coupled_channels(
    function: Callable[..., Array],
    parameters: Any = None,
    *,
    pairs: Mapping[str, Sequence[Numeric]],
    widths: Mapping[str, Numeric] | None = None,
    spin: float = 0,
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
            three-momenta in MeV, with the pairs in their order here. With spin it gives
            V[out, in, spin′, spin], spin up along z first. If it has an argument called `w`, that
            gets the total CM energy in MeV. Rotations and parity must be symmetries.
        parameters: any pytree of numbers and arrays. The model keeps it as `values`.
        pairs: the masses of projectile and target in MeV, by the channel's name. They become the
            parameters "pairs.a.0" and "pairs.a.1".
        widths: Γ in MeV, for the pairs that hold an unstable particle: W becomes W + iΓ/2 there.
        spin: 0, or 0.5 for mesons with baryons of spin 1/2.
        parities: with spin, −1 for the pairs whose intrinsic parity is opposite to the others'.
        relativistic: use relativistic kinematics and E_c = E₁ + E₂, not m₁ + m₂ + q²/2μ.
        scale: the momentum in MeV beyond which V falls off.

    Returns:
        A model for `solve`, in channels such as "a" and "a -> b". Its amplitude is in fm:
        [*energies, *angles], and with spin also [helicity′, helicity].
    """
    widths, parities = dict(widths or {}), dict(parities or {})
    if not isinstance(pairs, Mapping) or not pairs:
        raise TypeError('pairs needs two masses for each name, as in {"a": (1115.7, 938.9)}')
    for name, masses in pairs.items():
        if not isinstance(name, str) or not name or name != name.strip() or "->" in name:
            raise ValueError(f'a pair is called {name!r}: give a name without "->" or outer spaces')
        if not hasattr(masses, "__len__") or len(masses) != 2:
            raise ValueError(f"the pair {name!r} is {masses!r}: give its two masses in MeV")
    for name in (*widths, *parities):
        if name not in pairs:
            raise ValueError(f"there is no pair {name!r}: {choose_from(name, pairs, quoted=True)}")
    if spin not in (0, 0.5):
        raise ValueError(f"spin is {spin!r}: give 0 or 0.5")
    if not set(parities.values()) <= ({1, -1} if spin else {1}):
        raise ValueError("parities are 1 or −1, and without spin all pairs have the same")
    if len(widths) == len(pairs):
        raise ValueError("every pair has a width: keep one stable, to come in")
    model = CoupledChannels(
        values=own_values(parameters),
        function=function,
        spherical=True,
        scale=scale,
        pairs={name: (as_parameter(a), as_parameter(b)) for name, (a, b) in pairs.items()},
        widths={name: as_parameter(width) for name, width in widths.items()},
        relativistic=relativistic,
        _spin=0.5 if spin else 0,
        _parities=tuple((name, int(parities.get(name, 1))) for name in pairs),
    )
    return with_first_snapshot(model.in_channel(model.channels[0]))
