"""Derivatives of a user's formula at points where the chain rule alone gives 0 · ∞.

|q′ − q| is a root of zero in the forward direction, and stays zero when the energy or a parameter
changes. So its slope there is taken as zero. A formula such as where(k > 0, sin(k)/k, 1) holds a
NaN in the branch that it discards, which is kept out of the gradient too. No value changes.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from jaxscat.numerics.versions import bound

Rule = Callable[[JaxprEqn, list[Any]], list[Any]]

# Where an operation has a value but no slope.
_CUSPS: dict[str, Callable[..., Array]] = {
    "sqrt": lambda x: x == 0,
    "cbrt": lambda x: x == 0,
    "pow": lambda x, y: (x == 0) & (y != jnp.round(y)),
    "acos": lambda x: x * x == 1,
    "asin": lambda x: x * x == 1,
    "atan2": lambda y, x: (y == 0) & (x == 0),
}
# Those that can make a NaN or an infinity of finite operands, and those whose slope passes it on.
_POLES = {*_CUSPS, "div", "rsqrt", "log", "log1p", "integer_pow", "atanh", "acosh"}
_CURVED = {*_POLES, "mul", "square", "exp", "expm1", "sin", "cos", "tan", "sinh", "cosh", "tanh"}
_CURVED |= {"atan", "asinh", "erf", "erfc", "logistic", "abs"}
_CALLS, _CONTROL_FLOW = ("jit", "remat2", "closed_call"), ("cond", "scan", "while")
_REGULAR_POINT = 0.5  # For every operation above.


def with_finite_slopes(program: ClosedJaxpr, moving: Sequence[bool]) -> ClosedJaxpr:
    """The program, guarded in all that depends on the `moving` inputs.

    The root of a parameter alone keeps its infinite slope at zero, which is the true one.
    """
    flat = rewritten(program, inlined)
    inputs = [variable for variable, on in zip(flat.jaxpr.invars, moving, strict=True) if on]
    moved = set(inputs)
    unsafe: set[Any] = set()  # May be NaN or infinite.
    chosen: set[Any] = set()  # Go into a branch of a `where`.
    for equation in flat.jaxpr.eqns:
        operands = _variables(equation.invars)
        if operands & moved:
            moved.update(equation.outvars)
            if operands & unsafe or _has_pole(equation):
                unsafe.update(equation.outvars)
    for equation in reversed(flat.jaxpr.eqns):
        if equation.primitive.name == "select_n":
            chosen |= _variables(equation.invars[1:])
        elif chosen.intersection(equation.outvars):
            chosen |= _variables(equation.invars)
    discardable = unsafe & chosen

    def guarded(equation: JaxprEqn, operands: list[Any]) -> list[Any]:
        name, is_moved = equation.primitive.name, moved.intersection(equation.outvars)
        if is_moved and name in _CONTROL_FLOW:
            equation = equation.replace(params=_guarded_bodies(equation.params))
        results = applied(equation, operands)
        if not (is_moved and name in _CURVED and _is_inexact(results[0])):
            return results
        flags = [_CUSPS[name](*operands)] if name in _CUSPS and _has_cusp(equation) else []
        if equation.outvars[0] in discardable:
            flags += [~jnp.isfinite(x) for x in (*results, *operands)]
        if not flags:
            return results
        singular = functools.reduce(jnp.logical_or, flags)
        regular = [
            jnp.where(singular, _REGULAR_POINT, x) if _is_inexact(x) else x for x in operands
        ]
        return [jnp.where(singular, lax.stop_gradient(results[0]), *applied(equation, regular))]

    return rewritten(flat, guarded)


def _has_cusp(equation: JaxprEqn) -> bool:
    last = equation.invars[-1]
    is_whole = isinstance(last, Literal) and np.all(last.val == np.round(last.val))
    return not (equation.primitive.name == "pow" and is_whole)


def _has_pole(equation: JaxprEqn) -> bool:
    name = equation.primitive.name
    if name == "div":
        return not isinstance(equation.invars[1], Literal)
    return equation.params["y"] < 0 if name == "integer_pow" else name in _POLES


def _is_inexact(value: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(value), jnp.inexact)


def _variables(atoms: Sequence[Any]) -> set[Any]:
    return {atom for atom in atoms if not isinstance(atom, Literal)}


def _guarded_bodies(params: dict[str, Any]) -> dict[str, Any]:
    def guarded(value: Any) -> Any:
        if isinstance(value, ClosedJaxpr):
            return with_finite_slopes(value, [True] * len(value.in_avals))
        return tuple(map(guarded, value)) if type(value) is tuple else value

    return {name: guarded(value) for name, value in params.items()}


def inlined(equation: JaxprEqn, operands: list[Any]) -> list[Any]:
    if equation.primitive.name not in _CALLS:
        return applied(equation, operands)
    inner = equation.params.get("jaxpr") or equation.params["call_jaxpr"]
    closed = inner if isinstance(inner, ClosedJaxpr) else ClosedJaxpr(inner, ())
    return evaluated(closed, inlined, *operands)


def applied(equation: JaxprEqn, operands: list[Any]) -> list[Any]:
    primitive = equation.primitive
    with equation.ctx.manager:
        results = bound(primitive, operands, equation.params)
    return results if primitive.multiple_results else [results]


def rewritten(program: ClosedJaxpr, rule: Rule) -> ClosedJaxpr:
    return jax.make_jaxpr(lambda *inputs: evaluated(program, rule, *inputs))(*program.in_avals)


def evaluated(program: ClosedJaxpr, rule: Rule, *inputs: Any) -> list[Any]:
    jaxpr = program.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *inputs], strict=True))

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [atom.val if isinstance(atom, Literal) else values[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        values.update(zip(equation.outvars, rule(equation, read(equation.invars)), strict=True))
    return read(jaxpr.outvars)
