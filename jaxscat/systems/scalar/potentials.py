"""The built-in spinless potentials, whose azimuthal transforms have closed forms."""

from collections.abc import Sequence
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxscat.core.kinematics import HBAR_C, Kinematics
from jaxscat.core.model import Requirement, positive
from jaxscat.core.parameters import as_parameter
from jaxscat.equations.factored import Factored, Products
from jaxscat.equations.mesh import Grid, Points, transfer
from jaxscat.equations.potentials import Potential
from jaxscat.equations.spherical import without_spin
from jaxscat.numerics.arrays import Numeric, pytree
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.xla import fused_stack
from jaxscat.systems.scalar.charges import checked_charges
from jaxscat.systems.scalar.model import ScalarModel, central

# The nucleon's mass for which ħ²/m = 41.47 MeV fm², as is usual with these potentials.
DEFAULT_MASS = HBAR_C**2 / 41.47


class _Exchanges(ScalarModel):
    """V(r) = Σ strength · exp(−mass · r)/r."""

    def terms(self) -> dict[str, tuple[Numeric, Numeric]]:
        """The strength and the mass of each term, by the name of the mass."""
        raise NotImplementedError

    def potential(self, at: Kinematics, grid: Grid) -> Potential:
        strengths, masses = map(fused_stack, zip(*self.terms().values(), strict=True))

        def kernel(out: Points, into: Points, order: Array) -> Array:
            each = transfer(out, into).exchange(masses.reshape(-1, 1, 1, 1, 1) ** 2, order)
            weights = strengths[None] / (2 * jnp.pi**2 * HBAR_C)
            return contract("w k, n k i q o p -> n w i q o p", weights, each)

        return central(kernel)

    def momentum_scale(self) -> Numeric:
        masses = fused_stack([mass for _, mass in self.terms().values()])
        return 2 * jnp.sqrt(jnp.mean(masses**2))

    def requirements(self, at: Kinematics) -> list[Requirement]:
        masses = [positive(name, mass) for name, (_, mass) in self.terms().items()]
        return [*masses, *super().requirements(at)]


@pytree
class Yukawa(_Exchanges):
    """See `yukawa`."""

    name: ClassVar[str] = "yukawa"

    strengths: tuple[Numeric, ...]
    exchange_masses: tuple[Numeric, ...]

    def terms(self) -> dict[str, tuple[Numeric, Numeric]]:
        pairs = zip(self.strengths, self.exchange_masses, strict=True)
        return {f"exchange_masses.{index}": pair for index, pair in enumerate(pairs)}


@pytree
class MalflietTjon(_Exchanges):
    """See `malfliet_tjon`."""

    name: ClassVar[str] = "malfliet_tjon"

    repulsion: Numeric
    attraction: Numeric
    repulsion_mass: Numeric
    attraction_mass: Numeric

    def terms(self) -> dict[str, tuple[Numeric, Numeric]]:
        return {
            "repulsion_mass": (self.repulsion, self.repulsion_mass),
            "attraction_mass": (-self.attraction, self.attraction_mass),
        }


@pytree
class Yamaguchi(ScalarModel):
    """See `yamaguchi`."""

    name: ClassVar[str] = "yamaguchi"
    default_grid: ClassVar[Grid] = Grid(32, 4)

    strength: Numeric
    beta: Numeric

    def potential(self, at: Kinematics, grid: Grid) -> Potential:
        def vertex(points: Points) -> Array:
            return 1 / (jnp.square(points.q) + self.beta**2).reshape(1, 1, 1, -1)

        products = Products(lambda at: vertex(at) * -self.strength, vertex, powers=(0,))
        return Factored.of(without_spin(), None, products)

    def momentum_scale(self) -> Numeric:
        return self.beta

    def requirements(self, at: Kinematics) -> list[Requirement]:
        return [positive("beta", self.beta), *super().requirements(at)]


