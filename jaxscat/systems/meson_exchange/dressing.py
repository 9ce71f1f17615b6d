"""The bare nucleon that rescattering turns into the physical one.

In P11 the s-channel nucleon is separable, γ(q′) γ(q) g₀² / (W − m₀). With the other terms V,

    T = T_V + Γ(q′) Γ(q) / [(W − m₀)/g₀² − Σ],      Γ = γ + V G Γ,      Σ = γ G Γ.

On shell, at the imaginary momentum of W = m, this must have the pole γ² g² / (W − m). So

    1/g₀² = (Γ/γ)² / g² + dΣ/dW,      m₀ = m − g₀² Σ.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.equations.mesh import Grid, Points, bound_mesh
from jaxscat.equations.potentials import Potential
from jaxscat.numerics import dirac
from jaxscat.numerics.arrays import Numeric, einsum
from jaxscat.numerics.linear import lu_solve
from jaxscat.numerics.quadrature import projection_rule
from jaxscat.systems.meson_exchange.potential import summed_terms
from jaxscat.systems.meson_exchange.terms import Nucleon, Term
from jaxscat.systems.pion_nucleon.frame import Frame


def at_nucleon_pole(nucleon_mass: Numeric, pion_mass: Numeric) -> Frame:
    """The system at W = m, where q̂² is negative."""
    return Frame(nucleon_mass, pion_mass, pion_mass**2 * ((pion_mass / nucleon_mass) ** 2 / 4 - 1))


def bare_nucleon(
    nucleon: Nucleon, others: Sequence[Term], pole: Frame, g: Numeric, grid: Grid, scale: Numeric
) -> tuple[Array, Array]:
    """m₀ and g₀². `pole` is the frame at W = m, and `scale` that of the radial mesh."""
    kappa = jnp.sqrt(-pole.momentum_squared)

    def loop(momentum_squared: Array) -> tuple[tuple[Array, Array], Array]:
        frame = pole._replace(momentum_squared=momentum_squared)
        mesh = bound_mesh(Grid(grid.n_q, 2), jnp.sqrt(-momentum_squared), scale, frame.propagator)
        weights = 2 * mesh.radial.ravel()
        inner = Points.product(mesh.points.q, np.zeros(1))
        # One more point, on shell, rides along. It makes the potential complex.
        outer = Points.product(jnp.append(inner.q, 1j * kappa), np.zeros(1))
        vertex = _vertex(nucleon, frame, outer)
        bare, on_shell = vertex[:, :-1].real.ravel(), vertex[0, -1]
        dressed, ratio = bare, jnp.ones(())
        if others:
            potential = _p11(summed_terms(others, frame, 0.5, g), outer, inner)
            kernel = potential[:, :-1].real.reshape(len(weights), -1) * weights
            dressed = _solve(jnp.eye(len(weights)) - kernel, bare)
            ratio += ((potential[0, -1].ravel() * weights * dressed).sum() / on_shell).real
        return ((bare * weights * dressed).sum(), frame.w), ratio

    (loop_value, _), (loop_slope, w_slope), ratio = jax.jvp(
        loop, (pole.momentum_squared,), (jnp.ones_like(kappa),), has_aux=True
    )
    coupling_squared = g**2 / (ratio**2 + g**2 * loop_slope / w_slope)
    return pole.nucleon_mass - coupling_squared * loop_value, coupling_squared


def _solve(matrix: Array, rhs: Array) -> Array:
    return jax.lax.custom_linear_solve(
        lambda x: einsum("ij,j->i", matrix, x),
        rhs,
        lambda _, b: lu_solve(matrix, b),
        lambda _, b: lu_solve(matrix.T, b),
    )


def _vertex(nucleon: Nucleon, frame: Frame, points: Points) -> Array:
    """γ(q), from the lower components of k̸ u: [energy sign, q]."""
    slashed = dirac.slash(frame.pion_energy, -points.x, -points.z, frame.spinors(points))
    strength = (3 / (4 * jnp.pi)) ** 0.5 / (2 * frame.nucleon_mass)
    return (strength * nucleon.form_factor(frame, points) * slashed)[2, ::2, 0]


def _p11(potential: Potential, out: Points, into: Points) -> Array:
    """V in P11 between points on the z axis: [energy sign′, q′, energy sign, q].

    The wave is the state with J = 1/2 whose upper components have l = 1 and whose lower ones l = 0.
    """
    theta, weights = projection_rule(0)
    values = potential.matrix(out._replace(theta=theta[:, None]), into, 0.5)[:, ::2, 0]
    wave = np.array([[np.cos(theta), np.sin(theta)], [np.ones_like(theta), 0 * theta]])
    return einsum("rak,rasiko->rosi", wave * weights / 2, values.reshape(2, 2, *values.shape[1:]))
