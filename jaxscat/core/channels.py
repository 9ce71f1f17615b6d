"""The kinematics of several channels at one energy: which are open, and on which sheet."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex, Float, Inexact

from jaxscat.core.free_pair import in_steps
from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.equations.channels import (
    Poles,
    Propagators,
    any_energy_mesh,
    closed_mesh,
    coupled_mesh,
)
from jaxscat.equations.mesh import Grid, Mesh
from jaxscat.numerics.arrays import Numeric, epsilon, sqrt
from jaxscat.numerics.xla import fused_stack, pinned

# A pole this close to the real axis, over its size, may cross that while its sheet is held.
NEAR_AXIS = 0.05
HIGHEST_ETA = 200.0  # Of a pair that does not come in. G_C is tested this far.


class Channels(NamedTuple):
    """All pairs at the energy of `at`, whose momentum is that of the first.

    Attributes:
        masses: with one entry for each pair, as all that follows has.
        kinetic: W − m₁ − m₂ + iΓ/2.
        squared: k².
        is_deep: W lies so far below the threshold that the propagator has no pole. The momentum is
            then that of the lighter particle's branch point, at which the pole has left.
        strengths: Z₁Z₂α, if any pair has charges.
    """

    at: Kinematics
    masses: Masses
    kinetic: Inexact[Array, " channel"]
    squared: Inexact[Array, " channel"]
    is_deep: Bool[Any, " channel"]
    is_stable: Bool[np.ndarray, " channel"]
    strengths: Float[Array, " channel"] | None = None

    @classmethod
    def of(
        cls,
        at: Kinematics,
        pairs: Sequence[Masses],
        widths: Mapping[int, Numeric] | None = None,
        strengths: Array | None = None,
    ) -> Self:
        """`widths` has the places of the pairs that are unstable."""
        first, places = pairs[0], range(len(pairs))
        sides = [pair.projectile for pair in pairs], [pair.target for pair in pairs]
        masses = Masses(fused_stack(sides[0]), fused_stack(sides[1]), first.relativistic)
        is_first = np.equal(places, 0)
        kinetic = jnp.add(first.kinetic_energy(at.momentum_squared), first.total - masses.total)
        if widths:
            each = fused_stack([widths.get(place, 0.0) for place in places])
            kinetic = kinetic + 0.5j * (each - widths.get(0, 0.0))
        squared, is_deep = masses.momentum_squared(kinetic), np.zeros(len(pairs), bool)
        if masses.relativistic:
            light, heavy = jnp.minimum(*masses[:2]), jnp.maximum(*masses[:2])
            is_deep = ~is_first & (jnp.real(kinetic + masses.total) ** 2 < heavy**2 - light**2)
            squared = jnp.where(is_deep, -(light**2), squared)
        # Within rounding of a threshold the root has no slope, so step below it.
        rounding = epsilon() * (
            epsilon() * masses.reduced + 4 * jnp.abs(first.total - masses.total)
        )
        least = lax.stop_gradient(masses.reduced * rounding)
        squared = jnp.where(jnp.abs(squared) < least, -least, squared)
        if strengths is not None:
            squared = _off_threshold(squared, least, strengths, masses.reduced)
        squared = pinned(jnp.where(is_first, at.momentum_squared, squared))
        is_stable = ~np.isin(places, [*(widths or ())])
        return cls(at, masses, kinetic, squared, is_deep, is_stable, strengths)

    def shifted(self) -> Self:
        """With any `Sheet.shifts`."""
        if self.at.sheet is None or (shifts := self.at.sheet.shifts) is None:
            return self
        before, after = (self.masses.momentum_squared(self.kinetic - x) for x in (0, shifts))
        squared = self.squared + jnp.where(self.is_deep, 0, after - before)
        at = dataclasses.replace(self.at, momentum=root_near(squared[0], self.at.momentum))
        return self._replace(at=at, kinetic=self.kinetic - shifts, squared=squared)

    @property
    def etas(self) -> Complex[Array, " channel"] | None:
        """Z₁Z₂αμ/k. Below threshold it is i times that, as for any model: Z₁Z₂αμ/κ."""
        if self.strengths is None:
            return None
        mass = jnp.where(self.is_deep, 0, self.masses.effective(self.masses.total + self.kinetic))
        return self.strengths * mass / (sqrt(-self.squared) if self.at.bound else self.momenta)

    def numerators(self, q_squared: Numeric) -> Inexact[Array, "*points channel"]:
        """(k² − q²)/(W − E₁ − E₂), in a form that loses no digits at the pole."""
        if not self.masses.relativistic:
            return 2 * self.masses.reduced * jnp.ones(jnp.shape(q_squared))
        w = self.masses.total + self.kinetic
        first, second = (sqrt(mass**2 + q_squared) for mass in self.masses[:2])
        usual = (w + first + second) * (w**2 - (first - second) ** 2)
        above = jnp.where(self.is_deep, self.squared - q_squared, usual)
        return above / jnp.where(self.is_deep, w - first - second, 4 * w**2)

    @property
    def momenta(self) -> Complex[Array, " channel"]:
        """The roots that the sheet of `at` continues to, or else those of `adjoining_root`."""
        at = self.at
        if at.sheet is not None:
            roots = root_near(self.squared, at.sheet.momenta)
        else:
            roots = adjoining_root(self.squared)
            if jnp.isrealobj(at.momentum) and not self.is_stable.all():
                roots = jnp.where(self.is_stable, adjoining_root(self.squared.real), roots)
        return jnp.where(np.arange(len(roots)) == 0, at.momentum, roots)

    @property
    def is_open(self) -> Bool[Array, " channel"]:
        """Whether there is an amplitude. At a complex energy it is continued to closed channels."""
        if self.at.sheet is not None:
            return ~jnp.asarray(self.is_deep)
        return self.is_stable & (self.squared.real > 0)

    def mesh(self, grid: Grid, lowest: Numeric, scale: Numeric, propagators: Propagators) -> Mesh:
        """The mesh, whose first panel reaches to `lowest` at least."""
        at, scale, is_open = self.at, in_steps(scale, 4), self.is_open
        if at.bound:
            return closed_mesh(grid, at.momentum, self.squared, scale, propagators)
        if at.squared is not None:
            return any_energy_mesh(grid, self.squared, at.top, scale, propagators)
        momenta = self.momenta
        poles = Poles(momenta, jnp.where(is_open, 0.5, 0), is_open, momenta.real)
        if at.sheet is not None:
            height = at.sheet.momenta.imag / abs(at.sheet.momenta)
            shares = jnp.where(abs(height) < NEAR_AXIS, 0.5, height < 0) * is_open
            poles = Poles(momenta, shares, is_open, momenta)
        top = at.band
        if top is None:  # Half a step makes it round upwards.
            highest = abs((momenta if at.sheet is None else at.sheet.momenta).real).max()
            top = in_steps(2 ** (1 / 8) * jnp.maximum(highest, lowest), 4)
        heights = None if at.sheet is None else at.sheet.momenta.imag
        return coupled_mesh(grid, poles, top, scale, propagators, heights)


def _off_threshold(squared: Array, rounding: Numeric, strengths: Array, mass: Numeric) -> Array:
    """k², moved by under 10⁻⁸ of the mass in energy where η would be beyond `HIGHEST_ETA`.

    G_C is smooth there, but for the levels that crowd below an attractive threshold.
    """
    now, least = lax.stop_gradient((squared, 1.01 * (strengths * mass / HIGHEST_ETA) ** 2))
    is_below = now.real < jnp.where(strengths < 0, -2 * rounding, 0)
    may_move = (abs(now) < least) & (least < 2e-8 * mass**2) & ~(is_below & (strengths < 0))
    return squared + jnp.where(may_move, jnp.where(is_below, -least, least) - now.real, 0)


def adjoining_root(squared: Numeric) -> Array:
    """The momentum on the physical axis and straight below it, with a cut down from threshold."""
    if jnp.iscomplexobj(squared):
        return np.sqrt(1j).item() * sqrt(-1j * squared)
    return jnp.sqrt(jnp.abs(squared)) * jnp.where(squared > 0, 1, 1j)


def root_near(squared: Numeric, root: Numeric) -> Array:
    """The square root that continues `root`."""
    return sqrt(squared / root**2 + 0j) * root
