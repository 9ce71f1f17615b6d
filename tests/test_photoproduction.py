import dataclasses
import shutil

import explicit as x
import numpy as np
import pytest
from explicit import HBAR_C, M, error, sigma
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Legendre
from processes import ROOT
from under_jit import solve_in_jit

import jaxscat
from jaxscat import Grid, meson_exchange, nucleon_exchange, photoproduction, solve

MODEL = photoproduction(nucleon_exchange())
THETA = np.radians([30.0, 60, 90, 120, 150])
W = np.array([1120.0, 1230.0, 1230.0, 1230.0, 1300.0])
Q_SQUARED = np.array([0.0, 0.0, 1e-3, 5e5, 1e6])


@pytest.fixture(scope="module")
def virtual():
    return solve(MODEL, w=W, q_squared=Q_SQUARED, channel="pi+ n")


@pytest.mark.parametrize("channel", ["pi+ n", "pi0 p", "pi- p"])
def test_born_terms_against_the_reference(reference, channel):
    rows = reference("photo_born")
    rows = rows[rows["channel"] == channel]
    solution = solve(MODEL, e_gamma=np.unique(rows["e_gamma_mev"]), channel=channel, method="born")
    assert np.allclose(
        1e3 * solution.cross_section(THETA).ravel(), rows["dsigma_microbarn_per_sr"], 1e-7, 0
    )
    assert np.allclose(solution.beam_asymmetry(THETA).ravel(), rows["beam_asymmetry"], 0, 1e-7)


@given(
    w=st.floats(1080, 1500),
    q_squared=st.floats(0, 1e6),
    channel=st.sampled_from(["pi- p", "pi0 n"]),
)
def test_born_terms_conserve_the_current(w, q_squared, channel):
    solution = solve(MODEL, w=w, q_squared=q_squared, channel=channel, method="born")
    assert solution.current_violation() < 1e-12


def test_the_current_is_broken_without_the_contact_term_or_with_rescattering(virtual):
    partial = photoproduction(nucleon_exchange(), terms=["nucleon", "crossed_nucleon", "pion"])
    assert solve(partial, w=1200.0, q_squared=0.0, method="born").current_violation() > 0.1
    assert np.all((virtual.current_violation() > 1e-4) & (virtual.current_violation() < 0.2))


@pytest.mark.parametrize(("channel", "isospin"), [("I=3/2", 3), ("I=1/2 n", 1)])
def test_watsons_theorem(channel, isospin):
    multipoles = solve(
        MODEL, w=W, q_squared=Q_SQUARED, channel=channel, grid=Grid(32, 16)
    ).multipoles(2)
    phases = solve_in_jit(nucleon_exchange(), w=W, channel="pi- p", grid=Grid(32, 16)).phase_shifts(
        3
    )
    assert len(multipoles) == 13
    for name, value in multipoles.items():
        ell = int(name[1])
        phase = phases[f"{'SPD'[ell]}{isospin}{2 * ell + (1 if name[2] == '+' else -1)}"]
        assert np.degrees(np.abs(np.sin(np.angle(value) - phase))).max() < 1e-3, name


def test_real_photons_are_the_limit_and_multipoles_give_the_same(virtual):
    real = solve_in_jit(MODEL, w=W[:2], channel="pi+ n").amplitude(THETA)
    assert error(virtual.amplitude(THETA)[2], real[1]) < 1e-7
    waves = solve_in_jit(MODEL, w=W, q_squared=Q_SQUARED, channel="pi+ n", method="partial_waves")
    assert error(virtual.amplitude(THETA), waves.amplitude(THETA)) < 1e-4


