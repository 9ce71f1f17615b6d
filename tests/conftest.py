import gc
import os
from pathlib import Path

# Each worker keeps to a core. Otherwise their pools of threads would wait for one another.
if (worker := os.getenv("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [cores[int(worker.removeprefix("gw")) % len(cores)]])

import jax
import numpy as np
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
# The tests mostly compile, and these are the quicker settings (see `xla.compiled`).
os.environ["XLA_FLAGS"] = os.getenv("XLA_FLAGS", "") + " --xla_backend_optimization_level=1"
os.environ["XLA_FLAGS"] += " --xla_cpu_parallel_codegen_split_count=1"  # Each core has a worker.
if jax.__version__.startswith("0.10."):
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"

gc.set_threshold(1_000_000)  # Tracing makes many small objects, and few cycles.
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_enable_compilation_cache", False)  # Or else each program is hashed.

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def released_programs():
    """Every compiled kernel is a memory mapping, of which Linux allows a process 65,530."""
    yield
    if (maps := Path("/proc/self/maps")).exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def quick_compiling(request):
    """Most programs here take far longer to optimise than to run."""
    is_heavy = request.node.get_closest_marker("heavy") is not None
    jax.config.update("jax_disable_most_optimizations", not is_heavy)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data, which is not part of the repository."""
    folder = Path(os.environ.get("JAXSCAT_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no public data in {folder}; set JAXSCAT_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def reference():
    """Reads a table of tests/reference as a record array; an empty cell is NaN."""

    def read(name):
        path = ROOT / "tests" / "reference" / f"{name}.csv"
        return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")

    return read


@pytest.fixture
def accelerator(monkeypatch):
    """Calling it makes the library take an accelerator's path from then on."""
    return lambda: monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
