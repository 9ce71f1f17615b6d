"""How a stored run knows its potential: by its options, and by what a user's own code computes.

Values are compared within a tolerance, since another machine rounds differently.
"""

import json
import os
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.joint import Joint
from jaxscat.core.model import Model
from jaxscat.core.own_function import OwnCode
from jaxscat.numerics.arrays import epsilon
from jaxscat.numerics.xla import compiled

KEY = "potential"  # In a file's header.
_BLOCKS = 32

Identity = dict[str, Any]


def identity_of_model(model: Model) -> Identity:
    """For a model that has been checked, as JSON can hold it."""
    parts = _parts(model)
    options = {
        f"{path}{name}": value
        for path, part in parts.items()
        for name, value in (part.options() | part.further_options()).items()
    }
    own = (part for part in parts.values() if isinstance(part, OwnCode) and part.has_own_code)
    values = [_digested(_probed(part)) for part in own]
    return json.loads(json.dumps({"options": options, "values": values, "epsilon": epsilon()}))


def require_same_potential(header: Any, now: Identity, path: str | os.PathLike[str]) -> None:
    """Refuse a file of another potential. One that an earlier release wrote cannot tell."""
    if (then := header.get(KEY)) is None:
        return
    advice = "restore the model to go on with it, or name another file"
    for name in sorted(then["options"].keys() | now["options"].keys()):
        if (old := then["options"].get(name)) != (new := now["options"].get(name)):
            raise ValueError(f"{path} belongs to a model with {name} = {old}, not {new}: {advice}")
    old, new = (np.reshape(x["values"], (-1, _BLOCKS, 3)) for x in (then, now))
    tolerance = max(then["epsilon"], now["epsilon"]) ** 0.55
    sizes = old[..., :1] + 1e-6 * np.median(old[..., :1], axis=1, keepdims=True) if old.size else 0
    if old.shape != new.shape or not (abs(old - new) <= tolerance * sizes + 1e-30).all():
        raise ValueError(
            f"{path} belongs to another potential: the formula, or something that it reads, now "
            f"gives other values. To go on with it restore the model, or else name another file"
        )


def _parts(model: Model, path: str = "") -> dict[str, Model]:
    """The model, and those that it is built on."""
    inner = {name: part for name, part in vars(model).items() if isinstance(part, Model)}
    inner = model.parts() if isinstance(model, Joint) else inner
    return {path: model} | {
        key: x for name, part in inner.items() for key, x in _parts(part, f"{path}{name}.").items()
    }


@compiled()
def _probed(model: OwnCode) -> Array:
    """With the parameters moved too, since a term that is zero at the start may not stay so."""

    def and_moved(value: Array) -> Array:
        if not jnp.issubdtype(value.dtype, jnp.inexact):
            return jnp.stack([value, value])
        share = 0.02 + 0.01 * np.sin(1 + np.arange(value.size)).reshape(value.shape)
        return jnp.stack([value, value + share * jnp.where(value == 0, 1, value)])

    values = jax.vmap(lambda moved: moved.probes(), out_axes=-1)(jax.tree.map(and_moved, model))
    return values.reshape(_BLOCKS, -1)


def _digested(values: Array) -> list[list[float]]:
    """For each block its size, and a sum with uneven weights of either part."""
    parts = np.nan_to_num([np.real(values), np.imag(values)], posinf=1e30, neginf=-1e30)
    parts = parts.astype(float).clip(-1e30, 1e30)
    sums = parts @ (2 + np.sin(np.arange(parts.shape[-1]) ** 2.0))
    return np.stack([abs(parts).sum((0, 2)), *sums], -1).tolist()
