"""Where the pairs come from: a Gaussian, or the user's own S(r)."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.core.kinematics import HBAR_C
from jaxscat.core.own_function import OwnFunction
from jaxscat.equations.densities import N_RADII, radial_rule
from jaxscat.numerics.arrays import Numeric, pytree

# In fm. They go on to 10⁷ fm, so that a source with a long tail is normalised too.
_RADII, _STEPS = (HBAR_C * x for x in radial_rule(234))
_VOLUMES = 4 * np.pi * _RADII**2 * _STEPS


@pytree
class OwnSource(OwnFunction):
    """`function(values, r)` for one radius in fm. It is a part of a model, and none by itself."""

    name: ClassVar[str] = "source"
    optional_arguments: ClassVar[tuple[str, ...]] = ()

    def argument_shapes(self) -> tuple[tuple[int, ...], ...]:
        return ((),)

    def further_options(self) -> dict[str, str]:
        return {}

    def probes(self) -> Array:
        return self.at(_RADII[:N_RADII])

    def at(self, r: Any) -> Array:
        values = jax.vmap(self._raw_call)(r)
        if jnp.shape(values) != r.shape or jnp.iscomplexobj(values):
            raise ValueError("the source must return one real number for one radius")
        return values


def contents(source: OwnSource | None, radius: Numeric | None) -> Float[Array, " r"]:
    """S d³r at each radius, with any normalisation."""
    if source is not None:
        return source.at(_RADII) * _VOLUMES
    assert radius is not None
    return jnp.exp(-((_RADII / (2 * radius)) ** 2)) * _VOLUMES


def shares(contents: Float[Array, " r"]) -> Float[Array, "3 r"]:
    """Those of the densities' radii: by the whole rule, by every other point, and beyond them."""
    rules = jnp.stack([contents, contents * (np.arange(len(contents)) % 2)])
    rules /= rules.sum(1, keepdims=True)
    beyond = rules[:, N_RADII:].sum(1, keepdims=True) * np.eye(N_RADII)[-1]
    return jnp.vstack([rules[:, :N_RADII] + beyond, beyond[0]])
