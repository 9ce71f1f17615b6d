"""A potential that the user gives as a function of the radius."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.inputs import checked_model, with_first_snapshot
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Memory
from jaxscat.core.networks import own_values
from jaxscat.core.own_function import OwnFunction
from jaxscat.core.parameters import as_parameter
from jaxscat.equations.force import Cells
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Method
from jaxscat.equations.states import States
from jaxscat.equations.steps import Steps
from jaxscat.equations.symmetry import Asymmetry
from jaxscat.numerics.arrays import STATIC, Numeric, pytree, stack
from jaxscat.numerics.jaxprs.edges import edges_of, is_separable, staggered
from jaxscat.systems.local.model import LocalModel, scale_of
from jaxscat.systems.local.reach import checked_reach
from jaxscat.systems.local.solution import OpticalSolution, SpinlessLocalSolution
from jaxscat.systems.scalar.charges import checked_charges
from jaxscat.systems.scalar.model import SpinlessModel
from jaxscat.systems.scalar.potentials import DEFAULT_MASS

_PARTS = ("central", "spin_orbit")
_TYPICAL_ENERGIES = (1.0, 30.0, 300.0)  # t_lab in MeV
_WAVE_LABELS = ("l", "ell", "ll", "j", "lam", "wave", "orbital")


@pytree
class LocalPotential(OwnFunction, LocalModel):
    """See `local_potential`."""

    name: ClassVar[str] = "local_potential"
    optional_arguments: ClassVar[tuple[str, ...]] = ("energy", "t_lab")

    channel: str = dataclasses.field(metadata=STATIC)

    @property
    def channels(self) -> tuple[str, ...]:  # type: ignore[override]
        return (self.channel,)

    @property
    def default_grid(self) -> Grid:  # type: ignore[override]
        return Grid(64, 32) if self.spherical else Grid(40, 24)

    def argument_shapes(self) -> tuple[tuple[int, ...], ...]:
        return ((),) * (1 if self.spherical else 2)

    def further_options(self) -> dict[str, Any]:
        return {"reach": self.reach, "spherical": self.spherical}

    def probed_at(self) -> tuple[np.ndarray, ...]:
        turns = np.arange(2**14)
        r = self.reach * (turns + 0.5**0.5) / len(turns)
        return (r,) if self.spherical else (r, np.sin(turns**2.0))

    def unlabelled(self) -> "LocalPotential":
        return dataclasses.replace(self, channel="elastic")

    def unknown_channel(self, channel: str) -> str:
        return f"the model's channel is {self.channel!r}: make it with channel={channel!r}"

    @property
    def holds_energy(self) -> bool:  # type: ignore[override]
        return self.relativistic or any(map(self.takes, self.optional_arguments))

    def asymmetry(self, at: Kinematics) -> Asymmetry:
        raise TypeError("a local_potential is symmetric by construction")

    def working_bytes(self, grid: Grid, method: Method) -> int:
        return LocalModel.working_bytes(self, grid, method)

    def profile(self, at: Kinematics, r: Array, cosine: Array) -> Array:
        energy = self.masses().kinetic_energy(at.momentum_squared)
        further, t_lab = () if self.spherical else (cosine,), self.t_lab(at)
        found = staggered(lambda r: self._raw_call(r, *further, energy=energy, t_lab=t_lab), r)
        parts = found if isinstance(found, Mapping) else {"central": found}
        if set(parts) != set(_PARTS[: self.states.size]):
            raise ValueError(
                f"the potential returned {', '.join(map(str, parts))}: return one number, or "
                "a dict of central and spin_orbit, as it did when the model was made"
            )
        return stack([self._checked(parts[name], ()) for name in sorted(parts)])

    def steps(self, at: Kinematics, n_q: int, halvings: int = 1) -> tuple[Steps, Numeric]:
        """If the energy changes only the strengths of V's parts, all energies share their cells."""
        force = looked_at = self.force(at)
        if (
            self.holds_energy
            and not at.bound
            and is_separable(lambda r, k: self.profile(Kinematics(k), r, jnp.ones(())))
        ):
            typical = self.masses().momentum("t_lab", jnp.array(_TYPICAL_ENERGIES))

            def at_each(r: Array, cosine: Array) -> Array:
                each = jax.vmap(lambda k: self.force(Kinematics(k)).at(r, cosine))(typical)
                return jnp.where(jnp.isnan(each), 0, each).ravel()

            looked_at = self.force(Kinematics(typical[0]))._replace(at=at_each)
        cells = Cells.of(looked_at, 16 * n_q, n_q)
        return Steps.of(force, cells, n_q, halvings), cells.unresolved

    def edges(self, at: Kinematics, ends: np.ndarray, cosine: Array) -> Array:
        return edges_of(lambda r: self.profile(at, r, cosine), ends)


