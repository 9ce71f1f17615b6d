"""Where a formula in r changes its branch, as in where(r < R, ...), and how that place moves.

A derivative by R lies wholly in the moving edge, of which the formula's values tell nothing. So its
program is read: each comparison, rounding or search has switches, whose roots are the edges.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal
from jaxtyping import Float

from jaxscat.numerics import loops
from jaxscat.numerics.arrays import epsilon, safe_divide
from jaxscat.numerics.jaxprs.singularities import applied, evaluated, inlined, rewritten

_NEWTON_STEPS = 4
_BILINEAR = {"add", "sub", "mul", "neg", "select_n", "complex", "real", "imag", "stop_gradient"}
_BILINEAR |= {"convert_element_type", "broadcast_in_dim", "reshape", "concatenate", "stack"}
_BILINEAR |= {"reduce_sum", "squeeze", "slice", "dot_general"}


def _gaps(values: Array, axis: int) -> Array:
    return jnp.diff(jnp.sort(values, axis), axis=axis)


def _from_whole(x: Array) -> Array:
    return x - jnp.round(x)


# Operations that make one edge, and those that can make any number.
_SINGLE: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("lt", "le", "gt", "ge", "min", "max"), lambda a, b, **_: a - b),
    **dict.fromkeys(("sign", "abs"), lambda x, **_: x),
    "clamp": lambda low, x, high: jnp.append(x - low, x - high),
}
_SEARCHES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("lt_to", "le_to"), _SINGLE["lt"]),
    **dict.fromkeys(("floor", "ceil", "convert_element_type"), lambda x, **_: _from_whole(x)),
    **dict.fromkeys(("argmin", "argmax"), lambda x, axes, **_: _gaps(x, axes[0])),
    "round": lambda x, **_: _from_whole(x + 0.5),
    "rem": lambda a, b: _from_whole(a / b),
    "sort": lambda x, *_, dimension, **__: _gaps(x, dimension),
}


def edges_of(function: Callable[[Array], Any], ends: np.ndarray) -> Float[Array, " edge"]:
    """The first and the last edge in each of some intervals, or else the last of these radii.

    They are about as fine as these, as the formula needs. One without a switch gives none.
    """
    program, kinds = rewritten(jax.make_jaxpr(function)(jnp.zeros(())), inlined), set[str]()
    count = jax.eval_shape(lambda r: _switches(program, [r], kinds)[1], jnp.zeros(())).size
    if not count:
        return jnp.zeros(0)
    if count <= 16 and kinds.isdisjoint(_SEARCHES):
        ends = np.append(ends[:-1:8], ends[-1])
    else:  # There may be an edge for each entry of a table.
        longest = max(v.aval.size for e in program.jaxpr.eqns for v in e.invars)
        parts = np.clip(round(4 * longest / len(ends)), 1, 8)
        ends = np.interp(np.arange(parts * (len(ends) - 1) + 1) / parts, range(len(ends)), ends)
    ends = np.maximum(ends, 1e-3 * ends[1])  # V may be infinite at the origin.
    low, high = (np.tile(side, 2) for side in (ends[:-1], ends[1:]))
    inwards = np.repeat([1.0, -1.0], len(ends) - 1)

    def to_nearest(r: Array, direction: Array) -> Array:
        values, slopes = jax.jvp(
            lambda r: _switches(program, [r], kinds)[1], (r,), (jnp.ones_like(r),)
        )
        ways = lax.stop_gradient(-values / slopes)
        distances = jnp.where(ways * direction >= 0, abs(ways), np.inf)
        is_nearest = (np.arange(count) == distances.argmin()) & (distances < np.inf)
        way = -safe_divide(*(jnp.where(is_nearest, x, 0).sum() for x in (values, slopes)))
        return jnp.where(is_nearest.any(), way, np.inf)

    def newton(state: tuple[Array, Array], is_first: Array) -> tuple[tuple[Array, Array], None]:
        r, exists = state
        moved = r + jax.vmap(to_nearest)(r, is_first * inwards)
        exists &= (low < moved) & (moved < high)
        return (jnp.where(exists, moved, high), exists), None

    start = jnp.asarray(np.where(inwards > 0, low, high)), jnp.ones(len(low), bool)
    (roots, exists), _ = loops.scan(newton, start, np.eye(_NEWTON_STEPS)[0])
    return jnp.where(exists, roots, ends[-1])


def _switches(
    program: ClosedJaxpr, inputs: list[Any], kinds: set[str]
) -> tuple[list[Any], Float[Array, " switch"]]:
    """The results, and the switches that depend on the inputs. `kinds` collects their names."""
    moved, found = {id(variable) for variable in program.jaxpr.invars}, [jnp.zeros(0)]

    def within(inner: ClosedJaxpr, operands: list[Any]) -> tuple[list[Any], Array]:
        return _switches(rewritten(inner, inlined), operands, kinds)

    def record(equation: JaxprEqn, operands: list[Any]) -> list[Any]:
        name, params = equation.primitive.name, equation.params
        if moved.isdisjoint(map(id, equation.invars)):
            return applied(equation, operands)
        moved.update(map(id, equation.outvars))
        if name == "scan":
            results, each = _scanned(within, operands, **params)
            found.append(each.ravel())
            return results
        if name == "cond":
            found.extend(within(branch, operands[1:])[1] for branch in params["branches"])
        elif name in ("custom_jvp_call", "custom_vjp_call"):
            found.append(within(params["call_jaxpr"], operands)[1])
        elif _is_switch(equation):
            kinds.add(name)
            found.append(jnp.ravel((_SINGLE | _SEARCHES)[name](*operands, **params)))
        return applied(equation, operands)

    return evaluated(program, record, *inputs), jnp.concatenate(found)


def _is_switch(equation: JaxprEqn) -> bool:
    name, kind = equation.primitive.name, equation.params.get("new_dtype", int)
    return (
        (name in _SINGLE or name in _SEARCHES)
        and _holds_floats(equation.invars[0])
        and jnp.issubdtype(kind, jnp.integer)
    )


def _scanned(
    run: Callable[..., Any], operands: list[Any], num_consts: int, num_carry: int, **loop: Any
) -> tuple[list[Any], Array]:
    """A loop's results, and the switches of each of its rounds."""
    constants, rest = operands[:num_consts], operands[num_consts:]

    def step(state: list[Any], items: list[Any]) -> Any:
        results, switches = run(loop["jaxpr"], [*constants, *state, *items])
        return results[:num_carry], (results[num_carry:], switches)

    state, (outputs, switches) = lax.scan(
        step, rest[:num_carry], rest[num_carry:], loop["length"], loop["reverse"]
    )
    return [*state, *outputs], switches


