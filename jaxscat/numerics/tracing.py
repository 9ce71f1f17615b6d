"""Computing each repeated subexpression once, before JAX differentiates it."""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, jaxpr_as_fun


def deduplicated(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, with every repeat of an operation on the same operands removed.

    Formulas read best if each recomputes the energies and spinors that it needs. But XLA
    compiles a kernel for every copy of a scalar square root, and cannot merge the copies'
    derivatives at all, which takes most of a gradient's compile time.
    """

    def wrapped(*arguments: Any) -> Any:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        lean = closed.replace(jaxpr=_without_repeats(closed.jaxpr, closed.consts))
        results = jaxpr_as_fun(lean)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return wrapped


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
