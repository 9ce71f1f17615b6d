"""Choosing a grid for the accuracy that a user asks for."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxscat.core.execution import Execution
from jaxscat.core.inputs import warn
from jaxscat.core.model import M, Model
from jaxscat.equations.mesh import Grid, scaled
from jaxscat.equations.methods import Method, PartialWaves
from jaxscat.numerics.arrays import T, epsilon, namespace
from jaxscat.numerics.placement import held, is_known, known

WORRYING = 0.01  # An error beyond this gets a warning.
_MOST_ROUNDS = 10
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 2.0
_STEP = 1.4  # Of one dimension, where only a comparison tells its error.
_COMPARISON_BYTES = 2**28  # A finer grid than this takes too long for a mere check.


def checked_accuracy(accuracy: Any) -> float:
    """A relative error that the precision in use allows."""
    least = 4000 * epsilon()
    if not (isinstance(accuracy, Real) and least <= float(accuracy) < 1):
        advice = ", or turn float64 on" * (least > 1e-6)
        raise ValueError(f"accuracy is {accuracy!r}: give a number from {least:.0e} to 1{advice}")
    return float(accuracy)


class Tabular(Model):
    """A model with errors of its own that no grid mends."""

    def rougher(self) -> Self:
        """With those made larger."""
        raise NotImplementedError


def _is_tabular(part: Any) -> bool:
    return isinstance(part, Tabular)


def has_tables(model: Model) -> bool:
    return any(map(_is_tabular, jax.tree.leaves(model, _is_tabular)))


def rougher(model: M) -> M:
    """The model with the errors of any tables in it made larger."""
    return jax.tree.map(lambda x: x.rougher() if _is_tabular(x) else x, model, is_leaf=_is_tabular)


def table_error(change: Any) -> Any:
    """From the change by `rougher`. Far from convergence, more points have gained little."""
    return change * namespace(change).minimum(8, 1 + 128 * change)


def warn_of_table(errors: Any, accuracy: float | None) -> None:
    """Warn of what `rougher` has shown."""
    if (values := known(errors)) is not None and (values > (accuracy or WORRYING)).any():
        warn(
            f"the matrices' mesh is too coarse, and leaves an error of {np.nanmax(values):.1e} "
            "that no grid mends (see `error`): give them on more momenta"
        )


def warn_of_error(error: Array, grid: Grid, what: str, unless: Array | None = None) -> None:
    """Warn of a worrying error, where it is known and no flag is set."""
    if (values := known(error)) is None:
        return
    values = values if unless is None else np.where(known(unless) == 0, values, 0)
    if count := (values > WORRYING).sum():
        worst = np.nanmax(values)
        size = f"{worst:.0%}" if worst < 1 else "100% or more"
        warn(
            f"the grid {grid} is too coarse for {count} of {values.size} {what}, whose error may "
            f"be {size} (see `error`): pass accuracy=1e-3, or what you need, to get a finer one"
        )


class Refiner(NamedTuple):
    """The grids that a model and a method can have within the memory limit."""

    model: Model
    method: Method
    execution: Execution

    def by_estimates(
        self, attempt: Callable[[Grid], tuple[T, Array]], grid: Grid, accuracy: float
    ) -> T:
        """The first result that is accurate enough. `attempt` gives its errors too: [..., 2]."""
        before: tuple[Grid, np.ndarray] | None = None
        best: tuple[float, T, Grid] | None = None
        for _ in range(_MOST_ROUNDS):
            result, estimates = attempt(grid)
            errors = np.nan_to_num(required(estimates)).reshape(-1, 2)
            reached = errors.sum(1).max()
            if reached <= 0.9 * accuracy / (1 + accuracy):
                return result
            # While nothing is resolved, the finest grid is the best guess.
            if best is None or reached < best[0] or best[0] > 0.1:
                best = reached, result, grid
            growth = _growth(grid, errors.max(0), before, accuracy / 3)
            before, wanted = (grid, errors.max(0)), scaled(grid, *growth)
            if (grid := self._within_limit(before[0], growth)) == before[0]:
                break
        assert best is not None
        self._warn_of_miss(best[0], best[2], wanted, accuracy)
        return best[1]

    def by_comparison(
        self,
        compute: Callable[..., T],
        change: Callable[[T, T], Array],
        grid: Grid,
        accuracy: float | None,
        cheaply: bool = False,
        judged_by: Any = ...,
    ) -> tuple[T, Callable[[], Array], Grid]:
        """A result, what gives its error, and its grid. `change` is the distance to another result.

        With no accuracy, the grid stays and is compared with one other: a coarser one if `cheaply`.
        Or else the dimension whose last step changed the result more takes the next, until that
        part of the changes which it is `judged_by` is small enough.
        """
        accuracy = None if accuracy is None else checked_accuracy(accuracy)
        result = compute(self.model, grid)

        def beside_another() -> Array:
            compared = compute(rougher(held(self.model)), self.other(grid, cheaply), is_check=True)
            return 2 * change(*held((result, compared)))

        def own_error() -> Array | float:
            if not has_tables(self.model):
                return 0.0
            errors = table_error(
                change(*held((result, compute(rougher(held(self.model)), grid, is_check=True))))
            )
            warn_of_table(errors, accuracy)
            return errors

        if accuracy is None:
            if not is_known(result):
                return result, beside_another, grid  # It is traced only if it is read.
            return result, Partial(jnp.asarray, beside_another()), grid
        changes = [np.full_like(required(change(result, result)), np.inf)] * 2
        for _ in range(2 * _MOST_ROUNDS):
            worst = [np.nan_to_num(values[judged_by]).max() for values in changes]
            if max(worst) <= accuracy and sum(worst) <= accuracy:
                return result, Partial(jnp.asarray, sum(changes) + own_error()), grid
            growth = np.where(np.arange(2) == np.argmax(worst), _STEP, 1)
            if self._bytes(wanted := scaled(grid, *growth)) > self.execution.memory:
                break
            coarser, grid, result = result, wanted, compute(self.model, wanted)
            changes[np.argmax(worst)] = required(change(result, coarser))
        error = beside_another() if np.isinf(changes).any() else jnp.asarray(sum(changes))
        if (reached := np.nan_to_num(required(error)[judged_by]).max()) > accuracy:
            self._warn_of_miss(reached, grid, wanted, accuracy)
        return result, Partial(jnp.asarray, error), grid

    def other(self, grid: Grid, cheaply: bool) -> Grid:
        """A grid to compare with: a coarser one only if that differs, and is not absurdly small."""
        finer, coarser = scaled(grid, 1.3, 1.3), scaled(grid, 0.7, 0.7)
        most = self.execution.memory
        if grid.n_q >= 16 and coarser.n_theta < grid.n_theta:
            most = 0 if cheaply else min(most, _COMPARISON_BYTES)
        return finer if self._bytes(finer) <= most else coarser

    def _bytes(self, grid: Grid) -> int:
        return self.model.working_bytes(grid, self.method)

    def _within_limit(self, grid: Grid, growth: np.ndarray) -> Grid:
        """As much of the growth as fits, or the same grid if that is too little to matter."""
        while growth.max() > 1.1:
            if self._bytes(finer := scaled(grid, *growth)) <= self.execution.memory:
                return finer
            growth = growth**0.8
        return grid

    def _warn_of_miss(self, reached: float, grid: Grid, wanted: Grid, accuracy: float) -> None:
        needed = self._bytes(wanted)
        advice = "More points have stopped helping: smooth any sharp step in the potential"
        if needed > self.execution.memory:
            advice = (
                f"The next grid, {wanted}, needs JAXSCAT_MEMORY_GIB={np.ceil(needed / 2**30):.0f}"
            )
            if not isinstance(self.method, PartialWaves):
                advice += (
                    '; with spherical symmetry, method="partial_waves" of `solve` needs far less'
                )
        warn(
            f"accuracy={accuracy:g} was not met: the error is {reached:.1e} on the grid {grid}. "
            + advice
        )


def required(values: Array) -> np.ndarray:
    if (numbers := known(values)) is None:
        raise TypeError(
            "accuracy cannot choose a grid under jit or vmap, where shapes are fixed: call once "
            "outside, and pass the result's `grid` inside"
        )
    return numbers


def _growth(
    grid: Grid, errors: np.ndarray, before: tuple[Grid, np.ndarray] | None, target: float
) -> np.ndarray:
    """The factors for the radial and the polar points that should bring both errors to the target.

    An error falls as the power of the points that it has shown, or else exponentially from 1.
    """
    errors = errors.clip(1e-300)
    growth = np.log(target) / np.log(errors.clip(max=0.5))
    if before is not None:
        grown = np.log([grid.n_q / before[0].n_q, grid.n_theta / before[0].n_theta])
        gained = np.log(before[1].clip(1e-300) / errors)
        by_power = 1.05 * (errors / target) ** (grown / gained.clip(0.1))
        growth = np.where((grown > 0) & (errors < 0.1), by_power, growth)
    return np.where(errors > target, growth.clip(_LEAST_GROWTH, _MOST_GROWTH), 1)
