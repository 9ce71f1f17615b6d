import json
import re
import socket

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from processes import ROOT, finish, start_python

import jaxscat
from jaxscat import Grid

SCRIPT = str(ROOT / "tests" / "on_devices.py")


def started(devices, *arguments):
    settings = {
        "JAX_NUM_CPU_DEVICES": str(devices),
        "JAX_PLATFORMS": "cpu",
        "no_proxy": "127.0.0.1",
    }
    return start_python(SCRIPT, *arguments, **settings)


def printed(process):
    return json.loads(finish(process).stdout.splitlines()[-1])


def test_the_same_numbers_on_1_2_and_4_devices_and_on_two_processes():
    results = [printed(started(devices)) for devices in (1, 2, 4)]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    processes = [started(1, port, rank) for rank in "01"]
    try:
        results += [printed(process) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [result["devices"] for result in results] == [1, 2, 4, 2, 2]
    assert all(np.allclose(result["numbers"], results[0]["numbers"], 1e-9, 0) for result in results)
    assert abs(results[0]["numbers"][-2] - 3000) < 0.01


def well(depth, q_out, q_in):
    return depth * jnp.exp(-((q_out - q_in) ** 2).sum() / 400**2)


@pytest.mark.parametrize(
    "model",
    [
        jaxscat.nucleon_exchange(),
        jaxscat.photoproduction(jaxscat.meson_exchange()),
        jaxscat.bonn_b(),
        jaxscat.nuclear_matter(jaxscat.malfliet_tjon(), 266.0),
        jaxscat.scalar_potential(well, -1e-7),
        jaxscat.scalar_ladder(1.0, 900.0, 500.0),
        jaxscat.covariant_nucleon_exchange(),
    ],
    ids=lambda model: model.name,
)
def test_value_and_gradient_lower_for_cuda_in_wide_batches(model, monkeypatch):
    def loss(model):
        momentum = jnp.linspace(50, 150, 37)
        return jaxscat.solve(model, momentum=momentum, grid=Grid(10, 2)).cross_section(1.0).sum()

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    text = jax.export.export(jax.jit(jax.value_and_grad(loss)), platforms=["cuda"])(
        model
    ).mlir_module()
    assert not re.search(r"custom_call @\w*(callback|lapack)|infeed|outfeed", text)
    width = -(-37 // jax.device_count())
    assert re.search(rf"stablehlo\.while.*tensor<{width}x\S*complex", text)
