"""What the models that sum terms share: the terms' names and checks, and the dressed nucleon."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.inputs import checked_grid, checked_model
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement, positive
from jaxscat.core.own_function import OwnCode
from jaxscat.core.wording import choose_from
from jaxscat.equations.mesh import Grid, Points
from jaxscat.numerics.arrays import STATIC, Numeric, pytree
from jaxscat.numerics.xla import compiled
from jaxscat.systems.meson_exchange.algebra import Dirac
from jaxscat.systems.meson_exchange.dressing import Rescattering, at_nucleon_pole, bare_nucleon
from jaxscat.systems.meson_exchange.potential import exchanged_energy, summed_terms
from jaxscat.systems.meson_exchange.terms import Legs, Nucleon, Resonance, Term
from jaxscat.systems.pion_nucleon.frame import Frame
from jaxscat.systems.pion_nucleon.nucleon_exchange import clear_of_path


@pytree
class SumOfTerms(OwnCode):
    """A subclass gives `_rescattering`."""

    g: Numeric
    terms: dict[str, Term]
    nucleon_mass: Numeric
    pion_mass: Numeric
    # The radial points with which the nucleon has been dressed, if it has.
    _dressed_on: int | None = dataclasses.field(default=None, kw_only=True, metadata=STATIC)

    @property
    def symmetric(self) -> bool:  # type: ignore[override]
        """Nothing vouches for a user's own term."""
        return not self.has_own_code

    @property
    def has_own_code(self) -> bool:
        return bool(self._own_terms)

    @property
    def _own_terms(self) -> list[Term]:
        """A `Resonance` has no code to replace."""
        diagrams = (term for term in self.terms.values() if not isinstance(term, Resonance))
        return [term for term in diagrams if type(term).__module__ != Term.__module__]

    def probes(self) -> Array:
        points = Points.product(np.geomspace(20, 5000, 32), np.array([0.4, 2.3]))

        def at(squared: Numeric, isospin: Numeric) -> Array:
            frame = Frame.of(self.nucleon_mass, self.pion_mass, squared)
            into = Points.product(np.array([90.0, 700.0]), np.zeros(1))
            potential = summed_terms(self._own_terms, frame, isospin, self.g)
            return potential.from_axis(points, into, np.eye(4)[::2]).reshape(-1, 32).T

        return jax.vmap(at, out_axes=-1)(np.array([1e4, 2e5, 4e4, 1e5]), np.repeat([0.5, 1.5], 2))

    def options(self) -> dict[str, Any]:
        kinds = {
            name: term.wave if isinstance(term, Resonance) else type(term).__name__
            for name, term in self.terms.items()
        }
        return super().options() | {"terms": kinds}

    def prepared(self, grid: Grid) -> Self:
        if self._nucleon is None or self._dressed_on == grid.n_q:
            return self
        return self._with_bare(_dress(self._with_bare(None, None), Grid(grid.n_q, 2)), grid.n_q)

    def bare_nucleon(self, grid: Grid | None = None) -> tuple[Array, Array]:
        """The bare mass in MeV and the bare coupling, which is NaN if its square is negative."""
        if self._nucleon is None:
            raise ValueError("this model has no s-channel nucleon: add terms.Nucleon(cutoff=...)")
        model: Any = checked_model(self).prepared(checked_grid(self, grid))
        mass, coupling_squared = model.terms[self._nucleon]._bare
        return mass, jnp.sqrt(coupling_squared)

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        return super().with_parameters(values)._with_bare(None, None)

    def _dressed_terms(self, grid: Grid) -> list[Term]:
        # The estimate asks on a finer grid, and near the bare mass must get the very same V.
        return list((self if self._dressed_on else self.prepared(grid)).terms.values())

    def _rescattering(self, terms: list[Term], at: Kinematics, grid: Grid) -> Rescattering:
        """The equation of these terms in I = 1/2, below the threshold of πN."""
        raise NotImplementedError

    def _has_any(self, fitted: Mapping[str, Term]) -> bool:
        return not self.terms.keys().isdisjoint(fitted)

    @property
    def _pole(self) -> Frame:
        return at_nucleon_pole(self.nucleon_mass, self.pion_mass)

    def _of_diagrams(self, terms: Mapping[str, Term], frame: Frame) -> list[Requirement]:
        pole, found = self._pole, []
        for name, term in terms.items():
            found.append(positive(f"{name}.cutoff", term.cutoff))
            _, channel, mass = term.diagram(Legs(frame, 0.5, self.g))
            if channel not in (None, "s", "t", "u"):
                raise ValueError(f'{name} has the channel {channel!r}: give "s", "t", "u" or None')
            if channel and not isinstance(term, Nucleon):
                found.append(positive(f"{name}.mass", mass))
            if channel == "u":
                found.append(clear_of_path(f"{name}.mass", mass, frame))
            if channel in ("t", "u") and self._nucleon is not None:
                least = jnp.sqrt(exchanged_energy(channel, pole) ** 2 - pole.momentum_squared)
                message = (
                    f"{name}.mass = {{:g}} MeV is too light to dress the nucleon: "
                    "give more than {:.6g} MeV"
                )
                found.append(Requirement(mass > least, message, (mass, least)))
        return found

    @property
    def _nucleon(self) -> str | None:
        """The name of the term that is dressed."""
        return next((name for name, t in self.terms.items() if isinstance(t, Nucleon)), None)

    def _with_bare(self, bare: tuple[Array, Array] | None, n_q: int | None) -> Self:
        terms = {
            name: dataclasses.replace(term, _bare=bare) if isinstance(term, Nucleon) else term
            for name, term in self.terms.items()
        }
        return dataclasses.replace(self, terms=terms, _dressed_on=n_q)

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        return super()._parameter_name(path).removeprefix("terms.")


