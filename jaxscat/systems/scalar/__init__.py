"""Two spinless particles: built-in potentials, the user's own, and nuclear matter."""
