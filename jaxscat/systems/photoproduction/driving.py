"""The driving term V_πγ: the chosen diagrams, with their couplings and form factors."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import FINE_STRUCTURE
from jaxscat.equations.mesh import Points
from jaxscat.equations.problem import Source
from jaxscat.numerics import dirac
from jaxscat.numerics.arrays import Numeric
from jaxscat.numerics.xla import pinned
from jaxscat.systems.meson_exchange.potential import direct_denominator
from jaxscat.systems.meson_exchange.terms import Delta, Nucleon, Roper, Term
from jaxscat.systems.photoproduction import currents
from jaxscat.systems.photoproduction.currents import BORN_TERMS, Isospin, Reaction
from jaxscat.systems.pion_nucleon.frame import Frame
from jaxscat.systems.pion_nucleon.model import PionNucleonModel

CHARGE = (4 * np.pi * FINE_STRUCTURE) ** 0.5


class Driving(NamedTuple):
    """The fields are those of the model, once that is prepared."""

    hadronic: PionNucleonModel
    cutoff: Numeric
    couplings: dict[str, Any]
    terms: tuple[str, ...]

    def source(
        self, frame: Frame, q_squared: Numeric | None, kind: float, isospin: Isospin
    ) -> Source:
        """In the sector m = `kind`. Its columns are the photon with J_z = 1, then J⁰ and J_z."""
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
            (bare,) = of_kind(self.hadronic, Delta)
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
            (bare,) = of_kind(self.hadronic, Roper)
            vertex = c["roper"]["magnetic"] * bare.coupling / (2 * frame.nucleon_mass)
            yield -vertex * line(bare, bare.mass) * currents.roper(r, target)
        if "dressed_nucleon" in c:
            (bare,) = of_kind(self.hadronic, Nucleon)
            mass, squared = bare._bare
            vertex = c["dressed_nucleon"]["strength"] * squared / g / (2 * frame.nucleon_mass)
            yield -vertex * line(bare, mass) * currents.nucleon_pole(r, target)


def of_kind(hadronic: PionNucleonModel, kind: type[Term]) -> list[Any]:
    """The hadronic model's terms of one class."""
    return [term for term in getattr(hadronic, "terms", {}).values() if isinstance(term, kind)]
