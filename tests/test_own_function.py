"""A user's potential as a Python function: what it reads may change, and it may have a cusp."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxscat
from jaxscat import Grid, scalar_potential
from jaxscat.core.inputs import checked_model

FORWARD = np.array([0.0, 0.0, 2.0])


@pytest.fixture(autouse=True)
def unoptimised(quick_compiling):
    jax.config.update("jax_disable_most_optimizations", True)


def born(model, t_lab=30.0):
    return jaxscat.solve(model, t_lab=t_lab, method="born", grid=Grid(4, 2))


def forward(model):
    return jax.jit(lambda model: model._call((), FORWARD, FORWARD))(model)


def test_a_changed_closure_reaches_the_next_solve_and_not_the_last_solution(caplog):
    settings = {"depth": 3e-7}
    model = scalar_potential(lambda _, q_out, q_in: settings["depth"])
    first = born(model)
    settings["depth"] = 1e-7
    assert np.isclose(first.amplitude(0.0) / born(model).amplitude(0.0), 3, 1e-12, 0)
    with jax.log_compiles():
        again = born(scalar_potential(model.function))
        again.amplitude(0.0)
    assert "Compiling" not in caplog.text
    assert jax.tree.structure(again.model) == jax.tree.structure(scalar_potential(model.function))


@pytest.mark.parametrize("wrap", ["plain", "jit", "checkpoint", "piecewise", "scan"])
def test_helpers_and_arrays_are_read_anew(wrap):
    table, namespace = np.array([1.0, 2.0]), {"shape": lambda x: x}

    def helper(x):
        return namespace["shape"]((table * x).sum())

    def step(x, _):
        return helper(x), None

    wrapped = {
        "plain": helper,
        "jit": jax.jit(helper),
        "checkpoint": jax.checkpoint(helper),
        "piecewise": lambda x: jnp.piecewise(x, [x > 0], [helper, 0.0]),
        "scan": lambda x: lax.scan(step, x, length=1)[0],
    }[wrap]
    model = scalar_potential(lambda _, q_out, q_in: wrapped(q_in[2]))
    first = checked_model(model)
    assert checked_model(model)._snapshot is first._snapshot
    table[0] = 3
    second = checked_model(model)
    namespace["shape"] = jnp.square
    assert [forward(m) for m in (first, second, checked_model(model))] == [6, 10, 100]


def test_every_kind_of_own_model_is_read_anew_inside_another():
    size = [1.0]
    models = [
        jaxscat.nuclear_matter(scalar_potential(lambda *_: size[0]), 200),
        jaxscat.photoproduction(jaxscat.dirac_potential(lambda *_: size[0] * jaxscat.gamma.ONE)),
        jaxscat.operator_potential(lambda *_, isospin: {"central": size[0] * isospin}),
    ]
    before = [jax.tree.structure(checked_model(model)) for model in models]
    assert before == [jax.tree.structure(model) for model in models]
    size[0] = 2.0
    assert all(
        jax.tree.structure(checked_model(m)) != b for m, b in zip(models, before, strict=True)
    )


def test_a_function_may_be_an_object_and_need_not_work_before_it_is_solved():
    @dataclasses.dataclass
    class Well:
        depth: float | None = None

        def __call__(self, _, q_out, q_in):
            return self.depth * q_in[2]

    model = scalar_potential(well := Well())
    well.depth = 4.0
    assert forward(checked_model(model)) == 8


def contact(depth, q_out, q_in):
    return depth


def test_a_model_can_be_pickled():
    assert forward(pickle.loads(pickle.dumps(scalar_potential(contact, 5.0)))) == 5


def test_a_changed_potential_is_not_mistaken_for_the_old_one_at_complex_momenta():
    size = [1.0]
    model = checked_model(scalar_potential(lambda _, q_out, q_in: size[0] * q_in[2]))
    assert model._call((), 1j * FORWARD, 1j * FORWARD) == 2j
    size[0] = 2.0
    with pytest.raises(ValueError, match="solve again"):
        model._call((), 1j * FORWARD, 1j * FORWARD)


def test_the_forward_amplitude_has_a_gradient_through_a_norm_and_a_closure():
    def amplitude(t_lab, mass):
        model = scalar_potential(lambda _, p, q: 1 / (jnp.linalg.norm(p - q) + mass))
        return born(model, t_lab).amplitude(0.0).real

    value, (by_energy, by_mass) = jax.jit(jax.value_and_grad(amplitude, (0, 1)))(30.0, 300.0)
    assert by_energy == 0 and np.isclose(by_mass, -value / 300, 1e-12, 0)


def sphere(x):
    return jnp.where(x > 0, 3 * (jnp.sin(x) - x * jnp.cos(x)) / x**3, 1.0)


@pytest.mark.parametrize(
    "shape",
    [
        lambda p, q, r: jnp.exp(-jnp.linalg.norm(r * (p - q))),
        lambda p, q, r: 1 / (1 + r * jnp.sum((p - q) ** 2) ** 0.5),
        lambda p, q, r: sphere(r * jnp.sqrt((p - q) @ (p - q))),
        lambda p, q, r: jnp.cos(r * jnp.arccos(p @ q / jnp.sqrt((p @ p) * (q @ q)))),
        lambda p, q, r: lax.fori_loop(0, 2, lambda _, x: x + r * jnp.linalg.norm(p - q), 1.0),
    ],
    ids=["norm", "power", "where", "angle", "loop"],
)
def test_gradients_are_finite_at_no_transfer_and_unchanged_elsewhere(shape):
    def function(values, q_out, q_in):
        return values[0] * shape(q_out, q_in, values[1])

    model = checked_model(scalar_potential(function, np.array([2.0, 0.7])))

    @jax.jit
    def both(q_out):
        def guarded(values, q_out, q_in):
            return dataclasses.replace(model, values=values)._call((), q_out, q_in)

        slopes = (jax.value_and_grad(f, (0, 1, 2)) for f in (guarded, function))
        return [jnp.hstack(jax.tree.leaves(s(model.values, q_out, FORWARD))) for s in slopes]

    assert both(FORWARD)[0].tolist() == [2, 1, *[0] * 7]
    assert np.allclose(*both(np.array([0.3, 0.4, 1.0])), 1e-13, 0)


def test_the_root_of_a_parameter_keeps_its_infinite_gradient():
    model = checked_model(scalar_potential(lambda g, q_out, q_in: jnp.sqrt(g) * q_in[2], 0.0))
    assert jax.grad(forward)(model).values == np.inf
