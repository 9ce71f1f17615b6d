"""The two ways in which the anchors' solutions give other energies a guess."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxscat.core.estimate import problem_at
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Family, Model, over_members
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Method
from jaxscat.equations.projection import Projection
from jaxscat.equations.shared import Shared
from jaxscat.numerics.arrays import Numeric, finite_rows, rows
from jaxscat.numerics.rational import Rational

USUAL_ANCHORS = 32
# A shared kernel is interpolated to the shell, which adds ripples that take more anchors to follow.
_ANCHORS_IF_SHARED = 42


class Interpolating(NamedTuple):
    """The rescattering on the mesh is a smooth function of the momentum but for a few poles."""

    n_anchors: int

    def places(self, at: Kinematics) -> Float[Array, " energy"]:
        return at.momentum

    def learn(
        self, solutions: list[Array], at: Kinematics, usable: Bool[Array, " anchor"]
    ) -> list[Rational]:
        through = jax.vmap(lambda samples: Rational.through(at.momentum, samples, usable), 1)
        return [through(t) for t in solutions]

    def guess(self, known: list[Rational], at: Kinematics, wanted: Array) -> list[Array]:
        return [jax.vmap(lambda member: member.at(at.momentum), 0, 1)(family) for family in known]


class Projecting(NamedTuple):
    """For several channels on a shared kernel, whose cusps no interpolation follows."""

    n_anchors: int
    model: Model
    families: tuple[Family, ...]
    grid: Grid
    method: Method
    top: Array
    shared: list[Shared]

    def places(self, at: Kinematics) -> Float[Array, " energy"]:
        """A measure of the energy that changes fast at each threshold, as the solution does."""
        return jnp.cbrt(jax.vmap(self.model.squared_momenta)(at)).sum(1)

    def learn(
        self, solutions: list[Array], at: Kinematics, usable: Bool[Array, " anchor"]
    ) -> list[Projection]:
        here = rows(at, 0).in_band(self.top)

        def of_member(kind: Any, member: Numeric, shared: Shared, samples: Array) -> Projection:
            samples, _ = finite_rows(samples, usable)
            problem = problem_at(self.model, here, self.grid, kind, member, self.top / 2)
            return Projection.onto(samples, problem, shared, self.method)

        each = zip(self.families, self.shared, [t.swapaxes(0, 1) for t in solutions], strict=True)
        return [over_members(of_member, *parts) for parts in each]

    def guess(self, known: list[Projection], at: Kinematics, wanted: Array) -> list[Array]:
        def one(at: Kinematics, wanted: Array) -> list[Array]:
            def of_member(kind: Any, member: Numeric, shared: Shared, known: Projection) -> Array:
                problem = self.model.problem(at.in_band(self.top), self.grid, kind, member)
                return known.guess(shared.equation(problem, self.method, wanted)[0], problem.mesh)

            each = zip(self.families, self.shared, known, strict=True)
            return [over_members(of_member, *parts) for parts in each]

        return jax.vmap(one)(at, wanted)


Guesser = Interpolating | Projecting


def guesser_for(
    model: Model,
    families: tuple[Family, ...],
    grid: Grid,
    method: Method,
    at: Kinematics,
    shared: list[Any],
) -> Guesser:
    """The way that suits the energies in the band of `at`, if it has one."""
    if at.band is None:
        return Interpolating(USUAL_ANCHORS)
    if (n_channels := len(model.squared_momenta(at))) == 1:
        return Interpolating(_ANCHORS_IF_SHARED)
    model, top, shared = lax.stop_gradient((model, at.band, shared))
    n_anchors = 10 + 8 * n_channels  # Enough for the default grid and tolerance, by trial.
    return Projecting(n_anchors, model, families, grid, method, top, shared)
