"""Chiral potentials up to N2LO, with regulators at 500 MeV.

LO, NLO and N2LO are those of Entem, Machleidt and Nosyk, Phys. Rev. C 96, 024004, and N2LOopt that
of Ekström et al., Phys. Rev. Lett. 110, 192502. The constants are those of the authors' programs.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Requirement, positive, within_fit
from jaxscat.core.wording import choose_from
from jaxscat.equations.mesh import Grid
from jaxscat.equations.spherical import Spherical
from jaxscat.numerics.arrays import STATIC, Numeric, einsum, pytree, with_series
from jaxscat.numerics.xla import fused_stack
from jaxscat.systems.nucleon_nucleon.model import (
    PROPAGATORS,
    NucleonNucleonModel,
    electromagnetic_factors,
)
from jaxscat.systems.nucleon_nucleon.operators import in_operator_form

ORDERS = ("LO", "NLO", "N2LO", "N2LOopt")
_BY_ORDER: dict[str, tuple[float | None, ...]] = {
    "Ct_1S0_np": (-0.111564593, -0.15110342, -0.15128113, -0.152141088),
    "Ct_1S0_pp": (-0.113238, -0.14965902, -0.15050203, -0.151366037),
    "Ct_1S0_nn": (-0.11194445, -0.150430267, -0.150959, -0.151764746),
    "Ct_3S1": (-0.0826251323, -0.1769381148, -0.15056056543, -0.158434177),
    "C_1S0": (None, 1.600626575, 2.336086454, 2.404021944),
    "C_3S1": (None, -0.267697877, 0.44389169, 0.928384663),
    "C_E1": (None, 0.1392296, 0.351151131, 0.618141419),
    "C_1P1": (None, 0.386001255, 0.199132569, 0.417045542),
    "C_3P0": (None, 1.185093243, 1.054330257, 1.263390763),
    "C_3P1": (None, -0.440417744, -0.837012181, -0.7826585),
    "C_3P2": (None, -0.21206207, -0.636546259, -0.677808511),
    "c1": (None, None, -0.74, -0.918639529),
    "c3": (None, None, -3.61, -3.888687493),
    "c4": (None, None, 2.44, 4.310327161),
    "spectral_cutoff": (None, 650.0, 650.0, 700.0),
    "pion_mass": (None, 138.039, 138.039, 138.039),
    "neutron_mass": (939.5654, 939.5654, 939.5654, 939.5653),
    "nucleon_mass": (938.9183, 938.9183, 938.9183, 938.9184),
}
_COMMON = {
    "g_a": 1.29,
    "f_pi": 92.4,
    "cutoff": 500.0,
    "neutral_pion_mass": 134.9766,
    "charged_pion_mass": 139.5702,
    "proton_mass": 938.2720,
}
_FITTED_UP_TO = {"LO": 100, "NLO": 100, "N2LO": 200, "N2LOopt": 125}  # t_lab in MeV
# The regulators' powers: that of most terms, and N2LO's exceptions.
_POWERS = {"LO": 2, "NLO": 2, "N2LO": 2, "N2LOopt": 3}
_N2LO_POWERS = {"one_pion": 4, "Ct_1S0": 3, "Ct_3S1": 3, "C_3P1": 3}
# What each contact adds to 64π times the constants of 1, σ₁·σ₂ (each with 1, Δ² and k²), the
# spin-orbit, the tensor and the k tensor operator.
_ROOT = 2**0.5
_CONTACTS = {
    "Ct_1S0": (4, 0, 0, -4, 0, 0, 0, 0, 0),
    "Ct_3S1": (12, 0, 0, 4, 0, 0, 0, 0, 0),
    "C_1S0": (0, 2, 8, 0, -2, -8, 0, 0, 0),
    "C_3S1": (0, 6, 24, 0, 2, 8, 0, 0, 0),
    "C_E1": (0, 0, 0, 0, 2 * _ROOT, 8 * _ROOT, 0, -6 * _ROOT, -24 * _ROOT),
    "C_1P1": (0, -3, 12, 0, 3, -12, 0, 0, 0),
    "C_3P0": (0, -1, 4, 0, -1, 4, -8, 2, -8),
    "C_3P1": (0, -3, 12, 0, 0, 0, -12, -3, 12),
    "C_3P2": (0, -5, 20, 0, -2, 8, 20, 1, -4),
}
_ATANH = 1 / (2 * np.arange(8) + 1)  # artanh(z)/z in powers of z²
Coefficients = dict[str, Any]


@pytree
class Chiral(NucleonNucleonModel):
    """See `chiral`."""

    name: ClassVar[str] = "chiral"
    default_grid: ClassVar[Grid] = Grid(24, 10)

    order: str = dataclasses.field(metadata=STATIC)
    constants: dict[str, Numeric]

    def masses(self) -> Masses:
        like = self.constants["proton_mass" if self._is_pp else "neutron_mass"]
        return Masses(like, self._by_pair(self.constants["proton_mass"], like))

    @property
    def mass(self) -> Numeric:
        return self._by_pair(self.nucleon_mass, self.masses().projectile)

    def momentum_scale(self) -> Numeric:
        return 2 * self.constants["cutoff"]

    def lowest_band(self) -> Numeric:
        return 0.8 * self.constants["cutoff"]

    def tail_length(self, grid: Grid) -> Numeric:
        return 2.4 * self.constants["cutoff"]

    def requirements(self, at: Kinematics) -> list[Requirement]:
        values = self.parameters()
        scales = [name for name in values if name.endswith(("mass", "cutoff", "f_pi"))]
        found = [positive(name, values[name]) for name in scales]
        if self.order != "LO":
            end, least = values["spectral_cutoff"], 2 * values["pion_mass"]
            message = "spectral_cutoff is {:g} MeV: give more than two pion masses, {:g} MeV"
            found.append(Requirement(end > least, message, (end, least)))
        return found

    def cautions(self, at: Kinematics) -> list[Requirement]:
        return [within_fit(self, at, "t_lab", _FITTED_UP_TO[self.order])]

    def potential(self, at: Kinematics, grid: Grid, isospin: Numeric) -> Spherical:
        return in_operator_form(self.coefficients(isospin), grid)

    def coefficients(self, isospin: Numeric) -> Callable[[Array, Array], Coefficients]:
        """The potential in the operator form of `operator_potential`, as a function of p and q."""
        contacts, mass = self._contacts(), self.mass

        def coefficients(p: Array, q: Array) -> Coefficients:
            transfer, total = ((p - q) ** 2).sum(), ((p + q) ** 2).sum() / 4
            powers = {*contacts, self._power("one_pion"), self._power("two_pions")}
            legs = self._legs(p, powers, mass), self._legs(q, powers, mass)
            regulators = {power: legs[0][power] * legs[1][power] for power in powers}
            c = jnp.unstack(sum(regulators[power] * row for power, row in contacts.items()))
            found = {
                "central": c[0] + c[1] * transfer + c[2] * total,
                "spin_spin": c[3] + c[4] * transfer + c[5] * total,
                "spin_orbit": c[6],
                "tensor": c[7]
                + regulators[self._power("one_pion")] * self._one_pion(isospin, transfer),
                "tensor_k": c[8],
            }
            if self.order != "LO":
                for name, value in self._two_pions(4 * isospin - 3, transfer).items():
                    found[name] += regulators[self._power("two_pions")] * value
            return found

        return coefficients

    def _power(self, term: str) -> int:
        """That of a term's regulator."""
        usual = _POWERS[self.order]
        return _N2LO_POWERS.get(term, usual) if self.order == "N2LO" else usual

    def _legs(self, momentum: Array, powers: set[int], mass: Numeric) -> dict[int, Array]:
        """The regulator by its power, times minimal relativity's √(M/E)."""
        squared = (momentum**2).sum()
        ratio, root = squared / self.constants["cutoff"] ** 2, (1 + squared / mass**2) ** -0.25
        return {power: root * jnp.exp(-(ratio**power)) for power in sorted(powers)}

    def _contacts(self) -> dict[int, Array]:
        """The nine constants of `_CONTACTS`, by the power of their regulator."""
        c, like = self.constants, "Ct_1S0_pp" if self._is_pp else "Ct_1S0_nn"
        given = c | {"Ct_1S0": self._by_pair(c["Ct_1S0_np"], c[like])}
        names = [name for name in _CONTACTS if name in given]
        units = np.array([1e-2 if name[:2] == "Ct" else 1e-8 for name in names]) / (64 * np.pi)
        table = units[:, None] * np.array([_CONTACTS[name] for name in names])
        powers, strengths = (
            np.array([*map(self._power, names)]),
            fused_stack([given[n] for n in names]),
        )
        return {
            int(power): einsum("n,nc->c", strengths, table * (powers == power)[:, None])
            for power in np.unique(powers)
        }

    def _one_pion(self, isospin: Numeric, transfer: Array) -> Numeric:
        c = self.constants
        neutral, charged = (
            -((c["g_a"] / (2 * c["f_pi"])) ** 2) / (transfer + c[f"{kind}_pion_mass"] ** 2)
            for kind in ("neutral", "charged")
        )
        return self._by_pair((4 * isospin - 2) * charged - neutral, neutral)

    def _two_pions(self, tau: Numeric, x: Array) -> Coefficients:
        """x is Δ², and tau is τ₁·τ₂. The loops L and A end at the spectral cutoff."""
        c, pi = self.constants, np.pi
        m, end, g2, f4 = c["pion_mass"], c["spectral_cutoff"], c["g_a"] ** 2, c["f_pi"] ** 4
        w2, v, s2 = 4 * m**2 + x, 2 * m**2 + x, 1 - (2 * m / end) ** 2
        log = jnp.sqrt(s2) * with_series(x * s2 / w2, lambda z: jnp.arctanh(z) / z, _ATANH, 0.01)
        polynomial = 4 * m**2 * (5 * g2**2 - 4 * g2 - 1) + x * (23 * g2**2 - 10 * g2 - 1)
        central = -tau * log / (384 * pi**2 * f4) * (polynomial + 48 * g2**2 * m**4 / w2)
        tensor = -3 * g2**2 * log / (64 * pi**2 * f4)
        spin_orbit: Numeric = 0.0
        if self.order != "NLO":
            slope = (end - 2 * m) / (x + 2 * end * m)
            series = _ATANH * (-1) ** np.arange(len(_ATANH))
            a = slope / 2 * with_series(x * slope**2, lambda z: jnp.arctan(z) / z, series, 0.01)
            c1, c3, c4 = (c[name] / 1000 for name in ("c1", "c3", "c4"))
            central += 3 * g2 / (16 * pi * f4) * (2 * m**2 * (c3 - 2 * c1) + c3 * x) * v * a
            tensor -= tau * g2 * c4 * w2 * a / (32 * pi * f4)
        if self.order == "N2LOopt":  # It alone has the terms in 1/M.
            b, big, small = g2 / (256 * pi * self.mass * f4), m * w2 + v**2 * a, m + w2 * a
            isovector = 3 * g2 * m**5 / w2 - (2 * v - g2 * (4 * m**2 + 3 * x)) * v * a + g2 * big
            central += b * (3 * g2 * (m**5 / w2 + 3 * x * v * a - big) + 2 * tau * isovector)
            isovector = (g2 * (10 * m**2 + 3 * x) - 2 * w2) * a - g2 * small
            tensor += b * (1.5 * g2 * (3 * v * a + small) + tau * isovector)
            spin_orbit = 8 * b * a * (3 * g2 * v + tau * (1 - g2) * w2)
        return {
            "central": central,
            "spin_spin": -x * tensor,
            "spin_orbit": spin_orbit,
            "tensor": tensor,
        }

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        return super()._parameter_name(path).removeprefix("constants.")


