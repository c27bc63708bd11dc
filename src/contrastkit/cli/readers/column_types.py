"""Gather a column in chunks, and decide whether it holds numbers, truth values or levels."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from contrastkit.cli.readers import numbers
from contrastkit.cli.readers.charsets import STRAY
from contrastkit.cli.readers.dates import in_date_order
from contrastkit.cli.readers.edges import tidy
from contrastkit.cli.readers.request import Request, folded, say
from contrastkit.display.text import listing
from contrastkit.errors import DesignError

#: A column with a stray word among more distinct numbers than this cannot be meant as a factor.
_MOST_LEVELS = 1000
#: Floats merge whole numbers from here on.
_INEXACT = 2.0**53
_MEASURE = re.compile(r"-?\d[\d.,]* ?([^\d.,][^\d]*)|(\D+?) ?-?\d[\d.,]*[.,]\d+")


class NotNumbers(Exception):
    """The first rows misled, and the column of this name must be read again as text."""


class Written(float):
    """A level that equals its number, as `base=0.5` needs, and prints as it was typed."""

    text: str

    def __repr__(self) -> str:
        return self.text


@dataclass
class Column:
    """`mark` is the file's decimal mark if that is known, and `usual` goes with its separator."""

    name: str
    request: Request
    mark: str | None
    usual: str

    @property
    def is_factor(self) -> bool:
        return self.name in self.request.uses.factors

    def marks_of(self, texts: Collection[str]) -> str:
        """A stated comma does not rule out the point, with which a workbook's numbers come."""
        marks = numbers.marks_of(texts)
        return marks.replace(",", "") if self.request.decimal == "." else marks

    def _mark_for(self, texts: Collection[str]) -> str:
        """The decimal mark of these texts, or nothing if they are not all numbers and gaps."""
        marks = self.marks_of(texts)
        if len(marks) < 2:
            return marks
        unusual = "," if self.usual == "." else "."
        for text in (t for t in texts if not self.mark and unusual in t and not numbers.is_gap(t)):
            raise DesignError(
                f"in {self.name}, the {unusual!r} of {text} could be a decimal mark or group "
                "thousands. Give the decimal mark, with --decimal=. or --decimal=,"
            )
        return self.mark or self.usual

    def _say_how(self, texts: Sequence[str], mark: str) -> None:
        """Say how the numbers are read, unless they are written plainly."""
        found = {text: form for text, form in zip(texts, numbers.forms(texts)) if form}
        units = {form.unit: text for text, form in found.items() if text.strip("0.,")}
        if len(units) > 1 and (len(units.keys() - {""}) > 1 or units.keys() & {"%", "‰"}):
            raise DesignError(
                f"{self.name} has {listing(map(repr, units.values()), 3)}, which may be in "
                f"different units. Write them all alike, or give --categorical {self.name}."
            )
        if mark == "," and not self.request.decimal and any("," in text for text in found):
            where = "" if self.mark == "," else f" of {self.name}"
            say(f"The decimal mark{where} is taken to be a comma. --decimal gives it.")
        if text := next((text for text in found if not numbers.is_bare(text, mark)), ""):
            value = numbers.values([text], mark)[0]
            say(
                f"{self.name} is read as numbers, with {text!r} as {value:.15g}. "
                f"--categorical {self.name} keeps the text."
            )
        self._say_gaps(set(texts) - found.keys())

    def _say_gaps(self, gaps: set[str]) -> None:
        if rare := sorted(gaps - numbers.MISSING):
            say(
                f"Among the numbers of {self.name}, {listing(map(repr, rare), last=' or ')} is "
                "taken for a missing value. --not-missing makes it a level."
            )

    def _stray(self, text: str, row: int, n_numbers: int) -> str:
        """What to say of a word among numbers. Among very many, it is an error."""
        message = (
            f"{self.name} is mostly numbers, but row {row:,} has {text[:60]!r}. Correct it, name "
            f"it in --missing, or give --categorical {self.name}."
        )
        if n_numbers > _MOST_LEVELS and self.name not in self.request.uses.computed:
            raise DesignError(message)
        return message

    def _tidy(self, cells: Collection[str]) -> list[str]:
        return ["" if text in self.request.missing else text for text in map(tidy, cells)]


