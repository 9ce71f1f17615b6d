"""How a stage runs over many items: on which devices, how many at once, within how much memory.

A stage is a function of one item, such as an energy, and of arguments that all items share. A plain
call feeds it blocks of one fixed size, so that it is compiled once for any number of items.
"""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxscat.core.chunking import (
    even_share,
    flattened,
    in_chunks,
    length,
    padded,
    recomputed,
    unflattened,
    vectorised,
)
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import T, rows, zeros_like
from jaxscat.numerics.jaxprs.footprint import footprint
from jaxscat.numerics.placement import blank, filled, on_device, on_host
from jaxscat.numerics.sharding import is_outermost
from jaxscat.numerics.xla import compiled

Stage = Callable[..., Any]

_AXIS = "jaxscat"
_MEMORY_VARIABLE, _SHARDING_VARIABLE = "JAXSCAT_MEMORY_GIB", "JAXSCAT_SHARDING"
_CPU_BYTES = 2**25  # By the generous estimates of a stage, what a processor's cache holds.
_MARGIN = 16  # Such an estimate leaves out the gradient, and whatever a user's function holds.
_LEAST_BLOCK, _WIDEST_ON_CPU, _WIDEST = 16, 64, 256  # In plain calls.


class Blocks(NamedTuple):
    """`size` items go to one call of a program, and each device takes `width` of them at once.

    Attributes:
        spares_one: a block with a single item has a narrow copy of the stage to itself. That is
            worth compiling only if a whole chunk is much work.
    """

    size: int
    width: int
    spares_one: bool = False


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

    def blocks(
        self, stage: Stage, items: Any, *shared: Any, size: float | None = None, columns: int = 0
    ) -> Blocks:
        """The blocks for a stage whose items take about `size` bytes each.

        A CPU takes as many as stay in its cache, or so many `columns` of one matrix product. Where
        memory is the limit, or no size is given, an item's is read from the stage's program.
        """
        if size is None or self.wide:
            needed: float = _footprint(stage, rows(items, 0), *shared)
            size = size or needed
        else:
            needed = _MARGIN * size
        most = self.memory / 2 / max(needed, 1)
        most = max(1, int(most if self.wide else min(most, columns or _CPU_BYTES / max(size, 1))))
        if not is_outermost():
            return Blocks(width := even_share(length(items), most), width)
        width = min(2 ** int(np.log2(most)), _WIDEST if self.wide else _WIDEST_ON_CPU)
        count = max(width, _LEAST_BLOCK) * max(1, len(self.devices))
        return Blocks(
            count, width, spares_one=min(columns, width) > 1 and width * size > _CPU_BYTES / 2
        )

    def block(self, stage: Stage, blocks: Blocks, items: Any, wanted: Any, *shared: Any) -> Any:
        """The stage for one block. The items that are `wanted` come first, and others may get 0."""
        return _block(stage, items, wanted, shared, blocks, self if is_outermost() else self.local)

    def map(
        self, stage: Stage, items: Any, *shared: Any, size: float | None = None, columns: int = 0
    ) -> Any:
        """`stage(item, *shared)` along the first axis of a pytree, as `jax.vmap` would give.

        In a plain call the stage must be a lasting function, and the results are NumPy arrays.
        """
        if not is_outermost():

            def on_one_device(items: Any, *shared: Any) -> Any:
                one = stage if size and not self.wide else jax.jit(stage)
                width = self.blocks(one, items, *shared, size=size, columns=columns).width
                chunk = vectorised(lambda item: one(item, *shared))
                is_light = width == length(items) and (size or np.inf) * width < _CPU_BYTES
                return in_chunks(chunk if is_light else recomputed(chunk), items, width)

            return self.sharded(on_one_device, items, *shared)
        items, shared, count = on_host(items), self.everywhere(shared), length(items)
        blocks, found = self.blocks(stage, items, *shared, size=size, columns=columns), None
        for start in range(0, count, blocks.size):
            index = np.arange(start, start + blocks.size)
            part = self.block(stage, blocks, rows(items, index % count), index < count, *shared)
            found = filled(
                blank(part, count) if found is None else found, index, index < count, part
            )
        return found

    def map_over_shape(
        self, stage: Stage, items: Any, shape: tuple[int, ...], *shared: Any, **cost: Any
    ) -> Any:
        """`map` over leading axes of any shape, the empty one included."""
        if not (shape or is_outermost()):
            return stage(items, *shared)
        return unflattened(
            self.map(stage, flattened(on_host(items), shape), *shared, **cost), shape
        )

    def everywhere(self, tree: T) -> T:
        """In a plain call, a copy on each device, which then need not be made for every block."""
        if len(self.devices) < 2 or not is_outermost():
            return on_device(tree)
        if jax.process_count() > 1:
            return on_host(tree)
        return jax.device_put(tree, NamedSharding(self._mesh, PartitionSpec()))

    def placed(self, results: T) -> T:
        """A plain call's results as JAX arrays, on the devices that found them."""
        return on_device(results) if jax.process_count() > 1 else self.everywhere(results)

    def sharded(self, function: Callable[..., Any], items: Any, *shared: Any) -> Any:
        """`function(items, *shared)`, with a run of the items on each device.

        What may be differentiated belongs in `shared` and not in a closure, where JAX fails on a
        value that already lives on several devices.
        """
        count = length(items)
        if len(self.devices) < 2 or count == 1:
            return function(items, *shared)
        # Every process must be able to read the whole result.
        several = jax.process_count() > 1

        def on_one_device(items: Any, shared: Any) -> Any:
            results = function(items, *shared)
            return lax.all_gather(results, _AXIS, tiled=True) if several else results

        results = jax.shard_map(
            on_one_device,
            mesh=self._mesh,
            in_specs=(PartitionSpec(_AXIS), PartitionSpec()),
            out_specs=PartitionSpec() if several else PartitionSpec(_AXIS),
            check_vma=False,
        )(padded(items, len(self.devices)), shared)
        return rows(results, slice(count))

    @property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (_AXIS,))


