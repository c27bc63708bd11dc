"""Solve sparse equations in the order that peeling gives, and settle the symbols.

The rows that solve an effect are independent. The others can add rank only through the symbols.
So give the symbols random values, and see which rows are broken. A few of those make a small dense
system in the symbols. Then try a random solution of that system, until no row is broken.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg
from scipy import sparse

from contrastkit.algebra.arrays import Ints, Matrix, dense, unit_columns
from contrastkit.algebra.tolerances import NEGLIGIBLE, RANK, SLACK
from contrastkit.limits import SYMBOLS
from contrastkit.rank.cholesky import substitute
from contrastkit.rank.null_space import find_null_space
from contrastkit.rank.operator import DesignOperator
from contrastkit.rank.peeling import FEW_SYMBOLS, MOST_GROWTH, Graph, peel
from contrastkit.rank.triangle import Triangle

#: The dense system takes this many more rows than it needs, so that it is well conditioned.
_EXTRA_ROWS = 500


class Elimination:
    """For a matrix in compressed rows, whose columns are effects and whose entries are near 1.

    Attributes:
        rank: That of the matrix.
        rows: Some that have that rank by themselves.
    """

    def __init__(self, matrix: Matrix, graph: Graph | None = None, tolerance: float = RANK) -> None:
        self.matrix, self.tolerance, order = matrix, tolerance, peel(matrix, graph)
        self._triangle, self._symbols = Triangle(matrix, order), order.symbols
        #: The rows of the dense system, the symbols in it, and the ties among those.
        self._extra = self._bound = np.arange(0)
        self._ties, self._kept = sparse.csc_matrix((0, 0)), np.arange(0)
        self._basis = self._upper = np.zeros((0, 0))
        self.rows = order.rows
        self._settle()
        self.rank = len(order.rows) + len(self._kept)

    def effects(self, values: Matrix) -> Matrix:
        """Effects that give these values in `rows`, if any do. Sparse columns stay sparse."""
        if not len(self._kept):
            return self._triangle.solve(values[: len(self._triangle.order.rows)])
        effects = self._fitted(values)
        if self._triangle.head.shape[0]:  # Rounds magnify the round-off of the symbols.
            effects = effects + self._fitted(values - self.matrix[self.rows] @ effects)
        return effects

    def _fitted(self, values: Matrix) -> Matrix:
        n = len(self.rows) - len(self._extra)
        effects = self._triangle.solve(values[:n])
        gaps = dense(values[n:] - self.matrix[self._extra] @ effects)
        if sparse.issparse(values):  # Few of the columns have a value in so few rows.
            rows = scipy.linalg.qr(self._basis.T, mode="r", pivoting=True)[1][: len(self._kept)]
            mixes = np.linalg.solve(self._basis[rows], gaps[rows])
        else:
            mixes = self._basis.T @ gaps
        symbols = substitute(self._upper.T, mixes, transposed=True)
        given = sparse.csr_matrix(symbols) if sparse.issparse(values) else symbols
        return self._triangle.solve(values[:n], self._kept, given)

    def moves(self, rows: Matrix) -> Matrix:
        """What other rows come to, under effects that give 0 in all of the matrix's.

        With the ties of the graph's groups, the columns span all that can be had so.
        """
        loose = np.setdiff1d(self._felt_in(rows), self._bound, assume_unique=True)
        symbols, pieces = np.append(loose, self._bound), []
        given = sparse.block_diag([sparse.identity(len(loose)), self._ties], "csc")
        for sums, sizes in self._triangle.sums(rows, symbols, given):
            sums[np.abs(sums) <= SLACK * self.tolerance * sizes] = 0
            pieces.append(sparse.csc_matrix(sums))
        return sparse.hstack(pieces, "csc")

    def _settle(self) -> None:
        random, last = np.random.default_rng(0), (-1, np.inf)
        while len(self._symbols):
            rows, growth = self._broken(random), np.inf
            if not len(rows) or len(self._kept) <= last[0]:  # The rest is within the tolerance.
                rows, growth = self._noisy(random)
                if not len(rows) or growth > last[1] / 2:
                    break
            last = len(self._kept), growth
            bound = self._symbols
            if len(bound) > FEW_SYMBOLS:
                bound = np.union1d(self._bound, self._felt_in(self.matrix[rows]))
            SYMBOLS.check(
                len(bound),
                f"The large factors are so thinly linked that {len(bound):,} of their effects must "
                "be solved for together",
                "Leave out the levels that have few rows, or absorb one factor fewer.",
            )
            n = min(len(bound) - len(self._kept) + _EXTRA_ROWS, len(rows))
            some = random.choice(rows, n, replace=False)
            self._extra, self.rows = np.append(self._extra, some), np.append(self.rows, some)
            self._bound = bound
            self._factor()

    def _broken(self, random: np.random.Generator) -> Ints:
        """The rows that are broken by a random solution of those taken so far."""
        values = random.standard_normal(len(self._symbols))
        mixed = self._ties @ random.standard_normal(self._ties.shape[1])
        values[self._symbols.searchsorted(self._bound)] = mixed
        effects = self._triangle.solve(None, self._symbols, values[:, None])[:, 0]
        sums = self.matrix @ effects
        return np.flatnonzero(np.abs(sums, out=sums) > self.tolerance * np.abs(effects).max())

    def _noisy(self, random: np.random.Generator) -> tuple[Ints, float]:
        """The rows where round-off would be magnified too much, and the most that it is."""
        if not (len(self._kept) and self._triangle.head.shape[0]):
            return np.arange(0), 0
        noise = random.standard_normal((len(self.rows), 1))
        sizes = np.abs(self.matrix @ self._fitted(noise))[:, 0]
        return np.flatnonzero(sizes > MOST_GROWTH), sizes.max()

    def _felt_in(self, rows: Matrix) -> Ints:
        """The symbols on which some of these rows depend."""
        # Whole numbers cancel exactly, where the matrix has only ones.
        weights = np.random.default_rng(0).integers(1 << 19, 1 << 20, rows.shape[0]).astype(float)
        sums, size = self._triangle.on_symbols(rows.T @ weights)
        return self._symbols[np.abs(sums[self._symbols]) > NEGLIGIBLE * size]

    def _factor(self) -> None:
        units = unit_columns(len(self._bound), np.arange(len(self._bound)))
        pieces = self._triangle.sums(self.matrix[self._extra], self._bound, units)
        system, sizes = map(np.hstack, zip(*pieces))
        sizes *= len(system) ** 0.5
        null = find_null_space(DesignOperator.of_matrix(system), self.tolerance, sizes)
        self._ties, self._kept = null.vectors, np.delete(self._bound, null.aliased)
        if len(self._kept):
            self._basis, self._upper = np.linalg.qr(np.delete(system, null.aliased, axis=1))
