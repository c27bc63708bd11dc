"""The null space of a design whose absorbed or large factors are taken out by peeling.

Only the other columns are factored, each less the effects that `FixedEffects` finds for it.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Matrix, dense
from contrastkit.algebra.strides import ENTRIES, strides
from contrastkit.algebra.tolerances import RANK, REBUILT
from contrastkit.design.matrices import Values, dense_matrix, sparse_matrix
from contrastkit.design.slabs import Slabs
from contrastkit.design.structure import Block, Design
from contrastkit.rank.cells import CellMoments
from contrastkit.rank.echelon import combined, echelon
from contrastkit.rank.large_factors import LargeFactors, large_blocks
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.null_space import NullSpace, find_null_space
from contrastkit.rank.operator import DesignOperator, Slab, Sums, add
from contrastkit.rank.scaling import triangular_factor

#: So many ways are tried to write a dependency with fewer absorbed terms.
_MOST_SUBSETS = 60


@dataclass(frozen=True)
class Absorption:
    """What the absorbed factors come to by themselves.

    Attributes:
        rank: That of their indicators and slopes, and a constant.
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
    large = large_blocks(design)
    if not large or not (first or moments.is_held):
        null = find_null_space(moments.operator(), tolerance)
        return null, Absorption(min(first, 1))
    found = Remainder(design, moments.whole(), large, tolerance)
    leads, vectors, solved = found.leads, found.vectors(), found.large.solved
    if not first:
        vectors = sparse.hstack([found.large.ties(), vectors], "csc")
        leads, vectors = echelon(vectors[:, np.argsort(np.diff(vectors.indptr), kind="stable")])
    elif len(leads) and simplest:
        vectors = _simplest(design, moments.whole().take(solved.rows), vectors, large, tolerance)
    null = NullSpace(leads, vectors, found.lengths, {} if len(leads) else found.near())
    pair = tuple(found.large.names[i] for i in solved.pair)
    return null, Absorption(solved.rank, pair, solved.groups) if first else Absorption()


class Remainder:
    """What is left of a design's other columns, `rest`, once its large blocks are taken out.

    Attributes:
        null: The ties among the rest, up to effects. `leads` are the aliased columns.
        lengths: Those of all the design's columns.
    """

    def __init__(
        self,
        design: Design,
        cells: CellMoments,
        blocks: list[Block],
        tolerance: float,
        others: Values | None = None,
    ) -> None:
        self.large = large = LargeFactors(design, blocks, cells, tolerance, others)
        self.tolerance, self.rest = tolerance, np.flatnonzero(~large.is_taken)
        ones = cells.product(())[:, 0]
        self.n, self.slabs = float(ones @ ones), Slabs(large.rest, cells.n)
        narrow, wide = zip(*self.slabs.of(cells.take(large.solved.rows)))
        self.narrow = large.solved.effects(np.vstack(narrow))
        self.wide = None if wide[0] is None else large.solved.effects(sparse.vstack(wide, "csr"))
        self.null, self.lengths = self._null_space(cells), large.sizes[0].copy()
        self.lengths[self.rest], self.leads = self.null.lengths, self.rest[self.null.aliased]

    def _null_space(self, cells: CellMoments) -> NullSpace:
        def operator(slabs: Callable[[], Iterator[Slab]]) -> DesignOperator:
            held = list(slabs()) if cells.n * len(self.slabs.dense) < 4 * ENTRIES else []

            def scan(task: Callable[[Slab], Sums]) -> Sums:
                return functools.reduce(add, map(task, held or slabs()))

            return DesignOperator(scan, *self.slabs.form)

        def residuals() -> Iterator[Slab]:
            start, squares[:] = 0, 0
            for narrow, wide in self.slabs.of(cells):
                sums = self.large.solved.equations(slice(start, start := start + len(narrow)))
                squares[:] += np.einsum("ij,ij->j", narrow, narrow)
                narrow -= sums @ self.narrow
                yield narrow, None if wide is None else wide - sums @ self.wide

        squares = np.zeros(len(self.slabs.dense))
        if self.wide is None and 0 < len(squares) <= 48:  # One pass over the rows will do.
            upper = triangular_factor(narrow for narrow, _ in residuals())
            return find_null_space(DesignOperator.of_matrix(upper), self.tolerance, squares**0.5)
        lengths = np.sqrt(operator(lambda: self.slabs.of(cells)).gram().diagonal())
        return find_null_space(operator(residuals), self.tolerance, lengths)

    def effects(self, weights: Floats) -> tuple[Floats, Floats]:
        """Those of some combinations of the rest, and the typical size of what each adds up."""
        lifted = self.slabs.lift(weights)
        effects = self.narrow @ lifted[self.slabs.dense]
        if self.wide is not None:
            effects += self.wide @ lifted[self.slabs.sparse]
        return effects, self.null.lengths @ np.abs(weights) / self.n**0.5

    def _extended(self, weights: Floats, noise: float) -> Floats:
        """Weights on the rest, with the weights on the large blocks that cancel them."""
        effects, sizes = self.effects(weights)
        result = self.large.cancelling(effects, noise * sizes)
        result[self.rest] = weights
        return result

    def vectors(self) -> Matrix:
        """The dependencies of the rest's aliased columns."""
        weights, noise = self.null.vectors, max(self.tolerance, REBUILT)
        pieces = (
            sparse.csc_matrix(self._extended(weights[:, span].toarray(), noise))
            for span in strides(weights.shape[1], len(self.lengths))
        )
        return sparse.hstack(list(pieces), "csc")

    def near(self) -> dict[int, tuple[Floats, float]]:
        return {
            int(self.rest[column]): (self._extended(weights[:, None], 10 * share)[:, 0], share)
            for column, (weights, share) in self.null.near.items()
        }

    def moves(self, others: Values) -> Matrix:
        """Columns that span what the `others` can come to, while all the first rows come to 0."""
        equations, moves = self.large.solved.others()
        pieces = [moves]
        for span in strides(self.null.vectors.shape[1], max(others.n, len(self.lengths))):
            weights = self.null.vectors[:, span].toarray()
            used = np.flatnonzero(weights.any(axis=1))
            columns = sparse_matrix(self.large.rest, others, used)
            effects, sizes = self.effects(weights)
            sums = columns @ weights[used] - equations @ effects
            sizes = (
                abs(columns) @ np.abs(weights[used])
                + abs(equations) @ np.abs(effects)
                + (sizes * effects.any(axis=0))
            )
            pieces.append(sparse.csc_matrix(sums * (np.abs(sums) > self.tolerance * sizes)))
        return sparse.hstack(pieces, "csr")


