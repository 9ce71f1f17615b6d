"""Observables of a particle of spin 1/2 that scatters on a spinless one."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex

from jaxscat.core.kinematics import MILLIBARN_PER_FM2
from jaxscat.core.observables import per_energy
from jaxscat.core.scattering_states import SolutionInSpace
from jaxscat.core.solution import Observable
from jaxscat.numerics.arrays import Numeric, abs_squared, safe_divide


class SpinHalfSolution(SolutionInSpace):
    """It comes in along +z and leaves at (θ, φ = 0). A subclass gives `_nuclear_spins`."""

    observables: ClassVar[dict[str, Observable]] = {
        "cross_section": Observable("mb/sr"),
        "polarisation": Observable(""),
        "spin_rotation": Observable("rad"),
        "total_cross_section": Observable("mb", angular=False),
    }

    @per_energy
    def amplitude(self, theta: Numeric) -> Array:
        """f in fm: [*energies, *angles, helicity′, helicity], +1/2 first."""
        return helicity_matrix(self._spins(theta), theta)

    @per_energy
    def nuclear_amplitude(self, theta: Numeric) -> Array:
        """`amplitude` less that of the point charges. It is finite at every angle."""
        return helicity_matrix(self._nuclear_spins(theta), theta)

    @per_energy
    def cross_section(self, theta: Numeric) -> Array:
        """dσ/dΩ in mb/sr: [*energies, *angles]."""
        return MILLIBARN_PER_FM2 * abs_squared(self._spins(theta)).sum(0)

    @per_energy
    def polarisation(self, theta: Numeric) -> Array:
        """The polarisation, equal to the analysing power, along q × q′."""
        up, down = self._spins(theta)
        return safe_divide(2 * (up.conj() * down).imag, abs_squared(up) + abs_squared(down))

    @per_energy
    def spin_rotation(self, theta: Numeric) -> Array:
        """The angle in radians by which a spin in the scattering plane turns about q × q′."""
        up, down = self._spins(theta)
        up = jnp.where((up == 0) & (down == 0), 1, up)  # A closed channel turns nothing.
        return jnp.arctan2(2 * (up.conj() * down).real, abs_squared(up) - abs_squared(down))

    @per_energy
    def integrated_cross_section(self) -> Array:
        """∫ dΩ dσ/dΩ of this reaction alone, in mb."""
        if self._is_elastic:
            self._require_neutral("the elastic cross section")
        return self._integrated()

    @per_energy
    def total_cross_section(self) -> Array:
        """The total cross section in mb by the optical theorem; for charge exchange, its own."""
        if not self._is_elastic:
            return self.integrated_cross_section()
        self._require_neutral("the total cross section")
        return self._optical(self._spins(jnp.zeros(()))[0].imag)

    @per_energy
    def half_shell(self, q: Numeric, theta: Numeric) -> Array:
        """T from the on-shell state to the momentum q (MeV) at θ, in the potential's units.

        The axes are [*energies, *q, *angles, helicity′, helicity], +1/2 first.
        """
        return helicity_matrix(self._from_up(self._half_shell(q, theta)), theta) * self._signs

    def _between_spins(self, t: Array) -> Array:
        return _with_parity(*self._from_up(t)) * self._signs

    def _from_up(self, t: Complex[Array, "member column sector state ..."]) -> Array:
        """This channel's part, from spin up along z to spin up and down."""
        return self._over_members(t)[0, 0, :2]

    @property
    def _signs(self) -> np.ndarray:
        """What the pairs' intrinsic parities do to each initial state."""
        return np.ones(2)

    def _nuclear_spins(self, theta: Numeric) -> Complex[Array, "spin ..."]:
        """f in fm from spin up along z to spin up and down, less that of the point charges."""
        raise NotImplementedError

    def _spins(self, theta: Numeric) -> Complex[Array, "spin ..."]:
        nuclear = self._nuclear_spins(theta)
        if not self._has_rutherford:
            return nuclear
        return nuclear.at[0].add(self._coulomb_amplitude(theta))


def helicity_matrix(spins: Array, theta: Numeric) -> Array:
    """Turn the final spin to the direction of flight; parity gives the other initial helicity."""
    up, down = spins
    cos, sin = jnp.cos(theta / 2), jnp.sin(theta / 2)
    return _with_parity(cos * up + sin * down, cos * down - sin * up)


def _with_parity(same: Array, flip: Array) -> Array:
    return jnp.stack([jnp.stack([same, -flip], -1), jnp.stack([flip, same], -1)], -2)
