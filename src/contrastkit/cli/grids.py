"""Find the table in a grid of text: under any title, between empty rows, above any footnote."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from contrastkit.cli.columns import decimal_mark, holds_units, typed
from contrastkit.errors import DesignError, warn

#: The header is sought among this many rows, which also settle the decimal mark.
SAMPLE = 1000
_TOTALS = {"total", "totals", "total:", "grand total", "sum"}
_QUOTED_OR_WORD = re.compile(r"""`([^`]*)`|"([^"]*)"|'([^']*)'|(\w+)""")


@dataclass(frozen=True)
class Header:
    """`matches` counts the names that the formula uses; `score` ranks readings of one file."""

    row: int
    names: list[str]
    matches: int
    score: tuple[float, ...]


def find_header(rows: Sequence[Sequence[str]], formula: str) -> Header:
    """The first row that has the most of the formula's names and is about as full as the rest."""
    words = {"".join(groups) for groups in _QUOTED_OR_WORD.findall(formula)}
    words = {word for word in words if word and not word.isdigit()}
    cells = [[cell.strip().lstrip("\ufeff") for cell in row] for row in rows[:SAMPLE]]
    filled = [sum(map(bool, row)) for row in cells]
    if not any(filled):
        return Header(0, [], 0, (-1,))
    usual = np.median([n for n in filled if n])
    matches = [len(words.intersection(row)) for row in cells]
    best = max(range(len(cells)), key=lambda i: (filled[i] > usual / 2, matches[i], -i))
    widths = Counter(len(row) for row, n in zip(cells[best:], filled[best:]) if n)
    width = len(cells[best])
    regular = (widths[width] + widths[width + 1] / 2) / sum(widths.values())
    return Header(best, cells[best], matches[best], (matches[best], width > 1, regular))


def table(
    rows: Iterator[list[str]], header: Header, formula: str, separator: str, decimal: str | None
) -> pd.DataFrame:
    """Only the columns that the formula may use are filled in."""
    if not header.names:
        raise DesignError("it is empty.")
    body = _body(rows, header)
    sample = list(itertools.islice(body, SAMPLE))
    names = [""] * _has_row_names(sample, header.names, separator) + header.names
    if sample and holds_units(sample[0][1], zip(*(row for _, row in sample[1:]))):
        warn(f"Row {sample.pop(0)[0]} is taken for units, and left out.", UserWarning)
    every = re.search(r"(?<![\w.)\]])\.(?![\w.])", formula)
    used = [i for i, name in enumerate(names) if name and (every or name in formula)]
    columns: list[list[str]] = [[] for _ in used]
    for number, row in itertools.chain(sample, body):
        if len(row) < len(names):
            row += [""] * (len(names) - len(row))
        elif len(row) > len(names) and "".join(row[len(names) :]).strip():
            raise DesignError(
                f"row {number:,} has {len(row)} cells, but the header (row {header.row + 1}) has "
                f"{len(names)}. Put quotes around any cell that holds {separator!r}."
            )
        for column, i in zip(columns, used):
            column.append(row[i])
    decimal = decimal or decimal_mark(zip(*(row[: len(names)] for _, row in sample)))
    n = len(columns[0]) if columns else len(sample)
    frame = {name: pd.Categorical.from_codes(np.full(n, -1, np.int8), []) for name in names if name}
    for i, column in zip(used, columns):
        is_word = re.search(rf"(?<!\w){re.escape(names[i])}(?!\w)", formula)
        if is_word or every:
            if names.count(names[i]) > 1:
                raise DesignError(f"it has {names.count(names[i])} columns named {names[i]!r}.")
            frame[names[i]] = typed(names[i], column, decimal, separator)
    return pd.DataFrame(frame, copy=False)


def _body(rows: Iterator[list[str]], header: Header) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows of data. Lone cells and totals that trail the table are no data."""
    notes: list[tuple[int, list[str]]] = []
    after_gap, total_is_a_level, width = False, False, len(header.names)
    for number, row in itertools.islice(enumerate(rows, 1), header.row + 1, None):
        first = row[0].strip() if row else ""
        rest = bool(row[-1].strip() or "".join(row[1:]).strip()) if len(row) > 1 else False
        if not (first or rest):
            after_gap = True
            continue
        lone = width > 1 and not rest
        is_total = first.casefold() in _TOTALS and not total_is_a_level
        if is_total or (lone and (notes or after_gap or len(row) < width)):
            notes.append((number, row))
        elif first != header.names[0] or [cell.strip() for cell in row] != header.names:
            if notes:
                total_is_a_level |= any(note[0].strip().casefold() in _TOTALS for _, note in notes)
                yield from notes
            notes, after_gap = [], False
            yield number, row
    if notes:
        number, row = notes[0]
        warn(
            f"Rows from {number:,} on are taken for a total or footnote: {row[0][:60]!r}",
            UserWarning,
        )


def _has_row_names(sample: list[tuple[int, list[str]]], names: list[str], separator: str) -> bool:
    """R's write.table gives its row names no place in the header."""
    rows = [row for _, row in sample]
    if {len(row) for row in rows} != {len(names) + 1} or not any(row[-1].strip() for row in rows):
        return False
    first = [row[0].strip() for row in rows]
    # Between commas, the extra cell could as well come from a decimal comma.
    counted = first == [str(i + 1) for i in range(len(rows))]
    suspect = separator == "," and all(any(c.isdigit() for c in row[1:]) for row in rows)
    return len(set(first)) == len(first) and (not suspect or (counted and "." in str(rows)))
