"""Two nucleons with a potential in coordinate space, in the five operators of `waves.OPERATORS`."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Complex, Float, Inexact

from jaxscat.core.free_pair import Component
from jaxscat.core.kinematics import HBAR_C, Kinematics, Masses
from jaxscat.equations import coupled_radial, coupled_states, radial
from jaxscat.equations.bound_state import Found
from jaxscat.equations.coupled_radial import Coupled
from jaxscat.equations.force import Force
from jaxscat.equations.local import in_panels, panel_rule
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Method, Radial
from jaxscat.equations.problem import Problem
from jaxscat.equations.profiles import Profile
from jaxscat.equations.radial_waves import tails_of
from jaxscat.equations.steps import Steps
from jaxscat.equations.wave_sum import LocalWaves
from jaxscat.equations.waves import Waves
from jaxscat.numerics import coulomb
from jaxscat.numerics.arrays import STATIC, Numeric, einsum, epsilon, pytree
from jaxscat.systems.local.reach import SAMPLES, WithinReach
from jaxscat.systems.nucleon_nucleon import electromagnetic, waves
from jaxscat.systems.nucleon_nucleon.local_solution import LocalNucleonSolution
from jaxscat.systems.nucleon_nucleon.model import NucleonNucleonModel

_FINE = 3  # Halvings of the steps for levels and wave functions, which are not extrapolated.
_ENTRIES = np.array([0, 0, 1]), np.array([0, 1, 1])
# The spin and the operator of each part of a force. The other three vanish in a singlet.
PARTS = np.array([0, 0, 1, 1, 1, 1, 1]), np.array([0, 3, 0, 1, 2, 3, 4])


@pytree
class LocalNucleons(WithinReach, NucleonNucleonModel):
    """A subclass gives `profile`, `steps` and `cells`.

    Attributes:
        nucleon_mass: the mean of the two.
        mass_difference: the neutron's less the proton's.
    """

    solution_type: ClassVar[type[LocalNucleonSolution]] = LocalNucleonSolution
    default_grid: ClassVar[Grid] = Grid(64, 32)
    has_deep_artefacts: ClassVar[bool] = False
    hbar_c: ClassVar[float] = HBAR_C

    mass_difference: Numeric = dataclasses.field(kw_only=True)
    reach: float = dataclasses.field(kw_only=True, metadata=STATIC)

    def profile(self, r: Any) -> Inexact[Array, "isospin part"]:
        """The strong force of this pair in MeV, at one r in fm."""
        raise NotImplementedError

    def steps(self, n_q: int, halvings: int = 1) -> tuple[Steps, Numeric]:
        """Those of `force`, and `Cells.unresolved`."""
        raise NotImplementedError

    def cells(self, n_q: int) -> Float[Any, " end"]:
        """Between these radii, two Gauss points integrate V."""
        raise NotImplementedError

    def force(self) -> Force:
        def edges(ends: np.ndarray, _: Array) -> Array:
            return self.edges(ends * self.hbar_c) / self.hbar_c

        def value(r: Array, _: Array) -> Array:
            return self.profile(r * self.hbar_c).ravel()

        return Force(self.states, value, edges, self.reach / HBAR_C, True, self.mass / 2)

    def edges(self, ends: np.ndarray) -> Float[Array, " edge"]:
        """The radii between these at which `profile` is not smooth."""
        return jnp.zeros(0)

    def masses(self) -> Masses:
        proton, neutron = (self.nucleon_mass + x * self.mass_difference for x in (-0.5, 0.5))
        like = proton if self._is_pp else neutron
        return Masses(like, self._by_pair(proton, like))

    @property
    def mass(self) -> Numeric:
        return 2 * self.masses().reduced

    def effective_mass(self, at: Kinematics) -> Numeric:
        return self.mass / 2

    @property
    def default_method(self) -> str:
        return "radial"

    @property
    def electromagnetic_reach(self) -> float:
        return self.reach

    def further_options(self) -> dict[str, Any]:
        return {"reach": self.reach}

    def radial_waves(
        self, at: Kinematics, grid: Grid, member: Numeric
    ) -> Complex[Array, "3 kind l"]:
        """(S − 1)/2i; what half the steps would change; and `Cells.unresolved`."""
        (steps, unresolved), own = self.steps(grid.n_q), self._waves_of(grid.n_theta, member)
        coarse, fine = (
            coupled_radial.partial_waves(self._coupled(at, x, own), self.collision(at))
            for x in (steps.joined(), steps)
        )
        both = fine + (fine - coarse) / 15, jax.lax.stop_gradient(fine - coarse)
        found = jnp.stack([waves.as_table(x, own) for x in both])
        return jnp.append(found, jnp.full_like(found[:1], unresolved), 0)

    def radial_errors(self, at: Kinematics, found: Array, weights: Array) -> Float[Array, " 2"]:
        """Each two values of L count together, since an isospin has only one of them in a spin."""
        table, count = einsum("m,mxkl->xkl", weights, found)[..., :-1], found.shape[-1] - 1
        eta = self.sommerfeld(at)
        phases = jnp.ones(count) if eta is None else coulomb.phases(eta, count) ** 2
        counts = 2.0 * (np.arange(count) + waves.J_LESS_L).clip(0) + 1

        def in_twos(x: Any) -> Any:
            return x.swapaxes(-2, -1).reshape(*x.shape[:-2], count // 2, -1)

        phases = in_twos(phases * np.ones_like(counts))
        return radial.errors(in_twos(counts), phases, in_twos(table), found[0, 2, 0, 0].real)

    def scattered_profile(self, at: Kinematics, steps: Steps, n_j: int, member: Numeric) -> Profile:
        """Its waves are those of a table, in a row."""
        own, collision = self._waves_of(n_j, member), self.collision(at)
        inside = coupled_states.scattered(self._coupled(at, steps, own), collision)
        inside = inside.changed(lambda u: waves.as_table(u, own).reshape(*u.shape[:2], -1))
        ell = np.tile(np.arange(n_j + 1), len(waves.SPINS))
        return Profile(inside, steps.ends[-1], tails_of(collision, ell))

    def fine_steps(self, n_q: int) -> Steps:
        return self.steps(n_q, _FINE)[0]

    def radial_level(
        self, grid: Grid, member: Array, index: Array, span: tuple[Array, ...]
    ) -> Found:
        def waves_at(
            model: LocalNucleons, member: Array, fine: Steps, kappa: Array, chosen: Array | None
        ) -> tuple[Coupled, radial.Collision]:
            at, own = Kinematics(kappa, bound=True), model._waves_of(grid.n_theta, member)
            steps = fine.joined().joined() if chosen is None else fine
            return model._coupled(at, steps, own, chosen), model.collision(at)

        least = span[0] if self._is_pp else jnp.asarray(epsilon() ** 0.4 * HBAR_C / self.reach)
        given = Partial(waves_at, self, member, self.fine_steps(grid.n_q))
        return coupled_states.binding_momentum(given, index, (least, span[-1]))

    def level_profile(
        self, at: Kinematics, grid: Grid, member: Array, chosen: Array, parts: Sequence[Component]
    ) -> Profile:
        steps, own = self.fine_steps(grid.n_q), self._waves_of(grid.n_theta, member)
        inside = coupled_states.bound(self._coupled(at, steps, own, chosen), self.collision(at))
        labels, members, places, _ = zip(*parts, strict=True)
        pair, place = np.array(places).T
        shares = (member == np.array(members)) * chosen[pair]
        tails = tails_of(self.collision(at), np.array([label.ell for label in labels]))
        return Profile(inside.changed(lambda u: shares * u[..., place]), steps.ends[-1], tails)

    def potential(self, at: Kinematics, grid: Grid, isospin: Numeric) -> LocalWaves:
        ends = self.force().graded(3 * grid.n_q // 4)
        both = np.pi**2 * in_panels(self.force(), ends, self.cells(grid.n_q))
        strengths = _in_isospin(both, isospin)
        return LocalWaves(self.states, grid.n_theta, panel_rule(ends)[0], strengths, _operators)

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        return super().problem(at, grid, member)._replace(has_all_waves=False)

    def tail_length(self, grid: Grid) -> Numeric:
        return 4 * self.momentum_scale() * (grid.n_q / 64) ** 0.5

    def momentum_scale(self) -> Numeric:
        return 1500.0

    def lowest_band(self) -> Numeric:
        return 256.0

    def working_bytes(self, grid: Grid, method: Method) -> int:
        if isinstance(method, Radial):
            return 4096 * grid.n_theta * grid.n_q
        return 2048 * (grid.n_theta + 8) * grid.n_q**2

    def _waves_of(self, n_j: int, member: Numeric) -> Waves:
        return self.waves(n_j, 1.0 if self._is_pp else member)

    def _coupled(
        self, at: Kinematics, steps: Steps, own: Waves, chosen: Array | None = None
    ) -> Coupled:
        """V in each pair of waves, or in the one that is `chosen`."""

        def in_waves(operators: Array, values: Array) -> Array:
            table = operators[..., *_ENTRIES]
            if chosen is not None:
                table = (chosen[:, None] * table).sum(1, keepdims=True)
            return einsum("ksn,kpe->snep", values, table)

        assert own.exchange is not None
        values = in_waves(own.table(_operators), _in_isospin(steps.values, (own.exchange + 1) / 2))
        weak = None
        if self.electromagnetic:
            further = self.electromagnetic_parts(at, steps.nodes * self.hbar_c)
            weak = in_waves(own.table(electromagnetic.operators, self._is_pp), further)
        ell = own.table(lambda waves: waves.channels.ell.T)
        if chosen is not None:
            ell = jnp.asarray(ell)[:, chosen.argmax(), None]
        return Coupled(steps, values, ell, own.n_j + 1, weak)

    def _sampled(self, at: Kinematics) -> Float[Array, "2 sample"]:
        r = self.reach * SAMPLES
        values, turns = jax.vmap(self.profile)(r), 1 + abs(at.momentum) * r[:, None, None] / HBAR_C
        sizes = abs(values) * turns ** np.array([0, 0, 1, 2, 2])[PARTS[1]]
        return jnp.stack([values[..., PARTS[1] == 0].real.min((1, 2)), sizes.sum(2).max(1)])


def _operators(own: Waves) -> Float[np.ndarray, "part wave channel channel"]:
    return waves.operators_in(own)[PARTS]


def _in_isospin(values: Inexact[Array, "isospin_and_part ..."], isospin: Numeric) -> Array:
    lower, upper = jnp.split(values, 2)
    return jnp.where(isospin > 0.5, upper, lower)
