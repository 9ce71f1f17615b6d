"""Observables of two nucleons."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import HBAR_C, MILLIBARN_PER_FM2
from jaxscat.core.observables import per_energy
from jaxscat.core.phases import WAVE_LETTERS, phases_of
from jaxscat.core.solution import Observable, Solution, at_own_precision
from jaxscat.numerics.angular import spin_angular
from jaxscat.numerics.arrays import Numeric, abs_squared, einsum, pytree, safe_divide
from jaxscat.numerics.quadrature import projection_rule
from jaxscat.systems.nucleon_nucleon.spin_frames import NAMED, spin_operators

ISOSPINS = {"np": (0.0, 1.0), "nn": (1.0,), "I=0": (0.0,), "I=1": (1.0,), "pp": (1.0,)}

# The states ↑↑, ↑↓, ↓↑, ↓↓ in terms of the singlet and the triplet's +1, 0, −1.
_HALF = 0.5**0.5
_COUPLING = np.array([[0, 1, 0, 0], [_HALF, 0, _HALF, 0], [-_HALF, 0, _HALF, 0], [0, 0, 0, 1]])
_SWAP = np.eye(4)[[0, 2, 1, 3]]
# Below this momentum in MeV, the deuteron keeps 3S1 between 0° and 180°.
_DEUTERON_BRANCH = 200.0


@pytree
class NucleonNucleonSolution(Solution):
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
        nuclear = self._nuclear_matrix(theta)
        if not self.model.is_charged:
            return nuclear
        direct, exchange = (self._coulomb_amplitude(x) for x in (theta, np.pi - theta))
        return nuclear + direct[..., None, None] * np.eye(4) - exchange[..., None, None] * _SWAP

    @per_energy
    def amplitude(self, theta: Numeric) -> Array:
        """M in fm between helicities: [*energies, *angles, 4, 4], in the order ++, +−, −+, −−."""
        return _between_helicities(self.spin_matrix(theta), theta)

    @per_energy
    def nuclear_amplitude(self, theta: Numeric) -> Array:
        """`amplitude` less that of the point charges. It is finite at every angle."""
        return _between_helicities(self._nuclear_matrix(theta), theta)

    @per_energy
    def cross_section(self, theta: Numeric) -> Array:
        """dσ/dΩ in mb/sr: [*energies, *angles]."""
        return MILLIBARN_PER_FM2 * abs_squared(self.spin_matrix(theta)).sum((-2, -1)) / 4

    def polarisation(self, theta: Numeric) -> Array:
        """The analysing power A_y, equal to the polarisation, along q × q′."""
        return self.spin_observable("A_y", theta)

    @per_energy
    def spin_observable(self, indices: str, theta: Numeric) -> Array:
        """Tr(σ₁ₚ σ₂_q M σ₁ᵢ σ₂ₖ M†)/Tr(M M†), by a name such as "D" or by indices "p q i k".

        The indices belong to the scattered, recoil, beam and target nucleon. Each is 0 for no
        spin, or a direction: the normal n; k, k' and k'' along the beam, the scattered and the
        recoil nucleon in the laboratory; s, s' and s'' = n × those; or x, y, z for s, n, k.
        """
        gamma = jnp.hypot(1, self._at.momentum / self.model.mass)
        p, q, i, k = spin_operators(NAMED.get(indices, indices), theta, gamma)
        m = self.spin_matrix(theta)
        trace = einsum("...ab,...bc,...cd,...ad->...", _pair(p, q), m, _pair(i, k), m.conj())
        return safe_divide(trace.real, abs_squared(m).sum((-2, -1)))

    @per_energy
    def integrated_cross_section(self) -> Array:
        """∫ dΩ dσ/dΩ in mb: the elastic cross section. An identical pair counts once."""
        self._require_neutral("the elastic cross section")
        theta, weights = projection_rule(self.grid.n_theta)
        azimuth = 2 * jnp.pi if self.channel == "np" else jnp.pi
        return azimuth * (weights * self.cross_section(theta)).sum()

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

    @per_energy
    def partial_waves(self, n_waves: int = 7) -> dict[str, Array]:
        """(S − 1)/2i by the wave's name, for J < `n_waves`. "E1" holds S/2i between 3S1 and 3D1."""
        n_waves = min(n_waves, len(WAVE_LETTERS) - 1)
        theta, weights = projection_rule(n_waves)
        projected, coulomb = [], self._coulomb_phases(n_waves + 1)
        for (spin, sector), t in zip(((0, 0), (1, 0), (1, 1)), self._coupled(theta), strict=True):
            overlaps = einsum(
                "jlsk,sk->jl", spin_angular(spin, sector, n_waves, theta) * weights, t
            )
            # The waves along z are orthogonal in the sector, and −1 gives as much as +1.
            incoming = spin_angular(spin, sector, n_waves, np.zeros(()))[:, :, spin - sector]
            incoming = (1 + sector) * incoming / (2 * np.arange(n_waves)[:, None] + 1)
            phases = coulomb[abs(np.arange(n_waves)[:, None] + np.arange(-spin, spin + 1))]
            overlaps, incoming = overlaps * self._at.momentum / HBAR_C / phases, incoming / phases
            projected.append(overlaps[:, :, None] * incoming[:, None])
        singlet, triplet = projected[0], projected[1] + projected[2]
        waves = {}
        for j in range(n_waves):
            allowed = {"1": (j + 1) % 2, "3": j % 2, "coupled": (j + 1) % 2}
            kinds = [kind for kind, i in allowed.items() if i in ISOSPINS[self.channel]]
            if "1" in kinds:
                waves[f"1{WAVE_LETTERS[j]}{j}"] = singlet[j, 0, 0]
            if "3" in kinds and j:
                waves[f"3{WAVE_LETTERS[j]}{j}"] = triplet[j, 1, 1]
            if "coupled" in kinds:
                waves[f"3{WAVE_LETTERS[j + 1]}{j}"] = triplet[j, 2, 2]
            if "coupled" in kinds and j:
                waves[f"3{WAVE_LETTERS[j - 1]}{j}"] = triplet[j, 0, 0]
                # The usual waves, those of coordinate space, have a further factor i^L.
                waves[f"E{j}"] = -triplet[j, 0, 2]
        return waves

    @at_own_precision
    def phase_shifts(self, n_waves: int = 7) -> dict[str, Array]:
        """Stapp's bar phase shifts and mixing angles in radians, for J < `n_waves`.

        They lie within ±90°, but for 3S1, which lies between 0° and 180° below a CM momentum of
        200 MeV. Those of "pp" are relative to Coulomb waves.
        """
        return self._phases(self.partial_waves(n_waves))

    def _phases(self, waves: dict[str, Array]) -> dict[str, Array]:
        return _bar_phases(waves, self._at.momentum)

    def _coupled(self, theta: Numeric) -> list[Array]:
        """f in fm, [final state, *angles], from the singlet and the triplet's 0 and +1."""
        factor = -HBAR_C * self.model.mass / (4 * jnp.pi)
        return [factor * t.sum((0, 1)) for t in self._t_matrices(theta)]

    def _nuclear_matrix(self, theta: Numeric) -> Array:
        singlet, zero, plus = self._coupled(theta)
        minus = plus[::-1] * np.reshape([1, -1, 1], (3, *[1] * jnp.ndim(theta)))
        triplet = jnp.stack([plus, zero, minus], axis=1)
        coupled = jnp.zeros((4, 4, *jnp.shape(theta)), plus.dtype)
        coupled = coupled.at[0, 0].set(singlet[0]).at[1:, 1:].set(triplet)
        exchange = 1 if self.channel == "np" else 2
        return exchange * einsum("ab,bc...,dc->...ad", _COUPLING, coupled, _COUPLING)

    def _is_infinite(self, theta: np.ndarray) -> np.ndarray:
        return super()._is_infinite(theta) | super()._is_infinite(np.asarray(np.pi - theta))

    def _forward(self) -> Array:
        self._require_neutral("the total cross section")
        forward = self.spin_matrix(jnp.zeros(())).imag
        return MILLIBARN_PER_FM2 * 4 * jnp.pi * HBAR_C * forward / self._at.momentum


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


@jax.jit
def _bar_phases(waves: dict[str, Array], momentum: Array) -> dict[str, Array]:
    """S₁₁ = cos 2ε exp(2iδ₁), and S₁₂ = i sin 2ε exp(iδ₁ + iδ₂)."""
    start = jnp.where(momentum < _DEUTERON_BRANCH, 0, -np.pi / 2)
    phases = phases_of({name: w for name, w in waves.items() if name[0] != "E"}, {"3S1": start})
    for name in waves.keys() - phases.keys():
        j = int(name[1:])
        lower, upper = (f"3{WAVE_LETTERS[ell]}{j}" for ell in (j - 1, j + 1))
        sine = (2 * waves[name] * jnp.exp(-1j * (phases[lower] + phases[upper]))).real
        phases[name] = jnp.arctan2(sine, jnp.abs(1 + 2j * waves[lower])) / 2
    return phases
