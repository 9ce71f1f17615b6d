"""The electromagnetic potentials of two nucleons, beyond that of two point charges.

The functions and constants are those of Wiringa, Stoks and Schiavilla, Phys. Rev. C 51, 38 (1995).
Which wave gets which is the recipe of Navarro Pérez, Amaro and Ruiz Arriola, Phys. Rev. C 88,
064002 (2013). Energies are in MeV, and lengths in fm.
"""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxscat.equations.waves import Waves
from jaxscat.numerics.arrays import Numeric, namespace
from jaxscat.numerics.promotion import cached_table
from jaxscat.systems.nucleon_nucleon.waves import operators_in

HBAR_C, ALPHA = 197.327053, 1 / 137.035989
PROTON_MASS, NEUTRON_MASS, ELECTRON_MASS = 938.27231, 939.56563, 0.510999
PROTON_MOMENT, NEUTRON_MOMENT = 2.7928474, -1.9130427
_DIPOLE, _NEUTRON_CHARGE = 4.27, 0.0189  # In fm⁻¹ and fm²
TERMS = "vacuum_polarisation", "two_photons", "moments", "structure"
Factors = dict[str, Numeric]  # Of the terms
_STRENGTH = ALPHA * HBAR_C**3


def speed_factor(momentum_squared: Numeric) -> Numeric:
    """α′/α, with which η is α over the beam's speed in the laboratory."""
    squared = momentum_squared / PROTON_MASS**2
    return (1 + 2 * squared) / (1 + squared) ** 0.5


def functions(r: Any) -> dict[str, Any]:
    """Each term by its name. Those of the moments are per μ₁μ₂/M₁M₂."""
    xp, y = namespace(r), _DIPOLE * r
    decay = xp.exp(-y)
    form_factor = -ALPHA * HBAR_C / r * decay * (1 + y * (11 / 16 + y * (3 / 16 + y / 48)))
    coulomb = ALPHA * HBAR_C / r + form_factor
    contact = _STRENGTH * _DIPOLE**3 * decay * (1 + y + y**2 / 3) / 16
    # 1 − exp(−y) times the first six terms of exp(y), which cancel at small y.
    small = xp.minimum(y, 1)
    series = sum(small**n / float(math.factorial(n)) for n in range(6, 20))
    rest = xp.where(y < 1, decay * series, 1 - decay * _exponential(y, 6))
    tensor = _STRENGTH / r**3 * (rest + decay * y**5 / 720)
    spin_orbit = _STRENGTH / r**3 * (rest + decay * (y**5 / 120 + (y**3 + y**4) / 48))
    neutron = _DIPOLE**3 * decay * (15 + y * (15 + y * (6 + y))) / 384
    reduced = PROTON_MASS * NEUTRON_MASS / (PROTON_MASS + NEUTRON_MASS)
    return {
        "form_factor": form_factor,
        "darwin_foldy": -contact / (4 * PROTON_MASS**2),
        "two_photons": -(coulomb**2) / PROTON_MASS,
        "vacuum_polarisation": 2 * ALPHA / (3 * np.pi) * coulomb * uehling(r),
        "neutron_charge": ALPHA * HBAR_C * _NEUTRON_CHARGE * neutron,
        "spin_spin": -contact / 6,
        "tensor": -tensor / 4,
        "spin_orbit_np": -NEUTRON_MOMENT * spin_orbit / (2 * NEUTRON_MASS * reduced),
    }


def uehling(r: Any) -> Any:
    """∫ dt exp(−2 m r t) (1 + 1/2t²) √(t² − 1)/t² from 1 on, by the trapezoid rule in arcosh t."""
    angles = np.arange(1, 64) / 3.5
    weights = (1 + 0.5 / np.cosh(angles) ** 2) * np.tanh(angles) ** 2 / 3.5
    rates = 2 * ELECTRON_MASS / HBAR_C * np.cosh(angles)
    return (namespace(r).exp(-rates * r[..., None]) * weights).sum(-1)


def long_range(r: Any, factors: Factors) -> Any:
    """What the reference waves of the pp ¹S₀ feel beside α′/r, over α′/α."""
    terms = functions(r)
    return sum(factors[name] * terms[name] for name in TERMS[:2])


def parts(
    r: Any, is_pp: bool, is_nn: Numeric, speed: Numeric, factors: Factors
) -> Float[Any, "part ..."]:
    """What multiplies each of `operators`. `speed` is α′/α."""
    v, proton, neutron = functions(r), PROTON_MOMENT / PROTON_MASS, NEUTRON_MOMENT / NEUTRON_MASS
    structure, magnetic = factors["structure"], factors["moments"]
    if is_pp:
        singlet = structure * v["darwin_foldy"] - 3 * magnetic * proton**2 * v["spin_spin"]
        found = [singlet + speed * long_range(r, factors), structure * speed * v["form_factor"]]
    else:
        charge = structure * (1 - is_nn) * v["neutron_charge"]
        moments = magnetic * neutron * (proton + is_nn * (neutron - proton))
        found = [charge - 3 * moments * v["spin_spin"], charge + moments * v["spin_spin"]]
        found += [moments * v["tensor"], magnetic * (1 - is_nn) * v["spin_orbit_np"]]
    return namespace(found).stack(found)


@cached_table
def operators(waves: Waves, is_pp: bool) -> Float[np.ndarray, "part wave channel channel"]:
    """One for ¹S₀. Then 1 in all waves of pp; or else 1, S₁₂ and L·S in ³S₁-³D₁."""
    table, j, ell = operators_in(waves), waves.channels.j[..., None], waves.channels.ell[..., None]
    others = table[:, :1].sum(0) if is_pp else table[1, :3] * ((j == 1) & (ell != 1))
    return np.concatenate([table[0, :1] * (j == 0), others])


def _exponential(y: Any, count: int) -> Any:
    return sum(y**n / math.factorial(n) for n in range(count))
