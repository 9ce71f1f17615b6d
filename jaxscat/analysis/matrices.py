"""v and t by partial wave, on the user's own momenta and at any energy."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscat.analysis.common import neutral_job, on_chosen_grid
from jaxscat.analysis.energies import as_energies, checked_energies, in_one_band
from jaxscat.core.chunking import flattened
from jaxscat.core.free_pair import FreePair, free_pair
from jaxscat.core.inputs import checked_method, checked_sizes, suited
from jaxscat.core.job import Job
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.labelled import Column, labelled
from jaxscat.core.model import Model, over_members
from jaxscat.core.phases import WAVE_LETTERS
from jaxscat.core.refinement import warn_of_error
from jaxscat.core.wording import choose_from
from jaxscat.equations import wave_solver
from jaxscat.equations.mesh import Grid
from jaxscat.equations.wave_solver import Weights
from jaxscat.numerics.arrays import Numeric, namespace, rows, safe_divide
from jaxscat.numerics.placement import in_threads, is_known, on_device, on_host
from jaxscat.numerics.sharding import is_outermost
from jaxscat.numerics.xla import compiled, staged
from jaxscat.systems.coupled.model import CoupledModel

_CHECKED = 12  # The momenta at which another grid is tried.


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False)
class WaveMatrices:
    """t = v + ∫ dq q² v t/(E − H₀ + i0) among some coupled waves, in MeV⁻².

    Attributes:
        waves: their names.
        v: [wave out, wave in, q out, q in], with the energies' axes first if V holds the energy.
        t: [*energies, wave out, wave in, q out, q in], or None without energies.
        q, energy: as they were given, in MeV.
        grid: that of the result, which can be passed on under `jit`.
    """

    waves: tuple[str, ...]
    grid: Grid
    q: Array
    energy: Array | None
    v: Array
    t: Array | None
    _error: Array | Callable[[], Array]

    @property
    def error(self) -> Array:
        """An estimate of the error of t, or else of v, over its largest entry: [*energies]."""
        return self._error() if callable(self._error) else self._error

    def to_xarray(self) -> Any:
        """An xarray Dataset of v, t and `error`."""
        n_axes = np.ndim(self.error)
        leading = ("energy",) if n_axes == 1 else tuple(f"axis_{i}" for i in range(n_axes))
        sides = "wave_out", "wave_in", "q_out", "q_in"
        columns = {"v": Column(self.v, "MeV^-2", leading * (self.v.ndim > 4) + sides)}
        columns["error"] = Column(self.error, "", leading)
        axes = {name: Column(np.array(self.waves), "", (name,)) for name in sides[:2]}
        axes |= {name: Column(self.q, "MeV", (name,)) for name in sides[2:]}
        if self.t is not None:
            columns["t"] = Column(self.t, "MeV^-2", leading + sides)
            axes["energy"] = Column(self.energy, "MeV", leading)
        return labelled((), columns, axes, {"grid": str(self.grid)})

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.q, self.energy, self.v, self.t, self.error), (self.waves, self.grid)

    @classmethod
    def tree_unflatten(cls, static: Any, arrays: Any) -> "WaveMatrices":
        return cls(*static, *arrays)


class _Block(NamedTuple):
    """The waves that couple to one, and where a member's `Waves` hold them."""

    names: tuple[str, ...]
    member: float
    wave: int
    channels: tuple[int, ...]
    multiplets: tuple[int, ...]


