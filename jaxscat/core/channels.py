"""The kinematics of several channels at one energy: which are open, and on which sheet."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex

from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import in_steps
from jaxscat.equations.channels import Poles, Propagators, closed_mesh, coupled_mesh
from jaxscat.equations.mesh import Grid, Mesh
from jaxscat.numerics.arrays import Numeric, epsilon, stack

# A pole this close to the real axis, over its size, may cross that while its sheet is held.
NEAR_AXIS = 0.05


class Channel(NamedTuple):
    """One pair at one energy.

    Attributes:
        kinetic: W − m₁ − m₂ + iΓ/2.
        is_deep: W lies so far below the threshold that the propagator has no pole. The momentum is
            then that of the lighter particle's branch point, at which the pole has left.
    """

    masses: Masses
    kinetic: Numeric
    squared: Numeric
    is_deep: Bool[Array, ""] | bool
    is_stable: bool

    @classmethod
    def of(cls, masses: Masses, kinetic: Numeric, width: Numeric | None) -> Self:
        kinetic = kinetic if width is None else kinetic + jnp.multiply(0.5j, width)
        squared, is_deep = masses.momentum_squared(kinetic), jnp.asarray(False)
        if masses.relativistic:
            light, heavy = jnp.minimum(*masses[:2]), jnp.maximum(*masses[:2])
            is_deep = jnp.real(kinetic + masses.total) ** 2 < heavy**2 - light**2
            squared = jnp.where(is_deep, -(light**2), squared)
        # Exactly at a threshold the root has no slope, so step below it.
        least = (epsilon() * lax.stop_gradient(masses.reduced)) ** 2
        squared = jnp.where(jnp.abs(squared) < least, -least, squared)
        return cls(masses, kinetic, squared, is_deep, width is None)

    def numerator(self, q_squared: Numeric) -> Numeric:
        """(k² − q²)/(W − E₁ − E₂), in a form that loses no digits at the pole."""
        if not self.masses.relativistic:
            return 2 * self.masses.reduced
        w = self.masses.total + self.kinetic
        first, second = (jnp.sqrt(mass**2 + q_squared) for mass in self.masses[:2])
        usual = (w + first + second) * (w**2 - (first - second) ** 2) / (4 * w**2)
        gap = jnp.where(self.is_deep, w - first - second, 1)
        return jnp.where(self.is_deep, (self.squared - q_squared) / gap, usual)


class Channels(NamedTuple):
    """All pairs at the energy of `at`, whose momentum is that of the first."""

    at: Kinematics
    each: tuple[Channel, ...]

    @classmethod
    def of(
        cls, at: Kinematics, pairs: Sequence[Masses], widths: Sequence[Numeric | None] | None = None
    ) -> Self:
        first = pairs[0]
        kinetic = first.kinetic_energy(at.momentum_squared)
        others = (
            Channel.of(masses, kinetic + (first.total - masses.total), width)
            for masses, width in [*zip(pairs, widths or [None] * len(pairs), strict=True)][1:]
        )
        return cls(at, (Channel(first, kinetic, at.momentum_squared, False, True), *others))

    @property
    def momenta(self) -> Complex[Array, " channel"]:
        """The roots that the sheet of `at` continues to, or else those of `adjoining_root`."""
        found = [self.at.momentum + 0j]
        for index, channel in enumerate(self.each[1:], 1):
            if self.at.sheet is None:
                found.append(adjoining_root(channel.squared))
            else:
                found.append(root_near(channel.squared, self.at.sheet.momenta[index]))
        return stack(found)

    @property
    def is_open(self) -> Bool[Array, " channel"]:
        """Whether there is an amplitude. At a complex energy it is continued to closed channels."""
        if self.at.sheet is not None:
            return ~stack([channel.is_deep for channel in self.each])
        return stack([c.is_stable & (jnp.real(c.squared) > 0) for c in self.each])

    @property
    def highest_momentum(self) -> Array:
        momenta = self.momenta if self.at.sheet is None else self.at.sheet.momenta
        return abs(momenta.real).max()

    def mesh(self, grid: Grid, lowest: Numeric, scale: Numeric, propagators: Propagators) -> Mesh:
        """The mesh, whose first panel reaches to `lowest` at least."""
        at, scale, is_open = self.at, in_steps(scale, 4), self.is_open
        if at.bound:
            squared = stack([channel.squared for channel in self.each])
            return closed_mesh(grid, at.momentum, squared, scale, propagators)
        momenta = self.momenta
        poles = Poles(momenta, jnp.where(is_open, 0.5, 0), is_open, momenta.real)
        if at.sheet is not None:
            height = at.sheet.momenta.imag / abs(at.sheet.momenta)
            shares = jnp.where(abs(height) < NEAR_AXIS, 0.5, height < 0) * is_open
            poles = Poles(momenta, shares, is_open, momenta)
        top = at.band
        if top is None:  # Half a step makes it round upwards.
            top = in_steps(2 ** (1 / 8) * jnp.maximum(self.highest_momentum, lowest), 4)
        return coupled_mesh(grid, poles, top, scale, propagators)


def adjoining_root(squared: Numeric) -> Array:
    """The momentum on the physical axis and straight below it, with a cut down from threshold."""
    if jnp.iscomplexobj(squared):
        return np.sqrt(1j).item() * jnp.sqrt(-1j * squared)
    return jnp.sqrt(jnp.abs(squared)) * jnp.where(squared > 0, 1, 1j)


def root_near(squared: Numeric, root: Numeric) -> Array:
    """The square root that continues `root`."""
    return jnp.sqrt(squared / root**2 + 0j) * root
