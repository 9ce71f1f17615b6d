"""The equation of two particles with a local potential, of which one may have spin 1/2.

The propagator is always 2μ/(q̂² − q² + iε). With relativistic kinematics μ is E₁E₂/W, as is usual
in optical models.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Complex, Float, Inexact

from jaxscat.core.free_pair import Component, in_steps, mesh_at
from jaxscat.core.kinematics import HBAR_C, Kinematics
from jaxscat.core.model import Requirement
from jaxscat.equations import radial, radial_levels, radial_waves
from jaxscat.equations.bound_state import Found
from jaxscat.equations.force import Force
from jaxscat.equations.local import Transformed, orbitals_and_factors
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Direct, Method, Radial
from jaxscat.equations.problem import Problem, Propagation
from jaxscat.equations.profiles import Profile
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.steps import Steps
from jaxscat.numerics import coulomb
from jaxscat.numerics.angular import spin_angular
from jaxscat.numerics.arrays import STATIC, Numeric, epsilon, pytree
from jaxscat.systems.local.reach import SAMPLES, WithinReach
from jaxscat.systems.scalar import charges
from jaxscat.systems.scalar.model import TwoParticles

_FINE = 4  # Halvings of the steps for levels and wave functions, which are not extrapolated.


def scale_of(reach: float) -> float:
    """The momentum in MeV that is typical of a potential with this reach in fm."""
    return 6000 / reach


@pytree
class LocalModel(WithinReach, TwoParticles):
    """A subclass gives `profile`, `steps` and `spherical`. Lengths are in fm."""

    states: ClassVar[States]
    spherical: ClassVar[bool]

    reach: float = dataclasses.field(kw_only=True, metadata=STATIC)

    def profile(self, at: Kinematics, r: Array, cosine: Array) -> Inexact[Array, " part"]:
        """The central potential in MeV, and with spin the factor of σ·L."""
        raise NotImplementedError

    def edges(self, at: Kinematics, ends: np.ndarray, cosine: Array) -> Float[Array, " edge"]:
        """The radii between these at which `profile` is not smooth. See `edges_of`."""
        return jnp.zeros(0)

    @property
    def default_method(self) -> str:
        return "radial" if self.spherical else "krylov"

    def is_spherical(self, at: Kinematics) -> bool:
        return self.spherical

    effective_mass = TwoParticles.effective_mass

    def t_lab(self, at: Kinematics) -> Numeric:
        return self.masses().t_lab(at.momentum_squared)

    def force(self, at: Kinematics) -> Force:
        """The profile, and a charged sphere less a point charge."""
        radius = self.coulomb.get("charge_radius")

        def value(r: Array, cosine: Array) -> Array:
            parts = self.profile(at, r * HBAR_C, cosine)
            if radius is None:
                return parts
            return parts.at[0].add(charges.sphere_less_point_at(self.coulomb, r))

        def edges(ends: np.ndarray, cosine: Array) -> Array:
            return self.edges(at, ends * HBAR_C, cosine) / HBAR_C

        reach, mass = self.reach / HBAR_C, self.masses().reduced
        return Force(self.states, value, edges, reach, self.spherical, mass)

    def steps(self, at: Kinematics, n_q: int, halvings: int = 1) -> tuple[Steps, Numeric]:
        """Those of a spherical V, and `Cells.unresolved`."""
        raise NotImplementedError

    def radial_waves(
        self, at: Kinematics, grid: Grid, member: Numeric
    ) -> Complex[Array, "3 j orbital"]:
        steps, unresolved = self.steps(at, grid.n_q)
        found = radial.partial_waves(steps, self.collision(at), self.states.spin, grid.n_theta)
        return jnp.append(found, jnp.full_like(found[:1], unresolved), 0)

    def absolute_phases(self, at: Kinematics, n_q: int, n_waves: int) -> Float[Array, " l"]:
        """Those of V's real part, without spin."""
        steps, _ = self.steps(at, n_q)
        real = steps._replace(moments=steps.moments.real)
        return radial.absolute_phases(real, self.collision(at), n_waves)

    def radial_level(
        self, grid: Grid, member: Array, index: Array, span: tuple[Array, ...]
    ) -> Found:
        def steps_at(model: LocalModel, fixed: Steps | None, kappa: Array) -> tuple[Steps, Any]:
            at = Kinematics(kappa, bound=True)
            return fixed or model.steps(at, grid.n_q, _FINE)[0], model.collision(at)

        fixed = None if self.holds_energy else steps_at(self, None, span[-1])[0]
        # Steps lose no digits near threshold, and so find far shallower levels than a mesh does.
        least = span[0] if self.is_charged else jnp.asarray(epsilon() ** 0.7 * HBAR_C / self.reach)
        return radial_levels.binding_momentum(
            Partial(steps_at, self, fixed), self.states.spin, grid.n_theta, index, (least, span[-1])
        )

    def radial_profile(self, at: Kinematics, grid: Grid, level: Array | None = None) -> Profile:
        given = (
            self.steps(at, grid.n_q, _FINE)[0],
            self.collision(at),
            self.states.spin,
            grid.n_theta,
        )
        return (
            radial_waves.scattered(*given) if level is None else radial_waves.bound(*given, level)
        )

    def level_profile(
        self, at: Kinematics, grid: Grid, member: Array, chosen: Array, parts: Sequence[Component]
    ) -> Profile:
        return self.radial_profile(at, grid, chosen)

    def radial_errors(self, at: Kinematics, found: Array, weights: Array) -> Float[Array, " 2"]:
        (waves,), spin, eta = found, self.states.spin, self.sommerfeld(at)
        ell, _ = orbitals_and_factors(spin, waves.shape[1])
        shares = 2 * spin_angular(spin, spin, len(ell), np.zeros(()))[:, :, 0] ** 2
        phases = 1.0 if eta is None else coulomb.phases(eta, ell.max() + 1)[ell] ** 2
        return radial.errors(shares, phases, waves, waves[2, 0, 0].real)

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        # Beyond this, the nodes could not follow the transform's oscillation.
        tail = 1.5 * grid.n_q * HBAR_C / self.reach
        numerator = [2 * self.effective_mass(at)]
        return Problem(
            Sectors(self.states, (self.states.spin,), has_mirror=self.spherical),
            mesh_at(self._in_own_band(at), grid, tail, lambda _: numerator, tail),
            Transformed.of(self.force(at), grid),
            symmetric=self.spherical,
            spherical=self.spherical,
            sommerfeld=self.sommerfeld(at),
            has_all_waves=False,
        )

    def propagation(self, at: Kinematics, q: Array) -> Propagation:
        return Propagation.single(at.momentum_squared, q, 2 * self.effective_mass(at))

    def lowest_band(self) -> Numeric:
        return scale_of(self.reach) / 2

    def working_bytes(self, grid: Grid, method: Method) -> int:
        if isinstance(method, Radial):
            return 256 * grid.n_theta * (grid.n_q + 4 * grid.n_theta)
        dense = super().working_bytes(grid, method) if isinstance(method, Direct) else 0
        return dense + 512 * self.states.size * grid.n_q**2 * (grid.n_theta + 8)

    def requirements(self, at: Kinematics) -> list[Requirement]:
        radius = self.coulomb.get("charge_radius", 0.0)
        return [
            Requirement(
                radius < self.reach,
                "charge_radius is {:g} fm: give a reach beyond that",
                (radius,),
            ),
            *super().requirements(at),
        ]

    def _in_own_band(self, at: Kinematics) -> Kinematics:
        """A band's mesh has more of its nodes near the shell, where a large V(r) needs them."""
        if at.band is not None or at.bound or jnp.iscomplexobj(at.momentum):
            return at
        return at.in_band(in_steps(jnp.maximum(1.1 * at.momentum, self.lowest_band()), 4))

    def _sampled(self, at: Kinematics) -> Float[Array, "2 sample"]:
        def both(r: Any, cosine: Any) -> Array:
            central, *others = self.profile(at, r, cosine)
            size = abs(central) + sum(map(abs, others)) * (1 + abs(at.momentum) * r / HBAR_C)
            return jnp.stack([-central.real, size])

        cosines = np.ones(1) if self.spherical else np.linspace(-0.999, 0.999, 9)
        each = jax.vmap(jax.vmap(both, (None, 0)), (0, None))(self.reach * SAMPLES, cosines)
        return each.max(1).T * np.array([[-1], [1]])
