"""Describe a fit by the least-squares problem that its library ended with.

Taking out effects, differencing and weighting are all linear. So the mix of the model's columns
that makes a column of the basis also makes it from the library's transformed columns. The library's
own estimator of the covariance can then be run on these, with all of the user's options.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contrastkit.adapters.base import Adapter
from contrastkit.adapters.estimates import Estimates, inverted
from contrastkit.adapters.foreign import quietly
from contrastkit.algebra.arrays import Floats
from contrastkit.display.text import listing
from contrastkit.errors import DesignError
from contrastkit.rank.basis import Basis


@dataclass(frozen=True)
class Regression:
    """Every array is transformed and weighted already.

    Attributes:
        instruments: Those of an IV model, its own exogenous columns among them.
        kappa: 1 for two-stage least squares. LIML has another.
        held: Information that holds the coefficients still in directions where they are infinite.
    """

    response: Floats
    columns: Floats
    instruments: Floats | None = None
    kappa: float = 1.0
    held: Floats | float = 0.0

    def on(self, basis: Basis) -> Regression:
        held = 0.0 if basis.infinite is None else basis.infinite @ basis.infinite.T
        return replace(self, columns=self.columns @ basis.places[basis.fitted], held=held)

    @cached_property
    def span(self) -> Floats:
        """Orthonormal columns that stand for the instruments."""
        return np.linalg.qr(self.columns if self.instruments is None else self.instruments)[0]

    @cached_property
    def projected(self) -> Floats:
        """The columns at right angles to which the residuals must be."""
        if self.instruments is None:
            return self.columns
        fitted = self.span @ (self.span.T @ self.columns)
        return np.asarray(self.kappa * fitted + (1 - self.kappa) * self.columns)

    @cached_property
    def information(self) -> Floats:
        return np.asarray(self.projected.T @ self.columns + self.held)

    @cached_property
    def solution(self) -> tuple[Floats, Floats]:
        """The coefficients and the residuals. A second step wins back what the first one lost."""
        bread, values = inverted(self.information), np.zeros(self.columns.shape[1])
        for _ in range(2):
            values = values + bread @ (self.projected.T @ (self.response - self.columns @ values))
        return values, self.response - self.columns @ values


class Regressing(Adapter):
    """A subclass gives `regression`, `df_resid` and `reworked`, beside `estimates`."""

    @property
    def outcome(self) -> Floats:
        """The response in each row, times the root of its weight. It still has the effects."""
        raise NotImplementedError

    def regression(self) -> Regression:
        """The library's last one. It has a column for each of `built`."""
        raise NotImplementedError

    def df_resid(self, rank: int) -> float:
        raise NotImplementedError

    def reworked(self, regression: Regression, basis: Basis) -> tuple[Floats, float]:
        """The fit's kind of covariance for the regression on the basis, and its `df`."""
        raise NotImplementedError

    def will_do(self, basis: Basis) -> bool:
        """Whether the fit's own estimates and covariance are right."""
        return basis.is_sound and basis.infinite is None

    def check_columns(self, basis: Basis) -> None:
        """Refuse a fit that is not that of its formula, because the library misjudged the rank."""
        n_spare = basis.matrix.shape[1] - len(basis.fitted)
        if n_spare < len(self.spare) or not np.isin(basis.independent, basis.fitted).all():
            raise DesignError(
                f"{self.library} left out {listing(self.spare)} as collinear, which is more than "
                "the data require, so this fit is of a smaller model. That happens to a column in "
                "very small units, or far from zero. Rescale or centre it, and fit again."
            )
        if basis.is_deficient and self.regression().instruments is not None:
            raise DesignError(
                "The instruments of this fit do not identify all of its coefficients, so its "
                "residuals mean nothing. audit(fit) says why."
            )

    def described(self, basis: Basis) -> Estimates | None:
        self.check_columns(basis)
        regression = self.regression().on(basis)
        found = self.with_covariance(regression, basis)
        if not found.robust:  # Libraries differ in what they divide the sum of squares by.
            bread = inverted(regression.information)
            found = replace(found, dispersion=found.covariance.trace() / bread.trace())
        return found.unless_exact(self.outcome, regression.solution[1])

    def with_covariance(self, regression: Regression, basis: Basis) -> Estimates:
        own, found = self.own_estimates, self._summed(regression)
        assert own is not None
        if self.will_do(basis):
            found = replace(found, values=basis.forward(own.values))
            covariance, df = basis.forward(basis.forward(own.covariance).T), own.df
        else:
            with quietly():
                covariance, df = self.reworked(regression, basis)
        return replace(found, covariance=covariance, df=df, robust=own.robust, remarks=own.remarks)

    def restricted(self, basis: Basis) -> Estimates | None:
        return self._summed(self.regression().on(basis))

    def _summed(self, regression: Regression) -> Estimates:
        (values, residuals), counts = regression.solution, self.scale.counts
        squares, df = float(residuals @ residuals), self.df_resid(len(values))
        n, bread = (
            len(residuals) if counts is None else counts.sum(),
            inverted(regression.information),
        )
        variance = squares / df if df > 0 else math.nan
        return Estimates(
            values,
            bread * variance,
            None,
            bread=bread,
            dispersion=variance,
            pearson=variance,
            deviance=squares,
            df_resid=df,
            log_likelihood=-n / 2 * math.log(squares) if squares else math.inf,
        )
