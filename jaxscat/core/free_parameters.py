"""The free parameters as one vector, with their bounds and priors.

A complex number takes two places, its real part first.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jax import lax

from jaxscat.core.model import Model
from jaxscat.core.parameters import matching
from jaxscat.core.quantities import plain

Bounds = Mapping[str, tuple[complex | None, complex | None]]
Priors = Mapping[str, tuple[complex, complex]]
Shapes = tuple[tuple[str, tuple[int, ...], bool], ...]  # name, shape, is it complex


class FreeParameters(NamedTuple):
    """Names and shapes, and a vector each of starts, bounds and priors (weight = 1/width).

    Attributes:
        least_sizes: for `size_at`. A fit measures them; those of earlier releases' fits were 1.
    """

    shapes: Shapes
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    prior_mean: np.ndarray
    prior_weight: np.ndarray
    least_sizes: Any = 1.0

    @property
    def labels(self) -> list[str]:
        """A name for each entry of the vector."""
        return labels_of(self.shapes)

    def bounded_by(self, model: Model, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends that these bounds alone would give."""
        found = free_parameters(model, [name for name, *_ in self.shapes], bounds, {})
        return found.lower, found.upper

    def moduli(self, x: np.ndarray) -> list[np.ndarray]:
        """For each parameter, the absolute value of the number that each entry is part of."""
        values = by_name(self.shapes, x).values()
        return [np.repeat(np.abs(value), 1 + np.iscomplexobj(value)) for value in values]

    def magnitude_at(self, x: np.ndarray) -> np.ndarray:
        """For each entry, the larger of the absolute values here and at the start."""
        return np.maximum(np.hstack(self.moduli(x)), np.hstack(self.moduli(self.start)))

    def size_at(self, x: np.ndarray) -> np.ndarray:
        """A change of each parameter that counts as large: its prior's width, or else itself."""
        own = np.maximum(self.magnitude_at(x), self.least_sizes)
        return np.divide(1, self.prior_weight, out=own, where=self.prior_weight > 0)


def labels_of(shapes: Shapes) -> list[str]:
    return [
        f"{part}{name}{list(index) if shape else ''}"
        for name, shape, is_complex in shapes
        for index in np.ndindex(shape)
        for part in (("Re ", "Im ") if is_complex else ("",))
    ]


def by_name(shapes: Shapes, vector: Any) -> dict[str, Any]:
    """The pieces of a vector, each with its parameter's name and shape. Leading axes stay."""
    pieces, start = {}, 0
    for name, shape, is_complex in shapes:
        end = start + math.prod(shape) * (1 + is_complex)
        piece = _joined(vector[..., start:end]) if is_complex else vector[..., start:end]
        pieces[name], start = piece.reshape((*vector.shape[:-1], *shape))[()], end
    return pieces


def _joined(parts: Any) -> Any:
    """Not a + 1j * b, which turns an infinite error into NaN."""
    if isinstance(parts, np.ndarray):
        return np.array(parts, np.float64, order="C").view(complex)
    return lax.complex(parts[..., ::2], parts[..., 1::2])


def free_parameters(
    model: Model, free: str | Iterable[str], bounds: Bounds, priors: Priors
) -> FreeParameters:
    known = model.parameters()
    patterns = [free] if isinstance(free, str) else list(free)
    names = list(model.parameters(*patterns)) if patterns else []
    if not names:
        raise ValueError(f"free is empty: choose from {', '.join(known)}")
    for name in names:
        if known[name] is None:
            raise ValueError(f"{name} is None: give the model a value to start from")
    starts = {
        name: np.asarray(known[name], complex if np.iscomplexobj(known[name]) else float)
        for name in names
    }
    limits, beliefs = _pairs(bounds, starts, "bounds"), _pairs(priors, starts, "priors")
    columns = [
        np.broadcast_arrays(
            _parts(start),
            *_bounds(name, start, *limits.get(name, (None, None))),
            *(_prior(name, start, *beliefs[name]) if name in beliefs else (0.0, 0.0)),
        )
        for name, start in starts.items()
    ]
    shapes = tuple((name, start.shape, np.iscomplexobj(start)) for name, start in starts.items())
    return FreeParameters(shapes, *np.hstack([np.reshape(column, (5, -1)) for column in columns]))


def _parts(value: Any) -> np.ndarray:
    """[entry, part], with one part for a real number and two for a complex one."""
    flat = np.ravel(value)
    return np.stack([flat.real, flat.imag][: 1 + np.iscomplexobj(flat)], -1).astype(np.float64)


def _bounds(name: str, start: np.ndarray, lower: Any, upper: Any) -> tuple[Any, Any]:
    if any(x is not None and np.iscomplexobj(x) != np.iscomplexobj(start) for x in (lower, upper)):
        raise ValueError(
            f"{name} is complex: bound both parts, as in (0j, complex(100, np.inf))"
            if np.iscomplexobj(start)
            else f"{name} is real: give real bounds, or start from a complex value"
        )
    low = -np.inf if lower is None else _parts(lower)
    high = np.inf if upper is None else _parts(upper)
    if not np.all(low < high):
        each = " in both parts" * np.iscomplexobj(start)
        raise ValueError(f"the bounds of {name} must be (lower, upper), with lower < upper{each}")
    if np.any((_parts(start) < low) | (_parts(start) > high)):
        raise ValueError(f"{name} starts at {start}, outside its bounds ({lower}, {upper})")
    return low, high


def _prior(name: str, start: np.ndarray, mean: Any, width: Any) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the weight. A real width serves both parts of a complex parameter."""
    if mean is None or width is None or not (np.isfinite(mean) and np.all(_parts(width) > 0)):
        raise ValueError(f"the prior of {name} must be (mean, width), with a positive width")
    if np.iscomplexobj(start) and not np.iscomplexobj(mean):
        raise ValueError(f"{name} is complex: give its prior a complex mean, as in {mean} + 0j")
    if np.iscomplexobj([mean, width]) and not np.iscomplexobj(start):
        raise ValueError(f"{name} is real: give a real prior, or start from a complex value")
    return _parts(mean), 1 / _parts(width)


def _pairs(given: Mapping[str, Any], free: Mapping[str, Any], what: str) -> dict[str, Any]:
    for pattern, pair in given.items():
        if np.shape(plain(f"{what}[{pattern!r}]", pair)) != (2,):
            raise ValueError(f"{what}[{pattern!r}] is {pair!r}: give a pair of numbers")
    return {
        name: pair
        for pattern, pair in given.items()
        for name in matching(pattern, free, f"free parameter, for {what}")
    }
