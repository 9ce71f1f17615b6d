"""Observables of coupled channels. One solve holds every reaction from its initial state."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxscat.core.channels import root_near
from jaxscat.core.kinematics import HBAR_C, MILLIBARN_PER_FM2
from jaxscat.core.observables import per_energy
from jaxscat.core.phases import WAVE_LETTERS, by_name
from jaxscat.core.scattering_states import SolutionInSpace
from jaxscat.core.solution import at_own_precision
from jaxscat.core.wording import choose_from
from jaxscat.equations.coulomb import common_factors
from jaxscat.equations.methods import Krylov, Method, Pade, PartialWaves
from jaxscat.equations.problem import Problem
from jaxscat.equations.scattering import solved_on_mesh, t_on_shell
from jaxscat.equations.states import States
from jaxscat.equations.waves import Label, Waves
from jaxscat.numerics import coulomb
from jaxscat.numerics.arrays import Numeric, abs_squared, einsum, safe_divide, sqrt
from jaxscat.numerics.placement import on_device, on_host
from jaxscat.numerics.promotion import cached_table
from jaxscat.numerics.quadrature import projection_rule
from jaxscat.systems.coupled.model import Reaction
from jaxscat.systems.coupled.spins import PairSpins

_MOST_WAVES = len(WAVE_LETTERS) - 1


class CoupledSolution(SolutionInSpace):
    """The pair comes in along +z, and the final one leaves at (θ, φ = 0) in the CM frame."""

    def to(self, final: str) -> Self:
        """The solution for another final state, such as "b", without solving again."""
        start = self._reaction.start
        ends = {name.split(" -> ")[-1]: name for name, r in self._reactions if r.start == start}
        if final not in ends:
            advice = choose_from(final, ends, quoted=True)
            raise ValueError(f"{start!r} has no final state {final!r}: {advice}")
        return dataclasses.replace(self, channel=ends[final])

    @per_energy
    def spin_matrix(self, theta: Numeric) -> Array:
        """f in fm with spins along z: [*energies, *angles, final (m₁, m₂), initial (m₁, m₂)]."""
        f, pair = self._nuclear_matrix(theta), self._pairs[1]
        if not self._has_rutherford:
            return f
        f += self._coulomb_amplitude(theta)[..., None, None] * np.eye(pair.size)
        if not pair.is_identical:
            return f
        swap = pair.coupling * pair.exchange_signs @ pair.coupling.T
        return f + self._coulomb_amplitude(np.pi - theta)[..., None, None] * swap

    @per_energy
    def cross_section(self, theta: Numeric) -> Array:
        """dσ/dΩ in mb/sr, which is 0 for a closed final state: [*energies, *angles]."""
        return MILLIBARN_PER_FM2 * abs_squared(self.spin_matrix(theta)).sum(-2).mean(-1)

    @per_energy
    def spin_observable(self, indices: str, theta: Numeric) -> Array:
        """Tr(P Q f I K f†)/Tr(f f†) for the indices "p q i k": [*energies, *angles].

        They belong to the two particles that leave and the two that come in. Each is 0; an axis,
        for S/s; two axes as in "xz"; or a spherical tensor as in "t20" and "it11". The beam is
        along z, and y along q × q′.
        """
        if len(names := indices.split()) != 4:
            raise ValueError(f'indices is {indices!r}: give four, as in "0 0 y 0"')
        final, initial = self._pairs
        f = self.spin_matrix(theta)
        sides = final.operator(*names[:2]), f, initial.operator(*names[2:]), f.conj()
        trace = einsum("ab,...bc,cd,...ad->...", *sides)
        return safe_divide(trace.real, abs_squared(f).sum((-2, -1)))

    @per_energy
    def integrated_cross_section(self) -> Array:
        """∫ dΩ dσ/dΩ of this reaction alone in mb, and over the mass of an unstable particle.

        An identical pair counts once.
        """
        if self._is_unstable:
            return self._absorbed()
        if self._is_elastic:
            self._require_neutral("the elastic cross section")
        return self.nuclear_cross_section()

    @per_energy
    def total_cross_section(self) -> Array:
        """The total cross section in mb by the optical theorem; for a reaction, its own."""
        if not self._is_elastic:
            return self.integrated_cross_section()
        self._require_neutral("the total cross section")
        return self._optical(self._nuclear_matrix(jnp.zeros(())).diagonal().imag.mean())

    @per_energy
    def elastic_cross_section(self) -> Array:
        """That of the initial state, in mb."""
        return self._elastic.integrated_cross_section()

    @per_energy
    def nuclear_cross_section(self) -> Array:
        """∫ dΩ of the square of `nuclear_amplitude` in mb, which exists with charges too."""
        theta, weights = projection_rule(self.grid.n_theta)
        squares = abs_squared(self._nuclear_matrix(theta)).sum(-2).mean(-1)
        return MILLIBARN_PER_FM2 * 2 * np.pi * (weights * squares).sum() / self._pairs[0].weight

    @per_energy
    def reaction_cross_section(self) -> Array:
        """All that leaves the initial state, in mb. It exists with charges too."""
        if not self.model.is_charged:
            return self._elastic.total_cross_section() - self.elastic_cross_section()
        (waves,), table = self._transitions(n := self.grid.n_theta), Waves(self.model.states, n)
        own, pair = waves[:, : (count := self._pairs[1].n_places), :count], self._pairs[1]
        lost = jnp.trace(own.imag, axis1=1, axis2=2) - abs_squared(own).sum((1, 2))
        shares = (2 * (table.channels.j[:, 0] + self.model.spin % 1) + 1) * pair.weight / pair.size
        return self._optical(HBAR_C / self._at.momentum * (shares * lost).sum())

    @at_own_precision
    def partial_waves(self, n_waves: int = 5) -> dict[str, Array]:
        """(S − 1)/2i from the initial to the final pair, for the lowest `n_waves` values of J.

        A wave has the name that it has in the initial pair. Where it can reach several, those
        with another L or spin are named as in "3S1 -> 3D1". There is no factor i^l.
        """
        self._require_stable()
        n_waves = min(n_waves, _MOST_WAVES)
        return by_name(self._transitions(n_waves), self._places(n_waves))

    def _places(self, n_waves: int) -> dict[str, tuple[int, ...]]:
        """Where `_transitions` holds each of the `partial_waves`."""
        places: dict[str, tuple[int, ...]] = {}
        for name, (member, wave, into), coupled in self._entering_waves(n_waves):
            ends = {
                self.model.wave_name(label, [*self._reaction.weights][member]): place
                for place, label in coupled.items()
                if self.model.pair_of(label) == self._reaction.final
            }
            for end, place in ends.items():
                key = name if end == name or len(ends) == 1 else f"{name} -> {end}"
                places[key] = member, wave, place, into
        return places

    @at_own_precision
    def phase_shifts(self, n_waves: int = 5) -> dict[str, Array]:
        """δ of the initial pair's S = η exp(2iδ), in radians, by the wave's name."""
        return self._phases(self._diagonal(n_waves))

    @at_own_precision
    def inelasticities(self, n_waves: int = 5) -> dict[str, Array]:
        """η of the same: 1 where nothing leaves the wave."""
        waves = on_host(self._diagonal(n_waves))
        return on_device({name: abs(1 + 2j * wave) for name, wave in waves.items()})

    @at_own_precision
    def s_matrix(self, n_waves: int = 5) -> dict[str, Array]:
        """S by the wave's name: [*energies, final, initial], among its `coupled_waves`.

        A pair that is closed or unstable has the rows and columns of the unit matrix. The other
        initial states take one more solve.
        """
        matrices, found = on_host(self._s_matrices(n_waves := min(n_waves, _MOST_WAVES))), {}
        for name, (member, wave, _), coupled in self._entering_waves(n_waves):
            places = np.array([*coupled])
            found[name] = matrices[..., member, wave, :, :][..., places[:, None], places]
        return on_device(found)

    def coupled_waves(self, n_waves: int = 5) -> dict[str, tuple[str, ...]]:
        """The rows of each `s_matrix`, such as "b 3D1": by the pair's order, then L, then spin."""
        members = [*self._reaction.weights]
        return {
            name: tuple(self.model.wave_label(label, members[member]) for label in coupled.values())
            for name, (member, *_), coupled in self._entering_waves(min(n_waves, _MOST_WAVES))
        }

    def _entering_waves(self, n_waves: int) -> Iterator[tuple[str, tuple, dict[int, Label]]]:
        """The name and the place of each wave of the initial pair, and all that couple to it."""
        model, labels = self.model, Waves(self.model.states, n_waves).labels()
        ranked = sorted(labels, key=lambda at: model.rank(labels[at]))
        for index, member in enumerate(self._reaction.weights):
            for (wave, place), label in labels.items():
                if model.place_of(label) == 0:
                    coupled = {at[1]: labels[at] for at in ranked if at[0] == wave}
                    yield model.wave_name(label, member), (index, wave, place), coupled

    def _diagonal(self, n_waves: int) -> dict[str, Array]:
        waves = self._elastic.partial_waves(n_waves)
        return {name: wave for name, wave in waves.items() if "->" not in name}

    @per_energy
    def _s_matrices(self, n_waves: int) -> Array:
        every = tuple(range(len(self.model.states.spins)))

        def from_all(problem: Problem) -> Array:
            problem, method = problem.entering(every), self._solver
            found, x = solved_on_mesh(problem, method)
            on_shell = found.on_shell(problem, method, x) if method.rescatters else x[None]
            return t_on_shell(problem, method, on_shell, self._rule(n_waves)[0])

        waves = self._projected(self._of_problems(from_all), n_waves)
        return jnp.eye(waves.shape[-1]) + 2j * waves

    def _usual(self) -> list[str]:
        usual = [name for name in super()._usual() if name != "elastic_cross_section"]
        usual = usual if self.model.is_charged else super()._usual()
        return [
            name for name in usual if not (self._is_unstable and self.observables[name].angular)
        ]

    def _is_infinite(self, theta: np.ndarray) -> np.ndarray:
        backwards = super()._is_infinite(np.asarray(np.pi - theta)) & self._pairs[1].is_identical
        return super()._is_infinite(theta) | backwards

    @property
    def _pairs(self) -> list[PairSpins]:
        """The final and the initial one."""
        reaction = self._reaction
        return [self.model.pair_spins[name] for name in (reaction.final, reaction.initial)]

    @property
    def _reactions(self) -> list[tuple[str, Reaction]]:
        return list(self.model.reactions.items())

    @property
    def _reaction(self) -> Reaction:
        return self.model.reactions[self.channel]

    @property
    def _is_elastic(self) -> bool:
        return self._reaction.is_elastic

    @property
    def _changes_pair(self) -> bool:
        return self._reaction.final != self._reaction.initial

    @property
    def _elastic(self) -> Self:
        return dataclasses.replace(self, channel=self._reaction.start, _given_slots=None)

    @property
    def _is_unstable(self) -> bool:
        return self._reaction.final in self.model.unstable

    def _require_stable(self) -> None:
        if self._is_unstable:
            raise ValueError(
                f"{self._reaction.final!r} has a particle with a width, and so no momentum on "
                "shell: ask for total_cross_section alone"
            )

    def _fluxes(self) -> Complex[Array, " channel"]:
        """√(2π² n k), or 0 if the channel is closed, so that (S − 1)/2i = −flux T flux."""
        channels = self.model.channels_at(self._at)
        # Far below a threshold, the point on shell is a branch point of n, with no slope.
        n = self.model.numerators(channels, channels.is_open * channels.squared)
        momenta, sheet = channels.momenta, self._at.sheet
        roots = sqrt(momenta) if sheet is None else root_near(momenta, sqrt(sheet.momenta))
        roots *= sqrt(jnp.where(channels.is_open, n, 1))
        return jnp.where(channels.is_open, 2**0.5 * np.pi * roots, 0)

    def _nuclear_matrix(self, theta: Numeric) -> Array:
        """`spin_matrix` less that of the point charges."""
        self._require_stable()
        final, fluxes = self.model.order.index(self._reaction.final), self._fluxes()
        matrix = self._as_matrix(self._t_matrices(theta))
        return -HBAR_C / self._at.momentum * fluxes[0] * fluxes[final] * matrix

    def _as_matrix(self, t: Complex[Array, "member column sector state ..."]) -> Array:
        """This reaction's part: [..., final (m₁, m₂), initial (m₁, m₂)]."""
        model, place = self.model, self.model.order.index(self._reaction.final)
        table = _from_sectors(model.states, model.n_channels, place)
        table = np.einsum("af,bi,ficms->abcms", *model.ends(self.channel), table)
        return einsum("abcms,cms...->...ab", table, self._over_members(t))

    def _between_spins(self, t: Array) -> Array:
        return self._as_matrix(t)

    def _rule(self, n_waves: int) -> tuple[np.ndarray, np.ndarray]:
        return projection_rule(max(n_waves, self.grid.n_theta // 2))

    @per_energy
    def _transitions(self, n_waves: int) -> Complex[Array, "member wave final initial"]:
        """(S − 1)/2i from the places of the initial pair."""
        return self._projected(self._t_matrices(self._rule(n_waves)[0]), n_waves)

    def _projected(self, t: Complex[Array, "member column sector state angle"], n_j: int) -> Array:
        """`_transitions` from t on the `_rule`, which has a column for the first multiplets."""
        states, (theta, weights) = self.model.states, self._rule(n_j)
        waves, count = Waves(states, n_j), states.places[: t.shape[1]].sum()
        sectors = np.arange(t.shape[2]) + states.spin % 1
        functions = np.array([waves.functions(m, np.append(theta, 0)) for m in sectors])
        j, multiplet, _, ell, _ = waves.channels
        # Parity gives as much again for each negative J_z.
        shares = (1 + (sectors > 0))[:, None, None] / (2 * (j + states.spin % 1) + 1)
        entering = (functions[..., -1].sum(-1) * shares)[..., :count, None]
        entering = entering * np.eye(t.shape[1])[multiplet[0, :count]]
        found = einsum("mwfsk,xcmsk,mwic->xwfi", functions[..., :-1] * weights, t, entering)
        owners = states.owners(ell.shape[1], self.model.n_channels)
        legs = self._fluxes()[owners] * jnp.ones(ell.shape)
        if self.model.has_charges:
            legs /= coulomb.phases(self._open_etas(), ell.max() + 1)[owners, ell]
        return -found * legs[..., None] * legs[:, None, :count]

    def _open_etas(self) -> Array:
        channels = self.model.channels_at(self._at)
        etas = jnp.where(channels.is_open, channels.etas, 0)
        return etas if self._at.sheet is not None else etas.real

    def _absorbed(self) -> Float[Array, ""]:
        """The final pair's part of the optical theorem, ∫ Im G |T|², which needs T off shell."""
        final, basis = self.model.order.index(self._reaction.final), self._solver.basis
        initial = self._pairs[1]

        def lost(problem: Problem) -> Array:
            (equation, *_), t = solved_on_mesh(problem, self._solver)
            terms = (t.conj() * (equation.weights * t)).imag.sum(-1)
            terms = terms[..., problem.mesh.channels_of(t.shape[2]) == final]
            copies = 1 + (np.array(problem.sectors.m) > 0)
            total = (terms.reshape(problem.n_columns, len(copies), -1) * copies[:, None]).sum()
            if problem.sommerfeld is not None:
                total *= abs_squared(common_factors(problem.sommerfeld, problem.mesh)[0])
            return -basis.N_HALVES * initial.weight / initial.size * total

        shares = self._slots.weights**2
        flux = abs_squared(self._fluxes()[0]) / self._at.momentum
        return self._optical(HBAR_C * flux * (shares * self._of_problems(lost)).sum())

    @property
    def _solver(self) -> Method:
        """For what is solved again: partial waves are the cheapest way to one energy."""
        if type(self.method) not in (Krylov, Pade):
            return self.method
        return PartialWaves(min(self.method.tolerance, 1e-5), max(self.method.iterations, 600))

    def _alike(self) -> str:
        return self.channel

    def _solves_again(self, method: str) -> bool:
        return method == "_s_matrices" or self._is_unstable or super()._solves_again(method)


@cached_table
def _from_sectors(
    states: States, n_pairs: int, final: int
) -> Float[np.ndarray, "final initial column sector state"]:
    """The amplitudes between coupled spins, from the sectors J_z ≥ 0 and their mirror images."""
    owners, signs = states.owners(states.size, n_pairs), states.mirror_signs
    finals, initials = np.flatnonzero(owners == final), np.flatnonzero(owners == 0)
    columns, sectors = states.multiplets[initials], abs(states.projections[initials]).astype(int)
    table = np.zeros((len(finals), len(initials), columns.max() + 1, sectors.max() + 1, len(signs)))
    for (row, state), start in itertools.product(enumerate(finals), initials):
        is_own = states.projections[start] >= 0
        place = columns[start], sectors[start], state if is_own else states.opposites[state]
        table[row, start, *place] = 1 if is_own else signs[state] * signs[start]
    return table
