"""Errors from the Jacobian at the minimum: the covariance is (JᵀJ)⁻¹."""

from typing import NamedTuple

import numpy as np

from jaxscat.numerics.promotion import has_x64


class Uncertainty(NamedTuple):
    """Columns of `axes` are steps of one standard deviation; along `flat` χ² does not change."""

    axes: np.ndarray
    flat: np.ndarray
    column_sizes: np.ndarray

    def errors(self, slopes: np.ndarray) -> np.ndarray:
        """The error of anything with these derivatives [..., parameter]; inf if undetermined."""
        if np.iscomplexobj(slopes):
            parts = np.stack([self.errors(slopes.real), self.errors(slopes.imag)], -1)
            return parts.view(complex)[..., 0]
        whole = np.linalg.norm(slopes / self.column_sizes, axis=-1)
        unseen = np.linalg.norm(slopes @ self.flat, axis=-1) > np.sqrt(_resolution()) * whole
        return np.where(unseen, np.inf, np.linalg.norm(slopes @ self.axes, axis=-1))

    def covariance(self) -> np.ndarray:
        """A parameter with no finite error has inf on the diagonal, and NaN beside it."""
        matrix = self.axes @ self.axes.T
        errors = self.errors(np.eye(len(matrix)))
        matrix[np.isinf(errors)] = matrix[:, np.isinf(errors)] = np.nan
        np.fill_diagonal(matrix, errors**2)
        return matrix


def uncertainty(jacobian: np.ndarray, large_steps: np.ndarray) -> Uncertainty:
    """Decompose a Jacobian that has at least as many rows as columns."""
    sizes = np.linalg.norm(jacobian, axis=0)
    # Columns are scaled to length 1, but for those that hold nothing but rounding errors.
    effect = sizes * large_steps
    idle = effect <= 1e-4 * _resolution() * effect.max()
    sizes = np.where(idle, (effect.max() or 1.0) / large_steps, sizes)
    _, singular, directions = np.linalg.svd(jacobian / sizes, full_matrices=False)
    steps, seen = directions.T / sizes[:, None], singular > _resolution()
    return Uncertainty(steps[:, seen] / singular[seen], steps[:, ~seen], sizes)


def _resolution() -> float:
    """The relative size below which a derivative is within the solver's own error."""
    return 1e-8 if has_x64() else 1e-4
