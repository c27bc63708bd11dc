"""What a model keeps in order to build its columns again on new data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.aliasing import AuditReport
from contrastkit.data.tables import load
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Design
from contrastkit.display.text import count
from contrastkit.engines.answers import Term
from contrastkit.errors import AliasingWarning, warn
from contrastkit.stored import Stored


@dataclass(frozen=True)
class Recipe(Stored):
    """`kept` lists the columns that were fitted. `report` is set if others were aliased."""

    reader: Reader
    design: Design
    kept: list[int]
    report: AuditReport | None

    def kept_by_term(self) -> dict[Term, list[int]]:
        """Terms without columns are left out, since `anova_lm` cannot test them."""
        kept = set(self.kept)
        terms = {
            t: [i for i in some if i in kept] for t, some in self.design.columns_by_term().items()
        }
        return {term: columns for term, columns in terms.items() if columns}

    def rows(self, data: Any, term: Term | None = None) -> tuple[Rows, Mask]:
        """The complete rows of all the variables or of one term's, and which rows they are."""
        reader = self.reader.with_terms([term]) if term else self.reader
        rows = reader.evaluate(load(data))
        rows.refuse_unseen(self.design.variables)
        return rows.complete().recoded(self.design.variables), ~rows.incomplete()

    def columns(self, data: Any, columns: list[int], term: Term | None = None) -> Floats:
        """Some of the design's columns, with NaN in the incomplete rows."""
        rows, complete = self.rows(data, term)
        return spread(dense_matrix(self.design, rows, columns), complete)

    def undetermined(self, data: Any) -> Mask:
        """Which complete rows have a prediction that depends on what was dropped. Warns of them."""
        assert self.report is not None
        lost = self.rows(data)[1] & ~self.report.estimable_rows(data)
        if lost.any():
            warn(
                f"The prediction is not estimable, and so is NaN, for {count(lost.sum(), 'row')} "
                f"(the first at position {lost.argmax()}). model.audit_report says why.",
                AliasingWarning,
            )
        return lost


def spread(values: Floats, complete: Mask) -> Floats:
    result = np.full((len(complete), values.shape[1]), np.nan)
    result[complete] = values
    return result
