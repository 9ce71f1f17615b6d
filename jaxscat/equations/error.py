"""The grid's error in one solution, estimated without solving again.

Radially, two rules for G give T-matrices that differ by exactly T′ (G′ − G) T. One pass through
the equation carries t to the nodes of a finer rule G′, along a single direction, which then stands
in for T′. Both rules can miss the ringing of a sharp edge alike, so t's own roughness counts too.
With charges, so does the part of V that lies beyond the Sturmians' reach.

In the angle, the error is the rescattering in the waves that the grid lacks. It follows from the
last waves that it has, and from how much of the Born term's peak they miss. A peak of V between two
high momenta does harm too, and shows in V's response to the highest wave.

The constants make the estimate a few times too large on most problems of scripts/battery.py.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Inexact
from scipy.special import eval_legendre

from jaxscat.equations.coulomb import Distortion
from jaxscat.equations.mesh import Grid, Mesh, scaled
from jaxscat.equations.methods import Basis
from jaxscat.equations.problem import Problem
from jaxscat.equations.scattering import on_vectors
from jaxscat.numerics.arrays import abs_squared, einsum, safe_divide, stack
from jaxscat.numerics.krylov import Vector
from jaxscat.numerics.promotion import cached_table
from jaxscat.numerics.quadrature import gauss

_RADIAL = np.array([[20.0], [12.0]])
_RINGING, _FAR, _ALIASED, _TAIL, _PEAK = 0.25, 0.2, 30.0, 0.5, 0.5
_SLOWEST_DECAY = 0.7
_NOISE = 1e-6  # An imaginary part below this share of the amplitude may be rounding.


class Evidence(NamedTuple):
    """Sizes in the units of t, which add up over the problems of a collision.

    The pairs are for t and for its imaginary part, which gives the total cross section. Each exit
    has its own sizes, so that a weak reaction is judged by itself; a closed one has zeros.

    Attributes:
        size: of t on shell.
        defect: of the radial rule.
        aliased: the same of the polar rule, off shell.
        tail: the rescattering beyond the last wave.
        peak: the Born term forward and backward, and its difference from what the grid sees.
    """

    size: Float[Array, "2 channel"]
    defect: Float[Array, "2 channel"]
    aliased: Float[Array, " channel"]
    tail: Float[Array, "2 channel"]
    peak: Float[Array, "2 channel"]

    def relative_errors(self) -> Float[Array, " 2"]:
        """Radially and in the angle."""
        size = self.size + _NOISE * self.size[0]
        # Only the entrance's imaginary part is an observable.
        size = jnp.where(np.arange(size.shape[1]) == 0, size, size[0])
        radial, tail = (safe_divide(x, size).max(0) for x in (_RADIAL * self.defect, self.tail))
        missed = safe_divide(self.peak[1], jnp.maximum(self.peak[0], size[0]))
        aliased = safe_divide(self.aliased, size[0])
        return stack([radial, _ALIASED * aliased + _TAIL * tail + _PEAK * missed**2]).max(1)


def finer(grid: Grid) -> Grid:
    """The grid of G′. Six more points are the fewest that reach each of its panels."""
    return scaled(grid, max(1.25, 1 + 6 / grid.n_q), 1)


def evidence(
    problem: Problem, sample: Problem, rows: Partial, basis: Basis, t: Vector, born: Vector
) -> Evidence:
    """`sample` is `basis.sample` on the `finer` grid, and `rows` the product with V to there."""
    mesh, rescattered, eta = problem.mesh, t - born, problem.sommerfeld
    further, outgoing = None, jnp.zeros(())
    if eta is not None:
        distortion = Distortion.of(eta, mesh, basis.orbitals(problem))
        further, outgoing = distortion.incoming() + distortion.coupling(t), distortion.outgoing(t)
    on_shell = mesh.on_shell(jnp.stack([t, rescattered])) + outgoing
    whole, rest = jax.vmap(functools.partial(_by_order, problem, basis))(on_shell)
    # Between the mean over the angles and the peak, as the error may have the shape of either.
    typical = safe_divide(whole[0] ** 2, 2 * np.arange(whole.shape[-1]) + 1).sum(-1) ** 0.5
    size = stack([(typical * whole[0].sum(-1)) ** 0.5, whole[1].sum(-1)])
    exact = problem.born_on_shell(ends := np.array([0, np.pi]))
    missed = exact - basis.at_angles(problem, mesh.on_shell(born), ends)
    peak = (abs(jnp.stack([exact, missed])).max((1, 2, 4, 5))[:, None] * problem.exits).max(-1)
    shares = _relative_defects(problem, sample, rows, basis, t, further)
    defects = shares * _loop_size(mesh, basis.weights(problem), t, rescattered)
    if mesh.exits is not None:
        # What spoils the entrance's loop spoils each exit's amplitude in proportion.
        defects = jnp.maximum(defects, defects[:, :1] * safe_divide(size[0], size[0, 0]))
    if eta is not None:
        defects = defects.at[0].add(_FAR * _far_out(problem, distortion, t))
    # The Born term's high waves may be missing, or may all share one Coulomb distortion.
    wrong = 2 * (not problem.has_all_waves) + (0 if eta is None else jnp.minimum(jnp.abs(eta), 1))
    wrong = jnp.maximum(wrong, jnp.ravel(wrong)[0]) if jnp.ndim(wrong) else wrong
    tail = _tail(rest).at[0].add(wrong * peak[1])
    found = Evidence(size, defects[:2], defects[2], tail, peak)
    return found if mesh.exits is None else Evidence(*(x * mesh.exits.is_open for x in found))


def _by_channel(mesh: Mesh, values: Array) -> Inexact[Array, "*rest channel"]:
    """The sum over the last two axes, the states and points: of all, and then of each exit."""
    if mesh.exits is None:
        return values.sum((-2, -1))[..., None]
    channels = np.arange(mesh.n_channels)
    counts = (mesh.channels_of(values.shape[-2])[:, None] == channels) | (channels == 0)
    return einsum("...s,sc->...c", values.sum(-1), 1.0 * counts)


def _total(mesh: Mesh, values: Array) -> Float[Array, " channel"]:
    return _by_channel(mesh, values).reshape(-1, mesh.n_channels).sum(0)


def _relative_defects(
    problem: Problem,
    sample: Problem,
    rows: Partial,
    basis: Basis,
    t: Vector,
    further: Vector | None,
) -> Float[Array, "3 channel"]:
    """The relative error of ∫ t G t: radially, the imaginary part of that, and in the angle."""
    mesh, wave, weights = problem.mesh, basis.weights(problem) * t, basis.weights(sample)
    probes = basis.probes(problem, wave)
    argument = wave if further is None else wave + further
    images = on_vectors(rows)(argument if probes is None else jnp.concatenate([argument, probes]))
    smooth = images[: len(wave)]
    fine = basis.source(sample, rows, mesh) + smooth
    coarse = (wave * t)[..., : basis.weights(basis.sample(problem)).shape[-1]]
    change = _by_channel(mesh, weights * fine**2) - _by_channel(mesh, coarse)
    aliased = jnp.zeros(())
    if probes is not None:
        # V falls geometrically with the wave, and the rule mistakes wave 2n for the lowest.
        lowest, highest = abs_squared(images[-2:]).sum((1, 2))
        # An oscillating V has zeros in its lowest wave, where the solution's own response counts.
        lowest = jnp.maximum(lowest, abs_squared(smooth).sum((0, 1, 2)))
        n = len(mesh.polar)
        share = jnp.minimum(safe_divide(highest, lowest), 1) ** (n / (n - 1))
        aliased = _total(mesh, share * abs(weights * fine) * jnp.minimum(abs(fine), abs(smooth)))
    defects = stack([abs(change).sum((0, 1)), abs(change.imag).sum((0, 1)), aliased])
    ringing = _ringing(mesh, basis.weights(problem), t)
    return safe_divide(defects, _total(mesh, abs(coarse))).at[0].add(_RINGING * ringing)


def _ringing(mesh: Mesh, weights: Array, t: Vector) -> Float[Array, ""]:
    """The share of ∫ |G t²| that lies in the last few polynomials which the tail's rule holds."""
    if mesh.tail is None:
        return jnp.zeros(())
    q = jnp.ravel(mesh.points.q)
    nodes, gauss_weights = gauss(n := len(range(len(q))[mesh.tail]))
    degrees = np.arange(n - min(4, n // 4), n)
    highest = eval_legendre(degrees, 2 * nodes[:, None] - 1) * np.sqrt(2 * degrees + 1)
    values, measure = (
        x.reshape(*x.shape[:-1], -1, len(q))[..., mesh.tail] for x in (t, abs(weights))
    )
    # Without its pole, the measure is smooth.
    root = jnp.sqrt(measure * (1 - (q[-1] / q[mesh.tail]) ** 2) * gauss_weights)
    roughness = abs_squared(einsum("...q,qd->...d", values * root, highest)).sum()
    return safe_divide(roughness, (abs(weights) * abs_squared(t)).sum())


def _far_out(problem: Problem, distortion: Distortion, t: Vector) -> Float[Array, ""]:
    """How t on shell would change if the Coulomb force ended at a smaller radius."""
    assert problem.sommerfeld is not None
    sooner = Distortion.of(problem.sommerfeld, problem.mesh, distortion.orbitals, fading=0.5)
    change = 2 * (sooner.incoming() - distortion.incoming())
    change += sooner.coupling(t) - distortion.coupling(t)
    return abs((change * t).sum((2, 3))).sum()


def _loop_size(
    mesh: Mesh, weights: Array, t: Vector, rescattered: Vector
) -> Float[Array, " channel"]:
    """The size of T G t. That of t G t falls short if the source is weaker, such as a photon."""
    rest, born, whole = (
        _total(mesh, abs(weights) * abs_squared(x)) for x in (rescattered, t - rescattered, t)
    )
    typical = safe_divide(whole, _total(mesh, abs(weights * t)))
    # An exit may have no Born term at all.
    most = jnp.where(np.arange(mesh.n_channels) == 0, np.inf, 1)
    return jnp.maximum(whole / 2, jnp.minimum(safe_divide(rest, born), most) ** 0.5 * typical)


def _by_order(problem: Problem, basis: Basis, on_shell: Vector) -> Float[Array, "2 channel order"]:
    """The most that each Legendre function adds to t, and to its imaginary part."""
    n = len(problem.mesh.polar)
    theta = np.arccos(1 - 2 * gauss(n + 2)[0])
    values = basis.at_angles(problem, on_shell, theta)[..., 0]
    leaving = problem.exits.any(0)
    orders = abs(problem.sectors.orders(problem.states.projections[leaving]))
    projections = np.array([[_projection(n, int(order)) for order in row] for row in orders])
    waves = einsum("cmsk,mskl->cmsl", values[:, :, leaving], projections)
    squares = stack([abs_squared(waves), waves.imag**2])
    return einsum("xcmsl,es->xel", squares, 1.0 * problem.exits[:, leaving]) ** 0.5


@cached_table
def _projection(n: int, order: int) -> Float[np.ndarray, "angle order"]:
    nodes, weights = gauss(n + 2)
    cosine = 1 - 2 * nodes
    root = np.sqrt(weights)[:, None]
    functions = np.polynomial.legendre.legvander(cosine, n - 1).T * (1 - cosine**2) ** (order / 2)
    return root * np.linalg.qr(root * functions.T)[0] * np.sqrt(2 * np.arange(n) + 1)


def _tail(waves: Float[Array, "2 channel order"]) -> Float[Array, "2 channel"]:
    """Continue the last two quarters of the waves as a geometric series."""
    width = max(waves.shape[-1] // 4, min(2, waves.shape[-1] // 2))
    last, before = waves[..., -width:].sum(-1), waves[..., -2 * width : -width].sum(-1)
    decay = jnp.minimum(safe_divide(last, before), _SLOWEST_DECAY)
    return last * decay**0.5 / (1 - decay)
