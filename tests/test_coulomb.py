"""Coulomb's functions, and spinless particles with charges."""

import functools
from functools import partial

import explicit as x
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from battery import THETA, battery
from explicit import HBAR_C, error
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import loggamma
from under_jit import solve_in_jit

import jaxscat
from jaxscat import Grid, malfliet_tjon, solve, yukawa
from jaxscat.cli.commands import run
from jaxscat.numerics import coulomb, sturmians
from jaxscat.readers.sweeps import read_result

ALPHA, KINETIC = 1 / 137.035999, 41.47
PAIR = malfliet_tjon(charges=(1, 1))
ETA = st.floats(-coulomb.LARGEST_ETA, coulomb.LARGEST_ETA)
FACTORS = jax.jit(lambda eta: coulomb.log_factor(eta, 101))


@jax.jit
def matrices(eta, ratio):
    inverse = sturmians.propagated(jnp.eye(56)[..., None], np.arange(41)[None], eta, ratio)
    return sturmians.regular_waves(eta[None], ratio, 41, 56)[..., 0], inverse.real


@given(eta=ETA, ell=st.integers(0, 100))
def test_phases_and_barriers_against_mpmath(eta, ell):
    ratio = mpmath.coulombc(ell, eta) / mpmath.coulombc(ell, 0)
    expected = float(mpmath.log(ratio)) + 1j * float(mpmath.loggamma(ell + 1 + 1j * eta).imag)
    assert abs(FACTORS(eta)[ell] - expected) < 1e-12


