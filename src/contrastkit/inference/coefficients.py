"""From weights on a fit's coefficients to estimates, standard errors and tests."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from contrastkit.algebra.arrays import Floats, Ints, Matrix
from contrastkit.algebra.tolerances import VANISHED
from contrastkit.rank.null_space import NullSpace
from contrastkit.sources.settings import Foreign


class Estimates(NamedTuple):
    """Both are NaN if the weights are not estimable; `errors` too if no variance is left."""

    values: Floats
    errors: Floats


@dataclass(frozen=True)
class Coefficients:
    """A fit's parameters, as the model's columns have them.

    Attributes:
        covariance: The fit's own, which may be robust.
        bread: The inverse of the information, which is the model's covariance up to a scale.
        df: Of the t distribution; infinite if the fit uses z.
        null_space: Of the model's columns.
        places: Takes estimable weights on the model's columns to weights on `values`.
    """

    values: Floats
    covariance: Floats
    bread: Floats
    df: float
    null_space: NullSpace
    places: Matrix

    @classmethod
    def of(cls, fit: Foreign, which: Ints, null_space: NullSpace, places: Matrix) -> Coefficients:
        """`which` are the positions of the coefficients among the fit's parameters."""
        pairs, unknown = np.ix_(which, which), np.full((len(fit.params),) * 2, np.nan)
        with np.errstate(all="ignore"):
            try:
                covariance = np.asarray(fit.cov_params(), dtype=float)
            except (AttributeError, ValueError):  # As with a penalty, or a singular Hessian.
                covariance = unknown
        if covariance.shape != unknown.shape:
            covariance = unknown
        bread = getattr(fit, "normalized_cov_params", None)
        df = math.inf
        if getattr(fit, "use_t", False):
            df = float(getattr(fit, "df_resid_inference", fit.df_resid))
        return cls(
            np.asarray(fit.params, dtype=float)[which],
            covariance[pairs],
            np.asarray(unknown if bread is None else bread, dtype=float)[pairs],
            df,
            null_space,
            places,
        )

    def estimate(self, weights: Floats) -> Estimates:
        """Each row of weights times the coefficients."""
        estimable, own = self.null_space.estimable(weights), weights @ self.places
        with np.errstate(invalid="ignore"):
            variances = np.einsum("ij,ij->i", own @ self.covariance, own)
            is_known = estimable & (variances > self._round_off(own))
        errors = np.sqrt(np.where(is_known, variances, np.nan))
        errors[~weights.any(axis=1)] = 0
        return Estimates(np.where(estimable, own @ self.values, np.nan), errors)

    def test(self, weights: Floats) -> tuple[float, float, float]:
        """The sum of squares, statistic and p-value of independent, estimable rows of weights.

        The statistic is F, or chi-squared if the fit uses z. It is NaN if their covariance is
        singular, as when there are too few clusters.
        """
        own, k = weights @ self.places, len(weights)
        effects = own @ self.values
        squares = _quadratic(effects, own @ self.bread @ own.T, 0)
        with np.errstate(invalid="ignore"):
            wald = _quadratic(effects, own @ self.covariance @ own.T, self._round_off(own).max())
        if math.isinf(self.df):
            return squares, wald, float(special.chdtrc(k, wald))
        return squares, wald / k, float(special.fdtrc(k, self.df, wald / k))

    def p_values(self, statistics: Floats) -> Floats:
        left = -np.abs(statistics)
        tail = special.ndtr(left) if math.isinf(self.df) else special.stdtr(self.df, left)
        return np.asarray(2 * tail)

    def critical(self, alpha: float) -> float:
        """How many standard errors an interval reaches to each side, to miss with that chance."""
        if math.isinf(self.df):
            return -float(special.ndtri(alpha / 2))
        return -float(special.stdtrit(self.df, alpha / 2))

    def _round_off(self, own: Floats) -> Floats:
        return np.asarray(VANISHED * (np.abs(own) @ np.abs(self.covariance.diagonal()) ** 0.5) ** 2)


def summed(shares: Matrix, weights: Floats) -> Floats:
    """`shares @ weights`, with exact zeros where they cancel. Round-off is not estimable."""
    result = np.asarray(shares @ weights)
    result[np.abs(result) <= VANISHED * (abs(shares) @ np.abs(weights))] = 0
    return result


def _quadratic(effects: Floats, covariance: Floats, round_off: float) -> float:
    if not np.isfinite(covariance).all():
        return math.nan
    variances, directions = np.linalg.eigh((covariance + covariance.T) / 2)
    if variances[0] <= round_off:
        return math.nan
    return float(((directions.T @ effects) ** 2 / variances).sum())
