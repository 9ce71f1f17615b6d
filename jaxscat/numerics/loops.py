"""Loops and branches that stay cheap under `vmap`, and legal inside a user's `shard_map`.

Outside any transformation `repeat` and `update_if` are Python's own, and compile nothing.
"""

from collections.abc import Callable
from typing import Any

from jax import Array, lax
from jax.custom_batching import custom_vmap

from jaxscat.numerics.arrays import T, rows
from jaxscat.numerics.sharding import carried, is_outermost


@custom_vmap
def anywhere(condition: Array) -> Array:
    """The condition; under `vmap`, whether it holds in any lane.

    JAX turns a loop or branch on a batched condition into one that copies its whole state at every
    step. On this one it stays as it is, and the lanes that are done must see to it themselves
    that more steps change nothing.
    """
    return condition


@anywhere.def_vmap
def _in_any_lane(size: int, batched: Any, condition: Array) -> tuple[Array, bool]:
    return anywhere(condition.any(0) if batched[0] else condition), False


def repeat(unfinished: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
    """Take steps while any lane is unfinished."""
    if is_outermost():
        while unfinished(state):
            state = step(state)
        return state
    return lax.while_loop(lambda state: anywhere(unfinished(state)), step, carried(step, state))


def update_if(condition: Array, update: Callable[[T], T], state: T) -> T:
    """Update the state if any lane needs it."""
    if is_outermost():
        return update(state) if condition else state
    return lax.cond(anywhere(condition), update, lambda state: state, carried(update, state))


def scan(
    step: Callable[[T, Any], tuple[T, Any]], state: T, items: Any, reverse: bool = False
) -> tuple[T, Any]:
    """`lax.scan`."""
    start = carried(lambda state: step(state, rows(items, 0))[0], state)
    return lax.scan(step, start, items, reverse=reverse)