@overload
def wave_matrices(model: Model, wave: str, q: Any, **options: Any) -> WaveMatrices: ...
@overload
def wave_matrices(
    model: Model, wave: list[str] | tuple[str, ...], q: Any, **options: Any
) -> dict[str, WaveMatrices]: ...
def wave_matrices(  # type: ignore[misc]
    model: Model,
    wave: str | Sequence[str],
    q: Any,
    *,
    energy: Any = None,
    channel: str | None = None,
    accuracy: float | None = None,
    grid: Grid | None = None,
) -> WaveMatrices | dict[str, WaveMatrices]:
    """The potential and the off-shell T-matrix of a spherical model, in a partial wave.

        wave_matrices(bonn_b(), "3S1", q, energy=[-50.0, 30.0, 30 + 20j]).t

    V(q′, q) = Σ v(q′, q) 𝒴(q̂′) 𝒴†(q̂) with no factor i^l, and on shell S = 1 − 2πi μ k t.

    Args:
        model: any three-dimensional model of two hadrons in free space, without charges.
        wave: its name, as in `phase_shifts`. For a list of them V is built only once.
        q: the momenta in MeV. They are no quadrature, and may be any.
        energy: E from the channel's threshold in MeV, real or complex, of any shape. For two
            nucleons it is k²/M. Without it only v is found.
        channel, accuracy, grid: as in `solve`.

    Returns:
        `waves`, all that couple to the one named; `v` and `t` in MeV⁻², [wave out, wave in, q out,
        q in], with the energies' axes in front for t; and `error`, [*energies]. For a list of
        waves, a dict of those by the names given.
    """
    own, job = neutral_job(model, channel, grid, "wave_matrices")
    model = free_pair(own)
    names, q = [wave] if isinstance(wave, str) else list(wave), checked_sizes("q", q)
    if q.ndim != 1:
        raise ValueError(f"q has the shape {q.shape}: give a list of momenta")
    if energy is None and model.holds_energy:
        raise ValueError(f"the potential of this {model.name} holds the energy: give energy=")
    at, valid, omitted = checked_energies(model, -1.0 if energy is None else energy)
    if not model.is_spherical(at):
        raise ValueError("there are no partial waves without spherical symmetry: use t_matrix")
    job = job.but(method=checked_method("partial_waves"))
    job = job if grid else suited(job, model, Kinematics(namespace(q).max(q)))
    count = 1 + max(_total_spin(model, job.channel, name) for name in names or [""])
    few = np.unique(np.linspace(0, len(q) - 1, _CHECKED).round().astype(int))

    def blocks_on(grid: Grid) -> tuple[int, tuple[_Block, ...]]:
        n_j = 2 * -(-max(count, grid.n_theta // 2) // 2)  # Two nucleons' waves come in pairs.
        return n_j, tuple(_block_of(model, job.channel, name, n_j) for name in names)

    def compute(model: Any, job: Job, q: Array = q) -> list[tuple[Array, Array | None]]:
        return _matrices(model, at, valid, q, *blocks_on(job.grid), energy is not None, job)

    def change(own: list[Any], other: list[Any]) -> Array:
        own, other = ([v if t is None else t for v, t in side] for side in (own, other))
        return jnp.stack([_change(a, b, few) for a, b in zip(own, other, strict=True)])

    blocks = blocks_on(job.grid)[1]
    entries = sum(len(block.names) ** 2 for block in blocks) * len(q) ** 2 * valid.size
    job.execution.require(16 * entries, f"t at {valid.size} energies and {len(q)} momenta")
    found, errors, grid = on_chosen_grid(
        compute, change, model, job, accuracy, check=lambda model, job: compute(model, job, q[few])
    )
    if accuracy is None and is_known((found[0][0], at)):
        warn_of_error(errors(), grid, "matrices")
    given = None if energy is None else on_device(as_energies(energy))

    def result(index: int) -> WaveMatrices:
        def error() -> Array:
            return on_device(on_host(errors())[index] + on_host(omitted))

        lazily = error() if is_outermost() else error
        return WaveMatrices(blocks[index].names, grid, on_device(q), given, *found[index], lazily)

    results = {name: result(index) for index, name in enumerate(names)}
    return results[wave] if isinstance(wave, str) else results


def _labels(model: FreePair, channel: str, n_j: int) -> dict[str, tuple[Any, ...]]:
    """The member, place and label of each wave. The entrance's may go without their pair."""
    found = {
        model.wave_label(label, member): (member, place, label)
        for member in model.weights(channel)
        for place, label in model.waves(n_j, member).labels().items()
    }
    pair = f"{model.order[0]} " if isinstance(model, CoupledModel) else ""
    return {name.removeprefix(pair): x for name, x in found.items()} | found


def _total_spin(model: FreePair, channel: str, name: str) -> int:
    if name not in (labels := _labels(model, channel, len(WAVE_LETTERS) - 1)):
        lowest = sorted(labels, key=lambda name: labels[name][2].ell)
        advice = choose_from(name, lowest[:12])
        raise ValueError(f"channel {channel!r} has no wave {name!r}: {advice}")
    return int(labels[name][2].j)


def _block_of(model: FreePair, channel: str, name: str, n_j: int) -> _Block:
    member, (wave, _), own = _labels(model, channel, n_j)[name]
    labels = model.waves(n_j, member).labels().items()
    found = [(at[1], label) for at, label in labels if at[0] == wave and label.j == own.j]
    if isinstance(model, CoupledModel):
        found.sort(key=lambda item: model.rank(item[1]))
    names = tuple(model.wave_label(label, member) for _, label in found)
    channels, multiplets = zip(*((place, label.multiplet) for place, label in found), strict=True)
    return _Block(names, member, wave, channels, multiplets)


@compiled()
def _change(own: Array, other: Array, few: np.ndarray) -> Array:
    compared = own if own.shape == other.shape else own[..., few[:, None], few]
    axes = (-4, -3, -2, -1)
    return safe_divide(abs(compared - other).max(axes), abs(compared).max(axes))


@staged(["n_j", "blocks", "solves", "job"])
def _matrices(
    model: FreePair,
    at: Kinematics,
    valid: Array,
    q: Array,
    n_j: int,
    blocks: tuple[_Block, ...],
    solves: bool,
    job: Job,
) -> list[tuple[Array, Array | None]]:
    """Blocks of one size share their programs, and under a transformation they lie on an axis."""
    model = job.prepared(model)
    members = np.unique([block.member for block in blocks]).astype(q.dtype)
    common = None if model.holds_energy else _common(model, at, q, members, n_j, job)

    def one(member: Any, *place: Any) -> tuple[Array, Array | None]:
        if common is None:
            return _each_alone(model, at, valid, q, jnp.asarray(members)[member], place, n_j, job)
        matrices, weights, measure = common
        v, own, weights = _chosen(matrices, weights, valid, member, place)
        t = wave_solver.solved(v, weights, measure) if solves else None
        return own, t if t is None or valid.ndim == 1 else t.reshape(*valid.shape, *t.shape[1:])

    def place_of(block: _Block) -> list[np.ndarray]:
        return [np.array(x) for x in (members.searchsorted(block.member), *block[2:])]

    distinct = sorted(set(blocks), key=lambda block: (-len(block.names), block))
    if is_outermost():
        found = in_threads(lambda block: one(*place_of(block)), distinct)
    else:
        found = []
        for _, alike in itertools.groupby(distinct, lambda block: len(block.names)):
            places = [np.array(x) for x in zip(*map(place_of, alike), strict=True)]
            stacked = lax.map(lambda place: one(*place), places)
            found += [rows(stacked, index) for index in range(len(places[0]))]
    return [found[distinct.index(block)] for block in blocks]


def _potential(
    model: FreePair, at: Kinematics, q: Array, member: Array, n_j: int, grid: Grid
) -> Array:
    """v among the momenta and then the nodes: [wave, channel out, channel in, out, in]."""
    problem, waves = model.problem(at, grid, member), model.waves(n_j, member)
    q = jnp.append(q, problem.mesh.points.q)
    points = problem.mesh.points._replace(q=q[None])
    roots = jnp.sqrt(2 * np.pi * model.propagation(at, q).measures)
    roots = roots[model.states.owners(len(model.states.spins), len(roots))]
    roots = roots[waves.table(lambda waves: waves.channels.multiplet)]
    values = problem.potential.waves(points, points, waves).transpose(0, 3, 1, 4, 2)
    return roots[:, :, None, :, None] * values * roots[:, None, :, None]


def _weights(model: FreePair, at: Kinematics, member: Array, grid: Grid) -> tuple[Weights, Array]:
    """W for each multiplet, and the q² dq in it."""
    mesh, count = model.problem(at, grid, member).mesh, len(model.states.spins)
    assert mesh.poles is not None
    measures = 2 * np.pi * model.propagation(at, jnp.ravel(mesh.points.q)).measures
    measures, diagonal, strengths, vectors = (
        x[model.states.owners(count, len(x))]
        for x in (measures, mesh.radial[:, 0], *mesh.poles[:2])
    )
    energy = jnp.asarray(model.energy_masses().kinetic_energy(at.momentum_squared))
    weights = Weights(energy, diagonal / measures, strengths, vectors / jnp.sqrt(measures))
    return weights, mesh.poles.measure


@compiled(["n_j", "job"])
def _common(
    model: FreePair, at: Kinematics, q: Array, members: Numeric, n_j: int, job: Job
) -> tuple[Array, Weights, Array]:
    """What all energies share if V does not hold them, and the weights of each."""
    at = flattened(in_one_band(model, at, job.grid), at.momentum.shape)
    matrices = over_members(lambda m: _potential(model, rows(at, 0), q, m, n_j, job.grid), members)
    weights, measure = jax.vmap(lambda at: _weights(model, at, jnp.ravel(members)[0], job.grid))(at)
    return matrices, weights, measure[0]


@compiled()
def _chosen(
    matrices: Array, weights: Weights, valid: Array, member: Array, place: tuple[Array, ...]
) -> tuple[Array, Array, Weights]:
    """One block, its part among the user's momenta, and its weights. Invalid input spoils them."""
    wave, channels, multiplets = place
    v, n = matrices[member, wave, channels[:, None], channels], weights.diagonal.shape[-1]
    energy, diagonal, strengths, vectors = weights
    strengths = jnp.where(valid.reshape(-1, 1), strengths, np.nan)
    weights = Weights(energy, *(x[:, multiplets] for x in (diagonal, strengths, vectors)))
    return v, jnp.where(valid.any(), v[..., :-n, :-n], np.nan), weights


@compiled(["n_j", "job"])
def _each_alone(
    model: FreePair,
    at: Kinematics,
    valid: Array,
    q: Array,
    member: Array,
    place: tuple[Array, ...],
    n_j: int,
    job: Job,
) -> tuple[Array, Array]:
    def one(item: tuple[Kinematics, Array]) -> tuple[Array, Array]:
        at, (wave, channels, multiplets) = in_one_band(model, item[0], job.grid), place
        v = _potential(model, at, q, member, n_j, job.grid)[wave, channels[:, None], channels]
        energy, *parts = _weights(model, at, member, job.grid)[0]
        t = wave_solver.solved_directly(v, Weights(energy, *(x[multiplets] for x in parts)))
        own = v[..., : len(q), : len(q)]
        return jnp.where(item[1], own, np.nan), jnp.where(item[1], t, np.nan)

    found = lax.map(jax.checkpoint(one, prevent_cse=False), flattened((at, valid), valid.shape))
    return jax.tree.map(lambda x: x.reshape(*valid.shape, *x.shape[1:]), found)
