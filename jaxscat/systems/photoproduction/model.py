"""T_πγ = V_πγ + V_ππ G T_πγ: a pion-nucleon problem whose source is the driving term."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Family, Model, Requirement, positive
from jaxscat.equations.mesh import Grid, Points
from jaxscat.equations.problem import Problem
from jaxscat.numerics import dirac
from jaxscat.numerics.arrays import STATIC, Numeric, magnitude, pytree
from jaxscat.numerics.xla import pinned
from jaxscat.systems.meson_exchange.potential import direct_denominator
from jaxscat.systems.meson_exchange.terms import Delta
from jaxscat.systems.photoproduction import currents
from jaxscat.systems.photoproduction.currents import BORN_TERMS, Isospin, Reaction
from jaxscat.systems.photoproduction.solution import CHANNELS, PhotoproductionSolution
from jaxscat.systems.pion_nucleon.model import PionNucleonModel

CHARGE = (4 * np.pi / 137.035999) ** 0.5
MAX_Q_SQUARED = 1e6  # MeV²

# The parameters of the further terms. All but the masses are the result of scripts/fit_maid.py.
_FITTED = {
    "omega": {"coupling": 4.7346, "kappa": -1.2261, "mass": 782.6},
    "rho": {"coupling": 0.6426, "kappa": 3.7, "mass": 775.0},
    "delta": {"magnetic": 3.5992, "electric": 0.042558, "coulomb": 0.0},
}
_FITTED_CUTOFF = 219.34


@pytree
class Photoproduction(Model):
    """See `photoproduction`. A problem's member is 0 for I = 3/2, and ±1 for I = 1/2 on p or n."""

    channels: ClassVar[tuple[str, ...]] = tuple(CHANNELS)
    solution_type: ClassVar[type[PhotoproductionSolution]] = PhotoproductionSolution
    energy_keywords: ClassVar[tuple[str, ...]] = ("e_gamma", "w", "momentum")
    conditions: ClassVar[tuple[str, ...]] = ("q_squared",)

    hadronic: Any
    cutoff: Numeric
    couplings: dict[str, Any]
    terms: tuple[str, ...] = dataclasses.field(metadata=STATIC)

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"photoproduction:{self.hadronic.name}"

    @property
    def default_grid(self) -> Grid:  # type: ignore[override]
        return self.hadronic.default_grid

    def options(self) -> dict[str, Any]:
        return {"terms": list(self.terms), "hadronic": self.hadronic.options()}

    def masses(self) -> Masses:
        return self.hadronic.masses()

    def is_spherical(self, at: Kinematics) -> bool:
        return self.hadronic.is_spherical(at)

    def prepared(self, grid: Grid) -> Self:
        return dataclasses.replace(self, hadronic=self.hadronic.prepared(grid))

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        changed = super().with_parameters(values)
        # The hadronic model must forget what it has derived from the old values.
        return dataclasses.replace(changed, hadronic=changed.hadronic.with_parameters({}))

    def working_bytes(self, grid: Grid, method: str) -> int:
        return self.hadronic.working_bytes(grid, method)

    def requirements(self, at: Kinematics) -> list[Requirement]:
        requirements = [positive("cutoff", self.cutoff), *self.hadronic.requirements(at)]
        if (q_squared := at.conditions.get("q_squared")) is not None:
            message = "q_squared = {:g} MeV² is out of range: give Q² from 0 to 1e6 MeV² (1 GeV²)"
            inside = (q_squared >= 0) & (q_squared <= MAX_Q_SQUARED)
            requirements.append(Requirement(inside, message, (q_squared,)))
        return requirements

    def families(self, channel: str, at: Kinematics) -> tuple[Family, ...]:
        if at.bound:
            raise ValueError("photoproduction has no bound states: ask the hadronic model")
        return tuple(Family(sector, tuple(CHANNELS[channel])) for sector in (0.5, 1.5))

    def problem(self, at: Kinematics, grid: Grid, kind: Any, member: Numeric) -> Problem:
        """The sector m = `kind`. Its columns are the photon with J_z = 1, then J⁰ and J_z."""
        hadronic = self.hadronic.problem(at, grid, None, 1.5 - magnitude(member))
        frame, q_squared = self.hadronic.frame(at), at.conditions.get("q_squared")
        isospin = Isospin(
            1 - magnitude(member) + member / 3,
            magnitude(member) - 1 + 2 * member / 3,
            magnitude(member),
        )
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

        return hadronic._replace(sector=kind, source=source)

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
        total = frame.form_factor(self.cutoff, r.points) ** 2 * sum(parts)
        if c := self.couplings.get("delta"):
            # The hadronic term's own vertex and pole, so that rescattering cancels the bare pole.
            (bare,) = _deltas(self.hadronic)
            vertex = bare.coupling / frame.pion_mass * frame.w / bare.mass
            pole = (bare.mass + frame.w) / direct_denominator(bare.mass, frame)
            weight = (2 * r.isospin.plus - r.isospin.minus) / 3 * bare.form_factor(frame, r.points)
            couplings = c["magnetic"], c["electric"], c["coulomb"]
            total += weight * vertex * pole * currents.delta(r, target, couplings)
        return total

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        if path[0].name == "hadronic":
            return f"hadronic.{self.hadronic._parameter_name(path[1:])}"
        return super()._parameter_name(path).removeprefix("couplings.")


def _deltas(hadronic: PionNucleonModel) -> list[Delta]:
    return [term for term in getattr(hadronic, "terms", {}).values() if isinstance(term, Delta)]


def photoproduction(
    hadronic_model: PionNucleonModel, *, terms: Iterable[str] | None = None
) -> Photoproduction:
    """γ N → π N, with the final pion and nucleon rescattering by any pion-nucleon model.

    Solve it at `e_gamma` or `w`, and for virtual photons at `q_squared` in MeV². Its parameters
    are "cutoff", of the factor [Λ⁴/(Λ⁴ + (q² − q̂²)²)]² on the final state; those of the terms,
    such as "delta.magnetic"; and the hadronic model's, such as "hadronic.g". The defaults are
    fitted to MAID2007 with `meson_exchange()`.

    Args:
        hadronic_model: for example `meson_exchange()`. If it has no g, "g" is a parameter here.
        terms: some of "nucleon", "crossed_nucleon", "pion", "kroll_ruderman", "rho", "omega" and
            "delta". The default is all of them if the hadronic model has a Δ, and otherwise the
            first four. Those four conserve the current only together.
    """
    if not isinstance(hadronic_model, PionNucleonModel):
        raise TypeError(f"{hadronic_model!r} is no pion-nucleon model: pass meson_exchange()")
    if hadronic_model.coulomb:
        raise ValueError("photoproduction has no Coulomb force: drop coulomb=True")
    has_delta, known = len(_deltas(hadronic_model)) == 1, [*BORN_TERMS, *_FITTED]
    if terms is None:
        terms = known if has_delta else BORN_TERMS
    chosen = {terms} if isinstance(terms, str) else set(terms)
    if not chosen or not chosen <= set(known):
        raise ValueError(f"the terms are {sorted(chosen)}: choose some of {', '.join(known)}")
    if "delta" in chosen and not has_delta:
        raise ValueError(
            'the term "delta" needs one s-channel Δ: pass meson_exchange(), or drop it'
        )
    couplings: dict[str, Any] = {name: _FITTED[name] for name in _FITTED if name in chosen}
    if not hasattr(hadronic_model, "g"):
        couplings["g"] = 13.17
    model = Photoproduction(hadronic_model, _FITTED_CUTOFF, couplings, tuple(sorted(chosen)))
    return model.with_parameters({})
