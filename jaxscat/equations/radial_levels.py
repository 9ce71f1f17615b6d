"""The levels of a spherical V(r). By Sturm's theorem, each zero of u stands for a deeper one."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Float, Int

from jaxscat.equations.bound_state import Found
from jaxscat.equations.local import orbitals_and_factors
from jaxscat.equations.radial import Collision, Marched, marched, slopes, without_force
from jaxscat.equations.steps import Steps
from jaxscat.numerics import coulomb, loops
from jaxscat.numerics.arrays import rows, safe_divide
from jaxscat.numerics.linear import lazily_differentiated

_BISECTIONS = 56


def binding_momentum(
    steps_at: Partial, spin: float, n_j: int, index: Array, span: tuple[Array, ...]
) -> Found:
    """The state `index` between the least and the greatest κ. Its vector marks its wave.

    `steps_at` gives the steps and the `Collision` at a κ.
    """

    def matched(steps_at: Callable[..., Any], kappa: Array) -> tuple[Array, Array, Array]:
        steps, at = steps_at(kappa)
        real = steps._replace(moments=steps.moments.real)
        return *_matched(real, at, spin, n_j), ~steps.moments.imag.any()

    fixed, (least, *_, greatest) = lax.stop_gradient((steps_at, span))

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
    exists = counts[0].sum() > index
    # Two waves may have a level at the same κ, as those of point charges do.
    wave = (counts[1].sum() + jnp.cumsum(counts[0] - counts[1]) > index).argmax()

    def root(kappa: Array, steps_at: Partial, wave: Array, exists: Array) -> Array:
        def newton(kappa: Array, _: Array) -> tuple[Array, None]:
            def mismatch(kappa: Array) -> Array:
                return matched(steps_at, kappa)[0].ravel()[wave]

            step = safe_divide(*jax.jvp(mismatch, (kappa,), (jnp.ones_like(kappa),)))
            return kappa - exists * step, None

        return loops.scan(newton, kappa, np.arange(3))[0]

    kappa = jnp.where(exists, kappa, 1 / fixed(greatest)[0].ends[-1])
    kappa = lazily_differentiated(kappa, root, kappa, steps_at, wave, exists)
    chosen = jax.nn.one_hot(wave, counts[0].size, dtype=kappa.dtype)
    return Found(kappa, exists, is_real & (counts[1].sum() <= index), chosen)


def _matched(
    steps: Steps, at: Collision, spin: float, n_j: int
) -> tuple[Float[Array, "j orbital"], Int[Array, "j orbital"]]:
    """How much of the growing wave u holds beyond the reach, and the levels below this κ."""
    h = slopes(steps, at, ell := orbitals_and_factors(spin, n_j)[0])

    def counted(found: Marched) -> tuple[Array, Array]:
        u, du, zeros = rows(found, 0)
        growing = (at.momentum * (du - h * u)).real
        return growing, zeros + (growing * u.real < 0)

    growing, count = counted(marched([steps], at, spin, n_j))
    if at.eta is not None:  # The zeros further out are those that the point charges alone have.
        bohr = coulomb.bohr_levels(jnp.imag(at.eta), ell)
        count += bohr - counted(without_force([steps], at, ell))[1]
    return growing, count
