"""One integral equation at one energy, and the ways to solve it."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxscat.equations.mesh import Mesh, Points, States
from jaxscat.equations.potentials import Blocks, Potential
from jaxscat.numerics.arrays import Numeric
from jaxscat.numerics.krylov import Iterate, Operator, krylov
from jaxscat.numerics.linear import direct, solve_implicitly

# The driving term at any points: [column, state, *points]. Each column is solved on its own.
Source = Callable[[Points], Array]


class Problem(NamedTuple):
    """t = source + ∫ v G t in the azimuthal sector J_z = `sector`.

    Attributes:
        sector: a Python number, or traced where many sectors share one program.
        blocks: the reflection blocks to solve. The source must lie within them.
        symmetric: v(q′, q) = v(q, q′)ᵀ, as time reversal gives. It allows the fast iteration.
        spherical: potential and propagator are invariant under rotations and parity, so
            that partial waves decouple.
    """

    states: States
    mesh: Mesh
    potential: Potential
    sector: Numeric
    source: Source
    blocks: Blocks = (1, -1)
    symmetric: bool = True
    spherical: bool = True


def plane_wave(potential: Potential, states: States, momentum: Numeric, sector: float) -> Source:
    """The source for a wave that comes in along +z with spin projection `sector`."""
    incoming = Points.product(momentum, np.zeros(1))
    state = round(states.spin - sector)
    return lambda points: potential.matrix(points, incoming, sector)[None, :, state, 0, 0]


@dataclasses.dataclass(frozen=True)
class Method:
    """How to solve: a name, the residual to reach, and the most products to spend on it."""

    name: str
    tolerance: float
    iterations: int


def solve_weighted(
    potential: Partial, weights: Array, source: Array, symmetric: bool, method: Method
) -> Iterate:
    """Solve t = source + potential(weights · t), and return weights · t.

    The arrays are [column, block, state, point]. The unknown is √weights · t, whose equation is
    complex symmetric if the potential is, and whose norm counts each point as the integral does.
    """
    # Either root will do, since it enters twice. Weights that vanish do so identically.
    root = jnp.where(weights == 0, 0, jnp.sqrt(jnp.where(weights == 0, 1, weights) + 0j))

    def apply(potential: Operator, root: Array, y: Array) -> Array:
        return y - root * potential(root * y)

    iterate = partial(
        krylov, symmetric=symmetric, tolerance=method.tolerance, max_steps=method.iterations
    )
    found = solve_implicitly(
        Partial(apply, potential, root),
        root * source,
        direct if method.name == "direct" else iterate,
        symmetric,
        method.tolerance,
    )
    return found._replace(x=root * found.x)
