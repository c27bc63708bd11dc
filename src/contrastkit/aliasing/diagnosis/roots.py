"""Group the faults by their root, and put first the one to act on first.

One column that is mostly empty may leave 15 rows of 117, and on so few rows a dozen things are
tied. To mend each of those would be foolish. So each kind of root, in turn, claims the faults that
it accounts for, and what is left is grouped by kind.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from contrastkit.aliasing.diagnosis import faults as kinds
from contrastkit.aliasing.diagnosis import gaps, labels, marks
from contrastkit.aliasing.diagnosis.faults import CellLevels, Fault, json_levels
from contrastkit.aliasing.diagnosis.positions import incomplete_rows
from contrastkit.engines.protocol import Variable
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.moments import DesignMoments
from contrastkit.sources.source import Source

#: A factor with this many levels for each row names the rows. The second share is enough beside
#: such a factor, or if the model fits every row exactly.
_NAMES_ROWS, _NEARLY_NAMES_ROWS = 0.9, 0.75
#: A second header, a total or a footnote is within this many rows of the table's start or end.
_EDGE = 3


@dataclass(frozen=True, eq=False)
class Root:
    """Faults that have one cause. With no more said, that is the cause which they name."""

    faults: list[Fault]


@dataclass(frozen=True, eq=False)
class MissingValues(Root):
    """Only `n` of `total` rows are complete.

    Attributes:
        gaps: How many values each variable is missing, by word, the emptiest first.
        costliest: A few predictors that, left out, bring back `won` rows.
        positions: Those of the incomplete rows, if they are very few.
    """

    n: int
    total: int
    gaps: dict[str, int]
    costliest: list[Variable]
    won: int
    positions: list[int]

    @property
    def is_heavy(self) -> bool:
        return 2 * self.n < self.total


@dataclass(frozen=True, eq=False)
class Identifiers(Root):
    """Factors that have a level for nearly each of the `n` rows, with their numbers of levels."""

    sizes: dict[Variable, int]
    n: int

    @property
    def numeric(self) -> list[str]:
        """The words of those whose levels are numbers with fractions."""
        found = (factor for factor in self.sizes if labels.odd_among_numbers(factor) is not None)
        return [factor.word for factor in found if labels.has_fractions(factor)]


@dataclass(frozen=True, eq=False)
class SharedLevel(Root):
    """Each of these levels marks the same `n` rows."""

    levels: CellLevels
    n: int


@dataclass(frozen=True, eq=False)
class LoneRows(Root):
    """By its position, the levels that a row has to itself. `is_at_edge` holds of the first.

    `texts` are the columns of numbers that became factors, because such a row has text in them.
    """

    rows: dict[int, CellLevels]
    is_at_edge: bool
    texts: list[str]


@dataclass(frozen=True, eq=False)
class DummyTrap(Root):
    """0/1 columns that sum to one. `code` is a numeric that is made of them, if there is one."""

    dummies: list[Variable]
    code: Variable | None


@dataclass(frozen=True, eq=False)
class MadeOfDummies(Root):
    """A numeric is a weighted sum of 0/1 columns, as a score is of its items."""

    code: Variable


@dataclass(frozen=True, eq=False)
class RepeatedColumn(Root):
    """Its one fault is that the data have a column twice."""


def repeated_names(source: Source) -> dict[str, int]:
    """The names in the formula that several of the data's columns have, and how many do."""
    table, names = source.table, source.reader.names_used() if source.reader else []
    columns = {name: table[name] for name in names if table is not None and name in table}
    frames = {name: list(c) for name, c in columns.items() if isinstance(c, pd.DataFrame)}
    return {name: len(found) for name, found in frames.items() if found.count(name) > 1}


def residual_df(rank: DesignRank) -> int:
    own = rank.moments.own.width - len(rank.null.aliased)
    return rank.moments.tally.n - rank.absorption.rank - own


def identifiers(rank: DesignRank) -> dict[Variable, int]:
    """The factors that name the rows, and how many of their levels have a row."""
    tally = rank.moments.tally
    if rank.moments.source.synthetic:
        return {}
    most = max(map(len, tally.present.values()), default=0)
    if residual_df(rank) and most < _NAMES_ROWS * tally.n:
        return {}
    share, found = _NEARLY_NAMES_ROWS, {}
    lost = gaps.gap_patterns(tally).total()
    for name, factor in rank.moments.design.variables.items():
        if factor.is_factor and (size := len(tally.present[name])) >= max(4, share * tally.n):
            # If few rows are left, any factor may seem to name them. It must name the others too.
            n_known = tally.n + lost - tally.dropped[name]
            if lost <= tally.n or tally.variables[name].size >= share * n_known:
                found[factor] = size
    return found


def find_roots(rank: DesignRank, faults: Sequence[Fault]) -> list[Root]:
    """Each of the ties that `diagnose` found is in exactly one root."""
    left, roots = list(faults), list[Root]()
    finders = (
        _missing_values,
        _lone_rows,
        _identifiers,
        _repeated_columns,
        _dummy_traps,
        _shared_levels,
    )
    for find in () if rank.moments.source.synthetic else finders:
        for root in list(find(rank, left)) if left else ():
            left = [fault for fault in left if fault not in root.faults]
            roots.append(root)
    return sorted([*roots, *by_kind(left)], key=_urgency)


