"""Prints the numbers of a sweep, a gradient, parameter samples and a fit, for `test_devices`.

With any argument, it is one of two processes.
"""

import json
import sys

import jax
import numpy as np
from loopback import keep_to_loopback

import jaxscat

jax.config.update("jax_enable_x64", True)
if sys.argv[1:]:
    keep_to_loopback()
    jax.distributed.initialize()

GRID, T_LAB = jaxscat.Grid(12, 2), np.linspace(10, 200, 7)


def total(strength, t_lab):
    return jaxscat.solve(jaxscat.yamaguchi(strength), t_lab=t_lab, grid=GRID).total_cross_section()


sweep = total(3000.0, T_LAB)
slope = jax.jit(jax.grad(lambda strength: total(strength, T_LAB).sum()))(3000.0)


def well(depth, q_out, q_in):
    return depth * jax.numpy.exp(-((q_out - q_in) ** 2).sum() / 400**2)


@jax.jit
@jax.grad
def own_slope(depth):
    model = jaxscat.scalar_potential(well, 1e-7 * depth)
    return jaxscat.solve(model, t_lab=T_LAB[:3], grid=GRID).cross_section(1.0).sum()


# As in a training loop, the second step starts from a value that lives on all devices.
second_step = own_slope(1 - 1e-3 * own_slope(1.0))
samples = jaxscat.map_samples(lambda strength: total(strength, T_LAB[:2]), np.linspace(2e3, 3e3, 5))
data = jaxscat.DataSet("total_cross_section", np.asarray(sweep), 1.0, t_lab=T_LAB)
fitted = jaxscat.fit(jaxscat.yamaguchi(2800), data, free=["strength", "beta"], grid=GRID)
numbers = np.hstack(
    [
        sweep,
        slope,
        second_step,
        np.ravel(samples),
        fitted.parameters["strength"],
        fitted.errors["strength"],
    ]
)
print(json.dumps({"devices": jax.device_count(), "numbers": numbers.tolist()}))
