"""The equation of two nucleons, for any potential in operator form.

    T = V + ∫ d³q/(2π)³ V G T,      G = M/(q̂² − q² + iε),      f = −M T/4π.

That is Blankenbecler and Sugar's propagator; Thompson's has the further factor (Ê + E)/2E.
"""

import dataclasses
import functools
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.free_pair import FreePair, mesh_at
from jaxscat.core.kinematics import FINE_STRUCTURE, HBAR_C, Kinematics, Masses
from jaxscat.core.model import Memory
from jaxscat.core.phases import wave_letter
from jaxscat.core.wording import choose_from
from jaxscat.equations.local import panel_rule
from jaxscat.equations.mesh import Grid, Mesh
from jaxscat.equations.potentials import Potential, Sum
from jaxscat.equations.problem import Problem, Propagation
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.wave_sum import LocalWaves
from jaxscat.equations.waves import Label, Waves
from jaxscat.numerics.arrays import STATIC, Numeric, pytree, sqrt
from jaxscat.systems.nucleon_nucleon import electromagnetic as photons
from jaxscat.systems.nucleon_nucleon.operators import TWO_NUCLEONS
from jaxscat.systems.nucleon_nucleon.solution import ISOSPINS, NucleonNucleonSolution

NUCLEON_MASS = 938.926
PROPAGATORS = ("blankenbecler_sugar", "thompson")
_MEASURE = (2 * jnp.pi) ** -3


def checked_switch(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} is {value!r}: give True or False")
    return bool(value)


def electromagnetic_factors(switch: Any) -> dict[str, Numeric]:
    return dict.fromkeys(photons.TERMS if checked_switch(switch, "electromagnetic") else (), 1.0)


