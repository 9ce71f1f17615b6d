"""What has moved between JAX 0.7, which Colab has, and the newest."""

from typing import Any

import jax
import jax.experimental
import jax.extend.core
from jax import lax


def _first(name: str, *modules: Any) -> Any:
    return next(getattr(module, name) for module in modules if hasattr(module, name))


enable_x64 = _first("enable_x64", jax, jax.experimental)
find_top_trace = _first("find_top_trace", jax.extend.core, jax.core)
jaxprs_in_params = _first("jaxprs_in_params", jax.extend.core, jax.core)


def varying_axes(aval: Any) -> frozenset[Any]:
    """Those of a `shard_map` over which a value varies."""
    return aval.manual_axis_type.varying if hasattr(aval, "manual_axis_type") else aval.vma


def as_varying(x: Any, axes: tuple[Any, ...]) -> Any:
    if hasattr(lax, "pcast"):
        return lax.pcast(x, axes, to="varying")
    return _first("pvary", lax)(x, axes)


def bound(primitive: Any, operands: list[Any], params: dict[str, Any]) -> Any:
    """The result of one equation of a jaxpr."""
    found = primitive.get_bind_params(params)
    functions, params = found if isinstance(found, tuple) else ((), found)
    return primitive.bind(*functions, *operands, **params)
