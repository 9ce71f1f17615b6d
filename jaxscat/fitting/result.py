"""What `fit` returns."""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxscat.core.free_parameters import FreeParameters, by_name
from jaxscat.core.parameter_files import save_parameters
from jaxscat.core.progress import is_writer
from jaxscat.fitting import report
from jaxscat.fitting.data_set import DataSet
from jaxscat.fitting.grid_check import grid_note
from jaxscat.fitting.loss import Targets, split_by_set
from jaxscat.fitting.objective import Linearisation, Objective
from jaxscat.fitting.planning import refilled
from jaxscat.fitting.report import FittedSet
from jaxscat.fitting.uncertainty import uncertainty
from jaxscat.numerics.promotion import as_when_made, has_x64, usual_promotion
from jaxscat.numerics.xla import compiled


class FitResult:
    """The fitted model and its errors. Printing it gives a report.

    Attributes:
        model: the model with the fitted values.
        parameters: the free parameters' values by name.
        errors: their standard deviations by name; inf if the data do not fix one at all. That of
            a complex parameter holds the errors of its real and imaginary parts.
        covariance: a matrix in the order of `parameters`, where a complex number takes two rows,
            its real part first. It is not rescaled by χ².
        correlation: the same, with ones on the diagonal.
        chi_squared: the total, with the penalties for normalisations and priors.
        degrees_of_freedom: real data and priors, less free parameters and free normalisations.
        sets: for each set that has points, its `data`, `prediction`, `residuals`,
            `normalisation` and `chi_squared`.
        converged: whether this is within a tenth of a standard deviation of a minimum.
        undetermined: the parameters whose error exceeds their value and their start, or if that
            was 0, the change over which the model is linear.
        at_bounds: the parameters that a bound holds back.
        steps: the steps that the optimiser took.
    """

    @usual_promotion()
    def __init__(
        self,
        objective: Objective,
        free: FreeParameters,
        sets: list[DataSet],
        point: Linearisation,
        steps: int,
        failure: str | None,
    ) -> None:
        self._objective, self._point, self._labels = objective, point, free.labels
        self._failure, self._has_x64, self._free = failure, has_x64(), free
        self._uncertainty = uncertainty(point.jacobian, free.size_at(point.x))
        self.model: Any = objective.model_at(point.x)
        self.covariance = self._uncertainty.covariance()
        errors = np.sqrt(np.diag(self.covariance))
        with np.errstate(invalid="ignore"):
            self.correlation = self.covariance / np.outer(errors, errors)
        self.parameters, self.errors = (
            {name: v if v.ndim else v.item() for name, v in by_name(free.shapes, vector).items()}
            for vector in (point.x, errors)
        )
        self.chi_squared = point.chi_squared
        n_priors = int(np.count_nonzero(free.prior_weight))
        n_free = point.x.size + sum(data.normalisation_error == np.inf for data in sets)
        self.degrees_of_freedom = point.predictions.size + n_priors - n_free
        self.sets = _fitted_sets(sets, point, objective.targets)
        self.steps = steps
        self.converged = failure is None
        judged = free._replace(
            least_sizes=free.least_sizes * (np.hstack(free.moduli(free.start)) == 0)
        )
        self.undetermined = self._named(errors > judged.size_at(point.x))
        self.at_bounds = self._named(point.remaining_gain(free)[1])

    @functools.cached_property
    def notes(self) -> list[str]:
        """A sentence for each thing that limits the trust in this fit.

        The first use, which printing and saving are too, solves once more to find the grid's error.
        """
        return report.notes(self, self._failure, self._grid_note())

    def band(self, function: Callable[[Any], Any]) -> tuple[Any, Any]:
        """Any function of the fitted model, and its standard deviation by linear propagation.

            result.band(lambda model: solve(model, t_lab=t_lab).total_cross_section())

        The function may return an array or a pytree of them. The error of a complex value holds
        the errors of its real and imaginary parts.
        """

        def twice(x: jax.Array) -> tuple[Any, Any]:
            value = function(self._objective.model_at(x))
            # Adding 0.0 turns a count or a flag into a number whose error is zero.
            return jax.tree.map(lambda leaf: leaf + 0.0, value), value

        with as_when_made(self._has_x64):
            slopes, values = jax.jacfwd(twice, has_aux=True)(self._point.x)
        errors = jax.tree.map(lambda s: self._uncertainty.errors(np.asarray(s))[()], slopes)
        return jax.tree.map(lambda value: np.asarray(value)[()], values), errors

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all parameters, and a summary of the fit, for `Model.load` and `--parameters`."""
        if is_writer():
            save_parameters(path, self.model._stored(), fit=report.summary(self))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Return a Matplotlib figure of the data, the model and its band; save it to `path`."""
        from jaxscat.fitting.plotting import plot_fit  # Matplotlib is slow to import.

        return plot_fit(self.model, self.sets, self._curves, path if is_writer() else None)

    def __repr__(self) -> str:
        return report.text(self)

    def _grid_note(self) -> str | None:
        sets = [fitted.data for fitted in self.sets]
        with as_when_made(self._has_x64):
            return grid_note(self._objective, self._point, sets, self._uncertainty)

    def _notes_on_the_model(self) -> list[str]:
        """Those that hold for a posterior too."""
        return [*filter(None, [self._grid_note()]), *report.notes_on_the_data(self)]

    def _curves(self, sets: list[DataSet]) -> list[tuple[np.ndarray, np.ndarray]]:
        """The model's values and errors at the points of any sets."""
        objective = self._objective
        with as_when_made(self._has_x64):
            plan = refilled(objective.plan, self.model, sets)
            values, slopes = objective.predict(self._point.x, plan)
        errors = self._uncertainty.errors(slopes)
        return list(zip(split_by_set(values, sets), split_by_set(errors, sets), strict=True))

    def _named(self, chosen: np.ndarray) -> tuple[str, ...]:
        return tuple(self._labels[index] for index in np.flatnonzero(chosen))


@compiled(is_light=True)
def _as_compared(targets: Targets, predictions: Any) -> tuple[Any, Any]:
    return targets.aligned(predictions), targets.normalisations(predictions)


def _fitted_sets(sets: list[DataSet], point: Linearisation, targets: Targets) -> list[FittedSet]:
    aligned, factors = jax.device_get(_as_compared(targets, point.predictions))
    predictions = split_by_set(aligned, sets)
    residuals = split_by_set(point.residuals, sets)
    pulls = point.residuals[point.predictions.size :]
    fitted = []
    for data, prediction, misses, pull, normalisation in zip(
        sets, predictions, residuals, pulls, factors.tolist(), strict=False
    ):
        chi_squared = float(np.sum(np.abs(misses) ** 2) + pull**2)
        fitted.append(FittedSet(data, prediction, misses, normalisation, chi_squared))
    return fitted
