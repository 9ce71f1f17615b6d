"""The wave functions of a spherical V(r), from the steps of the radial equation."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Inexact

from jaxscat.equations.local import orbitals_and_factors
from jaxscat.equations.profiles import Profile, Tails
from jaxscat.equations.radial import Collision, effective_lengths, magnus_step, outer_term, slopes
from jaxscat.equations.steps import Steps
from jaxscat.numerics import coulomb_waves, loops
from jaxscat.numerics.arrays import abs_squared, einsum, epsilon, pytree, rows
from jaxscat.numerics.quadrature import gauss

Waves = Complex[Array, "end 2 wave"]  # u, and its slope times the reach.


@pytree
class _Equation:
    """u″ = [l(l + 1)/r² + 2ηk/r + strengths − k²] u, of some waves."""

    steps: Steps
    at: Collision
    ell: Float[Array, " wave"]
    strengths: Inexact[Array, "step 2 wave"]
    lengths: Float[Array, " step"]

    @classmethod
    def of(
        cls, steps: Steps, at: Collision, ell: Array, factors: Float[Array, "part wave"]
    ) -> Self:
        strengths = 2 * at.mass * einsum("ksn,kw->snw", steps.values, factors)
        return cls(steps, at, ell, strengths, effective_lengths([steps], at))

    def advanced(self, state: Array, length: Array, r: Array, strengths: Array) -> Array:
        """u and its slope after one step, whose nodes are r."""
        k, reach = self.at.momentum, lax.stop_gradient(self.steps.ends[-1])
        terms = self.ell * (self.ell + 1) / r[:, None] ** 2 + strengths
        terms += k**2 * outer_term(k * r, self.at.eta)[:, None]
        moved, denominator = magnus_step((state[0], state[1]), length / reach, *(terms * reach**2))
        return jnp.stack(moved) / denominator

    def marched(self, start: Array, inwards: bool = False) -> tuple[Waves, Array]:
        """The solution at each end, in units of exp of the second result."""

        def advance(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
            moved = self.advanced(state[0], *row)
            size = lax.stop_gradient(jnp.sqrt(abs_squared(moved).sum(0)))
            return (moved / size, state[1] + jnp.log(size)), state

        items: tuple[Array, ...] = self.lengths, self.steps.nodes, self.strengths
        start = start.astype(jnp.result_type(start, self.strengths, self.at.momentum))
        if inwards:
            items = -items[0][::-1], *(x[::-1, ::-1] for x in items[1:])
        last, earlier = loops.scan(advance, (start, jnp.zeros(len(self.ell))), items)
        waves, logs = (jnp.append(x, y[None], 0) for x, y in zip(earlier, last, strict=True))
        return (waves[::-1], logs[::-1]) if inwards else (waves, logs)

    def regular(self) -> tuple[Waves, Array]:
        return self.marched(jnp.arange(2.0)[:, None] * jnp.ones(len(self.ell)))

    def between(self, waves: Waves, r: Array) -> Complex[Array, " wave"]:
        """u/r at any radius, by a part of a step."""
        ends = self.steps.ends
        r = r + epsilon() ** 0.5 * ends[1]
        index = jnp.minimum((ends[1:] < r).sum(), len(ends) - 2)
        nodes, (first, second) = (
            ends[index] + (r - ends[index]) * gauss(2)[0],
            self.steps.nodes[index],
        )
        shares = ((nodes - first) / (second - first))[:, None]
        # A line in r V holds both a constant and a Yukawa's singularity.
        before, after = self.strengths[index] * self.steps.nodes[index][:, None]
        strengths = (before + shares * (after - before)) / nodes[:, None]
        length = (r - ends[index] - (self.steps.lengths - self.lengths)[index]).clip(0)
        u = self.advanced(waves[index], length, nodes, strengths)[0]
        return u / r * jnp.minimum(r / ends[1], 1) ** self.ell


@pytree
class Stepped:
    """A `Profile`'s inside. Each of its waves is a multiple of its own, or of the only one."""

    equation: _Equation
    waves: Waves
    factors: Inexact[Array, " wave"]

    def __call__(self, r: Float[Array, " r"]) -> Complex[Array, "wave r"]:
        values = jax.vmap(self.equation.between, (None, 0))(self.waves, r)
        return self.factors[:, None] * values.T

    def rule(self, edge: Array) -> tuple[Array, Array]:
        """Nodes and weights up to the edge."""
        steps = self.equation.steps
        return steps.nodes.ravel(), jnp.repeat(steps.lengths / 2, 2)


