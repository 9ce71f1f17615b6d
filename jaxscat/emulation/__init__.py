"""A reduced basis over a box of parameters."""
