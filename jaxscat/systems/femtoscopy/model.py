"""A force between two hadrons together with their source."""

import dataclasses
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.free_pair import FreePair, OnAForce, is_free_pair
from jaxscat.core.inputs import with_first_snapshot
from jaxscat.core.kinematics import Kinematics, Masses
from jaxscat.core.model import Model, Requirement, positive
from jaxscat.core.networks import own_values
from jaxscat.core.parameters import as_parameter
from jaxscat.core.wording import choose_from, described
from jaxscat.equations.mesh import Grid
from jaxscat.equations.methods import Method
from jaxscat.numerics.arrays import STATIC, Numeric, pytree, stack
from jaxscat.numerics.placement import on_host
from jaxscat.systems.femtoscopy import source as sources
from jaxscat.systems.femtoscopy.averaging import Bins, Resolution
from jaxscat.systems.femtoscopy.solution import CorrelationSolution
from jaxscat.systems.femtoscopy.source import OwnSource

_RADII = 0.1, 40.0  # In fm, of the Gaussians that the densities' radii resolve.


@pytree
class Femtoscopy(OnAForce):
    """See `femtoscopy`."""

    name: ClassVar[str] = "femtoscopy"
    conditions: ClassVar[tuple[str, ...]] = ("bin_width",)
    solution_type: ClassVar[type[CorrelationSolution]] = CorrelationSolution

    force: FreePair
    radius: Numeric | None
    source: OwnSource | None
    pair_weights: dict[str, Numeric]
    share: Numeric
    normalisation: Numeric
    max_l: int | None = dataclasses.field(metadata=STATIC)
    symmetry: int = dataclasses.field(metadata=STATIC)
    resolution: Resolution | None = dataclasses.field(metadata=STATIC)

    def shares(self) -> Array:
        return sources.shares(sources.contents(self.source, self.radius))

    def weights_of_finals(self, channel: str) -> Array:
        return stack([self.pair_weights.get(name, 1.0) for name in self.force.finals(channel)])

    def measured(self, correlation: Array) -> Any:
        return self.normalisation * (1 + self.share * (correlation - 1))

    def bins(self, at: Kinematics) -> Bins | None:
        """Those in which the force is solved, unless that is at the momenta themselves."""
        if self.resolution is not None:
            return Bins.between(self.resolution.edges[:-1], self.resolution.edges[1:])
        if "bin_width" not in at.conditions:
            return None
        momentum, width = on_host((at.momentum, at.conditions["bin_width"]))
        return Bins.between(momentum - width / 2, momentum + width / 2)

    def source_requirements(self) -> list[Requirement]:
        if self.source is None:
            message = "radius is {{:g}} fm: give one from {:g} to {:g}".format(*_RADII)
            is_resolved = (self.radius >= _RADII[0]) & (self.radius <= _RADII[1])  # type: ignore[operator]
            return [Requirement(is_resolved, message, (self.radius,))]  # type: ignore[arg-type]
        contents = sources.contents(self.source, None)
        return [
            Requirement(
                jnp.isfinite(contents).all() & (contents.min() >= -1e-9 * contents.max()),
                "the source is negative, NaN or infinite at some r up to 10⁷ fm: give a density",
            ),
            Requirement(
                contents[-8:].sum() < 1e-3 * contents.sum(),
                "the source has no finite, positive volume: it must fall faster than 1/r³",
            ),
        ]

    def requirements(self, at: Kinematics) -> list[Requirement]:
        found = [*self.force.requirements(Kinematics(at.momentum)), *self.source_requirements()]
        found.append(positive("normalisation", self.normalisation))
        if self.symmetry:
            first, second = masses = self.masses()[:2]
            message = (
                "with symmetry the particles are identical, but their masses are {:g} and {:g}"
            )
            found.append(Requirement(first == second, message, masses))
        if (width := at.conditions.get("bin_width")) is not None:
            message = "bin_width is {:g} MeV at {:g} MeV: give from 0 to twice the bin's centre"
            fits = (width >= 0) & (width <= 2.000001 * at.momentum)
            found.append(Requirement(fits, message, (width, at.momentum)))
        return found + ([] if self.resolution is None else [self.resolution.requirement(at)])

    def cautions(self, at: Kinematics) -> list[Requirement]:
        return self.force.cautions(Kinematics(at.momentum))

    def of_the_source(self) -> dict[str, Any]:
        """The parameters that need no solving."""
        own = {"radius": self.radius} if self.source is None else self.source.parameters()
        prefix = "" if self.source is None else "source."
        found = {prefix + name: value for name, value in own.items()}
        found |= {f"weights.{name}": value for name, value in self.pair_weights.items()}
        return found | {"share": self.share, "normalisation": self.normalisation}

    def _of_the_force(self) -> dict[str, str]:
        """Its own names, by those that they have here."""
        taken = self.of_the_source()
        return {"force." * (name in taken) + name: name for name in self.force.parameters()}

    def _parameters(self) -> dict[str, Any]:
        values = self.force.parameters()
        return {k: values[name] for k, name in self._of_the_force().items()} | self.of_the_source()

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        known, inner = self.parameters(), self._of_the_force()
        for name in values.keys() - known.keys():
            raise ValueError(f"femtoscopy has no parameter {name!r}: {choose_from(name, known)}")
        new = {name: as_parameter(values.get(name, old)) for name, old in known.items()}

        def part(prefix: str) -> dict[str, Any]:
            own = (name for name in new if name.startswith(prefix) and name not in inner)
            return {name.removeprefix(prefix): new[name] for name in own}

        return dataclasses.replace(
            self,
            force=self.force.with_parameters({inner[k]: values[k] for k in values if k in inner}),
            radius=new["radius"] if self.source is None else None,
            source=self.source and self.source.with_parameters(part("source.")),
            pair_weights=part("weights."),
            share=new["share"],
            normalisation=new["normalisation"],
        )

    def options(self) -> dict[str, Any]:
        cut = {} if self.max_l is None else {"max_l": self.max_l}
        cut |= {"symmetry": self.symmetry} if self.symmetry else {}
        return self.force.options() | {"model": self.force.name} | cut

    def further_options(self) -> dict[str, Any]:
        return {"resolution": self.resolution and self.resolution.digest}

    @property
    def channels(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for name in self.force.channels if "->" not in name)

    @property
    def default_grid(self) -> Grid:  # type: ignore[override]
        return self.force.default_grid

    @property
    def default_method(self) -> str:
        return self.force.default_method

    def masses(self) -> Masses:
        return self.force.masses()

    def sommerfeld(self, at: Kinematics) -> Numeric | None:
        return self.force.sommerfeld(Kinematics(at.momentum))

    def working_bytes(self, grid: Grid, method: Method) -> int:
        return self.force.working_bytes(grid, method)

    def in_channel(self, channel: str) -> Self:
        return dataclasses.replace(self, force=self.force.in_channel(channel))

    def prepared(self, grid: Grid) -> Self:
        return dataclasses.replace(self, force=self.force.prepared(grid))

    def problem(self, at: Kinematics, grid: Grid, member: Numeric) -> Any:
        raise ValueError("femtoscopy gives correlation functions alone: ask the model itself")


