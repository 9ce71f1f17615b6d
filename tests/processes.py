"""Running Python in a process of its own, for what depends on how JAX starts."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def start_python(*arguments, cwd=None, **variables):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_COMPILATION")}
    environment |= {"PYTHONPATH": str(ROOT), "JAX_DISABLE_MOST_OPTIMIZATIONS": "1", **variables}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        [sys.executable, *arguments], cwd=cwd, env=environment, text=True, **pipes
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=500)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return subprocess.CompletedProcess(process.args, 0, out, err)


def run_python(*arguments, **settings):
    return finish(start_python(*arguments, **settings))
