"""Potentials that are given in coordinate space."""
