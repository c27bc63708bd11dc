"""Which dependencies survive when some variables are held as observed and the rest are freed.

The freed design is never built. Random combinations of its rows are enough, since a vector that is
at right angles to those is at right angles to every row.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints, Matrix
from contrastkit.aliasing.cells import Cells
from contrastkit.aliasing.implicit import weighted_sums
from contrastkit.design.structure import Block, Design, Part

#: The names of one variable: `x` and `C(x, SeqDiff)` are two factors to an engine, one to us.
Spellings = tuple[str, ...]
Held = tuple[Spellings, ...]
Margin = Callable[[Collection[str]], Cells]
SPARE_ROWS = 8


def relations(products: Floats, sizes: Floats, tolerance: float) -> tuple[Ints, Floats]:
    """The columns that depend on earlier ones, and weights that show it, with 1 for the column.

    The rows must be random, and more than the columns. `sizes` is each column's length were there
    no cancellation in it.
    """
    sizes = np.where(sizes > 0, sizes, 1)
    upper: Any = np.linalg.qr(products / sizes, mode="r")
    is_tied = np.abs(upper.diagonal()) < max(30 * tolerance, 1e-12)
    tied = np.flatnonzero(is_tied)
    weights = np.zeros((len(sizes), len(tied)))
    if len(tied) and not is_tied.all():
        q, r = np.linalg.qr(upper[:, ~is_tied])
        inverse = np.linalg.inv(r)
        solved = -inverse @ (q.T @ upper[:, tied])
        noise = 30 * np.maximum(np.abs(upper.diagonal()[tied]), 1e-15)
        errors = np.clip(np.outer(np.linalg.norm(inverse, axis=1), noise), 1e-9, 1e-3)
        weights[~is_tied] = np.where(np.abs(solved) > errors, solved, 0)
        weights *= np.arange(len(sizes))[:, None] < tied
    weights[tied, np.arange(len(tied))] = 1
    return tied, weights * sizes[tied] / sizes[:, None]


class Probes:
    """For some dependencies, the columns of the sparse `vectors`, and the variables in them."""

    def __init__(
        self,
        design: Design,
        vectors: Matrix,
        variables: list[Spellings],
        margin: Margin,
        tolerance: float,
    ) -> None:
        self.design, self.vectors, self.variables = design, vectors, variables
        self.margin, self.tolerance = margin, tolerance
        used = np.unique(design.block_of_column[vectors.indices])
        self.blocks = [design.blocks[b] for b in used]
        self.weights = vectors.tocsr()[np.flatnonzero(np.isin(design.block_of_column, used))].T
        self.scales = np.repeat([b.scale for b in self.blocks], [b.width for b in self.blocks])
        self.random, self.probes = np.random.default_rng(0), vectors.shape[1] + SPARE_ROWS
        self.tried: dict[Held, Floats] = {}
        self._free = {v: self._sums(v, [self._freed(v)]) for v in variables}

    def forced_by(self, held: Held) -> Floats:
        """The combinations of the dependencies that survive, as columns in echelon form."""
        if held not in self.tried:
            names = {name for variable in held for name in variable}
            cells, step = self.margin(names), (1 << 22) // self.probes + 1
            strides = (cells.take(slice(start, start + step)) for start in range(0, cells.n, step))
            weighted = ((c, self.random.standard_normal((self.probes, c.n))) for c in strides)
            sums, columns = self._sums(names, weighted)
            rows = sums[:, columns] * self.scales
            for sums, columns in (self._free[v] for v in self.variables if v not in held):
                rows *= sums[:, columns]
            sizes = np.sqrt(self.weights.power(2) @ (rows**2).sum(axis=0))
            self.tried[held] = relations((self.weights @ rows.T).T, sizes, self.tolerance)[1]
        return self.tried[held]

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

    def _sums(
        self, names: Collection[str], weighted: Iterable[tuple[Cells, Floats]]
    ) -> tuple[Floats, Ints]:
        """Weighted sums of what the variables contribute, and which goes into each column."""
        starts: dict[tuple[Part, ...], int] = {}
        pieces, columns, width = [], [], 0
        for block in self.blocks:
            parts = tuple(part for part in block.parts if part.variable in names)
            if parts not in starts:
                pieces.append(Block(block.term, parts))
                starts[parts], width = width, width + pieces[-1].width
            column = np.zeros(block.width, dtype=int)
            for part in reversed(parts):
                column = column * len(part.names) + block.positions[part.variable]
            columns.append(column + starts[parts])
        design, sums = (
            Design.of_blocks(pieces, self.design.variables),
            np.zeros((self.probes, width)),
        )
        for cells, weights in weighted:
            sums += weighted_sums(design, cells, weights)
        return sums, np.concatenate(columns)
