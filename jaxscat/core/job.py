"""The plan of a call: all that Python decides before any number of the potential is known."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import jax

from jaxscat.core.execution import Execution
from jaxscat.core.free_pair import force_of, holds_energy
from jaxscat.core.model import M, Model
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import METHODS, Method, Radial


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Job:
    """It holds no arrays, so a stage that takes it is compiled once for each job.

    `keeps(at, setting, t on the mesh)` is what a sweep gives in place of t on shell, if not None.
    """

    channel: str
    grid: Grid
    method: Method
    execution: Execution
    keeps: Callable[..., Any] | None = None

    def but(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    @property
    def local(self) -> Self:
        """For the work that one device does."""
        return self.but(execution=self.execution.local)

    def prepared(self, model: M) -> M:
        """The model after its set-up, if one energy fits in the memory."""
        if model.has_charges and not self.method.rescatters:
            raise ValueError('method="born" has no Coulomb waves: use another, or drop the charges')
        if isinstance(self.method, Radial) and not marches(model):
            raise ValueError(
                'method="radial" needs a spherical potential V(r): use the default method'
            )
        self.execution.require(self.working_bytes(model), f"the grid {self.grid}")
        return model.prepared(self.grid)

    def working_bytes(self, model: Model) -> int:
        return model.working_bytes(self.grid, self.method)

    def fits(self, model: Model) -> bool:
        return self.working_bytes(model) <= self.execution.memory

    def shares_kernel(self, model: Model) -> bool:
        """Whether one kernel can serve several real energies."""
        fits = force_of(model).memory.shared * self.working_bytes(model) <= self.execution.memory
        return self.method.has_kernel and not holds_energy(model) and fits


def marches(model: Model) -> bool:
    """Whether it is a spherical V(r), which the radial method takes."""
    return METHODS[model.default_method] is Radial