@compiled(["grid"], is_light=True)
def _dress(model: SumOfTerms, grid: Grid) -> tuple[Array, Array]:
    others: dict[Any, Any] = dict(model.terms)
    nucleon = others.pop(model._nucleon)
    rest = [*others.values()]
    return bare_nucleon(
        nucleon,
        model._pole,
        model.g,
        lambda at: model._rescattering(rest, at, grid),
        is_symmetric=model.symmetric,
        is_complex=any(map(jnp.iscomplexobj, jax.eval_shape(_numbers_in, rest, model))),
    )


def _numbers_in(terms: list[Term], model: SumOfTerms) -> list[Numeric]:
    """The parameters, and whatever else the diagrams hold."""
    numbers: list[Any] = [terms]
    legs = Legs(model._pole, 0.5, model.g)
    for term in terms:
        if not isinstance(term, Resonance):
            numerator, _, mass = term.diagram(legs)
            symbols = [s.value for _, each in Dirac.of(numerator).terms for s in each]
            numbers += [mass, symbols]
    return jax.tree.leaves(numbers)


def chosen_terms(fitted: dict[str, Term], terms: dict[str, Term | None]) -> dict[str, Term]:
    """The fitted terms with a user's changes."""
    for name, term in terms.items():
        if term is None and name not in fitted:
            raise ValueError(f"there is no term {name!r} to drop: {choose_from(name, fitted)}")
        if term is not None and not isinstance(term, Term):
            raise TypeError(
                f"{name} is {term!r}: give a term from jaxscat.terms, or None to drop one; "
                "with_parameters changes single parameters"
            )
    chosen = {name: term for name, term in sorted((fitted | terms).items()) if term is not None}
    if not chosen:
        raise ValueError("every term is dropped: keep at least one")
    if sum(isinstance(term, Nucleon) for term in chosen.values()) > 1:
        raise ValueError("only one term can be the dressed Nucleon: use Roper for another pole")
    return chosen
