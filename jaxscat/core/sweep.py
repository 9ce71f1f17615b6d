"""A model's equations at many energies: on one kernel where that is possible, in chunks always."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Bool, Complex, Float, Int

from jaxscat.core.anchors import group_size, solve_with_anchors
from jaxscat.core.chunking import even_share, in_chunks, lean, length, side_by_side
from jaxscat.core.estimate import Estimator, inherited, problem_at
from jaxscat.core.execution import Execution
from jaxscat.core.guesses import guesser_for
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Family, M, Model, band_top, over_members
from jaxscat.equations import methods
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Method, Solved
from jaxscat.equations.shared import Shared
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import Numeric, abs_squared, rows, safe_divide, select, zeros_like
from jaxscat.numerics.krylov import USUAL_AIM, Start
from jaxscat.numerics.quadrature import n_shared
from jaxscat.numerics.tracing import traced

_MOST_BANDS = 6
_LONGEST_RUN = 1024  # Each run of energies builds its own kernels and has its own anchors.


class Scattered(NamedTuple):
    """What is kept of the solution at one energy, or with one more axis in front, of a sweep.

    Attributes:
        on_shell: each family's `methods.rescattering`.
        errors: the grid's, radially and in the angle.
    """

    on_shell: list[Complex[Array, "member order column block state angle"]]
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    errors: Float[Array, " 2"]


class _Band(NamedTuple):
    """What the energies up to `top` share in each family, and the `Estimator`'s rows of V."""

    top: Array
    shared: list[Shared]
    rows: list[Partial] | None


