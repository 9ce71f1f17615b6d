"""v and t by partial wave, T at any energy, and potentials that are given as matrices."""

import re

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from explicit import error
from hypothesis import given
from hypothesis import strategies as st
from processes import ROOT
from scipy.special import eval_legendre, roots_legendre
from under_jit import answer, solve_in_jit

import jaxscat
from jaxscat import Grid, matrix_potential, solve, t_matrix, wave_matrices
from jaxscat.cli.commands import run
from jaxscat.cli.models import chosen_model
from jaxscat.cli.options import parse
from jaxscat.core.kinematics import HBAR_C

MASS, Q = HBAR_C**2 / 41.47, np.array([50.0, 200.0, 600.0])
ENERGIES = np.array([-50, 30, 30 + 20j])
PAIRS = {"a": (500, 900), "b": (500, 950)}
STRENGTHS = -4000 * np.array([[1, 0.5], [0.3, 2]])


def separable(strengths, q_out, q_in):
    return strengths / ((q_out @ q_out + 300**2) * (q_in @ q_in + 300**2))


def separable_t(strengths, energy, q_out, q_in):
    """T between the pairs, for E from the threshold of the upper one."""
    masses = np.array([m * n / (m + n) for m, n in PAIRS.values()])
    k = 1j * jnp.sqrt(-2 * masses * (energy + np.array([50, 0]) + 1e-30j))
    loops = -2 * masses * np.pi**2 / (300 * (300 - 1j * k) ** 2)
    tau = jnp.linalg.inv(jnp.linalg.inv(strengths) - jnp.diag(loops))
    return jnp.multiply.outer(tau, 1 / ((q_out**2 + 300**2) * (q_in**2 + 300**2)))


@pytest.mark.parametrize(("name", "waves"), [("malfliet_tjon", "SD"), ("bonn_b", ("1S0", "3S1"))])
def test_the_reference_values(reference, name, waves):
    table = reference("off_shell")
    for found in wave_matrices(getattr(jaxscat, name)(), list(waves), Q, energy=ENERGIES).values():
        rows = table[(table["model"] == name) & np.isin(table["wave_out"], found.waves)]
        sides = [[found.waves.index(x) for x in rows[key]] for key in ("wave_out", "wave_in")]
        places = *sides, *(Q.searchsorted(rows[key]) for key in ("q_out_mev", "q_in_mev"))
        energy = (rows["re_energy_mev"] > 0) * 1 + (rows["im_energy_mev"] > 0)
        missed = error(found.t[energy, *places], rows["re_t"] + 1j * rows["im_t"])
        assert error(found.v[places], rows["v"]) < 1e-8 and missed < found.error.max() < 1e-5


@given(st.floats(1, 300), st.floats(1, 2000))
def test_off_shell_unitarity(energy, q):
    k = np.sqrt(MASS * energy)
    found = wave_matrices(jaxscat.malfliet_tjon(), "S", [q, 300.0, k], energy=[energy, -1, 1j])
    t = found.t[0, 0, 0]
    assert error(t.imag, -np.pi * MASS / 2 * k * np.outer(t[:, 2], t[2].conj())) < 1e-6


def test_coupled_channels_and_their_slopes_in_closed_form(accelerator):
    def ours(strengths, energy):
        model = jaxscat.coupled_channels(separable, strengths, pairs=PAIRS, scale=300.0)
        found = wave_matrices(model, "S", Q, energy=energy, channel="b", grid=Grid(32, 2))
        assert found.waves == ("a S", "b S")
        return found.t

    def exact(strengths, energy):
        return 4 * np.pi * separable_t(strengths, energy, Q[:, None], Q)

    def with_slopes(function):
        def total(*point):
            return 1e5 * (function(*point) * (1 + 2j)).real.sum(), function(*point)

        return jax.jit(jax.vmap(jax.grad(total, (0, 1), has_aux=True), (None, 0)))

    energies, program = np.array([-90.0, -20.0, 40.0]), with_slopes(ours)
    for strengths in STRENGTHS, STRENGTHS + STRENGTHS.T:  # Only the second can be decomposed.
        found = program(strengths, energies), with_slopes(exact)(strengths, energies)
        assert max(jax.tree.leaves(jax.tree.map(error, *found))) < 1e-6
    assert np.isnan(program(STRENGTHS, np.array([np.inf, 1, 2]))[1][0]).all()
    accelerator()
    text = jax.export.export(with_slopes(ours), platforms=["cuda"])(STRENGTHS, energies)
    assert not re.search(r"custom_call @\w*(callback|lapack)", text.mlir_module())


