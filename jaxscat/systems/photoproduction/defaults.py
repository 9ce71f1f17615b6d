"""The parameters of the terms beyond Born's. All but the masses come from fits to MAID2007."""

from typing import Any

# The result of scripts/fit_maid.py.
FITTED: dict[str, Any] = {
    "cutoff": 566.36,
    "omega": {"coupling": 3.2334, "kappa": -0.52573, "mass": 782.6},
    "rho": {"coupling": 0.18182, "kappa": 3.7, "mass": 775.0},
    "delta": {"magnetic": 2.1842, "electric": -0.066087, "coulomb": 0.53081},
    "delta_form": {
        "magnetic_slope": 1.9494,
        "magnetic_decay": 0.56481,
        "electric_slope": 0.079834,
        "electric_decay": -0.66335,
        "coulomb_slope": -0.17145,
        "coulomb_decay": 0.085397,
    },
    "dressed_nucleon": {"strength": 0.9237},
    "contact": {"threshold": 0.07, "strength": 0.52828},
    "roper": {"magnetic": 0.31185},
}

# Those that suit a model without the terms that this table lacks, whose nucleon is undressed.
PLAIN: dict[str, Any] = {
    "cutoff": 219.34,
    "omega": {"coupling": 4.7346, "kappa": -1.2261, "mass": 782.6},
    "rho": {"coupling": 0.6426, "kappa": 3.7, "mass": 775.0},
    "delta": {"magnetic": 3.5992, "electric": 0.042558, "coulomb": 0.0},
}

MASSES = {"pi0": 134.9768, "charged_pion": 139.57039, "proton": 938.27209, "neutron": 939.56542}
