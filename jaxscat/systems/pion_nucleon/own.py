"""A potential between spin 0 and spin 1/2 that the user gives as a Dirac operator."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.inputs import with_first_snapshot
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement
from jaxscat.core.networks import own_values
from jaxscat.core.own_function import OwnFunction
from jaxscat.core.parameters import as_parameter
from jaxscat.equations.mesh import Grid
from jaxscat.equations.potentials import Potential, Sandwiched
from jaxscat.equations.sampled import PairFunction, Sampled
from jaxscat.equations.symmetry import Asymmetry
from jaxscat.numerics.arrays import Numeric, pytree
from jaxscat.systems.pion_nucleon.frame import DIRAC_STATES, NUCLEON_MASS, PION_MASS, Frame
from jaxscat.systems.pion_nucleon.model import PionNucleonModel


@pytree
class DiracPotential(OwnFunction, PionNucleonModel):
    """See `dirac_potential`."""

    name: ClassVar[str] = "dirac_potential"
    holds_energy: ClassVar[bool] = True  # In the four-momenta.
    optional_arguments: ClassVar[tuple[str, ...]] = ("isospin",)

    nucleon_mass: Numeric
    pion_mass: Numeric

    def argument_shapes(self) -> tuple[tuple[int, ...], ...]:
        return ((4,),) * 4

    def potential(self, frame: Frame, isospin: Numeric, grid: Grid) -> Potential:
        # The Dirac components turn about z as the states do, so the spinors stay in the xz plane.
        components = Sampled(DIRAC_STATES, self._operator(frame, isospin), grid)
        return Sandwiched(components, frame.spinors)

    def is_spherical(self, at: Kinematics) -> bool:
        return self.spherical and super().is_spherical(at)

    def asymmetry(self, at: Kinematics) -> Asymmetry:
        by_isospin = jax.vmap(
            lambda isospin: self._measured(
                DIRAC_STATES, self._operator(self.frame(at), isospin), at
            )
        )(jnp.array([0.5, 1.5]))
        *changes, finite = by_isospin
        return Asymmetry._make([*(change.max() for change in changes), finite.all()])

    def requirements(self, at: Kinematics) -> list[Requirement]:
        return self._symmetry_requirements(at, needs_mirror=True)

    def _operator(self, frame: Frame, isospin: Numeric) -> PairFunction:
        def between(q_out: Array, q_in: Array) -> Array:
            momenta = [
                jnp.append(energy, sign * q)
                for q in (q_out, q_in)
                for energy, sign in ((frame.nucleon_energy, 1), (frame.pion_energy, -1))
            ]
            # With γ⁰, so that the spinors need no adjoint.
            return np.c_[[1, 1, -1, -1]] * self._call((4, 4), *momenta, isospin=isospin)

        return between


def dirac_potential(
    function: Callable[..., Array],
    parameters: Any = None,
    *,
    nucleon_mass: Numeric = NUCLEON_MASS,
    pion_mass: Numeric = PION_MASS,
    coulomb: bool = False,
    spherical: bool = True,
    scale: float = 800.0,
) -> DiracPotential:
    """Your own potential between a fermion and a spinless boson, in the Salpeter equation.

    V = ū′ 𝒱 u with u†u = 1, and T = V + Σ ∫ d³q/4π² V G T over both signs of the energy.

    Args:
        function: `function(parameters, p_out, k_out, p_in, k_in)` gives 𝒱 as a 4 × 4 matrix in
            MeV⁻¹, form factors included. p is the fermion's four-momentum in the CM frame and k
            the boson's, both with their on-shell energies. If the function has an argument
            `isospin`, that gets 0.5 or 1.5. `jaxscat.gamma` has the Dirac matrices.
        parameters: any pytree of numbers and arrays. The model keeps it as `values`.
        nucleon_mass: the fermion's, in MeV.
        pion_mass: the boson's, in MeV.
        coulomb: add the Coulomb force in the channels of π±p.
        spherical: False if 𝒱 is symmetric only about the z axis and under y → −y.
        scale: the momentum in MeV beyond which 𝒱 falls off.

    Returns:
        A model for `solve`, in the channels "pi+ p", "pi- p", "pi- p -> pi0 n", "I=1/2" and
        "I=3/2". Its amplitude is in fm: [*energies, *angles, helicity′, helicity].
    """
    model = DiracPotential(
        values=own_values(parameters),
        function=function,
        spherical=spherical,
        scale=scale,
        coulomb=coulomb,
        nucleon_mass=as_parameter(nucleon_mass),
        pion_mass=as_parameter(pion_mass),
    )
    return with_first_snapshot(model)
