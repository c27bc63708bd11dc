"""Shrink rows to a few stand-ins for each cell, with the same cross-products.

Within a cell every factor is constant, so the cell's part of the design matrix is `Z @ coding`,
where Z holds a column of ones and the numerics. If Z = QR, the rows of R can stand in for the rows
of Z: lengths and angles between columns stay the same, and so do rank and dependencies. Unlike sums
of squares, R loses no precision. Stand-ins are rows too, so to merge is to stack and shrink.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.algebra.numbering import cell_places, number_cells
from contrastkit.algebra.strides import strides
from contrastkit.algebra.tolerances import WELL_SPREAD
from contrastkit.stored import Stored

#: The names of some numerics, which stand for their product. The empty product is 1.
Product: TypeAlias = tuple[str, ...]
#: Up to this many columns, whole-array arithmetic beats a call of LAPACK for each cell.
_NARROW = 5
_FEW_ROWS = 10_000
_SAMPLE = 256
#: So many rows stay in the processor's cache while they are summed.
_IN_CACHE = 1 << 15


@dataclass(frozen=True)
class CellMoments(Stored):
    """`values` has a span of columns for each product of numerics; the first is the ones'."""

    codes: dict[str, Ints]
    sizes: dict[str, int]
    values: Floats
    spans: dict[Product, slice]

    @classmethod
    def of(
        cls, n: int, codes: dict[str, Ints], sizes: dict[str, int], columns: dict[Product, Floats]
    ) -> CellMoments:
        """From n rows: the level codes of factors with these sizes, and products of numerics."""
        return _shrunk(codes, sizes, {(): np.broadcast_to(1.0, (n, 1)), **columns})

    @property
    def n(self) -> int:
        return len(self.values)

    @property
    def entries(self) -> int:
        return self.values.size + self.n * len(self.codes)

    def product(self, names: Product) -> Floats:
        return self.values[:, self.spans[names]]

    def take(self, span: slice | Ints) -> CellMoments:
        codes = {name: codes[span] for name, codes in self.codes.items()}
        return replace(self, codes=codes, values=self.values[span])

    def margin(self, names: Collection[str]) -> CellMoments:
        """The cells of these variables alone."""
        codes = {name: codes for name, codes in self.codes.items() if name in names}
        columns = {p: self.product(p) for p in self.spans if all(name in names for name in p)}
        if len(codes) == len(self.codes) and len(columns) == len(self.spans):
            return self
        return _shrunk(codes, {name: self.sizes[name] for name in codes}, columns)

    def with_column(self, name: str, values: Floats) -> CellMoments:
        """Add a numeric that is a combination of columns, given its value in each stand-in."""
        width = self.values.shape[1]
        spans = self.spans | {(name,): slice(width, width + 1)}
        return replace(self, values=np.column_stack([self.values, values]), spans=spans)

    def merged(self, *others: CellMoments) -> CellMoments:
        """All must have the same codes for the same levels."""
        if not others:
            return self
        every = (self, *others)
        codes = {name: np.concatenate([c.codes[name] for c in every]) for name in self.codes}
        columns = {p: np.concatenate([c.product(p) for c in every]) for p in self.spans}
        return _shrunk(codes, self.sizes, columns)

    @cached_property
    def grouping(self) -> tuple[Ints, dict[str, Ints], Ints]:
        """The cell of each stand-in; and for each cell, its levels and its number of rows."""
        cell, levels = _cells_and_levels(self.codes, self.sizes, self.n)
        counts = np.rint(np.bincount(cell, self.values[:, 0] ** 2)).astype(np.int64)
        used = np.flatnonzero(counts)
        number = np.cumsum(counts > 0) - 1
        return number[cell], {name: codes[used] for name, codes in levels.items()}, counts[used]


def _spans(columns: Mapping[Product, Floats]) -> dict[Product, slice]:
    ends = itertools.accumulate((values.shape[1] for values in columns.values()), initial=0)
    return {names: slice(*pair) for names, pair in zip(columns, itertools.pairwise(ends))}


