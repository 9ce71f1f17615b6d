"""Posteriors against quadrature, on a model whose observables are closed forms."""

import json
import sys

import numpy as np
import pytest
from closed_form_model import closed_form
from processes import ROOT
from scipy.stats import kstest

import jaxscat
from jaxscat import DataSet
from jaxscat.core.execution import Execution
from jaxscat.fitting.planning import make_plan
from jaxscat.fitting.pointwise import Pointwise
from jaxscat.sampling.chains import Chains

MOMENTA, ERROR = np.linspace(122, 282, 7), 0.25
FREE, BOUNDS, PRIORS = ["position", "width"], {"width": (50.0, None)}, {"position": (195.0, 10.0)}


def phase(position, width):
    return np.arctan2(width / 2, position - MOMENTA)


DATA = DataSet("P", phase(200, 40) + ERROR * np.sin(np.arange(7.0)), ERROR, momentum=MOMENTA)


def sampled(**options):
    settings = {"free": FREE, "bounds": BOUNDS, "priors": PRIORS} | options
    return jaxscat.sample(closed_form(width=60.0), DATA, **settings)


@pytest.fixture(scope="module")
def posterior():
    return sampled()


def follows(draws, nodes, density):
    """Kolmogorov and Smirnov's test, on draws far enough apart to be independent."""
    cumulative = (np.cumsum(density) - density / 2) / density.sum()
    return kstest(draws[:, ::4].ravel(), lambda x: np.interp(x, nodes, cumulative)).pvalue > 1e-3


def test_a_skewed_and_bounded_posterior_is_that_of_quadrature(posterior):
    position, width = np.linspace(150, 250, 401), np.linspace(50, 250, 801)
    misses = phase(position[:, None, None], width[:, None]) - DATA.values
    misses = (misses + np.pi / 2) % np.pi - np.pi / 2
    density = np.exp(
        -((misses / ERROR) ** 2).sum(-1) / 2 - ((position[:, None] - 195) / 10) ** 2 / 2
    )
    assert density[:, 0].max() > 0.1 * density.max()  # The bound matters.
    assert posterior.draws["width"].shape == (4, 1000) and posterior.draws["width"].min() >= 50
    assert follows(posterior.draws["position"], position, density.sum(1))
    assert follows(posterior.draws["width"], width, density.sum(0))
    assert not follows(posterior.draws["width"] + 3, width, density.sum(0))
    assert posterior.converged and posterior.failures == 0 and posterior.ess["width"] > 400
    assert "Posterior of closed_form: converged" in repr(posterior)


@pytest.mark.heavy
def test_a_narrow_and_curved_valley_takes_few_steps():
    """One sharp phase ties Yamaguchi's strength to its range, for which there is a wide prior."""
    model, grid = jaxscat.yamaguchi(3000.0, 280.0), jaxscat.Grid(16, 2)
    data = DataSet("S", [0.8], 1e-4, momentum=[100.0])
    run = {"priors": {"beta": (280.0, 3.0)}, "draws": 400, "grid": grid, "method": "direct"}
    found = jaxscat.sample(model, data, free=["strength", "beta"], **run)
    assert found.to_arviz().sample_stats["n_steps"].mean() < 10 and found.ess["beta"] > 400
    beta = np.linspace(250, 310, 601)
    # Across the valley, its width grows about as the cube of beta.
    assert follows(found.draws["beta"], beta, beta**3 * np.exp(-(((beta - 280) / 3) ** 2) / 2))


def test_normalisations_are_integrated_out():
    model, theta = closed_form(shape=[2.0]), np.array([1.0, 2.0])
    data = DataSet(
        "cross_section", [2.0, 2.1], 0.3, momentum=100.0, theta=theta, normalisation_error=0.5
    )
    found = jaxscat.sample(model, data, free="shape", bounds={"shape": (0.1, 10)})
    size, factor = np.linspace(0.1, 10, 991), np.linspace(-3, 5, 4001)
    misses = (np.multiply.outer(size, factor)[..., None] - data.values) / 0.3
    joint = np.exp(-(misses**2).sum(-1) / 2 - ((factor - 1) / 0.5) ** 2 / 2)
    assert follows(found.draws["shape"][..., 0], size, joint.sum(1))
    assert not follows(found.draws["shape"][..., 0], size, joint.max(1))


