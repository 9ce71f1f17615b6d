"""The two ways in which the anchors' solutions give other energies a guess.

A guess usually meets the tolerance at once. The true residual decides whether it does.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

from jaxscat.core.execution import Stage
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import over_members
from jaxscat.core.schedule import Schedule
from jaxscat.core.stages import Setting
from jaxscat.equations.projection import Projection
from jaxscat.equations.shared import Shared
from jaxscat.numerics.arrays import Numeric, finite_rows, rows
from jaxscat.numerics.rational import Rational
from jaxscat.numerics.xla import compiled

USUAL_ANCHORS = 32
# A shared kernel is interpolated to the shell, which adds ripples that take more anchors to follow.
_ANCHORS_IF_SHARED = 48


class Guesser(NamedTuple):
    """`learn` takes t − source at the anchors, and gives what the stage `guess` needs to know."""

    n_anchors: int
    learn: Any
    guess: Stage

    @classmethod
    def of(cls, at: Kinematics, setting: Setting, schedule: Schedule) -> "Guesser":
        """The way that suits these energies. A short sweep has no anchors."""
        count, n_channels = len(at.momentum), setting.model.n_channels
        found = cls(USUAL_ANCHORS, _interpolant, _interpolated)
        if schedule.tops is not None and n_channels == 1:
            found = found._replace(n_anchors=_ANCHORS_IF_SHARED)
        elif schedule.tops is not None:  # Enough for the default grid and tolerance, by trial.
            found = cls(10 + 8 * n_channels, _projection, _projected)
        if count < 2 * USUAL_ANCHORS or not may_guess(at, setting):
            return found._replace(n_anchors=0)
        return found if count >= 3 * found.n_anchors else found._replace(n_anchors=USUAL_ANCHORS)


def may_guess(at: Kinematics, setting: Setting) -> bool:
    return setting.job.method.takes_a_guess and jnp.isrealobj(at.momentum)


@compiled()
def _interpolant(
    samples: Array, at: Kinematics, usable: Bool[Array, " anchor"], setting: Setting
) -> Rational:
    """The rescattering on the mesh is a smooth function of the momentum but for a few poles."""
    distinct = usable & (jnp.diff(at.momentum, prepend=0) > 0)
    return jax.vmap(lambda member: Rational.through(at.momentum, member, distinct), 1)(samples)


def _interpolated(item: tuple[Kinematics, Array], known: Rational, setting: Setting) -> Array:
    return jax.vmap(lambda member: member.at(item[0].momentum))(known)


@compiled()
def _projection(
    samples: Array, at: Kinematics, usable: Bool[Array, " anchor"], setting: Setting
) -> Projection:
    """For several channels on a shared kernel, whose cusps no interpolation follows."""
    assert setting.top is not None
    here = dataclasses.replace(rows(at, 0), momentum=setting.top / 2)

    def of_member(member: Numeric, kernel: Shared, samples: Array) -> Projection:
        problem = setting.problem(here, member)
        return Projection.onto(finite_rows(samples, usable)[0], problem, kernel, setting.job.method)

    return over_members(of_member, setting.slots.members, setting.kernels, samples.swapaxes(0, 1))


def _projected(item: tuple[Kinematics, Array], known: Projection, setting: Setting) -> Array:
    def of_member(member: Numeric, kernel: Shared, known: Projection) -> Array:
        problem = setting.problem(item[0], member)
        return known.guess(setting.discretised(problem, kernel, item[1]).equation, problem.mesh)

    return over_members(of_member, setting.slots.members, setting.kernels, known)