def mixes_energies(model: Model) -> bool:
    """Whether each result needs the equation at many energies."""
    return isinstance(model, Femtoscopy) and model.resolution is not None


def femtoscopy(
    model: Model,
    radius: Numeric | None = None,
    *,
    source: Callable[[Any, Array], Array] | None = None,
    source_parameters: Any = None,
    weights: Mapping[str, Numeric] | None = None,
    share: Numeric = 1.0,
    normalisation: Numeric = 1.0,
    resolution: tuple[Any, Any] | None = None,
    max_l: int | None = None,
    symmetry: int = 0,
) -> Femtoscopy:
    """The correlation function of two hadrons that leave a source, by Koonin and Pratt's formula.

        C(k) = Σ_b w_b ∫ d³r S(r) |ψ_ba(r)|²

        solve(femtoscopy(bonn_b(), radius=1.2), momentum=k, channel="pp").correlation()

    Pass `solve` a `bin_width` in MeV for the mean over a bin round each momentum.

    Args:
        model: any three-dimensional model of two hadrons in free space.
        radius: R in fm of the Gaussian source, S ∝ exp(−r²/4R²).
        source: or else `source(source_parameters, r)` for a distance in fm. It need not be
            normalised.
        source_parameters: any pytree. They become parameters such as "source.alpha".
        weights: w_b by the name of the pair b, open or closed. The default is 1.
        share: λ, the share of correlated pairs. The result is normalisation · [1 + λ (C − 1)].
        normalisation: see `share`.
        resolution: the edges of n bins in MeV, and the counts [measured bin, true bin] of
            uncorrelated pairs. Each momentum then stands for the measured bin that holds it.
        max_l: the force acts only in the waves up to this one. By default all that the grid has.
        symmetry: 1 or −1 makes the two particles of a spinless model identical, with a wave
            function that is even or odd. Two nucleons and coupled channels need none.

    Returns:
        A model for `solve`, `fit` and `sample`, with the parameters of both the force and the
        source. Its solution has `correlation()`: [*energies].
    """
    if not is_free_pair(model):
        raise TypeError(
            f"{described(model)} has no wave function: pass a three-dimensional model of two "
            "hadrons in free space"
        )
    if (radius is None) == (source is None) or (source is None and source_parameters is not None):
        raise TypeError("give either the radius of a Gaussian, or a source and its parameters")
    if np.ndim(0.0 if radius is None else radius) or not isinstance(weights, Mapping | None):
        raise TypeError('give one radius, and weights by pair as in {"b": 0.5}')
    if max_l is not None and not (isinstance(max_l, Integral) and max_l >= 0):
        raise ValueError(f"max_l is {max_l!r}: give a whole number of at least 0")
    if symmetry not in (0, 1, -1):
        raise ValueError(f"symmetry is {symmetry!r}: give 1, −1, or 0 for unlike particles")
    if symmetry and not (model.states.size == 1 and model.is_spherical(Kinematics(jnp.ones(())))):
        raise ValueError("symmetry needs a spherical model without spin, of one pair: drop it")
    starts = (name for name in model.channels if "->" not in name)
    finals = [model.in_channel(name).finals(name) for name in starts]
    pairs = {name: 1.0 for each in finals if len(each) > 1 for name in each}
    for name in (weights or {}).keys() - pairs.keys():
        advice = choose_from(name, pairs, quoted=True) if pairs else "this model has only one"
        raise ValueError(f"there is no pair {name!r} to weigh: {advice}")
    own = None
    if source is not None:
        own = with_first_snapshot(OwnSource(own_values(source_parameters), source, False, 1.0))
    return Femtoscopy(
        model,
        as_parameter(radius),
        own,
        {name: as_parameter(value) for name, value in (pairs | dict(weights or {})).items()},
        as_parameter(share),
        as_parameter(normalisation),
        None if max_l is None else int(max_l),
        int(symmetry),
        None if resolution is None else Resolution.of(resolution),
    )
