"""A problem as a linear system, the ways to solve that, and t from its solution."""

import dataclasses
import functools
from typing import NamedTuple, Protocol, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Complex, Float

from jaxscat.equations import partial_waves, reduced
from jaxscat.equations.coulomb import Distortion, Orbitals, common_factor
from jaxscat.equations.mesh import Points
from jaxscat.equations.problem import Problem
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import epsilon, safe_divide
from jaxscat.numerics.krylov import Coupled, Iterate, Start, Vector, Weights, krylov
from jaxscat.numerics.linear import direct, solve_implicitly
from jaxscat.numerics.pade import pade_sum
from jaxscat.numerics.xla import interleave


class Basis(Protocol):
    """How functions of the angle are held: on the polar nodes, or as partial waves."""

    def potential(self, problem: Problem, out: Points) -> Partial: ...

    def resummed(self, problem: Problem, top: Array) -> tuple[Partial, Array | None]: ...

    def sample(self, problem: Problem) -> Problem: ...

    def probes(self, problem: Problem, wave: Vector) -> Vector | None: ...

    def weights(self, problem: Problem) -> Array: ...

    def source(self, problem: Problem) -> Vector: ...

    def at_angles(self, problem: Problem, values: Vector, theta: Array) -> Array: ...

    def orbitals(self, problem: Problem) -> Orbitals: ...


@dataclasses.dataclass(frozen=True)
class Method:
    """How to solve: a name, the residual to reach, and the most products to spend on it."""

    name: str
    tolerance: float
    iterations: int

    @property
    def basis(self) -> Basis:
        return partial_waves if self.name == "partial_waves" else reduced

    @property
    def rescatters(self) -> bool:
        return self.name != "born"

    @property
    def takes_a_guess(self) -> bool:
        return self.name in ("krylov", "partial_waves")


class Equation(NamedTuple):
    """t = source + potential(weights · t)."""

    potential: Partial
    weights: Weights
    source: Vector


def discretise(problem: Problem, method: Method) -> Equation:
    """The problem on its mesh."""
    basis = method.basis
    return Equation(potential_to(problem, method), basis.weights(problem), basis.source(problem))


class Distorted(NamedTuple):
    """What charges add to V's argument, in the source and in the loop, and to t on shell."""

    incoming: Vector
    loop: Vector
    outgoing: Complex[Array, "column block state angle"]


class Solved(NamedTuple):
    """One problem at one energy.

    Attributes:
        on_shell: t less the Born term, as the terms of `rescattering`.
        t: on the mesh, with `born` and `source` as the parts that its equation starts from.
    """

    on_shell: Complex[Array, "order column block state angle"]
    residual: Array
    steps: Array
    t: Vector
    born: Vector
    source: Vector
    distorted: Distorted | None


def scatter(
    problem: Problem,
    method: Method,
    equation: Equation,
    known: Array,
    wanted: Array,
    start: Start | None,
) -> Solved:
    """Add any Coulomb force, and solve. `known` is the source less the Born term."""
    born, on_shell = equation.source - known, problem.mesh.on_shell
    if problem.sommerfeld is not None:
        neutral = equation.source
        equation, distortion = with_charges(problem, method, equation, wanted)
    terms, residual, steps = solve(equation, method, problem.symmetric, start)
    found = on_shell(known + rescattering(equation, method, terms))
    is_series = method.name == "pade"
    t, distorted = pade_sum(lax.stop_gradient(terms)) if is_series else terms, None
    if problem.sommerfeld is not None:
        outgoing = jax.vmap(distortion.outgoing)(terms if is_series else terms[None])
        found = found.at[0].add(on_shell(equation.source - neutral) + outgoing[0])
        found += outgoing[1:] if is_series else 0
        incoming = wanted * distortion.incoming()
        distorted = Distorted(incoming, distortion.coupling(t), distortion.outgoing(t))
    if is_series:
        residual = pade_change(problem, method, found, jnp.ravel(problem.mesh.points.q)[-1])
    return Solved(found, residual, steps, *lax.stop_gradient((t, born, equation.source, distorted)))


def with_charges(
    problem: Problem, method: Method, equation: Equation, wanted: Array
) -> tuple[Equation, Distortion]:
    """The equation between Coulomb waves."""
    assert problem.sommerfeld is not None
    distortion = Distortion.of(problem.sommerfeld, problem.mesh, method.basis.orbitals(problem))
    source = equation.source + equation.potential(wanted * distortion.incoming())
    weights = Coupled(cast(Array, equation.weights), distortion.coupling)
    return Equation(equation.potential, weights, source), distortion


