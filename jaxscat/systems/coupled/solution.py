"""Observables of coupled channels. One solve holds every reaction from its initial state."""

import dataclasses
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxscat.core.channels import root_near
from jaxscat.core.kinematics import HBAR_C, MILLIBARN_PER_FM2
from jaxscat.core.observables import per_energy
from jaxscat.core.phases import WAVE_LETTERS
from jaxscat.core.scattering_states import SolutionInSpace
from jaxscat.core.solution import Observable, at_own_precision
from jaxscat.core.wording import choose_from
from jaxscat.equations.mesh import Points
from jaxscat.equations.methods import Krylov, Method, Pade, PartialWaves
from jaxscat.equations.problem import Problem
from jaxscat.equations.scattering import solved_on_mesh, t_on_shell
from jaxscat.numerics.angular import spin_angular
from jaxscat.numerics.arrays import Numeric, abs_squared, einsum, pytree, sqrt
from jaxscat.numerics.quadrature import projection_rule
from jaxscat.systems.coupled.model import Reaction
from jaxscat.systems.spin_half import SpinHalfSolution, helicity_matrix

_INTEGRATED = {
    f"{kind}_cross_section": Observable("mb", angular=False)
    for kind in ("total", "elastic", "reaction")
}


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
    def cross_section(self, theta: Numeric) -> Array:
        """dσ/dΩ in mb/sr, which is 0 for a closed final state: [*energies, *angles]."""
        return MILLIBARN_PER_FM2 * abs_squared(self._nuclear_spins(theta)).sum(0)

    @per_energy
    def integrated_cross_section(self) -> Array:
        """∫ dΩ dσ/dΩ of this reaction alone in mb, and over the mass of an unstable particle."""
        if self._is_unstable:
            return self._absorbed()
        return self._integrated()

    @per_energy
    def total_cross_section(self) -> Array:
        """The total cross section in mb by the optical theorem; for a reaction, its own."""
        if not self._is_elastic:
            return self.integrated_cross_section()
        return self._optical(self._nuclear_spins(jnp.zeros(()))[0].imag)

    @per_energy
    def elastic_cross_section(self) -> Array:
        """That of the initial state, in mb."""
        return self._elastic.integrated_cross_section()

    @per_energy
    def reaction_cross_section(self) -> Array:
        """All that leaves the initial state, in mb: the total less the elastic cross section."""
        return self._elastic.total_cross_section() - self.elastic_cross_section()

    @per_energy
    def partial_waves(self, n_waves: int = 5) -> dict[str, Array]:
        """(S − 1)/2i from the initial to the final pair, for the lowest `n_waves` values of J.

        A wave is named by the orbital momentum of the initial pair.
        """
        self._require_stable()
        final = self.model.order.index(self._reaction.final)
        return {name: waves[final] for name, waves in self._transitions(n_waves).items()}

    @at_own_precision
    def phase_shifts(self, n_waves: int = 5) -> dict[str, Array]:
        """δ of the initial pair's S = η exp(2iδ), in radians, by the wave's name."""
        return self._phases(self._elastic.partial_waves(n_waves))

    @per_energy
    def inelasticities(self, n_waves: int = 5) -> dict[str, Array]:
        """η of the same: 1 where nothing leaves the initial pair."""
        waves = self._elastic.partial_waves(n_waves)
        return {name: abs(1 + 2j * wave) for name, wave in waves.items()}

    @per_energy
    def s_matrix(self, n_waves: int = 5) -> dict[str, Array]:
        """S by the wave's name: [*energies, final, initial], in the order of the model's pairs.

        A pair that is closed or unstable has the row and column of the unit matrix. The other
        initial states take one more solve.
        """
        model, n = self.model, len(self.model.order)
        theta, _ = projection_rule(max(n_waves, self.grid.n_theta // 2))

        def from_all(problem: Problem) -> Array:
            def source(points: Points) -> Array:
                own = (slice(-1 - pair, -pair or None) for pair in range(n))
                return jnp.concatenate(
                    [problem.plane_waves(points, *x) for x in zip(own, range(n), strict=True)]
                )

            driven = problem._replace(source=source, n_columns=n)
            (equation, *_), t = solved_on_mesh(driven, self._solver)
            rescattered = problem.mesh.on_shell(t - equation.source)
            return t_on_shell(driven, self._solver, rescattered[None], theta)[:, 0]

        places = np.array([model.order.index(pair) for pair in model.parities])
        waves = self._projected(self._of_problems(from_all), n_waves)
        return {name: jnp.eye(n) + 2j * x.T[places][:, places] for name, x in waves.items()}

    def _usual(self) -> list[str]:
        usual = super()._usual()
        return [
            name for name in usual if not (self._is_unstable and self.observables[name].angular)
        ]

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

    def _nuclear_spins(self, theta: Numeric) -> Complex[Array, "spin ..."]:
        """f in fm from the highest spin along z to each."""
        self._require_stable()
        final, fluxes = self.model.order.index(self._reaction.final), self._fluxes()
        spins = self._from_up(self._t_matrices(theta))
        return -HBAR_C / self._at.momentum * fluxes[0] * fluxes[final] * spins

    def _from_up(self, t: Array) -> Array:
        order = self.model.order
        return jnp.split(self._over_members(t[:, 0, 0]), len(order))[
            order.index(self._reaction.final)
        ]

    @per_energy
    def _transitions(self, n_waves: int = 5) -> dict[str, Array]:
        """`partial_waves` to every pair, in the problem's order."""
        theta, _ = projection_rule(max(n_waves, self.grid.n_theta // 2))
        waves = self._projected(self._t_matrices(theta)[:, :, 0], n_waves)
        return {name: columns[0] for name, columns in waves.items()}

    def _projected(
        self, t: Complex[Array, "member initial state angle"], n_waves: int
    ) -> dict[str, Complex[Array, "initial final"]]:
        """(S − 1)/2i from t on the projection rule, for the first few initial pairs."""
        states, fluxes = self.model.states, self._fluxes()
        theta, weights = projection_rule(max(n_waves, self.grid.n_theta // 2))
        n_waves, n_initial = min(n_waves, len(WAVE_LETTERS) - 1), t.shape[1]
        functions = spin_angular(states.spin, states.spin, n_waves, np.append(theta, 0))
        # A pair of the opposite parity has the other orbital momentum.
        functions = np.stack([functions[:, ::parity] for parity in states.parities])
        incoming = 2 * functions[:n_initial, :, :, 0, -1]
        t = t.reshape(*t.shape[:2], len(fluxes), -1, len(theta))
        waves = einsum("bjlsk,mabsk,ajl->mjlab", functions[..., :-1] * weights, t, 1 / incoming)
        waves *= -fluxes[:n_initial, None] * fluxes
        return {
            self.model.wave_name(WAVE_LETTERS[j + ell], j + states.spin, member): waves[m, j, ell]
            for m, member in enumerate(self._reaction.weights)
            for j, ell in np.ndindex(waves.shape[1:3])
        }

    def _absorbed(self) -> Float[Array, ""]:
        """The final pair's part of the optical theorem, ∫ Im G |T|², which needs T off shell."""
        final, basis = self.model.order.index(self._reaction.final), self._solver.basis

        def lost(problem: Problem) -> Array:
            (equation, *_), t = solved_on_mesh(problem, self._solver)
            terms = jnp.imag(equation.weights) * abs_squared(t)  # type: ignore[arg-type]
            return -basis.N_HALVES * jnp.split(terms, len(self.model.order), axis=2)[final].sum()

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
        return method == "s_matrix" or self._is_unstable or super()._solves_again(method)


@pytree
class SpinlessCoupledSolution(CoupledSolution):
    """Pairs without spin."""

    observables: ClassVar[dict[str, Observable]] = {
        "cross_section": Observable("mb/sr"),
        **_INTEGRATED,
    }

    @per_energy
    def amplitude(self, theta: Numeric) -> Array:
        """f in fm, with dσ/dΩ = |f|²: [*energies, *angles]."""
        return self._nuclear_spins(theta)[0]

    @per_energy
    def half_shell(self, q: Numeric, theta: Numeric) -> Array:
        """T in MeV⁻² from the on-shell state to the final pair with the momentum q (MeV) at θ.

        The axes are [*energies, *q, *angles]. That pair may be closed or unstable.
        """
        return self._between_spins(self._half_shell(q, theta))

    def _between_spins(self, t: Array) -> Array:
        return self._from_up(t)[0]


@pytree
class SpinHalfCoupledSolution(CoupledSolution, SpinHalfSolution):
    """Pairs of a meson and a baryon of spin 1/2."""

    observables: ClassVar[dict[str, Observable]] = SpinHalfSolution.observables | _INTEGRATED

    @per_energy
    def amplitude(self, theta: Numeric) -> Array:
        """f in fm: [*energies, *angles, helicity′, helicity], +1/2 first."""
        return helicity_matrix(self._nuclear_spins(theta), theta) * self._signs

    @property
    def _signs(self) -> np.ndarray:
        reaction, parities = self._reaction, self.model.parities
        return np.array([1, parities[reaction.initial] * parities[reaction.final]])

    def nuclear_amplitude(self, theta: Numeric) -> Array:
        """`amplitude`, as there are no charges."""
        return self.amplitude(theta)
