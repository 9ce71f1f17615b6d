"""One-boson exchange, with its azimuthal integrals in closed form, and the Bonn B potential."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement, positive
from jaxscat.equations.mesh import Grid, Points, transfer
from jaxscat.equations.potentials import Kernel, order_array
from jaxscat.numerics.arrays import Numeric, pytree, stack
from jaxscat.numerics.azimuth import partial_fractions
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.polynomial import Polynomial
from jaxscat.numerics.xla import pinned
from jaxscat.systems.nucleon_nucleon.mesons import OPERATORS, Legs, Meson
from jaxscat.systems.nucleon_nucleon.model import NUCLEON_MASS, PROPAGATORS, NucleonNucleonModel
from jaxscat.systems.nucleon_nucleon.operators import Invariants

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
        groups: dict[tuple[str, int], list[Meson]] = {}
        for meson in self.mesons.values():
            groups.setdefault((meson.kind, meson.n), []).append(meson)

        def harmonics(out: Points, into: Points, orders: list[Numeric]) -> Array:
            momentum, order = transfer(out, into), order_array(orders).reshape(-1, 1, 1, 1, 1, 1)
            terms = (
                contract(
                    "meson, meson w i q o p, order meson i q o p -> order w i q o p",
                    stack([meson.strength(isospin) for meson in mesons]),
                    pinned(weight),
                    pinned(momentum.power(shift, exponent, order)),
                )
                for mesons in groups.values()
                for weight, shift, exponent in _fractions(mesons, self.nucleon_mass, out.q, into.q)
            )
            return functools.reduce(jnp.add, terms)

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

    def parameters(self) -> dict[str, Any]:
        # Only a vector meson has a tensor coupling.
        unused = {f"{name}.tensor_ratio" for name, m in self.mesons.items() if m.kind != "vector"}
        return {name: value for name, value in super().parameters().items() if name not in unused}


def _fractions(
    mesons: list[Meson], mass: Numeric, p: Numeric, q: Numeric
) -> Iterator[tuple[Float[Array, "meson w 1 q 1 p"], Float[Array, "meson 1 1 1 1"], int]]:
    """The `partial_fractions` of the functions w for unit strength, for mesons of one kind."""

    def each(value: Callable[[Meson], Numeric]) -> Array:
        return stack([value(meson) for meson in mesons]).reshape(-1, 1, 1, 1, 1)

    legs = Legs(mass, jnp.sqrt(mass**2 + p**2), jnp.sqrt(mass**2 + q**2))
    at = Invariants(p**2, q**2, Polynomial((p**2 + q**2) / 2, -0.5))
    kappa = each(lambda meson: 0.0 if meson.tensor_ratio is None else meson.tensor_ratio)
    functions = OPERATORS[mesons[0].kind](legs, at, kappa).functions(at)
    rows = itertools.zip_longest(*(Polynomial.of(f).coefficients for f in functions), fillvalue=0)
    factor = legs.normalisation * jnp.ones_like(kappa)
    numerator = [pinned(stack([c * factor for c in row], 1)) for row in rows]
    shifts = (
        each(lambda meson: meson.mass**2)[:, None],
        each(lambda meson: meson.cutoff**2)[:, None],
    )
    for weight, shift, exponent in partial_fractions(*shifts, 2 * mesons[0].n, numerator):
        yield jnp.asarray(weight), jnp.squeeze(shift, 1), exponent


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
