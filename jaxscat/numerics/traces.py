"""Traced programs on disk, beside the compiled ones that JAX keeps there.

JAX's cache spares compiling, but knows a program only once it is traced, which is half of the wait.
Here a program is known by its function and arguments. That is safe only for the package's own code,
so one that holds anything of a user's is always traced.
"""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import os
import pickle
import time
import zlib
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import export
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxscat.numerics.arrays import T

SUFFIX = "-traced"
_PACKAGE, _IMPORTED = Path(__file__).parent.parent, time.time()


class _ForeignError(Exception):
    """Something that could change without a change of its name."""


def recalled(function: Callable[..., Any], fixed: dict[str, Any], arrays: dict[str, Any]) -> Any:
    """`function(**fixed, **arrays)`, for a program that will not be transformed further."""
    leaves, structure = jax.tree.flatten(arrays)
    if (path := _place_of(function, fixed, arrays)) is None:
        return function(**fixed, **arrays)
    try:
        program, results = pickle.loads(zlib.decompress(path.read_bytes()))
    except (OSError, zlib.error):
        try:
            program, results = _exported(functools.partial(function, **fixed), structure, leaves)
        except ValueError:  # JAX exports only calls that it vouches for. A real error recurs.
            return function(**fixed, **arrays)
        _write(path, program, results)
    exported = export.deserialize(program)
    if exported.nr_devices > 1:  # It has kept only their number.
        everywhere = NamedSharding(Mesh(jax.devices(), "all"), PartitionSpec())
        leaves[0] = jax.lax.with_sharding_constraint(leaves[0], everywhere)
    return jax.tree.unflatten(results, exported.call(*leaves))


def untied(results: T, arguments: Any) -> T:
    """JAX 0.10 commits a stored program's results to their device, so no other could use them."""

    def is_committed(x: Any) -> bool:
        return isinstance(x, jax.Array) and x.committed

    def leaf(x: jax.Array) -> jax.Array:
        return jax.device_put(np.asarray(x)) if x.committed and len(x.devices()) == 1 else x

    if _folder() is None or any(map(is_committed, jax.tree.leaves(arguments))):
        return results
    return jax.tree.map(leaf, results)


def _exported(function: Any, structure: Any, leaves: list[Any]) -> tuple[bytearray, Any]:
    """The program, and the structure of its results."""
    structures = []

    def flat(*leaves: Any) -> list[Any]:
        results = function(**jax.tree.unflatten(structure, leaves))
        structures.append(jax.tree.structure(results))
        return jax.tree.leaves(results)

    types = (jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in leaves)
    return export.export(jax.jit(flat))(*types).serialize(), structures[0]


def _write(path: Path, program: bytearray, results: Any) -> None:
    """A part of a file fails zlib's checksum, and is written again."""
    with contextlib.suppress(OSError, pickle.PicklingError, AttributeError):
        if pickle.loads(pickle.dumps(results)) == results:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(zlib.compress(pickle.dumps((program, results)), 1))


def _folder() -> Path | None:
    """That of JAX's cache, if it is local and has no limit, and if one process places the work."""
    settings = jax.config.values
    folder = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    if not folder or "://" in folder or settings["jax_compilation_cache_max_size"] >= 0:
        return None
    is_alone = jax.process_count() == 1 and jax.sharding.get_abstract_mesh().empty
    return Path(folder) if is_alone else None


def _place_of(function: Any, fixed: dict[str, Any], arrays: dict[str, Any]) -> Path | None:
    """None unless there is a cache, and the program is the package's alone."""
    types, settings = [jax.typeof(leaf) for leaf in jax.tree.leaves(arrays)], jax.config.values
    if (folder := _folder()) is None or any(x.sharding.mesh.explicit_axes for x in types):
        return None
    shapes = jax.tree.unflatten(jax.tree.structure(arrays), map(repr, types))
    switches = sorted(x for x in os.environ.items() if x[0].startswith("JAXSCAT_"))
    try:
        words = [*_words((function, fixed, shapes, jax.devices())), settings, switches, _sources()]
    except _ForeignError:
        return None
    digest = hashlib.sha256(repr(words).encode()).hexdigest()
    return folder / f"{function.__name__}-{digest}{SUFFIX}"


def _words(value: Any) -> Iterator[Any]:
    """All that tells one value from another, in any process."""
    kind = type(value)
    if value is None or isinstance(value, int | float | complex | str | np.generic):
        yield value
    elif isinstance(value, jax.Device):
        yield value.id, value.device_kind
    elif inspect.isfunction(value):  # A wrapper has taken the name of what it wraps.
        inner = getattr(value, "__wrapped__", None)
        name = value.__code__.co_qualname
        yield _own(value.__globals__["__name__"], name, bool(inner)), [*_words(inner)]
    elif inspect.isclass(value):
        yield _own(value.__module__, value.__qualname__)
        for name, method in inspect.getmembers(value, inspect.isfunction):
            if not name.startswith("_"):  # A user may have replaced it.
                _own(inspect.unwrap(method).__globals__["__name__"], name)
    elif isinstance(value, functools.partial):
        yield [*_words((value.func, value.args, value.keywords))]
    elif kind in (tuple, list, dict):
        parts = value.items() if kind is dict else value
        yield kind.__name__, [word for part in parts for word in _words(part)]
    elif isinstance(value, tuple):
        yield [*_words((kind, *value))]
    elif dataclasses.is_dataclass(value):
        yield [*_words((kind, *(getattr(value, f.name) for f in dataclasses.fields(value))))]
    else:
        raise _ForeignError


def _own(module: str, name: str, may_be_local: bool = False) -> str:
    if not module.startswith("jaxscat.") or ("<" in name and not may_be_local):
        raise _ForeignError
    return f"{module}.{name}"


@functools.cache
def _sources() -> list[str]:
    paths = sorted(_PACKAGE.rglob("*.py"))
    if not paths or any(path.stat().st_ctime > _IMPORTED for path in paths):
        raise _ForeignError  # This process may be running other code than the files hold.
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in paths))
    return [digest.hexdigest(), *map(version, ("jax", "jaxlib", "numpy", "scipy"))]
