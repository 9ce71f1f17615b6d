"""The wave functions and the levels of waves that couple in pairs. See `coupled_radial`."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Float, Inexact, Int

from jaxscat.equations import coupled_radial as pairs
from jaxscat.equations.bound_state import Found
from jaxscat.equations.coupled_radial import Chain, Coupled, Drifts, Square, Symmetric
from jaxscat.equations.radial import Collision, slopes
from jaxscat.equations.steps import Steps
from jaxscat.numerics import coulomb_waves, loops
from jaxscat.numerics.arrays import epsilon, pytree, safe_divide
from jaxscat.numerics.linear import lazily_differentiated

_BISECTIONS, _NEWTON_STEPS = 26, 4


@pytree
class Cubics:
    """A `Profile`'s inside, from u and its slope times the length, at both ends of each step."""

    steps: Steps
    table: Inexact[Array, "step 4 *waves"]

    @classmethod
    def of(cls, steps: Steps, chain: Chain, u: Square) -> Self:
        middle, end = u[::2], u[1::2]
        start = jnp.pad(end[:-1], [(1, 0), (0, 0), (0, 0), (0, 0)])
        tangent, _, gain, _ = (x[::2, None, None, None] for x in chain.drifts)
        h = (steps.lengths / lax.stop_gradient(steps.ends[-1]))[:, None, None, None]
        first, last = map(pairs.product, map(pairs.square, chain.at_ends), (start, end))
        first = safe_divide(h, tangent) * (gain * middle - start) - h * first
        last = safe_divide(h, tangent) * (end - gain * middle) + h * last
        return cls(steps, jnp.stack([start, first, end, last], 1))

    def changed(self, function: Callable[[Array], Array]) -> "Cubics":
        """With a linear function of the waves, which gets the two leading axes too."""
        return Cubics(self.steps, function(self.table))

    def __call__(self, r: Float[Array, " r"]) -> Inexact[Array, "wave r"]:
        ends = self.steps.ends
        r = r + epsilon() ** 0.5 * ends[1]
        index = jnp.minimum((ends[1:] < r[:, None]).sum(1), len(ends) - 2)
        x = safe_divide(r - ends[index], self.steps.lengths[index])
        shapes = (1 + 2 * x) * (1 - x) ** 2, x * (1 - x) ** 2, x**2 * (3 - 2 * x), x**2 * (x - 1)
        return (self.table[index] * (jnp.stack(shapes, 1) / r[:, None])[..., None]).sum(1).T

    def rule(self, edge: Array) -> tuple[Array, Array]:
        """Nodes and weights up to the edge."""
        return self.steps.nodes.ravel(), jnp.repeat(self.steps.lengths / 2, 2)


def scattered(waves: Coupled, at: Collision) -> Cubics:
    """The part H⁺ (S − 1)/2ik of u/k, times exp(iσ) of the wave that comes in: [out, in, pair]."""
    steps, orders = waves.steps, np.arange(waves.n_ell + 1)
    reach = lax.stop_gradient(steps.ends[-1])
    h = slopes(steps, at, orders) * at.momentum * reach
    sizes = reach * jnp.exp(-coulomb_waves.log_hankel(at.eta, at.momentum * steps.ends[-1], len(h)))

    def whole(waves: Coupled) -> Cubics:
        chain = Chain.of(waves, at)
        before, carriers = pairs.marched(chain.kicks, chain.drifts)
        y = before[-1] + chain.kicks[-1] - pairs.diagonal(h[waves.ell])
        last = pairs.square(pairs.inverse(y)) * sizes[waves.ell]
        return Cubics.of(steps, chain, pairs.carried(carriers, last))

    free = whole(pairs.without_force(waves)).table
    free = jnp.concatenate([free[..., 0, 0, :], free[..., 1, 1, :]], -1)[..., None, waves.ell]
    return whole(waves).changed(lambda u: u - np.eye(2)[..., None] * free)


