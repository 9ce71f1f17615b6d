import explicit as x
import numpy as np
import pytest
from explicit import error
from hypothesis import given
from hypothesis import strategies as st
from under_jit import solve_in_jit

import jaxscat
from jaxscat import Grid, nucleon_exchange, solve
from jaxscat.equations.mesh import Points
from jaxscat.equations.states import Sectors
from jaxscat.systems.pion_nucleon.frame import DIRAC_STATES, Frame

FINE = Grid(64, 24)
THETA = np.linspace(0, np.pi, 7)
T_LAB = np.array([1.0, 20.0, 150.0, 300.0, 600.0, 1000.0])


def rows_of(table, exchange_cutoff, isospin):
    cutoffs = np.where(table["exchange_cutoff_mev"] > 0, table["exchange_cutoff_mev"], 0)
    return table[(cutoffs == (exchange_cutoff or 0)) & (table["isospin"] == isospin)]


@pytest.mark.parametrize("exchange_cutoff", [None, 1300.0])
@pytest.mark.parametrize("isospin", [0.5, 1.5])
def test_reference_amplitudes_and_phase_shifts(reference, exchange_cutoff, isospin):
    rows = rows_of(reference("pin_amplitudes"), exchange_cutoff, isospin)
    t_lab, theta = np.unique(rows["t_lab_mev"]), np.radians(np.unique(rows["theta_deg"]))
    model = nucleon_exchange(exchange_cutoff=exchange_cutoff)
    solution = solve(model, t_lab=t_lab, channel=f"I={round(2 * isospin)}/2", grid=FINE)
    expected = np.stack(
        [rows[f"re_{n}_fm"] + 1j * rows[f"im_{n}_fm"] for n in ("nonflip", "flip")], -1
    )
    expected = expected.reshape(len(t_lab), -1, 2)
    for found, wanted in zip(solution.amplitude(theta)[..., 0], expected, strict=True):
        assert error(found, wanted) < 1e-7
    rows, phases = (
        rows_of(reference("pin_phase_shifts"), exchange_cutoff, isospin),
        solution.phase_shifts(),
    )
    for index, energy in enumerate(t_lab):
        here = rows[rows["t_lab_mev"] == energy]
        found = np.array([phases[wave][index] for wave in here["wave"]])
        expected = np.radians(here["delta_deg"])
        assert np.abs(np.sin(found - expected)).max() < 1e-7 * np.abs(expected).max()


@pytest.mark.parametrize("channel", ["pi+ p", "pi- p", "pi- p -> pi0 n"])
def test_default_grid_holds_from_1_mev_to_1_gev(channel):
    coarse, fine = (
        solve(nucleon_exchange(), t_lab=T_LAB, channel=channel, grid=g)
        for g in (None, Grid(64, 16))
    )
    assert max(map(error, coarse.amplitude(THETA), fine.amplitude(THETA))) < 1e-4


def test_grid_error_estimates_the_true_one():
    coarse, fine = (
        solve(nucleon_exchange(), t_lab=T_LAB, grid=g) for g in (Grid(12, 4), Grid(64, 16))
    )
    true = np.array(list(map(error, coarse.amplitude(THETA), fine.amplitude(THETA))))
    assert np.all((0.5 * true < coarse.grid_error()) & (coarse.grid_error() < 2 * true))


@pytest.mark.heavy
@given(g=st.floats(1, 30), cutoff=st.floats(500, 1200))
def test_unitarity_at_any_coupling(g, cutoff):
    solution = solve(nucleon_exchange(g, cutoff), t_lab=T_LAB, grid=Grid(64, 16))
    assert solution.converged.all()
    assert np.allclose(solution.total_cross_section(), solution.integrated_cross_section(), 1e-6, 0)
    assert all(np.allclose(abs(1 + 2j * f), 1, 0, 1e-6) for f in solution.partial_waves().values())


