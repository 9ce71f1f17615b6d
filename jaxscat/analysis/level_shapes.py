"""The wave function of a level that has been found, and what follows from it. Lengths are in fm."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc
from jaxtyping import Complex, Float

from jaxscat.analysis.common import in_own_sector
from jaxscat.core.free_pair import Component, FreePair, free_pair, in_steps, is_free_pair
from jaxscat.core.job import Job
from jaxscat.core.kinematics import HBAR_C, Kinematics
from jaxscat.core.model import Model
from jaxscat.core.scattering_states import POWERS_OF_I
from jaxscat.equations import profiles
from jaxscat.equations.bound_state import Found, eigenvector, kernel_of
from jaxscat.equations.mesh import Points
from jaxscat.equations.methods import PartialWaves
from jaxscat.equations.problem import Problem
from jaxscat.equations.profiles import Expansion, Profile, Tails, graded_rule
from jaxscat.equations.scattering import on_vectors
from jaxscat.equations.states import States
from jaxscat.equations.waves import Label
from jaxscat.numerics.angular import clebsch_gordan, projections
from jaxscat.numerics.arrays import Numeric, abs_squared, einsum, epsilon, safe_divide
from jaxscat.numerics.promotion import cached_table
from jaxscat.numerics.special import spherical_bessel
from jaxscat.numerics.thresholds import physical_root


def components_of(model: Model, job: Job) -> list[Component]:
    """The lowest l comes first."""
    model = free_pair(model)
    found = [
        Component(label, member, place, model.wave_label(label, member))
        for member in model.weights(job.channel)
        for place, label in model.waves(job.grid.n_theta, member).labels().items()
        if model.is_physical(label.multiplet)
    ]
    return sorted(found, key=lambda c: (c.label.ell, c.label.j, c.label.multiplet, c.member))


class Shape(NamedTuple):
    """One level, with Σ ∫ u² dr = 1.

    Attributes:
        factors: u/r is the real part of these times the `profile`.
        signs: those of the waves in momentum space, which have no factor i^l.
        r, dr, u: a rule for integrals, and the waves on it.
        is_sound: the level exists, and its waves are real, as time reversal makes them.
    """

    profile: Profile
    factors: Complex[Array, " wave"]
    signs: Float[Array, " wave"]
    r: Float[Array, " r"]
    dr: Float[Array, " r"]
    u: Float[Array, "wave r"]
    probabilities: Float[Array, " wave"]
    asymptotic: Float[Array, " wave"]
    radius: Array
    quadrupole: Array
    is_sound: Array

    def in_space(self, r: Float[Array, " r"]) -> Float[Array, "wave r"]:
        return r * (self.factors[:, None] * self.profile(r / HBAR_C)).real

    def in_momenta(self, q: Float[Array, " q"]) -> Float[Array, "wave q"]:
        """Where the rule cannot follow j_l, the wave is smooth, and adds nothing."""
        ell = np.array(self.profile.tails.ell)

        def at(q: Array) -> Array:
            x = (q / HBAR_C * self.r).clip(max=150)
            weights = self.r * self.dr * erfc((x - 70) / 9) / 2
            return (self.u * weights * spherical_bessel(x, ell.max() + 1)[ell]).sum(1)

        values = lax.map(jax.checkpoint(at), q, batch_size=16).T
        return self.signs[:, None] * values * (2 / np.pi / HBAR_C**3) ** 0.5


def shape_of(
    model: Any, at: Kinematics, member: Array, found: Found, sector: float | None, job: Job
) -> Shape:
    components = components_of(model, job)
    if job.method.has_kernel:
        problem = level_problem(model, at, member, sector, job)
        inside, tails = _from_source(model, at, problem, member, found, components, job)
        profile, constants = profiles.bound(inside, tails)
        sector = None if isinstance(job.method, PartialWaves) else problem.sectors.m[0]
    else:
        profile = model.level_profile(at, job.grid, member, found.vector, components)
        edge = profile.edge[None]
        constants = profile.tails.constants(edge * profile.inside(edge), edge)[:, 0]
    table = _quadrupoles(tuple(c[:2] for c in components), model.states, sector)
    return _normalised(profile, constants, table, at.momentum)


def level_problem(
    model: Model, at: Kinematics, member: Numeric, sector: float | None, job: Job
) -> Problem:
    problem = model.problem(at, job.grid, member)
    if is_free_pair(model) and problem.mesh.layout is not None:
        layout = problem.mesh.layout._replace(lowest_band=in_steps(model.lowest_band(), 4))
        problem = problem._replace(mesh=problem.mesh._replace(layout=layout))
    return problem if sector is None else in_own_sector(problem, sector)


def _from_source(
    model: FreePair,
    at: Kinematics,
    problem: Problem,
    member: Array,
    found: Found,
    components: list[Component],
    job: Job,
) -> tuple[profiles.SturmianSum, Tails]:
    """ψ = G V ψ, with V ψ at the Sturmians' own momenta."""
    basis, kernel = job.method.basis, kernel_of(problem, job.method)
    expansion = Expansion.of(job.grid, problem.mesh, jnp.maximum(model.lowest_band(), at.momentum))
    free, shell = (model.propagation(at, q) for q in (expansion.q, jnp.zeros(1)))
    vector = eigenvector(kernel.apply, found.vector, found.exists, job.method)
    points = Points.product(expansion.q, problem.mesh.points.theta)
    rows = on_vectors(basis.potential(problem, points))
    source = basis.in_waves(problem, rows(kernel.root * vector.reshape(kernel.root.shape)))
    labels, members, places, _ = zip(*components, strict=True)
    multiplets, ell, _ = np.array(labels).astype(int).T
    shares = (member == np.array(members)) * POWERS_OF_I[ell % 4]
    channels = model.states.owners(len(model.states.spins), model.n_channels)[multiplets]
    eta: Any = None if problem.sommerfeld is None else -1j * problem.sommerfeld
    is_charged = problem.mesh.can_leave(len(model.states.spins)).any(0)[multiplets].tolist()
    momenta = physical_root(free.squared)
    tails = Tails(momenta, eta, *(tuple(x) for x in (ell.tolist(), channels.tolist(), is_charged)))
    source = source[*np.array(places).T] * shares[:, None]
    return expansion.propagated(source, free, shell, tails), tails


