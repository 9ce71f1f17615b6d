"""A call of any length, cut into runs of energies whose t on the mesh fits in the memory."""

from typing import Any

import jax
from jaxtyping import Bool, Float

from jaxscat.core import stages
from jaxscat.core.chunking import even_share, in_chunks
from jaxscat.core.estimate import grid_errors
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.stages import Scattered, Setting
from jaxscat.core.sweep import sweep
from jaxscat.numerics.arrays import rows
from jaxscat.numerics.sharding import is_outermost

_SHORTEST = 64
_KEPT_SHARE = 1 / 16  # Of the memory, for about three arrays on the mesh.


def scattered(
    at: Kinematics, valid: Bool[Any, " energy"], setting: Setting, estimates: bool
) -> tuple[Scattered, Float[Any, "energy 2"] | None]:
    """The solutions, and their grid's errors if `estimates`.

    What lies on the mesh is kept only for a later estimate, and only from a single run.
    """

    def on_one_device(items: tuple[Kinematics, Any], setting: Setting) -> Any:
        count, size = len(items[1]), _run_length(*items, setting)

        def run(items: tuple[Kinematics, Any]) -> tuple[Scattered, Any]:
            found = sweep(*items, setting)
            errors = grid_errors(*items, found, setting) if estimates else None
            is_kept = size == count and not estimates
            return found if is_kept else Scattered(*found[:3]), errors

        if size == count or is_outermost():
            return in_chunks(run, items, size)
        return in_chunks(jax.checkpoint(run, prevent_cse=False), items, size)

    if is_outermost():  # Each block is shared among the devices.
        return on_one_device((at, valid), setting)
    local = setting._replace(job=setting.job.local)
    return setting.job.execution.sharded(on_one_device, (at, valid), local)


def _run_length(at: Kinematics, valid: Any, setting: Setting) -> int:
    job, first = setting.job, rows(at, 0)
    if len(valid) <= _SHORTEST or not job.method.has_kernel:
        return len(valid)
    top = first.momentum.real if job.shares_kernel(setting.model) else None
    t = jax.eval_shape(stages.outline, first, setting._replace(top=top)).t
    most = _KEPT_SHARE * job.execution.memory / (3 * t.size * t.dtype.itemsize)
    return even_share(len(valid), max(_SHORTEST, int(most)))