def test_multipoles_sum_to_the_cgln_amplitudes(virtual):
    theta = np.array([0.0, 0.8, 2.0, np.pi])
    multipoles, f = virtual.multipoles(14), np.zeros((6, len(theta)), complex)
    for ell in range(15):
        e, e_, m, m_, s, s_ = (
            complex(multipoles.get(f"{k}{ell}{j}", [0])[0]) for k in "EMS" for j in "+-"
        )

        def p(n, derivative):
            return Legendre.basis(max(n, 0)).deriv(derivative)(np.cos(theta))

        f += [
            (ell * m + e) * p(ell + 1, 1) + ((ell + 1) * m_ + e_) * p(ell - 1, 1),
            ((ell + 1) * m + ell * m_) * p(ell, 1),
            (e - m) * p(ell + 1, 2) + (e_ + m_) * p(ell - 1, 2),
            (m - e - m_ - e_) * p(ell, 2),
            (ell * s_ - (ell + 1) * s) * p(ell, 1),
            (ell + 1) * s * p(ell + 1, 1) - ell * s_ * p(ell - 1, 1),
        ]
    assert error(f.T * 1e-3 * HBAR_C / 139.57039, virtual.cgln(theta)[0]) < 1e-4


def test_observables_against_traces_of_the_cgln_operator(virtual):
    theta, w, q_squared = THETA[1], W[3], Q_SQUARED[3]
    f1, f2, f3, f4, f7, f8 = np.asarray(virtual.cgln(THETA)[3, 1])
    k, (ex, ey, z) = x.vector(1, theta), np.eye(3)
    photon = np.sqrt(((w**2 - M**2 - q_squared) / (2 * w)) ** 2 + q_squared)
    jx, jy = (
        1j * f1 * sigma(e)
        + f2 * sigma(k) @ sigma(np.cross(z, e))
        + 1j * (k @ e) * sigma(f3 * z + f4 * k)
        for e in (ex, ey)
    )
    jz = 1j * sigma(f8 * z + f7 * k) * np.sqrt(q_squared) / photon
    flux = 10 * virtual.momentum[3] * 2 * w / (w**2 - M**2)

    def mean(a, b):
        return flux * np.trace(a @ b.conj().T).real / 2

    transverse = (mean(jx, jx) + mean(jy, jy)) / 2
    expected = {
        "sigma_T": transverse,
        "sigma_L": mean(jz, jz),
        "sigma_TT": (mean(jx, jx) - mean(jy, jy)) / 2,
        "sigma_LT": -mean(jx, jz),
        "target_asymmetry": sum(mean(j @ sigma(ey), j) for j in (jx, jy)) / 2 / transverse,
        "polarisation": sum(mean(sigma(ey) @ j, j) for j in (jx, jy)) / 2 / transverse,
    }
    for name, value in expected.items():
        assert error(virtual.observable(name, THETA)[3, 1], value) < 1e-9, name


def test_the_further_terms_conserve_the_current_and_the_delta_has_its_ratios():
    hadronic = meson_exchange(nucleon=None)
    at = {"w": 1232.0, "q_squared": 3e5, "method": "born"}
    assert (
        solve(photoproduction(meson_exchange()), grid=Grid(8, 2), **at).current_violation() < 1e-12
    )
    model = photoproduction(hadronic, terms=["rho", "omega", "delta"])
    model = model.with_parameters({"delta.magnetic": 2, "delta.electric": 0.2, "delta.coulomb": 1})
    assert solve(model, channel="pi0 p", **at).current_violation() < 1e-12
    found = solve(
        model.with_parameters({"omega.coupling": 0, "rho.coupling": 0}), channel="pi0 p", **at
    ).multipoles(1)
    photon = np.sqrt(((1232**2 - M**2 - 3e5) / 2464) ** 2 + 3e5)
    assert np.allclose(
        [found["E1+"] / found["M1+"], found["S1+"] / found["M1+"]], [-0.1, -photon / 2464 / 2]
    )


