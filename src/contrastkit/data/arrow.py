"""Arrow columns as pandas has them. polars and DuckDB come this way too."""

from __future__ import annotations

import sys
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from contrastkit.data.columns import Columns
from contrastkit.errors import require

#: A table or a column of pyarrow's, which is optional and has no types.
Arrow: TypeAlias = Any
_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])


def pyarrow() -> Any:
    return require("pyarrow", "parquet", "Reading a table that is not pandas'")


def columns_of(table: Arrow) -> Columns:
    index = pd.RangeIndex(len(table))
    return Columns(table.column_names, lambda name: as_series(table[name]).rename(name), index)


def plain_polars(frame: Any) -> Any:
    """A polars Categorical has the order in which the process met its values, so it is text."""
    polars = sys.modules["polars"]
    return frame.with_columns(polars.col(polars.Categorical).cast(polars.String))


def as_series(column: Arrow) -> pd.Series:
    """The type depends on the column's alone, and not on whether a value is missing."""
    arrow, kind, wanted = pyarrow(), column.type, None
    if arrow.types.is_decimal(kind):  # Arrow's own cast does not always give the nearest float.
        column = column.cast(arrow.string()).cast(arrow.float64())
    elif arrow.types.is_dictionary(kind) and arrow.types.is_unsigned_integer(kind.index_type):
        # Enums come so, and an older Arrow gives pandas only signed codes.
        column = column.cast(arrow.dictionary(arrow.int32(), kind.value_type, kind.ordered))
    elif arrow.types.is_interval(kind):
        return _durations(column)
    elif arrow.types.is_date(kind) and hasattr(pd, "ArrowDtype"):
        wanted = pd.ArrowDtype(kind)
    elif column.null_count and (arrow.types.is_integer(kind) or arrow.types.is_boolean(kind)):
        wanted = pd.array(np.zeros(0, kind.to_pandas_dtype())).dtype
    return arrow.table({"": column}).to_pandas(types_mapper={kind: wanted}.get)[""]


def _durations(column: Arrow) -> pd.Series:
    """DuckDB's intervals, in which a month counts as 30 days."""
    array = pyarrow().chunked_array(column).combine_chunks()
    parts = np.frombuffer(array.buffers()[1] or b"", _INTERVAL, len(array), 16 * array.offset)
    days = 30 * parts["months"].astype(np.int64) + parts["days"]
    values = pd.Series((days * 86_400 * 10**9 + parts["nanoseconds"]).astype("m8[ns]"))
    return values.mask(array.is_null().to_numpy(zero_copy_only=False))
