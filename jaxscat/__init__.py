"""Two-body scattering without partial waves."""
