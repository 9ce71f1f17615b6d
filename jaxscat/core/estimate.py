"""The grid's error at each energy of a sweep, radially and in the angle. It has no derivative."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Bool, Float, Int

from jaxscat.core.free_pair import InSpace
from jaxscat.core.guesses import Guesser
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import over_members
from jaxscat.core.schedule import Schedule, over_blocks
from jaxscat.core.stages import Scattered, Setting, band_problem
from jaxscat.equations import error
from jaxscat.equations.shared import with_shell
from jaxscat.numerics.arrays import Numeric, namespace, rows, safe_divide
from jaxscat.numerics.placement import blank, filled, held
from jaxscat.numerics.xla import compiled

_COLUMNS = 8


def grid_errors(
    at: Kinematics, valid: Bool[Any, " energy"], found: Scattered, setting: Setting
) -> Float[Any, "energy 2"]:
    """From the solutions on the mesh. A long sweep examines only its anchors."""
    at, found, setting = held((at, found, setting))
    job, count = setting.job, len(valid)
    nothing = blank(jax.ShapeDtypeStruct((1, 2), found.residual.dtype), count)
    if not job.method.rescatters:
        return nothing
    if not job.method.has_kernel:
        return job.execution.map(_of_marched, (at, found.t), setting, size=2**16)
    schedule, items = Schedule.of(at, setting), (at, found.t, found.born)
    n_anchors = Guesser.of(at, setting, schedule).n_anchors
    # Under other conditions than its own, an anchor tells nothing of an energy's error.
    n_anchors *= not at.conditions

    def in_band(top: Any, inside: Any, errors: Any) -> Any:
        here = setting._replace(top=top)
        shared = job.execution.everywhere((here, None if top is None else _rows(rows(at, 0), here)))
        blocks = job.execution.blocks(_examined, items, *shared, **here.cost(_COLUMNS))
        blocks, order = blocks._replace(spares_one=False), schedule.order(inside, n_anchors)

        def examine(_: Any, index: Any, wanted: Any, errors: Any) -> Any:
            part = job.execution.block(_examined, blocks, rows(items, index), wanted, *shared)
            return filled(errors, index, wanted, part)

        if not n_anchors:
            return over_blocks(examine, order, inside.sum(), blocks.size, errors)
        anchors = order[:n_anchors]
        errors = over_blocks(examine, anchors, inside[anchors].sum(), blocks.size, errors)
        guessed = _inherited(errors, found.sensitivity, schedule.places, anchors, inside)
        return namespace(errors).where(inside[:, None], guessed, errors)

    return schedule.over_bands(in_band, valid, nothing)


def combined(errors: Float[Any, "*energies 2"], further: Float[Any, "*energies"]) -> Array:
    """The error relative to the true amplitude, which may be far smaller than the one found."""
    xp, share = namespace(errors, further), errors.sum(-1) + held(further)
    return xp.minimum(share, 1) / xp.maximum(1 - share, 0.01)


@compiled()
def _rows(at: Kinematics, setting: Setting) -> Partial:
    """The rows of V on the finer mesh, for all energies of a band."""
    model, slots, job, top, _ = setting

    def of_member(member: Numeric) -> Partial:
        problem, finer = (
            band_problem(model, at.in_band(top), grid, member)
            for grid in (job.grid, error.finer(job.grid))
        )
        return job.method.basis.potential(problem, job.method.basis.sample(finer).mesh.points)

    return over_members(of_member, slots.members)


def _examined(
    item: tuple[Kinematics, Array, Array], setting: Setting, band_rows: Partial | None
) -> Float[Array, " 2"]:
    (at, t, born), (model, slots, job, top, _) = item, setting
    basis = job.method.basis

    def of_member(member: Numeric, t: Array, born: Array, rows: Partial | None) -> error.Evidence:
        problem = setting.problem(at, member)
        sample = basis.sample(model.problem(at.in_band(top), error.finer(job.grid), member))
        if rows is None:
            rows = basis.potential(problem, sample.mesh.points)
        else:
            rows = with_shell(rows, sample.mesh, problem.mesh)
        return error.evidence(problem, sample, rows, basis, t, born)

    each = over_members(of_member, slots.members, t, born, band_rows)
    total = jax.tree.map(lambda x: jnp.where(slots.needed, x.T, 0).T.sum(0), each)
    return total.relative_errors()


def _of_marched(item: tuple[Kinematics, Array], setting: Setting) -> Float[Array, " 2"]:
    assert isinstance(setting.model, InSpace)
    return setting.model.radial_errors(*item, setting.slots.weights)


def _inherited(
    errors: Float[Any, "energy 2"],
    sensitivity: Any,
    places: Float[Any, " energy"],
    anchors: Int[Any, " anchor"],
    inside: Bool[Any, " energy"],
) -> Float[Any, "energy 2"]:
    """The worst errors of the four anchors nearby. An anchor keeps its own.

    The radial one grows with `sensitivity`, as at a resonance or where the amplitude vanishes.
    """
    xp = namespace(errors, sensitivity, places, anchors)
    scale = xp.stack([sensitivity, xp.ones_like(sensitivity)], -1)
    below = (inside[anchors] & (places[anchors] < places[:, None])).sum(1)
    nearby = anchors[(below[:, None] + np.arange(-2, 2)).clip(0, inside[anchors].sum() - 1)]
    worst = scale * xp.nan_to_num(safe_divide(errors, scale))[nearby].max(1)
    is_anchor = (np.arange(len(places))[:, None] == anchors).any(1)
    return xp.where(is_anchor[:, None], errors, worst)
