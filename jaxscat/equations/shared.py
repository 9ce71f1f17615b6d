"""What the energies of a band share, so that each adds only its weights."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact

from jaxscat.equations import methods
from jaxscat.equations.mesh import Mesh
from jaxscat.equations.methods import Equation, Method
from jaxscat.equations.potentials import Wave
from jaxscat.equations.problem import Problem
from jaxscat.numerics.arrays import einsum, epsilon


class Shared(NamedTuple):
    """t = s + V W t in the equivalent form t = (s + T₀ W₀ s) + T₀ (W − W₀) t, T₀ = V + V W₀ T₀.

    With the weights W₀ of a deeply bound pair, T₀ sums the rescattering at high momenta once for
    all energies, and few steps are left. That pays for the small matrices of partial waves.
    Otherwise there is no W₀.

    Attributes:
        sources: s for an incoming wave at each node of the first panel.
        rescattered: T₀ W₀ s for the same.
    """

    operator: Partial
    sources: Inexact[Array, "node column block state point"]
    reference: Array | None = None
    rescattered: Inexact[Array, "node column block state point"] | None = None

    @classmethod
    def among(
        cls,
        problem_at: Callable[[Array], Problem],
        top: Array,
        n_nodes: int,
        method: Method,
        resums: bool = True,
    ) -> Self:
        """For the problems at all momenta up to `top`."""
        nodes, basis = on_nodes(problem_at, top), method.basis
        sources = jax.vmap(lambda q: basis.source(nodes._replace(source=problem_at(q).source)))(
            jnp.ravel(nodes.mesh.points.q)[:n_nodes]
        )
        if not resums:
            return cls(basis.potential(nodes, nodes.mesh.points), sources)
        operator, reference = basis.resummed(nodes, top)
        if reference is None:
            return cls(operator, sources)
        rescattered = jax.vmap(operator)(reference * sources)
        return cls(operator, sources, reference, rescattered)

    def equation(self, problem: Problem, method: Method, wanted: Array) -> tuple[Equation, Array]:
        """One energy's equation, and the rescattering that its source already holds.

        An energy that is not wanted gets no source, and so takes no steps.
        """
        mesh, weights = problem.mesh, method.basis.weights(problem)
        shell = jnp.asarray(mesh.shell)

        def incoming(at_nodes: Array) -> Array:
            lagrange = wanted * shell[0, : len(at_nodes)]
            return to_shell(shell, einsum("k,k...->...", lagrange, at_nodes))

        potential = methods.on_vectors(with_shell(self.operator, mesh, mesh))
        if self.reference is None or self.rescattered is None:
            return Equation(potential, weights, incoming(self.sources)), jnp.zeros(())
        known = incoming(self.rescattered)
        return Equation(potential, weights - self.reference, incoming(self.sources) + known), known


def on_nodes(problem_at: Callable[[Array], Problem], top: Array) -> Problem:
    """The problem that stands for a band: at threshold, and with stand-ins on shell."""
    problem = problem_at(epsilon() * top)
    return problem._replace(mesh=problem.mesh._replace(points=problem_at(top / 2).mesh.points))


def with_shell(operator: Partial, out: Mesh, into: Mesh) -> Partial:
    """An operator `on_nodes`, with the on-shell points of each side interpolated from the others.

    Interpolating V on both sides, and not the integrand, keeps the equation exactly unitary.
    """
    return Partial(_apply_with_shell, operator, out.shell, into.shell)


def _apply_with_shell(operator: Partial, out: Array, into: Array, wave: Wave) -> Wave:
    return to_shell(out, operator(from_shell(into, wave)))


def from_shell(shell: Float[Array, "channel radial"], wave: Wave) -> Wave:
    """The transpose of `to_shell`."""
    rays = wave.reshape(*wave.shape[:-1], -1, shell.shape[1])
    spread = jnp.where(_from_end(shell) < len(shell), 0, rays)
    for channel, lagrange in enumerate(shell):
        spread += lagrange * rays[..., -1 - channel, None]
    return spread.reshape(wave.shape)


def to_shell(shell: Float[Array, "channel radial"], wave: Wave) -> Wave:
    """The wave with its values on shell interpolated from the others."""
    rays = result = wave.reshape(*wave.shape[:-1], -1, shell.shape[1])
    for channel, lagrange in enumerate(shell):
        on_shell = einsum("...r,r->...", rays, lagrange)[..., None]
        result = jnp.where(_from_end(shell) == channel, on_shell, result)
    return result.reshape(wave.shape)


def _from_end(shell: Array) -> np.ndarray:
    return np.arange(shell.shape[1])[::-1]
