"""A design together with the moments of its rows."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from contrastkit.algebra.strides import ENTRIES
from contrastkit.design.checks import check_any_rows, check_width
from contrastkit.design.rows import Rows
from contrastkit.design.slabs import Slabs
from contrastkit.design.structure import Design
from contrastkit.engines.answers import Variable
from contrastkit.rank.cells import CellMoments, Product
from contrastkit.rank.operator import DesignOperator, Slab, Sums, add
from contrastkit.rank.tally import Tally, merge, pieces, products_in, recoded, tally
from contrastkit.sources.source import Source


@dataclass(frozen=True)
class DesignMoments:
    """`cells` use the design's level codes. They are None if they would be too many to hold."""

    source: Source
    tally: Tally
    design: Design
    cells: CellMoments | None
    margins: dict[frozenset[str], CellMoments] = field(default_factory=dict, init=False)

    def operator(self) -> DesignOperator:
        cells = self.cells
        slabs = Slabs(self.design, cells.n if cells else self.tally.n)
        held = list(slabs.of(cells)) if cells and cells.n * len(slabs.dense) < ENTRIES else []

        def scan(task: Callable[[Slab], Sums]) -> Sums:
            if cells:
                return functools.reduce(add, map(task, held or slabs.of(cells)))
            return self.source.fold(functools.partial(_scan, slabs, task), add)

        return DesignOperator(scan, slabs.dense, slabs.sparse, slabs.lift, slabs.lower)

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
    reader = source.reader
    found = source.fold(functools.partial(tally, reader), functools.partial(merge, reader))
    check_any_rows(found.n, found.dropped)
    design = source.design
    if design is None:
        variables = dict(found.variables)
        for name, present in found.present.items():
            used = np.array([level in present for level in variables[name].levels or ()])
            settled = reader.settle(variables[name], used)
            # Our codings refuse a single level, which is for the report to point out.
            variables[name] = settled if settled.size > 1 else replace(settled, contrast=None)
        check_width(reader, variables)
        design = reader.design(variables)
    cells = found.cells and recoded(found.cells, found.variables, design.variables)
    return DesignMoments(source, found, design, cells)


def _cells(
    variables: Mapping[str, Variable], products: Sequence[Product], rows: Rows
) -> CellMoments:
    factors = [name for name, variable in variables.items() if variable.is_factor]
    return CellMoments.merged(*pieces(rows.recoded(variables), factors, products))


def _scan(slabs: Slabs, task: Callable[[Slab], Sums], rows: Rows) -> Sums:
    complete = rows.complete().recoded(slabs.design.variables)
    return functools.reduce(add, map(task, slabs.of(complete)))
