"""Do the errors of a fit cover the truth? Nucleon exchange, on many replicas of synthetic data."""

import numpy as np
from common import markdown_table, save_report

import jaxscat

TRUTH = {"g": 13.17, "cutoff": 800.0, "exchange_cutoff": 1300.0}
T_LAB, ERROR, GRID, REPLICAS = np.linspace(50, 600, 12), np.radians(0.02), jaxscat.Grid(16, 8), 400


def main() -> None:
    model, random = jaxscat.nucleon_exchange(**TRUTH), np.random.default_rng(0)
    exact = jaxscat.solve(model, t_lab=T_LAB, grid=GRID).phase_shifts()
    pulls, errors, converged = [], [], 0
    for _ in range(REPLICAS):
        data = [
            jaxscat.DataSet(wave, random.normal(exact[wave], ERROR), ERROR, t_lab=T_LAB)
            for wave in ("S31", "P31", "P33")
        ]
        start = {name: value * random.choice([0.8, 1.2]) for name, value in TRUTH.items()}
        result = jaxscat.fit(model.with_parameters(start), data, free=list(TRUTH), grid=GRID)
        converged += result.converged
        errors.append([result.errors[name] for name in TRUTH])
        pulls.append(
            [(result.parameters[name] - v) / result.errors[name] for name, v in TRUTH.items()]
        )
    spread = [100 * np.sqrt(p * (1 - p) / REPLICAS) for p in (0.683, 0.954)]
    rows = [
        [
            name,
            f"{TRUTH[name]:g}",
            np.median(error),
            pull.mean(),
            *(100 * np.mean(abs(pull) < n) for n in (1, 2)),
        ]
        for name, pull, error in zip(TRUTH, np.transpose(pulls), np.transpose(errors), strict=True)
    ]
    save_report(
        "fit_synthetic",
        "Coverage of the errors, on synthetic data",
        f"{REPLICAS} replicas of S31, P31 and P33 at {len(T_LAB)} energies, with Gaussian noise of "
        f"0.02°. Each parameter starts 20% above or below the truth. {converged} fits converged.",
        markdown_table(
            [
                "parameter",
                "truth",
                "median error",
                "mean pull",
                f"within 1σ (68.3 ± {spread[0]:.1f}%)",
                f"within 2σ (95.4 ± {spread[1]:.1f}%)",
            ],
            rows,
        ),
    )


if __name__ == "__main__":
    main()
