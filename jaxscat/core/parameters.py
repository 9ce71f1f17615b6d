"""A model as its users see it: parameters by name, and their files."""

import fnmatch
import os
from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar, Self

import jax

from jaxscat.core.parameter_files import StoredModel, load_parameters, save_parameters
from jaxscat.core.quantities import plain
from jaxscat.core.wording import choose_from


class Parametrised:
    """A pytree whose leaves are its parameters."""

    name: ClassVar[str]

    def parameters(self, *patterns: str) -> dict[str, Any]:
        """Every parameter by its dotted name, such as "rho.coupling", or those that match.

        A part of a model is trained through `with_parameters(model.parameters("*.coupling"))`.
        """
        known = self._parameters()
        what = f"parameter of {self.name}"
        chosen = [name for pattern in patterns for name in matching(pattern, known, what)]
        return {name: known[name] for name in chosen} if patterns else known

    def _parameters(self) -> dict[str, Any]:
        leaves, _ = jax.tree.flatten_with_path(self, is_leaf=lambda leaf: leaf is None)
        return {self._parameter_name(path): leaf for path, leaf in leaves if _is_public(path)}

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """A copy with the named parameters replaced."""
        known = self.parameters()
        for name in values:
            if name not in known:
                raise ValueError(
                    f"{self.name} has no parameter {name!r}: {choose_from(name, known)}"
                )
        return jax.tree.map_with_path(
            lambda path, leaf: as_parameter(values.get(self._parameter_name(path), leaf)),
            self,
            is_leaf=lambda leaf: leaf is None,
        )

    def options(self) -> dict[str, Any]:
        """What defines the model beside its name and parameters, as JSON can hold it."""
        public = {name: value for name, value in vars(self).items() if name[0] != "_"}
        return {name: value for name, value in public.items() if isinstance(value, str | bool)}

    def further_options(self) -> dict[str, Any]:
        """What else a stored run must share. Parameters may be loaded into a model that differs."""
        return {}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the parameters to a JSON file, for `load` and for the command's `--parameters`."""
        save_parameters(path, self._stored())

    def load(self, path: str | os.PathLike[str]) -> Self:
        """A copy with the parameters that a model of the same kind, or a fit, has saved."""
        return self._loaded(load_parameters(path), path)

    def _stored(self) -> StoredModel:
        return StoredModel(self.name, self.options(), self.parameters())

    def _loaded(self, stored: StoredModel, path: str | os.PathLike[str]) -> Self:
        if stored.name != self.name:
            raise ValueError(f"{path} holds parameters of {stored.name}, not of {self.name}")
        for key, value in stored.options.items():
            if self.options().get(key) != value:
                raise ValueError(f"{path} was saved with {key} = {value}: build the model that way")
        if missing := [name for name in self.parameters() if name not in stored.parameters]:
            raise ValueError(f"{path} lacks {', '.join(missing)}: build the model that was saved")
        return self.with_parameters(stored.parameters)

    def as_released(self) -> Self | None:
        """What the same program built in the first release, if the defaults have since changed."""
        return None

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        return jax.tree_util.keystr(path, simple=True, separator=".")

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.parameters().items())
        return f"{self.name}({values})"


def _is_public(path: tuple[Any, ...]) -> bool:
    """Fields that start with an underscore hold what `prepared` derives."""
    return not any(getattr(key, "name", "").startswith("_") for key in path)


def as_parameter(value: Any) -> Any:
    """Turn 14 into 14.0, which `jax.grad` accepts, and leave arrays and None alone."""
    if isinstance(value, str):
        raise TypeError(f"a parameter must be a number, not the text {value!r}")
    value = plain("a parameter", value)
    return float(value) if isinstance(value, Real) else value


def matching(pattern: str, values: Mapping[str, Any], what: str) -> list[str]:
    """The name itself, or those that fit a pattern and have a value."""
    if pattern in values:
        return [pattern]
    found = [name for name in fnmatch.filter(values, pattern) if values[name] is not None]
    if not found:
        raise ValueError(f"{pattern!r} matches no {what}: {choose_from(pattern, values)}")
    return found
