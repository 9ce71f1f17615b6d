import explicit as x
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from explicit import GAMMA, GAMMA_5, METRIC, ONE, error, sigma, slash
from under_jit import answer, solve_in_jit

import jaxscat
from jaxscat import Grid, Meson, bonn_b, one_boson_exchange, operator_potential, solve

M = 938.926
T_LAB = np.array([1.0, 5, 10, 25, 50, 100, 150, 200, 250, 300, 350])
THETA = np.linspace(0, np.pi, 7)
FINE = Grid(48, 16)
PION = one_boson_exchange({"pi": Meson("pseudovector", 14.0, 138.0, 900.0, isovector=True)})


@pytest.fixture(scope="module")
def bonn():
    return solve(bonn_b(), t_lab=T_LAB)


@pytest.mark.heavy
@pytest.mark.parametrize("fine", [False, True])
def test_bonn_b_phase_shifts(shared_data, bonn, fine):
    found = (solve_in_jit(bonn_b(), t_lab=T_LAB, grid=FINE) if fine else bonn).phase_shifts()
    table = {
        d.observable: d
        for d in jaxscat.read_data(shared_data / "nucleon_nucleon" / "bonn_b_phase_shifts.csv")
    }
    assert len(found) == 32
    for wave, phases in found.items():
        expected = table[wave].values[np.isin(table[wave].energy, T_LAB)]
        tolerance = 0.1 if not fine else 0.05 if wave == "1P1" else 0.01
        assert np.degrees(np.abs(np.asarray(phases) - expected).max()) < tolerance, wave


def test_low_energy_parameters():
    @jax.jit
    def lengths_and_ranges(model):
        found = jaxscat.threshold_parameters(
            model, max_l=0, grid=Grid(80, 4), method="partial_waves"
        )
        return [found[wave][index] for wave in ("1S0", "3S1") for index in range(2)]

    values = lengths_and_ranges(bonn_b())
    assert np.allclose(values, [-23.750, 2.710, 5.424, 1.761], 0, 5e-4)


@pytest.mark.heavy
def test_the_deuteron():
    """Bonn B's binding energy is κ²/M, which is 0.0013 MeV less than 2M − W."""
    kappa = jax.jit(lambda m: jaxscat.bound_states(m, channel="I=0", grid=Grid(48, 8)).momentum)
    assert abs(kappa(bonn_b())[0] ** 2 / M - 2.224612) < 1e-4


@pytest.mark.heavy
def test_the_coupled_waves_are_smooth_where_3s1_passes_90_degrees(bonn):
    phases = solve(bonn_b(), t_lab=np.linspace(10, 25, len(T_LAB))).phase_shifts()
    assert phases["3S1"][0] > np.pi / 2 > phases["3S1"][-1]
    for wave in ("3S1", "3D1", "E1"):
        assert np.degrees(np.abs(np.diff(phases[wave], 2)).max()) < 0.5
        assert np.allclose(phases[wave][::10], bonn.phase_shifts()[wave][2:4])
    sparse = solve(bonn_b(), t_lab=np.resize([0.1, 1, T_LAB[-1], 1000], len(T_LAB))).phase_shifts()
    for wave, phase in bonn.phase_shifts().items():
        assert abs(sparse[wave][2] - phase[-1]) < 1e-6


@pytest.mark.heavy
def test_optical_theorem_and_the_symmetries_of_the_spin_matrix():
    bonn = solve_in_jit(bonn_b(), t_lab=T_LAB, grid=FINE)
    cosines, weights = x.gauss(40)
    m = np.asarray(bonn.spin_matrix(np.append(np.arccos(cosines), [0, 1.0])))
    integrated = 5 * np.pi * (abs(m[:, :40]) ** 2).sum((2, 3)) @ weights
    forward = 10 * np.pi * x.HBAR_C * np.trace(m[:, 40], 0, 1, 2).imag / bonn.momentum
    assert np.allclose(integrated, forward, 1e-3, 0)
    # Wolfenstein's form: time reversal forbids σ₁·l σ₂·m + σ₁·m σ₂·l.
    along, across = sigma(x.vector(1, 0.5)), sigma(x.vector(1, 0.5 + np.pi / 2))
    assert (
        np.abs(np.einsum("ab,eba->e", np.kron(along, across), m[:, 41])).max()
        < 1e-3 * abs(m[-1]).max()
    )


