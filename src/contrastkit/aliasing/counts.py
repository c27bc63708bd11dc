"""Choose the tables of cell counts that are worth drawing."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.aliasing.diagnosis.faults import Fault
from contrastkit.codings.levels import level_text
from contrastkit.display.plots import Grid
from contrastkit.engines.protocol import Variable
from contrastkit.rank.moments import DesignMoments

_MOST_CELLS = 1_000_000
_MOST_TABLES = 3


def count_tables(moments: DesignMoments, faults: Sequence[Fault]) -> list[Callable[[], Grid]]:
    """For the factors at fault, or if none is, for the widest interaction or the first two.

    Each table is counted only when it is called for.
    """
    cells, variables = moments.cells, moments.design.variables
    if cells is None or moments.source.synthetic:
        return []
    at_fault = ([s[0] for s in fault.held] for fault in faults)
    crossed = sorted((t.variables for t in moments.design.terms), key=len, reverse=True)
    groups = [[name for name in names if name in cells.codes] for names in at_fault]
    others = [[name for name in names if name in cells.codes] for names in crossed]
    widest = max([list(cells.codes)[:2], *others][::-1], key=len)
    tables: list[Callable[[], Grid]] = []
    for names in dict.fromkeys(map(tuple, filter(None, groups if any(groups) else [widest]))):
        factors, codes = [variables[n] for n in names], [cells.codes[n] for n in names]
        if math.prod(factor.size for factor in factors) <= _MOST_CELLS:
            tables.append(functools.partial(_table, factors, codes, cells.product(())[:, 0]))
    return tables[:_MOST_TABLES]


def _table(factors: Sequence[Variable], codes: Sequence[Ints], roots: Floats) -> Grid:
    """A stand-in with these codes counts for the square of its root."""
    sizes, words = [factor.size for factor in factors], [factor.word for factor in factors]
    counts = np.rint(np.bincount(np.ravel_multi_index(codes, sizes), roots**2, math.prod(sizes)))
    rows, *others = ([level_text(level) for level in f.levels or ()] for f in factors)
    columns = [", ".join(levels) for levels in itertools.product(*others)]
    title, values = f"Rows by {':'.join(words)}", counts.reshape(len(rows), -1)
    return Grid(title, values, rows, columns, words[0], ", ".join(words[1:]), True)
