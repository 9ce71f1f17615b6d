"""What `emulate` returns."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.chunking import flattened
from jaxscat.core.execution import Execution
from jaxscat.core.identity import KEY, identity_of_model, require_same_potential
from jaxscat.core.inputs import (
    checked_kinematics,
    checked_method,
    checked_model,
    typed,
    warn_of_failures,
)
from jaxscat.core.job import Job
from jaxscat.core.model import Model, Slots, over_members
from jaxscat.core.parameter_files import StoredModel
from jaxscat.core.solution import INVALID_INPUT, NOT_CONVERGED
from jaxscat.core.storage import read_archive, write_archive
from jaxscat.core.wording import choose_from
from jaxscat.emulation import first_format
from jaxscat.emulation.box import Box
from jaxscat.emulation.surrogate import Layout, Surrogate
from jaxscat.equations.mesh import Grid, Points
from jaxscat.equations.methods import Method
from jaxscat.numerics.arrays import STATIC, epsilon, pytree, rows
from jaxscat.numerics.placement import known
from jaxscat.numerics.sparse_polynomial import point_of
from jaxscat.numerics.xla import compiled

FORMAT, FORMAT_VERSION = "jaxscat emulator", 2
_ARRAYS = ("tables", "born", "defect", "scale", "noise", "grid_error")


@pytree
class Part:
    """One channel. `keywords` are those of `solve`, and have the shape of the energies."""

    keywords: dict[str, Any]
    surrogate: Surrogate
    channel: str = dataclasses.field(metadata=STATIC)


@pytree
class Emulator:
    """Call it with parameter values, and get a solution. It is a pytree.

    Attributes:
        model: the model, with the values that a call may leave out.
        grid: that of the solver which it stands for.
    """

    model: Any
    _parts: tuple[Part, ...]
    grid: Grid = dataclasses.field(metadata=STATIC)
    _method: Method = dataclasses.field(metadata=STATIC)

    @property
    def ranges(self) -> dict[str, tuple[Any, Any]]:
        """The box: the lowest and highest value of each parameter."""
        return self._box.ranges

    def __call__(self, values: Mapping[str, Any] | None = None, channel: str | None = None) -> Any:
        """The solution with these parameters changed. Name the channel if it has several.

        A point outside the box is an error. Under `jit` or `vmap` it gets the status 2, and NaN.
        """
        values = self._checked(values or {})
        solution = _emulated(self, values, self._index(channel), Execution.here().local)
        if (status := known(solution.status)) is not None and (status == INVALID_INPUT).any():
            self._explain(self.model.with_parameters(jax.lax.stop_gradient(values)), channel)
        warn_of_failures(solution.status, "narrower ranges, or solve", failed=NOT_CONVERGED)
        return solution

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an NPZ file, for `jaxscat.load(path, model)`."""
        arrays: dict[str, Any] = {}
        parts = []
        for index, part in enumerate(self._parts):
            own = {name: getattr(part.surrogate, name) for name in _ARRAYS} | part.keywords
            arrays |= {f"{index}.{name}": array for name, array in own.items()}
            layout = part.surrogate.layout._asdict() | {"box": None}
            parts.append({"channel": part.channel, "keywords": [*part.keywords], "layout": layout})
        header = self.model._stored().as_json() | {
            "box": dataclasses.asdict(self._box),
            "grid": dataclasses.asdict(self.grid),
            "method": self._method.stored(),
            "parts": parts,
            KEY: identity_of_model(self.model),
        }
        write_archive(path, FORMAT, FORMAT_VERSION, header, arrays | {"check": self._check()})

    @classmethod
    def _read(cls, path: str | os.PathLike[str], model: Model) -> Self:
        header, arrays = read_archive(path, FORMAT, FORMAT_VERSION)
        model = checked_model(model._loaded(StoredModel.from_json(header, path), path))
        box, parts = Box(**_frozen(header["box"])), []
        for index, part in enumerate(header["parts"]):
            layout = Layout(**_frozen(part["layout"]) | {"box": box})
            held = {name: jnp.asarray(arrays[f"{index}.{name}"], float) for name in _ARRAYS}
            keywords = {name: arrays[f"{index}.{name}"] for name in part["keywords"]}
            parts.append(Part(keywords, Surrogate(**held, layout=layout), part["channel"]))
        found = cls(model, tuple(parts), Grid(**header["grid"]), checked_method(**header["method"]))
        now, then = found._check(), arrays["check"]
        tolerance = max(epsilon(), np.finfo(then.dtype).eps) ** 0.5 * abs(then).max()
        if now.shape != then.shape or not abs(now - then).max() <= tolerance:
            raise ValueError(f"{path} emulates another potential than this one: emulate it again")
        require_same_potential(header, identity_of_model(model), path)
        return found

    def __repr__(self) -> str:
        sizes = (
            f"{part.channel} at {len(part.surrogate.scale)} energies by "
            + "{} vectors and {} terms".format(*part.surrogate.sizes)
            for part in self._parts
        )
        return f"<Emulator of {self.model.name} in {', '.join(self.ranges)}: {'; '.join(sizes)}>"

    @property
    def _box(self) -> Box:
        return self._parts[0].surrogate.layout.box

    def _surrogate(self, channel: str, keywords: dict[str, Any]) -> Surrogate:
        """That for these energies, each of which it must have been trained on."""
        for part in self._parts:
            if part.channel == channel and part.keywords.keys() == keywords.keys():
                matches = np.logical_and.reduce([
                    np.isclose(x[:, None], np.ravel(part.keywords[name]), rtol=1e-12, atol=0)
                    for name, x in keywords.items()
                ])  # fmt: skip
                if matches.any(-1).all():
                    return rows(part.surrogate, matches.argmax(-1))
        raise ValueError(
            f"the emulator lacks some of the data's {' and '.join(keywords)} in the channel "
            f"{channel!r}: build it with emulate(model, ranges, data=data)"
        )

    def _index(self, channel: str | None) -> int:
        channels = [part.channel for part in self._parts]
        if channel is None and len(channels) == 1:
            return 0
        if channels.count(channel or "") != 1:
            advice = choose_from(channel, channels)
            raise ValueError(f"channel={channel!r} does not pick one of its sweeps: {advice}")
        return channels.index(channel or "")

    def _checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        if not isinstance(values, Mapping):
            raise TypeError(f"give the values by name, as in {{{self._box.shapes[0][0]!r}: ...}}")
        kinds = {name: kind for name, *kind in self._box.shapes}
        arrays = {name: typed(value) for name, value in values.items()}
        for name, array in arrays.items():
            if name not in kinds:
                raise ValueError(f"the emulator cannot vary {name!r}: {choose_from(name, kinds)}")
            if array.shape != kinds[name][0]:
                raise ValueError(
                    f"{name} has the shape {array.shape}: use jax.vmap for many values"
                )
            if jnp.iscomplexobj(array) and not kinds[name][1]:
                raise ValueError(f"{name} is real: give a real value")
        return arrays

    def _explain(self, model: Model, channel: str | None) -> None:
        self._require_inside(model, list(self.ranges))
        part = self._parts[self._index(channel)]
        checked_kinematics(model.in_channel(part.channel), part.keywords)

    def _require_inside(self, model: Model, names: list[str]) -> None:
        for name in names:
            value, (low, high) = np.asarray(model.parameters()[name]), self.ranges[name]
            if any(np.any((f(value) < f(low)) | (f(value) > f(high))) for f in (np.real, np.imag)):
                raise ValueError(
                    f"{name} = {value} lies outside the emulator's range, {low} to {high}: "
                    "emulate a wider one"
                )

    def _check(self) -> np.ndarray:
        """Values of the potential, by which a file knows its model."""
        model = self._box.model_at(self.model, point_of((0,) * len(self._box.lower)))
        part = self._parts[0]
        at, valid = checked_kinematics(model := model.in_channel(part.channel), part.keywords)
        at, is_apart = rows(flattened(at, valid.shape), 0), len(part.surrogate.layout.shapes) > 1
        return np.asarray(_source(model, at, part.channel, self.grid, is_apart))


