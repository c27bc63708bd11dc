"""Split delimited text into cells: with pandas where a block is regular, and else row by row.

pandas is quick, but when it reads only some columns it takes a row with too many cells in silence.
So it is given only the blocks in which every line has been seen to have the right number.
"""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from contrastkit.cli import numbers
from contrastkit.cli.columns import Column, Numbers
from contrastkit.cli.layout import Row, tidy
from contrastkit.cli.request import say
from contrastkit.errors import DesignError

_BLOCK = 1 << 21
_QUOTE, _LINE_END = b'"\n'
_POWERS = 10.0 ** np.arange(1, 19)


@dataclass
class Cursor:
    """A place in a UTF-8 file: `at` bytes and `row` rows from its start."""

    file: IO[bytes]
    separator: str
    at: int = 0
    row: int = 0

    def _lines(self, stop: int) -> Iterator[str]:
        self.file.seek(self.at)
        while self.at < stop and (text := self.file.readline(stop - self.at)):
            for line in text.splitlines(keepends=True):
                self.at += len(line)
                yield line.decode().lstrip("\ufeff")

    def rows(self, stop: int, strict: bool = False) -> Iterator[Row]:
        reader = csv.reader(self._lines(stop), delimiter=self.separator, skipinitialspace=True)
        line = 0
        try:
            for row in reader:
                # A quote that is never closed swallows the rows after it.
                if strict and reader.line_num > line + 1 and self._has_swallowed_rows(row):
                    raise csv.Error("a quote is opened and not closed")
                line, self.row = reader.line_num, self.row + 1
                yield row
        except csv.Error as error:
            if strict:
                raise DesignError(f"row {self.row + 1:,} is broken: {error}.") from error

    def _has_swallowed_rows(self, row: Row) -> bool:
        inner = (line for cell in row for line in cell.splitlines()[1:-1])
        ends_open = row[-1].endswith(("\n", "\r")) and self.separator in row[-1]
        least = max(len(row) - 1, 1)
        return ends_open or sum(line.count(self.separator) >= least for line in inner) > 1


def chunks(
    cursor: Cursor, stop: int, header: Row, width: int, columns: Mapping[int, Column]
) -> Iterator[pd.DataFrame]:
    """The columns at those places, indexed by row, without empty rows and repeated headers."""
    # A block that has these names may repeat the header.
    signs = [name.encode() for name in sorted(header, key=len, reverse=True) if name.isascii()]
    while cursor.at < stop:
        cursor.file.seek(cursor.at)
        block = cursor.file.read(min(_BLOCK, stop - cursor.at))
        block += cursor.file.readline(stop - cursor.at - len(block))
        is_plain = not all(sign in block for sign in signs)
        frame = _regular(block, cursor, width, columns) if is_plain else None
        if frame is None:
            frame = _irregular(cursor, cursor.at + len(block), stop, header, width, list(columns))
        yield frame


def _irregular(
    cursor: Cursor, enough: int, stop: int, header: Row, width: int, places: list[int]
) -> pd.DataFrame:
    rows, index = [], []
    for row in cursor.rows(stop, strict=True):
        if len(row) > width and "".join(row[width:]).strip():
            raise DesignError(
                f"row {cursor.row:,} has {len(row)} cells, but the header has {width}. Put quotes "
                f"around any cell that holds {cursor.separator!r}, or give --separator or --header."
            )
        if row and tidy(row[0]) == header[0] and list(map(tidy, row)) == header:
            say("Rows that repeat the header are left out.")
        elif "".join(row).strip():
            row += [""] * (width - len(row))
            rows.append([row[i] for i in places])
            index.append(cursor.row)
        if cursor.at >= enough:
            break
    return pd.DataFrame(rows, index, places, dtype=object)


def _regular(
    block: bytes, cursor: Cursor, width: int, columns: Mapping[int, Column]
) -> pd.DataFrame | None:
    size = len(block)
    block = block.replace(b"\r\n", b"\n") if b"\r" in block else block
    block = block if block.endswith(b"\n") else block + b"\n"
    if b"\r" in block or (layout := _cell_lengths(block, cursor.separator)) is None:
        return None
    lengths, lines, n_lines = layout
    if lengths.shape[1] < width or lengths[:, width:].any():
        return None
    bare = {i: c for i, c in columns.items() if isinstance(c, Numbers) and c.is_bare}
    # pandas takes one decimal mark, and compares missing values as numbers and not as typed.
    mark = next((column.reading for column in bare.values()), ".")
    bare = {i: c for i, c in bare.items() if c.reading == mark and not c.request.missing}
    for floats in (bare, {}):
        types: dict[int, Any] = {
            i: float if i in floats else object if isinstance(column, Numbers) else "category"
            for i, column in columns.items()
        }
        try:
            frame = pd.read_csv(
                io.BytesIO(block),
                sep=cursor.separator,
                header=None,
                usecols=list(columns),
                dtype=types,
                decimal=mark,
                na_values=dict.fromkeys(floats, numbers.MISSING),
                keep_default_na=False,
                skipinitialspace=True,
                low_memory=False,
                # By default it reads 17 digits, and counts the zeros of 0.000001 among them.
                float_precision="round_trip" if _has_tiny(block, mark, floats) else None,
            )
        except ValueError:
            continue
        if len(frame) != len(lines):
            return None
        whole = (i for i, column in floats.items() if column.is_whole)
        if all(_are_plain_integers(frame[i].to_numpy(), lengths[:, i]) for i in whole):
            frame.index = cursor.row + 1 + lines
            cursor.at, cursor.row = cursor.at + size, cursor.row + n_lines
            is_empty = lengths[:, 0] == 0
            return frame[lengths.any(axis=1)] if is_empty.any() else frame
    return None


def _has_tiny(block: bytes, mark: str, floats: Mapping[int, Numbers]) -> bool:
    return not all(c.is_whole for c in floats.values()) and f"0{mark}0000000".encode() in block


def _cell_lengths(block: bytes, separator: str) -> tuple[NDArray[Any], NDArray[Any], int] | None:
    """The lengths by row and column, the line of each row, and the number of lines.

    None unless each line is empty or a whole row, with as many cells as the others.
    """
    data = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero((data == ord(separator)) | (data == _LINE_END))
    has_quotes = _QUOTE in block
    if has_quotes:
        is_inside = np.searchsorted(np.flatnonzero(data == _QUOTE), ends) % 2 == 1
        if (data[ends[is_inside]] == _LINE_END).any():
            return None
        ends = ends[~is_inside]
    lengths = np.diff(ends, prepend=-1) - 1
    last = np.flatnonzero(data[ends] == _LINE_END)
    counts = np.diff(last, prepend=-1)
    is_empty = (counts == 1) & (lengths[last] == 0)
    lines = np.flatnonzero(~is_empty)
    if not len(lines) or (counts[lines] != counts[lines[0]]).any():
        return None
    if has_quotes:
        lengths -= 2 * (data[ends - lengths] == _QUOTE)
    if is_empty.any():
        lengths = np.delete(lengths, last[is_empty])
    return lengths.reshape(len(lines), -1), lines, len(last)


def _are_plain_integers(values: NDArray[Any], lengths: NDArray[Any]) -> bool:
    """Whether each is written with just its digits, unlike 007 or 7.0."""
    digits = 1 + np.searchsorted(_POWERS, np.abs(values), side="right") + (values < 0)
    return bool((((digits == lengths) & (np.floor(values) == values)) | np.isnan(values)).all())
