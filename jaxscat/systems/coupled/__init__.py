"""Several two-body channels, each with its own masses, in one equation."""