def _cells_and_levels(
    codes: Mapping[str, Ints], sizes: Mapping[str, int], n: int
) -> tuple[Ints, dict[str, Ints]]:
    """A number for each row's cell, in the order of the levels, and the levels of each number."""
    bound = math.prod(sizes.values())
    if bound <= max(2 * n, 1 << 10):
        shape = [sizes[name] for name in codes]
        grid = np.indices(shape, np.int32).reshape(len(codes), bound)
        return cell_places(list(codes.values()), shape, n)[0], dict(zip(codes, grid))
    cell, examples = number_cells(codes.values(), n)
    return cell, {name: codes[name][examples].astype(np.int32) for name in codes}


def _shrunk(
    codes: dict[str, Ints], sizes: dict[str, int], columns: dict[Product, Floats]
) -> CellMoments:
    vectors = [vector for values in columns.values() for vector in values.T]
    n, width = len(vectors[0]), len(vectors)
    if saves_little(codes, sizes, n, width):
        return CellMoments(codes, sizes, np.vstack(vectors).T, _spans(columns))
    cell, levels = _cells_and_levels(codes, sizes, n)
    bound, stand_ins = len(next(iter(levels.values()), [0])), []
    if width == 1 or (width < _NARROW and 4 * width * bound < n):
        clear, unclear, factors = _from_sums(cell, bound, vectors)
        stand_ins.append((np.repeat(np.flatnonzero(clear), width), factors.reshape(-1, width)))
        rest = np.flatnonzero(unclear[cell]) if unclear.any() else np.arange(0)
        cell, vectors = cell[rest], [vector[rest] for vector in vectors]
    if len(cell) or not stand_ins:
        order = np.argsort(cell.astype(np.min_scalar_type(bound)), kind="stable")
        table = np.empty((width, len(cell)))
        for row, vector in zip(table, vectors):
            row[:] = vector[order] if vector.strides[0] else vector  # The ones need no sorting.
        counts = np.bincount(cell, minlength=1)
        kept, values = _factored(table, counts[counts > 0])
        stand_ins.append((cell[order[kept]], values))
    cell, values = (np.concatenate(parts) for parts in zip(*stand_ins))
    cell = cell.astype(np.intp)
    return CellMoments({name: levels[name][cell] for name in codes}, sizes, values, _spans(columns))


def saves_little(codes: dict[str, Ints], sizes: dict[str, int], n: int, width: int) -> bool:
    """Whether the stand-ins would be nearly as many as the rows."""
    name = max(sizes, key=sizes.__getitem__, default="")
    if not name or n <= _FEW_ROWS:
        return False
    if n <= 4 * width * sizes[name]:
        return True
    if math.prod(sizes.values()) <= n or sizes[name] < _SAMPLE:
        return False
    sample = np.flatnonzero(codes[name] & 63 == 0)  # Whole levels, and so whole cells.
    cell = number_cells([each[sample] for each in codes.values()], len(sample)).numbers
    return bool(2 * np.minimum(np.bincount(cell + 1)[1:], width).sum() > len(sample))


