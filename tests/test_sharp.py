"""Tables, shells, steep surfaces and hard cores in coordinate space, and levels near threshold."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from battery import HBAR_C, NUCLEON
from explicit import error
from scipy.optimize import brentq, newton
from sharp_battery import measured_sharp, sharp_battery

import jaxscat
from jaxscat import Grid, local_potential, solve
from jaxscat.numerics.jaxprs.edges import edges_of, is_separable

MASSES = {"projectile_mass": NUCLEON, "target_mass": NUCLEON}
UNIT = HBAR_C**2 / NUCLEON


def test_values_slopes_and_estimates_of_each_sharp_kind():
    true, estimate, slope = np.array([*map(measured_sharp, sharp_battery(6, seed=1))]).T
    assert true.max() < 2e-4 and slope.max() < 1e-3
    assert (estimate < 2e-3).all() and (estimate > true / 5).all()


STEPS = jnp.array([3.0, 2.0, 0.0])


@pytest.mark.parametrize(
    "function",
    [
        lambda p, r: STEPS[jnp.searchsorted(p * np.array([1.0, 9.0]), r, method="sort")],
        lambda p, r: STEPS[jnp.digitize(r, p * np.array([1.0, 9.0]))],
        lambda p, r: STEPS[(r / p).astype(int).clip(max=1)],
        lambda p, r: STEPS[jnp.round(r / p / 2).astype(int).clip(max=1)],
        lambda p, r: STEPS[abs(r - p * np.array([0.0, 2.0, 30.0])).argmin()],
        lambda p, r: jax.lax.cond(r < 9, lambda: 1.0 * (r**2 < p**2), lambda: 0.0),
        lambda p, r: jnp.heaviside(p - r, 0.5),
    ],
    ids=["sort", "digitize", "truncation", "rounding", "nearest", "cond", "heaviside"],
)
def test_an_edge_moves_with_its_parameter_however_it_is_written(function):
    def edges(p):
        return edges_of(lambda r: function(p, r), np.linspace(0, 2.03, 65))

    places, slopes = map(np.asarray, jax.jit(lambda p: jax.jvp(edges, (p,), (1.0,)))(1.3))
    is_found = abs(places - 1.3) < 1e-12
    assert is_found.any() and np.allclose(slopes[is_found], 1, 1e-10)


def test_two_edges_at_one_radius_have_their_own_slopes():
    def layers(p, r):
        return jnp.where(r < p[0], -30.0, 0) - 10j * jnp.heaviside(1 - r / p[1], 0.5)

    @jax.jit
    @jax.jacfwd
    def slopes(radii):
        model = local_potential(layers, radii, reach=4.0)
        return solve(model, t_lab=20.0, grid=Grid(16, 2)).total_cross_section()

    assert np.allclose(slopes(np.array([2.0, 2.0])), slopes(np.array([2.0, 2.00001])), 1e-3)


def test_energies_share_their_cells_only_if_nothing_moves():
    assert is_separable(lambda r, e: jnp.where(r < 2, e**2, 0) / (1 + jnp.exp(r)) + 1j * e * r)
    for moving in (lambda r, e: jnp.exp(-r * e), lambda r, e: 1 / (r + e), lambda r, e: r < e):
        assert not is_separable(moving)


def cored(p, r):
    return jnp.where(r < p["core"], jnp.inf, jnp.where(r < 2, -p["depth"], 0))


def test_a_hard_core_has_its_levels_its_pole_and_levinsons_phases():
    model = local_potential(cored, {"core": 0.5, "depth": 600.0}, reach=4.0, **MASSES)

    def mismatch(k, core=0.5):
        """Zero where the S wave only goes out."""
        inner = np.sqrt(k**2 + 600 / UNIT)
        return inner * np.cos(inner * (2 - core)) - 1j * k * np.sin(inner * (2 - core))

    def deepest(core):
        return -UNIT * brentq(lambda kappa: mismatch(1j * kappa, core).real, 3, 3.7) ** 2

    def levels(core):
        found = jaxscat.bound_states(model.with_parameters({"core": core}), 2, grid=Grid(32, 2))
        return found.energy

    energies, slopes = jax.jit(lambda core: jax.jvp(levels, (core,), (1.0,)))(0.5)
    assert error(energies[0], deepest(0.5)) < 1e-8 and energies[0] < energies[1] < 0
    assert error(slopes[0], (deepest(0.50001) - deepest(0.49999)) / 2e-5) < 1e-6
    k = np.array([1e-3, 0.8])
    phases = solve(model, momentum=HBAR_C * k).phase_shifts(1)["S"]
    assert abs(phases[0] - 2 * np.pi) < 0.01
    assert error(np.exp(2j * phases), np.exp(-4j * k) * mismatch(-k) / mismatch(k)) < 1e-6
    sphere = solve(model.with_parameters({"depth": 0}), momentum=HBAR_C * k)
    assert error(sphere.phase_shifts(1)["S"], -0.5 * k) < 1e-6
    w = 2 * NUCLEON + UNIT * newton(mismatch, 3.5 - 0.6j) ** 2
    assert abs(jaxscat.pole(model, "S", w + 5, grid=Grid(64, 2)).w - w) < 1e-3


def test_a_tail_behind_a_wall_and_an_argument_called_l_are_flagged():
    walled = local_potential(lambda _, r: jnp.where(r < 0.5, 1e30, -30 / r**3), reach=5.0)
    with pytest.warns(RuntimeWarning, match="has not died out"):
        solve(walled, t_lab=1.0, method="direct", grid=Grid(4, 2))
    with pytest.raises(ValueError, match="'l' would get cos θ"):
        local_potential(lambda p, r, l: l * r)  # noqa: E741


def test_the_default_grid_suits_an_alpha_particle_on_lead():
    def well(_, r):
        return -(185 + 25j) * jax.nn.sigmoid((1.4 * 208 ** (1 / 3) - r) / 0.52)

    masses = {"projectile_mass": 3727.379, "target_mass": 193729.0}
    model = local_potential(
        well, reach=20.0, charges=(2, 82), charge_radius=1.3 * 208 ** (1 / 3), **masses
    )
    solution = solve(model, t_lab=139.0)
    # By Numerov's method with mpmath's Coulomb functions.
    assert error(solution.reaction_cross_section(), 2747.546) < 1e-4
    assert solution.error < 1e-3 and solution.grid.n_theta > 90


@pytest.mark.filterwarnings("ignore:the grid")
def test_very_shallow_levels_and_the_range_at_unitarity():
    """Pöschl and Teller's well binds at κ = excess/fm, and Yamaguchi's at β (√ratio − 1)."""
    well = local_potential(lambda n, r: -UNIT * n * (n + 1) / jnp.cosh(r) ** 2, 1.0, **MASSES)
    critical = 285.9**3 / (np.pi**2 * NUCLEON)
    for excess in (1e-4, 5e-6):
        for model, kappa in (
            (well.with_parameters({"values": 1 + excess}), HBAR_C * excess),
            (jaxscat.yamaguchi(critical * (1 + excess) ** 2, 285.9, **MASSES), 285.9 * excess),
        ):
            found = jaxscat.bound_states(model)
            miss = error(found.momentum[0] ** 2, kappa**2)
            assert miss < 1e-3 and miss < 5 * found.error[0] + 1e-6
    at_unitarity = jaxscat.yamaguchi(critical, 285.9, **MASSES)
    found = jaxscat.threshold_parameters(at_unitarity, max_l=0)["S"]
    assert error(found.effective_range, 3 * HBAR_C / 285.9) < 1e-5
    # With a complex strength 1/a + r k²/2 is complex, and stays exact to that order.
    ratio, inverse = 0.7 + 0.3j, HBAR_C / 285.9
    found = jaxscat.threshold_parameters(
        jaxscat.yamaguchi(critical * ratio, 285.9, **MASSES), max_l=0
    )["S"]
    assert error(found.scattering_length, (2 * inverse / (1 - 1 / ratio)).real) < 1e-5
    assert error(found.effective_range, (inverse * (1 + 2 / ratio)).real) < 1e-5
