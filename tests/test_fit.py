"""The fit's statistics and machinery, on a model with closed forms."""

import json

import jax
import numpy as np
import optax
import pytest
from closed_form_model import closed_form
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from jaxscat import DataSet, chi_squared, fit
from jaxscat.fitting import prediction
from jaxscat.fitting.journal import Journal

MOMENTA = np.linspace(123, 283, 12)
THETA = np.linspace(0.2, 3.0, 9)
POWERS = np.vander(np.cos(THETA), 3)
RESONANCE = ["position", "width"]
START = closed_form(position=220.0, width=32.0, shape=(1.0, 1.0, 1.0))
NOISE = np.random.default_rng(0).normal(size=(4, 12))


def phase(position=200.0, width=40.0):
    return np.arctan2(width / 2, position - MOMENTA)


PHASES = DataSet("P", phase() + 0.02 * NOISE[0], 0.02, momentum=MOMENTA)


def distribution(scale=1.0, row=1, **options):
    values = scale * POWERS @ [3, -1, 2] + 0.1 * NOISE[row, :9]
    return DataSet("cross_section", values, 0.1, momentum=100.0, theta=THETA, **options)


@pytest.fixture(scope="module")
def resonance():
    return fit(START, PHASES, free=RESONANCE)


def test_minimum_and_covariance_agree_with_scipy(resonance):
    found = least_squares(lambda x: (phase(*x) - PHASES.values) / 0.02, [200, 40], "3-point")
    covariance = np.linalg.inv(found.jac.T @ found.jac)
    assert resonance.converged and not resonance.notes and resonance.degrees_of_freedom == 10
    pulls = (list(resonance.parameters.values()) - found.x) / np.sqrt(np.diag(covariance))
    assert np.abs(pulls).max() < 0.01
    np.testing.assert_allclose(resonance.covariance, covariance, rtol=1e-3)
    assert resonance.chi_squared == pytest.approx(2 * found.cost, abs=1e-3)
    np.testing.assert_allclose(resonance.sets[0].residuals, found.fun, atol=0.01)
    np.testing.assert_allclose(
        resonance.sets[0].prediction, phase(**resonance.parameters), atol=1e-12
    )


def test_a_prior_and_an_array_parameter_give_the_linear_solution():
    data = distribution()
    result = fit(START, data, free="sha*", priors={"shape": (1.0, 0.2)})
    covariance = np.linalg.inv(POWERS.T @ POWERS / 0.1**2 + np.eye(3) / 0.2**2)
    mean = covariance @ (POWERS.T @ data.values / 0.1**2 + 1 / 0.2**2)
    np.testing.assert_allclose(result.parameters["shape"], mean, rtol=1e-9)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-9)
    penalty = np.sum((mean - 1) ** 2) / 0.2**2
    assert result.chi_squared == pytest.approx(result.sets[0].chi_squared + penalty)
    assert result.degrees_of_freedom == 9


def test_normalisations_act_like_free_factors_with_priors():
    sets = [
        distribution(1.08, 1, normalisation_error=0.05),
        distribution(0.95, 2, normalisation_error=0.02),
    ]

    def residuals(x):
        parts = [(n * POWERS @ x[:3] - d.values) / 0.1 for n, d in zip(x[3:], sets, strict=True)]
        return np.concatenate([*parts, (x[3:] - 1) / [0.05, 0.02]])

    found = least_squares(residuals, np.ones(5), "3-point")
    result = fit(START, sets, free="shape")
    np.testing.assert_allclose(result.parameters["shape"], found.x[:3], rtol=1e-3)
    np.testing.assert_allclose([s.normalisation for s in result.sets], found.x[3:], rtol=1e-3)
    assert sum(s.chi_squared for s in result.sets) == pytest.approx(2 * found.cost, abs=1e-3)
    covariance = np.linalg.inv(found.jac.T @ found.jac)[:3, :3]
    np.testing.assert_allclose(result.errors["shape"], np.sqrt(np.diag(covariance)), rtol=0.01)


