"""The `IV2SLS` of statsmodels' sandbox."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from contrastkit.adapters.estimates import Estimates
from contrastkit.adapters.regression import Regression, check_columns
from contrastkit.adapters.statsmodels.base import Statsmodels
from contrastkit.rank.basis import Basis
from contrastkit.sources.attachments import attached
from contrastkit.sources.matrices import read_matrix
from contrastkit.sources.source import Source


class TwoStage(Statsmodels):
    """It has one matrix of instruments. A column that is not among them is endogenous."""

    classes = ("IV2SLS",)

    def attach(self, source: Source) -> Source:
        given, names = read_matrix(self.model.instrument, self.model.instrument_names)
        if self.model.instrument_names is None:
            names = [f"instrument[{i}]" for i in range(len(names))]
        ours = {
            column.tobytes(): name for name, column in zip(self.built.names, self.built.matrix.T)
        }
        theirs = {column.tobytes() for column in given.T}
        return attached(
            source,
            endogenous=[name for key, name in ours.items() if key not in theirs],
            instruments={n: z for n, z in zip(names, given.T) if z.tobytes() not in ours},
        )

    def described(self, basis: Basis) -> Estimates | None:
        check_columns(basis, (), "statsmodels", True)
        own, response = self.own_estimates, np.ravel(self.model.endog).astype(float)
        assert own is not None
        regression = Regression(response, basis.columns, np.asarray(self.model.instrument, float))
        found = regression.summed(float(self.results.df_resid))
        assert found.bread is not None
        found = replace(found, covariance=found.bread * found.dispersion, df=own.df)
        return found.unless_exact(response, response - basis.columns @ found.values)
