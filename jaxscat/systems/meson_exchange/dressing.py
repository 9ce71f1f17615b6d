"""The bare nucleon that rescattering turns into the physical one.

In P11 the s-channel nucleon is separable, γ(q′) γ(q) g₀² / (W − m₀). With the other terms V,

    T = T_V + Γ(q′) Γ(q) / [(W − m₀)/g₀² − Σ],      Γ = γ + V G Γ,      Σ = γ G Γ.

On shell, at the imaginary momentum of W = m, this must have the pole γ² g² / (W − m). So

    1/g₀² = (Γ/γ)² / g² + dΣ/dW,      m₀ = m − g₀² Σ.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex

from jaxscat.equations.mesh import Grid, Points, bound_mesh
from jaxscat.equations.potentials import Potential
from jaxscat.numerics import dirac
from jaxscat.numerics.arrays import Numeric, einsum, epsilon
from jaxscat.numerics.linear import dense_solve
from jaxscat.systems.meson_exchange.potential import summed_terms
from jaxscat.systems.meson_exchange.terms import Nucleon, Term
from jaxscat.systems.pion_nucleon.frame import DIRAC_STATES, Frame


def at_nucleon_pole(nucleon_mass: Numeric, pion_mass: Numeric) -> Frame:
    """The system at W = m, where q̂² is negative."""
    return Frame(nucleon_mass, pion_mass, pion_mass**2 * ((pion_mass / nucleon_mass) ** 2 / 4 - 1))


def bare_nucleon(
    nucleon: Nucleon, others: Sequence[Term], pole: Frame, g: Numeric, grid: Grid, scale: Numeric
) -> tuple[Array, Array]:
    """m₀ and g₀². `pole` is the frame at W = m, and `scale` that of the radial mesh."""
    kappa = jnp.sqrt(-pole.momentum_squared)
    # A tiny imaginary step in the energy gives dΣ/dW to rounding error, in the same pass as Σ.
    frame = pole._replace(momentum_squared=jnp.multiply(pole.momentum_squared, 1 + 1j * epsilon()))
    mesh = bound_mesh(Grid(grid.n_q, 2), jnp.sqrt(-frame.momentum_squared), scale, frame.propagator)
    weights = 2 * mesh.radial.ravel()
    # The last point is on shell.
    points = Points.product(jnp.append(mesh.points.q, 1j * kappa), np.zeros(1))
    vertex = _vertex(nucleon, frame, points)
    bare = vertex[:, :-1].ravel()
    dressed, ratio = bare, jnp.ones(())
    if others:
        potential = _p11(summed_terms(others, frame, 0.5, g), points)[..., :-1]
        kernel = potential[:, :-1].reshape(len(weights), -1) * weights
        dressed = dense_solve(jnp.eye(len(weights)) - kernel, bare)
        ratio += ((potential[0, -1].ravel() * weights * dressed).sum() / vertex[0, -1]).real
    loop = (bare * weights * dressed).sum()
    coupling_squared = jnp.square(g) / (ratio**2 + g**2 * loop.imag / frame.w.imag)
    return -coupling_squared * loop.real + pole.nucleon_mass, coupling_squared


def _vertex(nucleon: Nucleon, frame: Frame, points: Points) -> Array:
    """γ(q), from the lower components of k̸ u: [energy sign, q]."""
    slashed = dirac.slash(frame.pion_energy, -points.x, -points.z, frame.spinors(points))
    strength = (3 / (4 * jnp.pi)) ** 0.5 / (2 * frame.nucleon_mass)
    return (strength * nucleon.form_factor(frame, points) * slashed)[2, ::2, 0]


def _p11(potential: Potential, points: Points) -> Complex[Array, "sign_out q_out sign_in q_in"]:
    """V in P11, whose two helicities have opposite signs in the states of positive energy."""
    helicities = potential.waves(DIRAC_STATES, points, points, 1)[0, :, :, :, 0]
    return einsum("ro,rosqp->rpsq", np.array([[1, -1], [1, 1]]) / 2, helicities)
