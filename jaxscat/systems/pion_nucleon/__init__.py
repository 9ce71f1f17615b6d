"""Pion-nucleon scattering in the Salpeter equation."""
