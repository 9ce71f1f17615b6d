"""Functions as jaxprs: traced once, and with a bound on their memory."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jaxscat.numerics.sharding import varying_alike
from jaxscat.numerics.versions import jaxprs_in_params
from jaxscat.numerics.xla import without_repeats


class Footprint(NamedTuple):
    """A program's bytes if no array were ever freed, which also covers what its gradient holds.

    Attributes:
        total: of every intermediate array.
        usual: without those of branches, such as the bases of GMRES.
        kept: of those with a `checkpoint_name`, which a gradient keeps from every turn of a loop.
    """

    total: int
    usual: int
    kept: int


@dataclasses.dataclass(frozen=True, eq=False)
class Traced:
    """A function that can be called again and again without running its Python.

    Attributes:
        shapes: those of its results.
    """

    program: ClosedJaxpr
    shapes: Any

    def __call__(self, *arguments: Any) -> Any:
        leaves = varying_alike(jax.tree.leaves(arguments), self.program.in_avals)
        results = jaxpr_as_fun(self.program)(*leaves)
        return jax.tree.unflatten(jax.tree.structure(self.shapes), results)

    @property
    def footprint(self) -> Footprint:
        return _footprint(self.program.jaxpr)


def traced(function: Callable[..., Any], *arguments: Any) -> Traced:
    """The function for arguments like these."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*varying_alike(arguments))
    return Traced(without_repeats(program), shapes)


def _footprint(jaxpr: Any) -> Footprint:
    total = usual = kept = 0
    for equation in jaxpr.eqns:
        name, inner = equation.primitive.name, [*map(_footprint, jaxprs_in_params(equation.params))]
        own = sum(v.aval.size * v.aval.dtype.itemsize for v in equation.outvars)
        saved = own if name == "name" else sum(part.kept for part in inner)
        if name == "scan":
            saved *= equation.params["length"]
            own += saved
        elif inner or name in ("reshape", "squeeze", "stop_gradient"):
            own = 0
        total += own + sum(part.total for part in inner)
        usual += own + sum(part.usual for part in inner if name != "cond")
        kept += saved
    return Footprint(total, usual, kept)
