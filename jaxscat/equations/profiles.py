"""Radial wave functions: u(r)/r of some partial waves, at any radius.

Beyond the force each is an outgoing wave. Within it, the source V ψ is a short sum of Sturmians,
among which the propagator is known exactly, with or without charges.
"""

import dataclasses
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc
from jaxtyping import Complex, Float, Inexact

from jaxscat.equations.mesh import Grid, Mesh
from jaxscat.equations.problem import Propagation
from jaxscat.numerics import coulomb_waves
from jaxscat.numerics.arrays import STATIC, Numeric, einsum, pytree, safe_divide, sqrt
from jaxscat.numerics.quadrature import gauss
from jaxscat.numerics.sturmians import propagated, sturmians, summed_in_space

LONGER = 3  # The sum for the wave, over that for its source.
_CANDIDATES = np.geomspace(2e-3, 0.5, 48)  # For a level's edge, as b r over the terms.


@pytree
class Tails:
    """The outgoing waves, each with its l and its channel, and whether the Coulomb force acts."""

    momenta: Complex[Array, " channel"]
    eta: Inexact[Any, "*channel"] | None
    ell: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    channels: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    is_charged: tuple[bool, ...] = dataclasses.field(metadata=STATIC)

    @property
    def etas(self) -> Numeric:
        own = 0.0 if self.eta is None else jnp.ravel(self.eta)[np.array(self.channels)]
        return np.array(self.is_charged) * own

    def logs(self, r: Float[Array, " r"]) -> Complex[Array, "wave r"]:
        """Their logarithms, up to a constant each."""
        ell, count, rho = np.array(self.ell), max(self.ell) + 1, self.momenta[:, None] * r

        def with_eta(eta: Array | None) -> Array:
            return coulomb_waves.outgoing(eta, rho, count)[ell, np.array(self.channels)]

        logs = with_eta(None if self.eta is None else jnp.reshape(self.eta, (-1, 1)))
        if self.eta is None or all(self.is_charged):
            return logs
        return jnp.where(np.array(self.is_charged)[:, None], logs, with_eta(None))

    def constants(self, u: Inexact[Array, "wave r"], r: Float[Array, " r"]) -> Array:
        """The multiples of Whittaker's functions that have these values."""
        orders, logs = np.arange(1.0, max(self.ell) + 1), self.logs(r)
        steps = self.etas[:, None] / orders - 1j  # type: ignore[index]
        factors = jnp.where(orders <= np.array(self.ell)[:, None], steps, 1).prod(1, keepdims=True)
        is_lost = logs.real < 0.9 * np.log(np.finfo(r.dtype).tiny)
        return u * factors * jnp.exp(-jnp.where(is_lost, np.inf, logs))


@pytree
class Profile:
    """Calling it with radii in MeV⁻¹ gives u/r: [wave, r]. So does `inside`, up to the `edge`."""

    inside: Any
    edge: Array
    tails: Tails

    def __call__(self, r: Float[Array, " r"]) -> Complex[Array, "wave r"]:
        outer = jnp.maximum(r, self.edge)
        logs = self.tails.logs(jnp.append(outer, self.edge))
        decay = jnp.exp(logs[:, :-1] - logs[:, -1:]) * (self.edge / outer)
        return self.inside(jnp.minimum(r, self.edge)) * decay


@pytree
class SturmianSum:
    coefficients: Complex[Array, "n wave"]
    b: Array
    ell: tuple[int, ...] = dataclasses.field(metadata=STATIC)

    def __call__(self, r: Float[Array, " r"]) -> Complex[Array, "wave r"]:
        return self.b * summed_in_space(self.coefficients, np.array(self.ell), self.b * r)

    def rule(self, edge: Array) -> tuple[Array, Array]:
        """Nodes and weights up to the edge."""
        return graded_rule(0.0, edge, 0.1 / self.b)

    def within(self, share: Numeric) -> Array:
        """The radii at which b r is this share of the terms, or else the functions underflow."""
        most = -0.9 * np.log(np.finfo(self.b.dtype).tiny)
        return jnp.minimum(share * len(self.coefficients), most) / self.b


