"""Do a posterior's intervals cover the truth? Nucleon exchange, on replicas of synthetic data."""

import warnings

import numpy as np
from common import markdown_table, save_report

import jaxscat

RANGES = {"g": (12.0, 14.0), "cutoff": (650.0, 950.0)}
PRIOR = 13.0, 0.2  # Of g. The cutoff's is flat.
T_LAB, ERROR, GRID, REPLICAS = (
    np.array([100.0, 200.0, 300.0]),
    np.radians(0.5),
    jaxscat.Grid(16, 4),
    100,
)
SHARES = 0.5, 0.68, 0.95


def main() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)  # Of the few draws.
    model, random = jaxscat.nucleon_exchange(), np.random.default_rng(0)
    emulator = jaxscat.emulate(model, RANGES, t_lab=T_LAB, grid=GRID, accuracy=1e-4)
    ranks, widths, divergences = [], [], 0
    for seed in range(REPLICAS):
        truth = {"g": random.normal(*PRIOR), "cutoff": random.uniform(*RANGES["cutoff"])}
        exact = jaxscat.solve(model.with_parameters(truth), t_lab=T_LAB, grid=GRID).phase_shifts()
        data = [
            jaxscat.DataSet(wave, random.normal(exact[wave], ERROR), ERROR, t_lab=T_LAB)
            for wave in ("S31", "P33")
        ]
        run = {"draws": 100, "warmup": 50, "chains": 2, "seed": seed}
        posterior = jaxscat.sample(emulator, data, free=list(RANGES), priors={"g": PRIOR}, **run)
        ranks.append([np.mean(posterior.draws[name] < truth[name]) for name in RANGES])
        widths.append([posterior.draws[name].std() for name in RANGES])
        divergences += posterior.divergences
    rows = [
        [name, np.median(width), *(100 * np.mean(abs(rank - 0.5) <= p / 2) for p in SHARES)]
        for name, rank, width in zip(RANGES, np.transpose(ranks), np.transpose(widths), strict=True)
    ]
    expected = [f"in {100 * p:.0f} ± {100 * np.sqrt(p * (1 - p) / REPLICAS):.1f}%" for p in SHARES]
    save_report(
        "sample_coverage",
        "Coverage of posteriors, on synthetic data",
        f"Each of {REPLICAS} replicas draws its truth from the priors: g = {PRIOR[0]:g} ± "
        f"{PRIOR[1]:g}, and a cutoff anywhere from 650 to 950 MeV. The solver gives S31 and P33 "
        "at three energies, which get Gaussian noise of 0.5°. Two chains of 100 draws then run on "
        "an emulator. The table has the share of truths in each central interval. "
        f"Divergences: {divergences}.",
        markdown_table(["parameter", "median deviation", *expected], rows),
    )


if __name__ == "__main__":
    main()
