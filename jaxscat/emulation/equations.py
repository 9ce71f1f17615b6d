"""The full equations of one channel, anywhere in a box, on nodes that never jump."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from jaxscat.core import stages
from jaxscat.core.chunking import flattened
from jaxscat.core.free_pair import FreePair, band_top, free_pair
from jaxscat.core.inputs import checked_kinematics
from jaxscat.core.job import Job
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Model, Slots, over_members
from jaxscat.core.stages import Setting, band_problem
from jaxscat.emulation.box import Box
from jaxscat.equations.problem import Problem
from jaxscat.equations.shared import Shared
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import epsilon, rows
from jaxscat.numerics.sparse_polynomial import point_of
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
        if job.shares_kernel(model):
            highest = np.max([_highest_momenta(free_pair(own), at) for own, at in ends], axis=0)
            tops = np.asarray(band_top(highest, free_pair(model).lowest_band()))
            self._tops, bands = np.unique(tops, return_inverse=True)
        # The energies as [band, slot], where a short band repeats its own.
        members = [np.flatnonzero(bands == band) for band in range(bands.max() + 1)]
        self._slots = np.stack([np.resize(own, max(map(len, members))) for own in members])
        self._places = np.unique(self._slots, return_index=True)[1]
        near = [self._mesh(self.anchor + epsilon() ** (1 / 3) * axis) for axis in axes]
        self._moves_mesh = (np.array(near) != self._mesh(self.anchor)).any(-1)
        self._nothing, self.shape, self.split = _outline(model, at, job)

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

    def error(self, found: np.ndarray, exact: Applied) -> Float[np.ndarray, " energy"]:
        """That of the differential cross section, or of the total one if that is larger."""

        def relative(part: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
            miss, size = (
                np.linalg.norm(part(x), axis=(1, 2))
                for x in (found + exact.born - exact.shell, exact.shell)
            )
            return miss / np.where(size, size, 1)

        return np.maximum(2 * relative(np.asarray), 0 if self.is_charged else relative(np.imag))

    def grid_error(self, point: np.ndarray, found: Applied) -> Float[np.ndarray, " energy"]:
        """The solver's own estimate there, and the change that its own nodes make."""
        model, at = self._at(point)
        solution = solved(model, at, np.ones(at.momentum.shape, bool), self.job, estimates=True)
        own = np.asarray(solution._on_shell)[:, : self.shape[0]]
        own = np.stack([_by_system(x, self.split) for x in own])
        change = np.linalg.norm(own + found.born - found.shell, axis=(1, 2))
        size = np.linalg.norm(found.shell, axis=(1, 2))
        return np.asarray(solution._grid_errors()).sum(-1) + 2 * change / np.where(size, size, 1)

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
def _highest_momenta(model: FreePair, at: Kinematics) -> Array:
    return abs(jax.vmap(model.momenta)(at).real).max(1)


@compiled(["job"])
def _mesh(model: Model, at: Kinematics, job: Job) -> Array:
    mesh = job.prepared(model).problem(at, job.grid, Slots.of(model, job.channel).members[0]).mesh
    return jnp.concatenate([jnp.ravel(mesh.points.q), mesh.radial.ravel()])


def _outline(
    model: Model, at: Kinematics, job: Job
) -> tuple[Any, tuple[int, ...], tuple[int, int]]:
    """A vector of zeros, the shape of `Scattered.on_shell`, and its columns and sectors."""

    def zeros(model: Model, at: Kinematics) -> tuple[Array, Array, Array]:
        setting = Setting.of(job.prepared(model), job)
        setting = setting._replace(top=at.momentum if job.shares_kernel(model) else None)
        found, problem = stages.outline(at, setting), setting.problem(at, setting.slots.members[0])
        assert found.t is not None
        return found.t[0], found.on_shell[0], jnp.zeros((problem.n_columns, len(problem.sectors.m)))

    t, on_shell, split = jax.eval_shape(zeros, model, rows(at, 0))
    nothing = _by_system(np.zeros(t.shape, t.dtype), split.shape)
    return np.tile(nothing, (len(at.momentum), 1, 1)), on_shell.shape, split.shape


def _by_system(x: Any, split: tuple[int, int]) -> Any:
    """[member, column, sector, ...] as [member and sector, entry]."""
    return x.reshape(len(x), *split, -1).swapaxes(1, 2).reshape(len(x) * split[1], -1)


@compiled(["job"])
def _applied(
    model: Model, steady: Model, tops: Any, at: Kinematics, x: Any, solves: Any, job: Job
) -> Applied:
    """One program both applies and solves, so that the kernel is compiled once."""
    own, other = (Setting.of(job.prepared(m), job) for m in (model, steady))
    members = own.slots.members

    def in_band(band: tuple[Any, Kinematics, Array]) -> Applied:
        top, at, x = band
        setting = own._replace(top=top)

        def kernel(member: Any) -> Shared:
            nodes, fixed = (
                band_problem(s.model, rows(at, 0).in_band(top), job.grid, member)
                for s in (own, other)
            )
            # Resummed, the kernel would no longer be linear in a coupling.
            return Shared.among(nodes._replace(mesh=fixed.mesh), top, job.method, resums=False)

        kernels = None if top is None else over_members(kernel, members)

        def at_energy(item: tuple[Kinematics, Array]) -> Applied:
            def of_member(member: Any, kernel: Shared | None, x: Array) -> Applied:
                mesh = other._replace(top=top).problem(item[0], member).mesh
                problem = setting.problem(item[0], member)._replace(mesh=mesh)
                return _apply(problem, setting, kernel, x, solves)

            x = item[1].reshape(len(members), -1, item[1].shape[-1])
            found = over_members(of_member, members, kernels, x)
            return jax.tree.map(lambda part: part.reshape(-1, part.shape[-1]), found)

        return job.execution.map(at_energy, (at, x), **setting.cost(columns=48))

    return lax.map(in_band, (tops, at, x))


def _apply(
    problem: Problem, setting: Setting, kernel: Shared | None, x: Array, solves: Array
) -> Applied:
    """x and each result have the axes [sector, entry]."""
    equation, born, distortion = setting.discretised(problem, kernel, 1.0)
    split, method = (problem.n_columns, len(x)), setting.job.method
    x = x.reshape(len(x), split[0], -1).swapaxes(0, 1).reshape(born.shape)
    x, residual = loops.update_if(
        solves,
        lambda _: method.iterate(equation, problem.symmetric)[:2],
        (x, jnp.zeros((), x.real.dtype)),
    )
    vectors = equation.source + 0j, equation.potential(equation.weights * x)
    shells = [problem.mesh.on_shell(vector) for vector in vectors]
    if distortion is not None:
        shells = [shell + distortion.outgoing(v) for shell, v in zip(shells, vectors, strict=True)]
    importance = jnp.broadcast_to(abs(equation.weights), x.shape)
    parts = x, *vectors, importance, problem.mesh.on_shell(born) + 0j, *shells
    by_system = (_by_system(part[None], split) for part in parts)
    return Applied._make([*by_system, jnp.full((split[1], 1), residual)])
