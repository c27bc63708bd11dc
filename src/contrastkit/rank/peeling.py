"""Put sparse equations in an order in which each solves one unknown.

Each row of a panel is an equation in one effect of each factor, such as `a[i] + b[j] + c[k] = x`.
A row with one unsolved effect solves it, which may leave other rows with one. When no such row is
left, one effect becomes a free symbol, and the peeling goes on. In the end every effect is a
combination of the symbols and the data.

The two largest factors form a graph, whose edges are the rows. They need just one symbol for each
connected group. Once the other factors are solved, peeling is a search of that graph for a spanning
forest, which SciPy does in one call, however long the paths are.
"""

from __future__ import annotations

import itertools
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix

#: A row may not solve an effect if that would magnify round-off more than this.
MOST_GROWTH = 1000
#: To make symbols of so few effects is quicker than to peel them.
FEW_SYMBOLS = 24
#: A symbol is chosen from about this many rows.
_POOL = 128
_PROBES = 8
#: After each this many symbols, one more is chosen at a time. That is quicker, but wastes a few.
_ONE_BY_ONE = 250
#: A row's state is a sum over its unsolved effects: of their numbers, of `_ONE`, and of `_OTHER`
#: for those outside the graph. So the state of a row with one unsolved effect names that effect.
_ONE, _OTHER = 1 << 42, 1 << 52


class Graph:
    """Two factors. Their levels are nodes, and each row is an edge between its two `ends`.

    Attributes:
        group: The connected group of each node. A level without rows is a group of its own.
        roots: The last node of each group.
    """

    def __init__(self, left: Ints, right: Ints, is_used: Mask, sizes: tuple[int, int]) -> None:
        size, is_new = sum(sizes), is_used.copy()  # A sorted panel repeats most of its edges.
        is_new[1:] &= (left[1:] != left[:-1]) | (right[1:] != right[:-1]) | ~is_used[:-1]
        self.rows, self.size = np.flatnonzero(is_new), size
        self.ends = left[self.rows].astype(np.int32), right[self.rows].astype(np.int32) + sizes[0]
        self.links = sparse.csr_matrix((np.ones(len(self.rows)), self.ends), (size + 1, size + 1))
        groups, group = connected_components(self.links, directed=False)
        self.group, self.roots = group[:size], np.zeros(groups - 1, dtype=np.intp)
        self.roots[self.group] = np.arange(size)

    def forest(self, solved: Ints) -> tuple[Ints, Ints, Ints]:
        """The other nodes, the parent of each, and the row that joins it to that parent."""
        # One more node, joined to those that are solved, lets one search reach all the others.
        start = np.ones(len(solved)), (np.full(len(solved), self.size), solved)
        links = self.links + sparse.csr_matrix(start, self.links.shape)
        parent = breadth_first_order(links, self.size, directed=False)[1]
        row = np.full(self.size, -1)
        for child, other in (self.ends, self.ends[::-1]):
            is_branch = parent[child] == other
            row[child[is_branch]] = self.rows[is_branch]
        children = np.flatnonzero(row >= 0)
        return children, parent[children], row[children]


class Order(NamedTuple):
    """Which row solves which effect.

    Attributes:
        symbols: The effects that no row solves, but for the graph's roots.
        effects: Those that the `rows` solve: first in rounds, and then along the forest.
        rounds: Where each round starts, and where the last ends. It needs only earlier rounds.
        parents: The neighbour from which each effect of the forest follows.
    """

    symbols: Ints
    effects: Ints
    rows: Ints
    rounds: Ints
    parents: Ints


def peel(matrix: Matrix, graph: Graph | None) -> Order:
    """`matrix` is in compressed rows. The nodes of the graph are its first columns."""
    first, size = graph.size if graph else 0, matrix.shape[1]
    solved = graph.roots if graph else np.arange(0)
    symbols, rounds = np.arange(first, size), np.zeros(1, dtype=int)
    effects = rows = parents = np.arange(0)
    if len(symbols) > FEW_SYMBOLS:
        peeler = _Peeler(matrix, first)
        peeler.run(solved)
        effects = np.flatnonzero(peeler.depths)
        effects = effects[np.argsort(peeler.depths[effects], kind="stable")]
        rows, rounds = (
            peeler.rows[effects],
            np.bincount(peeler.depths[effects], minlength=1).cumsum(),
        )
        symbols = symbols[peeler.depths[first:] == 0]
        solved = np.flatnonzero(peeler.is_solved[:first])
    if graph:
        children, parents, branches = graph.forest(solved)
        effects, rows = np.append(effects, children), np.append(rows, branches)
    return Order(symbols, effects, rows, rounds, parents)


