"""The one way in for a user's table."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats
from contrastkit.data import arrow
from contrastkit.data.columns import Columns
from contrastkit.data.frames import typed, typed_columns
from contrastkit.data.lazy import Chunks, as_chunks
from contrastkit.errors import DesignError

#: A pandas, polars, pyarrow or Dask table, a DuckDB relation, or a mapping of columns.
Table: TypeAlias = Any


def open_table(data: Table) -> Columns | Chunks:
    """The typed columns of a table in memory, or the chunks of a lazy one."""
    if isinstance(data, Columns):
        return data
    if isinstance(data, pd.DataFrame):
        return typed_columns(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping | pd.Series):
        return _of_mapping(dict(data))
    if chunks := as_chunks(data):
        return chunks
    if not is_foreign(data):
        raise DesignError(
            f"data must be a pandas, polars or pyarrow table, or a mapping of columns, not "
            f"{type(data).__name__}."
        )
    native = nw.to_native(nw.from_native(data))
    if isinstance(native, pd.DataFrame):
        return typed_columns(native)
    arrow.pyarrow()
    if isinstance(native, getattr(sys.modules.get("polars"), "DataFrame", ())):
        native = arrow.plain_polars(native)
    return arrow.columns_of(nw.from_native(native).to_arrow())


def load(data: Table) -> Columns:
    """The typed columns of any table, a lazy one read whole."""
    table = open_table(data)
    return table if isinstance(table, Columns) else table.whole()


def as_frame(data: Table) -> pd.DataFrame:
    """The whole table, for a library that takes only pandas. A DataFrame stays as it is."""
    if isinstance(data, pd.DataFrame):
        return data
    columns = load(data)
    series = {name: c for name, c in columns.items() if isinstance(c, pd.Series)}
    return pd.DataFrame(series, columns.index, copy=False)


def is_table(data: object) -> bool:
    records = isinstance(data, np.ndarray) and data.dtype.names is not None
    return records or isinstance(data, pd.DataFrame | Mapping) or is_foreign(data)


def is_foreign(data: object) -> bool:
    """Whether it is a table in memory, of a library other than pandas."""
    if isinstance(data, pd.DataFrame | Mapping) or as_chunks(data):
        return False
    return isinstance(nw.from_native(data, pass_through=True), nw.DataFrame)


def table_like(data: Table, names: list[str], values: Floats) -> Table:
    """A matrix as a table of the same library as a foreign one."""
    backend = nw.get_native_namespace(nw.from_native(data, eager_only=True))
    frame = nw.from_dict(dict(zip(names, np.ascontiguousarray(values.T))), backend=backend)
    return frame if nw.dependencies.is_narwhals_dataframe(data) else frame.to_native()


def _of_mapping(data: dict[Hashable, Any]) -> Columns:
    """A single value stands for every row. A matrix, or a list of knots, stays as it is."""
    single = {n for n, v in data.items() if isinstance(v, str | bytes) or not hasattr(v, "__len__")}
    series = {name: value for name, value in data.items() if isinstance(value, pd.Series)}
    lengths = Counter(len(value) for name, value in data.items() if name not in single)
    n = max(lengths, key=lengths.__getitem__, default=1)
    index = pd.DataFrame(series, copy=False).index if series else pd.RangeIndex(n)

    def fetch(name: Hashable) -> pd.Series:
        values: pd.Series = [data[name]] * len(index) if name in single else data[name]
        if name in series:
            return typed(values if values.index.equals(index) else values.reindex(index))
        is_matrix = getattr(values, "ndim", 1) > 1 or isinstance(next(iter(values), 0), list)
        if is_matrix or len(values) != len(index):
            return values
        if isinstance(values, list | tuple):
            is_whole = pd.api.types.infer_dtype(values) in ("integer", "integer-na", "boolean")
            values = pd.array(values) if is_whole and pd.isna([*values]).any() else [*values]
        return typed(pd.Series(values, index, name=name))

    return Columns(data, fetch, index if data else None)
