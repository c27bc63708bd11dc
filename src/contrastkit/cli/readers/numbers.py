"""Read numbers as people write them: 1.234,5, $5,340.00, 12% and (5.09).

A column has many texts but few shapes, where the shape of $5,340.00 is $9,999.99. So each shape is
matched against the grammar once, and tells where the digits are in all the texts that have it.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

MISSING = frozenset({"", "NA", "NaN", "nan", "#N/A"})
#: These too are gaps among numbers, but among words they may be answers.
_GAPS = {".", "..", "...", "?", "n/a", "n.a.", "na", "nan", "null", "<na>", "\\n", "#n/a", "#nv"}
_GAPS |= {"#div/0!", "#value!", "#num!", "#null!", "#ref!", "#name?", "#wert!", "#valeur!"}
_UNIT = (
    "[%‰]|[A-Z]{0,3}[$¢£¥฿\u20a0-\u20c0￥￦]|[円元원]|kr\\.?|Rs\\.?|Fr\\.|zł|Kč|Ft|lei|Rp|руб\\.?|грн"  # noqa: RUF001
    "|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|BRL"
    "|MXN|ZAR|(?i:euros?|eur|usd|gbp|dollars?|per ?cent|pct)"
)
_DASH = re.compile(rf"(?:{_UNIT})? *[-\u2010-\u2015−\uff0d]+ *(?:{_UNIT})?")
_DRESSED = re.compile(
    rf"([-+( ]*)({_UNIT})?([-+( ]*)([\d.,](?:[\d.,' ]*[\d.,])?(?:[eE][-+]?\d+)?|(?i:inf|infinity))"
    rf"([-) ]*)({_UNIT})?([-) ]*)",
    re.ASCII,
)
_SIGNS = {"|": 1, "+|": 1, "-|": -1, "|-": -1, "(|)": -1}
#: Full-width forms, and the typographer's minus, apostrophe and spaces. No length changes.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN |= str.maketrans("−\u2013\u2019\u00a0\u202f\u2009", "--'   ")
_NINES = str.maketrans("012345678\1", "9999999990")
_LEADING_ZERO = re.compile(r"(\0[^\d.,\0]*)0")
#: No number is written longer, and matching a long text could take long.
_LONGEST = 100


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    """A number with that decimal mark. A leading zero makes a code, such as 01, and no number."""
    whole = rf"0|9+|9{{1,3}}(?:[{other}' ]999)+|99?(?:{re.escape(other)}99)+[{other}]999"
    return re.compile(rf"(?:(?:{whole})(?:[{mark}]9*)?|[{mark}]9+)(?:[eE][-+]?9+)?|(?i:inf.*)")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_DIGITS = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


class Form(NamedTuple):
    """`marks` are the decimal marks with which the text is a number."""

    digits: slice
    sign: int
    unit: str
    marks: str


@functools.lru_cache(1 << 12)
def _form(shape: str) -> Form | None:
    if len(shape) > _LONGEST or not (match := _DRESSED.fullmatch(shape)):
        return None
    left, prefix, inner_left, digits, inner_right, suffix, right = match.groups("")
    sign = _SIGNS.get(f"{left}{inner_left}|{inner_right}{right}".replace(" ", ""))
    if digits.isdigit() and "-" in inner_right + right:  # An open class, such as the ages 50-.
        return None
    marks = "".join(mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(digits))
    return Form(slice(*match.span(4)), sign, prefix + suffix, marks) if sign and marks else None


def _plain(texts: Iterable[str]) -> str:
    joined = "\0".join(["", *texts])
    return joined if joined.isascii() else joined.translate(_PLAIN)


def shapes(texts: Iterable[str]) -> list[str]:
    return _LEADING_ZERO.sub("\\1\1", _plain(texts)).translate(_NINES).split("\0")[1:]


def forms(texts: Iterable[str]) -> list[Form | None]:
    return list(map(_form, shapes(texts)))


def is_gap(text: str) -> bool:
    return text in MISSING or text.lower() in _GAPS or bool(_DASH.fullmatch(text))


def marks_of(texts: Collection[str]) -> str:
    """The decimal marks with which all of them are numbers or gaps."""
    marks = ".,"
    for shape, text in dict(zip(shapes(texts), texts)).items():
        if form := _form(shape):
            marks = "".join(mark for mark in marks if mark in form.marks)
        elif not is_gap(text):
            return ""
    return marks


def values(texts: Sequence[str], mark: str) -> list[float]:
    """The numbers, with NaN for any text that is none.

    >>> values(["(1.234,5)", "12 %", "-"], ",")
    [-1234.5, 12.0, nan]
    """
    table, nan = _DIGITS[mark], float("nan")
    return [
        form.sign * float(text[form.digits].translate(table))
        if form and mark in form.marks
        else nan
        for text, form in zip(_plain(texts).split("\0")[1:], forms(texts))
    ]


def is_bare(text: str, mark: str) -> bool:
    """Whether a number is written as a program would write it, apart from its decimal mark."""
    return not text.lower().strip("0123456789+-einfty" + mark) and not text.endswith("-")
