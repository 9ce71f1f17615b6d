"""Emulators against closed forms and the solver, on points that they never saw."""

import warnings

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from processes import ROOT
from under_jit import solve_in_jit

import jaxscat as x
from jaxscat import DataSet, Grid
from jaxscat.numerics.sparse_polynomial import point_of, terms_at

T_LAB, THETA, GRID = np.array([2.0, 30.0, 150.0]), np.linspace(0.2, 3, 5), Grid(24, 2)
# The attraction gains a bound state within this box, and beta enters non-linearly.
BOX = {"strength": (-5000.0, -1500.0), "beta": (250.0, 320.0)}
ACCURACY = 1e-3


def separable(p, q_out, q_in):
    return p["strength"] / ((q_out @ q_out + p["beta"] ** 2) * (q_in @ q_in + p["beta"] ** 2))


def well(function=separable):
    return x.scalar_potential(function, {"strength": -3000.0, "beta": 286.0}, scale=300.0)


def exact(values, momentum):
    """Yamaguchi's amplitude in fm."""
    mass, beta = well().masses().reduced, values["beta"]
    loop = -2 * mass * np.pi**2 / (beta * (beta - 1j * momentum) ** 2)
    t = 1 / (1 / values["strength"] - loop) / (momentum**2 + beta**2) ** 2
    return -4 * np.pi**2 * mass * 197.3269804 * t


@pytest.fixture(scope="module")
def emulator():
    return x.emulate(well(), BOX, t_lab=T_LAB, grid=GRID, accuracy=ACCURACY)


def test_it_is_right_and_honest_across_the_box(emulator):
    strength, beta = np.meshgrid(np.linspace(*BOX["strength"], 201), np.linspace(*BOX["beta"], 7))
    values = {"strength": strength.ravel(), "beta": beta.ravel()}
    found = jax.jit(jax.vmap(lambda v: ((s := emulator(v)).amplitude(1.0), s.error, s.status)))
    amplitude, error, status = found(values)
    expected = exact(jax.tree.map(lambda v: v[:, None], values), emulator().momentum)
    assert expected[:, 0].real.min() < 0 < expected[:, 0].real.max()
    miss = abs(amplitude / expected - 1)
    assert not status.any() and miss.max() < ACCURACY and (miss < error).all()
    assert np.median(error) < ACCURACY


def test_its_gradient_is_that_of_the_closed_form(emulator):
    values, momentum = {"strength": -3500.0, "beta": 270.0}, emulator().momentum
    slopes = jax.grad(lambda v: emulator(v).cross_section(1.0).sum())(values)
    expected = jax.grad(lambda v: 10 * (abs(exact(v, momentum)) ** 2).sum())(values)
    assert all(np.isclose(slopes[name], expected[name], rtol=1e-2) for name in BOX)
    program = jax.jit(jax.grad(lambda v: emulator(v).cross_section(1.0).sum()))
    assert jax.export.export(program, platforms=["cuda"])(values).platforms == ("cuda",)


def test_a_point_outside_is_flagged(emulator):
    with pytest.raises(ValueError, match=r"beta = 330\.0 lies outside"):
        emulator({"beta": 330.0})
    found = jax.vmap(lambda beta: ((s := emulator({"beta": beta})).status, s.cross_section(1.0)))
    status, values = found(jnp.array([250.0, 249.9]))
    assert status.tolist() == [[0] * 3, [2] * 3]
    assert np.isfinite(values[0]).all() and np.isnan(values[1]).all()
    with pytest.raises(ValueError, match="cannot vary 'bet': did you mean 'beta'"):
        emulator({"bet": 300.0})


def test_its_file_knows_its_potential(emulator, tmp_path):
    emulator.save(path := tmp_path / "emulator.npz")
    values = {"beta": 300.0}
    expected = exact(values | {"strength": -3000.0}, emulator().momentum)
    for stored in (path, ROOT / "tests" / "formats" / "emulator-1.npz"):
        again = x.load(stored, well().with_parameters({"strength": 1.0}))
        assert np.allclose(again(values).amplitude(1.0), expected, rtol=ACCURACY)
    with pytest.raises(ValueError, match="emulates another potential"):
        x.load(path, well(lambda *arguments: 1.01 * separable(*arguments)))
    with pytest.raises(ValueError, match="pass its model"):
        x.load(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="not a whole"):
        x.load(path, well())


