"""Choose the tables of cell counts that are worth drawing."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from contrastkit.aliasing.findings import Finding
from contrastkit.codings.levels import level_text
from contrastkit.display.plots import Grid
from contrastkit.rank.moments import DesignMoments

_MOST_CELLS = 1_000_000
_MOST_TABLES = 3


def count_tables(moments: DesignMoments, findings: Sequence[Finding]) -> list[Grid]:
    """For the factors at fault, or if none is, for the widest interaction or the first two."""
    cells, variables = moments.cells, moments.design.variables
    if cells is None or moments.source.synthetic:
        return []
    at_fault = ([s[0] for s in f._cause.held] for f in findings if f._cause)
    crossed = sorted((t.variables for t in moments.design.terms), key=len, reverse=True)
    groups = [[name for name in names if name in cells.codes] for names in at_fault]
    others = [[name for name in names if name in cells.codes] for names in crossed]
    widest = max([list(cells.codes)[:2], *others][::-1], key=len)
    tables: list[Grid] = []
    for names in dict.fromkeys(map(tuple, filter(None, groups if any(groups) else [widest]))):
        factors, sizes = [variables[n] for n in names], [cells.sizes[n] for n in names]
        if math.prod(sizes) <= _MOST_CELLS and len(tables) < _MOST_TABLES:
            cell = np.ravel_multi_index([cells.codes[name] for name in names], sizes)
            counts = np.rint(np.bincount(cell, cells.product(())[:, 0] ** 2, math.prod(sizes)))
            rows, *others_levels = ([level_text(v) for v in f.levels or ()] for f in factors)
            columns = [", ".join(levels) for levels in itertools.product(*others_levels)]
            words = [factor.word for factor in factors]
            title, values = f"Rows by {':'.join(words)}", counts.reshape(len(rows), -1)
            tables.append(Grid(title, values, rows, columns, words[0], ", ".join(words[1:]), True))
    return tables
