from functools import partial

import explicit as x
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from explicit import HBAR_C, error
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import newton
from under_jit import solve_in_jit

import jaxscat
from jaxscat import Grid, malfliet_tjon, scalar_potential, solve, t_matrix, yamaguchi

THETA = np.linspace(0, np.pi, 7)
MASS = HBAR_C**2 / 41.47
T_LAB = np.array([20.0, 300.0])


def gaussian(c, q_out, q_in):
    """A well of the range 1 fm, moved along z by c["shift"] fm."""
    transfer = (q_out - q_in) / HBAR_C
    well = jnp.exp(-transfer @ transfer / 4 - 1j * transfer[2] * c["shift"])
    return c["depth"] * well / (2 * np.pi**0.5 * HBAR_C) ** 3


@pytest.mark.parametrize(("grid", "tolerance"), [(None, 1e-3), (Grid(56, 24), 1e-5)])
def test_malfliet_tjon_amplitudes(reference, grid, tolerance):
    rows = reference("malfliet_tjon_amplitudes")
    energies = np.unique(rows["e_cm_mev"])
    expected = (rows["re_f_fm"] + 1j * rows["im_f_fm"]).reshape(len(energies), -1)
    found = solve(malfliet_tjon(), t_lab=2 * energies, grid=grid).amplitude(THETA)
    assert max(map(error, found, expected)) < tolerance


def test_malfliet_tjon_has_one_bound_state():
    states = jaxscat.bound_states(malfliet_tjon(), 2, grid=Grid(64, 16))
    assert abs(states.energy[0] + 2.230688) < 1e-4
    assert states.converged.all() and np.isnan(states.energy[1])


def tau(strength, beta, k):
    """T = τ g(q′) g(q) for Yamaguchi's potential."""
    return 1 / (-1 / strength + np.pi**2 * MASS / (beta * (beta - 1j * k) ** 2))


@given(
    strength=st.floats(-9000, 9000).filter(lambda s: abs(s) > 1),
    beta=st.floats(200, 500),
    k=st.floats(5, 600),
)
def test_yamaguchi_off_shell_against_its_closed_form(strength, beta, k):
    q = np.array([0.0, 90.0, 700.0])
    found = t_matrix(
        yamaguchi(strength, beta),
        momentum=k,
        q_out=q,
        q_in=q,
        theta_out=0.3,
        theta_in=2.0,
        max_m=2,
        grid=Grid(64, 2),
    )
    form = 1 / (q**2 + beta**2)
    assert error(found.t, tau(strength, beta, k) * np.outer(form, form)) < 1e-6


def test_yamaguchi_bound_state_and_effective_range_with_their_gradients():
    def exact(strength, beta=285.9):
        kappa = np.sqrt(np.pi**2 * MASS * strength / beta) - beta
        length = 2 * (beta + kappa) ** 2 / (kappa * beta * (2 * beta + kappa))
        reach = ((beta + kappa) ** 2 + 2 * beta**2) / (beta * (beta + kappa) ** 2)
        return np.array([-(kappa**2) / MASS, HBAR_C * length, HBAR_C * reach])

    def found(strength):
        low = jaxscat.threshold_parameters(yamaguchi(strength), max_l=0, grid=Grid(64, 2))["S"]
        energy = jaxscat.bound_states(yamaguchi(strength), grid=Grid(64, 2)).energy[0]
        return (jnp.stack([energy, low.scattering_length, low.effective_range]),) * 2

    slopes, values = jax.jit(jax.vmap(jax.jacrev(found, has_aux=True)))(np.array([3392.0, 4000.0]))
    assert np.allclose(values[1], exact(4000.0), 1e-5, 0)
    assert np.allclose(slopes[1], x.difference(exact, 4000.0, 1.0), 1e-4, 0)