def chiral(order: str = "N2LOopt", *, electromagnetic: bool = False) -> Chiral:
    """A chiral nucleon-nucleon potential, with its own masses and constants in np, nn and pp.

        chiral("N2LO").with_parameters({"C_3P0": 1.1, "c3": -3.4})

    The contacts are named by their waves: Ct_1S0_np, Ct_1S0_pp, Ct_1S0_nn and Ct_3S1 in 10⁴ GeV⁻²,
    and C_1S0, C_3S1, C_E1, C_1P1, C_3P0, C_3P1 and C_3P2 in 10⁴ GeV⁻⁴. c1, c3 and c4 are in GeV⁻¹,
    and all masses and cutoffs in MeV. An order has only those that it uses.

    Args:
        order: "LO", "NLO" or "N2LO" of Entem, Machleidt and Nosyk, or "N2LOopt".
        electromagnetic: add the electromagnetic forces beyond those of two point charges.

    Returns:
        A model for `solve`, in the channels "np", "nn", "pp", "I=0" and "I=1". Its amplitude is in
        fm: [*energies, *angles, 4, 4].
    """
    if order not in ORDERS:
        raise ValueError(f"unknown order {order!r}: {choose_from(order, ORDERS)}")
    own = {name: row[ORDERS.index(order)] for name, row in _BY_ORDER.items()}
    constants: dict[str, Any] = _COMMON | {n: v for n, v in own.items() if v is not None}
    mass, factors = constants.pop("nucleon_mass"), electromagnetic_factors(electromagnetic)
    return Chiral(mass, PROPAGATORS[0], order, constants, electromagnetic=factors)
