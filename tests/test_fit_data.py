"""Unequal errors, free normalisations, masks, units, and every observable in a fit."""

import jax
import numpy as np
import pytest
from closed_form_model import closed_form
from scipy.optimize import least_squares, minimize_scalar

import jaxscat
from jaxscat import DataSet, Grid, chi_squared, fit

THETA = np.linspace(0.2, 3.0, 9)
POWERS = np.vander(np.cos(THETA), 3)
RNG = np.random.default_rng(3)
VALUES = POWERS @ [3, -1, 2] + 0.2 * RNG.normal(size=9)
UPPER, LOWER = RNG.uniform(0.02, 0.5, (2, 9))
AT = {"momentum": 100.0, "theta": THETA}
UNEQUAL = {"upper_errors": UPPER, "lower_errors": LOWER, **AT}


def misses(prediction, values=VALUES):
    return (prediction - values) / np.where(prediction > values, UPPER, LOWER)


@pytest.mark.parametrize("spread", [0.05, 1.0, np.inf])
@pytest.mark.parametrize("scale", [0.5, 1.0, 1.3])
def test_chi_squared_takes_the_error_on_the_side_of_the_scaled_prediction(spread, scale):
    data = DataSet("cross_section", scale * VALUES, normalisation_error=spread, **UNEQUAL)

    def expected(shape):
        def at(n):
            return np.sum(misses(n * POWERS @ shape, data.values) ** 2) + ((n - 1) / spread) ** 2

        return minimize_scalar(at, (0.5, 1.5), tol=1e-12).fun

    shape, step = np.array([3.0, -1, 2]), np.array([1e-5, 0, 0])
    value, slope = jax.value_and_grad(chi_squared)(closed_form(), data)
    assert value == pytest.approx(expected(shape), rel=1e-10)
    difference = (expected(shape + step) - expected(shape - step)) / 2e-5
    assert slope.shape[0] == pytest.approx(difference, rel=1e-5)


def test_unequal_errors_are_fitted_and_drawn():
    result = fit(closed_form(), DataSet("cross_section", VALUES, **UNEQUAL), free="shape")
    found = least_squares(lambda shape: misses(POWERS @ shape), np.ones(3), "3-point")
    assert result.chi_squared == pytest.approx(2 * found.cost, abs=1e-3)
    np.testing.assert_allclose(result.parameters["shape"], found.x, atol=2e-3)
    (bars,) = result.plot().axes[0].containers[0].lines[2]
    ends = np.array(bars.get_segments())[:, :, 1]
    np.testing.assert_allclose(ends.T, [VALUES - LOWER, VALUES + UPPER])


def test_picking_keeps_unequal_errors_and_assuming_replaces_them():
    data = DataSet("cross_section", VALUES, **UNEQUAL)[2:4]
    np.testing.assert_array_equal(data.error_bars, [LOWER[2:4], UPPER[2:4]])
    np.testing.assert_array_equal(data.assuming(1.0).error_bars, np.ones((2, 2)))
    for options in ({"upper_errors": 1.0}, {"errors": 1.0, "upper_errors": 1, "lower_errors": 1}):
        with pytest.raises(TypeError, match="or both upper_errors and lower_errors"):
            DataSet("cross_section", VALUES, **options, **AT)


def test_a_free_normalisation_costs_no_penalty_but_a_degree_of_freedom():
    exact = POWERS @ [3, -1, 2]
    floating = DataSet("cross_section", 40 * exact, 0.1, normalisation_error=np.inf, **AT)
    sets = [DataSet("cross_section", exact, 0.1, **AT), floating]
    result = fit(closed_form(shape=(2.0, 0.0, 2.0)), sets, free="shape")
    assert result.chi_squared < 1e-6 and result.degrees_of_freedom == 18 - 3 - 1
    assert [fitted.normalisation for fitted in result.sets] == pytest.approx([1, 40], rel=1e-4)


