"""One set of parameters for several models."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxscat.core.inputs import checked_model
from jaxscat.core.model import Model
from jaxscat.core.networks import as_given, own_values
from jaxscat.core.own_function import OwnCode
from jaxscat.core.wording import described
from jaxscat.numerics.arrays import STATIC, pytree
from jaxscat.numerics.jaxprs.snapshot import Snapshot
from jaxscat.numerics.placement import is_known


@dataclasses.dataclass(frozen=True)
class _InChannel:
    """A user's function in the form that `Snapshot` takes."""

    function: Callable[..., Model] = dataclasses.field(hash=False)
    channel: str

    def __call__(self, values: Any) -> Model:
        found = self.function(as_given(values), self.channel)
        if not isinstance(found, Model) or isinstance(found, Joint):
            raise TypeError(
                f"for the channel {self.channel!r} the function returned {described(found)}: "
                "return a single model, such as jaxscat.nucleon_exchange()"
            )
        return checked_model(found)


@pytree
class Joint(OwnCode):
    """See `joint`.

    Attributes:
        _snapshots: what the function computed for each of the data's channels, when the model last
            entered the library. Compiled programs are told apart by them.
    """

    name: ClassVar[str] = "joint"

    values: Any
    function: Callable[..., Model] = dataclasses.field(metadata=STATIC)
    _snapshots: tuple[tuple[str, Snapshot], ...] = dataclasses.field(default=(), metadata=STATIC)
    _tracers: tuple[Any, ...] = ()

    def model_for(self, channel: str | None) -> Model:
        if channel is None:
            raise ValueError("a joint model has no default channel: give one")
        for (name, snapshot), tracers in zip(self._snapshots, self._tracers, strict=True):
            if name == channel and not is_known((self.values, tracers)):
                return snapshot(tracers, self.values)
        if channel in self._built:
            return self._built[channel]
        found = _InChannel(self.function, channel)(self.values)
        if self._snapshots and is_known(found):
            self._built[channel] = found
        return found

    @functools.cached_property
    def _built(self) -> dict[str, Model]:
        """Within the library, each channel's model is asked for several times."""
        return {}

    def read_anew(self) -> Self:
        return self._for_channels(())

    def _for_channels(self, channels: Sequence[str | None]) -> Self:
        """Ready for `model_for` inside a compiled program."""
        names = [name for name in dict.fromkeys(channels) if name is not None]
        taken = [Snapshot.of(_InChannel(self.function, name), self.values) for name in names]
        snapshots = tuple((name, x[0]) for name, x in zip(names, taken, strict=True))
        return dataclasses.replace(self, _snapshots=snapshots, _tracers=tuple(x[1] for x in taken))

    @property
    def channels(self) -> tuple[str, ...]:  # type: ignore[override]
        raise ValueError("this needs a single model: pass model_for(channel) of the joint one")

    default_grid = channels  # type: ignore[assignment]

    def parts(self) -> dict[str, Model]:
        found = {name: self.model_for(name) for name, _ in self._snapshots}
        return {name: model.unlabelled() or model for name, model in found.items()}

    def probes(self) -> Array:
        """The models' parameters, on a scale on which the small ones count too."""
        leaves = jnp.hstack([jnp.ravel(leaf) for leaf in jax.tree.leaves(self.parts())])
        return jnp.pad(jnp.arcsinh(1e9 * leaves), (0, -len(leaves) % 32))

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        return super()._parameter_name(path).removeprefix("values.")


def joint(function: Callable[[Any, str], Model], parameters: Any) -> Joint:
    """One set of parameters for the models of several channels, to fit them together.

        def models(p, channel):
            if channel == "np":
                return bonn_b().with_parameters({"pi.coupling": p["g"] ** 2 / (4 * np.pi)})
            return nucleon_exchange(g=p["g"])

        fit(joint(models, {"g": 13.4}), data, free="g")

    Args:
        function: `function(parameters, channel)` gives the model for a data set's channel, which
            must be one of that model's own unless it has just "elastic".
        parameters: any pytree of numbers and arrays. The model keeps it as `values`.

    Returns:
        A model for `fit`, `sample`, `residuals` and `chi_squared`; and, given a channel, for
        `solve` and the analyses. Its `model_for(channel)` is what the function gives.
    """
    if not callable(function):
        raise TypeError(f"function is {function!r}: give a function of parameters and channel")
    return Joint(own_values(parameters), function)