def by_kind(faults: Sequence[Fault]) -> list[Root]:
    """Those that one factor determines are one, and so are those of a kind that is a plain list."""
    groups: dict[object, list[Fault]] = {}
    for fault in faults:
        is_listed = type(fault) in (
            kinds.Constant,
            kinds.Collinear,
            kinds.UnusedLevels,
            kinds.NearTie,
        )
        groups.setdefault(type(fault) if is_listed else fault.inner or fault, []).append(fault)
    twins = [key for key, (first, *rest) in groups.items() if _is_twin(first) and not rest]
    for key in twins[1:]:
        groups[twins[0]] += groups.pop(key)
    return [Root(group) for group in groups.values()]


def _is_twin(fault: Fault) -> bool:
    return isinstance(fault, kinds.Nested) and fault.is_same


def _urgency(root: Root) -> int:
    """What spoils the table comes first, then what spoils the model, and then single terms."""
    if isinstance(root, MissingValues):
        return 0 if root.is_heavy else 4
    if isinstance(root, LoneRows):
        return 1 if root.is_at_edge or root.texts else 6
    if isinstance(root, Identifiers):
        return 2
    if isinstance(root.faults[0], kinds.TooFewRows):
        return 3 if len(root.faults[0].columns) else 7
    return 5 if isinstance(root, SharedLevel | DummyTrap) else 6


def _missing_values(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    moments, tally = rank.moments, rank.moments.tally
    if not (lost := gaps.gap_patterns(tally).total()):
        return
    # With few rows for each coefficient, a tie with the variables that cost the others is chance.
    is_crowded = lost > tally.n > 2 * residual_df(rank)
    suspects = gaps.costliest(moments) if is_crowded else []
    due = [
        fault
        for fault in faults
        if (fault.names.intersection(suspects) and type(fault) is not kinds.Collinear)
        or gaps.is_due_to_gaps(fault, rank)
    ]
    if not due:
        return
    names = suspects or gaps.costliest(moments)
    variables, won = [moments.own.variables[name] for name in names], gaps.rows_won(tally, names)
    few = incomplete_rows(moments.source) if lost <= _EDGE else []
    yield MissingValues(due, tally.n, tally.n + lost, gaps.gaps_by_word(tally), variables, won, few)


def _identifiers(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    sizes, tally = identifiers(rank), rank.moments.tally
    names = {factor.name for factor in sizes}
    due = [f for f in faults if f.names & names or isinstance(f, kinds.TooFewRows)]
    if sizes and due:
        yield Identifiers(due, sizes, tally.n)


def _dummy_traps(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    """A table often has a variable twice: as dummies, and as one column of codes 1, 2, 3."""
    left, variables = [], rank.moments.design.variables

    def examine(group: list[Fault]) -> tuple[list[Variable], list[Variable], bool]:
        held = {names[0] for fault in group for names in fault.held}
        every = [variables[name] for name in sorted(held, key=places.__getitem__)]
        dummies, is_cover = marks.dummies_among(rank.moments, every)
        return dummies, [variable for variable in every if variable not in dummies], is_cover

    places = {name: i for i, name in enumerate(variables)}
    for fault in (
        fault for fault in faults if not any(t.is_absorbed and t.variables for t in fault.terms)
    ):
        dummies, others, is_cover = examine([fault])
        if is_cover and not others:
            yield DummyTrap([fault], dummies, None)
        elif type(fault) is kinds.Collinear and len(others) == 1 and len(dummies) > 1:
            left.append((others[0], fault))
    for code in dict.fromkeys(code for code, _ in left):
        group = [fault for other, fault in left if other is code]
        dummies, _, is_cover = examine(group)
        yield DummyTrap(group, dummies, code) if is_cover else MadeOfDummies(group, code)


def _repeated_columns(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    """pandas calls the second column of a name `x.1`, and in a bare matrix we call it `x#2`."""
    repeated = repeated_names(rank.moments.source)
    for fault in (fault for fault in faults if type(fault) is kinds.Collinear):
        first, *others = fault.words
        is_copy = all(sorted(tie[tie != 0]) == [-1, 1] for tie in fault.ties)
        is_renamed = all(re.fullmatch(rf"{re.escape(first)}[.#]\d+", word) for word in others)
        if is_copy and (is_renamed if others else first in repeated):
            yield RepeatedColumn([fault])


def _shared_levels(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    """Nesting alone, as of a state that is the only one in its region, is no shared level."""
    moments = rank.moments
    pairs = {fault: found for fault in faults if (found := _marks_behind(moments, fault))}
    every = marks.joined_marks(mark for found in pairs.values() for mark in found if mark.n > 1)
    for mark in sorted(every, key=lambda mark: (-len(mark.codes), -mark.n)):
        due = [f for f in pairs if any(m.codes.items() <= mark.codes.items() for m in pairs[f])]
        if due and (len(mark.codes) > 2 or any(fault.kind == "confounded" for fault in due)):
            pairs = {fault: found for fault, found in pairs.items() if fault not in due}
            yield SharedLevel(due, _levels(moments, mark), mark.n)


def _lone_rows(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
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
