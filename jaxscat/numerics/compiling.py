"""`jax.jit` for the library's entry points."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import jax
from jax.extend.core import find_top_trace

from jaxscat.numerics.arrays import F

# JAX 0.10's new CPU code generator takes twice as long as its old one on these programs, and gains
# nothing. Later versions are quick again, and do not know the option.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version__.startswith("0.10.") else {}


def compiled(static: Sequence[str] = ()) -> Callable[[F], F]:
    """Like `jax.jit`, with the arguments of these names static."""

    def decorate(function: F) -> F:
        nested = jax.jit(function, static_argnames=static)
        if not _OPTIONS:
            return cast(F, nested)
        outermost = jax.jit(function, static_argnames=static, compiler_options=_OPTIONS)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            # Only the outermost transformation may have options.
            is_outermost = type(find_top_trace(())).__name__ == "EvalTrace"
            return (outermost if is_outermost else nested)(*args, **kwargs)

        return cast(F, call)

    return decorate
