"""Substitution in the rows that peeling has put in order."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix, dense, unit_columns
from contrastkit.algebra.strides import strides
from contrastkit.rank.peeling import Order

#: So few values of effects are found sooner than it is found which of them are needed.
_FEW_ENTRIES = 100_000


class Triangle:
    """The rows that solve an effect each, and substitution in them."""

    def __init__(self, matrix: Matrix, order: Order) -> None:
        self.matrix, self.order, self.size, n = matrix, order, matrix.shape[1], order.rounds[-1]
        self.head, self.branches = matrix[order.rows[:n]], matrix[order.rows[n:]]
        self.effects, children = order.effects[:n], order.effects[n:]
        is_own = self.head.indices == self.effects.repeat(np.diff(self.head.indptr))
        self.pivots, self.rounds = self.head.data[is_own], order.rounds
        self.place = unit_columns(self.size, children)
        # Most effects are leaves of the forest. Paths are summed among the others alone.
        is_child, is_parent = np.zeros((2, self.size), dtype=bool)
        is_child[children] = is_parent[order.parents] = True
        inner = np.flatnonzero(is_child & is_parent)
        above = np.full(self.size, -1)
        above[inner] = np.arange(len(inner))
        above[children] = above[order.parents]  # Any other parent is solved by then.
        self.inner, self.up = unit_columns(self.size, inner).T, _links(above, len(inner), -1)
        #: The first step up the forest, then two steps at once, then four, and so on.
        self.jumps: list[Matrix] = []
        above = above[inner]
        while above.max(initial=-1) >= 0:
            self.jumps.append(_links(above, len(inner), 1 if self.jumps else -1))
            above = np.where(above < 0, -1, above[above])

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
        paths = self.inner @ rest
        for jump in self.jumps:
            paths += jump @ paths
        rest += self.up @ paths
        rest += effects
        return rest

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

    def _only(self, is_needed: Mask) -> Triangle:
        order = self.order
        place, is_kept = np.cumsum(is_needed) - 1, is_needed[order.effects]
        matrix = self.matrix[order.rows[is_kept]][:, is_needed]
        rounds = np.unique(np.append(0, np.cumsum(is_kept))[order.rounds])
        parents = order.parents[is_kept[order.rounds[-1] :]]
        effects, numbers = place[order.effects[is_kept]], np.arange(matrix.shape[0])
        symbols = place[order.symbols[is_needed[order.symbols]]]
        return Triangle(matrix, Order(symbols, effects, numbers, rounds, place[parents]))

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
        paths = self.up.T @ sums
        for jump in self.jumps:
            paths += jump.T @ paths
        along = sums + self.inner.T @ paths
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


def _links(above: Ints, width: int, sign: float) -> Matrix:
    """A row for each effect, with the sign in the column of the one above it, unless that is -1."""
    has_link = above >= 0
    parts = np.full(has_link.sum(), float(sign)), above[has_link], np.append(0, has_link.cumsum())
    return sparse.csr_matrix(parts, (len(above), width))