@dataclass
class NumberColumn(Column):
    """A column whose first rows are numbers. It is kept as floats, unless later rows forbid it.

    Attributes:
        examples: A text of each shape, from which the guess is checked at the end.
        is_whole: Whether all so far are whole numbers, each written in the one plain way.
        is_bare: Whether the first rows are written as pandas can read them.
    """

    examples: dict[tuple[str, bool], str] = field(default_factory=dict)
    is_whole: bool = True
    is_bare: bool = True
    _distinct: set[float] = field(default_factory=set)
    _has_gaps: bool = False
    _has_fractions: bool = False
    reading: str = "."

    def start(self, sample: Collection[str]) -> None:
        texts = self._tidy(sample)
        marks = self.marks_of(texts)
        self.reading = marks if len(marks) == 1 else self.mark or self.usual
        self._note(texts)
        rare = set(texts) - numbers.MISSING
        self.is_bare = all(numbers.is_bare(text, self.reading) for text in rare)

    def _note(self, texts: list[str]) -> None:
        keys = list(zip(numbers.shapes(texts), map(str.isascii, texts)))
        first = dict(zip(reversed(keys), reversed(texts)))
        for key in dict.fromkeys(keys):
            text = self.examples.setdefault(key, first[key])
            self.is_whole &= text in numbers.MISSING or _is_plain_integer(text)

    def add(self, cells: pd.Series) -> NDArray[Any]:
        """`cells`, indexed by row, are floats if pandas could read them, and otherwise text."""
        if cells.dtype == float:
            values: NDArray[Any] = cells.to_numpy()
            if not self.is_whole and not self._has_fractions:
                self._has_fractions = bool((np.floor(values) < values).any())
        else:
            codes, distinct = pd.factorize(cells)
            texts = self._tidy(distinct.tolist())
            self._note(texts)
            values = np.array(numbers.values(texts, self.reading))[codes]
        if len(self._distinct) <= _MOST_LEVELS:
            self._distinct.update(np.unique(values[~np.isnan(values)])[: _MOST_LEVELS + 1])
        if cells.dtype != float:
            for code in np.unique(codes[np.isnan(values)]):
                if not numbers.is_gap(texts[code]):
                    self._give_up(texts[code], cells.index[np.argmax(codes == code)])
        self._has_gaps = self._has_gaps or bool(np.isnan(values).any())
        is_inexact = self.is_whole and (np.abs(values) >= _INEXACT).any()
        if is_inexact or (self.is_factor and (self._has_gaps or not self.is_whole)):
            raise NotNumbers(self.name)
        return values

    def _give_up(self, text: str, row: int) -> NoReturn:
        if not (self.is_factor or text.isdigit() or numbers.marks_of([text])):
            self._stray(text, row, len(self._distinct))
        raise NotNumbers(self.name)

    def finish(self) -> type[np.generic]:
        """The type of the numbers."""
        texts = [*self.examples.values(), *[f"0{self.reading}5"] * self._has_fractions]
        if self._mark_for(texts) != self.reading and any("." in t or "," in t for t in texts):
            raise NotNumbers(self.name)
        self._say_how(texts, self.reading)
        return np.int64 if self.is_whole and not self._has_gaps else np.float64


def _is_plain_integer(text: str) -> bool:
    digits = text.removeprefix("-")
    return text == "0" or (digits.isascii() and digits.isdigit() and digits[0] != "0")