@pytest.mark.parametrize("optimiser", [None, optax.lbfgs()], ids=["default", "optax"])
def test_a_bound_holds_and_is_reported(optimiser):
    result = fit(START, PHASES, free=RESONANCE, bounds={"width": (None, 35)}, optimiser=optimiser)
    found = least_squares(lambda x: (phase(x[0], 35) - PHASES.values) / 0.02, [200])
    assert result.parameters == pytest.approx({"position": found.x[0], "width": 35}, abs=0.01)
    assert result.converged and result.at_bounds == ("width",)
    assert "At a bound" in str(result)


@pytest.mark.parametrize("optimiser", [None, optax.adam(0.02)], ids=["default", "optax"])
def test_a_killed_fit_resumes_to_the_same_result(optimiser, resonance, tmp_path, monkeypatch):
    options = {"free": RESONANCE, "optimiser": optimiser}
    whole = fit(START, PHASES, **options)
    assert whole.converged and whole.parameters == pytest.approx(resonance.parameters, abs=0.01)
    record, calls = Journal.record, []

    def dying(journal, *arguments):
        calls.append(journal.steps)
        if len(calls) == 3:
            raise KeyboardInterrupt
        record(journal, *arguments)

    monkeypatch.setattr(Journal, "record", dying)
    with pytest.raises(KeyboardInterrupt):
        fit(START, PHASES, checkpoint=tmp_path / "fit.json", **options)
    resumed = fit(START, PHASES, checkpoint=tmp_path / "fit.json", **options)
    assert (resumed.parameters, resumed.steps) == (whole.parameters, whole.steps)
    assert calls == [0, 1, 2, *range(2, whole.steps)]


def test_a_checkpoint_serves_only_its_own_fit(tmp_path):
    path = tmp_path / "fit.json"
    fit(START, PHASES, free=RESONANCE, checkpoint=path)
    with pytest.raises(ValueError, match="other data, parameters or settings"):
        fit(START, PHASES.assuming(0.5), free=RESONANCE, checkpoint=path)
    with pytest.raises(ValueError, match="another optimiser"):
        fit(START, PHASES, free=RESONANCE, checkpoint=path, optimiser=optax.adam(0.1))
    content = json.loads(path.read_text())
    for change, message in [
        ({"format_version": 2}, "upgrade jaxscat"),
        ({"format": "other"}, "not a jaxscat fit checkpoint"),
        ({"best": "x"}, "damaged"),
        ({"best": [1.0]}, "damaged"),
    ]:
        path.write_text(json.dumps(content | change))
        with pytest.raises(ValueError, match=message):
            fit(START, PHASES, free=RESONANCE, checkpoint=path)


