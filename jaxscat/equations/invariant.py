"""A spherical matrix between any spins, given as a function of two momenta.

Its values in one plane fix every harmonic in the azimuth. On the polar nodes those are summed from
the orbitals that the nodes hold, so that no peak is aliased and no dense kernel is stored.
"""

from typing import NamedTuple

import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float

from jaxscat.equations.mesh import Grid, Mesh, Points
from jaxscat.equations.potentials import FromAxis, Incoming, Matrix, WaveMatrices
from jaxscat.equations.sampled import PairFunction, Sampled, between
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.wave_sum import through_waves
from jaxscat.equations.waves import Waves
from jaxscat.numerics.arrays import einsum, real_product, table_product
from jaxscat.numerics.quadrature import projection_rule


class Invariant(NamedTuple):
    """The columns of `basis` are the `states`, in terms of those that the function has."""

    states: States
    function: PairFunction
    basis: Float[np.ndarray, "given state"]
    grid: Grid
    peaked: bool = True

    def from_axis(self, out: Points, into: Points, incoming: Incoming) -> FromAxis:
        return self._sampled.from_axis(out, into, incoming)

    def matrix(self, out: Points, into: Points, sector: Sectors) -> Matrix:
        return self._sampled.matrix(out, into, sector)

    def operator(self, out: Points, mesh: Mesh, sectors: Sectors) -> Partial:
        return through_waves(self, self.states, out, mesh, sectors)

    def waves(self, out: Points, into: Points, waves: Waves) -> WaveMatrices:
        """From the states with J_z ≥ 0 on the axis, since parity gives as much for the others."""
        theta, weights = projection_rule(waves.n_j)
        (starts,), spins = np.nonzero(self.states.projections >= 0), self.states.projections
        functions = np.array([waves.functions(spins[b], np.append(theta, 0)) for b in starts])
        shares = (1 + (spins[starts] > 0))[:, None, None] / (waves.channels.j + spins[0] % 1 + 0.5)
        entering = functions[np.arange(len(starts)), :, :, starts, -1] * shares
        leaving = table_product("bwdak,ia,k->bwdik", functions[..., :-1], self.basis, weights)
        turned = out._replace(theta=theta[:, None])
        values = between(self.function, turned, into.along_axis().as_incoming(), 0.0)
        values = values.reshape(*self.basis.shape, *values.shape[2:])
        values = real_product("jb,ijqkp->bikqp", self.basis[:, starts], values)
        values = real_product("bwdik,bikqp->bwdqp", leaving, values)
        return real_product("bwc,bwdqp->wcqdp", entering, values)

    @property
    def _sampled(self) -> Sampled:
        """P V P, where P keeps what identical particles allow. Parity gives V at −q from −q′."""
        states, basis = self.states, self.basis
        signs = (-1.0) ** np.floor(states.spins)[states.multiplets]
        turned = np.isin(states.multiplets, states.identical) * signs / 2
        kept, parities = 1 - abs(turned), np.take(states.parities, states.multiplets)
        same = np.outer(kept, kept) + np.outer(*[turned * parities] * 2)
        opposite = np.outer(turned, kept) + np.outer(kept * parities, turned * parities)

        def coupled(q_out: Array, q_in: Array) -> Array:
            return einsum("ia,ij,jb->ab", basis, self.function(q_out, q_in), basis)

        def symmetrised(q_out: Array, q_in: Array) -> Array:
            return same * coupled(q_out, q_in) + opposite * coupled(-q_out, q_in)

        return Sampled(states, symmetrised if states.identical else coupled, self.grid)
