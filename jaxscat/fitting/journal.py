"""A fit's count of steps, and the checkpoint from which it resumes."""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscat.core.identity import KEY, Identity, require_same_potential
from jaxscat.core.networks import as_numbers, is_key
from jaxscat.core.parameter_files import read_json
from jaxscat.core.progress import is_writer
from jaxscat.core.storage import atomic_write, is_stream, require_writable

FORMAT = "jaxscat fit checkpoint"
FORMAT_VERSION = 1


def fingerprint(description: str, arrays: Any) -> str:
    """A digest that changes with the description, or with any number in a pytree."""
    digest = hashlib.sha256(description.encode())
    for leaf in jax.tree.leaves(arrays):
        digest.update(np.asarray(leaf).tobytes())
    return digest.hexdigest()


def stored_identity(path: str | os.PathLike[str] | None) -> Any:
    """That of the fit whose checkpoint this is, if there is one."""
    if path is None or not Path(path).is_file() or not Path(path).stat().st_size:
        return None
    return read_json(path, FORMAT, FORMAT_VERSION).get("fit")


def is_begun(path: str | os.PathLike[str], will_write: bool = True) -> bool:
    """Whether a checkpoint holds anything. A path that could not serve as one is refused."""
    if is_stream(path):
        raise ValueError(f"the checkpoint {path} could not be read again: name a plain file")
    if not Path(path).parent.is_dir():
        raise ValueError(f"the folder of the checkpoint {path} does not exist: make it")
    if will_write and is_writer():
        require_writable(path)
    return Path(path).exists() and Path(path).stat().st_size > 0


class Run(NamedTuple):
    """What a checkpoint knows its run by: a digest of the data and settings, and the potential."""

    digest: str
    potential: Identity

    def header(self, key: str) -> dict[str, Any]:
        return {key: self.digest, KEY: self.potential}

    def require(self, header: dict[str, Any], key: str, path: str | os.PathLike[str]) -> None:
        if header.get(key) != self.digest:
            raise ValueError(
                f"{path} is the checkpoint of a {key} with other data, parameters or settings: "
                "restore those to go on with it, or name another file"
            )
        require_same_potential(header, self.potential, path)


class Journal:
    """Records each step.

    Attributes:
        best: the checkpoint's position, or None in a fresh fit.
        least_sizes: those of `FreeParameters` that the steps have been taken with, if known.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        identity: Run | None,
        size: int,
        max_steps: int,
        report: Callable[[str], None],
    ) -> None:
        self.max_steps, self.steps = max_steps, 0
        self.best: np.ndarray | None = None
        self.least_sizes: np.ndarray | None = None
        self.obstacle: str | None = None
        self._path, self._identity, self._report = path, identity, report
        self._state: list[Any] = []
        if path is not None and identity is not None and is_begun(path, will_write=max_steps > 0):
            self._load(path, identity, size)

    @property
    def is_spent(self) -> bool:
        return self.steps >= self.max_steps

    def record(self, best: np.ndarray, chi_squared: float, state: Any = ()) -> None:
        self.steps += 1
        if self._path is not None and self._identity is not None and is_writer():
            content = {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                **self._identity.header("fit"),
                "steps": self.steps,
                "best": best.tolist(),
                "least_sizes": None if self.least_sizes is None else self.least_sizes.tolist(),
                "state": [as_numbers(leaf).tolist() for leaf in jax.tree.leaves(state)],
            }
            with atomic_write(self._path) as file:
                file.write(json.dumps(content).encode())
        self._report(f"step {self.steps}, chi2 = {chi_squared:.6g}")

    def saved_state(self, shapes: list[tuple[int, ...]]) -> list[Any]:
        """The leaves of the optimiser's state in the checkpoint, which must have these shapes."""
        if [np.shape(value) for value in self._state] != shapes:
            raise ValueError(
                f"{self._path} is the checkpoint of another optimiser: name another file"
            )
        return self._state

    def resumed_state(self, fresh: Any) -> Any:
        """A pytree of JAX arrays like `fresh`, with the checkpoint's values if there is one."""
        leaves, structure = jax.tree.flatten(fresh)
        numbers = [as_numbers(leaf) for leaf in leaves]
        saved = numbers if self.best is None else self.saved_state([a.shape for a in numbers])
        # Strong types from the first step on, or the second would compile again.
        arrays = [jnp.asarray(v, like.dtype) for v, like in zip(saved, numbers, strict=True)]
        restored = (
            jax.random.wrap_key_data(array) if is_key(leaf) else array
            for array, leaf in zip(arrays, leaves, strict=True)
        )
        return jax.tree.unflatten(structure, restored)

    def _load(self, path: str | os.PathLike[str], identity: Run, size: int) -> None:
        content = read_json(path, FORMAT, FORMAT_VERSION)
        identity.require(content, "fit", path)
        try:
            self.steps, self._state = int(content["steps"]), list(content["state"])
            self.best = np.array(content["best"], np.float64).reshape(size)
            if (sizes := content.get("least_sizes")) is not None:
                self.least_sizes = np.array(sizes, np.float64).reshape(size)
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"the checkpoint {path} is damaged: delete it") from None
