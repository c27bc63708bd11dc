"""Say which rows are separated, why, and which coefficients that makes infinite."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from contrastkit.aliasing.diagnosis.faults import CellLevels
from contrastkit.aliasing.diagnosis.separation import (
    Combination,
    OneOutcome,
    SeparatedResponse,
    Separator,
    Threshold,
)
from contrastkit.aliasing.findings import Fix
from contrastkit.aliasing.wording.fixes import changing, keeping
from contrastkit.aliasing.wording.statements import Statement, cell_text
from contrastkit.display.text import count, listing

_MOST_REASONS, _MOST_CELLS = 4, 5
#: It goes by position, so that it works whatever the index is.
DROP_SEPARATED = "data.reset_index(drop=True).drop(index=report.separated_rows)"


def state_separation(fault: SeparatedResponse) -> Statement:
    rows = count(len(fault.positions), "row")
    start = f"the response is predicted exactly in {rows}"
    if fault.family == "cox":
        start = f"the hazard is estimated as zero in {rows}"
    elif fault.family == "multinomial":
        start = f"an outcome has a fitted probability of 0 or 1 in {rows}"
    if fault.is_weighted:
        start = f"among the rows of weight above zero, {start}"
    reasons = listing(dict.fromkeys(map(_reason, fault.reasons)), _MOST_REASONS, "; ", "; ")
    groups = (reason.cells for reason in fault.reasons if isinstance(reason, OneOutcome))
    cells = {tuple(cell.items()): cell for group in groups for cell in group if cell}
    return Statement(
        f"Separation by {listing(fault.words, 4)}" if fault.words else "Separation",
        f"{start[0].upper()}{start[1:]}: {reasons}. {_consequence(fault)}",
        {"cells": list(cells.values()), "n_rows": len(fault.positions)},
    )


def separation_fixes(fault: SeparatedResponse) -> Iterator[Fix]:
    has_columns = len(fault.columns) > 0
    if has_columns:
        yield keeping("test by likelihood ratio, and report only the finite estimates")
    # In a multinomial model, a row that rules out one outcome still tells of the others.
    if not fault.is_total and fault.family != "multinomial":
        aliased = ", and the columns that are then aliased" if has_columns else ""
        how = "it no longer covers them, but the finite coefficients keep their values"
        code = f"The other rows are {DROP_SEPARATED}"
        yield changing(f"leave out those rows{aliased}", how, proviso=code)
    if has_columns:
        if factors := listing(fault.mergeable, last=" or "):
            action = f"merge each such level of {factors} with a like one"
            yield changing(action, "assumes that they have the same effect")
        action = "penalise the likelihood, by Firth's method, a prior or a ridge"
        yield changing(action, "the estimates are finite, and shrunk towards zero")


def separation_clause(fault: Separator, cells: Sequence[CellLevels] = ()) -> str:
    """For a table's note. `cells` are some of those of a `OneOutcome`."""
    if isinstance(fault, Combination):
        return f"{_function(fault)} predicts {count(fault.n, 'row')} exactly"
    if not isinstance(fault, OneOutcome):
        return _reason(fault)
    condition = _condition(cells, 3)
    if fault.outcomes.labels or not (fault.is_plain and condition) or fault.family == "truncated":
        return _claim(fault, fault.sign, condition)
    return f"{condition} has {'no' if fault.sign < 0 else 'only'} events"


def _reason(fault: Separator) -> str:
    if isinstance(fault, OneOutcome):
        return _claim(fault, fault.sign, _condition(fault.cells, _MOST_CELLS))
    if isinstance(fault, Threshold):
        bounds = {c.sign: f"{fault.words[0]} {c.symbol} {c.edge!r}" for c in fault.cuts}
        return ", and ".join(
            _claim(fault, s, text.removesuffix(".0")) for s, text in bounds.items()
        )
    assert isinstance(fault, Combination)
    rows = count(fault.n, "row" if fault.is_plain else "other row")
    if fault.cell:
        rows += f" with {cell_text(fault.cell)}"
    elif fault.is_plain and fault.family != "multinomial":
        rows = "them"
    return f"{_function(fault)} sets {rows} apart"


def _function(fault: Combination) -> str:
    return f"a {'combination' if fault.words[1:] else 'function'} of {listing(fault.words)}"


def _condition(cells: Sequence[CellLevels], most: int) -> str:
    """Such as "site = north or south"."""
    more = [f"{len(cells) - most:,} more"] if len(cells) > most else []
    if len(cells[0]) == 1:
        (word,) = cells[0]
        return f"{word} = {listing([*(cell[word] for cell in cells[:most]), *more], last=' or ')}"
    return ", or ".join([*map(cell_text, cells[:most]), *more]) + ("," if cells[1:] else "")


def _claim(fault: Separator, sign: int, condition: str) -> str:
    rows = ("row" if fault.is_plain else "other row") + (condition and f" with {condition}")
    labels = fault.outcomes.labels
    if fault.family == "multinomial":
        return f"{'every' if sign > 0 else 'no'} {rows} has {labels[1]}"
    if labels:
        return f"every {rows} has {labels[sign > 0]}"
    if fault.family == "truncated":
        return f"every {rows} has a count of 1, the least that can be seen"
    if sign < 0:
        return f"no {rows} has an event"
    return (
        f"every {rows} has an event" if fault.outcomes.signs.all() else f"no {rows} has a failure"
    )


def _consequence(fault: SeparatedResponse) -> str:
    columns = [fault.design.columns[i] for i in fault.columns]
    if not columns:
        return "Only absorbed effects are infinite, and the other coefficients are finite."
    subject = f"the coefficient of {columns[0]} has"
    if fault.family == "multinomial":
        subject = f"some coefficients of {listing(columns, 6)} have"
    elif len(columns) > 1:
        subject = f"the coefficients of {listing(columns, 6)} have"
    return (
        f"So {subject} no finite estimate: a fit prints wherever it stopped, with standard errors "
        "that mean nothing."
    )
