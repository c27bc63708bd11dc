"""The result of an audit."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Mask, dense
from contrastkit.algebra.strides import strides
from contrastkit.aliasing.findings import Cause, Finding, Fix
from contrastkit.aliasing.wording import page
from contrastkit.aliasing.wording.equations import Equations
from contrastkit.data.tables import load
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Design
from contrastkit.display import plots
from contrastkit.display.text import listing, suggestion
from contrastkit.errors import DesignError, RankDeficiencyError
from contrastkit.rank.null_space import NullSpace
from contrastkit.sources.matrices import read_matrix
from contrastkit.stored import Stored

#: The layout of `to_dict`. Keys are only ever added.
_VERSION = 1


@dataclass(frozen=True)
class PageFacts(Stored):
    """What the printed report needs beside the public attributes.

    Attributes:
        n_left_out: The rows that are incomplete, or have weight zero.
        transformation: That of a panel estimator, if any.
        is_unfit: Whether the instruments or the estimator cannot give every coefficient.
        safe_terms: Those that no tie touches.
        notes: What stands under the recommended formula, or in its place.
        repeated_hints: The positions of the hints that a cause gives too.
    """

    n_left_out: int = 0
    transformation: str = ""
    is_unfit: bool = False
    safe_terms: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    repeated_hints: list[int] = field(default_factory=list)


@dataclass(eq=False, repr=False)
class AuditReport(Stored):
    """What `audit` found. Print it to read it.

    Attributes:
        n_rows: The rows left once missing values are dropped; None for an audit without data.
        columns: The names of the design's columns, in order.
        causes: The root causes of the findings, with the one to act on first.
        recommended: The fix that a statistician would take. Its formula, on
            `data.dropna(subset=fix.dropna)`, has full rank and residual degrees of freedom. It
            keeps the fit, unless that has none, or rests on the few rows that missing values
            leave. None if there is nothing to fix, or if no such formula was found.
        separated_rows: The positions, in the table given, of the rows that are predicted exactly.
        findings: One for each way in which columns are aliased, and then any warnings.
        hints: Remarks on the data that have no bearing on the verdict.
        formula: One formula of full rank with the same rows and fitted values, if one can be
            written. For a design that is `ok`, the one given.
        absorbed: The factors whose effects the model has without columns for them.
        absorbed_rank: The rank of their indicators, or 1 if only a constant is absorbed.
    """

    n_rows: int | None
    columns: list[str]
    findings: list[Finding]
    hints: list[str]
    #: Its first columns, beyond those in `columns`, stand for the absorbed effects.
    _null: NullSpace
    _tolerance: float
    _replay: tuple[Reader, Design] | None = None
    _counts: Sequence[plots.Grid | Callable[[], plots.Grid]] = field(default_factory=list)
    #: The term of each column, in the user's words.
    _terms: list[str] = field(default_factory=list)
    #: What must be known before `formula` is used.
    _remarks: list[str] = field(default_factory=list)
    formula: str | None = None
    absorbed: list[str] = field(default_factory=list)
    absorbed_rank: int = 0
    causes: list[Cause] = field(default_factory=list)
    recommended: Fix | None = None
    separated_rows: list[int] = field(default_factory=list)
    _page: PageFacts = field(default_factory=PageFacts)

    @property
    def ok(self) -> bool:
        """Whether the design has full column rank, after any instruments or transformation."""
        return self.rank == self.n_columns and not self._page.is_unfit

    @property
    def n_columns(self) -> int:
        """The number of columns of the design, without any absorbed effects."""
        return len(self.columns)

    @property
    def rank(self) -> int:
        """How many of those columns the data can tell apart."""
        return self.n_columns - len(self._null.aliased)

    @property
    def aliased(self) -> list[str]:
        """The columns that add no rank to those on their left."""
        return [self.columns[i] for i in self._own.aliased]

    @property
    def unaffected(self) -> list[str]:
        """The columns whose coefficient is estimable as it stands."""
        return [name for name, tied in zip(self.columns, self._own.involved) if not tied]

    @cached_property
    def _own(self) -> NullSpace:
        """The dependencies up to absorbed effects."""
        return self._null.after(len(self._null.lengths) - self.n_columns)

    @cached_property
    def dependencies(self) -> dict[str, dict[str, float]]:
        """Each aliased column as a weighted sum of earlier columns that are not aliased."""
        vectors, result = self._own.vectors.sorted_indices(), Equations()
        for lead, start, stop in zip(self._own.aliased, vectors.indptr, vectors.indptr[1:]):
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
        result = self._own.estimable(np.atleast_2d(values), self._tolerance)
        return bool(result[0]) if values.ndim == 1 else result

    def estimable_rows(self, new_data: Any) -> Mask:
        """For each row of new data, whether its prediction is determined.

        It is not for a row with a missing value or an unseen level. If a bare matrix was audited,
        give rows of that matrix.
        """
        if self.absorbed:
            raise DesignError(
                f"A prediction needs the effects of {listing(self.absorbed)}, which are absorbed. "
                "Ask is_estimable about the other coefficients, or audit them as ordinary terms."
            )
        if self._replay is None:
            matrix, names = read_matrix(new_data)
            by_name = isinstance(new_data, pd.DataFrame) and set(names) == set(self.columns)
            if matrix.shape[1] != self.n_columns:
                raise DesignError(
                    f"This report has no formula to apply, so give rows of the design matrix, with "
                    f"its {self.n_columns} columns."
                )
            order = [names.index(name) for name in self.columns] if by_name else slice(None)
            rows = dense(matrix)[:, order]
            return self._estimable(np.hstack([np.ones((len(rows), self.absorbed_rank)), rows]))
        reader, design = self._replay
        new = reader.evaluate(load(new_data)).recoded(design.variables)
        usable = ~new.incomplete()
        for codes in new.codes.values():
            usable &= codes >= 0
        usable[usable] = self._estimable_rows(design, new.take(usable))
        return usable

    def raise_if_deficient(self) -> None:
        """Raise `RankDeficiencyError`, which carries this report, unless `ok`."""
        if not self.ok:
            raise RankDeficiencyError(self)

    def text(self, full: bool = False) -> str:
        """The report as it prints, on one screen. With `full`, every finding and fix as well."""
        return page.as_text(self, full)

    def to_dict(self) -> dict[str, Any]:
        """The whole report, ready for `json.dumps`."""
        names = ("ok", "n_rows", "n_columns", "rank", "columns", "aliased")
        added = ("unaffected", "formula", "absorbed", "absorbed_rank")
        return {
            "version": _VERSION,
            **{name: copy.copy(getattr(self, name)) for name in names},
            "dependencies": {name: dict(weights) for name, weights in self.dependencies.items()},
            "findings": [_finding_dict(finding) for finding in self.findings],
            "hints": list(self.hints),
            **{name: copy.copy(getattr(self, name)) for name in added},
            "causes": [_cause_dict(cause) for cause in self.causes],
            "recommended": asdict(self.recommended) if self.recommended else None,
            "separated_rows": copy.copy(self.separated_rows),
        }

    def plot(self) -> Any:
        """A matplotlib figure of the number of rows in each cell, with the empty cells marked."""
        if not self._counts:
            raise DesignError(
                "There are no cell counts to draw: that takes data, a factor, and at most a "
                "million cells."
            )
        return plots.draw(self._grids())

    def _grids(self) -> list[plots.Grid]:
        return [table() if callable(table) else table for table in self._counts]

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
        state = {k: v for k, v in vars(self).items() if k not in ("dependencies", "_own")}
        state["_counts"] = self._grids()
        try:
            pickle.dumps(self._replay)
        except (pickle.PicklingError, AttributeError, TypeError, NotImplementedError):
            state["_replay"] = None  # It calls a lambda, say. Only estimable_rows needs it.
        return state

    def __repr__(self) -> str:
        return page.as_text(self)

    def _repr_html_(self) -> str:
        return page.as_html(self)


def _finding_dict(finding: Finding) -> dict[str, Any]:
    """Its fixes have the three keys that they have had in every release."""
    result = asdict(finding)
    for fix in result["fixes"]:
        del fix["dropna"]
    return result


def _cause_dict(cause: Cause) -> dict[str, Any]:
    result = asdict(replace(cause, findings=[]))
    del result["_is_its_finding"]
    return result | {"findings": [_finding_dict(finding) for finding in cause.findings]}