def test_a_resonance_pole_against_its_closed_form():
    def p_wave(strength, q_out, q_in):
        return -strength * (q_out @ q_in) / ((q_out @ q_out + 300**2) * (q_in @ q_in + 300**2)) ** 2

    def inverse(k, strength=5.8e9):  # 1/τ, times a constant.
        return 1 / strength + np.pi**2 * MASS / 24 * (k**2 + 1200j * k - 300**2) / (
            300**3 * (300 - 1j * k) ** 4
        )

    k = newton(inverse, 60 - 10j)
    found = jaxscat.pole(
        scalar_potential(p_wave, 5.8e9, scale=300.0), "P", 2 * MASS + 5 - 2j, grid=Grid(48, 4)
    )
    assert found.error < 1e-5
    assert error(found.w - 2 * MASS, k**2 / MASS) < 1e-6
    wave = -2 * np.pi**2 * MASS * k**3 / 3 / (k**2 + 300**2) ** 4 / -x.difference(inverse, k, 0.01)
    assert error(found.residue, -wave * 2 * k / MASS) < 1e-5


@pytest.mark.heavy
def test_a_displaced_potential_at_oblique_incidence():
    shift, theta_in, phi = 0.6, 0.9, np.array([0.0, 1.0, 2.5])
    moved = scalar_potential(
        gaussian, {"depth": -60 - 5j, "shift": shift}, spherical=False, scale=400.0
    )
    sides = {"theta_in": theta_in, "theta_out": THETA[:, None], "phi_out": phi}

    @partial(jax.jit, static_argnums=0)  # This spares the second grid, which only `error` needs.
    def summed(max_m):
        found = t_matrix(moved, t_lab=80.0, max_m=max_m, grid=Grid(24, 16), **sides)
        return found.amplitude, found.truncation_error

    centred = solve_in_jit(
        scalar_potential(
            lambda c, *q: gaussian(c | {"shift": 0}, *q), {"depth": -60 - 5j}, scale=400.0
        ),
        t_lab=80.0,
    )
    cosine = np.cos(THETA[:, None]) * np.cos(theta_in) + np.sin(THETA[:, None]) * np.sin(
        theta_in
    ) * np.cos(phi)
    phase = centred.momentum / HBAR_C * shift * (np.cos(THETA[:, None]) - np.cos(theta_in))
    expected = np.exp(-1j * phase) * centred.amplitude(np.arccos(cosine))
    assert error(summed(6)[0], expected) < 1e-5
    assert centred.total_cross_section() > 1.05 * centred.integrated_cross_section()
    short, truncation_error = summed(2)
    assert 1e-4 < error(short, expected) < truncation_error < 1


def test_symmetry_is_checked():
    def lopsided(_, q_out, q_in):
        return 1e-7 * jnp.exp(-((q_out - q_in)[0] ** 2 + q_out @ q_out + q_in @ q_in) / 400**2)

    moved = scalar_potential(gaussian, {"depth": -60, "shift": 0.5})
    report = jaxscat.check_symmetry(moved)
    assert report.axial < 1e-12 and report.half_shell < 1e-12 and report.spherical > 0.01
    with pytest.raises(ValueError, match="spherical=False"):
        solve(moved, t_lab=50.0)
    broken = scalar_potential(lopsided, spherical=False)
    with pytest.raises(ValueError, match="axial symmetry"):
        solve(broken, t_lab=50.0)
    hidden = jax.jit(lambda t: solve(broken, t_lab=t, method="born").amplitude(1.0))(50.0)
    assert np.isnan(hidden)