def test_only_the_first_process_writes(resonance, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(jax, "process_index", lambda: 1)
    result = fit(START, PHASES, free=RESONANCE, checkpoint=tmp_path / "fit.json", progress=True)
    result.save(tmp_path / "parameters.json")
    result.plot(tmp_path / "fit.png")
    assert result.parameters == resonance.parameters
    assert not list(tmp_path.iterdir()) and not capsys.readouterr().err


def test_progress_shows_chi_squared(resonance, capsys):
    fit(START, PHASES, free=RESONANCE, progress=True)
    assert f"chi2 = {resonance.chi_squared:.6g}" in capsys.readouterr().err


def test_the_loss_is_smooth_where_a_phase_passes_90_degrees():
    positions = MOMENTA[5] + np.linspace(-2, 2, 40)
    loss = jax.vmap(jax.value_and_grad(lambda x: chi_squared(closed_form(x), PHASES)))
    values, slopes = jax.jit(loss)(positions)

    def expected(x):
        return np.sum((phase(x[:, None]) - PHASES.values) ** 2, -1) / 0.02**2

    np.testing.assert_allclose(values, expected(positions), rtol=1e-10)
    differences = (expected(positions + 1e-4) - expected(positions - 1e-4)) / 2e-4
    np.testing.assert_allclose(slopes, differences, atol=1e-5)


@given(st.lists(st.integers(-2, 2), min_size=12, max_size=12))
def test_the_branch_of_the_data_does_not_matter(turns):
    moved = DataSet("P", PHASES.values + np.pi * np.array(turns), 0.02, momentum=MOMENTA)
    assert float(chi_squared(START, moved)) == pytest.approx(
        float(chi_squared(START, PHASES)), rel=1e-10
    )


def test_another_angle_wraps_after_a_whole_turn():
    exact, opposite = (
        DataSet("spin_rotation", 4 * THETA + offset, 1.0, momentum=100.0, theta=THETA)
        for offset in (0, np.pi)
    )
    assert chi_squared(closed_form(), exact) < 1e-20
    assert chi_squared(closed_form(), opposite) == pytest.approx(9 * np.pi**2)


def test_invalid_parameters_give_nan():
    assert np.isnan(jax.jit(lambda w: chi_squared(closed_form(width=w), PHASES))(-1.0))


def test_a_step_into_invalid_parameters_is_shortened():
    narrow = DataSet("P", phase(width=0.5), 0.001, momentum=MOMENTA)
    result = fit(closed_form(195.0, 300.0), narrow, free=RESONANCE)
    assert result.parameters == pytest.approx({"position": 200, "width": 0.5}, rel=1e-6)


def test_undetermined_parameters_are_named(resonance):
    result = fit(START, PHASES, free=[*RESONANCE, "shift", "shape"])
    assert result.converged
    assert result.undetermined == ("position", "shift", "shape[0]", "shape[1]", "shape[2]")
    assert result.errors["shift"] == np.inf and "do not determine position" in str(result)
    assert result.errors["width"] == pytest.approx(resonance.errors["width"], rel=1e-3)
    np.testing.assert_allclose(result.parameters["shape"], 1)
    _, errors = result.band(lambda m: (m.position + m.shift, m.position - m.shift))
    assert errors == pytest.approx((resonance.errors["position"], np.inf), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"max_steps": 1}, "ran out of steps"), ({"optimiser": optax.sgd(1e3)}, "left the range")],
)
def test_a_fit_that_does_not_converge_says_so(options, cause):
    with pytest.warns(RuntimeWarning, match=cause):
        result = fit(closed_form(205.0, 80.0), PHASES, free=RESONANCE, **options)
    assert not result.converged and "NOT converged" in str(result)


def test_assumed_errors_are_stated(resonance):
    result = fit(START, DataSet("P", PHASES.values, momentum=MOMENTA), free=RESONANCE)
    assert "Errors were assumed: 1 deg for P. Chi2 and the covariance rest on that" in str(result)
    ratio = np.radians(1) / 0.02
    np.testing.assert_allclose(result.covariance, ratio**2 * resonance.covariance, rtol=1e-3)
    assert "misses the data" in str(fit(START, PHASES.assuming(0.002), free=RESONANCE))


def test_a_band_is_the_spread_of_sampled_models(resonance):
    def derived(position, width):
        return {"pole": position - 0.5j * width, "ratio": width / position, "broad": width > 1}

    values, errors = resonance.band(lambda model: derived(model.position, model.width))
    mean = list(resonance.parameters.values())
    samples = np.random.default_rng(1).multivariate_normal(mean, resonance.covariance, 100_000)
    sampled = derived(*samples.T)
    assert values == pytest.approx(derived(*mean)) and errors["broad"] == 0
    assert errors["ratio"] == pytest.approx(sampled["ratio"].std(), rel=0.01)
    spread = complex(sampled["pole"].real.std(), sampled["pole"].imag.std())
    assert errors["pole"] == pytest.approx(spread, rel=0.01)


def mixed_sets(rng, size):
    """Exact data of every kind, at scattered and repeated points."""
    momentum, theta = rng.choice(MOMENTA[:4], (2, size)), rng.uniform(0, np.pi, size)
    shape, delta = np.polyval([3, -1, 2], np.cos(theta)), np.arctan2(20, 200 - momentum[1])
    at = {"momentum": momentum[0], "theta": theta}
    return [
        DataSet("cross_section", 2 * momentum[0] / 100 * shape, 0.1, channel="two", **at),
        DataSet("M1+", np.exp(1j * delta) * np.sin(delta), 0.01, momentum=momentum[1]),
        DataSet("cross_section", 1.5 * momentum[0] / 100 * shape, 0.1, q_squared=0.5, **at),
        DataSet("cross_section", momentum[0] / 100 * shape, 0.1, name="$\\x{", **at),
        DataSet("P", delta, 0.01, momentum=momentum[1]),
    ]


