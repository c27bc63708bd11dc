"""Where a few rows are in the user's table. A lazy table is read again for that."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from contrastkit.algebra.arrays import Mask
from contrastkit.design.rows import Rows
from contrastkit.sources.source import Source
from contrastkit.sources.weights import ZERO_WEIGHT


class Located(NamedTuple):
    """For each of some conditions, the positions of the rows that meet it, among `n` rows."""

    positions: list[list[int]]
    n: int


def incomplete_rows(source: Source) -> list[int]:
    return _located(source, [_has_gap]).positions[0]


def rows_with_levels(source: Source, levels: Sequence[tuple[str, Hashable]]) -> Located:
    """The complete rows that have each level, which is given with the name of its factor."""
    return _located(source, [functools.partial(_has_level, *pair) for pair in levels])


def _has_gap(rows: Rows) -> Mask:
    return rows.without({ZERO_WEIGHT}).incomplete()


def _has_level(name: str, level: Hashable, rows: Rows) -> Mask:
    known = rows.variables[name].levels or []
    code = known.index(level) if level in known else len(known)
    return np.asarray((rows.codes[name] == code) & ~rows.incomplete())


def _located(source: Source, conditions: Sequence[Callable[[Rows], Mask]]) -> Located:
    found, given = source.fold(functools.partial(_in_chunk, conditions), _joined), source.positions
    if given is None:
        return found
    return Located([given[each].tolist() for each in found.positions], int(given.max()) + 1)


def _in_chunk(conditions: Sequence[Callable[[Rows], Mask]], rows: Rows) -> Located:
    return Located([np.flatnonzero(meets(rows)).tolist() for meets in conditions], rows.n)


def _joined(first: Located, second: Located) -> Located:
    pairs = zip(first.positions, second.positions)
    return Located([a + [first.n + row for row in b] for a, b in pairs], first.n + second.n)
