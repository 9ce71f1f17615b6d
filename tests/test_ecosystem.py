"""Networks as parameters, optax's optimisers, and xarray."""

import equinox as eqx
import jax
import numpy as np
import optax
import pytest
from closed_form_model import closed_form
from flax import nnx
from processes import ROOT

import jaxscat as x
from jaxscat.core.labelled import Column, dataset

SETTINGS = {"t_lab": 50.0, "grid": x.Grid(8, 2), "method": "born"}


class Network(nnx.Module):
    def __init__(self, rngs):
        self.first, self.last = nnx.Linear(1, 3, rngs=rngs), nnx.Linear(3, 1, rngs=rngs)
        self.dropout, self.rngs = nnx.Dropout(0.1, deterministic=True, rngs=rngs), rngs

    def __call__(self, value):
        return self.last(self.dropout(nnx.tanh(self.first(value))))


def mlp():
    layers = eqx.nn.MLP(1, 1, 3, 1, jax.nn.tanh, key=jax.random.key(0))
    return eqx.nn.Sequential([layers, eqx.nn.Dropout(0.1, inference=True)])


def learnt(net, q_out, q_in):
    transfer = ((q_out - q_in) ** 2).sum() / 300**2
    return 1e-7 * net(transfer[None])[0] / (1 + transfer) ** 2


@pytest.mark.parametrize("make", [mlp, lambda: Network(nnx.Rngs(0))], ids=["equinox", "flax"])
def test_a_network_serves_as_it_comes(make, tmp_path):
    model = x.scalar_potential(learnt, net := make())
    factor = -4 * np.pi**2 * model.masses().reduced * 197.3269804 * 1e-7

    def forward(model):
        return x.solve(model, **SETTINGS).amplitude(0.0).real

    value, slopes = jax.jit(jax.value_and_grad(forward))(model)
    assert value == pytest.approx(factor * net(np.zeros(1))[0])
    assert model.values(np.ones(1)) == pytest.approx(net(np.ones(1)))
    biases = slopes.parameters("*bias*")
    assert any(slope == pytest.approx(np.array([factor])) for slope in biases.values())
    part = model.parameters("*bias*")
    moved = model.with_parameters(optax.apply_updates(part, biases))
    assert len(part) == 2 and moved.projectile_mass == model.projectile_mass
    moved.save(tmp_path / "net.json")
    again = x.scalar_potential(learnt, make()).load(tmp_path / "net.json")
    assert forward(again) == pytest.approx(forward(moved)) != value


@pytest.mark.parametrize(
    ("optimiser", "message"),
    [
        (optax.adam, "pass one such as"),
        (optax.lookahead(optax.adam(0.1), 5, 0.5), "needs more than a vector"),
        (optax.scale_by_adam(), "climbs"),
    ],
)
def test_optimisers_that_cannot_serve_are_refused(optimiser, message):
    data = x.DataSet("P", [0.1], 0.1, momentum=100.0)
    with pytest.raises((TypeError, ValueError), match=message):
        x.fit(closed_form(), data, free="width", optimiser=optimiser)


def test_a_solution_as_xarray():
    theta = np.array([0.5, 1.0])
    solution = x.solve(x.nucleon_exchange(), t_lab=[50, 100, 150], grid=x.Grid(8, 4), method="born")
    found = solution.to_xarray(theta)
    assert found.cross_section.dims == ("t_lab", "theta") and found.cross_section.units == "mb/sr"
    assert found.cross_section.sel(t_lab=100, theta=0.5) == solution.cross_section(theta)[1, 0]
    assert np.array_equal(found.phase_shift.sel(wave="P33"), solution.phase_shifts()["P33"])
    assert found.w.units == "MeV" and found.converged.all() and found.channel == "pi+ p"
    assert "cross_section" not in solution.to_xarray()
    named = dataset({"t_lab": Column([1.0])}, None, {"P3/2": Column([0.5])}, {})
    assert [*named.data_vars] == ["P3_2"]  # netCDF takes no slash.


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_a_stored_sweep_as_xarray(suffix):
    sweep = x.load(ROOT / "tests" / "formats" / f"sweep-1.{suffix}")
    found = sweep.to_xarray()
    assert found.cross_section.dims == ("t_lab", "theta") and found.theta.units == "deg"
    assert np.array_equal(found.cross_section, sweep.columns["cross_section_mb_per_sr"])
    assert np.array_equal(found.phase_shift.sel(wave="S"), sweep.columns["delta_S_deg"])
