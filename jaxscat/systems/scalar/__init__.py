"""Two spinless particles: built-in potentials, the user's own, and nuclear matter."""

from jaxscat.systems.scalar.own import scalar_potential
from jaxscat.systems.scalar.potentials import malfliet_tjon, yamaguchi, yukawa

__all__ = ["malfliet_tjon", "scalar_potential", "yamaguchi", "yukawa"]
