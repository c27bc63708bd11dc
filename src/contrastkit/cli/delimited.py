"""Read text files as people save them, in any common encoding and with any common separator."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import unicodedata
from collections.abc import Iterator

import pandas as pd

from contrastkit.cli.grids import SAMPLE, find_header, table
from contrastkit.errors import DesignError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SEPARATORS = (",", ";", "\t", "|", " ")


def read(content: bytes, formula: str, decimal: str | None) -> pd.DataFrame:
    text = _decoded(content).rstrip("\x1a")
    start = text[: 1 << 22]
    headers = {
        separator: find_header(list(itertools.islice(_rows(start, separator), SAMPLE)), formula)
        for separator in _SEPARATORS
    }
    separator = max(headers, key=lambda separator: headers[separator].score)
    if len(headers[separator].names) == 1:  # Then a comma can only be a decimal mark.
        separator = "\t"
    return table(
        _rows(text, separator, strict=True), headers[separator], formula, separator, decimal
    )


def _decoded(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    even, odd = (content[i:4000:2].count(0) for i in (0, 1))
    if encoding == "utf-8" and max(even, odd) > 4 * min(even, odd) + min(len(content), 4000) / 8:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        # Text in a Windows code page is hardly ever valid UTF-8 beyond ASCII, even in part.
        is_mixed = 0 not in content and not content.decode(errors="ignore").isascii()
        if encoding != "utf-8" or is_mixed:
            raise DesignError(
                f"it is mostly {encoding}, but byte {error.start:,} is not. It may be cut short, "
                "or mix two encodings; save it again as UTF-8."
            ) from error
        text = content.decode("cp1252", errors="backslashreplace")
    if "\0" in text:
        raise DesignError("it holds NUL bytes, so it is not text. Is it compressed, or damaged?")
    return unicodedata.normalize("NFC", text)  # macOS may write é as e and an accent.


def _rows(text: str, separator: str, strict: bool = False) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(
        io.BytesIO(text.encode()), "utf-8", newline=""
    )  # StringIO is 4× larger.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            # A quote that is never closed swallows the rows after it.
            if strict and reader.line_num > start and _has_swallowed_rows(row, separator):
                raise csv.Error("a quote is opened and not closed")
            start = reader.line_num + 1
            yield row
    except csv.Error as error:
        if strict:
            raise DesignError(f"line {start:,} is broken: {error}.") from error


def _has_swallowed_rows(row: list[str], separator: str) -> bool:
    inner = (line for cell in row for line in cell.splitlines()[1:-1])
    ends_open = row[-1].endswith(("\n", "\r")) and separator in row[-1]
    return ends_open or sum(line.count(separator) >= max(len(row) - 1, 1) for line in inner) > 1
