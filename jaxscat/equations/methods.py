"""The ways to solve a problem. Each is an object that knows its basis and its solver."""

import dataclasses
import functools
from typing import Any, ClassVar, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Complex

from jaxscat.equations import partial_waves, reduced
from jaxscat.equations.coulomb import Orbitals
from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.problem import Problem
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import Numeric, epsilon, safe_divide
from jaxscat.numerics.krylov import Equation, Iterate, Start, Vector, krylov
from jaxscat.numerics.linear import direct, with_derivatives
from jaxscat.numerics.pade import pade_sum


class Basis(Protocol):
    """How functions of the angle are held: on the polar nodes, or as partial waves."""

    N_HALVES: int

    def potential(self, problem: Problem, out: Points) -> Partial: ...
    def shape(self, problem: Problem) -> tuple[int, ...]: ...
    def weights(self, problem: Problem) -> Array: ...
    def source(self, problem: Problem, operator: Partial, into: Mesh) -> Vector: ...
    def at_angles(self, problem: Problem, values: Vector, theta: Any) -> Array: ...
    def in_waves(self, problem: Problem, values: Vector) -> Array: ...
    def plane_waves(self, problem: Problem, operator: Partial, count: int) -> Array: ...
    def resummed(
        self, problem: Problem, operator: Partial, top: Array
    ) -> tuple[Partial, Array] | None: ...
    def orbitals(self, problem: Problem) -> Orbitals: ...
    def sample(self, problem: Problem) -> Problem: ...
    def probes(self, problem: Problem, wave: Vector) -> Vector | None: ...


@dataclasses.dataclass(frozen=True)
class Method:
    """How to solve: the residual to reach, and the most products to spend on it.

    Attributes:
        has_kernel: it solves the integral equation on a mesh.
        takes_a_guess: a good start saves it steps.
        rescatters: it goes beyond the Born term.
        dense_copies: the real matrices of the whole equation that it holds.
        remedy: what to try if it has not converged.
    """

    name: ClassVar[str]
    basis: ClassVar[Basis] = reduced
    has_kernel: ClassVar[bool] = True
    takes_a_guess: ClassVar[bool] = False
    rescatters: ClassVar[bool] = True
    least_iterations: ClassVar[int] = 1
    dense_copies: ClassVar[int] = 0
    remedy: ClassVar[str] = 'more iterations, or method="direct"'

    tolerance: float
    iterations: int

    @classmethod
    def defaults(cls, x64: bool) -> tuple[float, int]:
        return 1e-10 if x64 else 1e-5, 600

    @property
    def n_orders(self) -> int:
        """The terms of `rescattering`."""
        return 1

    def angles_per_pair(self, n_theta: int) -> int:
        """At how many angles V is held, between two radial points."""
        return n_theta**2

    def stored(self) -> dict[str, Any]:
        """As files hold it."""
        return {"name": self.name, **dataclasses.asdict(self)}

    def iterate(self, equation: Equation, symmetric: bool, start: Start | None = None) -> Iterate:
        """t on the mesh, without a derivative."""
        raise NotImplementedError

    def differentiable(self, equation: Equation, symmetric: bool, t: Vector) -> Array:
        """A solution that `iterate` has found, with the derivatives of its equation."""
        return with_derivatives(equation, t, self.iterate, symmetric, self.tolerance)

    def solve(self, equation: Equation, symmetric: bool) -> Iterate:
        """Both in one."""
        found = self.iterate(lax.stop_gradient(equation), symmetric)
        return found._replace(x=self.differentiable(equation, symmetric, found.x))

    def series(self, x: Array) -> Complex[Array, "order column block state point"]:
        """A solution as the terms of a series, of which the first holds the source."""
        return x[None]

    def rescattering(self, equation: Equation, x: Array) -> Complex[Array, "order ..."]:
        """The same less the source."""
        return (x - equation.source)[None]

    def summed(self, terms: Array) -> Array:
        return terms.sum(0)

    def at_angles(self, problem: Problem, rescattered: Array, theta: Numeric, born: Any) -> Array:
        """t at any angles: [column, sector, state, angle, radial].

        `born(theta)` holds whatever is sharp in the angle, and is evaluated exactly. Only the
        smooth rest is interpolated.
        """
        return born(theta) + self.basis.at_angles(problem, rescattered[0], theta)

    def residual(self, problem: Problem, found: Iterate, on_shell: Array) -> Array:
        return found.residual


