"""Telling whether two traces of a function compute the same."""

import contextlib
import dataclasses
import functools
import hashlib
import types
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

JAX_FOLDER = str(Path(jax.__file__).parent / "_src")


def content(value: Any) -> Hashable:
    """What is equal for two traces of a program, or of any part of it, that compute the same."""
    if isinstance(value, ClosedJaxpr):  # In newer versions of JAX, every jaxpr is one.
        return _steps(value.jaxpr), *map(_numbers, value.consts)
    if isinstance(value, Jaxpr):
        return _steps(value)
    if isinstance(value, list | tuple):
        return tuple(map(content, value))
    if isinstance(value, np.ndarray):
        return _numbers(value)
    is_function = callable(value) or hasattr(value, "call_wrapped")
    return _callable_content(value) if is_function else _token(value)


def _steps(jaxpr: Jaxpr) -> Hashable:
    places: dict[Any, int] = {}

    def name(atom: Any) -> Hashable:
        if isinstance(atom, Literal):
            return atom.aval, _numbers(atom.val)
        return atom.aval, places.setdefault(atom, len(places))

    def named(atoms: Sequence[Any]) -> Hashable:
        return tuple(map(name, atoms))

    inputs = named([*jaxpr.constvars, *jaxpr.invars])
    steps = [
        (e.primitive, named(e.invars), named(e.outvars), content([*e.params.items()]))
        for e in jaxpr.eqns
    ]
    return inputs, *steps, named(jaxpr.outvars)


def _callable_content(value: Any) -> Hashable:
    """Rules for derivatives, and callbacks, are new objects in every trace."""
    if hasattr(value, "call_wrapped"):
        return value.debug_info.func_src_info
    if isinstance(value, types.FunctionType):
        if JAX_FOLDER in value.__code__.co_filename:
            return value.__code__
        return value.__code__, *(_token(cell.cell_contents) for cell in value.__closure__ or ())
    if isinstance(value, functools.partial):
        return content([value.func, value.args, [*value.keywords.items()]])
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return content([getattr(value, field.name) for field in dataclasses.fields(value)])
    return _token(value)


def _token(value: Any) -> Hashable:
    with contextlib.suppress(TypeError):
        hash(value)
        return value
    return repr(value)


def _numbers(value: Any) -> Hashable:
    if isinstance(value, jax.core.Tracer):
        return None
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        with jax.ensure_compile_time_eval():
            value = jax.random.key_data(value)
    return hashlib.sha256(np.asarray(value).tobytes()).digest()
