"""The free parameters as one vector, with their bounds and priors."""

import fnmatch
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxscat.core.model import Model
from jaxscat.core.quantities import plain

Bounds = Mapping[str, tuple[float | None, float | None]]
Priors = Mapping[str, tuple[float, float]]
Shapes = tuple[tuple[str, tuple[int, ...]], ...]


class FreeParameters(NamedTuple):
    """Names and shapes, and a vector each of starts, bounds and priors (weight = 1/width)."""

    shapes: Shapes
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    prior_mean: np.ndarray
    prior_weight: np.ndarray

    @property
    def labels(self) -> list[str]:
        """A name for each entry of the vector."""
        return [
            f"{name}{list(index) if shape else ''}"
            for name, shape in self.shapes
            for index in np.ndindex(shape)
        ]

    def size_at(self, x: np.ndarray) -> np.ndarray:
        """A change of each parameter that counts as large: its prior's width, or else itself."""
        own = np.maximum(np.maximum(np.abs(x), np.abs(self.start)), 1.0)
        return np.divide(1, self.prior_weight, out=own, where=self.prior_weight > 0)


def by_name(shapes: Shapes, vector: Any) -> dict[str, Any]:
    """The pieces of a vector, each with its parameter's name and shape."""
    pieces, start = {}, 0
    for name, shape in shapes:
        end = start + math.prod(shape)
        pieces[name], start = vector[start:end].reshape(shape)[()], end
    return pieces


def free_parameters(
    model: Model, free: str | Iterable[str], bounds: Bounds, priors: Priors
) -> FreeParameters:
    known = model.parameters()
    patterns = [free] if isinstance(free, str) else free
    names = [name for p in patterns for name in _matching(p, known, f"parameter of {model.name}")]
    if not names:
        raise ValueError(f"free is empty: choose from {', '.join(known)}")
    for name in names:
        if known[name] is None or np.iscomplexobj(known[name]):
            raise ValueError(f"{name} is {known[name]}: give the model a real value to start from")
    starts = {name: np.asarray(known[name], np.float64) for name in names}
    limits, beliefs = _pairs(bounds, starts, "bounds"), _pairs(priors, starts, "priors")
    columns = []
    for name, start in starts.items():
        lower, upper = limits.get(name, (None, None))
        lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
        if not lower < upper:
            raise ValueError(f"the bounds of {name} must be (lower, upper), with lower < upper")
        if np.any((start < lower) | (start > upper)):
            raise ValueError(f"{name} starts at {start}, outside its bounds {lower:g} to {upper:g}")
        mean, width = beliefs.get(name, (0.0, np.inf))
        if mean is None or width is None or not (np.isfinite(mean) and width > 0):
            raise ValueError(f"the prior of {name} must be (mean, width), with a positive width")
        columns.append(np.broadcast_arrays(start.ravel(), lower, upper, mean, 1 / width))
    shapes = tuple((name, start.shape) for name, start in starts.items())
    return FreeParameters(shapes, *np.concatenate(columns, axis=1))


def _matching(pattern: str, names: Mapping[str, Any], what: str) -> list[str]:
    if pattern in names:
        return [pattern]
    found = [name for name in fnmatch.filter(names, pattern) if names[name] is not None]
    if not found:
        raise ValueError(f"{pattern!r} matches no {what}: choose from {', '.join(names)}")
    return found


def _pairs(given: Mapping[str, Any], free: Mapping[str, Any], what: str) -> dict[str, Any]:
    for pattern, pair in given.items():
        if np.shape(plain(f"{what}[{pattern!r}]", pair)) != (2,):
            raise ValueError(f"{what}[{pattern!r}] is {pair!r}: give a pair of numbers")
    return {
        name: pair
        for pattern, pair in given.items()
        for name in _matching(pattern, free, f"free parameter, for {what}")
    }
