"""What a model keeps in order to build its columns again on new data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.strides import strides
from contrastkit.aliasing import AuditReport
from contrastkit.data.tables import Table, load
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Design
from contrastkit.display.text import count
from contrastkit.engines.protocol import Term
from contrastkit.errors import AliasingWarning, warn
from contrastkit.models.overflow import refuse_overflow
from contrastkit.stored import Stored


@dataclass(frozen=True)
class Recipe(Stored):
    """A design, and what became of it.

    Attributes:
        kept: The columns that were fitted.
        report: Set if others were aliased.
        anchor: The report's columns in one fitted row, if the model absorbs a constant. It can
            then estimate only how one row differs from another.
    """

    reader: Reader
    design: Design
    kept: list[int]
    report: AuditReport | None
    anchor: Floats | None = None

    def kept_by_term(self) -> dict[Term, list[int]]:
        """Terms without columns are left out, since `anova_lm` cannot test them."""
        kept = set(self.kept)
        terms = {
            t: [i for i in some if i in kept] for t, some in self.design.columns_by_term().items()
        }
        return {term: columns for term, columns in terms.items() if columns}

    def evaluate(self, data: Table, names: Iterable[str] | None = None) -> Rows:
        """New data in the design's levels, for all the variables or for some."""
        reader = self.reader if names is None else self.reader.with_variables(names)
        table = load(data)
        rows = reader.evaluate(table)
        refuse_overflow(reader.sources.values(), table)
        rows.refuse_unseen(self.design.variables)
        return rows.recoded(self.design.variables)

    def columns(self, rows: Rows, columns: list[int]) -> Floats:
        """Some of the design's columns, with NaN in the incomplete rows."""
        values = np.full((rows.n, len(columns)), np.nan)
        values[~rows.incomplete()] = dense_matrix(self.design, rows.complete(), columns)
        return values

    def undetermined(self, rows: Rows) -> Mask:
        """Which complete rows have a prediction that depends on what was dropped. Warns of them."""
        lost = np.zeros(rows.n, dtype=bool)
        if self.report is None:
            return lost
        audited = set(self.report.columns)
        columns = [i for i, name in enumerate(self.design.columns) if name in audited]
        for span in strides(rows.n, len(columns)):
            values = self.columns(rows.take(span), columns)
            values -= 0 if self.anchor is None else self.anchor
            finite = np.isfinite(values).all(axis=1)
            if finite.any():
                lost[span][finite] = ~self.report.is_estimable(values[finite])
        if lost.any():
            warn(
                f"The prediction is not estimable, and so is NaN, for {count(lost.sum(), 'row')} "
                f"(the first at position {lost.argmax()}). model.audit_report says why.",
                AliasingWarning,
            )
        return lost
