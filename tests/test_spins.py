"""Coupled channels with any spins, identical particles and charges."""

import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from explicit import HBAR_C, SIGMA, error
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from spin_systems import CHARGED, DEPTHS, HYPERONS, KAONIC, MESONS, SYSTEMS, forms, wells
from under_jit import answer, solve_in_jit

import jaxscat
from jaxscat import Grid, coupled_channels, solve, spin
from jaxscat.cli.commands import run
from jaxscat.readers.sweeps import read_result

ALPHA, THETA = 1 / 137.035999, np.radians([20.0, 80, 150])
MASSES = np.array([*KAONIC.values()])
REDUCED, WAVES = MASSES.prod(1) / MASSES.sum(1), {"method": "partial_waves"}
pytestmark = pytest.mark.filterwarnings("ignore:the grid")


@pytest.mark.parametrize(
    ("name", "options", "tolerance"),
    [*((name, {}, 1e-4) for name in SYSTEMS), ("mesons", WAVES | {"grid": Grid(24, 10)}, 1e-5)],
)
def test_the_reference_amplitudes(reference, name, options, tolerance):
    rows = (rows := reference("spin_amplitudes"))[rows["system"] == name]
    energies, theta = np.unique(rows["w_mev"]), np.radians(np.unique(rows["theta_deg"]))
    solution = solve(SYSTEMS[name], w=energies, **options)
    for w, reaction in np.unique(rows[["w_mev", "reaction"]]).tolist():
        own, index = rows[(rows["w_mev"] == w) & (rows["reaction"] == reaction)], w == energies
        found = np.asarray(solution.to(reaction[-1]).nuclear_amplitude(theta))[index].ravel()
        miss = error(found, own["re_f_fm"] + 1j * own["im_f_fm"])
        assert miss < min(tolerance, solution.error[index][0] + 1e-8)


@given(first=st.integers(0, 3), second=st.integers(0, 3))
def test_the_spin_matrices(first, second):
    first, second = first / 2, second / 2
    (x, y, z), total = spin.matrices(first), spin.of_pair(first, second).sum(0)
    assert np.allclose(x @ y - y @ x, 1j * z) and np.allclose(
        z.diagonal(), first - np.arange(len(z))
    )
    assert (x.real >= 0).all() and np.allclose(2 * spin.matrices(0.5), SIGMA)
    for s in np.arange(abs(first - second), first + second + 1):
        states = spin.coupling(first, second, s)
        assert np.allclose(states.T @ total @ states, spin.matrices(s))
    up, (_, _, after) = spin.transition(first + 1, first), spin.matrices(first + 1)
    assert np.allclose(after @ up[0] - up[0] @ z, 1j * up[1])
    assert np.allclose((up @ up.conj().mT).sum(0), np.eye(len(after)))


def deltas_force(strengths, q_out, q_in):
    """Two identical particles of spin 1, and two others of 3/2 and 1/2 with the opposite parity."""
    gaussian, xx, orbital = forms(0.8, q_out, q_in)
    (one, other), (delta, nucleon) = spin.of_pair(1, 1), spin.of_pair(1.5, 0.5)
    own = strengths[0] * np.eye(9) + strengths[1] * jnp.tensordot(xx, one[:, None] @ other)
    last = strengths[2] * jnp.tensordot(orbital, delta - 3 * nucleon, 1) - 30 * np.eye(8)
    across = spin.coupling(1.5, 0.5, 1) @ spin.transition(1, 0) @ spin.coupling(1, 1, 0).T
    across += spin.coupling(1.5, 0.5, 2) @ spin.transition(2, 1) @ spin.coupling(1, 1, 1).T
    down, up = (strengths[3] / 300 * jnp.tensordot(q, across, 1) for q in (q_out, q_in))
    return gaussian * jnp.block([[own, up.conj().T], [down, last]])


DELTAS = coupled_channels(
    deltas_force,
    np.zeros(4),
    pairs={"a": (1000.0, 1000.0), "b": (1100.0, 910.0)},
    spins={"a": (1, 1), "b": (1.5, 0.5)},
    parities={"b": -1},
    identical=["a"],
    scale=500.0,
)


