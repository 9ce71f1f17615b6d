"""A model's equations at many energies: the stages, taken in the order of the schedule.

Solving has no derivative, so it may loop as long as it likes. A derivative is a second pass over
the energies, which is traced only if one is taken.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool

from jaxscat.core import stages
from jaxscat.core.chunking import even_share
from jaxscat.core.execution import Blocks
from jaxscat.core.guesses import Guesser, may_guess
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.schedule import MOST_BANDS, Schedule, over_blocks
from jaxscat.core.stages import Scattered, Setting
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import namespace, rows, zeros_like
from jaxscat.numerics.krylov import USUAL_AIM
from jaxscat.numerics.linear import lazily_differentiated
from jaxscat.numerics.placement import blank, filled, held, on_host
from jaxscat.numerics.sharding import is_outermost

_COLUMNS = 24  # On a CPU, so many energies make an efficient product with a shared kernel.
# A guess magnifies the anchors' errors, so they aim well below the tolerance.
_ANCHOR_AIM = 1e-2


def sweep(at: Kinematics, valid: Bool[Any, " energy"], setting: Setting) -> Scattered:
    """Solve a prepared model at each energy. Those that are not valid touch no other."""
    job = setting.job
    if not job.method.has_kernel:
        size = job.working_bytes(setting.model) / 16
        return job.execution.map(stages.without_kernel, at, setting, size=size)
    schedule = Schedule.of(at, setting)
    in_band = functools.partial(_solved_in_band, *held((at, setting, schedule)))
    outline = jax.eval_shape(stages.outline, rows(at, 0), setting._replace(top=schedule.first_top))
    found = schedule.over_bands(in_band, valid, blank(outline._replace(added=None), len(valid)))
    if is_outermost():
        return found
    arguments = at, valid, setting, schedule.tops, found.t
    return found._replace(
        on_shell=lazily_differentiated(found.on_shell, _differentiable, *arguments)
    )


def _solved_in_band(
    at: Kinematics, setting: Setting, schedule: Schedule, top: Any, inside: Any, found: Scattered
) -> Scattered:
    """Build any shared kernel; solve the anchors; and then guess and solve the rest."""
    execution, setting = setting.job.execution, setting._replace(top=top)
    if top is not None:
        setting = setting._replace(kernels=stages.build(rows(at, 0), setting))
    setting, guesser = execution.everywhere(setting), Guesser.of(at, setting, schedule)
    # A plain call always passes a guess, so that long and short sweeps share their program.
    has_guess = may_guess(at, setting) and (is_outermost() or guesser.n_anchors)
    usual_aim, items = (
        np.array(USUAL_AIM, found.residual.dtype),
        (at, inside, found.t if has_guess else None),
    )
    blocks = execution.blocks(stages.solve, items, setting, usual_aim, **setting.cost(_COLUMNS))
    # An accelerator that has room for many more energies at once is better off without guesses.
    n_anchors = guesser.n_anchors * (blocks.size <= 2 * guesser.n_anchors)
    if n_anchors and not is_outermost():  # The anchors fill their blocks.
        blocks = Blocks(width := even_share(n_anchors, blocks.size * 3 // 2), width)
    n_anchors = -(-n_anchors // blocks.size) * blocks.size * (2 * blocks.size <= len(inside))
    order, no_guess = schedule.order(inside, n_anchors), blank(items[2], blocks.size)

    def learn(added: Any) -> Any:
        anchors = rows((at, inside), order[:n_anchors])
        return execution.everywhere(guesser.learn(added, *anchors, setting))

    def step(start: Any, index: Any, wanted: Any, state: tuple[Scattered, Any, Any]) -> Any:
        (found, added, known), here = state, (rows(at, index), wanted)
        guess, aim, ranks = no_guess, usual_aim, start + np.arange(blocks.size)
        if n_anchors:
            known = loops.update_if(start == n_anchors, lambda _: learn(added), known)
            guessed = functools.partial(execution.block, guesser.guess, blocks, here, wanted)
            guess = loops.update_if(
                start >= n_anchors, lambda _: on_host(guessed(known, setting)), guess
            )
            aim = namespace(start).where(start < n_anchors, _ANCHOR_AIM, aim).astype(aim.dtype)
        part = execution.block(stages.solve, blocks, (*here, guess), wanted, setting, aim)
        if n_anchors:
            added = filled(added, ranks, wanted & (ranks < n_anchors), part.added)
        return filled(found, index, wanted, part._replace(added=None)), added, known

    added = blank(found.t, n_anchors) if n_anchors else None
    known = zeros_like(jax.eval_shape(learn, added)) if n_anchors and not is_outermost() else None
    return over_blocks(step, order, inside.sum(), blocks.size, (found, added, known))[0]


def _differentiable(at: Kinematics, valid: Array, setting: Setting, tops: Any, t: Array) -> Array:
    """`Scattered.on_shell` again. A gradient keeps only t, and builds each kernel once more."""
    differentiate = functools.partial(setting.job.execution.map, stages.differentiate)
    if tops is None:
        return differentiate((at, valid, t), setting, **setting.cost(_COLUMNS))

    @jax.jit
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def in_band(top: Array, inside: Array) -> Array:
        here = setting._replace(top=top)
        here = here._replace(kernels=stages.build(rows(at, 0), here))
        safe = Kinematics(jnp.where(inside, at.momentum, top / 2), at.conditions)
        return differentiate((safe, inside, t), here, **here.cost(_COLUMNS))

    if len(valid) == 1:
        return in_band(tops[0], valid)
    nothing = zeros_like(jax.eval_shape(in_band, tops[0], valid))

    def part(top: Array, inside: Array) -> Array:
        return loops.update_if(inside.any(), lambda _: in_band(top, inside), nothing)

    each = jnp.append(tops.min() * 2.0 ** np.arange(MOST_BANDS - 1), tops.max())
    inside = valid & (tops == each[:, None])
    inside = inside.at[-1].set(inside[-1] & ~inside[:-1].any(0))
    return loops.scan(lambda total, band: (total + part(*band), None), nothing, (each, inside))[0]
