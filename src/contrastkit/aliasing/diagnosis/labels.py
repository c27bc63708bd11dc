"""What the text of a factor's levels shows: numbers, dates, stand-ins for no value, or twins."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Hashable

import numpy as np

from contrastkit.codings.levels import plain
from contrastkit.engines.protocol import Variable

_NUMBER = re.compile(r"\s*[-+−]?[$€£]?(\d[\d,.]*|\.\d+)([eE][-+]?\d+)?\s*%?\s*")
_DATE = re.compile(r"\s*(\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/. ]\w{1,9}[-/. ]\d{2,4})([T ].*)?")
#: "None" is left out, since it is often an answer.
_NO_VALUE = {"", "-", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n"}
_CODE = re.compile(r"\s*0\d+\s*")


def odd_among_numbers(factor: Variable) -> list[Hashable] | None:
    """The levels that are no numbers, if most are. Codes such as 007 are no numbers."""
    levels = [plain(level) for level in factor.levels or ()]
    others = [v for v in levels if isinstance(v, bool) or not _NUMBER.fullmatch(str(v))]
    if not 2 * len(others) < len(levels) > 1:
        return None
    return None if any(isinstance(v, str) and _CODE.fullmatch(v) for v in levels) else others


def words_among_numbers(factor: Variable) -> list[Hashable]:
    """Such as "cm" or "Total", and not "15A" or "<0.1"."""
    return [v for v in odd_among_numbers(factor) or () if not re.search(r"\d", str(v))]


def has_fractions(factor: Variable) -> bool:
    return any(re.fullmatch(r"-?\d*\.\d*[1-9]\d*", str(level)) for level in factor.levels or ())


def holds_dates(factor: Variable) -> bool:
    kinds = datetime.date | np.datetime64
    dates = [v for v in factor.levels or () if isinstance(v, kinds) or _DATE.fullmatch(str(v))]
    return 2 * len(dates) > factor.size


def placeholders(factor: Variable) -> list[Hashable]:
    texts = (level for level in factor.levels or () if isinstance(level, str))
    return [text for text in texts if text.strip().casefold() in _NO_VALUE]


def lookalikes(factor: Variable) -> list[Hashable]:
    """Tuples of the levels that a reader would take for one."""
    alike: dict[str, list[str]] = {}
    for level in factor.levels or ():
        if isinstance(level, str):
            alike.setdefault(_folded(level), []).append(level)
    return [tuple(group) for group in alike.values() if len(group) > 1]


def _folded(text: str) -> str:
    if not text.isascii():
        visible = (
            c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf"
        )
        text = "".join(visible).rstrip().rstrip("。")
    return "".join(text.casefold().split()).rstrip(".")