def test_points_that_cannot_be_solved_are_rejected_and_counted():
    with pytest.warns(RuntimeWarning, match="too few effective"):
        found = sampled(bounds={}, priors=PRIORS | {"width": (0.0, 2.0)}, draws=60)
    assert found.failures > 0 and found.draws["width"].min() > 0
    assert f"{found.failures} trajectories met a point" in repr(found) and not found.converged


def test_a_killed_run_resumes_with_the_same_draws(tmp_path, monkeypatch, capsys):
    path, advance = tmp_path / "run.npz", Chains.advance
    with pytest.warns(RuntimeWarning):
        posterior = sampled(draws=50)

    def until_killed(self, *arguments):
        if self.n_taken == 90:
            raise KeyboardInterrupt
        advance(self, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Chains, "advance", until_killed)
        patch.setattr("jaxscat.sampling.driver._SECONDS_BETWEEN_SAVES", 0.0)
        sampled(checkpoint=path)
    monkeypatch.setattr("jaxscat.sampling.driver.fit", None)
    for draws in (20, 50):
        with pytest.warns(RuntimeWarning):
            found = sampled(checkpoint=path, draws=draws, progress=True)
        assert np.array_equal(found.draws["width"], posterior.draws["width"][:, :draws])
    assert "draw 50 of 50" in capsys.readouterr().err
    with pytest.raises(ValueError, match="other data, parameters or settings"):
        sampled(checkpoint=path, seed=1)


def test_bands_files_pictures_and_arviz(posterior, tmp_path):
    posterior.save(tmp_path / "posterior.npz")
    again = jaxscat.load(tmp_path / "posterior.npz", closed_form(shift=7.0))
    assert repr(again) == repr(posterior)
    band = again.band(lambda m: {"z": m.position + m.shift + 1j * m.width}, 0.9, draws=4000)
    for found, share in zip(band, (0.05, 0.5, 0.95), strict=True):
        expected = [np.quantile(posterior.draws[name], share) for name in FREE]
        assert found["z"] == pytest.approx(complex(*expected))
    with pytest.raises(ValueError, match="needs the model"):
        jaxscat.load(tmp_path / "posterior.npz").band(lambda m: m.width)
    assert len(posterior.plot(tmp_path / "corner.png").axes) == 3
    held = posterior.to_arviz()
    assert np.array_equal(held.posterior["width"], posterior.draws["width"])
    assert held.sample_stats["diverging"].shape == (4, 1000)


def test_a_posterior_of_the_first_format_opens():
    found = jaxscat.load(ROOT / "tests" / "formats" / "posterior-1.npz", closed_form())
    with np.load(ROOT / "tests" / "formats" / "posterior-1.npz") as stored:
        assert json.loads(str(stored["settings"]))["format_version"] == 1
        assert np.array_equal(found.draws["width"], stored["draws"][..., 1])


def test_chains_that_disagree_are_told(posterior, tmp_path):
    posterior.save(path := tmp_path / "posterior.npz")
    arrays = dict(np.load(path))
    arrays["draws"][0, :, 0] += 10
    arrays["diverging"][1, :3] = True
    np.savez(path, **arrays)
    report = repr(jaxscat.load(path))
    assert "NOT converged" in report and "disagree on position (" in report
    assert "3 trajectories diverged" in report


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": [*FREE, "shape"]}, "do not determine shape"),
        ({"draws": 2.5}, "draws is 2.5"),
        ({"free": ["widht"]}, "did you mean 'width'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        sampled(**options)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "blackjax", None)
    with pytest.raises(ModuleNotFoundError, match=r"\[sample\]"):
        sampled()


def test_the_pointwise_plan_gives_the_same_values():
    model, waves = closed_form(), DataSet("M1+", [1j, 2j], 0.1 + 0.1j, momentum=[90.0, 50.0])
    sets = [waves, DATA] + [
        DataSet("cross_section", np.ones(n), 0.1, momentum=q, theta=np.arange(n) / 3, channel=name)
        for n, q, name in [(5, 50.0, "one"), (1, 70.0, "two"), (2, 90.0, "one"), (1, 50.0, "one")]
    ]
    plan = make_plan(model, sets, None, None)
    expected, found = (p.values(model, Execution.here()) for p in (plan, Pointwise.of(plan, model)))
    assert np.allclose(found, expected, 1e-12)
