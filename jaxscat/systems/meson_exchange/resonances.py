"""The s-channel resonances of `coupled_meson_exchange`, as one separable potential."""

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import Masses
from jaxscat.equations.factored import once_for_each
from jaxscat.equations.mesh import Points
from jaxscat.equations.separable import Separable
from jaxscat.equations.states import States
from jaxscat.numerics.arrays import Numeric, sqrt
from jaxscat.numerics.azimuth import raised
from jaxscat.numerics.xla import fused_stack
from jaxscat.systems.meson_exchange.potential import direct_denominator
from jaxscat.systems.meson_exchange.terms import Resonance
from jaxscat.systems.pion_nucleon.frame import Frame

_UNIT = 500.0  # MeV


def summed_resonances(
    terms: Sequence[Resonance],
    pairs: Mapping[str, Masses],
    states: States,
    frame: Frame,
    isospin: Numeric,
) -> Separable:
    """Σ γ_b(q′) γ_a(q)/(W − M) in each one's own wave. `Resonance` gives the vertex."""
    spins = np.array([term.spin for term in terms])
    ell = np.array([[_orbital(term, pair) for pair in pairs] for term in terms])[..., None, None]
    is_small = (ell > spins[:, None, None, None]) & (np.array([*pairs]) != "pi Delta")[
        :, None, None
    ]
    couplings = fused_stack([term.coupling_to(pair) for term in terms for pair in pairs])
    baryons = fused_stack([masses.target for masses in pairs.values()])[:, None, None]
    masses, cutoffs = (
        fused_stack([getattr(t, name) for t in terms]) for name in ("mass", "cutoff")
    )

    @once_for_each
    def vertex(points: Points) -> Array:
        q = points.q
        energy = sqrt(baryons**2 + q**2)
        spinor = sqrt((energy + baryons) / (2 * energy))
        spinor = spinor * jnp.where(is_small, 2 * baryons / (energy + baryons), 1)
        monopole = 1 / (1 + (q / cutoffs[:, None, None, None]) ** 2)
        barrier = raised(q / _UNIT * sqrt(monopole), ell)
        return couplings.reshape(ell.shape) * spinor * barrier * monopole**2

    has_isospin = 1 - abs(np.array([term.isospin for term in terms]) - isospin)
    strengths = -has_isospin * (masses + frame.w) / direct_denominator(masses, frame)
    orbital = np.array([term.orbital > term.spin for term in terms]).astype(int)
    return Separable(states, (spins - 0.5).astype(int), orbital, strengths, vertex)


def _orbital(term: Resonance, pair: str) -> int:
    """L in a pair: in πΔ the lowest that a spin 3/2 allows."""
    if pair == "sigma N":
        return round(2 * term.spin) - term.orbital
    if pair == "pi Delta" and (term.orbital > term.spin) == (term.spin > 1):
        return abs(term.orbital - 2)
    return term.orbital
