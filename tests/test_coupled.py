"""Coupled channels with a user's potential: reference values, closed forms and unitarity."""

import explicit as x
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from explicit import HBAR_C, error
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import newton
from under_jit import solve_in_jit

import jaxscat
from jaxscat import Grid, coupled_channels, pole, solve
from jaxscat.cli.commands import run
from jaxscat.readers.sweeps import read_result

PAIRS = {"a": (1115.683, 938.919), "b": (1193.15, 938.919)}
DEPTHS, RADII = np.array([[-30.0, 25], [25, -75]]), np.array([[1.2, 1.4], [1.4, 1.2]]) / HBAR_C
W, THETA = np.array([2075, 2120, 2132, 2132.2, 2160, 2300]), np.linspace(0, np.pi, 5)


def gaussians(depths, q_out, q_in):
    transfer = ((q_out - q_in) ** 2).sum()
    return depths * RADII**3 / (8 * np.pi**1.5) * jnp.exp(-transfer * RADII**2 / 4)


MODEL = coupled_channels(gaussians, DEPTHS, pairs=PAIRS)


def tabulated(reference, reaction):
    rows = reference("coupled_amplitudes")
    rows = rows[rows["reaction"] == reaction]
    return (rows["re_f_fm"] + 1j * rows["im_f_fm"]).reshape(-1, len(THETA))


def test_the_reference_amplitudes_on_both_sides_of_a_threshold(reference):
    first = solve(MODEL, w=W, accuracy=1e-7)
    second = solve(MODEL, w=W[3:], channel="b", method="partial_waves")
    assert first.grid == MODEL.default_grid
    for reaction, solution in {"a -> a": first, "a -> b": first.to("b"), "b -> b": second}.items():
        expected = tabulated(reference, reaction)
        assert max(map(error, solution.amplitude(THETA)[-len(expected) :], expected)) < 1e-7
    assert not first.to("b").amplitude(THETA)[:3].any()


def test_the_estimate_covers_the_error_of_every_exit(reference):
    solution = solve(MODEL, w=W, grid=Grid(12, 6))
    for final in "ab":
        expected = tabulated(reference, f"a -> {final}")
        found = solution.to(final).amplitude(THETA)[-len(expected) :]
        errors = np.array([*map(error, found, expected)])
        assert errors.max() > 1e-4 and (errors < solution.error[-len(expected) :]).all()


@settings(max_examples=8)
@given(depths=st.tuples(*[st.floats(-120, 120)] * 3), shift=st.floats(-0.1, 30))
def test_s_is_unitary_and_symmetric_and_the_cross_sections_add_up(depths, shift):
    model = MODEL.with_parameters({"values": np.array([depths[:2], depths[1:]])})
    solution = solve(model, w=W[3:] + shift, channel="a", method="partial_waves")
    for name, s in solution.s_matrix(2).items():
        assert np.allclose(s @ s.conj().mT, np.eye(2), 0, 1e-8) and np.allclose(s, s.mT, 0, 1e-8)
        assert np.allclose(abs(s[:, 0, 0]), solution.inelasticities(2)[name], 0, 1e-7)
    lost, total = solution.to("b").total_cross_section(), solution.total_cross_section()
    assert np.allclose(solution.reaction_cross_section(), lost, 1e-6, 1e-6 * total.max() + 1e-12)


# Yamaguchi's form factor between three pairs, of which the last is unstable.
BETA, WIDTH, GRID = 400.0, 30.0, Grid(32, 2)
STRENGTHS = -1e3 * np.array([[1.0, 0.8, 0.4], [0.8, 3.2, 0.3], [0.4, 0.3, 1.0]])
MASSES = np.array([[1000.0, 900], [1100, 900], [1200, 850]])
SEPARABLE = coupled_channels(
    lambda strengths, p, q: strengths / ((p @ p + BETA**2) * (q @ q + BETA**2)),
    STRENGTHS,
    pairs=dict(zip("abc", MASSES, strict=True)),
    widths={"c": WIDTH},
    scale=BETA,
)
REDUCED = MASSES.prod(1) / MASSES.sum(1)


def closed_form(w, signs=None, strengths=STRENGTHS, width=WIDTH):
    """k, the inverse of T without its form factors, and what turns T into (S − 1)/2i."""
    k = np.sqrt(2 * REDUCED * (w - MASSES.sum(1) + [0, 0, 0.5j * width]))
    k = k if signs is None else np.where(k.imag * signs < 0, -k, k)
    loops = -2 * np.pi**2 * REDUCED / (BETA * (BETA - 1j * k) ** 2)
    legs = 2 * np.pi * np.sqrt(REDUCED * k) / (k**2 + BETA**2)
    return k, np.linalg.inv(strengths) - np.diag(loops), -np.outer(legs, legs)


