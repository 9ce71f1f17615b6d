"""Many parameter samples at once, shared among the devices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxscat.core.batching import batch_map


def map_samples(function: Callable[[Any], Any], samples: Any) -> Any:
    """`jax.vmap(function)(samples)`, but sharded over all devices and with flat memory.

        map_samples(lambda g: solve(nucleon_exchange(g), t_lab=200.0).cross_section(1.0), couplings)

    Args:
        function: of one sample. It is compiled at each call, unless that is under `jax.jit`.
        samples: an array or a pytree of them, with the samples along the first axis.
    """
    shapes = {jnp.shape(leaf)[:1] for leaf in jax.tree.leaves(samples)}
    if len(shapes) != 1 or shapes & {(), (0,)}:
        raise ValueError("every array in samples needs the same first axis, of at least one sample")
    return jax.jit(lambda samples: batch_map(function, samples))(samples)
