"""`jaxscat fit`: fit a model to data files, and write its parameters and a plot."""

import inspect
import warnings
from argparse import Namespace
from typing import Any

import numpy as np
import optax

from jaxscat import DataSet, fit, read_data
from jaxscat.cli.models import chosen_model
from jaxscat.cli.outputs import checked_outputs
from jaxscat.cli.pictures import save_picture
from jaxscat.fitting.journal import is_writer
from jaxscat.fitting.loss import unit_of


def run(options: Namespace) -> int:
    """Exit with 1 if the fit did not converge; its last parameters are still written."""
    picture, model = checked_outputs(options), chosen_model(options)
    if not options.data:
        raise ValueError("name at least one data file, as in: jaxscat fit data.csv --free g")
    if not options.free:
        raise ValueError(f"give --free with some of {','.join(model.parameters())}")
    for name, prior in options.prior:
        if None in prior:
            raise ValueError(f"the prior of {name} needs both numbers, as in {name}=13:0.5")
    reading = inspect.signature(read_data).parameters
    keywords = {name: value for name, value in vars(options).items() if name in reading}
    sets = [data for path in options.data for data in read_data(path, **keywords)]
    with warnings.catch_warnings():
        if not options.quiet:  # The report says the same.
            warnings.simplefilter("ignore", RuntimeWarning)
        result = fit(
            model,
            [_chosen(model, data, options) for data in sets],
            free=options.free,
            bounds=dict(options.bounds),
            priors=dict(options.prior),
            optimiser=_optimiser(options.optimiser, options.learning_rate),
            max_steps=options.max_steps,
            checkpoint=options.checkpoint,
            progress=not options.quiet,
            grid=options.grid,
            method=options.method,
        )
    result.save(options.out)
    if picture:
        save_picture(result.plot(), picture, dpi=90)
    if is_writer() and not options.quiet:
        print(f"{result}\nWrote {options.out}" + (f" and {picture}" if picture else ""))
    return 0 if result.converged else 1


def _chosen(model: Any, data: DataSet, options: Namespace) -> DataSet:
    low, high = options.energy_range or (None, None)
    data = data[(data.energy >= (low or 0)) & (data.energy <= (np.inf if high is None else high))]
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
    if name == "lbfgs":
        return optax.lbfgs(learning_rate)
    factory = getattr(optax, name, None)
    if factory is None or not getattr(factory, "__module__", "").endswith(".alias"):
        raise ValueError(f"optax has no optimiser {name!r}: try adam, lbfgs or sgd")
    return factory(0.01 if learning_rate is None else learning_rate)