def test_an_amplitude_below_its_threshold_in_closed_form():
    model = jaxscat.coupled_channels(separable, STRENGTHS, pairs=PAIRS, scale=300.0)
    energies, mass = np.array([-20, 10 + 5j]), 500 * 950 / 1450
    options = {"energy": energies, "theta_out": 1.0, "channel": "b", "grid": Grid(32, 2)}
    t, amplitude = answer(lambda m: ((x := t_matrix(m, **options)).t, x.amplitude), model)
    exact = [separable_t(STRENGTHS, e, *[np.sqrt(2 * mass * e)] * 2)[1, 1] for e in energies]
    assert error(t, exact) < 1e-7
    assert error(amplitude, -4 * np.pi**2 * mass * HBAR_C * t) < 1e-12


def test_t_of_two_nucleons_at_any_incidence_is_that_of_its_waves():
    def force(_, q_out, q_in):
        shape = 1e-4 * jnp.exp(-(q_out @ q_out + q_in @ q_in) / 400**2)
        return {"central": -shape, "tensor": shape / 300**2, "spin_orbit": shape / 500**2}

    model, grid = jaxscat.operator_potential(force, scale=500.0), Grid(16, 4, n_phi=10)
    points = {"q_out": 200.0, "q_in": 50.0, "theta_in": 0.7, "theta_out": 1.9, "phi_out": 0.0}
    t = answer(
        lambda m: t_matrix(m, energy=-20.0, **points, max_m=2, channel="nn", grid=grid).t, model
    )
    waves = wave_matrices(model, ["1S0", "3P0", "3P1", "3P2"], Q, energy=-20.0, grid=grid)
    # A trace over the spins leaves each wave with the Legendre polynomial of its l.
    terms = [
        (2 * int(k[2]) + 1) * eval_legendre(k[1] == "P", np.cos(1.2)) * x.t[0, 0, 1, 0]
        for k, x in waves.items()
    ]
    assert abs(np.trace(t) / (4 * np.pi**2 * sum(terms)) - 1) < 1e-4


