"""Two-body scattering without partial waves: batched, differentiable, in JAX."""

import importlib
import importlib.util
import pkgutil

from jaxscat import systems
from jaxscat.equations.mesh import Grid
from jaxscat.solving import solve

__all__ = ["Grid", "solve"]

_packages = [f"systems.{module.name}" for module in pkgutil.iter_modules(systems.__path__)]
for _package in [*_packages, "analysis", "fitting", "readers"]:
    if importlib.util.find_spec(f"jaxscat.{_package}"):
        _module = importlib.import_module(f"jaxscat.{_package}")
        _names = getattr(_module, "__all__", [])
        globals().update({name: getattr(_module, name) for name in _names})
        __all__ += _names
