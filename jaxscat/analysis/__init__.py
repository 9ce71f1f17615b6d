"""What follows from a model beyond its on-shell scattering."""

from jaxscat.analysis.bound import bound_states
from jaxscat.analysis.threshold import threshold_parameters

__all__ = ["bound_states", "threshold_parameters"]
