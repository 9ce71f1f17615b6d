"""The full equations of one channel, anywhere in a box, on nodes that never jump."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from jaxscat.core.chunking import flattened, in_chunks, side_by_side
from jaxscat.core.inputs import checked_kinematics
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Model, band_top, over_members
from jaxscat.core.sweep import Job
from jaxscat.emulation.box import Box
from jaxscat.equations import methods
from jaxscat.equations.problem import Problem
from jaxscat.equations.shared import Shared
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import epsilon, rows
from jaxscat.numerics.quadrature import n_shared
from jaxscat.numerics.sparse_polynomial import point_of
from jaxscat.numerics.tracing import traced
from jaxscat.numerics.xla import compiled
from jaxscat.solving import solved


class Applied(NamedTuple):
    """The parts of t = s + V W t for one vector x. A `shell` is what a vector gives on shell."""

    x: Complex[Any, "energy system point"]
    source: Complex[Any, "energy system point"]
    rescattered: Complex[Any, "energy system point"]
    importance: Float[Any, "energy system point"]
    born: Complex[Any, "energy system shell"]
    source_shell: Complex[Any, "energy system shell"]
    rescattered_shell: Complex[Any, "energy system shell"]
    residual: Float[Any, "energy system 1"]

    @property
    def shell(self) -> Complex[Any, "energy system shell"]:
        return self.source_shell + self.rescattered_shell


class Equations:
    """The solver rounds some lengths of its mesh, and no polynomial could follow those steps.

    So the mesh is that of the `anchor`, but for the parameters that move it smoothly, as masses do.
    """

    def __init__(self, model: Model, box: Box, keywords: dict[str, Any], job: Job) -> None:
        self.box, self.job, self.is_charged = box, job, model.is_charged
        self._model, self._keywords = model, keywords
        self.anchor = point_of((0,) * len(box.lower))
        axes = np.eye(len(self.anchor), dtype=bool)
        ends = [self._at(np.where(axis, end, self.anchor)) for axis in axes for end in (-1, 1)]
        model, at = self._at(self.anchor)
        count, self._tops = len(at.momentum), None
        bands = np.zeros(count, int)
        if count > 1 and job.shares_kernel(model):
            highest = np.max([_highest_momenta(*end) for end in ends], axis=0)
            tops = np.asarray(band_top(highest, model.lowest_band()))
            self._tops, bands = np.unique(tops, return_inverse=True)
        # The energies as [band, slot], where a short band repeats its own.
        members = [np.flatnonzero(bands == band) for band in range(bands.max() + 1)]
        self._slots = np.stack([np.resize(own, max(map(len, members))) for own in members])
        self._places = np.unique(self._slots, return_index=True)[1]
        near = [self._mesh(self.anchor + epsilon() ** (1 / 3) * axis) for axis in axes]
        self._moves_mesh = (np.array(near) != self._mesh(self.anchor)).any(-1)
        self._nothing, self.shapes = _outline(model, at, job)

    def applied(self, point: np.ndarray, x: np.ndarray | None = None) -> Applied:
        """For a vector, or else for the solution."""
        model, at = self._at(point)
        steady = self.box.model_at(model, np.where(self._moves_mesh, point, self.anchor))
        items = rows((at, self._nothing if x is None else x), self._slots)
        found = _applied(model, steady, self._tops, *items, np.bool_(x is None), self.job)
        found = rows(flattened(jax.device_get(found), self._slots.shape), self._places)
        is_finite = all(np.isfinite(part).all() for part in found)
        if not (is_finite and found.residual.max() <= self.job.method.tolerance):
            raise ValueError(
                f"the equation cannot be solved at {self._named(model)}: narrow the ranges"
            )
        return found

    def grid_error(self, point: np.ndarray, found: Applied) -> Float[np.ndarray, " energy"]:
        """The solver's own estimate there, and the change that its own nodes make."""
        model, at = self._at(point)
        solution = solved(model, at, np.ones(at.momentum.shape, bool), self.job)
        own = _side_by_side(jax.device_get(solution._on_shell), np)
        change = np.linalg.norm(own + found.born - found.shell, axis=(1, 2))
        size = np.linalg.norm(found.shell, axis=(1, 2))
        return np.asarray(solution._errors).sum(-1) + 2 * change / np.where(size, size, 1)

    def _at(self, point: np.ndarray) -> tuple[Model, Kinematics]:
        model = self.box.model_at(self._model, point)
        try:
            return model, jax.device_get(checked_kinematics(model, self._keywords)[0])
        except ValueError as error:
            raise ValueError(f"at {self._named(model)}: {error}") from None

    def _mesh(self, point: np.ndarray) -> np.ndarray:
        model, at = self._at(point)
        top = None if self._tops is None else self._tops[-1]
        return np.asarray(_mesh(model, rows(at, 0).in_band(top), self.job))

    def _named(self, model: Model) -> str:
        values = model.parameters(*self.box.ranges)
        return ", ".join(f"{name} = {np.round(value, 6)}" for name, value in values.items())


