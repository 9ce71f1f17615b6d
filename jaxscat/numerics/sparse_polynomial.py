"""Interpolation on [−1, 1]ᵈ that grows by one term and one point at a time.

A term is a product of Newton polynomials on Leja points, and is named by its degrees. It vanishes
at the points of all earlier terms, so a new term changes no old coefficient. See Chkifa, Cohen and
Schwab, Found. Comput. Math. 14, 601 (2014).
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxscat.numerics.promotion import cached_table

Degrees = tuple[int, ...]
HIGHEST_DEGREE = 24
# Off the centre, where a symmetry could make a coefficient vanish and hide the higher ones.
_FIRST_NODE = 0.137


@cached_table
def _nodes() -> np.ndarray:
    """Each is as far as it can be from those before it."""
    fine, nodes = np.cos(np.linspace(0, np.pi, 2001)), [_FIRST_NODE]
    for _ in range(HIGHEST_DEGREE):
        nodes.append(fine[np.abs(np.subtract.outer(fine, nodes)).prod(-1).argmax()])
    return np.array(nodes)


def point_of(term: Degrees) -> Float[np.ndarray, " dimension"]:
    """Where this term is 1."""
    return _nodes()[list(term)]


def terms_at(terms: Sequence[Degrees], point: Any) -> Float[Any, " term"]:
    """The value of each term, none of which exceeds 1 in size, in NumPy or in JAX."""
    xp, degrees = point.__array_namespace__(), np.array(terms)
    nodes = _nodes()[: degrees.max() + 1]
    is_root = np.tri(len(nodes), k=-1, dtype=bool)
    norms = np.where(is_root, np.subtract.outer(nodes, nodes), 1).prod(-1)
    newton = xp.where(is_root, point[:, None, None] - nodes, 1).prod(-1) / norms
    return newton[np.arange(len(point)), degrees].prod(-1)


def successors(term: Degrees, taken: Sequence[Degrees]) -> Iterator[Degrees]:
    """The terms that become possible with this one, as all that lie just below them are taken."""

    def moved(term: Degrees, axis: int, step: int) -> Degrees:
        return (*term[:axis], term[axis] + step, *term[axis + 1 :])

    for axis in range(len(term)):
        above = moved(term, axis, 1)
        if all(moved(above, i, -1) in taken for i, degree in enumerate(above) if degree):
            yield above
