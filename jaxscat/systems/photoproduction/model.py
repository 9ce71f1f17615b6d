"""T_πγ = V_πγ + V_ππ G T_πγ: a pion-nucleon problem whose source is the driving term."""

import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Family, Model, Requirement, positive
from jaxscat.core.parameter_files import load_parameters
from jaxscat.equations.mesh import Grid, Points
from jaxscat.equations.problem import Problem, Source
from jaxscat.numerics import dirac
from jaxscat.numerics.arrays import STATIC, Numeric, magnitude, pytree
from jaxscat.numerics.xla import pinned
from jaxscat.systems.bethe_salpeter.model import FourDimensionalModel
from jaxscat.systems.meson_exchange.potential import direct_denominator
from jaxscat.systems.meson_exchange.terms import Delta, Nucleon, Roper, Term
from jaxscat.systems.photoproduction import currents
from jaxscat.systems.photoproduction.charge_states import STATES, ChargeStates
from jaxscat.systems.photoproduction.currents import BORN_TERMS, Isospin, Reaction
from jaxscat.systems.photoproduction.defaults import FITTED, MASSES, PLAIN
from jaxscat.systems.photoproduction.solution import CHANNELS, PhotoproductionSolution
from jaxscat.systems.pion_nucleon.frame import Frame
from jaxscat.systems.pion_nucleon.model import PionNucleonModel

