"""Trace each dependency to the fewest variables whose observed values force it.

Hold some variables at the combinations of values that the data have, and let all the others vary
freely. The dependencies that survive are the doing of the held variables. In `a*b + x`, with one
cell of `a:b` empty: holding nothing, `a` or `b` leaves none, and holding both leaves one. So the
cause lies in `a` and `b` together, whatever their codings. A cause is a set of variables that
forces something which no cause before it does, and which cannot lose a member.

The freed design is never built. Random combinations of its rows are enough, since a vector that is
at right angles to those is at right angles to every row.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix
from contrastkit.aliasing.cells import Cells
from contrastkit.aliasing.implicit import weighted_sums
from contrastkit.aliasing.rank import NullSpace
from contrastkit.design.structure import Block, Design

#: The names of one variable: `x` and `C(x, SeqDiff)` are two factors to an engine, one to us.
Spellings = tuple[str, ...]
Margin = Callable[[Collection[str]], Cells]
_SPARE_PROBES = 8
#: After this many causes of more than two variables among the same ones, the rest are one cause.
_MOST_SEARCHES = 12


@dataclass(frozen=True)
class Cause:
    """`columns` are the aliased columns it costs; `vectors` (sparse) are dependencies it forces."""

    held: tuple[Spellings, ...]
    columns: Ints
    vectors: Matrix


def find_causes(design: Design, null: NullSpace, margin: Margin, tolerance: float) -> list[Cause]:
    spellings = _spellings(design)
    of_block = [frozenset(spellings[p.variable] for p in block.parts) for block in design.blocks]
    bounds, rows = null.vectors.indptr, design.block_of_column[null.vectors.indices]
    blocks = [set(rows[start:stop].tolist()) for start, stop in itertools.pairwise(bounds)]
    supports = [frozenset().union(*(of_block[b] for b in used)) for used in blocks]
    order, causes = list(dict.fromkeys(spellings.values())), []
    for members in _connected(supports):
        used = [design.blocks[b] for b in sorted(set().union(*(blocks[i] for i in members)))]
        if all(len(block.parts) <= 1 and not block.factors for block in used):
            # Among plain numerics, each dependency is as short as it can be already.
            alike: dict[frozenset[Spellings], list[int]] = {}
            for i in members:
                alike.setdefault(supports[i], []).append(i)
            causes += [
                Cause(tuple(v for v in order if v in held), null.aliased[i], null.vectors[:, i])
                for held, i in alike.items()
            ]
        else:
            involved = frozenset().union(*(supports[i] for i in members))
            variables = [variable for variable in order if variable in involved]
            causes += _Search(design, null, members, variables, margin, tolerance).causes()
    return sorted(causes, key=lambda cause: (len(cause.held), [order.index(v) for v in cause.held]))


def _spellings(design: Design) -> dict[str, Spellings]:
    same: dict[Hashable, list[str]] = {}
    for name, v in design.variables.items():
        same.setdefault(name if v.levels is None else (v.word, frozenset(v.levels)), []).append(
            name
        )
    return {name: tuple(names) for names in same.values() for name in names}


def _connected(supports: Sequence[frozenset[Spellings]]) -> list[list[int]]:
    """Group the dependencies that share a variable, directly or through others."""
    groups: list[tuple[frozenset[Spellings], list[int]]] = []
    for i, support in enumerate(supports):
        touched = [group for group in groups if group[0] & support]
        groups = [group for group in groups if not group[0] & support]
        members = touched[0][1] if touched else []
        members += [j for _, others in touched[1:] for j in others] + [i]
        groups.append((support.union(*(variables for variables, _ in touched)), members))
    return [sorted(members) for _, members in groups]


def relations(products: Floats, sizes: Floats, tolerance: float) -> tuple[Ints, Floats]:
    """The columns that depend on earlier ones, and weights that show it, with 1 for the column.

    The rows must be random, and more than the columns. `sizes` is each column's length were there
    no cancellation in it.
    """
    sizes = np.where(sizes > 0, sizes, 1)
    upper = np.linalg.qr(products / sizes, mode="r")
    is_tied = np.abs(upper.diagonal()) < max(30 * tolerance, 1e-12)
    tied = np.flatnonzero(is_tied)
    weights = np.zeros((len(sizes), len(tied)))
    if len(tied) and not is_tied.all():
        q, r = np.linalg.qr(upper[:, ~is_tied])
        weights[~is_tied] = -np.linalg.solve(r, q.T @ upper[:, tied])
        weights *= (np.abs(weights) > 1e-9) & (np.arange(len(sizes))[:, None] < tied)
    weights[tied, np.arange(len(tied))] = 1
    return tied, weights * sizes[tied] / sizes[:, None]


class _Search:
    """The causes of some dependencies. Here a vector is a combination of those dependencies."""

    def __init__(
        self,
        design: Design,
        null: NullSpace,
        members: list[int],
        variables: list[Spellings],
        margin: Margin,
        tolerance: float,
    ) -> None:
        self.design, self.variables, self.margin = design, variables, margin
        self.tolerance = tolerance
        self.aliased, self.vectors = null.aliased[members], null.vectors[:, members]
        self.blocks = np.unique(design.block_of_column[self.vectors.indices])
        self.columns = np.flatnonzero(np.isin(design.block_of_column, self.blocks))
        self.weights = self.vectors.tocsr()[self.columns].T
        self.random = np.random.default_rng(0)
        self.probes = len(members) + _SPARE_PROBES
        #: What the causes so far force, in reduced echelon form, and the last weight of each.
        self.explained = np.zeros((len(members), 0))
        self.leads: list[int] = []
        self._forced: dict[tuple[Spellings, ...], Floats] = {}
        self._free = {variable: self._freed(variable) for variable in variables}

    def causes(self) -> Iterator[Cause]:
        for held in self._candidates():
            if len(held) == len(self.variables):
                rest = np.setdiff1d(np.arange(len(self.aliased)), self.leads)
                yield Cause(held, self.aliased[rest], self.vectors[:, rest])
                return
            if self._is_new(held):
                yield self._take(held)
            if len(self.leads) == len(self.aliased):
                return

    def _candidates(self) -> Iterator[tuple[Spellings, ...]]:
        """The small sets first, since those make the clearest causes."""
        for size in range(3 if len(self.variables) <= 16 else 2):
            yield from itertools.combinations(self.variables, size)
        for _ in range(_MOST_SEARCHES):
            held = tuple(self.variables)
            for variable in reversed(self.variables):
                fewer = tuple(other for other in held if other != variable)
                held = fewer if self._is_new(fewer) else held
            yield held
        yield tuple(self.variables)

    def _is_new(self, held: tuple[Spellings, ...]) -> bool:
        return bool(self._unexplained(held).any())

    def _unexplained(self, held: tuple[Spellings, ...]) -> Floats:
        if held not in self._forced:
            rows = self._random_rows(held)
            sizes = np.sqrt(self.weights.power(2) @ (rows**2).sum(axis=0))
            self._forced[held] = relations((self.weights @ rows.T).T, sizes, self.tolerance)[1]
        return _less(self._forced[held], self.explained, self._forced[held][self.leads])

    def _take(self, held: tuple[Spellings, ...]) -> Cause:
        known, useful = len(self.leads), []
        work = np.hstack([self.explained, self._unexplained(held)])
        for i in range(known, work.shape[1]):
            if work[:, i].any():
                lead = int(np.flatnonzero(work[:, i])[-1])
                work[:, i] /= work[lead, i]
                others = np.setdiff1d(np.flatnonzero(work[lead]), i)
                work[:, others] = _less(work[:, others], work[:, [i]], work[[lead]][:, others])
                self.leads.append(lead)
                useful.append(i)
        self.explained = work[:, [*range(known), *useful]]
        vectors = combined(self.vectors, self._forced[held][:, np.array(useful) - known])
        return Cause(held, self.aliased[sorted(self.leads[known:])], vectors)

    def _freed(self, variable: Spellings) -> tuple[Cells, Floats]:
        """Rows that give the variable every value, and random weights on them that sum to 1."""
        first = self.design.variables[variable[0]]
        if first.levels is None:
            seen = self.margin(variable)
            typical = np.sqrt((seen.product(variable) ** 2).sum(axis=0) / seen.grouping[2].sum())
            numbers = np.vstack([np.zeros(first.width), np.diag(np.where(typical, typical, 1))])
            values = np.column_stack([np.ones(len(numbers)), numbers])
            cells = Cells({}, {}, values, {(): slice(0, 1), variable: slice(1, None)})
        else:
            codes = {}
            for name in variable:
                code = {v: i for i, v in enumerate(self.design.variables[name].levels or ())}
                codes[name] = np.array([code[level] for level in first.levels])
            sizes = dict.fromkeys(variable, first.size)
            cells = Cells(codes, sizes, np.ones((first.size, 1)), {(): slice(0, 1)})
        weights = self.random.standard_normal((self.probes, cells.n))
        return cells, weights - weights.mean(axis=1, keepdims=True) + 1 / cells.n

    def _random_rows(self, held: tuple[Spellings, ...]) -> Floats:
        """Random combinations of the rows of the design in which only `held` is as observed."""
        names = {name for variable in held for name in variable}
        blocks = [self.design.blocks[b] for b in self.blocks]
        cells, sums = self.margin(names), [np.zeros((self.probes, b.width)) for b in blocks]
        step = (1 << 22) // self.probes + 1
        for start in range(0, cells.n, step):
            some = cells.take(slice(start, start + step))
            weights = self.random.standard_normal((self.probes, some.n))
            for total, block in zip(sums, blocks):
                total += block.scale * self._partial(block, names, some, weights)
        for total, block in zip(sums, blocks):
            for variable in self.variables:
                if variable not in held and any(name in block.positions for name in variable):
                    total *= self._partial(block, variable, *self._free[variable])
        return np.hstack(sums)

    def _partial(
        self, block: Block, names: Collection[str], cells: Cells, weights: Floats
    ) -> Floats:
        """Weighted sums of what these variables contribute to each column of the block."""
        parts = tuple(part for part in block.parts if part.variable in names)
        column = np.zeros(block.width, dtype=int)
        for part in reversed(parts):
            column = column * len(part.names) + block.positions[part.variable]
        return weighted_sums(Block(block.term, parts), self.design, cells, weights)[:, column]


def _less(values: Floats, basis: Floats, weights: Floats) -> Floats:
    """`values - basis @ weights`, with exact zeros where the two cancel."""
    result = values - basis @ weights
    return np.where(np.abs(result) > 1e-7 * (np.abs(basis) @ np.abs(weights)), result, 0)


def combined(vectors: Matrix, weights: Floats) -> Matrix:
    """`vectors @ weights`, sparse, with exact zeros where terms cancel."""
    mix = sparse.csc_matrix(weights)
    result = vectors @ mix
    return sparse.csc_matrix(result.multiply(abs(result) > 1e-9 * (abs(vectors) @ abs(mix))))