RELEASED = {
    "nucleons": (x.bonn_b(), {"pi.coupling": 14.4}),
    "photons": (x.photoproduction(x.nucleon_exchange()), {"cutoff": 220.0}),
    "pions": (x.nucleon_exchange(), {"g": 13.15}),
}
RELEASED_VALUES = np.load(ROOT / "tests" / "formats" / "emulator-1-values.npz")


@pytest.mark.parametrize("name", RELEASED_VALUES)
def test_format_1_with_several_sectors_gives_what_it_gave_when_it_was_written(name):
    model, values = RELEASED[name.split("-")[0]]
    solution = x.load(ROOT / "tests" / "formats" / f"emulator-1-{name}.npz", model)(values)
    found = solution.cgln(1.0) if name.startswith("photons") else solution.amplitude(1.0)
    assert np.allclose(np.ravel(found), RELEASED_VALUES[name], 1e-10, 1e-14)


def test_fit_and_sample_take_it(emulator):
    truth = {"strength": -3500.0, "beta": 270.0}
    values = 10 * abs(exact(truth, np.array(emulator().momentum))) ** 2
    data = DataSet("cross_section", values[::-1], 0.02 * values[::-1], t_lab=T_LAB[::-1], theta=1.0)
    result = x.fit(emulator, data, free=list(BOX))
    assert result.parameters == pytest.approx(truth, rel=5e-3)
    with warnings.catch_warnings(action="ignore"):
        posterior = x.sample(emulator, data, free=list(BOX), draws=100, warmup=40, chains=2)
    assert posterior.draws["beta"].std() == pytest.approx(result.errors["beta"], rel=0.3)
    with pytest.raises(ValueError, match="lacks some of the data's t_lab"):
        x.fit(emulator, DataSet("S", [1.0], 0.1, t_lab=31.0), free="beta")


@pytest.mark.parametrize(
    ("model", "ranges", "options"),
    [
        (
            x.nucleon_exchange(),
            {"cutoff": (750, 850), "pion_mass": (136, 140)},
            {"t_lab": 100.0, "channel": "pi- p", "grid": Grid(16, 4)},
        ),
        (
            x.malfliet_tjon(charges=(1, 1)),
            {"attraction": (550, 650)},
            {"t_lab": [10.0, 300.0], "grid": Grid(16, 4), "method": "partial_waves"},
        ),
        (
            x.nuclear_matter(x.malfliet_tjon(), 266.0),
            {"attraction": (560, 660), "fermi_momentum": (260, 272)},
            {"momentum": [100.0, 300.0], "total_momentum": 300.0, "grid": Grid(20, 4)},
        ),
    ],
    ids=["spin and a mass", "charges", "one pair Pauli blocked"],
)
@pytest.mark.filterwarnings("ignore:the grid")
def test_other_systems_agree_with_the_solver(model, ranges, options):
    values = {name: low + 0.9 * (high - low) for name, (low, high) in ranges.items()}
    found = x.emulate(model, ranges, accuracy=1e-2, **options)(values)
    expected = solve_in_jit(model.with_parameters(values), **options).nuclear_amplitude(THETA)
    miss = abs(found.nuclear_amplitude(THETA) - expected).max() / abs(expected).max()
    assert miss < found.residual.max() + 1e-8 < 1e-2


@pytest.mark.parametrize(
    ("ranges", "options", "message"),
    [
        ({"beta": (300, None)}, {}, "two finite numbers"),
        ({"beta": (300, 200)}, {}, "lower < upper"),
        ({"target_mass": (-1, 2000)}, {}, "at target_mass = -1.0: the masses"),
        (BOX, {"method": "born"}, "has no emulator"),
    ],
)
def test_bad_input(ranges, options, message):
    with pytest.raises(ValueError, match=message):
        x.emulate(well(), ranges, t_lab=T_LAB, grid=GRID, **options)


@given(st.lists(st.floats(-1, 1), min_size=2, max_size=2))
def test_sparse_interpolation_is_exact_for_its_polynomials(point):
    terms = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (3, 0)]

    def function(u):
        return 1 + u[0] ** 3 - 2 * u[0] * u[1]

    matrix = np.array([terms_at(terms, point_of(term)) for term in terms])
    assert np.allclose(np.triu(matrix), np.eye(len(terms)))
    coefficients = np.linalg.solve(matrix, [function(point_of(term)) for term in terms])
    assert terms_at(terms, np.array(point)) @ coefficients == pytest.approx(
        function(point), abs=1e-12
    )
