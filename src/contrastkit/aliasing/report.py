"""The result of an audit."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Mask, dense
from contrastkit.algebra.strides import strides
from contrastkit.aliasing import printing
from contrastkit.aliasing.findings import Finding
from contrastkit.data.tables import load
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Design
from contrastkit.display import plots
from contrastkit.display.text import suggestion
from contrastkit.errors import DesignError, RankDeficiencyError
from contrastkit.rank.null_space import NullSpace
from contrastkit.sources.built import Built
from contrastkit.stored import Stored

#: The layout of `to_dict`. Keys are only ever added.
_VERSION = 1


@dataclass(eq=False, repr=False)
class AuditReport(Stored):
    """What `audit` found. Print it to read it.

    Attributes:
        n_rows: The rows left once missing values are dropped; None for an audit without data.
        columns: The names of the design's columns, in order.
        findings: One for each cause of aliasing, and any `near_collinear` warnings.
        hints: Remarks on the data that have no bearing on the verdict.
    """

    n_rows: int | None
    columns: list[str]
    findings: list[Finding]
    hints: list[str]
    _null: NullSpace
    _tolerance: float
    _replay: tuple[Reader, Design] | None = None
    _counts: list[plots.Grid] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether the design has full column rank."""
        return self.rank == self.n_columns

    @property
    def n_columns(self) -> int:
        return len(self.columns)

    @property
    def rank(self) -> int:
        return self.n_columns - len(self._null.aliased)

    @property
    def aliased(self) -> list[str]:
        """The columns that add no rank to those on their left."""
        return [self.columns[i] for i in self._null.aliased]

    @cached_property
    def dependencies(self) -> dict[str, dict[str, float]]:
        """Each aliased column as a weighted sum of earlier columns that are not aliased."""
        vectors, result = self._null.vectors.sorted_indices(), printing.Equations()
        for lead, start, stop in zip(self._null.aliased, vectors.indptr, vectors.indptr[1:]):
            entries = zip(vectors.indices[start:stop].tolist(), vectors.data[start:stop].tolist())
            result[self.columns[lead]] = {self.columns[i]: -w for i, w in entries if i != lead}
        return result

    def is_estimable(self, weights: Any) -> Any:
        """Whether the data determine a weighted sum of coefficients.

        A vector, or a mapping from column names to weights, gives one bool. A matrix, or a
        DataFrame with those names, gives an array with one for each row.
        """
        named = isinstance(weights, pd.Series | pd.DataFrame) and not isinstance(
            weights.axes[-1], pd.RangeIndex
        )
        try:
            if named or isinstance(weights, Mapping):
                values = self._by_name(weights)
            else:
                values = np.asarray(dense(weights), dtype=float)
        except (TypeError, ValueError) as error:
            raise DesignError(f"Cannot read the weights: {error}") from error
        if values.ndim not in (1, 2) or values.shape[-1] != self.n_columns:
            raise DesignError(
                f"The weights have shape {values.shape}, but the design has {self.n_columns} "
                "columns. Give a weight for each, or a mapping by column name."
            )
        if not np.isfinite(values).all():
            raise DesignError("The weights hold NaN or infinity; each must be finite.")
        result = self._estimable(np.atleast_2d(values))
        return bool(result[0]) if values.ndim == 1 else result

    def estimable_rows(self, new_data: Any) -> Mask:
        """For each row of new data, whether its prediction is determined.

        It is not for a row with a missing value or an unseen level. If a bare matrix was audited,
        give rows of that matrix.
        """
        if self._replay is None:
            built = Built.of(new_data)
            by_name = isinstance(new_data, pd.DataFrame) and set(built.names) == set(self.columns)
            if built.matrix.shape[1] != self.n_columns:
                raise DesignError(
                    f"This report has no formula to apply, so give rows of the design matrix, with "
                    f"its {self.n_columns} columns."
                )
            order = [built.names.index(name) for name in self.columns] if by_name else slice(None)
            return self._estimable(dense(built.matrix)[:, order])
        reader, design = self._replay
        rows = reader.evaluate(load(new_data)).recoded(design.variables)
        usable = ~rows.incomplete()
        for codes in rows.codes.values():
            usable &= codes >= 0
        usable[usable] = self._estimable_rows(design, rows.take(usable))
        return usable

    def raise_if_deficient(self) -> None:
        """Raise `RankDeficiencyError`, which carries this report, unless `ok`."""
        if not self.ok:
            raise RankDeficiencyError(self)

    def to_dict(self) -> dict[str, Any]:
        """The whole report, ready for `json.dumps`."""
        names = ("ok", "n_rows", "n_columns", "rank", "columns", "aliased")
        return {
            "version": _VERSION,
            **{name: copy.copy(getattr(self, name)) for name in names},
            "dependencies": {name: dict(weights) for name, weights in self.dependencies.items()},
            "findings": [asdict(finding) for finding in self.findings],
            "hints": list(self.hints),
        }

    def plot(self) -> Any:
        """A matplotlib figure of the number of rows in each cell, with the empty cells marked."""
        if not self._counts:
            raise DesignError(
                "There are no cell counts to draw: that takes data, a factor, and at most a "
                "million cells."
            )
        return plots.draw(self._counts)

    def _by_name(self, weights: Any) -> Floats:
        position = {name: i for i, name in enumerate(self.columns)}
        rows = weights.shape[:-1] if isinstance(weights, pd.DataFrame) else ()
        values = np.zeros((*rows, self.n_columns))
        for name, weight in weights.items():
            if name not in position:
                raise ValueError(f"no column is named {name!r}.{suggestion(str(name), position)}")
            values[..., position[name]] += np.asarray(weight, dtype=float)
        return values

    def _estimable(self, rows: Floats) -> Mask:
        return self._null.estimable(rows, self._tolerance)

    def _estimable_rows(self, design: Design, rows: Rows) -> Mask:
        pieces = (dense_matrix(design, rows.take(span)) for span in strides(rows.n, design.width))
        return np.concatenate([self._estimable(piece) for piece in pieces])

    def _stored(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "dependencies"}
        try:
            pickle.dumps(self._replay)
        except (pickle.PicklingError, AttributeError, TypeError, NotImplementedError):
            state["_replay"] = None  # It calls a lambda, say. Only estimable_rows needs it.
        return state

    def __repr__(self) -> str:
        return printing.as_text(self)

    def _repr_html_(self) -> str:
        return printing.as_html(self)
