"""A potential in coordinate space, and the cells in r on which it is integrated.

The cells are far finer than any solver's steps. They end at each edge of the formula, and are split
wherever its values are not smooth, so that two Gauss points in each miss nothing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Inexact

from jaxscat.equations.states import States
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import Numeric, epsilon, namespace, safe_divide
from jaxscat.numerics.quadrature import gauss

# Over this share of the cells, their length grows from zero. No end is then a round number, which
# an edge might share.
_GRADING = 0.3 + 1e-3 * 2**0.5
_ROUNDS, _WORST, _PARTS = 8, 8, 8  # In each round the worst cells are cut into parts.
_SMOOTH = 1e-5  # A fourth difference of V in a cell, over V's mean size.
_WALL = 3.0  # Beyond this many times the highest energy that a grid holds, V is just a wall.


class Force(NamedTuple):
    """V in MeV, with r in MeV⁻¹.

    Attributes:
        at: of one r and cos θ. With spin it gives the central part and the factor of σ·L.
        edges: of radii and one cos θ, the places between them at which V is not smooth.
        reach: the radius beyond which V is dropped.
        mass: the reduced mass at rest.
    """

    states: States
    at: Callable[[Array, Array], Inexact[Array, " part"]]
    edges: Callable[[np.ndarray, Array], Float[Array, " edge"]]
    reach: float
    spherical: bool
    mass: Numeric

    def sampled(self, r: Float[Array, "..."], cosine: Numeric = 1.0) -> Inexact[Array, "part ..."]:
        """An infinite wall gets a height at which the wave's depth in it is a rounding error."""
        values = jax.vmap(self.at, (0, None), 1)(jnp.ravel(r), jnp.asarray(cosine))
        highest = lax.stop_gradient(1 / (self.mass * (epsilon() ** 0.9 * self.reach) ** 2))
        return jnp.where(values.real > highest, highest, values).reshape(-1, *r.shape)

    def integrands(
        self, cells: Float[Any, " end"], breaks: Float[Any, " end"], cosine: Numeric = 1.0
    ) -> tuple[Float[Array, "cell 2"], Inexact[Array, "part cell 2"], Array]:
        """The nodes r in the cells with these ends, V r² dr there, and the `breaks` below each."""
        xp = namespace(cells, breaks)
        ends = xp.sort(xp.append(cells, breaks[1:-1]))
        widths, (nodes, weights) = xp.diff(ends)[:, None], gauss(2)
        r = ends[:-1, None] + widths * nodes
        places = (r.mean(1)[:, None] > breaks[1:-1]).sum(1)
        return r, self.sampled(r, cosine) * (r**2 * widths * weights), places

    def graded(self, count: int) -> np.ndarray:
        """The ends of so many intervals, which are shorter near the origin."""
        x = np.linspace(0, 1, count + 1)
        return self.reach * (1 + _GRADING) * x**2 / (x + _GRADING)


class Cells(NamedTuple):
    """V is measured in units of the highest energy that the grid holds, where it is no wall.

    Attributes:
        ends: rising. Spare ones lie at the reach. Only those at an edge have a derivative.
        jumps: by how much V changes where each cell starts, if the formula has edges.
        variation: by how much it changes within each cell.
        sizes: ∫ |V| dr over each, in units of the reach.
        unresolved: the relative error that an integral of V may have.
    """

    ends: Float[Array, " end"]
    jumps: Float[Array, " cell"] | None
    variation: Float[Array, " cell"]
    sizes: Float[Array, " cell"]
    unresolved: Float[Array, ""]

    @classmethod
    def of(cls, force: Force, count: int, n_q: int, cosine: Numeric = 1.0) -> "Cells":
        """From `count` cells on, for a grid of `n_q` points."""
        graded = force.graded(count)
        fixed = jnp.append(graded, force.edges(graded, jnp.asarray(cosine)))

        def split(state: _Splitting) -> _Splitting:
            ends = jnp.sort(lax.stop_gradient(jnp.append(fixed, state.added)))
            found, roughness = _examined(force, ends, n_q, cosine)
            worst, places = lax.top_k(roughness.astype(np.float32), _WORST)
            inner = (
                ends[places, None] + jnp.diff(ends)[places, None] * np.arange(1, _PARTS) / _PARTS
            )
            inner = jnp.where(worst[:, None] > _SMOOTH, inner, force.reach)
            goes_on = (worst[0] > _SMOOTH) & (state.round < _ROUNDS)
            is_new = goes_on & (np.arange(_ROUNDS) == state.round)
            added = jnp.where(is_new[:, None, None], inner, state.added)
            return _Splitting(state.round + goes_on, goes_on, added, found)

        added = jnp.full((_ROUNDS, _WORST, _PARTS - 1), force.reach)
        size = len(fixed) + added.size
        nothing = cls(*(jnp.zeros(n) for n in (size, *[size - 1] * 3, ())))
        start = _Splitting(jnp.int32(0), jnp.bool_(True), added, nothing)
        *_, added, found = loops.repeat(lambda state: state.goes_on, split, start)
        if len(fixed) == len(graded):
            return found._replace(jumps=None)
        return found._replace(ends=jnp.sort(jnp.append(fixed, added)))


class _Splitting(NamedTuple):
    round: Array
    goes_on: Array
    added: Float[Array, "round worst part"]
    found: Cells


def _examined(
    force: Force, ends: Array, n_q: int, cosine: Numeric
) -> tuple[Cells, Float[Array, " cell"]]:
    """From five values in each cell, whose fourth difference tells how rough V is."""
    widths, margin = jnp.diff(ends), epsilon() ** 0.75 * ends[1:]
    is_wide = widths > 4 * margin
    r = ends[:-1] + margin + (widths - 2 * margin) * np.linspace(0, 1, 5)[:, None]
    # The wave starts as r, and so does not feel the singularity of 1/r or 1/r².
    unit = (force.reach / n_q) ** 2
    values = force.sampled(r, cosine) * 2 * force.mass * unit * r**2 / (unit + r**2)
    values = lax.stop_gradient(jnp.concatenate([values.real, values.imag]))
    values /= 1 + abs(values) / _WALL
    first, second, middle, next_to_last, last = jnp.unstack(values, axis=1)
    fourth = first + last - 4 * (second + next_to_last) + 6 * middle
    size = abs(middle).sum(0) * widths / force.reach
    roughness = is_wide * safe_divide(abs(fourth).sum(0), size.sum())
    variation = is_wide * abs(jnp.diff(values, axis=1)).sum((0, 1))
    # Of an edge that was found twice, the first counts.
    jumps = abs(jnp.roll(first, -1, 1) * ~is_wide + first * is_wide - jnp.roll(last, 1, 1)).sum(0)
    jumps *= jnp.roll(is_wide, 1) & (ends[:-1] > 0) & (ends[:-1] < force.reach - margin)
    unresolved = (roughness * widths).sum() / (16 * force.reach)
    return Cells(ends, jumps, variation, size, unresolved), roughness
