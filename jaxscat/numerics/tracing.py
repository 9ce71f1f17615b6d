"""Functions as jaxprs: traced once, with repeats removed, and with a bound on their memory."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun, jaxprs_in_params

from jaxscat.numerics.sharding import varying_alike
from jaxscat.numerics.xla import is_on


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


class Traced(NamedTuple):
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
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*varying_alike(arguments))
    if is_on("deduplicated"):
        closed = closed.replace(jaxpr=_without_repeats(closed.jaxpr, closed.consts))
    return Traced(closed, shapes)


def deduplicated(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: traced(function, *arguments)(*arguments)


def _footprint(jaxpr: Jaxpr) -> Footprint:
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


def _without_repeats(jaxpr: Any, constants: list[Any]) -> Any:
    first: dict[Hashable, Any] = {}
    renamed = {
        variable: first.setdefault(_content(value, variable.aval), variable)
        for variable, value in zip(jaxpr.constvars, constants, strict=True)
        if not isinstance(value, jax.Array)
    }

    def rename(atoms: list[Any]) -> list[Any]:
        return [atom if isinstance(atom, Literal) else renamed.get(atom, atom) for atom in atoms]

    kept = []
    for equation in jaxpr.eqns:
        operands = rename(equation.invars)
        names = [_content(x.val, x.aval) if isinstance(x, Literal) else x for x in operands]
        key = (equation.primitive, *names, *equation.params.items())
        original = equation if equation.effects else first.setdefault(key, equation)
        if original is equation:
            kept.append(equation.replace(invars=operands))
        else:
            renamed.update(zip(equation.outvars, original.outvars, strict=True))
    return jaxpr.replace(eqns=kept, outvars=rename(jaxpr.outvars))


def _content(value: Any, aval: Any) -> Hashable:
    return aval, np.asarray(value).tobytes()
