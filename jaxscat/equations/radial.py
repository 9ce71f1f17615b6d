"""The radial equation of a local, spherical potential, marched outwards for all waves at once.

u″ = [l(l + 1)/r² + 2ηk/r + 2μV − k²] u takes Magnus steps of fourth order, and so does w, for which
V = 0. With h = H⁺′/H⁺ of the outgoing Coulomb wave at the end,

    (S − 1)/2i = Im h · (u w′ − u′ w) / [(u′ − h u)(w′ − h* w)].

What the steps get wrong in both waves cancels, and only h has to be known. A second pass with half
as many steps gives Richardson's extrapolation, and the error.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Inexact, Int

from jaxscat.equations.local import orbitals_and_factors
from jaxscat.equations.steps import Steps
from jaxscat.numerics import coulomb, loops
from jaxscat.numerics.arrays import Numeric, abs_squared, epsilon, rows, safe_divide, select, stack
from jaxscat.numerics.quadrature import gauss

_SLOWEST_DECAY, _INWARD_STEPS = 0.97, 64
_FORGETS = 6.0  # Within so many of its decay lengths in a wall, a wave forgets how it began.
Wave = tuple[Array, Array]  # A wave and its slope.


class Collision(NamedTuple):
    """A momentum, which may be complex, the reduced mass there, and η if there are charges."""

    momentum: Array
    mass: Numeric
    eta: Numeric | None = None


class Marched(NamedTuple):
    """The regular waves at the reach, up to a factor each; their slopes by kr; their zeros."""

    u: Inexact[Array, "run j orbital"]
    du: Inexact[Array, "run j orbital"]
    zeros: Int[Array, "run j orbital"]


def partial_waves(
    steps: Steps, at: Collision, spin: float, n_j: int
) -> Complex[Array, "2 j orbital"]:
    """(S − 1)/2i, and what the second pass has changed in it."""
    runs, ell = [steps.joined(), steps], orbitals_and_factors(spin, n_j)[0]
    (u, du, _), (w, dw, _) = marched(runs, at, spin, n_j), without_force(runs, at, ell)
    h = slopes(steps, at, ell)
    incoming = h.conj() if jnp.isrealobj(at.momentum) else slopes(steps, at, ell, -1)
    coarse, fine = (h - incoming) / 2j * (u * dw - du * w) / ((du - h * u) * (dw - incoming * w))
    return jnp.stack([fine + (fine - coarse) / 15, fine - coarse])


def absolute_phases(steps: Steps, at: Collision, n_waves: int) -> Float[Array, " l"]:
    """δ of a real V without spin, on Levinson's branch: each further zero of u adds π."""
    h = slopes(steps, at, ell := np.arange(n_waves)[:, None])
    with_force, without = (
        np.pi * zeros + jnp.arctan2(abs(h.imag * u), jnp.sign(u) * (du - h.real * u))
        for u, du, zeros in (marched([steps], at, 0, n_waves), without_force([steps], at, ell))
    )
    return (with_force - without).ravel()


def marched(runs: list[Steps], at: Collision, spin: float, n_j: int) -> Marched:
    """u of each wave, by each run of steps."""
    ell, factors = orbitals_and_factors(spin, n_j)
    strengths = 2 * at.mass * jnp.concatenate([steps.values for steps in runs], 1)
    return _march(runs, at, effective_lengths(runs, at), ell, *zip(strengths, factors, strict=True))


def effective_lengths(runs: list[Steps], at: Collision) -> Float[Array, " step"]:
    """Deep in a wall, a wave takes only the end of a step."""
    central = 2 * at.mass * jnp.concatenate([steps.values[0].mean(1) for steps in runs])
    lengths = jnp.concatenate([steps.lengths for steps in runs])
    decay = ((central - at.momentum**2).real * lengths**2).clip(_FORGETS**2) ** 0.5
    return lengths * (_FORGETS / decay)


def without_force(runs: list[Steps], at: Collision, ell: np.ndarray) -> Marched:
    """w of each wave."""
    lengths = jnp.concatenate([steps.lengths for steps in runs])
    return rows(_march(runs, at, lengths, np.arange(ell.max() + 1)), np.s_[:, ell])


def _march(
    runs: list[Steps],
    at: Collision,
    lengths: Float[Array, " step"],
    ell: np.ndarray,
    *terms: tuple[Inexact[Array, "step 2"], np.ndarray],
) -> Marched:
    """The regular solution, with Σ value · factor for 2μV.

    The runs are taken one after another, in legs as long as the first, so that one loop serves.
    """
    reach, r = lax.stop_gradient(runs[0].ends[-1]), jnp.concatenate([x.nodes for x in runs])
    values, factors = zip((1 / r**2, ell * (ell + 1.0)), *terms, strict=True)
    common = at.momentum**2 * outer_term(r * at.momentum, at.eta)
    zeros = jnp.zeros(ell.shape, jnp.result_type(common, *values))
    origin = Marched(zeros, zeros + 1, jnp.zeros(ell.shape, np.int32))

    def advance(state: Marched, row: tuple[Array, Array, tuple[Array, ...]]) -> tuple[Any, None]:
        step, common, values = row
        first, second = (
            common[side] + sum(v[side] * f for v, f in zip(values, factors, strict=True))
            for side in range(2)
        )
        u, du = magnus_step(state[:2], step, first, second)[0]
        unit = lax.stop_gradient(lax.rsqrt(abs_squared(u) + abs_squared(du)))
        return Marched(u * unit, du * unit, state.zeros + (u.real * state.u.real < 0)), None

    def leg(state: Marched, part: tuple[Array, Any]) -> tuple[Marched, Marched]:
        return (loops.scan(advance, select(part[0], origin, state), part[1])[0],) * 2

    last = np.cumsum([len(steps.lengths) for steps in runs]) // len(runs[0].lengths) - 1
    items = lengths / reach, *jax.tree.map(lambda x: x * reach**2, (common, values))
    items = jax.tree.map(lambda x: x.reshape(last[-1] + 1, -1, *x.shape[1:]), items)
    found = rows(loops.scan(leg, origin, (np.isin(range(last[-1] + 1), last + 1), items))[1], last)
    return found._replace(du=found.du / (at.momentum * reach))


