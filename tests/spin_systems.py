"""Three systems of Gaussian wells, whose reference values come from radial equations."""

import jax.numpy as jnp
import numpy as np
from explicit import HBAR_C

from jaxscat import coupled_channels, spin


def forms(radius, q_out, q_in):
    """exp(−x²) in momenta, and the factors that make it x xᵀ less its trace, or L."""
    b, delta = radius / HBAR_C, q_out - q_in
    gaussian = b**3 / (8 * np.pi**1.5) * jnp.exp(-(b**2) * (delta @ delta) / 4)
    quadratic = -(b**2) / 4 * (jnp.outer(delta, delta) - np.eye(3) * (delta @ delta) / 3)
    return gaussian, quadratic, -0.5j * b**2 * jnp.cross(q_out, q_in)


def hyperon_force(depth, q_out, q_in):
    (first, second), (gaussian, xx, orbital) = 2 * spin.of_pair(0.5, 0.5), forms(1.2, q_out, q_in)
    own = depth * np.eye(4) + 4 * (first @ second).sum(0)
    own += jnp.tensordot(orbital, 2 * second - 6 * first, 1)
    tensor = 60 * jnp.tensordot(xx, first[:, None] @ second)
    return gaussian * jnp.block([[own, tensor], [tensor, -45 * np.eye(4)]])


def meson_force(depth, q_out, q_in):
    s, (gaussian, xx, orbital) = spin.matrices(1), forms(1.0, q_out, q_in)
    own = depth * np.eye(3) + 30 * jnp.tensordot(xx, s[:, None] @ s)
    own -= 5 * jnp.tensordot(orbital, s, 1)
    across = 25 * spin.coupling(1, 1, 1)
    return gaussian * jnp.block([[own, across.T], [across, -20 * np.eye(9)]])


def wells(depths, q_out, q_in):
    return depths * forms(0.9, q_out, q_in)[0]


HYPERONS = coupled_channels(
    hyperon_force,
    -30.0,
    pairs={"a": (1115.683, 938.272), "b": (1189.37, 939.565)},
    spins={"a": (0.5, 0.5), "b": (0.5, 0.5)},
)
MESONS = coupled_channels(
    meson_force,
    -35.0,
    pairs={"a": (2010.26, 1864.84), "b": (2010.26, 2006.85)},
    spins={"a": (1, 0), "b": (1, 1)},
)
KAONIC = {"a": (493.677, 938.272), "b": (497.611, 939.565), "c": (139.570, 1189.37)}
DEPTHS = np.array([[-160.0, -70, 60], [-70, -160, 40], [60, 40, -120]])
CHARGED = coupled_channels(wells, DEPTHS, pairs=KAONIC, charges={"a": (-1, 1), "c": (1, 1)})
SYSTEMS = {"hyperons": HYPERONS, "mesons": MESONS, "charged": CHARGED}
