"""The terms of `coupled_meson_exchange`, as scripts/fit_coupled.py finds them."""

from jaxscat.systems.meson_exchange.terms import (
    CrossedDelta,
    CrossedNucleon,
    Nucleon,
    Resonance,
    Rho,
    Sigma,
    Term,
)

FITTED: dict[str, Term] = {
    "nucleon": Nucleon(cutoff=1994.5),
    "crossed_nucleon": CrossedNucleon(cutoff=1426.9),
    "crossed_delta": CrossedDelta(coupling=1.5747, mass=1232.0, cutoff=1503.2),
    "rho": Rho(coupling=5.4712, kappa=4.4036, mass=775.0, cutoff=2293.9),
    "sigma": Sigma(scalar=-2.4532, derivative=-19.232, mass=600.0, cutoff=1841.3),
    "n1535": Resonance(wave="S11", mass=1615.5, cutoff=1862.7, pi_n=0.44791, eta_n=0.66024, sigma_n=0.41453),
    "n1650": Resonance(wave="S11", mass=1725.3, cutoff=2060.0, pi_n=0.65445, eta_n=-0.33311),
    "n1440": Resonance(wave="P11", mass=2011.3, cutoff=2221.3, pi_n=1.2481, sigma_n=1.6049),
    "n1720": Resonance(wave="P13", mass=1805.4, cutoff=1338.2, pi_n=0.36775, pi_delta=1.1683),
    "n1520": Resonance(wave="D13", mass=1565.1, cutoff=940.44, pi_n=0.95893, pi_delta=0.58343),
    "n1675": Resonance(wave="D15", mass=1768.4, cutoff=914.62, pi_n=0.76081, pi_delta=1.6527),
    "delta1620": Resonance(wave="S31", mass=1664.6, cutoff=600.0, pi_n=0.63959, pi_delta=3.5267),
    "delta1910": Resonance(wave="P31", mass=1870.3, cutoff=1597.1, pi_n=0.19739, pi_delta=1.7773),
    "delta1232": Resonance(wave="P33", mass=1350.6, cutoff=981.95, pi_n=1.8641, pi_delta=-0.87596),
    "delta1600": Resonance(wave="P33", mass=1398.8, cutoff=1382.5, pi_n=-2.2213, pi_delta=4.6301),
    "delta1700": Resonance(wave="D33", mass=1768.2, cutoff=1519.6, pi_n=0.46323, pi_delta=1.1576),
}
