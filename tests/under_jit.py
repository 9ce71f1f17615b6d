"""For tests of a model's values, which read no `error` and expect no warning.

A plain call also compiles the estimate, which doubles the wait. It pays only where several tests
share a model and a grid, and each system has such tests.
"""

import jax
import numpy as np

import jaxscat

_SETTINGS = "channel", "grid", "method", "tolerance", "iterations"
_solve = jax.jit(jaxscat.solve, static_argnames=_SETTINGS)


def solve_in_jit(model, **options):
    """`solve`, which compiles anew for each channel and shape of the energies."""
    arrays = {name: np.array(x, float) for name, x in options.items() if name not in _SETTINGS}
    solution = _solve(model, **options | arrays)
    assert np.all(np.asarray(solution.converged))
    return solution


def answer(function, *arguments):
    """The function's result in NumPy. What it does not return is not compiled."""
    return jax.device_get(jax.jit(function)(*arguments))