@pytree
class SpinlessLocal(LocalPotential, SpinlessModel):  # type: ignore[override]
    """A `local_potential` that returns one number."""

    states: ClassVar[States] = States.of(0)
    solution_type: ClassVar[type[SpinlessLocalSolution]] = SpinlessLocalSolution
    has_mirror_plane: ClassVar[bool] = True


@pytree
class SpinOrbitLocal(LocalPotential):
    """One that returns a spin-orbit term too."""

    states: ClassVar[States] = States.of(0.5)
    solution_type: ClassVar[type[OpticalSolution]] = OpticalSolution
    memory: ClassVar[Memory] = Memory(n_states=2)


def local_potential(
    function: Callable[..., Any],
    parameters: Any = None,
    *,
    reach: float = 12.0,
    projectile_mass: Numeric = DEFAULT_MASS,
    target_mass: Numeric = DEFAULT_MASS,
    relativistic: bool = False,
    charges: Sequence[Numeric] | None = None,
    charge_radius: Numeric | None = None,
    channel: str = "elastic",
) -> Any:
    """Your own potential in coordinate space.

        local_potential(lambda p, r: jnp.where(r < p["R"], p["V"], 0), {"V": -40, "R": 2.0})

    Args:
        function: `function(parameters, r)` gives V in MeV, real or complex, at one r in fm. For a
            projectile of spin 1/2 it gives a dict of "central" and "spin_orbit", the factor of
            σ·L. Without spin it may take a third argument, cos θ about the z axis. Arguments
            called `energy` and `t_lab` get the kinetic energy in the CM frame and the laboratory.
        parameters: any pytree of numbers and arrays. The model keeps it as `values`.
        reach: the radius in fm at which V has died out. It is dropped beyond.
        projectile_mass: in MeV.
        target_mass: in MeV.
        relativistic: use the relativistic momentum, and E₁E₂/W for the reduced mass.
        charges: those of the projectile and the target in units of e, for the Coulomb force.
        charge_radius: in fm, if one of the two is a uniformly charged sphere.
        channel: the name that data sets must have, such as "n + 40Ca".

    Returns:
        A model for `solve`. Its amplitude is in fm: [*energies, *angles], and with spin also
        [helicity′, helicity].
    """
    if not callable(function):
        raise TypeError(f"the potential is {function!r}: give a function")
    further = list(inspect.signature(function).parameters.values())[2:]
    needed = [p for p in further if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]
    for p in needed:
        if p.name.lower() in _WAVE_LABELS:
            raise ValueError(
                f"the potential's argument {p.name!r} would get cos θ, for V cannot depend on the "
                'wave: drop it, return {"central": ..., "spin_orbit": ...}, or call it cos_theta'
            )
    fields: dict[str, Any] = {
        "projectile_mass": as_parameter(projectile_mass),
        "target_mass": as_parameter(target_mass),
        "relativistic": relativistic,
        "coulomb": checked_charges(charges, charge_radius),
        "values": own_values(parameters),
        "function": function,
        "spherical": all(p.name in LocalPotential.optional_arguments for p in needed),
        "scale": scale_of(checked_reach(reach)),
        "reach": float(reach),
        "channel": channel,
    }
    snapshot = checked_model(SpinlessLocal(**fields))._snapshot
    assert snapshot is not None
    result = jax.tree.unflatten(snapshot.results, [None] * snapshot.results.num_leaves)
    if not (isinstance(result, Mapping) and "spin_orbit" in result):
        return with_first_snapshot(SpinlessLocal(**fields))
    if not fields["spherical"]:
        raise ValueError("a deformed potential can have no spin: drop spin_orbit, or cos θ")
    return with_first_snapshot(SpinOrbitLocal(**fields))
