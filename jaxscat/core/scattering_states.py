"""A solution in coordinate space: the wave that comes in, and the partial waves that go out."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex

from jaxscat.core.free_pair import InSpace, free_pair
from jaxscat.core.kinematics import HBAR_C
from jaxscat.core.observables import per_energy
from jaxscat.core.refinement import rougher
from jaxscat.core.solution import Solution
from jaxscat.equations import profiles
from jaxscat.equations.mesh import Points, scaled
from jaxscat.equations.problem import Problem
from jaxscat.equations.profiles import Expansion, Tails
from jaxscat.equations.scattering import half_shell
from jaxscat.numerics import coulomb_waves
from jaxscat.numerics.angular import spin_angular
from jaxscat.numerics.arrays import Numeric, einsum
from jaxscat.numerics.placement import held
from jaxscat.numerics.quadrature import projection_rule
from jaxscat.numerics.thresholds import physical_root

POWERS_OF_I = np.array([1, 1j, -1, -1j])


class SolutionInSpace(Solution):
    """A subclass gives `_between_spins`."""

    @per_energy
    def wave_function(self, r: Numeric, theta: Numeric) -> Array:
        """ψ → exp(ikz) + f exp(ikr)/r or the same in Coulomb waves. This solves again.

        r in fm and θ broadcast to points of the xz plane. The axes are [*energies, *points], and
        then with spin the state there and the state that came in, both along z. In a reaction it
        is the part in the final pair, open or closed.
        """
        shape = np.broadcast_shapes(np.shape(r), np.shape(theta))
        r, theta = (
            jnp.reshape(x, (1,) * (len(shape) - np.ndim(x)) + np.shape(x)) for x in (r, theta)
        )

        def whole(problem: Problem) -> Array:
            incoming = _incoming(problem, self._at.momentum * r / HBAR_C, theta)
            return incoming + self._scattered(problem, r / HBAR_C, theta)

        return self._between_spins(self._in_band()._of_problems(whole))

    @per_energy
    def wave_error(self, r: Numeric, theta: Numeric) -> Array:
        """An estimate of the largest error of `wave_function` at these points, by a finer grid."""
        own = held(self)
        finer = dataclasses.replace(own, model=rougher(own.model), grid=scaled(own.grid, 1.4, 1.4))
        change = 2 * abs(own.wave_function(r, theta) - finer.wave_function(r, theta)).max()
        return change + (own.model.omitted(own._at) if isinstance(own.model, InSpace) else 0)

    def _between_spins(self, t: Complex[Array, "member column sector state ..."]) -> Array:
        """This channel's part, with any spins along z on the last axes."""
        raise NotImplementedError

    def _scattered(
        self, problem: Problem, r: Array, theta: Array
    ) -> Complex[Array, "column sector state ..."]:
        """Each state has Legendre functions of its own order. The Born term fills the highest."""
        model, at, n_waves = free_pair(self.model), self._at, 2 * self.grid.n_theta
        shell = model.propagation(at, at.momentum[None])
        momenta = physical_root(shell.squared)
        b = jnp.maximum(momenta.real.max(), model.lowest_band())
        expansion, (angles, weights) = (
            Expansion.of(self.grid, problem.mesh, b),
            projection_rule(n_waves),
        )
        orders = abs(problem.sectors.orders(problem.states.projections))

        def legendre(theta: Any) -> Any:
            each = [spin_angular(0, m, n_waves, theta)[:, 0, 0] for m in range(orders.max() + 1)]
            return jnp.stack(each)[orders]

        t = half_shell(problem, self._solver, Points.product(expansion.q, angles))
        source = einsum("mslk,cmskq->cmslq", legendre(angles) * weights, t)
        *_, state, ell = np.indices(shape := source.shape[:4]).reshape(4, -1)
        channels = problem.mesh.channels_of(problem.states.size)
        labels = ell, channels[state], problem.exits.any(0)[state]
        tails = Tails(momenta, problem.sommerfeld, *(tuple(x.tolist()) for x in labels))
        source = source.reshape(len(ell), -1) * ((2 * np.pi) ** 1.5 * POWERS_OF_I[ell % 4, None])
        inside = expansion.propagated(source, model.propagation(at, expansion.q), shell, tails)
        radial = profiles.scattered(inside, tails)(r.ravel())
        return (radial.reshape(*shape, *r.shape) * legendre(theta)).sum(3)


def _incoming(problem: Problem, rho: Array, theta: Array) -> Array:
    """[column, sector, state, ...]. Identical particles keep the half that is allowed."""
    sectors, states, shares = problem.sectors, problem.states, problem.incoming()[..., None]
    rho, theta = jnp.broadcast_arrays(rho, theta)
    angles, signs = theta[None], None
    if sectors.exchange is not None:
        signs = sectors.eigenvalues * states.mirror_signs
    elif 0 in states.identical:
        signs = (-1.0) ** np.floor(states.spins)[states.multiplets]
    if signs is not None:
        shares = shares * jnp.stack([jnp.ones_like(signs), signs], -1) / 2
        angles = jnp.stack([theta, np.pi - theta])
    eta = None if problem.sommerfeld is None else jnp.ravel(problem.sommerfeld)[0].real
    return einsum("cmsh,h...->cms...", shares, coulomb_waves.incoming(eta, rho, angles))
