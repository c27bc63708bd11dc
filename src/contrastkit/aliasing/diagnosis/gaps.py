"""What missing values cost: which ties they cause, and which variables lose the most rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from contrastkit.aliasing.diagnosis import faults
from contrastkit.aliasing.diagnosis.faults import Fault
from contrastkit.aliasing.diagnosis.subsets import knows_every_row, subset
from contrastkit.engines import expressions
from contrastkit.engines.protocol import variables_of
from contrastkit.errors import ContrastError, DesignError
from contrastkit.rank.design_rank import DesignRank, design_rank
from contrastkit.rank.moments import DesignMoments
from contrastkit.rank.tally import Tally
from contrastkit.sources.weights import ZERO_WEIGHT

#: The search for the variables that cost most tries so many of the commonest patterns.
_MOST_PATTERNS = 50


def gap_patterns(tally: Tally) -> Counter[frozenset[str]]:
    """The tally's patterns, without the rows that are left out for their weight."""
    return Counter({names: n for names, n in tally.patterns.items() if ZERO_WEIGHT not in names})


def gap_word(tally: Tally, name: str) -> str:
    return tally.variables[name].word if name in tally.variables else expressions.word_for(name)


def gaps_by_word(tally: Tally) -> dict[str, int]:
    """How many values each variable is missing, the emptiest first."""
    gaps = {gap_word(tally, name): n for name, n in tally.dropped.items() if name != ZERO_WEIGHT}
    return dict(sorted(gaps.items(), key=lambda item: (-item[1], item[0])))


def rows_won(tally: Tally, names: Collection[str]) -> int:
    """How many rows come back if these variables are left out."""
    return sum(n for missing, n in tally.patterns.items() if missing.issubset(names))


def costliest(moments: DesignMoments) -> list[str]:
    """A few predictors that, left out, bring back at least half of the rows that can come back.

    Variables that are missing together win nothing alone, so whole patterns are tried.
    """
    tally, reader = moments.tally, moments.source.reader
    if reader is None or not knows_every_row(moments):
        return []
    fixed = variables_of(t for t in moments.source.terms if t not in moments.own.terms)
    free = moments.own.variables.keys() - {*fixed, *variables_of(reader.response)}
    patterns = [names for names, _ in tally.patterns.most_common() if names <= free]
    wanted, chosen = rows_won(tally, free) / 2, frozenset[str]()
    while (won := rows_won(tally, chosen)) < wanted:
        options = [chosen | names for names in patterns if not names <= chosen][:_MOST_PATTERNS]
        gains = [(rows_won(tally, names) - won) / len(names - chosen) for names in options]
        chosen = options[gains.index(max(gains))]
    for name in sorted(chosen, key=lambda name: (tally.dropped[name], name)):
        if rows_won(tally, chosen - {name}) >= wanted:
            chosen -= {name}
    return sorted(chosen, key=lambda name: (-tally.dropped[name], name))


def is_due_to_gaps(fault: Fault, rank: DesignRank) -> bool:
    """Whether the fault is gone on all the rows that have its own variables."""
    moments, source, patterns = rank.moments, rank.moments.source, gap_patterns(rank.moments.tally)
    if isinstance(fault, faults.TooFewRows):
        return fault.room + patterns.total() >= fault.width
    if isinstance(fault, faults.UnusedLevels):
        return any(word != ZERO_WEIGHT for word in fault.lost)
    names = fault.names.union(variables_of(fault.terms))
    if not (fault.held and source.reader and knows_every_row(moments)):
        return False
    if not any(missing.isdisjoint(names) for missing in patterns):
        return False
    terms = [term for term in source.reader.terms if names.issuperset(term.variables)]
    unused = moments.tally.dropped.keys() - {*names, ZERO_WEIGHT}
    alone = replace(
        subset(source, terms, unused),
        absorbed=source.absorbed and tuple(name for name in source.absorbed if name in names),
        slopes=tuple(slope for slope in source.slopes if names.issuperset(slope)),
        instruments=None,
        transformation=None,
    )
    try:
        found = design_rank(alone, rank.tolerance)
    except (DesignError, ContrastError):
        return False
    if patterns.total() > moments.tally.n and len(found.null.aliased) < len(fault.columns):
        return True  # What is left of it is not what the few complete rows show.
    tied = variables_of(b.term for b in found.moments.design.blocks_of(found.null.vectors.indices))
    return not all({*spellings}.intersection(tied) for spellings in fault.held)
