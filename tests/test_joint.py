"""Several models with one set of parameters, data as an argument, and data of many observables."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from test_programs import operations
from under_jit import solve_in_jit

import jaxscat
from jaxscat import DataSet, Grid, chi_squared, fit, joint, residuals, solve
from jaxscat.cli.commands import run

GRID, THETA = Grid(24, 12), np.radians([20.0, 50, 90])
TARGETS = {f"n + {a}{name}": a for a, name in ((12, "C"), (16, "O"), (40, "Ca"))}


def well(p, r):
    return -(p["v"] + 1j * p["w"]) * jax.nn.sigmoid((p["radius"] - r) / 0.6)


def optical(p, channel):
    a = int("".join(filter(str.isdigit, channel)))
    own = {"v": p["v"], "w": p["w"], "radius": p["r0"] * a ** (1 / 3)}
    return jaxscat.local_potential(
        well, own, projectile_mass=939.0, target_mass=931.0 * a, reach=13.0
    )


TRUTH, START = {"v": 45.0, "w": 5.0, "r0": 1.2}, {"v": 44.0, "w": 5.5, "r0": 1.21}


def synthetic(channels):
    def of(channel, t_lab):
        own = solve(optical(TRUTH, channel), t_lab=t_lab, grid=GRID).cross_section(THETA)
        return DataSet("cross_section", own, 0.05 * own, t_lab=t_lab, theta=THETA, channel=channel)

    return [of(channel, 5.0 + index % 3) for index, channel in enumerate(channels)]


def test_the_residuals_and_their_slopes_are_those_of_each_model():
    data = synthetic(TARGETS)

    def together(p):
        return residuals(joint(optical, p), data, grid=GRID)

    def apart(p):
        own = (
            solve(optical(p, x.channel), t_lab=x.kinematics["t_lab"][0], grid=GRID) for x in data
        )
        pairs = zip(own, data, strict=True)
        return jnp.concatenate([(s.cross_section(THETA) - x.values) / x.errors for s, x in pairs])

    assert np.allclose(together(START), apart(START), 1e-9, 0)
    up, down = (apart(START | {"r0": 1.21 + step}) for step in (1e-6, -1e-6))
    assert np.allclose(jax.jit(jax.jacfwd(together))(START)["r0"], (up - down) / 2e-6, 1e-4)
    found = solve(joint(optical, TRUTH), t_lab=5.0, channel="n + 12C", grid=GRID)
    assert np.allclose(found.cross_section(THETA), data[0].values)


def test_forty_nuclei_share_the_solver():
    def count(n):
        values = np.ones(3)
        data = [
            DataSet("cross_section", values, 1.0, t_lab=5.0, theta=THETA, channel=f"n + {a}X")
            for a in range(10, 10 + n)
        ]
        return operations(lambda p: chi_squared(joint(optical, p), data, grid=GRID), START)

    assert count(40) - count(2) < 38 * 40  # Each builds its model; the solver takes some 1500.


@pytest.mark.filterwarnings("ignore:The fit did not converge")
def test_a_fit_its_report_plot_and_checkpoint(tmp_path):
    data, options = synthetic(TARGETS), {"free": "*", "grid": GRID, "checkpoint": tmp_path / "c"}
    assert not fit(joint(optical, START), data, max_steps=1, **options).converged
    result = fit(joint(optical, START), data, **options)
    assert all(np.isclose(result.parameters[name], TRUTH[name], 1e-5) for name in TRUTH)
    assert all(channel in str(result) for channel in TARGETS)
    result.plot(tmp_path / "fit.png")
    result.save(tmp_path / "fit.json")
    assert joint(optical, START).load(tmp_path / "fit.json").values == result.model.values

    def other(p, channel):
        return optical(p | {"w": 2 * p["w"]}, channel)

    with pytest.raises(ValueError, match="belongs to another potential"):
        fit(joint(other, START), data, **options)


@pytest.mark.filterwarnings("ignore")
def test_one_coupling_in_two_systems_and_its_posterior():
    strength = jaxscat.yamaguchi().parameters()["strength"]

    def models(p, channel):
        if channel == "pi+ p":
            return jaxscat.nucleon_exchange(g=p["g"])
        return jaxscat.yamaguchi().with_parameters({"strength": strength * (p["g"] / 13) ** 2})

    grid, waves = Grid(8, 2), {"pi+ p": "P33", "elastic": "S"}
    truth, data = joint(models, {"g": 13.0}), []
    for channel, wave in waves.items():
        phase = solve_in_jit(truth, t_lab=[80.0], channel=channel, grid=grid).phase_shifts()[wave]
        data.append(DataSet(wave, phase, 0.01, t_lab=[80.0], channel=channel))
    result = fit(joint(models, {"g": 12.7}), data, free="g", grid=grid)
    alone = [fit(truth, [x], free="g", grid=grid).errors["g"] for x in data]
    assert np.isclose(result.parameters["g"], 13, 1e-6)
    assert np.isclose(result.errors["g"] ** -2, sum(np.power(alone, -2)), 1e-4)
    draws = jaxscat.sample(result.model, data, free="g", grid=grid, draws=150, warmup=100, chains=1)
    assert np.isclose(np.std(draws.draws["g"]), result.errors["g"], 0.35)


def test_the_command_fits_them_and_sweeps_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = (
        "import jaxscat, test_joint\nmodel = jaxscat.joint(test_joint.optical, test_joint.START)"
    )
    (tmp_path / "own.py").write_text(source)
    data, rows = synthetic(TARGETS), ["channel,T_lab (MeV),theta (rad),cross section,error"]
    for x in data:
        points = zip(x.energy, x.theta, x.values, x.errors, strict=True)
        rows += [",".join(map(str, (x.channel, *point))) for point in points]
    (tmp_path / "data.csv").write_text("\n".join(rows))
    flags = ["--model", "own.py:model", "--grid", "24x12", "--quiet"]
    assert run(["fit", "data.csv", "--free", "*", "--out", "fit.json", *flags]) == 0
    flags += ["--parameters", "fit.json", "--channel", "n + 12C", "--theta", "20,50,90"]
    assert run(["sweep", "--t-lab", "5", "--out", "one.npz", *flags]) == 0
    assert np.allclose(np.load("one.npz")["cross_section_mb_per_sr"], data[0].values, 1e-4)


def test_bad_joint_models():
    data = synthetic(["n + 12C"])
    with pytest.raises(TypeError, match="return a single model"):
        chi_squared(joint(lambda p, channel: p, START), data)
    with pytest.raises(ValueError, match="give one"):
        solve(joint(optical, START), t_lab=5.0)
    with pytest.raises(ValueError, match="give one"):
        chi_squared(joint(optical, START), DataSet("S", 0.1, 0.1, t_lab=5.0))
    with pytest.raises(TypeError, match="give a function"):
        joint(optical(START, "12"), START)


def test_a_minibatch_is_an_argument():
    random, model, traces = np.random.default_rng(0), optical(START, "12"), []
    t_lab, theta, values = random.uniform([2, 0.2, 50], [9, 3, 500], (12, 3)).T
    data = DataSet("cross_section", values, 9.0, t_lab=t_lab, theta=theta, normalisation_error=0.1)

    @jax.jit
    def loss(model, batch):
        traces.append(None)
        return chi_squared(model, batch, grid=GRID)

    batches = [data[np.arange(4) + start] for start in (0, 4, 8)]
    expected = [chi_squared(model, batch, grid=GRID) for batch in batches]
    assert np.allclose([loss(model, batch) for batch in batches], expected, 1e-9)
    assert len(traces) == 1
    stacked = jax.tree.map(lambda *x: jnp.stack(x), *batches)
    assert np.allclose(jax.vmap(loss, (None, 0))(model, stacked), expected, 1e-9)
    picked = jax.jit(lambda data, index: loss(model, data[index]))(data, jnp.arange(4, 8))
    assert np.isclose(picked, expected[1], 1e-9)
    shift = 1e-4 * np.eye(4)[0]
    first = {"t_lab": t_lab[:4], "theta": theta[:4], "normalisation_error": 0.1}
    up, down = (DataSet("cross_section", values[:4] + x, 9.0, **first) for x in (shift, -shift))
    slope = jax.grad(loss, 1)(model, batches[0]).values[0]
    assert np.isclose(slope, (loss(model, up) - loss(model, down)) / 2e-4, 1e-6)
    assert np.isnan(loss(model, jax.tree.map(lambda x: -x, batches[0])))


@pytest.mark.filterwarnings("ignore:the grid")
def test_many_observables_at_scattered_points_give_back_the_pions_coupling(tmp_path):
    random, truth = np.random.default_rng(1), jaxscat.argonne_v18()
    grid, data = Grid(32, 12), []
    for name in ("cross_section", "A_y", "D", "A_xx", "R_t", "0 n k k"):
        t_lab, theta = random.uniform(5, 200), random.uniform(0.2, 1.5, random.integers(1, 9))
        values = solve_in_jit(truth, t_lab=t_lab, channel="pp", grid=grid).observable(name, theta)
        data.append(DataSet(name, values, 0.01, t_lab=t_lab, theta=theta, channel="pp"))
    assert chi_squared(truth, data, grid=grid) < 1e-12
    free = ["f_squared", "strengths.triplet_odd.tensor.I"]
    result = fit(truth.with_parameters({"f_squared": 0.08}), data, free=free, grid=grid)
    assert np.isclose(result.parameters["f_squared"], 0.075, 1e-5)
    ends = ({name: truth.parameters()[name] + x} for name in free for x in (1e-6, -1e-6))
    ends = np.array([residuals(truth.with_parameters(x), data, grid=grid) for x in ends])
    slopes = (ends[::2] - ends[1::2]) / 2e-6
    assert np.allclose(result.covariance, np.linalg.inv(slopes @ slopes.T), 1e-3, 0)
    result.plot(tmp_path / "fit.png")
    assert not any("grid" in note for note in result.notes)