def yukawa(
    strengths: Sequence[Numeric],
    exchange_masses: Sequence[Numeric],
    *,
    projectile_mass: Numeric = DEFAULT_MASS,
    target_mass: Numeric = DEFAULT_MASS,
    relativistic: bool = False,
    charges: Sequence[Numeric] | None = None,
    charge_radius: Numeric | None = None,
) -> Yukawa:
    """V(r) = Σ strength · exp(−mass · r/ħc)/r between two spinless particles.

    Args:
        strengths: one for each term, in MeV fm. Negative attracts, and a negative imaginary
            part absorbs.
        exchange_masses: one for each term, in MeV.
        projectile_mass: in MeV.
        target_mass: in MeV.
        relativistic: use relativistic kinematics and the propagator 1/(W − E₁ − E₂).
        charges: those of the projectile and the target in units of e, for the Coulomb force.
        charge_radius: in fm, if one of the two is a uniformly charged sphere.

    Returns:
        A spinless model for `solve`. Its amplitude is in fm: [*energies, *angles].
    """
    lists = [
        x if isinstance(x, list | tuple) or getattr(x, "shape", None) else [x]
        for x in (strengths, exchange_masses)
    ]
    strengths, exchange_masses = (tuple(map(as_parameter, x)) for x in lists)
    if not 0 < len(strengths) == len(exchange_masses):
        raise ValueError(
            f"there are {len(strengths)} strengths and {len(exchange_masses)} exchange masses: "
            "give one of each for every term"
        )
    masses = as_parameter(projectile_mass), as_parameter(target_mass)
    coulomb = checked_charges(charges, charge_radius)
    return Yukawa(*masses, relativistic, strengths, exchange_masses, coulomb=coulomb)


def malfliet_tjon(
    repulsion: Numeric = 1438.72,
    attraction: Numeric = 626.885,
    repulsion_mass: Numeric = 3.11 * HBAR_C,
    attraction_mass: Numeric = 1.55 * HBAR_C,
    *,
    projectile_mass: Numeric = DEFAULT_MASS,
    target_mass: Numeric = DEFAULT_MASS,
    relativistic: bool = False,
    charges: Sequence[Numeric] | None = None,
    charge_radius: Numeric | None = None,
) -> MalflietTjon:
    """V(r) = [repulsion · exp(−repulsion_mass · r) − attraction · exp(−attraction_mass · r)]/r.

    The defaults are Malfliet and Tjon's potential III, acting in every wave. It binds two
    spinless nucleons by 2.2307 MeV. Strengths are in MeV fm and masses in MeV; the keywords are
    those of `yukawa`.

    Returns:
        A spinless model for `solve`. Its amplitude is in fm: [*energies, *angles].
    """
    masses = as_parameter(projectile_mass), as_parameter(target_mass)
    values = map(as_parameter, (repulsion, attraction, repulsion_mass, attraction_mass))
    coulomb = checked_charges(charges, charge_radius)
    return MalflietTjon(*masses, relativistic, *values, coulomb=coulomb)


def yamaguchi(
    strength: Numeric = 3392.0,
    beta: Numeric = 285.9,
    *,
    projectile_mass: Numeric = DEFAULT_MASS,
    target_mass: Numeric = DEFAULT_MASS,
    relativistic: bool = False,
    charges: Sequence[Numeric] | None = None,
    charge_radius: Numeric | None = None,
) -> Yamaguchi:
    """The separable S-wave potential V(q′, q) = −strength / [(q′² + β²)(q² + β²)].

    The strength is in MeV² and β in MeV. The defaults bind two nucleons by 2.22 MeV; the
    keywords are those of `yukawa`.

    Returns:
        A spinless model for `solve`. Its amplitude is in fm: [*energies, *angles].
    """
    masses = as_parameter(projectile_mass), as_parameter(target_mass)
    values, coulomb = map(as_parameter, (strength, beta)), checked_charges(charges, charge_radius)
    return Yamaguchi(*masses, relativistic, *values, coulomb=coulomb)
