import os
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
if jax.__version__.startswith("0.10."):
    # The tests mostly compile, and this is the quicker code generator there (see `xla.compiled`).
    os.environ["XLA_FLAGS"] = os.getenv("XLA_FLAGS", "") + " --xla_cpu_use_fusion_emitters=false"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="module", autouse=True)
def released_programs():
    """Every compiled kernel is a memory mapping, of which Linux allows a process 65,530."""
    yield
    jax.clear_caches()


@pytest.fixture(autouse=True)
def quick_compiling(request):
    """Most tests take far longer to optimise than to run. Those on large grids are marked."""
    is_heavy = request.node.get_closest_marker("optimised") is not None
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
