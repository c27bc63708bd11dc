"""Keep the chunks of a table until its types are known, then hand it over whole or in chunks."""

from __future__ import annotations

import importlib.util
import pickle
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from contrastkit.cli.readers.archives import check_size
from contrastkit.errors import require

#: A table of more rows is handed over in chunks, if it can be.
_MANY_ROWS = 1 << 21
#: Past this many bytes, the chunks wait on disk.
_IN_MEMORY = 1 << 25


class Spool:
    """The needed columns of a text file.

    Attributes:
        types: For each column, the type of its numbers, or the value for each of its codes.
        unread: Names to list beside them, so that a misspelt name can be matched.
    """

    def __init__(self, scratch: Path) -> None:
        self.types: dict[str, Any] = {}
        self.unread: Sequence[str] = ()
        self.n = 0
        self._scratch = scratch
        self._held: list[Mapping[str, NDArray[Any]] | str] = []
        self._bytes = 0

    def add(self, chunk: Mapping[str, NDArray[Any]], n: int) -> None:
        self.n += n
        self._bytes += sum(values.nbytes for values in chunk.values())
        if self._bytes <= _IN_MEMORY:
            self._held.append(chunk)
            return
        with tempfile.NamedTemporaryFile(dir=self._scratch, delete=False) as file:
            pickle.dump(chunk, file, protocol=5)
        self._held.append(file.name)

    def _chunks(self) -> Iterator[Mapping[str, NDArray[Any]]]:
        for held in self._held:
            yield pickle.loads(Path(held).read_bytes()) if isinstance(held, str) else held

    def frame(self) -> pd.DataFrame:
        check_size(8 * self.n * len(self.types), "The formula's columns take")
        chunks = [dict(chunk) for chunk in self._chunks()]
        columns = {}
        for name, kind in self.types.items():
            values: NDArray[Any] | pd.Categorical
            parts = [chunk.pop(name) for chunk in chunks] or [np.zeros(0, int)]
            if isinstance(kind, type):
                values = np.concatenate(parts, dtype=kind, casting="unsafe")
            else:
                values = kind[np.concatenate(parts)]
            columns[name] = pd.Series(values, dtype=values.dtype, copy=False)
        columns |= dict.fromkeys(self.unread, np.broadcast_to(np.nan, self.n))
        return pd.DataFrame(columns, index=pd.RangeIndex(self.n), copy=False)

    def dataset(self) -> Any:
        """An Arrow dataset, or None if the table is small or Arrow cannot take it."""
        levels = (kind.categories for kind in self.types.values() if hasattr(kind, "categories"))
        if self.n <= _MANY_ROWS or not self.types or not importlib.util.find_spec("pyarrow"):
            return None
        if any(some.inferred_type not in ("string", "integer") for some in levels):
            return None
        arrow = require("pyarrow", "parquet", "Reading in chunks")
        coded = {n: arrow.array(k) for n, k in self.types.items() if not isinstance(k, type)}
        path, writer = str(self._scratch / "table.arrow"), None
        for chunk in self._chunks():
            columns = {
                name: coded[name].take(values) if name in coded else values.astype(self.types[name])
                for name, values in chunk.items()
            }
            nothing = arrow.nulls(len(next(iter(chunk.values()))))
            table = arrow.table(columns | dict.fromkeys(self.unread, nothing))
            writer = writer or arrow.ipc.new_file(path, table.schema)
            writer.write_table(table)
        if writer:
            writer.close()
        return require("pyarrow.dataset", "parquet", "Reading in chunks").dataset(
            path, format="ipc"
        )