def _normalised(profile: Profile, constants: Array, quadrupoles: np.ndarray, kappa: Array) -> Shape:
    edge, eta = lax.stop_gradient((profile.edge, profile.tails.eta))
    attraction = 0 if eta is None else jnp.max(jnp.imag(eta), initial=0)
    length = lax.stop_gradient(1 / kappa) * (30 + 4 * attraction)
    rules = profile.inside.rule(edge), graded_rule(profile.edge, profile.edge + length, edge)
    r, dr = (HBAR_C * jnp.concatenate(parts) for parts in zip(*rules, strict=True))
    u, ell = r * profile(r / HBAR_C), np.array(profile.tails.ell)
    weights = (abs_squared(u) * dr).sum(1)
    lowest = (weights > epsilon() ** 0.5 * weights.sum()).argmax()
    sizes = abs(lax.stop_gradient(u[lowest]))
    outermost = u[lowest, jnp.where(sizes > 1e-3 * sizes.max(), r, 0).argmax()]
    factors = safe_divide(outermost.conj(), jnp.sqrt(abs_squared(outermost) * weights.sum()))
    # Between pairs of opposite parity, a real V(q′, q) leaves the wave imaginary in space.
    is_imaginary = ((factors**2 * u**2).real * dr).sum(1) < 0
    steps = ell - jnp.asarray(ell)[lowest]
    factors *= jnp.where(is_imaginary & (steps % 2 == 1), -1j, 1)
    u, lost = (factors[:, None] * u).real, (factors[:, None] * u).imag
    moments = einsum("ar,br->ab", u * r**2 * dr, u)
    return Shape(
        profile,
        factors,
        1.0 - 2 * (steps // 2 % 2),
        r,
        dr,
        u,
        (u**2 * dr).sum(1),
        (HBAR_C * factors * jnp.nan_to_num(constants)).real
        + jnp.where(jnp.isnan(constants), np.nan, 0),
        jnp.sqrt(jnp.trace(moments)),
        (quadrupoles * moments).sum() / 2,
        (lost**2 * dr).sum() < epsilon() ** 0.5,
    )


@cached_table
def _quadrupoles(
    waves: tuple[tuple[Label, float], ...], states: States, sector: float | None
) -> Float[np.ndarray, "wave wave"]:
    """P₂(cos θ) between the waves, at J_z = `sector` or else at J_z = J."""

    def between(out: Label, into: Label) -> float:
        m, spin = into.j if sector is None else sector, states.spins[into.multiplet]
        if out.multiplet != into.multiplet or (sector is None and out.j != into.j):
            return 0.0
        reduced = clebsch_gordan(into.ell, 0, 2, 0, out.ell) * (2 * into.ell + 1) ** 0.5
        return reduced and reduced / (2 * out.ell + 1) ** 0.5 * sum(
            clebsch_gordan(out.ell, m - s, spin, s, out.j)
            * clebsch_gordan(into.ell, m - s, spin, s, into.j)
            * clebsch_gordan(into.ell, m - s, 2, 0, out.ell)
            for s in projections(spin)
        )

    return np.array([[between(a, b) if m == n else 0.0 for b, n in waves] for a, m in waves])
