"""The electromagnetic forces that no radius ends, as phases and amplitudes. See `electromagnetic`.

They depend on the momentum k alone. Amplitudes are k f, and those of pp lack the factor exp(2iσ₀).
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float
from scipy.special import erfc

from jaxscat.core.kinematics import HBAR_C
from jaxscat.equations.radial import magnus_step
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import Numeric, with_series
from jaxscat.numerics.dirac import PAULI
from jaxscat.numerics.promotion import cached_table
from jaxscat.numerics.quadrature import gauss
from jaxscat.numerics.xla import pinned
from jaxscat.systems.nucleon_nucleon import electromagnetic, waves
from jaxscat.systems.nucleon_nucleon.electromagnetic import (
    ALPHA,
    ELECTRON_MASS,
    NEUTRON_MASS,
    NEUTRON_MOMENT,
    PROTON_MASS,
    PROTON_MOMENT,
    Factors,
)

_TENSOR = -ALPHA * PROTON_MOMENT**2 / (4 * PROTON_MASS)  # Both times M.
_SPIN_ORBIT = -ALPHA * (4 * PROTON_MOMENT - 1) / (2 * PROTON_MASS)
# The sums over L oscillate without end, and are faded out around the first number.
_FADES_AT, _FADING, _N_TERMS = 1000, 200, 1700
_N_STEPS = 64  # Within the reach, and again beyond it.
_NORMAL = np.kron(PAULI[1], np.eye(2)) + np.kron(np.eye(2), PAULI[1])


class Phases(NamedTuple):
    """Those of pp: σ_L − σ₀, that of two photons, and the moments' K-matrix in two parts.

    Attributes:
        summed: the part of K whose sum over L has a closed form.
    """

    coulomb: Float[Array, " l"]
    two_photons: Float[Array, " l"]
    magnetic: Float[Array, "kind l"]
    summed: Float[Array, "kind l"]

    @classmethod
    def of(cls, k: Array, eta: Numeric, count: int, factors: Factors) -> Self:
        ell = np.arange(float(count))
        squares, orders = ell**2 + eta**2, np.maximum(ell, 1)
        coulomb = jnp.cumsum((ell > 0) * jnp.arctan(eta / orders))
        sums = jnp.cumsum((ell > 0) * eta / (orders**2 + eta**2))
        # Im ψ(1 + iη). Two photons lower L by so little that σ_L follows linearly.
        series = np.pi**2 * np.array([1 / 6, -1 / 90, 1 / 945, -1 / 9450])
        lowest = eta * with_series(jnp.square(np.pi * eta), _coth_less_pole, series, 1e-3)
        product = ALPHA**2 * electromagnetic.speed_factor(k**2)
        lowered = product / (ell + 0.5 + jnp.sqrt((ell + 0.5) ** 2 - product))
        remainder = np.pi / 2 - (lowest - sums)
        plain = 1 / (2 * orders * (orders + 1))
        excess = -plain * 2 * eta * remainder / (2 * ell + 1)
        outer = 1 / (6 * jnp.sqrt(((ell + 1) ** 2 + eta**2) * ((ell + 2) ** 2 + eta**2)))
        inner = 1 / (6 * jnp.sqrt(((orders - 1) ** 2 + eta**2).clip(1e-30) * squares))
        tensor, spin_orbit = _magnetic_operators(count)
        radial = jnp.stack([*[plain + excess] * 4, inner, outer])
        size = -k * factors["moments"]
        magnetic = size * (_TENSOR * tensor * radial + _SPIN_ORBIT * spin_orbit * excess)
        two_photons = factors["two_photons"] * lowered * remainder
        return cls(coulomb, two_photons, magnetic, size * _SPIN_ORBIT * spin_orbit * plain)


def phase_factors(k: Array, eta: Numeric, count: int, factors: Factors) -> waves.Table:
    """exp(iΦ) at both ends of each wave of pp, beyond the Coulomb phases."""
    phases, ratio = Phases.of(k, eta, count + 2, factors), ELECTRON_MASS / k
    log = -2 * jnp.log(ratio)
    vacuum = eta * (5.2 - 0.29 * eta - 3.83 * ratio + (1.202 * eta - 2.36 * ratio) * log)
    vacuum = ALPHA * eta / (3 * np.pi) * (vacuum - (log**2 / 2 - 0.2804 * log + 1.7615) / 2)
    vacuum *= factors["vacuum_polarisation"]
    own = (
        phases.two_photons + (phases.magnetic + phases.summed)[:4] + (1 - waves.SPINS[:4]) * vacuum
    )
    return waves.at_both_ends(jnp.exp(1j * own))[:, :count]


def rereferenced(
    wave: Array, k: Array, eta: Numeric, mass: Numeric, reach: float, factors: Factors
) -> Array:
    """(S − 1)/2i of the pp ¹S₀, from that of a potential that ends at the reach, in fm.

    Two photons and the vacuum's polarisation go on, and their own phase is taken out. The outgoing
    wave comes in from far away, with and without them, and is real at the origin.
    """
    if jnp.iscomplexobj(k):
        raise ValueError("the long-range forces of pp have no second sheet: drop electromagnetic")
    edge, x = k * reach / HBAR_C, np.linspace(1, 0, _N_STEPS + 1) ** 2
    ends = jnp.stack([edge + (24 + 4 * eta) * x, edge * x])
    lengths = jnp.diff(ends)
    strength = np.arange(2) * mass * electromagnetic.speed_factor(k**2) / k**2

    def curvature(rho: Array) -> Array:
        further = electromagnetic.long_range(rho * HBAR_C / k, factors)
        return (2 * eta / rho - 1)[..., None] + strength * further[..., None]

    def advance(state: Any, row: tuple[Array, Array]) -> tuple[Any, None]:
        (u, du), denominator = magnus_step(state, row[0], *row[1])
        return (u / denominator, du / denominator), None

    nodes = (ends[:, :-1, None] + lengths[..., None] * gauss(2)[0]).ravel()
    values = curvature(jnp.append(nodes, far := ends[0, 0]))
    start = jnp.ones(2, complex), 1j * jnp.sqrt(-values[-1]) + eta / (2 * far**2 * values[-1])
    legs = lengths, values[:-1].reshape(*lengths.shape, 2, 2)
    u, du = loops.scan(lambda x, leg: (loops.scan(advance, x, leg)[0],) * 2, start, legs)[1]
    (plain, own), (plain_slope, own_slope) = u[0] / u[1], du[0] / u[1]
    inner, slope = (x.imag + wave * x for x in (plain, plain_slope))
    return (inner * own_slope.imag - slope * own.imag) / (slope * own - inner * own_slope)


def sums_of_protons(
    k: Array, eta: Numeric, theta: Numeric, factors: Factors
) -> Complex[Array, "sector state ..."]:
    """The waves of two photons and of the moments, as `waves.summed` gives them."""
    phases, ell = Phases.of(k, eta, _N_TERMS, factors), np.arange(_N_TERMS)
    small = phases.two_photons
    table = phases.magnetic + (waves.INCOMING_LESS_L == 0) * small * (1 + 1j * small)
    table *= waves.at_both_ends([pinned(jnp.exp(1j * phases.coulomb))] * 4)
    allowed = (ell + waves.SPINS) % 2 == 0
    return waves.summed(table * (allowed * erfc((ell - _FADES_AT) / _FADING)), theta)


def vacuum_polarisation(k: Array, eta: Numeric, theta: Numeric) -> Complex[Array, "..."]:
    """Of two distinct protons."""
    half, ratio = jnp.sin(theta / 2) ** 2, ELECTRON_MASS / k
    y, sin, cos = ratio**2 / half, abs(jnp.sin(theta / 2)), abs(jnp.cos(theta / 2))
    series = np.array([-4 / 15, 4 / 35, -64 / 945, 32 / 693])
    first = with_series(1 / y, lambda x: _vacuum_loop(1 / x**2) / x**2, series, 1e-3) / y
    # tan(θ/2) [atan(cot) − atan(w cot)], which is finite at θ = π.
    slope = (1 - ratio) * sin / (sin**2 + ratio * cos**2)
    series = np.array([1, -1 / 3, 1 / 5, -1 / 7])
    second = (
        sin * slope * with_series((slope * cos) ** 2, lambda x: jnp.arctan(x) / x, series, 1e-4)
    )
    phase = jnp.log(y) * (jnp.log(ratio) - 1.5 * jnp.log(half))
    return (first + 4 * eta * second + 1j * eta * phase) * (ALPHA * eta / (6 * np.pi * half))


def spin_orbit_of_protons(k: Array, eta: Numeric, theta: Numeric) -> Complex[Array, "... 4 4"]:
    """The sum of `Phases.summed`."""
    both = sum(jnp.exp(-1j * eta * jnp.log(f(theta / 2) ** 2)) for f in (jnp.sin, jnp.cos))
    return (-0.5j * k * _SPIN_ORBIT * (both - 1) / jnp.sin(theta))[..., None, None] * _NORMAL


def one_photon(k: Array, theta: Numeric) -> Complex[Array, "... 4 4"]:
    """Between a neutron's point moment and a proton."""
    w = jnp.hypot(k, NEUTRON_MASS) + jnp.hypot(k, PROTON_MASS)
    total, split = NEUTRON_MASS + PROTON_MASS, NEUTRON_MASS - PROTON_MASS
    neutron, proton = NEUTRON_MOMENT / (2 * NEUTRON_MASS), (PROTON_MOMENT - 1) / (2 * PROTON_MASS)
    gap, transfer = w - total, 2 * jnp.sin(theta / 2) ** 2
    big_a, big_b, big_c = w**2 - NEUTRON_MASS**2 - PROTON_MASS**2, w**2 - total**2, w**2 - split**2
    z = -transfer / (4 * w**2)
    a = big_a + z * (big_b * (3 * w**2 - split**2) + big_c * gap**2 * (2 + 4 * w**2 * z))
    a = neutron * (proton * a + w + (1 - transfer) * gap)
    b = -neutron * (proton * (big_a + z * big_b * (w**2 + split**2)) + split)
    e = proton * (big_a - total * big_c / (2 * w) - k**2 * transfer * gap / (w + total))
    e = -1j * neutron * jnp.sin(theta) * (e + gap - w / transfer)
    sin, cos, moments = jnp.sin(theta / 2), jnp.cos(theta / 2), NEUTRON_MOMENT * PROTON_MOMENT
    x, y, along = PAULI
    terms = (
        (a + b, np.eye(4)),
        (a - b, np.kron(y, y)),
        (moments * sin**2, np.kron(x, x)),
        (moments * sin * cos, np.kron(x, along) + np.kron(along, x)),
        (moments * cos**2, np.kron(along, along)),
        (e, _NORMAL),
    )
    return ALPHA * k / (2 * w) * sum(value[..., None, None] * matrix for value, matrix in terms)


def _vacuum_loop(y: Array) -> Array:
    return 5 / 3 - y - (2 - y) * jnp.sqrt(1 + y) * jnp.arcsinh(y**-0.5)


def _coth_less_pole(x: Array) -> Array:
    return np.pi**2 * (x / jnp.tanh(x) - 1) / (2 * x**2)


@cached_table
def _magnetic_operators(count: int) -> Float[np.ndarray, "2 kind l"]:
    """S₁₂ and L·S."""
    ell = np.arange(count)
    j, into = (ell + waves.J_LESS_L).clip(0), ell + waves.INCOMING_LESS_L
    return waves.operators_between(waves.SPINS, j, ell + 0 * j, into)[1:3] * waves.SPINS * (ell > 0)
