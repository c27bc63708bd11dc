"""The least-squares problem that a panel library ends with, moved to the columns of a basis.

Taking out effects, differencing and weighting are all linear. So the mix of the model's columns
that makes a column of the basis also makes it from the library's transformed columns. The library's
own estimator of the covariance can then be run on these, with all of the user's options.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from contrastkit.adapters.estimates import Estimates, inverted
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
    """

    response: Floats
    columns: Floats
    instruments: Floats | None = None
    kappa: float = 1.0

    def on(self, basis: Basis) -> Regression:
        return replace(self, columns=self.columns @ basis.places[basis.fitted])

    @cached_property
    def span(self) -> Floats:
        """Orthonormal columns that stand for the instruments."""
        return np.asarray(linalg.qr(self.instruments, mode="economic")[0])

    @cached_property
    def projected(self) -> Floats:
        """The columns at right angles to which the residuals must be."""
        if self.instruments is None:
            return self.columns
        fitted = self.span @ (self.span.T @ self.columns)
        return np.asarray(self.kappa * fitted + (1 - self.kappa) * self.columns)

    @cached_property
    def information(self) -> Floats:
        return np.asarray(self.projected.T @ self.columns)

    def solved(self, held: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The coefficients and the residuals. A second step wins back what the first one lost."""
        bread, values = inverted(self.information + held), np.zeros(self.columns.shape[1])
        for _ in range(2):
            values = values + bread @ (self.projected.T @ (self.response - self.columns @ values))
        return values, self.response - self.columns @ values

    def summed(self, df_resid: float, n: float | None = None) -> Estimates:
        """The fit with its sum of squares, and without a covariance. `n` counts observations."""
        values, residuals = self.solved()
        squares = float(residuals @ residuals)
        with np.errstate(divide="ignore"):
            log_likelihood = float(-(n or len(residuals)) / 2 * np.log(squares))
        variance = squares / df_resid if df_resid > 0 else math.nan
        return Estimates(
            values,
            np.full((len(values),) * 2, math.nan),
            None,
            bread=inverted(self.information),
            dispersion=variance,
            pearson=variance,
            deviance=squares,
            df_resid=df_resid,
            log_likelihood=log_likelihood,
        )


def check_columns(
    basis: Basis, left_out: Collection[str], library: str, has_instruments: bool
) -> None:
    """Refuse a fit that is not the fit of its formula, because a library misjudged the rank."""
    n_spare = basis.matrix.shape[1] - len(basis.fitted)
    if n_spare < len(left_out) or not np.isin(basis.independent, basis.fitted).all():
        raise DesignError(
            f"{library} left out {listing(left_out)} as collinear, but that is more than the data "
            "require, so this fit is of a smaller model. That happens to a column in very small "
            "units, or far from zero. Rescale or centre it, and fit again."
        )
    if has_instruments and basis.is_deficient:
        raise DesignError(
            "The instruments of this fit do not identify all of its coefficients, so its residuals "
            "mean nothing. audit(fit) says why."
        )