def test_a_sweep_keeps_its_cusp_and_an_unstable_pair_takes_its_flux():
    w = np.append(np.linspace(1901, 2150, 58), 2000 + np.array([-1e-3, -1e-8, 0, 1e-8, 1e-3, 0.1]))
    solution, expected = solve_in_jit(SEPARABLE, w=w, grid=GRID), []
    for k, inverse, legs in map(closed_form, w):
        expected.append(HBAR_C / k[0] * (legs * np.linalg.inv(inverse))[0, :2] * [1, k[1].real > 0])
    found = np.transpose([solution.to(final).amplitude(1.0) for final in "ab"])
    assert np.allclose(found, expected, 1e-5, 1e-7)
    parts = sum(solution.to(final).total_cross_section() for final in "bc")
    assert error(parts, solution.reaction_cross_section()) < 1e-7
    with pytest.raises(ValueError, match="no momentum on shell"):
        solution.to("c").amplitude(1.0)


@pytest.mark.parametrize(
    ("depths", "method"),
    [(DEPTHS, "krylov"), (DEPTHS * [[1 + 0.2j, 1.4], [1, 1]], "partial_waves")],
)
def test_most_of_a_sweep_across_a_threshold_takes_one_product(depths, method):
    w = np.random.default_rng(0).permutation(np.linspace(2060, 2180, 130))
    w[-3:] = 2000, np.nan, w[0]

    @jax.jit
    def run(w):
        model = MODEL.with_parameters({"values": depths})
        solution = solve(model, w=w, grid=Grid(12, 4), method=method)
        return solution.iterations, solution.converged, solution.to("b").amplitude(THETA)

    (steps, converged, found), (unaided, _, expected) = run(w), run(w[:40])
    assert converged.tolist() == [True] * 127 + [False, False, True]
    assert (steps > 1).sum() < 30 and unaided.min() > 3
    assert error(found[:40], expected) < 1e-9


@pytest.mark.heavy
def test_poles_on_each_sheet_with_their_residues_and_slopes():
    def position(near, signs, **changes):
        def determinant(w):
            return np.linalg.det(closed_form(w, signs, **changes)[1])

        return newton(determinant, near, x1=near + 0.01, tol=1e-11)

    def found(model, near, sheets):
        return pole(model, "S", near, sheets=sheets, grid=GRID)

    stronger = STRENGTHS * [[1, 1, 1], [1, 3, 1], [1, 1, 1]]
    cases = [
        (stronger, 1993 - 0.3j, None, [-1, 1, 1]),
        (STRENGTHS, 1986 - 0.7j, "+-+", [1, -1, 1]),
        (STRENGTHS, 1837, {"a": "-"}, [-1, 1, 1]),
    ]
    for strengths, guess, sheets, signs in cases:
        w = position(guess + 0j, signs, strengths=strengths)
        result = found(SEPARABLE.with_parameters({"values": strengths}), w + 0.2 - 0.1j, sheets)
        _, inverse, legs = closed_form(w + 1e-6, signs, strengths)
        residues = -1e-6 * (legs * np.linalg.inv(inverse))[0]
        assert abs(result.w - w) < 1e-5 and error(result.residue, residues[0]) < 1e-4
        assert error(np.square([result.residues[pair] for pair in "abc"]), residues**2) < 1e-4
        assert [np.sign(result.momenta[pair].imag) for pair in "abc"] == [*signs]

    def half_width(width):
        return found(SEPARABLE.with_parameters({"widths.c": width}), 1986 - 0.7j, "+-+").w.imag

    expected = x.difference(lambda g: position(1986 - 0.7j, [1, -1, 1], width=g).imag, WIDTH, 0.1)
    assert error(jax.jit(jax.grad(half_width))(WIDTH), expected) < 1e-4


@pytest.mark.heavy
def test_noro_and_taylors_bound_states_and_pole():
    def potential(depths, q_out, q_in):
        transfer = ((q_out - q_in) ** 2).sum()
        return depths * 12 * (1 - transfer) / (np.pi**2 * (1 + transfer) ** 4)

    root = (2.05**2 - 4.1) ** 0.5  # Both reduced masses are 1, and the thresholds 0.1 apart.
    pairs = {"a": (2, 2), "b": (2.05 + root, 2.05 - root)}
    model = coupled_channels(potential, np.array([[-1, -7.5], [-7.5, 7.5]]), pairs=pairs, scale=3)
    levels = jax.jit(lambda m: jaxscat.bound_states(m, 9, grid=Grid(64, 8)).energy)(model)
    assert all(abs(levels - level).min() < 1e-6 for level in (-2.314391, -1.310208, -0.537428))
    near = jax.jit(lambda w: pole(model, "S", 4 + w, grid=Grid(80, 8)).w - 4)
    assert abs(near(-0.066) + 0.065258) < 1e-6
    assert abs(near(4.77) - (4.7681968 - 0.0007101j)) < 2e-7