@settings(max_examples=3)
@given(strengths=st.tuples(*[st.floats(10, 50)] * 4))
def test_identical_pairs_of_any_spin_conserve_flux(strengths):
    model, grid = DELTAS.with_parameters({"values": np.array(strengths)}), Grid(10, 6)
    solution, back = (solve_in_jit(model, w=2016.0, channel=start, grid=grid) for start in "ab")
    matrices, names = solution.s_matrix(2), solution.coupled_waves(2)
    assert matrices.keys() == {"1S0", "5D0", "3P0", "3P1", "5D1"}
    assert names["1S0"] == ("a 1S0", "a 5D0", "b 3P0")
    for s in matrices.values():
        assert np.allclose(s @ s.conj().T, np.eye(len(s)), 0, 1e-7) and np.allclose(s, s.T, 0, 1e-6)
    assert error(2j * solution.partial_waves(2)["1S0 -> 5D0"], matrices["1S0"][1, 0]) < 1e-4
    lost = solution.to("b").total_cross_section()
    assert error(solution.reaction_cross_section(), lost) < 1e-3
    # Detailed balance, where an identical pair has half the states.
    gained = back.to("a").total_cross_section() * 8 * back.momentum**2
    assert error(gained, lost * 9 / 2 * solution.momentum**2) < 1e-4


def test_identical_particles_scatter_as_mott_found():
    def central(depth, q_out, q_in):
        return wells(depth, q_out, q_in) * np.eye(4)

    options, mass = {"momentum": 90.0, "grid": Grid(16, 6)}, {"projectile_mass": 938.0}
    single = jaxscat.scalar_potential(wells, -40.0, **mass, target_mass=938.0, charges=(1, 1))
    direct, exchange = solve_in_jit(single, **options).amplitude(np.array([THETA, np.pi - THETA]))
    both = {"pairs": {"a": (938, 938)}, "spins": {"a": (0.5, 0.5)}, "charges": {"a": (1, 1)}}
    solution = solve_in_jit(coupled_channels(central, -40.0, **both, identical="a"), **options)
    expected = np.multiply.outer(direct, np.eye(4))
    expected -= np.multiply.outer(exchange, np.eye(4)[[0, 2, 1, 3]])
    assert error(solution.spin_matrix(THETA), expected) < 1e-6
    with pytest.raises(ValueError, match="infinite at θ = 180°"):
        solution.cross_section(np.pi)


def test_polarisations_and_all_that_is_off_shell():
    grid, start = Grid(16, 6), sum(MESONS.pairs["a"])
    solution = solve_in_jit(MESONS, w=4030.0, grid=grid, **WAVES)
    f = np.asarray(solution.spin_matrix(THETA))

    def analysing(operator):
        return np.einsum("kab,bc,kac->k", f, operator, f.conj()).real / (abs(f) ** 2).sum((1, 2))

    s_y = np.array([[0, -1j, 0], [1j, 0, -1j], [0, 1j, 0]]) / 2**0.5
    a_y, a_yy, a_zz = map(analysing, (s_y, 3 * s_y @ s_y - 2 * np.eye(3), np.diag([1, -2, 1])))
    expected = {"A_y": a_y, "polarisation": a_y, "iT11": 3**0.5 / 2 * a_y, "A_yy": a_yy}
    expected |= {"T20": a_zz / 2**0.5, "T22": -(2 * a_yy + a_zz) / 12**0.5}
    for name, values in expected.items():
        assert error(solution.observable(name, THETA), values) < 1e-6, name
    across = solution.to("b")
    options = {"energy": 4030 - start, "theta_out": THETA, "channel": "a -> b", "grid": grid}
    off = answer(lambda model: jaxscat.t_matrix(model, **options).amplitude, MESONS)
    assert error(off, across.spin_matrix(THETA)) < 1e-3
    k = np.asarray(solution.momentum)
    matrices = jaxscat.wave_matrices(MESONS, "3S1", k[None], energy=4030 - start, grid=grid)
    assert matrices.waves == ("a 3S1", "a 3D1", "b 3S1", "b 3D1", "b 5D1")
    mixing = -np.pi * MESONS.masses().reduced * k * matrices.t[1, 0, 0, 0]
    assert error(mixing, solution.partial_waves(2)["3S1 -> 3D1"]) < 1e-3
    r, k = 2e4, k / HBAR_C
    plane = np.exp(1j * k * r * np.cos(THETA))[:, None, None] * np.eye(3)
    assert error((solution.wave_function(r, THETA) - plane) * r / np.exp(1j * k * r), f) < 3e-3


