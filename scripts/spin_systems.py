"""Systems with spins and charges, for the benchmark and for the tests, which hold their answers."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxscat import coupled_channels, local_potential, spin
from jaxscat.core.kinematics import HBAR_C


def forms(radius: float, q_out: jax.Array, q_in: jax.Array) -> tuple[jax.Array, ...]:
    """exp(−x²) in momenta, and the factors that make it x xᵀ less its trace, or L."""
    b, delta = radius / HBAR_C, q_out - q_in
    gaussian = b**3 / (8 * np.pi**1.5) * jnp.exp(-(b**2) * (delta @ delta) / 4)
    quadratic = -(b**2) / 4 * (jnp.outer(delta, delta) - np.eye(3) * (delta @ delta) / 3)
    return gaussian, quadratic, -0.5j * b**2 * jnp.cross(q_out, q_in)


def hyperon_force(depth: float, q_out: jax.Array, q_in: jax.Array) -> jax.Array:
    (first, second), (gaussian, xx, orbital) = 2 * spin.of_pair(0.5, 0.5), forms(1.2, q_out, q_in)
    own = depth * np.eye(4) + 4 * (first @ second).sum(0)
    own += jnp.tensordot(orbital, 2 * second - 6 * first, 1)
    tensor = 60 * jnp.tensordot(xx, first[:, None] @ second)
    return gaussian * jnp.block([[own, tensor], [tensor, -45 * np.eye(4)]])


def meson_force(depth: float, q_out: jax.Array, q_in: jax.Array) -> jax.Array:
    s, (gaussian, xx, orbital) = spin.matrices(1), forms(1.0, q_out, q_in)
    own = depth * np.eye(3) + 30 * jnp.tensordot(xx, s[:, None] @ s)
    own -= 5 * jnp.tensordot(orbital, s, 1)
    across = 25 * spin.coupling(1, 1, 1)
    return gaussian * jnp.block([[own, across.T], [across, -20 * np.eye(9)]])


def wells(depths: jax.Array, q_out: jax.Array, q_in: jax.Array) -> jax.Array:
    return depths * forms(0.9, q_out, q_in)[0]


def usmani(spins: jax.Array, r: jax.Array) -> jax.Array:
    x = 0.7 * r
    tensor = (1 + 3 / x + 3 / x**2) * jnp.exp(-x) * jnp.expm1(-2 * r**2) ** 2 / x
    return 2137 * jax.nn.sigmoid((0.5 - r) / 0.2) - (6.2 - spins / 16) * tensor**2


def proton_lambda(spins: float | jax.Array) -> object:
    """At one value of σ₁·σ₂."""
    return local_potential(usmani, spins, projectile_mass=938.272, target_mass=1115.683, reach=12.0)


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
