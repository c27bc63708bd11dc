"""Find the data's columns in the text of a formula, however they are named, and quote them.

In `y ~ body mass + a-b`, the text `body mass` can only be a column. `a-b` may be one too, but if
`a` and `b` are known then it is a formula as it stands, and is left alone.
"""

from __future__ import annotations

import ast
import difflib
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import NamedTuple

from contrastkit.engines.expressions import is_plain_name

STRING = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
_TOKEN = re.compile(rf"{STRING}|`[^`]*`|[\w.]+|%[\w/]*%|\*\*|\s+|.", re.S)
_QUOTED = re.compile(rf"Q\(\s*({STRING})\s*\)|({STRING})|`([^`]*)`")
#: What may follow a name. One `=` would make it the name of an argument, unless it stands for `~`.
_AFTER = re.compile(r"\s*(?:[-~+*/:^|),\]}%<>!&#]|==|$)")
_WORDS = re.compile(r"[\w.]+(?: +[\w.]+)*")
#: Between terms, patsy takes these for numbers.
_NUMBERS = ("inf", "infinity", "nan")
_OPERATORS = " .+-*/:~|^(),"
#: A misspelt name has at least this share of its letters in common with the column.
_CLOSE = 0.75


class Mention(NamedTuple):
    """`typed` stands in the formula for `column`. It spells it as `name`, without any quotes."""

    start: int
    typed: str
    name: str
    column: str
    in_call: bool


def literal(text: str, engine: str) -> str:
    """The text as Python in which the engine finds no quote and no operator.

    formulaic pastes the text of a call into code of its own, so no escape is safe there. It also
    looks for brackets inside quotes, and statsmodels looks for `~`.
    """
    paired, n = text, 1
    while n:
        paired, n = re.subn(r"\([^][(){}]*\)|\[[^][(){}]*\]", "", paired)
    if engine == "formulaic" and (re.search(r"[][(){}~]", paired) or _has_quotes(text)):
        return f"bytes.fromhex('{text.encode().hex()}').decode()"
    escaped = (
        f"\\x{ord(c):02x}" if c in '"\\`~' else c if c.isprintable() else ascii(c)[1:-1]
        for c in text
    )
    return '"' + "".join(escaped) + '"'


def _has_quotes(text: str) -> bool:
    return not text.isprintable() or any(mark in text for mark in "'\"`\\")


def is_plain(column: str) -> bool:
    """Python would read the micro sign in `µg` as a Greek letter, and not find the column."""
    is_stable = unicodedata.normalize("NFKC", column) == column
    return is_plain_name(column) and is_stable and column.lower() not in _NUMBERS


def written(column: str, engine: str, in_call: bool = False) -> str:
    """The column as the engine reads it."""
    if is_plain(column):
        return column
    text = literal(column, engine)
    is_simple = text == f'"{column}"'
    if in_call:  # formulaic's `Q` fails inside a call that learns from the data, such as `center`.
        takes_backticks = is_simple and not column.isidentifier()
    else:
        takes_backticks = not is_simple and column.isprintable() and not re.search(r"[`\\]", column)
    return f"`{column}`" if engine == "formulaic" and takes_backticks else f"Q({text})"


def _key(name: str) -> str:
    """The letters and digits alone. R's `read.csv` turns the rest into dots, and 2020 to X2020."""
    name = unicodedata.normalize("NFKC", re.sub(r"^X(?=[\d.])", "", name))
    return re.sub(r"[\W_]", "", name.casefold())


def _marks(name: str) -> str:
    return re.sub(r"[\w.\s]", "", name)


