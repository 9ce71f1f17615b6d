"""The four-dimensional Bethe-Salpeter equation: the scalar ladder, and pion-nucleon scattering."""