def binding_momentum(waves_at: Partial, index: Array, span: tuple[Array, ...]) -> Found:
    """The state `index` between the least and the greatest κ. Its vector marks its pair.

    `waves_at(κ, chosen)` gives the waves and the `Collision`: all of them on coarse steps, or the
    pair that is `chosen` on fine ones. Each negative pivot of the march stands for a deeper level.
    """
    fixed, (least, *_, greatest) = lax.stop_gradient((waves_at, span))

    def bisect(state: Any, is_end: Array) -> tuple[Any, None]:
        (low, high), counts = state
        kappa = jnp.select(list(is_end), [low, high], jnp.sqrt(low) * jnp.sqrt(high))
        deeper = _deeper(*fixed(kappa, None))
        side = jnp.where(is_end.any(), is_end, (deeper.sum() > index) == np.array([True, False]))
        return (jnp.where(side, kappa, state[0]), jnp.where(side[:, None], deeper, counts)), None

    values = fixed(greatest, None)[0].values
    start = jnp.stack([least, greatest]), jnp.zeros((2, values.shape[-1]), np.int32)
    ((kappa, _), counts), _ = loops.scan(bisect, start, np.eye(_BISECTIONS, 2, dtype=bool))
    exists = counts[0].sum() > index
    pair = (counts[1].sum() + jnp.cumsum(counts[0] - counts[1]) > index).argmax()
    chosen = jax.nn.one_hot(pair, values.shape[-1], dtype=kappa.dtype)

    def newton(kappa: Array, _: Array) -> tuple[Array, tuple[Array, Array]]:
        def mismatch(kappa: Array) -> tuple[Array, Array]:
            meeting = _Meeting(*fixed(kappa, chosen))
            return meeting.mismatches[meeting.node], meeting.node

        value, slope, node = jax.jvp(mismatch, (kappa,), (jnp.ones_like(kappa),), has_aux=True)
        step = exists * safe_divide(value, slope)
        return kappa - step, (step, node)

    def as_root(kappa: Array, waves_at: Partial, chosen: Array, node: Array) -> Array:
        return lax.custom_root(
            lambda kappa: _Meeting(*waves_at(kappa, chosen)).mismatches[node],
            kappa,
            lambda _, kappa: kappa,
            lambda slope, change: safe_divide(change, slope(jnp.ones_like(change))),
        )

    kappa = jnp.where(exists, kappa, jnp.sqrt(least * greatest))
    kappa, (steps, nodes) = loops.scan(newton, kappa, np.arange(_NEWTON_STEPS))
    is_sound = (abs(steps[-1]) <= epsilon() ** 0.4 * kappa) & ~values.imag.any()
    # At the root, rounding errors would pick one node for the slope by κ and another for the rest.
    kappa = lazily_differentiated(kappa, as_root, kappa, waves_at, chosen, nodes[0])
    return Found(kappa, exists, is_sound & (counts[1].sum() <= index), chosen)


def bound(waves: Coupled, at: Collision) -> Cubics:
    """The level of one pair, up to a factor: [wave]."""
    meeting = _Meeting(waves, at)
    columns = pairs.square(pairs.adjugate(meeting.matrix))
    there = jnp.where(abs(columns[0, 0]) > abs(columns[1, 1]), columns[:, :1], columns[:, 1:])
    count, node = len(meeting.chain.drifts.gain), meeting.node
    inner = pairs.carried(meeting.carriers[0], there, node)
    outer = pairs.carried(meeting.carriers[1], there, count - 1 - node)[::-1]
    u = jnp.where((np.arange(count) < node)[:, None, None, None], inner, outer)
    return Cubics.of(waves.steps, meeting.chain, u).changed(lambda u: u[..., 0, 0])


class _Meeting:
    """The marches of one pair from both ends. They meet where a level is largest.

    At a level the sum of their Y has a zero eigenvalue, which `mismatches` holds for each node.
    """

    def __init__(self, waves: Coupled, at: Collision) -> None:
        self.chain, decaying = _below_threshold(waves, at)
        kicks, drifts = self.chain.kicks, self.chain.drifts
        backwards = Drifts(*(jnp.roll(x[::-1], 1) for x in drifts))
        sides = pairs.marched(kicks, drifts), pairs.marched(kicks[::-1], backwards, -decaying)
        self.carriers = [carriers for _, carriers in sides]
        matrices = sides[0][0] + kicks + sides[1][0][::-1]
        trace, size = (matrices[:, 0] + matrices[:, 2])[:, 0], pairs.determinant(matrices)[:, 0]
        spread = jnp.hypot(matrices[:, 0] - matrices[:, 2], 2 * matrices[:, 1])[:, 0]
        smaller = safe_divide(2 * size, trace + jnp.where(trace < 0, -spread, spread))
        # Where they differ by rounding errors alone, any node will do that is not in a far tail.
        noise = 1e3 * epsilon() * abs(sides[0][0]).sum((1, 2))
        self.node = lax.stop_gradient(abs(smaller) + noise).argmin()
        self.matrix, self.mismatches = matrices[self.node], smaller


def _below_threshold(waves: Coupled, at: Collision) -> tuple[Chain, Symmetric]:
    """The chain of V's real part, and Y of the waves that decay beyond it."""
    unit = at.momentum * lax.stop_gradient(waves.steps.ends[-1])
    h = unit * slopes(waves.steps, at, np.arange(waves.n_ell))
    chain = Chain.of(waves._replace(values=waves.values.real), at, is_bound=True)
    return chain, pairs.diagonal(h.real[waves.ell])


def _deeper(waves: Coupled, at: Collision) -> Int[Array, " pair"]:
    """The levels below this κ."""
    chain, decaying = _below_threshold(waves, at)
    kicks, drifts = chain.kicks, chain.drifts
    y = pairs.marched(kicks, drifts)[0] + kicks
    pivots = y[:-1] * drifts.tangent[1:, None, None] + pairs.diagonal(np.ones((2, 1)))
    pivots = jnp.append(pivots, y[-1:] - decaying, 0)
    both = 2 * (pivots[:, 0] + pivots[:, 2] < 0)
    return jnp.where(pairs.determinant(pivots) < 0, 1, both).sum(0, dtype=np.int32)
