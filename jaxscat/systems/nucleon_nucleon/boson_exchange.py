"""One-boson exchange, with its azimuthal integrals in closed form, and the Bonn B potential."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Inexact

from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement, positive
from jaxscat.equations.factored import Kernel, order_array
from jaxscat.equations.mesh import Grid, Points, transfer
from jaxscat.numerics.arrays import Numeric, einsum, pytree, stack
from jaxscat.numerics.azimuth import partial_fractions, raised
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.xla import pinned
from jaxscat.systems.nucleon_nucleon.mesons import Meson, numerators
from jaxscat.systems.nucleon_nucleon.model import NUCLEON_MASS, PROPAGATORS, NucleonNucleonModel

# R. Machleidt, Adv. Nucl. Phys. 19, 189 (1989).
_BONN_B = {
    "pi": Meson("pseudoscalar", 14.4, 138.03, 1700.0, isovector=True),
    "eta": Meson("pseudoscalar", 3.0, 548.8, 1500.0),
    "rho": Meson("vector", 0.9, 769.0, 1850.0, tensor_ratio=6.1, isovector=True, n=2),
    "omega": Meson("vector", 24.5, 782.6, 1850.0, n=2),
    "delta": Meson("scalar", 2.488, 983.0, 2000.0, isovector=True),
    "sigma1": Meson("scalar", 8.9437, 550.0, 1900.0, only_isospin=1),
    "sigma0": Meson("scalar", 18.3773, 720.0, 2000.0, only_isospin=0),
}


@pytree
class BosonExchange(NucleonNucleonModel):
    """See `one_boson_exchange`."""

    name: ClassVar[str] = "one_boson_exchange"

    mesons: dict[str, Meson]

    def kernel(self, at: Kinematics, grid: Grid, isospin: Numeric) -> Kernel:
        by_power: dict[int, list[Meson]] = {}
        for meson in self.mesons.values():
            by_power.setdefault(meson.n, []).append(meson)

        def harmonics(out: Points, into: Points, orders: list[Numeric]) -> Array:
            each = by_power.values()
            parts = (_exchanges(m, self.nucleon_mass, isospin, out, into, orders) for m in each)
            return functools.reduce(jnp.add, parts)

        return harmonics

    def options(self) -> dict[str, Any]:
        fields = ("kind", "isovector", "n", "only_isospin")
        mesons = {name: [getattr(m, field) for field in fields] for name, m in self.mesons.items()}
        return super().options() | {"mesons": mesons}

    def momentum_scale(self) -> Numeric:
        return 4 * sum(meson.cutoff for meson in self.mesons.values()) / len(self.mesons)

    def lowest_band(self) -> Numeric:
        return self.momentum_scale() / 16

    def reach(self, grid: Grid) -> Numeric:
        # A form factor in Δ² leaves a ridge along q′ = q, as wide as the cutoff. Nodes farther
        # apart than that overrate it, so the tail ends, and grows more slowly than their number.
        return self.momentum_scale() * (grid.n_q / 24) ** 0.5

    def requirements(self, at: Kinematics) -> list[Requirement]:
        return [
            positive(f"{name}.{field}", getattr(meson, field))
            for name, meson in self.mesons.items()
            for field in ("mass", "cutoff")
        ]

    def _parameter_name(self, path: tuple[Any, ...]) -> str:
        return super()._parameter_name(path).removeprefix("mesons.")

    def _parameters(self) -> dict[str, Any]:
        # Only a vector meson has a tensor coupling.
        unused = {f"{name}.tensor_ratio" for name, m in self.mesons.items() if m.kind != "vector"}
        return {name: value for name, value in super()._parameters().items() if name not in unused}


def _exchanges(
    mesons: list[Meson],
    mass: Numeric,
    isospin: Numeric,
    out: Points,
    into: Points,
    orders: list[Numeric],
) -> Inexact[Array, "order w angle_in radial_in angle_out radial_out"]:
    """The harmonics for mesons whose form factors have the same power.

    In partial fractions, the numerators become weights that do not depend on the angles.
    """
    kinds = tuple(sorted({meson.kind for meson in mesons}))
    table, own = numerators(kinds), [kinds.index(meson.kind) for meson in mesons]
    kappa = stack([0.0 if meson.tensor_ratio is None else meson.tensor_ratio for meson in mesons])
    strength = stack([meson.strength(isospin) for meson in mesons])[:, None]
    masses, cutoffs = (
        stack([getattr(m, name) for m in mesons])[:, None] ** 2 for name in ("mass", "cutoff")
    )
    # The table is in units of the mass, and the last four functions w multiply two momenta.
    powers = table.transfer.ravel()
    by_power = np.eye(powers.max() + 1)[:, powers] / raised(jnp.square(mass), powers)
    fractions = list(partial_fractions(masses, cutoffs, 2 * mesons[0].n, list(by_power)))
    weights = einsum(
        "mk,mn,fmt,kwntio,w,iq,op->fmwqp",
        np.eye(len(kinds))[own] * strength,
        raised(kappa[:, None], table.kappa.ravel()) * jnp.ones((len(mesons), len(table.kappa))),
        stack([weight for weight, _, _ in fractions]),
        table.coefficients,
        jnp.where(np.arange(6) < 2, 1, 1 / jnp.square(mass)),
        _side(into.q / mass, table.into),
        _side(out.q / mass, table.out),
    )
    weights = weights.reshape(*weights.shape[:3], 1, jnp.size(into.q), 1, jnp.size(out.q))
    momentum, order = transfer(out, into), order_array(orders).reshape(-1, 1, 1, 1, 1, 1)
    terms = (
        contract(
            "meson w i q o p, order meson i q o p -> order w i q o p",
            weight,
            pinned(momentum.power(jnp.reshape(shift, (-1, 1, 1, 1, 1)), exponent, order)),
        )
        for weight, (_, shift, exponent) in zip(jnp.unstack(weights), fractions, strict=True)
    )
    return functools.reduce(jnp.add, terms)


def _side(q: Numeric, powers: np.ndarray) -> Inexact[Array, "monomial radial"]:
    """One side's monomials, times its spinors' normalisation and minimal relativity's √(M/E)."""
    squared = jnp.ravel(q) ** 2
    energy = jnp.sqrt(1 + squared)
    monomials = (energy + 1) / (2 * jnp.sqrt(energy)) * jnp.ones((len(powers), 1))
    for variable, power in zip((squared, energy, 1 / (energy + 1)), powers.T, strict=True):
        monomials *= raised(variable, power[:, None])
    return monomials


