"""Pion-nucleon scattering through the second resonance region: πN, ηN, and σN and πΔ for ππN."""

import dataclasses
import os
from collections.abc import Container
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.channels import Channels
from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Requirement, positive, within_fit
from jaxscat.core.parameter_files import StoredModel
from jaxscat.core.parameters import as_parameter
from jaxscat.core.phases import wave_letter
from jaxscat.equations.mesh import Grid, Points
from jaxscat.equations.potentials import Mixed, Potential, Sum
from jaxscat.equations.states import States
from jaxscat.equations.waves import Label
from jaxscat.numerics.arrays import Numeric, pytree, sqrt
from jaxscat.systems.coupled.model import CoupledModel, Reaction
from jaxscat.systems.coupled.spin_solutions import SpinHalfCoupledSolution
from jaxscat.systems.coupled.spins import PairSpins
from jaxscat.systems.meson_exchange.coupled_defaults import F_WAVES, FITTED
from jaxscat.systems.meson_exchange.dressing import Rescattering, at_nucleon_pole
from jaxscat.systems.meson_exchange.potential import summed_terms
from jaxscat.systems.meson_exchange.resonances import summed_resonances
from jaxscat.systems.meson_exchange.summed import SumOfTerms, chosen_terms
from jaxscat.systems.meson_exchange.terms import Resonance, Term
from jaxscat.systems.pion_nucleon.frame import NUCLEON_MASS, PION_MASS, Frame
from jaxscat.systems.pion_nucleon.solution import CHANNELS

_PARITIES = {"pi N": 1, "eta N": 1, "sigma N": -1, "pi Delta": 1}
_SCALE = 700.0  # MeV
_FOR_DRESSING = 80  # Further radial points, which take its error below the estimate's.
# The W in MeV above which the phase is on its way past 90°, by the wave.
_RESONANT = {"P33": 1200.0, "P11": 1350.0, "D13": 1450.0}


def _reactions() -> dict[str, Reaction]:
    half, third = -((2 / 3) ** 0.5), (1 / 3) ** 0.5  # The two isospins in π⁻p.
    finals = {
        "pi+ p": {"pi Delta": ("pi Delta", {1.5: 1.0})},
        "pi- p": {
            "pi0 n": ("pi N", CHANNELS["pi- p -> pi0 n"]),
            "eta n": ("eta N", {0.5: half, 1.5: 0.0}),
            "sigma n": ("sigma N", {0.5: half, 1.5: 0.0}),
            "pi Delta": ("pi Delta", {0.5: half, 1.5: third}),
        },
        "I=1/2": {pair: (pair, {0.5: 1.0}) for pair in list(_PARITIES)[1:]},
        "I=3/2": {"pi Delta": ("pi Delta", {1.5: 1.0})},
        "eta N": {pair: (pair, {0.5: 1.0}) for pair in _PARITIES if pair != "eta N"},
    }
    found = {}
    for start, ends in finals.items():
        initial = start if start in _PARITIES else "pi N"
        found[start] = Reaction(start, initial, initial, CHANNELS.get(start, {0.5: 1.0}), True)
        for end, (final, weights) in ends.items():
            found[f"{start} -> {end}"] = Reaction(start, initial, final, weights, False)
    return found


@pytree
class _PositiveFrame(Frame):
    """πN without negative energies, and with form factors that do not move with the energy."""

    n_signs: ClassVar[int] = 1

    def form_factor(self, cutoff: Numeric, points: Points) -> Array:
        """A dipole that is 1 at the nucleon's pole."""
        at_pole = at_nucleon_pole(self.nucleon_mass, self.pion_mass).momentum_squared
        return jnp.square((cutoff**2 + at_pole) / (cutoff**2 + points.q**2))


