"""A potential between charge states, from its parts of good isospin."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from jaxscat.equations.mesh import Mesh, Points, States
from jaxscat.equations.potentials import ALL, Blocks, Helicities, Matrix, Potential, Wave
from jaxscat.numerics.arrays import Numeric, einsum


class Mixed(NamedTuple):
    """U diag(parts) Uᵀ, on the multiplets of `inner` repeated for each charge state."""

    inner: States
    parts: tuple[Potential, ...]
    mixing: Float[np.ndarray, "charge part"]

    @property
    def states(self) -> States:
        return self.inner._replace(parities=self.inner.parities * len(self.mixing))

    @property
    def peaked(self) -> bool:
        return all(part.peaked for part in self.parts)

    def matrix(self, out: Points, into: Points, sector: Numeric, states: slice = ALL) -> Matrix:
        parts = jnp.stack([part.matrix(out, into, sector) for part in self.parts])
        whole = einsum("ak,bk,kts...->atbs...", self.mixing, self.mixing, parts)
        return whole.reshape(self.states.size, self.states.size, *whole.shape[4:])[:, states]

    def operator(self, out: Points, mesh: Mesh, sector: Numeric, blocks: Blocks) -> Partial:
        operators = [part.operator(out, mesh, sector, blocks) for part in self.parts]
        return Partial(_apply, operators, self.mixing)

    def waves(self, states: States, out: Points, into: Points, n_j: int) -> Helicities:
        parts = jnp.stack([part.waves(self.inner, out, into, n_j) for part in self.parts])
        whole = einsum("ak,bk,kjrosiqp->jarobsiqp", self.mixing, self.mixing, parts)
        return whole.reshape(
            n_j, *(len(states.parities), states.multiplicity) * 2, *whole.shape[7:]
        )


def _apply(operators: list[Partial], mixing: np.ndarray, x: Wave) -> Wave:
    parts = einsum("ak,cbasp->kcbsp", mixing, x.reshape(*x.shape[:2], len(mixing), -1, x.shape[3]))
    images = jnp.stack([apply(part) for apply, part in zip(operators, parts, strict=True)])
    return einsum("ak,kcbsp->cbasp", mixing, images).reshape(*x.shape[:3], -1)
