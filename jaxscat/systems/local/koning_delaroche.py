"""The global optical potential of Koning and Delaroche, Nucl. Phys. A 713, 231 (2003)."""

import dataclasses
import math
from numbers import Real
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Memory, Requirement, positive, within_fit
from jaxscat.equations.mesh import Grid
from jaxscat.equations.states import States
from jaxscat.equations.steps import Steps
from jaxscat.numerics.arrays import STATIC, Numeric, pytree, stack
from jaxscat.systems.local.model import LocalModel
from jaxscat.systems.local.nuclei import ELEMENTS, MASS_UNIT, NUCLEON_MASSES, channel_of
from jaxscat.systems.local.reach import checked_reach
from jaxscat.systems.local.solution import OpticalSolution
from jaxscat.systems.scalar.charges import checked_charges

_WIDTHS = ("a_v", "a_d", "a_so")
_PION_LENGTH_SQUARED = 2.0  # (ħ/m_π c)² in fm²


@pytree
class KoningDelaroche(LocalModel):
    """See `koning_delaroche`."""

    name: ClassVar[str] = "koning_delaroche"
    states: ClassVar[States] = States.of(0.5)
    solution_type: ClassVar[type[OpticalSolution]] = OpticalSolution
    default_grid: ClassVar[Grid] = Grid(96, 64)
    memory: ClassVar[Memory] = Memory(n_states=2)
    spherical: ClassVar[bool] = True

    projectile: str = dataclasses.field(metadata=STATIC)
    A: int = dataclasses.field(metadata=STATIC)
    Z: int = dataclasses.field(metadata=STATIC)
    constants: dict[str, Numeric]
    _mass_number: Numeric | None = None  # It stands for A, if that is only a label.

    @property
    def channels(self) -> tuple[str, ...]:  # type: ignore[override]
        return (channel_of(self.projectile, self.A, self.Z),)

    @property
    def mass_number(self) -> Numeric:
        return self.A if self._mass_number is None else self._mass_number

    def unlabelled(self) -> "KoningDelaroche":
        """The default reach becomes that of the heaviest nuclei."""
        reach = _usual_reach(max(self.A, 260)) if self.reach == _usual_reach(self.A) else self.reach
        number = np.asarray(self.A, jnp.result_type(float))
        return dataclasses.replace(self, A=2, Z=1, reach=reach, _mass_number=number)

    def options(self) -> dict[str, Any]:
        return super().options() | {"A": self.A, "Z": self.Z}

    def further_options(self) -> dict[str, Any]:
        return {"reach": self.reach}

    def profile(self, at: Kinematics, r: Array, cosine: Array) -> Array:
        c = self.constants
        e = self.t_lab(at) - c["fermi_energy"]

        def fermi(kind: str) -> Array:
            return jax.nn.sigmoid(
                (c[f"r_{kind}"] * self.mass_number ** (1 / 3) - r) / c[f"a_{kind}"]
            )

        def rising(width: str) -> Numeric:
            return e**2 / (e**2 + c[width] ** 2)

        real = 1 - e * (c["v2"] - e * (c["v3"] - e * c["v4"]))
        if self.is_charged:  # The barrier lowers the energy inside.
            barrier = 1.73 * self.coulomb["charges"][1] / self.coulomb["charge_radius"]
            real += barrier * (c["v2"] - e * (2 * c["v3"] - 3 * e * c["v4"]))
        volume = c["v1"] * real + 1j * c["w1"] * rising("w2")
        surface = 4j * c["d1"] * jnp.exp(-c["d2"] * e) * rising("d3")
        spin_orbit = c["vso1"] * jnp.exp(-c["vso2"] * e) + 1j * c["wso1"] * rising("wso2")
        central = -volume * fermi("v") - surface * fermi("d") * (1 - fermi("d"))
        slope = fermi("so") * (fermi("so") - 1) / c["a_so"]
        return stack([central, _PION_LENGTH_SQUARED * spin_orbit * slope / r])

    def steps(self, at: Kinematics, n_q: int, halvings: int = 1) -> tuple[Steps, Numeric]:
        """It is known to be smooth, so nothing is searched for."""
        force = self.force(at)
        return Steps.between(force.graded(n_q // 2), force, force.graded(4 * n_q), halvings), 0.0

    def requirements(self, at: Kinematics) -> list[Requirement]:
        widths = [positive(name, self.constants[name]) for name in _WIDTHS]
        return [*widths, *super().requirements(at)]

    def cautions(self, at: Kinematics) -> list[Requirement]:
        message = (
            f"{self.name} was fitted for A from 24 to 209, and is an extrapolation at A = {{:g}}"
        )
        number = jnp.asarray(self.mass_number)
        return [
            Requirement((number >= 24) & (number <= 209), message, (number,)),
            Requirement(
                stack([self.constants[name] for name in _WIDTHS]).min() > self.reach / 400,
                "a surface is too steep for the fixed steps of koning_delaroche, and a gradient "
                "by its place may be wrong: write it as a local_potential",
            ),
            within_fit(self, at, "t_lab", 200),
            *super().cautions(at),
        ]

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        return super()._parameter_name(path).removeprefix("constants.")


def _usual_reach(mass_number: int) -> float:
    return 1.3 * mass_number ** (1 / 3) + 13


def koning_delaroche(
    projectile: str, A: int, Z: int, *, relativistic: bool = True, reach: float | None = None
) -> KoningDelaroche:
    """The global optical potential for a nucleon of up to 200 MeV, on a nucleus from A = 24 to 209.

    Its parameters have the paper's names: v1 to v4, w1, w2, d1 to d3, vso1, vso2, wso1 and wso2 for
    the depths, with `fermi_energy`; and r_v, a_v, r_d, a_d, r_so and a_so for the shapes, where a
    radius is r A^(1/3). `charge_radius` is the whole radius. All are in MeV and fm.

    Args:
        projectile: "n" or "p".
        A: the target's mass number.
        Z: its charge.
        relativistic: use the relativistic momentum, and E₁E₂/W for the reduced mass.
        reach: as in `local_potential`. The default leaves room to fit the shapes.

    Returns:
        A model for `solve`. Its amplitude is in fm: [*energies, *angles, helicity′, helicity].
    """
    if projectile not in NUCLEON_MASSES:
        raise ValueError(f'projectile is {projectile!r}: give "n" or "p"')
    is_whole = all(isinstance(x, Real) and float(x).is_integer() for x in (A, Z))
    if not (is_whole and 1 <= Z <= min(A, len(ELEMENTS))):
        raise ValueError(f"A is {A!r} and Z is {Z!r}: give whole numbers, with Z from 1 to A")
    A, Z, is_proton = int(A), int(Z), projectile == "p"
    root, excess = A ** (1 / 3), (1 - 2 * Z / A) * (1 if is_proton else -1)
    constants: dict[str, Numeric] = {
        "fermi_energy": -8.4075 + 0.01378 * A if is_proton else -11.2814 + 0.02646 * A,
        "v1": 59.30 + 21.0 * excess - 0.024 * A,
        "v2": 0.007067 + 4.23e-6 * A if is_proton else 0.007228 - 1.48e-6 * A,
        "v3": 1.729e-5 + 1.136e-8 * A if is_proton else 1.994e-5 - 2.0e-8 * A,
        "v4": 7e-9,
        "w1": 14.667 + 0.009629 * A if is_proton else 12.195 + 0.0167 * A,
        "w2": 73.55 + 0.0795 * A,
        "d1": 16.0 * (1 + excess),
        "d2": 0.0180 + 0.003802 / (1 + math.exp((A - 156) / 8)),
        "d3": 11.5,
        "vso1": 5.922 + 0.0030 * A,
        "vso2": 0.0040,
        "wso1": -3.1,
        "wso2": 160.0,
        "r_v": 1.3039 - 0.4054 / root,
        "a_v": 0.6778 - 1.487e-4 * A,
        "r_d": 1.3424 - 0.01585 * root,
        "a_d": 0.5187 + 5.205e-4 * A if is_proton else 0.5446 - 1.656e-4 * A,
        "r_so": 1.1854 - 0.647 / root,
        "a_so": 0.59,
    }
    charge_radius = 1.198 * root + 0.697 / root + 12.994 / root**4
    return KoningDelaroche(
        NUCLEON_MASSES[projectile],
        MASS_UNIT * A,
        relativistic,
        projectile,
        A,
        Z,
        constants,
        coulomb=checked_charges((1, Z), charge_radius) if is_proton else {},
        reach=checked_reach(_usual_reach(A) if reach is None else reach),
    )