@pytest.mark.parametrize("key", ["values", "errors", "t_lab"])
@pytest.mark.parametrize("pack", [lambda array: array, lambda array: [array], list])
def test_a_masked_point_is_left_out(key, pack):
    arrays = {"values": [1.0, 2, 3], "errors": [0.1, 0.2, 0.3], "t_lab": [10.0, 20, 30]}
    arrays[key] = pack(np.ma.masked_invalid(np.array(arrays[key]) * [1, np.nan, 1]))
    data = DataSet("total_cross_section", **arrays)
    np.testing.assert_array_equal(
        [data.values, data.errors, data.energy], [[1, 3], [0.1, 0.3], [10, 30]]
    )


class Unit:
    """As much of a unit as astropy and pint have in common."""

    __array_ufunc__ = None

    def __init__(self, name, **sizes):
        self.name, self.sizes = name, sizes

    def __rmul__(self, numbers):
        return Quantity(numbers, self)

    def __str__(self):
        return self.name


class Quantity:
    def __init__(self, numbers, unit):
        self.value, self.unit = np.asarray(numbers), unit

    def __array__(self, dtype=None, copy=None):
        return self.value

    def to(self, name):
        if name not in self.unit.sizes:
            raise ValueError("not convertible")
        return Quantity(self.value * self.unit.sizes[name], Unit(name))


def test_quantities_are_converted_or_refused():
    gev, barn, degree = Unit("GeV", MeV=1e3), Unit("b", mbarn=1e3), Unit("deg", rad=np.pi / 180)
    data = DataSet("total_cross_section", [2, 3] * barn, 0.1 * barn, t_lab=[1 * gev, 2 * gev])
    np.testing.assert_allclose(
        [data.values, data.errors, data.energy], [[2e3, 3e3], [100, 100], [1e3, 2e3]]
    )
    assert DataSet("P33", 3 * degree, t_lab=1).values == pytest.approx([np.radians(3)])
    with pytest.raises(ValueError, match=r"t_lab has the unit b, .* plain numbers in MeV"):
        DataSet("P33", 0.1, t_lab=1 * barn)


GRID, T_LAB = Grid(8, 4), np.array([100.0, 200.0])


def test_whatever_a_solution_gives_can_be_compared():
    model = jaxscat.nucleon_exchange()
    solution = jaxscat.solve(model, t_lab=T_LAB, channel="I=3/2", grid=GRID)
    exact = {
        "P33": solution.partial_waves()["P33"],
        "H311": solution.phase_shifts(7)["H311"],
        "integrated_cross_section": solution.integrated_cross_section(),
        "amplitude[1, 0]": solution.amplitude(1.0)[:, 1, 0],
    }
    sets = [
        DataSet(
            name,
            values + 2e-6,
            1e-6,
            t_lab=T_LAB,
            channel="I=3/2",
            theta=1 if "[" in name else None,
        )
        for name, values in exact.items()
    ]
    assert chi_squared(model, sets, grid=GRID) == pytest.approx(8 * 2**2, rel=1e-4)


def test_a_complex_partial_wave_is_fitted():
    waves = jaxscat.solve(jaxscat.yamaguchi(3000), t_lab=T_LAB, grid=GRID).partial_waves()
    data = DataSet("S", waves["S"], 1e-3, t_lab=T_LAB)
    result = fit(jaxscat.yamaguchi(2500), data, free="strength", grid=GRID)
    assert result.parameters["strength"] == pytest.approx(3000, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "theta", "message"),
    [
        ("amplitude", None, "give theta"),
        ("amplitude[1]", 1.0, r"shape \(\): name one, as in 'amplitude'"),
        ("integrated_cross_section", 1.0, "drop theta"),
        ("half_shell", 1.0, "needs q and theta"),
        ("partial_waves", None, "several observables"),
        ("P33", None, "no observable 'P33'"),
    ],
)
def test_what_cannot_be_compared_is_explained(name, theta, message):
    with pytest.raises(ValueError, match=message):
        chi_squared(jaxscat.yamaguchi(), DataSet(name, 1j, t_lab=1.0, theta=theta), grid=GRID)
