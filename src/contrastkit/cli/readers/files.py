"""Open a data file with the reader for its format."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from contrastkit.cli.readers import delimited, labelled, sheets
from contrastkit.cli.readers.archives import check_size, unpacked
from contrastkit.cli.readers.charsets import as_utf8
from contrastkit.cli.readers.dates import in_date_order
from contrastkit.cli.readers.request import Request
from contrastkit.display.text import suggestion
from contrastkit.errors import DesignError, require

#: For each format, how its files start and how their names end.
_FORMATS = {
    "Parquet": (rb"PAR1\x15", ".parquet .pq"),
    "Excel": (rb"PK\x03\x04|\xd0\xcf\x11\xe0", ".xlsx"),
    "Feather": (rb"ARROW1\0\0|FEA1\0|\xff{4}", ".feather .arrow"),
    "Stata": (rb"<stata_dta>", ".dta"),
    "SPSS": (rb"\$FL", ".sav .zsav"),
    "SAS": (rb"HEADER RECORD\*{7}|\0{12}\xc2\xea\x81", ".xpt .sas7bdat"),
    "JSON": (rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', ".json .jsonl .ndjson"),
}
#: The options that only some formats have a use for.
_OPTIONS = {
    "sheet": ("workbooks", {"Excel"}),
    "separator": ("text files", {"text"}),
    "encoding": ("text files", {"text", "JSON", "SAS"}),
    "header": ("text files and workbooks", {"text", "Excel"}),
    "decimal": ("numbers written as text", {"text", "Excel", "JSON"}),
    "not_missing": ("values written as text", {"text", "Excel", "JSON"}),
    "missing": ("values written as text", {"text", "Excel", "JSON"}),
}


def read_file(name: str, request: Request, scratch: Path) -> Any:
    """A `Spool`, a DataFrame or an Arrow dataset, which may need the scratch folder to last."""
    path = Path(name)
    if not os.path.exists(name):
        near = [other.name for other in path.parent.glob("*")]
        raise DesignError(f"There is no file {name!r}.{suggestion(path.name, near)}")
    how = ""
    try:
        path = path if path.is_dir() else unpacked(path, scratch)
        kind = _kind(path)
        for option, (purpose, kinds) in _OPTIONS.items():
            if getattr(request, option) and kind not in kinds:
                flag = option.replace("_", "-")
                raise DesignError(f"--{flag} is for {purpose}, and this is read as {kind}.")
        how = f" as {kind}"
        return _read(path, kind, request, scratch)
    except ImportError:
        raise
    except Exception as error:  # Each library has errors of its own.
        how = "" if isinstance(error, DesignError) else how
        raise DesignError(f"Cannot read {name}{how}: {error or type(error).__name__}") from error


def _kind(path: Path) -> str:
    if path.is_dir():
        return "Parquet"
    with path.open("rb") as file:
        start = file.read(100)
    marked = (kind for kind, (mark, _) in _FORMATS.items() if re.match(mark, start))
    named = (kind for kind, (_, ends) in _FORMATS.items() if path.suffix.lower() in ends.split())
    return next(marked, None) or next(named, "text")


def _read(path: Path, kind: str, request: Request, scratch: Path) -> Any:
    if kind == "Parquet":
        data = _parquet(path)
        request.uses.quote(data.schema.names)
        return data
    if not (size := path.stat().st_size):
        raise DesignError("it is empty.")
    check_size(size)
    if kind in ("text", "JSON"):
        path = as_utf8(path, request.encoding, scratch)
    if kind == "text":
        return delimited.read(path, request, scratch)
    if kind == "JSON":
        cells, request = sheets.records(path), replace(request, header=1, keep_rows=True)
    elif kind == "Excel":
        cells = sheets.workbook(path, request)
    else:
        readers = {"Stata": labelled.stata, "SPSS": labelled.spss, "SAS": labelled.sas}
        frame = readers.get(kind, _feather)(path, request)
        return _tidied(frame, request, blank_is_missing=kind != "Feather")
    path = sheets.write(cells, request.decimal, scratch / "sheet")
    del cells
    return delimited.read(path, replace(request, separator="\t"), scratch)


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


def _feather(path: Path, request: Request) -> pd.DataFrame:
    arrow = require("pyarrow", "parquet", "Reading Feather")
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xff" * 4:
        table = arrow.ipc.open_stream(str(path)).read_all()
    else:
        if start == b"ARRO":  # Its columns may be compressed.
            data = require("pyarrow.dataset", "parquet", "Reading Feather").dataset(
                path, format="ipc"
            )
            check_size(8 * data.count_rows() * len(data.schema), "it unpacks to about")
        table = require("pyarrow.feather", "parquet", "Reading Feather").read_table(path)
    for i, field in enumerate(table.schema):
        if arrow.types.is_decimal(field.type):  # pandas would make these objects.
            table = table.set_column(i, field.name, table[i].cast(arrow.float64()))
    table = table.rename_columns(request.uses.respelt(table.column_names))
    return table.to_pandas(ignore_metadata=True)


def _tidied(frame: pd.DataFrame, request: Request, blank_is_missing: bool) -> pd.DataFrame:
    """These formats state their types, so only gaps and the order of dates are open."""
    for name in filter(request.uses.needs, frame.columns):
        column = frame[name]
        if column.dtype == "category" or pd.api.types.infer_dtype(column) != "string":
            continue
        frame[name] = column = column.mask(column == "") if blank_is_missing else column
        texts = sorted(column.dropna().unique())
        if name not in request.uses.computed and (
            order := in_date_order(name, texts, request.dates)
        ):
            frame[name] = pd.Categorical(column, order)
    return frame
