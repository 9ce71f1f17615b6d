"""JAX's strict promotion, and results that are used at another precision than they were made at."""

import contextlib
import gc
import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscat
from jaxscat import gamma
from jaxscat.numerics.versions import enable_x64

pytestmark = pytest.mark.filterwarnings(
    "ignore:the grid", "ignore:jaxscat is running in float32", "error:.*truncated"
)

GRID = jaxscat.Grid(6, 4)
ARGUMENTS = {"theta": np.array([0.3, 1.1]), "q": 80.0, "name": "cross_section", "n_waves": 2}


@pytest.fixture(autouse=True)
def quick_compiling():
    jax.config.update("jax_disable_most_optimizations", True)


@contextlib.contextmanager
def strict():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield
        assert jax.config.jax_numpy_rank_promotion == "raise"
        assert jax.config.jax_numpy_dtype_promotion == "strict"


def solved(model):
    return jaxscat.solve(model, t_lab=[50.0, 60.0], grid=GRID, method="born")


def everything(solution):
    """Each public property and method that gives arrays, but those that solve again."""
    found, others = {}, ("grid_error", "half_shell", "to_xarray", "wave_error", "wave_function")
    for name, member in inspect.getmembers(type(solution)):
        if isinstance(member, property) and name[0] != "_":
            found[name] = getattr(solution, name)
        elif callable(member) and name[0] != "_" and name not in others:
            names = list(inspect.signature(member).parameters)[1:]
            found[name] = member(solution, *(ARGUMENTS[name] for name in names))
    return found


def test_strict_promotion_gives_the_same_numbers_from_the_same_programs(caplog):
    expected = everything(solved(jaxscat.yamaguchi()))
    with strict(), jax.log_compiles():
        found = everything(solved(jaxscat.yamaguchi()))
    np.testing.assert_equal(*jax.device_get((found, expected)))
    assert "Compiling" not in caplog.text


def test_rules_that_run_after_the_call_allow_strict_promotion():
    def total(model):
        solution = jaxscat.solve(model, t_lab=50.0, grid=GRID, method="direct")
        return solution.total_cross_section()

    models = jax.tree.map(lambda x: np.full(2, x), jaxscat.malfliet_tjon())
    with strict():
        slopes = jax.eval_shape(jax.vmap(jax.grad(jax.jit(total))), models)
    assert {(x.shape, x.dtype.name) for x in jax.tree.leaves(slopes)} == {((2,), "float64")}


def test_dirac_matrices_under_strict_promotion():
    p = jnp.array([5.0, 1.0, 2.0, 3.0])
    with strict():
        slash, square = gamma.slash(p), gamma.dot(p, p)
    np.testing.assert_allclose(slash @ slash, 11 * gamma.ONE, atol=1e-14)
    assert square == 11


def test_a_solution_keeps_its_precision():
    solution = solved(jaxscat.yamaguchi())
    expected = jax.device_get(everything(solution))
    with enable_x64(False):
        np.testing.assert_equal(jax.device_get(everything(solution)), expected)
        under_jit = jax.jit(solution.cross_section)(ARGUMENTS["theta"])
        assert jax.eval_shape(solution.grid_error).dtype == np.float64
        single = solved(jaxscat.yamaguchi())
    np.testing.assert_allclose(np.asarray(under_jit), expected["cross_section"], rtol=1e-13)
    for result in (single, solution):
        found = result.cross_section(ARGUMENTS["theta"])
        assert found.dtype == result.momentum.dtype
        np.testing.assert_allclose(found, expected["cross_section"], rtol=1e-3)
    assert single.momentum.dtype == np.float32


def test_dead_programs_do_not_hold_a_table_at_another_precision():
    def sweep():
        return jaxscat.solve(jaxscat.yamaguchi(), t_lab=[5.0, 60], grid=GRID).cross_section(1.0)

    expected, garbage = sweep(), [jax.make_jaxpr(sweep)()]
    garbage.append(garbage)
    gc.collect()  # That makes it old, and so the last to be collected.
    del garbage
    with enable_x64(False):
        np.testing.assert_allclose(jax.jit(sweep)(), np.asarray(expected), rtol=1e-3)


def test_a_strict_fit_keeps_its_precision():
    model = jaxscat.yamaguchi()
    name, value = list(model.parameters().items())[-1]
    values = solved(model).cross_section(0.3)
    data = jaxscat.DataSet("cross_section", values, 1.0, t_lab=[50.0, 60.0], theta=0.3)
    with strict():
        result = jaxscat.fit(
            model.with_parameters({name: 1.01 * value}), data, free=name, grid=GRID, method="born"
        )
        with enable_x64(False):
            band = result.band(lambda model: jnp.square(model.parameters()[name]))
            ((curve, _),) = result._curves([data])
    best, error = result.parameters[name], result.errors[name]
    assert abs(best - value) < 0.1 * error
    np.testing.assert_allclose(band, [best**2, 2 * abs(best) * error], rtol=1e-13)
    np.testing.assert_allclose(curve, result.sets[0].prediction, rtol=1e-13)
