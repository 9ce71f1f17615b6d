"""Wave functions of levels and of scattering states."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from explicit import error
from scipy.integrate import solve_ivp
from scipy.special import eval_legendre, hyperu, loggamma, spherical_jn, spherical_yn
from under_jit import answer, solve_in_jit

import jaxscat
from jaxscat import DataSet, Grid, bound_states, solve
from jaxscat.core.kinematics import FINE_STRUCTURE, HBAR_C
from jaxscat.numerics import coulomb_waves

UNIT = 41.47  # ħ²/2μ of the default masses.
MASS = HBAR_C**2 / UNIT
R, THETA = np.array([0.1, 0.7, 2.0, 6.0, 40.0]), np.array([0.0, 1.0, 2.5])
YUKAWAS = [1438.72, -626.885], [613.69, 305.86]


def yukawas(_, r):
    return sum(a * jnp.exp(-m * r / HBAR_C) for a, m in zip(*YUKAWAS, strict=True)) / r


def test_bonn_bs_deuteron(reference):
    table, level = reference("deuteron_bonn_b"), bound_states(jaxscat.bonn_b(), channel="I=0")
    u = level.wave_function(table["r_fm"])
    assert list(u) == ["3S1", "3D1"]  # Its artefact in 1P1 lies far deeper.
    assert np.allclose([u["3S1"][0], u["3D1"][0]], [table["u"], table["w"]], 0, 1e-5)
    a, share = level.asymptotic, level.probabilities["3D1"]
    found = [share, level.radius / 2, level.quadrupole, a["3S1"], a["3D1"] / a["3S1"]]
    assert np.allclose(np.ravel(found), [0.049868, 1.96882, 0.278217, 0.88604, 0.02646], 1e-4, 0)
    # The residue of t at the level is its wave function.
    q, binding = np.array([30.0, 200.0, 600.0]), float(level.momentum[0]) ** 2 / 938.926
    shifts = 0.3 * np.exp(2j * np.pi * (np.arange(8) + 0.5) / 8)
    t = jaxscat.wave_matrices(jaxscat.bonn_b(), "3D1", q, energy=shifts - binding).t
    vertex = np.vstack([*level.momentum_wave_function(q).values()]) * (binding + q**2 / 938.926)
    residue = np.einsum("e,eabpq->abpq", shifts / 8, t)
    assert error(residue, np.einsum("ap,bq->abpq", vertex, vertex)) < 1e-4


def test_yamaguchis_level_and_its_derivatives_in_closed_form():
    def exact(beta, r, q):
        kappa = np.pi * jnp.sqrt(MASS * model.strength / beta) - beta
        k, b = kappa / HBAR_C, beta / HBAR_C
        size = jnp.sqrt(2 * k * b * (k + b)) / (b - k)
        squared = 2 * size**2 * (1 / (2 * k) ** 3 + 1 / (2 * b) ** 3 - 2 / (k + b) ** 3)
        psi = jnp.sqrt(4 * kappa * beta * (kappa + beta) ** 3 / np.pi)
        psi /= (q**2 + kappa**2) * (q**2 + beta**2)
        return jnp.stack([size * (jnp.exp(-k * r) - jnp.exp(-b * r)), psi, size, squared**0.5])

    def ours(beta, r, q):
        level = bound_states(model.with_parameters({"beta": beta}), 2)  # The second is missing.
        found = level.wave_function(r), level.momentum_wave_function(q), level.asymptotic
        return jnp.stack([x["S"][0] for x in found] + [level.radius[0]])

    def both(function):
        def logs(*point):
            return jnp.log(function(*point)).sum(), function(*point)

        points = np.array([0.9, 1.0]) * model.beta, np.array([0.5, 30.0]), np.array([10.0, 900.0])
        return jax.jit(jax.vmap(jax.grad(logs, (0, 1, 2), has_aux=True)))(*points)

    model = jaxscat.yamaguchi()
    for own, right in zip(*(jax.tree.leaves(both(f)) for f in (ours, exact)), strict=True):
        assert error(own, right) < 1e-5


def test_poschl_tellers_levels_out_of_a_vmap():
    """With λ = 5 its odd states have κ = 4 and 2, and with λ = 4 they have 3 and 1."""

    def well(n, r):
        return -UNIT * n * (n + 1) / jnp.cosh(r) ** 2

    def levels(n):
        return bound_states(jaxscat.local_potential(well, n, reach=14.0), 3, grid=Grid(64, 4))

    found = jax.jit(jax.vmap(levels))(np.array([5.0, 4.0]))
    u, deepest = found.wave_function(R), np.tanh(R) / np.cosh(R) ** np.array([[4], [3]])
    assert np.allclose(u["S"][:, 0], deepest * np.sqrt([[315 / 16], [105 / 8]]), 1e-6, 0)
    assert np.allclose(found.asymptotic["S"][:, 0], np.sqrt([315 / 16, 105 / 8]) * [16, 8], 1e-6)
    assert np.allclose(found.probabilities["P"][:, 1], 1) and not u["S"][:, 1].any()
    assert np.allclose(found.quadrupole[:, 1], -(found.radius[:, 1] ** 2) / 10)
    copy = pickle.loads(pickle.dumps(found))
    assert np.array_equal(copy.energy, found.energy, equal_nan=True)
    with pytest.raises(ValueError, match="lost their model"):
        copy.wave_function(R)


def test_levels_with_charges_in_both_spaces():
    """The second is an atom's 2s, which the nuclear level has pushed up from 1s."""
    grid, r = Grid(48, 2), np.append(R, [200.0, 900.0])
    models = (
        jaxscat.yukawa(*YUKAWAS, charges=(1, -1)),
        jaxscat.local_potential(yukawas, charges=(1, -1), reach=14.0),
    )
    for charge, count in (-1.0, 3), (1.0, 1):
        a, b = (
            bound_states(m.with_parameters({"charges.1": charge}), 3, grid=grid) for m in models
        )
        assert a.converged.all() and np.isfinite(a.energy).sum() == count
        for name in "energy", "radius":
            assert np.allclose(getattr(a, name), getattr(b, name), 5e-5, equal_nan=True)
        own, other = (x.wave_function(r)["S"][:count] for x in (a, b))
        assert np.allclose(own, other, 0, 1e-5)
        kappa = np.asarray(a.momentum[0])
        x, eta = 2 * kappa * 40 / HBAR_C, charge * FINE_STRUCTURE * MASS / 2 / kappa
        tail = a.asymptotic["S"][0] * np.exp(-x / 2) * x * hyperu(1 + eta, 2, x)
        assert abs(own[0, 4] / tail - 1) < 1e-5
        if charge < 0:  # A P wave hardly feels the short-range force.
            assert np.isclose(b.energy[2], -MASS * FINE_STRUCTURE**2 / 16, 1e-4)


