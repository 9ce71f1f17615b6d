"""The parameters of the terms beyond Born's. All but the masses come from fits to MAID2007."""

from typing import Any

# The result of scripts/fit_maid.py.
FITTED: dict[str, Any] = {
    "cutoff": 750.0,
    "omega": {"coupling": 2.8, "kappa": -1.5, "mass": 782.6},
    "rho": {"coupling": 0.2, "kappa": 3.7, "mass": 775.0},
    "delta": {"magnetic": 1.7, "electric": -0.07, "coulomb": 0.0},
    "delta_form": {
        "magnetic_slope": 0.0,
        "magnetic_decay": 0.0,
        "electric_slope": 0.0,
        "electric_decay": 0.0,
        "coulomb_slope": 0.0,
        "coulomb_decay": 0.0,
    },
    "dressed_nucleon": {"strength": 0.9},
    "contact": {"strength": 0.7},
    "roper": {"magnetic": 0.2},
}

# Those that suit a model without the terms that this table lacks, whose nucleon is undressed.
PLAIN: dict[str, Any] = {
    "cutoff": 219.34,
    "omega": {"coupling": 4.7346, "kappa": -1.2261, "mass": 782.6},
    "rho": {"coupling": 0.6426, "kappa": 3.7, "mass": 775.0},
    "delta": {"magnetic": 3.5992, "electric": 0.042558, "coulomb": 0.0},
}

MASSES = {"pi0": 134.9768, "charged_pion": 139.57039, "proton": 938.27209, "neutron": 939.56542}