class Krylov(Method):
    name = "krylov"
    takes_a_guess = True

    def iterate(self, equation: Equation, symmetric: bool, start: Start | None = None) -> Iterate:
        return krylov(equation, start, symmetric, self.tolerance, self.iterations)


class PartialWaves(Krylov):
    name = "partial_waves"
    basis: ClassVar[Basis] = partial_waves
    dense_copies = 2

    def angles_per_pair(self, n_theta: int) -> int:
        return 2 * n_theta + 24


class Direct(Method):
    name = "direct"
    dense_copies = 4
    remedy = "a larger tolerance"

    def iterate(self, equation: Equation, symmetric: bool, start: Start | None = None) -> Iterate:
        return direct(equation)


class Pade(Method):
    """Its solution is the terms of the Born series, which are summed at each angle."""

    name = "pade"
    least_iterations = 3

    @classmethod
    def defaults(cls, x64: bool) -> tuple[float, int]:
        return 1e-4, 16

    @property
    def n_orders(self) -> int:
        return self.iterations - 1

    def iterate(self, equation: Equation, symmetric: bool, start: Start | None = None) -> Iterate:
        def next_order(term: Vector, _: Array) -> tuple[Vector, Vector]:
            return equation.potential(equation.weights * term), term

        last, terms = loops.scan(next_order, equation.source + 0j, np.arange(self.iterations - 1))
        return Iterate(jnp.append(terms, last[None], 0), jnp.zeros(()), jnp.int32(self.iterations))

    def differentiable(self, equation: Equation, symmetric: bool, t: Vector) -> Array:
        return self.iterate(equation, symmetric).x

    def solve(self, equation: Equation, symmetric: bool) -> Iterate:
        return self.iterate(equation, symmetric)

    def series(self, x: Array) -> Array:
        return x

    def rescattering(self, equation: Equation, x: Array) -> Array:
        return x[1:]

    def summed(self, terms: Array) -> Array:
        return pade_sum(terms)

    def at_angles(self, problem: Problem, rescattered: Array, theta: Numeric, born: Any) -> Array:
        return pade_sum(self._terms(problem, rescattered, theta, born))

    def residual(self, problem: Problem, found: Iterate, on_shell: Array) -> Array:
        """How much the last two terms change the sum on shell."""
        theta = np.ravel(problem.mesh.points.theta)
        terms = lax.stop_gradient(self._terms(problem, on_shell, theta, problem.born_on_shell))
        terms = terms[:, :, :, problem.exits.any(0)]
        total = pade_sum(terms)
        return safe_divide(jnp.abs(total - pade_sum(terms[:-2])).max(), jnp.abs(total).max())

    def _terms(self, problem: Problem, rescattered: Array, theta: Numeric, born: Any) -> Array:
        # A spin flip vanishes on the axis, and a series of zeros could not give its slope there.
        theta = theta + epsilon() ** 2
        terms = jax.vmap(functools.partial(self.basis.at_angles, problem, theta=theta))(rescattered)
        return jnp.concatenate([born(theta)[None], terms])


class Born(Method):
    name = "born"
    has_kernel = rescatters = False

    def at_angles(self, problem: Problem, rescattered: Array, theta: Numeric, born: Any) -> Array:
        return born(theta)


class Radial(Krylov):
    """The model marches its own waves outwards. Off shell it solves as `Krylov` does."""

    name = "radial"
    has_kernel = False


METHODS = {kind.name: kind for kind in (Krylov, Direct, Pade, Born, PartialWaves, Radial)}
