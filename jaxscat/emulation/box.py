"""The ranges of an emulator's parameters, and their map onto [−1, 1]ᵈ."""

import dataclasses
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.core.free_parameters import Bounds, Shapes, by_name, free_parameters, labels_of
from jaxscat.core.model import M, Model
from jaxscat.core.quantities import plain
from jaxscat.numerics.arrays import epsilon


@dataclasses.dataclass(frozen=True)
class Box:
    """`lower` and `upper` are vectors as in `FreeParameters`."""

    shapes: Shapes
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    @classmethod
    def of(cls, model: Model, ranges: Bounds) -> Self:
        """Check a user's ranges."""
        if not hasattr(ranges, "items") or not ranges:
            raise ValueError('give the range of each parameter, as in {"cutoff": (700, 900)}')
        centres = {}
        for pattern, pair in ranges.items():
            ends = np.array(plain(f"the range of {pattern}", pair))
            if ends.shape != (2,) or ends.dtype.kind not in "ifc" or not np.isfinite(ends).all():
                raise ValueError(f"the range of {pattern} is {pair!r}: give two finite numbers")
            for name, value in model.parameters(pattern).items():
                centres[name] = value if value is None else np.zeros_like(value) + ends.mean()
        free = free_parameters(model.with_parameters(centres), list(ranges), ranges, {})
        return cls(free.shapes, tuple(free.lower.tolist()), tuple(free.upper.tolist()))

    @property
    def ranges(self) -> dict[str, tuple[Any, Any]]:
        """The lowest and highest values by name."""
        lower, upper = (by_name(self.shapes, np.array(end)) for end in (self.lower, self.upper))
        return {name: (lower[name], upper[name]) for name in lower}

    @property
    def labels(self) -> list[str]:
        return labels_of(self.shapes)

    def model_at(self, model: M, point: Float[np.ndarray, " dimension"]) -> M:
        """The model at a point of the cube."""
        x = (np.multiply(self.lower, 1 - point) + np.multiply(self.upper, 1 + point)) / 2
        values, known = by_name(self.shapes, x), model.parameters()
        return model.with_parameters({k: np.array(v, known[k].dtype) for k, v in values.items()})

    def point_of(self, model: Model) -> tuple[Float[Array, " dimension"], Array]:
        """Where the model lies, and whether that is inside but for rounding."""
        known, parts = model.parameters(), []
        for name, _, is_complex in self.shapes:
            flat = jnp.ravel(known[name])
            parts.append(jnp.stack([flat.real, flat.imag][: 1 + is_complex], -1).ravel())
        x, lower, upper = jnp.concatenate(parts), np.array(self.lower), np.array(self.upper)
        slack = 8 * epsilon() * np.maximum(abs(lower), abs(upper))
        inside = ((x >= lower - slack) & (x <= upper + slack)).all()
        return jnp.where(inside, (2 * x - lower - upper) / (upper - lower), 0), inside
