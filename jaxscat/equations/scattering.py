"""From a problem to its linear equation, and from the solution of that to t."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Complex

from jaxscat.equations.coulomb import Distortion, common_factors
from jaxscat.equations.mesh import Points
from jaxscat.equations.methods import Method
from jaxscat.equations.problem import Problem
from jaxscat.numerics.arrays import Numeric
from jaxscat.numerics.krylov import Coupled, Equation, Vector
from jaxscat.numerics.xla import fused_stack


class Discretised(NamedTuple):
    """A problem's equation on its mesh.

    Attributes:
        born: the Born term. The equation's source may hold some rescattering beside it.
        distortion: what the Coulomb force has added to source and weights, if it acts.
    """

    equation: Equation
    born: Vector
    distortion: Distortion | None = None

    def on_shell(
        self, problem: Problem, method: Method, x: Array
    ) -> Complex[Array, "order column block state angle"]:
        """t less the Born term on shell, from the equation's solution."""
        on_shell = problem.mesh.on_shell
        terms = on_shell(method.rescattering(self.equation, x))
        first = on_shell(self.equation.source) - on_shell(self.born)
        if self.distortion is not None:
            outgoing = jax.vmap(self.distortion.outgoing)(method.series(x))
            first, terms = first + outgoing[0], terms + (outgoing[1:] if len(outgoing) > 1 else 0)
        return terms + (np.arange(len(terms)) == 0).reshape(-1, 1, 1, 1, 1) * first


def discretise(problem: Problem, method: Method, wanted: Numeric = 1.0) -> Discretised:
    """Build the kernel for this one problem. Unless it is `wanted`, it gets no source."""
    operator = method.basis.potential(problem, problem.mesh.points)
    born = method.basis.source(problem, operator, problem.mesh) * wanted
    equation = Equation(on_vectors(operator), method.basis.weights(problem), born)
    return with_any_charges(problem, method, equation, born, wanted)


def with_any_charges(
    problem: Problem, method: Method, equation: Equation, born: Vector, wanted: Numeric
) -> Discretised:
    """The Coulomb force is another propagator, and another incoming wave."""
    if problem.sommerfeld is None:
        return Discretised(equation, born)
    distortion = Distortion.of(problem.sommerfeld, problem.mesh, method.basis.orbitals(problem))
    source = equation.source + equation.potential(wanted * distortion.incoming())
    weights = Coupled(equation.weights, distortion.coupling)
    return Discretised(Equation(equation.potential, weights, source), born, distortion)


def on_vectors(operator: Partial) -> Partial:
    """The same operator for a complex `Vector`."""
    return Partial(_product, operator)


@jax.jit  # This hides its constants, whose types a linear solve under `shard_map` would change.
def _product(potential: Partial, x: Vector) -> Vector:
    if any(jnp.iscomplexobj(leaf) for leaf in jax.tree.leaves(potential)):
        return potential(x)
    # The real and imaginary parts go through as columns, at half the work.
    parts = fused_stack([x.real, x.imag]).reshape(-1, *x.shape[1:])
    return lax.complex(*jnp.split(potential(parts), 2))


def t_on_shell(
    problem: Problem, method: Method, rescattered: Array, theta: Numeric
) -> Complex[Array, "column sector state angle"]:
    """t at any angles, from `Discretised.on_shell`."""
    t = method.at_angles(problem, rescattered, theta, problem.born_on_shell)[..., 0]
    if problem.sommerfeld is None:
        return t
    factors, exits = common_factors(problem.sommerfeld, problem.mesh), problem.exits
    leaving = jnp.where(exits.any(0), factors[exits.argmax(0)], 1)
    return t * factors[problem.starts, None, None, None] * leaving[:, None]


def solved_on_mesh(problem: Problem, method: Method) -> tuple[Discretised, Array]:
    """The equation and its differentiable solution, which is NaN if it cannot be found."""
    found = discretise(problem, method)
    if not method.rescatters:
        return found, found.equation.source + 0j
    x, residual, _ = method.solve(found.equation, problem.symmetric)
    return found, x * jnp.where(residual <= method.tolerance, 1, jnp.nan)


def half_shell(
    problem: Problem, method: Method, points: Points
) -> Complex[Array, "column sector state angle radial"]:
    """V ψ at any points: solve, and pass once more through the equation."""
    born: Callable[[Numeric], Array] = lambda theta: problem.born(points.at_angles(theta))  # noqa: E731
    if not method.rescatters:
        return born(points.theta)
    (equation, _, distortion), x = solved_on_mesh(problem, method)
    terms = method.series(x)
    waves = jax.vmap(lambda term: equation.weights * term)(terms[: max(1, len(terms) - 1)])
    if distortion is not None:
        waves = waves.at[0].add(distortion.incoming())
    rows = on_vectors(method.basis.potential(problem, points.at_angles(problem.mesh.points.theta)))
    t = method.at_angles(problem, jax.vmap(rows)(waves), jnp.ravel(points.theta), born)
    if problem.sommerfeld is None:
        return t
    return t * common_factors(problem.sommerfeld, problem.mesh)[0]
