"""Seeded, synthetic V(r) that are hard to step through, with answers by Runge and Kutta's method.

That is told where each potential is sharp. jaxscat is not.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from battery import HBAR_C, NUCLEON, THETA, Case
from scipy.special import spherical_jn, spherical_yn

import jaxscat

KINDS = ("table", "stairs", "shell", "surface", "steep_core", "hard_core")
REACH, UNIT = 12.0, HBAR_C**2 / NUCLEON
KNOTS = np.linspace(0, 2, 601)  # In units of the radius.
_TABLE = (1 - KNOTS / 2) ** 2 * np.where(KNOTS < 0.803, 1, 0.3)


class SharpCase(NamedTuple):
    """`slope` is that of the total cross section by the radius, in mb/fm."""

    case: Case
    slope: float


def potential(p: dict, r: Any, xp: Any = jnp) -> Any:
    """One formula for all kinds, so that they share their compiled programs."""
    x = r / p["radius"]
    core = x ** -p["power"]
    shapes = {
        "table": xp.interp(x, KNOTS, _TABLE),
        "stairs": xp.asarray(_TABLE)[xp.minimum(xp.searchsorted(p["radius"] * KNOTS, r), 600)],
        "shell": xp.exp(-(((r - p["radius"]) / p["width"]) ** 2)) / p["width"],
        "surface": (1 - xp.tanh((r - p["radius"]) / (2 * p["width"]))) / 2,
        "steep_core": core * xp.exp(-(x**2)),
        "hard_core": 1.0 * (x < 0.5),
    }
    return p["well"] * xp.exp(-(x**2)) + sum(p[kind] * shapes[kind] for kind in KINDS)


def sharp_battery(count: int, seed: int = 0) -> Iterator[SharpCase]:
    for index, rng in enumerate(np.random.default_rng(seed).spawn(count)):
        kind = KINDS[index % len(KINDS)]
        low, high = [1.0, 2e-3, 20, 0.05, 4], [2.8, 0.1, 400, 3, 30]
        radius, width, momentum, strength, wall = np.exp(rng.uniform(np.log(low), np.log(high)))
        depth = strength * rng.choice([-3, -3, 3]) * UNIT / radius**2
        depths = {"shell": depth * radius / 3, "steep_core": abs(depth), "hard_core": 10**wall}
        p = dict.fromkeys(KINDS, 0.0) | {kind: depths.get(kind, depth)}
        p |= {"radius": radius, "width": width, "power": rng.uniform(4, 14)}
        p["well"] = -rng.uniform(0, 4) * UNIT / radius**2
        k, step = momentum / HBAR_C, 1e-5
        waves, above, below = (
            _waves(kind, p | {"radius": radius + shift}, k) for shift in (0, step, -step)
        )
        weights = (2 * np.arange(len(waves)) + 1) / k
        slope = 40 * np.pi / k * (weights * (above - below).imag).sum() / (2 * step)
        amplitude = np.polynomial.legendre.legval(np.cos(THETA), weights * waves)
        masses = {"projectile_mass": NUCLEON, "target_mass": NUCLEON}
        model = jaxscat.local_potential(potential, p, reach=REACH, **masses)
        yield SharpCase(Case(kind, model, momentum, amplitude), slope)


@jax.jit
def _solved(model: Any, momentum: float) -> Any:
    def total(radius: jax.Array) -> tuple[jax.Array, Any]:
        solution = jaxscat.solve(model.with_parameters({"radius": radius}), momentum=momentum)
        return solution.total_cross_section(), (solution.amplitude(THETA), solution.error)

    return jax.value_and_grad(total, has_aux=True)(model.values["radius"])


def measured_sharp(sharp: SharpCase) -> tuple[float, float, float]:
    """The true error, its estimate, and the slope's error over its own size or σ/radius."""
    case, right = sharp
    (total, (amplitude, error)), slope = jax.device_get(_solved(case.model, case.momentum))
    size = max(abs(right), total / case.model.values["radius"])
    return case.true_error(amplitude), float(error), abs(slope - right) / size


def _waves(kind: str, p: dict, k: float) -> np.ndarray:
    """(S − 1)/2i."""
    ell, radius = np.arange(int(k * REACH) + 5), p["radius"]
    start, marks = 1e-4, [radius * KNOTS, radius + p["width"] * np.linspace(-20, 20, 401)]
    if kind == "hard_core":  # From where the wave has died out.
        depth = (UNIT / p[kind]) ** 0.5
        start = max(radius / 2 - 20 * depth, start)
        marks.append(np.linspace(start, radius / 2, 201))
    elif kind == "steep_core":
        start = radius * (p[kind] * radius**2 / UNIT / (20 * p["power"]) ** 2) ** (
            1 / (p["power"] - 2)
        )
        marks.append(np.geomspace(start, radius, 2000))
    marks += [np.geomspace(1e-4, 0.2, 800), np.linspace(0.2, REACH, 1500), [start]]
    r = np.unique(np.concatenate(marks).round(13))
    r = r[(r >= round(start, 13)) & (r <= REACH)]
    steps = np.diff(r)
    nodes = r[:-1, None] + steps[:, None] * np.array([1e-6, 0.5, 1 - 1e-6])
    terms = potential(p, nodes, np) / UNIT - k**2
    u, du = start * (start < 1e-3) / (ell + 1), np.ones(len(ell))
    for h, (a, b, c) in zip(
        steps, terms[..., None] + ell * (ell + 1) / nodes[..., None] ** 2, strict=True
    ):
        first, second = a * u, b * (u + h / 2 * du)
        third = b * (u + h / 2 * du + h**2 / 4 * first)
        fourth = c * (u + h * du + h**2 / 2 * second)
        u, du = (
            u + h * du + h**2 / 6 * (first + second + third),
            du + h / 6 * (first + 2 * second + 2 * third + fourth),
        )
        u, du = u / (size := np.hypot(u, du)), du / size
    x = k * REACH
    regular, irregular = (
        u * k * (f(ell, x) + x * f(ell, x, True)) - du * x * f(ell, x)
        for f in (spherical_jn, spherical_yn)
    )
    return regular / (irregular - 1j * regular)
