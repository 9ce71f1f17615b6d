"""Observables of pion-nucleon scattering, where f = −(Ê/W) T⁺⁺."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import HBAR_C
from jaxscat.core.observables import per_energy
from jaxscat.core.phases import WAVE_LETTERS, by_name
from jaxscat.core.solution import at_own_precision
from jaxscat.numerics.angular import spin_angular
from jaxscat.numerics.arrays import Numeric, einsum, pytree
from jaxscat.numerics.quadrature import projection_rule
from jaxscat.systems.pion_nucleon.frame import DIRAC_STATES
from jaxscat.systems.spin_half import SpinHalfSolution, helicity_matrix

# Each reaction's amplitude as a sum over isospins.
CHANNELS = {
    "pi+ p": {1.5: 1.0},
    "pi- p": {0.5: 2 / 3, 1.5: 1 / 3},
    "pi- p -> pi0 n": {0.5: -(2**0.5) / 3, 1.5: 2**0.5 / 3},
    "I=1/2": {0.5: 1.0},
    "I=3/2": {1.5: 1.0},
}


@pytree
class PionNucleonSolution(SpinHalfSolution):
    """The nucleon comes in along +z and leaves at (θ, φ = 0) in the CM frame."""

    @per_energy
    def half_shell(self, q: Numeric, theta: Numeric) -> Array:
        """T^{ρ′+} in fm, from the on-shell state to the momentum q (MeV) at the angle θ.

        The axes are [*energies, *q, *angles, energy sign′, helicity′, helicity], + first.
        """
        t = HBAR_C * self._over_members(self._half_shell(q, theta)[:, 0, 0])
        t = t.reshape(2, 2, *t.shape[1:])
        # The helicity spinor of negative energy is (−2λ√(E − m), √(E + m)) ⊗ χ_λ / √(2E).
        positive, negative = (helicity_matrix(t[sign], theta) for sign in range(2))
        return jnp.stack([positive, negative * np.array([1, -1])], axis=-3)

    @at_own_precision
    def partial_waves(self, n_waves: int = 5) -> dict[str, Array]:
        """(S − 1)/2i by the wave's name, for the lowest `n_waves` values of J in each isospin.

        With the Coulomb force it is relative to Coulomb waves, and π⁻p has none.
        """
        if self.model.mixes_isospins:
            return {}
        places = wave_places(self.model.weights(self.channel), n_waves)
        return by_name(self._waves(n_waves), places)

    @at_own_precision
    def phase_shifts(self, n_waves: int = 5) -> dict[str, Array]:
        """δ in radians by the wave's name, within ±90°, but for P33, which can pass a resonance.

        Without spherical symmetry there are none.
        """
        if not self.model.is_spherical(self._at):
            return {}
        return self._phases(self.partial_waves(n_waves))

    @per_energy
    def resummed_amplitude(self, theta: Numeric, n_waves: int) -> Array:
        """`amplitude` from the lowest `n_waves` values of J alone."""
        self._require_neutral("a short sum of waves")
        waves = self._over_members(self._projected(n_waves)) * _incoming(n_waves)
        spins = einsum("jl,jls...->s...", waves, spin_angular(0.5, 0.5, n_waves, theta))
        return helicity_matrix(spins, theta)

    @per_energy
    def _waves(self, n_waves: int) -> Array:
        """(S − 1)/2i: [isospin, J, l = J − 1/2 or J + 1/2]."""
        phases = self._coulomb_phases(n_waves + 1)[np.add.outer(np.arange(n_waves), np.arange(2))]
        return self._projected(n_waves) * self._at.momentum / HBAR_C / phases**2

    def _isospin_amplitudes(self, theta: Numeric) -> Array:
        """f in fm from spin up along z to spin up and down: [isospin, spin′, *angles]."""
        t = self._t_matrices(theta)[:, 0, 0, :2]
        return HBAR_C * self.model.amplitude_factor(self._at) * t

    def _nuclear_spins(self, theta: Numeric) -> Array:
        t = self._from_up(self._t_matrices(theta))
        return HBAR_C * self.model.amplitude_factor(self._at) * t

    def _from_up(self, t: Array) -> Array:
        is_second = self.model.mixes_isospins and not self._is_elastic
        return super()._from_up(t[:, :, :, is_second * DIRAC_STATES.size :])

    def _projected(self, n_waves: int) -> Array:
        """f_{l±} in fm: [isospin, J, l = J − 1/2 or J + 1/2]."""
        self._require_spherical()
        theta, weights = projection_rule(n_waves)
        basis = spin_angular(0.5, 0.5, n_waves, theta) * weights
        overlaps = einsum("jlsk,isk->ijl", basis, self._isospin_amplitudes(theta))
        return overlaps / _incoming(n_waves)


def wave_places(
    isospins: Iterable[float], n_waves: int = len(WAVE_LETTERS)
) -> dict[str, tuple[int, int, int]]:
    """Each wave's name, such as "P33", and its place: [isospin, J, l = J − 1/2 or J + 1/2]."""
    return {
        f"{WAVE_LETTERS[j + ell]}{round(2 * isospin)}{2 * j + 1}": (index, j, ell)
        for index, isospin in enumerate(isospins)
        for j, ell in np.ndindex(np.clip(n_waves, 0, len(WAVE_LETTERS) - 1), 2)
    }


def _incoming(n_waves: int) -> Numeric:
    """How much of each wave a plane wave along z with spin up holds: [J, l]."""
    return 2 * spin_angular(0.5, 0.5, n_waves, np.zeros(()))[:, :, 0]
