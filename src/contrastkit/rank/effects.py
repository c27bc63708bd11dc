"""The null space of a design whose two largest factors are taken out by their graph.

Only the other columns are factored, each less the effects that `Forest` finds for it. That serves
absorbed factors, and large ones that are written as ordinary terms.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix
from contrastkit.algebra.fractions import snap
from contrastkit.algebra.strides import ENTRIES, strides
from contrastkit.algebra.tolerances import RANK, REBUILT
from contrastkit.design.slabs import Slabs
from contrastkit.design.structure import Block, Design
from contrastkit.rank.cells import CellMoments
from contrastkit.rank.echelon import combined, echelon
from contrastkit.rank.forest import Forest
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.null_space import NullSpace, find_null_space
from contrastkit.rank.operator import DesignOperator, Slab, Sums, add

#: An ordinary factor with fewer levels is quicker to factor with the other columns.
MANY_LEVELS = 200


@dataclass(frozen=True)
class Absorption:
    """What the absorbed factors come to by themselves.

    Attributes:
        rank: That of their indicators and a constant.
        groups: How many connected groups the two largest, `pair`, fall into.
    """

    rank: int = 0
    pair: tuple[str, ...] = ()
    groups: int = 1


def model_null_space(
    moments: DesignMoments, tolerance: float = RANK, simplest: bool = True
) -> tuple[NullSpace, Absorption]:
    """The dependencies among a design's columns, but for those among absorbed columns alone.

    With `simplest`, each goes by way of as few absorbed factors as it can.
    """
    design, first = moments.design, moments.absorbed
    large = _largest(design, design.blocks_of(np.arange(first)) if first else design.blocks, first)
    if not (large and (first or moments.is_held)):
        null = find_null_space(moments.operator(), tolerance)
        return null, Absorption(min(first, 1))
    graph = _Graph(design, moments.whole(), large, tolerance)
    if not first:
        vectors = sparse.hstack([graph.ties(), graph.vectors()], "csc")
        leads, vectors = echelon(vectors[:, np.argsort(np.diff(vectors.indptr), kind="stable")])
        near = {} if len(leads) else graph.near()
        return NullSpace(leads, vectors, graph.lengths, near), Absorption()
    rank = graph.forest.rank + int((graph.rest < first).sum() - (graph.leads < first).sum())
    pair = tuple(block.parts[0].variable for block in large)
    absorption = Absorption(rank, pair, len(graph.forest.group) - graph.forest.rank)
    leads, vectors = graph.leads[graph.leads >= first], graph.vectors(first)
    if len(leads) and simplest:
        vectors = _simplest(moments, vectors, tolerance)
    return NullSpace(leads, vectors, graph.lengths, {} if len(leads) else graph.near()), absorption


def _largest(design: Design, blocks: Sequence[Block], absorbed: int) -> list[Block]:
    """Up to two main effects that, with the intercept if need be, span their indicators."""
    wide = (b for b in blocks if b.parts and (absorbed or b.width >= MANY_LEVELS))
    found = sorted(filter(_is_indicators, wide), key=lambda block: -block.width)
    full = [block for block in found if block.width == block.parts[0].matrix.shape[0]]
    reduced = [block for block in found if block not in full]
    if any(not block.parts and block.scale == 1 for block in design.blocks):
        return reduced[:2]
    return [*full[:1], *reduced[:1]] if full else []


def _is_indicators(block: Block) -> bool:
    """Whether it has an indicator for each level of a factor, or for all but one."""
    if len(block.parts) != 1 or block.product or block.scale != 1:
        return False
    coding = sparse.coo_matrix(block.parts[0].matrix)
    is_complete = coding.nnz == block.width >= coding.shape[0] - 1
    is_one_to_one = all(np.bincount(at, minlength=1).max() <= 1 for at in (coding.row, coding.col))
    return bool(is_complete and is_one_to_one and (coding.data == 1).all())


class _Graph:
    """`rest` are the columns but the large blocks' and the intercept. `leads` are aliased."""

    def __init__(
        self, design: Design, cells: CellMoments, large: list[Block], tolerance: float
    ) -> None:
        self.design, self.tolerance = design, tolerance
        names, ones = [block.parts[0].variable for block in large], cells.product(())[:, 0]
        self.forest = Forest([cells.codes[n] for n in names], [cells.sizes[n] for n in names], ones)
        self.coefficients = _coefficients(design, large, self.forest.sizes)
        taken = np.diff(self.coefficients.indptr) > 0
        others = [b for b, s in zip(design.blocks, design.spans) if b.width and not taken[s.start]]
        self.rest, self.n = np.flatnonzero(~taken), float(ones @ ones)
        self.slabs = slabs = Slabs(Design.of_blocks(others, design.variables), cells.n)
        narrow, wide = zip(*slabs.of(cells.take(self.forest.rows)))
        self.narrow = self.forest.effects(np.vstack(narrow))
        self.wide = None if wide[0] is None else self.forest.effects(sparse.vstack(wide, "csr"))
        squares = np.concatenate(
            [np.bincount(cells.codes[n], ones**2, cells.sizes[n]) for n in names]
        )
        self.lengths = np.sqrt(
            np.maximum(self.coefficients[:, : len(squares)].maximum(0) @ squares, 1)
        )
        self.null = self._rest_null_space(cells)
        self.lengths[self.rest], self.leads = self.null.lengths, self.rest[self.null.aliased]

    def _rest_null_space(self, cells: CellMoments) -> NullSpace:
        def operator(slabs: Callable[[], Iterator[Slab]]) -> DesignOperator:
            held = list(slabs()) if cells.n * len(self.slabs.dense) < 4 * ENTRIES else []

            def scan(task: Callable[[Slab], Sums]) -> Sums:
                return functools.reduce(add, map(task, held or slabs()))

            return DesignOperator(scan, *self.slabs.form)

        def residuals() -> Iterator[Slab]:
            start = 0
            for narrow, wide in self.slabs.of(cells):
                nodes = self.forest.indicators(slice(start, start := start + len(narrow)))
                yield (
                    narrow - nodes @ self.narrow,
                    None if wide is None else wide - nodes @ self.wide,
                )

        lengths = np.sqrt(operator(lambda: self.slabs.of(cells)).gram().diagonal())
        return find_null_space(operator(residuals), self.tolerance, lengths)

    def _extended(self, weights: Floats, noise: float) -> Floats:
        """Weights on the rest, with the weights on the large blocks that cancel them."""
        lifted = self.slabs.lift(weights)
        effects = self.narrow @ lifted[self.slabs.dense]
        if self.wide is not None:
            effects += self.wide @ lifted[self.slabs.sparse]
        result = -(self.coefficients @ effects)
        error = noise * (self.null.lengths @ np.abs(weights)) / self.n**0.5
        is_large = np.abs(result) > error
        result[~is_large] = 0
        result[is_large] = snap(result[is_large], np.broadcast_to(error, result.shape)[is_large])
        result[self.rest] = weights
        return np.asarray(result)

    def vectors(self, first: int = 0) -> Matrix:
        """The dependencies of the rest's aliased columns, from column `first` on."""
        weights, noise = self.null.vectors[:, self.leads >= first], max(self.tolerance, REBUILT)
        pieces = (
            sparse.csc_matrix(self._extended(weights[:, span].toarray(), noise))
            for span in strides(weights.shape[1], self.design.width)
        )
        return sparse.hstack(list(pieces), "csc")

    def near(self) -> dict[int, tuple[Floats, float]]:
        return {
            int(self.rest[column]): (self._extended(weights[:, None], 10 * share)[:, 0], share)
            for column, (weights, share) in self.null.near.items()
        }

    def ties(self) -> Matrix:
        """The dependencies among the large blocks: one for each group, less their sum."""
        vectors = combined(self.coefficients, self.forest.ties())
        return vectors[:, np.arange(vectors.shape[1]) != np.diff(vectors.indptr).argmax()]


