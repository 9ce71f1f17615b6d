"""Two-spin potentials in operator form, as scalar kernels between thin spin factors.

Parity and exchange symmetry conserve the total spin. A singlet is a scalar and a triplet a vector,
so with p the outgoing momentum and q the incoming one, any such potential is

    singlet:  w        triplet:  w₁ + w₂ p pᵀ + w₃ q qᵀ + w₄ p qᵀ + w₅ (S·p)(S·q),

where each w depends on p², q² and p·q alone.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.equations.factored import Assembled, Factored, Kernel, Vertex, order_array, unit_vertex
from jaxscat.equations.mesh import Points, States
from jaxscat.equations.potentials import Potential
from jaxscat.numerics.arrays import Numeric, stack

SINGLET, TRIPLET = States(spin=0), States(spin=1)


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


def from_coefficients(c: Mapping[str, Any], p: Array, q: Array) -> Array:
    """`Operators.functions` for the coefficients of `operator_potential`, at two momenta."""
    operators = Operators(
        c["central"],
        c["spin_spin"],
        -c["spin_orbit"] / 2,
        c.get("quadratic_spin_orbit", 0.0),
        ((c["tensor"], Vector(1.0, -1.0)), (c["tensor_k"], Vector(0.5, 0.5))),
    )
    return stack(operators.functions(Invariants((p * p).sum(), (q * q).sum(), (p * q).sum())))


def two_spin_potential(spin: int, kernel: Kernel) -> Potential:
    """The potential in one total spin, from the harmonics of `Operators.functions`."""

    def part(inner: States, left: Vertex, terms: slice, right: Vertex) -> Factored:
        def selected(out: Points, into: Points, orders: list[Numeric]) -> Array:
            if into.on_axis:
                is_zero = order_array(orders).reshape(-1, 1, 1, 1, 1, 1) == 0
                return is_zero * kernel(out, into, [0])[:, terms]
            # Every part of every spin and sector asks for the same, so that they can share it.
            by_order = [jnp.unstack(h)[terms] for h in jnp.unstack(kernel(out, into, [0, 1, 2]))]
            chosen = [h for order in abs(order_array(orders)) for h in by_order[order]]
            return jnp.stack(chosen).reshape(len(orders), -1, *chosen[0].shape)

        return Factored(inner, left, selected, right, peaked=True, flat=False)

    if spin == 0:
        return part(SINGLET, unit_vertex, slice(1), unit_vertex)

    def with_dyad(position: int) -> Vertex:
        def factor(points: Points) -> Array:
            (v,) = _vector(points)[0]
            chosen = np.arange(3).reshape(3, 1, 1, 1, 1) == position
            return jnp.where(chosen, v[:, None] * v, np.eye(3)[..., None, None])

        return factor

    # S·q is a pseudoscalar, so the states between two of them have the opposite parity.
    return Assembled(
        (
            part(TRIPLET, with_dyad(1), slice(1, 4), with_dyad(2)),
            part(SINGLET, _vector, slice(4, 5), _vector),
            part(States(1, (-1,)), _helicity, slice(5, 6), _helicity),
        )
    )


def _vector(points: Points) -> Array:
    """The momentum in the triplet's spherical basis: [1, 1, state, *points]."""
    return stack([-points.x / 2**0.5, points.z, points.x / 2**0.5])[None, None]


def _helicity(points: Points) -> Array:
    """S·q: [1, state, state, *points]."""
    s_z, s_x = np.diag([1.0, 0, -1]), (np.eye(3, k=1) + np.eye(3, k=-1)) / 2**0.5
    return (s_z[..., None, None] * points.z + s_x[..., None, None] * points.x)[None]
