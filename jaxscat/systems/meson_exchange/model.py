"""The model that sums the terms, and its fitted defaults."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import Array

from jaxscat.core.inputs import checked_grid, checked_model
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement, as_parameter, in_steps, positive
from jaxscat.equations.mesh import Grid
from jaxscat.equations.potentials import Potential
from jaxscat.numerics.arrays import STATIC, Numeric, pytree
from jaxscat.numerics.xla import compiled
from jaxscat.systems.meson_exchange.dressing import at_nucleon_pole, bare_nucleon
from jaxscat.systems.meson_exchange.potential import exchanged_energy, summed_terms
from jaxscat.systems.meson_exchange.terms import (
    CrossedDelta,
    CrossedNucleon,
    Delta,
    Legs,
    Nucleon,
    Rho,
    Roper,
    Sigma,
    Term,
)
from jaxscat.systems.pion_nucleon.frame import NUCLEON_MASS, PION_MASS, Frame
from jaxscat.systems.pion_nucleon.model import PionNucleonModel
from jaxscat.systems.pion_nucleon.nucleon_exchange import clear_of_path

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
class MesonExchange(PionNucleonModel):
    """See `meson_exchange`."""

    name: ClassVar[str] = "meson_exchange"
    floats_per_pair: ClassVar[int] = 40

    g: Numeric
    terms: dict[str, Term]
    nucleon_mass: Numeric
    pion_mass: Numeric
    # The radial points with which the nucleon has been dressed, if it has.
    _dressed_on: int | None = dataclasses.field(default=None, metadata=STATIC)

    def potential(self, frame: Frame, isospin: Numeric, grid: Grid) -> Potential:
        return summed_terms(list(self.prepared(grid).terms.values()), frame, isospin, self.g)

    def options(self) -> dict[str, Any]:
        kinds = {name: type(term).__name__ for name, term in self.terms.items()}
        return super().options() | {"terms": kinds}

    def momentum_scale(self) -> Numeric:
        mean = sum(term.cutoff for term in self.terms.values()) / len(self.terms)
        return _USUAL_SCALE * in_steps(mean / _USUAL_SCALE, 1)

    def lowest_phases(self, at: Kinematics) -> dict[str, Numeric]:
        lowest = super().lowest_phases(at)
        if any(isinstance(term, Delta) for term in self.terms.values()):
            lowest["P33"] = jnp.where(self.frame(at).w > _BEYOND_DELTA, 0, lowest["P33"])
        return lowest

    def prepared(self, grid: Grid) -> Self:
        if self._nucleon is None or self._dressed_on == grid.n_q:
            return self
        return self._with_bare(_dress(self._with_bare(None, None), Grid(grid.n_q, 2)), grid.n_q)

    def bare_nucleon(self, grid: Grid | None = None) -> tuple[Array, Array]:
        """The bare mass in MeV and the bare coupling, which is NaN if its square is negative."""
        if self._nucleon is None:
            raise ValueError("this model has no s-channel nucleon: add terms.Nucleon(cutoff=...)")
        model: Any = checked_model(self).prepared(checked_grid(self, grid))
        mass, coupling_squared = model.terms[self._nucleon]._bare
        return mass, jnp.sqrt(coupling_squared)

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        return super().with_parameters(values)._with_bare(None, None)

    def requirements(self, at: Kinematics) -> list[Requirement]:
        frame = self.frame(at)
        pole = at_nucleon_pole(self.nucleon_mass, self.pion_mass)
        found = []
        for name, term in self.terms.items():
            found.append(positive(f"{name}.cutoff", term.cutoff))
            _, channel, mass = term.diagram(Legs(frame, 0.5, self.g))
            if channel not in (None, "s", "t", "u"):
                raise ValueError(f'{name} has the channel {channel!r}: give "s", "t", "u" or None')
            if channel and not isinstance(term, Nucleon):
                found.append(positive(f"{name}.mass", mass))
            if channel == "u":
                found.append(clear_of_path(f"{name}.mass", mass, frame))
            if channel in ("t", "u") and self._nucleon is not None:
                least = jnp.sqrt(exchanged_energy(channel, pole) ** 2 - pole.momentum_squared)
                message = (
                    f"{name}.mass = {{:g}} MeV is too light to dress the nucleon: "
                    "give more than {:.6g} MeV"
                )
                found.append(Requirement(mass > least, message, (mass, least)))
        return found

    @property
    def _nucleon(self) -> str | None:
        """The name of the term that is dressed."""
        return next((name for name, t in self.terms.items() if isinstance(t, Nucleon)), None)

    def _with_bare(self, bare: tuple[Array, Array] | None, n_q: int | None) -> Self:
        terms = {
            name: dataclasses.replace(term, _bare=bare) if isinstance(term, Nucleon) else term
            for name, term in self.terms.items()
        }
        return dataclasses.replace(self, terms=terms, _dressed_on=n_q)

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        return super()._parameter_name(path).removeprefix("terms.")


@compiled(["grid"])
def _dress(model: MesonExchange, grid: Grid) -> tuple[Array, Array]:
    others: dict[Any, Any] = dict(model.terms)
    nucleon = others.pop(model._nucleon)
    pole = at_nucleon_pole(model.nucleon_mass, model.pion_mass)
    return bare_nucleon(nucleon, list(others.values()), pole, model.g, grid, model.momentum_scale())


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
    """
    if not isinstance(coulomb, bool):  # Any name may be that of a term.
        terms["coulomb"], coulomb = coulomb, False
    for name, term in terms.items():
        if term is None and name not in _FITTED:
            raise ValueError(f"there is no term {name!r} to drop: choose from {', '.join(_FITTED)}")
        if term is not None and not isinstance(term, Term):
            raise TypeError(
                f"{name} is {term!r}: give a term from jaxscat.terms, or None to drop one; "
                "with_parameters changes single parameters"
            )
    chosen = {name: term for name, term in sorted((_FITTED | terms).items()) if term is not None}
    if not chosen:
        raise ValueError("every term is dropped: keep at least one")
    if sum(isinstance(term, Nucleon) for term in chosen.values()) > 1:
        raise ValueError("only one term can be the dressed Nucleon: use Roper for another pole")
    model = MesonExchange(as_parameter(g), chosen, nucleon_mass, pion_mass, coulomb=coulomb)
    return model.with_parameters({})
