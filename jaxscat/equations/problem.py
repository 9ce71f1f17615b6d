"""One integral equation at one energy."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Inexact, Int

from jaxscat.equations.mesh import Mesh, Points, States
from jaxscat.equations.potentials import Blocks, Potential
from jaxscat.numerics.arrays import Numeric

# The driving term at any points. Each column is solved on its own.
Source: TypeAlias = Callable[[Points], Inexact[Array, "column state angle radial"]]


class Problem(NamedTuple):
    """t = source + ∫ v G t in the azimuthal sector J_z = `sector`.

    Attributes:
        sector: a Python number, or traced where many sectors share one program.
        blocks: the reflection blocks to solve. Only the source's part within them counts.
        symmetric: v(q′, q) = v(q, q′)ᵀ, as time reversal gives. It allows the fast iteration.
        spherical: potential and propagator are invariant under rotations and parity, so
            that partial waves decouple.
        sommerfeld: η, if the Coulomb force acts beside v, in the first multiplet. The mesh must
            then be a shared one, and the source a `plane_wave`.
        has_all_waves: the source is exact, and not a sum of a few more waves than the grid holds.
    """

    states: States
    mesh: Mesh
    potential: Potential
    sector: Numeric
    source: Source
    blocks: Blocks = (1, -1)
    symmetric: bool = True
    spherical: bool = True
    sommerfeld: Numeric | None = None
    has_all_waves: bool = True

    @property
    def exit_states(self) -> Int[np.ndarray, "channel spin"]:
        """The states that can be on shell."""
        by_channel = np.arange(self.states.size).reshape(self.mesh.n_channels, -1)
        return by_channel[:, : self.states.multiplicity]

    def on_shell(self) -> "Problem":
        """With a source for one radial point, which each channel takes to be its own on shell."""
        if (mesh := self.mesh).exits is None:
            return self
        momenta = jnp.reshape(mesh.points.q, (1, -1))[:, -mesh.n_channels :]
        return self._replace(
            source=lambda points: mesh.at_exits(self.source(points._replace(q=momenta)))[..., None]
        )

    def closed_form(self, points: Points) -> Complex[Array, "column state angle radial"]:
        """The part of t that needs no solving, and is evaluated exactly at any angle."""
        if self.blocks is None or len(self.blocks) == 2:
            return self.source(points) + 0j
        both = points._replace(theta=jnp.concatenate([points.theta, points.mirrored().theta]))
        direct, exchange = jnp.split(self.source(both), 2, axis=2)
        return (
            direct + self.blocks[0] * self.states.mirror_signs[:, None, None] * exchange
        ) / 2 + 0j


def plane_wave(
    potential: Potential, states: States, momentum: Numeric, sector: float, multiplet: int = 0
) -> Source:
    """The source for a wave that comes in along +z with spin projection `sector`."""
    incoming = Points.product(momentum, np.zeros(1))
    state = round(states.spin - sector) + multiplet * states.multiplicity
    return lambda points: potential.matrix(points, incoming, sector, slice(state, state + 1))[
        None, :, 0, 0, 0
    ]
