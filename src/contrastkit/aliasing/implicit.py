"""Multiply by a design matrix that is never built whole."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix, dense
from contrastkit.aliasing.cells import Cells
from contrastkit.design.matrices import Values, dense_matrix, sparse_matrix
from contrastkit.design.structure import Design, Part

#: Some rows of a matrix, as its dense columns and its sparse ones (None if it has none).
Slab: TypeAlias = tuple[Floats, Matrix]
Sums: TypeAlias = tuple[Any, ...]
_ENTRIES = 1 << 22


def add(first: Sums, second: Sums) -> Sums:
    return tuple(a + b for a, b in zip(first, second))


class Layout:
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

    def slabs(self, cells: Values) -> Iterator[Slab]:
        step = _ENTRIES // (len(self.dense) + 4 * len(self.plain.blocks) + 1) + 1
        for start in range(0, max(cells.n, 1), step):
            some = cells.take(slice(start, start + step))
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


@dataclass(frozen=True)
class Implicit:
    """A matrix X known only through `scan`, which adds a function's results over its slabs."""

    scan: Callable[[Callable[[Slab], Sums]], Sums]
    dense: Ints
    sparse: Ints
    layout: Layout | None = None

    @classmethod
    def of_matrix(cls, matrix: Matrix) -> Implicit:
        n, width = matrix.shape
        every, none = np.arange(width), np.arange(0)
        if sparse.issparse(matrix):
            return cls(lambda task: task((np.zeros((n, 0)), matrix)), none, every)
        return cls(lambda task: task((matrix, None)), every, none)

    def gram(self) -> Floats:
        """X.T @ X."""
        (products,) = self.scan(_gram)
        if len(self.sparse):
            order = np.argsort(np.concatenate([self.dense, self.sparse]))
            products = products.tocsr()[order][:, order].toarray()
        return self._lower(self._lower(products).T)

    def project(self, weights: Floats, pairs: bool = False) -> tuple[Floats, Floats]:
        """X.T @ Y and the sums of squares of Y = X @ weights, or with `pairs`, Y.T @ Y.

        Y is formed row by row, so where its terms cancel it is as exact as the data.
        """
        lifted = self.layout.lift(weights) if self.layout else weights
        task = functools.partial(_project, lifted[self.dense], lifted[self.sparse], pairs)
        sums = np.empty_like(lifted)
        sums[self.dense], sums[self.sparse], squares = self.scan(task)
        return self._lower(sums), squares

    def _lower(self, sums: Floats) -> Floats:
        return self.layout.lower(sums) if self.layout else sums


def _gram(slab: Slab) -> Sums:
    narrow, wide = slab
    if wide is None:
        return (narrow.T @ narrow,)
    mixed = sparse.csr_matrix(wide.T @ narrow)
    corner = sparse.csr_matrix(narrow.T @ narrow)
    return (sparse.bmat([[corner, mixed.T], [mixed, wide.T @ wide]], format="csr"),)


def _project(on_narrow: Floats, on_wide: Floats, pairs: bool, slab: Slab) -> Sums:
    narrow, wide = slab
    step = _ENTRIES // (on_narrow.shape[1] + 1) + 1

    def sums(span: slice) -> Sums:
        some = None if wide is None else wide if step >= len(narrow) else wide[span]
        values = narrow[span] @ on_narrow
        if some is not None:
            values += some @ on_wide
        squares = values.T @ values if pairs else np.einsum("ij,ij->j", values, values)
        return narrow[span].T @ values, on_wide if some is None else some.T @ values, squares

    spans = (slice(start, start + step) for start in range(0, max(len(narrow), 1), step))
    return functools.reduce(add, map(sums, spans))


def weighted_sums(design: Design, cells: Cells, weights: Floats) -> Floats:
    """`weights @ X`."""
    layout, start = Layout(design, cells.n), 0
    sums = np.zeros((layout.plain.width, len(weights)))
    for narrow, wide in layout.slabs(cells):
        some = weights[:, start : start + len(narrow)].T
        sums[layout.dense] += narrow.T @ some
        if wide is not None:
            sums[layout.sparse] += wide.T @ some
        start += len(narrow)
    return layout.lower(sums).T