def test_mesons_and_baryons_of_opposite_parity_against_their_loops():
    """S1/2 of the first pair goes to P1/2 of the second, whose threshold lies far above."""
    masses, strengths = np.array([[140.0, 940], [500, 940]]), 1e-7 * np.array([[-5, 3], [3, -8]])

    def potential(strengths, q_out, q_in, w):
        def vertex(q):
            spin = jnp.stack([np.eye(2), jnp.tensordot(q, x.SIGMA, 1) / 500])
            return spin * jnp.exp(-(q @ q) / 600**2)

        return jnp.einsum("ba,bij,ajk->baik", strengths * w / 1500, vertex(q_out), vertex(q_in))

    def expected(w):
        k = np.sqrt((w**2 - masses.sum(1) ** 2) * (w**2 - np.diff(masses)[:, 0] ** 2) + 0j) / 2 / w
        loops, legs = np.zeros(2, complex), np.zeros(2)
        for c, (meson, baryon) in enumerate(masses):

            def integrand(q, c=c, meson=meson, baryon=baryon):
                gap = w - np.hypot(q, meson) - np.hypot(q, baryon)
                return 4 * np.pi * q**2 * (q / 500) ** (2 * c) * np.exp(-2 * q**2 / 600**2) / gap

            if w < meson + baryon:
                loops[c] = quad(integrand, 0, 4000)[0]
                continue
            q = k[c].real
            principal = quad(
                lambda p, q=q: integrand(p) * (p - q), 0, 4000, weight="cauchy", wvar=q
            )
            density = 4 * np.pi**2 * q * np.hypot(q, meson) * np.hypot(q, baryon) / w
            legs[c] = density**0.5 * (q / 500) ** c * np.exp(-(q**2) / 600**2)
            loops[c] = principal[0] - 1j * legs[c] ** 2
        t = np.linalg.inv(np.linalg.inv(strengths * w / 1500) - np.diag(loops))
        return -np.outer(legs, legs) * t, k[0].real

    pairs = dict(zip("ab", masses, strict=True))
    model = coupled_channels(
        potential, strengths, pairs=pairs, spin=0.5, parities={"b": -1}, relativistic=True
    )
    w = np.array([1085.0, 1439, 1600])
    solution = solve_in_jit(model, w=w, channel="a -> b", grid=Grid(24, 4))
    waves, k = map(np.array, zip(*map(expected, w), strict=True))
    # σ·q̂ turns S1/2 into −P1/2, and is twice the helicity.
    assert error(solution.s_matrix(1)["S1/2"], np.eye(2) + 2j * waves * [[1, -1], [-1, 1]]) < 1e-6
    cos, sin = np.cos(0.5), np.sin(0.5)
    helicities = HBAR_C * waves[2, 1, 0] / k[2] * np.array([[cos, sin], [sin, -cos]])
    assert error(solution.amplitude(1.0)[2], helicities) < 1e-6


def test_bad_input_names_its_cause():
    for keywords, message in [
        ({"pairs": {"a -> b": (1, 2)}}, "without"),
        ({"pairs": {"a": 3.0}}, "two masses"),
        ({"pairs": PAIRS, "widths": {"c": 1}}, "no pair 'c'"),
        ({"pairs": PAIRS, "spin": 1}, "0 or 0.5"),
        ({"pairs": PAIRS, "parities": {"b": -1}}, "without spin"),
    ]:
        with pytest.raises(ValueError, match=message):
            coupled_channels(gaussians, DEPTHS, **keywords)
    for call, message in [
        (lambda: solve(MODEL, w=W[:3], channel="b"), "below threshold"),
        (lambda: solve(SEPARABLE, w=2200.0, channel="c -> a"), "cannot come in"),
        (lambda: solve(SEPARABLE.with_parameters({"widths.c": -1}), w=2200.0), "0 or more"),
        (lambda: pole(MODEL, "S", 2100, sheets="+"), "for 'a', 'b'"),
        (lambda: pole(jaxscat.yamaguchi(), "S", 2100, sheets="+"), "drop sheets"),
        (lambda: solve(MODEL, w=W).to("B"), "no final state 'B': did you mean 'b'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_command_tabulates_phases_and_inelasticities(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text("from test_coupled import SEPARABLE as model")
    flags = ["--model", "own.py:model", "--w", "2100", "--grid", "32x2", "--waves", "1"]
    assert run(["sweep", *flags, "--observables", "total_cross_section", "--out", "a.csv"]) == 0
    _, inverse, legs = closed_form(2100)
    s, table = (
        1 + 2j * (legs * np.linalg.inv(inverse))[0, 0],
        read_result(tmp_path / "a.csv").columns,
    )
    assert error(table["eta_S"] * np.exp(2j * np.radians(table["delta_S_deg"])), s) < 1e-5
