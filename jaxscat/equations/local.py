"""A local potential between momenta, by the expansion of both plane waves in partial waves.

    v^(m)(q′θ′, qθ) = Σ i^(l − l′) y_l′(θ′) y_l(θ) ∫ r² dr j_l′(q′r) V_l′l(r) j_l(qr) / π²

That matrix is never formed. A product goes to coordinate space one axis at a time, and back.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact
from numpy.polynomial.chebyshev import chebvander

from jaxscat.equations.force import Cells, Force
from jaxscat.equations.mesh import Grid, Mesh, Points
from jaxscat.equations.potentials import FromAxis, Incoming, Matrix, Wave, WaveMatrices
from jaxscat.equations.states import Sectors, States
from jaxscat.equations.waves import Waves
from jaxscat.numerics.angular import spin_angular
from jaxscat.numerics.arrays import Numeric, einsum
from jaxscat.numerics.quadrature import gauss
from jaxscat.numerics.special import legendre, spherical_bessel

_PANEL = 12  # Gauss points in r


def orbitals_and_factors(
    spin: float, n_j: int
) -> tuple[np.ndarray, Float[np.ndarray, "part j orbital"]]:
    """l in each wave, and what multiplies each part of the force there."""
    ell = np.add.outer(np.arange(n_j), np.arange(round(2 * spin) + 1))
    parts = [np.ones_like(ell), np.where(np.arange(ell.shape[1]), -ell - 1, ell)]
    return ell, np.array(parts[: ell.shape[1]], float)


class _Side(NamedTuple):
    """The partial waves of plane waves, at some points."""

    angular: Float[Array, "wave state angle"]
    radial: Inexact[Array, "wave radial r"]


class Transformed(NamedTuple):
    """A `Force` as a `Potential`. `strengths` holds V times the weights of ∫ r² dr/π²."""

    states: States
    n_j: int
    r: Float[np.ndarray, " r"]
    strengths: Inexact[Array, "part cosine r"]
    peaked: bool = True  # No high wave is mistaken for a low one.

    @classmethod
    def of(cls, force: Force, grid: Grid) -> Self:
        ends = np.linspace(0, force.reach, max(2, grid.n_q // 4) + 1)
        cosines = np.ones(1) if force.spherical else 2 * gauss(2 * grid.n_theta + 8)[0] - 1

        def at(cosine: Any) -> Array:
            cells = Cells.of(force, (16 if force.spherical else 4) * grid.n_q, grid.n_q, cosine)
            return in_panels(force, ends, cells.ends, cosine)

        return cls(force.states, grid.n_theta, panel_rule(ends)[0], jax.vmap(at, 0, 1)(cosines))

    def from_axis(self, out: Points, into: Points, incoming: Incoming) -> FromAxis:
        """Only the highest spin comes in."""
        values = self._between(out, into, self.states.spin, incoming)
        return values[:, :, 0].transpose(2, 1, 0, 3, 4)

    def matrix(self, out: Points, into: Points, sector: Sectors) -> Matrix:
        return self._between(out, into, sector.m[0], np.eye(self.states.size))

    def _between(self, out: Points, into: Points, sector: Numeric, incoming: Incoming) -> Matrix:
        # More waves than the grid holds, so that the Born term tells what that misses.
        n_j = self.n_j + max(8, self.n_j // 4)
        left, right = (self._side(points, sector, n_j) for points in (out, into))
        right, middle = (
            right._replace(angular=einsum("ns,wsa->wna", incoming, right.angular)),
            self._middle(sector, n_j),
        )
        if np.prod(into.shape) <= np.prod(out.shape):
            waves = middle(einsum("wsa,wqr->saqwr", *right))
            return einsum("wtb,saqwp->tsaqbp", left.angular, _to_momenta(left, waves))
        waves = middle(einsum("wtb,wpr->tbpwr", *left), -1)
        return einsum("wsa,tbpwq->tsaqbp", right.angular, _to_momenta(right, waves))

    def operator(self, out: Points, mesh: Mesh, sectors: Sectors) -> Partial:
        into, sector, shares = mesh.points, sectors.m[0], np.ones((1, 1))
        if sectors.has_mirror:
            out, into = out.forward_half(), into.forward_half()
            order = sectors.orders([self.states.spin])[0, 0]
            odd = (self._orbitals(sector, self.n_j) - order) % 2
            shares = 1.0 + sectors.eigenvalues.T * (1 - 2 * odd)
        left, right = (self._side(points, sector, self.n_j) for points in (out, into))
        return Partial(_apply, left, self._middle(sector, self.n_j), right, shares)

    def waves(self, out: Points, into: Points, waves: Waves) -> WaveMatrices:
        j, _, orbital, ell, _ = (labels[:, 0] for labels in waves.channels)
        factors = orbitals_and_factors(self.states.spin, waves.n_j)[1][:, j, orbital]
        left, right = (self._bessel(points, waves.n_j)[ell] for points in (out, into))
        strengths = einsum("kw,kr->wr", factors, self.strengths[:, 0])
        return einsum("wqr,wpr->wqp", right * strengths[:, None], left)[:, None, :, None]

    def _orbitals(self, sector: Numeric, n_j: int) -> Array | np.ndarray:
        lowest = 0 if self.states.spin else abs(jnp.round(sector).astype(int))
        return lowest + orbitals_and_factors(self.states.spin, n_j)[0].ravel()

    def _bessel(self, points: Points, n_j: int) -> Inexact[Array, "l radial r"]:
        return spherical_bessel(jnp.ravel(points.q)[:, None] * self.r, n_j + 1)

    def _side(self, points: Points, sector: Numeric, n_j: int) -> _Side:
        ell, theta = self._orbitals(sector, n_j), jnp.ravel(points.theta)
        if self.states.spin:
            angular = spin_angular(0.5, float(sector), n_j, theta).reshape(len(ell), 2, -1)
        else:
            angular = legendre(ell[0], n_j, jnp.cos(theta), jnp.sin(theta))[:, None]
            angular *= (ell < n_j)[:, None, None]
        return _Side(jnp.asarray(angular), self._bessel(points, n_j)[jnp.minimum(ell, n_j)])

    def _middle(self, sector: Numeric, n_j: int) -> Partial:
        """V among the waves in coordinate space."""
        if self.strengths.shape[1] == 1:
            factors = orbitals_and_factors(self.states.spin, n_j)[1].reshape(self.states.size, -1)
            return Partial(_within_waves, einsum("kw,kr->wr", factors, self.strengths[:, 0]))
        ell, (nodes, weights) = self._orbitals(sector, n_j), gauss(self.strengths.shape[1])
        harmonics = legendre(ell[0], n_j, 2 * nodes - 1, 2 * np.sqrt(nodes * (1 - nodes)))
        phases = jnp.array([1, 1j, -1, -1j])[ell % 4, None]
        return Partial(_across_waves, phases, harmonics, 2 * weights[:, None] * self.strengths[0])


def _within_waves(strengths: Array, x: Inexact[Array, "... wave r"], sign: int = 1) -> Array:
    return strengths * x


def _across_waves(
    phases: Array, harmonics: Array, strengths: Array, x: Array, sign: int = 1
) -> Inexact[Array, "... wave r"]:
    """With the sign −1 it is the transpose."""
    phases = phases if sign > 0 else phases.conj()
    in_space = strengths * _real_product("wc,...wr->...cr", harmonics, phases * x)
    return phases.conj() * _real_product("wc,...cr->...wr", harmonics, in_space)


def _to_momenta(side: _Side, x: Inexact[Array, "... wave r"]) -> Inexact[Array, "... wave radial"]:
    return _real_product("wqr,...wr->...wq", side.radial, x)


def _apply(left: _Side, middle: Partial, right: _Side, shares: Array, x: Wave) -> Wave:
    rays = x.reshape(*x.shape[:3], right.angular.shape[-1], -1)
    waves = shares[..., None] * _real_product("wsa,...saq->...wq", right.angular, rays)
    images = _to_momenta(left, middle(_real_product("wqr,...wq->...wr", right.radial, waves)))
    return _real_product("wsa,...wq->...saq", left.angular, images).reshape(*x.shape[:3], -1)


def _real_product(formula: str, table: Array, x: Array) -> Array:
    """A real table takes the two parts of x as columns, at half the work."""
    if jnp.iscomplexobj(table) or jnp.isrealobj(x):
        return einsum(formula, table, x)
    return jax.lax.complex(*einsum(formula, table, jnp.stack([x.real, x.imag])))


def panel_rule(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights between these radii."""
    widths, (nodes, weights) = np.diff(ends)[:, None], gauss(_PANEL)
    return (ends[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def in_panels(
    force: Force, ends: np.ndarray, cells: Any, cosine: Numeric = 1.0
) -> Inexact[Array, "part r"]:
    """∫ r² dr V ℓ(r)/π² for the Lagrange polynomials of each panel's nodes."""
    r, values, panels = force.integrands(cells, ends, cosine)
    starts, widths = (jnp.asarray(x)[panels, None] for x in (ends, np.diff(ends)))
    places = 2 * (r - starts) / widths - 1
    chebyshev = [jnp.ones_like(places), places]
    for _ in range(_PANEL - 2):
        chebyshev.append(2 * places * chebyshev[-1] - chebyshev[-2])
    each = (values.swapaxes(0, 1)[:, :, None] * jnp.stack(chebyshev, 1)[:, None]).sum(-1)
    summed = jax.ops.segment_sum(each, panels, len(ends) - 1)
    lagrange = np.linalg.inv(chebvander(2 * gauss(_PANEL)[0] - 1, _PANEL - 1)) / np.pi**2
    return einsum("pkn,ni->kpi", summed, lagrange).reshape(len(values), -1)
