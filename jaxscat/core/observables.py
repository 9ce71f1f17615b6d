"""Methods of a solution that are written for one energy, and work for all of them."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxscat.core.execution import Execution
from jaxscat.core.inputs import as_real
from jaxscat.core.model import Model
from jaxscat.core.solution import CONVERGED, INVALID_INPUT, Solution, at_own_precision
from jaxscat.numerics.promotion import F
from jaxscat.numerics.xla import compiled


def per_energy(method: F) -> F:
    """Check a method's arguments, and compile it for all energies, whose axes come in front.

    Arguments annotated `int` or `str` are static, and all others are real arrays.
    """
    signature = inspect.signature(method)
    static = [name for name, p in signature.parameters.items() if p.annotation in (int, str)]

    @functools.wraps(method)
    def call(self: Solution, *args: Any, **kwargs: Any) -> Any:
        bound = signature.bind(self, *args, **kwargs)
        bound.apply_defaults()
        _, *given = bound.arguments.items()
        settings = tuple((name, value) for name, value in given if name in static)
        arrays = {name: as_real(name, value) for name, value in given if name not in static}
        _check(dict(settings) | arrays)
        theta = arrays.get("theta")
        if isinstance(theta, np.ndarray) and method.__name__ != "nuclear_amplitude":
            require_finite(self, theta)
        return _at_each_energy(self, arrays, method, settings, Execution.here())

    return at_own_precision(cast(F, call))


def require_finite(solution: Solution, theta: np.ndarray) -> None:
    if (infinite := solution._is_infinite(theta)).any():
        raise ValueError(
            f"the Coulomb amplitude is infinite at θ = {np.degrees(theta[infinite].flat[0]):g}°: "
            "leave that angle out"
        )


def _check(arguments: dict[str, Any]) -> None:
    theta = arguments.get("theta")
    if isinstance(theta, np.ndarray) and not (np.abs(theta) <= 2 * np.pi).all():
        raise ValueError("theta holds a NaN or an angle beyond 2π: give angles in radians")
    if arguments.get("n_waves", 1) < 1:
        raise ValueError(f"n_waves is {arguments['n_waves']}: ask for at least one")


@compiled(["method", "settings", "execution"])
def _at_each_energy(
    solution: Solution,
    arrays: dict[str, Any],
    method: Callable[..., Any],
    settings: tuple[tuple[str, Any], ...],
    execution: Execution,
) -> Any:
    def evaluate(view: Solution, _: None, arrays: dict[str, Any]) -> Any:
        return _masked(functools.partial(method, **dict(settings), **arrays), view)

    return over_energies(evaluate, solution, execution, None, arrays)


def over_energies(
    function: Callable[..., Any], solution: Solution, execution: Execution, own: Any, *shared: Any
) -> Any:
    """`function(the solution at one energy, its part of own, *shared)` at each energy."""

    def one(item: tuple[Solution, Any], model: Model, *shared: Any) -> Any:
        return function(dataclasses.replace(item[0], model=model), item[1], *shared)

    items = dataclasses.replace(solution, model=None), own
    return execution.map_over_shape(one, items, solution.status.shape, solution.model, *shared)


def _masked(evaluate: Callable[[Solution], Any], solution: Solution) -> Any:
    """NaN if the input was invalid."""
    # Methods call each other, and an inner NaN would spoil the other energies' gradient.
    values = evaluate(dataclasses.replace(solution, status=jnp.int32(CONVERGED)))
    return jax.tree.map(lambda x: jnp.where(solution.status == INVALID_INPUT, jnp.nan, x), values)
