"""A model whose observables are closed forms: fits to it compile at once and have known answers."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from jaxscat import Grid
from jaxscat.core.kinematics import Masses
from jaxscat.core.model import Model, positive
from jaxscat.core.solution import Observable, Solution
from jaxscat.core.stages import Scattered
from jaxscat.numerics.arrays import pytree


@pytree
class ClosedFormSolution(Solution):
    """Written for the single energy at which a fit asks."""

    observables: ClassVar = {
        "cross_section": Observable("mb/sr"),
        "spin_rotation": Observable("rad"),
    }

    @classmethod
    def _solved(cls, model, at, valid, job, estimates=False):
        zero = np.zeros(valid.size)
        found = Scattered(np.zeros((valid.size, len(model.weights(job.channel)))), zero, zero)
        return cls._assembled(model, at, valid, job, found, np.zeros((valid.size, 2)), 1.0)

    def _alike(self):
        return self.channel

    def cross_section(self, theta):
        strength = {"one": 1, "two": 2}[self.channel] + self._at.conditions.get("q_squared", 0)
        return strength * self.momentum / 100 * jnp.polyval(self.model.shape, jnp.cos(theta))

    def spin_rotation(self, theta):
        return jnp.angle(jnp.exp(1j * self.model.width / 10 * theta))

    def phase_shifts(self):
        # The arctangent jumps by 180 degrees at the resonance.
        detuning = self.model.position + self.model.shift - self.momentum
        return {"P": jnp.arctan(self.model.width / 2 / detuning)}

    def multipoles(self):
        return {"M1+": 1 / (1 / jnp.tan(self.phase_shifts()["P"]) - 1j)}


@pytree
class ClosedForm(Model):
    """A resonance at `position` + `shift`, and a cross section that is a polynomial in cos θ."""

    name: ClassVar = "closed_form"
    channels: ClassVar = ("one", "two")
    conditions: ClassVar = ("q_squared",)
    default_grid: ClassVar = Grid(8, 4)
    solution_type: ClassVar = ClosedFormSolution

    position: Any
    width: Any
    shift: Any
    shape: Any

    def masses(self):
        return Masses(140.0, 940.0)

    def requirements(self, at):
        return [positive("width", self.width)]


def closed_form(position=200.0, width=40.0, shift=0.0, shape=(3.0, -1.0, 2.0)):
    return ClosedForm(position, width, shift, np.array(shape))