def test_a_displaced_well_has_the_moments_of_its_level_moved():
    def well(shift, r, cosine):
        return -150 * jnp.exp(-(r**2 - 2 * r * shift * cosine + shift**2) / 1.5**2)

    model = jaxscat.local_potential(well, 0.0, reach=8.0)

    @jax.jit
    def moments(z):
        level = bound_states(model.with_parameters({"values": z}), grid=Grid(24, 8))
        return level.radius**2, level.quadrupole, level.probabilities, level.wave_function(1.0)["P"]

    here, (squared, quadrupole, shares, p) = jax.device_get([moments(0.0), moments(0.4)])
    assert np.isclose(squared, here[0] + 0.4**2, 1e-5)
    assert np.isclose(quadrupole, 0.4**2 / 2, 1e-4) and abs(here[1]) < 1e-9
    assert np.isclose(sum(shares.values()), 1) and shares["P"] > 0.01 and p > 0


def test_a_level_of_two_channels_in_closed_form():
    def separable(strengths, q_out, q_in):
        return strengths / ((q_out @ q_out + 300**2) * (q_in @ q_in + 300**2))

    pairs, strengths = (
        {"a": (900, 900), "b": (920, 900)},
        -4000 * np.array([[1, -0.5], [-0.5, 0.25]]),
    )
    model = jaxscat.coupled_channels(separable, strengths, pairs=pairs, scale=300.0)
    level = bound_states(model, grid=Grid(32, 2))
    masses = np.array([[450], [920 * 900 / 1820]])
    kappas = np.sqrt(2 * masses * (np.array([[0], [20]]) - level.energy[0]))
    shapes = np.exp(-kappas * R / HBAR_C) - np.exp(-300 * R / HBAR_C)
    exact, u = shapes * masses * [[1], [-0.5]] / (300**2 - kappas**2), level.wave_function(R)
    assert np.allclose([u["a S"][0], u["b S"][0]], exact * u["a S"][0, 1] / exact[0, 1], 1e-4, 1e-8)
    dataset = level.to_xarray(r=R, q=[10.0, 50.0])
    assert dataset.wave_function.sel(wave="b S", level=0, r=2.0) == u["b S"][0, 2]
    assert np.isclose(dataset.probability.sum(), 1) and 0 < dataset.wave_error < 1e-3
    for bad, message in (-1.0, "sizes of 0 or more"), ([], "empty"):
        with pytest.raises(ValueError, match=message):
            level.wave_function(bad)


