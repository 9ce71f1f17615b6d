"""The paper's model: one nucleon exchanged in the u channel, with pseudovector coupling."""

from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Inexact

from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement, positive
from jaxscat.core.parameters import as_parameter
from jaxscat.equations.factored import Factored, Products, once_for_each
from jaxscat.equations.mesh import Grid, Points, transfer
from jaxscat.equations.potentials import Potential
from jaxscat.numerics.arrays import Numeric, pytree
from jaxscat.numerics.xla import fused_stack, pinned
from jaxscat.systems.pion_nucleon.frame import NUCLEON_MASS, PION_MASS, Frame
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

    gamma_0 = np.array([1.0, -1.0])[:, None, None]
    big = w * gamma_0 - m  # M

    @once_for_each
    def right(points: Points) -> Inexact[Array, "product dirac sign radial"]:
        """X u, e u and u."""
        u, slashed = jnp.unstack(leg_factor(points) * frame.radial_spinors(points))
        energy = frame.nucleon_energy + points.q0
        e = frame.momentum_squared - points.q**2 + points.q0 * (frame.nucleon_energy + energy)
        return pinned(fused_stack([(energy * gamma_0 + m - e / big) * u + slashed, e * u, u]))

    def left(points: Points) -> Inexact[Array, "product dirac sign radial"]:
        return (
            strength * gamma_0 * fused_stack([big, -1 / big, (m**2 - w**2) / big]) * right(points)
        )

    def kernel(out: Points, into: Points, order: Array) -> Array:
        energy = frame.nucleon_energy - frame.pion_energy + out.q0 + into.q0
        momentum, mass_squared = transfer(out, into, crossed=True), (m - energy) * (m + energy)
        if exchange_cutoff is None:
            return momentum.exchange(mass_squared, order)
        cutoff_squared = exchange_cutoff**2 - energy**2
        dipole = (cutoff_squared - mass_squared) ** 2 * momentum.power(cutoff_squared, 2, order)
        return jnp.concatenate([momentum.exchange(mass_squared, order, cutoff_squared), dipole], 1)

    def with_zeros(side: Callable[[Points], Array]) -> Callable[[Points], Array]:
        return lambda points: jnp.pad(side(points), [(0, 1), (0, 0), (0, 0), (0, 0)])

    products = Products(left, right, n_terms=1, rank=2, powers=(0,))
    if exchange_cutoff is not None:  # The third product then has a kernel too.
        products = Products(with_zeros(left), with_zeros(right), n_terms=2, rank=2)
    return frame.in_motion(Factored.of(frame.algebra, kernel, products))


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

    Returns:
        A model for `solve`, in the channels "pi+ p", "pi- p", "pi- p -> pi0 n", "I=1/2" and
        "I=3/2". Its amplitude is in fm: [*energies, *angles, helicity′, helicity].
    """
    if cutoff is None:
        raise ValueError("the equation diverges without a form factor: give a cutoff in MeV")
    values = (g, cutoff, exchange_cutoff, nucleon_mass, pion_mass)
    return NucleonExchange(*map(as_parameter, values), coulomb=coulomb)
