"""The physical systems: each states its states, propagator, potential and observables."""
