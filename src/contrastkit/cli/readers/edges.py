"""Find the table among rows of text: under titles and questions, above totals and footnotes."""

from __future__ import annotations

import math
import re
import statistics
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from contrastkit.cli.readers import numbers
from contrastkit.cli.readers.request import Request, folded

Row: TypeAlias = list[str]
#: The header is sought among this many rows, which also suggest what each column holds.
SAMPLE = 1000
_TOTAL = (
    r"(?:grand |sub-? ?)?totals?|sum|summe|gesamt\w*|totale|totaal|somme|suma|итого|всего|合計|合计"
)
_AVERAGE = r"averages?|avg|means?|median|mittelwert|durchschnitt|moyenne|promedio|среднее|平均"
_SPREAD = r"sd|s\.d|std|st(?:d|andard)?\.? ?(?:dev(?:iation)?|err(?:or)?)|variance"
TOTAL = re.compile(rf"\b(?:{_TOTAL})[.:]?$", re.I)
_WORD = re.compile(rf"\b(?:{_TOTAL}|{_AVERAGE})\b", re.I)
_SUMMARY = re.compile(rf"(?:overall |grand )?{_WORD.pattern}[.:]?(?: \(.*\))?", re.I)
#: These are also names and levels, so they count only beside one of the above.
_STATISTIC = re.compile(rf"(?:{_SPREAD}|sem?|min(?:imum)?|max(?:imum)?|count|n|all)[.:]?", re.I)
_FOOTNOTE = re.compile(r"[*†©]|#\D|(?:sources?|notes?)\b.*:", re.I)
_MEASURE = re.compile(r"[-+<>~≤≥]?\s*\d[\d.,]*\s*\S{0,4}")


@dataclass(frozen=True)
class Header:
    """`matches` counts the names that the formula uses; `score` ranks readings of one file."""

    row: int
    names: list[str]
    matches: int
    score: tuple[float, ...]


def tidy(cell: str) -> str:
    """macOS may write é as e and an accent, and joined files have byte-order marks inside."""
    return unicodedata.normalize("NFC", cell.lstrip("\ufeff").strip())


def looks_like_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(label.strip()) or TOTAL.search(label))


def find_header(rows: Sequence[Sequence[str]], request: Request) -> Header:
    """The first row that has the most of the formula's names and is about as full as the rest."""
    words = request.uses.words
    rows = rows[: SAMPLE + (request.header or 0)]
    filled = [len(row) - row.count("") for row in rows]
    if not any(filled) or (request.header or 0) > len(rows):
        return Header(0, [], 0, (-1,))
    usual = statistics.median(n for n in filled if n)
    found = [words.intersection(folded("\0".join(row)).split("\0")) for row in rows]
    # A first column of row labels often has no name.
    is_full = [n > 0 and n + (not row[0]) > usual / 2 for n, row in zip(filled, rows)]
    best = max(range(len(rows)), key=lambda i: (is_full[i], len(found[i]), -i))
    best = request.header - 1 if request.header else best
    names, matched = list(rows[best]), found[best]
    # A header of two rows has some names above, and the rest below a title for their group.
    for top in () if request.header else (best, best - 1):
        if 0 <= top < len(rows) - 1 and len(rows[top]) == len(rows[top + 1]):
            joined = [below or above for above, below in zip(rows[top], rows[top + 1])]
            if "" in rows[top + 1] and matched < (both := words.intersection(map(folded, joined))):
                best, names, matched = top + 1, joined, both
                break
    widths = Counter(len(row) for row, n in zip(rows[best:], filled[best:]) if n)
    regular = (widths[len(names)] + widths[len(names) + 1] / 2) / max(sum(widths.values()), 1)
    # Split at spaces, `age in years` would match three times. So letters are counted, not names.
    formula = folded(request.uses.formula)
    spelt = {*matched, *(name for name in map(folded, names) if " " in name and name in formula)}
    return Header(best, names, len(matched), (sum(map(len, spelt)), len(names) > 1, regular))


def has_row_names(rows: Sequence[Row], names: Row, separator: str) -> bool:
    """R's write.table gives its row names no place in the header."""
    if {len(row) for row in rows} != {len(names) + 1} or not any(row[-1] for row in rows):
        return False
    first = [row[0] for row in rows]
    # Between commas, the extra cell could as well come from a decimal comma.
    counted = first == [str(i + 1) for i in range(len(rows))]
    suspect = separator == "," and all(any(c.isdigit() for c in row[1:]) for row in rows)
    return len(set(first)) == len(first) and (not suspect or (counted and "." in str(rows)))


