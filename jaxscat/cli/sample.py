"""`jaxscat sample`: draw from the posterior of a model's parameters, and write a corner plot."""

from argparse import Namespace

from jaxscat import sample
from jaxscat.cli.fit import finish, prepared, without_repeated_warnings


def run(options: Namespace) -> int:
    """Exit with 1 if the chains did not converge; the draws are still written."""
    picture, model, sets, settings = prepared(options)
    counts = {name: getattr(options, name) for name in ("draws", "chains", "warmup", "seed")}
    with without_repeated_warnings(options):
        posterior = sample(model, sets, **settings, **counts)
    return finish(posterior, picture, options)
