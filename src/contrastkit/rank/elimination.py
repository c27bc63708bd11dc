"""Solve sparse equations in the order that peeling gives, and settle the symbols.

The rows that solve an effect are independent. The others can add rank only through the symbols.
So give the symbols random values, and see which rows are broken. A few of those make a small dense
system in the symbols. Then try a random solution of that system, until no row is broken.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix, dense, unit_columns
from contrastkit.algebra.strides import strides
from contrastkit.algebra.tolerances import NEGLIGIBLE, RANK, SLACK
from contrastkit.limits import SYMBOLS
from contrastkit.rank.cholesky import substitute
from contrastkit.rank.null_space import find_null_space
from contrastkit.rank.operator import DesignOperator
from contrastkit.rank.peeling import FEW_SYMBOLS, MOST_GROWTH, Graph, Order, peel

#: The dense system takes this many more rows than it needs, so that it is well conditioned.
_EXTRA_ROWS = 500
#: So few values of effects are found sooner than it is found which of them are needed.
_FEW_ENTRIES = 100_000


class Elimination:
    """For a matrix in compressed rows, whose columns are effects and whose entries are near 1.

    Attributes:
        rank: That of the matrix.
        rows: Some that have that rank by themselves.
    """

    def __init__(self, matrix: Matrix, graph: Graph | None = None, tolerance: float = RANK) -> None:
        self.matrix, self.tolerance, order = matrix, tolerance, peel(matrix, graph)
        self._triangle, self._symbols = _Triangle(matrix, order), order.symbols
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


class _Triangle:
    """The rows that solve an effect each, and substitution in them."""

    def __init__(self, matrix: Matrix, order: Order) -> None:
        self.matrix, self.order, self.size, n = matrix, order, matrix.shape[1], order.rounds[-1]
        self.head, self.branches = matrix[order.rows[:n]], matrix[order.rows[n:]]
        self.effects, children = order.effects[:n], order.effects[n:]
        is_own = self.head.indices == self.effects.repeat(np.diff(self.head.indptr))
        self.pivots, self.rounds = self.head.data[is_own], order.rounds
        self.place = unit_columns(self.size, children)
        #: The first step up the forest, then two steps at once, then four, and so on.
        self.jumps: list[Matrix] = []
        above = np.full(self.size + 1, self.size)
        above[children] = children
        above[children] = above[order.parents]  # Any other parent is solved by then.
        sign = -1.0
        while len(reached := above[:-1][is_inner := above[:-1] < self.size]):
            parts = np.full(len(reached), sign), reached, np.append(0, is_inner.cumsum())
            self.jumps.append(sparse.csr_matrix(parts, (self.size, self.size)))
            above, sign = above[above], 1.0

    def solve(self, values: Matrix, symbols: Ints | None = None, given: Matrix = None) -> Matrix:
        """The effects, from values in the rows and values `given` to symbols. None is zeros."""
        n, like = len(self.effects), given if values is None else values
        if symbols is None:
            symbols, given = np.arange(0), like[:0]
        if sparse.issparse(like):
            effects = self._by_rounds_sparse(None if values is None else values[:n], symbols, given)
        else:
            effects = self._by_rounds(None if values is None else values[:n], symbols, given)
        if not self.branches.shape[0]:
            return effects
        known = self.branches @ effects
        rest = self.place @ (-known if values is None else values[n:] - known)
        for jump in self.jumps:
            rest += jump @ rest
        return effects + rest

    def sums(self, rows: Matrix, symbols: Ints, given: Matrix) -> Iterator[tuple[Floats, Floats]]:
        """`rows @ solve(None, symbols, given)` and the largest effect met, a few columns at a time.

        Only the effects that the rows depend on are solved for, which are often few.
        """
        part = self
        if self.size * given.shape[1] > _FEW_ENTRIES:
            is_needed = self._needed_for(rows)
            is_needed[symbols] = True
            part, rows = self._only(is_needed), rows[:, is_needed]
            symbols = np.cumsum(is_needed)[symbols] - 1
        for span in strides(given.shape[1], max(rows.shape)):
            found = part.solve(None, symbols, given[:, span].toarray())
            yield rows @ found, np.abs(found).max(axis=0, initial=0)

    def _only(self, is_needed: Mask) -> _Triangle:
        order = self.order
        place, is_kept = np.cumsum(is_needed) - 1, is_needed[order.effects]
        matrix = self.matrix[order.rows[is_kept]][:, is_needed]
        rounds = np.unique(np.append(0, np.cumsum(is_kept))[order.rounds])
        parents = order.parents[is_kept[order.rounds[-1] :]]
        effects, numbers = place[order.effects[is_kept]], np.arange(matrix.shape[0])
        symbols = place[order.symbols[is_needed[order.symbols]]]
        return _Triangle(matrix, Order(symbols, effects, numbers, rounds, place[parents]))

    def _needed_for(self, rows: Matrix) -> Mask:
        """Follow each effect to those in the row that solves it. One more node starts from all."""
        is_needed = np.bincount(rows.indices, minlength=self.size) > 0
        start = sparse.csr_matrix(is_needed[None, :].astype(float))
        none = sparse.csr_matrix(start.shape)
        lines = np.full(self.size + 1, len(self.order.effects) + 1)
        lines[np.append(self.order.effects, self.size)] = np.arange(len(self.order.effects) + 1)
        links = sparse.vstack([self.head, self.branches, start, none], "csr")[lines]
        links = sparse.csr_matrix((links.data, links.indices, links.indptr), (self.size + 1,) * 2)
        is_needed[breadth_first_order(links, self.size, return_predecessors=False)[1:]] = True
        return is_needed

    def on_symbols(self, sums: Floats) -> tuple[Floats, float]:
        """Rewrite weights on the effects as weights on the symbols; and the largest met."""
        along = sums
        for jump in self.jumps:
            along = along + jump.T @ along
        size = max(np.abs(sums).max(), np.abs(along).max())
        sums = sums - self.branches.T @ (self.place.T @ along)
        for span, entries, starts in reversed(list(self._rounds())):
            weights = sums[self.effects[span]] / self.pivots[span]
            size = max(size, np.abs(weights).max())
            shares = self.head.data[entries] * weights.repeat(np.diff(starts))
            np.subtract.at(sums, self.head.indices[entries], shares)
        return sums, size

    def _rounds(self) -> Iterator[tuple[slice, slice, Ints]]:
        for start, stop in itertools.pairwise(self.rounds.tolist()):
            starts = self.head.indptr[start : stop + 1]
            yield slice(start, stop), slice(starts[0], starts[-1]), starts - starts[0]

    def _by_rounds(self, values: Floats | None, symbols: Ints, given: Floats) -> Floats:
        effects = np.zeros((self.size, given.shape[1]))
        effects[symbols] = given
        for span, entries, starts in self._rounds():
            weights, columns = self.head.data[entries], self.head.indices[entries]
            if len(weights) * given.shape[1] > 4000:  # SciPy is slower to start, but then quicker.
                shape = len(starts) - 1, self.size
                known = sparse.csr_matrix((weights, columns, starts), shape) @ effects
            else:
                known = np.add.reduceat(effects[columns] * weights[:, None], starts[:-1])
            if values is not None:
                known -= values[span]
            effects[self.effects[span]] = known / -self.pivots[span, None]
        return effects

    def _by_rounds_sparse(self, values: Matrix, symbols: Ints, given: Matrix) -> Matrix:
        width = given.shape[1]
        if not len(self.effects):
            entries = given.tocoo()
            places = symbols[entries.row], entries.col
            return sparse.csr_matrix((entries.data, places), (self.size, width))
        used = np.union1d(given.nonzero()[1], [] if values is None else values.nonzero()[1])
        used, pieces = used.astype(int), []
        for span in strides(len(used), self.size):
            some = None if values is None else dense(values[:, used[span]])
            effects = self._by_rounds(some, symbols, dense(given[:, used[span]]))
            pieces.append(sparse.csc_matrix(effects))
        spread = unit_columns(width, used).T
        return sparse.csr_matrix(sparse.hstack(pieces, "csc") @ spread)
