"""Adjust p-values and intervals for the number of comparisons in a family.

As in emmeans, comparisons that are not estimable count towards that number.
"""

from __future__ import annotations

import functools
import math
import warnings

import numpy as np

from contrastkit.algebra.arrays import Floats
from contrastkit.errors import require
from contrastkit.inference.coefficients import Coefficients

#: Each with statsmodels' name for it, if that is where it comes from.
ADJUSTMENTS = {
    "tukey": None,
    "none": None,
    "holm": None,
    "bonferroni": "bonferroni",
    "sidak": "sidak",
    "fdr": "fdr_bh",
}
#: scipy integrates anew for each value. More than this many are read off a spline through as many.
_KNOTS = 120
#: scipy gives a tail as 1 less an integral, so a smaller one is round-off.
_SMALLEST_TAIL = 1e-10


def adjusted(statistics: Floats, adjust: str, means: int, fit: Coefficients) -> Floats:
    """The p-values of one family of that many means; with Tukey's method, of several such."""
    raw = fit.p_values(statistics)
    known, result = ~np.isnan(raw), raw.copy()
    if adjust == "tukey" and means > 2:
        # The range of the means passes a mark only if some pair does, which bounds the far tail.
        result[known] = np.minimum(raw[known] * math.comb(means, 2), 1)
        wanted = known & (result > _SMALLEST_TAIL)
        tails = _range_tails(np.abs(statistics[wanted]) * math.sqrt(2), means, fit.df)
        result[wanted] = np.clip(tails, raw[wanted], result[wanted])
    elif adjust == "holm":  # statsmodels' own collects all garbage first, which is slow.
        order = np.argsort(raw)  # NaN comes last.
        result[order] = np.maximum.accumulate(
            np.minimum(raw[order] * np.arange(len(raw), 0, -1), 1)
        )
    elif method := ADJUSTMENTS[adjust]:
        multitest = require("statsmodels.stats.multitest", "statsmodels", "Adjusting p-values")
        with np.errstate(divide="ignore"):
            result[known] = multitest.multipletests(np.where(known, raw, 1), method=method)[1][
                known
            ]
    return result


def critical(alpha: float, adjust: str, means: int, tests: int, fit: Coefficients) -> float:
    """Holm's method and the false discovery rate have no intervals, and get Bonferroni's."""
    if adjust == "tukey" and means > 2:
        return _range_quantile(1 - alpha, means, fit.df) / math.sqrt(2) if fit.df > 0 else math.nan
    if adjust in ("none", "tukey"):
        return fit.critical(alpha)
    if adjust == "sidak":
        return fit.critical(-math.expm1(math.log1p(-alpha) / tests))
    return fit.critical(alpha / tests)


@functools.lru_cache(maxsize=64)
def _range_quantile(level: float, means: int, df: float) -> float:
    from scipy import stats  # It is slow to import, and `explain` does without.

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return float(stats.studentized_range.ppf(level, means, df))


def _range_tails(ranges: Floats, means: int, df: float) -> Floats:
    """The chance that the studentized range of that many means passes each of these."""
    from scipy import interpolate, stats

    if len(ranges) > _KNOTS and np.ptp(ranges) > 0:
        knots = np.linspace(np.log1p(ranges.min()), np.log1p(ranges.max()), _KNOTS)
        tails = np.maximum(_range_tails(np.expm1(knots), means, df), _SMALLEST_TAIL / 100)
        return np.asarray(np.exp(interpolate.CubicSpline(knots, np.log(tails))(np.log1p(ranges))))
    distinct, which = np.unique(ranges, return_inverse=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It doubts its integrals where the tail is 1 to round-off.
        return np.array([stats.studentized_range.sf(value, means, df) for value in distinct])[which]
