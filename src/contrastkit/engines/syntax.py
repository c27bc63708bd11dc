"""The outline of a formula's text: its brackets, its top-level operators and its size.

The engines do the parsing. This finds only what must be known before they start.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from contrastkit.limits import NESTING, TERMS

_TOKEN = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)|\*\*|%in%|[\w ]+|.""", re.S)


def tokens(text: str) -> Iterator[tuple[str, int]]:
    """Each quoted text, run of words or other character, and its depth in brackets."""
    depth = 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        depth -= token in (")", "]", "}")
        yield token, depth
        depth += token in ("(", "[", "{")


def split(text: str, *operators: str) -> list[str]:
    """The text between those of the operators that stand outside all brackets and quotes."""
    if not any(operator in text for operator in operators):
        return [text]
    pieces = [""]
    for token, depth in tokens(text):
        if not depth and token in operators:
            pieces.append("")
        else:
            pieces[-1] += token
    return pieces


def inside(text: str, opening: str = "(") -> str | None:
    """What the brackets hold, if the whole text is `opening`, then that, then their closing."""
    text = text.strip()
    if not text.startswith(opening):
        return None
    outer = [token for token, depth in tokens(text[len(opening) - 1 :]) if not depth]
    return text[len(opening) : -1] if len(outer) == 2 and text[-1] in ")]}" else None


def check_size(formula: str, columns: int, expands_powers: bool) -> None:
    """Refuse a formula that an engine would not finish parsing. `.` stands for `columns` terms.

    An engine that `expands_powers` forms every ordered product before it drops the repeats.
    """
    depth = max((depth for _, depth in tokens(formula)), default=0)
    found = f"The formula has brackets nested {depth:,} deep"
    NESTING.check(depth, found, "Compute the inner parts as columns first.")
    counter = _Counter(columns)
    terms, _ = counter.count(formula)
    way_out = "Write fewer interactions, or a lower power."
    if terms > counter.written:  # Terms that are written out one by one take no expanding.
        TERMS.check(terms, f"The formula expands to as many as {terms:,} terms", way_out)
    if expands_powers:  # It forms about 200 products in the time that it spends on a term.
        products = counter.products
        found = f"A power in the formula takes {products:,} products, the work of "
        TERMS.check(products // 200, found + f"{products // 200:,} terms", way_out)


class _Counter:
    def __init__(self, columns: int) -> None:
        self.columns, self.written, self.products = columns, 0, 0

    def count(self, text: str) -> tuple[int, set[str]]:
        """An upper bound on the number of terms, and the variables in them."""
        for operators in (("~", "|", "+", "-"), ("*", "/", "%in%"), (":",), ("**", "^")):
            first, *rest = split(text, *operators)
            if rest:
                return self._joined(operators[0], first, rest, len(split(text, "*")) > 1)
        if (inner := inside(text)) is not None:
            return self.count(inner)
        names = {str(i) for i in range(self.columns)} if text.strip() == "." else {text.strip()}
        self.written += len(names)
        return len(names), names

    def _joined(self, kind: str, first: str, rest: list[str], star: bool) -> tuple[int, set[str]]:
        terms, names = self.count(first)
        if kind == "**":
            power = math.prod(int(p) for p in (p.strip("() ") for p in rest) if p.isdecimal())
            self.products = max(self.products, min(terms, 10**6) ** min(power, 64))
            terms = sum(math.comb(terms, k) for k in range(1, min(power, len(names), 64) + 1))
        for more, others in map(self.count, rest if kind != "**" else ()):
            crossed = terms * more
            terms = crossed if kind == ":" else terms + more + crossed * (kind == "*" and star)
            names |= others
        return min(terms, 2 ** min(len(names), 200)), names
