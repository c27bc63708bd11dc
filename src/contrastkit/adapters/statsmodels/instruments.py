"""The `IV2SLS` of statsmodels' sandbox."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from contrastkit.adapters.built import Built
from contrastkit.adapters.estimates import inverted
from contrastkit.adapters.plain_columns import design_of_columns
from contrastkit.adapters.regression import Regressing, Regression
from contrastkit.adapters.statsmodels.base import Statsmodels
from contrastkit.algebra.arrays import Floats
from contrastkit.design.reader import Reader
from contrastkit.design.structure import Design
from contrastkit.rank.basis import Basis
from contrastkit.sources.attachments import attached
from contrastkit.sources.matrices import matrix_source, read_matrix
from contrastkit.sources.source import Source


class TwoStage(Statsmodels, Regressing):
    """It has one matrix of instruments. A column that is not among them is endogenous."""

    classes = ("IV2SLS",)

    @cached_property
    def recalled(self) -> tuple[Reader, Design] | None:
        """It takes no formula. An engine's matrix has its terms, and else each column is one."""
        built = replace(self.built, spec=Built.of(self.model.data.orig_exog).spec)
        with contextlib.suppress(ValueError, KeyError):
            found = built.recalled(self.namespace, False)
            return found or design_of_columns(pd.DataFrame(built.matrix, columns=built.names))
        return None

    def source(self) -> Source:
        return self.attach(matrix_source(self.built.matrix, self.built.names))

    def attach(self, source: Source) -> Source:
        given, names = read_matrix(self.model.instrument, self.model.instrument_names)
        if self.model.instrument_names is None:
            names = [f"instrument[{i}]" for i in range(len(names))]
        ours = dict(zip(self.built.names, (column.tobytes() for column in self.built.matrix.T)))
        theirs = {column.tobytes() for column in given.T}
        return attached(
            source,
            endogenous=[name for name, key in ours.items() if key not in theirs],
            instruments={n: z for n, z in zip(names, given.T) if z.tobytes() not in ours.values()},
        )

    @property
    def outcome(self) -> Floats:
        return np.ravel(self.model.endog).astype(float)

    def regression(self) -> Regression:
        return Regression(self.outcome, self.built.matrix, read_matrix(self.model.instrument)[0])

    def df_resid(self, rank: int) -> float:
        return len(self.outcome) - rank

    def reworked(self, regression: Regression, basis: Basis) -> tuple[Floats, float]:
        residuals, df = regression.solution[1], self.df_resid(basis.rank)
        return inverted(regression.information) * (residuals @ residuals / df), df
