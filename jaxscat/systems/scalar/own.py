"""A spinless potential that the user gives as a function of the two momenta."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from jax import Array

from jaxscat.core.inputs import with_first_snapshot
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement
from jaxscat.core.networks import own_values
from jaxscat.core.own_function import OwnFunction
from jaxscat.core.parameters import as_parameter
from jaxscat.equations.mesh import Grid
from jaxscat.equations.potentials import Potential
from jaxscat.equations.sampled import PairFunction, Sampled, sampled_kernel
from jaxscat.equations.symmetry import Asymmetry
from jaxscat.numerics.arrays import Numeric, pytree
from jaxscat.systems.scalar.charges import checked_charges
from jaxscat.systems.scalar.model import SPINLESS, ScalarModel, central
from jaxscat.systems.scalar.potentials import DEFAULT_MASS


@pytree
class ScalarPotential(OwnFunction, ScalarModel):  # type: ignore[override]
    """See `scalar_potential`."""

    name: ClassVar[str] = "scalar_potential"
    optional_arguments: ClassVar[tuple[str, ...]] = ("energy",)

    def potential(self, at: Kinematics, grid: Grid) -> Potential:
        if self.spherical:
            return central(sampled_kernel(self._at_energy(at), grid))
        return Sampled(SPINLESS, self._at_energy(at), grid, mirror=False)

    def is_spherical(self, at: Kinematics) -> bool:
        return self.spherical and super().is_spherical(at)

    def asymmetry(self, at: Kinematics) -> Asymmetry:
        return self._measured(SPINLESS, self._at_energy(at), at)

    def requirements(self, at: Kinematics) -> list[Requirement]:
        return [*self._symmetry_requirements(at, needs_mirror=False), *super().requirements(at)]

    def _at_energy(self, at: Kinematics) -> PairFunction:
        energy = self.masses().kinetic_energy(at.momentum_squared)
        return lambda q_out, q_in: self._call((), q_out, q_in, energy=energy)


def scalar_potential(
    function: Callable[..., Array],
    parameters: Any = None,
    *,
    projectile_mass: Numeric = DEFAULT_MASS,
    target_mass: Numeric = DEFAULT_MASS,
    relativistic: bool = False,
    charges: Sequence[Numeric] | None = None,
    charge_radius: Numeric | None = None,
    spherical: bool = True,
    scale: float = 800.0,
) -> ScalarPotential:
    """Your own potential between two spinless particles, in T = V + ∫ d³q V G T.

    For a local potential V(q′, q) = ∫ d³r exp(−i(q′ − q)·r) V(r) / (2π)³.

    Args:
        function: `function(parameters, q_out, q_in)` gives V in MeV⁻², real or complex, for one
            pair of three-momenta in MeV. If it has an argument called `energy`, that gets the
            kinetic energy in the CM frame, in MeV.
        parameters: any pytree of numbers and arrays. The model keeps it as `values`.
        projectile_mass: in MeV.
        target_mass: in MeV.
        relativistic: use relativistic kinematics and the propagator 1/(W − E₁ − E₂).
        charges: those of the projectile and the target in units of e, for the Coulomb force.
        charge_radius: in fm, if one of the two is a uniformly charged sphere.
        spherical: False if V is symmetric only about the z axis. Either claim is checked.
        scale: the momentum in MeV beyond which V falls off. Half the radial tail lies within it.

    Returns:
        A spinless model for `solve`. Its amplitude is in fm: [*energies, *angles].
    """
    model = ScalarPotential(
        projectile_mass=as_parameter(projectile_mass),
        target_mass=as_parameter(target_mass),
        relativistic=relativistic,
        coulomb=checked_charges(charges, charge_radius),
        values=own_values(parameters),
        function=function,
        spherical=spherical,
        scale=scale,
    )
    return with_first_snapshot(model)
