"""Group the faults by their root, and put first the one to act on first.

One column that is mostly empty may leave 15 rows of 117, and on so few rows a dozen things are
tied. To mend each of those would be foolish. So each kind of root, in turn, claims the faults that
it accounts for, and what is left is grouped by kind.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from contrastkit.aliasing.diagnosis import faults as kinds
from contrastkit.aliasing.diagnosis import gaps, marks
from contrastkit.aliasing.diagnosis.faults import Fault
from contrastkit.aliasing.diagnosis.positions import incomplete_rows
from contrastkit.aliasing.diagnosis.roots import (
    DummyTrap,
    Identifiers,
    LoneRows,
    MadeOfDummies,
    MissingValues,
    RepeatedColumn,
    Root,
    SharedLevel,
)
from contrastkit.aliasing.diagnosis.saturation import identifiers, residual_df
from contrastkit.aliasing.diagnosis.shared import lone_rows, shared_levels
from contrastkit.engines.protocol import Variable
from contrastkit.rank.design_rank import DesignRank
from contrastkit.sources.source import Source

#: Faults of each of these kinds read well as one list.
_LISTED = (kinds.Constant, kinds.Collinear, kinds.UnusedLevels, kinds.NearTie)
#: So few incomplete rows may be stray ones, and are named by position.
_FEW_ROWS = 3


def find_roots(rank: DesignRank, faults: Sequence[Fault]) -> list[Root]:
    """Each of the ties that `diagnose` found is in exactly one root."""
    left, roots = list(faults), list[Root]()
    of_table = (_missing_values, lone_rows, _identifiers, _repeated_columns)
    finders = (*of_table, _dummy_traps, shared_levels)
    for find in () if rank.moments.source.synthetic else finders:
        for root in list(find(rank, left)) if left else ():
            left = [fault for fault in left if fault not in root.faults]
            roots.append(root)
    is_saturated = not residual_df(rank)
    return sorted([*roots, *by_kind(left)], key=lambda root: _urgency(root, is_saturated))


def by_kind(faults: Sequence[Fault]) -> list[Root]:
    """Those that one factor determines are one, and so are those of a kind that is a plain list."""
    groups: dict[object, list[Fault]] = {}
    for fault in faults:
        key = type(fault) if type(fault) in _LISTED else fault.inner or fault
        groups.setdefault(key, []).append(fault)
    twins = [key for key, (first, *rest) in groups.items() if _is_twin(first) and not rest]
    for twin in twins[1:]:
        groups[twins[0]] += groups.pop(twin)
    return [Root(group) for group in groups.values()]


def _is_twin(fault: Fault) -> bool:
    return isinstance(fault, kinds.Nested) and fault.is_same


def _urgency(root: Root, is_saturated: bool) -> int:
    """What spoils the table comes first, then what spoils the model, and then single terms."""
    if isinstance(root, MissingValues):
        return 0 if root.is_heavy else 4
    if isinstance(root, LoneRows):
        return 1 if root.is_at_edge or root.texts else 6
    if isinstance(root, Identifiers):
        return 2
    if root.is_lack_of_rows:
        return 3 if is_saturated and len(root.faults[0].columns) else 7
    return 5 if isinstance(root, SharedLevel | DummyTrap) else 6


def _missing_values(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    moments, tally = rank.moments, rank.moments.tally
    if not (lost := gaps.gap_patterns(tally).total()):
        return
    # With few rows for each coefficient, a tie with the variables that cost the others is chance.
    is_crowded = lost > tally.n > 2 * residual_df(rank)
    suspects = gaps.costliest(moments) if is_crowded else []
    # A factor that names the rows loses a level with each row, and must go in any case.
    labels = {factor.name for factor in identifiers(rank)} if lost <= tally.n else set()
    faults = [f for f in faults if not (isinstance(f, kinds.UnusedLevels) and f.names & labels)]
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
    few = incomplete_rows(moments.source) if lost <= _FEW_ROWS else []
    yield MissingValues(due, tally.n, tally.n + lost, gaps.gaps_by_word(tally), variables, won, few)


def _identifiers(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    sizes, tally = identifiers(rank), rank.moments.tally
    names = {factor.name for factor in sizes}
    due = [f for f in faults if f.names & names or isinstance(f, kinds.TooFewRows)]
    if sizes and due:
        yield Identifiers(due, sizes, tally.n)


def _dummy_traps(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    """A table often has a variable twice: as dummies, and as one column of codes 1, 2, 3."""
    left: list[tuple[Variable, Fault]] = []
    variables = rank.moments.design.variables

    def examine(group: list[Fault]) -> tuple[list[Variable], list[Variable], bool]:
        held = {names[0] for fault in group for names in fault.held}
        every = [variables[name] for name in sorted(held, key=places.__getitem__)]
        dummies, is_cover = marks.dummies_among(rank.moments, every)
        return dummies, [variable for variable in every if variable not in dummies], is_cover

    places = {name: i for i, name in enumerate(variables)}
    for fault in faults:
        if any(term.is_absorbed and term.variables for term in fault.terms):
            continue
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


def repeated_names(source: Source) -> dict[str, int]:
    """The names in the formula that several of the data's columns have, and how many do."""
    table, names = source.table, source.reader.names_used() if source.reader else []
    columns = {name: table[name] for name in names if table is not None and name in table}
    frames = {name: list(c) for name, c in columns.items() if isinstance(c, pd.DataFrame)}
    return {name: len(found) for name, found in frames.items() if found.count(name) > 1}
