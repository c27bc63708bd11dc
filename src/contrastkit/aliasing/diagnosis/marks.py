"""Levels and 0/1 columns as marks on the rows: which mark the same rows, and which cover all."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix
from contrastkit.algebra.tolerances import CANCELLED
from contrastkit.aliasing.diagnosis.positions import rows_with_levels
from contrastkit.codings.levels import plain
from contrastkit.engines.protocol import Variable
from contrastkit.rank.moments import DesignMoments
from contrastkit.sources.matrices import matrix_of


class Mark(NamedTuple):
    """The code of a level of each of several factors, which all have the same `n` rows."""

    codes: dict[str, int]
    n: int


def level_counts(moments: DesignMoments, name: str) -> Ints:
    """The number of rows in each level of a factor."""
    cells = moments.cells or moments.margin([name])
    sums = np.bincount(cells.codes[name], cells.product(())[:, 0] ** 2, cells.sizes[name])
    return np.asarray(np.rint(sums).astype(int))


def shared_marks(moments: DesignMoments, first: str, second: str) -> list[Mark]:
    """The levels of two factors that occur only with each other."""
    _, codes, counts = moments.margin([first, second]).grouping
    left, right = codes[first], codes[second]
    alone = np.flatnonzero((np.bincount(left)[left] == 1) & (np.bincount(right)[right] == 1))
    return [Mark({first: int(left[i]), second: int(right[i])}, int(counts[i])) for i in alone]


def joined_marks(marks: Iterable[Mark]) -> list[Mark]:
    """Marks that have a level in common are one."""
    found: list[Mark] = []
    for mark in marks:
        same = [other for other in found if other.codes.items() & mark.codes.items()]
        codes = {name: code for each in (*same, mark) for name, code in each.codes.items()}
        found = [other for other in found if other not in same] + [Mark(codes, mark.n)]
    return found


def lone_marks(moments: DesignMoments, eligible: Mapping[str, Mask]) -> list[Mark]:
    """The rows that alone have a level of several factors. `eligible` says which levels count."""
    alone = {name: (level_counts(moments, name) == 1) & mask for name, mask in eligible.items()}
    alone = {name: mask for name, mask in alone.items() if mask.any()}
    if len(alone) < 2:
        return []
    cells = moments.cells or moments.margin(alone)
    n_levels = np.sum([mask[cells.codes[name]] for name, mask in alone.items()], axis=0)
    found = []
    for row in np.flatnonzero((n_levels > 1) & (cells.product(())[:, 0] != 0)):
        codes = {name: int(cells.codes[name][row]) for name in alone}
        found.append(Mark({name: code for name, code in codes.items() if alone[name][code]}, 1))
    return found


def lone_positions(moments: DesignMoments, marks: Sequence[Mark]) -> tuple[list[int], int]:
    """Where the one row of each mark is in the user's table, and how many rows that has."""
    firsts = (next(iter(mark.codes.items())) for mark in marks)
    levels = [(name, (moments.design.variables[name].levels or [])[code]) for name, code in firsts]
    positions, n = rows_with_levels(moments.source, levels)
    return [rows[0] for rows in positions], n


def dummies_among(
    moments: DesignMoments, variables: Sequence[Variable]
) -> tuple[list[Variable], bool]:
    """Those that are 0/1 columns, and whether every row has a 1 in exactly one of them."""
    candidates = {variable.name: variable for variable in variables if _may_be_dummy(variable)}
    if len(candidates) < 2:
        return [], False
    columns, ones = _dummies(moments, candidates)
    squares = columns.power(2) if hasattr(columns, "power") else columns**2
    sums, squares = columns.T @ ones, np.asarray(squares.sum(axis=0)).ravel()
    # Of whole numbers, only 0 and 1 equal their squares. Shares are larger than theirs.
    is_dummy = np.isclose(squares, sums, CANCELLED, 0) & (sums > 0.5)
    gap = columns @ is_dummy.astype(float) - ones
    found = [variable for variable, is_one in zip(candidates.values(), is_dummy) if is_one]
    return found, bool(len(found) > 1 and gap @ gap <= CANCELLED**2 * (ones @ ones))


def _may_be_dummy(variable: Variable) -> bool:
    if variable.levels is None:
        return variable.width == 1
    if variable.size != 2:
        return False
    levels = [plain(level) for level in variable.levels]
    return levels == [0, 1] or [str(level).casefold() for level in levels] == ["no", "yes"]


def _dummies(moments: DesignMoments, variables: Mapping[str, Variable]) -> tuple[Matrix, Floats]:
    """The columns, and a column of ones, in the rows or in their stand-ins."""
    if (matrix := matrix_of(moments.source)) is not None:
        place = {name: i for i, name in enumerate(moments.design.columns)}
        return matrix[:, [place[name] for name in variables]], np.ones(matrix.shape[0])
    cells = moments.margin(variables)
    ones = cells.product(())[:, 0]
    columns = [
        ones * cells.codes[name] if variable.is_factor else cells.product((name,))[:, 0]
        for name, variable in variables.items()
    ]
    return np.column_stack(columns), ones
