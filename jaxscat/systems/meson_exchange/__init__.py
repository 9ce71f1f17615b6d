"""A realistic pion-nucleon model: nucleon, Δ, Roper, ρ and σ in the Salpeter equation."""

from jaxscat.systems.meson_exchange import terms
from jaxscat.systems.meson_exchange.model import meson_exchange

__all__ = ["meson_exchange", "terms"]
