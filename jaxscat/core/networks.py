"""A user's pytree of parameters, which may be a network with parts that are no parameters."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscat.core.parameters import as_parameter

_LIBRARIES = {"equinox", "flax"}


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Held:
    """Takes the place of an activation function, a flag or a random key, and is no leaf."""

    value: Any = dataclasses.field(compare=False)
    identity: Hashable = dataclasses.field(repr=False)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.value(*args, **kwargs)

    def __bool__(self) -> bool:
        return bool(self.value)


def own_values(parameters: Any) -> Any:
    """The pytree with only numbers for leaves, and with whole numbers turned to floats."""

    def converted(part: Any) -> Any:
        if _is_network(part):
            return jax.tree.map(_in_network, part)
        return _held(part) if callable(part) or is_key(part) else as_parameter(part)

    return jax.tree.map(converted, parameters, is_leaf=_is_network)


def as_given(values: Any) -> Any:
    """What the user's function gets."""
    return jax.tree.map(
        lambda x: x.value if isinstance(x, Held) else x,
        values,
        is_leaf=lambda x: isinstance(x, Held),
    )


def is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def as_numbers(leaf: Any) -> np.ndarray:
    """An array, or what a random key holds."""
    return np.asarray(jax.random.key_data(leaf) if is_key(leaf) else leaf)


def _is_network(part: Any) -> bool:
    return any(kind.__module__.partition(".")[0] in _LIBRARIES for kind in type(part).__mro__)


def _in_network(leaf: Any) -> Any:
    is_whole = isinstance(leaf, jax.Array | np.ndarray) and not jnp.issubdtype(
        leaf.dtype, jnp.inexact
    )
    is_other = callable(leaf) or isinstance(leaf, bool | str)
    return _held(leaf) if is_whole or is_other else as_parameter(leaf)


def _held(leaf: Any) -> Held:
    if isinstance(leaf, jax.core.Tracer):
        return Held(leaf, object())
    if isinstance(leaf, jax.Array | np.ndarray):
        return Held(leaf, (leaf.shape, leaf.dtype, as_numbers(leaf).tobytes()))
    return Held(leaf, leaf if isinstance(leaf, Hashable) else id(leaf))
