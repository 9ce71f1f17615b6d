"""A two-nucleon potential that the user gives in coordinate space."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.inputs import with_first_snapshot
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.networks import own_values
from jaxscat.core.own_function import OwnFunction
from jaxscat.core.parameters import as_parameter
from jaxscat.core.quantities import plain
from jaxscat.core.wording import described, nearest
from jaxscat.equations.force import Cells
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Method
from jaxscat.equations.steps import Steps
from jaxscat.equations.symmetry import Asymmetry
from jaxscat.numerics.arrays import Numeric, pytree, stack
from jaxscat.numerics.jaxprs.edges import edges_of, staggered
from jaxscat.systems.local.reach import checked_reach
from jaxscat.systems.nucleon_nucleon.local import PARTS, LocalNucleons
from jaxscat.systems.nucleon_nucleon.model import NUCLEON_MASS, PROPAGATORS, electromagnetic_factors
from jaxscat.systems.nucleon_nucleon.waves import OPERATORS

_PAIRS = (0, "np"), (1, "np"), (1, "nn"), (1, "pp")


@dataclasses.dataclass(frozen=True)
class _InEachState:
    """The user's function in each isospin and pair. Its spin, isospin and channel are plain."""

    function: Callable[..., Any] = dataclasses.field(hash=False)

    def __call__(self, values: Any, r: Array) -> list[list[Any]]:
        if "channel" in inspect.signature(self.function).parameters:
            return [self._parts(values, r, isospin, channel=pair) for isospin, pair in _PAIRS]
        lower, upper = (self._parts(values, r, isospin) for isospin in range(2))
        return [lower, upper, upper, upper]

    def _parts(self, values: Any, r: Array, isospin: int, **channel: str) -> list[Any]:
        terms = [self.function(values, r, spin, isospin, **channel) for spin in range(2)]
        known = ", ".join(OPERATORS)
        for given in terms:
            if not isinstance(given, Mapping):
                raise ValueError(
                    f"the potential returned {described(given)}: return a dict with some of {known}"
                )
            for name in given.keys() - OPERATORS:
                meant = f" (did you mean {x!r}?)" if (x := nearest(str(name), OPERATORS)) else ""
                raise ValueError(f"unknown operator {name!r}{meant}: choose from {known}")
        found = (terms[spin].get(OPERATORS[index], 0.0) for spin, index in zip(*PARTS, strict=True))
        return [plain("the potential's value", value) for value in found]


@pytree
class LocalOperatorPotential(OwnFunction, LocalNucleons):
    """See `local_operator_potential`."""

    name: ClassVar[str] = "local_operator_potential"
    optional_arguments: ClassVar[tuple[str, ...]] = ()

    def argument_shapes(self) -> tuple[tuple[int, ...], ...]:
        return ((),)

    def further_options(self) -> dict[str, Any]:
        return {"reach": self.reach, "scale": self.scale}

    def probed_at(self) -> tuple[np.ndarray, ...]:
        return (self.reach * (np.arange(2**12) + 0.5**0.5) / 2**12,)

    def asymmetry(self, at: Kinematics) -> Asymmetry:
        raise TypeError("a local_operator_potential is symmetric by construction")

    @property
    def holds_energy(self) -> bool:  # type: ignore[override]
        return bool(self.electromagnetic) and self._is_pp

    def lowest_band(self) -> Numeric:
        return self.scale / 6

    def working_bytes(self, grid: Grid, method: Method) -> int:
        return LocalNucleons.working_bytes(self, grid, method)

    def profile(self, r: Array) -> Array:
        lower, unlike, neutrons, protons = (
            stack([self._checked(value, ()) for value in parts])
            for parts in staggered(self._raw_call, r)
        )
        is_nn = self._alike is not None and self._alike > 0
        return stack([lower, protons if self._is_pp else jnp.where(is_nn, neutrons, unlike)])

    def edges(self, ends: np.ndarray) -> Array:
        return edges_of(self.profile, ends)

    def steps(self, n_q: int, halvings: int = 1) -> tuple[Steps, Numeric]:
        cells = Cells.of(self.force(), 16 * n_q, n_q)
        return Steps.of(self.force(), cells, n_q, halvings), cells.unresolved

    def cells(self, n_q: int) -> Array:
        return Cells.of(self.force(), 16 * n_q, n_q).ends


def local_operator_potential(
    function: Callable[..., Mapping[str, Any]],
    parameters: Any = None,
    *,
    reach: float = 20.0,
    nucleon_mass: Numeric = NUCLEON_MASS,
    mass_difference: Numeric = 0.0,
    electromagnetic: bool = False,
    scale: float = 1500.0,
) -> LocalOperatorPotential:
    """Your own two-nucleon potential in coordinate space. With S = (σ₁ + σ₂)/2, it is

        central + tensor S₁₂ + spin_orbit L·S + l_squared L² + spin_orbit_squared (L·S)².

    Args:
        function: `function(parameters, r, spin, isospin)` gives a dict with some of those terms in
            MeV, at one r in fm. Spin and isospin are the plain numbers 0 and 1. An argument called
            `channel` gets "np", "nn" or "pp".
        parameters: any pytree of numbers and arrays. The model keeps it as `values`.
        reach: the radius in fm at which V has died out. It is dropped beyond.
        nucleon_mass: the mean of the two, in MeV.
        mass_difference: the neutron's mass less the proton's, in MeV.
        electromagnetic: add the electromagnetic forces beyond those of two point charges.
        scale: the momentum in MeV beyond which V falls off. Only results off shell depend on it.

    Returns:
        A model for `solve`, in the channels "np", "nn", "pp", "I=0" and "I=1". Its amplitude is in
        fm: [*energies, *angles, 4, 4].
    """
    if not callable(function):
        raise TypeError(f"the potential is {function!r}: give a function")
    model = LocalOperatorPotential(
        nucleon_mass=as_parameter(nucleon_mass),
        propagator=PROPAGATORS[0],
        mass_difference=as_parameter(mass_difference),
        reach=checked_reach(reach),
        values=own_values(parameters),
        function=_InEachState(function),
        spherical=True,
        scale=scale,
        electromagnetic=electromagnetic_factors(electromagnetic),
    )
    return with_first_snapshot(model)
