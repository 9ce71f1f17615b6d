"""What follows from a model beyond its on-shell scattering."""
