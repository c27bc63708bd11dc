"""A design together with the summary of its rows."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from contrastkit.aliasing.cells import Cells, products_in
from contrastkit.aliasing.implicit import Implicit, Layout, Slab, Sums, add
from contrastkit.aliasing.summary import Summary, merge, recoded, strides, summarise
from contrastkit.design.limits import check_width
from contrastkit.design.rows import Rows
from contrastkit.design.sources import Source
from contrastkit.design.structure import Design, Product, Variable
from contrastkit.display.text import count, listing
from contrastkit.errors import DesignError


class Survey:
    """`cells` use the design's level codes. They are None if they would be too many to hold."""

    def __init__(
        self, source: Source, summary: Summary, design: Design, cells: Cells | None
    ) -> None:
        self.source, self.summary, self.design, self.cells = source, summary, design, cells
        self._margins: dict[frozenset[str], Cells] = {}

    @classmethod
    def of(cls, source: Source) -> Survey:
        reader = source.reader
        summary = source.fold(
            functools.partial(summarise, reader), functools.partial(merge, reader)
        )
        refuse_empty(summary.n, summary.dropped)
        design = source.design
        if design is None:
            variables = dict(summary.variables)
            for name, present in summary.present.items():
                used = np.array([level in present for level in variables[name].levels or ()])
                settled = reader.settle(variables[name], used)
                # Our codings refuse a single level, which is for the report to point out.
                variables[name] = settled if settled.size > 1 else replace(settled, contrast=None)
            check_width(reader, variables)
            design = reader.design(variables)
        cells = summary.cells and recoded(summary.cells, summary.variables, design.variables)
        return cls(source, summary, design, cells)

    def matrix(self) -> Implicit:
        design, cells = self.design, self.cells
        layout = Layout(design, cells.n if cells else self.summary.n)
        held = list(layout.slabs(cells)) if cells and cells.n * len(layout.dense) < 1 << 22 else []

        def scan(task: Callable[[Slab], Sums]) -> Sums:
            if cells:
                return functools.reduce(add, map(task, held or layout.slabs(cells)))
            return self.source.fold(functools.partial(_scan, layout, task), add)

        return Implicit(scan, layout.dense, layout.sparse, layout)

    def margin(self, names: Collection[str]) -> Cells:
        """The cells of these variables alone."""
        key = frozenset(names)
        if key not in self._margins:
            wider = [cells for known, cells in self._margins.items() if key <= known]
            if start := min(wider, key=lambda cells: cells.n, default=self.cells):
                self._margins[key] = start.margin(key)
            else:
                self._margins[key] = self.source.fold(self._shrinker(key), Cells.merged)
        return self._margins[key]

    @property
    def margins_made(self) -> int:
        return len(self._margins)

    def _shrinker(self, names: Collection[str]) -> Callable[[Rows], Cells]:
        variables = {name: v for name, v in self.design.variables.items() if name in names}
        products = products_in(self.design.terms, self.design.variables)
        return functools.partial(_cells, variables, [p for p in products if set(p) <= set(names)])


def gaps_text(dropped: Mapping[str, int]) -> str:
    return listing(f"{name} ({count(n, 'row')})" for name, n in sorted(dropped.items()))


def refuse_empty(n: int, dropped: Mapping[str, int]) -> None:
    if not n:
        gaps = gaps_text(dropped)
        raise DesignError(
            f"There are no rows left: values are missing in {gaps}. Fill them in, or leave the "
            "emptiest variable out."
            if gaps
            else "The data have no rows."
        )


def _cells(variables: Mapping[str, Variable], products: Sequence[Product], rows: Rows) -> Cells:
    factors = [name for name, variable in variables.items() if variable.is_factor]
    first, *rest = (Cells.of(part, factors, products) for part in strides(rows.recoded(variables)))
    return first.merged(*rest) if rest else first


def _scan(layout: Layout, task: Callable[[Slab], Sums], rows: Rows) -> Sums:
    complete = rows.complete().recoded(layout.design.variables)
    return functools.reduce(add, map(task, layout.slabs(complete)))