class ColumnFinder:
    """`is_defined` tells the names that are no columns and mean something: `np`, `Sum`, `TRUE`."""

    def __init__(self, columns: Iterable[Hashable], is_defined: Callable[[str], bool]) -> None:
        self._columns = {column for column in columns if isinstance(column, str)}
        self._is_defined = is_defined
        self._by_key: dict[str, list[str]] = {}
        for column in self._columns:
            self._by_key.setdefault(_key(column), []).append(column)
        self._longest = max(map(len, self._columns), default=0) + 8

    def mentions(self, formula: str) -> Iterator[Mention]:
        """Each place where a column is named in any way but by its own plain name."""
        at, before = 0, "~"
        calls: list[bool] = []  # For each open bracket, whether it holds Python.
        while match := _TOKEN.match(formula, at):
            token, follows_operand = match[0], bool(re.search(r"""[\w)\]}"'`]$""", before))
            if not (token.isspace() or follows_operand):
                # A number or a string is a column only where it could be nothing else.
                is_term = not any(calls) and before not in ("^", "**")
                is_whole = is_term or (before == "(" and calls.count(True) == 1 and calls[-1])
                if found := self._at(formula, at, is_whole):
                    yield Mention(at, *found, any(calls))
                    at, before = at + len(found[0]), "name"
                    continue
            if token in ("(", "[", "{"):
                calls.append(follows_operand or token == "{" or any(calls))
            elif token in (")", "]", "}"):
                del calls[-1:]
            at, before = match.end(), before if token.isspace() else token

    def _at(self, formula: str, at: int, is_whole: bool) -> tuple[str, str, str] | None:
        """What is typed here, the name in it, and the column."""
        if frame := re.compile(r"[\w.]+\$").match(formula, at):  # R's data$column.
            rest = _QUOTED.match(formula, frame.end()) or _WORDS.match(formula, frame.end())
            name = rest[0].strip("`") if rest else ""
            if rest and name in self._columns:
                return frame[0] + rest[0], name, name
        ends = range(min(len(formula), at + self._longest), at, -1)
        spans = [formula[at:end] for end in ends if _AFTER.match(formula, end)]
        spans = [span for span in spans if not span[-1].isspace() and span.strip(_OPERATORS)]
        quoted = _QUOTED.match(formula, at)
        if quoted and not quoted[2]:
            return self._unquoted(quoted)
        for span in spans:
            if span in self._columns and not self._is_formula(span, is_whole):
                return span, span, span
        if quoted:
            return self._unquoted(quoted) if is_whole else None
        for span in spans:
            alike = self._by_key.get(_key(span), []) if _key(span) else []
            # Any mark but a dot or a space must be the column's own, or it is an operator.
            is_alike = len(alike) == 1 and _marks(span) in ("", _marks(alike[0]))
            if is_alike and not self._is_formula(span, False):
                return span, span, alike[0]
        words = _WORDS.match(formula, at)
        if words and words[0] in spans and not self._is_formula(words[0], False):
            if not self._columns and is_whole and re.fullmatch(r"[^\W\d][\w.]*", words[0]):
                return None if is_plain_name(words[0]) else (words[0],) * 3
            if column := self._closest(words[0]):
                return words[0], words[0], column
        return None

    def _unquoted(self, quoted: re.Match[str]) -> tuple[str, str, str] | None:
        try:
            name = quoted[3] if quoted[3] is not None else ast.literal_eval(quoted[1] or quoted[2])
        except (SyntaxError, ValueError):
            return None
        column = name if name in self._columns else self._closest(name)
        if quoted[2] and column != name:
            return None
        return quoted[0], name, column or name

    def _is_formula(self, span: str, is_whole: bool) -> bool:
        """Whether the text means something even if it is no column."""
        if span in self._columns and re.fullmatch(r"[^\W\d][\w.]*", span):
            return is_plain(span)
        if re.search(r"[^\w\s.+\-*/:~|^(),<>=]|\w\s+[\w(]|[-+*/:]$", span):
            return False
        for word in re.findall(r"[\w.]+", span):
            root = word.partition(".")[0]
            if re.fullmatch(r"[\d.]+(e\d*)?", word):
                is_known = word in (".", "0", "1") or not is_whole
            else:
                is_known = is_plain(root) if root in self._columns else self._is_defined(root)
            if not is_known:
                return False
        return True

    def _closest(self, name: str) -> str | None:
        """The one column of which this is a slip. x2 is no slip for x1, nor Stata's i.x for x."""
        digits = re.findall(r"\d+", name)
        keys = [key for key in self._by_key if re.findall(r"\d+", key) == digits]
        close = difflib.get_close_matches(_key(name), keys, 2, _CLOSE)
        shares = [difflib.SequenceMatcher(None, key, _key(name)).ratio() for key in close]
        if not close or shares[1:] == shares[:1] or len(self._by_key[close[0]]) > 1:
            return None
        column = self._by_key[close[0]][0]
        return None if name.endswith(f".{column}") else column


def is_read_as_typed(mention: Mention, engine: str) -> bool:
    """Whether the engine finds the column without help."""
    if mention.name != mention.column:
        return False
    if mention.typed.startswith("Q(") or (mention.in_call and mention.typed.lower() in _NUMBERS):
        return True
    if engine == "patsy":
        return False
    is_word = re.fullmatch(r"[\w.]*[^\W\d][\w.]*", mention.typed) is not None
    return mention.typed.startswith("`") or (is_word and not mention.in_call)


def with_quotes(formula: str, mentions: Iterable[Mention], engine: str) -> str:
    """The formula with each of these mentions written as the engines read it."""
    for mention in sorted(mentions, reverse=True):
        end = mention.start + len(mention.typed)
        text = written(mention.column, engine, mention.in_call)
        formula = formula[: mention.start] + text + formula[end:]
    return formula
