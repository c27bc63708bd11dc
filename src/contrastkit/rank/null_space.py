"""Find the columns that add no rank to those on their left, and what they are made of.

Columns are scaled to unit length. Column j is aliased if some v, with its last nonzero weight at j,
has |Xv| < tolerance * |v|. A Cholesky factor of X.T @ X clears most columns at once, but it squares
the condition number, so it can only call the rest doubtful. Each of those is regressed on the clear
columns before it, and the residual is measured on the rows. A small but real residual (a Unix time,
less its mean) then replaces its column, which restores the conditioning, and the factor is redone.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix, unit_columns
from contrastkit.algebra.fractions import snap
from contrastkit.algebra.tolerances import CLEAR, NEAR, NEGLIGIBLE, RANK, SUM_ROUND_OFF
from contrastkit.rank.cholesky import cholesky, substitute
from contrastkit.rank.echelon import SPARE_ROWS, combined, relations
from contrastkit.rank.operator import DesignOperator
from contrastkit.stored import Stored

_PROBES = 4


@dataclass(frozen=True)
class NullSpace(Stored):
    """The dependencies among the columns.

    Attributes:
        aliased: The columns that add no rank.
        vectors: Sparse, with a column v for each of them: Xv = 0, and its own weight is 1.
        lengths: The length of each column of X, or 1 if that is 0.
        near: Likewise for nearly collinear columns, with the share of each that is its own.
    """

    aliased: Ints
    vectors: Matrix
    lengths: Floats
    near: dict[int, tuple[Floats, float]] = field(default_factory=dict)

    @property
    def involved(self) -> Mask:
        """Which columns take part in a dependency, so that their coefficient is not estimable."""
        return np.bincount(self.vectors.indices, minlength=len(self.lengths)) > 0

    def estimable(self, rows: Floats, tolerance: float = RANK) -> Mask:
        """Which rows are at right angles to every dependency, up to the round-off in the sum."""
        vectors, sizes = self.vectors.T, np.abs(rows)
        # A weight is round-off if it is tiny beside the others, in the user's units and in ours.
        tiny = [
            s < NEGLIGIBLE * s.max(axis=1, keepdims=True, initial=0)
            for s in (sizes, sizes / self.lengths)
        ]
        rows = np.where(tiny[0] & tiny[1], 0, rows)
        gap, size = np.abs(vectors @ rows.T), abs(vectors) @ np.abs(rows.T)
        return np.asarray(
            (gap <= 10 * tolerance * size).all(axis=0) & np.isfinite(rows).all(axis=1)
        )

    def after(self, first: int) -> NullSpace:
        """The same dependencies, up to the columns before `first`. None of those may be aliased."""
        if not first:
            return self
        near = {i - first: (weights[first:], share) for i, (weights, share) in self.near.items()}
        vectors = self.vectors.tocsr()[first:].tocsc()
        near = {i: tie for i, tie in near.items() if i >= 0}
        return NullSpace(self.aliased - first, vectors, self.lengths[first:], near)

    def with_more(self, more: NullSpace, columns: Ints) -> NullSpace:
        """Add the ties among some of the columns that are not aliased, given in any order."""
        spread = unit_columns(len(self.lengths), columns)
        leads = np.append(self.aliased, columns[more.aliased])
        vectors = sparse.hstack([self.vectors, spread @ more.vectors], "csc")
        return NullSpace(np.sort(leads), vectors[:, np.argsort(leads)], self.lengths)

    def among(self, columns: Ints, tolerance: float = RANK) -> NullSpace:
        """The dependencies among some columns, in order: those that give the others no weight."""
        kept = np.zeros(len(self.lengths), dtype=bool)
        kept[columns] = True
        leads = self.aliased[kept[self.aliased]]
        if not len(leads):
            return NullSpace(leads, sparse.csc_matrix((len(columns), 0)), self.lengths[columns])
        vectors = self.vectors[:, np.flatnonzero(kept[self.aliased])]
        outside = vectors.tocsr()[np.flatnonzero(~kept)]
        touched = np.unique(outside.indices)
        clean = np.setdiff1d(np.arange(len(leads)), touched)
        shape = outside.shape[0], len(touched) + SPARE_ROWS
        mix = np.random.default_rng(0).standard_normal(shape) * self.lengths[~kept, None]
        products = (outside[:, touched].T @ mix).T
        tied, weights = relations(products, np.linalg.norm(products, axis=0), tolerance)
        vectors = sparse.hstack([vectors[:, clean], combined(vectors[:, touched], weights)], "csc")
        leads = leads[np.append(clean, touched[tied])]
        order = np.argsort(leads)
        vectors = vectors[:, order].tocsr()[columns].tocsc()
        return NullSpace(columns.searchsorted(leads[order]), vectors, self.lengths[columns])


def find_null_space(
    matrix: DesignOperator, tolerance: float = RANK, lengths: Floats | None = None
) -> NullSpace:
    """If the columns are what is left of longer ones, `lengths` are those they are judged by."""
    basis = _Basis(matrix, lengths)
    # What is left may be longer than the column was, and its round-off is then larger too.
    longest = float(basis.gram.diagonal().max(initial=1)) ** 0.5
    forced, doubt = basis.zero.copy(), max(CLEAR, 10 * tolerance, min(CLEAR / 100 * longest, 0.1))
    while True:
        doubtful, vectors, residuals = basis.factor(forced, doubt)
        real = (residuals >= tolerance * np.linalg.norm(vectors, axis=0)) & ~forced[doubtful]
        if real.any():
            basis.replace(doubtful[real], vectors[:, real] / residuals[real])
        elif (weak := basis.first_weaker_than(tolerance)) is not None:
            forced[weak] = True
        else:
            break
    aliased = np.flatnonzero(basis.skipped)
    if not len(aliased):
        return NullSpace(aliased, sparse.csc_matrix((len(forced), 0)), basis.lengths, basis.near())
    tidy = sparse.coo_matrix(basis.tidied(doubtful, vectors, residuals, tolerance))
    zero = np.flatnonzero(basis.zero)
    rows, leads = np.append(tidy.row, zero), np.append(doubtful[tidy.col], zero)
    entries = np.append(tidy.data, np.ones(len(zero))), (rows, aliased.searchsorted(leads))
    return NullSpace(
        aliased, sparse.csc_matrix(entries, (len(forced), len(aliased))), basis.lengths
    )


class _Basis:
    """X's unit columns, with those in `replaced` exchanged for the combinations in `mixes`."""

    def __init__(self, matrix: DesignOperator, lengths: Floats | None) -> None:
        self.matrix, self.gram = matrix, matrix.gram()
        self.zero = self.gram.diagonal() <= 0
        lengths = np.sqrt(np.abs(self.gram.diagonal())) if lengths is None else lengths
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        self.gram /= self.lengths
        self.gram /= self.lengths[:, None]
        self.replaced, self.mixes = np.arange(0), np.zeros((len(self.gram), 0))
        self.random = np.random.default_rng(0)
        self.lower, self.skipped = np.zeros((0, 0)), self.zero

    def on_columns(self, weights: Floats) -> Floats:
        """Weights on this basis, as weights on the unit columns."""
        result = weights.copy()
        result[self.replaced] = 0
        return result + self.mixes @ weights[self.replaced]

    def on_basis(self, products: Floats) -> Floats:
        """Products with the unit columns, as products with this basis."""
        result = products.copy()
        result[self.replaced] = self.mixes.T @ products
        return result

    def project(self, weights: Floats, pairs: bool = False) -> tuple[Floats, Floats]:
        products, squares = self.matrix.project(weights / self.lengths[:, None], pairs)
        return products / self.lengths[:, None], squares

    def forward(self, products: Floats) -> Floats:
        """Products with the unit columns, as products with the clear ones made orthonormal."""
        solved = substitute(self.lower, self.on_basis(products))
        return np.where(self.skipped[:, None], 0, solved)

    def backward(self, weights: Floats) -> Floats:
        """Weights on the clear columns made orthonormal, as weights on the unit columns."""
        return self.on_columns(substitute(self.lower, weights, transposed=True))

    def replace(self, columns: Ints, mixes: Floats) -> None:
        kept = ~np.isin(self.replaced, columns)
        self.replaced = np.append(self.replaced[kept], columns)
        self.mixes = np.hstack([self.mixes[:, kept], mixes])
        products, products_within = self.project(self.mixes, pairs=True)
        products[self.replaced] = products_within
        self.gram[:, self.replaced], self.gram[self.replaced] = products, products.T

    def factor(self, forced: Mask, doubt: float) -> tuple[Ints, Floats, Floats]:
        """The doubtful columns, each less its fit on earlier clear ones, and the lengths left."""
        probes = self.random.standard_normal((_PROBES, len(forced)))
        self.lower = np.zeros((0, 0))  # Free the last one first.
        self.lower, self.skipped = cholesky(self.gram, probes, forced, doubt)
        doubtful = np.flatnonzero(self.skipped & ~self.zero)
        start = -self.lower[doubtful].T
        self.lower[self.skipped] = 0
        self.lower[self.skipped, self.skipped] = 1
        if not len(doubtful):
            return doubtful, start, np.zeros(0)
        start[doubtful, np.arange(len(doubtful))] = 1
        vectors, earlier = self.backward(start), np.arange(len(forced))[:, None] < doubtful
        for attempts_left in (3, 2, 1, 0):
            products, squares = self.project(vectors)
            step = self.forward(products) * earlier
            enough = np.sqrt(squares) / 100 + SUM_ROUND_OFF * np.linalg.norm(vectors, axis=0)
            if not attempts_left or (np.linalg.norm(step, axis=0) <= enough).all():
                break
            vectors -= self.backward(step)
        return doubtful, vectors, np.sqrt(squares)

    def _own_parts(self, columns: Ints) -> Floats:
        """For clear columns, the weights v with |Xv| = 1 that leave out all earlier columns."""
        units = np.zeros((len(self.gram), len(columns)))
        units[columns, np.arange(len(columns))] = 1
        return self.backward(units)

    def first_weaker_than(self, tolerance: float) -> int | None:
        """A column that looks clear only because those before it were replaced."""
        if not len(self.replaced):
            return None
        sizes = np.abs(self.forward(self.random.standard_normal((len(self.gram), _PROBES))))
        suspects = np.flatnonzero(sizes.max(axis=1) * tolerance > 0.01)
        weak = suspects[np.linalg.norm(self._own_parts(suspects), axis=0) * tolerance > 1]
        return int(weak[0]) if len(weak) else None

    def _uncertainty(self, before: int) -> Floats:
        """How far each weight on the first columns can move for a unit change in Xv."""
        noise = self.random.standard_normal((len(self.gram), 2 * _PROBES))
        noise[self.skipped] = noise[before:] = 0
        return np.asarray(np.sqrt((self.backward(noise) ** 2).mean(axis=1)))

    def _in_units(
        self, columns: Ints, vectors: Floats, errors: Floats, floor: float | None = None
    ) -> Floats:
        """Weights in the user's units, rid of what is within their error of 0 or a fraction."""
        own = columns, np.arange(len(columns))
        units = self.lengths[columns] / vectors[own] / self.lengths[:, None]
        weights, large = np.zeros_like(vectors), np.abs(vectors) > (floor or errors)
        weights[large] = snap(vectors[large] * units[large], errors[large] * np.abs(units[large]))
        weights[own] = 1
        return weights

    def tidied(self, columns: Ints, vectors: Floats, residuals: Floats, tolerance: float) -> Floats:
        if not len(columns):
            return vectors
        sizes = np.linalg.norm(vectors, axis=0)
        errors = 10 * np.outer(self._uncertainty(len(vectors)), residuals + SUM_ROUND_OFF * sizes)
        tidy = self._in_units(columns, vectors, errors)
        scaled = tidy * self.lengths[:, None]
        left = np.sqrt(self.project(scaled)[1]) / np.linalg.norm(scaled, axis=0)
        # Errors in weights can offset each other, and then none of them may go.
        spoilt = left > np.maximum(tolerance, 2 * residuals / sizes)
        if spoilt.any():
            errors = np.broadcast_to(10 * SUM_ROUND_OFF * sizes, vectors.shape)
            tidy[:, spoilt] = self._in_units(columns[spoilt], vectors[:, spoilt], errors[:, spoilt])
        return tidy

    def _without_needless(self, column: int, vector: Floats, errors: Floats) -> Floats:
        """Drop weights that only offset each other, as an intercept's and a Unix time's do."""
        doubtful = np.flatnonzero((np.abs(vector) > 5) & (np.abs(vector) <= errors))[:200]
        units = np.zeros((len(vector), len(doubtful)))
        units[doubtful, np.arange(len(doubtful))] = 1
        covariances = self.backward(
            self.forward(units) * (np.arange(len(vector)) < column)[:, None]
        )
        for k, i in reversed(list(enumerate(doubtful))):
            if vector[i] ** 2 < 25 * covariances[i, k]:
                shift = covariances[:, k] / covariances[i, k]
                vector = vector - shift * vector[i]
                covariances = covariances - np.outer(shift, covariances[i])
        return vector

    def near(self) -> dict[int, tuple[Floats, float]]:
        result, columns = {}, np.sort(self.replaced)
        for column, vector in zip(columns, self._own_parts(columns).T if len(columns) else ()):
            if (share := 1 / abs(vector[column])) < NEAR:
                errors = 5 * self._uncertainty(column)
                vector = self._without_needless(column, vector, errors)
                weights = self._in_units(np.array([column]), vector[:, None], errors[:, None], 5)
                result[int(column)] = weights[:, 0], share
        return result
