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

F_WAVES: dict[str, Term] = {
    "n1680": Resonance(wave="F15", mass=1730.1, cutoff=873.94, pi_n=1.0631, pi_delta=0.88123),
    "delta1950": Resonance(wave="F37", mass=2065.0, cutoff=966.71, pi_n=0.81669, pi_delta=0.98368),
}
FITTED: dict[str, Term] = F_WAVES | {
    "nucleon": Nucleon(cutoff=2005.2),
    "crossed_nucleon": CrossedNucleon(cutoff=1428.2),
    "crossed_delta": CrossedDelta(coupling=1.5668, mass=1232.0, cutoff=1507.9),
    "rho": Rho(coupling=5.4717, kappa=4.3939, mass=775.0, cutoff=2301.2),
    "sigma": Sigma(scalar=-2.4129, derivative=-19.221, mass=600.0, cutoff=1840.1),
    "n1535": Resonance(
        wave="S11", mass=1615.6, cutoff=1864.4, pi_n=0.44801, eta_n=0.6602, sigma_n=0.41414
    ),
    "n1650": Resonance(wave="S11", mass=1725.0, cutoff=2058.4, pi_n=0.65252, eta_n=-0.33364),
    "n1440": Resonance(wave="P11", mass=1999.3, cutoff=2194.2, pi_n=1.2494, sigma_n=1.6016),
    "n1720": Resonance(wave="P13", mass=1810.2, cutoff=1342.4, pi_n=0.37159, pi_delta=1.1755),
    "n1520": Resonance(wave="D13", mass=1565.3, cutoff=942.0, pi_n=0.95656, pi_delta=0.58321),
    "n1675": Resonance(wave="D15", mass=1777.0, cutoff=930.59, pi_n=0.75185, pi_delta=1.6346),
    "delta1620": Resonance(wave="S31", mass=1664.4, cutoff=600.0, pi_n=0.6386, pi_delta=3.5254),
    "delta1910": Resonance(wave="P31", mass=1953.3, cutoff=1670.7, pi_n=0.20692, pi_delta=1.8399),
    "delta1232": Resonance(wave="P33", mass=1348.6, cutoff=967.86, pi_n=1.8506, pi_delta=-0.78973),
    "delta1600": Resonance(wave="P33", mass=1387.7, cutoff=1381.6, pi_n=-2.2821, pi_delta=4.6347),
    "delta1700": Resonance(wave="D33", mass=1777.5, cutoff=1554.9, pi_n=0.46305, pi_delta=1.1633),
}
