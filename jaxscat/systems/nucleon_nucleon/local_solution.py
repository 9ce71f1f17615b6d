"""Observables of two nucleons whose waves were marched outwards."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.inputs import checked_method
from jaxscat.core.scattering_states import POWERS_OF_I
from jaxscat.equations.methods import Method, Radial
from jaxscat.equations.problem import Problem
from jaxscat.numerics.arrays import Numeric, einsum, pytree
from jaxscat.systems.nucleon_nucleon import waves
from jaxscat.systems.nucleon_nucleon.solution import NucleonNucleonSolution


@pytree
class LocalNucleonSolution(NucleonNucleonSolution):
    """With `method="radial"` it holds the partial waves themselves."""

    @property
    def _solver(self) -> Method:
        return checked_method("partial_waves") if self._has_marched else self.method

    @property
    def _has_marched(self) -> bool:
        return isinstance(self.method, Radial)

    def _inner_waves(self, n_waves: int) -> waves.Table:
        if not self._has_marched:
            return super()._inner_waves(n_waves)
        table = self._over_members(self._on_shell) / self._slots.weights.max()
        return jnp.pad(table, [(0, 0), (0, n_waves)])[:, : n_waves + 1]

    def _coupled(self, theta: Numeric) -> Array:
        if not self._has_marched:
            return super()._coupled(theta)
        return self._summed(self._distorted(self._inner_waves(self.grid.n_theta)), theta)

    def _scattered(self, problem: Problem, r: Array, theta: Array) -> Array:
        if not self._has_marched:
            return super()._scattered(problem, r, theta)
        assert problem.sectors.exchange is not None
        model, count, isospin = (
            self.model,
            self.grid.n_theta + 1,
            (problem.sectors.exchange + 1) / 2,
        )
        steps = model.fine_steps(self.grid.n_q)
        radial = model.scattered_profile(self._at, steps, count - 1, isospin)(r.ravel())
        shares = waves.shares(count) * POWERS_OF_I[np.arange(count) % 4]
        terms = einsum("mskl,kl...->lms...", shares, radial.reshape(-1, count, *r.shape))
        return (terms * waves.legendre(theta, count)).sum(0)[None]
