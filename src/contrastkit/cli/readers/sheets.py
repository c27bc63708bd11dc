"""Write a workbook's sheet, or JSON records, as delimited text, so that one reader judges all."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree import ElementTree

from contrastkit.cli.readers import numbers
from contrastkit.cli.readers.archives import check_size
from contrastkit.cli.readers.edges import SAMPLE, find_header, tidy
from contrastkit.cli.readers.request import Request, say
from contrastkit.display.text import count, listing
from contrastkit.errors import DesignError, require

Sheet: TypeAlias = list[list[Any]]
#: The row and column of the first cell, and of the last.
Range: TypeAlias = tuple[tuple[int, int], tuple[int, int]]
#: The names of a workbook's sheets, and how to read one's cells and its merged ranges.
Book: TypeAlias = tuple[list[str], Callable[[str], tuple[Sheet, Sequence[Range]]]]
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"[^>]{0,200}(?<!/)>')
_DIMENSION = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,7})"')
#: The reader lays out a sheet's whole rectangle, at about this many bytes for each cell.
_CELL_BYTES = 32
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def write(table: Sheet, decimal: str | None, target: Path) -> Path:
    """Separated by tabs."""
    texts = {cell for row in table for cell in row if isinstance(cell, str) and "," in cell}
    has_commas = decimal == "," or any(numbers.forms(texts))
    with target.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        rows = ([_text(cell, has_commas) for cell in row] for row in table)
        csv.writer(file, delimiter="\t").writerows(rows)
    return target


def _text(value: object, has_commas: bool = False) -> str:
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
        # Beside decimal commas, 1.234 would pass for grouped thousands.
        return text + "0" if has_commas and text[-4:-3] == "." else text
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).replace("\0", "\\x00").replace("\1", "\\x01")


def workbook(path: Path, request: Request) -> Sheet:
    """calamine is many times quicker, and openpyxl opens some workbooks that it cannot."""
    _check_extent(path)
    library = require("python_calamine", "excel", "Reading workbooks")
    try:
        return _chosen(_by_calamine(library, path), request)
    except library.CalamineError:
        if not zipfile.is_zipfile(path):
            raise
        return _chosen(_by_openpyxl(path), request)


def _by_calamine(library: Any, path: Path) -> Book:
    def read(name: str) -> tuple[Sheet, Sequence[Range]]:
        sheet = book.get_sheet_by_name(name)
        cells = sheet.to_python(skip_empty_area=False) if sheet.height else []
        ranges = sheet.merged_cell_ranges if cells else []
        return cells, list(_spans(path, name)) if ranges is None else ranges

    with path.open("rb") as file:
        book = library.CalamineWorkbook.from_filelike(file)
    if not book.sheet_names:
        raise library.CalamineError("it has no sheets.")
    return book.sheet_names, read


def _by_openpyxl(path: Path) -> Book:
    def read(name: str) -> tuple[Sheet, Sequence[Range]]:
        sheet = book[name]
        _check_cells(sheet.max_row * sheet.max_column)
        cells = [["" if cell is None else cell for cell in row] for row in sheet.values]
        bounds = (merged.bounds for merged in sheet.merged_cells.ranges)
        return cells, [((r0 - 1, c0 - 1), (r1 - 1, c1 - 1)) for c0, r0, c1, r1 in bounds]

    library = require("openpyxl", "excel", "Reading this workbook")
    content = io.BytesIO(path.read_bytes())
    with zipfile.ZipFile(content, "a") as parts:
        # The styles tell dates from numbers, and openpyxl looks for them in one place only.
        styles = [name for name in parts.namelist() if name.lower().endswith("styles.xml")]
        if styles and "xl/styles.xml" not in styles:
            parts.writestr("xl/styles.xml", parts.read(styles[0]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about features that hold no data.
        book = library.load_workbook(content, data_only=True, keep_links=False)
    return [sheet.title for sheet in book.worksheets], read


def _chosen(book: Book, request: Request) -> Sheet:
    """The sheet that has the most of the formula's names."""
    names, read = book
    if request.sheet is not None and request.sheet not in names:
        raise DesignError(f"it has no sheet {request.sheet!r}, only {listing(map(repr, names))}.")
    fits: dict[str, tuple[Sheet, int]] = {}
    most = -1
    for name in names if request.sheet is None else [request.sheet]:
        table, ranges = read(name)
        if not table:
            continue
        merged = _fill(table, ranges)
        start = [[tidy(_text(cell)) for cell in row] for row in table[:SAMPLE]]
        matches = find_header(start, request).matches
        if matches >= most:
            most, fits = matches, (fits if matches == most else {}) | {name: (table, merged)}
    if not fits:
        raise DesignError("it is empty.")
    if len(fits) > 1 and most:
        raise DesignError(f"the sheets {listing(map(repr, fits))} all fit. Pick one with --sheet.")
    name, (table, merged) = next(iter(fits.items()))
    if request.sheet is None and len(names) > 1:
        say(f"The sheet {name!r} is read. --sheet picks another.")
    if merged:
        say(f"In {count(merged, 'range')} of merged cells, the value is taken for every cell.")
    return table


