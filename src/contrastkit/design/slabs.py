"""A design's matrix in the form that is cheapest to multiply by."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix, dense
from contrastkit.algebra.strides import strides
from contrastkit.design.matrices import Values, dense_matrix, sparse_matrix
from contrastkit.design.structure import Design
from contrastkit.engines.protocol import Part


class Slabs:
    """Writes a design's matrix as `Z @ T`, where Z is cheap to build and T needs no rows.

    Narrow blocks go into Z as they are. In a wide block, a coding with few zeros is replaced by
    indicators, which are sparse, and the coding moves to T.
    """

    def __init__(self, design: Design, n: int) -> None:
        small = design.width <= 48 or n * design.width**2 <= 1 << 28
        wide = [not small and bool(b.factors) and b.width > 4 for b in design.blocks]
        self.design = design
        self.plain = Design.of_blocks(
            [
                replace(b, parts=tuple(map(_indicators, b.parts))) if is_wide else b
                for b, is_wide in zip(design.blocks, wide)
            ],
            design.variables,
        )
        is_sparse = np.array(wide, dtype=bool)[self.plain.block_of_column]
        self.dense, self.sparse = np.flatnonzero(~is_sparse), np.flatnonzero(is_sparse)

    @property
    def form(self) -> tuple[Ints, Ints, Callable[[Floats], Floats], Callable[[Floats], Floats]]:
        """The dense and the sparse columns of Z, and how to multiply by T and by its transpose."""
        return self.dense, self.sparse, self.lift, self.lower

    def of(self, rows: Values) -> Iterator[tuple[Floats, Matrix]]:
        """Z, a few rows at a time."""
        for span in strides(rows.n, len(self.dense) + 4 * len(self.plain.blocks)):
            some = rows.take(span)
            wide = (
                sparse_matrix(self.plain, some, self.sparse).tocsr() if len(self.sparse) else None
            )
            yield dense_matrix(self.plain, some, self.dense), wide

    def lift(self, weights: Floats) -> Floats:
        """T @ weights."""
        return self._apply(weights, self.design, self.plain, transposed=False)

    def lower(self, sums: Floats) -> Floats:
        """T.T @ sums."""
        return self._apply(sums, self.plain, self.design, transposed=True)

    def _apply(self, values: Floats, old: Design, new: Design, transposed: bool) -> Floats:
        if all(a.parts == b.parts for a, b in zip(old.blocks, new.blocks)):
            return values
        result = np.empty((new.width, values.shape[1]))
        for before, after, source, target in zip(old.blocks, new.blocks, old.spans, new.spans):
            piece, sizes = values[source], [len(part.names) for part in before.parts]
            for i, (was, now) in enumerate(zip(before.parts, after.parts)):
                if was is not now:
                    coding = dense(now.matrix).T if transposed else dense(was.matrix)
                    piece = coding @ piece.reshape(math.prod(sizes[i + 1 :]), sizes[i], -1)
            result[target] = piece.reshape(after.width, values.shape[1])
        return result


def _indicators(part: Part) -> Part:
    if part.matrix is None or sparse.issparse(part.matrix):
        return part
    levels, columns = part.matrix.shape
    if np.count_nonzero(part.matrix) <= 2 * levels or levels > 2 * columns:
        return part
    return Part(part.variable, [""] * levels, True, sparse.identity(levels, format="csr"))


def weighted_rows(design: Design, rows: Values, weights: Floats) -> Floats:
    """`X @ weights`, for one vector."""
    slabs = Slabs(design, rows.n)
    lifted = slabs.lift(weights[:, None])[:, 0]
    return np.concatenate(
        [
            narrow @ lifted[slabs.dense] + (0 if wide is None else wide @ lifted[slabs.sparse])
            for narrow, wide in slabs.of(rows)
        ]
    )


def weighted_sums(design: Design, rows: Values, weights: Floats) -> Floats:
    """`weights @ X`."""
    slabs, start = Slabs(design, rows.n), 0
    sums = np.zeros((slabs.plain.width, len(weights)))
    for narrow, wide in slabs.of(rows):
        some = weights[:, start : start + len(narrow)].T
        sums[slabs.dense] += narrow.T @ some
        if wide is not None:
            sums[slabs.sparse] += wide.T @ some
        start += len(narrow)
    return slabs.lower(sums).T
