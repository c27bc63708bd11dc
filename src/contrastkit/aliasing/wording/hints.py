"""Hints as sentences."""

from __future__ import annotations

import unicodedata
from collections.abc import Hashable
from typing import cast

from contrastkit.aliasing.diagnosis import hints
from contrastkit.aliasing.diagnosis.traps import Summary, Xor
from contrastkit.codings.levels import level_text, shown
from contrastkit.display.text import count, listing

_UNCHECKED = {
    "cox": "rows that have no event. A variable that only puts the events in order of time",
    "ordered": "rows of the lowest or highest outcome. A variable that parts two middle outcomes",
    "multinomial": "each outcome against the rest. A variable that parts two groups of outcomes",
}


def hint_text(hint: hints.Hint) -> str:
    match hint:
        case Xor() | Summary():
            return trap_text(hint)
        case hints.AboutFactor():
            return _about_factor(hint)
        case hints.AboutRows():
            return _about_rows(hint)
        case hints.DroppedRows(gaps=gaps):
            sizes = (f"{word} ({count(n, 'row')})" for word, n in gaps.items())
            return f"Rows with missing values are left out: {listing(sizes, 4)}."
        case hints.SkippedPeriods(word=word, periods=periods, n=n):
            return (
                f"The rows of {word} = {listing(map(level_text, periods), 4)} are rank deficient "
                f"by themselves, so this estimator uses only {n - len(periods):,} of {n:,} levels."
            )
    if hint.random:
        are = "are random effects" if hint.random[1:] else "is a random effect"
        return f"{listing(hint.random)} {are}, so only the fixed part is audited."
    if not hint.family:
        return "Only the fixed part is audited. The random effects were not checked."
    return (
        f"Separation was looked for only in {_UNCHECKED[hint.family]} can also make a coefficient "
        "infinite, and that was not checked."
    )


def trap_text(trap: Xor | Summary) -> str:
    if isinstance(trap, Xor):
        return (
            f"In {trap.written}, ^ is not a power: Python takes it as XOR on the bits of whole "
            f"numbers, so that 3^2 is 1. For a power use **, as in {trap.meant}."
        )
    scaling = "standardize" if trap.engine == "patsy" else "scale"
    way_out = "Make it a column of the data, and of any new data, from the same numbers."
    if trap.summaries == ["mean"]:
        way_out = f"Use center({trap.column}), which remembers the mean."
    elif {*trap.summaries} <= {"mean", "std", "zscore"}:
        way_out = f"Use {scaling}({trap.column}), which remembers the mean and the spread."
    return (
        f"{trap.written} is computed afresh from the rows that are given to predict, so "
        f"predictions for new data will be wrong. {way_out}"
    )


def _about_factor(hint: hints.AboutFactor) -> str:
    word, values, levels = hint.factor.word, hint.values, count(hint.factor.size, "level")
    match hint.kind:
        case "one_level":
            return f"{word} has only one level, {values[0]!r}, so you can leave it out."
        case "numbers_as_text":
            is_text = any(isinstance(level, str) for level in hint.factor.levels or ())
            holds = f" (it holds {shown(values)})" if values else ""
            return (
                f"{word} is mostly numbers, but it is stored as {'text' if is_text else 'objects'}"
                f"{holds}, so it is treated as categorical, with {levels}. Convert it with "
                f"pd.to_numeric, or write C({word}) if that is what you mean."
            )
        case "dates":
            return (
                f"{word} holds dates, but it is treated as categorical, with {levels}. For a "
                "trend, make it a number of days. For seasons, make a factor of its month."
            )
        case "numbers":
            return (
                f"{word} holds numbers, but it is treated as categorical, with {levels}. If they "
                "are measurements, use it as a numeric, without C() or a categorical dtype."
            )
        case "lookalikes":
            groups = cast("list[tuple[str, ...]]", values)
            is_padded = all(len({text.strip().casefold() for text in g}) == 1 for g in groups)
            how = "case or padding"
            if not is_padded:
                how = "case, spaces, a full stop or the form of a letter"
            return (
                f"{word} has levels that differ only in {how}: "
                f"{listing(map(_told_apart, groups), 4)}. If they mean the same, merge them."
            )
        case "placeholders":
            are = "levels that look" if values[1:] else "a level that looks"
            return (
                f"{word} has {are} like missing values: {shown(values)}. Such rows are kept. To "
                "leave them out, make those values missing."
            )
    return (
        f"The base given for {word} does not apply in {listing(values)}, where the engine gives "
        "every level a column. To leave the base out there, use a contrastkit coding with "
        "promote=False."
    )


def _told_apart(group: tuple[str, ...]) -> str:
    """Texts that would print the same are shown by their code points."""
    texts: list[Hashable] = list(group)
    is_same = len({unicodedata.normalize("NFC", text) for text in group}) < len(group)
    return ascii(texts) if is_same else shown(texts)


def _about_rows(hint: hints.AboutRows) -> str:
    words, n = listing(hint.words), hint.n
    match hint.kind:
        case "zero_weights":
            return f"Rows of weight zero count for nothing: {count(n, 'row')}."
        case "repeated_name":
            return (
                f"The data have {n:,} columns named {words}, so the name is ambiguous. Rename or "
                "drop all but one."
            )
        case "saturated":
            return (
                "The model has a coefficient for each row, so it fits them exactly, and has no "
                "residual degrees of freedom for a standard error."
                + (words and f" Leave out {words}, which names the rows.")
            )
        case "groups":
            return (
                f"{words} fall into {n:,} disconnected groups. Their effects can be compared only "
                "within a group."
            )
        case "singletons":
            return (
                f"{words} has {count(n, 'level')} with one row (singletons). Such rows are fitted "
                "exactly, and tell nothing about the other coefficients."
            )
    ways = count(n, "further way" if hint.kind == "further_ties" else "way")
    return f"The effects of {words} are tied in {ways}, which costs no other coefficient."