@dataclass
class TextColumn(Column):
    """Any other column. It is kept as codes for its distinct texts, which decide its type."""

    _codes: dict[str, int] = field(default_factory=dict)
    _first_rows: list[int] = field(default_factory=list)
    _typed: set[str] = field(default_factory=set)

    def add(self, cells: pd.Series) -> NDArray[Any]:
        if cells.dtype == "category":
            codes, distinct = cells.array.codes, cells.array.categories
        else:
            codes, distinct = pd.factorize(cells)
        known, before = self._codes, len(self._codes)
        typed = distinct.tolist()
        self._typed.update(typed)
        ours = [known.setdefault(text, len(known)) for text in self._tidy(typed)]
        result: NDArray[Any] = np.array(ours, np.min_scalar_type(len(known)))[codes]
        if len(known) > before:
            found, first = np.unique(result, return_index=True)
            self._first_rows += cells.index[first[found >= before]].tolist()
        return result

    def finish(self) -> NDArray[Any] | pd.Categorical:
        """The value for each code."""
        texts, uses = list(self._codes), self.request.uses
        for text in (text for text in texts if STRAY in text):
            raise DesignError(
                f"{self.name} is not all UTF-8: row {self._first_rows[self._codes[text]]:,} has "
                f"{text[:60].replace(STRAY, '?')!r}. The file may be cut short, or mix two "
                "encodings. Correct it, or give its --encoding."
            )
        if self.name in uses.texts or not self._codes.keys().isdisjoint(self.request.not_missing):
            missing = numbers.MISSING.difference(self.request.not_missing)
            return np.array([None if text in missing else text for text in texts], dtype=object)
        if self.is_factor and self.name not in uses.values:
            return self._levels(texts)
        if mark := self._mark_for(texts):
            return self._numbers(texts, mark)
        strays = self._strays(texts)
        n_numbers = sum(map(bool, numbers.forms(texts)))
        if 0 < len(strays) < n_numbers and not any(map(str.isdigit, strays)):
            row = self._first_rows[self._codes[strays[0]]]
            say(f"{self._stray(strays[0], row, n_numbers)} As it stands, it is a factor.")
        elif self.name not in uses.computed and (text := _with_unit(texts)):
            say(
                f"{self.name} is a factor, since it has text such as {text[:60]!r}. If it is a "
                f"measure, take out the unit; if not, give --categorical {self.name}."
            )
        return self._levels(texts, self.is_factor or self.name not in uses.computed)

    def _strays(self, texts: list[str]) -> list[str]:
        """The texts that are no numbers, with the decimal mark that fits most."""
        given = [(t, f) for t, f in zip(texts, numbers.forms(texts)) if f or not numbers.is_gap(t)]
        marks = self.request.decimal or ".,"
        unfit = ([t for t, form in given if not form or mark not in form.marks] for mark in marks)
        return min(unfit, key=len)

    def _numbers(self, texts: list[str], mark: str) -> NDArray[Any] | pd.Categorical:
        values = np.array(numbers.values(texts, mark))
        if all(_is_plain_integer(text) and len(text) < 19 for text in texts):
            return np.array(list(map(int, texts)), dtype=np.int64)
        if twins := _twins(texts, values):
            # Long IDs that differ only in their last digits.
            if all(map(_is_plain_integer, twins)):
                return self._levels(texts)
            if self.is_factor:
                raise DesignError(
                    f"{self.name} is used as a factor, where {twins[0]} and {twins[1]} differ, and "
                    "as a number, where they do not. Write them alike, or use it in one way."
                )
        self._say_how(texts, mark)
        return values

    def _levels(self, texts: list[str], ordered: bool = True) -> NDArray[Any] | pd.Categorical:
        if {text.lower() for text in texts} <= {"true", "false"}:
            return np.array([text.lower() == "true" for text in texts], dtype=bool)
        given = [text for text in texts if text not in numbers.MISSING]
        self._say_merged(set(given))
        self._say_alike(given)
        levels = self._numeric_levels(given) if self.is_factor else None
        if levels is None:
            order = in_date_order(self.name, given, self.request.dates) if ordered else None
            levels = {text: text for text in order or sorted(given)}
        kinds, found = set(map(type, levels.values())), list(levels.values())
        # A declared order changes how formulaic treats a level that has no complete row.
        if kinds == {Written} and all(repr(+level) == text for text, level in levels.items()):
            return np.array([levels.get(text, np.nan) for text in texts], dtype=float)
        if Written not in kinds and found == sorted(found):
            return np.array([levels.get(text) for text in texts], dtype=object)
        place = {text: i for i, text in enumerate(levels)}
        codes = [place.get(text, -1) for text in texts]
        return pd.Categorical.from_codes(codes, pd.Index(found, dtype=object))

    def _say_merged(self, levels: set[str]) -> None:
        """Spaces before a text pad the separator, and the readers do not all keep them."""
        if len(self._typed) == len(self._codes):
            return
        first: dict[str, str] = {}
        for text in sorted({text.lstrip(" \ufeff") for text in self._typed}):
            if (level := tidy(text)) in levels and first.setdefault(level, text) != text:
                show = ascii if first[level].strip() != text.strip() else repr
                say(
                    f"In {self.name}, texts that differ only in padding or Unicode form are one "
                    f"level, as are {show(first[level])} and {show(text)}. Rename one to keep both."
                )
                return

    def _say_alike(self, levels: list[str]) -> None:
        """Among many levels, such as IDs, two may well differ only in case."""
        first: dict[str, str] = {}
        for level in levels if len(levels) <= _MOST_LEVELS else ():
            if (other := first.setdefault(folded(level).rstrip("."), level)) != level:
                return self._say_apart(repr(other), repr(level))

    def _say_apart(self, first: str, second: str) -> None:
        say(
            f"{first} and {second} are two levels of {self.name}, as they are typed differently. "
            "To make them one, write them alike."
        )

    def _numeric_levels(self, given: list[str]) -> dict[str, Any] | None:
        """The levels in order, by their text, if they are numbers or codes such as 01."""
        texts = [text for text in given if not numbers.is_gap(text)]
        unpadded = [text.lstrip("0") or "0" if text.isdigit() else text for text in texts]
        if not (texts and (marks := self.marks_of(unpadded))):
            return None
        mark = marks if len(marks) == 1 else self.mark or self.usual
        values = np.array(numbers.values(unpadded, mark))
        self._say_gaps(set(given) - set(texts))
        if (twins := _twins(texts, values)) and not all(map(_is_plain_integer, twins)):
            self._say_apart(*twins)
        is_text = twins or unpadded != texts or not all(numbers.is_bare(t, mark) for t in texts)
        levels: dict[str, Any] = {}
        for value, text in sorted(zip(values.tolist(), texts)):
            if is_text or _is_plain_integer(text):
                levels[text] = text if is_text else int(text)
            else:
                levels[text] = Written(value)
                levels[text].text = text
        return levels


def _with_unit(texts: Sequence[str]) -> str:
    """One of the texts, if they are numbers with one unit, as 5 mg is and Week 5 is not."""
    given = [text for text in texts if not numbers.is_gap(text)]
    matches = [_MEASURE.fullmatch(text) for text in given[:_MOST_LEVELS]]
    units = {match and (match[1] or match[2]) for match in matches}
    return given[0] if len(given) > 2 and len(units) == 1 and all(units) else ""


def _twins(texts: Sequence[str], values: NDArray[Any]) -> list[str]:
    """Two texts that are the same number, if there are any."""
    order = np.argsort(values, kind="stable")
    same = np.flatnonzero(values[order][1:] == values[order][:-1])
    return [texts[i] for i in order[same[0] : same[0] + 2]] if len(same) else []
