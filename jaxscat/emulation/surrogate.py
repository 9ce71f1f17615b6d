"""The reduced equations of one channel, and the solution that they give.

With t = Σ c_j x_j, the residual of t = s + V W t and t on shell are both linear in c. Their
coefficients are polynomials in the parameters, and c makes the residual least. Unlike a Galerkin or
Kohn condition, that has no pole which the equation itself does not have.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from jaxscat.core.chunking import flattened
from jaxscat.core.job import Job
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Model, Slots
from jaxscat.core.stages import Scattered
from jaxscat.emulation import first_format
from jaxscat.emulation.box import Box
from jaxscat.numerics import loops
from jaxscat.numerics.arrays import STATIC, abs_squared, einsum, epsilon, pytree, rows, safe_divide
from jaxscat.numerics.sparse_polynomial import Degrees, terms_at

_FAILURE = 10  # An error of this many times the accuracy counts as not converged.


class Layout(NamedTuple):
    """What is static.

    Attributes:
        shapes: that of `Scattered.on_shell`, or in format 1 those of its parts.
        split: its columns and its sectors.
    """

    box: Box
    terms: tuple[Degrees, ...]
    shapes: tuple[tuple[int, ...], ...]
    is_charged: bool
    accuracy: float
    split: tuple[int, int] = (1, 1)


@pytree
class Surrogate:
    """A system is one sector of one member. Complex numbers are held as their two parts.

    Attributes:
        tables: the rows of the residual and then of t on shell, for the source and each x_j.
        born: the Born term on shell.
        defect: the polynomials' share of the residual, over the size of t.
        scale: the measured ratio of the true error to `indicator`, with a margin.
        noise: the relative error of the solutions that it was trained on.
        grid_error: the largest that was found in the box.
    """

    tables: Float[Any, "energy 2 system column row term"]
    born: Float[Any, "energy 2 system shell term"]
    defect: Float[Any, " energy"]
    scale: Float[Any, " energy"]
    noise: Float[Any, " energy"]
    grid_error: Float[Any, " energy"]
    layout: Layout = dataclasses.field(metadata=STATIC)

    @property
    def sizes(self) -> tuple[int, int]:
        """How many solutions, and how many terms."""
        return self.tables.shape[-3] - 1, len(self.layout.terms)

    def at(
        self, point: Float[Array, " dimension"]
    ) -> tuple[Complex[Array, "energy system shell"], Float[Array, " energy"]]:
        """t less the Born term on shell, and an indicator of its relative error."""
        terms = terms_at(self.layout.terms, point)
        tables, born = _summed(terms, self.tables), _summed(terms, self.born)
        n_equations = tables.shape[-1] - born.shape[-1]
        coefficients = _least_squares(tables[..., :n_equations])
        every = tables[..., 0, :] + (coefficients[..., None] * tables[..., 1:, :]).sum(-2)
        residual, t = every[..., :n_equations], every[..., n_equations:]
        # By reciprocity the amplitude is off by ∫ t W r.
        size, left = (abs_squared(x).sum(-1) for x in lax.stop_gradient((coefficients, residual)))
        bound = jnp.sqrt(size * left).sum(-1) + self.defect * size.sum(-1)
        shell = yardstick(lax.stop_gradient(t), self.layout.is_charged)
        return t - born, safe_divide(bound, shell) + self.noise

    def solution(self, model: Model, at: Kinematics, valid: Array, job: Job) -> Any:
        """That of a prepared model, at the energies that this was trained on."""
        point, inside = self.layout.box.point_of(model)
        rescattered, indicator = self.at(point)
        (n_columns, n_sectors), parts, start = self.layout.split, [], 0
        for n_members, *shape in self.layout.shapes:
            end, size = start + n_members * n_sectors, math.prod(shape) // n_sectors
            own = rescattered[:, start:end, :size].reshape(
                -1, n_sectors, n_columns, size // n_columns
            )
            parts.append(own.swapaxes(1, 2).reshape(-1, n_members, *shape))
            start = end
        on_shell = parts[0]
        if len(parts) > 1:
            members = Slots.of(model, job.channel).members
            problem = model.problem(rows(flattened(at, valid.shape), 0), job.grid, members[0])
            on_shell = first_format.joined(parts, problem, members, job.method)
        error = lax.stop_gradient(self.scale * indicator)
        errors = lax.stop_gradient(self.grid_error[:, None] * np.array([1, 0]))
        found = Scattered(on_shell, error, jnp.zeros(len(error), jnp.int32))
        tolerance = _FAILURE * self.layout.accuracy
        return model.solution_type._assembled(
            model, at, valid & inside, job, found, errors, tolerance
        )


def yardstick(t: Complex[Any, "energy system shell"], is_charged: bool) -> Float[Array, " energy"]:
    """What an error on shell is measured by: Im t, for the sake of the total cross section.

    Charges leave no such thing, and a pair that is Pauli blocked has a real t. Then it is all of t.
    """
    whole, imaginary = (jnp.sqrt(abs_squared(x).sum((1, 2))) for x in (t, t.imag))
    return jnp.where(is_charged | (imaginary <= epsilon() * whole), whole, imaginary)


def _summed(terms: Any, table: Float[Array, "energy 2 ... term"]) -> Complex[Array, "energy ..."]:
    """With the terms last, neither this product nor its gradient has to copy the table."""
    parts = einsum("...k,k->...", table, terms)
    return lax.complex(parts[:, 0], parts[:, 1])


def _least_squares(
    columns: Complex[Array, "energy system column row"],
) -> Complex[Array, "energy system column-1"]:
    """The multiples of the later columns that, added to the first, make it least.

    Gauss-Jordan steps solve the normal equations, since LAPACK is slow on many small matrices. They
    pass over a column of zeros. Any digits that they lose show in the residual.
    """
    indices = np.arange(columns.shape[-2])

    def eliminate(matrix: Array, index: Array) -> tuple[Array, None]:
        row, column = (lax.dynamic_index_in_dim(matrix, index, axis) for axis in (0, 1))
        row *= safe_divide(1.0, lax.dynamic_index_in_dim(row, index, 1).real)
        return jnp.where((indices == index)[:, None, None, None], row, matrix - column * row), None

    normal = einsum("escr,esdr->cdes", columns.conj(), columns)
    return -jnp.moveaxis(loops.scan(eliminate, normal, indices[1:])[0][1:, 0], 0, -1)
