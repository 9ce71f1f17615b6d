"""Two processes of one job on this machine. As a script, it is the command in such a process."""

import functools
import socket
import sys

from processes import finish, start_python


def run_as_two_tasks(*arguments, **variables):
    """Start Python twice as Slurm would, and wait for both."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    job = {
        "SLURM_JOB_ID": "1",
        "SLURM_STEP_NODELIST": "127.0.0.1",
        "SLURM_NTASKS": "2",
        "SLURM_LOCALID": "0",
        "JAX_COORDINATOR_ADDRESS": address,
        "JAX_COORDINATOR_BIND_ADDRESS": address,
        "JAX_NUM_CPU_DEVICES": "1",
        "JAX_PLATFORMS": "cpu",
        "no_proxy": "127.0.0.1",
    }
    processes = [start_python(*arguments, SLURM_PROCID=rank, **job, **variables) for rank in "01"]
    try:
        return [finish(process) for process in processes]
    finally:
        for process in processes:
            process.kill()


def keep_to_loopback():
    """JAX has no setting for the address of its CPU collectives."""
    from jaxlib import _jax

    _jax.make_gloo_tcp_collectives = functools.partial(
        _jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
    )


if __name__ == "__main__":
    from jaxscat.cli.main import main

    keep_to_loopback()
    sys.exit(main())