@settings(max_examples=10)
@given(eta=ETA, power=st.floats(-5.5, -0.1), ell=st.integers(0, 40))
def test_waves_and_greens_function_against_mpmath(eta, power, ell):
    """Both solutions of the recurrence are hypergeometric functions."""
    waves, inverse = (np.asarray(a)[..., ell] for a in matrices(eta, 10.0**power))
    with mpmath.workdps(60):
        turn, plus = mpmath.expj(2 * mpmath.atan(10.0**power)), ell + 1 + 1j * mpmath.mpf(eta)

        @functools.cache
        def norm(n):
            return mpmath.sqrt(mpmath.rf(n + 1, 2 * ell + 1) * (n + ell + 1))

        @functools.cache
        def regular(n):
            series = mpmath.hyp2f1(-n, plus.conjugate(), 2 * ell + 2, 1 - turn**2)
            return (norm(n) / norm(0) * series / turn**n).real

        @functools.cache
        def outgoing(n):
            series = mpmath.hyp2f1(1 - plus.conjugate(), n + 1, n + plus + 1, turn**2)
            return norm(n) * turn**n * mpmath.beta(n + 1, plus) * series

        first = (regular(1) - outgoing(1) / outgoing(0)) * mpmath.sqrt(1 / (2 * ell + 4))
        scale = -(1 + turn.real) / first / outgoing(0)
        expected = [[regular(n), (scale * regular(n) * outgoing(55 - n // 2)).real] for n in (0, 7)]
        diagonal = [(scale * regular(n) * outgoing(n)).real for n in (0, 20, 55)]
    wave, corner = np.array(expected, float).T
    size = np.abs(inverse).max()
    assert abs(waves[7] / waves[0] - wave[1]) < 1e-10 * np.abs(waves[:8] / waves[0]).max()
    assert np.abs(inverse[[0, 7], [55, 52]] - corner).max() < 1e-6 * size
    assert np.abs(inverse.diagonal()[[0, 20, 55]] - np.array(diagonal, float)).max() < 1e-6 * size


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({}, 3e-4), ({"method": "partial_waves"}, 1e-5)],
    ids=["default", "partial_waves"],
)
def test_reference_amplitudes_lie_within_the_estimate(reference, options, tolerance):
    table = reference("coulomb_scalar_amplitudes").reshape(5, -1)
    solution = solve(PAIR, t_lab=2.0 * table["e_cm_mev"][:, 0], **options)
    theta = np.radians(table["theta_deg"][0])
    nuclear = table["re_nuclear_fm"] + 1j * table["im_nuclear_fm"]
    miss = abs(solution.nuclear_amplitude(theta) - nuclear).max(1) / abs(nuclear).max(1)
    assert miss.max() < tolerance and (miss / 5 < solution.error).all()
    whole = table["re_f_fm"] + 1j * table["im_f_fm"]
    assert (abs(solution.amplitude(theta) - whole).max(1) < tolerance * abs(nuclear).max(1)).all()


def radial_wave(potential, product, radius, k, ell, end=20.0):
    """(S − 1)/2i relative to Coulomb waves, from the radial equation."""
    charge = product * ALPHA * HBAR_C

    def slope(r, u):
        coulomb = charge / r if r > radius else charge * (3 - (r / radius) ** 2) / (2 * radius)
        return [u[1], (ell * (ell + 1) / r**2 + (potential(r) + coulomb) / KINETIC - k**2) * u[0]]

    start = 1e-6 * 10**ell
    found = solve_ivp(slope, (start, end), [start + 0j, ell + 1], "DOP853", rtol=1e-10, atol=1e-16)
    (u, du), eta = found.y[:, -1], charge / (2 * KINETIC * k)
    (f, df), (g, dg) = (
        map(complex, mpmath.diffs(lambda r, w=w: w(ell, eta, k * r), end, 1))
        for w in (mpmath.coulombf, mpmath.coulombg)
    )
    tangent = (df * u - f * du) / (g * du - dg * u)
    return tangent / (1 - 1j * tangent)


@pytest.mark.parametrize("radius", [None, 1.5], ids=["point", "sphere"])
def test_strong_charges_of_both_signs_against_the_radial_equation(radius):
    k = np.array([0.2, 0.9])  # η is up to 1.7
    for product in (20, -20):
        model = yukawa([-120 - 20j], [HBAR_C], charges=(1, product), charge_radius=radius)
        solution = solve_in_jit(
            model, momentum=k * HBAR_C, grid=Grid(48, 12), method="partial_waves"
        )
        found = np.transpose([solution.partial_waves(3)[name] for name in "SPD"])

        wave = partial(radial_wave, lambda r: (-120 - 20j) * np.exp(-r) / r, product, radius or 0)
        expected = np.array([[wave(one, ell) for ell in range(3)] for one in k])
        assert all(error(*pair) < 1e-4 for pair in zip(found, expected, strict=True))


@pytest.mark.filterwarnings("ignore:the grid")
def test_the_estimate_sees_a_potential_that_reaches_beyond_the_sturmians():
    for case in battery(12, seed=1, kinds=("exponential",), charged=True):
        solution = solve(case.model, momentum=case.momentum)
        true = case.true_error(np.asarray(solution.nuclear_amplitude(THETA)))
        assert solution.error < 0.01 if true < 1e-4 else solution.error > min(true, 1) / 5


def test_every_method_and_an_own_potential_agree():
    def own(strength, q_out, q_in, energy):
        return strength / (2 * np.pi**2 * HBAR_C) / (((q_out - q_in) ** 2).sum() + 400**2)

    charged, theta = {"charges": (2, 3)}, np.array([0.3, 2.0])
    model, options = yukawa([-80.0], [400.0], **charged), {"t_lab": 30.0, "grid": Grid(16, 6)}
    expected = solve_in_jit(model, method="partial_waves", **options).nuclear_amplitude(theta)
    for other, method in (
        (model, "pade"),
        (jaxscat.scalar_potential(own, -80.0, spherical=False, **charged), "direct"),
    ):
        found = solve_in_jit(other, method=method, **options)
        assert error(found.nuclear_amplitude(theta), expected) < 5e-3


def test_gradients_in_the_energy_the_charge_and_the_radius():
    def loss(values):
        model = malfliet_tjon(charges=(1, values[0]), charge_radius=values[1])
        solution = solve(model, t_lab=values[2] * np.array([1, 2]), grid=Grid(12, 4))
        return solution.cross_section(1.0).sum()

    at, both = np.array([4.0, 1.2, 5.0]), jax.jit(jax.value_and_grad(loss))
    for step, slope in zip(np.eye(3), both(at)[1], strict=True):
        assert error(slope, x.difference(lambda h, s=step: both(at + h * s)[0], 0, 1e-3)) < 1e-6


def test_what_does_not_exist_is_refused_or_nan():
    options = {"t_lab": 10.0, "grid": Grid(8, 2)}
    with pytest.warns(RuntimeWarning, match="too coarse"):
        solution = solve(PAIR, **options)
    for call, message in (
        (solution.total_cross_section, "total cross section does not exist"),
        (solution.integrated_cross_section, "elastic cross section does not exist"),
        (lambda: solution.cross_section([0, 1]), "infinite at θ = 0°"),
        (lambda: solve(PAIR, t_lab=1e-6), "Sommerfeld parameter is 158"),
        (lambda: solve(PAIR, method="born", **options), "no Coulomb waves"),
        (lambda: jaxscat.nuclear_matter(PAIR, 200.0), "no Coulomb force"),
        (lambda: malfliet_tjon(charges=1), "the projectile's and the target's"),
        (lambda: malfliet_tjon(charge_radius=1), "without charges"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    values = jax.jit(solution.cross_section)(np.array([0.0, 1.0]))
    assert np.isnan(values[0]) and values[1] > 0 and np.isfinite(solution.nuclear_amplitude(0.0))
    assert malfliet_tjon(charges=(0, 82)).parameters() == malfliet_tjon().parameters()


def test_pions_conserve_flux_and_feel_gamows_factor():
    def contact(strength, p_out, k_out, p_in, k_in, isospin):
        squared = (p_out[1:] ** 2).sum() + (p_in[1:] ** 2).sum()
        return strength * (isospin - 1) * jaxscat.gamma.ONE * jax.numpy.exp(-squared / 600**2)

    options = {"momentum": np.array([3.0, 150.0]), "grid": Grid(16, 4), "method": "partial_waves"}
    plain, charged = (jaxscat.dirac_potential(contact, 1e-3, coulomb=on) for on in (False, True))
    exchange = [solve_in_jit(m, channel="pi- p -> pi0 n", **options) for m in (plain, charged)]
    without, lost = (s.total_cross_section() for s in exchange)
    eta = -ALPHA * charged.masses().reduced / 3
    assert (
        error(lost[0] / without[0], 2 * np.pi * eta / np.expm1(2 * np.pi * eta)) < 0.015
    )  # The range.
    # What leaves the elastic channel, by the optical theorem for each wave.
    elastic = solve_in_jit(charged, channel="pi- p", **options | {"method": "krylov"})
    cosine, weights = np.polynomial.legendre.leggauss(24)
    f, k = elastic.nuclear_amplitude(np.arccos(cosine))[1], 150 / HBAR_C
    non_flip = f[:, 0, 0] * np.sqrt((1 + cosine) / 2) - f[:, 1, 0] * np.sqrt((1 - cosine) / 2)
    eta = float(elastic.model.sommerfeld(elastic._at)[1])
    phases = (2 * np.arange(8) + 1) * np.exp(-2j * loggamma(np.arange(1, 9) + 1j * eta).imag)
    forward = weights / 2 @ (non_flip * np.polynomial.legendre.legval(cosine, phases))
    scattered = 2 * np.pi * weights @ (abs(f[:, :, 0]) ** 2).sum(1)
    assert error(10 * (4 * np.pi / k * forward.imag - scattered), lost[1]) < 1e-3
    assert elastic.phase_shifts() == {} and "coulomb" not in plain.options()


def test_the_command_fits_a_charged_model_from_a_file_of_ones_own(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    source = "import jaxscat\nwell = jaxscat.yamaguchi(3000, charges=(1, 2))\n"
    (tmp_path / "own.py").write_text(source)
    common = ["--model", "own.py:well", "--grid", "12x2"]
    assert run(["sweep", *common, "--t-lab", "2,9", "--set", "strength=3200"]) == 0
    result = read_result(tmp_path / "sweep.csv")
    assert result.theta_deg[0] == 10 and "total_cross_section_mb" not in result.columns
    rows = [
        f"{t},{theta},{value},{value / 100}"
        for t, values in zip((2, 9), result.columns["cross_section_mb_per_sr"], strict=True)
        for theta, value in zip(result.theta_deg, values, strict=True)
    ]
    header = "t_lab_MeV,theta_deg,cross_section,error"
    (tmp_path / "data.csv").write_text("\n".join([header, *rows]))
    assert run(["fit", "data.csv", *common, "--free", "strength", "--quiet"]) == 0
    fitted = jaxscat.yamaguchi(charges=(5, 5)).load(tmp_path / "fit.json").parameters()
    assert abs(fitted["strength"] - 3200) < 0.1 and fitted["charges.1"] == 2
    for text, message in ((source, "give own.py:well"), ("\n1 / 0", "own.py, line 2: ZeroDiv")):
        (tmp_path / "own.py").write_text(text)
        assert run(["sweep", "--model", "own.py", "--t-lab", "1"]) == 2
        assert message in capsys.readouterr().err