def scattered(steps: Steps, at: Collision, spin: float, n_j: int) -> Profile:
    """`whole`, less the same without the force, and so with fewer of the steps' errors."""
    moments = jnp.stack([steps.moments, 0 * steps.moments])
    both = jax.vmap(lambda x: whole(steps._replace(moments=x), at, spin, n_j))(moments)
    ell = orbitals_and_factors(spin, n_j)[0].ravel()
    return Profile(_Difference(both), steps.ends[-1], tails_of(at, ell))


def whole(steps: Steps, at: Collision, spin: float, n_j: int) -> Stepped:
    """u/k in each wave, where u goes as F + H⁺ (S − 1)/2i, and times exp(iσ_l)."""
    ell, factors = orbitals_and_factors(spin, n_j)
    ell, factors = ell.ravel(), factors.reshape(len(factors), -1)
    equation = _Equation.of(steps, at, jnp.asarray(1.0 * ell), jnp.asarray(factors))
    h, rho = slopes(steps, at, ell), at.momentum * steps.ends[-1]
    hankel = coulomb_waves.log_hankel(at.eta, rho, ell.max() + 1)[ell]
    waves, logs = equation.regular()
    u, du = waves[-1]
    wronskian = du / lax.stop_gradient(steps.ends[-1]) - at.momentum * h * u
    sizes = jnp.exp(-hankel) / wronskian
    return Stepped(equation, waves * jnp.exp(logs - logs[-1])[:, None], sizes)


@pytree
class _Difference:
    both: Stepped

    def __call__(self, r: Float[Array, " r"]) -> Complex[Array, "wave r"]:
        with_force, without = jax.vmap(Stepped.__call__, (0, None))(self.both, r)
        return with_force - without


def bound(steps: Steps, at: Collision, spin: float, n_j: int, chosen: Array) -> Profile:
    """A level, in the wave that is `chosen`. The marches from both ends meet where it is large."""
    ell, factors = orbitals_and_factors(spin, n_j)
    ell, factors = ell.ravel(), factors.reshape(len(factors), -1)
    equation = _Equation.of(
        steps, at, (chosen * ell).sum()[None], (chosen * factors).sum(1)[:, None]
    )
    h = slopes(steps, at, ell)[chosen.argmax()] * at.momentum * lax.stop_gradient(steps.ends[-1])
    sides = equation.regular(), equation.marched(jnp.stack([jnp.ones_like(h), h])[:, None], True)
    outwards, inwards = (
        logs + jnp.log(abs(waves[:, 0])) for waves, logs in lax.stop_gradient(sides)
    )
    meeting = (outwards + inwards).argmax()
    is_inner = (np.arange(len(steps.ends)) < meeting)[:, None]

    def scaled(side: tuple[Waves, Array], is_own: Array | np.ndarray) -> Waves:
        (waves, logs), (there, unit) = side, rows(side, meeting)
        return waves / there[0] * jnp.exp(jnp.where(is_own, logs - unit, -np.inf))[:, None]

    waves = scaled(sides[0], is_inner) + scaled(sides[1], ~is_inner)
    return Profile(Stepped(equation, waves, chosen), steps.ends[-1], tails_of(at, ell))


def tails_of(at: Collision, ell: np.ndarray) -> Tails:
    return Tails(
        at.momentum[None] + 0j, at.eta, tuple(ell.tolist()), (0,) * len(ell), (True,) * len(ell)
    )
