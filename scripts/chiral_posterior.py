"""The posterior of N2LO's contacts from the Granada observables, through an emulator."""

import time

import jax
import numpy as np
from chiral import FREE, SETTINGS, granada
from common import RESULTS, markdown_table, save_report

import jaxscat

REACH = {"Ct": 0.015, "C_": 0.35}  # From the published values to the sides of the box.
RUN = {"draws": 200, "chains": 4, "warmup": 80}


def main() -> None:
    jax.config.update("jax_num_cpu_devices", 2)
    began, sets, model = time.perf_counter(), granada(), jaxscat.chiral("N2LO")
    ranges = {
        name: (value - REACH[name[:2]], value + REACH[name[:2]])
        for name, value in model.parameters(*FREE).items()
    }
    emulator = jaxscat.emulate(model, ranges, data=sets, accuracy=1e-4, progress=True, **SETTINGS)
    built = time.perf_counter()
    posterior = jaxscat.sample(emulator, sets, free=FREE, progress=True, **RUN)
    ended = time.perf_counter()
    posterior.plot(RESULTS / "chiral_posterior.png")
    rows = [
        [
            name,
            f"{model.parameters()[name]:.5g}",
            f"{draws.mean():.5g}",
            draws.std(),
            f"{posterior.r_hat[name]:.3f}",
            f"{posterior.ess[name]:.0f}",
        ]
        for name, draws in posterior.draws.items()
    ]
    steps = np.mean(posterior.to_arviz().sample_stats["n_steps"].values)
    save_report(
        "chiral_posterior",
        "The posterior of N2LO's contacts",
        f"The data are all {sum(map(len, sets))} np and pp points of [the refit](chiral.md), in "
        f"{len(sets)} sets. The priors are flat, within {REACH['Ct']} of each published Ct and "
        f"{REACH['C_']} of each C. The errors leave out the truncation of the chiral series.",
        f"Building the emulator takes {built - began:.0f} s, in partial waves on the grid "
        f"{SETTINGS['grid']}. The fit, its check against the solver, and {RUN['chains']} chains of "
        f"{RUN['warmup']} + {RUN['draws']} steps take {ended - built:.0f} s. That is "
        f"{(ended - began) / 60:.1f} minutes in all on two cores, compiling included. A draw takes "
        f"{steps:.1f} gradients. Divergences: {posterior.divergences}. "
        f"Failed solves: {posterior.failures}.",
        markdown_table(["contact", "N2LO", "mean", "deviation", "R̂", "effective draws"], rows),
        *(f"> {note}" for note in posterior.notes),
        "![corner plot](chiral_posterior.png)",
    )


if __name__ == "__main__":
    main()
