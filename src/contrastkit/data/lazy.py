"""Tables that are read a piece at a time: polars, DuckDB, Arrow datasets and Dask."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from contrastkit.data import arrow
from contrastkit.data.columns import Columns
from contrastkit.data.frames import as_floats, is_decimal, typed_columns

T = TypeVar("T")
_ROWS = 1 << 19
_FAN_IN = 8


class Chunks(ABC):
    """A table that need not fit in memory. Like `Columns`, it iterates over its names."""

    def __init__(self, data: Any, names: Iterable[str]) -> None:
        self.data, self._names = data, list(names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    @abstractmethod
    def fold(
        self, names: list[str], summarise: Callable[[Columns], T], merge: Callable[[T, T], T]
    ) -> T:
        """Summarise the named columns of each chunk, and merge the results in order."""

    @abstractmethod
    def first(self, names: list[str]) -> Columns:
        """The named columns of the first chunk."""

    @abstractmethod
    def whole(self) -> Columns: ...


def as_chunks(data: object) -> Chunks | None:
    """The chunks of a lazy table, or None for any other data."""
    kinds: tuple[tuple[str, str, Callable[[Any], Chunks]], ...] = (
        ("polars", "LazyFrame", lambda d: _Polars(d, d.collect_schema().names())),
        ("duckdb", "DuckDBPyRelation", lambda d: _DuckDB(d, d.columns)),
        ("pyarrow.dataset", "Dataset", lambda d: _Dataset(d, d.schema.names)),
        ("dask.dataframe", "DataFrame", lambda d: _Dask(d, d.columns)),
    )
    for module, name, chunks in kinds:
        # Whoever made such a table has imported its library.
        if isinstance(data, getattr(sys.modules.get(module), name, ())):
            return chunks(data)
    return None


class _Batches(Chunks):
    """A stream of Arrow tables, summarised in this process."""

    @abstractmethod
    def _tables(self, names: list[str]) -> Iterable[arrow.Arrow]:
        """At least one table, even if it is empty."""

    def fold(
        self, names: list[str], summarise: Callable[[Columns], T], merge: Callable[[T, T], T]
    ) -> T:
        return functools.reduce(merge, map(summarise, self._gathered(names, _ROWS)))

    def first(self, names: list[str]) -> Columns:
        return next(self._gathered(names, 1))

    def whole(self) -> Columns:
        return next(self._gathered(self._names, sys.maxsize))

    def _gathered(self, names: list[str], least: int) -> Iterator[Columns]:
        join, waiting, rows, any_given = arrow.pyarrow().concat_tables, [], 0, False
        for table in self._tables(names):
            waiting.append(table)
            rows += len(table)
            if rows >= least:
                yield arrow.columns_of(join(waiting))
                waiting, rows, any_given = [], 0, True
        if rows or not any_given:
            yield arrow.columns_of(join(waiting))


class _Polars(_Batches):
    def _tables(self, names: list[str]) -> Iterable[arrow.Arrow]:
        # By position, since polars takes some names for patterns.
        picked = self.data.select(sys.modules["polars"].nth([*map(self._names.index, names)]))
        selected = arrow.plain_polars(picked)
        yield selected.clear().collect().to_arrow()
        yield from (frame.to_arrow() for frame in selected.collect_batches(chunk_size=_ROWS))


class _DuckDB(_Batches):
    def _tables(self, names: list[str]) -> Iterable[arrow.Arrow]:
        selected = self.data.project(", ".join('"' + n.replace('"', '""') + '"' for n in names))
        batches = arrow.pyarrow().RecordBatchReader.from_stream(selected)
        yield batches.schema.empty_table()
        yield from (arrow.pyarrow().Table.from_batches([batch]) for batch in batches)


class _Dataset(_Batches):
    def _tables(self, names: list[str]) -> Iterable[arrow.Arrow]:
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
                    yield arrow.pyarrow().Table.from_batches([batch])


@contextlib.contextmanager
def _progress(dataset: arrow.Arrow) -> Iterator[Callable[[int], object]]:
    """A bar on a terminal, if tqdm is installed."""
    if not (sys.stderr and sys.stderr.isatty() and importlib.util.find_spec("tqdm")):
        yield lambda rows: None
        return
    tqdm = importlib.import_module("tqdm").tqdm
    with tqdm(total=dataset.count_rows(), unit=" rows", unit_scale=True, leave=False) as bar:
        yield bar.update


class _Dask(Chunks):
    def fold(
        self, names: list[str], summarise: Callable[[Columns], T], merge: Callable[[T, T], T]
    ) -> T:
        dask = sys.modules["dask"]
        task = dask.delayed(functools.partial(_on_frame, summarise), pure=False)
        join = dask.delayed(functools.partial(functools.reduce, merge), pure=False)
        # Left to itself, an older Dask turns every column of objects into text here.
        with dask.config.set({"dataframe.convert-string": False}):
            results = [task(part) for part in self._selected(names).to_delayed()]
        while len(results) > 1:
            results = [join(results[i : i + _FAN_IN]) for i in range(0, len(results), _FAN_IN)]
        merged: T = results[0].compute()
        return merged

    def first(self, names: list[str]) -> Columns:
        return typed_columns(self._selected(names).partitions[0].compute())

    def whole(self) -> Columns:
        return typed_columns(self.data.compute())

    def _selected(self, names: list[str]) -> Any:
        """Only their values tell decimals from other objects, and a partition may have none."""
        frame = self.data[names]
        for name in (name for name in names if frame[name].dtype == np.dtype(object)):
            heads = (part.dropna().compute()[:1] for part in frame[name].partitions)
            if is_decimal(next(filter(len, heads), None)):
                frame[name] = frame[name].map_partitions(as_floats, meta=(name, float))
        return frame


def _on_frame(summarise: Callable[[Columns], T], frame: pd.DataFrame) -> T:
    return summarise(typed_columns(frame))
