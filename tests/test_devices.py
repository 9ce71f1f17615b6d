"""Several devices and processes, a user's own sharding, and the path that an accelerator takes."""

import json

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from explicit import error
from loopback import run_as_two_tasks
from processes import ROOT, run_python

import jaxscat
from jaxscat.cli.commands import run
from jaxscat.readers.sweeps import read_result

TESTS = ROOT / "tests"


def on_devices(count, script, **variables):
    variables |= {"JAX_NUM_CPU_DEVICES": str(count), "JAX_PLATFORMS": "cpu"}
    return run_python(TESTS / script, **variables)


def test_the_same_numbers_on_1_and_4_devices_and_on_two_processes(tmp_path):
    """The first two go through stored programs, which must leave their results free to move."""
    done = [on_devices(n, "on_devices.py", JAX_COMPILATION_CACHE_DIR=str(tmp_path)) for n in (1, 4)]
    assert any(tmp_path.glob("*-traced"))
    done += run_as_two_tasks(TESTS / "on_devices.py", "distributed")
    results = [json.loads(process.stdout.splitlines()[-1]) for process in done]
    assert [result["devices"] for result in results] == [1, 4, 2, 2]
    assert all(np.allclose(result["numbers"], results[0]["numbers"], 1e-9, 0) for result in results)
    assert abs(results[0]["numbers"][-2] - 3000) < 0.01


def test_inside_a_users_own_sharding():
    assert "all agree" in on_devices(2, "own_sharding.py").stdout


def test_the_command_on_two_processes(tmp_path, capsys):
    sweep = ["sweep", "--model", "yamaguchi", "--t-lab", "1:300:9", "--chunk", "3", "--no-plot"]
    arguments = TESTS / "loopback.py", *sweep, "--distributed", "--out", tmp_path / "two.npz"
    first, second = run_as_two_tasks(*arguments, XDG_CACHE_HOME=str(tmp_path))
    assert "9 of 9" in first.stdout and "9 of 9" not in second.stdout
    assert run([*sweep, "--out", str(tmp_path / "one.npz")]) == 0
    one, two = (read_result(tmp_path / name).columns for name in ("one.npz", "two.npz"))
    assert all(np.allclose(one[name], two[name], 1e-9, 1e-9) for name in one)
    assert not (tmp_path / "two.npz.chunks").exists()


def well(depth, q_out, q_in):
    return depth * jnp.exp(-((q_out - q_in) ** 2).sum() / 400**2)


def wide_gradient(model):
    def loss(model):
        return jaxscat.solve(model, t_lab=np.linspace(20, 300, 4000)).cross_section(1.0).sum()

    return jax.grad(loss), model


def wide_samples():
    def one(g):
        solution = jaxscat.solve(jaxscat.nucleon_exchange(g), t_lab=np.linspace(20, 300, 16))
        return solution.cross_section(1.0)

    return lambda couplings: jaxscat.map_samples(one, couplings), np.linspace(12, 14, 500)


def many_directions():
    def t_matrix(theta):
        model = jaxscat.malfliet_tjon()
        return jaxscat.t_matrix(model, t_lab=[50.0, 99.0], theta_out=theta, theta_in=theta).t

    return t_matrix, np.linspace(0, 3, 600)


@pytest.mark.parametrize(
    "work",
    [
        wide_gradient(jaxscat.nucleon_exchange()),
        wide_gradient(jaxscat.scalar_potential(well, -1e-7)),
        wide_samples(),
        many_directions(),
    ],
    ids=["own kernels", "a shared kernel", "map_samples", "t_matrix"],
)
def test_the_memory_limit_holds_by_the_compilers_own_analysis(work, accelerator, monkeypatch):
    accelerator()
    monkeypatch.setenv("JAXSCAT_MEMORY_GIB", "0.5")
    function, argument = work
    held = jax.jit(function).lower(argument).compile().memory_analysis().temp_size_in_bytes
    assert 2**23 < held < 2**29


def test_all_is_the_same_without_the_compilers_tricks():
    script = """
import jax, jaxscat, json, numpy as np
jax.config.update("jax_enable_x64", True)
def loss(g):
    model = jaxscat.nucleon_exchange(g)
    return jaxscat.solve(model, t_lab=[50, 200], grid=jaxscat.Grid(8, 2)).cross_section(1.0).sum()
found = [float(x) for x in jax.value_and_grad(loss)(13.0)]
"""
    here = {}
    exec(script, here)
    plain = run_python("-c", script + "print(json.dumps(found))", JAXSCAT_TRICKS_OFF="all").stdout
    assert error(json.loads(plain), here["found"]) < 1e-9
