"""The levels of a spherical V(r). By Sturm's theorem, each zero of u stands for a deeper one."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Float, Int

from jaxscat.equations.local import orbitals_and_factors
from jaxscat.equations.radial import Collision, marched
from jaxscat.equations.steps import Steps
from jaxscat.numerics import coulomb, loops
from jaxscat.numerics.arrays import Numeric, epsilon, rows, safe_divide
from jaxscat.numerics.linear import lazily_differentiated

_BISECTIONS = 56


def binding_momentum(
    steps_at: Partial, spin: float, n_j: int, index: Array, greatest: Array
) -> tuple[Array, Array, Array]:
    """κ of the state `index`, whether it exists, and whether that is certain.

    `steps_at` gives the steps and the reduced mass at a κ.
    """

    def matched(steps_at: Callable[..., Any], kappa: Array) -> tuple[Array, Array, Array]:
        steps, mass = steps_at(kappa)
        real = steps._replace(moments=steps.moments.real)
        return *_matched(real, kappa, mass, spin, n_j), ~steps.moments.imag.any()

    fixed, greatest = lax.stop_gradient((steps_at, greatest))
    least = epsilon() ** 0.7 / fixed(greatest)[0].ends[-1]

    def bisect(state: Any, is_end: Array) -> tuple[Any, None]:
        (low, high), counts, is_real = state
        kappa = jnp.select(list(is_end), [low, high], jnp.sqrt(low) * jnp.sqrt(high))
        _, deeper, is_real_here = matched(fixed, kappa)
        side = jnp.where(is_end.any(), is_end, (deeper.sum() > index) == np.array([True, False]))
        counts = jnp.where(side[:, None, None], deeper, counts)
        return (jnp.where(side, kappa, state[0]), counts, is_real & is_real_here), None

    shape = 2, *orbitals_and_factors(spin, n_j)[0].shape
    start = jnp.stack([least, greatest]), jnp.zeros(shape, np.int32), jnp.bool_(True)
    ((kappa, _), counts, is_real), _ = loops.scan(bisect, start, np.eye(_BISECTIONS, 2, dtype=bool))
    exists, wave = counts[0].sum() > index, (counts[0] - counts[1]).argmax()

    def root(kappa: Array, steps_at: Partial, wave: Array, exists: Array) -> Array:
        def newton(kappa: Array, _: Array) -> tuple[Array, None]:
            def mismatch(kappa: Array) -> Array:
                return matched(steps_at, kappa)[0].ravel()[wave]

            step = safe_divide(*jax.jvp(mismatch, (kappa,), (jnp.ones_like(kappa),)))
            return kappa - exists * step, None

        return loops.scan(newton, kappa, np.arange(3))[0]

    kappa = jnp.where(exists, kappa, 1 / fixed(greatest)[0].ends[-1])
    kappa = lazily_differentiated(kappa, root, kappa, steps_at, wave, exists)
    return kappa, exists, is_real & (counts[1].sum() <= index)


def _matched(
    steps: Steps, kappa: Array, mass: Numeric, spin: float, n_j: int
) -> tuple[Float[Array, "j orbital"], Int[Array, "j orbital"]]:
    """How much of the growing wave u holds beyond the reach, and the levels below this κ."""
    ell, momentum = orbitals_and_factors(spin, n_j)[0], 1j * kappa
    u, du, zeros = rows(marched([steps], Collision(momentum, mass), spin, n_j), 0)
    h = coulomb.raised_slopes(1j + 0 * kappa, 0.0, momentum * steps.ends[-1], ell.max() + 1)[ell]
    growing = (momentum * (du - h * u)).real
    return growing, zeros + (growing * u.real < 0)