class _Peeler:
    """Peels until every effect from `first` on is solved, or is a symbol."""

    def __init__(self, matrix: Matrix, first: int) -> None:
        self.matrix, self.first, size = matrix, first, matrix.shape[1]
        ones = np.ones(matrix.nnz, dtype=np.int8)
        pattern = sparse.csr_matrix((ones, matrix.indices, matrix.indptr), matrix.shape)
        by_effect = pattern.tocsc()
        self.starts, self.rows_of = by_effect.indptr, by_effect.indices
        self.shares = np.arange(size) + _ONE + _OTHER * (np.arange(size) >= first)
        self.state = pattern @ self.shares
        self.is_solved = np.diff(self.starts) == 0
        self.n_left = int((~self.is_solved[first:]).sum())
        self.unsolved = (i for i in range(first, size) if not self.is_solved[i])
        # Made-up errors in each equation are solved for too, to see how they grow.
        self.noise: Matrix = np.random.default_rng(0).standard_normal((size, _PROBES), np.float32)
        self.errors = np.zeros_like(self.noise)
        self.choice = np.zeros(size, dtype=np.intp)
        #: The row that solves each effect, and the first round in which it could have.
        self.rows, self.depths = np.zeros((2, size), dtype=np.intp)
        #: Rows that have been reached: those with up to two unsolved effects, and the others.
        self.waiting = deque[Ints](), deque[Ints]()

    def run(self, roots: Ints) -> None:
        self._mark(roots[~self.is_solved[roots]], self.noise[roots[~self.is_solved[roots]]])
        counts = _counts(self.state)
        ready, n_symbols = np.flatnonzero(counts == 1), 0
        if not self.first:
            self.waiting[0].append(np.flatnonzero(counts == 2))
        while self.n_left:
            if len(ready):
                ready = self._mark(*self._round(ready))
            else:
                symbols = self._best_symbols(1 + n_symbols // _ONE_BY_ONE)
                ready, n_symbols = (
                    self._mark(symbols, self.noise[symbols]),
                    n_symbols + len(symbols),
                )

    def _round(self, rows: Ints) -> tuple[Ints, Floats]:
        """Let one of these rows solve each effect that they hold, and give those with errors."""
        effects = self.state[rows] & (_ONE - 1)
        self.choice[effects] = order = np.arange(len(rows))
        is_chosen = self.choice[effects] == order
        rows, effects = rows[is_chosen], effects[is_chosen]
        places, lengths = _places(self.matrix.indptr, rows)
        columns, weights = self.matrix.indices[places], self.matrix.data[places, None]
        starts = lengths.cumsum() - lengths
        sums = np.add.reduceat(weights * self.errors[columns], starts)
        depths = np.maximum.reduceat(self.depths[columns], starts) + 1
        errors = (self.noise[effects] - sums) / weights[~self.is_solved[columns]]
        is_safe = np.abs(errors).max(axis=1) <= MOST_GROWTH
        if not is_safe.all():
            self.waiting[0].append(rows[~is_safe])
            rows, effects, errors, depths = (a[is_safe] for a in (rows, effects, errors, depths))
        self.rows[effects], self.depths[effects] = rows, depths
        return effects, errors

    def _mark(self, effects: Ints, errors: Floats) -> Ints:
        """Note that these effects are known, and give the rows that are left with one unsolved."""
        self.is_solved[effects], self.errors[effects] = True, errors
        self.n_left -= int(np.count_nonzero(effects >= self.first))
        places, lengths = _places(self.starts, effects)
        rows = self.rows_of[places].astype(np.intp)
        np.subtract.at(self.state, rows, self.shares[effects].repeat(lengths))
        counts = _counts(self.state[rows])
        for queue, some in zip(self.waiting, (rows[counts == 2], rows[counts > 2])):
            if len(some):
                queue.append(some)
        return np.asarray(rows[counts == 1])

    def _best_symbols(self, n: int) -> Ints:
        """Up to n effects. Each is in the most rows of a pool that are nearest to being solved."""
        for queue in self.waiting:
            if len(rows := self._pool(queue, n * _POOL)):
                places, lengths = _places(self.matrix.indptr, rows)
                columns, counts = self.matrix.indices[places], _counts(self.state[rows])
                is_open = (columns >= self.first) & ~self.is_solved[columns]
                columns = columns[is_open & (counts <= max(counts.min(), 2)).repeat(lengths)]
                self.choice[columns] = 0
                np.add.at(self.choice, columns, 1)
                pools = np.arange(0, len(columns), len(columns) // n + 1)
                best = np.maximum.reduceat(self.choice[columns] * _ONE + columns, pools)
                return np.unique(best % _ONE)
        return np.fromiter(itertools.islice(self.unsolved, n), np.intp)

    def _pool(self, queue: deque[Ints], size: int) -> Ints:
        """The oldest rows of the queue that hold an effect which may become a symbol."""
        pool = np.arange(0)
        while queue and len(pool) < size:
            rows = queue.popleft()
            if len(rows) > 2 * size:
                queue.appendleft(rows[2 * size :])
            rows = rows[: 2 * size]
            pool = np.concatenate([pool, rows[self.state[rows] >= _OTHER]])
        if len(pool):
            queue.appendleft(pool)
        return pool


def _counts(states: Ints) -> Ints:
    return (states & (_OTHER - 1)) >> 42


def _places(starts: Ints, lines: Ints) -> tuple[Ints, Ints]:
    """Where some lines of a compressed matrix have their entries, and how many each has."""
    stops = starts[lines + 1]
    lengths = stops - starts[lines]
    offsets = (stops - lengths.cumsum()).repeat(lengths)
    return offsets + np.arange(len(offsets)), lengths
