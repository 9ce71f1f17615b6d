"""What the energies of a call share: nodes, a kernel and guesses."""

import explicit as x
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from explicit import HBAR_C, error
from hypothesis import given
from hypothesis import strategies as st

from jaxscat import Grid, malfliet_tjon, nucleon_exchange, scalar_potential, solve, yamaguchi
from jaxscat.numerics.quadrature import n_shared, shared_rule

THETA = np.linspace(0, np.pi, 7)
MASS = HBAR_C**2 / 41.47
# Yamaguchi's potential has its lowest band up to 256 MeV, and so these nodes.
NODES = np.asarray(shared_rule(32, 1.0, 1.3 * 256, 1.0)[0][: n_shared(32)], float)


def closed_form(strength, beta, k):
    tau = 1 / (-1 / strength + np.pi**2 * MASS / (beta * (beta - 1j * k) ** 2))
    return -2 * np.pi**2 * MASS * HBAR_C * tau / (k**2 + beta**2) ** 2


def separable(strength, beta, k):
    return solve(yamaguchi(strength, beta), momentum=k).amplitude(0.0)


def with_derivatives(function):
    def along_k(function):
        return lambda *at: jax.jvp(lambda k: function(*at[:2], k), at[2:], (at[2] ** 0,))[1]

    def all_of(*at):
        by_parameters = jax.jacfwd(function, (0, 1))(*at)
        return (
            function(*at),
            *by_parameters,
            along_k(function)(*at),
            along_k(along_k(function))(*at),
        )

    return jax.jit(all_of)


FOUND, EXACT = with_derivatives(separable), with_derivatives(closed_form)


@given(
    node=st.integers(0, 18),
    offset=st.sampled_from([0, 1e-16, -1e-14, 1e-12, -1e-12, 1e-9, 1e-6]),
    strength=st.floats(500, 3000),
)
def test_values_and_derivatives_on_a_node_and_at_threshold(node, offset, strength):
    k = np.array([NODES[node] * (1 + offset), 1e-3, 0.02, 256.0])
    for found, exact in zip(FOUND(strength, 285.9, k), EXACT(strength, 285.9, k), strict=True):
        assert np.allclose(found, exact, 1e-6, 0)


def test_a_sweep_from_1_kev_to_2_gev():
    k = np.sqrt(MASS / 2 * np.geomspace(1e-3, 2000, 150))
    found, exact = (
        jax.jit(jax.jacrev(lambda v, f=f: jnp.abs(f(*v, k[::15]))))(np.array([3392, 285.9]))
        for f in (separable, closed_form)
    )
    assert np.allclose(found, exact, 1e-6, 0)
    assert np.allclose(separable(3392, 285.9, k), closed_form(3392, 285.9, k), 4e-7, 0)


def test_an_energy_does_not_depend_on_its_company():
    def at_50(*others):
        return solve(malfliet_tjon(), t_lab=[50.0, *others]).amplitude(THETA)[0]

    assert error(at_50(1e-3, 2000, 1e7), at_50(51, 52, 53)) < 1e-9
    alone = solve(malfliet_tjon(), t_lab=50.0)
    assert error(at_50(51, 52, 53), alone.amplitude(THETA)) < 2 * alone.grid_error()


@pytest.mark.parametrize(
    ("model", "method"), [(malfliet_tjon(), "partial_waves"), (nucleon_exchange(), "krylov")]
)
def test_most_of_a_long_sweep_takes_one_product_and_is_as_exact(model, method):
    t_lab = np.random.default_rng(0).permutation(np.linspace(20, 300, 150))
    settings = {"grid": Grid(16, 4), "method": method}
    long, short = (solve(model, t_lab=t, **settings) for t in (t_lab, t_lab[:40]))
    assert long.converged.all() and np.median(long.iterations) == 1 < short.iterations.min()
    assert error(long.amplitude(THETA)[:40], short.amplitude(THETA)) < 1e-9


def test_repeated_and_failed_energies_spoil_no_guess_and_no_gradient():
    def total(attraction, t_lab):
        solution = solve(malfliet_tjon(attraction=attraction), t_lab=t_lab, grid=Grid(12, 4))
        values = solution.cross_section(1.0)
        return jnp.where(solution.converged, values, 0).sum(), (solution.status, values)

    run = jax.jit(jax.value_and_grad(total, has_aux=True))
    good = np.linspace(5, 900, 50)
    (_, (status, values)), slope = run(600.0, np.concatenate([good, -good, good * np.nan, good]))
    (_, (_, expected)), expected_slope = run(600.0, np.tile(good, 4))
    assert status.tolist() == [0] * 50 + [2] * 100 + [0] * 50
    assert error(values[-50:], expected[:50]) < 1e-9 and error(2 * slope, expected_slope) < 1e-9
    assert error(slope, x.difference(lambda a: run(a, np.tile(good, 4))[0][0] / 2, 600, 0.5)) < 1e-6
    (_, (status, values)), _ = run(600.0, np.full(200, good[7]))
    assert not status.any() and error(values, expected[7]) < 1e-9


def test_a_potential_that_takes_the_energy_gets_each_one():
    def form(q):
        return 1 / (q @ q + 285.9**2)

    def potential(_, q_out, q_in, energy):
        return -(2000 + 10 * energy) * form(q_out) * form(q_in)

    k = np.array([30.0, 100.0, 300.0])
    found = solve(scalar_potential(potential, scale=285.9), momentum=k, grid=Grid(32, 2))
    assert error(found.amplitude(0.0), closed_form(2000 + 10 * k**2 / MASS, 285.9, k)) < 1e-8


def test_an_own_potential_need_not_be_symmetric():
    """V = −λ g_a(q′) g_b(q) has a closed form, and its adjoint is another equation."""

    def potential(p, q_out, q_in):
        bump = jnp.exp(-(q_out @ q_out + 3 * q_in @ q_in) / 300**2)
        return -p[0] / ((q_out @ q_out + p[1] ** 2) * (q_in @ q_in + 400**2)) + p[2] * bump

    def amplitude(p, method=None):
        model = scalar_potential(potential, p, scale=300.0)
        solution = solve(model, momentum=[60.0, 150.0], grid=Grid(24, 2), method=method)
        return solution.amplitude(0.0)

    a, b, k = 250, 400, np.array([60.0, 150.0])
    loop = -2 * np.pi**2 * MASS / ((a + b) * (a - 1j * k) * (b - 1j * k))
    exact = 2 * np.pi**2 * MASS * HBAR_C / (1 / 3000 + loop) / ((k**2 + a**2) * (k**2 + b**2))
    assert error(amplitude(np.array([3000, a, 0.0])), exact) < 1e-7
    p, step = np.array([3000, a, 1e-6]), np.array([30, 1, 1e-8])
    assert error(amplitude(p), amplitude(p, "direct")) < 1e-9
    slope = jax.jit(jax.grad(lambda p: amplitude(p).real.sum()))(p) @ step
    assert error(slope, x.difference(lambda h: amplitude(p + h * step).real.sum(), 0, 0.1)) < 1e-7
