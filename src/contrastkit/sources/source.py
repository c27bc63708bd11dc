"""A model together with the rows it is evaluated on, wherever those rows are."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from contrastkit.algebra.arrays import Ints
from contrastkit.data.columns import Columns
from contrastkit.data.lazy import Chunks
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Design
from contrastkit.engines import syntax
from contrastkit.engines.protocol import Term
from contrastkit.sources.absorbed import Slope
from contrastkit.sources.instruments import Instruments
from contrastkit.sources.side_columns import SideColumns

T = TypeVar("T")


class Transformation(NamedTuple):
    """How a panel estimator uses the rows: `kind` is a key of `attachments.TRANSFORMATIONS`.

    `factor` is the variable in the rows by which it takes means, takes differences or splits them.
    """

    kind: str
    factor: str


@dataclass(frozen=True)
class Source:
    """What is to be audited or explained.

    Attributes:
        reader: The formula. Without one, `design` must be given.
        rows: Evaluated already, or a lazy table that is evaluated a chunk at a time.
        design: Given when the columns have been laid out already.
        wide_rows: If `rows` are made up, for want of data: makes others, of a wider range.
        absorbed: The factors in `rows` whose effects the model has without columns for them. If
            it is empty, the model absorbs a constant alone; if None, not even that.
        side: What to add to each chunk of a lazy table.
        family: One of `outcomes.FORMS`, if coefficients may be infinite.
        response: The variables in `rows` that make up the response of that family.
        suffix: What followed the fixed part in the user's formula, such as ` | id`.
        hints: Remarks for the report.
        slopes: The absorbed slopes. The factor of one need not be in `absorbed`.
        instruments: Those of a model with endogenous terms.
        transformation: That of a panel estimator, if it can cost a column.
        random: The random terms, such as `(1|id)`, which are not checked.
        positions: The position of each of `rows` in the user's table, if some rows were taken out.
        table: The columns that `rows` were evaluated on, if they are in memory and are known.
        writes_intercept: Whether the model's library has no intercept unless the formula says `1`.
    """

    reader: Reader | None
    rows: Rows | Chunks
    design: Design | None = None
    wide_rows: Callable[[], Rows] | None = None
    absorbed: tuple[str, ...] | None = None
    side: SideColumns = field(default_factory=SideColumns)
    family: str | None = None
    suffix: str = ""
    hints: tuple[str, ...] = ()
    response: tuple[str, ...] = ()
    slopes: tuple[Slope, ...] = ()
    instruments: Instruments | None = None
    transformation: Transformation | None = None
    random: tuple[str, ...] = ()
    positions: Ints | None = None
    table: Columns | None = None
    writes_intercept: bool = False

    @property
    def synthetic(self) -> bool:
        return self.wide_rows is not None

    @property
    def terms(self) -> list[Term]:
        """Those of the absorbed effects, and then those that have columns."""
        own = self.design or self.reader
        assert own is not None
        factors = [Term(name, (name,), "") for name in self.absorbed or ()]
        slopes = [Term(":".join(slope), tuple(slope), "") for slope in self.slopes]
        return [*factors, *slopes, *own.terms]

    def written(self, formula: str) -> str:
        """A formula of some of the model's terms, with all that the user's had beside them."""
        left, _, right = formula.partition("~")
        if self.writes_intercept and {"0", "1"}.isdisjoint(
            map(str.strip, syntax.split(right, "+", "-"))
        ):
            formula = f"{left}~ 1 +{right}"
        if self.instruments and self.reader:
            return self.instruments.written(formula, self.suffix, self.reader)
        return formula + self.suffix

    def fold(self, summarise: Callable[[Rows], T], merge: Callable[[T, T], T]) -> T:
        """Summarise the rows, incomplete ones included, a chunk at a time."""
        if isinstance(self.rows, Rows):
            return summarise(self.rows)
        assert self.reader is not None
        columns, used = list(self.rows), [*self.reader.names_used(), *self.side.names]
        names = [name for name in dict.fromkeys(used) if name in columns]
        task = functools.partial(_summarise_chunk, self.reader, self.side, summarise)
        return self.rows.fold(names or columns[:1], task, merge)


def _summarise_chunk(
    reader: Reader, side: SideColumns, summarise: Callable[[Rows], T], chunk: Columns
) -> T:
    return summarise(side.added(reader.evaluate(chunk), chunk))
