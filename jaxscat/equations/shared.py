"""What the energies of a band share, so that each adds only its weights."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Inexact

from jaxscat.equations import methods
from jaxscat.equations.methods import Equation, Method
from jaxscat.equations.problem import Problem
from jaxscat.numerics.arrays import einsum, epsilon


class Shared(NamedTuple):
    """t = s + V W t in the equivalent form t = (s + T₀ W₀ s) + T₀ (W − W₀) t, T₀ = V + V W₀ T₀.

    With the weights W₀ of a deeply bound pair, T₀ sums the rescattering at high momenta once for
    all energies, and few steps are left. That pays for the small matrices of partial waves.
    Otherwise W₀ = 0.

    Attributes:
        sources: s for an incoming wave at each node of the first panel.
        rescattered: T₀ W₀ s for the same.
    """

    potential: Partial
    reference: Array
    sources: Inexact[Array, "node column block state point"]
    rescattered: Inexact[Array, "node ..."]

    @classmethod
    def among(
        cls, problem_at: Callable[[Array], Problem], top: Array, n_nodes: int, method: Method
    ) -> Self:
        """For the problems at all momenta up to `top`."""
        threshold, basis = problem_at(epsilon() * top), method.basis
        q = jnp.ravel(threshold.mesh.points.q)
        sources = jax.vmap(lambda momentum: basis.source(problem_at(momentum)))(q[:n_nodes])
        operator, reference = basis.resummed(threshold, top)
        potential = methods.on_vectors(operator)
        if reference is None:
            return cls(potential, jnp.zeros(()), sources, jnp.zeros(n_nodes))
        return cls(potential, reference, sources, jax.vmap(potential)(reference * sources + 0j))

    def equation(self, problem: Problem, method: Method, wanted: Array) -> tuple[Equation, Array]:
        """One energy's equation, and the rescattering that its source already holds.

        An energy that is not wanted gets no source, and so takes no steps.
        """
        lagrange = wanted * jnp.asarray(problem.mesh.shell)[: len(self.sources)]
        source, known = (
            einsum("k,k...->...", lagrange, x) for x in (self.sources, self.rescattered)
        )
        weights = method.basis.weights(problem) - self.reference
        return Equation(self.potential, weights, source + known), known
