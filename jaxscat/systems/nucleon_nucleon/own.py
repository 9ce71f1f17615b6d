"""A two-nucleon potential that the user gives in operator form."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxscat.core.inputs import with_first_snapshot
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement
from jaxscat.core.networks import own_values
from jaxscat.core.own_function import OwnFunction
from jaxscat.core.parameters import as_parameter
from jaxscat.equations.mesh import Grid
from jaxscat.equations.spherical import Spherical
from jaxscat.equations.states import States
from jaxscat.equations.symmetry import Asymmetry
from jaxscat.numerics.arrays import Numeric, pytree, stack
from jaxscat.systems.nucleon_nucleon.model import (
    NUCLEON_MASS,
    PROPAGATORS,
    NucleonNucleonModel,
    electromagnetic_factors,
)
from jaxscat.systems.nucleon_nucleon.operators import in_operator_form

# The power of momentum that each operator holds.
_DEGREES = {
    "central": 0,
    "spin_spin": 0,
    "spin_orbit": 2,
    "tensor": 2,
    "tensor_k": 2,
    "quadratic_spin_orbit": 4,
}


@pytree
class OperatorPotential(OwnFunction, NucleonNucleonModel):
    """See `operator_potential`."""

    name: ClassVar[str] = "operator_potential"
    optional_arguments: ClassVar[tuple[str, ...]] = ("isospin", "energy")
    sphericity_advice: ClassVar[str] = "each coefficient must be a scalar function of the momenta"

    def __post_init__(self) -> None:
        OwnFunction.__post_init__(self)
        NucleonNucleonModel.__post_init__(self)

    @property
    def holds_energy(self) -> bool:  # type: ignore[override]
        return self.takes("energy") or (bool(self.electromagnetic) and self._is_pp)

    def potential(self, at: Kinematics, grid: Grid, isospin: Numeric) -> Spherical:
        return in_operator_form(lambda p, q: self._coefficients(at, isospin, p, q), grid)

    def asymmetry(self, at: Kinematics) -> Asymmetry:
        def scalars(p: Array, q: Array) -> Array:
            by_isospin = [self._coefficients(at, isospin, p, q) for isospin in (0.0, 1.0)]
            scaled = [c[name] * self.scale**n for c in by_isospin for name, n in _DEGREES.items()]
            return jnp.diag(stack(scaled))

        return self._measured(States.of(0, (1,) * 2 * len(_DEGREES)), scalars, at)

    def requirements(self, at: Kinematics) -> list[Requirement]:
        return self._symmetry_requirements(at, needs_mirror=False)

    def _coefficients(self, at: Kinematics, isospin: Numeric, p: Array, q: Array) -> dict[str, Any]:
        energy = at.momentum_squared / self.nucleon_mass
        given = self._raw_call(p, q, isospin=isospin, energy=energy)
        if not isinstance(given, Mapping) or not given.keys() <= _DEGREES.keys():
            raise ValueError(f"the potential must return a dict with keys from {list(_DEGREES)}")
        return {name: self._checked(given.get(name, 0.0), ()) for name in _DEGREES}


def operator_potential(
    function: Callable[..., Mapping[str, Array]],
    parameters: Any = None,
    *,
    nucleon_mass: Numeric = NUCLEON_MASS,
    propagator: str = PROPAGATORS[0],
    scale: float = 600.0,
    electromagnetic: bool = False,
) -> OperatorPotential:
    """Your own two-nucleon potential, in T = V + ∫ d³q/(2π)³ V T M/(q̂² − q² + iε).

    With Δ = q′ − q, k = (q′ + q)/2 and S = (σ₁ + σ₂)/2, V is the sum

        central + spin_spin σ₁·σ₂ + spin_orbit (−i S·(Δ × k)) + tensor σ₁·Δ σ₂·Δ
        + tensor_k σ₁·k σ₂·k + quadratic_spin_orbit σ₁·(Δ × k) σ₂·(Δ × k),   in MeV⁻².

    Args:
        function: `function(parameters, q_out, q_in)` gives a dict with some of those coefficients,
            for one pair of three-momenta in MeV. If it has an argument `isospin`, that gets 0 or
            1, so that τ₁·τ₂ = 4 isospin − 3. One called `energy` gets q̂²/M in MeV.
        parameters: any pytree of numbers and arrays. The model keeps it as `values`.
        nucleon_mass: M in MeV.
        propagator: "blankenbecler_sugar", or "thompson" for the further factor (Ê + E)/2E.
        scale: the momentum in MeV beyond which V falls off, such as the regulator's cutoff.
        electromagnetic: add the electromagnetic forces beyond those of two point charges.

    Returns:
        A model for `solve`, in the channels "np", "nn", "pp", "I=0" and "I=1". Its amplitude is in
        fm: [*energies, *angles, 4, 4].
    """
    model = OperatorPotential(
        nucleon_mass=as_parameter(nucleon_mass),
        propagator=propagator,
        values=own_values(parameters),
        function=function,
        spherical=True,
        scale=scale,
        electromagnetic=electromagnetic_factors(electromagnetic),
    )
    return with_first_snapshot(model)