def test_two_nucleons_bind_at_odd_parity():
    def odd(_, q_out, q_in):
        shape = (q_out @ q_in) / ((q_out @ q_out + 400**2) * (q_in @ q_in + 400**2)) ** 2
        return {"central": -1e13 * shape / 4, "spin_spin": 1e13 * shape / 4}  # The singlet alone.

    level = bound_states(jaxscat.operator_potential(odd), channel="I=0", grid=Grid(24, 2))
    q, kappa = np.array([50.0, 300.0]), level.momentum[0]
    assert np.isclose(
        1e13 * 938.926 * (400 + 4 * kappa + kappa**2 / 400),
        192 * np.pi * 400**2 * (400 + kappa) ** 4,
    )
    ((name, psi),) = level.momentum_wave_function(q).items()
    ratios = psi[0] * (q**2 + kappa**2) * (q**2 + 400**2) ** 2 / q
    assert name == "1P1" and np.isclose(ratios[0], ratios[1], 1e-5)


def test_coulomb_waves_solve_their_equation():
    for eta in -3.0, 0.2, 26.0:
        rho = np.array([0.3, 8.0, 100.0, 900.0])

        def equation(x, y, eta=eta):  # Kummer's, for M(−iη, 1, ix).
            return [y[1], (1j - 1 / x) * y[1] + eta * y[0] / x]

        start = [1 + eta * 1e-9 + 0j, eta]
        kummer = solve_ivp(equation, (1e-9, 1800), start, "DOP853", 2 * rho, rtol=1e-11, atol=0).y[
            0
        ]
        exact = np.exp(loggamma(1 + 1j * eta) - np.pi * eta / 2 - 1j * rho) * kummer
        assert np.allclose(jax.jit(coulomb_waves.incoming)(eta, rho, np.pi), exact, 1e-7, 0)


def test_a_hard_sphere_and_its_slope_in_closed_form():
    ell, k = np.arange(20)[:, None, None], 150 / HBAR_C

    def exact(radius):
        def hankel(x):
            return spherical_jn(ell, x) + 1j * spherical_yn(ell, x)

        waves = -spherical_jn(ell, k * radius) / hankel(k * radius) * hankel(k * R[:, None])
        outside = ((2 * ell + 1) * 1j**ell * waves * eval_legendre(ell, np.cos(THETA))).sum(0)
        return (outside + np.exp(1j * k * R[:, None] * np.cos(THETA))) * (radius < R[:, None])

    def ours(radius):
        model = jaxscat.local_potential(
            lambda a, r: jnp.where(r < a, jnp.inf, 0), radius, reach=5.0
        )
        return solve(model, momentum=150.0, grid=Grid(32, 12)).wave_function(R[:, None], THETA)

    found, slope = jax.jit(lambda a: jax.jvp(ours, (a,), (1.0,)))(1.5)
    assert np.allclose(found, exact(1.5), 0, 1e-6)
    assert np.allclose(slope, (exact(1.5001) - exact(1.4999)) / 2e-4, 0, 1e-5)


