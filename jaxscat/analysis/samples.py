"""Many parameter samples at once, shared among the devices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxscat.core.execution import Execution
from jaxscat.core.quantities import plain
from jaxscat.numerics.promotion import usual_promotion


@usual_promotion()
def map_samples(function: Callable[..., Any], samples: Any, *shared: Any) -> Any:
    """`jax.vmap(function)(samples)`, but sharded over all devices and with flat memory.

        map_samples(lambda g: solve(nucleon_exchange(g), t_lab=200.0).cross_section(1.0), couplings)

    Args:
        function: of one sample. It is compiled at each call, unless that is under `jax.jit`.
        samples: an array or a pytree of them, with the samples along the first axis.
        *shared: further arguments of `function`, the same for all samples. Pass here, and not by a
            closure, whatever you will differentiate by.

    Returns:
        The function's results, with the samples along a new first axis.
    """
    samples, shared = jax.tree.map(functools.partial(plain, "an argument"), (samples, shared))
    shapes = {jnp.shape(leaf)[:1] for leaf in jax.tree.leaves(samples)}
    if len(shapes) != 1 or shapes & {(), (0,)}:
        raise ValueError("every array in samples needs the same first axis, of at least one sample")
    return jax.jit(functools.partial(Execution.here().map, function))(samples, *shared)
