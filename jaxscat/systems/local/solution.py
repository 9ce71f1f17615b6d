"""Observables of a local potential, without spin or with a projectile of spin 1/2."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex

from jaxscat.core.kinematics import HBAR_C, MILLIBARN_PER_FM2
from jaxscat.core.observables import per_energy
from jaxscat.core.phases import WAVE_LETTERS
from jaxscat.core.scattering_states import POWERS_OF_I, SolutionInSpace
from jaxscat.core.solution import Observable, at_own_precision
from jaxscat.equations.local import orbitals_and_factors
from jaxscat.equations.methods import Radial
from jaxscat.equations.problem import Problem
from jaxscat.numerics.angular import spin_angular
from jaxscat.numerics.arrays import Numeric, abs_squared, einsum, pytree
from jaxscat.numerics.quadrature import projection_rule
from jaxscat.systems.scalar.solution import SpinlessSolution
from jaxscat.systems.spin_half import SpinHalfSolution

_OWN = {
    "reaction_cross_section": Observable("mb", angular=False),
    "rutherford_ratio": Observable("", usual=False),
}


class LocalSolution(SolutionInSpace):
    """With `method="radial"` it holds the partial waves themselves."""

    @per_energy
    def reaction_cross_section(self) -> Array:
        """What the potential absorbs, in mb. It exists with charges too."""
        waves = self._waves(self.grid.n_theta)
        lost = 2 * self._on_axis(len(waves)) ** 2 * (waves.imag - abs_squared(waves))
        return MILLIBARN_PER_FM2 * 4 * np.pi * (HBAR_C / self._at.momentum) ** 2 * lost.sum()

    @per_energy
    def rutherford_ratio(self, theta: Numeric) -> Array:
        """dσ/dΩ over that of the two point charges alone."""
        if not self._has_rutherford:
            raise ValueError("there is no Rutherford scattering without charges: use cross_section")
        rutherford = MILLIBARN_PER_FM2 * abs_squared(self._coulomb_amplitude(theta))
        return self.observable("cross_section", theta) / rutherford

    def _t_matrices(self, theta: Numeric) -> Array:
        if not self._has_marched:
            return super()._t_matrices(theta)
        (waves,), spin = self._on_shell, self.model.states.spin
        functions = spin_angular(spin, spin, len(waves), theta)
        t = einsum("jl,jls...->s...", waves * self._units(len(waves)), functions)
        return t[None, None, None]

    def _scattered(self, problem: Problem, r: Array, theta: Array) -> Array:
        if not self.model.spherical:
            return super()._scattered(problem, r, theta)
        spin, n_j = self.model.states.spin, self.grid.n_theta
        shares = 2 * self._on_axis(n_j) * POWERS_OF_I[orbitals_and_factors(spin, n_j)[0] % 4]
        radial = self.model.radial_profile(self._at, self.grid)(r.ravel())
        radial = einsum("jl,jl...->jl...", shares, radial.reshape(*shares.shape, *r.shape))
        return (radial[:, :, None] * spin_angular(spin, spin, n_j, theta)).sum((0, 1))[None, None]

    def _waves(self, n_j: int) -> Complex[Array, "j orbital"]:
        """(S − 1)/2i."""
        if self._has_marched:
            return jnp.pad(self._on_shell[0], [(0, n_j), (0, 0)])[:n_j]
        theta, weights = projection_rule(max(n_j, self.grid.n_theta))
        basis = spin_angular(self.model.states.spin, self.model.states.spin, n_j, theta) * weights
        return einsum("jlsk,sk->jl", basis, self._t_matrices(theta)[0, 0, 0]) / self._units(n_j)

    @property
    def _has_marched(self) -> bool:
        return isinstance(self.method, Radial)

    def _on_axis(self, n_j: int) -> Array | np.ndarray:
        spin = self.model.states.spin
        return spin_angular(spin, spin, n_j, np.zeros(()))[:, :, 0]

    def _units(self, n_j: int) -> Complex[Array, "j orbital"]:
        """What (S − 1)/2i = 1 in a wave adds to t."""
        ell, _ = orbitals_and_factors(self.model.states.spin, n_j)
        factor = self._at.momentum * self.model.amplitude_factor(self._at)
        return 2 * self._on_axis(n_j) * self._coulomb_phases(n_j + 1)[ell] ** 2 / factor


@pytree
class SpinlessLocalSolution(LocalSolution, SpinlessSolution):
    """The projectile comes in along +z, which is the axis of a deformed potential."""

    observables: ClassVar[dict[str, Observable]] = SpinlessSolution.observables | _OWN

    @per_energy
    def _lowest_phases(self, n_waves: int) -> dict[str, Array]:
        phases = self.model.absolute_phases(self._at, max(self.grid.n_q, 64), n_waves)
        return dict(zip(WAVE_LETTERS, jnp.nan_to_num(phases) - np.pi / 2, strict=False))


@pytree
class OpticalSolution(LocalSolution, SpinHalfSolution):
    """The projectile of spin 1/2 comes in along +z and leaves at (θ, φ = 0) in the CM frame."""

    observables: ClassVar[dict[str, Observable]] = SpinHalfSolution.observables | _OWN

    @per_energy
    def partial_waves(self, n_waves: int = 5) -> dict[str, Array]:
        """(S − 1)/2i by the wave's name, such as "P3/2", for the lowest `n_waves` values of J."""
        waves = self._waves(min(n_waves, len(WAVE_LETTERS) - 1))
        names = {(j, o): f"{WAVE_LETTERS[j + o]}{2 * j + 1}/2" for j, o in np.ndindex(waves.shape)}
        return {name: waves[index] for index, name in names.items()}

    @at_own_precision
    def phase_shifts(self, n_waves: int = 5) -> dict[str, Array]:
        """The real part of δ in radians by the wave's name, within ±90°."""
        return self._phases(self.partial_waves(n_waves))

    def _nuclear_spins(self, theta: Numeric) -> Array:
        return HBAR_C * self.model.amplitude_factor(self._at) * self._t_matrices(theta)[0, 0, 0]
