"""A fit's count of steps, its progress bar, and the checkpoint from which it resumes."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxscat.core.parameter_files import read_json
from jaxscat.core.storage import atomic_write, is_stream, require_writable

FORMAT = "jaxscat fit checkpoint"
FORMAT_VERSION = 1


def is_writer() -> bool:
    """Under `jax.distributed` every process runs the same fit, and only the first one writes."""
    return jax.process_index() == 0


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


class Journal:
    """Records each step. `best` is the checkpoint's position, or None in a fresh fit."""

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        identity: str,
        size: int,
        max_steps: int,
        progress: bool,
    ) -> None:
        self.max_steps, self.steps = max_steps, 0
        self.best: np.ndarray | None = None
        self.obstacle: str | None = None
        self._path, self._identity, self._progress = path, identity, progress
        self._state: list[Any] = []
        self._bar: Any = None
        if path is None:
            return
        if is_stream(path):
            raise ValueError(f"the checkpoint {path} could not be read again: name a plain file")
        if not Path(path).parent.is_dir():
            raise ValueError(f"the folder of the checkpoint {path} does not exist: make it")
        if max_steps and is_writer():
            require_writable(path)
        if Path(path).exists() and Path(path).stat().st_size:
            self._load(path, size)

    def __enter__(self) -> Self:
        if self._progress and is_writer():
            from tqdm import tqdm

            layout = "fit: step {n} [{elapsed}{postfix}]"
            self._bar = tqdm(initial=self.steps, bar_format=layout, postfix="compiling")
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    @property
    def is_spent(self) -> bool:
        return self.steps >= self.max_steps

    def record(self, best: np.ndarray, chi_squared: float, state: Any = ()) -> None:
        self.steps += 1
        if self._path is not None and is_writer():
            content = {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "fit": self._identity,
                "steps": self.steps,
                "best": best.tolist(),
                "state": [_as_numbers(leaf).tolist() for leaf in jax.tree.leaves(state)],
            }
            with atomic_write(self._path) as file:
                file.write(json.dumps(content).encode())
        if self._bar is not None:
            self._bar.set_postfix_str(f"chi2 = {chi_squared:.6g}", refresh=False)
            self._bar.update()

    def saved_state(self, shapes: list[tuple[int, ...]]) -> list[Any]:
        """The leaves of the optimiser's state in the checkpoint, which must have these shapes."""
        if [np.shape(value) for value in self._state] != shapes:
            raise ValueError(f"{self._path} is the checkpoint of another optimiser: delete it")
        return self._state

    def resumed_state(self, fresh: Any) -> Any:
        """A pytree of JAX arrays like `fresh`, with the checkpoint's values if there is one."""
        leaves, structure = jax.tree.flatten(fresh)
        numbers = [_as_numbers(leaf) for leaf in leaves]
        saved = numbers if self.best is None else self.saved_state([a.shape for a in numbers])
        # Strong types from the first step on, or the second would compile again.
        arrays = [jnp.asarray(v, like.dtype) for v, like in zip(saved, numbers, strict=True)]
        restored = (
            jax.random.wrap_key_data(array) if _is_key(leaf) else array
            for array, leaf in zip(arrays, leaves, strict=True)
        )
        return jax.tree.unflatten(structure, restored)

    def _load(self, path: str | os.PathLike[str], size: int) -> None:
        content = read_json(path, FORMAT, FORMAT_VERSION)
        if content.get("fit") != self._identity:
            raise ValueError(
                f"{path} is the checkpoint of a fit with other data, parameters or settings: "
                "delete it, or name another"
            )
        try:
            self.steps, self._state = int(content["steps"]), list(content["state"])
            self.best = np.array(content["best"], np.float64).reshape(size)
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"the checkpoint {path} is damaged: delete it") from None


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _as_numbers(leaf: Any) -> np.ndarray:
    return np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
