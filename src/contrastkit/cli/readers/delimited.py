"""Read delimited text: decide from its first and last rows, and check the guess on the rest."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, NamedTuple, TypeAlias

import pandas as pd

from contrastkit.cli.readers import edges
from contrastkit.cli.readers.blocks import Cursor, chunks
from contrastkit.cli.readers.column_types import NotNumbers, NumberColumn, TextColumn
from contrastkit.cli.readers.edges import SAMPLE, Header, Row, Sample
from contrastkit.cli.readers.request import Request, say
from contrastkit.cli.readers.spool import Spool
from contrastkit.display.text import listing
from contrastkit.errors import DesignError

Frames: TypeAlias = Iterator[pd.DataFrame]
_SEPARATORS = ",;\t| "
#: The first and last rows are taken from at most this many bytes.
_EDGE = 1 << 22
#: Summaries and footnotes are sought among about this many last rows.
_LAST = 50
_KEEP = "--keep-rows keeps such rows."


class Line(NamedTuple):
    """A row, and where it starts and ends in the file."""

    start: int
    end: int
    number: int
    cells: Row


@dataclass(frozen=True)
class Body:
    """The rows of data, which run from `first` to `stop`, and the notes under them."""

    first: Cursor
    stop: int
    header: Row
    names: Row
    sample: Sample
    notes: list[Row]
    subtotals: tuple[int, re.Pattern[str]] | None


def read(path: Path, request: Request, scratch: Path) -> Spool:
    """The file is UTF-8."""
    with path.open("rb") as file:
        body = _find_body(file, request)
        as_text: set[str] = set()
        while True:
            try:
                return _read_body(body, request, as_text, scratch)
            except NotNumbers as misread:
                as_text.update(misread.args)


def _lines(cursor: Cursor, stop: int, most: int | None = None) -> list[Line]:
    lines, start = [], cursor.at
    for row in itertools.islice(cursor.rows(stop), most):
        lines.append(Line(start, cursor.at, cursor.row, list(map(edges.tidy, row))))
        start = cursor.at
        if most and start > _EDGE:
            break
    return lines


def _end_of_text(file: IO[bytes]) -> int:
    """Where the last row that is not empty ends."""
    start = file.seek(max(file.seek(0, 2) - _EDGE, 0))
    file.seek(start + len(file.read().rstrip(b",;\t| \r\n\x1a")))
    return file.tell() + len(file.readline().rstrip(b"\x1a"))


def _find_header(file: IO[bytes], stop: int, request: Request) -> tuple[str, list[Line], Header]:
    file.seek(0)
    start, readings = file.read(1 << 16), []
    for separator in request.separator or [s for s in _SEPARATORS if s == "," or ord(s) in start]:
        lines = _lines(Cursor(file, separator), stop, SAMPLE + (request.header or 0))
        header = edges.find_header([line.cells for line in lines], request)
        readings.append((separator, lines, header))
    separator, lines, header = max(readings, key=lambda reading: reading[2].score)
    if not header.names:
        raise DesignError(f"row {request.header} is empty." if request.header else "it is empty.")
    if len(header.names) == 1 and not request.separator:  # Then a comma is a decimal mark.
        return _find_header(file, stop, replace(request, separator="\t"))
    return separator, lines, header


def _find_body(file: IO[bytes], request: Request) -> Body:
    stop = _end_of_text(file)
    separator, lines, header = _find_header(file, stop, request)
    above = lines[header.row]
    if not request.header and (titles := [t for t in lines[: header.row] if any(t.cells)]):
        say(
            f"Row {above.number} is taken for the header, under {_quoted(titles[0].cells)}. "
            "--header gives its row."
        )
    head = [line for line in lines[header.row + 1 :] if any(line.cells)]
    head = [line for line in head if line.cells != above.cells]
    has_row_names = edges.has_row_names([line.cells for line in head], header.names, separator)
    names = [""] * has_row_names + request.uses.respelt(header.names)
    last, notes, subtotals, width = above, [], None, len(names)
    if not request.keep_rows:
        for last in head[: edges.count_captions([line.cells for line in head], width)]:
            say(
                f"Row {last.number} is taken for units or labels, and left out: "
                f"{_quoted(last.cells)}. {_KEEP}"
            )
        head = [line for line in head if line.start >= last.end]
        if found := _find_notes(Cursor(file, separator), stop, head, width):
            stop, notes = found[0].start, [line.cells for line in found]
        head = [line for line in head if line.start < stop]
        subtotals = edges.find_subtotals([line.cells for line in head], width)
    rows = [line.cells for line in head]
    if subtotals:
        place, word = subtotals
        rows = [row for row in rows if not word.search("".join(row[place : place + 1]))]
    first = Cursor(file, separator, last.end, last.number)
    return Body(first, stop, above.cells, names, Sample(rows, width), notes, subtotals)


def _find_notes(cursor: Cursor, stop: int, head: Sequence[Line], width: int) -> list[Line]:
    if not head:
        return []
    cursor.at = stop - _LAST * (head[-1].end - head[0].start) // len(head) - 4096
    if cursor.at <= head[-1].end:
        cursor.at = head[0].start
    else:
        cursor.at = cursor.file.seek(cursor.at) + len(cursor.file.readline())
    tail = _lines(cursor, stop)
    rows = [line.cells for line in head if line.start < (tail[0].start if tail else stop)]
    is_whole = not rows
    last = [line.cells for line in tail]
    n = edges.count_notes(last, Sample([*rows[:200], *filter(any, last)], width))
    data = [i for i, row in enumerate(last[: len(last) - n]) if any(row)]
    if data:
        before = Sample(rows or [last[i] for i in data[:-1]], width)
        if before.is_followed_by_summary(last[data[-1]], is_whole):
            n = len(last) - data[-1]
    return tail[len(tail) - n :] if data or rows else []


def _quoted(row: Row) -> str:
    text = ", ".join(filter(None, row))
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _columns(
    body: Body, request: Request, as_text: Collection[str]
) -> dict[int, NumberColumn | TextColumn]:
    mark = request.decimal or body.sample.decimal_mark()
    usual = "," if body.first.separator == ";" else "."
    counts, columns = Counter(body.names), dict[int, NumberColumn | TextColumn]()
    for i, name in enumerate(body.names):
        if not request.uses.needs(name):
            continue
        if counts[name] > 1:
            raise DesignError(f"it has {counts[name]} columns named {name!r}. Rename all but one.")
        if body.sample.labels_groups_once(i):
            say(
                f"{name} has each label once, with empty cells under it, and these are taken for "
                "missing values. If they stand for the label above, fill them in."
            )
        columns[i] = TextColumn(name, request, mark, usual)
        is_open = name not in as_text and name not in request.uses.texts and not request.not_missing
        if is_open and columns[i].marks_of(body.sample.texts[i].keys() - request.missing):
            column = NumberColumn(name, request, mark, usual)
            column.start(body.sample.texts[i])
            if column.is_whole or not column.is_factor:
                columns[i] = column
    return columns


def _read_body(body: Body, request: Request, as_text: Collection[str], scratch: Path) -> Spool:
    columns, table, cursor = _columns(body, request, as_text), Spool(scratch), replace(body.first)
    # The first column of labels is read in any case, to see summaries among the data.
    label = body.subtotals[0] if body.subtotals else next(iter(body.sample.labels), None)
    read = dict(columns)
    if label is not None or not read:
        read.setdefault(label or 0, TextColumn("", request, None, "."))
    parts = chunks(cursor, body.stop, body.header, len(body.names), read)
    if body.subtotals:
        parts = _without_subtotals(parts, *body.subtotals)
    elif label is not None and not request.keep_rows:
        parts = _noting_summaries(parts, label)
    for chunk in parts:
        table.add({column.name: column.add(chunk[i]) for i, column in columns.items()}, len(chunk))
    table.types = {column.name: column.finish() for column in columns.values()}
    if not request.uses.names <= table.types.keys():
        table.unread = [name for name in body.names if name and name not in table.types]
    for row, cells in enumerate(body.notes, cursor.row + 1):
        if any(cells):
            say(
                f"Row {row:,} is taken for a total or footnote, and left out: {_quoted(cells)}. "
                + _KEEP
            )
    return table


def _without_subtotals(parts: Frames, label: int, word: re.Pattern[str]) -> Frames:
    rows: list[int] = []
    for chunk in parts:
        is_subtotal = chunk[label].isin(list(filter(word.search, chunk[label].unique())))
        rows += chunk.index[is_subtotal].tolist()
        yield chunk[~is_subtotal].astype(dict.fromkeys(chunk.select_dtypes("category"), object))
    say(f"Rows {listing(rows)} are taken for subtotals, and left out. {_KEEP}")


def _noting_summaries(parts: Frames, label: int) -> Frames:
    """Speak of a label such as Total, and of one such as Average if it is not a common level."""
    first: dict[str, int] = {}
    counts: Counter[str] = Counter()
    for chunk in parts:
        cells = chunk[label]
        texts = cells.array.categories if cells.dtype == "category" else cells.unique()
        for text in filter(edges.looks_like_summary, texts.tolist()):
            rows = chunk.index[cells == text]
            counts[text] += len(rows)
            first.setdefault(text, rows[0] if len(rows) else 0)
        yield chunk
    for text in [text for text in counts if counts[text] == 1 or edges.TOTAL.search(text)][:1]:
        say(
            f"Row {first[text]:,} is kept as data, though it has {text!r}. If it is a "
            "summary, delete it."
        )
