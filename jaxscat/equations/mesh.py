"""Where an equation is sampled: grid sizes, points and their weights."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float, Inexact, Int

from jaxscat.equations.states import States
from jaxscat.numerics.arrays import Numeric, namespace, sqrt, stack
from jaxscat.numerics.azimuth import Transfer
from jaxscat.numerics.quadrature import (
    bound_weights,
    n_inner,
    n_shared,
    polar_rule,
    pole_rule,
    radial_rule,
    shared_nodes,
    shared_rule,
)
from jaxscat.numerics.thresholds import missed_poles

# A shared mesh's first panel ends this far above its band, to keep the pole clear of the tail.
EDGE = 1.3


@dataclasses.dataclass(frozen=True)
class Grid:
    """The numbers of quadrature points.

    Attributes:
        n_q: radial points, without the on-shell one or those that replace it in a sweep.
        n_theta: polar points, an even number. With `method="partial_waves"`, the values of J.
        n_phi: azimuthal points, for a potential that has no closed form. Default: 2 n_theta.
        n_q0: points in the relative energy, for the four-dimensional equation.
    """

    n_q: int
    n_theta: int
    _: dataclasses.KW_ONLY
    n_phi: int | None = None
    n_q0: int | None = None

    def __post_init__(self) -> None:
        for name, least in {"n_q": 4, "n_theta": 2, "n_phi": 2, "n_q0": 2}.items():
            value = getattr(self, name)
            if value is None and name in ("n_phi", "n_q0"):
                continue
            if not isinstance(value, Integral) or int(value) < least:
                raise ValueError(f"{name} is {value!r}: give a whole number of at least {least}")
            object.__setattr__(self, name, int(value))
        if self.n_theta % 2:
            raise ValueError(
                f"n_theta is {self.n_theta}, but the angles come in mirror pairs: "
                f"use {self.n_theta + 1}"
            )

    def __str__(self) -> str:
        return " × ".join(str(n) for n in dataclasses.astuple(self) if n is not None)


def scaled(grid: Grid, radial: float, angular: float) -> Grid:
    """The grid with these multiples of its points. The relative energy counts as radial."""

    def times(n: Any, factor: float, least: int = 2) -> Any:
        return n if n is None or factor == 1 else max(least, 2 * math.ceil(n * factor / 2 - 1e-9))

    return Grid(
        times(grid.n_q, radial, least=4),
        times(grid.n_theta, angular),
        n_phi=times(grid.n_phi, angular),
        n_q0=times(grid.n_q0, radial),
    )


class Points(NamedTuple):
    """Relative momenta in the xz plane. The fields broadcast to the shape [angle, radial]."""

    q: Numeric
    theta: Any
    q0: Numeric = 0.0

    @classmethod
    def product(cls, q: Numeric, theta: Numeric) -> "Points":
        """Every size in `q` in every direction in `theta`."""
        return cls(jnp.reshape(q, (1, -1)), None).at_angles(theta)

    @property
    def x(self) -> Array:
        return self.q * namespace(self.theta).sin(self.theta)

    @property
    def z(self) -> Array:
        return self.q * namespace(self.theta).cos(self.theta)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(jnp.shape(field) for field in self))

    @property
    def on_axis(self) -> bool:
        """Known to lie along +z, where nothing depends on the azimuth (the paper's Eq. 4)."""
        return isinstance(self.theta, np.ndarray) and not self.theta.any()

    def along_axis(self) -> "Points":
        """The same radial points along +z."""
        return self._replace(theta=np.zeros((1, 1)))

    def at_angles(self, theta: Numeric) -> "Points":
        """The same radial points in other directions."""
        theta = theta if isinstance(theta, np.ndarray) else jnp.asarray(theta)
        return self._replace(theta=theta.reshape(-1, 1))

    def radial(self, part: slice) -> "Points":
        """Some of the radial points."""
        q, q0 = (x[:, part] if jnp.ndim(x) else x for x in (self.q, self.q0))  # type: ignore[index]
        return self._replace(q=q, q0=q0)

    def forward_half(self) -> "Points":
        """The first half of the angles, of which the second half is the mirror image."""
        return self.at_angles(self.theta[: len(self.theta) // 2])

    def with_mirror_images(self) -> "Points":
        """These points, and then their reflections by z → −z."""
        return self.at_angles(namespace(self.theta).concatenate([self.theta, np.pi - self.theta]))

    def as_incoming(self) -> "Points":
        """With two more axes, so that a formula in both sides has the shape [*into, *out]."""
        return jax.tree.map(lambda x: x[..., None, None] if jnp.ndim(x) else x, self)


def transfer(out: Points, into: Points, crossed: bool | np.ndarray = False) -> Transfer:
    """(q′ − q)², or (q′ + q)² if `crossed`, as a function of the azimuth between the two."""
    along = out.z + (2 * crossed - 1) * into.z
    slope = None if into.on_axis or out.on_axis else 2 * out.x * into.x
    return Transfer(along**2 + (out.x - into.x) ** 2, slope, crossed)


class Layout(NamedTuple):
    """Where a mesh's first panel ends, and the lengths of its tail.

    Attributes:
        numerators: the `Propagator`'s n.
        momenta: those on shell, which are imaginary in a closed channel.
        lowest_band: below threshold, the Coulomb force needs it as well.
        heights: at a complex energy, Im k there or nearby.
    """

    edge: Numeric
    scale: Numeric
    reach: Numeric | None
    numerators: Inexact[Array, "channel radial_or_1"]
    momenta: Inexact[Array, " channel"]
    lowest_band: Any = None
    heights: Float[Array, " channel"] | None = None


class Exits(NamedTuple):
    """Of several channels: which are open, and the weights of each at its own threshold."""

    is_open: Bool[Array, " channel"]
    at_threshold: Float[Array, "multiplet 1 radial"]


class PoleTerms(NamedTuple):
    """What a mesh with no point on shell lacks: strength · vector vectorᵀ. `measure` is q² dq."""

    strengths: Complex[Array, " multiplet"]
    vectors: Complex[Array, "multiplet radial"]
    measure: Float[Array, " radial"]


class Mesh(NamedTuple):
    """A rule for ∫ d³q G(q) f(q), once the azimuth is gone.

    Attributes:
        points: the nodes, with the angles in mirror order (see `polar_rule`). The last radial point
            is on shell in the entrance channel, the one before it in the next channel, and so on.
        radial: 2π q² dq G, for each multiplet's own propagator.
        polar: d cos θ.
        tail: the radial points of the Gauss rule that reaches to high momenta, if there is one.
        shell: on a shared mesh, what each radial point adds to a value at each channel's own.
        states: they tell the channels apart, if those differ in their spins.
    """

    points: Points
    radial: Inexact[Array, "multiplet angle_or_1 radial"]
    polar: Float[np.ndarray, " angle"]
    tail: slice | None = None
    shell: Float[Array, "channel radial"] | None = None
    layout: Layout | None = None
    exits: Exits | None = None
    poles: PoleTerms | None = None
    states: States = States.of(0)

    @property
    def n_channels(self) -> int:
        return 1 if self.exits is None else len(self.exits.is_open)

    def channels_of(self, count: int) -> Int[np.ndarray, " row"]:
        """That of each of so many states, multiplets or channels of a wave."""
        return self.states.owners(count, self.n_channels)

    def propagators_of(self, count: int) -> Int[np.ndarray, " row"]:
        """The same for the rows of `radial`."""
        return self.states.owners(count, len(self.radial))

    def can_leave(self, count: int) -> Bool[Any, "channel row"]:
        """Which of them can be on shell: in each channel, those of its first propagator."""
        count_with_pole = self.n_channels if self.layout is None else len(self.layout.momenta)
        firsts = np.arange(0, len(self.radial), len(self.radial) // count_with_pole)
        return self.propagators_of(count) == firsts[:, None]

    def on_shell(
        self, values: Inexact[Array, "*rest state point"]
    ) -> Inexact[Array, "*rest state angle"]:
        """Each state's values at its own channel's radial point."""
        return self.at_exits(values.reshape(*values.shape[:-1], -1, self.points.shape[1]))

    def at_exits(
        self, rays: Inexact[Array, "*rest state angle radial"]
    ) -> Inexact[Array, "*rest state angle"]:
        """The same for radial points of which the last are the mesh's."""
        if (n := self.n_channels) == 1:
            return rays[..., -1]
        is_own = np.eye(n)[self.channels_of(rays.shape[-3]), ::-1]
        return (rays[..., -n:] * is_own[:, None]).sum(-1)


# Gives n, for the open multiplet's G = n / (q̂² − q² + iε), and then G of each closed one.
Propagator = Callable[[Points], Sequence[Numeric]]


def scattering_mesh(
    grid: Grid, pole: Numeric, scale: Numeric, propagator: Propagator, reach: Numeric | None = None
) -> Mesh:
    """The mesh for a propagator with its pole at |q| = `pole`, which is the last radial point."""
    q, singular = pole_rule(grid.n_q, pole, scale, reach)
    nodes, dq = radial_rule(grid.n_q, jnp.real(pole), scale, reach)
    mesh, _ = _mesh(grid, q, singular, jnp.append(nodes**2 * dq, 0), propagator)
    return mesh._replace(tail=slice(n_inner(grid.n_q), -1))


def shared_mesh(
    grid: Grid,
    pole: Numeric,
    top: Numeric,
    scale: Numeric,
    propagator: Propagator,
    reach: Numeric | None,
) -> Mesh:
    """The same on points that serve every real pole up to `top`, which moves only the last."""
    lengths = EDGE * top, scale + top, reach
    q, dq, singular, shell = shared_rule(grid.n_q, pole, *lengths)
    mesh, numerator = _mesh(grid, q, singular, q**2 * dq, propagator)
    heights = jax.lax.stop_gradient(q[-1:].imag) if jnp.iscomplexobj(q) else None
    layout = Layout(*lengths, jnp.ravel(numerator)[None], q[-1:], heights=heights)
    return mesh._replace(tail=slice(n_shared(grid.n_q), -1), shell=shell[None], layout=layout)


def off_shell_mesh(
    grid: Grid,
    squared: Array,
    top: Numeric,
    scale: Numeric,
    propagator: Propagator,
    reach: Numeric | None,
) -> Mesh:
    """The same points at any q̂² on the physical sheet, with none on shell."""
    q, dq = shared_nodes(grid.n_q, EDGE * top, scale + top, reach)
    mesh, numerator = _mesh(grid, q, q**2 * dq / (squared - q**2), q**2 * dq, propagator)
    return with_poles(mesh, grid, (q, dq, EDGE * top), squared[None], jnp.ravel(numerator)[None])


def with_poles(
    mesh: Mesh, grid: Grid, rule: tuple[Array, Array, Numeric], squared: Array, numerators: Array
) -> Mesh:
    """Each channel's first propagator has a pole. `rule` is the nodes, dq and the edge."""
    strengths, lagrange = missed_poles(grid.n_q, *rule, squared)
    is_first = np.arange(len(mesh.radial) // len(squared)) == 0
    vectors = jnp.repeat(lagrange * sqrt(numerators + 0j), len(is_first), 0)
    strengths = 2 * np.pi * (strengths[:, None] * is_first).ravel()
    return mesh._replace(poles=PoleTerms(strengths, vectors, rule[0] ** 2 * rule[1]))


def bound_mesh(
    grid: Grid,
    kappa: Numeric,
    scale: Numeric,
    propagator: Propagator,
    reach: Numeric | None = None,
    centre: Numeric | None = None,
) -> Mesh:
    """The real mesh below threshold, where q̂² = −κ² and there is no pole."""
    centre = kappa if centre is None else centre
    q, dq = radial_rule(grid.n_q, centre, scale, reach)
    weights = bound_weights(q, dq, kappa**2, scale, reach)
    mesh, numerator = _mesh(grid, q, weights, q**2 * dq, propagator)
    layout = Layout(2 * centre, scale, reach, jnp.ravel(numerator)[None], jnp.ravel(1j * kappa))
    return mesh._replace(tail=slice(n_inner(grid.n_q), None), layout=layout)


def _mesh(
    grid: Grid, q: Array, singular: Array, regular: Array, propagator: Propagator
) -> tuple[Mesh, Numeric]:
    """The mesh, and the propagator's n on it."""
    theta, polar = polar_rule(grid.n_theta)
    points = Points.product(q, theta)
    numerator, *closed = propagator(points)
    radial = stack([numerator * singular[None], *(g * regular[None] for g in closed)])
    return Mesh(points, 2 * jnp.pi * radial, polar), numerator
