"""The bare nucleon that rescattering turns into the physical one.

In P11 the s-channel nucleon is separable, γ(q′) γ(q) g₀² / (W − m₀). With the other terms V,

    T = T_V + Γ(q′) Γ(q) / [(W − m₀)/g₀² − Σ],      Γ = γ + V G Γ,      Σ = γ G Γ.

On shell, at the imaginary momentum of W = m, this must have the pole γ² g² / (W − m). So

    1/g₀² = (Γ/γ)² / g² + dΣ/dW,      m₀ = m − g₀² Σ.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import Kinematics
from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.potentials import Potential
from jaxscat.equations.states import States
from jaxscat.equations.waves import Waves
from jaxscat.numerics.arrays import Numeric, epsilon
from jaxscat.numerics.linear import dense_solve
from jaxscat.systems.meson_exchange.terms import Nucleon
from jaxscat.systems.pion_nucleon.frame import Frame


def at_nucleon_pole(nucleon_mass: Numeric, pion_mass: Numeric) -> Frame:
    """The system at W = m, where q̂² is negative."""
    return Frame(nucleon_mass, pion_mass, pion_mass**2 * ((pion_mass / nucleon_mass) ** 2 / 4 - 1))


class Rescattering(NamedTuple):
    """The equation without the nucleon, below threshold. Its first multiplets are those of πN."""

    states: States
    mesh: Mesh
    potential: Potential | None


def bare_nucleon(
    nucleon: Nucleon, pole: Frame, g: Numeric, others: Callable[[Kinematics], Rescattering]
) -> tuple[Array, Array]:
    """m₀ and g₀². `pole` is the frame at W = m."""
    kappa = jnp.sqrt(-pole.momentum_squared)
    # A tiny imaginary step in the energy gives dΣ/dW to rounding error, in the same pass as Σ.
    at = Kinematics(kappa * (1 + 1j * epsilon()), bound=True)
    frame, (states, mesh, rest) = (
        dataclasses.replace(pole, momentum_squared=at.momentum_squared),
        others(at),
    )
    weights = mesh.radial.ravel()
    # The last point is on shell.
    points = Points.product(jnp.append(mesh.points.q, 1j * kappa), np.zeros(1))
    vertex = _vertex(nucleon, frame, points)
    vertex = jnp.pad(vertex, [(0, len(states.parities) - len(vertex)), (0, 0)])
    bare = vertex[:, :-1].ravel()
    dressed, ratio = bare, jnp.ones(())
    if rest is not None:
        p11 = rest.waves(points, points, Waves(states, 1))[1]
        potential = p11.transpose(2, 3, 0, 1)[..., :-1]
        kernel = potential[:, :-1].reshape(len(weights), -1) * weights
        dressed = dense_solve(jnp.eye(len(weights)) - kernel, bare)
        ratio += ((potential[0, -1].ravel() * weights * dressed).sum() / vertex[0, -1]).real
    loop = 2 * (bare * weights * dressed).sum()
    coupling_squared = jnp.square(g) / (ratio**2 + g**2 * loop.imag / frame.w.imag)
    return -coupling_squared * loop.real + pole.nucleon_mass, coupling_squared


def _vertex(nucleon: Nucleon, frame: Frame, points: Points) -> Array:
    """γ(q), from the lower components of k̸ u: [energy sign, q]."""
    u, slashed = frame.radial_spinors(points)[:, 1]
    # Along the axis, the angular functions of the two orbital momenta have opposite signs.
    signs = np.array([[1], [-1]])[: len(u)] * (3 / (4 * np.pi)) ** 0.5 / (2 * frame.nucleon_mass)
    return signs * nucleon.form_factor(frame, points) * (frame.pion_energy * u + slashed)
