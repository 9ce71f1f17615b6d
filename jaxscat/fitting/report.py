"""A fit's result in words, and as the summary that its parameter file holds."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import chdtrc

from jaxscat.fitting.data_set import DataSet
from jaxscat.fitting.loss import as_real_vector

_STRONG_CORRELATION = 0.9
_MOST_NAMES = 8


class FittedSet(NamedTuple):
    """How one set compares with the fitted model.

    `residuals` are (normalisation × prediction − data)/error. `chi_squared` is the sum of their
    squares, and the penalty for the normalisation.
    """

    data: DataSet
    prediction: np.ndarray
    residuals: np.ndarray
    normalisation: float
    chi_squared: float


class Outcome(Protocol):
    """What a report reads of a `FitResult`."""

    model: Any
    parameters: dict[str, Any]
    errors: dict[str, Any]
    covariance: np.ndarray
    correlation: np.ndarray
    chi_squared: float
    degrees_of_freedom: int
    sets: list[FittedSet]
    steps: int
    converged: bool
    undetermined: tuple[str, ...]
    at_bounds: tuple[str, ...]
    _labels: list[str]

    @property
    def notes(self) -> list[str]: ...


def notes(result: Outcome, *worst: str | None) -> list[str]:
    """What limits the trust in a fit, after those of the `worst` things that apply."""
    found = [note for note in worst if note]
    if result.undetermined:
        found.append(
            f"The data do not determine {listed(result.undetermined)}: fix it, or give a prior."
        )
    if result.at_bounds:
        found.append(f"At a bound, which the errors ignore: {listed(result.at_bounds)}.")
    return found + notes_on_the_data(result)


def notes_on_the_data(result: Outcome) -> list[str]:
    """Errors that were assumed, and those that the model does not meet."""
    found, assumed = [], defaultdict(list)
    for fitted in result.sets:
        if fitted.data.errors_assumed:
            assumed[_error_size(fitted.data)].append(fitted.data.name)
    if assumed:
        cases = "; ".join(f"{size} for {listed(names)}" for size, names in assumed.items())
        found.append(f"Errors were assumed: {cases}. Chi2 and the covariance rest on that.")
    dof = result.degrees_of_freedom
    if result.converged and dof > 0 and chdtrc(dof, result.chi_squared) < 1e-3:
        found.append(
            "The model misses the data by more than their errors. The parameters' errors are not "
            f"scaled up for that; the usual factor is {np.sqrt(result.chi_squared / dof):.3g}."
        )
    return found


def text(result: Outcome) -> str:
    state = "converged" if result.converged else "NOT converged"
    values, errors = (
        np.concatenate([as_real_vector(np.ravel(value)) for value in table.values()])
        for table in (result.parameters, result.errors)
    )
    labels = result._labels
    parameters = [
        (label, f"{value:.7g}", f"{error:.3g}")
        for label, value, error in zip(labels, values, errors, strict=True)
    ]
    is_mixed = len({fitted.data.channel for fitted in result.sets}) > 1
    sets = [
        (
            _with_channel(fitted.data) if is_mixed else fitted.data.name,
            fitted.data.observable,
            str(as_real_vector(fitted.residuals).size),
            f"{fitted.chi_squared:.2f}",
            f"{fitted.normalisation:.4f}" if fitted.data.normalisation_error else "",
        )
        for fitted in result.sets
    ]
    found = np.argwhere(np.triu(np.abs(result.correlation), 1) > _STRONG_CORRELATION)
    strong = sorted(found, key=lambda pair: -abs(result.correlation[*pair]))[:_MOST_NAMES]
    pairs = [(f"{labels[i]}, {labels[j]}", f"{result.correlation[i, j]:+.4f}") for i, j in strong]
    blocks = [
        f"Fit of {result.model.name}: {state} after {result.steps} steps, chi2 = "
        f"{result.chi_squared:.6g} for {result.degrees_of_freedom} degrees of freedom",
        aligned(("parameter", "value", "error"), parameters),
        aligned(("strongest correlations", ""), pairs) if pairs else "",
        aligned(("set", "observable", "points", "chi2", "normalisation"), sets),
        "\n".join(result.notes),
    ]
    return "\n\n".join(filter(None, blocks))


def summary(result: Outcome) -> dict[str, Any]:
    """JSON has no infinity, so the covariance of an undetermined parameter is null."""
    return {
        "converged": result.converged,
        "chi_squared": result.chi_squared,
        "degrees_of_freedom": result.degrees_of_freedom,
        "notes": result.notes,
        "free": result._labels,
        "covariance": [
            [x if np.isfinite(x) else None for x in row] for row in result.covariance.tolist()
        ],
        "sets": [
            {
                "name": fitted.data.name,
                "observable": fitted.data.observable,
                "channel": fitted.data.channel,
                "points": as_real_vector(fitted.residuals).size,
                "chi_squared": fitted.chi_squared,
                "normalisation": fitted.normalisation,
            }
            for fitted in result.sets
        ],
    }


def _with_channel(data: DataSet) -> str:
    return data.name if (data.channel or "") in data.name else f"{data.channel}: {data.name}"


def _error_size(data: DataSet) -> str:
    errors = as_real_vector(data.errors) * (180 / np.pi if data.is_phase else 1)
    span = dict.fromkeys(f"{value:.3g}" for value in (errors.min(), errors.max()))
    return " to ".join(span) + (" deg" if data.is_phase else "")


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def aligned(header: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> str:
    first, *others = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, others)]).rstrip()
        for name, *cells in (header, *rows)
    )
