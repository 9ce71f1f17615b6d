"""Scattering in nuclear matter: the Bethe-Goldstone equation G = V + V Q/(E − H₀ + iε) G."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp

from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Requirement
from jaxscat.core.parameters import as_parameter
from jaxscat.core.wording import described
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Method
from jaxscat.equations.pauli import pauli_mesh
from jaxscat.equations.problem import Problem
from jaxscat.numerics.arrays import STATIC, Numeric, pytree
from jaxscat.systems.scalar.model import ScalarModel, SpinlessModel


@pytree
class NuclearMatter(SpinlessModel):
    """See `nuclear_matter`."""

    name: ClassVar[str] = "nuclear_matter"
    conditions: ClassVar[tuple[str, ...]] = ("total_momentum",)
    default_grid: ClassVar[Grid] = Grid(48, 16)

    free: ScalarModel
    fermi_momentum: Numeric
    averaged: bool = dataclasses.field(metadata=STATIC)

    def options(self) -> dict[str, Any]:
        return super().options() | {"model": self.free.name}

    def masses(self) -> Masses:
        return self.free.masses()

    def amplitude_factor(self, at: Kinematics) -> Numeric:
        return self.free.amplitude_factor(at)

    def is_spherical(self, at: Kinematics) -> bool:
        isotropic = self.averaged or "total_momentum" not in at.conditions
        return isotropic and self.free.is_spherical(at)

    def working_bytes(self, grid: Grid, method: Method) -> int:
        return self.free.working_bytes(grid, method)

    def requirements(self, at: Kinematics) -> list[Requirement]:
        first, second = self.masses()[:2]
        return [
            Requirement(
                self.fermi_momentum >= 0,
                "fermi_momentum is {:g} MeV: give 0 or more",
                (self.fermi_momentum,),
            ),
            Requirement(
                first == second, "the masses are {:g} and {:g}: make them equal", (first, second)
            ),
            *self.free.requirements(at),
        ]

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        if at.bound or jnp.iscomplexobj(at.momentum):
            raise ValueError("nuclear_matter is solved at real energies above threshold only")
        total, scale = at.conditions.get("total_momentum", 0.0), self.free.momentum_scale()
        mesh = pauli_mesh(grid, at.momentum, scale, self.fermi_momentum, total, self.averaged)
        return self.free.problem(at, grid, member)._replace(
            mesh=mesh._replace(radial=2 * self.masses().reduced * mesh.radial),
            spherical=self.is_spherical(at),
        )

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        inner = path[0].name == "free"
        return self.free._parameter_name(path[1:]) if inner else super()._parameter_name(path)


def nuclear_matter(
    model: ScalarModel, fermi_momentum: Numeric, *, averaged: bool = False
) -> NuclearMatter:
    """Two particles of equal mass whose intermediate states must lie outside a Fermi sphere.

    Give `solve` the pair's `total_momentum` along z, relative to the matter. The particles have
    free kinetic energies; an effective mass is the model's mass.

    Args:
        model: any non-relativistic spinless model, such as `malfliet_tjon()`.
        fermi_momentum: k_F in MeV.
        averaged: replace the Pauli operator by its mean over directions, as partial waves must.

    Returns:
        A spinless model for `solve`. Its amplitude is in fm: [*energies, *angles].
    """
    if not isinstance(model, ScalarModel) or model.relativistic:
        raise TypeError(
            f"{described(model)} will not do: pass a non-relativistic spinless model of momenta"
        )
    if model.is_charged:
        raise ValueError("nuclear_matter has no Coulomb force: drop the charges")
    return NuclearMatter(model, as_parameter(fermi_momentum), averaged)
