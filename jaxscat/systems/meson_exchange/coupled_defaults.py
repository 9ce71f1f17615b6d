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
    "nucleon": Nucleon(cutoff=2001.2),
    "crossed_nucleon": CrossedNucleon(cutoff=1425.7),
    "crossed_delta": CrossedDelta(coupling=1.5734, mass=1232.0, cutoff=1503.8),
    "rho": Rho(coupling=5.4718, kappa=4.4071, mass=775.0, cutoff=2295.9),
    "sigma": Sigma(scalar=-2.4141, derivative=-19.236, mass=600.0, cutoff=1839.3),
    "n1535": Resonance(
        wave="S11", mass=1615.6, cutoff=1864.7, pi_n=0.44802, eta_n=0.66035, sigma_n=0.41415
    ),
    "n1650": Resonance(wave="S11", mass=1725.0, cutoff=2059.3, pi_n=0.65308, eta_n=-0.33321),
    "n1440": Resonance(wave="P11", mass=2000.6, cutoff=2196.3, pi_n=1.2503, sigma_n=1.6016),
    "n1720": Resonance(wave="P13", mass=1810.2, cutoff=1348.7, pi_n=0.36912, pi_delta=1.1708),
    "n1520": Resonance(wave="D13", mass=1565.3, cutoff=941.65, pi_n=0.95715, pi_delta=0.58325),
    "n1675": Resonance(wave="D15", mass=1776.2, cutoff=928.31, pi_n=0.75438, pi_delta=1.6382),
    "delta1620": Resonance(wave="S31", mass=1664.4, cutoff=600.0, pi_n=0.63896, pi_delta=3.5256),
    "delta1910": Resonance(wave="P31", mass=1953.4, cutoff=1670.5, pi_n=0.20693, pi_delta=1.8403),
    "delta1232": Resonance(wave="P33", mass=1348.5, cutoff=966.99, pi_n=1.8507, pi_delta=-0.78822),
    "delta1600": Resonance(wave="P33", mass=1388.2, cutoff=1379.5, pi_n=-2.2829, pi_delta=4.6451),
    "delta1700": Resonance(wave="D33", mass=1777.6, cutoff=1553.0, pi_n=0.46377, pi_delta=1.164),
}
