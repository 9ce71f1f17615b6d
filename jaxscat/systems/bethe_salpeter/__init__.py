"""The four-dimensional Bethe-Salpeter equation: the scalar ladder, and pion-nucleon scattering."""

from jaxscat.systems.bethe_salpeter.ladder import scalar_ladder
from jaxscat.systems.bethe_salpeter.pion_nucleon import covariant_nucleon_exchange

__all__ = ["covariant_nucleon_exchange", "scalar_ladder"]
