"""Break a paragraph into lines of a terminal, between its clauses where that can be done."""

from __future__ import annotations

import functools
import re
import unicodedata

from contrastkit.display.text import printable

WIDTH = 100
#: Where a line may end, from the best place to the worst, and how much of it must be full by then.
_BREAKS = [
    (re.compile(r"(?<=[.?]) (?=[A-Za-z])"), 0.6),
    (re.compile(r"(?<=,) (?=so |but )"), 0.5),
    (re.compile(r"(?<=[;:]) (?![^{(]*[})])| (?=\([a-z])"), 0.65),
    (re.compile(r"(?<=,) (?=and |or |which |with )"), 0.65),
    (re.compile(r"(?<=,) "), 0.8),
    (re.compile(r"(?<![=≈<>]) (?![=≈<>])"), 0.3),
]
_CUT = " ..."


@functools.lru_cache(maxsize=256)
def wrapped(text: str, indent: int, hanging: int, most: int) -> tuple[str, ...]:
    """At most so many lines, of which the later ones have the `hanging` indent."""
    rest, lines = printable(text[: 2 * most * WIDTH]), list[str]()
    while rest:
        margin = " " * (hanging if lines else indent)
        end = _fitting(rest, WIDTH - len(margin))
        if end < len(rest) and len(lines) == most - 1:
            end = _break_before(rest, _fitting(rest, WIDTH - len(margin) - len(_CUT)), _BREAKS[-1:])
            return (*lines, margin + rest[:end].rstrip() + _CUT)
        end = _break_before(rest, end, _BREAKS) if end < len(rest) else end
        lines.append(margin + rest[:end].rstrip())
        rest = rest[end:].lstrip()
    return tuple(lines)


def _fitting(text: str, width: int) -> int:
    """How many characters fit. Those of East Asian scripts take two columns."""
    for i, character in enumerate(text):
        width -= 2 if unicodedata.east_asian_width(character) in "WF" else 1
        if width < 0:
            return i
    return len(text)


def _break_before(text: str, end: int, breaks: list[tuple[re.Pattern[str], float]]) -> int:
    for pattern, share in breaks:
        places = [m.start() for m in pattern.finditer(text) if share * end <= m.start() <= end]
        if places:
            return places[-1]
    return end
