"""Energies anywhere on the physical sheet: below threshold, above it, or complex."""

import dataclasses
import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscat.core.free_pair import FreePair, InSpace, band_top, free_pair
from jaxscat.core.inputs import as_real, raise_unmet, warn_of_unmet
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Model, Requirement, finite_parameters, positive
from jaxscat.core.quantities import plain
from jaxscat.equations.mesh import EDGE, Grid
from jaxscat.numerics.arrays import Numeric, epsilon
from jaxscat.numerics.quadrature import gauss, n_shared
from jaxscat.numerics.thresholds import physical_root
from jaxscat.numerics.xla import compiled

_SHIFTS = 1 - 1e-3 * np.arange(16)  # Of a band's top.
_CLEAR = 1e-5  # A pole this far from every node, over the top, costs no digits that matter.


def as_energies(energy: Any) -> Array:
    """A strongly typed array, real or complex."""
    energy = plain("energy", energy)
    xp = jnp if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(energy)) else np
    if not (energy := xp.asarray(energy)).size:
        raise ValueError("energy is empty: give at least one")
    is_complex = jnp.iscomplexobj(energy)
    return energy.astype(jnp.result_type(complex)) if is_complex else as_real("energy", energy)


def checked_energies(model: Model, energy: Any) -> tuple[Kinematics, Array, Numeric]:
    """The collisions at these E in MeV, which are valid, and the error from a V(r)'s reach."""
    at, valid, omitted, requirements, cautions = _kinematics(free_pair(model), as_energies(energy))
    raise_unmet(requirements)
    warn_of_unmet(cautions)
    return at, valid, omitted


def in_one_band(model: FreePair, at: Kinematics, grid: Grid) -> Kinematics:
    """These energies on common nodes, which are moved a little if a pole lies next to one."""
    model, own = lax.stop_gradient((model, jax.tree.map(jnp.ravel, at)))
    squared = jax.vmap(lambda at: model.propagation(at, jnp.ones(1)).squared)(own).ravel()
    momenta = physical_root(squared)
    momenta = lax.complex(abs(momenta.real), momenta.imag)
    tops = (
        jnp.minimum(band_top(momenta.real.max(), model.lowest_band()), model.highest_band())
        * _SHIFTS
    )
    nodes = EDGE * gauss(n_shared(grid.n_q))[0]
    distances = abs(momenta[:, None] / tops[:, None, None] - nodes).min((1, 2))
    top = tops[jnp.minimum(distances, max(_CLEAR, 300 * epsilon() ** 0.5)).argmax()]
    return dataclasses.replace(at, band=jnp.broadcast_to(top, at.momentum.shape))


@compiled()
def _kinematics(model: FreePair, energy: Array) -> tuple[Any, ...]:
    masses = model.energy_masses()

    def collision(energy: Array) -> Kinematics:
        squared = jnp.asarray(masses.momentum_squared(energy))
        return Kinematics(lax.stop_gradient(abs(physical_root(squared))), squared=squared)

    def one(energy: Array) -> tuple[Any, ...]:
        own, at = lax.stop_gradient((model, collision(energy)))
        # Further down, the lighter particle's share of the energy has turned negative.
        light, heavy = jnp.minimum(*masses[:2]), jnp.maximum(*masses[:2])
        least = jnp.sqrt(heavy**2 - light**2) - masses.total if masses.relativistic else -np.inf
        requirements = [
            *finite_parameters(own),
            Requirement(jnp.isfinite(energy), "energy holds {}: give finite numbers", (energy,)),
            positive("the lighter mass", light),
            Requirement(
                energy.real > least,
                "energy = {:g} MeV is too far below threshold for relativistic kinematics: give "
                "more than {:.6g} MeV",
                (energy.real, least),
            ),
            *own.requirements(at),
        ]
        valid = functools.reduce(operator.and_, (r.holds for r in requirements))
        # A harmless stand-in keeps an invalid energy's NaNs out of the others' gradient.
        at = collision(jnp.where(valid, energy, -0.01 * lax.stop_gradient(masses.reduced)))
        real = lax.stop_gradient(Kinematics(jnp.sqrt(at.momentum_squared.real.clip(1))))
        omitted = own.omitted(real) if isinstance(own, InSpace) else jnp.zeros(())
        return at, valid, omitted, *lax.stop_gradient((requirements, own.cautions(real)))

    found = lax.map(one, energy.ravel())
    return jax.tree.map(lambda x: x.reshape(energy.shape), found)
