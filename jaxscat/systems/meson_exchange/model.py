"""The model that sums the terms, and its fitted defaults."""

from typing import ClassVar

import jax.numpy as jnp

from jaxscat.core.free_pair import in_steps
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Memory, Requirement, within_fit
from jaxscat.core.parameters import as_parameter
from jaxscat.equations.mesh import Grid, bound_mesh
from jaxscat.equations.potentials import Potential
from jaxscat.numerics.arrays import Numeric, pytree
from jaxscat.systems.meson_exchange.dressing import Rescattering
from jaxscat.systems.meson_exchange.potential import summed_terms
from jaxscat.systems.meson_exchange.summed import SumOfTerms, chosen_terms
from jaxscat.systems.meson_exchange.terms import (
    CrossedDelta,
    CrossedNucleon,
    Delta,
    Nucleon,
    Rho,
    Roper,
    Sigma,
    Term,
)
from jaxscat.systems.pion_nucleon.frame import DIRAC_STATES, NUCLEON_MASS, PION_MASS, Frame
from jaxscat.systems.pion_nucleon.model import PionNucleonModel

_USUAL_SCALE = 680.0  # MeV
_BEYOND_DELTA = 1260.0  # Above this W in MeV, P33 is on its way to 180°.

# The result of scripts/fit_said.py.
_FITTED: dict[str, Term] = {
    "nucleon": Nucleon(cutoff=420.83),
    "crossed_nucleon": CrossedNucleon(cutoff=599.64),
    "delta": Delta(coupling=1.834, mass=1416.5, cutoff=783.73),
    "crossed_delta": CrossedDelta(coupling=1.9572, mass=1232.0, cutoff=1043.7),
    "roper": Roper(coupling=4.3646, mass=1546.7, cutoff=737.37),
    "rho": Rho(coupling=5.6023, kappa=3.0458, mass=775.0, cutoff=626.22),
    "sigma": Sigma(scalar=12.407, derivative=-15.891, mass=600.0, cutoff=333.93),
}


@pytree
class MesonExchange(SumOfTerms, PionNucleonModel):
    """See `meson_exchange`."""

    name: ClassVar[str] = "meson_exchange"
    memory: ClassVar[Memory] = PionNucleonModel.memory._replace(floats_per_pair=40)

    def potential(self, frame: Frame, isospin: Numeric, grid: Grid) -> Potential:
        return summed_terms(self._dressed_terms(grid), frame, isospin, self.g)

    def momentum_scale(self) -> Numeric:
        mean = sum(term.cutoff for term in self.terms.values()) / len(self.terms)
        return _USUAL_SCALE * in_steps(mean / _USUAL_SCALE, 1)

    def lowest_phases(self, at: Kinematics) -> dict[str, Numeric]:
        lowest = super().lowest_phases(at)
        if any(isinstance(term, Delta) for term in self.terms.values()):
            lowest["P33"] = jnp.where(self.frame(at).w > _BEYOND_DELTA, 0, lowest["P33"])
        return lowest

    def requirements(self, at: Kinematics) -> list[Requirement]:
        return self._of_diagrams(self.terms, self.frame(at))

    def cautions(self, at: Kinematics) -> list[Requirement]:
        return [within_fit(self, at, "t_lab", 300)] * self._has_any(_FITTED)

    def _rescattering(self, terms: list[Term], at: Kinematics, grid: Grid) -> Rescattering:
        frame = self.frame(at)
        mesh = bound_mesh(grid, at.momentum, self.momentum_scale(), frame.propagator)
        return Rescattering(
            DIRAC_STATES, mesh, summed_terms(terms, frame, 0.5, self.g) if terms else None
        )


def meson_exchange(
    g: Numeric = 13.17,
    *,
    nucleon_mass: Numeric = NUCLEON_MASS,
    pion_mass: Numeric = PION_MASS,
    coulomb: bool | Term = False,
    **terms: Term | None,
) -> MesonExchange:
    """Pion-nucleon scattering by the exchange of N, Δ, Roper, ρ and σ, in the Salpeter equation.

    The defaults are fitted to the S and P waves of SAID WI08 up to t_lab = 300 MeV.

        meson_exchange().with_parameters({"rho.kappa": 3.7})
        meson_exchange(roper=None, sigma=terms.Sigma(scalar=0, derivative=9, mass=550, cutoff=800))

    Args:
        g: the physical coupling g_πNN, which is the residue of the dressed nucleon's pole.
        nucleon_mass: the position of that pole, in MeV.
        pion_mass: in MeV.
        coulomb: add the Coulomb force in π±p.
        **terms: a `terms.Term` adds a term or replaces the one of that name, and None drops it.
            The model starts with nucleon, crossed_nucleon, delta, crossed_delta, roper, rho and
            sigma.

    Returns:
        A model for `solve`, in the channels "pi+ p", "pi- p", "pi- p -> pi0 n", "I=1/2" and
        "I=3/2". Its amplitude is in fm: [*energies, *angles, helicity′, helicity].
    """
    if not isinstance(coulomb, bool):  # Any name may be that of a term.
        terms["coulomb"], coulomb = coulomb, False
    chosen = chosen_terms(_FITTED, terms)
    model = MesonExchange(as_parameter(g), chosen, nucleon_mass, pion_mass, coulomb=coulomb)
    return model.with_parameters({})
