"""What it takes to run inside a user's own sharding, where arrays carry it in their types."""

from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import NamedSharding, PartitionSpec

from jaxscat.numerics.arrays import T
from jaxscat.numerics.versions import as_varying, find_top_trace, varying_axes


def is_outermost() -> bool:
    """Whether no transformation of JAX's, such as a user's `jit`, encloses this call."""
    return type(find_top_trace(())).__name__ == "EvalTrace"


def with_any_sharding(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function of arrays that knows nothing of meshes.

    Explicit axes are left to the compiler, and the results are whole on each device.
    """
    meshes = (jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(arguments))
    mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
    arguments = varying_alike(arguments)
    if mesh is None:
        return function(*arguments)
    whole = NamedSharding(mesh, PartitionSpec())
    return jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=whole)(*arguments)


def varying_alike(tree: T, *others: Any) -> T:
    """Under `shard_map`, mark each leaf as varying over the mesh axes that any of them does."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    axes = frozenset().union(*map(_varying, jax.tree.leaves((tree, others))))
    return jax.tree.map(lambda x: as_varying(x, tuple(axes - _varying(x))), tree)


def carried(step: Callable[[T], T], state: T) -> T:
    """The first state of a loop, with the type that its steps will give it."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return state
    return varying_alike(state, jax.make_jaxpr(step)(state).out_avals)


def _varying(leaf: Any) -> frozenset[Any]:
    aval = leaf if isinstance(leaf, jax.core.ShapedArray) else jax.typeof(leaf)
    return varying_axes(aval)