def _check_extent(path: Path) -> None:
    """One cell in a far corner makes a small file into a huge sheet."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as book:
        for name in (name for name in book.namelist() if "sheet" in name.lower()):
            with book.open(name) as sheet:
                text = sheet.read(4096)
                # The stated extent takes in cells that have only a format, which cost nothing.
                if 0 < (cells := _area(_DIMENSION.findall(text))) < 10**7:
                    continue
                cells = _area(_FILLED_CELL.findall(text + sheet.read()))
            _check_cells(cells)


def _check_cells(n: int) -> None:
    check_size(n * _CELL_BYTES, f"a sheet spans {n:,} cells, which unpack to")


def _area(cells: Sequence[tuple[bytes, bytes]]) -> int:
    letters = max({column for column, _ in cells}, key=lambda c: (len(c), c), default=b"")
    width = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
    return width * max((int(row) for _, row in cells), default=0)


def _fill(table: Sheet, ranges: Sequence[Range]) -> int:
    """Copy each merged cell's value to its range, and count those ranges."""
    filled, width = 0, len(table[0])
    for (top, left), (bottom, right) in ranges:
        if top >= len(table) or left >= width or table[top][left] == "":
            continue
        if sum(cell != "" for cell in table[top]) == 1 and 2 * (right - left + 1) > width > 2:
            continue  # A title or footnote across the table is known by standing alone.
        filled, columns = filled + 1, range(left, min(right + 1, width))
        for row, column in itertools.product(table[top : bottom + 1], columns):
            row[column] = table[top][left]
    return filled


def _spans(path: Path, sheet: str) -> Iterator[Range]:
    """The merged cells of an OpenDocument sheet, which calamine does not give."""
    with zipfile.ZipFile(path) as book:
        content = book.read("content.xml") if "content.xml" in book.namelist() else b""
    if b"-spanned=" not in content:
        return

    def number(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_TABLE}number-{what}", 1))

    for table in ElementTree.fromstring(content).iter(f"{_TABLE}table"):
        top = 0
        for row in table.iter(f"{_TABLE}table-row") if table.get(f"{_TABLE}name") == sheet else ():
            left = 0
            for cell in row:
                down, across = number(cell, "rows-spanned"), number(cell, "columns-spanned")
                if down * across > 1:
                    yield (top, left), (top + down - 1, left + across - 1)
                left += number(cell, "columns-repeated")
            top += number(row, "rows-repeated")


def records(path: Path) -> Sheet:
    """JSON or JSON Lines, by rows or by columns."""
    text = path.read_text("utf-8").lstrip("\ufeff")
    decoder, items, at = json.JSONDecoder(), [], 0
    while start := re.compile(r"\S").search(text, at):
        item, at = decoder.raw_decode(text, start.start())
        items.append(item)
    data = items[0] if len(items) == 1 else items
    if isinstance(data, dict):
        data = _rows_in(data)
    if isinstance(data, list) and data and all(isinstance(row, list) for row in data):
        return data
    if not (isinstance(data, list) and all(isinstance(row, dict) for row in data)):
        raise DesignError("it holds no table. Give a list of objects, one for each row.")
    names = list(dict.fromkeys(name for row in data for name in row))
    return [names, *([row.get(name) for name in names] for row in data)]


def _rows_in(data: dict[str, Any]) -> object:
    lists = {key: value for key, value in data.items() if isinstance(value, list)}
    if {"columns", "data"} <= lists.keys() and all(isinstance(r, list) for r in lists["data"]):
        return [data["columns"], *data["data"]]
    tables = [key for key, rows in lists.items() if rows and isinstance(rows[0], dict)]
    if len(tables) == 1:
        say(f"The rows are taken from {tables[0]!r}.")
        return data[tables[0]]
    if all(isinstance(column, dict) for column in data.values()):
        if all(key.isdigit() for key in data):
            return list(data.values())
        index = dict.fromkeys(key for column in data.values() for key in column)
        return [list(data), *([column.get(key) for column in data.values()] for key in index)]
    if len(lists) == len(data) and len(set(map(len, lists.values()))) == 1 and not tables:
        return [list(data), *map(list, zip(*lists.values()))]
    return None if lists else [data]
