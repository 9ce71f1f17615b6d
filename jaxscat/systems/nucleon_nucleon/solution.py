"""Observables of two nucleons."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import HBAR_C, MILLIBARN_PER_FM2
from jaxscat.core.observables import per_energy
from jaxscat.core.phases import WAVE_LETTERS, by_name, phases_of
from jaxscat.core.scattering_states import SolutionInSpace
from jaxscat.core.solution import Observable, at_own_precision
from jaxscat.numerics.angular import spin_angular
from jaxscat.numerics.arrays import Numeric, abs_squared, einsum, namespace, pytree, safe_divide
from jaxscat.numerics.coulomb import is_forward
from jaxscat.numerics.placement import on_device, on_host
from jaxscat.numerics.quadrature import projection_rule
from jaxscat.numerics.xla import pinned
from jaxscat.systems.nucleon_nucleon import long_range
from jaxscat.systems.nucleon_nucleon.spin_frames import NAMED, directions, spin_operators
from jaxscat.systems.nucleon_nucleon.waves import INCOMING_LESS_L, J_LESS_L, SPINS, Table, summed

ISOSPINS = {"np": (0.0, 1.0), "nn": (1.0,), "I=0": (0.0,), "I=1": (1.0,), "pp": (1.0,)}

# The states ↑↑, ↑↓, ↓↑, ↓↓ in terms of the singlet and the triplet's +1, 0, −1.
_HALF = 0.5**0.5
COUPLING = np.array([[0, 1, 0, 0], [_HALF, 0, _HALF, 0], [-_HALF, 0, _HALF, 0], [0, 0, 0, 1]])
# The amplitude between those by its values in the sectors 0 and 1. Parity gives the sector −1.
_SOLVED = np.zeros((4, 4, 2, 4))
_SOLVED[0, 0, 0, 0] = 1
_SOLVED[1:, 2, 0, 1:] = _SOLVED[1:, 1, 1, 1:] = np.eye(3)
_SOLVED[1:, 3, 1, 1:] = np.diag([1, -1, 1])[::-1]
_UNCOUPLING = np.einsum("af,fims,bi->abms", COUPLING, _SOLVED, COUPLING)
_SWAP = np.eye(4)[[0, 2, 1, 3]]
# Below this momentum in MeV, the deuteron keeps 3S1 between 0° and 180°.
_DEUTERON_BRANCH = 200.0


@pytree
class NucleonNucleonSolution(SolutionInSpace):
    """The beam nucleon comes in along +z and leaves at (θ, φ = 0) in the CM frame."""

    observables: ClassVar[dict[str, Observable]] = {
        "cross_section": Observable("mb/sr"),
        "polarisation": Observable(""),
        "total_cross_section": Observable("mb", angular=False),
        **{name: Observable("", usual=False) for name in NAMED},
        **{name: Observable("mb", angular=False, usual=False) for name in ("SGTL", "SGTT")},
    }

    @per_energy
    def spin_matrix(self, theta: Numeric) -> Array:
        """M in fm, with spins along z: [*energies, *angles, 4, 4], final then initial.

        The states are ↑↑, ↑↓, ↓↑ and ↓↓, with the beam nucleon first. Except for "np", M is the
        antisymmetric amplitude of identical particles.
        """
        found, k = self._nuclear_matrix(theta), self._at.momentum
        factors = self.model.electromagnetic
        if self._has_one_photon:
            return found + factors["moments"] * HBAR_C / k * long_range.one_photon(k, theta)
        if not self.model.is_charged:
            return found
        both = jnp.stack([theta, np.pi - theta])
        direct = self._coulomb_amplitude(both)
        if factors:
            eta, unit = self.model.sommerfeld(self._at), self._coulomb_phases(1)[0] ** 2
            vacuum = factors["vacuum_polarisation"] * long_range.vacuum_polarisation(k, eta, both)
            sums = _uncoupled(long_range.sums_of_protons(k, eta, theta, factors))
            sums += factors["moments"] * long_range.spin_orbit_of_protons(k, eta, theta)
            direct, found = direct + HBAR_C / k * unit * vacuum, found + HBAR_C / k * unit * sums
        return found + direct[0, ..., None, None] * np.eye(4) - direct[1, ..., None, None] * _SWAP

    @per_energy
    def amplitude(self, theta: Numeric) -> Array:
        """M in fm between helicities: [*energies, *angles, 4, 4], in the order ++, +−, −+, −−."""
        return _between_helicities(self.spin_matrix(theta), theta)

    @per_energy
    def nuclear_amplitude(self, theta: Numeric) -> Array:
        """`amplitude` less that of the forces of infinite range. It is finite at every angle."""
        return _between_helicities(self._nuclear_matrix(theta), theta)

    @per_energy
    def half_shell(self, q: Numeric, theta: Numeric) -> Array:
        """T in MeV⁻² from the on-shell state to the momentum q (MeV) at θ.

        The axes are [*energies, *q, *angles, 4, 4], with the spins of `spin_matrix`.
        """
        return self._between_spins(self._half_shell(q, theta))

    @per_energy
    def cross_section(self, theta: Numeric) -> Array:
        """dσ/dΩ in mb/sr: [*energies, *angles]."""
        return MILLIBARN_PER_FM2 * abs_squared(self.spin_matrix(theta)).sum((-2, -1)) / 4

    def polarisation(self, theta: Numeric) -> Array:
        """The analysing power A_y, equal to the polarisation, along q × q′."""
        return self.spin_observable("A_y", theta)

    def spin_observable(self, indices: str, theta: Numeric) -> Array:
        """Tr(σ₁ₚ σ₂_q M σ₁ᵢ σ₂ₖ M†)/Tr(M M†), by a name such as "D" or by indices "p q i k".

        The indices belong to the scattered, recoil, beam and target nucleon. Each is 0 for no
        spin, or a direction: the normal n; k, k' and k'' along the beam, the scattered and the
        recoil nucleon in the laboratory; s, s' and s'' = n × those; or x, y, z for s, n, k.
        """
        return self._in_directions(directions(NAMED.get(indices, indices)), theta)

    @per_energy
    def _in_directions(self, numbers: Numeric, theta: Numeric) -> Array:
        """As numbers, the directions let all such observables share a program."""
        return safe_divide(*self._traces(numbers, theta))

    @classmethod
    def _as_numbers(cls, observable: str) -> np.ndarray | None:
        indices = {"cross_section": "0 0 0 0", "polarisation": NAMED["A_y"], **NAMED}.get(
            observable
        )
        return None if indices is None else directions(indices)

    def _by_numbers(self, numbers: Array, theta: Array) -> Array:
        trace, whole = self._traces(numbers, theta)
        is_cross_section = (numbers[..., 0] == 1).all(-1)
        return jnp.where(is_cross_section, MILLIBARN_PER_FM2 * whole / 4, safe_divide(trace, whole))

    def _traces(self, numbers: Any, theta: Numeric) -> tuple[Array, Array]:
        """With the spins in these `directions`, and without them."""
        # The electromagnetic recipe has no Wigner rotation.
        gamma = jnp.hypot(1, self._at.momentum / self.model.mass * (not self.model.electromagnetic))
        (p, q, i, k), m = spin_operators(numbers, theta, gamma), self.spin_matrix(theta)
        left, right = _times(_pair(p, q), m), _times(m, _pair(i, k))
        return (left.conj() * right).real.sum((-2, -1)), abs_squared(m).sum((-2, -1))

    @per_energy
    def integrated_cross_section(self) -> Array:
        """∫ dΩ dσ/dΩ in mb: the elastic cross section. An identical pair counts once."""
        self._require_neutral("the elastic cross section")
        theta, weights = projection_rule(self.grid.n_theta)
        squares = abs_squared(self._nuclear_matrix(theta)).sum((-2, -1))
        return MILLIBARN_PER_FM2 * np.pi / 2 * (weights * squares).sum() / self._slots.weights.max()

    @per_energy
    def total_cross_section(self) -> Array:
        """The total cross section in mb, by the optical theorem."""
        return jnp.trace(self._forward()) / 4

    @per_energy
    def spin_cross_sections(self) -> dict[str, Array]:
        """σ(antiparallel) − σ(parallel) in mb, for spins along ("SGTL") and across ("SGTT")."""
        forward = self._forward()
        return {"SGTL": forward[1, 1] - forward[0, 0], "SGTT": -forward[1, 2]}

    def observable(self, name: str, theta: Numeric | None = None) -> Array:
        if name in ("SGTL", "SGTT"):
            return self.spin_cross_sections()[name]
        if theta is not None and (name in NAMED or " " in name):
            return self.spin_observable(name, theta)
        return super().observable(name, theta)

    @at_own_precision
    def partial_waves(self, n_waves: int = 7) -> dict[str, Array]:
        """(S − 1)/2i by the wave's name, for J < `n_waves`. "E1" holds S/2i between 3S1 and 3D1."""
        n_waves, places = min(n_waves, len(WAVE_LETTERS) - 1), dict[str, tuple[int, ...]]()
        for j in range(n_waves):
            below, own, above = (f"{WAVE_LETTERS[ell]}{j}" for ell in (j - 1, j, j + 1))
            if (j + 1) % 2 in ISOSPINS[self.channel]:
                places |= {f"1{own}": (0, j), f"3{above}": (1, j + 1)}
                places |= {f"3{below}": (3, j - 1), f"E{j}": (5, j - 1)} if j else {}
            if j and j % 2 in ISOSPINS[self.channel]:
                places[f"3{own}"] = 2, j
        return by_name(self._waves(n_waves), places)

    @at_own_precision
    def phase_shifts(self, n_waves: int = 7) -> dict[str, Array]:
        """Stapp's bar phase shifts and mixing angles in radians, for J < `n_waves`.

        They lie within ±90°, but for 3S1, which lies between 0° and 180° below a CM momentum of
        200 MeV. Those of "pp" are relative to Coulomb waves, but for an electromagnetic 1S0.
        """
        return self._phases(self.partial_waves(n_waves))

    def _phases(self, waves: dict[str, Array]) -> dict[str, Array]:
        return _bar_phases(waves, self._at.momentum)

    @per_energy
    def _waves(self, n_waves: int) -> Table:
        return self._rereferenced(self._inner_waves(n_waves))

    def _inner_waves(self, n_waves: int) -> Table:
        """(S − 1)/2i of the equation that was solved, for J < `n_waves`."""
        theta, weights = projection_rule(n_waves)
        functions = np.zeros((2, n_waves, 4, 4, len(theta) + 1))
        for sector in range(2):
            for spin, own in ((0, slice(1)), (1, slice(1, 4))):
                functions[sector, :, own, own] = spin_angular(
                    spin, sector, n_waves, np.append(theta, 0)
                )
        # The waves along z are orthogonal in the sector, and −1 gives as much as +1.
        incoming = functions[..., -1].sum(-1) * np.array([[[1]], [[2]]])
        incoming /= 2 * np.arange(n_waves)[:, None] + 1
        # The usual waves, those of coordinate space, have a further factor i^L.
        signs = np.outer(*[np.array([1, 1, 1, -1])] * 2)
        table = np.einsum("mjfsk,k,mji,fi->jfimsk", functions[..., :-1], weights, incoming, signs)
        j, out = np.arange(n_waves + 1) + J_LESS_L, SPINS * (2 - J_LESS_L)
        table = table[j.clip(0, n_waves - 1), out, out + INCOMING_LESS_L]
        table *= ((j >= 0) & (j < n_waves))[..., None, None, None]
        t = self._solved_amplitude(theta) / self._slots.weights.max()
        found = einsum("jlmsk,msk->jl", table, t) * self._at.momentum / HBAR_C
        return found / self._coulomb_factors(n_waves + 1)

    def _rereferenced(self, table: Table) -> Table:
        if not self._has_two_photons:
            return table
        model, at = self.model, self._at
        given = at.momentum, model.sommerfeld(at), model.mass, model.electromagnetic_reach
        return table.at[0, 0].set(
            long_range.rereferenced(table[0, 0], *given, model.electromagnetic)
        )

    def _distorted(self, inner: Table) -> Table:
        """The waves of the nuclear amplitude, with the phases of all forces of infinite range."""
        table = self._rereferenced(inner) * pinned(self._coulomb_factors(count := inner.shape[1]))
        if not self._has_two_photons:
            return table
        eta, factors = self.model.sommerfeld(self._at), self.model.electromagnetic
        return table * pinned(long_range.phase_factors(self._at.momentum, eta, count, factors))

    def _coulomb_factors(self, count: int) -> Any:
        phases = self._coulomb_phases(count + 2)
        return phases[:count] * phases[(np.arange(count) + INCOMING_LESS_L).clip(0)]

    def _summed(self, table: Table, theta: Numeric) -> Array:
        return HBAR_C / self._at.momentum * self._slots.weights.max() * summed(table, theta)

    def _coupled(self, theta: Numeric) -> Array:
        """f in fm: [sector, singlet or triplet's state, *angles]. Both spins come in at m = 0."""
        found = self._solved_amplitude(theta)
        if not self._has_two_photons:
            return found
        inner = self._inner_waves(2 * self.grid.n_theta)
        change = self._distorted(inner) - inner * self._coulomb_factors(inner.shape[1])
        return found + self._summed(change, theta)

    def _solved_amplitude(self, theta: Numeric) -> Array:
        factor = HBAR_C * self.model.amplitude_factor(self._at)
        return factor * self._over_members(self._t_matrices(theta))[0]

    @property
    def _has_two_photons(self) -> bool:
        return bool(self.model.electromagnetic) and self.model.is_charged

    @property
    def _has_one_photon(self) -> bool:
        return bool(self.model.electromagnetic) and self.channel == "np"

    def _alike(self) -> str:
        return self.channel if self.model.electromagnetic else super()._alike()

    def _bytes_for(self, method: str, n_points: int) -> float:
        return super()._bytes_for(method, n_points) + self._has_two_photons * 2**20

    def _nuclear_matrix(self, theta: Numeric) -> Array:
        return _uncoupled(self._coupled(theta))

    def _between_spins(self, t: Array) -> Array:
        return _uncoupled(self._over_members(t)[0])

    def _is_infinite(self, theta: np.ndarray) -> np.ndarray:
        if self._has_one_photon:
            return np.asarray(is_forward(theta))
        return super()._is_infinite(theta) | super()._is_infinite(np.asarray(np.pi - theta))

    def _forward(self) -> Array:
        self._require_neutral("the total cross section")
        return self._optical(self._nuclear_matrix(jnp.zeros(())).imag)


