"""Two nucleons: one-boson exchange, and users' own potentials in operator form."""