def test_charge_exchange_completes_the_optical_theorem():
    elastic, exchange = (
        solve(nucleon_exchange(), t_lab=T_LAB, channel=c) for c in ("pi- p", "pi- p -> pi0 n")
    )
    parts = elastic.integrated_cross_section() + exchange.total_cross_section()
    assert np.allclose(elastic.total_cross_section(), parts, 1e-5, 0)


@pytest.mark.parametrize("exchange_cutoff", [None, 1300.0])
@pytest.mark.parametrize("sector", [0.5, -0.5, 1.5, 3.5])
def test_kernel_against_explicit_dirac_matrices(sector, exchange_cutoff):
    k, out, into = 250.0, (420.0, 0.7), (910.0, 2.1)

    def operator(p_out, k_out, p, k_in):
        u = x.dot(p - k_out, p - k_out)
        line = (
            x.slash(k_in)
            @ x.GAMMA_5
            @ (x.slash(p - k_out) + x.M * x.ONE)
            @ x.slash(k_out)
            @ x.GAMMA_5
        )
        legs = np.prod([800**4 / (800**4 + (q**2 - k**2) ** 2) for q, _ in (out, into)])
        if exchange_cutoff:
            legs *= ((exchange_cutoff**2 - x.M**2) / (exchange_cutoff**2 - u)) ** 2
        return 2 * x.G**2 / (16 * np.pi * x.M**2) * legs * line / (u - x.M**2)

    potential = nucleon_exchange(exchange_cutoff=exchange_cutoff).potential(
        Frame.of(x.M, x.MU, k**2), 1.5, None
    )
    sectors = Sectors(DIRAC_STATES, (sector,))
    found = potential.matrix(Points.product(*out), Points.product(*into), sectors).reshape(4, 4)
    assert error(found, x.harmonic(operator, k, out, into, sector)) < 1e-11


@pytest.mark.parametrize(
    ("method", "tolerance"), [("direct", 1e-9), ("pade", 1e-6), ("partial_waves", 1e-5)]
)
def test_methods_agree(method, tolerance):
    found, expected = (solve(nucleon_exchange(), t_lab=T_LAB[:4], method=m) for m in (method, None))
    assert found.converged.all()
    assert error(found.amplitude(THETA), expected.amplitude(THETA)) < tolerance


def test_strong_coupling_where_the_born_series_diverges():
    model = nucleon_exchange(g=45.0)
    exact, direct, born = (
        solve(model, t_lab=T_LAB[:4], method=m) for m in (None, "direct", "born")
    )
    # The first term alone breaks unitarity several times over.
    assert np.abs(born.partial_waves()["P33"]).max() > 4
    assert error(exact.amplitude(THETA), direct.amplitude(THETA)) < 1e-8


def test_born_scattering_volumes():
    found = jaxscat.threshold_parameters(nucleon_exchange(), method="born")
    volumes = [found[wave].scattering_length * (x.MU / x.HBAR_C) ** 3 for wave in ("P33", "P31")]
    assert np.allclose(volumes, [0.1010, -0.0490], 0, 5e-5)


def test_resummation_half_shell_and_spin_observables():
    solution = solve(nucleon_exchange(), t_lab=T_LAB[:4])
    f = solution.amplitude(THETA)
    assert error(solution.resummed_amplitude(THETA, 12), f) < 1e-6
    on_shell = solution.half_shell(solution.momentum[3], THETA)[3, :, 0]
    assert error(-np.hypot(solution.momentum[3], x.M) / solution.w[3] * on_shell, f[3]) < 1e-12
    # In spins along z the amplitude is g + i h σ·n.
    spins = np.array(
        [[np.cos(THETA / 2), -np.sin(THETA / 2)], [np.sin(THETA / 2), np.cos(THETA / 2)]]
    )
    matrix = np.einsum("abt,tbc->tac", spins, f[3])
    weight = np.einsum("tab,tab->t", matrix, matrix.conj()).real

    def transfer(final, initial):
        return np.einsum("ab,tbc,cd,tad->t", final, matrix, initial, matrix.conj()).real / weight

    assert np.allclose(solution.cross_section(THETA)[3], 5 * weight)
    assert np.allclose(solution.polarisation(THETA)[3], transfer(x.SIGMA[1], np.eye(2)))
    turned = transfer(x.SIGMA[2], x.SIGMA[2]) + 1j * transfer(x.SIGMA[0], x.SIGMA[2])
    assert np.allclose(np.exp(1j * solution.spin_rotation(THETA)[3]), turned / abs(turned))