@dataclasses.dataclass(frozen=True)
class Job:
    """All that is static about a sweep. docs/architecture.md follows it from the outside in."""

    channel: str
    grid: Grid
    method: Method
    execution: Execution
    estimates: bool = True  # Whether the grid's errors are wanted; or else they are 0.

    @property
    def local(self) -> "Job":
        """For the work that one device does."""
        return dataclasses.replace(self, execution=self.execution.local)

    def prepared(self, model: M) -> M:
        """The model after its set-up, if one energy fits in the memory."""
        if model.is_charged and not self.method.rescatters:
            raise ValueError('method="born" has no Coulomb waves: use another, or drop the charges')
        needed = model.working_bytes(self.grid, self.method.name)
        self.execution.require(needed, f"the grid {self.grid}")
        return model.prepared(self.grid)

    def solve(self, model: Model, at: Kinematics, valid: Bool[Array, " energy"]) -> Scattered:
        """Solve a prepared model at each energy. Those that are not valid touch no other."""
        if self.method.name == "radial":
            return self.execution.map(self._marched, at, model)
        count = len(valid)
        shares = count > 1 and jnp.isrealobj(at.momentum) and self.shares_kernel(model)
        return self.execution.sharded(functools.partial(self._in_runs, shares), (at, valid), model)

    def shares_kernel(self, model: Model) -> bool:
        """Whether one kernel can serve several real energies."""
        needed = model.shared_memory * model.working_bytes(self.grid, self.method.name)
        has_kernel = self.method.name not in ("born", "radial")
        return has_kernel and model.lowest_band() is not None and needed <= self.execution.memory

    def _marched(self, at: Kinematics, model: Model) -> Scattered:
        waves, errors = model.radial_waves(at, self.grid)
        residual = jnp.where(jnp.isfinite(waves).all(), jnp.zeros(()), jnp.nan)
        return Scattered([waves], residual, jnp.int32(0), errors)

    def _families(self, model: Model, at: Kinematics) -> tuple[Family, ...]:
        return model.families(self.channel, at)

    def _in_runs(self, shares: bool, items: tuple[Kinematics, Array], model: Model) -> Scattered:
        """A gradient keeps the solutions of one run of energies at a time, and so stays flat."""
        run = functools.partial(self._in_bands if shares else self._in_chunks, model)
        count, size = length(items), _LONGEST_RUN
        while True:
            size = even_share(count, size)
            program = traced(lambda items: run(*items), rows(items, slice(size)))
            if size <= 2 or (excess := 4 * program.footprint.kept / self.execution.memory) <= 1:
                break
            size = max(2, min(size - 1, int(size / excess)))
        if size == count:
            return program(items)
        return in_chunks(jax.checkpoint(program, prevent_cse=False), items, size)

    def _in_bands(self, model: Model, at: Kinematics, valid: Array) -> Scattered:
        """Build a kernel for each band that holds an energy, from the lowest up.

        A band's top is a power of two in MeV, so no energy's nodes depend on its company. Only the
        last turn may have to take several bands at once.
        """
        tops = band_top(jax.vmap(model.highest_momentum)(at), model.lowest_band())
        band = traced(functools.partial(self._band, model, rows(at, 0)), tops[0])

        def in_band(top: Array, inside: Array) -> Scattered:
            here = dataclasses.replace(at, momentum=jnp.where(inside, at.momentum, top / 2))
            return self._in_chunks(model, here, inside, band(top))

        solve = traced(lean(in_band), tops[0], valid)

        def turn(state: tuple[Scattered, Array], is_last: Array) -> tuple[Any, None]:
            found, left = state
            highest = tops.max(where=left, initial=tops.min())
            top = jnp.where(is_last, highest, tops.min(where=left, initial=highest))
            inside = left & (tops <= top)
            found = loops.update_if(
                left.any(), lambda x: select(inside, solve(top, inside), x), found
            )
            return (found, left & ~inside), None

        turns = np.arange(min(len(valid), _MOST_BANDS))
        (found, _), _ = loops.scan(turn, (zeros_like(solve.shapes), valid), turns == turns[-1])
        return found

    def _band(self, model: Model, at: Kinematics, top: Array) -> _Band:
        at = dataclasses.replace(at, momentum=top, band=top)

        def of_member(kind: Any, member: Numeric) -> Shared:
            problems = functools.partial(problem_at, model, at, self.grid, kind, member)
            return Shared.among(problems, top, n_shared(self.grid.n_q), self.method)

        shared = [over_members(of_member, family) for family in self._families(model, at)]
        estimator = self._estimator(model, at)
        return _Band(top, shared, estimator and estimator.rows_in_band(lax.stop_gradient(at)))

    def _estimator(self, model: Model, at: Kinematics) -> Estimator | None:
        if not (self.estimates and self.method.rescatters):
            return None
        return Estimator(
            lax.stop_gradient(model), self._families(model, at), self.grid, self.method
        )

    def _in_chunks(
        self, model: Model, at: Kinematics, wanted: Array, band: _Band | None = None
    ) -> Scattered:
        """Under `vmap` a shared kernel stays one matrix, and the energies become its columns."""
        families, count = self._families(model, at), len(wanted)
        first, nothing = rows((at, wanted), 0), [None] * len(families)
        top, shared, finer_rows = band or (None, nothing, None)
        guesser = guesser_for(
            model, families, self.grid, self.method, first[0].in_band(top), shared
        )
        size, estimator = group_size(count, guesser), self._estimator(model, at)
        may_guess = size < count and self.method.takes_a_guess and jnp.isrealobj(at.momentum)
        # Under other conditions than its own, an anchor tells nothing of an energy's error.
        inherits = may_guess and estimator is not None and not at.conditions

        def one(
            item: tuple[Kinematics, Array], starts: list[Any], is_anchor: Array
        ) -> tuple[tuple[Scattered, Array], list[Array]]:
            here = item[0].in_band(top)
            solve = functools.partial(self._solved, model, here, item[1])
            each = zip(families, shared, starts, strict=True)
            solved, sizes = zip(*(over_members(solve, *parts) for parts in each), strict=True)
            errors = jnp.zeros(2)
            if estimator is not None:
                inputs = lax.stop_gradient((here, list(solved), finer_rows))
                if inherits:
                    errors = loops.update_if(is_anchor, lambda _: estimator.errors(*inputs), errors)
                else:
                    errors = estimator.errors(*inputs)
            residual = jnp.concatenate([family.residual for family in solved]).max()
            steps = jnp.concatenate([family.steps for family in solved]).sum()
            found = Scattered([family.on_shell for family in solved], residual, steps, errors)
            guesses = [family.t - family.source for family in solved]
            return (found, safe_divide(*jnp.concatenate(sizes).sum(0))), guesses

        starts: list[Any] = self._no_guess(model, first[0].in_band(top)) if may_guess else nothing
        program = traced(one, first, starts, jnp.bool_(True))
        width = functools.partial(self.execution.width, program, columns=band is not None)
        # An accelerator that has room for many more energies at once is better off without guesses.
        if not may_guess or (self.execution.wide and width(count) > 2 * size):
            chunk = lean(side_by_side(lambda item: program(item, starts, jnp.bool_(True))[0][0]))
            return in_chunks(chunk, (at, wanted), width(count))
        chunk = lean(side_by_side(lambda arguments: program(*arguments)))
        group = functools.partial(in_chunks, chunk, width=width(size))
        (found, sensitivity), neighbours = solve_with_anchors(
            group, guesser, at, wanted, [start.x for start in starts], size
        )
        if not inherits:
            return found
        return found._replace(errors=inherited(found.errors, sensitivity, neighbours))

    def _no_guess(self, model: Model, at: Kinematics) -> list[Start]:
        def source(kind: Any, member: Numeric) -> Array:
            return self.method.basis.source(model.problem(at, self.grid, kind, member)) + 0j

        families = self._families(model, at)
        shapes = jax.eval_shape(lambda: [over_members(source, family) for family in families])
        return [Start(zeros_like(x), jnp.full(x.shape[0], USUAL_AIM)) for x in shapes]

    def _solved(
        self,
        model: Model,
        at: Kinematics,
        wanted: Array,
        kind: Any,
        member: Numeric,
        shared: Shared | None,
        start: Start | None,
    ) -> tuple[Solved, Float[Array, " 2"]]:
        """With ∫ |G t²| and |t| on shell, whose ratio a rule's error grows with."""
        problem, method = model.problem(at, self.grid, kind, member), self.method
        if not method.rescatters:
            empty, zeros = jnp.zeros(0), jnp.zeros(2)
            return Solved(empty, zeros[0], jnp.int32(0), empty, empty, empty, None), zeros
        if shared is None:
            equation, known = methods.discretise(problem, method), jnp.zeros(())
        else:
            equation, known = shared.equation(problem, method, wanted)
        found = methods.scatter(problem, method, equation, known, wanted, start)
        squared, weights = abs_squared(found.t), abs(lax.stop_gradient(equation.weights))
        sizes = (weights * squared).sum(), problem.mesh.on_shell(squared).sum() ** 0.5
        return found, jnp.stack(sizes)
