"""Many parameter samples at once, shared among the devices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxscat.core.batching import batch_map

_SAMPLE_BYTES = 2**26  # A guess, which sets how many an accelerator takes at once.


def map_samples(function: Callable[..., Any], samples: Any, *shared: Any) -> Any:
    """`jax.vmap(function)(samples)`, but sharded over all devices and with flat memory.

        map_samples(lambda g: solve(nucleon_exchange(g), t_lab=200.0).cross_section(1.0), couplings)

    Args:
        function: of one sample. It is compiled at each call, unless that is under `jax.jit`.
        samples: an array or a pytree of them, with the samples along the first axis.
        *shared: further arguments of `function`, the same for all samples. Pass here, and not by a
            closure, whatever you will differentiate by.
    """
    shapes = {jnp.shape(leaf)[:1] for leaf in jax.tree.leaves(samples)}
    if len(shapes) != 1 or shapes & {(), (0,)}:
        raise ValueError("every array in samples needs the same first axis, of at least one sample")
    return jax.jit(lambda x, shared: batch_map(function, x, _SAMPLE_BYTES, *shared))(
        samples, shared
    )