CHARGE = (4 * np.pi / 137.035999) ** 0.5
MAX_Q_SQUARED = 1e6  # MeV²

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
        """Of each member in a channel's amplitude."""
        return {0.0: 1.0} if self._final else CHANNELS[channel]

    def is_spherical(self, at: Kinematics) -> bool:
        return self.hadronic.is_spherical(at)

    def prepared(self, grid: Grid) -> Self:
        return dataclasses.replace(self, hadronic=self.hadronic.prepared(grid))

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        changed = super().with_parameters(values)
        # The hadronic model must forget what it has derived from the old values.
        return dataclasses.replace(changed, hadronic=changed.hadronic.with_parameters({}))

    def working_bytes(self, grid: Grid, method: str) -> int:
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

    def families(self, channel: str, at: Kinematics) -> tuple[Family, ...]:
        if at.bound:
            raise ValueError("photoproduction has no bound states: ask the hadronic model")
        return tuple(Family(sector, tuple(self.weights(channel))) for sector in (0.5, 1.5))

    def problem(self, at: Kinematics, grid: Grid, kind: Any, member: Numeric) -> Problem:
        """The sector m = `kind`. Its columns are the photon with J_z = 1, then J⁰ and J_z."""
        if not self._final:
            hadronic = self.hadronic.problem(at, grid, None, 1.5 - magnitude(member))
            return hadronic._replace(sector=kind, source=self._source(at, kind, _isospin(member)))
        sources = []
        for name in self._charges.names:
            parts = (weight * np.array(_isospin(i)) for i, weight in CHANNELS[name].items())
            sources.append(self._source(at, kind, Isospin(*np.add(*parts).tolist())))
        return self._charges.problem(
            at, grid, kind, lambda points: jnp.concatenate([s(points) for s in sources], axis=1)
        )

    @property
    def _charges(self) -> ChargeStates:
        return ChargeStates(self.hadronic, self.couplings["masses"], str(self._final))

    def _without(self, terms: Iterable[str]) -> Self:
        couplings = {name: values for name, values in self.couplings.items() if name not in terms}
        kept = tuple(name for name in self.terms if name not in terms)
        return dataclasses.replace(self, couplings=couplings, terms=kept)

    def _source(self, at: Kinematics, kind: float, isospin: Isospin) -> Source:
        frame, q_squared = self.frame(at), at.conditions.get("q_squared")
        circular = [0, -(0.5**0.5), -(0.5**0.5), 0]
        photons, spins = [circular], [0 if kind == 1.5 else 1]
        if q_squared is not None and kind == 0.5:
            photons, spins = [circular, [1, 0, 0, 0], [0, 0, 0, 1]], [1, 0, 0]
        polarisation = dirac.FourVector(*np.transpose(photons)[..., None, None])

        def source(points: Points) -> Array:
            r = Reaction(
                frame, 0.0 if q_squared is None else q_squared, points, polarisation, isospin
            )
            target = dirac.spinors(frame.nucleon_mass, 0.0, r.target.z)[
                :, np.array(spins), None, None
            ]
            final = dirac.bar(frame.spinors(points))
            scale = CHARGE * jnp.sqrt(frame.nucleon_energy * r.target.t) / (4 * jnp.pi * frame.w)
            current = pinned(scale * self._current(r, pinned(target)))
            return (final[:, None] * current[:, :, None]).sum(0)

        return source

    def _current(self, r: Reaction, target: Array) -> Array:
        """The terms applied to the target's spinor: [Dirac component, column, *points]."""
        g, frame = (vars(self.hadronic) | self.couplings)["g"], r.frame
        parts = [
            g / (2 * frame.nucleon_mass) * term(r, target)
            for name, term in BORN_TERMS.items()
            if name in self.terms
        ]
        for name, weight in (("omega", r.isospin.plus), ("rho", r.isospin.zero)):
            if meson := self.couplings.get(name):
                exchange = currents.vector_meson(r, target, meson["mass"], meson["kappa"])
                parts.append(weight * meson["coupling"] * exchange)
        if shares := self.couplings.get("contact"):
            parts.append(g / (2 * frame.nucleon_mass) * currents.contact(r, target, **shares))
        if "dressed_nucleon" in self.couplings:
            physical = g / (2 * frame.nucleon_mass) / (frame.w - frame.nucleon_mass)
            parts.append(-physical * currents.nucleon_pole(r, target))
        background = frame.form_factor(self.cutoff, r.points) ** 2 * sum(parts)
        return background + sum(self._bare_poles(r, target, g))

    def _bare_poles(self, r: Reaction, target: Array, g: Numeric) -> Iterator[Array]:
        """Each has its hadronic term's own vertex and pole, which rescattering then cancels."""
        frame, c = r.frame, self.couplings

        def line(term: Term, mass: Numeric) -> Array:
            """F(q)/(mass − W)."""
            pole = (mass + frame.w) / direct_denominator(mass, frame)
            return term.form_factor(frame, r.points) * pole

        if "delta" in c:
            (bare,) = _of_kind(self.hadronic, Delta)
            vertex = bare.coupling / frame.pion_mass * frame.w / bare.mass
            weight = (2 * r.isospin.plus - r.isospin.minus) / 3
            couplings = [c["delta"][name] for name in currents.DELTA_COUPLINGS]
            if form := c.get("delta_form"):
                x = r.q_squared / 1e6
                couplings = [
                    (value + form[f"{name}_slope"] * x) * jnp.exp(-form[f"{name}_decay"] * x)
                    for name, value in zip(currents.DELTA_COUPLINGS, couplings, strict=True)
                ]
            yield weight * vertex * line(bare, bare.mass) * currents.delta(r, target, couplings)
        if "roper" in c:
            (bare,) = _of_kind(self.hadronic, Roper)
            vertex = c["roper"]["magnetic"] * bare.coupling / (2 * frame.nucleon_mass)
            yield -vertex * line(bare, bare.mass) * currents.roper(r, target)
        if "dressed_nucleon" in c:
            (bare,) = _of_kind(self.hadronic, Nucleon)
            mass, squared = bare._bare
            vertex = c["dressed_nucleon"]["strength"] * squared / g / (2 * frame.nucleon_mass)
            yield -vertex * line(bare, mass) * currents.nucleon_pole(r, target)

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        if path[0].name == "hadronic":
            return f"hadronic.{self.hadronic._parameter_name(path[1:])}"
        return super()._parameter_name(path).removeprefix("couplings.")


def _isospin(member: Numeric) -> Isospin:
    size = magnitude(member)
    return Isospin(1 - size + member / 3, size - 1 + 2 * member / 3, size)


def _of_kind(hadronic: PionNucleonModel, kind: type[Term]) -> list[Any]:
    return [term for term in getattr(hadronic, "terms", {}).values() if isinstance(term, kind)]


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
    """
    if not isinstance(hadronic_model, PionNucleonModel):
        raise TypeError(
            f"{hadronic_model!r} is no pion-nucleon model of one channel: pass meson_exchange()"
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
    lacking = [name for name, (kind, *_) in _NEEDS.items() if len(_of_kind(hadronic, kind)) != 1]
    if terms is None:
        return set(BORN_TERMS) if "delta" in lacking else set(known) - set(lacking)
    chosen = {terms} if isinstance(terms, str) else set(terms)
    if not chosen or not chosen <= set(known):
        raise ValueError(f"the terms are {sorted(chosen)}: choose some of {', '.join(known)}")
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
