"""From the momenta that are solved to those that are measured: bins, and the resolution."""

import dataclasses
import hashlib
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement
from jaxscat.numerics.arrays import einsum, safe_divide
from jaxscat.numerics.quadrature import gauss

_NODES, _WEIGHTS = gauss(4)
# A tenth of the highest polynomial that the nodes hold stands for the rule's error.
_ROUGHNESS = 0.7 * np.polynomial.legendre.Legendre.basis(3)(2 * _NODES - 1)


@dataclasses.dataclass(frozen=True)
class Resolution:
    """Counts [measured bin, true bin], as bytes, since they are no parameters."""

    edge_bytes: bytes
    count_bytes: bytes

    @classmethod
    def of(cls, given: Any) -> Self:
        try:
            edges, counts = (np.asarray(x, float) for x in given)
        except (TypeError, ValueError):
            raise TypeError("resolution is (edges in MeV, counts[measured, true])") from None
        if edges.ndim != 1 or counts.shape != (len(edges) - 1,) * 2 or not counts.size:
            raise ValueError(
                f"resolution has edges of the shape {edges.shape} and counts of {counts.shape}: "
                "give n + 1 edges and n × n counts"
            )
        if not (np.isfinite(edges).all() and edges[0] >= 0 and (np.diff(edges) > 0).all()):
            raise ValueError("the edges of resolution must rise, from 0 or more")
        if not (np.isfinite(counts).all() and (counts >= 0).all()):
            raise ValueError("the counts of resolution must be finite, and 0 or more")
        return cls(edges.tobytes(), counts.tobytes())

    @property
    def edges(self) -> np.ndarray:
        return np.frombuffer(self.edge_bytes)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.edge_bytes + self.count_bytes).hexdigest()[:16]

    def rows(self, at: Kinematics) -> Float[Array, "*energies true"]:
        """The counts in the bin that holds each momentum, or in those that its own bin covers."""
        k, (low, high) = at.momentum[..., None], (self.edges[:-1], self.edges[1:])
        half = jnp.asarray(at.conditions.get("bin_width", 0.0))[..., None] / 2
        covered = (jnp.minimum(k + half, high) - jnp.maximum(k - half, low)).clip(0) / (high - low)
        shares = jnp.where(half > 0, covered, (low <= k) & (k < high))
        return einsum(
            "...m,mt->...t", shares, np.frombuffer(self.count_bytes).reshape(len(low), -1)
        )

    def requirement(self, at: Kinematics) -> Requirement:
        half, (low, *_, high) = at.conditions.get("bin_width", 0.0) / 2, self.edges
        is_inside = (at.momentum - half >= low - 1e-6 * high) & (
            at.momentum + half < 1.000001 * high
        )
        message = (
            f"the resolution, from {low:g} to {high:g} MeV, has no counts for the whole bin at "
            "{:g} MeV: leave that out"
        )
        return Requirement(is_inside & (self.rows(at).sum() > 0), message, (at.momentum,))


class Bins(NamedTuple):
    """Gauss's rule in each, with the weight k² that the number of pairs has."""

    nodes: Float[Any, "*bins node"]

    @classmethod
    def between(cls, low: Any, high: Any) -> Self:
        return cls(low[..., None] + (high - low)[..., None] * _NODES)

    def averaged(self, values: Float[Array, "*bins node final r"]) -> tuple[Array, Array]:
        """The mean, and what is in doubt of it."""
        weights = self.nodes**2 * _WEIGHTS
        mean = einsum(
            "...n,...nfr->...fr", safe_divide(weights, weights.sum(-1)[..., None]), values
        )
        return mean, einsum("n,...nfr->...fr", _WEIGHTS * _ROUGHNESS, values)
