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
from jaxtyping import Complex, Float, Inexact

from jaxscat.core.kinematics import HBAR_C, Kinematics
from jaxscat.core.model import InSpace, Requirement, in_steps, mesh_at
from jaxscat.equations import radial
from jaxscat.equations.local import Force, Transformed
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Direct, Method, Radial
from jaxscat.equations.problem import Problem
from jaxscat.equations.states import Sectors, States
from jaxscat.numerics.arrays import STATIC, Numeric, pytree, safe_divide
from jaxscat.systems.scalar import charges
from jaxscat.systems.scalar.model import TwoParticles

_MATTERS = 1e-4  # Leaving out more of the potential than this gets a warning.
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
    """A subclass gives `profile`, `edges` and `spherical`. Lengths are in fm."""

    states: ClassVar[States]
    spherical: ClassVar[bool]

    reach: float = dataclasses.field(kw_only=True, metadata=STATIC)

    def profile(self, at: Kinematics, r: Array, cosine: Array) -> Inexact[Array, " part"]:
        """The central potential in MeV, and with spin the factor of σ·L."""
        raise NotImplementedError

    def edges(self, at: Kinematics, cosine: Array) -> Float[Array, " edge"]:
        """The radii at which `profile` is not smooth."""
        return jnp.zeros(0)

    @property
    def default_method(self) -> str:
        return "radial" if self.spherical else "krylov"

    def is_spherical(self, at: Kinematics) -> bool:
        return self.spherical

    def t_lab(self, at: Kinematics) -> Numeric:
        masses = self.masses()
        energy = masses.kinetic_energy(at.momentum_squared)
        return energy * (masses.total + self.relativistic * energy / 2) / masses.target

    def force(self, at: Kinematics) -> Force:
        """The profile, and a charged sphere less a point charge."""
        radius = self.coulomb.get("charge_radius")

        def value(r: Array, cosine: Array) -> Array:
            parts = self.profile(at, r * HBAR_C, cosine)
            if radius is None:
                return parts
            return parts.at[0].add(charges.sphere_less_point_at(self.coulomb, r))

        def edges(cosine: Array) -> Array:
            own = self.edges(at, cosine)
            return (own if radius is None else jnp.append(own, radius)) / HBAR_C

        return Force(self.states, value, edges, self.reach / HBAR_C, self.spherical)

    def radial_waves(self, at: Kinematics, grid: Grid) -> Complex[Array, "2 j orbital"]:
        mass, eta = self.effective_mass(at), self.sommerfeld(at)
        return radial.partial_waves(self.force(at), at.momentum, mass, eta, grid)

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

    def working_bytes(self, grid: Grid, method: Method) -> int:
        if isinstance(method, Radial):
            return 256 * grid.n_theta * (grid.n_q + 4 * grid.n_theta)
        dense = super().working_bytes(grid, method) if isinstance(method, Direct) else 0
        return dense + 512 * self.states.size * grid.n_q**2 * (grid.n_theta + 8)

    def omitted(self, at: Kinematics) -> Array:
        """A few times the share of ∫ |V| r² dr beyond the reach, weighted by any barrier."""
        sizes = jnp.nan_to_num(self._sizes(at), posinf=0) * _SAMPLES**2
        if (eta := self.sommerfeld(at)) is not None:
            eta, rho = jnp.maximum(eta, 1e-6), at.momentum * self.reach / HBAR_C * _SAMPLES
            angle = 2 * jnp.arcsin(jnp.sqrt(jnp.minimum(rho / (2 * eta), 1)))
            growth = 2 * eta * (angle + jnp.sin(angle))
            sizes *= jnp.exp(growth - growth.max(where=sizes > 0, initial=0).clip(growth))
        return lax.stop_gradient(5 * safe_divide(sizes[_SAMPLES > 1].sum(), sizes.sum()))

    def requirements(self, at: Kinematics) -> list[Requirement]:
        radius = self.coulomb.get("charge_radius", 0.0)
        return [
            Requirement(
                jnp.isfinite(self._sizes(at)[_SAMPLES < 1]).all(),
                "the potential is NaN or infinite at some r within its reach: give finite values",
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
        return at.in_band(in_steps(jnp.maximum(1.1 * at.momentum, scale_of(self.reach) / 2), 4))

    def _sizes(self, at: Kinematics) -> Float[Array, " sample"]:
        def size(r: Any, cosine: Any) -> Array:
            parts = abs(self.profile(at, r, cosine))
            return parts[0] + parts[1:].sum() * (1 + abs(at.momentum) * r / HBAR_C)

        cosines = np.ones(1) if self.spherical else np.linspace(-0.999, 0.999, 9)
        return jax.vmap(jax.vmap(size, (None, 0)), (0, None))(self.reach * _SAMPLES, cosines).max(1)
