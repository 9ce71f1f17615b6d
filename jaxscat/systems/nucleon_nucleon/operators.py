"""Two-spin potentials in operator form, as six scalar functions between fixed spin operators.

Parity and exchange symmetry conserve the total spin. A singlet is a scalar and a triplet a vector,
so with p the outgoing momentum and q the incoming one, any such potential is

    singlet:  w        triplet:  w₁ + w₂ p pᵀ + w₃ q qᵀ + w₄ p qᵀ + w₅ (S·p)(S·q),

where each w depends on p², q² and p·q alone.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.equations.mesh import Grid, Points
from jaxscat.equations.sampled import sampled_kernel
from jaxscat.equations.spherical import Spherical, SpinAlgebra
from jaxscat.equations.states import States
from jaxscat.numerics.arrays import stack
from jaxscat.numerics.azimuth import raised
from jaxscat.numerics.promotion import cached_table

TWO_NUCLEONS = States(spins=(0, 1), parities=(1, 1))
# The powers of p and of q that go with each function, as the legs hold unit vectors.
POWERS_OUT, POWERS_IN = np.array([0, 0, 2, 0, 1, 1]), np.array([0, 0, 0, 2, 1, 1])


class Invariants(NamedTuple):
    """p², q² and p·q. Here and below a value is an array, or a `Polynomial`."""

    out: Any
    into: Any
    overlap: Any

    @property
    def normal(self) -> Any:
        """n², for n = p × q."""
        return self.out * self.into - self.overlap * self.overlap

    def dot(self, a: "Vector", b: "Vector") -> Any:
        mixed = a.p * b.q + a.q * b.p
        return a.p * b.p * self.out + a.q * b.q * self.into + mixed * self.overlap


class Vector(NamedTuple):
    """A vector in the scattering plane, by its coefficients of p and q."""

    p: Any
    q: Any

    def cross(self, other: "Vector") -> Any:
        """The coefficient of n in the cross product."""
        return self.p * other.q - self.q * other.p


class Operators(NamedTuple):
    """The coefficients of 1, σ₁·σ₂, i(σ₁ + σ₂)·n and σ₁·n σ₂·n, and of σ₁·v σ₂·v for vectors v."""

    central: Any = 0.0
    spin_spin: Any = 0.0
    spin_orbit: Any = 0.0
    quadratic: Any = 0.0
    tensors: tuple[tuple[Any, Vector], ...] = ()

    def functions(self, at: Invariants) -> list[Any]:
        """[w, w₁, …, w₅]. In the singlet σ₁·a σ₂·b = −a·b."""
        return [self.central - 3 * self.spin_spin - self._tensor_trace(at), *self._triplet(at)]

    def _triplet(self, at: Invariants) -> list[Any]:
        """From σ₁·v σ₂·v = v² − 2 v vᵀ and q pᵀ = p·q − (S·p)(S·q)."""
        pp, qq, pq = (
            -2 * sum(c * v[i] * v[j] for c, v in self.tensors) for i, j in ((0, 0), (1, 1), (0, 1))
        )
        # n nᵀ = n² − q² p pᵀ − p² q qᵀ + p·q (p qᵀ + q pᵀ).
        pq = pq - 2 * self.quadratic * at.overlap
        qp = pq - 2 * self.spin_orbit
        unit = self._tensor_trace(at) - 2 * self.quadratic * at.normal + qp * at.overlap
        return [
            self.central + self.spin_spin + unit,
            pp + 2 * self.quadratic * at.into,
            qq + 2 * self.quadratic * at.out,
            pq + 2 * self.spin_orbit,
            -1 * qp,
        ]

    def _tensor_trace(self, at: Invariants) -> Any:
        return self.quadratic * at.normal + sum(c * at.dot(v, v) for c, v in self.tensors)


def in_operator_form(
    coefficients: Callable[[Array, Array], Mapping[str, Any]], grid: Grid
) -> Spherical:
    """The potential that has the coefficients of `operator_potential`, as a function of p and q."""

    def functions(p: Array, q: Array) -> Array:
        c = coefficients(p, q)
        operators = Operators(
            c["central"],
            c["spin_spin"],
            -c["spin_orbit"] / 2,
            c.get("quadratic_spin_orbit", 0.0),
            ((c["tensor"], Vector(1.0, -1.0)), (c["tensor_k"], Vector(0.5, 0.5))),
        )
        at = Invariants((p * p).sum(), (q * q).sum(), (p * q).sum())
        return stack(operators.functions(at))

    def weights(out: Points, into: Points) -> Array:
        sizes = raised(out.q, POWERS_OUT[:, None, None])
        sizes *= raised(jnp.reshape(into.q, (-1, 1)), POWERS_IN[:, None, None])
        return np.eye(6).reshape(6, 6, 1, 1, 1, 1) * sizes[:, None, None]

    return Spherical(two_spins(), sampled_kernel(functions, grid), weights)


@cached_table
def two_spins() -> SpinAlgebra:
    """The operators that the six functions multiply."""

    def legs(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sin, cos = np.sin(theta), np.cos(theta)
        vector = np.array([-sin / 2**0.5, cos, sin / 2**0.5])
        s_z, s_x = np.diag([1.0, 0, -1]), (np.eye(3, k=1) + np.eye(3, k=-1)) / 2**0.5
        left = np.zeros((6, 3, 1, 4, len(theta)))
        left[0, 1, 0, 0] = 1
        left[1:4, :, 0, 1:] = np.eye(3)[..., None]
        left[4, 1, 0, 1:] = vector
        left[5, :, 0, 1:] = np.multiply.outer(s_z, cos) + np.multiply.outer(s_x, sin)
        right = left.copy()
        left[2, :, 0, 1:] = right[3, :, 0, 1:] = vector[:, None] * vector
        return left, right

    return SpinAlgebra.of(TWO_NUCLEONS, legs)
