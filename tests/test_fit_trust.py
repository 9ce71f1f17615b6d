"""Residuals, complex parameters, saddles and the grid's error, on models with closed forms."""

import json
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from closed_form_model import ClosedForm, ClosedFormSolution, closed_form

from jaxscat import DataSet, Grid, chi_squared, fit, residuals, solve
from jaxscat.cli.options import parse
from jaxscat.core.kinematics import HBAR_C
from jaxscat.fitting import grid_check
from jaxscat.numerics.arrays import pytree
from jaxscat.systems.nucleon_nucleon.model import NucleonNucleonModel
from jaxscat.systems.nucleon_nucleon.solution import NucleonNucleonSolution, _bar_phases

THETA = np.linspace(0.2, 3.0, 9)
AT = {"momentum": 100.0, "theta": THETA}
POWERS = np.vander(np.cos(THETA), 3)


@pytree
class ToySolution(ClosedFormSolution):
    def amplitude(self, theta):
        return self.model.shift + (self.model.shape * jnp.vander(jnp.cos(theta), 3)).sum(-1)

    def products(self, theta):
        a, b, c = self.model.shape
        return (
            jnp.stack([a**2, -(a**3), a * b, a * b * c, jnp.cos(a), jnp.sin(a)])
            + 0 * theta[:, None]
        )

    def on_the_grid(self, theta):
        failed = jnp.where(self.grid.n_q > 22, jnp.nan, 0)
        return self.model.shift + 8 / self.grid.n_q + failed + 0 * theta

    def phase_shifts(self):
        lower, upper, mixing = self.model.shape
        waves = {
            name: (jnp.cos(2 * mixing) * jnp.exp(2j * phase) - 1) / 2j
            for name, phase in {"3S1": lower, "3D1": upper}.items()
        }
        waves["E1"] = jnp.sin(2 * mixing) * jnp.exp(1j * (lower + upper)) / 2
        return _bar_phases(waves, self.momentum)


@pytree
class Toy(ClosedForm):
    solution_type: ClassVar = ToySolution


def toy(shape=(0.0, 0.0, 0.0), shift=0.0):
    return Toy(200.0, 40.0, shift, jnp.asarray(shape))


def test_residuals_list_the_points_and_then_the_normalisations():
    values, wave = POWERS @ [3, -1, 2], 0.3 + 0.1j
    sets = [
        DataSet("M1+", wave, 0.1 + 0.2j, momentum=200.0),
        DataSet("cross_section", 1.1 * values, 0.1, normalisation_error=0.05, **AT),
        DataSet("cross_section", 2 * values, 0.1, normalisation_error=np.inf, **AT),
    ]
    weight = values @ values / 0.1**2
    factor = (1.1 * weight + 0.05**-2) / (weight + 0.05**-2)
    expected = np.r_[-3, 4.5, (factor - 1.1) * values / 0.1, np.zeros(9), (factor - 1) / 0.05]
    np.testing.assert_allclose(residuals(closed_form(), sets), expected, atol=1e-9)
    assert chi_squared(closed_form(), sets) == pytest.approx(expected @ expected)


def coupled(phases, momentum):
    names = ("3S1", "3D1", "E1")
    return [DataSet(n, x, 0.1, momentum=momentum) for n, x in zip(names, phases, strict=True)]


@pytest.mark.parametrize(
    ("momentum", "phases"),
    [(100.0, (0.0, 0.2, 0.1)), (300.0, (np.pi / 2, 0.2, 0.1)), (300.0, (-3.0, -np.pi / 2, 0.1))],
)
def test_a_mixing_angle_keeps_its_sign_where_its_phases_change_branch(momentum, phases):
    def misses(step):
        return residuals(toy(np.array(phases) + step), coupled(phases, momentum))

    steps = np.linspace(-0.2, 0.2, 6)
    values, slopes = jax.jit(jax.vmap(lambda x: jax.jvp(misses, (x,), (1.0,))))(steps)
    np.testing.assert_allclose(values, np.outer(steps, [10, 10, 10]), atol=1e-9)
    np.testing.assert_allclose(slopes, 10)


