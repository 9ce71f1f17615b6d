"""Set up the process, run a subcommand, and report errors in one line."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout

import jax

from jaxscat.cli import fit, plot, sample, states, sweep
from jaxscat.cli.cache import disk_cache
from jaxscat.cli.options import parse
from jaxscat.cli.outputs import fills_standard_output
from jaxscat.readers.table import printable

_COMMANDS = {
    "sweep": sweep.run,
    "levels": states.levels,
    "matrices": states.matrices,
    "fit": fit.run,
    "sample": sample.run,
    "plot": plot.run,
}
BAD_INPUT = 2


def run_in_this_process() -> int:
    """Run the command line of a process that does nothing else."""
    jax.config.update("jax_enable_x64", True)
    if "JAX_NUM_CPU_DEVICES" not in os.environ and "device_count" not in os.getenv("XLA_FLAGS", ""):
        jax.config.update("jax_num_cpu_devices", available_cores())
    warnings.showwarning = lambda message, *_, **__: print(f"jaxscat: {message}", file=sys.stderr)
    with disk_cache():
        return run(sys.argv[1:])


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        options = parse(arguments)
        if getattr(options, "distributed", False):
            _join_the_job()
        with redirect_stdout(sys.stderr if fills_standard_output(options) else sys.stdout):
            return _COMMANDS[options.command](options)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except (ValueError, TypeError, ModuleNotFoundError) as error:
        message = str(error)
    except RecursionError:
        message = "some input is nested too deeply: flatten its lists or tables"
    print(f"jaxscat: error: {printable(message)}", file=sys.stderr)
    return BAD_INPUT


def _join_the_job() -> None:
    try:
        jax.distributed.initialize()
    except ValueError as error:
        raise ValueError(
            f"--distributed found no job to join ({error}): start the command by srun or mpirun"
        ) from None


def available_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
