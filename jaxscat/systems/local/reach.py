"""What all potentials in coordinate space share: their reach, and what lies beyond it."""

from numbers import Real
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxscat.core.free_pair import InSpace
from jaxscat.core.kinematics import HBAR_C, Kinematics
from jaxscat.core.model import Requirement
from jaxscat.equations import radial
from jaxscat.equations.mesh import Grid, scaled
from jaxscat.numerics.arrays import Numeric, safe_divide
from jaxscat.numerics.xla import compiled

_MATTERS = 1e-4  # Leaving out more of the potential than this gets a warning.
SAMPLES = (np.arange(192) + 0.5) / 64  # In units of the reach.


def checked_reach(reach: Any) -> float:
    if not isinstance(reach, Real) or not 0 < float(reach) < np.inf:
        raise ValueError(f"reach is {reach!r}: give a positive radius in fm, as a plain number")
    return float(reach)


class WithinReach(InSpace):
    """A subclass gives `effective_mass` and `_sampled`. The `reach` is in fm."""

    points_per_radian: ClassVar[tuple[float, float]] = 1.2, 0.9  # Of n_q and of n_theta.

    reach: float

    def effective_mass(self, at: Kinematics) -> Numeric:
        """μ of the radial equation."""
        raise NotImplementedError

    def _sampled(self, at: Kinematics) -> Float[Array, "2 sample"]:
        """The real central part at its lowest, and the size of all parts at its largest."""
        raise NotImplementedError

    def collision(self, at: Kinematics) -> radial.Collision:
        turn: Any = 1j if at.bound else 1
        eta = self.sommerfeld(at)
        eta = None if eta is None else eta / turn
        return radial.Collision(turn * at.momentum, self.effective_mass(at), eta)

    def grid_for(self, at: Kinematics) -> Grid:
        """The steps follow the shortest wave in the well, and the waves go up to k · reach."""
        highest, usual = np.nanmax(at.momentum, initial=0), self.default_grid
        inside = np.nan_to_num(_highest_momentum(self, Kinematics(highest)))
        sizes = np.multiply(self.points_per_radian, [inside, highest]) * self.reach / HBAR_C + [
            0,
            2,
        ]
        # Few distinct grids make few programs.
        growth = np.ceil(2 * np.log2(np.clip(sizes / [usual.n_q, usual.n_theta], 1, 64))) / 2
        return scaled(usual, *2**growth)

    def omitted(self, at: Kinematics) -> Array:
        """A few times the share of ∫ |V| r² dr beyond the reach, weighted by any barrier.

        For a level it is a few times the shift of the energy, to first order.
        """
        (central, sizes), mass = self._sampled(at), self.masses().reduced
        decay, step = (
            (2 * mass * central - at.momentum_squared).clip(0) ** 0.5,
            self.reach / (64 * HBAR_C),
        )
        depth = lax.cumsum(decay * (SAMPLES < 1), reverse=True) * step
        if at.bound:
            beyond = sizes * jnp.exp(-128 * at.momentum * step * (SAMPLES - 1).clip(0))
            outside = jnp.exp(-2 * depth.min(where=decay == 0, initial=depth[0]))
            return 10 * mass * step * beyond[SAMPLES > 1].sum() * outside / at.momentum
        sizes = jnp.nan_to_num(sizes * SAMPLES**2 * jnp.exp(-2 * depth), posinf=0)
        if (eta := self.sommerfeld(at)) is not None:
            eta, rho = jnp.maximum(eta, 1e-6), at.momentum * self.reach / HBAR_C * SAMPLES
            angle = 2 * jnp.arcsin(jnp.sqrt(jnp.minimum(rho / (2 * eta), 1)))
            growth = 2 * eta * (angle + jnp.sin(angle))
            sizes *= jnp.exp(growth - growth.max(where=sizes > 0, initial=0).clip(growth))
        return lax.stop_gradient(5 * safe_divide(sizes[SAMPLES > 1].sum(), sizes.sum()))

    def requirements(self, at: Kinematics) -> list[Requirement]:
        central, sizes = self._sampled(at)
        return [
            Requirement(
                (jnp.isfinite(sizes) | (central == np.inf))[SAMPLES < 1].all(),
                "the potential is NaN or infinite at some r within its reach: give finite values, "
                "or +inf for a hard core",
            ),
            *super().requirements(at),
        ]

    def cautions(self, at: Kinematics) -> list[Requirement]:
        message = (
            f"the potential has not died out at reach={self.reach:g} fm, and what lies beyond may "
            "change the amplitude by {:.1e} (see `error`): give a larger reach"
        )
        return [Requirement((omitted := self.omitted(at)) <= _MATTERS, message, (omitted,))]


@compiled()
def _highest_momentum(model: WithinReach, at: Kinematics) -> Array:
    """That in the well, leaving out any singularity at the origin."""
    depth = -model._sampled(at)[0, 4:64].min(initial=0)
    return (at.momentum**2 + 2 * model.effective_mass(at) * depth) ** 0.5
