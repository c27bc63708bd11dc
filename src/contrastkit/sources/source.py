"""A model together with the rows it is evaluated on, wherever those rows are."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from contrastkit.data.columns import Columns
from contrastkit.data.lazy import Chunks
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Design
from contrastkit.engines.protocol import Term
from contrastkit.sources.extras import Extras

T = TypeVar("T")


@dataclass(frozen=True)
class Source:
    """What is to be audited or explained.

    Attributes:
        reader: The formula. Without one, `design` must be given.
        rows: Evaluated already, or a lazy table that is evaluated a chunk at a time.
        design: Given when the columns have been laid out already.
        wide_rows: If `rows` are made up, for want of data: makes others, of a wider range.
        absorbed: The factors in `rows` whose effects the model has without columns for them. If
            it is empty, the model absorbs a constant alone; if None, nothing.
        extras: What to add to each chunk of a lazy table.
        family: "binomial" or "poisson", if coefficients may be infinite.
        response: The variables in `rows` that make up the response of that family.
        suffix: What followed the fixed part in the user's formula, such as ` | id`.
        hints: Remarks for the report.
    """

    reader: Reader | None
    rows: Rows | Chunks
    design: Design | None = None
    wide_rows: Callable[[], Rows] | None = None
    absorbed: tuple[str, ...] | None = None
    extras: Extras = field(default_factory=Extras)
    family: str | None = None
    suffix: str = ""
    hints: tuple[str, ...] = ()
    response: tuple[str, ...] = ()

    @property
    def synthetic(self) -> bool:
        return self.wide_rows is not None

    @property
    def terms(self) -> list[Term]:
        """Those of the absorbed factors, and then those that have columns."""
        own = self.design or self.reader
        assert own is not None
        return [*(Term(name, (name,), "") for name in self.absorbed or ()), *own.terms]

    def fold(self, summarise: Callable[[Rows], T], merge: Callable[[T, T], T]) -> T:
        """Summarise the rows, incomplete ones included, a chunk at a time."""
        if isinstance(self.rows, Rows):
            return summarise(self.rows)
        assert self.reader is not None
        columns, used = list(self.rows), [*self.reader.names_used(), *self.extras.names]
        names = [name for name in dict.fromkeys(used) if name in columns]
        task = functools.partial(_summarise_chunk, self.reader, self.extras, summarise)
        return self.rows.fold(names or columns[:1], task, merge)


def _summarise_chunk(
    reader: Reader, extras: Extras, summarise: Callable[[Rows], T], chunk: Columns
) -> T:
    return summarise(extras.added(reader.evaluate(chunk), chunk))
