"""Amplitudes, multipoles and observables of γ N → π N, in the conventions of MAID."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import HBAR_C, MILLIBARN_PER_FM2
from jaxscat.core.labelled import MULTIPOLE_UNIT, Column
from jaxscat.core.observables import per_energy
from jaxscat.core.solution import Observable, Solution
from jaxscat.numerics.arrays import Numeric, abs_squared, einsum, epsilon, pytree, safe_divide
from jaxscat.systems.photoproduction.currents import photon_momentum
from jaxscat.systems.photoproduction.defaults import MASSES
from jaxscat.systems.photoproduction.multipoles import multipole_rule

# Each amplitude as a sum over I = 3/2 (0), and I = 1/2 on the proton (1) or the neutron (−1).
CHANNELS = {
    "pi+ n": {0.0: -(2**0.5) / 3, 1.0: 2**0.5},
    "pi0 p": {0.0: 2 / 3, 1.0: 1.0},
    "pi- p": {0.0: 2**0.5 / 3, -1.0: 2**0.5},
    "pi0 n": {0.0: 2 / 3, -1.0: -1.0},
    "I=3/2": {0.0: 1.0},
    "I=1/2 p": {1.0: 1.0},
    "I=1/2 n": {-1.0: 1.0},
}
_MULTIPOLE_UNIT = 1e-3 * HBAR_C / MASSES["charged_pion"]  # fm


@pytree
class PhotoproductionSolution(Solution):
    """In the CM frame the photon comes in along +z, and the pion leaves at (θ, φ = 0)."""

    observables: ClassVar[dict[str, Observable]] = {
        "cross_section": Observable("mb/sr"),
        "beam_asymmetry": Observable(""),
        "target_asymmetry": Observable(""),
        "polarisation": Observable(""),
        "total_cross_section": Observable("mb", angular=False),
        **{f"sigma_{part}": Observable("mb/sr", usual=False) for part in ("T", "L", "TT", "LT")},
    }

    @per_energy
    def amplitude(self, theta: Numeric) -> Array:
        """Helicity amplitudes in fm: [*energies, *angles, helicity′, helicity], +1/2 first.

        The axes are the nucleon's, and the photon has helicity +1. In Walker's notation the
        matrix is [[H₄, H₃], [H₂, H₁]].
        """
        h = self._helicities(theta)
        return jnp.stack([h[0], h[1]], axis=-1)

    @per_energy
    def half_shell(self, q: Numeric, theta: Numeric) -> Array:
        """`amplitude` to a pion of the momentum q (MeV): [*energies, *q, *angles, 2, 2]."""
        h = self._helicities(theta, self._half_shell(q, theta))
        return jnp.stack([h[0], h[1]], axis=-1)

    @per_energy
    def scalar_amplitude(self, theta: Numeric) -> Array:
        """The charge's amplitudes in fm, from helicity −1/2: [*energies, *angles, helicity′]."""
        self._require_virtual("scalar_amplitude")
        return self._helicities(theta)[2]

    @per_energy
    def cgln(self, theta: Numeric) -> Array:
        """F₁ to F₄ in fm, and with `q_squared` also F₇ and F₈: [*energies, *angles, amplitude]."""
        # F₄ comes with sin²θ, so next to the axis the limit is taken.
        theta = jnp.clip(theta, epsilon() ** 0.25, np.pi - epsilon() ** 0.25)
        (up_1, down_1), (up_3, down_3), *charge = self._spin_amplitudes(theta)
        sin, cos, root = jnp.sin(theta), jnp.cos(theta), 2**0.5
        f2, f4 = (down_1 + up_3) / (root * sin), -root * down_3 / sin**2
        f = [cos * f2 + (down_3 - up_1) / root, f2, -root * up_3 / sin - cos * f4, f4]
        for up, down in charge[:1]:
            f += [down / sin, up - cos * down / sin]
        return jnp.stack(f, axis=-1)

    def _waves_by_label(self) -> dict[str, Column]:
        if not self.model.is_spherical(self._at):
            return {}
        return {"multipoles": Column(self.multipoles(), MULTIPOLE_UNIT, ("multipole",))}

    @per_energy
    def multipoles(self, max_l: int = 3) -> dict[str, Array]:
        """E, M and, with `q_squared`, S multipoles in 10⁻³/m_π⁺, by names such as "M1+"."""
        self._require_spherical()
        names, theta, weights = multipole_rule(max_l, "q_squared" in self._at.conditions)
        values = einsum("nkf,kf->n", weights, self.cgln(theta)) / _MULTIPOLE_UNIT
        return dict(zip(names, values, strict=True))

    @per_energy
    def cross_section(self, theta: Numeric) -> Array:
        """dσ/dΩ in mb/sr, which for virtual photons is σ_T: [*energies, *angles]."""
        return self._flux * abs_squared(self.amplitude(theta)).sum((-2, -1)) / 2

    @per_energy
    def total_cross_section(self) -> Array:
        """∫ dΩ dσ/dΩ of this reaction, in mb."""
        return self._integrated()

    @per_energy
    def beam_asymmetry(self, theta: Numeric) -> Array:
        """Σ = (σ⊥ − σ∥)/(σ⊥ + σ∥)."""
        h1, h2, h3, h4 = self._normalised(theta)
        return (h1 * h4.conj() - h2 * h3.conj()).real

    @per_energy
    def target_asymmetry(self, theta: Numeric) -> Array:
        """T, for a target polarised along photon × pion."""
        h1, h2, h3, h4 = self._normalised(theta)
        return (h1 * h2.conj() + h3 * h4.conj()).imag

    @per_energy
    def polarisation(self, theta: Numeric) -> Array:
        """P, the recoil nucleon's polarisation along photon × pion."""
        h1, h2, h3, h4 = self._normalised(theta)
        return -(h1 * h3.conj() + h2 * h4.conj()).imag

    @per_energy
    def virtual_cross_sections(self, theta: Numeric) -> dict[str, Array]:
        """ "T", "L", "TT" and "LT" in mb/sr, with the flux of the equivalent real photon:

        dσ/dΩ = σ_T + ε σ_L + ε σ_TT cos 2φ + √(2ε(1 + ε)) σ_LT cos φ.
        """
        self._require_virtual("virtual_cross_sections")
        q_squared, h = self._at.conditions["q_squared"], self.amplitude(theta)
        _, size = photon_momentum(self.model.frame(self._at), q_squared)
        ratio = jnp.where(q_squared > 0, jnp.sqrt(jnp.where(q_squared > 0, q_squared, 1)), 0)
        h6, h5 = jnp.unstack(self.scalar_amplitude(theta) * ratio / size, axis=-1)
        mixed = h5.conj() * (h[..., 1, 1] - h[..., 0, 0]) + h6.conj() * (
            h[..., 1, 0] + h[..., 0, 1]
        )
        transverse = self.cross_section(theta)
        return {
            "T": transverse,
            "L": self._flux * (abs_squared(h5) + abs_squared(h6)),
            "TT": -transverse * self.beam_asymmetry(theta),
            "LT": self._flux * mixed.real / 2**0.5,
        }

    @per_energy
    def current_violation(self) -> Array:
        """The largest |q·J| at any angle, over |q| times the largest |J|. It needs `q_squared`."""
        self._require_virtual("current_violation")
        amplitudes = self._spin_amplitudes(jnp.linspace(0, np.pi, 19))
        frame = self.model.frame(self._at)
        energy, size = photon_momentum(frame, self._at.conditions["q_squared"])
        divergence = energy * amplitudes[2] - size * amplitudes[3]
        return jnp.abs(divergence).max() / (size * jnp.abs(amplitudes).max())

    def observable(self, name: str, theta: Numeric | None = None) -> Array:
        if name.startswith("sigma_") and name in self.observables and theta is not None:
            return self.virtual_cross_sections(theta)[name.removeprefix("sigma_")]
        if name[1:-1].isdigit() and name in (found := self.multipoles(max(3, int(name[1:-1])))):
            return found[name]
        return super().observable(name, theta)

    def _spin_amplitudes(self, theta: Numeric, t: Array | None = None) -> Array:
        """F/i in fm, [initial state, spin′ along z, *angles]: J_z = 1/2, 3/2, then J⁰ and J_z."""
        t = self._over_members(self._t_matrices(theta) if t is None else t)[:, :, :2]
        return HBAR_C * jnp.concatenate([t[0], t[1:, 0]])

    def _helicities(self, theta: Numeric, t: Array | None = None) -> Array:
        """[initial state, *angles, helicity′]. The nucleon's spin along the pion is −helicity."""
        up, down = jnp.unstack(self._spin_amplitudes(theta, t), axis=1)
        cos, sin = jnp.cos(theta / 2), jnp.sin(theta / 2)
        return jnp.stack([cos * down - sin * up, cos * up + sin * down], axis=-1)

    def _normalised(self, theta: Numeric) -> list[Array]:
        """H₁ to H₄, with the squares summing to 2."""
        h = self.amplitude(theta)
        h = h * jnp.sqrt(safe_divide(2, abs_squared(h).sum((-2, -1), keepdims=True)))
        return [h[..., 1, 1], h[..., 1, 0], h[..., 0, 1], h[..., 0, 0]]

    @property
    def _flux(self) -> Array:
        masses = self.model.masses()
        w = masses.w(self._at.momentum_squared)
        real_photon = (w**2 - masses.photon_target**2) / (2 * w)
        return MILLIBARN_PER_FM2 * self._at.momentum / real_photon

    def _require_virtual(self, name: str) -> None:
        if "q_squared" not in self._at.conditions:
            raise ValueError(f"{name} needs a virtual photon: pass q_squared to solve, even if 0")
