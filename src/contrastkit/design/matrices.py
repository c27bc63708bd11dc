"""Build a design's matrix by looking each row up in a small table of cell codings."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix, dense
from contrastkit.algebra.strides import strides
from contrastkit.design.structure import Block, Design, Product

#: This many values stay in cache between being looked up and being multiplied by numerics.
_STRIDE = 1 << 20
#: A matrix gets a thread for each this many values: one core cannot saturate the memory.
_PER_THREAD = 1 << 23
_MOST_THREADS = min(os.cpu_count() or 1, 8)


class Values(Protocol):
    """Rows of data, or anything that stands in for them."""

    @property
    def n(self) -> int: ...
    @property
    def codes(self) -> Mapping[str, Ints]: ...
    def product(self, names: Product) -> Floats | None: ...
    def take(self, which: slice, /) -> Values: ...


def dense_matrix(design: Design, rows: Values, kept: Sequence[int] | Ints | None = None) -> Floats:
    """The matrix, or its `kept` columns."""
    pieces = list(_blocks(design, kept))
    ends = list(itertools.accumulate((len(columns) for _, columns in pieces), initial=0))
    places = [slice(*pair) for pair in itertools.pairwise(ends)]
    out = np.empty((rows.n, ends[-1]))
    # One table for whole rows is fastest. Failing that, each block is looked up on its own.
    whole = _Lookup(pieces, rows.n)
    lookups = [(whole, slice(None))]
    if whole.table is None:
        lookups = [(_Lookup([piece], rows.n), place) for piece, place in zip(pieces, places)]
    is_weighted = rows.product(()) is not None
    slopes = [
        (block.product, product_columns(design, block)[columns], place)
        for (block, columns), place in zip(pieces, places)
        if block.product or is_weighted
    ]

    def fill(spans: Iterable[slice]) -> None:
        for span in spans:
            some = rows.take(span)
            for lookup, place in lookups:
                lookup.write(some, out[span, place])
            for names, picks, place in slopes:
                out[span, place] *= np.asarray(some.product(names))[:, picks]

    spans = list(strides(rows.n, ends[-1], max(_STRIDE, (4 * len(pieces) + 64) * ends[-1])))
    threads = min(out.size // _PER_THREAD, _MOST_THREADS)
    if threads > 1:
        with ThreadPoolExecutor(threads) as pool:
            share = -(-len(spans) // threads)
            list(pool.map(fill, (spans[i * share : (i + 1) * share] for i in range(threads))))
    else:
        fill(spans)
    return out


class _Lookup:
    """The codings of some blocks, with a table of their cells if that would save any work."""

    def __init__(self, pieces: Sequence[tuple[Block, Ints]], n: int) -> None:
        self.pieces, self.table = pieces, None
        self.sizes = _sizes(block for block, _ in pieces)
        cells, width = math.prod(self.sizes.values()), sum(len(columns) for _, columns in pieces)
        if pieces and 16 * cells <= n and (len(pieces) == 1 or cells * width <= _STRIDE):
            grid = np.indices(tuple(self.sizes.values())[::-1]).reshape(len(self.sizes), cells)
            self.table = self._codings(dict(zip(reversed(self.sizes), grid)), cells)

    def _codings(self, codes: Mapping[str, Ints], n: int) -> Floats:
        tables = [np.full((n, len(columns)), float(b.scale)) for b, columns in self.pieces]
        for table, (block, columns) in zip(tables, self.pieces):
            for part in block.factors:
                coded = dense(part.matrix[codes[part.variable]])
                table *= coded[:, block.positions[part.variable][columns]]
        return np.hstack(tables) if len(tables) > 1 else tables[0]

    def write(self, rows: Values, out: Floats) -> None:
        if self.table is None:
            out[:] = self._codings(rows.codes, rows.n)
        else:  # In its default mode, NumPy would write to a buffer first.
            self.table.take(_cells(self.sizes, rows), axis=0, out=out, mode="clip")


def sparse_matrix(design: Design, rows: Values, kept: Sequence[int] | Ints | None = None) -> Matrix:
    """The same in compressed columns, with no dense step."""
    pieces = []
    for block, columns in _blocks(design, kept):
        piece = cell_table(block)[:, columns][_cells(_sizes([block]), rows)]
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


def _blocks(design: Design, kept: Sequence[int] | Ints | None) -> Iterator[tuple[Block, Ints]]:
    wanted = np.arange(design.width) if kept is None else np.asarray(kept, dtype=int)
    for i in dict.fromkeys(design.block_of_column[wanted].tolist()):
        span = design.spans[i]
        first, last = wanted.searchsorted((span.start, span.stop))
        yield design.blocks[i], wanted[first:last] - span.start


def _sizes(blocks: Iterable[Block]) -> dict[str, int]:
    return {part.variable: part.matrix.shape[0] for block in blocks for part in block.factors}


def _cells(sizes: Mapping[str, int], rows: Values) -> Ints:
    """The number of each row's cell, with the first factor varying fastest."""
    cell = np.zeros(rows.n, dtype=np.intp)
    for name in reversed(list(sizes)):
        cell *= sizes[name]
        cell += rows.codes[name]
    return cell
