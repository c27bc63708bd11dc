"""Test a hypothesis by fitting the model with it and without it."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from contrastkit.adapters import Estimates
from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.tolerances import CLOSE
from contrastkit.inference.estimates.coefficients import (
    Coefficients,
    Lack,
    Tested,
    chi_squared_or_f,
)
from contrastkit.inference.terms.hypotheses import Hypothesis


class LikelihoodRatios:
    """With `df_resid`, they are F tests on the deviance.

    Attributes:
        remarks: What the adapter says of the models that it fitted.
    """

    def __init__(self, coefficients: Coefficients, df_resid: float | None) -> None:
        self.coefficients, self.df_resid = coefficients, df_resid
        self.remarks: dict[str, None] = {}
        self._fitted: dict[bytes, Estimates | None] = {}

    def test(self, hypothesis: Hypothesis) -> Tested:
        own = self.coefficients.estimates
        if own.is_far and self.coefficients.basis.infinite is None:
            return Tested(lack=Lack.FAR)
        larger, smaller = self._under(hypothesis.rest), self._under(np.vstack(hypothesis))
        if larger is None or smaller is None:
            return Tested(lack=Lack.REFIT)
        squares = smaller.deviance - larger.deviance
        if self.df_resid is not None:
            statistic = squares / own.pearson
        else:
            statistic = 2 * (larger.log_likelihood - smaller.log_likelihood)
            # Least squares finds the variance anew in each model, and a GLM keeps the fit's.
            if math.isfinite(own.deviance) and not self.coefficients.adapter.is_least_squares:
                statistic /= own.dispersion
        if math.isnan(own.dispersion) or not statistic > -(CLOSE**2):
            return Tested(squares, lack=Lack.REFIT if statistic < 0 else Lack.RESIDUALS)
        df = len(hypothesis.own) * self.coefficients.equations
        df_resid = math.inf if self.df_resid is None else self.df_resid
        return Tested(squares, *chi_squared_or_f(max(statistic, 0), df, df_resid))

    def _under(self, rows: Floats) -> Estimates | None:
        """The model in which these rows give zero. Type I asks for each one twice."""
        if (key := rows.tobytes()) not in self._fitted:
            basis = self.coefficients.basis
            mixes = linalg.qr(rows.T)[0][:, len(rows) :] if len(rows) else np.eye(basis.rank)
            self._fitted[key] = found = self.coefficients.adapter.restricted(basis.within(mixes))
            self.remarks |= dict.fromkeys(found.remarks if found else ())
        return self._fitted[key]
