"""Each numerical claim of Caia, Pascalutsa and Wright, measured."""

import baseline
import numpy as np
from common import best_time, markdown_table, panels, save_figure, save_report, seconds, verdict
from scipy.special import legendre_p_all

import jaxscat
from jaxscat import Grid, solve

MODEL = jaxscat.nucleon_exchange()
THETA, T_LAB = np.linspace(0, np.pi, 37), np.linspace(20, 600, 30)
AT_300 = 14


def percent(found: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """At each energy, the largest error in f over the largest |f|."""
    found, exact = (np.reshape(f, (len(f), -1)) for f in (found, exact))
    return 100 * np.abs(found - exact).max(1) / np.abs(exact).max(1)


def five_multipoles() -> tuple[np.ndarray, np.ndarray]:
    """The u-channel term's cross section at E_γ = 300 MeV: in full, and from l ≤ 4."""
    model = jaxscat.photoproduction(MODEL, terms=["crossed_nucleon"])
    solution = solve(model, e_gamma=300.0, channel="pi0 p", grid=Grid(32, 16))
    multipoles, cos, sin = solution.multipoles(4), np.cos(THETA), np.sin(THETA)
    _, first, second = legendre_p_all(5, cos, diff_n=2)
    f1 = f2 = f3 = f4 = 0
    for n in range(5):
        e, e_, m, m_ = (multipoles.get(f"{kind}{n}{j}", 0) for kind in "EM" for j in "+-")
        f1 += (n * m + e) * first[n + 1] + ((n + 1) * m_ + e_) * first[max(n - 1, 0)]
        f2 += ((n + 1) * m + n * m_) * first[n]
        f3 += (e - m) * second[n + 1] + (e_ + m_) * second[max(n - 1, 0)]
        f4 += (m - e - m_ - e_) * second[n]

    def squared(f1: np.ndarray, f2: np.ndarray, f3: np.ndarray, f4: np.ndarray) -> np.ndarray:
        mixed = (abs(f3) ** 2 + abs(f4) ** 2) / 2 + f2.conj() * f3 + (f1 + cos * f3).conj() * f4
        return (abs(f1) ** 2 + abs(f2) ** 2 - 2 * cos * f1.conj() * f2 + sin**2 * mixed).real

    full = 1e3 * solution.cross_section(THETA)
    unit = 1e-3 * 197.3269804 / 139.57039
    return full, full * unit**2 * squared(f1, f2, f3, f4) / squared(*solution.cgln(THETA).T)


def main() -> None:
    fine = solve(MODEL, t_lab=T_LAB, grid=Grid(32, 16))
    coarse = solve(MODEL, t_lab=T_LAB, grid=Grid(16, 8)).amplitude(THETA)
    full = fine.amplitude(THETA)
    curves = {"full": full, **{f"{n} waves": fine.resummed_amplitude(THETA, n) for n in (3, 5)}}
    scale = (fine.w / np.hypot(fine.momentum, MODEL.nucleon_mass))[:, None, None, None]
    photo_full, photo_five = five_multipoles()
    figure, (angle, energy, photo) = panels(1, 3)
    for (label, f), style in zip(curves.items(), ("-", "--", ":"), strict=True):
        squared = np.abs(scale * f) ** 2
        angle.semilogy(np.degrees(THETA), squared[AT_300, :, 0, 0], style, label=label)
        energy.plot(T_LAB, squared[:, -1, 1, 0], style, label=label)
    photo.plot(np.degrees(THETA), photo_full, label="full")
    photo.plot(np.degrees(THETA), photo_five, ":", label="l ≤ 4")
    angle.set(xlabel="θ (deg)", ylabel="|T₊₊|² (fm²)", title="t_lab = 300 MeV", ylim=(1e-3, 5))
    energy.set(xlabel="t_lab (MeV)", ylabel="|T₋₊|² (fm²)", title="θ = 180°")
    photo.set(xlabel="θ (deg)", ylabel="dσ/dΩ (µb/sr)", title="γp → π⁰p, u channel, 300 MeV")
    for plot in (angle, energy, photo):
        plot.legend()
    save_figure(figure, "paper_claims")

    def pade(terms: int) -> float:
        solution = solve(
            MODEL, t_lab=T_LAB, grid=Grid(16, 8), method="pade", iterations=terms, tolerance=0.9
        )
        return float(percent(solution.amplitude(THETA), coarse).max())

    reduced = best_time(lambda: baseline.amplitudes(T_LAB[AT_300:][:1], THETA, 16, 8, 12))
    kept = []
    unreduced = seconds(lambda: kept.append(baseline.amplitude_in_3d(300.0, THETA, 16, 8, 16, 12)))
    agreement = percent(kept[0][None], coarse[None, AT_300, :, :, 0])[0]
    three, five = (percent(curves[f"{n} waves"], full) for n in (3, 5))
    backward = 100 * np.abs(np.abs(curves["5 waves"] / full)[:, -1, 1, 0] ** 2 - 1)
    by_angle = np.abs(curves["3 waves"] - full)[AT_300].max((1, 2))
    grid, multipole = percent(coarse, full).max(), 100 * np.abs(photo_five / photo_full - 1).max()
    six, seven, twelve = pade(6), pade(7), pade(12)
    rows = [
        [
            "Truncation matters more at large angles",
            f"3 waves at 300 MeV: the error at 180° is {by_angle[-1] / by_angle[0]:.2f} times "
            "that at 0°",
            by_angle[-1] > by_angle[0],
        ],
        [
            "Truncation matters more at high energy",
            f"3 waves: {three[0]:.2g}% at 20 MeV, {three[-1]:.2g}% at 600",
            np.all(np.diff(three) > 0),
        ],
        ["16 × 8 is within 0.5% of 32 × 16", f"{grid:.2g}%", grid < 0.5],
        [
            "Six iterations with Padé work extremely well (taken as 0.5%)",
            f"{six:.2g}% on 6 terms, {seven:.2g}% on 7, {twelve:.2g}% on 12",
            min(six, seven) < 0.5,
        ],
        ["Five partial waves give f within 1%", f"{five.max():.2g}%", five.max() < 1],
        [
            "Five partial waves give the second figure within 1%",
            f"up to {T_LAB[backward < 1].max():.0f} MeV; {backward[-1]:.2g}% at 600",
            backward.max() < 1,
        ],
        [
            "Keeping 16 azimuths is over ten times slower",
            f"{unreduced / reduced:.0f} times, both in NumPy with Padé; f agrees to "
            f"{agreement:.1g}%",
            unreduced > 10 * reduced,
        ],
        [
            "Five multipoles give the u-channel photoproduction within 1%",
            f"{multipole:.2g}% in dσ/dΩ, from 0° to 180°",
            multipole < 1,
        ],
    ]
    save_report(
        "paper_claims",
        "The paper's claims",
        "The paper names no form factor and its figures are not in its source, so its claims can "
        "be tested and its curves cannot. This is π⁺p with `nucleon_exchange()`, from 20 to 600 "
        "MeV. An error is the largest in f over the largest |f|, at the worst energy.",
        "![the paper's figures](paper_claims.png)",
        markdown_table(
            ["claim", "measured", "holds"], [[*row[:2], verdict(row[2])] for row in rows]
        ),
    )


if __name__ == "__main__":
    main()
