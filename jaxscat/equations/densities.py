"""|ψ|², averaged over directions, on radii that serve every source.

The wave that comes in has a closed form. So only the few waves that scatter are summed, and each
adds 2 Re ψ₀* ψ_sc + |ψ_sc|².
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc
from jaxtyping import Complex, Float, Inexact, Int

from jaxscat.equations.coulomb import faded, in_sturmians
from jaxscat.equations.mesh import Mesh
from jaxscat.equations.profiles import LONGER, faded_far_out
from jaxscat.numerics import coulomb, coulomb_waves
from jaxscat.numerics.arrays import Numeric, abs_squared, einsum, real_product
from jaxscat.numerics.sturmians import in_space, propagated

_STEP, _UNIT = 0.075, 0.5 / 197.327  # The second is in MeV⁻¹.
N_RADII = 96  # They reach to 330 fm.


def radial_rule(count: int = N_RADII) -> tuple[np.ndarray, np.ndarray]:
    """Radii in MeV⁻¹ and their steps: the midpoint rule for r ∝ sinh x."""
    x = _STEP * (np.arange(count) + 0.5)
    return _UNIT * np.sinh(x), _UNIT * _STEP * np.cosh(x)


RADII, _STEPS = radial_rule()


class Inside(NamedTuple):
    """Scattered waves at the first of the `RADII`, and then at an edge beyond which V is 0."""

    values: Complex[Array, "*rows l r"]
    edge: Numeric

    def outwards(
        self, momenta: Inexact[Array, " k"], etas: Array | None, own: Int[np.ndarray, " row"]
    ) -> Complex[Array, "*rows l r"]:
        """At all the `RADII`. Each row has its `own` one of the momenta."""
        n_waves, count = self.values.shape[-2:]
        outer = jnp.append(jnp.maximum(RADII, self.edge), self.edge)
        ratios = coulomb_waves.outgoing_ratios(etas, momenta[:, None] * outer, n_waves)
        decay = ratios.swapaxes(0, 1)[own, :, :-1] * (self.edge / outer[:-1])
        padding = [(0, 0)] * (self.values.ndim - 1) + [(0, N_RADII + 1 - count)]
        within = jnp.pad(self.values[..., :-1], padding)
        return jnp.where(self.edge > RADII, within, self.values[..., -1:] * decay)


def from_nodes(
    source: Complex[Array, "row l node"],
    mesh: Mesh,
    momenta: Inexact[Array, " k"],
    etas: Array | None,
    own: Int[np.ndarray, " row"],
) -> Inside:
    """source/(k² − q²) in space, with any Coulomb force, for a source on a shared mesh's nodes.

    All that does not hold the momenta is the same for a whole band.
    """
    assert mesh.layout is not None and mesh.tail is not None
    (_, n_waves, n_nodes), n_first, b = source.shape, mesh.tail.start, mesh.layout.edge
    size = 2 * n_first
    expansion = in_sturmians(mesh.layout, b, n_first, n_nodes - n_first, n_waves, size)
    terms = real_product("nlq,wlq->nwl", expansion * faded(size), source)
    terms = jnp.pad(terms, [(0, (LONGER - 1) * size), (0, 0), (0, 0)])
    places = (own if len(momenta) > 1 else own[:1])[:, None]
    eta, ratio = None if etas is None else etas[places], momenta[places] / b
    waves = propagated(terms, np.arange(n_waves)[None], eta, ratio)
    # The sum holds this far for every momentum of the band.
    edge = 0.3 * len(terms) / jnp.asarray(b)
    table = in_space(len(terms), n_waves, jnp.append(jnp.minimum(RADII, edge), edge) * b)
    table *= b * faded_far_out(len(terms))[:, None, None]
    return Inside(real_product("nlr,nwl->wlr", table, waves), edge)


def incoming_waves(
    eta: Numeric | None, momentum: Array, n_waves: int, r: Numeric = RADII
) -> Inexact[Array, "l r"]:
    """exp(iσ_l) F_l/kr."""
    waves = coulomb_waves.regular(eta, momentum * r, n_waves) / (momentum * r)
    return waves if eta is None else waves * coulomb.phases(eta, n_waves)[:, None]


def of_incoming(eta: Numeric | None, momentum: Array, exchange: float) -> Float[Array, " r"]:
    """|ψ₀(r)|² + exchange · ψ₀(r)* ψ₀(−r), from Hostler's form of the Coulomb Green's function."""
    rho, is_identical = momentum * RADII, exchange != 0
    (f, *far), (slope, *_) = coulomb_waves.lowest(
        eta, rho * np.array([[1], [2]][: 1 + is_identical])
    )
    density = jnp.ones_like(rho) if eta is None else slope**2 + (1 - 2 * eta / rho) * f**2
    if not is_identical:
        return density
    size = 1 if eta is None else coulomb.barriers(eta, 1)[0].real
    # Where the radii cannot follow this wave, it adds nothing to a smooth source.
    resolved = erfc((lax.stop_gradient(2 * momentum) * _STEPS - 4.3) / 0.6) / 2
    return density + exchange * size * far[0] / (2 * rho) * resolved


def of_scattered(
    waves: Complex[Array, "row l r"],
    incoming: Inexact[Array, "l r"],
    shares: Float[np.ndarray, "row l"],
    weights: Float[np.ndarray, "final row"],
) -> tuple[Float[Array, "final l r"], Float[Array, "final r"]]:
    """What each l adds, and how that would grow with the waves. `shares` are those of ψ₀."""
    squares, cross = abs_squared(waves), 2 * shares[..., None] * incoming.conj() * waves
    sizes = lax.stop_gradient(2 * squares + abs(cross.real) + abs(cross.imag)).sum(1)
    return einsum("fw,wlr->flr", weights, squares + cross.real), einsum("fw,wr->fr", weights, sizes)
