"""The parameters of the terms beyond Born's. All but the masses come from fits to MAID2007."""

from typing import Any

# The result of scripts/fit_maid.py.
FITTED: dict[str, Any] = {
    "cutoff": 570.48,
    "omega": {"coupling": 3.239, "kappa": -0.47184, "mass": 782.6},
    "rho": {"coupling": 0.19406, "kappa": 3.7, "mass": 775.0},
    "delta": {"magnetic": 2.1748, "electric": -0.067448, "coulomb": 0.51926},
    "delta_form": {
        "magnetic_slope": 1.9493,
        "magnetic_decay": 0.56538,
        "electric_slope": 0.082012,
        "electric_decay": -0.64594,
        "coulomb_slope": -0.16563,
        "coulomb_decay": 0.095054,
    },
    "dressed_nucleon": {"strength": 0.93036},
    "contact": {"threshold": 0.066105, "strength": 0.36668},
    "roper": {"magnetic": 0.30353},
}

# Those that suit a model without the terms that this table lacks, whose nucleon is undressed.
PLAIN: dict[str, Any] = {
    "cutoff": 219.34,
    "omega": {"coupling": 4.7346, "kappa": -1.2261, "mass": 782.6},
    "rho": {"coupling": 0.6426, "kappa": 3.7, "mass": 775.0},
    "delta": {"magnetic": 3.5992, "electric": 0.042558, "coulomb": 0.0},
}

MASSES = {"pi0": 134.9768, "charged_pion": 139.57039, "proton": 938.27209, "neutron": 939.56542}
