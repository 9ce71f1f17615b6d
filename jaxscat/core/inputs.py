"""Checking what a user passes: an error where values are known, a mask under `jit`."""

import contextlib
import functools
import itertools
import operator
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscat.core.execution import Execution
from jaxscat.core.free_pair import InSpace, force_of
from jaxscat.core.job import Job
from jaxscat.core.kinematics import ENERGY_KEYWORDS, Kinematics
from jaxscat.core.model import M, Model, Requirement, finite_keywords, finite_parameters
from jaxscat.core.own_function import OwnCode, OwnFunction
from jaxscat.core.quantities import plain
from jaxscat.core.wording import choose_from, described
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import METHODS, Method
from jaxscat.numerics.arrays import Numeric, namespace
from jaxscat.numerics.coulomb import LARGEST_ETA
from jaxscat.numerics.placement import is_known, known, on_host
from jaxscat.numerics.promotion import forget_other_precision, has_x64, usual_promotion
from jaxscat.numerics.xla import compiled, staged

Own = TypeVar("Own", bound=OwnFunction)

_SAME_CHANNEL = ("np", "n + 1H"), ("pp", "p + 1H")
_OWN = ("jaxscat.", "contextlib")


def checked_model(model: M) -> M:
    """The model with strongly typed leaves, so that new values never recompile.

    A user's own function is read anew, with whatever globals and closures it depends on.
    """
    if not isinstance(model, Model):
        raise TypeError(
            f"{described(model)} is not a model: pass one, such as jaxscat.nucleon_exchange()"
        )
    if not has_x64():
        _warn_of_float32()
    forget_other_precision()

    def checked(part: Any) -> Any:
        part = jax.tree.map(typed, part)
        return part.read_anew() if isinstance(part, OwnCode) else part

    return jax.tree.map(checked, model, is_leaf=lambda part: isinstance(part, OwnCode))


def with_first_snapshot(model: Own) -> Own:
    """A new model with the structure that its solutions' will have, and that a user's `jit` sees.

    Its function need not work yet: `checked_model` reads it again, and raises then.
    """
    with contextlib.suppress(Exception):
        return model._with_snapshot(jax.tree.map(typed, model.values))
    return model


def typed(leaf: Any) -> Any:
    """A parameter as a strongly typed array."""
    array = leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(plain("a parameter", leaf))
    if jnp.iscomplexobj(array):
        return array.astype(jnp.result_type(complex))
    is_index = array.ndim > 0 and not jnp.issubdtype(array.dtype, jnp.floating)
    return array if is_index else as_real("a parameter", array)


def as_real(name: str, value: Any) -> Array:
    """A strongly typed float array, so that 14, 14.0 and np.float64(14) share one program."""
    value = plain(name, value)
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    with usual_promotion():
        array = jnp.asarray(value) if traced else np.asarray(value)
    if not (jnp.issubdtype(array.dtype, jnp.floating) or jnp.issubdtype(array.dtype, jnp.integer)):
        raise TypeError(f"{name} has type {array.dtype}: give real numbers")
    return cast(Array, array.astype(jnp.result_type(float)))


def checked_sizes(name: str, value: Any) -> Array:
    """Radii or momenta. Under `jit` a negative one becomes NaN."""
    array = as_real(name, value)
    if (numbers := known(array)) is None:
        return jnp.where(array >= 0, array, np.nan)
    if not numbers.size:
        raise ValueError(f"{name} is empty: give at least one value")
    if not (inside := (numbers >= 0) & (numbers < np.inf)).all():
        raise ValueError(f"{name} holds {numbers[~inside].flat[0]}: give finite sizes of 0 or more")
    return array


@functools.cache
def _warn_of_float32() -> None:
    warn(
        "jaxscat is running in float32, which is good to about 1e-3. For float64, start with "
        'jax.config.update("jax_enable_x64", True)',
        UserWarning,
    )


def checked_channel(model: Model, channel: str | None) -> str:
    """The channel, or the model's default."""
    for names in _SAME_CHANNEL:
        if channel in names and channel not in model.channels:
            channel = next((name for name in names if name in model.channels), channel)
    if channel is not None and channel not in model.channels:
        raise ValueError(model.unknown_channel(channel))
    return channel or model.channels[0]


