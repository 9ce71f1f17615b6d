"""The paper's model: one nucleon exchanged in the u channel, with pseudovector coupling."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement, as_parameter, positive
from jaxscat.equations.factored import Factored, unit_kernel
from jaxscat.equations.mesh import Grid, Points, transfer
from jaxscat.equations.potentials import Potential, Sum
from jaxscat.numerics import dirac
from jaxscat.numerics.arrays import Numeric, pytree
from jaxscat.numerics.azimuth import Transfer
from jaxscat.numerics.xla import interleave
from jaxscat.systems.pion_nucleon.frame import DIRAC_STATES, NUCLEON_MASS, PION_MASS, Frame
from jaxscat.systems.pion_nucleon.model import PionNucleonModel


def crossed_nucleon(
    frame: Frame,
    isospin: Numeric,
    g: Numeric,
    leg_factor: Callable[[Points], Array],
    exchange_cutoff: Numeric | None = None,
) -> Potential:
    """C_I g²/(16π m²) ū′ k̸γ₅ (p̸_u + m) k̸′γ₅ u / (u − m²), times the form factors.

    With M = P̸ − m, e = p² − m², X = p̸ + m − e/M and D = m² − u, the Dirac operator is exactly

        X′ M X / D − (e′e / D + s − m²) / M,

    which is the scalar kernels 1/D and 1 between factors that each depend on one momentum. It
    holds for any relative energies.
    """
    m, w = frame.nucleon_mass, frame.w
    strength = (3 * isospin - 2.5) * g**2 / (16 * jnp.pi * m**2)

    def off_shell(points: Points) -> Numeric:
        shift = points.q0 * (2 * frame.nucleon_energy + points.q0)
        return frame.momentum_squared - points.q**2 + shift

    def spinors(points: Points) -> Array:
        return leg_factor(points) * frame.spinors(points)

    def over_m(u: Array) -> Array:
        return dirac.diagonal(1 / (w - m), -1 / (w + m), u)

    def pole_right(points: Points) -> Array:
        u, e = spinors(points), off_shell(points)
        slashed = dirac.slash(frame.nucleon_energy + points.q0, points.x, points.z, u)
        return interleave([slashed + m * u - e * over_m(u), e * u])

    def pole_left(points: Points) -> Array:
        x, eu = strength * pole_right(points)
        return interleave([dirac.bar(dirac.diagonal(w - m, -w - m, x)), -dirac.bar(over_m(eu))])

    def contact_left(points: Points) -> Array:
        return -strength * (w**2 - m**2) * dirac.bar(over_m(spinors(points)))[None]

    def exchanged(out: Points, into: Points) -> tuple[Transfer, Numeric, Any]:
        energy = frame.nucleon_energy - frame.pion_energy + out.q0 + into.q0
        cutoff_squared = None if exchange_cutoff is None else exchange_cutoff**2 - energy**2
        return transfer(out, into, crossed=True), (m - energy) * (m + energy), cutoff_squared

    def pole(out: Points, into: Points, orders: list[Numeric]) -> Array:
        momentum, mass_squared, cutoff_squared = exchanged(out, into)
        return interleave([momentum.exchange(mass_squared, n, cutoff_squared) for n in orders])[
            :, None
        ]

    def contact(out: Points, into: Points, orders: list[Numeric]) -> Array:
        if exchange_cutoff is None:
            return unit_kernel(out, into, orders)
        momentum, mass_squared, cutoff_squared = exchanged(out, into)
        spread = cutoff_squared - mass_squared
        return interleave([spread**2 * momentum.power(cutoff_squared, -2, n) for n in orders])[
            :, None
        ]

    twice = DIRAC_STATES._replace(parities=2 * DIRAC_STATES.parities)
    return Sum(
        (
            Factored(twice, pole_left, pole, pole_right),
            Factored(DIRAC_STATES, contact_left, contact, lambda p: spinors(p)[None]),
        )
    )


def clear_of_path(name: str, mass: Numeric, frame: Frame) -> Requirement:
    """A u-channel pole at this mass must not reach the momenta that are integrated over."""
    energy = jnp.abs(frame.nucleon_energy - frame.pion_energy)
    message = f"{name} = {{:g}} MeV puts a u-channel pole on the path: give more than {{:.6g}} MeV"
    return Requirement(mass > energy, message, (mass, energy))


@pytree
class NucleonExchange(PionNucleonModel):
    """See `nucleon_exchange`."""

    name: ClassVar[str] = "nucleon_exchange"

    g: Numeric
    cutoff: Numeric
    exchange_cutoff: Numeric
    nucleon_mass: Numeric
    pion_mass: Numeric

    def potential(self, frame: Frame, isospin: Numeric, grid: Grid) -> Potential:
        def leg_factor(points: Points) -> Array:
            return frame.form_factor(self.cutoff, points)

        return crossed_nucleon(frame, isospin, self.g, leg_factor, self.exchange_cutoff)

    def momentum_scale(self) -> Numeric:
        return self.cutoff

    def requirements(self, at: Kinematics) -> list[Requirement]:
        poles = {"nucleon_mass": self.nucleon_mass, "exchange_cutoff": self.exchange_cutoff}
        return [positive("cutoff", self.cutoff)] + [
            clear_of_path(name, mass, self.frame(at))
            for name, mass in poles.items()
            if mass is not None
        ]


def nucleon_exchange(
    g: Numeric = 13.17,
    cutoff: Numeric = 800.0,
    exchange_cutoff: Numeric | None = None,
    *,
    nucleon_mass: Numeric = NUCLEON_MASS,
    pion_mass: Numeric = PION_MASS,
    coulomb: bool = False,
) -> NucleonExchange:
    """Pion-nucleon scattering by one-nucleon exchange, in the Salpeter equation.

    Args:
        g: the coupling g_πNN.
        cutoff: Λ in MeV of the factor Λ⁴/(Λ⁴ + (q² − q̂²)²) on each leg.
        exchange_cutoff: Λ_u in MeV of the factor [(Λ_u² − m²)/(Λ_u² − u)]², or None for none.
        nucleon_mass: in MeV.
        pion_mass: in MeV.
        coulomb: add the Coulomb force in π±p.
    """
    if cutoff is None:
        raise ValueError("the equation diverges without a form factor: give a cutoff in MeV")
    values = (g, cutoff, exchange_cutoff, nucleon_mass, pion_mass)
    return NucleonExchange(*map(as_parameter, values), coulomb=coulomb)
