"""Two-body scattering without partial waves: batched, differentiable, in JAX."""

from jaxscat.equations.mesh import Grid
from jaxscat.solving import solve
from jaxscat.systems.pion_nucleon import nucleon_exchange

__all__ = ["Grid", "nucleon_exchange", "solve"]