def outer_term(rho: Array, eta: Numeric | None) -> Array:
    """w″/w at l = 0."""
    return -jnp.ones_like(rho) + (0 if eta is None else 2 * eta / rho)


def slopes(steps: Steps, at: Collision, ell: np.ndarray, sign: int = 1) -> Complex[Array, "..."]:
    """h of each wave. At a complex momentum, the sign −1 gives that of the incoming one."""
    k, _, eta = at
    lowest = sign * 1j + 0 * (end := k * steps.ends[-1])
    if eta is not None:
        turned = jnp.conj if sign < 0 else jnp.asarray
        lowest = turned(_outgoing_slope(turned(eta), turned(end)))
    if eta is not None and jnp.isrealobj(k):
        lowest = _under_barrier(lowest, eta, k * steps.lengths, outer_term(k * steps.nodes, eta))
    return coulomb.raised_slopes(lowest, 0.0 if eta is None else eta, end, ell.max() + 1)[ell]


def magnus_step(state: Wave, step: Array, first: Array, second: Array) -> tuple[Wave, Array]:
    """exp Ω of the state by Padé's [4/4] fraction: its numerator, and its denominator."""
    (u, du), mean = state, step / 2 * (first + second)
    skew = 3**0.5 / 12 * step**2 * (first - second)
    z = skew**2 + step * mean
    even, odd = 1 + z * (3 / 28 + z / 1680), 0.5 + z / 84
    cosh, sinh = even**2 + z * odd**2, 2 * even * odd
    moved = cosh * u + sinh * (skew * u + step * du), cosh * du + sinh * (mean * u - skew * du)
    return moved, even**2 - z * odd**2


def _s_wave(state: Wave, steps: Float[Array, " step"], outer: Float[Array, "step 2"]) -> Wave:
    """A Coulomb wave of l = 0 after these steps, with its size."""

    def advance(state: Wave, row: tuple[Array, Array]) -> tuple[Wave, None]:
        (u, du), denominator = magnus_step(state, row[0], *row[1])
        return (u / denominator, du / denominator), None

    return loops.scan(advance, state, (steps, outer))[0]


def _outgoing_slope(eta: Numeric, end: Array) -> Complex[Array, ""]:
    """h at l = 0. Where its continued fraction is slow, the wave comes in from further out."""
    share = jnp.minimum(abs(end) / coulomb.LEAST_RHO, 1)
    start = end / share
    ends = start * share ** np.linspace(0, 1, _INWARD_STEPS + 1)
    steps, slope = jnp.diff(ends), coulomb.outgoing_slope(eta, start)
    rho = ends[:-1, None] + steps[:, None] * gauss(2)[0]
    wave, slope = _s_wave((jnp.ones_like(slope), slope), steps, outer_term(rho, eta))
    return slope / wave


def _under_barrier(h: Array, eta: Numeric, steps: Array, outer: Array) -> Complex[Array, ""]:
    """h, whose imaginary part loses its digits deep under the barrier. It is |F′ − hF|² there."""
    slope = jnp.exp(coulomb.log_factor(eta, 1)[0].real)
    f, df = _s_wave((0 * slope, slope), steps, outer)
    is_lost = h.imag < epsilon() ** 0.4 * abs(h.real)
    return jnp.where(is_lost, lax.complex(h.real, abs_squared(df - h * f)), h)


def errors(
    weights: Float[Any, "j orbital"],
    phases: Any,
    found: Complex[Array, "row j orbital"],
    unresolved: Array,
) -> Float[Array, " 2"]:
    """The relative errors of `partial_waves`, from the steps and from the missing waves.

    Each is the worse of those of the amplitude and of the absorptive part. `weights` and
    `phases` are those of the waves in the forward amplitude, and `unresolved` is that of `Cells`.
    """
    waves, change = found[:2]
    largest = jnp.maximum(
        abs((weights * phases * waves).sum()), jnp.linalg.norm(weights**0.5 * waves)
    )
    sizes = stack([largest, abs((weights * waves.imag).sum()) + epsilon() ** 0.5 * largest])
    by_j, changes = (
        safe_divide((weights * stack([abs(x), abs(x.imag)])).sum(-1), sizes[:, None])
        for x in (waves, change)
    )
    decay = jnp.minimum(safe_divide(by_j[:, -1], by_j[:, -2]), _SLOWEST_DECAY)
    difference = changes.sum(1).max()
    # Far from convergence the extrapolation gains nothing.
    radial = difference * jnp.minimum(1, 0.2 + 10 * difference) + unresolved
    return stack([radial, (4 * by_j[:, -1] * decay**0.5 / (1 - decay)).max()])