@compiled()
def _highest_momenta(model: Model, at: Kinematics) -> Array:
    return jax.vmap(model.highest_momentum)(at)


@compiled(["job"])
def _mesh(model: Model, at: Kinematics, job: Job) -> Array:
    model = job.prepared(model)
    families = model.families(job.channel, at)
    meshes = (model.problem(at, job.grid, kind, members[0]).mesh for kind, members in families)
    return jnp.concatenate([jnp.ravel(x) for mesh in meshes for x in (mesh.points.q, mesh.radial)])


def _outline(model: Model, at: Kinematics, job: Job) -> tuple[Any, tuple[tuple[int, ...], ...]]:
    """A vector of zeros, and the shapes of `Scattered.on_shell`."""

    def of_families(model: Model, at: Kinematics) -> list[tuple[Array, Array]]:
        def of_member(kind: Any, member: Any) -> tuple[Array, Array]:
            problem = model.problem(at, job.grid, kind, member)
            source = job.method.basis.source(problem) + 0j
            return source.ravel(), problem.mesh.on_shell(source)[None]

        model = job.prepared(model)
        return [over_members(of_member, family) for family in model.families(job.channel, at)]

    count, top = len(at.momentum), at.momentum[0]
    shares = count > 1 and job.shares_kernel(model)
    found = jax.eval_shape(of_families, model, rows(at, 0).in_band(top if shares else None))
    zeros = [np.zeros((count, *source.shape), source.dtype) for source, _ in found]
    return _side_by_side(zeros, np), tuple(shell.shape for _, shell in found)


def _side_by_side(families: list[Any], xp: Any = jnp) -> Any:
    """Each family's [energy, member, ...] as [energy, system, entry], filled up with zeros."""
    flat = [x.reshape(*x.shape[:2], -1) for x in families]
    width = max(x.shape[-1] for x in flat)
    return xp.concatenate([xp.pad(x, [(0, 0), (0, 0), (0, width - x.shape[-1])]) for x in flat], 1)


@compiled(["job"])
def _applied(
    model: Model, steady: Model, tops: Any, at: Kinematics, x: Any, solves: Any, job: Job
) -> Applied:
    """One program both applies and solves, so that the kernel is compiled once."""
    model, steady = job.prepared(model), job.prepared(steady)
    families = model.families(job.channel, at)
    ends = np.cumsum([len(family.members) for family in families])[:-1]

    def problem(at: Kinematics, kind: Any, member: Any) -> Problem:
        own, other = (m.problem(at, job.grid, kind, member) for m in (model, steady))
        return own._replace(mesh=other.mesh)

    def in_band(band: tuple[Any, Kinematics, Array]) -> Applied:
        top, at, x = band

        def kernel(kind: Any, member: Any) -> Shared:
            def problem_at(momentum: Array) -> Problem:
                here = dataclasses.replace(rows(at, 0), momentum=momentum, band=top)
                return problem(here, kind, member)

            # Resummed, the kernel would no longer be linear in a coupling.
            return Shared.among(problem_at, top, n_shared(job.grid.n_q), job.method, resums=False)

        shared = [None if top is None else over_members(kernel, family) for family in families]

        def at_energy(item: tuple[Kinematics, Array]) -> list[Applied]:
            def of_member(kind: Any, member: Any, shared: Shared | None, x: Array) -> Applied:
                here = problem(item[0].in_band(top), kind, member)
                return _apply(here, job.method, shared, x, solves)

            each = zip(families, shared, jnp.split(item[1], ends), strict=True)
            return [over_members(of_member, *parts) for parts in each]

        program = traced(at_energy, rows((at, x), 0))
        width = job.execution.width(program, len(x), columns=top is not None)
        found = in_chunks(side_by_side(program), (at, x), width)
        return jax.tree.map(lambda *parts: _side_by_side(list(parts)), *found)

    return lax.map(in_band, (tops, at, x))


def _apply(
    problem: Problem, method: methods.Method, shared: Shared | None, x: Array, solves: Array
) -> Applied:
    wanted = jnp.bool_(True)
    if shared is None:
        equation = methods.discretise(problem, method)
    else:
        equation, _ = shared.equation(problem, method, wanted)
    born, distortion = equation.source + 0j, None
    if problem.sommerfeld is not None:
        equation, distortion = methods.with_charges(problem, method, equation, wanted)
    solve = functools.partial(methods.solve, equation, method, problem.symmetric)
    given = x[: born.size].reshape(born.shape), jnp.zeros((), born.real.dtype)
    x, residual = loops.update_if(solves, lambda _: solve()[:2], given)
    vectors = equation.source + 0j, equation.potential(equation.weights * x)
    shells = [problem.mesh.on_shell(vector) for vector in vectors]
    if distortion is not None:
        shells = [shell + distortion.outgoing(v) for shell, v in zip(shells, vectors, strict=True)]
    importance = jnp.broadcast_to(abs(equation.weights), x.shape)
    born_shell, (source_shell, shell) = problem.mesh.on_shell(born), shells
    return Applied(x, *vectors, importance, born_shell, source_shell, shell, residual)
