"""Multipoles from the CGLN amplitudes, by the standard projection integrals."""

import numpy as np
from scipy.special import eval_legendre

from jaxscat.numerics.quadrature import projection_rule


def multipole_rule(max_l: int, scalar: bool) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The names, the angles, and the weights [multipole, angle, amplitude] of F₁ to F₄, F₇, F₈."""
    theta, weights = projection_rule(max_l + 2)
    zero = np.zeros_like(theta)

    def p(n: int) -> np.ndarray:
        return eval_legendre(n, np.cos(theta)) if n >= 0 else zero

    def d(n: int) -> np.ndarray:
        return (p(n - 1) - p(n + 1)) / (2 * n + 1)

    rows: dict[str, np.ndarray] = {}
    for n in range(max_l + 1):
        above = {"E": [p(n), -p(n + 1), n * d(n), (n + 1) * d(n + 1), zero, zero]}
        below = (
            {"E": [p(n), -p(n - 1), -(n + 1) * d(n), -n * d(n - 1), zero, zero]} if n > 1 else {}
        )
        if n > 0:
            above["M"] = [p(n), -p(n + 1), -d(n), zero, zero, zero]
            below["M"] = [-p(n), p(n - 1), d(n), zero, zero, zero]
        if scalar:
            above["S"] = [zero, zero, zero, zero, p(n + 1), p(n)]
        if scalar and n > 0:
            below["S"] = [zero, zero, zero, zero, p(n - 1), p(n)]
        rows |= {f"{kind}{n}+": np.array(row) / (2 * n + 2) for kind, row in above.items()}
        rows |= {f"{kind}{n}-": np.array(row) / (2 * n) for kind, row in below.items()}
    table = np.swapaxes(np.array(list(rows.values())) * weights, 1, 2)
    return list(rows), theta, table[..., : 6 if scalar else 4]