def potential_to(problem: Problem, method: Method, out: Points | None = None) -> Partial:
    """The product of V with a `Vector`, at the mesh's radial points or at those of `out`."""
    points = problem.mesh.points
    out = points if out is None else out._replace(theta=points.theta)
    return on_vectors(method.basis.potential(problem, out))


def on_vectors(operator: Partial) -> Partial:
    """The same operator for a complex `Vector`."""
    return Partial(_product, operator)


def _product(potential: Partial, x: Vector) -> Vector:
    if any(jnp.iscomplexobj(leaf) for leaf in jax.tree.leaves(potential)):
        return potential(x)
    # The real and imaginary parts go through as columns, at half the work.
    parts = interleave([x.real, x.imag]).reshape(-1, *x.shape[1:])
    return lax.complex(*jnp.split(potential(parts), 2))


def solve(
    equation: Equation, method: Method, symmetric: bool, start: Start | None = None
) -> Iterate:
    """t on the mesh. With Padé it is the terms of the Born series, on one more leading axis."""
    potential, weights, source = equation
    if method.name == "pade":

        def next_order(term: Vector, _: Array) -> tuple[Vector, Vector]:
            return potential(weights * term), term

        last, terms = loops.scan(next_order, source + 0j, jnp.arange(method.iterations - 1))
        return Iterate(jnp.append(terms, last[None], 0), jnp.zeros(()), jnp.int32(len(terms) + 1))
    iterate = functools.partial(krylov, tolerance=method.tolerance, max_steps=method.iterations)
    solver = direct if method.name == "direct" else iterate
    return solve_implicitly(*equation, start, solver, symmetric, method.tolerance)


def rescattering(equation: Equation, method: Method, t: Array) -> Complex[Array, "order ..."]:
    """t − source, as the terms of a series: just one, unless the method is Padé's."""
    return t[1:] if method.name == "pade" else (t - equation.source)[None]


def t_matrix(
    problem: Problem, method: Method, rescattered: Array, points: Points
) -> Complex[Array, "column state angle radial"]:
    """t at any angles, from the `rescattering` at the radial points of `points`.

    The closed form holds whatever is sharp in the angle, and is evaluated exactly. Only the smooth
    rest is interpolated.
    """
    if not method.rescatters:
        return problem.closed_form(points)
    terms = _series(problem, method, rescattered, points)
    t = pade_sum(terms) if method.name == "pade" else terms.sum(0)
    if problem.sommerfeld is None:
        return t
    factor, states = common_factor(problem.sommerfeld, problem.mesh), problem.states
    leaves_charged = np.arange(states.size)[:, None, None] < states.multiplicity
    return t * factor * jnp.where(leaves_charged, factor, 1)


def half_shell(
    problem: Problem, method: Method, points: Points
) -> Complex[Array, "column state angle radial"]:
    """Solve, and reach any radial points by one more pass through the equation. NaN if it fails."""
    if not method.rescatters:
        return problem.closed_form(points)
    equation = discretise(problem, method)
    t, residual, _ = solve(equation, method, problem.symmetric)
    t = t * jnp.where(residual <= method.tolerance, 1, jnp.nan)
    waves = method.basis.weights(problem) * (t[:-1] if method.name == "pade" else t[None])
    return t_matrix(problem, method, jax.vmap(potential_to(problem, method, points))(waves), points)


def pade_change(
    problem: Problem, method: Method, rescattered: Array, momentum: Array
) -> Float[Array, ""]:
    """How much the last two terms change the sum on the energy shell, as its error estimate."""
    shell = Points.product(momentum, problem.mesh.points.theta)
    terms = lax.stop_gradient(_series(problem.on_shell(), method, rescattered, shell))
    terms = terms[:, :, problem.exit_states.ravel()]
    total = pade_sum(terms)
    return safe_divide(jnp.abs(total - pade_sum(terms[:-2])).max(), jnp.abs(total).max())


def _series(problem: Problem, method: Method, rescattered: Array, points: Points) -> Array:
    if method.name == "pade":
        # A spin flip vanishes on the axis, and a series of zeros could not give its slope there.
        points = points._replace(theta=points.theta + epsilon() ** 2)
    theta = jnp.ravel(points.theta)
    terms = jax.vmap(lambda term: method.basis.at_angles(problem, term, theta))(rescattered)
    return jnp.concatenate([problem.closed_form(points)[None], terms])