@pytree
class CoupledMesonExchange(SumOfTerms, CoupledModel):
    """See `coupled_meson_exchange`."""

    name: ClassVar[str] = "coupled_meson_exchange"
    default_grid: ClassVar[Grid] = Grid(24, 8)
    solution_type: ClassVar[type[SpinHalfCoupledSolution]] = SpinHalfCoupledSolution
    floats_per_pair: ClassVar[int] = 40
    pair_spins: ClassVar[dict[str, PairSpins]] = {
        name: PairSpins(0, 0.5, parity) for name, parity in _PARITIES.items()
    }
    unstable: ClassVar[tuple[str, ...]] = ("sigma N", "pi Delta")
    reactions: ClassVar[dict[str, Reaction]] = _reactions()

    eta_mass: Numeric
    sigma_mass: Numeric
    sigma_width: Numeric
    delta_mass: Numeric
    delta_width: Numeric

    def masses_of(self, pair: str) -> Masses:
        meson = {"eta N": self.eta_mass, "sigma N": self.sigma_mass}.get(pair, self.pion_mass)
        return Masses(meson, self.delta_mass if pair == "pi Delta" else self.nucleon_mass)

    def width_of(self, pair: str, at: Kinematics) -> Numeric:
        """It rises from the threshold of ππN, and has its nominal value at the pair's own."""
        w, opening = self.masses().w(at.momentum_squared), self.nucleon_mass + 2 * self.pion_mass
        is_open = jnp.real(w if at.sheet is None else at.sheet.w) > opening
        x = jnp.where(is_open, w - opening, 0) / (self.masses_of(pair).total - opening)
        return (
            (self.delta_width if pair == "pi Delta" else self.sigma_width) * 2 * x**2 / (1 + x**2)
        )

    def measures(self, channels: Channels, q_squared: Numeric) -> Array:
        return 1 / (4 * np.pi**2 * sqrt(channels.masses.projectile**2 + q_squared))

    def momentum_scale(self) -> Numeric:
        return _SCALE

    def wave_name(self, label: Label, member: float) -> str:
        return f"{wave_letter(label.ell)}{round(2 * member)}{round(2 * label.j)}"

    def lowest_phases(self, at: Kinematics) -> dict[str, Numeric]:
        if self.order[0] != "pi N":
            return {}
        w = self.masses().w(at.momentum_squared)
        return {wave: jnp.where(w > least, 0, -np.pi / 2) for wave, least in _RESONANT.items()}

    def potential(self, channels: Channels, member: Numeric, grid: Grid) -> Potential:
        return self._summed(self._dressed_terms(grid), channels, member)

    def requirements(self, at: Kinematics) -> list[Requirement]:
        diagrams = {name: t for name, t in self.terms.items() if not isinstance(t, Resonance)}
        found = super().requirements(at)
        found += self._of_diagrams(diagrams, self._frame(self.channels_at(at)))
        for name in sorted(self.terms.keys() - diagrams.keys()):
            term = self.terms[name]
            found += [positive(f"{name}.{key}", getattr(term, key)) for key in ("cutoff", "mass")]
        for name, least in (("sigma_mass", self.pion_mass), ("delta_mass", self.nucleon_mass)):
            mass, least = getattr(self, name), least + self.pion_mass
            message = f"{name} = {{:g}} MeV is too light to decay: give more than {{:.6g}} MeV"
            found.append(Requirement(mass > least, message, (mass, least)))
        return found

    def cautions(self, at: Kinematics) -> list[Requirement]:
        return [within_fit(self, at, "w", 1600)] * self._has_any(FITTED)

    def as_released(self) -> Self | None:
        return self._without(F_WAVES) if self._has_any(F_WAVES) else None

    def _loaded(self, stored: StoredModel, path: str | os.PathLike[str]) -> Self:
        """A file that lacks the F waves gives a model without them."""
        lacking = F_WAVES.keys() - stored.options.get("terms", ())
        return SumOfTerms._loaded(self._without(lacking), stored, path)

    def _without(self, names: Container[str]) -> Self:
        kept = {name: term for name, term in self.terms.items() if name not in names}
        return dataclasses.replace(self, terms=kept)

    def _frame(self, channels: Channels) -> Frame:
        at, place = channels.at, self.order.index("pi N")
        squared = channels.squared[place] if place else at.momentum_squared
        squared = squared.real if jnp.isrealobj(at.momentum_squared) else squared
        return _PositiveFrame.of(self.nucleon_mass, self.pion_mass, squared)

    def _summed(self, terms: list[Term], channels: Channels, isospin: Numeric) -> Potential:
        frame = self._frame(channels)
        parts: list[Potential] = []
        if diagrams := [term for term in terms if not isinstance(term, Resonance)]:
            in_pi_n = np.equal(self.order, "pi N").astype(float)[:, None]
            parts.append(
                Mixed(States.of(0.5), (summed_terms(diagrams, frame, isospin, self.g),), in_pi_n)
            )
        if resonances := [term for term in terms if isinstance(term, Resonance)]:
            pairs = {pair: self.masses_of(pair) for pair in self.order}
            parts.append(summed_resonances(resonances, pairs, self.states, frame, isospin))
        return Sum(tuple(parts))

    @property
    def _pole(self) -> Frame:
        return _PositiveFrame(**vars(super()._pole))

    def _rescattering(self, terms: list[Term], at: Kinematics, grid: Grid) -> Rescattering:
        model = self.in_channel("I=1/2")
        channels = model.channels_at(at)
        # At the pole the crossed nucleon has a long range, and so a narrow ridge at q′ = q.
        mesh = model.mesh(channels, Grid(grid.n_q + _FOR_DRESSING, 2))
        return Rescattering(
            model.states, mesh, model._summed(terms, channels, 0.5) if terms else None
        )


def coupled_meson_exchange(
    g: Numeric = 13.17,
    *,
    nucleon_mass: Numeric = NUCLEON_MASS,
    pion_mass: Numeric = PION_MASS,
    eta_mass: Numeric = 547.862,
    sigma_mass: Numeric = 450.0,
    sigma_width: Numeric = 300.0,
    delta_mass: Numeric = 1232.0,
    delta_width: Numeric = 117.0,
    **terms: Term | None,
) -> CoupledMesonExchange:
    """πN, ηN and ππN up to W = 1.6 GeV, with σN and πΔ standing for ππN.

    The defaults are fitted to the S, P, D and F waves of SAID.

        solve(coupled_meson_exchange(), w=1535.0, channel="pi- p -> eta n").total_cross_section()

    Args:
        g: the physical coupling g_πNN, which is the residue of the dressed nucleon's pole.
        nucleon_mass: the position of that pole, in MeV like all masses and widths.
        sigma_mass, sigma_width, delta_mass, delta_width: those of the particles in σN and πΔ.
        **terms: as in `meson_exchange`. A `terms.Resonance` joins the channels, and any other term
            acts in πN alone. `.terms` lists those that the model starts with.

    Returns:
        A model for `solve`, whose `channels` name the reactions. Its amplitude is in fm:
        [*energies, *angles, helicity′, helicity].
    """
    masses = nucleon_mass, pion_mass, eta_mass, sigma_mass, sigma_width, delta_mass, delta_width
    model = CoupledMesonExchange(as_parameter(g), chosen_terms(FITTED, terms), *masses)
    return model.in_channel(model.channels[0]).with_parameters({})
