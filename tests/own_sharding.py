"""Solves inside each kind of sharding that a user may have, on two devices, for `test_devices`."""

import os

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxscat

jax.config.update("jax_enable_x64", True)
# Enough energies on each device for some to be guessed from the others.
T_LAB, SPLIT, WHOLE = np.linspace(10, 200, 128), PartitionSpec("own"), PartitionSpec()


def sweep(attraction, t_lab):
    model = jaxscat.malfliet_tjon(attraction=attraction)
    return jaxscat.solve(model, t_lab=t_lab, grid=jaxscat.Grid(8, 2)).cross_section(1.0)


def with_slope(function):
    return jax.jit(jax.value_and_grad(lambda *arguments: function(*arguments).sum()))


values = sweep(600.0, T_LAB)
assert len(values.sharding.device_set) == 2
os.environ["JAXSCAT_SHARDING"] = "always"
assert len(jax.jit(sweep)(600.0, T_LAB).sharding.device_set) == 2
os.environ["JAXSCAT_SHARDING"] = "off"
assert len(sweep(600.0, T_LAB).sharding.device_set) == 1
del os.environ["JAXSCAT_SHARDING"]

second = jax.devices()[1]
expected = with_slope(sweep)(600.0, jax.device_put(T_LAB, second))
assert expected[0].devices() == {second} and np.allclose(expected[0], values.sum(), 1e-9, 0)

for kind in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((2,), ("own",), axis_types=(kind,))
    t_lab, samples = (
        jax.device_put(x, NamedSharding(mesh, SPLIT)) for x in (T_LAB, np.array([500.0, 600.0]))
    )
    assert np.allclose(np.asarray(jax.vmap(sweep, (0, None))(samples, T_LAB))[1], values, 1e-9, 0)
    with jax.set_mesh(mesh):
        if kind == AxisType.Auto:
            assert np.allclose(np.asarray(sweep(600.0, T_LAB)), values, 1e-9, 0)
            function = jax.shard_map(sweep, in_specs=(WHOLE, SPLIT), out_specs=SPLIT)
        else:
            function = sweep
        found = jax.device_get(with_slope(function)(600.0, t_lab))
    assert np.allclose(found, expected, 1e-8, 0)
print("all agree")
