"""A bound on the memory that a function takes, read from its program."""

from collections.abc import Callable
from typing import Any

import jax

from jaxscat.numerics.sharding import varying_alike
from jaxscat.numerics.versions import jaxprs_in_params


def footprint(function: Callable[..., Any], *arguments: Any) -> int:
    """Its bytes if no array were ever freed, which also covers what its gradient holds.

    That includes the bases of GMRES, a user's network, and any nested map.
    """
    return _bytes(jax.make_jaxpr(function)(*varying_alike(arguments)).jaxpr)


def _bytes(jaxpr: Any) -> int:
    total = 0
    for equation in jaxpr.eqns:
        name, inner = equation.primitive.name, [*map(_bytes, jaxprs_in_params(equation.params))]
        total += sum(inner)
        if name == "scan" or not (inner or name in ("reshape", "squeeze", "stop_gradient")):
            total += sum(v.aval.size * v.aval.dtype.itemsize for v in equation.outvars)
    return total