def born(meson, p, q):
    """V between spins along z."""

    def vertices(p, q):
        u_out, u = (x.spinors(M, k)[:, :2] * (1 + k @ k / M**2) ** 0.25 for k in (p, q))
        delta = slash(np.append(0, p - q))
        tensor = (meson.tensor_ratio or 0) / (4 * M)
        matrices = {
            "scalar": [ONE],
            "pseudoscalar": [GAMMA_5],
            "pseudovector": [GAMMA_5 @ delta / (2 * M)],
            "vector": [g + tensor * (delta @ g - g @ delta) for g in GAMMA],
        }
        return [x.bar(u_out) @ matrix @ u for matrix in matrices[meson.kind]]

    signs = {"scalar": [-1], "vector": METRIC}.get(meson.kind, [1])
    pairs = zip(signs, vertices(p, q), vertices(-p, -q), strict=True)
    transfer = (p - q) @ (p - q)
    form = ((meson.cutoff**2 - meson.mass**2) / (meson.cutoff**2 + transfer)) ** (2 * meson.n)
    factor = 4 * np.pi * meson.coupling * form / (transfer + meson.mass**2)
    return (
        factor
        * M
        / ((M**2 + p @ p) * (M**2 + q @ q)) ** 0.25
        * sum(s * np.kron(a, b) for s, a, b in pairs)
    )


@pytest.mark.parametrize("kind", ["scalar", "pseudoscalar", "pseudovector", "vector"])
def test_each_kind_of_meson_off_shell_against_dirac_matrices(kind):
    from jaxscat.core.kinematics import Kinematics
    from jaxscat.equations.mesh import Points

    meson = Meson(kind, 2.0, 600.0, 1500.0, tensor_ratio=3.0 if kind == "vector" else None)
    out, into, phi = (420.0, 0.7), (1310.0, 2.1), 2 * np.pi * np.arange(48) / 48
    triplet = np.array([[1, 0, 0, 0], [0, 0.5**0.5, 0.5**0.5, 0], [0, 0, 0, 1]])
    samples = [triplet @ born(meson, x.vector(*out, f), x.vector(*into)) @ triplet.T for f in phi]
    expected = np.einsum("fa,fab->ab", np.exp(-1j * np.outer(phi, [0, 1, 2])), samples) / len(phi)

    def matrix(model):
        problem = model.problem(Kinematics(100.0), Grid(4, 2), 1.0)
        sector = problem.sectors._replace(m=(1,))
        return problem.potential.matrix(Points.product(*out), Points.product(*into), sector)

    found = answer(matrix, one_boson_exchange({"m": meson})).reshape(4, 4)[1:, 1:]
    assert error(found, expected) < 1e-10


