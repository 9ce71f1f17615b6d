"""What the models that are built on a user's own function share: its parameters and its checks."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Model, Requirement
from jaxscat.core.networks import as_given
from jaxscat.core.quantities import plain
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Method
from jaxscat.equations.sampled import PairFunction
from jaxscat.equations.states import States
from jaxscat.equations.symmetry import Asymmetry, asymmetry
from jaxscat.numerics.arrays import STATIC, Numeric, epsilon, pytree
from jaxscat.numerics.jaxprs.snapshot import Snapshot


class OwnCode(Model):
    """A model that may run a user's code. A stored run must notice if that has changed."""

    @property
    def has_own_code(self) -> bool:
        return True

    def probes(self) -> Array:
        """What the code gives at fixed points, a multiple of 32, on the first axis."""
        raise NotImplementedError

    def read_anew(self) -> Self:
        """With the code as it is now, if compiled programs are told apart by that."""
        return self


@pytree
class OwnFunction(OwnCode):
    """A model whose potential is `function(values, ...)`.

    Attributes:
        values: the user's pytree of parameters.
        spherical: the user's claim that rotations and parity are symmetries, which is checked.
        scale: the momentum beyond which the potential falls off.
        _snapshot: what the function computed when the model last entered the library. Compiled
            programs are told apart by it, and a solution evaluates it and not the function.
        _tracers: the traced values that the function then closed over.
    """

    symmetric: ClassVar[bool] = False
    sphericity_advice: ClassVar[str] = "pass spherical=False"
    optional_arguments: ClassVar[tuple[str, ...]]

    values: Any
    function: Callable[..., Any] = dataclasses.field(metadata=STATIC)
    spherical: bool = dataclasses.field(metadata=STATIC)
    scale: float = dataclasses.field(metadata=STATIC)
    _snapshot: Snapshot | None = dataclasses.field(default=None, kw_only=True, metadata=STATIC)
    _tracers: tuple[Any, ...] = dataclasses.field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"the potential is {self.function!r}: give a function")
        if not isinstance(self.scale, Real) or not 0 < self.scale < np.inf:
            raise ValueError(f"scale is {self.scale!r}: give a positive momentum in MeV")

    def _with_snapshot(self, values: Any) -> Self:
        """The model with its function as that is now, for parameters typed like `values`."""
        real = jnp.result_type(float)
        momenta = tuple(jax.ShapeDtypeStruct(shape, real) for shape in self.argument_shapes())
        named = filter(self.takes, self.optional_arguments)
        optional = dict.fromkeys(named, jax.ShapeDtypeStruct((), real))
        snapshot, tracers = Snapshot.of(_Caller(self.function), values, momenta, optional)
        return dataclasses.replace(self, _snapshot=snapshot, _tracers=tracers)

    def argument_shapes(self) -> tuple[tuple[int, ...], ...]:
        """Those of what the function gets after its parameters."""
        return (3,), (3,)

    def asymmetry(self, at: Kinematics) -> Asymmetry:
        """How far the function is from each symmetry, at one energy."""
        raise NotImplementedError

    def further_options(self) -> dict[str, Any]:
        return {"scale": self.scale, "spherical": self.spherical}

    def read_anew(self) -> Self:
        return self._with_snapshot(self.values)

    def probes(self) -> Array:
        def at(momenta: tuple[Any, ...], share: Numeric, isospin: Numeric) -> Array:
            energy = 2000 * share**4
            w = self.masses().total + energy
            found = self._raw_call(*momenta, energy=energy, t_lab=energy, w=w, isospin=isospin)
            return jnp.hstack([jnp.ravel(part) for part in jax.tree.leaves(found)])

        momenta = self.probed_at()
        turns = np.arange(len(momenta[0]))
        return jax.vmap(at)(momenta, turns * 0.618034 % 1, turns % 2.0)

    def probed_at(self) -> tuple[np.ndarray, ...]:
        """The arguments of `probes`, with like sizes together."""
        sizes = self.scale * np.geomspace(0.01, 10, 512)[:, None]
        return tuple(sizes * np.sin(np.arange(3072).reshape(2, 512, 3) ** 2.0))

    def momentum_scale(self) -> Numeric:
        return self.scale

    def takes(self, name: str) -> bool:
        """Whether the function has an argument of this name."""
        return name in inspect.signature(self.function).parameters

    @property
    def holds_energy(self) -> bool:
        return self.takes("energy") or self.takes("w")

    def lowest_band(self) -> Numeric:
        return self.scale / 2

    def working_bytes(self, grid: Grid, method: Method) -> int:
        # What the function holds for each pair is unknown; this allows for a few complex matrices.
        pairs = (grid.n_q + 1) ** 2 * method.angles_per_pair(grid.n_theta)
        return super().working_bytes(grid, method) + 64 * self.memory.n_states**2 * pairs

    def _call(self, shape: tuple[int, ...], *momenta: Array, **optional: Numeric) -> Array:
        """The function's value, which must have this shape."""
        return self._checked(self._raw_call(*momenta, **optional), shape)

    def _raw_call(self, *momenta: Array, **optional: Numeric) -> Any:
        """The function gets those of the optional arguments that it names."""
        wanted = {name: value for name, value in optional.items() if self.takes(name)}
        if self._snapshot is None:
            return self.function(as_given(self.values), *momenta, **wanted)
        return self._snapshot(self._tracers, self.values, momenta, wanted)

    def _checked(self, value: Any, shape: tuple[int, ...]) -> Array:
        value = jnp.asarray(value)
        if value.shape != shape:
            raise ValueError(
                f"the potential returned the shape {value.shape}: "
                f"return {f'the shape {shape}' if shape else 'one number'} for one point"
            )
        return value.astype(jnp.result_type(value, jnp.zeros(())))

    def _measured(self, states: States, function: PairFunction, at: Kinematics) -> Asymmetry:
        return asymmetry(states, function, at.momentum, self.scale)

    def _symmetry_requirements(self, at: Kinematics, needs_mirror: bool) -> list[Requirement]:
        # A gradient must be right too, so a parameter may not break spherical symmetry even
        # where its value is zero. The second sample has all of them moved a little.
        random = np.random.default_rng(0)

        def and_moved(value: Numeric) -> Array:
            step = 0.01 * random.uniform(0.5, 1, jnp.shape(value)) * jnp.where(value == 0, 1, value)
            return jnp.stack([value, value + step.astype(jnp.result_type(value))])

        found = jax.vmap(lambda values: dataclasses.replace(self, values=values).asymmetry(at),
                         axis_size=2)(jax.tree.map(and_moved, self.values))  # fmt: skip

        def unchanged(change: Array, operation: str, advice: str) -> Requirement:
            message = f"the potential changes by {{:.2g}} of its size when {operation}: {advice}"
            return Requirement(~(change > epsilon() ** 0.5), message, (change,))

        requirements = [
            Requirement(
                found.finite[0],
                "the potential is NaN or infinite at some momenta: check q′ = q, "
                "and screen any Coulomb term",
            ),
            unchanged(
                found.axial[0],
                "both momenta turn about z",
                "the azimuth can be integrated only with axial symmetry, so put the axis along z",
            ),
        ]
        if needs_mirror:
            advice = "it must have that mirror plane, so drop the terms that violate parity"
            requirements.append(unchanged(found.mirror[0], "y is reflected", advice))
        if self.spherical:
            change = jnp.nanmax(jnp.stack([found.spherical, found.mirror]))
            operation = "space is turned or reflected, at or near these parameters"
            requirements.append(unchanged(change, operation, self.sphericity_advice))
        return requirements

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        return super()._parameter_name(path).removeprefix("values.")


@dataclasses.dataclass(frozen=True)
class _Caller:
    """A user's function in the form that `Snapshot` takes."""

    function: Callable[..., Any]

    def __hash__(self) -> int:
        try:
            return hash(self.function)
        except TypeError:  # Such as an instance of a dataclass.
            return id(self.function)

    def __call__(self, values: Any, momenta: tuple[Array, ...], optional: dict[str, Any]) -> Any:
        result = plain(
            "the potential's value", self.function(as_given(values), *momenta, **optional)
        )
        return dict(result) if isinstance(result, Mapping) else result