def staggered(function: Callable[[Array], Any], r: Array) -> Any:
    """function(r), with each comparison that is linear in r made at its own slightly larger r.

    Two edges at one radius then come in some order, and each has its own jump to carry along.
    """
    program, shapes = jax.make_jaxpr(function, return_shape=True)(r)
    program, shifts = rewritten(program, inlined), dict[Any, float]()
    moved, linear = {id(program.jaxpr.invars[0])}, {id(program.jaxpr.invars[0]): r}

    def rule(equation: JaxprEqn, operands: list[Any]) -> list[Any]:
        name, ids = equation.primitive.name, [*map(id, equation.invars)]
        if moving := [i for i in ids if i in moved]:
            moved.update(map(id, equation.outvars))
        if not (moving and linear.keys() >= {*moving} and _is_real(equation)):
            return applied(equation, operands)
        is_scaled = (name == "mul" and len(moving) == 1) or (name == "div" and moving == ids[:1])
        parts = [
            linear.get(i, x if is_scaled else jnp.zeros_like(x))
            for i, x in zip(ids, operands, strict=True)
        ]
        if is_scaled or name in ("add", "sub", "neg", "convert_element_type"):
            linear[id(equation.outvars[0])] = applied(equation, parts)[0]
        elif name in ("lt", "le", "gt", "ge"):
            sides = tuple(id(v) for v in equation.invars if not isinstance(v, Literal))
            shift = shifts.setdefault(sides, (1 + len(shifts)) * epsilon() ** 0.68)
            operands = [x + shift * part for x, part in zip(operands, parts, strict=True)]
        return applied(equation, operands)

    return jax.tree.unflatten(jax.tree.structure(shapes), evaluated(program, rule, r))


def _is_real(equation: JaxprEqn) -> bool:
    return all(map(_holds_floats, equation.invars))


def _holds_floats(variable: Any) -> bool:
    return jnp.issubdtype(variable.aval.dtype, jnp.floating)


def is_separable(function: Callable[[Array, Array], Any]) -> bool:
    """Whether f(r, x) is a sum of products g(r) h(x), so that nothing in r moves with x."""
    program = rewritten(jax.make_jaxpr(function)(jnp.zeros(()), jnp.ones(())), inlined).jaxpr
    on_r, on_x = ({id(variable)} for variable in program.invars)
    for equation in program.eqns:
        operands = [*map(id, equation.invars)]
        reached = [on for on in (on_r, on_x) if on.intersection(operands)]
        name, is_mixed = equation.primitive.name, operands[-1:] and operands[-1] in on_r & on_x
        if len(reached) == 2 and not (name in _BILINEAR or (name == "div" and not is_mixed)):
            return False
        for on in reached:
            on.update(map(id, equation.outvars))
    return True
