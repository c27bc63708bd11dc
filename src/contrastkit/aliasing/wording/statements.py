"""The title, message and details of the finding for each kind of fault."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from contrastkit.aliasing.diagnosis import faults
from contrastkit.aliasing.diagnosis.faults import CellLevels, Fault
from contrastkit.aliasing.wording.equations import equation, up_to_effects
from contrastkit.display.text import count, listing
from contrastkit.sources.weights import ZERO_WEIGHT


class Statement(NamedTuple):
    title: str
    message: str
    details: Mapping[str, Any] = {}


def few(items: Iterable[object], most: int, last: str = " and ", gap: str = ", ") -> str:
    """As `listing`, but a last item is shown, since "and 1 more" would be no shorter."""
    found = list(items)
    return listing(found, most + (len(found) == most + 1), last, gap)


def cell_text(cell: CellLevels) -> str:
    return listing(f"{word} = {level}" for word, level in cell.items())


def cells_text(cells: Sequence[CellLevels]) -> str:
    gaps = ("; or ", "; ") if cells and len(cells[0]) > 1 else (" or ", ", ")
    return listing(map(cell_text, cells), 6, *gaps)


def term_words(fault: Fault) -> list[str]:
    return [t.name if t.is_absorbed else fault.design.word_for(t) for t in fault.terms]


def equations_text(fault: faults.Collinear) -> str:
    return listing((equation(fault.basis, tie) for tie in fault.ties[:4]), 3, "; ", "; ")


@functools.singledispatch
def state(fault: Fault) -> Statement:
    raise TypeError(f"A {type(fault).__name__} is no finding.")


@state.register
def _structural(fault: faults.Structural) -> Statement:
    terms = [term.name for term in fault.terms]
    if fault.reason == "absorbed":
        reason = f"{fault.twins[0].word} is absorbed, and has columns as well"
    elif fault.reason == "twins":
        first, second = fault.twins
        reason = (
            f"{first.name} and {second.name} are one variable, but the engine takes them for two, "
            f"and so codes {first.word} twice"
        )
    elif fault.reason == "slopes":
        own = listing(term.name for term in fault.terms if not term.is_absorbed)
        slopes = listing(term.name for term in fault.terms if term.is_absorbed)
        reason = f"the slopes of {slopes} already make up a sum of the columns of {own}"
    elif fault.reason == "coding":
        reason = f"the columns of {listing(terms)} are tied by how they are coded"
    else:
        is_absorbed = fault.reason == "constant"
        constant = "the constant that the model absorbs" if is_absorbed else "the intercept"
        reason = f"the columns of {listing(terms)} already make up {constant}"
    title = f"Deficient by construction: {listing(terms, 4)}"
    return Statement(title, f"Whatever the data, {reason}.")


@state.register
def _collinear(fault: faults.Collinear) -> Statement:
    word, text = fault.words[0], equations_text(fault)
    details = {"equations": [equation(fault.basis, w, most=fault.basis.width) for w in fault.ties]}
    if isinstance(fault, faults.Constant):
        message = f"{word} never varies ({text}), so it has no effect that can be estimated."
        return Statement(f"Constant: {word}", message, details)
    if isinstance(fault, faults.FullBasis):
        message = f"Whatever the data, the columns of {word} add up to the intercept."
        return Statement(f"Deficient by construction: {word}", message, details)
    message = f"In every row, {text}, so these effects cannot be told apart."
    return Statement(f"Collinear: {listing(fault.words, 4)}", message, details)


@state.register
def _unused_levels(fault: faults.UnusedLevels) -> Statement:
    (word,), is_plural = fault.words, len(fault.levels) > 1
    rows = "rows that count" if ZERO_WEIGHT in fault.lost else "rows"
    message = (
        f"No {rows} have {word} = {listing(fault.levels, last=' or ')}, yet "
        f"{'those levels are' if is_plural else 'that level is'} coded."
    )
    for other, levels in fault.lost.items():
        is_weight = other == ZERO_WEIGHT
        fate = "have weight zero" if is_weight else f"were dropped because {other} is missing"
        message += f" Rows with {word} = {listing(levels)} {fate}."
    details = {"levels": fault.levels, "lost_to_missing": fault.lost}
    return Statement(f"Unused level{'s' if is_plural else ''} of {word}", message, details)


@state.register
def _nested(fault: faults.Nested) -> Statement:
    assert fault.inner is not None
    inner, outers = fault.inner.word, listing(fault.outer_words)
    if fault.is_same and inner == outers:
        title = f"{inner} is absorbed, and has columns as well"
        message = f"The columns of {inner} add nothing to its absorbed effects."
    elif fault.is_same:
        title = f"{inner} and {outers} are the same factor"
        message = f"{inner} and {outers} split the rows into the same groups."
    else:
        title, each = f"{inner} is nested in {outers}", listing(fault.outer_words, last=" and of ")
        message = (
            f"Each level of {inner} occurs with only one level of {each}, so the effects of "
            f"{outers} cannot be estimated beside those of {inner}."
        )
        if fault.is_crossed:
            message += " The other cells of their interaction are empty."
    details = {"inner": inner, "cells": fault.cells}
    return Statement(title, message + _carried(fault.carrier), details)


@state.register
def _constant_within(fault: faults.ConstantWithin) -> Statement:
    words, is_plural = fault.steady, len(fault.steady) > 1
    subjects = {1: f"{words[0]} never", 2: f"Neither {' nor '.join(words)}"}
    subject = subjects.get(len(words), f"None of {listing(words)}")
    return Statement(
        f"{listing(words)} {'are' if is_plural else 'is'} constant within {fault.group}",
        f"{subject} varies within a level of {fault.group}, so "
        f"{'their effects' if is_plural else 'its effect'} cannot be estimated beside those of "
        f"{fault.group}.{_carried(fault.carrier)}",
    )


def _carried(carrier: faults.Carrier | None) -> str:
    if carrier is None:
        return ""
    return (
        f" That effect is part of {carrier.term}, which has columns for every level of "
        f"{carrier.factor}."
    )


@state.register
def _no_slope(fault: faults.NoSlope) -> Statement:
    word = fault.numeric.word
    varies = "varies too little" if fault.numeric.width > 1 else "never varies"
    return Statement(
        f"{word} is constant within part of {fault.group}",
        f"{word} {varies} where {cells_text(fault.cells)}, so no slope of its own can be "
        "estimated there.",
        {"cells": fault.cells},
    )


@state.register
def _empty_cells(fault: faults.EmptyCells) -> Statement:
    n = len(fault.cells)
    cells, means = (f"{n:,} empty cells", "those cells' means")
    if n == 1:
        cells, means = "Empty cell", "that cell's mean"
    return Statement(
        f"{cells} in {':'.join(fault.words)}",
        f"No rows have {cells_text(fault.cells)}, so {means} cannot be estimated.",
        {"cells": fault.cells},
    )


def _confounded_title(fault: Fault) -> str:
    *earlier, last = term_words(fault)
    return f"{last} is confounded with {listing(earlier, 4) or 'its own margins'}"


@state.register
def _confounded(fault: faults.Confounded) -> Statement:
    *earlier, last = term_words(fault)
    some = f"{count(len(fault.columns), 'comparison')} of {last}"
    lost = {"all": last, "trend": f"a linear trend in {last}", "some": some}[fault.part]
    return Statement(
        _confounded_title(fault),
        f"In these rows, {listing(fault.words)} are so combined that {lost} cannot be told apart "
        f"from {listing(earlier) or 'the rest'}.",
    )


@state.register
def _disconnected(fault: faults.Disconnected) -> Statement:
    first, second = fault.words
    groups = (
        f"{first} = {listing(group[first], 3)} with {second} = {listing(group[second], 3)}"
        for group in fault.groups
    )
    return Statement(
        _confounded_title(fault),
        f"The rows fall into {len(fault.groups):,} groups that share no level of {first} or "
        f"{second} ({listing(groups, 3, '; ', '; ')}), so a difference between the groups could "
        "be due to either.",
        {"groups": fault.groups},
    )


@state.register
def _tied_within(fault: faults.TiedWithin) -> Statement:
    factors, tie = listing(dict.fromkeys(fault.factors)), up_to_effects(fault)
    if fault.is_own_slope:
        return Statement(
            f"{fault.subject} is absorbed by its own slopes",
            f"{fault.subject} has an absorbed slope in each level of {fault.slopes[0][1]}, so it "
            "cannot also have one slope for all.",
        )
    if fault.slopes and not fault.sums:
        slopes = listing(f"{numeric} within {factor}" for numeric, factor in fault.slopes)
        title = f"{fault.subject} is absorbed by the slopes in {slopes}"
        return Statement(title, f"{tie}, so its effect cannot be estimated beside those slopes.")
    if len(fault.numerics) > 1:
        title = f"{listing(fault.numerics, 4)} are tied within {factors}"
        return Statement(title, f"{tie}, so these effects cannot be told apart.")
    together = " together" if len(fault.factors) > 1 else ""
    return Statement(
        f"{fault.numerics[0]} is absorbed by {factors}{together}",
        f"{tie}, so its effect cannot be estimated beside those of {factors}.",
    )


@state.register
def _too_few_rows(fault: faults.TooFewRows) -> Statement:
    beside = " beside the absorbed effects" if fault.width < fault.design.width else ""
    return Statement(
        "More columns than rows",
        f"{count(fault.n, 'row')} can determine at most {count(fault.room, 'coefficient')}"
        f"{beside}, but the design has {fault.width:,}.",
    )


@state.register
def _near_tie(fault: faults.NearTie) -> Statement:
    text, share = equation(fault.design, fault.weights, "≈"), f"{fault.share:.0e}"
    return Statement(
        f"Nearly collinear: {listing((term.name for term in fault.terms), 4)}",
        f"{text}, to within {share} of the length of {fault.design.columns[fault.column]}. The "
        "design has full rank, but these coefficients rest on that small remainder, and may lose "
        "many digits.",
        {"equations": [text], "remainder": float(share)},
    )


@state.register
def _bad_scale(fault: faults.BadScale) -> Statement:
    sizes = (f"{name} is of the order of 1e{power}" for name, power in fault.powers.items())
    divisors = {name: float(f"1e{power}") for name, power in fault.powers.items()}
    return Statement(
        f"Badly scaled: {listing(fault.powers, 4)}",
        f"{listing(sizes, 4)}. The design has full rank, but a solver that does not scale its "
        f"columns, such as stock statsmodels' OLS, will lose {listing(fault.lost, 4)}, and give "
        "wrong coefficients.",
        {"lost": fault.lost, "divide_by": divisors},
    )
