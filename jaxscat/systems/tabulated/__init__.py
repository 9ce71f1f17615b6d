"""Potentials that are given as matrices by partial wave."""
