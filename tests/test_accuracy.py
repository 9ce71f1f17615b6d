"""The error estimate, `accuracy`, and phases that do not depend on their company."""

import pickle
import warnings

import jax
import numpy as np
import pytest
from battery import HBAR_C, NUCLEON, THETA, battery
from error_battery import measured, on_own_nodes
from scipy.integrate import solve_ivp
from scipy.linalg import eigh_tridiagonal

import jaxscat
from jaxscat import Grid, solve
from jaxscat.cli.commands import run
from jaxscat.readers.sweeps import read_result

MASSES = {"projectile_mass": NUCLEON, "target_mass": NUCLEON}


def yukawa(strength, reach):
    return jaxscat.yukawa([strength], [HBAR_C / reach], **MASSES)


@pytest.mark.parametrize("measure", [on_own_nodes, measured], ids=["own nodes", "shared nodes"])
def test_the_estimate_is_honest_and_warns_when_it_should(measure):
    pairs = []
    for case in battery(24, seed=2, kinds=("yukawa", "square_well", "yamaguchi")):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            pairs.append(measure(case))
        assert any("pass accuracy=" in str(w.message) for w in caught) == (pairs[-1][1] > 0.01)
        assert not any("did not converge" in str(w.message) for w in caught)
    true, estimate = np.array(pairs).T
    matters = true > 1e-4
    assert 5 < matters.sum() < 19
    assert (estimate[matters] > true[matters] / 5).all() and (estimate[~matters] < 0.01).all()


def test_a_weak_potential_keeps_its_total_cross_section_in_a_sweep():
    """Far above β the cross section is a tiny part of the amplitude, and must stay unitary."""
    solution = solve(jaxscat.yamaguchi(5.0, 20.0), momentum=[300.0, 400.0])
    miss = abs(solution.total_cross_section() / solution.integrated_cross_section() - 1)
    assert (miss < 0.05).all() and (solution.error > miss / 5).all()


def test_soft_and_hard_cutoffs_are_flagged_under_jit_and_bad_input_is_nan():
    t_lab = np.array([10.0, 400.0, 1000.0, -1.0])

    def found(grid, method):
        def one(g, cutoff):
            model = jaxscat.nucleon_exchange(g, cutoff)
            solution = solve(model, t_lab=t_lab, grid=grid, method=method)
            return solution.total_cross_section(), solution.error

        jitted = jax.jit(one)
        return np.concatenate([jitted(13.17, 200.0), jitted(8.0, 3000.0)], axis=1)

    (coarse, estimate), (fine, _) = found(None, None), found(Grid(128, 8), "partial_waves")
    true = abs(coarse / fine - 1)
    assert np.isnan(estimate[3::4]).all() and (true > 1e-4).sum() >= 4
    assert (estimate > true / 5)[true > 1e-4].all() and estimate[0] < 1e-6 and estimate[2] > 0.01


def test_the_energies_of_a_long_sweep_inherit_their_errors():
    t_lab = np.random.default_rng(0).permutation(np.linspace(1, 400, 96))
    model, grid = jaxscat.malfliet_tjon(), Grid(16, 8)
    long, short = (
        jax.jit(lambda t: solve(model, t_lab=t, grid=grid).error)(t) for t in (t_lab, t_lab[:48])
    )
    ratio = long[:48] / short
    assert short.max() > 5 * short.min() and ratio.min() > 0.5 and np.median(ratio) < 3


def test_accuracy_is_reached_and_its_grid_serves_under_jit(tmp_path):
    case = next(c for c in battery(30, seed=3, kinds=("yukawa",)) if 1e-3 < _true_error(c) < 1e-2)
    solution = solve(case.model, momentum=[case.momentum], accuracy=1e-4)
    assert (
        case.true_error(np.asarray(solution.amplitude(THETA))[0]) < 1e-4 and solution.error < 1e-4
    )
    with pytest.raises(TypeError, match="pass the result's `grid`"):
        jax.jit(lambda k: solve(case.model, momentum=k, accuracy=1e-4))(np.array([case.momentum]))
    with pytest.raises(ValueError, match="accuracy is 0"):
        solve(case.model, momentum=1.0, accuracy=0)


def _true_error(case):
    with warnings.catch_warnings(action="ignore"):
        solution = solve(case.model, momentum=[case.momentum])
    return case.true_error(np.asarray(solution.amplitude(THETA))[0])


def test_an_accuracy_beyond_the_memory_says_what_was_reached(monkeypatch):
    monkeypatch.setenv("JAXSCAT_MEMORY_GIB", "0.018")
    with pytest.warns(
        RuntimeWarning, match=r"not met: the error is .* 32 × 16.*MEMORY_GIB=1.*waves"
    ):
        assert solve(yukawa(-1.44, 50.0), t_lab=[10.0], accuracy=1e-3).error > 0.5


