"""What a sweep keeps for femtoscopy in place of t on shell: the pair's density at each radius."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from jaxscat.core.free_pair import Final, free_pair
from jaxscat.core.kinematics import HBAR_C, Kinematics
from jaxscat.core.model import over_members
from jaxscat.core.stages import Setting
from jaxscat.equations import densities, radial_waves
from jaxscat.equations.coulomb import common_factors
from jaxscat.equations.densities import RADII, Inside
from jaxscat.equations.local import orbitals_and_factors
from jaxscat.equations.problem import Problem
from jaxscat.numerics.angular import spin_angular
from jaxscat.numerics.arrays import einsum, real_product, sqrt, stack
from jaxscat.numerics.quadrature import gauss
from jaxscat.numerics.thresholds import physical_root
from jaxscat.systems.nucleon_nucleon.local import LocalNucleons
from jaxscat.systems.nucleon_nucleon.waves import INCOMING_LESS_L, J_LESS_L

# The parts of a table: the density; how it grows with the scattered waves; and what is in doubt
# radially, in the angle and within a bin.
DENSITY, SIZE, RADIAL, ANGULAR, BINNED = range(5)


class _Rows(NamedTuple):
    """The waves that scatter, with each l on the next axis."""

    waves: Complex[Array, "row l r"]
    incoming: Array
    shares: Float[np.ndarray, "row l"]
    weights: Float[np.ndarray, "final row"]


@dataclasses.dataclass(frozen=True)
class Densities:
    """A `Job.keeps`. Waves beyond `max_l` are left as they come in. See `femtoscopy`."""

    channel: str
    max_l: int | None
    symmetry: int

    def __call__(
        self, at: Kinematics, setting: Setting, t: Array | None
    ) -> Float[Array, "part final r"]:
        model, grid = free_pair(setting.model), setting.job.grid
        n_waves = grid.n_theta if self.max_l is None else min(grid.n_theta, self.max_l + 1)
        if isinstance(model, LocalNucleons) and t is None:
            rows, doubt = self._marched_in_pairs(at, setting, n_waves)
        elif t is None:
            rows, doubt = self._marched(at, setting, n_waves)
        else:
            rows, doubt = self._from_the_mesh(at, setting, t, n_waves), jnp.zeros(())
        added, size = densities.of_scattered(*rows)
        if self.symmetry:
            added *= 1 + self.symmetry * (-1.0) ** np.arange(n_waves)[:, None]
            size *= 2
        exchange = self.symmetry or model.exchange(self.channel)
        free = densities.of_incoming(model.sommerfeld(at), at.momentum, exchange)
        is_own = np.array([name == self.channel for name in model.finals(self.channel)])
        last = added[:, max(1, n_waves - 2) :].sum(1) * (
            self.max_l is None or self.max_l >= n_waves
        )
        doubts: list[Any] = lax.stop_gradient([size, doubt * size, last, 0.0])
        return stack([added.sum(1) + is_own[:, None] * free, *doubts])

    def _from_the_mesh(self, at: Kinematics, setting: Setting, t: Array, n_waves: int) -> _Rows:
        model, members = free_pair(setting.model), setting.slots.members
        basis = setting.job.method.basis
        problem = setting.problem(at, members[0])
        mesh, states, sectors = problem.mesh, problem.states, problem.sectors
        nodes, weights = gauss(len(mesh.polar) + int(states.spin) + 1)
        theta, orders = np.arccos(1 - 2 * nodes), abs(sectors.orders(states.projections))
        legendre = np.array(
            [
                spin_angular(0, m, n_waves, np.append(theta, 0))[:, 0, 0]
                for m in range(orders.max() + 1)
            ]
        )

        def at_angles(member: Any, t: Array) -> Array:
            return basis.at_angles(setting.problem(at, member), t, theta)[..., : -mesh.n_channels]

        finals = model.finals(self.channel)
        final, mixture, (column, sector, state) = _rows_of(problem, [*finals.values()])
        values = over_members(at_angles, members, t)[:, column, sector, state]
        functions = legendre[orders[sector, state]]
        table = np.einsum("wm,wlk,k->wlmk", mixture, functions[..., :-1], 2 * weights)
        source = real_product("wlmk,mwkq->wlq", table, values)

        # A state that cannot leave, as π⁰n beside π⁻p, has the first momentum and no charge.
        channels, etas = mesh.channels_of(states.size)[state], problem.sommerfeld
        q = jnp.ravel(mesh.points.q)[: -mesh.n_channels]
        free, shell = (model.propagation(at, x) for x in (q, at.momentum[None]))
        momenta, own = physical_root(shell.squared), channels
        factors = free.numerators * sqrt(shell.measures[0] / free.measures)
        if etas is not None:
            factors = sqrt(shell.numerators) * sqrt(free.numerators) * common_factors(etas, mesh)[0]
            etas, is_neutral = jnp.ravel(etas), ~problem.exits.any(0)[state]
            if is_neutral.any():
                own = np.where(is_neutral, len(momenta), own)
                momenta, etas = jnp.append(momenta, momenta[0]), jnp.append(etas, 0)
        source *= (2 * np.pi) ** 1.5 * factors[channels, None]
        waves = densities.from_nodes(source, mesh, momenta, etas, own).outwards(momenta, etas, own)

        incoming, copies = problem.incoming(), 1 + (np.array(sectors.m) > 0)
        is_own = np.array([name == self.channel for name in finals])[final]
        shares = 2 * (is_own * incoming[column, sector, state])[:, None] * functions[..., -1]
        count = (incoming.sum((0, 2)) * copies).sum() / (1 + bool(model.exchange(self.channel)))
        weights = (final == np.arange(len(finals))[:, None]) * copies[sector] / (2 * count)
        regular = densities.incoming_waves(model.sommerfeld(at), at.momentum, n_waves)
        return _Rows(waves, regular, shares, weights)

    def _marched(self, at: Kinematics, setting: Setting, n_j: int) -> tuple[_Rows, Array]:
        """The waves of a spherical V(r), extrapolated in the steps, and their relative change."""
        model: Any = setting.model
        spin, collision = model.states.spin, model.collision(at)
        steps, unresolved = model.steps(at, setting.job.grid.n_q)
        reach, (ell, _) = model.reach / HBAR_C, orbitals_and_factors(spin, n_j)
        count, every = (reach > RADII).sum(), np.append(RADII, reach)
        r = jnp.asarray(np.append(RADII[:count], reach))
        regular = densities.incoming_waves(collision.eta, at.momentum, ell.max() + 1, every)
        coarse, fine = (
            radial_waves.whole(x, collision, spin, n_j)(r).reshape(*ell.shape, -1)
            for x in (steps.joined(), steps)
        )
        values = fine + (fine - coarse) / 15 - regular[:, [*range(count), -1]][ell]
        doubt = abs(fine - coarse).max() / abs(values).max().clip(1e-30) / 4 + unresolved
        # The rows are L = J − 1/2 and J + 1/2, each at its own l.
        rows = np.equal.outer(ell, np.arange(n_j))
        inside = Inside(einsum("jol,jor->olr", 1.0 * rows, values), reach)
        etas = None if collision.eta is None else jnp.ravel(collision.eta)
        waves = inside.outwards(at.momentum[None] + 0j, etas, np.zeros(ell.shape[1], int))
        shares = np.einsum("jol,j->ol", rows, (2 * (np.arange(n_j) + spin) + 1) ** 0.5)
        weights = np.full((1, len(shares)), 1 / (2 * spin + 1))
        return _Rows(waves * shares[..., None], regular[:n_j, :-1], shares, weights), doubt

    def _marched_in_pairs(
        self, at: Kinematics, setting: Setting, n_waves: int
    ) -> tuple[_Rows, Array]:
        """The same for two nucleons. The rows are each member's kinds of wave."""
        model: Any = setting.model
        grid, slots, reach = setting.job.grid, setting.slots, model.reach / HBAR_C
        (steps, unresolved), eta = model.steps(grid.n_q, 2), model.sommerfeld(at)
        n_j = min(grid.n_theta, n_waves + 2 - n_waves % 2)
        r = jnp.asarray(np.append(RADII[reach > RADII], reach))

        def scattered(member: Any) -> Array:
            each = (model.scattered_profile(at, x, n_j, member) for x in (steps.joined(), steps))
            return jnp.stack([x.inside(r).reshape(-1, n_j + 1, len(r))[:, :n_waves] for x in each])

        coarse, fine = map(jnp.concatenate, over_members(scattered, slots.members).swapaxes(0, 1))
        doubt = abs(fine - coarse).max() / abs(fine).max().clip(1e-30) / 8 + unresolved
        etas, own = None if eta is None else jnp.ravel(eta), np.zeros(len(fine), int)
        inside = Inside(fine + (fine - coarse) / 15, reach)
        waves = inside.outwards(at.momentum[None] + 0j, etas, own)
        counts = np.tile(2 * (np.arange(n_waves) + J_LESS_L).clip(0) + 1, (len(slots.members), 1))
        shares = counts**0.5 * np.tile(INCOMING_LESS_L == 0, (len(slots.members), 1))
        weights: Any = jnp.repeat(slots.weights, len(J_LESS_L))[None] / 4
        regular = densities.incoming_waves(eta, at.momentum, n_waves)
        return _Rows(waves * counts[..., None] ** 0.5, regular, shares, weights), doubt


def _rows_of(problem: Problem, finals: list[Final]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's final pair, its sum over the members, and its column, sector and state."""
    rows = [
        (index, weights, (column, sector, state))
        for index, final in enumerate(finals)
        for weights in final.mixtures
        for column, sector in np.argwhere(problem.incoming().any(-1))
        for state in final.states
    ]
    final, mixture, places = map(np.array, zip(*rows, strict=True))
    return final, mixture, places.T