def test_operator_form_and_antisymmetry_against_pauli_matrices():
    values = {
        "central": 1e-6,
        "spin_spin": 2e-6,
        "spin_orbit": 3e-11,
        "tensor": 2e-11,
        "tensor_k": 1e-11,
        "quadratic_spin_orbit": 1e-15,
    }

    def function(c, q_out, q_in, isospin):
        shape = (1 + isospin) * jnp.exp(-((q_out - q_in) ** 2).sum() / 500**2)
        return {name: value * shape for name, value in c.items()}

    def explicit(p, q):
        delta, k = p - q, (p + q) / 2
        n, unit = np.cross(delta, k), np.eye(2)
        operators = [
            np.eye(4),
            sum(np.kron(s, s) for s in x.SIGMA),
            -0.5j * (np.kron(sigma(n), unit) + np.kron(unit, sigma(n))),
            *(np.kron(sigma(v), sigma(v)) for v in (delta, k, n)),
        ]
        v = 2 * np.exp(-delta @ delta / 500**2) * np.tensordot(list(values.values()), operators, 1)
        return -M * x.HBAR_C / (4 * np.pi) * v

    found = solve(operator_potential(function, values), momentum=300.0, channel="nn", method="born")
    p, q = x.vector(300, 1.0), x.vector(300, 0.0)
    m = explicit(p, q) - explicit(-p, q)[[0, 2, 1, 3]]
    assert error(found.spin_matrix(1.0), m) < 1e-12
    helicities = np.kron(*(np.linalg.eigh(sigma(s * p))[1][:, ::-1] for s in (1, -1)))
    assert error(abs(found.amplitude(1.0)), abs(helicities.conj().T @ m[:, [1, 0, 3, 2]])) < 1e-12
    # Time reversal ties these four to the laboratory angle.
    r, a, r_, a_ = (found.observable(name, 1.0) for name in ("R", "A", "R'", "A'"))
    assert error((a + r_) / (a_ - r), np.tan(0.5) / np.hypot(1, 300 / M)) < 1e-10


def test_a_users_potential_in_partial_waves_and_with_thompsons_propagator():
    def function(c, q_out, q_in):
        regulator = jnp.exp(-((q_out @ q_out) ** 2 + (q_in @ q_in) ** 2) / 500**4)
        return {
            "central": c * regulator,
            "tensor": -3e-5 * regulator / (((q_out - q_in) ** 2).sum() + 300**2),
        }

    model = operator_potential(function, -2e-5, propagator="thompson")
    reduced, waves = (
        solve_in_jit(model, t_lab=100.0, channel="nn", method=m) for m in (None, "partial_waves")
    )
    assert error(reduced.spin_matrix(THETA), waves.spin_matrix(THETA)) < 1e-5


def test_thompsons_propagator_against_quadrature():
    from scipy.integrate import quad

    def form(q):
        return jnp.exp(-(q**2).sum() / 500**2)

    model = operator_potential(
        lambda _, p, q: {"central": -2e-5 * form(p) * form(q)}, propagator="thompson"
    )
    k, energy = 200.0, np.hypot(200, M)

    def smooth(q):
        e = np.hypot(q, M)
        return (
            -(q**2)
            * np.exp(-2 * q**2 / 500**2)
            * M
            / e
            * (energy + e)
            / (2 * (q + k))
            / (2 * np.pi**2)
        )

    loop = quad(smooth, 0, 4000, weight="cauchy", wvar=k)[0] + 1j * np.pi * smooth(k)
    expected = -M * k / (4 * np.pi) * np.exp(-2 * k**2 / 500**2) / (1 / -2e-5 - loop)
    assert (
        error(
            solve_in_jit(model, momentum=k, channel="nn", grid=Grid(48, 2)).partial_waves(1)["1S0"],
            expected,
        )
        < 1e-6
    )


def test_bonn_b_against_partial_waves(bonn):
    waves = solve_in_jit(bonn_b(), t_lab=T_LAB[5], method="partial_waves", grid=Grid(32, 12))
    assert error(bonn.spin_matrix(THETA)[5], waves.spin_matrix(THETA)) < 1e-3


@pytest.mark.heavy
def test_measured_spin_observables_fix_the_signs(shared_data):
    sets = jaxscat.read_data(shared_data / "nucleon_nucleon" / "granada_database.dat", channel="np")
    sets = [d[(d.energy > 50) & (d.energy <= 350)] for d in sets]
    for name in ("polarisation", "A_yy", "R_t", "A_t", "D_t"):
        data = max((d for d in sets if d.observable == name), key=len)
        data = data[data.energy == data.energy[0]]
        solution = solve(bonn_b(), t_lab=np.full(len(T_LAB), data.energy[0]))
        found = solution.observable(name, np.resize(data.theta, 7))[0]
        values = np.resize(data.values, 7)
        assert np.abs(found - values).mean() < 0.4 * np.abs(found + values).mean(), name