def _from_sums(cell: Ints, bound: int, vectors: list[Floats]) -> tuple[Mask, Mask, Floats]:
    """The cells whose R can be had from sums of products, the others that have rows, and each R.

    Squaring does no harm in a cell where no column is nearly tied to the others. Ties that a
    sample shows, such as that of a year to the ones, are taken out first and put back into R.
    """
    width, ties = len(vectors), _ties([v[:: len(v) // _SAMPLE + 1] for v in vectors])
    sums = _cross_products(cell, bound, vectors, ties)
    upper, clear = np.zeros_like(sums), sums[0, 0] > 0
    for i, j in itertools.combinations_with_replacement(range(width), 2):
        rest = sums[i, j] - (upper[:i, i] * upper[:i, j]).sum(axis=0)
        if i == j:
            clear &= (rest > WELL_SPREAD * sums[i, j]) | (sums[i, j] == 0)
            upper[i, i] = np.sqrt(np.where(clear, rest, 0))
        else:
            np.divide(rest, upper[i, i], out=upper[i, j], where=upper[i, i] > 0)
    factors = upper.transpose(2, 0, 1) @ (np.identity(width) + ties)
    # Where the sample misled, a column grew instead, and its own digits were lost.
    clear &= (sums.diagonal() <= 4 * (factors**2).sum(axis=1)).all(axis=1)
    return clear, (sums[0, 0] > 0) & ~clear, factors[clear]


def _ties(sample: list[Floats]) -> Floats:
    """How much of each earlier column, itself untied, to take from each that is nearly tied."""
    ties = np.zeros((len(sample), len(sample)))
    for j in range(1, len(sample)):
        earlier, column = np.column_stack(sample[:j]), sample[j]
        lengths = np.linalg.norm(earlier, axis=0)
        lengths[lengths == 0] = 1
        weights = np.linalg.lstsq(earlier / lengths, column, rcond=None)[0] / lengths
        if ((rest := column - earlier @ weights) @ rest) < 2 * WELL_SPREAD * (column @ column):
            ties[:j, j], sample[j] = weights, rest
    return ties


def _cross_products(cell: Ints, bound: int, vectors: list[Floats], ties: Floats) -> Floats:
    """The upper triangle of each cell's, along the last axis."""
    width, is_plain = len(vectors), not vectors[0].strides[0]
    sums = np.zeros((width, width, bound))
    tied = np.argwhere(ties.T).tolist()
    for span in strides(len(cell), 0, max(_IN_CACHE, 8 * bound)):
        cells, part = cell[span].astype(np.intp), [vector[span] for vector in vectors]
        for j, i in tied:
            part[j] = part[j] - (ties[i, j] * part[i] if i or not is_plain else ties[i, j])
        for i, j in itertools.combinations_with_replacement(range(width), 2):
            products = part[i] * part[j] if i or not is_plain else part[j] if j else None
            sums[i, j] += np.bincount(cells, products, bound)
    return sums


def _factored(table: Floats, counts: Ints) -> tuple[Ints, Floats]:
    """The stand-ins, and a row of each one's cell. `table` is transposed and sorted by cell."""
    width, starts = len(table), np.cumsum(counts) - counts
    lengths, large = np.minimum(counts, width), counts > width
    places = np.cumsum(lengths) - lengths
    kept = np.arange(lengths.sum()) + np.repeat(starts - places, lengths)
    values = table[:, kept].T  # The rows of a small cell stand for themselves.
    if large.any():
        if width <= _NARROW:
            factors = _gram_schmidt(table, starts, counts)[large]
        else:
            factors = _householder(table, starts[large], counts[large])
        values[places[large, None] + np.arange(width)] = factors
    return kept, values


def _gram_schmidt(table: Floats, starts: Ints, counts: Ints) -> Floats:
    """The R of all cells at once. The modified method gives as exact an R as Householder's."""
    factors = np.zeros((len(counts), len(table), len(table)))
    for j, column in enumerate(table):
        products = np.add.reduceat(table[j:] * column, starts, axis=1)
        squares = np.where(products[0] > 0, products[0], np.inf)
        factors[:, j, j:] = (products / np.sqrt(squares)).T
        table[j + 1 :] -= np.repeat(products[1:] / squares, counts, axis=1) * column
    return factors


def _householder(table: Floats, starts: Ints, counts: Ints) -> Floats:
    factors = np.empty((len(counts), len(table), len(table)))
    for count in np.unique(counts):
        stack = table[:, starts[counts == count, None] + np.arange(count)]
        factors[counts == count] = np.linalg.qr(stack.transpose(1, 2, 0), mode="r")
    return factors