def test_a_mixing_angle_goes_with_its_own_analysis_and_its_sign_counts():
    same, turned, wrong = (0.5, 0.2, 0.1), (0.5 - np.pi, 0.2, -0.1), (0.5, 0.2, -0.1)
    sets = [data for phases in (same, turned, wrong) for data in coupled(phases, 100.0)]
    result = fit(toy(same), sets, free="shift")
    assert [s.chi_squared for s in result.sets] == pytest.approx([0] * 8 + [4])
    assert result.sets[5].prediction == pytest.approx(-0.1)


SHAPE = np.array([3 + 1j, -1j, 2 - 0.5j])
AMPLITUDES = DataSet("amplitude", POWERS @ SHAPE, 0.1 + 0.2j, **AT)


def test_a_complex_array_has_errors_bands_and_files(tmp_path):
    start, options = toy(np.ones(3, complex)), {"checkpoint": tmp_path / "run.json"}
    with pytest.warns(RuntimeWarning, match="ran out of steps"):
        fit(start, AMPLITUDES, free="shape", max_steps=1, **options)
    result = fit(start, AMPLITUDES, free="shape", **options)
    covariance = np.linalg.inv(POWERS.T @ POWERS)
    np.testing.assert_allclose(result.parameters["shape"], SHAPE, atol=1e-6)
    np.testing.assert_allclose(
        result.covariance, np.kron(covariance, np.diag([0.01, 0.04])), atol=1e-12
    )
    np.testing.assert_allclose(result.errors["shape"], np.sqrt(np.diag(covariance)) * (0.1 + 0.2j))
    np.testing.assert_allclose(result.band(lambda model: model.shape)[1], result.errors["shape"])
    assert result.degrees_of_freedom == 12 and "Im shape[2]" in str(result)
    result.save(path := tmp_path / "fit.json")
    np.testing.assert_array_equal(start.load(path).shape, result.parameters["shape"])
    assert json.loads(path.read_text())["fit"]["free"][:2] == ["Re shape[0]", "Im shape[0]"]


@pytest.mark.parametrize("optimiser", [None, optax.sgd(0.005)], ids=["default", "optax"])
def test_bounds_and_priors_act_on_each_part(optimiser):
    result = fit(
        toy(SHAPE, 1 + 1j),
        AMPLITUDES,
        free="shift",
        bounds={"shift": (complex(-np.inf, 0.5), None)},
        priors={"shift": (1 + 0j, complex(0.1, np.inf))},
        optimiser=optimiser,
    )
    assert result.parameters["shift"] == pytest.approx(0.1 + 0.5j, abs=1e-3)
    assert result.converged and result.at_bounds == ("Im shift",)


@pytest.mark.parametrize(
    ("shift", "options", "message"),
    [
        (1j, {"bounds": {"shift": (0, 2)}}, "bound both parts"),
        (1j, {"bounds": {"shift": (0j, 2j)}}, "in both parts"),
        (1j, {"bounds": {"shift": (2j, None)}}, "outside its bounds"),
        (1j, {"priors": {"shift": (1, 1)}}, "complex mean"),
        (1j, {"priors": {"shift": (1j, 1 + 0j)}}, "positive width"),
        (1.0, {"bounds": {"shift": (0j, None)}}, "give real bounds"),
        (1.0, {"priors": {"shift": (1j, 1)}}, "give a real prior"),
    ],
)
def test_bad_complex_bounds_and_priors(shift, options, message):
    with pytest.raises(ValueError, match=message):
        fit(toy(SHAPE, shift), AMPLITUDES, free="shift", **options)


def product(index, value):
    return DataSet(f"products[{index}]", value, abs(value) / 100, momentum=100.0, theta=1.0)


@pytest.mark.parametrize(
    ("index", "value"), [(0, 169.0), (0, 1e-8), (0, 1e7), (1, 8.0), (2, -6.0), (3, -6.0)]
)
def test_a_fit_leaves_a_start_without_slope(index, value):
    result = fit(toy(), product(index, value), free="shape")
    assert result.converged and result.chi_squared < 1e-6


def test_a_fit_leaves_a_maximum_at_which_the_predictions_have_a_slope():
    across = DataSet("products[5]", 0.0, 0.01, momentum=100.0, theta=1.0)
    result = fit(toy(), [product(4, -1.0), across], free="shape")
    assert np.abs(result.parameters["shape"]) == pytest.approx([np.pi, 0, 0], abs=1e-4)