def _simplest(
    design: Design, cells: CellMoments, vectors: Matrix, absorbed: list[Block], tolerance: float
) -> Matrix:
    """The same dependencies, each by way of as few absorbed terms as it can.

    Where the absorbed factors are tied, a column that is constant within one can also be written
    with the effects of all. So they are tried alone, then in pairs, and so on. What is absorbed is
    known from the rows that solve the effects, so `cells` need be no more than those.
    """
    first, terms = sum(block.width for block in absorbed), [b for b in absorbed if b.parts]
    own = vectors.tocsr()[first:].tocsc()
    used = np.unique(own.indices)
    is_small = cells.n * max(len(used), own.shape[1]) <= 2 * ENTRIES
    columns = (dense_matrix if is_small else sparse_matrix)(design, cells, first + used)
    sums, sizes = columns @ own[used], abs(columns) @ abs(own[used])
    lengths = np.sqrt(np.ravel((sizes**2 if is_small else sizes.power(2)).sum(axis=0)))
    n, noise = (cells.product(()) ** 2).sum(), max(tolerance, REBUILT)
    constant = [block for block in absorbed if not block.parts]
    sizes = range(0 if constant else 1, len(terms))
    subsets = (some for size in sizes for some in itertools.combinations(terms, size))
    found = [sparse.csc_matrix((design.width, 0))]
    for some in itertools.islice(subsets, _MOST_SUBSETS):
        large = LargeFactors(design, [*constant, *some], cells, tolerance)
        effects = large.solved.effects(sums[large.solved.rows])
        left = sums - large.solved.equations(slice(0, cells.n)) @ effects
        mixes = find_null_space(DesignOperator.of_matrix(left), tolerance, lengths).vectors
        for span in strides(mixes.shape[1], design.width) if mixes.shape[1] else ():
            errors = noise * (abs(mixes[:, span]).T @ lengths) / n**0.5
            weights = large.cancelling(dense(effects @ mixes[:, span]), errors)[:first]
            found.append(sparse.vstack([sparse.csc_matrix(weights), combined(own, mixes[:, span])]))
        if mixes.shape[1] and len(echelon(sparse.hstack(found, "csr")[first:])[0]) == own.shape[1]:
            return _spanning(found, first)
    return _spanning([*found, vectors], first)


def _spanning(found: list[Matrix], first: int) -> Matrix:
    """The earliest of the vectors that span them all from row `first` on, in echelon form there."""
    vectors = sparse.hstack(found, "csr")
    n = vectors.shape[1]
    _, reduced = echelon(sparse.vstack([sparse.identity(n), vectors[first:]]), n)
    return sparse.vstack([combined(vectors[:first], reduced[:n]), reduced[n:]], "csc")