def model_and_channel(model: Model, channel: str | None) -> tuple[Any, str]:
    """The model that serves a channel, and its own name for that."""
    own = model.model_for(channel)
    is_mere_label = own is not model and own.channels == ("elastic",)
    return own, checked_channel(own, None if is_mere_label else channel)


def checked_grid(model: Model, grid: Grid | None) -> Grid:
    """The grid, or the model's default."""
    if grid is not None and not isinstance(grid, Grid):
        raise TypeError(f"grid is {grid!r}: pass jaxscat.Grid(n_q, n_theta)")
    return grid or model.default_grid


def suited(job: Job, model: Model, at: Kinematics) -> Job:
    """A job that was given no grid, on that which the collisions need as far as memory allows."""
    if not (isinstance(model := force_of(model), InSpace) and is_known((at, model))):
        return job
    grid = jax.tree.map(known, model).grid_for(jax.tree.map(known, at))
    return job.but(grid=grid) if job.but(grid=grid).fits(model) else job


def checked_method(
    name: str | None = None, tolerance: float | None = None, iterations: int | None = None
) -> Method:
    """The method, with the defaults that suit it and the precision."""
    if (kind := METHODS.get("krylov" if name is None else name)) is None:
        raise ValueError(f"unknown method {name!r}: {choose_from(name, METHODS)}")
    usual = kind.defaults(has_x64())
    tolerance = usual[0] if tolerance is None else plain("tolerance", tolerance)
    iterations = usual[1] if iterations is None else plain("iterations", iterations)
    if not 0 < tolerance < 1:
        raise ValueError(f"tolerance is {tolerance}: give a number between 0 and 1")
    if iterations != int(iterations) or iterations < (least := kind.least_iterations):
        raise ValueError(f"iterations is {iterations}: give a whole number of at least {least}")
    return kind(float(tolerance), int(iterations))


def checked_job(
    model: M, channel: str | None, grid: Grid | None, method: str | None = None, *limits: Any
) -> tuple[M, Job]:
    """The model in its channel, and the plan of a call. `limits` are those of `checked_method`."""
    model, channel = model_and_channel(checked_model(model), channel)
    grid, settings = (
        checked_grid(model, grid),
        checked_method(method or model.default_method, *limits),
    )
    return model.in_channel(channel), Job(channel, grid, settings, Execution.here())


def checked_kinematics(model: Model, keywords: Mapping[str, Any]) -> tuple[Kinematics, Array]:
    """The collisions that the energy keyword and the conditions state, and which are valid."""
    given = {name: value for name, value in keywords.items() if value is not None}
    for name in given:
        if name not in model.energy_keywords + model.conditions:
            advice = choose_from(name, model.energy_keywords + model.conditions)
            raise TypeError(f"{model.name} takes no keyword {name!r}: {advice}")
    energies = [name for name in given if name in ENERGY_KEYWORDS]
    if len(energies) != 1:
        raise TypeError(f"give the energy by exactly one of {', '.join(model.energy_keywords)}")
    arrays = {name: as_real(name, value) for name, value in given.items()}
    if 0 in np.broadcast_shapes(*(array.shape for array in arrays.values())):
        raise ValueError(f"{energies[0]} is empty: give at least one energy")
    at, valid, cautions = _kinematics(model, arrays, Execution.here().local, is_known(arrays))
    if (flags := known(valid)) is not None and not flags.all():
        first = np.argmin(flags)
        arrays, model = jax.tree.map(known, (arrays, model))
        one = {name: np.broadcast_to(x, flags.shape).flat[first] for name, x in arrays.items()}
        raise_unmet(_each_requirement(one, model))
    warn_of_unmet(cautions)
    return at, valid


def warn_of_unmet(cautions: list[Requirement]) -> None:
    for message in _unmet(cautions):
        warn(message)


def raise_unmet(requirements: list[Requirement]) -> None:
    """Raise for the first requirement that is known to fail."""
    for message in _unmet(requirements):
        raise ValueError(message)


