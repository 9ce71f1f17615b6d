"""A stored run belongs to one potential."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import jaxscat
from jaxscat import Grid, terms
from jaxscat.cli.chunks import Chunks
from jaxscat.core.identity import KEY, identity_of_model, require_same_potential
from jaxscat.core.inputs import checked_model


def identity(model):
    return identity_of_model(checked_model(model))


def well(scale=1.0, extra=1.0, shell=5.0, **options):
    def function(p, r):
        inner = jnp.where(r < 0.3, 1e30, scale * p["V"] + extra * p["C"] * r) * jnp.exp(-(r**2))
        return inner + jnp.exp(-(((r - shell) / 0.002) ** 2))

    return jaxscat.local_potential(function, {"V": -30.0, "C": 0.0}, **options)


def separable(power=1.0):
    def function(p, q_out, q_in):
        return p / ((q_out @ q_out + 300**2) * (q_in @ q_in + 300**2)) ** power

    return jaxscat.scalar_potential(function, -3000.0)


def with_term(factor=1.0):
    class Own(terms.Term):
        def diagram(self, legs):
            return terms.Diagram(1e-5 * legs.isospin(1, factor) * (legs.k + legs.k_out))

    return jaxscat.photoproduction(jaxscat.meson_exchange(own=Own(cutoff=600.0)))


@pytest.mark.parametrize(
    ("make", "changes"),
    [
        (well, [{"scale": 1.0001}, {"extra": 2}, {"shell": 5.001}, {"reach": 9}]),
        (lambda **x: jaxscat.nuclear_matter(separable(**x), 200.0), [{"power": 1.001}]),
        (with_term, [{"factor": 1.01}]),
        (jaxscat.bonn_b, [{"propagator": "thompson"}]),
    ],
    ids=["V(r)", "inner model", "term", "option"],
)
def test_a_change_of_formula_or_option_is_told_from_none(make, changes):
    header = {KEY: identity(make())}
    require_same_potential(header, identity(make()), "run")
    for change in changes:
        with pytest.raises(ValueError, match=r"run belongs to (another potential|a model with)"):
            require_same_potential(header, identity(make(**change)), "run")
        require_same_potential({}, identity(make(**change)), "an earlier release's")


def test_chunks_and_checkpoints_refuse_another_potential_and_stay(tmp_path):
    def chunks(model):
        return Chunks(tmp_path / "sweep.csv", {}, 2, lambda: identity(model))

    def fit(model):
        data = jaxscat.DataSet("S", [1.0], 0.1, t_lab=20.0)
        options = {"grid": Grid(6, 2), "method": "born", "checkpoint": tmp_path / "fit.json"}
        return jaxscat.fit(model, data, free="values", max_steps=1, **options)

    chunks(separable()).store(0, {"status": np.zeros(2)})
    with pytest.warns(RuntimeWarning, match="ran out of steps"):
        fit(separable())
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file()}
    for resume in (chunks, fit):
        with pytest.raises(ValueError, match="another potential"):
            resume(separable(1.001))
    assert len(before) == 3 and all(path.read_bytes() == x for path, x in before.items())
    assert [*chunks(separable()).finished] == [0]


def test_files_from_before_the_f_waves_give_the_model_that_wrote_them(tmp_path):
    model = jaxscat.coupled_meson_exchange()
    model.as_released().save(tmp_path / "old.json")
    assert "n1680" not in json.loads((tmp_path / "old.json").read_text())["options"]["terms"]
    assert model.load(tmp_path / "old.json").terms.keys() == model.terms.keys() - {
        "n1680",
        "delta1950",
    }
