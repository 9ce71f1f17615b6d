"""Tricks for XLA. None changes a result, and results/benchmark.md has what each one gains.

The fifth, `contract`, has the module `contraction` to itself. The environment variable
JAXSCAT_TRICKS_OFF takes their names with commas, or "all".
"""

import functools
import inspect
import os
from collections.abc import Callable, Hashable, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Literal, Primitive
from jax.interpreters import ad, batching, mlir

from jaxscat.numerics.arrays import Numeric, T, stack
from jaxscat.numerics.promotion import F, deferred, usual_promotion
from jaxscat.numerics.sharding import is_outermost, with_any_sharding

TRICKS = ("compiled", "pinned", "interleave", "without_repeats", "contract")
_OFF = os.environ.get("JAXSCAT_TRICKS_OFF", "").split(",")


def is_on(trick: str) -> bool:
    return trick not in _OFF and "all" not in _OFF


def compiled(static: Sequence[str] = ()) -> Callable[[F], F]:
    """`jax.jit` for the library's entry points, with the arguments of these names static.

    The trick: on a CPU these programs compile sooner, and run as fast, with LLVM's first level of
    optimisation and JAX 0.10's old code generator. Only an outermost `jit` may ask for those.
    """
    options: dict[str, Any] = {"xla_backend_optimization_level": 1}
    if jax.__version__.startswith("0.10."):
        options["xla_cpu_use_fusion_emitters"] = False

    def decorate(function: F) -> F:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def of_arrays(*args: Any, **kwargs: Any) -> Any:
            given = signature.bind(*args, **kwargs).arguments
            arrays = {name: value for name, value in given.items() if name not in static}
            return with_any_sharding(lambda arrays: function(**given | arrays), arrays)

        nested = jax.jit(of_arrays, static_argnames=static)
        outermost = jax.jit(of_arrays, static_argnames=static, compiler_options=options)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            is_quicker = is_on("compiled") and is_outermost() and _optimises_for_cpu()
            with usual_promotion():
                return (outermost if is_quicker else nested)(*args, **kwargs)

        return cast(F, call)

    return decorate


def _optimises_for_cpu() -> bool:
    return jax.default_backend() == "cpu" and not jax.config.read("jax_disable_most_optimizations")


def pinned(tree: T) -> T:
    """The same values, computed once and stored.

    XLA copies cheap arithmetic and indexing into every loop that uses the result, however often
    that loop reads it. It never copies a division, here one by 1. (On a CPU it drops
    `optimization_barrier` too early to help.)
    """
    if not is_on("pinned"):
        return tree

    def leaf(x: Array) -> Array:
        if jnp.iscomplexobj(x):
            return jax.lax.complex(_pin.bind(x.real), _pin.bind(x.imag))
        return _pin.bind(x) if jnp.issubdtype(x.dtype, jnp.floating) else x

    return jax.tree.map(leaf, tree)


# A primitive, so that it is linear to JAX and nothing at all on other platforms.
_pin = Primitive("pin")
_pin.def_impl(lambda x: x)
_pin.def_abstract_eval(lambda x: x)
ad.defjvp(_pin, lambda tangent, _: tangent)
ad.primitive_transposes[_pin] = lambda cotangent, _: [cotangent]
batching.defvectorized(_pin)
mlir.register_lowering(_pin, lambda _, x: [x])
mlir.register_lowering(
    _pin, mlir.lower_fun(deferred(lambda x: x / (x == x)), multiple_results=False), "cpu"
)


def interleave(arrays: Sequence[Numeric]) -> Array:
    """`stack` for two or three arrays in a hot path.

    XLA's CPU code for a concatenation branches on every element. A selection computes every
    alternative, but vectorises.
    """
    return _interleave(list(arrays)) if is_on("interleave") else stack(arrays)


@jax.custom_jvp
def _selected(arrays: Sequence[Numeric]) -> Array:
    index = np.arange(len(arrays)).reshape(-1, *[1] * max(map(jnp.ndim, arrays)))
    result = jnp.asarray(arrays[0])[None]
    for position, array in enumerate(arrays[1:], 1):
        result = jnp.where(index == position, array, result)
    return result


# In reverse a stack is mere slices, where a selection would be sums.
_selected.defjvp(deferred(lambda x, dx: (_selected(*x), jax.jvp(stack, x, dx)[1])))
# Only under `jit` are two calls with their own derivatives recognised as repeats.
_interleave = jax.jit(_selected)


def without_repeats(program: ClosedJaxpr) -> ClosedJaxpr:
    """The program with every repeat of an operation on the same operands removed.

    Formulas read best if each recomputes the energies and spinors that it needs. XLA would merge
    the copies, but not their derivatives, which then take most of a gradient's compile time.
    """
    if not is_on("without_repeats"):
        return program
    jaxpr = program.jaxpr
    first: dict[Hashable, Any] = {}
    renamed = {
        variable: first.setdefault(_content(value, variable.aval), variable)
        for variable, value in zip(jaxpr.constvars, program.consts, strict=True)
        if not isinstance(value, jax.Array)
    }

    def rename(atoms: Sequence[Any]) -> list[Any]:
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
    return program.replace(jaxpr=jaxpr.replace(eqns=kept, outvars=rename(jaxpr.outvars)))


def _content(value: Any, aval: Any) -> Hashable:
    return aval, np.asarray(value).tobytes()
