"""`jaxscat fit`: fit a model to data files, and write its parameters and a plot."""

import contextlib
import inspect
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxscat import DataSet, emulate, fit, read_data
from jaxscat.cli.models import chosen_model
from jaxscat.cli.outputs import checked_outputs, shows_progress
from jaxscat.cli.pictures import save_picture
from jaxscat.core.progress import is_writer
from jaxscat.core.wording import choose_from
from jaxscat.fitting.loss import unit_of


def run(options: Namespace) -> int:
    """Exit with 1 if the fit did not converge; its last parameters are still written."""
    picture, model, sets, settings = prepared(options)
    with without_repeated_warnings(options):
        result = fit(model, sets, **settings)
    return finish(result, picture, options)


def prepared(options: Namespace) -> tuple[Path | None, Any, list[DataSet], dict[str, Any]]:
    """The picture's path, the model or its emulator, the data, and the keywords of `fit`."""
    picture, model = checked_outputs(options), chosen_model(options)
    if not options.data:
        raise ValueError(
            f"name at least one data file, as in: jaxscat {options.command} data.csv --free g"
        )
    if not options.free:
        raise ValueError(f"give --free with some of {','.join(model.parameters())}")
    for name, prior in options.prior:
        if None in prior:
            raise ValueError(f"the prior of {name} needs both numbers, as in {name}=13:0.5")
    reading = inspect.signature(read_data).parameters
    keywords = {name: value for name, value in vars(options).items() if name in reading}
    sets = [data for path in options.data for data in read_data(path, **keywords)]
    sets = [_chosen(model, data, options) for data in sets]
    shared = {"grid": options.grid, "method": options.method, "progress": shows_progress(options)}
    settings = shared | {
        "free": options.free,
        "bounds": dict(options.bounds),
        "priors": dict(options.prior),
        "optimiser": _optimiser(options.optimiser, options.learning_rate),
        "max_steps": options.max_steps,
        "checkpoint": options.checkpoint,
    }
    if options.emulate is None:
        return picture, model, sets, settings
    closed = {name: ends for name, ends in options.bounds if None not in ends}
    bounded = model.parameters(*closed) if closed else {}
    if lacking := [name for name in model.parameters(*options.free) if name not in bounded]:
        raise ValueError(f"--emulate needs a range: add --bounds {lacking[0]}=LOW:HIGH")
    emulator = emulate(model, closed, data=sets, accuracy=options.emulate, **shared)
    return picture, emulator, sets, settings


@contextlib.contextmanager
def without_repeated_warnings(options: Namespace) -> Iterator[None]:
    """The report says the same."""
    with warnings.catch_warnings():
        if not options.quiet:
            warnings.simplefilter("ignore", RuntimeWarning)
        yield


def finish(result: Any, picture: Path | None, options: Namespace) -> int:
    """Write a fit or a posterior, its picture and its report."""
    result.save(options.out)
    if picture:
        save_picture(result.plot(), picture, dpi=90)
    if is_writer() and not options.quiet:
        print(f"{result}\nWrote {options.out}" + (f" and {picture}" if picture else ""))
    return 0 if result.converged else 1


def _chosen(model: Any, data: DataSet, options: Namespace) -> DataSet:
    low, high = options.energy_range or (None, None)
    energy = 0 * data.energy if data.measures else data.energy
    data = data[(energy >= (low or 0)) & (energy <= (np.inf if high is None else high))]
    if data.errors is None and options.assume_error is not None and len(data):
        in_degrees = unit_of(model, data) == "rad"
        return data.assuming(
            np.radians(options.assume_error) if in_degrees else options.assume_error
        )
    return data


def _optimiser(name: str | None, learning_rate: float | None) -> Any:
    if name is None:
        if learning_rate is not None:
            raise ValueError("the default optimiser has no --learning-rate: add --optimiser adam")
        return None
    import optax  # It is slow to import.

    if name == "lbfgs":
        return optax.lbfgs(learning_rate)
    factories = {
        key: value
        for key, value in vars(optax).items()
        if getattr(value, "__module__", "").endswith(".alias") and inspect.isfunction(value)
    }
    if (factory := factories.get(name)) is None:
        raise ValueError(f"optax has no optimiser {name!r}: {choose_from(name, factories)}")
    return factory(0.01 if learning_rate is None else learning_rate)
