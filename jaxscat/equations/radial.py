"""The radial equation of a local, spherical potential, marched outwards for all waves at once.

u″ = [l(l + 1)/r² + 2ηk/r + 2μV − k²] u takes Magnus steps of fourth order, and so does w, for which
V = 0. With h = H⁺′/H⁺ of the outgoing Coulomb wave at the end,

    (S − 1)/2i = Im h · (u w′ − u′ w) / [(u′ − h u)(w′ − h* w)].

What the steps get wrong in both waves cancels, and only h has to be known. A second pass with half
as many steps gives Richardson's extrapolation, and the error.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Inexact

from jaxscat.equations.local import Force, orbitals_and_factors
from jaxscat.equations.mesh import Grid
from jaxscat.numerics import coulomb, loops
from jaxscat.numerics.angular import spin_angular
from jaxscat.numerics.arrays import Numeric, abs_squared, epsilon, safe_divide, stack
from jaxscat.numerics.quadrature import gauss

_GRADING = 0.3  # Over this share of the steps, their length grows from zero.
_SLOWEST_DECAY, _INWARD_STEPS = 0.97, 64
Wave = tuple[Array, Array]  # A wave and its slope.


def partial_waves(
    force: Force, momentum: Array, mass: Numeric, eta: Numeric | None, grid: Grid
) -> Complex[Array, "2 j orbital"]:
    """(S − 1)/2i, and what the second pass has changed in it."""
    ell, factors = orbitals_and_factors(force.states.spin, grid.n_theta)
    x = np.linspace(0, 1, grid.n_q // 2 + 1)
    ends = momentum * force.split(force.reach * (1 + _GRADING) * x**2 / (x + _GRADING))
    halved = jnp.append(stack([ends[:-1], (ends[:-1] + ends[1:]) / 2], 1), ends[-1])
    n_waves, end = ell.max() + 1, momentum * force.reach
    outgoing = 1j + 0 * end if eta is None else _outgoing_slope(eta, end)

    def marched(ends: Array) -> Array:
        steps = jnp.diff(ends)
        rho = ends[:-1, None] + steps[:, None] * gauss(2)[0]
        outer = -jnp.ones_like(rho) + (0 if eta is None else 2 * eta / rho)
        strengths = 2 * mass / momentum**2 * force.sampled(rho / momentum)
        barrier = ell * (ell + 1.0)
        u, du = _march(steps, outer, [(1 / rho**2, barrier), *zip(strengths, factors, strict=True)])
        barrier = np.arange(n_waves) * np.arange(1.0, n_waves + 1)
        w, dw = (part[ell] for part in _march(steps, outer, [(1 / rho**2, barrier)]))
        lowest = outgoing if eta is None else _under_barrier(outgoing, eta, steps, outer)
        h = coulomb.raised_slopes(lowest, 0.0 if eta is None else eta, end, n_waves)[ell]
        return h.imag * (u * dw - du * w) / ((du - h * u) * (dw - h.conj() * w))

    coarse, fine = marched(ends), marched(halved)
    return jnp.stack([fine + (fine - coarse) / 15, fine - coarse])


def _march(
    steps: Float[Array, " step"],
    common: Float[Array, "step 2"],
    terms: list[tuple[Inexact[Array, "step 2"], np.ndarray]],
) -> Wave:
    """The regular solution of u″ = (common + Σ value · factor) u, up to a factor in each wave."""
    values, factors = zip(*terms, strict=True)

    def advance(state: Wave, row: tuple[Array, Array, tuple[Array, ...]]) -> tuple[Wave, None]:
        step, common, values = row
        first, second = (
            common[side] + sum(v[side] * f for v, f in zip(values, factors, strict=True))
            for side in range(2)
        )
        u, du = _step(state, step, first, second)[0]
        unit = lax.stop_gradient(lax.rsqrt(abs_squared(u) + abs_squared(du)))
        return (u * unit, du * unit), None

    zeros = jnp.zeros(factors[0].shape, jnp.result_type(*values))
    return loops.scan(advance, (zeros, zeros + 1), (steps, common, values))[0]


def _step(state: Wave, step: Array, first: Array, second: Array) -> tuple[Wave, Array]:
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
        (u, du), denominator = _step(state, row[0], *row[1])
        return (u / denominator, du / denominator), None

    return loops.scan(advance, state, (steps, outer))[0]


def _outgoing_slope(eta: Numeric, end: Array) -> Complex[Array, ""]:
    """h at l = 0. Where its continued fraction is slow, the wave comes in from further out."""
    start = jnp.maximum(end, coulomb.LEAST_RHO)
    ends = start * (end / start) ** np.linspace(0, 1, _INWARD_STEPS + 1)
    steps, slope = jnp.diff(ends), coulomb.outgoing_slope(eta, start)
    rho = ends[:-1, None] + steps[:, None] * gauss(2)[0]
    wave, slope = _s_wave((jnp.ones_like(slope), slope), steps, 2 * eta / rho - 1)
    return slope / wave


def _under_barrier(h: Array, eta: Numeric, steps: Array, outer: Array) -> Complex[Array, ""]:
    """h, whose imaginary part loses its digits deep under the barrier. It is |F′ − hF|² there."""
    slope = jnp.exp(coulomb.log_factor(eta, 1)[0].real)
    f, df = _s_wave((0 * slope, slope), steps, outer)
    is_lost = h.imag < epsilon() ** 0.4 * abs(h.real)
    return jnp.where(is_lost, lax.complex(h.real, abs_squared(df - h * f)), h)


def errors(
    spin: float, eta: Numeric | None, found: Complex[Array, "2 j orbital"]
) -> Float[Array, " 2"]:
    """The relative errors of `partial_waves`, from the steps and from the missing waves.

    Each is the worse of those of the amplitude and of the absorptive part.
    """
    (waves, change), (ell, _) = found, orbitals_and_factors(spin, found.shape[1])
    weights = 2 * spin_angular(spin, spin, len(ell), np.zeros(()))[:, :, 0] ** 2
    phases = 1.0 if eta is None else jnp.exp(2j * coulomb.log_factor(eta, ell.max() + 1).imag)[ell]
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
    radial = difference * jnp.minimum(1, 0.2 + 10 * difference)
    return stack([radial, (4 * by_j[:, -1] * decay**0.5 / (1 - decay)).max()])