def test_the_command_stores_the_estimate_and_takes_an_accuracy(tmp_path, capsys):
    sweep = ["sweep", "--model", "yamaguchi", "--t-lab", "1:300:3", "--grid", "6x2", "--no-plot"]
    assert run([*sweep, "--out", str(tmp_path / "coarse.csv")]) == 0
    assert "add --accuracy" in capsys.readouterr().err
    assert run([*sweep, "--accuracy", "3e-3", "--out", str(tmp_path / "fine.csv")]) == 0
    coarse, fine = (read_result(tmp_path / name) for name in ("coarse.csv", "fine.csv"))
    assert fine.settings["grid"]["n_q"] > 6
    change = abs(
        coarse.columns["total_cross_section_mb"] / fine.columns["total_cross_section_mb"] - 1
    )
    assert fine.columns["error"].max() < 3e-3 and (coarse.columns["error"] > change / 5).all()


def test_levels_carry_the_grids_error_and_reach_an_accuracy():
    def lowest(n):
        r = 30 * np.arange(1, n) / n
        kinetic = HBAR_C**2 / NUCLEON / r[0] ** 2
        diagonal = 2 * kinetic - 300 * np.exp(-r / 1.4) / r
        return eigh_tridiagonal(diagonal, np.full(n - 2, -kinetic), True, "i", (0, 1))

    exact, model = (4 * lowest(40000) - lowest(20000)) / 3, yukawa(-300.0, 1.4)
    with pytest.warns(RuntimeWarning, match="too coarse for . of 2 states"):
        coarse = jaxscat.bound_states(model, 2, grid=Grid(20, 2))
    assert (coarse.error > abs(coarse.energy / exact - 1) / 5).all()
    fine = jaxscat.bound_states(model, 2, grid=Grid(72, 2), accuracy=2e-2)
    energy, _, _, converged = copy = pickle.loads(pickle.dumps(jax.tree.map(np.asarray, fine)))
    assert converged.all() and (abs(energy / exact - 1) < 2e-2).all()
    assert copy.grid.n_q > 72 and (copy.error < 2e-2).all()


def test_the_levels_of_a_heavy_nucleus_in_all_waves():
    def well(_, q_out, q_in):
        b = 6.5 / HBAR_C
        shape = jax.numpy.exp(-((b * (q_out - q_in)) ** 2).sum() / 4)
        return -50 * (b**2 / 4 / np.pi) ** 1.5 * shape

    r = 60 * np.arange(1, 6000) / 6000
    kinetic, exact = HBAR_C**2 / NUCLEON / r[0] ** 2, []
    for ell in range(6):
        barrier = kinetic * ell * (ell + 1) * (r[0] / r) ** 2
        diagonal = 2 * kinetic + barrier - 50 * np.exp(-((r / 6.5) ** 2))
        exact += [*eigh_tridiagonal(diagonal, np.full(5998, -kinetic), True, "v", (-50, 0))]
    model = jaxscat.scalar_potential(well, scale=200.0, **MASSES)
    found = jaxscat.bound_states(model, len(exact) + 1, grid=Grid(32, 6))
    assert len(exact) > 5 and found.converged.all() and np.isnan(found.energy[-1])
    assert np.allclose(found.energy[:-1], sorted(exact), 0, 2e-3)


@pytest.mark.parametrize(("strength", "reach"), [(-1.0, 50.0), (-300.0, 1.4)])
@pytest.mark.filterwarnings("ignore:the grid")
def test_a_scattering_length_lies_within_its_error(strength, reach):
    def slope(r, u):
        return [u[1], NUCLEON / HBAR_C**2 * strength * np.exp(-r / reach) / r * u[0]]

    end = 28 * reach
    u, du = solve_ivp(slope, (1e-8, end), [1e-8, 1], "DOP853", rtol=1e-11, atol=1e-20).y[:, -1]
    found = jaxscat.threshold_parameters(yukawa(strength, reach), grid=Grid(48, 4))["S"]
    miss = abs(found.scattering_length - (end - u / du))
    assert miss < 2 * found.length_error < 0.3 * abs(found.scattering_length)


def test_spinless_phases_follow_levinson_whatever_their_company():
    """This well has two S levels and one P level."""
    model, t_lab = yukawa(-300.0, 1.4), np.geomspace(1e-3, 300, 40)
    with warnings.catch_warnings(action="ignore"):
        dense, sparse = (solve(model, t_lab=t).phase_shifts(3) for t in (t_lab, t_lab[::-13]))
    assert np.allclose([dense[wave][0] for wave in "SPD"], [2 * np.pi, np.pi, 0], 0, 0.1)
    for wave in "SPD":
        assert abs(np.diff(dense[wave])).max() < 0.5
        assert np.allclose(dense[wave][::-13], sparse[wave], 0, 1e-6)
