"""Mapping one problem over many: sharded over devices, and in chunks that bound the memory."""

import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from jaxscat.numerics.arrays import pinned
from jaxscat.numerics.linear import SOLUTION

_AXIS = "jaxscat"
_LIMIT_VARIABLE = "JAXSCAT_MEMORY_GIB"


def memory_limit() -> float:
    """The bytes that one device may spend on the energies it is working on."""
    text = os.environ.get(_LIMIT_VARIABLE, "4")
    try:
        return float(text) * 2**30
    except ValueError:
        raise ValueError(f"{_LIMIT_VARIABLE} is {text!r}: set it to a number of GiB") from None


def require_memory(needed: float, what: str) -> None:
    """Refuse work that would take more than the limit."""
    if needed > memory_limit():
        raise ValueError(
            f"{what} needs about {needed / 2**30:.3g} GiB, over the limit of "
            f"{memory_limit() / 2**30:g} GiB: use fewer points, or raise {_LIMIT_VARIABLE}"
        )


def batch_map(function: Callable[..., Any], items: Any, item_bytes: int, *shared: Any) -> Any:
    """Apply a function along the first axis of a pytree, as `jax.vmap` would, on all devices.

    A CPU takes the items one by one, which keeps each in its cache. An accelerator takes as many
    at once as the memory limit allows at `item_bytes` each. A gradient keeps only the solutions
    of the linear systems and recomputes the rest, so its memory is flat too.

    Each call is `function(item, *shared)`. What may be differentiated belongs there and not in a
    closure, where JAX fails on a value that already lives on several devices.
    """
    count = len(jax.tree.leaves(items)[0])
    lean = jax.checkpoint(
        lambda item, shared: function(pinned(item), *shared),
        prevent_cse=False,
        policy=jax.checkpoint_policies.save_only_these_names(SOLUTION),
    )
    # Inside another sharded map the devices are already shared out.
    nested = bool(jax.sharding.get_abstract_mesh().manual_axes)
    devices = jax.devices()[:1] if nested or count == 1 else jax.devices()
    share = -(-count // len(devices))
    widest = 1 if jax.default_backend() == "cpu" else max(1, int(memory_limit() // item_bytes))
    n_chunks = -(-share // widest)
    width = -(-share // n_chunks)

    def on_device(items: Any, shared: Any) -> Any:
        batch_size = width if width > 1 else None
        return lax.map(lambda item: lean(item, shared), items, batch_size=batch_size)

    def gathered(items: Any, shared: Any) -> Any:
        return lax.all_gather(on_device(items, shared), _AXIS, tiled=True)

    # Repeating the last item fills every chunk, so that one compiled body serves them all.
    padding = len(devices) * n_chunks * width - count
    padded = jax.tree.map(lambda x: jnp.concatenate([x, *[jnp.repeat(x[-1:], padding, 0)]]), items)
    if len(devices) == 1:
        results = on_device(padded, shared)
    else:
        # Every process must be able to read the whole result.
        several = jax.process_count() > 1
        results = jax.shard_map(
            gathered if several else on_device,
            mesh=Mesh(np.array(devices), (_AXIS,)),
            in_specs=(PartitionSpec(_AXIS), PartitionSpec()),
            out_specs=PartitionSpec() if several else PartitionSpec(_AXIS),
            check_vma=False,
        )(padded, shared)
    return jax.tree.map(lambda x: x[:count], results)


def map_over_shape(
    function: Callable[..., Any], items: Any, shape: tuple[int, ...], item_bytes: int, *shared: Any
) -> Any:
    """`batch_map` over leading axes of any shape, the empty one included."""
    if not shape:
        return function(items, *shared)
    flat = jax.tree.map(lambda x: x.reshape(np.prod(shape), *x.shape[len(shape) :]), items)
    results = batch_map(function, flat, item_bytes, *shared)
    return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), results)
