"""Argonne v18: R. B. Wiringa, V. G. J. Stoks and R. Schiavilla, Phys. Rev. C 51, 38 (1995).

Beside one-pion exchange, each operator in each spin and isospin has I T² + (P + Q μr + R μ²r²) W,
where T is the pion's tensor shape and W a Woods-Saxon core. The constants are the authors' own.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.core.inputs import checked_channel, checked_model, checked_sizes
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement, positive, within_fit
from jaxscat.equations.steps import Steps
from jaxscat.numerics.arrays import Numeric, pytree, safe_divide
from jaxscat.numerics.xla import fused_stack
from jaxscat.systems.local.reach import checked_reach
from jaxscat.systems.nucleon_nucleon.electromagnetic import HBAR_C, NEUTRON_MASS, PROTON_MASS
from jaxscat.systems.nucleon_nucleon.local import PARTS, LocalNucleons
from jaxscat.systems.nucleon_nucleon.model import (
    PROPAGATORS,
    checked_switch,
    electromagnetic_factors,
)
from jaxscat.systems.nucleon_nucleon.waves import OPERATORS

_NEUTRAL, _CHARGED = 134.9739, 139.5675
_PIONS = np.array([_NEUTRAL, _CHARGED, (_NEUTRAL + 2 * _CHARGED) / 3])
_COUPLINGS = ("pp", "neutral", "charged")
_STATES = (("singlet_odd", "triplet_even"), ("singlet_even", "triplet_odd"))  # [isospin][spin]
_STRENGTHS: dict[str, dict[str, dict[str, Any]]] = {
    "singlet_even": {
        "central": {
            "I": -11.27028,
            "I_np": -10.66788,
            "P": 3346.6874,
            "P_np": 3126.5542,
            "P_nn": 3342.7664,
        },
        "l_squared": {"I": 0.12472, "P": 16.7780},
    },
    "singlet_odd": {
        "central": {"I": -2.09971, "P": 1204.4301},
        "l_squared": {"I": -0.31452, "P": 217.4559},
    },
    "triplet_odd": {
        "central": {"I": -7.62701, "P": 1815.4920, "R": 1847.8059},
        "l_squared": {"I": 0.06709, "P": 342.0669, "R": -615.2339},
        "tensor": {"I": 1.07985, "Q": -190.0949, "R": -811.2040},
        "spin_orbit": {"I": -0.62697, "P": -570.5571, "R": 819.1222},
        "spin_orbit_squared": {"I": 0.74129, "P": 9.3418, "R": -376.4384},
    },
    "triplet_even": {
        "central": {"I": -8.62770, "P": 2605.2682, "R": 441.9733},
        "l_squared": {"I": -0.13201, "P": 253.4350, "R": -1.0076},
        "tensor": {"I": 1.485601, "Q": -1126.8359, "R": 370.1324},
        "spin_orbit": {"I": 0.10180, "P": 86.0658, "R": -356.5175},
        "spin_orbit_squared": {"I": 0.07357, "P": -217.5791, "R": 18.3935},
    },
}
_SPIN_SPIN, _IS_TENSOR = (PARTS[1] == 0) * (4.0 * PARTS[0] - 3), 1.0 * (PARTS[1] == 1)


@pytree
class Argonne(LocalNucleons):
    """See `argonne_v18`."""

    name: ClassVar[str] = "argonne_v18"
    hbar_c: ClassVar[float] = HBAR_C
    points_per_radian: ClassVar[tuple[float, float]] = 1.1, 0.72

    strengths: dict[str, dict[str, dict[str, Numeric]]]
    f_squared: Any
    cutoff: Numeric
    core_radius: Numeric
    core_width: Numeric

    def terms(self, r: Any, spin: int, isospin: int, channel: str = "np") -> dict[str, Array]:
        """The strong force in MeV at r in fm, as a `local_operator_potential` would give it."""
        if spin not in (0, 1) or isospin not in ((1,) if channel in ("pp", "nn") else (0, 1)):
            raise ValueError(f"{channel!r} has no spin {spin!r} with isospin {isospin!r}")
        model, r = (
            checked_model(self).in_channel(checked_channel(self, channel)),
            checked_sizes("r", r),
        )
        values = jax.vmap(model.profile, out_axes=-1)(jnp.ravel(r))[int(isospin)]
        found = zip(*PARTS, values.reshape(-1, *r.shape), strict=True)
        own = {OPERATORS[index]: value for own, index, value in found if own == spin}
        return {name: own.get(name, jnp.zeros(r.shape)) for name in OPERATORS}

    def profile(self, r: Array) -> Array:
        x, mean = _PIONS / HBAR_C * r, _PIONS[2] / HBAR_C
        inverse, cut = safe_divide(1, x), -jnp.expm1(-self.cutoff * r**2)
        yukawa = cut * jnp.exp(-x) * inverse
        tensor = cut * yukawa * (1 + 3 * inverse * (1 + inverse))
        pions, (i, p, q, curvature) = self._pion_strengths(), self._strength_table()
        # Q makes all but the tensor flat at the origin.
        at_origin = jax.nn.sigmoid(self.core_radius / self.core_width)
        slope = _SPIN_SPIN * (pions * self.cutoff * HBAR_C / _PIONS[:2]).sum(1, keepdims=True)
        q += (p * (1 - at_origin) / self.core_width - slope / at_origin) / mean
        core = jax.nn.sigmoid((self.core_radius - r) / self.core_width)
        exchange = _SPIN_SPIN * yukawa[:2, None] + _IS_TENSOR * tensor[:2, None]
        fitted = i * tensor[2] ** 2 + (p + x[2] * (q + x[2] * curvature)) * core
        return pions[:, :1] * exchange[0] + pions[:, 1:] * exchange[1] + fitted

    def _pion_strengths(self) -> Float[Array, "isospin pion"]:
        is_common = not isinstance(self.f_squared, dict)
        pp, neutral, charged = (
            self.f_squared if is_common else self.f_squared[x] for x in _COUPLINGS
        )
        # Neutral exchange in np has f_p f_n, which leaves f_n² for nn.
        like = pp if self._is_pp or is_common else neutral**2 / pp
        upper = self._by_pair(-neutral, like), self._by_pair(2 * charged, 0.0)
        weights = fused_stack([-neutral, -2 * charged, *upper]).reshape(2, 2)
        return weights * _PIONS[:2] ** 3 / (3 * _CHARGED**2)

    def _strength_table(self) -> Float[Array, "4 isospin part"]:
        """I, P, Q and R. The triplet shares the singlet's breaking of charge symmetry."""
        table = {state: dict(terms) for state, terms in self.strengths.items()}
        singlet, triplet = (table[state]["central"] for state in _STATES[1])
        like, breaking = singlet["P" if self._is_pp else "P_nn"], singlet["P_nn"] - singlet["P"]
        table["singlet_even"]["central"] = {
            "I": self._by_pair(singlet["I_np"], singlet["I"]),
            "P": self._by_pair(singlet["P_np"], like),
        }
        shift = 0.0 if self._is_pp else breaking * self._by_pair(0.5, 1.0)
        table["triplet_odd"]["central"] = triplet | {"P": triplet["P"] + shift}
        values = [
            table[states[spin]][OPERATORS[index]].get(letter, 0.0)
            for letter in "IPQR"
            for states in _STATES
            for spin, index in zip(*PARTS, strict=True)
        ]
        return jnp.stack(values).reshape(4, 2, -1)

    def steps(self, n_q: int, halvings: int = 1) -> tuple[Steps, Numeric]:
        """It is known to be smooth, so nothing is searched for."""
        ends = self.force().reach * np.linspace(0, 1, (7 * n_q // 8) * 2**halvings + 1) ** 2
        return Steps.between(ends, self.force(), self.cells(n_q), 0), 0.0

    def cells(self, n_q: int) -> np.ndarray:
        return self.force().graded(16 * n_q)

    def options(self) -> dict[str, Any]:
        separate = isinstance(self.f_squared, dict)
        switches = {"electromagnetic": bool(self.electromagnetic), "separate_couplings": separate}
        return super().options() | switches

    def requirements(self, at: Kinematics) -> list[Requirement]:
        scales = {"cutoff": self.cutoff, "core_width": self.core_width}
        if isinstance(self.f_squared, dict):
            scales["f_squared.pp"] = self.f_squared["pp"]
        return [positive(name, value) for name, value in scales.items()]

    def cautions(self, at: Kinematics) -> list[Requirement]:
        return [within_fit(self, at, "t_lab", 350)]


def argonne_v18(
    *, electromagnetic: bool = True, separate_couplings: bool = False, reach: float = 20.0
) -> Argonne:
    """The Argonne v18 potential, with its own masses and strengths in np, nn and pp.

        fit(argonne_v18(), read_data("granada_database.dat"), free=["strengths.*", "f_squared"])

    Its 41 strengths in MeV have names such as "strengths.triplet_even.tensor.Q". The pion's
    coupling is `f_squared`, and its `cutoff` c is in fm⁻². `core_radius` and `core_width` are in
    fm.

    Args:
        electromagnetic: False leaves the strong part and two point charges.
        separate_couplings: give `f_squared` the three parts "pp", "neutral" and "charged". The last
            two are those of np.
        reach: the radius in fm at which the strong force and the magnetic tails of np end.

    Returns:
        A model for `solve`, in the channels "np", "nn", "pp", "I=0" and "I=1". Its amplitude is in
        fm: [*energies, *angles, 4, 4].
    """
    is_separate = checked_switch(separate_couplings, "separate_couplings")
    return Argonne(
        (NEUTRON_MASS + PROTON_MASS) / 2,
        PROPAGATORS[0],
        strengths=jax.tree.map(float, _STRENGTHS),
        f_squared=dict.fromkeys(_COUPLINGS, 0.075) if is_separate else 0.075,
        cutoff=2.1,
        core_radius=0.5,
        core_width=0.2,
        mass_difference=NEUTRON_MASS - PROTON_MASS,
        reach=checked_reach(reach),
        electromagnetic=electromagnetic_factors(electromagnetic),
    )
