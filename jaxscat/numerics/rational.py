"""Rational interpolation of vectors, after D. Pradovera, SIAM J. Numer. Anal. 58, 2265 (2020).

    t(z) ≈ Σ c_k t_k/(z − z_k) / Σ c_k/(z − z_k)

passes through the samples for any c, and c fixes its denominator. Among those of a modest degree,
the one that makes |Σ c_k t_k| least has its zeros at the poles of t. Resonances and shallow states
then cost no accuracy, and the numerator is left with room for all that is smooth.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from jaxscat.numerics.arrays import einsum, epsilon, finite_rows, safe_divide
from jaxscat.numerics.linear import unbatched_on_cpu

_DEGREE = 12


class Rational(NamedTuple):
    """An interpolant. It is zero everywhere if its weights c are."""

    nodes: Float[Array, " node"]
    samples: Float[Array, "part_and_node ..."]  # The real parts, and then the imaginary ones.
    weights: Complex[Array, " node"]

    @classmethod
    def through(cls, nodes: Array, samples: Array, usable: Bool[Array, " node"]) -> Self:
        """The interpolant of those samples that are usable and finite."""
        samples, usable = finite_rows(samples, usable)
        low = jnp.min(nodes, where=usable, initial=np.inf)
        high = jnp.max(nodes, where=usable, initial=-np.inf)
        x = jnp.where(usable, safe_divide(2 * nodes - low - high, high - low), 0)
        others = usable[:, None] & usable & ~np.eye(len(nodes), dtype=bool)
        polynomial = usable / jnp.where(others, 2 * (x[:, None] - x), 1).prod(1)
        denominators = jnp.cos(jnp.arccos(x.clip(-1, 1))[:, None] * np.arange(_DEGREE + 1))
        candidates = safe_divide(polynomial, jnp.abs(polynomial).max())[:, None] * denominators
        weights = _least_combination(jnp.nan_to_num(candidates), samples.reshape(len(nodes), -1))
        return cls(
            nodes, jnp.concatenate([samples.real, samples.imag]), jnp.where(usable, weights, 0)
        )

    def at(self, z: Float[Array, ""]) -> Complex[Array, "..."]:
        distance = z - self.nodes
        terms = self.weights / jnp.where(distance == 0, epsilon() ** 2 * self.nodes, distance)
        shares = safe_divide(terms, terms.sum())
        # A complex product of matrices would take five times as long on a CPU.
        turned = (np.array([[1, 1j], [-1j, 1]])[..., None] * shares).real.reshape(2, -1)
        return lax.complex(*einsum("bk,k...->b...", turned, self.samples))


@unbatched_on_cpu
def _least_combination(
    candidates: Float[Array, "node degree"], samples: Complex[Array, "node point"]
) -> Complex[Array, " node"]:
    """The unit vector c in the span of the candidates for which |c · samples| is least."""
    basis = jnp.linalg.qr(candidates)[0]
    *_, right = jnp.linalg.svd(einsum("kp,kd->pd", samples, basis), full_matrices=False)
    return einsum("kd,d->k", basis, right[-1].conj())
