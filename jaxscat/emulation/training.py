"""The greedy search: solve where the residual is largest, until the error is small everywhere."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.core.execution import Execution
from jaxscat.emulation.equations import Equations
from jaxscat.emulation.reduction import Reduction
from jaxscat.emulation.surrogate import Surrogate
from jaxscat.numerics.xla import compiled

_N_CANDIDATES, _N_CHECKS = 256, 12
_MARGIN = 2.0
_FIRST_SCALE = 0.05  # The indicator is a bound, and usually lies far above the error.


def trained(
    equations: Equations, accuracy: float, report: Callable[[str], None]
) -> tuple[Surrogate, float]:
    """The surrogate, and the largest error that it expects of itself in the box."""
    random, reduction = np.random.default_rng(0), Reduction(equations)
    scale = np.array(_FIRST_SCALE)
    while True:
        may_go_on = reduction.add_terms(accuracy / 4 / scale) and reduction.has_room
        surrogate = reduction.surrogate(accuracy, random)
        points = _candidates(random, len(equations.anchor))
        found, indicators = map(np.asarray, _at(surrogate, points, equations.job.execution))
        worst = int((scale * indicators).max(-1).argmax())
        checks = {worst: equations.applied(points[worst])}
        error = equations.error(found[worst], checks[worst]).max()
        report(f"{len(reduction.vectors)} vectors, {len(reduction.terms)} terms, error {error:.1e}")
        is_last = _MARGIN * error <= accuracy or not may_go_on
        if is_last:
            checks |= {index: equations.applied(points[index]) for index in range(_N_CHECKS)}
        errors = [equations.error(found[i], exact) for i, exact in checks.items()]
        ratios = (errors / indicators[list(checks)]).max(0)
        # A few points can flatter one energy.
        scale = _MARGIN * np.maximum(ratios, np.median(ratios).clip(1e-6))
        expected = (scale * indicators).max()
        if is_last and (expected <= accuracy or not may_go_on):
            of_grid = np.max([equations.grid_error(points[i], x) for i, x in checks.items()], 0)
            surrogate = dataclasses.replace(surrogate, scale=scale, grid_error=of_grid)
            return jax.tree.map(lambda x: jnp.asarray(x, float), surrogate), float(expected)
        reduction.add_vector(list(checks.values())[np.max(errors, -1).argmax()].x)


def _candidates(random: np.random.Generator, size: int) -> Float[np.ndarray, "point dimension"]:
    """Every other one lies mostly on the surface, where errors tend to be largest."""
    points = random.uniform(-1, 1, (_N_CANDIDATES, size))
    points[::2] = np.clip(points[::2] * (1 + min(size, 8) / 2), -1, 1)
    return points


@compiled(["execution"])
def _at(surrogate: Surrogate, points: Any, execution: Execution) -> tuple[Array, Array]:
    return execution.map(lambda point, surrogate: surrogate.at(point), points, surrogate)
