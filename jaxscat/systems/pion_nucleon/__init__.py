"""Pion-nucleon scattering in the Salpeter equation."""

from jaxscat.systems.pion_nucleon.nucleon_exchange import nucleon_exchange

__all__ = ["nucleon_exchange"]