def test_a_potential_that_holds_the_energy():
    model, k = jaxscat.nucleon_exchange(), 200.0
    energies = np.hypot([model.pion_mass, model.nucleon_mass], k)
    found = wave_matrices(model, "P33", [k], energy=energies.sum() - model.masses().total)
    wave = -np.pi * k * energies.prod() / energies.sum() * found.t[0, 0, 0, 0]
    assert found.waves == ("P33", "P33 negative")
    assert abs(wave / solve(model, momentum=k).partial_waves()["P33"] - 1) < 1e-3
    covariant = jaxscat.covariant_nucleon_exchange()
    for call, message in (
        (lambda: wave_matrices(model, "P33", Q), "give energy="),
        (lambda: wave_matrices(model, "P11", Q, energy=1.0), "no wave 'P11'"),
        (lambda: wave_matrices(model, "P33", Q, energy=-500.0), "too far below threshold"),
        (lambda: wave_matrices(jaxscat.scalar_ladder(1, 1, 1), "S", Q, energy=1), "three-dim"),
        (lambda: wave_matrices(covariant, "P33", Q, energy=1.0), "three-dim"),
        (lambda: t_matrix(covariant, energy=1.0, theta_out=0.0), "three-dim"),
        (lambda: t_matrix(model, energy=1.0, t_lab=1.0, theta_out=0.0), "drop one"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_a_chiral_force_written_out_and_read_back(tmp_path):
    model, q = jaxscat.chiral("NLO"), 600 * (roots_legendre(48)[0] + 1)
    arguments = ["--model", "chiral", "--set", "order=NLO", "--waves", "1S0,3P0,1P1,3P1,3D1"]
    path = tmp_path / "v.csv"
    assert run(["matrices", *arguments, "--q", ",".join(map(str, q)), "--out", str(path)]) == 0
    assert (tmp_path / "v.png").exists() and jaxscat.load(path).to_xarray().v.shape == (8, 48, 48)
    read = chosen_model(parse(["sweep", "--model", str(path)]))
    assert read.cutoff == pytest.approx(1200, abs=0.01)
    solutions = [
        solve_in_jit(m, t_lab=[1.0, 25.0, 100.0], method="partial_waves") for m in (model, read)
    ]
    right, found = (solution.phase_shifts(2) for solution in solutions)
    assert max(np.degrees(abs(found[k] - right[k])).max() for k in right) < 0.01


def test_matrices_are_parameters_and_a_coarse_mesh_shows():
    def model(n):
        q = np.linspace(0, 500, n)  # It ends sharply, as a low-momentum force does.
        return matrix_potential(
            {"S": -5e-6 * np.outer(*[np.cos(q / 150)] * 2)}, q, nucleon_mass=MASS
        )

    (x, dx), k = roots_legendre(400), 120.0
    q, shape = 250 * (x + 1), np.cos(k / 150) ** 2
    loop = (250 * dx * (q**2 * np.cos(q / 150) ** 2 - k**2 * shape) / (k**2 - q**2)).sum()
    loop = MASS * (loop + k * shape * (np.arctanh(k / 500) - 0.5j * np.pi))

    def exact(scale):
        return -np.pi * MASS / 2 * HBAR_C * shape / (1 / (-5e-6 * scale) - loop)

    def amplitude(fine):
        return solve(fine, momentum=k).amplitude(1.0).real

    value, slopes = jax.jit(jax.value_and_grad(amplitude))(fine := model(40))
    assert value == pytest.approx(exact(1).real, 1e-6)
    along = (slopes.parameters()["S"] * fine.parameters()["S"]).sum()
    assert along == pytest.approx((exact(1.00001) - exact(0.99999)).real / 2e-5, 1e-5)
    with pytest.warns(RuntimeWarning, match="mesh is too coarse"):
        coarse = solve(model(6), momentum=k)
    assert 1e-3 < abs(coarse.amplitude(1.0) / exact(1) - 1) < coarse.error
    with pytest.warns(RuntimeWarning, match="mesh is too coarse"):  # Within another model too.
        empty = solve(jaxscat.nuclear_matter(model(6), 0.0), momentum=k, grid=Grid(48, 2))
    assert abs(empty.amplitude(1.0) / exact(1) - 1) < empty.error
    with pytest.raises(ValueError, match="matrices end at 500"):
        solve(model(6), momentum=600.0)


MESH = np.linspace(0.1, 3, 7)
BLOCKS = np.random.default_rng(23).normal(size=(2, 7, 2, 7))
BLOCKS = (BLOCKS + BLOCKS.transpose(2, 3, 0, 1)).transpose(0, 2, 1, 3)
SQUARE = BLOCKS.transpose(0, 2, 1, 3).reshape(14, 14)


def listed(mesh, *matrices):
    return np.stack([x.ravel() for x in (*np.meshgrid(mesh, mesh, indexing="ij"), *matrices)], 1)


def text(*rows):
    return "\n".join(" ".join(f"{x:.16E}".replace("E", "D") for x in row) for row in rows)


@pytest.mark.parametrize(
    ("wave", "content"),
    [
        ("1S0", "k k' V\n" + text(*listed(MESH, BLOCKS[0, 1])[::-1])),
        ("3P0", text(*listed(MESH, BLOCKS[0, 0])[np.tri(7).ravel() > 0])),
        ("1S0", "# the mesh\n7\n" + text(MESH, *BLOCKS[0, 1])),
        ("1S0", text(*np.c_[MESH, np.ones(7)], *BLOCKS[0, 1])),
        ("1S0", text(*np.c_[MESH, BLOCKS[0, 1]])),
        ("3S1", text(*listed(np.tile(MESH, 2), SQUARE))),
        ("3S1", text(*np.vstack([listed(MESH, x) for x in BLOCKS.reshape(4, 7, 7)]))),
        ("3D1", text(*listed(MESH, *BLOCKS.reshape(4, 7, 7)))),
        ("3S1", text(*MESH[:, None], *SQUARE)),
    ],
    ids=range(9),
)
def test_the_usual_text_tables(tmp_path, wave, content):
    (path := tmp_path / "v.dat").write_text(content)
    model = matrix_potential({wave: path}, convention="fm", i_to_the_l=True, nucleon_mass=900.0)
    (found,) = (x for x in model.parameters().values() if np.ndim(x))
    right = {"1S0": BLOCKS[:1, 1:], "3P0": BLOCKS[:1, :1]}.get(
        wave, BLOCKS * [[[[1]], [[-1]]], [[[-1]], [[1]]]]
    )
    assert np.allclose(model.q, HBAR_C * MESH) and np.allclose(
        found * np.pi / 2 * 900 * HBAR_C, right
    )


def test_numpy_files_and_bad_matrices(tmp_path):
    parts = {"3S1": BLOCKS[0, 0], "3S1-3D1": BLOCKS[0, 1], "3D1": BLOCKS[1, 1]}
    np.savez(whole := tmp_path / "v.npz", k=MESH, **parts)
    np.save(single := tmp_path / "v.npy", SQUARE)
    for given_as in (whole,), ({"3S1": single}, MESH):
        model = matrix_potential(*given_as, convention="MeV fm^3", i_to_the_l=False)
        assert np.allclose(model.parameters()["3S1"] * HBAR_C**3, BLOCKS)
    (cut := tmp_path / "cut.dat").write_text(text(*listed(MESH, BLOCKS[0, 0])[:-1]))
    for arguments, keywords, message in (
        (({"1S0": BLOCKS[0, 0]}, MESH[::-1]), {}, "not sorted"),
        (({"1S0": BLOCKS}, MESH), {}, r"give \(1, 1, 7, 7\)"),
        (({"3S1": BLOCKS[0, 0]}, MESH), {}, "partner 3D1"),
        (({"3S0": BLOCKS[0, 0]}, MESH), {}, "no wave '3S0'"),
        (({"1S0": BLOCKS[0, 0], "P": BLOCKS[0, 0]}, MESH), {}, "one kind"),
        (({"1S0": BLOCKS[0, 0]},), {}, "pass q"),
        ((whole,), {}, "do not tell their units"),
        ((whole,), {"convention": "fm"}, "i_to_the_l"),
        ((whole, 2 * MESH), {"convention": "fm"}, "other momenta"),
        (({"1S0": cut},), {"convention": "fm"}, "0 rows for k = 3 and k′ = 3"),
    ):
        with pytest.raises(ValueError, match=message):
            matrix_potential(*arguments, **keywords)


def test_the_command_for_levels_and_both_first_formats(tmp_path, capsys):
    path, folder = tmp_path / "levels.csv", ROOT / "tests" / "formats"
    arguments = ["--model", "yamaguchi", "--grid", "16x2", "--r", "0:8:5", "--out", str(path)]
    assert run(["levels", *arguments]) == 0 and "100% S" in capsys.readouterr().out
    found, stored = (jaxscat.load(x).to_xarray() for x in (path, folder / "levels-1.csv"))
    assert np.allclose(found.wave_function, stored.wave_function, 1e-6) and found.r.size == 5
    t = jaxscat.load(folder / "matrices-1.npz").to_xarray().t.sel(waves="S-S", energy=-50)
    assert t.sel(q_out=50, q_in=200).real == pytest.approx(-7.252139109e-06, 1e-5)
    for source in path, folder / "matrices-1.npz":
        assert run(["plot", str(source), "--out", str(tmp_path / "again.png")]) == 0