@compiled(["index", "execution"])
def _emulated(emulator: Emulator, values: dict[str, Any], index: int, execution: Execution) -> Any:
    part = emulator._parts[index]
    job = Job(part.channel, emulator.grid, emulator._method, execution)
    model = emulator.model.with_parameters(values).in_channel(part.channel)
    at, valid = checked_kinematics(model, part.keywords)
    return part.surrogate.solution(model.prepared(job.grid), at, valid, job)._at_energies(
        part.keywords
    )


@compiled(["channel", "grid", "is_apart"])
def _source(model: Model, at: Any, channel: str, grid: Grid, is_apart: bool) -> Array:
    model, members = model.prepared(grid), Slots.of(model, channel).members
    points = Points.product(at.momentum * np.array([0.5, 1.1, 4.0]), np.array([0.4, 1.3, 2.9]))
    sources = over_members(lambda member: model.problem(at, grid, member).driving(points), members)
    if not is_apart:
        return sources.ravel()
    parts = first_format.sources_apart(sources, model.problem(at, grid, members[0]))
    return jnp.concatenate([part.ravel() for part in parts])


def _frozen(entry: Any) -> Any:
    """JSON's lists as tuples again."""
    if isinstance(entry, dict):
        return {key: _frozen(value) for key, value in entry.items()}
    return tuple(map(_frozen, entry)) if isinstance(entry, list) else entry
