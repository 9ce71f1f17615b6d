"""Quintic splines on any mesh of momenta, as matrices that act on the values."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.numerics.arrays import Numeric, einsum
from jaxscat.numerics.promotion import cached_table

LEAST_POINTS = 6


def spline_matrix(mesh: tuple[float, ...], q: Array, roughness: Numeric) -> Float[Array, "q mesh"]:
    """What carries values on the mesh to q. `roughness` 1 leaves out every other point.

    The variable is q/(q + c), in which a mesh that reaches very far still has even steps.
    """
    (knots, table), middle = _pieces(mesh), np.median(mesh)
    x = q / (q + middle)
    piece = (x[:, None] > knots[1:-1]).sum(1)
    offsets, weights = x - jnp.asarray(knots)[piece], jnp.stack([1 - roughness, roughness])
    powers = jnp.cumprod(jnp.where(np.arange(6) > 0, offsets[:, None], 1), 1)
    return einsum("qk,qkm->qm", powers, einsum("r,rikm->ikm", weights, table)[piece])


@functools.partial(cached_table, most=8)  # A user's meshes may be many and large.
def _pieces(mesh: tuple[float, ...]) -> tuple[np.ndarray, Float[np.ndarray, "2 piece power mesh"]]:
    from scipy.interpolate import make_interp_spline  # It is slow to import.

    x, unit = np.array(mesh) / np.add(mesh, np.median(mesh)), np.eye(len(mesh))
    tables = []
    for kept in np.arange(len(x)), np.union1d(np.arange(0, len(x) - 2, 2), [len(x) - 1]):
        spline = make_interp_spline(x[kept], unit[kept], k=5 if len(kept) > 5 else len(kept) - 1)
        derivatives = np.stack([spline(x[:-1], nu=order) for order in range(6)], 1)
        tables.append(derivatives / np.array([1, 1, 2, 6, 24, 120])[:, None])
    return x, np.array(tables)
