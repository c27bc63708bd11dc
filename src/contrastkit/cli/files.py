"""Open a data file with the library for its format."""

from __future__ import annotations

import datetime
import os
from pathlib import Path
from typing import Any

import pandas as pd

from contrastkit.cli import delimited
from contrastkit.cli.grids import find_header, table
from contrastkit.display.text import listing, suggestion
from contrastkit.errors import DesignError, require

#: Any file but Parquet is read into memory, where it takes several times its size.
MOST_BYTES = 10**9


def read_file(name: str, formula: str, decimal: str | None, sheet: str | None) -> Any:
    path = Path(name)
    if not os.path.exists(name):
        if os.path.exists(formula):
            raise DesignError("The formula comes first, and then the file.")
        near = [other.name for other in path.parent.glob("*")]
        raise DesignError(f"There is no file {name!r}.{suggestion(path.name, near)}")
    kind = _kind(path)
    if sheet is not None and kind != "Excel":
        raise DesignError(f"--sheet is for workbooks, and {name} is read as {kind}.")
    if decimal is not None and kind not in ("Excel", "text"):
        raise DesignError(f"--decimal is for numbers written as text, and {name} is {kind}.")
    if kind != "Parquet" and path.stat().st_size > MOST_BYTES:
        raise DesignError(
            f"{name} has {path.stat().st_size / 1e9:.1f} GB, and the limit for {kind} files is 1 "
            "GB. Convert it to Parquet, which has no limit."
        )
    try:
        if kind == "text":
            return delimited.read(path.read_bytes(), formula, decimal)
        if kind == "Excel":
            return _workbook(path, formula, decimal, sheet)
        return {"Parquet": _parquet, "Stata": _stata, "SPSS": _spss}[kind](path)
    except ImportError:
        raise
    except Exception as error:  # Each library has errors of its own.
        how = "" if isinstance(error, DesignError) else f" as {kind}"
        raise DesignError(f"Cannot read {name}{how}: {error}") from error


def _kind(path: Path) -> str:
    suffix, start = path.suffix.lower(), b""
    if path.is_file():  # A pipe can be read only once.
        with path.open("rb") as file:
            start = file.read(11)
    if path.is_dir() or suffix in (".parquet", ".pq") or start.startswith(b"PAR1\x15"):
        return "Parquet"
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or suffix == ".xlsx":
        return "Excel"
    if suffix == ".dta" or start == b"<stata_dta>":
        return "Stata"
    return "SPSS" if suffix in (".sav", ".zsav") or start.startswith(b"$FL") else "text"


def _parquet(path: Path) -> Any:
    library = require("pyarrow.dataset", "parquet", "Reading Parquet")
    data = library.dataset(path, format="parquet", partitioning="hive")
    if not data.files:
        raise DesignError("the folder has no Parquet files.")
    # Left to itself, Arrow would force the first file's types on the others.
    schemas = [data.schema, *(fragment.physical_schema for fragment in data.get_fragments())]
    if len(data.files) > 1 and any(schema != schemas[1] for schema in schemas[1:]):
        arrow = require("pyarrow", "parquet", "Reading Parquet")
        schema = arrow.unify_schemas(schemas, promote_options="permissive")
        return library.dataset(path, schema, format="parquet", partitioning="hive")
    return data


def _stata(path: Path) -> pd.DataFrame:
    return _blank_as_missing(pd.read_stata(path))


def _spss(path: Path) -> pd.DataFrame:
    library = require("pyreadstat", "spss", "Reading SPSS files")
    frame, about = library.read_sav(str(path))
    for name, labels in about.variable_value_labels.items():
        values = sorted(frame[name].dropna().unique())
        # A numeric with a label for a code or two, such as 99 for "refused", is still a numeric.
        if all(value in labels for value in values):
            order = list(dict.fromkeys(labels[value] for value in values))
            frame[name] = pd.Categorical(frame[name].map(labels), order)
    return _blank_as_missing(frame)


def _blank_as_missing(frame: pd.DataFrame) -> pd.DataFrame:
    """These formats write missing text as empty text."""
    for name, column in frame.items():
        if pd.api.types.is_string_dtype(column.dtype) and column.dtype != "category":
            frame[name] = column.mask(column == "")
    return frame


def _workbook(path: Path, formula: str, decimal: str | None, sheet: str | None) -> pd.DataFrame:
    library = require("python_calamine", "excel", "Reading workbooks")
    with path.open("rb") as file:
        book = library.CalamineWorkbook.from_filelike(file)
    if sheet is not None and sheet not in book.sheet_names:
        raise DesignError(
            f"it has no sheet {sheet!r}, only {listing(map(repr, book.sheet_names))}."
        )
    sheets = {
        name: [list(map(_text, row)) for row in book.get_sheet_by_name(name).to_python()]
        for name in (book.sheet_names if sheet is None else [sheet])
    }
    matches = {name: find_header(rows, formula).matches for name, rows in sheets.items() if rows}
    best = [name for name in matches if matches[name] == max(matches.values())]
    if len(best) > 1 and matches[best[0]]:
        raise DesignError(f"the sheets {listing(map(repr, best))} all fit. Pick one with --sheet.")
    rows = sheets[best[0]] if best else []
    return table(iter(rows), find_header(rows, formula), formula, "\t", decimal)


def _text(value: Any) -> str:
    if isinstance(value, float):  # With an exponent, it cannot be taken for grouped thousands.
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else f"{value:.16e}"
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.date) else str(value)
