"""T_πγ = V_πγ + V_ππ G T_πγ: a pion-nucleon problem whose source is the driving term."""

import dataclasses
import functools
import os
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np

from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Model, Requirement, positive, within_fit
from jaxscat.core.parameter_files import load_parameters
from jaxscat.core.wording import choose_from, described
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Method
from jaxscat.equations.problem import Problem
from jaxscat.numerics.arrays import STATIC, Numeric, pytree
from jaxscat.systems.bethe_salpeter.model import FourDimensionalModel
from jaxscat.systems.meson_exchange.terms import Delta, Nucleon, Roper, Term
from jaxscat.systems.photoproduction.charge_states import STATES, ChargeStates
from jaxscat.systems.photoproduction.currents import BORN_TERMS, Isospin
from jaxscat.systems.photoproduction.defaults import FITTED, MASSES, PLAIN
from jaxscat.systems.photoproduction.driving import SECTORS, Driving, of_kind
from jaxscat.systems.photoproduction.solution import CHANNELS, PhotoproductionSolution
from jaxscat.systems.pion_nucleon.frame import Frame
from jaxscat.systems.pion_nucleon.model import PionNucleonModel

MAX_Q_SQUARED = 1e6  # MeV²
_FITTED_UP_TO = 1315  # W in MeV, which a photon of 450 MeV reaches.

_FURTHER = [name for name in FITTED if name != "cutoff"]
_REFINING = [name for name in FITTED if name not in PLAIN]
# The hadronic term whose vertex and bare pole a term takes, and the other term that it changes.
_NEEDS: dict[str, tuple[type[Term], str, str]] = {
    "delta": (Delta, "Δ", "delta"),
    "delta_form": (Delta, "Δ", "delta"),
    "dressed_nucleon": (Nucleon, "nucleon", "nucleon"),
    "roper": (Roper, "Roper", "roper"),
}


