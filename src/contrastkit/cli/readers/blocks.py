"""Split delimited text into cells: with a fast reader where a block is regular, else row by row.

When pandas reads only some columns, it takes a row with too many cells in silence. So the fast
reader is given only the blocks in which every line has been seen to have the right number.
"""

from __future__ import annotations

import csv
import importlib
import io
import itertools
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from contrastkit.cli.readers import numbers
from contrastkit.cli.readers.column_types import Column, NumberColumn
from contrastkit.cli.readers.edges import Row, tidy
from contrastkit.cli.readers.request import say
from contrastkit.errors import DesignError

_BLOCK = 1 << 21
_QUOTE, _RETURN, _LINE_END = b'"\r\n'
#: The least number with as many digits as the index.
_LEAST = np.array([0, 0, *10.0 ** np.arange(1, 19)])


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

    def rows(self, stop: int, width: int | None = None) -> Iterator[Row]:
        """Given the table's width, a broken row is an error. Otherwise it ends the rows."""
        lines, again = itertools.tee(self._lines(stop))
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = 0
        try:
            for row in reader:
                typed = list(itertools.islice(again, reader.line_num - line))
                if width and len(typed) > 1 and _are_several_rows(typed, self.separator, width):
                    raise csv.Error("a quote is opened and not closed")
                line, self.row = reader.line_num, self.row + 1
                yield row
        except csv.Error as error:
            if width:
                raise DesignError(f"row {self.row + 1:,} is broken: {error}.") from error


