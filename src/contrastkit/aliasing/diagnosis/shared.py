"""Roots in levels that several factors share: those of many rows, and those of one stray row."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from contrastkit.aliasing.diagnosis import faults as kinds
from contrastkit.aliasing.diagnosis import gaps, labels, marks
from contrastkit.aliasing.diagnosis.faults import CellLevels, Fault, json_levels
from contrastkit.aliasing.diagnosis.roots import (
    LoneRows,
    Root,
    SharedLevel,
)
from contrastkit.aliasing.diagnosis.saturation import identifiers
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.moments import DesignMoments

#: A second header, a total or a footnote is within this many rows of the table's start or end.
_EDGE = 3


def shared_levels(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    """Nesting alone, as of a state that is the only one in its region, is no shared level."""
    moments = rank.moments
    pairs = {fault: found for fault in faults if (found := _marks_behind(moments, fault))}
    every = marks.joined_marks(mark for found in pairs.values() for mark in found if mark.n > 1)
    for mark in sorted(every, key=lambda mark: (-len(mark.codes), -mark.n)):
        due = [f for f in pairs if any(m.codes.items() <= mark.codes.items() for m in pairs[f])]
        if due and (len(mark.codes) > 2 or any(fault.kind == "confounded" for fault in due)):
            pairs = {fault: found for fault, found in pairs.items() if fault not in due}
            yield SharedLevel(due, _levels(moments, mark), mark.n)


def lone_rows(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    """A second header also turns each column of numbers into a factor that names the rows."""
    moments, named, eligible = rank.moments, identifiers(rank), {}
    if gaps.gap_patterns(moments.tally).total() > moments.tally.n:
        return  # A row may be alone only because most others are incomplete.
    for name, factor in moments.own.variables.items():
        if factor.is_factor:
            odd = labels.words_among_numbers(factor) if factor in named else None
            eligible[name] = np.array(
                [odd is None or v in odd[:_EDGE] for v in factor.levels or ()]
            )
    found = marks.lone_marks(moments, eligible)
    spoilt = {factor.name for factor in named if any(factor.name in m.codes for m in found)}
    levels = [_levels(moments, mark) for mark in found]
    lone = {pair for each in levels for pair in each.items()}

    def is_due(fault: Fault) -> bool:
        if fault.names & spoilt or isinstance(fault, kinds.TooFewRows):
            return bool(spoilt)
        if isinstance(fault, kinds.EmptyCells | kinds.NoSlope):
            return all(lone.intersection(cell.items()) for cell in fault.cells)
        if any(factor.name in fault.names for factor in named):
            return False
        return {mark.n for mark in _marks_behind(moments, fault)} == {1}

    if found and (due := list(filter(is_due, faults))):
        words = {word for fault in due for word in fault.words}
        used = [i for i, each in enumerate(levels) if spoilt or len(words.intersection(each)) > 1]
        used = used or list(range(len(found)))
        positions, n = marks.lone_positions(moments, [found[i] for i in used])
        is_inside = {position: _EDGE <= position < n - _EDGE for position in positions}
        rows = sorted(zip(positions, used), key=lambda row: (is_inside[row[0]], row[0]))
        texts = [moments.own.variables[name].word for name in eligible if name in spoilt]
        is_at_edge = not all(is_inside.values())
        yield LoneRows(due, {position: levels[i] for position, i in rows}, is_at_edge, texts)


def _marks_behind(moments: DesignMoments, fault: Fault) -> list[marks.Mark]:
    """The levels that its factors share, if those are all that it comes to."""
    names = [spellings[0] for spellings in fault.held]
    if isinstance(fault, kinds.Disconnected):
        pairs, ties = [names], len(fault.groups) - 1
    elif isinstance(fault, kinds.Nested) and fault.inner and not fault.is_crossed:
        outers = [name for name in names if name != fault.inner.name]
        pairs = [[fault.inner.name, name] for name in outers]
        ties = sum(len(moments.tally.present[name]) - 1 for name in outers)
    else:
        return []
    if any(t.is_absorbed for t in fault.terms) or ties > len(pairs) * 2:
        return []
    found = [mark for pair in pairs for mark in marks.shared_marks(moments, *pair)]
    is_same = isinstance(fault, kinds.Nested) and fault.is_same
    if is_same:  # Two names for one factor, unless all but one of its levels are single rows.
        found = [mark for mark in found if mark.n == 1]
    return found if len(found) >= ties else []


def _levels(moments: DesignMoments, mark: marks.Mark) -> CellLevels:
    """In the order of the formula."""
    factors = (v for v in moments.design.variables.values() if v.name in mark.codes)
    return {factor.word: json_levels(factor, [mark.codes[factor.name]])[0] for factor in factors}
