"""From the name of a data set's observable to what a solution gives for it."""

import inspect
import re
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from jaxscat.core.phases import WAVE_LETTERS
from jaxscat.core.solution import Solution
from jaxscat.fitting.data_set import is_wave

_COMPONENT = re.compile(r"(\w+) *\[( *\d+(?: *, *\d+)*) *\]")


class Lookup:
    """The observables of a solution at one energy. All waves share one projection."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._tables: dict[tuple[Any, ...], dict[str, Array]] = {}

    def value(self, name: str, theta: Array | None, is_complex: bool) -> Array:
        solution = self._solution
        if name in solution.observables:
            return solution.observable(name, theta)
        component = _COMPONENT.fullmatch(name)
        method = component[1] if component else name
        if not method.startswith("_") and callable(getattr(type(solution), method, None)):
            index = tuple(map(int, component[2].split(","))) if component else ()
            return _component(method, getattr(solution, method), theta, index)
        found = self._wave(name, is_complex) if theta is None else None
        return solution.observable(name, theta) if found is None else found

    def _wave(self, name: str, is_complex: bool) -> Array | None:
        method = "multipoles"
        if is_wave(name):
            has_waves = is_complex and hasattr(self._solution, "partial_waves")
            method = "partial_waves" if has_waves else "phase_shifts"
        if not hasattr(self._solution, method):
            return None
        found = self._table(method).get(name)
        parameters = inspect.signature(getattr(self._solution, method)).parameters
        if found is None and "n_waves" in parameters:
            return self._table(method, _waves_needed(name)).get(name)
        return found

    def _table(self, method: str, *arguments: int) -> dict[str, Array]:
        if (key := (method, *arguments)) not in self._tables:
            self._tables[key] = getattr(self._solution, method)(*arguments)
        return self._tables[key]


def _waves_needed(wave: str) -> int:
    """An `n_waves` that includes this wave, or the mixing angle of this J."""
    letter = wave.lstrip("1234567")[0]
    return (
        2
        + 2 * (wave[0] in "4567")
        + (int(wave[1:] or 0) if wave[0] == "E" else max(WAVE_LETTERS.find(letter), 0))
    )


def _component(
    name: str, method: Callable[..., Any], theta: Array | None, index: tuple[int, ...]
) -> Array:
    """One number for each angle, from a method that takes the angle or nothing."""
    needed = [p.name for p in inspect.signature(method).parameters.values() if p.default is p.empty]
    if needed not in ([], ["theta"]):
        raise ValueError(f"{name} needs {' and '.join(needed)}, which a data set cannot give")
    if needed and theta is None:
        raise ValueError(f"{name} depends on the angle: give theta")
    if theta is not None and not needed:
        raise ValueError(f"{name} does not depend on the angle: drop theta")
    value = method(*[theta] * len(needed))
    if not isinstance(value, jax.Array):
        raise ValueError(f"{name} gives several observables: name one, such as a wave")
    shape = value.shape[len(needed) :]
    if len(index) != len(shape) or any(i >= size for i, size in zip(index, shape, strict=True)):
        example = f"{name}{[0] * len(shape)}" if shape else name
        raise ValueError(f"{name} has components of shape {shape}: name one, as in {example!r}")
    return value[(..., *index)]