def _are_several_rows(lines: list[str], separator: str, width: int) -> bool:
    """An open quote swallows rows up to the next quote, whereas a cell's own lines are prose."""
    unpadded = (re.sub(r'" +(?=[,;\t|\r\n])', '"', line) for line in lines)
    try:
        next(csv.reader(unpadded, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    counts = [line.count(separator) for line in lines if line.strip()]
    return width > 1 and len(counts) > 3 and set(counts) == {width - 1}


def chunks(
    cursor: Cursor, stop: int, header: Row, width: int, columns: Mapping[int, Column]
) -> Iterator[pd.DataFrame]:
    """The columns at those places, indexed by row, without empty rows and repeated headers."""
    while cursor.at < stop:
        cursor.file.seek(cursor.at)
        block = cursor.file.read(min(_BLOCK, stop - cursor.at))
        block += cursor.file.readline(stop - cursor.at - len(block))
        frame = _regular(block, cursor, header, width, columns)
        if frame is None:
            frame = _irregular(cursor, cursor.at + len(block), stop, header, width, list(columns))
        yield frame


def _irregular(
    cursor: Cursor, enough: int, stop: int, header: Row, width: int, places: list[int]
) -> pd.DataFrame:
    rows, index = [], []
    for row in cursor.rows(stop, width):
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
    block: bytes, cursor: Cursor, header: Row, width: int, columns: Mapping[int, Column]
) -> pd.DataFrame | None:
    size = len(block)
    block = block if block.endswith(b"\n") else block + b"\n"
    if _RETURN in block:
        data = np.frombuffer(block, np.uint8)
        if ((data[:-1] == _RETURN) & (data[1:] != _LINE_END)).any():
            return None
        block = block.replace(b"\r", b"")
    if (cells := _find_cells(block, cursor.separator)) is None:
        return None
    if cells.lengths.shape[1] < width or cells.lengths[:, width:].any():
        return None
    bare = {i: c for i, c in columns.items() if isinstance(c, NumberColumn) and c.is_bare}
    # A reader takes one decimal mark, and compares missing values as numbers and not as typed.
    mark = next((column.reading for column in bare.values()), ".")
    bare = {i: c for i, c in bare.items() if c.reading == mark and not c.request.missing}
    types = {i: "str" if isinstance(c, NumberColumn) else "category" for i, c in columns.items()}
    for floats in (bare, {}):
        try:
            frame = _parse(block, cursor.separator, mark, types | dict.fromkeys(floats, "float"))
        except ValueError:
            continue
        if len(frame) != len(cells.lines):
            return None
        whole = (i for i, column in floats.items() if column.is_whole)
        if all(_are_plain_integers(frame[i].to_numpy(), cells.lengths[:, i]) for i in whole):
            break
    else:
        return None
    first = next(iter(columns))
    if not floats and ["", *header][first - width] in map(tidy, frame[first].unique()):
        return None
    for i in floats:
        # pandas reads 17 digits, and counts the zeros of 0.000001 among them.
        for row in np.flatnonzero(
            (np.abs(frame[i].to_numpy()) < 1e-4) & (cells.lengths[:, i] > 17)
        ):
            text = block[cells.ends[row, i] - cells.lengths[row, i] : cells.ends[row, i]]
            frame.at[row, i] = float(text.decode().strip(' "').replace(mark, "."))
    frame.index = cursor.row + 1 + cells.lines
    cursor.at, cursor.row = cursor.at + size, cursor.row + cells.n_lines
    return frame if cells.lengths[:, 0].all() else frame[cells.lengths.any(axis=1)]


def _parse(block: bytes, separator: str, mark: str, types: Mapping[int, str]) -> pd.DataFrame:
    """Arrow is quicker, with threads, but is an extra, and takes no padding before a quote."""
    arrow = sys.modules.get("pyarrow")  # pandas has imported it, if it can be.
    if not arrow or separator == " " or (_QUOTE in block and f'{separator} "'.encode() in block):
        return pd.read_csv(
            io.BytesIO(block),
            sep=separator,
            header=None,
            usecols=list(types),
            # Asked for categories, pandas 3.1 guesses their type, and reads 01 as 1.
            dtype={i: float if kind == "float" else object for i, kind in types.items()},
            decimal=mark,
            na_values={i: numbers.MISSING for i in types if types[i] == "float"},
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
        )
    reader = importlib.import_module("pyarrow.csv")
    coded = arrow.dictionary(arrow.int32(), arrow.string())
    kinds = {"float": arrow.float64(), "str": arrow.string(), "category": coded}
    table = reader.read_csv(
        arrow.BufferReader(block),
        reader.ReadOptions(block_size=_BLOCK // 4, autogenerate_column_names=True),
        reader.ParseOptions(delimiter=separator),
        reader.ConvertOptions(
            include_columns=[f"f{i}" for i in types],
            column_types={f"f{i}": kinds[kind] for i, kind in types.items()},
            null_values=list(numbers.MISSING),
            decimal_point=mark,
        ),
    )
    return table.to_pandas(use_threads=False).set_axis(list(types), axis=1)


class CellBounds(NamedTuple):
    """Where each cell of a block ends and how long it is, quotes apart; the line of each row."""

    ends: NDArray[np.intp]
    lengths: NDArray[np.intp]
    lines: NDArray[np.intp]
    n_lines: int


def _find_cells(block: bytes, separator: str) -> CellBounds | None:
    """None unless each line is empty or a whole row, with as many cells as the others."""
    data = np.frombuffer(block, np.uint8)
    is_end, has_quotes = (data == ord(separator)) | (data == _LINE_END), _QUOTE in block
    ends = np.flatnonzero(is_end | (data == _QUOTE) if has_quotes else is_end)
    if has_quotes:
        marks = data[ends]
        is_inside = np.logical_xor.accumulate(marks == _QUOTE)
        if (is_inside & (marks == _LINE_END)).any():
            return None
        ends = ends[~is_inside & (marks != _QUOTE)]
    lengths = np.diff(ends, prepend=-1) - 1
    last = np.flatnonzero(data[ends] == _LINE_END)
    counts = np.diff(last, prepend=-1)
    is_empty = (counts == 1) & (lengths[last] == 0)
    lines = np.flatnonzero(~is_empty)
    if not len(lines) or (counts[lines] != counts[lines[0]]).any():
        return None
    if has_quotes:
        is_quoted = (data[ends - lengths] == _QUOTE) & (data[ends - 1] == _QUOTE)
        ends, lengths = ends - is_quoted, lengths - 2 * is_quoted
    if is_empty.any():
        ends, lengths = (np.delete(some, last[is_empty]) for some in (ends, lengths))
    return CellBounds(
        ends.reshape(len(lines), -1), lengths.reshape(len(lines), -1), lines, len(last)
    )


def _are_plain_integers(values: NDArray[np.float64], lengths: NDArray[np.intp]) -> bool:
    """Whether each is written with just its digits, unlike 007 or 7.0."""
    digits, sizes = lengths - (values < 0), np.abs(values)
    least, beyond = (_LEAST.take(n, mode="clip") for n in (digits, digits + 1))
    fits = (least <= sizes) & (sizes < beyond) & (np.floor(values) == values)
    return bool((fits | np.isnan(values)).all())