def _coefficients(design: Design, large: list[Block], sizes: list[int]) -> Matrix:
    """The matrix that turns the effects of a forest's nodes into coefficients of the design."""
    entries: list[tuple[Ints, Ints, float]] = []
    bases = [] if len(large) > 1 else [sizes[0]]
    for block, offset in zip(large, (0, sizes[0])):
        coding = sparse.coo_matrix(block.parts[0].matrix)
        columns = coding.col + design.spans[design.blocks.index(block)].start
        base = np.setdiff1d(np.arange(coding.shape[0]), coding.row, assume_unique=True) + offset
        entries += [(columns, coding.row + offset, 1), *((columns, node, -1) for node in base)]
        bases += base.tolist()
        if not offset:  # The bases' effects go to the intercept, or else to all these columns.
            ones = (
                s.start for b, s in zip(design.blocks, design.spans) if not b.parts and b.scale == 1
            )
            constant = np.array([next(ones)]) if len(base) else columns
    entries += [(constant, np.array(node), 1) for node in bases]
    rows, nodes, values = map(np.concatenate, zip(*itertools.starmap(np.broadcast_arrays, entries)))
    return sparse.csr_matrix((values.astype(float), (rows, nodes)), (design.width, sum(sizes)))


def _simplest(moments: DesignMoments, vectors: Matrix, tolerance: float) -> Matrix:
    """The same dependencies, each by way of as few absorbed factors as it can.

    Where the absorbed factors are tied, a column that is constant within one can also be written
    with the effects of all. So the factors are tried alone, then in pairs, then all but one.
    """
    design, first, wanted = moments.design, moments.absorbed, vectors.shape[1]
    constant, *factors = design.blocks_of(np.arange(first))
    own = design.blocks_of(vectors.indices[vectors.indices >= first])
    found = [sparse.csc_matrix((design.width, 0))]
    for size in sorted({0, 1, 2, len(factors) - 1} & {*range(len(factors))}):
        for some in itertools.combinations(factors, size):
            found.append(_given(moments, [constant, *some], own, tolerance))
            if len(echelon(sparse.hstack(found, "csr")[first:])[0]) == wanted:
                return _spanning(found, first)
    return _spanning([*found, vectors], first)


def _given(moments: DesignMoments, held: list[Block], own: list[Block], tolerance: float) -> Matrix:
    """The dependencies of some blocks up to some absorbed ones, on all the design's columns."""
    design, part = moments.design, Design.of_blocks([*held, *own], moments.design.variables)
    first = sum(block.width for block in held)
    if large := _largest(part, held, first):
        vectors = _Graph(part, moments.whole(), large, tolerance).vectors(first)
    else:
        alone = replace(moments, design=part, cells=moments.margin(part.variables))
        vectors = find_null_space(alone.operator(), tolerance).vectors
    spans = (design.spans[design.blocks.index(block)] for block in part.blocks)
    columns = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    shape = design.width, vectors.shape[1]
    return sparse.csc_matrix((vectors.data, columns[vectors.indices], vectors.indptr), shape)


def _spanning(found: list[Matrix], first: int) -> Matrix:
    """The earliest of the vectors that span them all from row `first` on, in echelon form there."""
    vectors = sparse.hstack(found, "csr")
    n = vectors.shape[1]
    _, reduced = echelon(sparse.vstack([sparse.identity(n), vectors[first:]]), n)
    return sparse.vstack([combined(vectors[:first], reduced[:n]), reduced[n:]], "csc")