@pytest.fixture(scope="module")
def mixed():
    return fit(START, mixed_sets(np.random.default_rng(2), 7), free=[*RESONANCE, "shape"])


def test_channels_conditions_and_complex_values_fit_together(mixed):
    assert mixed.chi_squared < 1e-10 and mixed.degrees_of_freedom == 6 * 7 - 5
    found = np.hstack(list(mixed.parameters.values()))
    np.testing.assert_allclose(found, [200, 40, 3, -1, 2], rtol=1e-6)


@given(st.integers(0, 1000), st.integers(1, 30), st.sets(st.integers(0, 4), min_size=1))
def test_other_points_pass_through_the_compiled_shapes(mixed, seed, size, chosen):
    sets = [mixed_sets(np.random.default_rng(seed), size)[index] for index in chosen]
    for data, (values, _) in zip(sets, mixed._curves(sets), strict=True):
        np.testing.assert_allclose(values, data.values, rtol=1e-5)


def test_the_plot_keeps_names_as_text_and_compiles_nothing(mixed, tmp_path, monkeypatch):
    monkeypatch.delattr(prediction, "_slopes")  # Tracing again would need it.
    figure = mixed.plot(tmp_path / "fit.png")
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert "$\\x{" in [text.get_text() for a in figure.axes for text in a.get_legend().get_texts()]
    (axes,) = (axes for axes in figure.axes if axes.get_ylabel() == "P (deg)")
    momentum, curve = axes.lines[0].get_data()
    np.testing.assert_allclose(curve, np.degrees(np.arctan2(20, 200 - momentum)), rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": "mass"}, "'mass' matches no parameter of closed_form: choose from position"),
        ({"free": []}, "free is empty"),
        ({"bounds": {"width": (50, 60)}}, "starts at 32.0, outside its bounds"),
        ({"bounds": {"width": (60, 10)}}, "lower < upper"),
        ({"bounds": {"shift": (0, 1)}}, "matches no free parameter"),
        ({"priors": {"width": (40, 0)}}, "positive width"),
        ({"priors": {"width": 40}}, "give a pair"),
        ({"max_steps": -1}, "whole number"),
        ({"optimiser": "adam"}, "optax.adam"),
        ({"checkpoint": "no/such/folder/fit.json"}, "does not exist"),
        ({"data": []}, "no data points"),
        ({"data": [[PHASES]]}, "flat list"),
        ({"data": DataSet("D", 0.1, momentum=100)}, "no observable 'D'"),
        ({"data": DataSet("P", 0.1, momentum=100, channel="np")}, "data set 'P': unknown channel"),
        ({"data": DataSet("P", 0.1, w=1000)}, "points of 'P': w = 1000 MeV is at or below"),
        ({"data": DataSet("cross_section", 1, momentum=100)}, "give theta"),
        ({"data": DataSet("M1+", 1, momentum=100)}, "give complex values"),
    ],
)
def test_bad_input_to_fit(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(**{"model": START, "data": PHASES, "free": RESONANCE} | options)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("P33", [90.0]), {}, "radians, not degrees"),
        (("cross_section", [1.0]), {"theta": 90}, "theta must be in radians"),
        (("P33", [0.1], 0.0), {}, "errors must be positive"),
        (("P33", [np.nan]), {}, "finite numbers"),
        (("P33", [0.1, 0.2], [1, 2, 3]), {}, "do not broadcast"),
        (("P33", [0.1]), {"w": 1200}, "exactly one of"),
        (("P33", [0.1]), {"normalisation_error": 0.1}, "no normalisation_error"),
    ],
)
def test_bad_data_sets(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        DataSet(*arguments, t_lab=100, **options)