@pytree
class NucleonNucleonModel(FreePair):
    """A subclass gives `potential` and `momentum_scale`.

    Attributes:
        electromagnetic: a factor for each of the forces beyond two point charges, if it has them.
    """

    channels: ClassVar[tuple[str, ...]] = tuple(ISOSPINS)
    default_grid: ClassVar[Grid] = Grid(32, 12)
    solution_type: ClassVar[type[NucleonNucleonSolution]] = NucleonNucleonSolution
    has_deep_artefacts: ClassVar[bool] = True  # Bonn B has one in 1P1.
    states: ClassVar[States] = TWO_NUCLEONS
    memory: ClassVar[Memory] = Memory(n_states=3, floats_per_pair=24)

    nucleon_mass: Numeric
    propagator: str = dataclasses.field(metadata=STATIC)
    _is_pp: bool = dataclasses.field(default=False, kw_only=True, metadata=STATIC)
    electromagnetic: dict[str, Numeric] = dataclasses.field(default_factory=dict, kw_only=True)
    # 1 for nn and pp. As a number, it lets nn and np share programs.
    _alike: Numeric | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.propagator not in PROPAGATORS:
            advice = choose_from(self.propagator, PROPAGATORS, quoted=True)
            raise ValueError(f"unknown propagator {self.propagator!r}: {advice}")

    def potential(self, at: Kinematics, grid: Grid, isospin: Numeric) -> Potential:
        """V in MeV⁻². The isospin may be traced."""
        raise NotImplementedError

    def momentum_scale(self) -> Numeric:
        """The momentum beyond which the potential falls off."""
        raise NotImplementedError

    def tail_length(self, grid: Grid) -> Numeric | None:
        """The length of the radial tail, if it is finite."""
        return None

    def masses(self) -> Masses:
        return Masses(self.nucleon_mass, self.nucleon_mass)

    @property
    def mass(self) -> Numeric:
        """M of the equation."""
        return self.nucleon_mass

    def in_channel(self, channel: str) -> Self:
        alike = np.array(channel in ("pp", "nn"), jnp.result_type(float))
        return dataclasses.replace(self, _is_pp=channel == "pp", _alike=alike)

    def _by_pair(self, unlike: Any, like: Any) -> Numeric:
        return unlike if self._alike is None else (1 - self._alike) * unlike + self._alike * like

    @property
    def holds_energy(self) -> bool:  # type: ignore[override]
        """Only through α′."""
        return bool(self.electromagnetic) and self._is_pp

    @property
    def electromagnetic_reach(self) -> float:
        """The radius in fm up to which the potential holds the electromagnetic terms."""
        return 12.5

    def electromagnetic_parts(self, at: Kinematics, r: Any) -> Array:
        """In MeV, at r in fm."""
        factor = photons.speed_factor(at.momentum_squared)
        return photons.parts(r, self._is_pp, self._by_pair(0, 1), factor, self.electromagnetic)

    def options(self) -> dict[str, Any]:
        return super().options() | ({"electromagnetic": True} if self.electromagnetic else {})

    @property
    def is_charged(self) -> bool:
        return self._is_pp

    def sommerfeld(self, at: Kinematics) -> Numeric | None:
        """α over the beam's speed in the laboratory."""
        if not self._is_pp:
            return None
        squared = at.momentum_squared / self.mass**2
        return (
            FINE_STRUCTURE * (1 + 2 * squared) * self.mass / (2 * at.momentum * sqrt(1 + squared))
        )

    def weights(self, channel: str) -> dict[float, float]:
        """The members are the isospins. The amplitude of identical particles counts twice."""
        return dict.fromkeys(ISOSPINS[channel], 2 / len(ISOSPINS[channel]))

    def exchange(self, channel: str) -> float:
        return sum(0.5 - isospin for isospin in ISOSPINS[channel])

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        """The sectors 0 and 1 in the isospin `member`. Parity gives the sector −1."""
        isospin = 1.0 if self._is_pp else member
        potential, eta = self.potential(at, grid, isospin), self.sommerfeld(at)
        if self.electromagnetic:
            potential = Sum((potential, self._electromagnetic_potential(at, grid)))
        sectors = Sectors(TWO_NUCLEONS, (0, 1), exchange=self.waves(1, isospin).exchange)
        return Problem(
            sectors, self.mesh(at, grid), potential, symmetric=self.symmetric, sommerfeld=eta
        )

    def _electromagnetic_potential(self, at: Kinematics, grid: Grid) -> Potential:
        if jnp.iscomplexobj(at.momentum):
            raise ValueError("forces of long range have no second sheet: drop electromagnetic")
        x = np.linspace(0, 1, max(8, grid.n_q // 2) + 1)
        r, weights = panel_rule(self.electromagnetic_reach * x**2)
        strengths = self.electromagnetic_parts(at, r) * (r**2 * weights / HBAR_C**3)
        operators = functools.partial(photons.operators, is_pp=self._is_pp)
        return LocalWaves(TWO_NUCLEONS, 0, r / HBAR_C, strengths, operators)

    def mesh(self, at: Kinematics, grid: Grid) -> Mesh:
        scale, reach = self.momentum_scale(), self.tail_length(grid)
        return mesh_at(
            self.banded(at, scale),
            grid,
            scale,
            lambda points: [self.numerator(at, points.q)],
            reach,
        )

    def numerator(self, at: Kinematics, q: Numeric) -> Array:
        """(q̂² − q²) G, with the (2π)³ of the measure."""
        mass, factor = self.mass, jnp.ones(())
        if self.propagator == "thompson":
            factor = (1 + sqrt((mass**2 + at.momentum_squared) / (mass**2 + q**2))) / 2
        return factor * mass * _MEASURE

    def propagation(self, at: Kinematics, q: Array) -> Propagation:
        return Propagation.single(at.momentum_squared, q, self.numerator(at, q), _MEASURE)

    def amplitude_factor(self, at: Kinematics) -> Numeric:
        return -self.mass / (4 * jnp.pi)

    def energy_masses(self) -> Masses:
        return Masses(self.mass, self.mass, relativistic=False)

    def waves(self, n_j: int, member: Numeric) -> Waves:
        """L + S + I is odd."""
        return Waves(TWO_NUCLEONS, n_j, 2 * member - 1)

    def wave_label(self, label: Label, member: float) -> str:
        return f"{1 + 2 * label.multiplet}{wave_letter(label.ell)}{label.j:g}"
