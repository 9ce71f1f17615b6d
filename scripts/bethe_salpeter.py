"""What the instantaneous approximation costs: both equations, for the same interaction."""

import numpy as np
from common import markdown_table, panels, save_figure, save_report

import jaxscat

CASES = {
    "scalar ladder, α = 1.2, μ = m/2": (
        lambda **options: jaxscat.scalar_ladder(1.2, 1.0, 0.5, **options),
        {"momentum": np.linspace(0.05, 0.7, 14)},
        ["S", "P"],
        "q / m",
    ),
    "π⁺p, nucleon exchange": (
        jaxscat.covariant_nucleon_exchange,
        {"t_lab": np.linspace(10, 160, 11)},
        ["S31", "P31", "P33"],
        "t_lab (MeV)",
    ),
}


def main() -> None:
    figure, axes = panels(1, 2)
    rows = []
    for plot, (title, (model, energy, waves, label)) in zip(axes, CASES.items(), strict=True):
        full, instantaneous = (
            jaxscat.solve(model(instantaneous=i), **energy).phase_shifts() for i in (False, True)
        )
        (x,) = energy.values()
        for colour, wave in enumerate(waves):
            four, three = np.degrees(full[wave]), np.degrees(instantaneous[wave])
            plot.plot(x, four, f"C{colour}", label=wave)
            plot.plot(x, three, f"C{colour}--")
            rows.append(
                [
                    title,
                    wave,
                    f"{label} = {x[-1]:g}",
                    four[-1],
                    three[-1],
                    np.abs(four - three).max(),
                ]
            )
        plot.set(xlabel=label, ylabel="phase shift (deg)", title=title)
        plot.legend()
    save_figure(figure, "bethe_salpeter")

    save_report(
        "bethe_salpeter",
        "Bethe-Salpeter beside Salpeter",
        "Solid lines keep the relative energy. Dashed ones set q₀ = 0 in the same potential.",
        "![phase shifts](bethe_salpeter.png)",
        markdown_table(
            ["system", "wave", "at", "4-D (deg)", "Salpeter (deg)", "largest difference (deg)"],
            rows,
        ),
    )


if __name__ == "__main__":
    main()
