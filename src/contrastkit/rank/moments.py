"""A design together with the moments of its rows."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from contrastkit.algebra.strides import ENTRIES
from contrastkit.design.checks import check_any_rows, check_width
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.slabs import Slabs
from contrastkit.design.structure import Block, Design
from contrastkit.engines.protocol import Part, Term, Variable, variables_of
from contrastkit.errors import DesignError
from contrastkit.rank.cells import CellMoments, Product
from contrastkit.rank.operator import DesignOperator, Slab, Sums, add
from contrastkit.rank.tally import Tally, merge, pieces, products_in, recoded, tally
from contrastkit.sources.matrices import matrix_of
from contrastkit.sources.source import Source
from contrastkit.sources.weights import ZERO_WEIGHT

#: Cells are given up beyond this many numbers. The rows are then read again when needed.
MOST_ENTRIES = 8_000_000


@dataclass(frozen=True)
class DesignMoments:
    """What the rows come to, for a design.

    Attributes:
        design: Its first `absorbed` columns stand for the absorbed effects.
        cells: In the design's level codes; None if they would be too many to hold.
    """

    source: Source
    tally: Tally
    design: Design
    cells: CellMoments | None
    absorbed: int = 0
    margins: dict[frozenset[str], CellMoments] = field(default_factory=dict, init=False)

    @functools.cached_property
    def own(self) -> Design:
        """The design without the absorbed effects."""
        return self._part(is_absorbed=False) if self.absorbed else self.design

    @functools.cached_property
    def effects(self) -> Design:
        """The absorbed effects alone."""
        return self._part(is_absorbed=True)

    def _part(self, is_absorbed: bool) -> Design:
        blocks = [block for block in self.design.blocks if block.term.is_absorbed == is_absorbed]
        terms = [term for term in self.design.terms if term.is_absorbed == is_absorbed]
        return Design(terms, blocks, self.design.variables)

    @property
    def is_held(self) -> bool:
        """Whether the cells are in memory, or else the rows."""
        return self.cells is not None or isinstance(self.source.rows, Rows)

    def on(self, rows: Rows) -> DesignMoments:
        """The same design on other rows, which have its level codes."""
        return replace(self, cells=cells_of(self.design, rows))

    def whole(self) -> CellMoments:
        """The cells, however many they are."""
        return self.cells or self.margin(self.design.variables)

    def operator(self) -> DesignOperator:
        if not self.cells and (matrix := matrix_of(self.source)) is not None:
            return DesignOperator.of_matrix(matrix)
        cells = self.cells
        slabs = Slabs(self.design, cells.n if cells else self.tally.n)
        held = list(slabs.of(cells)) if cells and cells.n * len(slabs.dense) < ENTRIES else []

        def scan(task: Callable[[Slab], Sums]) -> Sums:
            if cells:
                return functools.reduce(add, map(task, held or slabs.of(cells)))
            return self.source.fold(functools.partial(_scan, slabs, task), add)

        return DesignOperator(scan, *slabs.form)

    def margin(self, names: Collection[str]) -> CellMoments:
        """The cells of these variables alone."""
        key = frozenset(names)
        if key not in self.margins:
            wider = [cells for known, cells in self.margins.items() if key <= known]
            if start := min(wider, key=lambda cells: cells.n, default=self.cells):
                self.margins[key] = start.margin(key)
            else:
                variables = {n: v for n, v in self.design.variables.items() if n in key}
                products = products_in(self.design.terms, self.design.variables)
                task = functools.partial(_cells, variables, [p for p in products if key >= {*p}])
                self.margins[key] = self.source.fold(task, CellMoments.merged)
        return self.margins[key]


def design_moments(source: Source) -> DesignMoments:
    """Read the rows once, settle the levels that they show, and lay out the design."""
    if source.design and isinstance(source.rows, Rows) and matrix_of(source) is not None:
        found = Tally(source.rows.n, source.rows.variables, {}, Counter(), {}, Counter(), None)
        return DesignMoments(source, found, source.design, None)
    reader = None if source.design else source.reader
    most = math.inf if source.absorbed or source.slopes else MOST_ENTRIES
    found = source.fold(
        functools.partial(tally, reader, source.terms, most), functools.partial(merge, reader, most)
    )
    if not found.n and ZERO_WEIGHT in found.dropped:
        raise DesignError("Every complete row has weight zero, so none counts. Check the weights.")
    check_any_rows(found.n, found.dropped)
    own = source.design
    if own is None:
        assert reader is not None
        variables = {name: _settled(reader, found, name) for name in variables_of(reader.terms)}
        check_width(reader, variables)
        own = reader.design(variables)
        own = own if source.absorbed is None else own.without_intercept()
    design = (
        own
        if source.absorbed is None and not source.slopes
        else _absorbed(source, found, own) + own
    )
    cells = found.cells and recoded(found.cells, found.variables, design.variables)
    return DesignMoments(source, found, design, cells, design.width - own.width)


def _settled(reader: Reader, found: Tally, name: str) -> Variable:
    variable = found.variables[name]
    if variable.levels is None:
        return variable
    # The engine sees a row of weight zero, and so codes its level.
    present = found.present[name] | found.lost.get((name, ZERO_WEIGHT), set())
    settled = reader.settle(variable, np.array([level in present for level in variable.levels]))
    # Our codings refuse a single level, which is for the report to point out.
    return settled if settled.size > 1 else replace(settled, contrast=None)


def _absorbed(source: Source, found: Tally, own: Design) -> Design:
    """A constant; for each factor an indicator of every level with rows but the first; slopes."""
    constant = Block(Term("constant", (), "", is_absorbed=True), ())
    blocks, variables = [] if source.absorbed is None else [constant], dict(found.variables)
    for name in {*(source.absorbed or ()), *(slope.factor for slope in source.slopes)}:
        factor, present = found.variables[name], found.present[name]
        if len(present) < factor.size:
            variables[name] = replace(
                factor, levels=[v for v in factor.levels or () if v in present]
            )
    for name in source.absorbed or ():
        factor = variables[name]
        coding = sparse.eye(factor.size, factor.size - 1, -1, format="csr")
        part = Part(name, [name] * (factor.size - 1), False, coding)
        blocks.append(Block(Term(factor.word, (name,), "", is_absorbed=True), (part,)))
    numerics = {v.word: v for v in own.variables.values() if not v.is_factor}
    for slope in source.slopes:
        factor, numeric = variables[slope.factor], variables[slope.numeric]
        numeric = numerics.get(numeric.word, numeric)  # In `g:t | id[t]`, both have the same t.
        levels = Part(
            factor.name, [factor.name] * factor.size, True, sparse.eye(factor.size).tocsr()
        )
        columns = Part(numeric.name, [numeric.name] * numeric.width, picks=range(numeric.width))
        term = Term(
            f"{factor.word}[{numeric.word}]", (factor.name, numeric.name), "", is_absorbed=True
        )
        blocks.append(Block(term, (levels, columns)))
    return Design.of_blocks(blocks, variables)


def cells_of(design: Design, rows: Rows) -> CellMoments:
    return _cells(design.variables, products_in(design.terms, design.variables), rows)


def _cells(
    variables: Mapping[str, Variable], products: Sequence[Product], rows: Rows
) -> CellMoments:
    factors = [name for name, variable in variables.items() if variable.is_factor]
    return CellMoments.merged(*pieces(rows.recoded(variables), factors, products))


def _scan(slabs: Slabs, task: Callable[[Slab], Sums], rows: Rows) -> Sums:
    complete = rows.complete().recoded(slabs.design.variables)
    return functools.reduce(add, map(task, slabs.of(complete)))
