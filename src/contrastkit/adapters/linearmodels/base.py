"""What all of linearmodels' models have in common: columns, and at most the text of a formula."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.adapters.base import Adapter
from contrastkit.adapters.built import Built
from contrastkit.adapters.estimates import Estimates
from contrastkit.adapters.foreign import Foreign, private, quietly
from contrastkit.adapters.linearmodels.formulas import Written
from contrastkit.adapters.linearmodels.recovery import ModelTable, without_base
from contrastkit.adapters.regression import Regressing, Regression
from contrastkit.adapters.scales import Scale
from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.tolerances import CANCELLED
from contrastkit.data.tables import Table
from contrastkit.design.reader import Reader
from contrastkit.design.structure import Design
from contrastkit.display.text import listing
from contrastkit.engines.protocol import Namespace
from contrastkit.errors import DesignError
from contrastkit.rank.basis import Basis
from contrastkit.sources.matrices import matrix_source
from contrastkit.sources.source import Source

_KINDS = dict.fromkeys(("unadjusted", "homoskedastic"), "") | {"robust": "heteroskedastic"}
_KINDS |= {name.lower(): name for name in ("Fama-MacBeth", "Driscoll-Kraay")}


class Unread(Adapter):
    library = "linearmodels"
    classes = ("",)

    def __init__(self, model: Foreign, fit: Foreign, data: Table, namespace: Namespace) -> None:
        raise DesignError(
            f"contrastkit cannot read linearmodels' {type(model).__name__}. To check the columns "
            "of one equation, give audit its formula and the data."
        )


class Linearmodels(Regressing):
    """Beside absorbed effects, linearmodels fits an intercept as their mean. It is left out here.

    Attributes:
        restores_constant: Whether the model fits that mean, with a column for it or without.
        base: If without, the first of the columns that add up to a constant. It is left out too.
    """

    library = "linearmodels"
    takes_data = True
    restores_constant = False
    base = ""

    def read(self, columns: pd.DataFrame, is_kept: Mask, given: list[Any], is_panel: bool) -> None:
        """A subclass's `__init__` ends with this. The arguments are those of a `ModelTable`."""
        model, formula = self.model, getattr(self.model, "formula", None)
        is_constant = columns.eq(columns.iloc[0]).all() & columns.iloc[0].ne(0)
        self.intercept = next(iter(columns.columns[is_constant & self.absorbs_constant]), None)
        columns = columns.loc[:, columns.columns != self.intercept].rename(columns=str)
        self.table = ModelTable(columns, is_kept, self.absorbs_constant)
        self.written = Written.of(formula, is_panel) if formula else None
        self.found = found = self.table.recovered(self.written, given, self.data, self.namespace)
        self.columns = columns.set_axis(found.design.columns, axis=1) if found else columns
        if self.restores_constant and self.intercept is None:
            place = _part_of_constant(columns.to_numpy(dtype=float))
            self.base = self.columns.columns[place]
            if found and (reduced := without_base(found, place)):
                self.found, self.columns = reduced, self.columns.drop(columns=self.base)
        frames = (d.dataframe if is_panel else d.pandas for d in (model.dependent, model.weights))
        self.dependent, self.root_weights = next(frames), np.sqrt(np.ravel(next(frames)))
        kept = columns if self.fit is None else self.fit.params.index
        names = map(str, model.exog.vars if is_panel else kept)
        self.places = {name: i for i, name in enumerate(names) if name in self.columns}

    @cached_property
    def built(self) -> Built:
        text, frame = (self.found.reader.text, self.found.frame) if self.found else (None, None)
        dropped = np.flatnonzero(~self.table.is_kept).tolist()
        return replace(
            Built.of(self.columns[[*self.places]]), formula=text, frame=frame, dropped=dropped
        )

    @property
    def spare(self) -> Collection[str]:
        return [name for name in self.columns if name not in self.places]

    @cached_property
    def recalled(self) -> tuple[Reader, Design] | None:
        return self.found and (self.found.for_points(), self.found.design)

    def formula_source(self) -> Source | None:
        return self.found and self.attach(Source(*self.found[:3]))

    @property
    def refusal(self) -> str:
        if self.written and not self.found:
            return (
                f"linearmodels keeps no data, and the variables of this {self.name} cannot be told "
                "from its columns. Give its data too: data=df"
            )
        return super().refusal

    def source(self) -> Source:
        found, columns, hints = self.found if self.written else None, self.columns, []
        if self.spare:
            hints.append(f"linearmodels left out {listing(self.spare)} as absorbed.")
        if any(name.startswith("exog[") for name in self.spare):
            hints.append(
                "It kept no name for those. For the names, audit a model before it is fitted."
            )
        if self.base in columns:  # No formula has just the others.
            found, columns = None, columns.drop(columns=self.base)
        hints += self._on_base()
        source = Source(*found[:3]) if found else self.bare(columns)
        return self.attach(replace(source, hints=(*hints,)))

    def _on_base(self) -> list[str]:
        sentence = (
            f"{self.base} and other columns add up to a constant, which linearmodels takes for the "
            "intercept. It is left out here, as a base level would be."
        )
        return [sentence] if self.base else []

    def will_do(self, basis: Basis) -> bool:
        return super().will_do(basis) and not self.base

    def bare(self, columns: pd.DataFrame) -> Source:
        return matrix_source(
            columns.to_numpy(dtype=float), [*map(str, columns)], not self.absorbs_constant
        )

    def attach(self, source: Source) -> Source:
        suffix, positions = (
            self.written.effects if self.written else "",
            np.flatnonzero(self.table.is_kept),
        )
        return replace(source, suffix=suffix, writes_intercept=True, positions=positions)

    @cached_property
    def scale(self) -> Scale:
        return Scale(response=str(self.dependent.columns[0]))

    @property
    def outcome(self) -> Floats:
        return np.asarray(np.ravel(self.dependent) * self.root_weights)

    def estimates(self) -> Estimates | None:
        if self.fit is None:
            return None
        own = [*self.places.values()]
        covariance = np.full((len(own),) * 2, math.nan)
        with contextlib.suppress(np.linalg.LinAlgError), quietly():
            covariance = self.fit.cov.to_numpy()[np.ix_(own, own)]
        df = float(self.fit.df_resid) if private(self.fit, "_debiased") else math.inf
        kind = str(private(self.fit, "_cov_type")).lower()
        robust = _KINDS.get(kind.split()[0], kind)
        remarks = self.found.remarks() if self.found else ()
        remarks += () if self.base in self.columns else (*self._on_base(),)
        return Estimates(
            self.fit.params.to_numpy()[own], covariance, [*self.places], df, robust, remarks=remarks
        )

    def within(self, response: Floats, columns: Floats) -> Regression:
        """The library's transformed arrays, without the mean of the effects."""
        arrays = np.column_stack([response, columns[:, [*self.places.values()]]])
        if self.restores_constant:
            unit = self.root_weights / np.linalg.norm(self.root_weights)
            arrays -= np.outer(unit, unit @ arrays)
        return Regression(arrays[:, 0], arrays[:, 1:])

    def df_resid(self, rank: int) -> float:
        return float(self.fit.df_resid + len(self.fit.params) - rank - self.restores_constant)


def _part_of_constant(matrix: Floats) -> int:
    """The first of some columns that add up to a constant."""
    sizes = np.abs(matrix).max(axis=0)
    scaled = matrix / np.where(sizes > 0, sizes, 1)
    weights = np.linalg.lstsq(scaled, np.ones(len(matrix)), rcond=None)[0]
    return int(np.argmax(np.abs(weights) > CANCELLED))
