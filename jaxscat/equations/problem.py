"""One integral equation at one energy."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Inexact, Int

from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.potentials import Incoming, Potential
from jaxscat.equations.states import Sectors, States
from jaxscat.numerics.arrays import Numeric

# The driving term at any points. Each column is solved on its own.
Source: TypeAlias = Callable[[Points], Inexact[Array, "column sector state angle radial"]]


class Propagation(NamedTuple):
    """G = numerators/(squared − q²) in each channel. That is `measures` times 1/(E − H₀)."""

    squared: Inexact[Array, " channel"]
    numerators: Inexact[Array, "channel q"]
    measures: Inexact[Array, "channel q"]

    @classmethod
    def single(cls, squared: Array, q: Array, numerator: Numeric, measure: Numeric = 1.0) -> Self:
        return cls(
            squared[None], *(jnp.ravel(x) * jnp.ones((1, len(q))) for x in (numerator, measure))
        )


class Problem(NamedTuple):
    """t = source + ∫ v G t, in each of some azimuthal sectors.

    Attributes:
        source: by default that of a plane wave, which comes in along +z in the entrance channel.
        symmetric: v(q′, q) = v(q, q′)ᵀ is certain, as time reversal gives.
        spherical: potential and propagator are invariant under rotations and parity, so
            that partial waves decouple.
        sommerfeld: η, if the Coulomb force acts beside v, with the first propagator. The mesh must
            then be a shared one, and the source the plane wave.
        has_all_waves: the source is exact, and not a sum of a few more waves than the grid holds.
    """

    sectors: Sectors
    mesh: Mesh
    potential: Potential
    source: Source | None = None
    n_columns: int = 1
    symmetric: bool = True
    spherical: bool = True
    sommerfeld: Numeric | None = None
    has_all_waves: bool = True

    @property
    def states(self) -> States:
        return self.sectors.states

    @property
    def exit_states(self) -> Int[np.ndarray, "channel spin"]:
        """The states that can be on shell: in each channel, those of its first propagator."""
        by_channel = np.arange(self.states.size).reshape(self.mesh.n_channels, -1)
        return by_channel[:, : self.states.size // len(self.mesh.radial)]

    def incoming(self, channel: int = 0) -> Incoming:
        """For each sector, the states of a channel that can come in along z."""
        is_open = np.isin(np.arange(self.states.size), self.exit_states[channel])
        return 1.0 * (is_open & (self.sectors.orders(self.states.projections) == 0))

    def plane_waves(
        self, points: Points, radial: slice, channel: int = 0
    ) -> Inexact[Array, "radial_in sector state angle radial"]:
        """V from the axis, at some of the mesh's radial points."""
        into = self.mesh.points.along_axis().radial(radial)
        return self.potential.from_axis(points, into, self.incoming(channel))

    def driving(self, points: Points) -> Inexact[Array, "column sector state angle radial"]:
        return self.source(points) if self.source else self.plane_waves(points, slice(-1, None))

    def born(self, points: Points) -> Complex[Array, "column sector state angle radial"]:
        """The part of t that needs no solving. Identical particles keep its allowed half."""
        if self.sectors.exchange is None:
            return self.driving(points) + 0j
        both = points.with_mirror_images()
        direct, exchange = jnp.split(self.driving(both), 2, axis=3)
        signs = self.sectors.eigenvalues * self.states.mirror_signs
        return (direct + signs[..., None, None] * exchange) / 2 + 0j

    def born_on_shell(self, theta: Numeric) -> Complex[Array, "column sector state angle 1"]:
        """The same at any angles, with each channel on its own shell."""
        mesh = self.mesh
        points = mesh.points.radial(slice(-mesh.n_channels, None)).at_angles(theta)
        return mesh.at_exits(self.born(points))[..., None]
