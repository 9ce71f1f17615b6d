"""What a solution of coupled channels has without spin, with a spin of 1/2, and with any other."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.observables import per_energy
from jaxscat.core.solution import Observable
from jaxscat.numerics.arrays import Numeric, pytree
from jaxscat.systems.coupled.solution import CoupledSolution
from jaxscat.systems.coupled.spins import NAMED
from jaxscat.systems.spin_half import SpinHalfSolution, helicity_matrix

_CROSS_SECTIONS = {"cross_section": Observable("mb/sr")} | {
    f"{kind}_cross_section": Observable("mb", angular=False)
    for kind in ("total", "elastic", "reaction")
}


class _AlongZ(CoupledSolution):
    """The spins of `spin_matrix` are the last axes of each result, if there are any."""

    @per_energy
    def amplitude(self, theta: Numeric) -> Array:
        """f in fm: [*energies, *angles], or with spins `spin_matrix`."""
        return self._trimmed(self.spin_matrix(theta))

    @per_energy
    def nuclear_amplitude(self, theta: Numeric) -> Array:
        """`amplitude` less that of the point charges. It is finite at every angle."""
        return self._trimmed(self._nuclear_matrix(theta))

    @per_energy
    def half_shell(self, q: Numeric, theta: Numeric) -> Array:
        """T in MeV⁻² from the on-shell state to the final pair with the momentum q (MeV) at θ.

        The axes are [*energies, *q, *angles], and any spins. That pair may be closed or unstable.
        """
        return self._between_spins(self._half_shell(q, theta))

    def _between_spins(self, t: Array) -> Array:
        return self._trimmed(self._as_matrix(t))

    def _trimmed(self, matrix: Array) -> Array:
        return matrix if self.model.spin else matrix[..., 0, 0]


@pytree
class SpinlessCoupledSolution(_AlongZ):
    """Pairs without spin."""

    observables: ClassVar[dict[str, Observable]] = _CROSS_SECTIONS


@pytree
class SpinCoupledSolution(_AlongZ):
    """Pairs with any spins. The analysing powers are those of the first particle that has one."""

    observables: ClassVar[dict[str, Observable]] = _CROSS_SECTIONS | {
        name: Observable("", usual=False) for name in ("polarisation", *NAMED)
    }

    def polarisation(self, theta: Numeric) -> Array:
        """⟨S⟩/s along q × q′, of the first particle that leaves with a spin."""
        return self.spin_observable(f"{self._pairs[0].of_the_first_spin('y')} 0 0", theta)

    def observable(self, name: str, theta: Numeric | None = None) -> Array:
        if theta is None or not (name in NAMED or len(name.split()) == 4):
            return super().observable(name, theta)
        if name in NAMED:
            name = f"0 0 {self._pairs[1].of_the_first_spin(NAMED[name])}"
        return self.spin_observable(name, theta)


@pytree
class SpinHalfCoupledSolution(CoupledSolution, SpinHalfSolution):
    """Pairs of a spinless particle and one of spin 1/2."""

    observables: ClassVar[dict[str, Observable]] = SpinHalfSolution.observables | _CROSS_SECTIONS

    @per_energy
    def amplitude(self, theta: Numeric) -> Array:
        """f in fm: [*energies, *angles, helicity′, helicity], +1/2 first."""
        return helicity_matrix(self._spins(theta), theta) * self._signs

    @per_energy
    def nuclear_amplitude(self, theta: Numeric) -> Array:
        """`amplitude` less that of the point charges. It is finite at every angle."""
        return helicity_matrix(self._nuclear_spins(theta), theta) * self._signs

    @property
    def _signs(self) -> np.ndarray:
        return np.array([1, self._pairs[0].parity * self._pairs[1].parity])

    def _nuclear_spins(self, theta: Numeric) -> Array:
        return jnp.moveaxis(self._nuclear_matrix(theta)[..., 0], -1, 0)

    def _from_up(self, t: Array) -> Array:
        return jnp.moveaxis(self._as_matrix(t)[..., 0], -1, 0)