@compiled(["stage", "blocks", "execution"])
def _block(
    stage: Stage, items: Any, wanted: Any, shared: tuple, blocks: Blocks, execution: Execution
) -> Any:
    def on_one_device(block: tuple[Any, Any], *shared: Any) -> Any:
        def together(items: Any, shared: tuple) -> Any:
            return vectorised(lambda item: stage(item, *shared))(items)

        if length(block) == blocks.width and not blocks.spares_one:
            return together(block[0], shared)
        traced_once = jax.jit(together)

        def alone(found: Any, items: Any) -> Any:
            return padded(traced_once(rows(items, slice(1)), shared), blocks.width)

        def chunk(part: tuple[Any, Any]) -> Any:
            items, wanted = part
            found = zeros_like(jax.eval_shape(traced_once, items, shared))
            if blocks.spares_one:
                found = loops.update_if(wanted.sum() == 1, lambda x: alone(x, items), found)
            is_needed = wanted.sum() > blocks.spares_one
            return loops.update_if(is_needed, lambda _: traced_once(items, shared), found)

        return in_chunks(chunk, block, blocks.width)

    return execution.sharded(on_one_device, (items, wanted), *shared)


def _footprint(stage: Stage, *arguments: Any) -> int:
    if not is_outermost():
        return footprint(stage, *arguments)
    leaves, structure = jax.tree.flatten(arguments)
    types = tuple(jax.ShapeDtypeStruct(jnp.shape(x), jnp.result_type(x)) for x in leaves)
    return _remembered_footprint(stage, structure, types)


@functools.lru_cache(maxsize=128)
def _remembered_footprint(stage: Stage, structure: Any, types: tuple[Any, ...]) -> int:
    return footprint(stage, *jax.tree.unflatten(structure, types))