@pytree
class Photoproduction(Model):
    """See `photoproduction`. A problem's member is 0 for I = 3/2, and ±1 for I = 1/2 on p or n.

    With physical masses there is one member, which holds both charge states.
    """

    solution_type: ClassVar[type[PhotoproductionSolution]] = PhotoproductionSolution
    energy_keywords: ClassVar[tuple[str, ...]] = ("e_gamma", "w", "momentum")
    conditions: ClassVar[tuple[str, ...]] = ("q_squared",)

    hadronic: Any
    cutoff: Numeric
    couplings: dict[str, Any]
    terms: tuple[str, ...] = dataclasses.field(metadata=STATIC)
    _final: str | None = dataclasses.field(default=None, metadata=STATIC)  # With physical masses.

    @property
    def channels(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(STATES if self._final else CHANNELS)

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"photoproduction:{self.hadronic.name}"

    @property
    def default_grid(self) -> Grid:  # type: ignore[override]
        return self.hadronic.default_grid

    def options(self) -> dict[str, Any]:
        options = {"terms": list(self.terms), "hadronic": self.hadronic.options()}
        return options | ({"physical_masses": True} if self._final else {})

    def load(self, path: str | os.PathLike[str]) -> Self:
        """As for any model. A file that lacks `roper`, say, gives a model without that term."""
        held = {name.split(".")[0] for name in load_parameters(path).parameters}
        return Model.load(self._without(set(_REFINING) - held), path)

    def as_released(self) -> Self | None:
        if self._final or not set(_REFINING) & set(self.terms):
            return None
        plain, fitted = self._without(_REFINING), _by_name(FITTED)
        kept = {name for name, x in plain.parameters().items() if np.any(x != fitted.get(name))}
        names = plain.parameters().keys() - kept
        return plain.with_parameters({name: _by_name(PLAIN)[name] for name in names})

    def in_channel(self, channel: str) -> Self:
        return dataclasses.replace(self, _final=channel) if self._final else self

    def masses(self) -> Masses:
        return self._charges.masses_of(self._final) if self._final else self.hadronic.masses()

    def frame(self, at: Kinematics) -> Frame:
        """That of the potential and the driving terms."""
        return self._charges.frame(at) if self._final else self.hadronic.frame(at)

    def weights(self, channel: str) -> dict[float, float]:
        return {0.0: 1.0} if self._final else CHANNELS[channel]

    def is_spherical(self, at: Kinematics) -> bool:
        return self.hadronic.is_spherical(at)

    def prepared(self, grid: Grid) -> Self:
        return dataclasses.replace(self, hadronic=self.hadronic.prepared(grid))

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        changed = super().with_parameters(values)
        # The hadronic model must forget what it has derived from the old values.
        return dataclasses.replace(changed, hadronic=changed.hadronic.with_parameters({}))

    def working_bytes(self, grid: Grid, method: Method) -> int:
        return self.hadronic.working_bytes(grid, method) * (6 if self._final else 1)

    def requirements(self, at: Kinematics) -> list[Requirement]:
        requirements = [positive("cutoff", self.cutoff), *self.hadronic.requirements(at)]
        requirements += [
            positive(f"masses.{n}", x) for n, x in self.couplings.get("masses", {}).items()
        ]
        if (q_squared := at.conditions.get("q_squared")) is not None:
            message = "q_squared = {:g} MeV² is out of range: give Q² from 0 to 1e6 MeV² (1 GeV²)"
            inside = (q_squared >= 0) & (q_squared <= MAX_Q_SQUARED)
            requirements.append(Requirement(inside, message, (q_squared,)))
        return requirements

    def cautions(self, at: Kinematics) -> list[Requirement]:
        if self.couplings.keys().isdisjoint(FITTED):  # Born's terms have nothing fitted.
            return self.hadronic.cautions(at)
        return [within_fit(self, at, "w", _FITTED_UP_TO)]

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Problem:
        if at.bound:
            raise ValueError("photoproduction has no bound states: ask the hadronic model")
        driving = Driving(self.hadronic, self.cutoff, self.couplings, self.terms)
        source = functools.partial(driving.source, self.frame(at), at.conditions.get("q_squared"))
        n_columns = 3 if "q_squared" in at.conditions else 1
        if not self._final:
            hadronic = self.hadronic.problem(at, grid, 1.5 - member * member)
            sectors = hadronic.sectors._replace(m=SECTORS)
            return hadronic._replace(
                sectors=sectors, source=source(_isospin(member)), n_columns=n_columns
            )
        sources = []
        for name in self._charges.names:
            parts = (weight * np.array(_isospin(i)) for i, weight in CHANNELS[name].items())
            sources.append(source(Isospin(*np.add(*parts).tolist())))
        return self._charges.problem(
            at, grid, SECTORS, lambda points: jnp.concatenate([s(points) for s in sources], axis=2)
        )._replace(n_columns=n_columns)

    @property
    def _charges(self) -> ChargeStates:
        return ChargeStates(self.hadronic, self.couplings["masses"], str(self._final))

    def _without(self, terms: Iterable[str]) -> Self:
        couplings = {name: values for name, values in self.couplings.items() if name not in terms}
        kept = tuple(name for name in self.terms if name not in terms)
        return dataclasses.replace(self, couplings=couplings, terms=kept)

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        if path[0].name == "hadronic":
            return f"hadronic.{self.hadronic._parameter_name(path[1:])}"
        return super()._parameter_name(path).removeprefix("couplings.")


def _isospin(member: Numeric) -> Isospin:
    size = member * member
    return Isospin(1 - size + member / 3, size - 1 + 2 * member / 3, size)


def _by_name(defaults: dict[str, Any]) -> dict[str, float]:
    terms = {term: values for term, values in defaults.items() if term != "cutoff"}
    nested = {f"{term}.{key}": x for term, values in terms.items() for key, x in values.items()}
    return nested | {"cutoff": defaults["cutoff"]}


def photoproduction(
    hadronic_model: PionNucleonModel,
    *,
    terms: Iterable[str] | None = None,
    physical_masses: bool = False,
) -> Photoproduction:
    """γ N → π N, with the final pion and nucleon rescattering by any pion-nucleon model.

    Solve it at `e_gamma` or `w`, and for virtual photons at `q_squared` in MeV². Its parameters
    are "cutoff", of the factor [Λ⁴/(Λ⁴ + (q² − q̂²)²)]² on the final state; those of the terms,
    such as "delta.magnetic"; and the hadronic model's, such as "hadronic.g". The defaults are
    fitted to MAID2007 with `meson_exchange()`.

    Args:
        hadronic_model: for example `meson_exchange()`. If it has no g, "g" is a parameter here.
        terms: some of "nucleon", "crossed_nucleon", "pion", "kroll_ruderman", "rho", "omega",
            "delta", "delta_form", "roper", "dressed_nucleon" and "contact". The default is all that
            the hadronic model allows if it has a Δ, and otherwise the first four. Those four
            conserve the current only together.
        physical_masses: make the charge states channels with their own masses and thresholds.

    Returns:
        A model for `solve`, whose `channels` name the final states, such as "pi+ n". Its amplitude
        is in fm: [*energies, *angles, helicity′, helicity].
    """
    if not isinstance(hadronic_model, PionNucleonModel):
        raise TypeError(
            f"{described(hadronic_model)} is no pion-nucleon model of one channel: "
            "pass meson_exchange()"
        )
    if hadronic_model.coulomb:
        raise ValueError("photoproduction has no Coulomb force: drop coulomb=True")
    if physical_masses and isinstance(hadronic_model, FourDimensionalModel):
        raise ValueError("the four-dimensional equation has one channel: drop physical_masses")
    chosen = _chosen_terms(hadronic_model, terms)
    defaults = FITTED if chosen & set(_REFINING) else PLAIN
    couplings: dict[str, Any] = {name: defaults[name] for name in _FURTHER if name in chosen}
    if not hasattr(hadronic_model, "g"):
        couplings["g"] = 13.17
    if physical_masses:
        couplings["masses"] = MASSES
    final = next(iter(STATES)) if physical_masses else None
    model = Photoproduction(
        hadronic_model, defaults["cutoff"], couplings, tuple(sorted(chosen)), final
    )
    return model.with_parameters({})


def _chosen_terms(hadronic: PionNucleonModel, terms: Iterable[str] | None) -> set[str]:
    known = [*BORN_TERMS, *_FURTHER]
    lacking = [name for name, (kind, *_) in _NEEDS.items() if len(of_kind(hadronic, kind)) != 1]
    if terms is None:
        return set(BORN_TERMS) if "delta" in lacking else set(known) - set(lacking)
    chosen = {terms} if isinstance(terms, str) else set(terms)
    if not chosen:
        raise ValueError(f"there are no terms: choose some of {', '.join(known)}")
    if unknown := sorted(chosen - set(known), key=str):
        raise ValueError(f"unknown term {unknown[0]!r}: {choose_from(unknown[0], known)}")
    for name in sorted(chosen & _NEEDS.keys()):
        _, particle, changed = _NEEDS[name]
        if name in lacking:
            raise ValueError(
                f'the term "{name}" needs one s-channel {particle}: '
                "pass meson_exchange(), or drop it"
            )
        if changed not in chosen:
            raise ValueError(f'the term "{name}" changes "{changed}": add that, or drop it')
    return chosen
