"""Rational interpolation of vectors, after D. Pradovera, SIAM J. Numer. Anal. 58, 2265 (2020).

    t(z) ≈ Σ c_k t_k/(z − z_k) / Σ c_k/(z − z_k)

passes through the samples for any c. The unit c that makes |Σ c_k t_k| least puts its poles where
t has them, so that resonances and shallow states cost no accuracy.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float

from jaxscat.numerics.arrays import abs_squared, einsum, epsilon, safe_divide
from jaxscat.numerics.linear import unbatched_on_cpu


def barycentric_weights(
    samples: Complex[Array, "node ..."], usable: Bool[Array, " node"]
) -> Complex[Array, " node"]:
    """c, which is zero at the nodes that are not usable. Their samples must be zero."""
    matrix = samples.reshape(len(samples), -1).T
    size = jnp.sqrt(abs_squared(matrix).sum())
    # Rows that lift the unusable nodes' singular values far above the least.
    matrix = jnp.concatenate([safe_divide(matrix, size), np.eye(len(usable)) * ~usable])
    return jnp.where(usable, _least_singular_vector(matrix), 0)


def interpolate(
    nodes: Float[Array, " node"],
    samples: Complex[Array, "node ..."],
    weights: Complex[Array, " node"],
    z: Float[Array, " point"],
) -> Complex[Array, "point ..."]:
    """t at the points z. It is zero if all weights are."""
    distance = z[:, None] - nodes
    terms = weights / jnp.where(distance == 0, epsilon() * nodes, distance)
    return einsum("pk,k...->p...", safe_divide(terms, terms.sum(1, keepdims=True)), samples)


@unbatched_on_cpu
def _least_singular_vector(matrix: Array) -> Array:
    return jnp.linalg.svd(jnp.linalg.qr(matrix, mode="r"))[2][-1].conj()