def radial_wave(w, charges, start):
    """(S − 1)/2i of the S wave to each open pair, from the radial equations and mpmath."""
    k, reach = np.sqrt(2 * REDUCED * (w - MASSES.sum(1)) + 0j) / HBAR_C, 6.0
    strength = np.array(charges) * ALPHA * REDUCED / HBAR_C

    def slope(r, y):
        wells = 2 * REDUCED[:, None] * DEPTHS * np.exp(-((r / 0.9) ** 2)) / HBAR_C**2
        u, du = y.reshape(2, 3, 3)
        return np.ravel([du, (wells + np.diag(2 * strength / r - (k**2).real)) @ u])

    first = np.ravel([1e-7 * np.eye(3), np.eye(3)])
    u, du = (
        solve_ivp(slope, (1e-7, reach), first, "DOP853", rtol=1e-11, atol=1e-13)
        .y[:, -1]
        .reshape(2, 3, 3)
    )

    def hankel(k, strength, sign):
        eta = complex(strength / k)
        phase = mpmath.pi / 2 * eta + sign * 1j * mpmath.loggamma(1 + 1j * eta).imag * (k.imag == 0)

        def wave(r):
            return mpmath.exp(phase) * mpmath.whitw(-sign * 1j * eta, 0.5, -2j * sign * k * r)

        unit = abs(wave(reach)) if k.imag else 1
        return complex(wave(reach) / unit), complex(mpmath.diff(wave, reach) / unit)

    out, d_out = np.transpose([hankel(*each, 1) for each in zip(k, strength, strict=True)])
    incoming, own = hankel(k[start], strength[start], -1), np.eye(3)[start]
    matrix = np.block([[u, np.diag(np.ones(3))], [du, np.diag(d_out / out)]])
    s = np.linalg.solve(matrix, np.concatenate([incoming[0] * own, incoming[1] * own]))[3:] / out
    return (s * np.sqrt(k / REDUCED / (k / REDUCED)[start]) - own) / 2j


def test_closed_pairs_with_charges_and_the_levels_that_crowd():
    threshold, bohr = MASSES[0].sum(), REDUCED[0] * ALPHA**2 / 2
    model = coupled_channels(wells, DEPTHS, pairs=KAONIC, charges={"a": (-1, 1), "b": (2, 1)})
    levels = np.array([1.129, 5.1, 40.1, 195.1])
    w = threshold + np.array([-20, *(-bohr / levels**2), bohr / 195**2, 0.3, 5.2, 5.3])
    solution = solve_in_jit(
        model, w=[*w, *MASSES[:2].sum(1)], channel="c", grid=Grid(32, 2), **WAVES
    )
    expected = np.array([radial_wave(x, [-1, 2, 0], 2) for x in w])
    elastic, across = (np.asarray(solution.to(x).partial_waves(1)["S"]) for x in "ca")
    # The last digit of w moves the 195th level by a part in 10⁴ of the spacing.
    assert (abs(elastic[:-2] - expected[:, 2]) < np.where(np.arange(len(w)) == 4, 3e-4, 1e-6)).all()
    assert error(across[5:-2], expected[5:, 0]) < 1e-6
    # An attractive threshold is its limit from above, and a repulsive one has no cusp.
    assert abs(across[-2] - expected[5, 0]) < 1e-6
    assert abs(np.interp(MASSES[1].sum(), w[-2:], expected[-2:, 2]) - elastic[-1]) < 2e-3
    with pytest.raises(ValueError, match=r"threshold of 'a'.*levels crowd"):
        solve(model, w=threshold - bohr / 300**2, channel="c", grid=Grid(32, 2), **WAVES)


