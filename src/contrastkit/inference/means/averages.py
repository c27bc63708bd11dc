"""Average a design's columns over cells, one block at a time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.algebra.strides import strides
from contrastkit.algebra.tolerances import VANISHED
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Block
from contrastkit.inference.estimates.fits import Fit
from contrastkit.inference.means.layout import Axis, Cells, Layout


@dataclass(frozen=True)
class Lookup:
    """A variable's level codes or columns, with a dimension for each axis that it depends on."""

    axes: tuple[str, ...]
    table: Floats | Ints

    def at(self, cells: Cells) -> Floats | Ints:
        if not self.axes:
            return np.broadcast_to(self.table, (len(cells), *self.table.shape))
        return np.asarray(self.table[tuple(cells.codes[name] for name in self.axes)])


def factor_lookup(fit: Fit, name: str, axes: Mapping[str, Axis]) -> Lookup:
    """That of a factor which is an axis itself."""
    return Lookup((fit.word(name),), fit.rows.codes[name][axes[fit.word(name)].examples])


def axes_of(names: Iterable[str], lookups: Mapping[str, Lookup]) -> list[str]:
    return list(dict.fromkeys(axis for name in names for axis in lookups[name].axes))


def averaged(
    fit: Fit,
    layout: Layout,
    lookups: Mapping[str, Lookup],
    targets: Cells,
    blocks: Iterable[Block],
) -> Floats:
    """A row of weights for each target. Only these blocks get any."""
    design, weights = fit.design, np.zeros((len(targets), len(fit.columns)))
    for block in blocks:
        span = fit.spans[block]
        place = slice(*fit.columns.searchsorted((span.start, span.stop)))
        columns, names = fit.columns[place], [part.variable for part in block.parts]
        cells, listed = layout.spread(targets, axes_of(names, lookups))
        sums, sizes = np.zeros((2, listed.max() + 1, len(columns)))
        for some in map(cells.take, strides(len(cells), len(columns))):
            # A factor's values are read as codes, and a numeric's as columns.
            values = {name: lookups[name].at(some) for name in names}
            matrix = dense_matrix(design, Rows(len(some), {}, values, values), columns)
            entries = np.add.outer(some.targets * len(columns), np.arange(len(columns))).ravel()
            parts = (some.shares[:, None] * matrix).ravel()
            sums += np.bincount(entries, parts, sums.size).reshape(sums.shape)
            sizes += np.bincount(entries, np.abs(parts), sums.size).reshape(sums.shape)
        weights[:, place] = np.where(np.abs(sums) > VANISHED * sizes, sums, 0)[listed]
    return weights
