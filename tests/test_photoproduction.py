import explicit as x
import numpy as np
import pytest
from explicit import HBAR_C, M, error, sigma
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Legendre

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
    phases = solve(nucleon_exchange(), w=W, channel="pi- p", grid=Grid(32, 16)).phase_shifts(3)
    assert len(multipoles) == 13
    for name, value in multipoles.items():
        ell = int(name[1])
        phase = phases[f"{'SPD'[ell]}{isospin}{2 * ell + (1 if name[2] == '+' else -1)}"]
        assert np.degrees(np.abs(np.sin(np.angle(value) - phase))).max() < 1e-3, name


def test_real_photons_are_the_limit_and_multipoles_give_the_same(virtual):
    real = solve(MODEL, w=W[:2], channel="pi+ n").amplitude(THETA)
    assert error(virtual.amplitude(THETA)[2], real[1]) < 1e-7
    waves = solve(MODEL, w=W, q_squared=Q_SQUARED, channel="pi+ n", method="partial_waves")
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


def test_the_defaults_describe_maid(shared_data):
    def maid(channel, name):
        (data,) = jaxscat.read_data(shared_data / "photoproduction" / "maid2007" / channel / name)
        return data[(data.energy >= 1085) & (data.energy <= 1314)][::12]

    neutral, charged, electric = (
        maid("ppi0", "M1p.txt"),
        maid("npip", "M1p.txt"),
        maid("npip", "E0p.txt"),
    )
    model = photoproduction(meson_exchange())
    found = [solve(model, w=neutral.energy, channel=c).multipoles(1) for c in ("pi0 p", "pi+ n")]
    assert (
        error(found[0]["M1+"] - found[1]["M1+"] / 2**0.5, neutral.values - charged.values / 2**0.5)
        < 0.05
    )
    assert np.abs(found[1]["E0+"] / electric.values - 1).max() < 0.1


def test_gradients_agree_with_differences():
    def loss(model):
        return solve(
            model, e_gamma=300.0, q_squared=4e5, channel="I=3/2", grid=Grid(12, 4)
        ).cross_section(1.0)

    x.check_gradient(loss, MODEL, ["cutoff", "hadronic.g", "hadronic.cutoff"])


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