def test_a_long_sweep_across_a_threshold_keeps_its_flux_with_charges():
    w, grid = np.linspace(1433, 1460, 70), Grid(16, 2)
    solution = solve_in_jit(CHARGED, w=w, grid=grid)
    lost = sum(solution.to(final).total_cross_section() for final in "bc")
    assert error(lost, solution.reaction_cross_section()) < 1e-3
    s, elastic = solution.s_matrix(1)["S"], solution.partial_waves(1)["S"]
    assert np.allclose(s @ s.conj().mT, np.eye(3), 0, 1e-8) and np.allclose(s, s.mT, 0, 1e-8)
    assert error(s[:, 0, 0], 1 + 2j * elastic) < 1e-3


def test_the_atom_and_the_complex_scattering_length():
    bohr, grid = MASSES[0].sum() - REDUCED[0] * ALPHA**2 / 2, Grid(24, 2)
    level = jaxscat.pole(CHARGED, "S", bohr, grid=grid)
    assert abs(1e6 * (level.w - bohr) - (1854.18 - 483.68j)) < 0.01 and level.error < 1e-3
    neutral = coupled_channels(wells, DEPTHS, pairs=KAONIC)
    low = jaxscat.threshold_parameters(neutral, channel="a", max_l=0, grid=grid, **WAVES)["S"]
    assert abs(low.complex_scattering_length - (8.2579 - 5.7633j)) < 1e-4
    assert abs(low.complex_effective_range - (-0.574 - 0.134j)) < 1e-3
    assert low.scattering_length == low.complex_scattering_length.real


@pytest.mark.heavy
def test_a_level_with_charges_and_spins_is_made_of_its_pairs():
    model = coupled_channels(
        HYPERONS.function,
        -110.0,
        pairs=HYPERONS.pairs,
        spins={"a": (0.5, 0.5), "b": (0.5, 0.5)},
        charges={"a": (1, 1), "b": (-1, 1)},
    )

    def as_level(model):
        level = jaxscat.bound_states(model, 2, grid=Grid(24, 2))
        share = level.probabilities["b 3S1"] + level.probabilities["b 3D1"]
        return level.mass[1], level.energy[1], share[1]

    def as_pole(model, near):
        state = jaxscat.pole(model, "3S1", near, grid=Grid(24, 2))
        return state.w, state.couplings, state.compositeness

    mass, energy, share = answer(as_level, model)
    w, couplings, compositeness = answer(as_pole, model, mass - 0.1)
    assert abs(w - mass) < 1e-4 * abs(energy) and error(compositeness["b"], share) < 1e-3
    assert couplings.keys() == {"a 3S1", "a 3D1", "b 3S1", "b 3D1"}


def test_a_pole_where_every_pair_has_a_width_against_its_closed_form():
    beta, masses, widths = 400.0, np.array([[2010.0, 1865], [2007, 1870]]), np.array([0.08, 0.5])
    strengths, reduced = -np.array([[3.3e3, 8e2], [8e2, 2.9e3]]), masses.prod(1) / masses.sum(1)

    def separable(slope, p, q, w):
        return strengths * (1 + slope * (w - 3875)) / ((p @ p + beta**2) * (q @ q + beta**2))

    def parts(w, slope=-1e-3):
        k = 1j * jnp.sqrt(-2 * reduced * (w + 0.5j * widths - masses.sum(1)))
        loops = -2 * np.pi**2 * reduced / (beta * (beta - 1j * k) ** 2)
        return np.linalg.inv(strengths) / (1 + slope * (w - 3875)), loops, k

    def inverse(w, slope=-1e-3):
        return parts(w, slope)[0] - jnp.diag(parts(w, slope)[1])

    pairs = dict(zip("ab", masses, strict=True))
    model = coupled_channels(
        separable, -1e-3, pairs=pairs, widths=dict(zip("ab", widths, strict=True)), scale=beta
    )
    determinant = jax.jit(lambda w: jax.jvp(lambda w: jnp.linalg.det(inverse(w)), (w,), (1 + 0j,)))
    w = np.complex128(3873)
    for _ in range(8):
        w -= np.divide(*determinant(w))
    state = jaxscat.pole(model, "S", w.real, grid=Grid(32, 2))
    assert abs(state.w - w) < 1e-5 and w.imag < -0.04
    vector = answer(inverse, w)[0, ::-1] * [-1, 1]
    (*_, k), (potential, loops, _) = answer(lambda w: jax.jvp(parts, (w,), (1 + 0j,)), w)
    vector = vector / np.sqrt(vector @ (potential - np.diag(loops)) @ vector)
    shares = -(vector**2) * loops
    assert error(np.array([state.compositeness[pair] for pair in "ab"]), shares) < 1e-5
    couplings = 8 * np.pi**1.5 * w * np.sqrt(reduced) * vector / (k**2 + beta**2)
    couplings *= np.sign(couplings[0].real)
    assert error(np.array([state.couplings[pair] for pair in "ab"]), couplings) < 1e-5
    with pytest.raises(ValueError, match="every pair has a width"):
        solve(model, w=3900.0)