@pytree
class BonnB(BosonExchange):
    """See `bonn_b`."""

    name: ClassVar[str] = "bonn_b"


def one_boson_exchange(
    mesons: Mapping[str, Meson],
    *,
    nucleon_mass: Numeric = NUCLEON_MASS,
    propagator: str = PROPAGATORS[0],
) -> BosonExchange:
    """Nucleon-nucleon scattering by the exchange of these mesons, without retardation.

    Args:
        mesons: by name. Their parameters are then called, for example, "pi.coupling".
        nucleon_mass: in MeV.
        propagator: "blankenbecler_sugar" or "thompson".
    """
    if not isinstance(mesons, Mapping) or not mesons:
        raise ValueError('give at least one meson, as in {"pi": jaxscat.Meson(...)}')
    for name, meson in mesons.items():
        if not isinstance(meson, Meson):
            raise TypeError(f"{name} is {meson!r}: give a jaxscat.Meson")
        if meson.cutoff is None:
            raise ValueError(f"the equation diverges without a form factor: give {name} a cutoff")
        if meson.tensor_ratio is not None and meson.kind != "vector":
            raise ValueError(f"{name} is {meson.kind}: only a vector meson has a tensor_ratio")
    return BosonExchange(nucleon_mass, propagator, dict(mesons)).with_parameters({})


def bonn_b(*, nucleon_mass: Numeric = NUCLEON_MASS, propagator: str = PROPAGATORS[0]) -> BonnB:
    """Machleidt's Bonn B potential, with the mesons pi, eta, rho, omega, delta, sigma0 and sigma1.

        bonn_b().with_parameters({"pi.coupling": 13.6, "rho.tensor_ratio": 6.0})

    Its parameters were fitted with the default mass and propagator.
    """
    return BonnB(nucleon_mass, propagator, _BONN_B).with_parameters({})
