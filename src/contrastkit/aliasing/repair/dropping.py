"""Which columns to give `dropna`, so that it drops the rows that the engine would leave out."""

from __future__ import annotations

import ast

import numpy as np

from contrastkit.aliasing.diagnosis.gaps import gap_patterns, gap_word
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.engines import expressions
from contrastkit.rank.moments import DesignMoments

#: These place knots or cuts among the rows that they are given, and so change with those rows.
_PLACING = {"bs", "cr", "cc", "cs", "te", "cut", "qcut"}
#: These look at other rows, so that to drop some would leave new gaps, or other ties.
_LAGGING = {"shift", "diff", "lag", "pct_change", "rolling", "cumsum", "ffill", "bfill", "roll"}


def gaps_to_drop(moments: DesignMoments) -> dict[str, str]:
    """A few variables, each with its column, of which every incomplete row misses one.

    A row is passed over if only an expression is missing there, as the logarithm of -1 is.
    """
    patterns, reader = gap_patterns(moments.tally), moments.source.reader
    if not patterns or reader is None or _calls(reader) & _LAGGING:
        return {}
    columns = {name: _column_of(moments, reader, name) for name in moments.tally.dropped}
    found: dict[str, str] = {}
    while True:
        rows = {name: 0 for name, column in columns.items() if column}
        for names, n in patterns.items():
            for name in rows.keys() & names if names.isdisjoint(found) else ():
                rows[name] += n
        if not any(rows.values()):
            return {name: column for name, column in columns.items() if name in found}
        best = max(rows, key=rows.__getitem__)
        found[best] = columns[best]


def places_knots(reader: Reader) -> bool:
    return bool(_calls(reader) & _PLACING)


def _column_of(moments: DesignMoments, reader: Reader, name: str) -> str:
    """The column that is missing just where the variable is, or "" if there is none."""
    if (word := gap_word(moments.tally, name)) in reader.columns:
        return word
    rows, table = moments.source.rows, moments.source.table
    if table is None or not isinstance(rows, Rows):
        return ""
    inputs = [used for used in expressions.operands(reader.sources.get(name, "")) if used in table]
    is_same = len(inputs) == 1 and np.array_equal(table[inputs[0]].isna(), rows.missing[name])
    return inputs[0] if is_same else ""


def _calls(reader: Reader) -> set[str]:
    """The functions and methods that the formula calls."""
    found = set()
    for source in (text for text in reader.sources.values() if "(" in text):
        try:
            nodes = ast.walk(expressions.parse(source))
        except (SyntaxError, ValueError):
            continue
        for function in (node.func for node in nodes if isinstance(node, ast.Call)):
            found.add(getattr(function, "attr", None) or getattr(function, "id", ""))
    return found