@pytest.mark.heavy
def test_the_defaults_describe_maid(shared_data):
    folder, model = shared_data / "photoproduction" / "maid2007", photoproduction(meson_exchange())
    names, options = ["M1+", "E1+", "S1+", "M1-"], {"channel": "pi0 p", "energy_unit": "GeV"}
    sets = jaxscat.read_data(folder / "pi0p_virtual.csv", observable=names, **options)
    w, q_squared = sets[0].energy.round(), sets[0].conditions["q_squared"].round()
    kept = np.isin(w, [1130, 1180, 1230, 1300]) & np.isin(q_squared, [0, 4e5, 1e6])
    solution = solve_in_jit(
        model, w=w[kept], q_squared=q_squared[kept], channel="pi0 p", grid=Grid(24, 4)
    )
    maid = {data.observable: data.values[kept].reshape(3, 4) for data in sets}
    ours = {name: value.reshape(3, 4) for name, value in solution.multipoles(1).items()}
    assert max(map(error, ours["M1+"], maid["M1+"])) < 0.05
    assert error(ours["M1-"][0], maid["M1-"][0]) < 0.2
    for name in ("E1+", "S1+"):
        ratios = (table[name][:, 2].imag / table["M1+"][:, 2].imag for table in (ours, maid))
        assert abs(np.subtract(*ratios)).max() < 0.01
    (electric,) = jaxscat.read_data(folder / "npip" / "E0p.txt")
    expected = np.interp(w[kept][:4], electric.energy, electric.values)
    charged = dataclasses.replace(solution, channel="pi+ n")  # Both have the same two isospins.
    assert np.abs(charged.multipoles(1)["E0+"][:4] / expected - 1).max() < 0.1


def test_physical_masses_give_two_thresholds_and_the_cusp_that_unitarity_asks_for():
    hadronic = meson_exchange(**{name: None for name in meson_exchange().terms if name != "rho"})
    model, usual = (photoproduction(hadronic, physical_masses=choice) for choice in (True, False))
    grid = Grid(24, 4)
    for channel, threshold in {"pi0 p": "144.68", "pi+ n": "151.43"}.items():
        with pytest.raises(ValueError, match=f"give more than {threshold}"):
            solve(model, e_gamma=144.6, channel=channel)

    def dipole(model, e_gamma, channel):
        return solve(model, e_gamma=e_gamma, channel=channel, grid=grid).multipoles(1)["E0+"]

    cusp = ((139.57039 + 939.56542) ** 2 - 938.27209**2) / (2 * 938.27209)
    energies = cusp + np.array([-0.035, 0, 0.035])
    neutral, charged = dipole(model, energies, "pi0 p"), dipole(usual, energies, "pi+ n")[0]
    exchange = solve_in_jit(hadronic, momentum=1.0, channel="pi- p -> pi0 n", grid=grid)
    # The π⁺ has this k² beside its threshold, and γp → π⁺n → π⁰p adds i k a E0+(π⁺n).
    k = np.sqrt(2 * 121.52 * 0.8695 * (energies - cusp) + 0j) / HBAR_C
    expected = 1j * k * -exchange.amplitude(0.0)[0, 0].real * charged.real
    assert error(neutral - neutral[1], expected) < 0.06
    averaged = {"pi0": x.MU, "charged_pion": x.MU, "proton": M, "neutron": M}
    same = model.with_parameters({f"masses.{name}": mass for name, mass in averaged.items()})
    assert error(dipole(same, energies + 99, "pi0 p"), dipole(usual, energies + 99, "pi0 p")) < 1e-3


def test_the_first_releases_files_give_the_model_that_it_had(tmp_path):
    model, folder = photoproduction(meson_exchange()), ROOT / "tests" / "formats"
    loaded = model.load(folder / "photoproduction-1.json")
    expected = model.as_released().with_parameters({"delta.magnetic": 3.4})
    assert loaded.parameters() == expected.parameters() and loaded.cutoff == 219.34
    checkpoint = shutil.copy(folder / "photoproduction-checkpoint-1.json", tmp_path)
    data = jaxscat.DataSet(
        "total_cross_section", [0.1, 0.12], 0.01, e_gamma=[200.0, 220.0], channel="pi0 p"
    )
    settings = {"free": "omega.coupling", "max_steps": 0, "method": "born", "grid": Grid(8, 2)}
    result = jaxscat.fit(
        model.with_parameters({"cutoff": 300}), data, checkpoint=checkpoint, **settings
    )
    assert result.steps == 1 and result.model.terms == loaded.terms


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"e_gamma": 140}, "threshold"),
        ({"e_gamma": 300, "q_squared": -1}, "from 0 to 1e6"),
        ({"e_gamma": 300, "q_squared": 1.1e6}, "from 0 to 1e6"),
    ],
)
def test_out_of_range(keywords, message):
    with pytest.raises(ValueError, match=message):
        solve(MODEL, **keywords)
