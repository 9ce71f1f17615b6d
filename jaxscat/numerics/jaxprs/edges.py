"""Where a formula in r changes its branch, as in where(r < R, ...), and how that place moves.

A derivative by R lies wholly in the moving edge, of which the formula's values tell nothing. So its
program is read: each comparison of a and b gives a switch a − b, whose roots are the edges.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn
from jaxtyping import Float

from jaxscat.numerics.arrays import safe_divide
from jaxscat.numerics.jaxprs.singularities import applied, evaluated, inlined, rewritten

_SAMPLES, _MOST_SWITCHES, _NEWTON_STEPS = 1024, 16, 3
_BINARY, _UNARY = ("lt", "le", "gt", "ge", "min", "max"), ("sign", "abs")


def edges_of(function: Callable[[Array], Any], end: float) -> Float[Array, " edge"]:
    """The first and the last root of each switch within (0, end), and `end` if it has none."""
    switches = _switches(function)
    r = (np.arange(_SAMPLES) + 0.5) * end / _SAMPLES
    signs = jax.vmap(switches)(jnp.asarray(r)) > 0
    count, changes = signs.shape[1], signs[1:] != signs[:-1]
    if not count:
        return jnp.zeros(0)
    places = jnp.stack([changes.argmax(0), _SAMPLES - 2 - changes[::-1].argmax(0)])
    low, high = (jnp.asarray(r)[places + side] for side in range(2))
    own = jax.vmap(lambda roots: jnp.diagonal(jax.vmap(switches)(roots)))
    roots = (low + high) / 2
    for _ in range(_NEWTON_STEPS):
        roots = roots - safe_divide(*jax.jvp(own, (roots,), (jnp.ones_like(roots),)))
        # A root on the bracket's end must keep its derivative.
        roots += lax.stop_gradient(jnp.clip(roots, low, high) - roots)
    return jnp.where(changes.any(0), roots, end).ravel()


def _switches(function: Callable[[Array], Any]) -> Callable[[Array], Float[Array, " switch"]]:
    program = rewritten(jax.make_jaxpr(function)(jnp.zeros(())), inlined)

    def switches(r: Array) -> Array:
        moved, found = {id(variable) for variable in program.jaxpr.invars}, [jnp.zeros(0)]

        def record(equation: JaxprEqn, operands: list[Any]) -> list[Any]:
            if not moved.isdisjoint(map(id, equation.invars)):
                moved.update(map(id, equation.outvars))
                if jnp.issubdtype(jnp.result_type(operands[0]), jnp.floating):
                    found.extend(map(jnp.ravel, _differences(equation.primitive.name, operands)))
            return applied(equation, operands)

        evaluated(program, record, r)
        # A comparison with a whole table is a search in it.
        return jnp.concatenate([part for part in found if len(part) <= _MOST_SWITCHES])

    return switches


def _differences(name: str, operands: list[Any]) -> list[Array]:
    if name == "clamp":
        return [operands[1] - operands[0], operands[1] - operands[2]]
    return [operands[0] - operands[1]] if name in _BINARY else operands * (name in _UNARY)
