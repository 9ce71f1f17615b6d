"""What is traced and compiled, and how often. All of it is counted, and nothing is timed."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from benchmark_system import SYSTEMS, THETA
from explicit import error

import jaxscat
from jaxscat import Grid, solve
from jaxscat.cli.tabulating import Task, rehearse, tabulate
from jaxscat.core.execution import Execution
from jaxscat.core.inputs import checked_job, checked_kinematics
from jaxscat.numerics.jaxprs import edges, singularities
from jaxscat.numerics.placement import meanwhile
from jaxscat.numerics.sharding import is_outermost
from jaxscat.numerics.versions import jaxprs_in_params
from jaxscat.solving import solved

# The traced operations of the value and of the gradient by the whole model, at 16 energies.
# They leave a twentieth of room, with JAX 0.10.
BUDGETS = {
    "nucleon_exchange": (1600, 4300),
    "meson_exchange": (3200, 7200),
    "photoproduction": (4100, 9300),
    "coupled_meson_exchange": (6800, 13500),
    "coupled_channels": (3500, 6500),
    "coupled_channels, spins": (3700, 7400),
    "coupled_channels, charges": (5200, 10000),
    "malfliet_tjon, charged": (2200, 5100),
    "nuclear_matter": (1900, 3700),
    "bonn_b": (3300, 7500),
    "chiral": (4000, 11300),
    "argonne_v18": (3100, 6700),
    "argonne_v18, pp": (5200, 11000),
    "matrix_potential": (2400, 5300),
    "koning_delaroche": (2100, 3800),
    "scalar_ladder": (1400, 3400),
    "covariant_nucleon_exchange": (2200, 5500),
}


def equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner)


def operations(function, *arguments):
    return len([*equations(jax.make_jaxpr(function)(*arguments).jaxpr)])


@contextlib.contextmanager
def compilations():
    names = []

    def note(event, _, fun_name=None, **__):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(note)


@pytest.mark.parametrize("name", BUDGETS)
def test_each_systems_program_stays_within_its_budget(name):
    make, (keyword, low, high), settings = SYSTEMS[name]

    def loss(model, energies):
        return solve(model, **{keyword: energies}, **settings).cross_section(THETA).sum()

    arguments = make(), np.linspace(low, high, 16)
    counts = [operations(function, *arguments) for function in (loss, jax.grad(loss))]
    assert np.less_equal(counts, BUDGETS[name]).all(), counts


def test_a_further_meson_or_channel_adds_few_operations():
    def count(model):
        return operations(lambda m: solve(m, t_lab=[50.0, 60], grid=Grid(8, 2)).residual, model)

    def mesons(n):
        each = {f"m{i}": jaxscat.Meson("scalar", 1.0, 500.0 + i, 1500.0) for i in range(n)}
        return jaxscat.one_boson_exchange(each)

    def channels(n):
        pairs = {f"p{i}": (900.0 + 20 * i, 900.0) for i in range(n)}
        return jaxscat.coupled_channels(lambda v, p, q: v / (1 + p @ q), np.eye(n), pairs=pairs)

    # Each parameter is still checked and stacked on its own.
    assert count(mesons(6)) - count(mesons(2)) < 4 * 60
    assert count(channels(6)) - count(channels(2)) < 4 * 60


@pytest.mark.parametrize(
    ("model", "first", "second"),
    [(jaxscat.meson_exchange(), "pi+ p", "pi- p"), (jaxscat.bonn_b(), "np", "nn")],
    ids=["meson_exchange", "bonn_b"],
)
@pytest.mark.filterwarnings("ignore:the grid")
def test_other_energies_angles_channels_and_values_compile_nothing(model, first, second):
    def answers(model, t_lab, channel, n_angles):
        solution = solve(model, t_lab=t_lab, channel=channel, grid=Grid(16, 6), tolerance=1e-9)
        values = solution.cross_section(np.linspace(0.1, 3, n_angles))
        return values, solution.phase_shifts(), solution.error

    with compilations() as compiled:
        ten = answers(model, np.linspace(20, 290, 10), first, 19)
        assert compiled
        compiled.clear()
        answers(model, np.linspace(20, 290, 11), first, 40)
        answers(model, np.linspace(20, 290, 50).reshape(5, 10), second, 3)
        answers(model.with_parameters({"nucleon_mass": 940}), [30, 40], first, 1)
        one = answers(model, 50.0, first, 19)
    assert not compiled
    assert max(jax.tree.leaves(jax.tree.map(lambda a, b: error(a, b[1]), one, ten))) < 1e-4


def test_all_spin_observables_of_two_nucleons_share_a_program():
    solution = solve(jaxscat.bonn_b(), t_lab=50.0, grid=Grid(6, 2), method="born")
    with compilations() as compiled:
        values = [solution.observable(name, THETA) for name in ("D", "A_xx", "R_t", "0 0 0 0")]
    assert len(compiled) == 1 and np.allclose(values[-1], 1) and not np.allclose(*values[:2])


@pytest.mark.filterwarnings("ignore:the grid")
def test_a_fit_to_the_waves_of_both_isospins_compiles_one_jacobian():
    t_lab, grid = np.array([60.0, 190, 280]), Grid(12, 4)
    model = jaxscat.nucleon_exchange(g=21.0)
    waves = solve(model, t_lab=t_lab, channel="pi- p", grid=grid).phase_shifts(2)
    data = [
        jaxscat.DataSet(name, waves[name], errors=1e-3, t_lab=t_lab, channel=f"I={name[1]}/2")
        for name in ("S11", "P13", "S31", "P33")
    ]
    with compilations() as compiled:
        found = jaxscat.fit(model.with_parameters({"g": 20.0}), data, free="g", grid=grid)
    assert compiled.count("jit(_slopes)") == 1
    assert found.parameters["g"] == pytest.approx(21, abs=1e-5) and found.chi_squared < 1e-6
    wrong = jaxscat.DataSet("S33", waves["S31"], errors=1e-3, t_lab=t_lab, channel="I=3/2")
    with pytest.raises(ValueError, match="'I=3/2' has no observable 'S33'"):
        jaxscat.fit(model, wrong, free="g", grid=grid)


def test_a_rehearsal_in_another_thread_leaves_the_command_only_the_estimate_to_compile():
    model, job = checked_job(jaxscat.yamaguchi(), None, Grid(14, 2), None, 1e-7, None)
    at, _ = checked_kinematics(model, {"t_lab": np.array([20.0, 90, 150])})
    arguments = model, at, THETA, Task(job, ("cross_section", "total_cross_section"), 2, False)
    with compilations() as compiled:
        with meanwhile(lambda: rehearse(*arguments)), meanwhile(lambda: 1 / 0):
            pass
        assert compiled.count("jit(_block)") >= 4
        compiled.clear()
        solved(model, at, np.ones(3, bool), job, estimates=True).error.block_until_ready()
        assert compiled
        compiled.clear()
        tabulate(*arguments)
    assert not compiled


def test_a_sweep_under_jit_holds_no_solution_on_the_mesh_that_nobody_reads():
    def held(read):
        def sweep(t_lab):
            return read(solve(jaxscat.malfliet_tjon(), t_lab=t_lab, grid=Grid(24, 8)))

        program = jax.jit(sweep).lower(np.linspace(1, 300, 4000)).compile()
        return program.memory_analysis().temp_size_in_bytes

    assert held(lambda solution: solution.residual) < held(lambda solution: solution._kept) / 2


def test_numbers_of_any_type_share_their_programs():
    values = (14, 100), (14.5, 120.0), (np.float64(15), jnp.asarray(130.0)), (jnp.asarray(3.0), 9)
    counts = []
    with compilations() as compiled:
        for g, t_lab in values:
            model = jaxscat.nucleon_exchange(g)
            solve(model, t_lab=t_lab, grid=Grid(6, 2), method="born").amplitude(1)
            counts.append(len(compiled))
    assert counts[0] == counts[-1] > 0


def test_one_item_does_not_pay_for_a_block():
    seen = []

    def stage(item):
        jax.debug.callback(seen.append, item)
        return 2 * item

    for count, evaluated in ((1, 1), (2, 16), (17, 17)):
        seen.clear()
        found = Execution.here().local.map(stage, np.arange(count), size=2**21, columns=16)
        jax.effects_barrier()
        assert found.tolist() == [*range(0, 2 * count, 2)] and len(seen) == evaluated


def test_the_estimate_is_traced_only_if_error_is_read(monkeypatch):
    def refuse(*_):
        raise LookupError

    def solution(model):
        return solve(model, t_lab=[50.0, 60], grid=Grid(6, 2))

    monkeypatch.setattr("jaxscat.equations.error.evidence", refuse)
    model = jaxscat.yamaguchi()
    jax.make_jaxpr(jax.grad(lambda model: solution(model).cross_section(1.0).sum()))(model)
    with pytest.raises(LookupError):
        jax.make_jaxpr(lambda model: solution(model).error)(model)
    energy, both = (
        operations(lambda m, read=read: read(jaxscat.bound_states(m, grid=Grid(6, 2))), model)
        for read in (lambda levels: levels.energy, lambda levels: levels)
    )
    assert both > 1.8 * energy


def test_the_names_that_are_relied_on_are_still_those_of_jax():
    def everything(x):
        lax, y = jax.lax, jax.jit(jnp.sin)(jax.checkpoint(jnp.cos)(x))
        y = lax.cond(x > 0, jnp.sqrt, jnp.cbrt, y) + lax.fori_loop(0, 2, lambda _, z: z**x, y)
        y = lax.while_loop(lambda z: z < 1, lambda z: z / x, y)
        unary = "acos asin atan rsqrt log log1p atanh acosh asinh square exp expm1 tan sinh cosh"
        results = [getattr(lax, f)(y) for f in f"{unary} tanh erf erfc logistic abs sign".split()]
        results += [f(x, y) for f in (lax.atan2, lax.le, lax.ge, lax.min, lax.max, lax.mul)]
        table = x * np.arange(3.0)
        results += [jnp.searchsorted(table, y, side) for side in ("left", "right")]
        results += [f(table) for f in (jnp.argmin, jnp.argmax, jnp.sort, jnp.floor, jnp.ceil)]
        results += [lax.round(y), lax.rem(x, y)]
        return results, y**2, lax.clamp(x, y, y), jnp.where(x > y, x, y)

    found = {e.primitive.name for e in equations(jax.make_jaxpr(everything)(1.0).jaxpr)}
    relied_on = {*singularities._CURVED, *singularities._CALLS, *singularities._CONTROL_FLOW}
    relied_on |= {*edges._SINGLE, *edges._SEARCHES, "select_n"}
    assert relied_on - found <= {"closed_call"}
    assert is_outermost() and not jax.jit(is_outermost)()
