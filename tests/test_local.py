"""Potentials in coordinate space: optical, sharp and deformed."""

import explicit as x
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from battery import LOCAL, RADIAL, THETA, battery
from benchmark_deformed import DEPTHS, MASS, well
from coupled_waves import solver
from explicit import HBAR_C, error
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import spherical_jn
from under_jit import solve_in_jit

import jaxscat
from jaxscat import Grid, koning_delaroche, local_potential, solve
from jaxscat.cli.commands import run
from jaxscat.numerics.coulomb import outgoing_slope, raised_slopes
from jaxscat.numerics.special import spherical_bessel
from jaxscat.readers.sweeps import read_result

BESSEL = jax.jit(lambda x: spherical_bessel(x, 90))
SLOPES = jax.jit(lambda eta, rho: raised_slopes(outgoing_slope(eta, rho), eta, rho, 41))
FIXED = {"projectile_mass": MASS, "target_mass": 1e15, "reach": 16.0}


@given(argument=st.floats(0, 300))
def test_bessel_functions(argument):
    argument = round(argument, 9)
    assert error(BESSEL(argument), spherical_jn(np.arange(90), argument)) < 1e-12


@given(eta=st.floats(-50, 50), rho=st.floats(0.5, 100), ell=st.integers(0, 40))
def test_the_outgoing_coulomb_wave_against_mpmath(eta, rho, ell):
    def whittaker(rho):
        return mpmath.whitw(-1j * eta, ell + 0.5, -2j * rho)

    expected = complex(mpmath.diff(whittaker, rho) / whittaker(rho))
    assert error(SLOPES(eta, rho)[ell], expected) < 1e-7


@pytest.mark.parametrize(
    "case",
    [
        ("relativistic", "p", 208, 82),
        ("relativistic", "n", 40, 20),
        ("nonrelativistic", "n", 208, 82),
    ],
    ids=str,
)
def test_koning_delaroche_against_the_reference(reference, case):
    table, totals = (
        rows[[tuple(row)[:4] == case for row in rows]]
        for rows in map(reference, ("optical_observables", "optical_totals"))
    )
    table, model = table.reshape(3, -1), koning_delaroche(*case[1:], relativistic=case[0][0] == "r")
    solution = solve(model, t_lab=totals["t_lab_mev"])
    theta, expected = np.radians(table["theta_deg"][0]), table["dsigma_mb_per_sr"]
    assert abs(solution.cross_section(theta) / expected - 1)[expected > 0.01].max() < 1e-3
    assert abs(solution.polarisation(theta) - table["a_y"])[expected > 0.01].max() < 1e-3
    assert np.allclose(solution.reaction_cross_section(), totals["reaction_mb"], 1e-4, 0)
    if case[1] == "n":
        assert np.allclose(solution.total_cross_section(), totals["total_mb"], 1e-4, 0)
    assert solution.error.max() < 1e-3


@pytest.mark.parametrize("method", ["krylov", "partial_waves"])
def test_the_methods_agree_with_spin_and_charges(method):
    model, theta = koning_delaroche("p", 40, 20, reach=14.0), np.linspace(0, np.pi, 7)
    radial = solve(model, t_lab=14.0)
    other = solve(model, t_lab=14.0, grid=Grid(80, 14), method=method)
    miss = error(other.nuclear_amplitude(theta), radial.nuclear_amplitude(theta))
    assert miss < min(1e-4, 5 * (other.error + radial.error))
    assert error(other.reaction_cross_section(), radial.reaction_cross_section()) < 1e-4


def test_a_reaction_deep_under_the_barrier():
    """Far below it, the cross section over Coulomb's C₀²/k is nearly constant in the energy."""
    model = local_potential(lambda _, r: -5j * jnp.exp(-(r**2)), charges=(1, 1), reach=6.0)
    solution = solve(model, t_lab=[2e-4, 1e-3, 4e-3])
    eta = 1 / 137.035999 * model.masses().reduced / solution.momentum
    scaled = solution.reaction_cross_section() * np.expm1(2 * np.pi * eta) / eta**2
    assert eta[0] > 10 and np.ptp(scaled) < 1e-3 * scaled[0]


def square(p, r):
    return jnp.where(r < p["radius"], p["depth"], 0.0)


@pytest.mark.parametrize(("method", "tolerance"), [("radial", 1e-5), ("krylov", 2e-3)])
def test_a_sharp_edge_and_the_derivative_by_its_place(method, tolerance):
    def closed_form(radius):
        inner = np.sqrt(0.5**2 + 30 / 41.47)
        return np.exp(
            1j * (delta := np.arctan(0.5 / inner * np.tan(inner * radius)) - radius / 2)
        ) * np.sin(delta)

    def s_wave(radius):
        model = local_potential(square, {"radius": radius, "depth": -30}, reach=4.0)
        solution = solve(model, momentum=0.5 * HBAR_C, grid=Grid(32, 8), method=method)
        return solution.partial_waves(1)["S"]

    value, slope = jax.jit(lambda radius: jax.jvp(s_wave, (radius,), (1.0,)))(2.1)
    assert error(value, closed_form(2.1)) < tolerance
    assert error(slope, x.difference(closed_form, 2.1, 1e-4)) < 5 * tolerance