def test_a_narrow_and_a_broad_resonance_of_one_charged_pair():
    masses = {"projectile_mass": 3727.4, "target_mass": 3727.4, "charges": (2, 2)}
    local = jaxscat.local_potential(
        lambda v, r: v * jnp.exp(-((r / 0.9) ** 2)), -60.0, **masses, reach=6
    )
    pairs = {"pairs": {"a": (3727.4, 3727.4)}, "charges": {"a": (2, 2)}}
    coupled = coupled_channels(lambda v, p, q: wells(v, p, q)[None, None], -60.0, **pairs)
    models = local, jaxscat.scalar_potential(wells, -60.0, **masses), coupled

    @functools.partial(jax.jit, static_argnames="grid")
    def found(model, near, grid):
        state = jaxscat.pole(model, "S", 7454.8 + near, grid=grid)
        return state.w, state.residue

    for depth, near in ((-60.0, 1 - 0.1j), (-42.0, 3 - 3j)):
        (w, residue), *others = jax.device_get(
            [
                found(model.with_parameters({"values": depth}), near, grid)
                for model, grid in zip(models, (None, Grid(24, 2), Grid(24, 2)), strict=True)
            ]
        )
        assert all(abs(x[0] - w) < 1e-4 and error(x[1], residue) < 1e-3 for x in others)


def test_the_command_sweeps_a_model_with_spins(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text("from spin_systems import HYPERONS\n")
    monkeypatch.chdir(tmp_path)
    options = "--model own.py:HYPERONS --w 2100:2170:2 --grid 10x4 --theta 30:90:2 --out s.csv"
    assert run(["sweep", *options.split(), "--observables", "cross_section,A_y"]) == 0
    columns = read_result(tmp_path / "s.csv").columns
    assert {"A_y", "delta_3S1_deg", "eta_1S0", "re_wave_1P1_to_3P1"} <= columns.keys()


def test_bad_spins_name_their_cause():
    pairs, half = {"a": (900, 900), "b": (950, 900)}, {"a": (0.5, 0), "b": (0, 0.5)}
    for keywords, message in [
        ({"spins": {"a": (0.5, 0)}}, "whole total spin and some a half"),
        ({"spins": {"a": (2, 0)}}, "up to 3/2"),
        ({"spins": {"a": (0.3, 0)}}, "a spin is 0.3"),
        ({"spins": {"a": 1}}, "give two"),
        ({"spins": half, "spin": 0.5}, "spins alone"),
        ({"spins": half, "identical": ["a"]}, "equal ones"),
        ({"charges": {"c": (1, 1)}}, "no pair 'c'"),
        ({"charges": {"a": 1}}, "the projectile's and the target's"),
    ]:
        with pytest.raises(ValueError, match=message):
            coupled_channels(wells, 1.0, pairs=pairs, **keywords)
    for depths, keywords, message in [
        (np.eye(2), {"spins": half}, r"return the shape \(4, 4\)"),
        (np.diag([1.0, 2, 1, 1]), {"spins": half}, "turned or reflected"),
        (np.eye(2), {"identical": ["b"]}, "identical, but has the masses 950 and 900"),
    ]:
        with pytest.raises(ValueError, match=message):
            solve(coupled_channels(wells, depths, pairs=pairs, **keywords), w=1900.0)
    with pytest.raises(ValueError, match="no polarisation 'zz'"):
        solve(HYPERONS, w=2100.0, method="born").observable("A_zz", 1.0)
