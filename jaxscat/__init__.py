"""Two-body scattering without partial waves: batched, differentiable, in JAX.

The names in `jaxscat.api` are the whole public interface, and are used as `jaxscat.solve`. They are
imported on first use, so that the command is ready for Ctrl-C before JAX loads.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxscat.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        is_public = name == "__all__" or not name.startswith("_")
        if is_public:
            api = importlib.import_module("jaxscat.api")
            globals().update({key: getattr(api, key) for key in ["__all__", *api.__all__]})
        if name not in globals():
            raise AttributeError(f"module 'jaxscat' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return ["__version__", *__getattr__("__all__")]