@pytest.mark.filterwarnings("ignore:the grid")
@pytest.mark.parametrize("charged", [False, True])
def test_the_radial_estimate_is_honest(charged):
    cases = battery(60, 1, RADIAL if charged else LOCAL, charged, in_space=True)
    chosen = [case for case in cases if case.model.reach == 32]
    assert len(chosen) > 5
    for case in chosen:
        solution = solve(case.model, momentum=case.momentum, grid=Grid(64, 32))
        true = case.true_error(np.asarray(solution.nuclear_amplitude(THETA)))
        assert solution.error < 0.01 if true < 1e-4 else solution.error > min(true, 1) / 5


def test_a_deformed_well_along_its_axis_and_tilted(reference):
    table = reference("deformed_amplitudes")
    model, grid = local_potential(well, DEPTHS[20], **FIXED), Grid(32, 20)
    for tilt in (0, 60):
        rows = table[(table["energy_mev"] == 20) & (table["theta_in_deg"] == tilt)]
        theta, phi = np.radians([rows["theta_out_deg"], rows["phi_deg"]])
        options = {"momentum": np.sqrt(40 * MASS), "grid": grid}
        if tilt:
            options |= {"theta_in": np.pi / 3, "theta_out": theta, "phi_out": phi, "max_m": 12}
            found = jax.jit(lambda m, o=options: jaxscat.t_matrix(m, **o).amplitude)(model)
        else:
            found = solve_in_jit(model, **options).amplitude(theta)
        assert error(found, rows["re_f_fm"] + 1j * rows["im_f_fm"]) < 1e-4


@pytest.mark.heavy
def test_the_average_over_orientations_against_coupled_waves():
    def spheroid(depth, r, cosine, xp=jnp):
        return depth * xp.exp(-(r**2) * (0.5 - 0.3 * cosine**2))

    theta, (cosines, weights) = np.array([0.0, 1.0, 2.5]), np.polynomial.legendre.leggauss(12)
    amplitude, turns, expected = solver(150.0, MASS, 9.0, 200, 12, 8), np.arange(12) * np.pi / 6, 0
    for cosine, weight in zip(cosines, weights, strict=True):
        sine, sideways = np.sqrt(1 - cosine**2), np.outer(np.sin(theta), np.exp(1j * turns))
        out = (np.cos(theta)[:, None] + 1j * sideways.real) * (cosine + 1j * sine)
        angles = np.arccos(out.real).ravel(), np.arctan2(sideways.imag, out.imag).ravel()
        f = amplitude(lambda *at: spheroid(-30 - 5j, *at, np), np.arccos(cosine), *angles)
        expected += 5 * weight * (abs(f) ** 2).reshape(3, -1).mean(1)
    model = local_potential(spheroid, -30 - 5j, **FIXED | {"reach": 9.0})
    mean = jax.jit(
        lambda m: jaxscat.average_over_orientations(m, theta, momentum=150.0, grid=Grid(20, 10))[0]
    )
    assert error(mean(model), expected) < 1e-3


def test_what_is_cut_off_or_out_of_range_is_flagged():
    yukawa = local_potential(lambda _, r: -20 * jnp.exp(-r / 2) / r, reach=12.0)
    with pytest.warns(RuntimeWarning, match="has not died out at reach=12 fm"):
        cut = solve(yukawa, t_lab=2.0)
    whole = solve(jaxscat.yukawa([-20.0], [HBAR_C / 2]), t_lab=2.0, method="partial_waves")
    assert 1e-4 < error(cut.amplitude(0.0), whole.amplitude(0.0)) < cut.error
    with pytest.warns(RuntimeWarning) as caught:
        solve(koning_delaroche("n", 12, 6), t_lab=[100.0, 250.0])
    assert "A = 12" in str(caught[0].message) and "250 MeV" in str(caught[1].message)
    for call, message in (
        (lambda: solve(jaxscat.malfliet_tjon(), t_lab=1, method="radial"), "needs a spherical"),
        (lambda: solve(local_potential(lambda _, r: jnp.log(3 - r)), t_lab=1), "NaN or infinite"),
        (lambda: solve(local_potential(lambda _, r: {"tensor": r}), t_lab=1), "returned tensor"),
        (lambda: local_potential(lambda _, r, c: {"central": r, "spin_orbit": c}), "no spin"),
        (lambda: local_potential(square, reach=-1), "positive radius"),
        (lambda: koning_delaroche("p", 20, 40), "Z from 1 to A"),
        (lambda: solve(koning_delaroche("n", 40, 20), t_lab=1, channel="p + 40Ca"), "'n . 40Ca'"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_the_command_sweeps_and_fits_an_optical_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = [
        "--model",
        "koning_delaroche",
        "--set",
        "projectile=p",
        "--set",
        "A=40",
        "--set",
        "Z=20",
    ]
    assert run(["sweep", *model, "--set", "v1=55", "--t-lab", "30", "--grid", "48x24"]) == 0
    result = read_result(tmp_path / "sweep.csv")
    assert {"reaction_cross_section_mb", "delta_P3/2_deg"} <= result.columns.keys()
    pairs = zip(result.theta_deg, result.columns["polarisation"][0], strict=True)
    rows = ["t_lab_MeV,theta_deg,A_y,error", *(f"30,{t},{value},0.01" for t, value in pairs)]
    (tmp_path / "data.csv").write_text("\n".join(rows))
    assert run(["fit", "data.csv", *model, "--grid", "48x24", "--free", "v1", "--quiet"]) == 0
    assert abs(koning_delaroche("p", 40, 20).load("fit.json").parameters()["v1"] - 55) < 1e-3
    with pytest.raises(ValueError, match="saved with A = 40"):
        koning_delaroche("p", 48, 20).load("fit.json")
