"""One integral equation at one energy."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float, Inexact, Int

from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.potentials import Potential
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
        sommerfeld: η, or that of each channel, if the Coulomb force acts beside v. It changes each
            first propagator. The mesh must then be a shared one, and the source the plane wave.
        has_all_waves: the source is exact, and not a sum of a few more waves than the grid holds.
        entrances: the multiplet that comes in, for each column. By default there is one column.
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
    entrances: tuple[int, ...] = ()

    @property
    def states(self) -> States:
        return self.sectors.states

    @property
    def exits(self) -> Bool[Any, "channel state"]:
        return self.mesh.can_leave(self.states.size)

    def entering(self, multiplets: tuple[int, ...]) -> Self:
        """With a column for each of these, in the sectors J_z ≥ 0. Parity gives the others."""
        highest = max(self.states.spins[index] for index in multiplets)
        sectors = self.sectors._replace(m=tuple(np.arange(highest % 1, highest + 1).tolist()))
        return self._replace(sectors=sectors, n_columns=len(multiplets), entrances=multiplets)

    def incoming(self) -> Float[np.ndarray, "column sector state"]:
        """The states that come in along z."""
        is_open = self.exits[:1]
        if self.entrances:
            is_open = np.equal.outer(self.entrances, self.states.multiplets)
        return 1.0 * (is_open[:, None] & (self.sectors.orders(self.states.projections) == 0))

    @property
    def starts(self) -> Int[np.ndarray, " column"]:
        """The channel that comes in."""
        return self.mesh.channels_of(len(self.states.spins))[[*self.entrances] or [0]]

    def plane_waves(
        self, points: Points, radial: slice
    ) -> Inexact[Array, "radial_in_and_column sector state angle radial"]:
        """V from the axis, at some of the mesh's radial points."""
        into, incoming = self.mesh.points.along_axis().radial(radial), self.incoming()
        values = self.potential.from_axis(points, into, np.concatenate(incoming))
        return values.reshape(-1, incoming.shape[1], *values.shape[2:])

    def driving(self, points: Points) -> Inexact[Array, "column sector state angle radial"]:
        if self.source:
            return self.source(points)
        last, count = self.starts.max(), self.n_columns
        values = self.plane_waves(points, slice(-1 - last, None))
        return values[(last - self.starts) * count + np.arange(count)] if last else values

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
