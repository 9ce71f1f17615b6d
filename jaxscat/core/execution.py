"""How a job runs: on which devices, how many items at once, and within how much memory."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any, Self

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from jaxscat.core.chunking import (
    even_share,
    flattened,
    in_chunks,
    lean,
    length,
    padded,
    side_by_side,
    unflattened,
)
from jaxscat.numerics.arrays import rows
from jaxscat.numerics.sharding import is_outermost
from jaxscat.numerics.tracing import Traced, traced

_AXIS = "jaxscat"
_MEMORY_VARIABLE, _SHARDING_VARIABLE = "JAXSCAT_MEMORY_GIB", "JAXSCAT_SHARDING"
# The bytes are those of a `Footprint`, which is several times what a cache must hold.
_CPU_COLUMNS, _CPU_BYTES = 48, 2**25


@dataclasses.dataclass(frozen=True)
class Execution:
    """Made once, where a call enters the library, and passed down as a static argument.

    Attributes:
        devices: those that share the work. With fewer than two, JAX places it as usual.
        memory: the bytes that one device may spend on the items it is working on.
        wide: take as many items at once as the memory allows, as suits an accelerator.
    """

    devices: tuple[Any, ...]
    memory: float
    wide: bool

    @classmethod
    def here(cls) -> Self:
        """What suits the machine, the environment variables and the caller's transformations.

        Inside a user's `jit` nothing tells on which devices the arguments lie, and JAX refuses a
        program that names others. So there, as under a user's mesh, the placement is left alone.
        """
        text = os.environ.get(_MEMORY_VARIABLE, "4")
        try:
            memory = float(text) * 2**30
        except ValueError:
            memory = np.nan
        if not memory > 0:
            raise ValueError(f"{_MEMORY_VARIABLE} is {text!r}: set it to a number of GiB")
        sharding = os.environ.get(_SHARDING_VARIABLE, "auto")
        if sharding not in ("auto", "always", "off"):
            raise ValueError(f"{_SHARDING_VARIABLE} is {sharding!r}: set it to auto, always or off")
        wanted = sharding == "always" or (sharding == "auto" and is_outermost())
        shards = wanted and jax.sharding.get_abstract_mesh().empty
        return cls(tuple(jax.devices()) if shards else (), memory, jax.default_backend() != "cpu")

    @property
    def local(self) -> Self:
        """For the work that one device does."""
        return dataclasses.replace(self, devices=())

    def require(self, needed: float, what: str) -> None:
        """Refuse work that would take more than the limit."""
        if needed > self.memory:
            raise ValueError(
                f"{what} needs about {needed / 2**30:.3g} GiB, over the limit of "
                f"{self.memory / 2**30:g} GiB: use fewer points, or raise {_MEMORY_VARIABLE}"
            )

    def width(self, item: Traced, count: int, columns: bool = False) -> int:
        """How many items to take at once, in chunks of equal size.

        A CPU takes as many as stay in its cache; or if they are `columns` of one matrix product,
        enough to keep that busy.
        """
        size = item.footprint
        most = self.memory / 2 / max(size.total, 1)
        if not self.wide:
            most = min(most, _CPU_COLUMNS if columns else _CPU_BYTES / max(size.usual, 1))
        return even_share(count, int(np.clip(most, 1, count)))

    def map(self, function: Callable[..., Any], items: Any, *shared: Any) -> Any:
        """`function(item, *shared)` along the first axis of a pytree, as `jax.vmap` would give.

        An item's size is read from its jaxpr, so it includes any maps nested in the function.
        """

        def on_device(items: Any, *shared: Any) -> Any:
            one = traced(function, rows(items, 0), *shared)
            count = length(items)
            if count == 1:
                return jax.tree.map(lambda x: x[None], one(rows(items, 0), *shared))
            chunk = side_by_side(lambda item: one(item, *shared))
            return in_chunks(lean(chunk), items, self.width(one, count))

        return self.sharded(on_device, items, *shared)

    def map_over_shape(
        self, function: Callable[..., Any], items: Any, shape: tuple[int, ...], *shared: Any
    ) -> Any:
        """`map` over leading axes of any shape, the empty one included."""
        if not shape:
            return traced(function, items, *shared)(items, *shared)
        return unflattened(self.map(function, flattened(items, shape), *shared), shape)

    def sharded(
        self, function: Callable[..., Any], items: Any, *shared: Any, least: int = 1
    ) -> Any:
        """`function(items, *shared)`, with a run of at least `least` items on each device.

        What may be differentiated belongs in `shared` and not in a closure, where JAX fails on a
        value that already lives on several devices.
        """
        count = length(items)
        if len(self.devices) < 2 or count == 1:
            return function(items, *shared)
        # Every process must be able to read the whole result.
        several = jax.process_count() > 1

        def on_device(items: Any, shared: Any) -> Any:
            results = function(items, *shared)
            return lax.all_gather(results, _AXIS, tiled=True) if several else results

        share = max(least, -(-count // len(self.devices)))
        results = jax.shard_map(
            on_device,
            mesh=Mesh(np.array(self.devices), (_AXIS,)),
            in_specs=(PartitionSpec(_AXIS), PartitionSpec()),
            out_specs=PartitionSpec() if several else PartitionSpec(_AXIS),
            check_vma=False,
        )(padded(items, share * len(self.devices)), shared)
        return rows(results, slice(count))
