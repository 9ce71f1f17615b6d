"""Tricks for XLA. None changes a result, and results/benchmark.md has what each one gains.

The fourth, `contract`, has the module `contraction` to itself. The environment variable
JAXSCAT_TRICKS_OFF takes their names with commas, or "all".
"""

import contextlib
import functools
import gc
import inspect
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxscat.numerics.arrays import Numeric, T, stack
from jaxscat.numerics.promotion import F, deferred, usual_promotion
from jaxscat.numerics.sharding import is_outermost, with_any_sharding
from jaxscat.numerics.traces import recalled, untied

TRICKS = ("compiled", "pinned", "fused_stack", "contract")
_OFF = os.environ.get("JAXSCAT_TRICKS_OFF", "").split(",")


def is_on(trick: str) -> bool:
    return trick not in _OFF and "all" not in _OFF


def compiled(static: Sequence[str] = (), is_light: bool = False) -> Callable[[F], F]:
    """`jax.jit` for the library's entry points, with the arguments of these names static.

    The trick: on a CPU these programs compile sooner, and run as fast, with LLVM's first level of
    optimisation and JAX 0.10's old code generator. Only an outermost `jit` may ask for those.
    One that `is_light` takes no time to run, and is not optimised at all. Python's collector of
    cycles waits meanwhile: tracing makes many objects, and few of them.
    """
    options: dict[str, Any] = {"xla_backend_optimization_level": 0 if is_light else 1}
    if jax.__version__.startswith("0.10."):
        options["xla_cpu_use_fusion_emitters"] = False

    def decorate(function: F) -> F:
        signature = inspect.signature(function)

        def program(run: Callable[..., Any], **how: Any) -> Any:
            @functools.wraps(function)
            def of_arrays(*args: Any, **kwargs: Any) -> Any:
                arrays = signature.bind(*args, **kwargs).arguments
                fixed = {name: arrays.pop(name) for name in static if name in arrays}
                return with_any_sharding(functools.partial(run, function, fixed), dict(arrays))

            return jax.jit(of_arrays, static_argnames=static, **how)

        nested = program(lambda function, fixed, arrays: function(**fixed, **arrays))
        plain, quicker = program(recalled), program(recalled, compiler_options=options)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            with usual_promotion(), _without_collection():
                if not is_outermost():
                    return nested(*args, **kwargs)
                chosen = quicker if is_on("compiled") and _optimises_for_cpu() else plain
                return untied(chosen(*args, **kwargs), (args, kwargs))

        return cast(F, call)

    return decorate


def staged(static: Sequence[str] = ()) -> Callable[[F], F]:
    """For a function that calls stages. A transformation gets one program, as by `compiled`.

    In a plain call it runs as Python, and each stage is a program of its own.
    """

    def decorate(function: F) -> F:
        plain, whole = usual_promotion()(function), compiled(static)(function)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            return (plain if is_outermost() else whole)(*args, **kwargs)

        return cast(F, call)

    return decorate


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    if pauses := gc.isenabled() and is_on("compiled"):
        gc.disable()
    try:
        yield
    finally:
        if pauses:
            gc.enable()


def _optimises_for_cpu() -> bool:
    return jax.default_backend() == "cpu" and not jax.config.read("jax_disable_most_optimizations")


def pinned(tree: T, tangents: bool = False) -> T:
    """The same values, computed once and stored; and if so wished, their `tangents`.

    XLA copies cheap arithmetic and indexing into every loop that uses the result, however often
    that loop reads it. It never copies a division, here one by 1. (On a CPU it drops
    `optimization_barrier` too early to help.)
    """
    if not is_on("pinned"):
        return tree

    pin = functools.partial(_pin.bind, deep=tangents)

    def leaf(x: Array) -> Array:
        if jnp.iscomplexobj(x):
            return jax.lax.complex(pin(x.real), pin(x.imag))
        return pin(x) if jnp.issubdtype(x.dtype, jnp.floating) else x

    return jax.tree.map(leaf, tree)


# A primitive, so that it is linear to JAX and nothing at all on other platforms.
_pin = Primitive("pin")
_pin.def_impl(lambda x, **_: x)
_pin.def_abstract_eval(lambda x, **_: x)
ad.defjvp(_pin, lambda dx, _, deep: _pin.bind(dx, deep=True) if deep else dx)
ad.primitive_transposes[_pin] = lambda cotangent, *_, **__: [cotangent]
batching.defvectorized(_pin)
mlir.register_lowering(_pin, lambda _, x, **__: [x])
mlir.register_lowering(
    _pin, mlir.lower_fun(deferred(lambda x, **_: x / (x == x)), multiple_results=False), "cpu"
)


def fused_stack(arrays: Sequence[Numeric]) -> Array:
    """`stack` as one selection, which XLA merges with the formulas of its parts.

    Before a concatenation it compiles a kernel for each part, and then branches on every element.
    """
    return _selected(list(arrays)) if is_on("fused_stack") else stack(arrays)


@jax.custom_jvp
def _selected(arrays: Sequence[Numeric]) -> Array:
    shape = len(arrays), *np.broadcast_shapes(*map(jnp.shape, arrays))
    dtype = jnp.result_type(*arrays)
    cases = (jnp.broadcast_to(jnp.asarray(x, dtype), shape) for x in arrays[::-1])
    # XLA would take rising numbers for a counter, and compile a kernel for each comparison with it.
    index = np.arange(len(arrays), dtype=np.int32)[::-1]
    return jax.lax.select_n(jax.lax.broadcast_in_dim(index, shape, [0]), *cases)


# In reverse a stack is mere slices, where a selection would be sums.
_selected.defjvp(deferred(lambda x, dx: (_selected(*x), jax.jvp(stack, x, dx)[1])))
