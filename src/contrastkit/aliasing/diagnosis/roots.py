"""Group the faults by their root, and put first the one to act on first.

One column that is mostly empty may leave 15 rows of 117, and on so few rows a dozen things are
tied. To mend each of those would be foolish. So each kind of root, in turn, claims the faults that
it accounts for, and what is left is grouped by kind.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from contrastkit.aliasing.diagnosis import faults as kinds
from contrastkit.aliasing.diagnosis import gaps, marks
from contrastkit.aliasing.diagnosis.faults import CellLevels, Fault, json_levels
from contrastkit.engines.protocol import Variable
from contrastkit.rank.design_rank import DesignRank
from contrastkit.rank.moments import DesignMoments

#: A factor with this many levels for each row names the rows. The second share is enough if the
#: model also fits every row exactly.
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
    """

    n: int
    total: int
    gaps: dict[str, int]
    costliest: list[Variable]
    won: int

    @property
    def is_heavy(self) -> bool:
        return 2 * self.n < self.total


@dataclass(frozen=True, eq=False)
class Identifiers(Root):
    """Factors that have a level for nearly each of the `n` rows, with their numbers of levels."""

    sizes: dict[Variable, int]
    n: int


@dataclass(frozen=True, eq=False)
class SharedLevel(Root):
    """Each of these levels marks the same `n` rows."""

    levels: CellLevels
    n: int


@dataclass(frozen=True, eq=False)
class LoneRows(Root):
    """By its position, the levels that a row has to itself. `is_at_edge` holds of the first."""

    rows: dict[int, CellLevels]
    is_at_edge: bool


@dataclass(frozen=True, eq=False)
class DummyTrap(Root):
    """Its one fault is among 0/1 columns that sum to one."""


def residual_df(rank: DesignRank) -> int:
    own = rank.moments.own.width - len(rank.null.aliased)
    return rank.moments.tally.n - rank.absorption.rank - own


def identifiers(rank: DesignRank) -> dict[Variable, int]:
    """The factors that name the rows, and how many of their levels have a row."""
    tally = rank.moments.tally
    if rank.moments.source.synthetic:
        return {}
    share, found = _NAMES_ROWS if residual_df(rank) else _NEARLY_NAMES_ROWS, {}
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
    finders = (_missing_values, _identifiers, _dummy_traps, _shared_levels)
    for find in () if rank.moments.source.synthetic else finders:
        for root in list(find(rank, left)) if left else ():
            left = [fault for fault in left if fault not in root.faults]
            roots.append(root)
    return sorted([*roots, *by_kind(left)], key=_urgency)


def by_kind(faults: Sequence[Fault]) -> list[Root]:
    """Those that one factor determines are one, and so are those of a kind that is a plain list."""
    groups: dict[object, list[Fault]] = {}
    for fault in faults:
        is_listed = type(fault) in (kinds.Constant, kinds.Collinear, kinds.UnusedLevels)
        key = type(fault) if is_listed or isinstance(fault, kinds.NearTie) else fault.inner or fault
        groups.setdefault(key, []).append(fault)
    return [Root(group) for group in groups.values()]


def _urgency(root: Root) -> int:
    """What spoils the table comes first, then what spoils the model, and then single terms."""
    if isinstance(root, MissingValues):
        return 0 if root.is_heavy else 4
    if isinstance(root, LoneRows):
        return 1 if root.is_at_edge else 6
    if isinstance(root, Identifiers):
        return 2
    if isinstance(root.faults[0], kinds.TooFewRows):
        return 3
    return 5 if isinstance(root, SharedLevel | DummyTrap) else 6


def _missing_values(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    moments, tally = rank.moments, rank.moments.tally
    if not (lost := gaps.gap_patterns(tally).total()):
        return
    if not (due := [fault for fault in faults if gaps.is_due_to_gaps(fault, rank)]):
        return
    names = gaps.costliest(moments)
    if lost > tally.n and not residual_df(rank):  # On so few rows, any tie with these is chance.
        due = [fault for fault in faults if fault in due or fault.names.intersection(names)]
    variables, won = [moments.own.variables[name] for name in names], gaps.rows_won(tally, names)
    yield MissingValues(due, tally.n, tally.n + lost, gaps.gaps_by_word(tally), variables, won)


def _identifiers(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    sizes, tally = identifiers(rank), rank.moments.tally
    names = {factor.name for factor in sizes}
    due = [f for f in faults if f.names & names or isinstance(f, kinds.TooFewRows)]
    if sizes and due:
        yield Identifiers(due, sizes, tally.n)


def _dummy_traps(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    variables = rank.moments.design.variables
    for fault in faults:
        if marks.cover_every_row(rank.moments, [variables[names[0]] for names in fault.held]):
            yield DummyTrap([fault])


def _shared_levels(rank: DesignRank, faults: list[Fault]) -> Iterator[Root]:
    """A mark of one row is a lone row. Nesting alone, as of states in regions, is no mark."""
    moments = rank.moments
    pairs = {fault: found for fault in faults if (found := _marks_behind(moments, fault))}
    every = marks.joined_marks(mark for found in pairs.values() for mark in found)
    lone: dict[Fault, list[marks.Mark]] = {}
    for mark in sorted(every, key=lambda mark: (mark.n == 1, -len(mark.codes), -mark.n)):
        due = [f for f in pairs if any(m.codes.items() <= mark.codes.items() for m in pairs[f])]
        if len(mark.codes) > 2 or mark.n == 1 or any(f.kind == "confounded" for f in due):
            if mark.n == 1:
                for fault in due:
                    lone.setdefault(fault, []).append(mark)
            elif due:
                pairs = {fault: found for fault, found in pairs.items() if fault not in due}
                yield SharedLevel(due, _levels(moments, mark), mark.n)
    if lone:
        yield _lone_rows(
            moments, list(lone), [m for m in every if any(m in v for v in lone.values())]
        )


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


def _lone_rows(moments: DesignMoments, faults: list[Fault], found: list[marks.Mark]) -> Root:
    positions, n = marks.lone_positions(moments, found)

    def is_inside(position: int) -> bool:
        return _EDGE <= position < n - _EDGE

    rows = dict(zip(positions, (_levels(moments, mark) for mark in found)))
    order = sorted(rows, key=lambda position: (is_inside(position), position))
    return LoneRows(faults, {i: rows[i] for i in order}, not is_inside(order[0]))
