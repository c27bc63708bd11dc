"""Shrink rows to a few stand-ins for each cell, with the same cross-products.

Within a cell every factor is constant, so the cell's part of the design matrix is `Z @ coding`,
where Z holds a column of ones and the numerics. If Z = QR, the rows of R can stand in for the rows
of Z: lengths and angles between columns stay the same, and so do rank and dependencies. Unlike sums
of squares, R loses no precision. Stand-ins are rows too, so to merge is to stack and shrink.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Product, Term, Variable

#: Up to this many columns, whole-array arithmetic beats a call of LAPACK for each cell.
_NARROW = 5


@dataclass(frozen=True)
class Cells:
    """`values` has a span of columns for each product of numerics; the first is the ones'."""

    codes: dict[str, Ints]
    sizes: dict[str, int]
    values: Floats
    spans: dict[Product, slice]

    @classmethod
    def of(cls, rows: Rows, factors: Iterable[str], products: Sequence[Product]) -> Cells:
        codes = {name: rows.codes[name] for name in factors}
        sizes = {name: rows.variables[name].size for name in codes}
        columns = [rows.product(names) for names in products]
        ones = np.broadcast_to(1.0, (rows.n, 1))
        return _shrunk(
            codes, sizes, {p: ones if c is None else c for p, c in zip(products, columns)}
        )

    @property
    def n(self) -> int:
        return len(self.values)

    @property
    def entries(self) -> int:
        return self.values.size + self.n * len(self.codes)

    def product(self, names: Product) -> Floats:
        return self.values[:, self.spans[names]]

    def take(self, span: slice) -> Cells:
        codes = {name: codes[span] for name, codes in self.codes.items()}
        return replace(self, codes=codes, values=self.values[span])

    def margin(self, names: Collection[str]) -> Cells:
        """The cells of these variables alone."""
        codes = {name: codes for name, codes in self.codes.items() if name in names}
        columns = {p: self.product(p) for p in self.spans if all(name in names for name in p)}
        if len(codes) == len(self.codes) and len(columns) == len(self.spans):
            return self
        return _shrunk(codes, {name: self.sizes[name] for name in codes}, columns)

    def with_numerics(self, numerics: Mapping[str, Floats]) -> Cells:
        """Add numerics that are constant within each cell, given with a row for each stand-in."""
        columns = {p: self.product(p) for p in self.spans}
        columns |= {(name,): values * self.product(()) for name, values in numerics.items()}
        return replace(self, values=np.hstack(list(columns.values())), spans=_spans(columns))

    def merged(self, *others: Cells) -> Cells:
        """All must have the same codes for the same levels."""
        every = (self, *others)
        codes = {name: np.concatenate([c.codes[name] for c in every]) for name in self.codes}
        columns = {p: np.concatenate([c.product(p) for c in every]) for p in self.spans}
        return _shrunk(codes, self.sizes, columns)

    @cached_property
    def grouping(self) -> tuple[Ints, dict[str, Ints], Ints]:
        """The cell of each stand-in; and for each cell, its levels and its number of rows."""
        cell, _ = _cell_numbers(self.codes, self.sizes, self.n)
        _, first, cell = np.unique(cell, return_index=True, return_inverse=True)
        counts = np.rint(np.bincount(cell, self.values[:, 0] ** 2)).astype(np.int64)
        return cell, {name: codes[first] for name, codes in self.codes.items()}, counts


def products_in(terms: Iterable[Term], variables: Mapping[str, Variable]) -> list[Product]:
    """The products of numerics in the terms, and those left when some are taken out."""
    found: dict[Product, None] = {(): None}
    for term in terms:
        names = sorted(name for name in term.variables if not variables[name].is_factor)
        for size in range(1, len(names) + 1):
            found.update(dict.fromkeys(itertools.combinations(names, size)))
    return list(found)


def _spans(columns: Mapping[Product, Floats]) -> dict[Product, slice]:
    ends = itertools.accumulate((values.shape[1] for values in columns.values()), initial=0)
    return {names: slice(*pair) for names, pair in zip(columns, itertools.pairwise(ends))}


def _cell_numbers(codes: Mapping[str, Ints], sizes: Mapping[str, int], n: int) -> tuple[Ints, int]:
    """A number for each row's cell, in the order of the levels, and a bound on those numbers."""
    bound = 1
    # Narrow integers are quicker to work with, and NumPy sorts those of 16 bits by radix.
    cell: Ints = np.zeros(
        n, dtype=np.uint16 if 0 < math.prod(sizes.values()) < 1 << 16 else np.int64
    )
    for i, name in enumerate(codes, start=1):
        cell *= sizes[name]
        cell += codes[name].astype(cell.dtype)
        bound *= sizes[name]
        if bound > (1 << 36 if i < len(codes) else max(4 * n, 1 << 16)):
            distinct, cell = np.unique(cell, return_inverse=True)
            bound = len(distinct)
    return cell, bound


def _shrunk(codes: dict[str, Ints], sizes: dict[str, int], columns: dict[Product, Floats]) -> Cells:
    n, spans = len(columns[()]), _spans(columns)
    width = max(span.stop for span in spans.values())
    cell, bound = _cell_numbers(codes, sizes, n)
    if width == 1:
        squares = np.bincount(cell, columns[()][:, 0] ** 2, bound)
        example = np.zeros(bound, dtype=np.intp)
        example[cell] = np.arange(n)
        origin, values = example[squares > 0], np.sqrt(squares[squares > 0])[:, None]
    else:
        order = np.argsort(cell.astype(np.min_scalar_type(bound)), kind="stable")
        table = np.empty((width, n))
        for row, column in zip(table, (c for values in columns.values() for c in values.T)):
            row[:] = column[order] if column.strides[0] else column  # The ones need no sorting.
        counts = np.bincount(cell, minlength=1)
        kept, values = _factored(table, counts[counts > 0])
        origin = order[kept]
    return Cells(
        {name: codes[name][origin].astype(np.int32) for name in codes}, sizes, values, spans
    )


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