class Expansion(NamedTuple):
    """The Sturmians that hold a source, and the momenta at which it is needed."""

    b: Array
    size: int
    q: Float[Array, " q"]
    weights: Float[Array, " q"]

    @classmethod
    def of(cls, grid: Grid, mesh: Mesh, b: Array) -> Self:
        """The rule is Gauss's in χ, and ends with the mesh."""
        b, last = lax.stop_gradient((b, jnp.max(mesh.points.q)))
        size = 64 + 2 * grid.n_q
        (nodes, weights), end = gauss(3 * size // 2 + grid.n_theta), jnp.arctan(last / b)
        ratio = jnp.tan(end * nodes)
        return cls(b, size, b * ratio, ratio**2 * (1 + ratio**2) * end * weights)

    def propagated(
        self, source: Inexact[Array, "wave q"], free: Propagation, shell: Propagation, tails: Tails
    ) -> SturmianSum:
        """G times the source, for states normalised to δ³(q′ − q), in units of 1/√measure on shell.

        `free` is taken at these momenta. With charges G is √n G_C √n, and the last √n on `shell`.
        """
        ell, channels = np.array(tails.ell), np.array(tails.channels)
        factors = free.numerators * sqrt(shell.measures[0] / free.measures)
        if tails.eta is not None:
            factors = shell.numerators * sqrt(free.numerators / shell.numerators)
        functions = sturmians(self.q / self.b, ell.max() + 1, self.size) * self.weights
        by_orbital = np.eye(ell.max() + 1)[ell]
        terms = einsum("nlq,wq,wl->nw", functions, source * factors[channels], by_orbital)
        terms = jnp.pad(terms, [(0, (LONGER - 1) * self.size), (0, 0)])
        waves = propagated(terms, ell, tails.etas, tails.momenta[channels] / self.b)
        return SturmianSum(waves * faded_far_out(len(terms))[:, None], self.b, tails.ell)


def faded_far_out(count: int) -> Float[Array, " n"]:
    """Far out a wave has no last term, and a sum that ended abruptly would ring."""
    return erfc((np.arange(count) / count - 0.65) / 0.08) / 2


def scattered(inside: SturmianSum, tails: Tails) -> Profile:
    """The sum holds for as long as the terms that have the wave's momentum have not faded."""
    ratio = lax.stop_gradient(tails.momenta.real.max() / inside.b)
    return Profile(inside, inside.within(0.5 / (1 + ratio**2)), tails)


def bound(inside: SturmianSum, tails: Tails) -> tuple[Profile, Complex[Array, " wave"]]:
    """A level, and its asymptotic constants.

    Its edge lies where the force has died out and the wave is still well above its errors, which is
    where it is most like its tail. A wave that is never like that has no constant.
    """
    r = inside.within(_CANDIDATES)
    u = r * inside(r)
    held, logs = lax.stop_gradient((u, tails.logs(r)))
    misses = abs(held[:, 1:] - held[:, :-1] * jnp.exp(jnp.diff(logs)))
    sizes = abs(held[:, 1:])
    misses, sizes = (jnp.append(x, x.sum(0, keepdims=True), 0) for x in (misses, sizes))
    ratios = jnp.where((sizes > 0) & (jnp.diff(r) > 0), safe_divide(misses, sizes), np.inf)
    worst = jnp.maximum(jnp.maximum(ratios[:, :-2], ratios[:, 1:-1]), ratios[:, 2:])
    places, has_none = worst.argmin(1) + 2, (worst.min(1) > 0.01) & sizes.any(1)
    constants = jnp.take_along_axis(tails.constants(u, r), places[:-1, None], 1)[:, 0]
    return Profile(inside, r[places[-1]], tails), jnp.where(has_none[:-1], jnp.nan, constants)


def graded_rule(start: Numeric, end: Array, unit: Array) -> tuple[Array, Array]:
    """Nodes and weights whose spacing goes as their distance from the start, plus the unit."""
    (nodes, weights), panels = gauss(8), np.arange(96)[:, None]
    span = jnp.log1p((end - start) / unit) / len(panels)
    steps = unit * jnp.exp(span * (panels + nodes))
    return (start + steps - unit).ravel(), (steps * span * weights).ravel()
