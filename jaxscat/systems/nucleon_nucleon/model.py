"""The equation of two nucleons, for any potential in operator form.

    T = V + ∫ d³q/(2π)³ V G T,      G = M/(q̂² − q² + iε),      f = −M T/4π.

That is Blankenbecler and Sugar's propagator; Thompson's has the further factor (Ê + E)/2E.
"""

import dataclasses
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import FINE_STRUCTURE, Kinematics, Masses
from jaxscat.core.model import Family, Model, mesh_at
from jaxscat.core.wording import choose_from
from jaxscat.equations.factored import Kernel
from jaxscat.equations.mesh import Grid, Points
from jaxscat.equations.problem import Problem, plane_wave
from jaxscat.numerics.arrays import STATIC, Numeric, pytree
from jaxscat.numerics.xla import pinned
from jaxscat.systems.nucleon_nucleon.operators import (
    SINGLET,
    TRIPLET,
    two_spin_potential,
)
from jaxscat.systems.nucleon_nucleon.solution import ISOSPINS, NucleonNucleonSolution

NUCLEON_MASS = 938.926
PROPAGATORS = ("blankenbecler_sugar", "thompson")


@pytree
class NucleonNucleonModel(Model):
    """A subclass gives `kernel` and `momentum_scale`."""

    channels: ClassVar[tuple[str, ...]] = tuple(ISOSPINS)
    default_grid: ClassVar[Grid] = Grid(32, 12)
    solution_type: ClassVar[type[NucleonNucleonSolution]] = NucleonNucleonSolution
    n_states: ClassVar[int] = 3
    floats_per_pair: ClassVar[int] = 24

    nucleon_mass: Numeric
    propagator: str = dataclasses.field(metadata=STATIC)
    _pair: str = dataclasses.field(default="np", kw_only=True, metadata=STATIC)

    def __post_init__(self) -> None:
        if self.propagator not in PROPAGATORS:
            advice = choose_from(self.propagator, PROPAGATORS, quoted=True)
            raise ValueError(f"unknown propagator {self.propagator!r}: {advice}")

    def kernel(self, at: Kinematics, grid: Grid, isospin: Numeric) -> Kernel:
        """The harmonics of `Operators.functions`, in MeV⁻². The isospin may be traced."""
        raise NotImplementedError

    def momentum_scale(self) -> Numeric:
        """The momentum beyond which the potential falls off."""
        raise NotImplementedError

    def reach(self, grid: Grid) -> Numeric | None:
        """The length of the radial tail, if it is finite."""
        return None

    def masses(self) -> Masses:
        return Masses(self.nucleon_mass, self.nucleon_mass)

    @property
    def mass(self) -> Numeric:
        """M of the equation."""
        return self.nucleon_mass

    def in_channel(self, channel: str) -> Self:
        return dataclasses.replace(self, _pair="pp" if channel == "pp" else "np")

    @property
    def is_charged(self) -> bool:
        return self._pair == "pp"

    def sommerfeld(self, at: Kinematics) -> Numeric | None:
        """α over the beam's speed in the laboratory."""
        if not self.is_charged:
            return None
        squared = at.momentum_squared / self.mass**2
        return FINE_STRUCTURE * (1 + 2 * squared) / (2 * jnp.sqrt(squared * (1 + squared)))

    def families(self, channel: str, at: Kinematics) -> tuple[Family, ...]:
        """The kinds are (spin, sector). Parity gives the sector −1."""
        isospins = ISOSPINS[channel]
        if at.bound:
            # Only even parity, which holds the S waves: Bonn B has a spurious, very deep 1P1 state.
            return tuple(Family((round(1 - isospin), 0), (isospin,)) for isospin in isospins)
        return tuple(Family(kind, isospins) for kind in ((0, 0), (1, 0), (1, 1)))

    def problem(self, at: Kinematics, grid: Grid, kind: Any, member: Numeric) -> Problem:
        """One spin and sector in the isospin `member`, for the part that antisymmetry allows."""
        spin, sector = kind
        states = TRIPLET if spin else SINGLET
        potential = two_spin_potential(spin, partial(_harmonics, self, at, grid, member))
        # L + S + I is odd, which in the sector m fixes the sign under z → −z.
        block = (2 * member - 1) * (-1) ** sector
        source = plane_wave(potential, states, at.momentum, sector)

        def numerator(points: Points) -> list[Numeric]:
            mass, factor = self.mass, jnp.ones(())
            if self.propagator == "thompson":
                factor = (
                    1 + jnp.sqrt((mass**2 + at.momentum_squared) / (mass**2 + points.q**2))
                ) / 2
            return [factor * mass / (2 * jnp.pi) ** 3]

        scale, eta = self.momentum_scale(), self.sommerfeld(at)
        mesh = mesh_at(self.banded(at, scale), grid, scale, numerator, self.reach(grid))
        return Problem(
            states, mesh, potential, sector, source, (block,), self.symmetric, sommerfeld=eta
        )


def _harmonics(
    model: NucleonNucleonModel,
    at: Kinematics,
    grid: Grid,
    isospin: Numeric,
    out: Points,
    into: Points,
    orders: list[Numeric],
) -> Array:
    """`model.kernel` as one call of a jitted function, which is traced once for all who need it."""
    return _jitted(model, at, isospin, out, into, into.on_axis, grid, tuple(orders))


@partial(jax.jit, static_argnames=("on_axis", "grid", "orders"))
def _jitted(
    model: NucleonNucleonModel,
    at: Kinematics,
    isospin: Numeric,
    out: Points,
    into: Points,
    on_axis: bool,
    grid: Grid,
    orders: tuple[int, ...],
) -> Array:
    into = into._replace(theta=np.zeros(np.shape(into.theta))) if on_axis else into
    return pinned(model.kernel(at, grid, isospin)(out, into, list(orders)))
