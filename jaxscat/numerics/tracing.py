"""Functions as jaxprs: traced once, with repeats removed, and with a bound on their memory."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun, jaxprs_in_params

from jaxscat.numerics.xla import is_on


class Traced(NamedTuple):
    """A function that can be called again and again without running its Python.

    Attributes:
        shapes: those of its results.
    """

    program: ClosedJaxpr
    shapes: Any

    def __call__(self, *arguments: Any) -> Any:
        results = jaxpr_as_fun(self.program)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.shapes), results)

    @property
    def bytes(self) -> int:
        return _bytes(self.program.jaxpr)[0]

    @property
    def kept(self) -> int:
        return _bytes(self.program.jaxpr)[1]


def traced(function: Callable[..., Any], *arguments: Any) -> Traced:
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    if is_on("deduplicated"):
        closed = closed.replace(jaxpr=_without_repeats(closed.jaxpr, closed.consts))
    return Traced(closed, shapes)


def deduplicated(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: traced(function, *arguments)(*arguments)


def _bytes(jaxpr: Jaxpr) -> tuple[int, int]:
    """The bytes of every intermediate array, and of those among them that a gradient keeps."""
    total = kept = 0
    for equation in jaxpr.eqns:
        inner = [_bytes(part) for part in jaxprs_in_params(equation.params)]
        own = sum(v.aval.size * v.aval.dtype.itemsize for v in equation.outvars)
        name = equation.primitive.name
        saved = own if name == "name" else sum(saved for _, saved in inner)
        saved *= equation.params["length"] if name == "scan" else 1
        is_free = name in ("reshape", "squeeze", "stop_gradient") or (inner and name != "scan")
        total += (0 if is_free else own) + sum(size for size, _ in inner)
        total += saved if name == "scan" else 0
        kept += saved
    return total, kept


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