def test_parity_time_reversal_and_rotation_of_the_off_shell_matrix():
    q, theta = (
        np.array([230.0, 520.0, 230.0, 520.0]),
        np.array([0.5, 1.9, np.pi - 0.5, np.pi - 1.9]),
    )
    phi = np.array([0, 0, np.pi, np.pi])
    sides = {
        "q_out": q,
        "q_in": q,
        "theta_out": theta,
        "theta_in": theta,
        "phi_out": phi,
        "phi_in": phi,
    }
    t = np.asarray(jaxscat.t_matrix(nucleon_exchange(), t_lab=200.0, **sides).t)
    parity = np.array([1, 1, -1, -1])
    assert error(t[2, 3], parity[:, None] * t[0, 1] * parity) < 1e-9
    assert error(t[1, 0], t[0, 1].T) < 1e-9
    oblique = jaxscat.t_matrix(
        nucleon_exchange(), t_lab=20.0, theta_in=0.4, theta_out=0.4 + THETA[1]
    )
    along_z = solve(nucleon_exchange(), t_lab=T_LAB[:4]).cross_section(THETA)[1, 1]
    assert error(5 * (abs(oblique.amplitude) ** 2).sum(), along_z) < 1e-6


def test_moving_frame_is_unitary_and_tends_to_the_cm_one():
    moving = solve_in_jit(
        nucleon_exchange(), t_lab=300.0, total_momentum=[0.0, 1e-3, 700.0], grid=Grid(32, 12)
    )
    f, rest = (
        moving.amplitude(THETA),
        solve(nucleon_exchange(), t_lab=T_LAB[:4]).amplitude(THETA)[3],
    )
    assert error(f[0], rest) < 1e-6 and error(f[1], rest) < 1e-5 and error(f[2], rest) > 1e-2
    assert np.allclose(moving.total_cross_section(), moving.integrated_cross_section(), 1e-7, 0)
    with pytest.raises(ValueError, match="spherical"):
        moving.partial_waves()


def test_nucleon_exchange_as_a_users_dirac_operator():
    from jaxscat.gamma import GAMMA_5, ONE, dot, slash

    def exchange(c, p_out, k_out, p, k, isospin):
        legs = [1 / (1 + ((x.M**2 - dot(n, n)) / c["cutoff"] ** 2) ** 2) for n in (p_out, p)]
        line = slash(k) @ GAMMA_5 @ (slash(p - k_out) + x.M * ONE) @ slash(k_out) @ GAMMA_5
        strength = (3 * isospin - 2.5) * c["g"] ** 2 / (16 * np.pi * x.M**2)
        return strength * legs[0] * legs[1] * line / (dot(p - k_out, p - k_out) - x.M**2)

    own = jaxscat.dirac_potential(exchange, {"g": 13.17, "cutoff": 800})
    found = solve_in_jit(own, t_lab=T_LAB[2], channel="pi- p", grid=Grid(32, 8, n_phi=32))
    expected = solve(nucleon_exchange(), t_lab=T_LAB, channel="pi- p")
    assert error(found.amplitude(THETA), expected.amplitude(THETA)[2]) < 1e-8
    broken = jaxscat.dirac_potential(lambda _, *p: 1e-3 * jaxscat.gamma.GAMMA[1], spherical=False)
    with pytest.raises(ValueError, match="axial symmetry"):
        solve(broken, t_lab=100.0)