class Sample:
    """The first rows of data, by column, against which a doubtful row is judged."""

    def __init__(self, rows: Sequence[Row], width: int) -> None:
        padded = (row + [""] * (width - len(row)) for row in rows)
        self.columns = list(zip(*padded))[:width] or [()] * width
        self.texts = [Counter(column) for column in self.columns]
        self.marks = [numbers.marks_of(texts) for texts in self.texts]
        self.numeric = [
            i
            for i, texts in enumerate(self.texts)
            if self.marks[i] and not all(map(numbers.is_gap, texts))
        ]
        #: The columns of words in which some level is repeated.
        self.labels = [
            i for i, texts in enumerate(self.texts) if not self.marks[i] and len(texts) < len(rows)
        ]

    def decimal_mark(self) -> str | None:
        """The mark that the columns use, if those that can be read in only one way agree."""
        certain = {marks for marks in self.marks if len(marks) == 1}
        return certain.pop() if len(certain) == 1 else None

    def labels_groups_once(self, i: int) -> bool:
        """Whether a column has each label once, over empty cells, as unmerged cells leave it."""
        labels, cells = self.texts[i].keys() - {""}, self.columns[i]
        is_once = len(labels) > 1 and self.texts[i][""] == len(cells) - len(labels) >= len(labels)
        return is_once and bool(cells[0]) and cells[1] == "" and i in self.labels

    def is_caption(self, row: Row) -> bool:
        """Whether a row has words, such as "kg" or a question, and nothing that is like data."""
        cells = dict(enumerate(row))
        if 2 * sum(cell.endswith("?") for cell in row) > len(row):
            return not any(cell in texts for cell, texts in zip(row, self.texts) if cell)
        given = [cell for cell in row if not numbers.is_gap(cell)]
        if not given:
            return "-" in row
        words = [cells.get(i, "") for i in self.numeric if len(self.texts[i]) > 1]
        words = [word for word in words if not numbers.is_gap(word)]
        if any(numbers.forms(words)) or any(map(_MEASURE.fullmatch, words)):
            return False
        if any(word[0] in "([" for word in words):
            return True
        if any(cells.get(i) and cells[i] in self.texts[i] for i in self.labels):
            return False
        is_alone = len(given) == 1 < len(row)
        return len(words) > 1 or any(is_alone or " " in word for word in words)

    def is_footnote(self, row: Row, after_gap: bool) -> bool:
        """The row is among those of the sample."""
        filled, width = len(row) - row.count(""), len(self.columns)
        if width == 1 or not row[0] or self.texts[0][row[0]] > 1:
            return False
        if filled == 1:
            return after_gap or len(row) < width or " " in row[0]
        is_prose = after_gap and " " in row[0] and not any(numbers.forms(row))
        return filled < width and (is_prose or bool(_FOOTNOTE.match(row[0])))

    def is_labelled(self, row: Row, words: re.Pattern[str]) -> bool:
        """Whether the row's first word is one of these, and no other row of the sample has it."""
        for cell, texts, form in zip(row, self.texts, numbers.forms(row)):
            if not form and not numbers.is_gap(cell):
                return texts[cell] == 1 and bool(words.fullmatch(cell))
        return False

    def summarised_by(self, row: Row, is_whole: bool = True, or_means: bool = True) -> int:
        """Of how many columns the row holds the sums, or the means; 0 if any contradicts it."""
        cells, sums, means = dict(enumerate(row)), [], []
        for i in self.numeric:
            value, *above = numbers.values([cells.get(i, ""), *self.columns[i]], self.marks[i][0])
            above = [number for number in above if math.isfinite(number)]
            if math.isnan(value) or len(set(above)) < 2 or (not is_whole and min(above) < 0):
                continue
            total = sum(above)
            sums.append(math.isclose(value, total, rel_tol=1e-4) if is_whole else value >= total)
            means.append(is_whole and math.isclose(value, total / len(above), rel_tol=2e-3))
        return len(sums) if all(sums) or (or_means and all(means)) else 0

    def is_followed_by_summary(self, row: Row, is_whole: bool) -> bool:
        """A centre point also holds the means, so that row must have an odd label as well."""
        cells = dict(enumerate(row))
        is_odd = any(cells.get(i, "") not in self.texts[i] for i in self.labels)
        is_odd |= not row[0] and "" not in self.texts[0]
        if is_odd and len(self.columns[0]) > 2:
            return self.summarised_by(row, is_whole) > any(cells.get(i) for i in self.labels)
        is_open = is_whole and not self.labels and len(self.columns[0]) > 4
        return is_open and self.summarised_by(row, or_means=False) > 1


def count_captions(rows: Sequence[Row], width: int) -> int:
    """How many of the first rows hold units, a survey's questions, or its tool's own labels."""
    for n in (3, 2, 1):
        if len(rows) >= n and any(cell.startswith('{"ImportId"') for cell in rows[n - 1]):
            return n
    for n in (3, 2, 1):
        if len(rows) > n + 1 and all(map(Sample(rows[n:100], width).is_caption, rows[:n])):
            return n
    return 0


def count_notes(last: Sequence[Row], sample: Sample) -> int:
    """How many of the last rows, with the empty ones between, are summaries and footnotes."""
    notes, labelled = 0, 0
    for n, i in enumerate(reversed(range(len(last))), 1):
        if not any(row := last[i]):
            continue
        if sample.is_labelled(row, _SUMMARY):
            notes, labelled = n, labelled + 1
        elif sample.is_footnote(row, after_gap=i > 0 and not any(last[i - 1])):
            notes = n
        elif sample.is_labelled(row, _STATISTIC):
            notes, labelled = n if labelled > 1 else notes, labelled + 1
        else:
            break
    return notes


def find_subtotals(rows: Sequence[Row], width: int) -> tuple[int, re.Pattern[str]] | None:
    """The column and the word that mark the rows which sum up the rows before them."""
    marked = [j for j, row in enumerate(rows) if _WORD.search("\0".join(row))]
    groups = [(rows[i + 1 : j], rows[j]) for i, j in zip([-1, *marked], marked) if j - i > 2]
    # In one column of one group, a sum may be chance.
    fits = [Sample(group, width).summarised_by(row) for group, row in groups[:3]]
    if not all(fits) or sum(fits) < 2:
        return None
    found = ((i, _WORD.search(cell)) for i, cell in enumerate(groups[0][1]))
    return next((i, re.compile(rf"\b{re.escape(word[0])}\b", re.I)) for i, word in found if word)
