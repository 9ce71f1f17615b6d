"""Observables of two distinguishable particles without spin."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import HBAR_C, MILLIBARN_PER_FM2
from jaxscat.core.observables import per_energy
from jaxscat.core.phases import WAVE_LETTERS, absolute_phase, phases_of
from jaxscat.core.scattering_states import SolutionInSpace
from jaxscat.core.solution import Observable, at_own_precision
from jaxscat.equations.waves import Waves
from jaxscat.numerics.arrays import Numeric, abs_squared, einsum, pytree
from jaxscat.numerics.placement import held
from jaxscat.numerics.quadrature import projection_rule


@pytree
class SpinlessSolution(SolutionInSpace):
    """The projectile comes in along +z and leaves at the angle θ in the CM frame."""

    observables: ClassVar[dict[str, Observable]] = {
        "cross_section": Observable("mb/sr"),
        "total_cross_section": Observable("mb", angular=False),
    }

    @per_energy
    def amplitude(self, theta: Numeric) -> Array:
        """f in fm: [*energies, *angles]."""
        nuclear = self.nuclear_amplitude(theta)
        return nuclear + self._coulomb_amplitude(theta) if self._has_rutherford else nuclear

    @per_energy
    def nuclear_amplitude(self, theta: Numeric) -> Array:
        """`amplitude` less that of the point charges. It is finite at every angle."""
        factor = HBAR_C * self.model.amplitude_factor(self._at)
        return factor * self._t_matrices(theta)[0, 0, 0, 0]

    @per_energy
    def cross_section(self, theta: Numeric) -> Array:
        """dσ/dΩ in mb/sr: [*energies, *angles]."""
        return MILLIBARN_PER_FM2 * abs_squared(self.amplitude(theta))

    @per_energy
    def integrated_cross_section(self) -> Array:
        """∫ dΩ dσ/dΩ in mb: the elastic cross section."""
        self._require_neutral("the elastic cross section")
        return self._integrated()

    @per_energy
    def total_cross_section(self) -> Array:
        """The total cross section in mb by the optical theorem, absorption included."""
        self._require_neutral("the total cross section")
        return self._optical(self.amplitude(jnp.zeros(())).imag)

    @per_energy
    def half_shell(self, q: Numeric, theta: Numeric) -> Array:
        """T from the on-shell state to the momentum q (MeV) at θ, in the potential's units.

        The axes are [*energies, *q, *angles].
        """
        return self._between_spins(self._half_shell(q, theta))

    def _between_spins(self, t: Array) -> Array:
        return t[0, 0, 0, 0]

    @per_energy
    def partial_waves(self, n_waves: int = 5) -> dict[str, Array]:
        """(S − 1)/2i by the wave's name, for the lowest `n_waves` values of l.

        With charges it is relative to Coulomb waves.
        """
        self._require_spherical()
        n_waves = min(n_waves, len(WAVE_LETTERS))
        theta, weights = projection_rule(max(n_waves, self.grid.n_theta // 2))
        basis = np.polynomial.legendre.legvander(np.cos(theta), n_waves - 1).T * weights / 2
        waves = einsum("lk,k->l", basis, self.nuclear_amplitude(theta))
        waves *= self._at.momentum / HBAR_C / self._coulomb_phases(n_waves) ** 2
        return dict(zip(WAVE_LETTERS, waves, strict=False))

    @at_own_precision
    def phase_shifts(self, n_waves: int = 5) -> dict[str, Array]:
        """δ in radians by the wave's name, on Levinson's branch: π at threshold for each level.

        With absorption it is the real part of the phase. Without spherical symmetry there are none.
        """
        if not self.model.is_spherical(self._at):
            return {}
        phases = self._phases(self.partial_waves(n_waves))
        return {name: phases[name] for name in WAVE_LETTERS[:n_waves]}

    def _phases(self, waves: dict[str, Array]) -> dict[str, Array]:
        if self.model.lowest_phases(self._at) or not self.method.rescatters:
            return super()._phases(waves)
        return phases_of(waves, held(self)._lowest_phases(len(waves)))

    @per_energy
    def _lowest_phases(self, n_waves: int) -> dict[str, Array]:
        """π/2 below the phases of the potential's real part, from its own small matrices."""
        problem = self.model.problem(self._at, self.grid, 0.0)
        n_j = max(n_waves, self.grid.n_theta // 2)
        points, radial = problem.mesh.points, problem.mesh.radial[0, 0]
        matrices = problem.potential.waves(points, points, Waves(problem.states, n_j))
        phases = jax.vmap(absolute_phase, (0, None))(matrices[:n_waves, 0, :, 0].real, radial)
        return dict(zip(WAVE_LETTERS, jnp.nan_to_num(phases) - np.pi / 2, strict=False))
