"""The equation of two particles with a local potential, of which one may have spin 1/2.

The propagator is always 2μ/(q̂² − q² + iε). With relativistic kinematics μ is E₁E₂/W, as is usual
in optical models.
"""

import dataclasses
from numbers import Real
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Complex, Float, Inexact

from jaxscat.core.kinematics import HBAR_C, Kinematics
from jaxscat.core.model import InSpace, Requirement, in_steps, mesh_at
from jaxscat.equations import radial, radial_levels, radial_waves
from jaxscat.equations.bound_state import Found
from jaxscat.equations.force import Force
from jaxscat.equations.local import Transformed
from jaxscat.equations.mesh import Grid, scaled
from jaxscat.equations.methods import Direct, Method, Radial
from jaxscat.equations.problem import Problem, Propagation
from jaxscat.equations.profiles import Profile
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.steps import Steps
from jaxscat.numerics.arrays import STATIC, Numeric, epsilon, pytree, safe_divide
from jaxscat.numerics.xla import compiled
from jaxscat.systems.scalar import charges
from jaxscat.systems.scalar.model import TwoParticles

_MATTERS = 1e-4  # Leaving out more of the potential than this gets a warning.
_FINE = 4  # Halvings of the steps for levels and wave functions, which are not extrapolated.
_SAMPLES = (np.arange(192) + 0.5) / 64  # In units of the reach.


def checked_reach(reach: Any) -> float:
    if not isinstance(reach, Real) or not 0 < float(reach) < np.inf:
        raise ValueError(f"reach is {reach!r}: give a positive radius in fm, as a plain number")
    return float(reach)


def scale_of(reach: float) -> float:
    """The momentum in MeV that is typical of a potential with this reach in fm."""
    return 6000 / reach


@pytree
class LocalModel(TwoParticles, InSpace):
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

    def grid_for(self, at: Kinematics) -> Grid:
        """The steps follow the shortest wave in the well, and the waves go up to k · reach."""
        highest, usual = np.nanmax(at.momentum, initial=0), self.default_grid
        inside = np.nan_to_num(_highest_momentum(self, Kinematics(highest)))
        sizes = np.array([1.2 * inside, 0.9 * highest]) * self.reach / HBAR_C + [0, 2]
        # Few distinct grids make few programs.
        growth = np.ceil(2 * np.log2(np.clip(sizes / [usual.n_q, usual.n_theta], 1, 64))) / 2
        return scaled(usual, *2**growth)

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

    def collision(self, at: Kinematics) -> radial.Collision:
        turn: Any = 1j if at.bound else 1
        eta = self.sommerfeld(at)
        eta = None if eta is None else eta / turn
        return radial.Collision(turn * at.momentum, self.effective_mass(at), eta)

    def radial_waves(self, at: Kinematics, grid: Grid) -> Complex[Array, "3 j orbital"]:
        steps, unresolved = self.steps(at, grid.n_q)
        found = radial.partial_waves(steps, self.collision(at), self.states.spin, grid.n_theta)
        return jnp.append(found, jnp.full_like(found[:1], unresolved), 0)

    def absolute_phases(self, at: Kinematics, n_q: int, n_waves: int) -> Float[Array, " l"]:
        """Those of V's real part, without spin."""
        steps, _ = self.steps(at, n_q)
        real = steps._replace(moments=steps.moments.real)
        return radial.absolute_phases(real, self.collision(at), n_waves)

    def radial_level(self, grid: Grid, index: Array, span: tuple[Array, ...]) -> Found:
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

    def radial_errors(self, at: Kinematics, waves: Array) -> Float[Array, " 2"]:
        return radial.errors(self.states.spin, self.sommerfeld(at), waves)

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

    def omitted(self, at: Kinematics) -> Array:
        """A few times the share of ∫ |V| r² dr beyond the reach, weighted by any barrier.

        For a level it is a few times the shift of the energy, to first order.
        """
        (central, sizes), mass = self._sampled(at), self.masses().reduced
        decay, step = (
            (2 * mass * central - at.momentum_squared).clip(0) ** 0.5,
            self.reach / (64 * HBAR_C),
        )
        depth = lax.cumsum(decay * (_SAMPLES < 1), reverse=True) * step
        if at.bound:
            beyond = sizes * jnp.exp(-128 * at.momentum * step * (_SAMPLES - 1).clip(0))
            outside = jnp.exp(-2 * depth.min(where=decay == 0, initial=depth[0]))
            return 10 * mass * step * beyond[_SAMPLES > 1].sum() * outside / at.momentum
        sizes = jnp.nan_to_num(sizes * _SAMPLES**2 * jnp.exp(-2 * depth), posinf=0)
        if (eta := self.sommerfeld(at)) is not None:
            eta, rho = jnp.maximum(eta, 1e-6), at.momentum * self.reach / HBAR_C * _SAMPLES
            angle = 2 * jnp.arcsin(jnp.sqrt(jnp.minimum(rho / (2 * eta), 1)))
            growth = 2 * eta * (angle + jnp.sin(angle))
            sizes *= jnp.exp(growth - growth.max(where=sizes > 0, initial=0).clip(growth))
        return lax.stop_gradient(5 * safe_divide(sizes[_SAMPLES > 1].sum(), sizes.sum()))

    def requirements(self, at: Kinematics) -> list[Requirement]:
        radius, (central, sizes) = self.coulomb.get("charge_radius", 0.0), self._sampled(at)
        return [
            Requirement(
                (jnp.isfinite(sizes) | (central == np.inf))[_SAMPLES < 1].all(),
                "the potential is NaN or infinite at some r within its reach: give finite values, "
                "or +inf for a hard core",
            ),
            Requirement(
                radius < self.reach,
                "charge_radius is {:g} fm: give a reach beyond that",
                (radius,),
            ),
            *super().requirements(at),
        ]

    def cautions(self, at: Kinematics) -> list[Requirement]:
        message = (
            f"the potential has not died out at reach={self.reach:g} fm, and what lies beyond may "
            "change the amplitude by {:.1e} (see `error`): give a larger reach"
        )
        return [Requirement((omitted := self.omitted(at)) <= _MATTERS, message, (omitted,))]

    def _in_own_band(self, at: Kinematics) -> Kinematics:
        """A band's mesh has more of its nodes near the shell, where a large V(r) needs them."""
        if at.band is not None or at.bound or jnp.iscomplexobj(at.momentum):
            return at
        return at.in_band(in_steps(jnp.maximum(1.1 * at.momentum, self.lowest_band()), 4))

    def _sampled(self, at: Kinematics) -> Float[Array, "2 sample"]:
        """The real central part at its lowest, and the size of all parts at its largest."""

        def both(r: Any, cosine: Any) -> Array:
            central, *others = self.profile(at, r, cosine)
            size = abs(central) + sum(map(abs, others)) * (1 + abs(at.momentum) * r / HBAR_C)
            return jnp.stack([-central.real, size])

        cosines = np.ones(1) if self.spherical else np.linspace(-0.999, 0.999, 9)
        each = jax.vmap(jax.vmap(both, (None, 0)), (0, None))(self.reach * _SAMPLES, cosines)
        return each.max(1).T * np.array([[-1], [1]])


@compiled()
def _highest_momentum(model: LocalModel, at: Kinematics) -> Array:
    """That in the well, leaving out any singularity at the origin."""
    depth = -model._sampled(at)[0, 4:64].min(initial=0)
    return (at.momentum**2 + 2 * model.effective_mass(at) * depth) ** 0.5