def test_an_energy_dependent_relativistic_potential_against_quadrature():
    def separable(strength, q_out, q_in, energy):
        return strength * (1 + energy / 100) / ((q_out @ q_out + 300**2) * (q_in @ q_in + 300**2))

    k, masses = 250.0, np.array([140.0, 940.0])
    model = scalar_potential(
        separable, -2000.0, projectile_mass=140, target_mass=940, relativistic=True, scale=400.0
    )
    energies = np.hypot(masses, k)

    def smooth(q):  # The integrand times q − k.
        return (
            -4
            * np.pi
            * q**2
            / (q**2 + 300**2) ** 2
            / ((q + k) / (np.hypot(masses, q) + energies)).sum()
        )

    loop = quad(smooth, 0, 3 * k, weight="cauchy", wvar=k)[0] + 1j * np.pi * smooth(k)
    loop += quad(lambda q: smooth(q) / (q - k), 3 * k, np.inf, epsabs=0)[0]
    t = 1 / (1 / (-2000 * (1 + (energies - masses).sum() / 100)) - loop) / (k**2 + 300**2) ** 2
    expected = -4 * np.pi**2 * energies.prod() / energies.sum() * HBAR_C * t
    assert error(solve_in_jit(model, momentum=k, grid=Grid(48, 2)).amplitude(1.0), expected) < 1e-7


def test_moving_frames():
    rest = solve(malfliet_tjon(), t_lab=T_LAB).amplitude(THETA)
    assert (
        error(solve(malfliet_tjon(), t_lab=T_LAB, total_momentum=900.0).amplitude(THETA), rest)
        < 1e-12
    )
    # The relativistic equation does feel P, and must become Galilean for slow heavy particles.
    heavy = jaxscat.yukawa([-0.5], [300], projectile_mass=1e5, target_mass=3e5, relativistic=True)
    slow = solve_in_jit(heavy, momentum=200.0, total_momentum=[0.0, 900.0]).amplitude(THETA)
    assert 0 < error(slow[1], slow[0]) < 1e-5
    light = jaxscat.yukawa([-90], [300], projectile_mass=140, target_mass=940, relativistic=True)
    fast = solve_in_jit(light, momentum=200.0, total_momentum=[0.0, 900.0])
    assert np.allclose(fast.total_cross_section(), fast.integrated_cross_section(), 1e-5, 0)


@pytest.mark.parametrize("averaged", [False, True])
def test_pauli_blocking_of_a_p_wave_against_quadrature(averaged):
    fermi, k = 266.0, np.array([[100.0], [300.0], [500.0]])
    total = np.array([300.0, 700.0])

    def p_wave(_, q_out, q_in):
        return -1e10 * (q_out @ q_in) / ((q_out @ q_out + 300**2) * (q_in @ q_in + 300**2)) ** 2

    def expected(k, p):
        def smooth(q):  # The mean of Q cos²θ is x³/3, or x/3 with the averaged operator.
            opening = np.clip((p**2 / 4 + q**2 - fermi**2) / (p * q), 0, 1)
            return (
                -4
                * np.pi
                / 3
                * MASS
                * opening ** (1 if averaged else 3)
                * q**4
                / (q**2 + 300**2) ** 4
                / (q + k)
            )

        kinks = [np.sqrt(abs(fermi**2 - p**2 / 4)), abs(p / 2 - fermi), p / 2 + fermi, k]
        loop = quad(lambda q: (smooth(q) - smooth(k)) / (q - k), 0, 2 * k, points=kinks, epsabs=0)[
            0
        ]
        loop += quad(lambda q: smooth(q) / (q - k), 2 * k, 3e4, points=kinks, epsabs=0)[0]
        t = k**2 / (k**2 + 300**2) ** 4 / (-1e-10 - loop - 1j * np.pi * smooth(k))
        return -2 * np.pi**2 * MASS * HBAR_C * t

    model = jaxscat.nuclear_matter(scalar_potential(p_wave, scale=400.0), fermi, averaged=averaged)
    found = solve_in_jit(model, momentum=k, total_momentum=total, grid=Grid(64, 4)).amplitude(0.0)
    assert np.allclose(found, np.vectorize(expected)(k, total), 1e-5, 0)


def test_gradient_in_nuclear_matter():
    def loss(model):
        return solve(model, momentum=300.0, total_momentum=300.0, grid=Grid(20, 4)).cross_section(
            1.0
        )

    x.check_gradient(
        loss, jaxscat.nuclear_matter(malfliet_tjon(), 266.0), ["fermi_momentum", "attraction"]
    )