def test_optax_says_that_it_is_on_a_saddle_and_a_true_minimum_stays():
    with pytest.warns(RuntimeWarning, match=r"saddle.*lower at shape\[0\] = "):
        assert not fit(toy(), product(0, 169.0), free="shape", optimiser=optax.sgd(0.1)).converged
    assert not fit(toy(), product(0, 169.0), free="shape", max_steps=0).converged
    result = fit(toy(), product(0, -169.0), free="shape")
    assert result.converged and result.steps == 0 and len(result.undetermined) == 3


def on_the_grid(error, **options):
    return fit(toy(), DataSet("on_the_grid", np.ones(9), error, **AT), free="shift", **options)


def test_the_grid_is_checked_once_and_only_for_the_report(monkeypatch):
    calls, original = [], grid_check._residuals
    monkeypatch.setattr(grid_check, "_residuals", lambda *a: calls.append(a) or original(*a))
    result = on_the_grid(2.0)
    assert not calls
    (note,) = result.notes
    assert note in str(result) and len(calls) == 1
    assert "0.167 times the data's errors" in note and "parameters by up to 0.5 times" in note
    assert "grid=jaxscat.Grid(12, 6) (--grid 12x6)" in note
    assert not on_the_grid(2.5, grid=Grid(14, 4)).notes


def test_a_grid_that_cannot_be_refined(monkeypatch):
    assert "unknown: the result cannot be solved" in str(on_the_grid(2.0, grid=Grid(16, 4)))
    monkeypatch.setenv("JAXSCAT_MEMORY_GIB", "1e-4")
    result = on_the_grid(0.1)
    assert "coarser grid 6 × 4" in str(result) and "JAXSCAT_MEMORY_GIB" in str(result)


def test_the_command_takes_the_readers_options():
    options = parse(["fit", "--ignore", "run,7", "--encoding", "cp1250", "--energy-unit", "keV"])
    assert (options.ignore, options.encoding, options.energy_unit) == (
        ["run", "7"],
        "cp1250",
        "keV",
    )


@pytree
class SWaves(NucleonNucleonSolution):
    """Unitary 1S0 and, where it is allowed, 3S1: a solve would take long to compile."""

    _solved = classmethod(ClosedFormSolution._solved.__func__)
    _alike = ClosedFormSolution._alike

    def _coupled(self, theta):
        identical = 1 + (self.channel == "nn")
        length = identical * HBAR_C / self.momentum * jnp.ones_like(theta)
        singlet, triplet = (length * np.exp(1j * x) * np.sin(x) for x in (0.7, 1.1))
        triplet = (self.channel == "np") * triplet
        zero = 0 * singlet
        return jnp.array([[singlet, zero, triplet, zero], [zero, triplet, zero, zero]])


@pytree
class TwoNucleons(ClosedForm):
    channels: ClassVar = ("np", "nn")
    solution_type: ClassVar = SWaves
    electromagnetic: ClassVar = {}
    weights = NucleonNucleonModel.weights


@pytest.mark.parametrize("channel", TwoNucleons.channels)
def test_two_nucleons_integrated_cross_section_obeys_the_optical_theorem(channel):
    solution = solve(TwoNucleons(1.0, 1.0, 1.0, 1.0), momentum=150.0, channel=channel)
    total = float(solution.total_cross_section())
    assert total > 0 and float(solution.integrated_cross_section()) == pytest.approx(total)


@pytree
class InOtherUnits(ClosedForm):
    """`shift` is given in multiples of `unit`."""

    solution_type: ClassVar = ClosedFormSolution
    unit: float = 1.0

    def prepared(self, grid):
        return ClosedForm(self.position, self.width, self.shift * self.unit, self.shape)


@pytest.mark.parametrize("optimiser", [None, optax.lbfgs()], ids=["trust region", "optax"])
def test_a_fit_does_not_depend_on_the_units_of_its_parameters(optimiser):
    momentum = np.linspace(120, 300, 12)
    data = DataSet("P", np.arctan(20 / (215 - momentum)), 0.01, momentum=momentum)
    for start in (0.0, 1e-6):
        steps = set()
        for unit in (1e-9, 1.0, 1e9):
            model = InOtherUnits(200.0, 30.0, start / unit, np.zeros(3), unit)
            found = fit(model, data, free=["shift", "width"], optimiser=optimiser)
            assert found.converged and not found.undetermined
            assert abs(found.parameters["shift"] * unit - 15) < 1e-3
            steps.add(found.steps)
        assert len(steps) == 1
