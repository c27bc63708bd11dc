"""Which dependencies survive when some variables are held as observed and the rest are freed.

The freed design is never built. Random combinations of its rows are enough, since a vector that is
at right angles to those is at right angles to every row.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints, Matrix
from contrastkit.algebra.strides import strides
from contrastkit.design.slabs import weighted_sums
from contrastkit.design.structure import Block, Design
from contrastkit.engines.protocol import Part
from contrastkit.rank.cells import CellMoments
from contrastkit.rank.echelon import SPARE_ROWS, relations

#: The names of one variable: `x` and `C(x, SeqDiff)` are two factors to an engine, one to us.
Spellings = tuple[str, ...]
Held = tuple[Spellings, ...]
Margin = Callable[[Collection[str]], CellMoments]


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
            cells = self.margin(names)
            pieces = map(cells.take, strides(cells.n, self.probes))
            weighted = ((c, self.random.standard_normal((self.probes, c.n))) for c in pieces)
            sums, columns = self._sums(names, weighted)
            rows = sums[:, columns] * self.scales
            for sums, columns in (self._free[v] for v in self.variables if v not in held):
                rows *= sums[:, columns]
            sizes = np.sqrt(self.weights.power(2) @ (rows**2).sum(axis=0))
            self.tried[held] = relations((self.weights @ rows.T).T, sizes, self.tolerance)[1]
        return self.tried[held]

    def _freed(self, variable: Spellings) -> tuple[CellMoments, Floats]:
        """Rows that give the variable every value, and random weights on them that sum to 1."""
        first = self.design.variables[variable[0]]
        if first.levels is None:
            seen = self.margin(variable)
            typical = np.sqrt((seen.product(variable) ** 2).sum(axis=0) / seen.grouping[2].sum())
            numbers = np.vstack([np.zeros(first.width), np.diag(np.where(typical, typical, 1))])
            values = np.column_stack([np.ones(len(numbers)), numbers])
            cells = CellMoments({}, {}, values, {(): slice(0, 1), variable: slice(1, None)})
        else:
            codes = {}
            for name in variable:
                code = {v: i for i, v in enumerate(self.design.variables[name].levels or ())}
                codes[name] = np.array([code[level] for level in first.levels])
            sizes = dict.fromkeys(variable, first.size)
            cells = CellMoments(codes, sizes, np.ones((first.size, 1)), {(): slice(0, 1)})
        weights = self.random.standard_normal((self.probes, cells.n))
        return cells, weights - weights.mean(axis=1, keepdims=True) + 1 / cells.n

    def _sums(
        self, names: Collection[str], weighted: Iterable[tuple[CellMoments, Floats]]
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
        design = Design.of_blocks(pieces, self.design.variables)
        sums = np.zeros((self.probes, width))
        for cells, weights in weighted:
            sums += weighted_sums(design, cells, weights)
        return sums, np.concatenate(columns)
