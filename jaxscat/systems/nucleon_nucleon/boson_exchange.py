"""One-boson exchange, with its azimuthal integrals in closed form, and the Bonn B potential."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Inexact

from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Requirement, positive, within_fit
from jaxscat.equations.factored import once_for_each
from jaxscat.equations.mesh import Grid, Points, transfer
from jaxscat.equations.spherical import Spherical
from jaxscat.numerics.arrays import Numeric, einsum, pytree, sqrt
from jaxscat.numerics.azimuth import partial_fractions, raised
from jaxscat.numerics.xla import fused_stack, pinned
from jaxscat.systems.nucleon_nucleon.mesons import Meson, numerators
from jaxscat.systems.nucleon_nucleon.model import (
    NUCLEON_MASS,
    PROPAGATORS,
    NucleonNucleonModel,
    electromagnetic_factors,
)
from jaxscat.systems.nucleon_nucleon.operators import POWERS_IN, POWERS_OUT, two_spins

_PARAMETERS = ("coupling", "mass", "cutoff", "tensor_ratio")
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

    def potential(self, at: Kinematics, grid: Grid, isospin: Numeric) -> Spherical:
        return _exchanges(list(self.mesons.values()), self.nucleon_mass, isospin)

    def options(self) -> dict[str, Any]:
        fields = ("kind", "isovector", "n", "only_isospin")
        mesons = {name: [getattr(m, field) for field in fields] for name, m in self.mesons.items()}
        return super().options() | {"mesons": mesons}

    def momentum_scale(self) -> Numeric:
        return 4 * sum(meson.cutoff for meson in self.mesons.values()) / len(self.mesons)

    def lowest_band(self) -> Numeric:
        return self.momentum_scale() / 16

    def tail_length(self, grid: Grid) -> Numeric:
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


def _exchanges(mesons: list[Meson], mass: Numeric, isospin: Numeric) -> Spherical:
    """In partial fractions, the numerators become weights that do not depend on the angles."""
    kinds = tuple(sorted({meson.kind for meson in mesons}))
    table = numerators(kinds)
    coupling, masses, cutoffs, kappa = fused_stack(
        [0.0 if (x := getattr(m, name)) is None else x for name in _PARAMETERS for m in mesons]
    ).reshape(len(_PARAMETERS), -1)
    factors = np.array([meson.isospin_factors() for meson in mesons]).T
    strength = 4 * np.pi * coupling * (factors[0] + (factors[1] - factors[0]) * isospin)
    poles, degrees = np.array([2 * meson.n for meson in mesons]), table.transfer.ravel()
    fractions = partial_fractions(masses**2, cutoffs**2, poles, degrees.max())
    own = fractions.exchange
    # The table is in units of the mass.
    by_degree = fractions.weights[:, degrees] / raised(jnp.square(mass), degrees)
    by_kappa = (strength[:, None] * raised(kappa[:, None], table.kappa.ravel()))[own]
    by_kind = np.eye(len(kinds))[[kinds.index(mesons[index].kind) for index in own]]
    shares = by_kind[:, :, None, None] * by_kappa[:, None, :, None] * by_degree[:, None, None]
    coefficients = einsum("fknt,kwntio->wfio", pinned(shares), table.coefficients)

    @once_for_each
    def right(points: Points) -> Array:
        return _side(points.q / mass, table.into, POWERS_IN)

    def weights(out: Points, into: Points) -> Array:
        left = _side(out.q / mass, table.out, POWERS_OUT)
        return einsum("wfio,wiq,wop->fwqp", coefficients, right(into), left)[:, :, None, None]

    def kernel(out: Points, into: Points, order: Array) -> Array:
        shift, poles = (x.reshape(-1, 1, 1, 1, 1) for x in (fractions.shift, fractions.poles))
        return transfer(out, into).power(shift, poles, order)

    return Spherical(two_spins(), kernel, weights)


def _side(q: Numeric, monomials: np.ndarray, powers: np.ndarray) -> Inexact[Array, "w monomial q"]:
    """One side's monomials, times its spinors' normalisation and minimal relativity's √(M/E)."""
    energy = sqrt(1 + q**2)
    values = (energy + 1) / (2 * sqrt(energy))
    for variable, power in zip((q**2, energy, 1 / (energy + 1)), monomials.T, strict=True):
        values *= raised(variable, power[:, None])
    return pinned(values) * raised(q, powers[:, None, None])


@pytree
class BonnB(BosonExchange):
    """See `bonn_b`."""

    name: ClassVar[str] = "bonn_b"

    def cautions(self, at: Kinematics) -> list[Requirement]:
        return [within_fit(self, at, "t_lab", 325)]


def one_boson_exchange(
    mesons: Mapping[str, Meson],
    *,
    nucleon_mass: Numeric = NUCLEON_MASS,
    propagator: str = PROPAGATORS[0],
    electromagnetic: bool = False,
) -> BosonExchange:
    """Nucleon-nucleon scattering by the exchange of these mesons, without retardation.

    Args:
        mesons: by name. Their parameters are then called, for example, "pi.coupling".
        nucleon_mass: in MeV.
        propagator: "blankenbecler_sugar" or "thompson".
        electromagnetic: add the electromagnetic forces beyond those of two point charges.

    Returns:
        A model for `solve`, in the channels "np", "nn", "pp", "I=0" and "I=1". Its amplitude is in
        fm: [*energies, *angles, 4, 4].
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
    factors = electromagnetic_factors(electromagnetic)
    model = BosonExchange(nucleon_mass, propagator, dict(mesons), electromagnetic=factors)
    return model.with_parameters({})


def bonn_b(
    *,
    nucleon_mass: Numeric = NUCLEON_MASS,
    propagator: str = PROPAGATORS[0],
    electromagnetic: bool = False,
) -> BonnB:
    """Machleidt's Bonn B potential, with the mesons pi, eta, rho, omega, delta, sigma0 and sigma1.

        bonn_b().with_parameters({"pi.coupling": 13.6, "rho.tensor_ratio": 6.0})

    Its parameters were fitted with the default mass and propagator. The keywords are those of
    `one_boson_exchange`.

    Returns:
        A model for `solve`, in the channels "np", "nn", "pp", "I=0" and "I=1". Its amplitude is in
        fm: [*energies, *angles, 4, 4].
    """
    factors = electromagnetic_factors(electromagnetic)
    return BonnB(nucleon_mass, propagator, _BONN_B, electromagnetic=factors).with_parameters({})
