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
from jaxscat.core.inputs import as_real, checked_sizes
from jaxscat.core.solution import CONVERGED, INVALID_INPUT, Solution, at_own_precision
from jaxscat.numerics.promotion import F
from jaxscat.numerics.sharding import is_outermost
from jaxscat.numerics.xla import staged

_FINITE_FORWARDS = ("nuclear_amplitude", "wave_function", "wave_error", "half_shell")
_POINTS = {"r", "q"}  # With the angles, they make the points of a result.
_ANGLES = 32  # A plain call takes them in blocks too.


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Request:
    """A method, and those of its arguments that are not arrays."""

    method: Callable[..., Any]
    settings: tuple[tuple[str, Any], ...]


def per_energy(method: F) -> F:
    """Check a method's arguments, and run it for all energies, whose axes come in front.

    Arguments annotated `int` or `str` are static, and all others are real arrays. Without `r` or
    `q`, the axes of the angles must come first in each result.
    """
    signature = inspect.signature(method)
    static = [name for name, p in signature.parameters.items() if p.annotation in (int, str)]

    @functools.wraps(method)
    def call(self: Solution, *args: Any, **kwargs: Any) -> Any:
        bound = signature.bind(self, *args, **kwargs)
        bound.apply_defaults()
        _, *given = bound.arguments.items()
        settings = {name: value for name, value in given if name in static}
        arrays = {
            name: (checked_sizes if name in _POINTS else as_real)(name, value)
            for name, value in given
            if name not in static
        }
        _check(settings | arrays)
        theta = arrays.get("theta")
        if isinstance(theta, np.ndarray) and method.__name__ not in _FINITE_FORWARDS:
            require_finite(self, theta)
        if self._given_slots is not None:  # Another method has asked, at its one energy.
            return method(self, **settings, **arrays)
        request, execution = _Request(method, tuple(settings.items())), Execution.here()
        found = _at_each_energy(self._bare(), arrays, request, execution)
        return (execution if self.status.size > 1 else execution.local).placed(found)

    return at_own_precision(cast(F, call))


def require_finite(solution: Solution, theta: np.ndarray) -> None:
    if (infinite := solution._is_infinite(theta)).any():
        raise ValueError(
            f"the Coulomb amplitude is infinite at θ = {np.degrees(theta[infinite].flat[0]):g}°: "
            "leave that angle out"
        )


def over_energies(
    stage: Callable[..., Any],
    solution: Solution,
    execution: Execution,
    own: Any,
    *shared: Any,
    **cost: Any,
) -> Any:
    """`stage((the solution at one energy, its part of own), *shared)` at each energy."""
    channel = solution._alike() if is_outermost() else solution.channel
    bare = dataclasses.replace(solution._bare(), channel=channel, model=None)
    common = _Request(stage, ()), solution.model, solution._slots, shared
    return execution.map_over_shape(_viewed, (bare, own), solution.status.shape, *common, **cost)


def _viewed(
    item: tuple[Solution, Any], stage: _Request, model: Any, slots: Any, shared: Any
) -> Any:
    view = dataclasses.replace(item[0], model=model, _given_slots=slots)
    return stage.method((view, item[1]), *shared)


def _check(arguments: dict[str, Any]) -> None:
    theta = arguments.get("theta")
    if isinstance(theta, np.ndarray) and not (np.abs(theta) <= 2 * np.pi).all():
        raise ValueError("theta holds a NaN or an angle beyond 2π: give angles in radians")
    if "r" in arguments:
        try:
            np.broadcast_shapes(*(shapes := [arguments[name].shape for name in ("r", "theta")]))
        except ValueError:
            raise ValueError(
                f"r and theta have the shapes {shapes[0]} and {shapes[1]}, which do not broadcast: "
                "for a table of both, pass r[:, None]"
            ) from None
    if arguments.get("n_waves", 1) < 1:
        raise ValueError(f"n_waves is {arguments['n_waves']}: ask for at least one")


@staged(["execution"])
def _at_each_energy(
    solution: Solution, arrays: dict[str, Any], request: _Request, execution: Execution
) -> Any:
    def evaluate(arrays: dict[str, Any]) -> Any:
        n_points = np.prod([arrays[name].size for name in arrays.keys() & {"theta", *_POINTS}])
        size = solution._bytes_for(request.method.__name__, n_points)
        return over_energies(_observed, solution, execution, None, request, arrays, size=size)

    if not is_outermost() or "theta" not in arrays or arrays.keys() & _POINTS:
        return evaluate(arrays)
    theta, n_axes = arrays["theta"], solution.status.ndim
    whole = np.resize(
        np.append(theta, [theta.dtype.type(1)]), (theta.size // -_ANGLES * -1 or 1, _ANGLES)
    )
    parts = [evaluate(arrays | {"theta": block}) for block in whole]

    def joined(*parts: np.ndarray) -> np.ndarray:
        values = np.concatenate(parts, n_axes)[(slice(None),) * n_axes + (slice(theta.size),)]
        return values.reshape((*values.shape[:n_axes], *theta.shape, *values.shape[n_axes + 1 :]))

    return jax.tree.map(joined, *parts)


def _observed(item: tuple[Solution, None], request: _Request, arrays: dict[str, Any]) -> Any:
    """NaN if the input was invalid."""
    view = item[0]
    # An inner NaN would spoil the other energies' gradient.
    valid = dataclasses.replace(view, status=jnp.int32(CONVERGED))
    values = request.method(valid, **dict(request.settings), **arrays)
    return jax.tree.map(lambda x: jnp.where(view.status == INVALID_INPUT, jnp.nan, x), values)
