"""A basis of solutions and a set of polynomial terms, which grow until they give a `Surrogate`."""

import numpy as np
from jaxtyping import Complex, Float

from jaxscat.emulation.equations import Applied, Equations
from jaxscat.emulation.surrogate import Layout, Surrogate, yardstick
from jaxscat.numerics.sparse_polynomial import (
    HIGHEST_DEGREE,
    Degrees,
    point_of,
    successors,
    terms_at,
)

_MOST_VECTORS, _MOST_TERMS = 40, 200


class Reduction:
    """Norms count each point as the integral does. Arrays start with the axes [energy, system].

    Each term has a column for the source and one for each vector, which hold its coefficient in the
    residual and then on shell.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, self._noise = equations, 10 * equations.job.method.tolerance
        first = equations.applied(equations.anchor)
        self._root = np.sqrt(first.importance)
        self._size = _norm(self._root * first.x)
        self._shell = np.asarray(yardstick(first.shell, equations.is_charged))
        self.terms: list[Degrees] = []
        self.vectors: list[np.ndarray] = []
        self._shares: list[np.ndarray] = []
        self._columns: list[list[np.ndarray]] = []
        self._born: list[np.ndarray] = []
        self._left_out: dict[Degrees, np.ndarray] = {}
        self.add_vector(first.x)
        self._begin(len(equations.anchor))

    @property
    def has_room(self) -> bool:
        """Whether the basis may grow."""
        held = (len(self.terms) + 1) * (len(self.vectors) + 2) * self._columns[0][0].nbytes
        return len(self.vectors) < _MOST_VECTORS and held < self._equations.job.execution.memory

    def add_vector(self, solution: Complex[np.ndarray, "energy system point"]) -> None:
        """Add what is new in a solution, which may be nothing in some systems."""
        new = solution
        for vector in self.vectors * 2:  # Twice, to keep them orthogonal.
            new = new - vector * (self._root**2 * vector.conj() * new).sum(-1, keepdims=True)
        size, whole = _norm(self._root * new), _norm(self._root * solution)
        size = np.where(size > self._noise * whole, size, 0)
        self.vectors.append(new * _inverse(size)[..., None])
        self._shares.append(size)
        for index, term in enumerate(self.terms):
            _, column, _ = self._values(point_of(term), self.vectors[-1])
            earlier = [columns[-1] for columns in self._columns[:index]]
            self._columns[index].append(self._coefficient(point_of(term), column, earlier))

    def add_terms(self, allowed: Float[np.ndarray, " energy"]) -> bool:
        """Take the largest terms until the rest add no more to the indicator. False if it fails."""
        while (self._defect() > allowed * self._shell).any():
            weight = _inverse(allowed * self._shell)
            term = max(self._left_out, key=lambda term: (self._left_out[term] * weight).max())
            if max(term) == HIGHEST_DEGREE or len(self.terms) == _MOST_TERMS or not self.has_room:
                return False
            self._add_term(term)
            self._try_successors(term)
        return True

    def surrogate(self, accuracy: float, random: np.random.Generator) -> Surrogate:
        """With the residual's rows cut to about twice the number of vectors."""
        n_points, tests = self._root.shape[-1], self._tests(random).conj()

        def reduced(columns: list[np.ndarray]) -> np.ndarray:
            matrix = np.stack(columns, -2)
            return np.concatenate([matrix[..., :n_points] @ tests, matrix[..., n_points:]], -1)

        tables, born = (
            np.stack([x.real, x.imag], 1)
            for x in (np.stack([*map(reduced, self._columns)], -1), np.stack(self._born, -1))
        )
        equations, ones = self._equations, np.ones(len(born))
        defect = self._defect() * _inverse((self._size**2).sum(-1))
        terms, shapes = tuple(self.terms), (equations.shape,)
        layout = Layout(
            equations.box, terms, shapes, equations.is_charged, accuracy, equations.split
        )
        return Surrogate(tables, born, defect, ones, self._noise * ones, 0 * ones, layout)

    def _tests(self, random: np.random.Generator) -> Complex[np.ndarray, "energy system point row"]:
        """Orthonormal: the span of the constant term, and of random mixtures of the others."""
        n_points, n_mixtures = self._root.shape[-1], len(self.vectors) + 3
        shares = np.stack([np.ones_like(self._size), *self._shares], -1)[..., None]
        constant = np.stack(self._columns[0], -1)[..., :n_points, :]
        mixtures = np.zeros((*constant.shape[:-1], n_mixtures), constant.dtype)
        for columns in self._columns[1:]:
            weights = shares * random.normal(size=(len(columns), n_mixtures))
            mixtures += np.stack(columns, -1)[..., :n_points, :] @ weights.astype(constant.dtype)
        matrix = np.concatenate([constant, mixtures], -1)
        tests, triangle = np.linalg.qr(matrix)
        # A potential of low rank leaves nothing in the last rows.
        held = _norm(triangle) > self._noise * _norm(_norm(triangle))[..., None]
        n_rows = np.flatnonzero(held.any((0, 1))).max(initial=len(self.vectors) + 1) + 1
        return tests[..., :n_rows]

    def _begin(self, size: int) -> None:
        """Take the linear terms. One more point tells if they are all, as for couplings."""
        self._add_term((0,) * size)
        self._try_successors(self.terms[0])
        for term, miss in list(self._left_out.items()):
            if (miss > self._noise * self._shell).any():
                self._add_term(term)
        miss = self._miss(np.random.default_rng(0).uniform(-0.9, -0.4, size))
        if (miss > self._noise * self._shell).any():
            for term in self.terms:
                self._try_successors(term)

    def _add_term(self, term: Degrees) -> None:
        each = [self._values(point_of(term), vector) for vector in self.vectors]
        values = [each[0][0], *(column for _, column, _ in each)]
        earlier = [[columns[j] for columns in self._columns] for j in range(len(values))]
        self._columns.append(
            [*map(self._coefficient, [point_of(term)] * len(values), values, earlier)]
        )
        self._born.append(self._coefficient(point_of(term), each[0][2], self._born))
        self.terms.append(term)
        self._left_out.pop(term, None)

    def _try_successors(self, term: Degrees) -> None:
        for successor in successors(term, self.terms):
            if successor not in self._left_out and successor not in self.terms:
                self._left_out[successor] = self._miss(point_of(successor))

    def _miss(self, point: np.ndarray) -> Float[np.ndarray, " energy"]:
        """How much the terms miss of the amplitude, as far as the first vector tells."""

        def joined(source: np.ndarray, first: np.ndarray, *_: np.ndarray) -> np.ndarray:
            return source + self._size[..., None] * first

        source, first, born = self._values(point, self.vectors[0])
        change = self._coefficient(
            point, joined(source, first), [joined(*c) for c in self._columns]
        )
        residual, shell = np.split(change, [self._root.shape[-1]], -1)
        shell = shell - self._coefficient(point, born, self._born)
        return (self._size * _norm(residual) + _norm(shell)).sum(-1)

    def _values(self, point: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, ...]:
        """The source's column, the vector's, and the Born term."""
        found: Applied = self._equations.applied(point, vector)
        return (
            np.concatenate([self._root * found.source, found.source_shell], -1),
            np.concatenate(
                [self._root * (found.rescattered - vector), found.rescattered_shell], -1
            ),
            found.born,
        )

    def _coefficient(
        self, point: np.ndarray, value: np.ndarray, earlier: list[np.ndarray]
    ) -> np.ndarray:
        """What the earlier terms miss at a point, where a new term is 1."""
        weights = terms_at(self.terms, point).tolist() if earlier else []
        return value - sum(w * part for w, part in zip(weights, earlier, strict=False) if w)

    def _defect(self) -> Float[np.ndarray, " energy"]:
        return sum(self._left_out.values(), 0 * self._shell)


def _norm(x: np.ndarray) -> np.ndarray:
    return np.linalg.norm(x, axis=-1)


def _inverse(x: np.ndarray) -> np.ndarray:
    return np.divide(1, x, out=np.zeros_like(x), where=x > 0)
