"""The bare nucleon that rescattering turns into the physical one.

In P11 the s-channel nucleon is separable, γ(q′) γ(q) g₀² / (W − m₀). With the other terms V,

    T = T_V + Γ(q′) Γ̄(q) / [(W − m₀)/g₀² − Σ],      Γ = γ + V G Γ,      Σ = γ G Γ,

and Γ̄ = γ + Γ̄ G V, which differs from Γ if a term is not the same read backwards.

On shell, at the imaginary momentum of W = m, this must have the pole γ² g² / (W − m). So

    1/g₀² = Γ Γ̄ / γ² g² + dΣ/dW,      m₀ = m − g₀² Σ.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.chunking import vectorised
from jaxscat.core.kinematics import Kinematics
from jaxscat.equations.mesh import Mesh, Points
from jaxscat.equations.potentials import Potential
from jaxscat.equations.states import States
from jaxscat.equations.waves import Waves
from jaxscat.numerics.arrays import Numeric, epsilon, stack
from jaxscat.numerics.linear import dense_solve
from jaxscat.systems.meson_exchange.terms import Nucleon
from jaxscat.systems.pion_nucleon.frame import Frame


def at_nucleon_pole(nucleon_mass: Numeric, pion_mass: Numeric) -> Frame:
    """The system at W = m, where q̂² is negative."""
    squared = pion_mass**2 * ((pion_mass / nucleon_mass) ** 2 / 4 - 1)
    return Frame.of(nucleon_mass, pion_mass, squared)


class Rescattering(NamedTuple):
    """The equation without the nucleon, below threshold. Its first multiplets are those of πN."""

    states: States
    mesh: Mesh
    potential: Potential | None


def bare_nucleon(
    nucleon: Nucleon,
    pole: Frame,
    g: Numeric,
    others: Callable[[Kinematics], Rescattering],
    is_symmetric: bool,
    is_complex: bool,
) -> tuple[Array, Array]:
    """m₀ and g₀², which are complex if V is. `pole` is the frame at W = m."""

    def at_momentum(kappa: Array) -> Array:
        return _dressing(nucleon, pole, Kinematics(kappa, bound=True), others, is_symmetric)

    kappa = jnp.sqrt(-pole.momentum_squared)
    if is_complex:
        values, changes = jax.jvp(at_momentum, (kappa,), (kappa,))
    else:  # A tiny imaginary step gives the slope to rounding error, in the same pass.
        stepped = at_momentum(kappa * (1 + 1j * epsilon()))
        values, changes = stepped.real, stepped.imag
    coupling_squared = jnp.square(g) / (values[0] + g**2 * changes[1] / changes[2])
    return pole.nucleon_mass - coupling_squared * values[1], coupling_squared


def _dressing(
    nucleon: Nucleon,
    pole: Frame,
    at: Kinematics,
    others: Callable[[Kinematics], Rescattering],
    is_symmetric: bool,
) -> Array:
    """Γ Γ̄/γ² on shell, Σ and W."""
    frame, (states, mesh, rest) = (
        pole.of(pole.nucleon_mass, pole.pion_mass, at.momentum_squared),
        others(at),
    )
    weights = mesh.radial.ravel()
    # The last point is on shell.
    points = Points.product(jnp.append(mesh.points.q, 1j * at.momentum.real), np.zeros(1))
    vertex = _vertex(nucleon, frame, points)
    vertex = jnp.pad(vertex, [(0, len(states.parities) - len(vertex)), (0, 0)])
    bare = vertex[:, :-1].ravel()
    dressed, ratios = bare[None], jnp.ones(1)
    if rest is not None:
        p11 = rest.waves(points, points, Waves(states, 1))[1]
        each = [p11.transpose(2, 3, 0, 1), p11][: 1 if is_symmetric else 2]
        potentials = jnp.stack(each)[..., :-1]
        kernels = potentials[:, :, :-1].reshape(len(each), len(weights), -1) * weights
        dressed = vectorised(lambda kernel: dense_solve(np.eye(len(weights)) - kernel, bare))(
            kernels
        )
        on_shell = potentials[:, 0, -1].reshape(len(each), -1)
        ratios += (on_shell * weights * dressed).sum(1) / vertex[0, -1]
    return stack([ratios[0] * ratios[-1], 2 * (bare * weights * dressed[0]).sum(), frame.w])


def _vertex(nucleon: Nucleon, frame: Frame, points: Points) -> Array:
    """γ(q), from the lower components of k̸ u: [energy sign, q]."""
    u, slashed = frame.radial_spinors(points)[:, 1]
    # Along the axis, the angular functions of the two orbital momenta have opposite signs.
    signs = np.array([[1], [-1]])[: len(u)] * (3 / (4 * np.pi)) ** 0.5 / (2 * frame.nucleon_mass)
    return signs * nucleon.form_factor(frame, points) * (frame.pion_energy * u + slashed)