def _uncoupled(values: Array) -> Array:
    return einsum("abms,ms...->...ab", _UNCOUPLING, values)


def _times(left: Array, right: Array) -> Array:
    """A product of 4 × 4 matrices, which XLA would be slow to take as one."""
    return sum(left[..., i, None] * right[..., None, i, :] for i in range(4))  # type: ignore[return-value]


def _between_helicities(spin_matrix: Array, theta: Numeric) -> Array:
    cos, sin = jnp.cos(theta / 2), jnp.sin(theta / 2)
    turn = jnp.stack([jnp.stack([cos, sin], -1), jnp.stack([-sin, cos], -1)], -2)
    # The second nucleon moves the other way, so its helicity is minus its spin.
    turned = einsum("...ab,...bc->...ac", _pair(turn, turn[..., ::-1, :]), spin_matrix)
    return turned[..., np.array([1, 0, 3, 2])]


def _pair(first: Numeric, second: Numeric) -> Array:
    """The Kronecker product of one 2 × 2 matrix for each nucleon."""
    product = jnp.asarray(first)[..., :, None, :, None] * jnp.asarray(second)[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], 4, 4)


def _bar_phases(waves: dict[str, Array], momentum: Array) -> dict[str, Array]:
    """S₁₁ = cos 2ε exp(2iδ₁), and S₁₂ = i sin 2ε exp(iδ₁ + iδ₂)."""
    waves, momentum = on_host((waves, momentum))
    xp = namespace(waves, momentum)
    start = xp.where(momentum < _DEUTERON_BRANCH, 0, -np.pi / 2)
    diagonal = {name: wave for name, wave in waves.items() if name[0] != "E"}
    phases = on_host(phases_of(diagonal, {"3S1": start}))
    for name in waves.keys() - phases.keys():
        j = int(name[1:])
        lower, upper = (f"3{WAVE_LETTERS[ell]}{j}" for ell in (j - 1, j + 1))
        sine = (2 * waves[name] * xp.exp(-1j * (phases[lower] + phases[upper]))).real
        phases[name] = xp.arctan2(sine, xp.abs(1 + 2j * waves[lower])) / 2
    return on_device(phases)
