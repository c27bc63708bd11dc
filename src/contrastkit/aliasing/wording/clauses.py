"""A fault as one short clause: for the `note` of a table, and for a list of symptoms."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence

from contrastkit.aliasing.diagnosis import faults
from contrastkit.aliasing.diagnosis.faults import CellLevels, Fault, json_level
from contrastkit.aliasing.diagnosis.separation import OneOutcome, Separator
from contrastkit.aliasing.wording.separation import separation_clause
from contrastkit.aliasing.wording.statements import cell_text, term_words
from contrastkit.display.text import count, listing

_MOST_CELLS, _MOST_CLAUSES = 3, 4


def note(found: Iterable[Fault], where: Mapping[str, Hashable] | None = None) -> str:
    """The distinct clauses of some faults. If `where` rules out all, it is not heeded."""
    found = list(found)
    clauses = [text for fault in found if (text := clause(fault, where))]
    return listing(dict.fromkeys(clauses or map(clause, found)), _MOST_CLAUSES, "; ", "; ")


def clause(fault: Fault, where: Mapping[str, Hashable] | None = None) -> str:
    """Such as "Chick is nested in Diet".

    `where` has the levels of one row of a table, by word. A fault that lies in some cells is told
    for those that agree with it, and as "" if none does.
    """
    if isinstance(fault, faults.EmptyCells | faults.NoSlope | faults.UnusedLevels | OneOutcome):
        cells = _agreeing(fault.cells, where or {})
        if not cells:
            return ""
        if isinstance(fault, OneOutcome):
            return separation_clause(fault, cells)
        if isinstance(fault, faults.NoSlope):
            return f"{fault.numeric.word} varies too little where {_any_of(cells)}"
        return f"no row has {_any_of(cells)}"
    return separation_clause(fault) if isinstance(fault, Separator) else _relation(fault)


def _relation(fault: Fault) -> str:
    words = listing(fault.words, 4)
    match fault:
        case faults.OneLevel():
            return f"{words} has only one level"
        case faults.Constant():
            return f"{words} is constant"
        case faults.Nested(is_same=True):
            return f"{listing(sorted(fault.words), 4)} group the rows alike"
        case faults.Nested(inner=inner) if inner:
            return f"{inner.word} is nested in {listing(fault.outer_words, 4)}"
        case faults.ConstantWithin(steady=steady, group=group):
            return f"{listing(steady, 4)} {'are' if steady[1:] else 'is'} constant within {group}"
        case faults.TooFewRows():
            return "more columns than rows"
        case faults.Underidentified(loss=loss):
            return f"the instruments do not identify {listing(loss.endogenous, 4)}"
        case faults.LostToEstimator(loss=loss):
            rows = "the means" if loss.kind == "between" else "each level"
            return f"{words or 'the model'} cannot be estimated from {rows} of {loss.word}"
        case faults.Structural(reason="absorbed", twins=twins):
            return f"{twins[0].word} is absorbed"
        case faults.Structural(reason="twins", twins=twins):
            return f"{twins[0].word} is coded twice"
        case faults.TiedWithin(sums=sums, factors=factors, subject=subject) if not sums:
            return f"{subject} is absorbed by {listing(factors)}"
    terms = list(dict.fromkeys(term_words(fault)))
    if len(terms) > 1:
        return f"{listing(terms, 4)} cannot be told apart"
    if len(fault.words) > 1 and isinstance(fault, faults.Collinear):
        return f"{words} cannot be told apart"
    return f"the columns of {listing(terms)} depend on each other, or add up to a constant"


def _agreeing(cells: Sequence[CellLevels], where: Mapping[str, Hashable]) -> list[CellLevels]:
    wanted = {word: json_level(level) for word, level in where.items()}
    return [cell for cell in cells if all(wanted.get(w, v) == v for w, v in cell.items())]


def _any_of(cells: Sequence[CellLevels]) -> str:
    shown, rest = cells[:_MOST_CELLS], len(cells) - _MOST_CELLS
    if len(cells[0]) == 1:
        (word,) = cells[0]
        more = [f"{rest:,} more"] if rest > 0 else []
        return f"{word} = {listing([*(cell[word] for cell in shown), *more], last=' or ')}"
    return ", or ".join(map(cell_text, shown)) + (
        f" ({count(rest, 'more cell')})" if rest > 0 else ""
    )
