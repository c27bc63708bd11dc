"""A formula together with the rows it is evaluated on, wherever those rows are."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from contrastkit.data.columns import Columns
from contrastkit.data.lazy import Chunks
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Design

T = TypeVar("T")


@dataclass(frozen=True)
class Source:
    """What is to be audited or explained.

    Attributes:
        rows: Evaluated already, or a lazy table that is evaluated a chunk at a time.
        design: Given when the engine has laid the columns out already.
        synthetic: Whether the rows are made up, for want of data.
    """

    reader: Reader
    rows: Rows | Chunks
    design: Design | None = None
    synthetic: bool = False

    def fold(self, summarise: Callable[[Rows], T], merge: Callable[[T, T], T]) -> T:
        """Summarise the rows, incomplete ones included, a chunk at a time."""
        if isinstance(self.rows, Rows):
            return summarise(self.rows)
        columns = list(self.rows)
        names = [name for name in self.reader.names_used() if name in columns]
        task = functools.partial(_summarise_chunk, self.reader, summarise)
        return self.rows.fold(names or columns[:1], task, merge)


def _summarise_chunk(reader: Reader, summarise: Callable[[Rows], T], chunk: Columns) -> T:
    return summarise(reader.evaluate(chunk))
