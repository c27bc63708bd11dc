"""Build a design's matrix by looking each row up in a small table of cell codings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix, dense
from contrastkit.design.structure import Block, Design, Product

# Codes for this many rows stay in cache while they fill one column after another.
_STRIDE = 1 << 18


class Values(Protocol):
    """Rows of data, or anything that stands in for them."""

    @property
    def n(self) -> int: ...
    @property
    def codes(self) -> Mapping[str, Ints]: ...
    def product(self, names: Product) -> Floats | None: ...


def dense_matrix(design: Design, rows: Values, kept: Sequence[int] | None = None) -> Floats:
    """The matrix, or its `kept` columns, in column-major order."""
    out = np.empty((design.width if kept is None else len(kept), rows.n))
    start = 0
    for block, columns in _blocks(design, kept):
        _fill(out[start : start + len(columns)], design, block, columns, rows)
        start += len(columns)
    return out.T


def sparse_matrix(design: Design, rows: Values, kept: Sequence[int] | None = None) -> Matrix:
    """The same in compressed columns, with no dense step."""
    pieces = []
    for block, columns in _blocks(design, kept):
        piece = cell_table(block)[:, columns][_cells(block, rows)]
        numbers = rows.product(block.product)
        if numbers is not None:
            row = np.repeat(np.arange(rows.n), np.diff(piece.indptr))
            piece.data *= numbers[row, product_columns(design, block)[columns][piece.indices]]
        pieces.append(piece.tocsc())
    if not pieces:
        return sparse.csc_matrix((rows.n, 0))
    matrix = sparse.hstack(pieces, format="csc")
    matrix.eliminate_zeros()
    return matrix


def cell_table(block: Block) -> Matrix:
    """The coding of every cell of a block's factors (the first fastest), as a sparse matrix."""
    table, column = sparse.csr_matrix([[float(block.scale)]]), np.zeros(block.width, dtype=int)
    for part in block.factors:
        column += block.positions[part.variable] * table.shape[1]
        table = sparse.kron(sparse.csr_matrix(part.matrix), table, format="csr")
    return table[:, column]


def product_columns(design: Design, block: Block) -> Ints:
    """For each column of a block, the column of its numerics' product that it multiplies."""
    parts = {part.variable: part for part in block.parts}
    column, stride = np.zeros(block.width, dtype=int), 1
    for name in block.product:
        column += np.asarray(parts[name].picks)[block.positions[name]] * stride
        stride *= design.variables[name].width
    return column


def _blocks(design: Design, kept: Sequence[int] | None) -> Iterator[tuple[Block, Ints]]:
    wanted = np.arange(design.width) if kept is None else np.asarray(kept, dtype=int)
    for block, span in zip(design.blocks, design.spans):
        first, last = wanted.searchsorted((span.start, span.stop))
        if last > first:
            yield block, wanted[first:last] - span.start


def _cells(block: Block, rows: Values, span: slice = slice(None)) -> Ints:
    cell = np.zeros(len(range(rows.n)[span]), dtype=np.intp)
    for part in reversed(block.factors):
        cell *= part.matrix.shape[0]
        cell += rows.codes[part.variable][span]
    return cell


def _codings(block: Block, columns: Ints, codes: Sequence[Ints]) -> Floats:
    """The block's coding at the given levels of its factors: a row for each of its `columns`."""
    table = np.full((len(columns), 1), float(block.scale))
    for part, levels in zip(block.factors, codes):
        table = table * dense(part.matrix[levels]).T[block.positions[part.variable][columns]]
    return table


def _fill(out: Floats, design: Design, block: Block, columns: Ints, rows: Values) -> None:
    sizes = [part.matrix.shape[0] for part in block.factors]
    numbers = rows.product(block.product)
    picks = product_columns(design, block)[columns]
    if not sizes or rows.n < 16 * math.prod(sizes):  # A table of cells would save nothing.
        step = max(1, (1 << 18) // len(columns))
        for span in (slice(start, start + step) for start in range(0, rows.n, step)):
            coded = _codings(block, columns, [rows.codes[p.variable][span] for p in block.factors])
            out[:, span] = coded if numbers is None else coded * numbers[span].T[picks]
        return
    grid = np.unravel_index(np.arange(math.prod(sizes)), sizes, order="F")
    table = np.ascontiguousarray(_codings(block, columns, grid))
    for span in (slice(start, start + _STRIDE) for start in range(0, rows.n, _STRIDE)):
        cell = _cells(block, rows, span)
        for coding, pick, column in zip(table, picks, out[:, span]):
            # In its default mode, NumPy would write to a buffer first.
            coding.take(cell, out=column, mode="wrap")
            if numbers is not None:
                column *= numbers[span, pick]
