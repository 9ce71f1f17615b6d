"""Seeded, synthetic problems whose answers owe nothing to jaxscat, to test `solution.error` on.

Local potentials are solved as radial equations in coordinate space, wave by wave. The square well
and the separable potentials have closed forms, but for one integral.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
from scipy.integrate import quad
from scipy.special import expit, loggamma, spherical_jn, spherical_yn

import jaxscat

HBAR_C, NUCLEON, ALPHA = 197.3269804, 938.919, 1 / 137.035999
THETA = np.linspace(0, np.pi, 181)
MOST_SIZE = 80  # k R, beyond which the radial equations take too long.


class Case(NamedTuple):
    """A model at one CM momentum in MeV, and its exact nuclear f(THETA) in fm."""

    kind: str
    model: Any
    momentum: float
    amplitude: np.ndarray

    def true_error(self, amplitude: np.ndarray) -> float:
        """The worst of f and dσ/dΩ over their largest values, and of the total cross section."""
        exact = self.amplitude
        if self.model.is_charged:
            return abs(amplitude - exact).max() / abs(exact).max()
        pairs = (amplitude, exact), (abs(amplitude) ** 2, abs(exact) ** 2)
        errors = [abs(found - right).max() / abs(right).max() for found, right in pairs]
        return max(*errors, abs(amplitude[0].imag / exact[0].imag - 1))


def _transfer(q_out: jax.Array, q_in: jax.Array) -> jax.Array:
    return jnp.sqrt(((q_out - q_in) ** 2).sum() + 1e-12) / HBAR_C


def gaussian(p: dict, q_out: jax.Array, q_in: jax.Array) -> jax.Array:
    x = _transfer(q_out, q_in) * p["range"]
    return p["depth"] * (p["range"] / (2 * np.pi**0.5 * HBAR_C)) ** 3 * jnp.exp(-(x**2) / 4)


def exponential(p: dict, q_out: jax.Array, q_in: jax.Array) -> jax.Array:
    x = _transfer(q_out, q_in) * p["range"]
    return p["depth"] * (p["range"] / HBAR_C) ** 3 / (np.pi * (1 + x**2)) ** 2


def square_well(p: dict, q_out: jax.Array, q_in: jax.Array) -> jax.Array:
    x = _transfer(q_out, q_in) * p["range"]
    shape = jnp.where(
        x < 0.02, 1 / 3 - x**2 / 30 + x**4 / 840, (jnp.sin(x) / x - jnp.cos(x)) / x**2
    )
    return p["depth"] * (p["range"] / HBAR_C) ** 3 * shape / (2 * np.pi**2)


def woods_saxon(p: dict, q_out: jax.Array, q_in: jax.Array) -> jax.Array:
    """The transform of sinh(R/a) / (cosh(r/a) + cosh(R/a))."""
    q, radius, a = jnp.maximum(_transfer(q_out, q_in), 1e-4), p["range"], np.pi * p["edge"]
    fall = jnp.exp(-a * q)
    rise = -jnp.expm1(-2 * a * q)
    shape = a * (2 - rise) / rise * jnp.sin(q * radius) - radius * jnp.cos(q * radius)
    return p["depth"] * a * fall / (q * rise) * shape / (np.pi**2 * HBAR_C**3)


def regulated_contact(p: dict, q_out: jax.Array, q_in: jax.Array) -> jax.Array:
    exponents = ((q @ q / p["cutoff"] ** 2) ** p["power"] for q in (q_out, q_in))
    return p["strength"] * jnp.exp(-sum(exponents))


def any_local(p: dict, r: jax.Array) -> jax.Array:
    """One formula for all local kinds, so that they share their compiled programs."""
    x, edge = r / p["range"], p["edge"] / p["range"]
    shapes = {
        "yukawa": jnp.exp(-x) / x,
        "gaussian": jnp.exp(-(x**2)),
        "exponential": jnp.exp(-x),
        "square_well": 1.0 * (x < 1),
        "core": jnp.exp(-p["ratio"] * x) / x,
        "woods_saxon": jax.nn.sigmoid((1 - x) / edge) - jax.nn.sigmoid(-(1 + x) / edge),
    }
    return sum(p[name] * shape for name, shape in shapes.items())


# The shape in r/R, the depth 2μV R² that first binds, and the r/R where it has died out.
_LOCAL: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float, float]] = {
    "yukawa": (lambda x: np.exp(-x) / x, 1.679808, 19.0),
    "gaussian": (lambda x: np.exp(-(x**2)), 2.684005, 5.0),
    "exponential": (lambda x: np.exp(-x), 1.445796, 25.0),
    "square_well": (lambda x: 1.0 * (x < 1), np.pi**2 / 4, 1.0),
}
_TRANSFORMS = {f.__name__: f for f in (gaussian, exponential, square_well)}
KINDS = (*_LOCAL, "repulsive_core", "woods_saxon", "yamaguchi", "regulated_contact")
LOCAL = KINDS[:6]
RADIAL = ("yukawa", "gaussian", "exponential", "repulsive_core", "woods_saxon")


def battery(
    count: int,
    seed: int = 0,
    kinds: tuple[str, ...] = KINDS,
    charged: bool = False,
    in_space: bool = False,
) -> list[Case]:
    """The kinds in turn, from 1 keV to 2 GeV in the laboratory, and half of them above 1 MeV.

    Only the `RADIAL` kinds can be charged: with |η| from 0.01 to 10, and |Z₁Z₂| up to 100.
    Only the `LOCAL` ones can be given `in_space`, as a function of r.
    """
    generators = np.random.default_rng(seed).spawn(count)
    return [
        _case(kinds[i % len(kinds)], rng, charged, in_space) for i, rng in enumerate(generators)
    ]


def _case(kind: str, rng: np.random.Generator, charged: bool, in_space: bool) -> Case:
    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    target = NUCLEON * (between(12, 208) if kind == "woods_saxon" else 1)
    pair: dict[str, Any] = {"projectile_mass": NUCLEON, "target_mass": target}
    reduced = NUCLEON * target / (NUCLEON + target)
    momentum = reduced * np.sqrt(2 * between(rng.choice([1e-3, 1]), 2000) / NUCLEON)
    k, unit = momentum / HBAR_C, HBAR_C**2 / (2 * reduced)
    size = between(0.3, min(rng.choice([5, 50]), MOST_SIZE / k))
    # In units of the strength that first binds. One in five lies at the unitarity limit.
    strength = rng.choice([-1, -1, 1]) * between(0.03, 10)
    if rng.random() < 0.2:
        strength = -1 + rng.choice([-1, 1]) * between(1e-3, 3e-2)
    absorption = 1 - 1j * np.sign(strength) * rng.choice([0, 0, between(0.01, 0.5)])
    eta = 0.0
    if charged:
        per_charge = ALPHA * reduced / momentum
        eta = rng.choice([-1, 1, 1]) * min(between(0.01, 10), 100 * per_charge)
        pair["charges"] = 1, eta / per_charge

    def own(function: Callable[..., jax.Array], **parameters: complex) -> Any:
        return jaxscat.scalar_potential(function, parameters, **pair)

    def local(size: float, end: float, edge: float = 1, ratio: float = 1, **depths: complex) -> Any:
        values = {name: depths.get(name, 0) + 0j for name in (*_LOCAL, "core", "woods_saxon")}
        values |= {"range": size, "edge": edge, "ratio": ratio}
        reach = 2 ** np.ceil(np.log2(1.01 * end))
        return jaxscat.local_potential(any_local, values, reach=reach, **pair)

    if kind in _LOCAL:
        shape, binding, end = _LOCAL[kind]
        depth = strength * binding * unit / size**2
        if kind == "yukawa":
            model = jaxscat.yukawa([depth * size], [HBAR_C / size], **pair)
        else:
            depth *= absorption
            model = own(_TRANSFORMS[kind], depth=depth, range=size)
        model = local(size, end * size, **{kind: depth}) if in_space else model
        if kind == "square_well":
            waves = _square_well_waves(depth / unit, size, k)
        else:
            waves = _radial_waves(
                lambda r: depth / unit * shape(r / size), size, end * size, k, eta
            )
    elif kind == "repulsive_core":
        pull, push, ratio = 2 * abs(strength) / size, between(2, 4), between(1.5, 4)
        masses_of_terms = [HBAR_C / size, ratio * HBAR_C / size]
        model = jaxscat.yukawa([-unit * pull, unit * pull * push], masses_of_terms, **pair)
        if in_space:
            depths = {"yukawa": -unit * pull / size, "core": unit * pull * push / size}
            model = local(size, 19 * size, ratio=ratio, **depths)

        def core(r: np.ndarray) -> np.ndarray:
            return pull * (push * np.exp(-ratio * r / size) - np.exp(-r / size)) / r

        waves = _radial_waves(core, size / ratio, 19 * size, k, eta)
    elif kind == "woods_saxon":
        radius, edge = 1.25 * (target / NUCLEON) ** (1 / 3), between(0.2, 0.8)
        depth = -between(20, 60) - 1j * rng.choice([0, between(1, 15)])
        model = own(woods_saxon, depth=depth, range=radius, edge=edge)
        model = local(radius, radius + 22 * edge, edge, woods_saxon=depth) if in_space else model

        def fermi(r: np.ndarray) -> np.ndarray:
            return depth / unit * (expit((radius - r) / edge) - expit(-(radius + r) / edge))

        waves = _radial_waves(fermi, edge, radius + 22 * edge, k, eta)
    else:
        cutoff, power = HBAR_C / size, rng.choice([1, 2, 3, 8])

        def form(q: float) -> float:
            soft = kind == "yamaguchi"
            return 1 / (q**2 + cutoff**2) if soft else np.exp(-((q / cutoff) ** (2 * power)))

        if kind == "regulated_contact":
            momentum = min(momentum, cutoff * between(0.3, 1.1))
        coupling = -strength / _loop(form, 0, cutoff, reduced).real
        t = coupling * form(momentum) ** 2 / (1 - coupling * _loop(form, momentum, cutoff, reduced))
        k, waves = momentum / HBAR_C, np.array([-4 * np.pi**2 * reduced * momentum * t])
        if kind == "yamaguchi":
            model = jaxscat.yamaguchi(-coupling, cutoff, **pair)
        else:
            model = own(regulated_contact, strength=coupling, cutoff=cutoff, power=float(power))
    ell = np.arange(len(waves))
    weights = (2 * ell + 1) * np.exp(2j * loggamma(ell + 1 + 1j * eta).imag) * waves / k
    return Case(kind, model, momentum, np.polynomial.legendre.legval(np.cos(THETA), weights))


def _loop(form: Callable[[float], float], pole: float, cutoff: float, reduced: float) -> complex:
    """∫ d³q form² / (E − q²/2μ + iε), with the pole subtracted."""

    def smooth(x: float) -> float:
        q = cutoff * np.tan(x)
        difference = (q * form(q)) ** 2 - (pole * form(pole)) ** 2
        return difference / (pole**2 - q**2) * cutoff / np.cos(x) ** 2

    with np.errstate(over="ignore"):
        breaks = [np.arctan(pole / cutoff), np.pi / 4]
        real = quad(smooth, 0, np.pi / 2, points=breaks, epsabs=0, epsrel=1e-10, limit=200)[0]
    return 8 * np.pi * reduced * (real - 0.5j * np.pi * pole * form(pole) ** 2)


def _square_well_waves(depth: complex, radius: float, k: float) -> np.ndarray:
    """(S − 1)/2i for 2μV = depth within the radius."""
    ell, x = np.arange(int(k * radius + 4 * (k * radius) ** (1 / 3)) + 8), k * radius
    inner = np.sqrt(k**2 - depth + 0j) * radius
    slope = inner * spherical_jn(ell, inner, True) / spherical_jn(ell, inner)
    regular, irregular = (
        x * f(ell, x, True) - slope * f(ell, x) for f in (spherical_jn, spherical_yn)
    )
    return regular / (irregular - 1j * regular)


def _radial_waves(
    potential: Callable[[np.ndarray], np.ndarray], detail: float, end: float, k: float, eta: float
) -> np.ndarray:
    """(S − 1)/2i for 2μV(r), by Numerov's method on r = a ln(1 + eˣ).

    The same steps without the potential give the method's own phase, which is taken off.
    """
    wave_number = np.sqrt(k**2 + abs(potential(np.array(detail))) + abs(2 * eta * k / detail))
    end *= 2 if eta > 1 else 1  # Under a barrier the waves grow outwards.
    a, step = min(detail, 2 / wave_number), 0.03
    x = np.arange(-16, end / a + 1, step)
    r, slope = a * np.logaddexp(0, x), expit(x)
    ell = np.arange(int(k * end) + 5)
    common = (1 - slope**2) / 4 - (a * slope) ** 2 * (k**2 - 2 * eta * k / r)
    terms = common[:, None] + (a * slope)[:, None] ** 2 * np.outer(potential(r) + 0j, [1, 0])
    ratio = _numerov(terms, (a * slope / r) ** 2, ell, step)
    ratio = ratio * np.sqrt(slope[-1] / slope[-2]) * r[-2] / r[-1]
    last, before = (_outer_waves(ell, eta, k * radius) for radius in r[[-1, -2]])
    regular, irregular = last[:, None] - ratio * before[:, None]
    full, free = regular / irregular
    tangent = (full - free) / (1 + full * free)
    return tangent / (1 - 1j * tangent)


def _outer_waves(ell: np.ndarray, eta: float, x: float) -> np.ndarray:
    """F/x and −G/x, each by its recurrence in the direction in which it grows: [2, l]."""
    if not eta:
        return np.array([spherical_jn(ell, x), spherical_yn(ell, x)])
    f, g, n = np.zeros(len(ell)), np.zeros(len(ell)), np.maximum(ell, 1)
    f[-2:] = [float(mpmath.coulombf(int(one), eta, x)) for one in ell[-2:]]
    g[:2] = [float(mpmath.coulombg(one, eta, x).real) for one in (0, 1)]
    root, own = np.hypot(1, eta / n), (2 * n + 1) * (1 / x + eta / (n * (n + 1)))
    for up, down in zip(ell[1:-1], ell[-2:0:-1], strict=True):
        g[up + 1] = (own[up] * g[up] - root[up] * g[up - 1]) / root[up + 1]
        f[down - 1] = (own[down] * f[down] - root[down + 1] * f[down + 1]) / root[down]
    return np.array([f, -g]) / x


def _numerov(terms: np.ndarray, barrier: np.ndarray, ell: np.ndarray, step: float) -> np.ndarray:
    """The last value of w″ = (terms + l(l + 1) barrier) w over the one before: [2, l]."""
    ratio, factor = np.full((2, len(ell)), np.inf), 1.0
    for term, height in zip(terms[:-1], barrier, strict=False):
        factor = 1 - step**2 / 12 * (term[:, None] + height * ell * (ell + 1))
        ratio = 12 / factor - 10 - 1 / ratio
    return (
        ratio * factor / (1 - step**2 / 12 * (terms[-1, :, None] + barrier[-1] * ell * (ell + 1)))
    )
