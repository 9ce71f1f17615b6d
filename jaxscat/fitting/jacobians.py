"""Jacobians by the vector of free parameters, in the cheaper mode and within the memory limit."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float

from jaxscat.core.chunking import even_share, in_chunks
from jaxscat.core.execution import Execution
from jaxscat.numerics.arrays import STATIC, pytree

_AT_ONCE = 64


@pytree
class Linear:
    """A pytree to first order in a step of the parameters.

    Attributes:
        slopes: [*leaf, parameter] by the index of the leaf. Those that the parameters cannot reach,
            such as fixed masses, have none, and so stay out of every derivative.
    """

    value: Any
    slopes: dict[int, Array]
    size: int = dataclasses.field(metadata=STATIC)

    def __call__(self, step: Float[Array, " parameter"]) -> Any:
        leaves, structure = jax.tree.flatten(self.value)
        for index, slope in self.slopes.items():
            leaves[index] = leaves[index] + (slope * step).sum(-1)
        return jax.tree.unflatten(structure, leaves)


def linearised(function: Callable[[Array], Any], x: Float[Array, " parameter"]) -> Linear:
    """The function to first order around x."""
    moving: list[int] = []

    @jax.custom_jvp
    def watched(*leaves: Array) -> tuple[Array, ...]:
        return leaves

    def note_moving(leaves: tuple[Array, ...], tangents: tuple[Any, ...]) -> Any:
        moving.extend(i for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero))
        return leaves, tangents

    watched.defjvp(note_moving, symbolic_zeros=True)

    def moving_leaves(x: Array) -> tuple[dict[int, Array], Any]:
        value = function(x)
        leaves = watched(*jax.tree.leaves(value))
        return {index: leaves[index] for index in moving}, value

    slopes, value = jax.jacfwd(moving_leaves, has_aux=True)(x)
    return Linear(value, slopes, len(x))


def with_jacobian(
    function: Callable[[Array], Array], size: int, execution: Execution, at_once: bool = False
) -> Float[Array, "*values 1+parameter"]:
    """A function's values at zero, each followed by its derivatives.

    That takes one linear solve for each value in reverse, or one for each parameter forward. A
    function that works in small chunks, and repeats those for a derivative, takes many parameters
    `at_once`.
    """
    zero = jnp.zeros(size)
    program = jax.jit(function)
    if at_once:

        def forward(directions: Array) -> Array:
            push = functools.partial(jax.jvp, program, (zero,))
            return jnp.stack(jax.vmap(lambda x: push((x,)))(directions), 1)

        both = in_chunks(forward, jnp.eye(size), even_share(size, _AT_ONCE))
        values, slopes = both[0, 0], jnp.moveaxis(both[:, 1], 0, -1)
    elif (count := jax.eval_shape(program, zero).size) < size:
        values, pull = jax.vjp(program, zero)
        directions = jnp.eye(count).reshape(count, *values.shape)
        slopes = execution.map(lambda row, pull: pull(row)[0], directions, pull)
    else:
        values, push = jax.linearize(program, zero)
        slopes = jnp.moveaxis(execution.map(lambda x, push: push(x), jnp.eye(size), push), 0, -1)
    return jnp.concatenate([values[..., None], slopes.reshape(*values.shape, size)], axis=-1)
