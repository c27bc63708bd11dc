"""Decide whether a column of text holds numbers, truth values or levels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.errors import DesignError

_MISSING = {"", "NA", "NaN", "nan", "#N/A"}
#: These too are gaps among numbers, but among words they may be answers.
_MISSING_NUMBER = _MISSING | {".", "N/A", "n/a", "na", "NULL", "null", "<NA>"}
_MISSING_NUMBER |= {"#DIV/0!", "#VALUE!", "#NUM!", "#NULL!", "#REF!", "#NAME?"}
_SPACES = "'’ \u00a0\u202f"  # noqa: RUF001


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    """A number with that decimal mark. A leading zero makes a code, such as 01, and no number."""
    whole = rf"0|[1-9]\d*|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+"
    digits = rf"(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+−]?(?:{digits}|(?i:inf|infinity))", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _marks(texts: Sequence[str]) -> list[str]:
    """The decimal marks with which all of them are numbers."""
    return [mark for mark, pattern in _PATTERNS.items() if all(map(pattern.fullmatch, texts))]


def decimal_mark(columns: Iterable[Sequence[str]]) -> str | None:
    """The mark that the columns use, if those that can be read in only one way agree."""
    marks = (_marks(list({cell.strip() for cell in c} - _MISSING_NUMBER)) for c in columns)
    certain = {some[0] for some in marks if len(some) == 1}
    return certain.pop() if len(certain) == 1 else None


def holds_units(first: Sequence[str], rest: Iterable[Sequence[str]]) -> bool:
    """Whether a row has words, such as "kg", and no number, above the columns of numbers."""
    numbers = ({cell.strip() for cell in column} - _MISSING_NUMBER for column in rest)
    cells = [
        cell.strip() for cell, some in zip(first, numbers) if len(some) > 1 and _marks([*some])
    ]
    words = [cell for cell in cells if cell not in _MISSING_NUMBER]
    if any(re.match(r"[-+<>~]?\s*\d", word) for word in words):
        return False
    return len(words) > 1 or any(word[0] in "([" for word in words)


def typed(name: str, cells: list[str], decimal: str | None, separator: str) -> Any:
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    texts = [text.strip() for text in distinct]
    given = [text for text in texts if text not in _MISSING_NUMBER]
    if marks := _marks(given):
        mark = marks[0] if len(marks) == 1 else decimal or _likely(name, given, separator)
        other = {".": ",", ",": "."}[mark]
        # One pass over all the text is many times quicker than one for each cell.
        joined = "\n".join("nan" if text in _MISSING_NUMBER else text for text in texts)
        for old, new in (*((gap, "") for gap in other + _SPACES), (mark, "."), ("−", "-")):
            joined = joined.replace(old, new)
        numbers = joined.splitlines()
        floats = np.array(list(map(float, numbers)))
        if re.search("[.eEiI]", joined):
            return floats[codes]
        if len(given) == len(texts) and np.abs(floats).max(initial=0) < 1e18:
            return np.array(list(map(int, numbers)), dtype=np.int64)[codes]
        # Floats would merge long IDs that differ only in their last digits.
        if len(set(floats[~np.isnan(floats)])) == len({int(n) for n in numbers if n != "nan"}):
            return floats[codes]
    elif {text.lower() for text in texts} <= {"true", "false"}:
        return np.array([text.lower() == "true" for text in texts])[codes]
    return np.array([None if text in _MISSING else text for text in texts], dtype=object)[codes]


def _likely(name: str, texts: list[str], separator: str) -> str:
    """Settle numbers such as 1,234 by the custom that goes with the separator."""
    usual, unusual = ",." if separator == ";" else ".,"
    for text in (text for text in texts if unusual in text):
        raise DesignError(
            f"in {name}, the {unusual!r} of {text} could be a decimal mark or group thousands. "
            "Give the decimal mark, with --decimal=. or --decimal=,"
        )
    return usual