def _unmet(requirements: list[Requirement]) -> Iterator[str]:
    for requirement in requirements:
        holds = requirement.holds
        if not isinstance(holds, jax.core.Tracer) and not np.all(np.asarray(holds)):
            first = np.argmin(np.asarray(holds))
            values = (np.broadcast_to(v, np.shape(holds)).flat[first] for v in requirement.values)
            yield requirement.message.format(*values)


@staged(["execution", "can_warn"])
def _kinematics(
    model: Model, arrays: dict[str, Array], execution: Execution, can_warn: bool
) -> tuple[Kinematics, Array, list[Requirement]]:
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    whole = {name: namespace(x).broadcast_to(x, shape) for name, x in on_host(arrays).items()}
    # The symmetry of a user's function is tried on probes.
    size = 2**20 if isinstance(force_of(model), OwnFunction) else 1
    stage = _with_cautions if can_warn else _collision
    return execution.map_over_shape(stage, whole, shape, model, size=size)


def _with_cautions(
    arrays: dict[str, Array], model: Model
) -> tuple[Kinematics, Array, list[Requirement]]:
    at, valid, _ = _collision(arrays, model)
    return at, valid, lax.stop_gradient(model.cautions(at))


def _collision(
    arrays: dict[str, Array], model: Model
) -> tuple[Kinematics, Array, list[Requirement]]:
    """One collision, whether it is valid, and no cautions."""
    masses, keyword = model.masses(), _keyword(arrays)
    valid: Any = functools.reduce(operator.and_, (r.holds for r in _requirements(arrays, model)))
    # A harmless stand-in keeps an invalid energy's NaNs out of the others' gradient.
    stand_in = {keyword: masses.threshold(keyword) + 0.01 * masses.reduced}
    at = _stated(
        {name: jnp.where(valid, x, stand_in.get(name, 0.0)) for name, x in arrays.items()}, model
    )
    return at, valid, []


def _keyword(arrays: dict[str, Array]) -> str:
    return next(name for name in arrays if name in ENERGY_KEYWORDS)


def _stated(arrays: dict[str, Array], model: Model) -> Kinematics:
    keyword = _keyword(arrays)
    conditions = {name: value for name, value in arrays.items() if name != keyword}
    return Kinematics(model.masses().momentum(keyword, arrays[keyword]), conditions)


def _requirements(arrays: dict[str, Array], model: Model) -> list[Requirement]:
    arrays, model = lax.stop_gradient((arrays, model))
    masses, keyword, at = model.masses(), _keyword(arrays), _stated(arrays, model)
    threshold = masses.threshold(keyword)
    return [
        *finite_parameters(model),
        *finite_keywords(arrays),
        Requirement(
            (masses.projectile > 0) & (masses.target > 0),
            "the masses are {:g} and {:g}: both must be positive",
            (masses.projectile, masses.target),
        ),
        Requirement(
            arrays[keyword] > threshold,
            f"{keyword} = {{:g}} MeV is at or below threshold: give more than {{:.7g}} MeV",
            (arrays[keyword], threshold),
        ),
        *model.requirements(at),
        *_coulomb_range(model.sommerfeld(at)),
    ]


_each_requirement = compiled()(_requirements)  # Only for a message.


def _coulomb_range(eta: Numeric | None) -> list[Requirement]:
    message = (
        "the Sommerfeld parameter is {:.3g}, and Coulomb waves hold only within "
        f"±{LARGEST_ETA:g}: give a higher energy"
    )
    return [] if eta is None else [Requirement(jnp.abs(eta) <= LARGEST_ETA, message, (eta,))]


def warn_of_failures(flags: Array, advice: str, failed: int = True) -> None:
    """Warn of flags that equal `failed`, where their values are known."""
    if not isinstance(flags, jax.core.Tracer) and (count := (np.asarray(flags) == failed).sum()):
        warn(f"{count} of {flags.size} did not converge (see `converged`): try {advice}")


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """A warning that points at the line where the user called the library."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    own = itertools.takewhile(lambda f: f.f_globals.get("__name__", "").startswith(_OWN), frames)
    warnings.warn(message, category, stacklevel=1 + len(list(own)))
