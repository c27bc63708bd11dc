"""Tables that are read a piece at a time: polars, DuckDB, Arrow datasets and Dask."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import pandas as pd

from contrastkit.errors import require

T = TypeVar("T")
_ROWS = 1 << 19
_FAN_IN = 8


class Chunks(ABC):
    """A table that need not fit in memory."""

    columns: list[str]

    @abstractmethod
    def fold(
        self, names: list[str], summarise: Callable[[pd.DataFrame], T], merge: Callable[[T, T], T]
    ) -> T:
        """Summarise the named columns of each chunk, and merge the results in order."""


def as_chunks(data: Any) -> Chunks | None:
    """The chunks of a lazy table, or None for any other data."""
    for module, name, reader in (
        ("polars", "LazyFrame", _Polars),
        ("duckdb", "DuckDBPyRelation", _DuckDB),
        ("pyarrow.dataset", "Dataset", _Dataset),
        ("dask.dataframe", "DataFrame", _Dask),
    ):
        # Whoever made such a table has imported its library.
        if isinstance(data, getattr(sys.modules.get(module), name, ())):
            return reader(data)
    return None


class _Batches(Chunks):
    """A stream of Arrow tables, summarised in this process."""

    def __init__(self, data: Any) -> None:
        self.arrow = require("pyarrow", "parquet", "Reading a table in chunks")
        self.data = data

    @abstractmethod
    def _tables(self, names: list[str]) -> Iterable[Any]:
        """At least one table, even if it is empty."""

    def fold(
        self, names: list[str], summarise: Callable[[pd.DataFrame], T], merge: Callable[[T, T], T]
    ) -> T:
        return functools.reduce(merge, map(summarise, self._frames(names)))

    def _frames(self, names: list[str]) -> Iterator[pd.DataFrame]:
        waiting, rows, any_given = [], 0, False
        for table in self._tables(names):
            waiting.append(table)
            rows += len(table)
            if rows >= _ROWS:
                yield self._frame(waiting)
                waiting, rows, any_given = [], 0, True
        if rows or not any_given:
            yield self._frame(waiting)

    def _frame(self, tables: list[Any]) -> pd.DataFrame:
        table = self.arrow.concat_tables(tables)
        for i, field in enumerate(table.schema):
            if self.arrow.types.is_decimal(field.type):  # pandas would make these objects.
                table = table.set_column(i, field.name, table[i].cast(self.arrow.float64()))
        return table.to_pandas(ignore_metadata=True)


class _Polars(_Batches):
    def __init__(self, data: Any) -> None:
        super().__init__(data)
        self.columns = data.collect_schema().names()

    def _tables(self, names: list[str]) -> Iterable[Any]:
        selected, empty = self.data.select(names), True
        for frame in selected.collect_batches(chunk_size=_ROWS):
            empty = False
            yield frame.to_arrow()
        if empty:
            yield selected.head(0).collect().to_arrow()


class _DuckDB(_Batches):
    def __init__(self, data: Any) -> None:
        super().__init__(data)
        self.columns = list(data.columns)

    def _tables(self, names: list[str]) -> Iterable[Any]:
        selected = self.data.project(", ".join('"' + n.replace('"', '""') + '"' for n in names))
        batches = self.arrow.RecordBatchReader.from_stream(selected)
        empty = True
        for batch in batches:
            empty = False
            yield self.arrow.Table.from_batches([batch])
        if empty:
            yield batches.schema.empty_table()


class _Dataset(_Batches):
    def __init__(self, data: Any) -> None:
        super().__init__(data)
        self.columns = list(data.schema.names)

    def _tables(self, names: list[str]) -> Iterable[Any]:
        schema = self.data.schema
        yield schema.empty_table().select(names)
        # Arrow's defaults read far ahead of a slow consumer, and so hold much of the file.
        frugal = {"batch_readahead": 0, "fragment_readahead": 0, "use_threads": False}
        if getattr(getattr(self.data, "format", None), "default_extname", None) == "parquet":
            frugal["fragment_scan_options"] = sys.modules[
                "pyarrow.dataset"
            ].ParquetFragmentScanOptions(use_buffered_stream=True, pre_buffer=False)
        with _progress(self.data) as advance:
            for fragment in self.data.get_fragments():
                for batch in fragment.to_batches(schema=schema, columns=names, **frugal):
                    advance(len(batch))
                    yield self.arrow.Table.from_batches([batch])


@contextlib.contextmanager
def _progress(dataset: Any) -> Iterator[Callable[[int], object]]:
    """A bar on a terminal, if tqdm is installed."""
    if not (sys.stderr and sys.stderr.isatty() and importlib.util.find_spec("tqdm")):
        yield lambda rows: None
        return
    tqdm = importlib.import_module("tqdm").tqdm
    with tqdm(total=dataset.count_rows(), unit=" rows", unit_scale=True, leave=False) as bar:
        yield bar.update


class _Dask(Chunks):
    def __init__(self, data: Any) -> None:
        self.data, self.columns = data, list(data.columns)

    def fold(
        self, names: list[str], summarise: Callable[[pd.DataFrame], T], merge: Callable[[T, T], T]
    ) -> T:
        delayed = sys.modules["dask"].delayed
        task = delayed(summarise, pure=False)
        join = delayed(functools.partial(functools.reduce, merge), pure=False)
        results = [task(part) for part in self.data[names].to_delayed()]
        while len(results) > 1:
            results = [join(results[i : i + _FAN_IN]) for i in range(0, len(results), _FAN_IN)]
        merged: T = results[0].compute()
        return merged