def test_scattering_with_charges_in_both_spaces():
    models = (
        jaxscat.yukawa(*YUKAWAS, charges=(2, 2)),
        jaxscat.local_potential(yukawas, charges=(2, 2)),
    )
    solutions = [solve_in_jit(model, momentum=[40.0, 300.0]) for model in models]
    own, other = (s.wave_function(np.append(R, 1e4)[:, None], THETA) for s in solutions)
    assert own.shape == (2, 6, 3) and np.allclose(own[:, 1:], other[:, 1:], 0, 1e-4)
    assert np.allclose(own[:, 0], other[:, 0], 0, 5e-4)  # The core needs the highest momenta.
    k, r, theta = 40 / HBAR_C, 1e4, THETA[1:]
    eta = 2 * FINE_STRUCTURE * MASS / 40
    scattered = own[0, -1, 1:] - answer(coulomb_waves.incoming, eta, k * r, theta)
    far = scattered * r * np.exp(-1j * (k * r - eta * np.log(2 * k * r)))
    assert error(far, solutions[0].nuclear_amplitude(theta)[0]) < 1e-3
    with pytest.raises(ValueError, match=r"pass r\[:, None\]"):
        solutions[0].wave_function(R, THETA)


def test_two_neutrons_far_out_and_half_off_shell():
    solution, r = (
        solve_in_jit(jaxscat.bonn_b(), t_lab=60.0, channel="nn", method="partial_waves"),
        1e6,
    )
    k, amplitude = float(solution.momentum) / HBAR_C, solution.spin_matrix(THETA)
    plane = np.exp(1j * k * r * np.cos(THETA))[:, None, None]
    incoming = plane * np.eye(4) - plane.conj() * np.eye(4)[[0, 2, 1, 3]]
    far = (solution.wave_function(r, THETA) - incoming) * r * np.exp(-1j * k * r)
    assert error(far, amplitude) < 1e-4
    on_shell = solution.half_shell(solution.momentum, THETA)
    assert error(-HBAR_C * 938.926 / (4 * np.pi) * on_shell, amplitude) < 1e-6


def test_a_reaction_with_spin_far_out_and_half_off_shell():
    def mixing(_, q_out, q_in):
        def along(q):
            return jnp.array([[q[2], q[0] - 1j * q[1]], [q[0] + 1j * q[1], -q[2]]]) / 300

        rows = [[2 * jnp.eye(2), along(q_in)], [along(q_out), jnp.eye(2)]]
        return (
            -3e-7
            * jnp.array(rows)
            * jnp.exp(
                -((q_out - q_in) ** 2).sum() / 400**2 - (q_out @ q_out + q_in @ q_in) / 900**2
            )
        )

    pairs, r = {"a": (500, 900), "b": (500, 930)}, 1e6
    model = jaxscat.coupled_channels(mixing, pairs=pairs, spin=0.5, parities={"b": -1}, scale=400.0)
    solution = solve_in_jit(
        model, w=1460.0, channel="a -> b", grid=Grid(16, 4), method="partial_waves"
    )
    masses = np.array([500 * 900 / 1400, 500 * 930 / 1430])
    k = np.sqrt(2 * masses * [60, 30])
    cos, sin = np.cos(THETA / 2), np.sin(THETA / 2)
    amplitude = np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1) @ solution.amplitude(THETA)
    far = solution.wave_function(r, THETA) * r * np.exp(-1j * k[1] * r / HBAR_C)
    assert error(far * np.sqrt(k[1] / masses[1] * masses[0] / k[0]), amplitude) < 1e-4
    on_shell = -4 * np.pi**2 * HBAR_C * solution.half_shell(k[1], THETA)
    assert error(on_shell * np.sqrt(masses.prod() * k[1] / k[0]), solution.amplitude(THETA)) < 1e-5


def test_levels_and_threshold_parameters_are_data():
    """Yamaguchi's binding and scattering length fix its two parameters."""
    beta, kappa = 290.0, 44.0
    length = 2 * HBAR_C * (beta + kappa) ** 2 / (beta * kappa * (2 * beta + kappa))
    data = [
        DataSet("binding_energy", [kappa**2 / MASS] * 2, 1e-3),
        DataSet("scattering_length", length, 1e-3, wave="S"),
    ]
    result = jaxscat.fit(jaxscat.yamaguchi(), data, free=["beta", "strength"], grid=Grid(16, 2))
    assert result.converged and abs(result.parameters["beta"] / beta - 1) < 1e-4
    assert len(result.plot().axes) == 2
    for arguments, keywords, message in (
        (("binding_energy", -2.2), {}, "positive"),
        (("radius", 4.0), {"t_lab": 1.0}, "does not depend on t_lab"),
        (("radius", 4.0), {"level": -1}, "whole number"),
        (("cross_section", 4.0), {"wave": "S", "t_lab": 1.0}, "does not depend on wave"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            DataSet(*arguments, **keywords)
