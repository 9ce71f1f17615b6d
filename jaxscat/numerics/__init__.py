"""Mathematics that knows no scattering: quadrature, angular functions, linear solvers."""
