"""What the energies of a band share, so that each adds only its weights."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact

from jaxscat.equations.mesh import Mesh
from jaxscat.equations.methods import Method
from jaxscat.equations.potentials import Wave
from jaxscat.equations.problem import Problem
from jaxscat.equations.scattering import Discretised, on_vectors, with_any_charges
from jaxscat.numerics.arrays import Numeric, einsum
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.krylov import Equation


class Shared(NamedTuple):
    """t = s + V W t in the equivalent form t = (s + T₀ W₀ s) + T₀ (W − W₀) t, T₀ = V + V W₀ T₀.

    With the weights W₀ of a deeply bound pair, T₀ sums the rescattering at high momenta once for
    all energies, and few steps are left. That pays for the small matrices of partial waves.
    Otherwise there is no W₀.

    Attributes:
        born: s for a plane wave at each node of the first panel.
        sources: s + T₀ W₀ s for the same.
    """

    operator: Partial
    born: Inexact[Array, "node column block state point"]
    sources: Inexact[Array, "node column block state point"] | None = None
    reference: Array | None = None

    @classmethod
    def among(cls, nodes: Problem, top: Array, method: Method, resums: bool = True) -> Self:
        """For all momenta up to `top`, from the problem that stands for their band."""
        assert nodes.mesh.tail is not None
        basis, count = method.basis, nodes.mesh.tail.start
        operator = basis.potential(nodes, nodes.mesh.points)
        born = basis.plane_waves(nodes, operator, count)
        if not resums or (resummed := basis.resummed(nodes, operator, top)) is None:
            return cls(operator, born)
        return cls(resummed[0], born, basis.plane_waves(nodes, resummed[0], count), resummed[1])

    def discretise(self, problem: Problem, method: Method, wanted: Numeric) -> Discretised:
        """One energy's equation. Unless it is `wanted`, it gets no source, and takes no steps."""
        mesh, weights = problem.mesh, method.basis.weights(problem)
        shell = jnp.asarray(mesh.shell)

        def incoming(at_nodes: Array) -> Array:
            lagrange = wanted * shell[0, : len(at_nodes)]
            return to_shell(shell, einsum("k,k...->...", lagrange, at_nodes))

        potential, born = on_vectors(with_shell(self.operator, mesh, mesh)), incoming(self.born)
        equation = Equation(potential, weights, born)
        if self.sources is not None and self.reference is not None:
            equation = Equation(potential, weights - self.reference, incoming(self.sources))
        return with_any_charges(problem, method, equation, born, wanted)


def with_shell(operator: Partial, out: Mesh, into: Mesh) -> Partial:
    """A band's operator, with the on-shell points of each side interpolated from the others.

    Interpolating V on both sides, and not the integrand, keeps the equation exactly unitary.
    """
    return Partial(_apply_with_shell, operator, out.shell, into.shell)


def _apply_with_shell(operator: Partial, out: Array, into: Array, wave: Wave) -> Wave:
    return to_shell(out, operator(from_shell(into, wave)))


def from_shell(shell: Float[Array, "channel radial"], wave: Wave) -> Wave:
    """The transpose of `to_shell`."""
    rays, places = wave.reshape(-1, shell.shape[1]), _places(shell)
    spread = contract("c r, ray c -> ray r", shell, rays[:, -len(shell) :][:, ::-1])
    return (rays * (1 - places.sum(0)) + spread).reshape(wave.shape)


def to_shell(shell: Float[Array, "channel radial"], wave: Wave) -> Wave:
    """The wave with its values on shell interpolated from the others."""
    rays, places = wave.reshape(-1, shell.shape[1]), _places(shell)
    on_shell = contract("c r, ray c -> ray r", places, einsum("yr,cr->yc", rays, shell))
    return (rays * (1 - places.sum(0)) + on_shell).reshape(wave.shape)


def _places(shell: Array) -> Float[np.ndarray, "channel radial"]:
    """Each channel's point on shell."""
    return np.eye(len(shell), shell.shape[1])[:, ::-1]
