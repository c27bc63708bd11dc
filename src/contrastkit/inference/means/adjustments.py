"""Adjust p-values and intervals for the number of comparisons in a family.

As in emmeans, comparisons that are not estimable count towards that number, and each comparison
keeps its own degrees of freedom.
"""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from contrastkit.algebra.arrays import Floats
from contrastkit.algebra.tolerances import CANCELLED

#: Each with what the footer says of it.
ADJUSTMENTS = {
    "tukey": "with Tukey's adjustment",
    "none": "not adjusted",
    "holm": "with Holm's adjustment (Bonferroni's for the intervals)",
    "bonferroni": "with Bonferroni's adjustment",
    "sidak": "with Šidák's adjustment",
    "fdr": "adjusted for the false discovery rate (Bonferroni's for the intervals)",
    "scheffe": "with Scheffé's adjustment",
    "dunnett": "with Dunnett's adjustment, by the multivariate t",
}
#: scipy integrates anew for each value. More than this many are read off a spline through as many.
_KNOTS = 120
#: Likewise for different degrees of freedom.
_DF_KNOTS = 6
#: scipy gives a tail as 1 less an integral, so a smaller one is round-off.
_SMALLEST_TAIL = 1e-10
#: The multivariate t is averaged over 2^16 directions, which leaves an error of about 1e-4.
_DIRECTIONS, _BINS = 16, 1024


def critical_t(alpha: float, dfs: Floats) -> Floats:
    """How many standard errors an interval reaches to each side, to miss with that chance."""
    finite = special.stdtrit(np.where(np.isinf(dfs), 1, dfs), alpha / 2)
    return np.asarray(-np.where(np.isinf(dfs), special.ndtri(alpha / 2), finite))


@dataclass(frozen=True, eq=False)
class Family:
    """Comparisons that are adjusted together.

    Attributes:
        size: The number of means for Tukey's method, the dimension for Scheffé's, and otherwise the
            number of comparisons.
        covariance: That of the comparisons, for Dunnett's method.
    """

    adjust: str
    size: int
    covariance: Floats | None = None

    def p_values(self, statistics: Floats, dfs: Floats) -> Floats:
        """Of one family; or with Tukey's method, of several of this size."""
        sizes, n = np.abs(statistics), self.size
        raw = _f_tail(sizes**2, 1, dfs)
        with np.errstate(divide="ignore"):
            sidak = -np.expm1(n * np.log1p(-raw))
        if self.adjust == "tukey" and n > 2:
            # The range passes a mark only if some pair does, which bounds the far tail.
            result = np.minimum(raw * math.comb(n, 2), 1)
            if (wanted := result > _SMALLEST_TAIL).any():
                tails = _tukey_tails(sizes[wanted] * math.sqrt(2), n, dfs[wanted])
                result[wanted] = np.clip(tails, raw[wanted], result[wanted])
            return np.asarray(result)
        if self.adjust in ("holm", "fdr"):
            return _stepwise(raw, self.adjust)
        if self.adjust == "scheffe":
            return _f_tail(sizes**2, n, dfs)
        if self.adjust == "dunnett" and n > 1:
            return np.clip([self._largest_tail(*pair) for pair in zip(sizes, dfs)], raw, sidak)
        simple = {"bonferroni": np.minimum(raw * n, 1), "sidak": sidak}
        return np.asarray(simple.get(self.adjust, raw))

    def critical(self, alpha: float, dfs: Floats) -> Floats:
        """Holm's method and the false discovery rate have no intervals, and get Bonferroni's."""
        n = self.size
        if self.adjust == "tukey" and n > 2:
            return _by_df(lambda df: _range_quantile(1 - alpha, n, df) / math.sqrt(2), dfs)
        if self.adjust == "dunnett" and n > 1:
            return _by_df(functools.partial(self._largest_quantile, alpha), dfs)
        if self.adjust == "scheffe":
            finite = n * special.fdtri(n, np.where(np.isinf(dfs), 1, dfs), 1 - alpha)
            return np.asarray(np.where(np.isinf(dfs), special.chdtri(n, alpha), finite) ** 0.5)
        if self.adjust in ("none", "tukey", "dunnett"):
            return critical_t(alpha, dfs)
        each = -math.expm1(math.log1p(-alpha) / n) if self.adjust == "sidak" else alpha / n
        return critical_t(each, dfs)

    @cached_property
    def _directions(self) -> tuple[int, Floats]:
        """The dimension of the statistics, and the largest t² for a unit step in each direction.

        The statistics are a random length times a random direction. The length has an F
        distribution, so only the direction is left to average over, with seeded Sobol points.
        """
        from scipy.stats import qmc

        assert self.covariance is not None
        errors = np.sqrt(self.covariance.diagonal())
        left, roots = self.covariance / np.outer(errors, errors), []
        for i in range(len(left)):  # Cholesky's factor, without the dependent comparisons.
            if left[i, i] > CANCELLED:
                roots.append(left[i] / math.sqrt(left[i, i]))
                left = left - np.outer(roots[-1], roots[-1])
        sobol, largest = qmc.Sobol(len(roots), seed=0), []
        for _ in range(2 ** (_DIRECTIONS - 12)):
            steps = special.ndtri(sobol.random(2**12).clip(1e-12, 1 - 1e-12))
            largest.append(((steps @ np.array(roots)) ** 2).max(axis=1) / (steps**2).sum(axis=1))
        return len(roots), np.sort(np.concatenate(largest)).reshape(_BINS, -1).mean(axis=1)

    def _largest_tail(self, size: float, df: float) -> float:
        dimension, largest = self._directions
        return float(_f_tail(size**2 / largest, dimension, np.array(df)).mean())

    def _largest_quantile(self, alpha: float, df: float) -> float:
        from scipy import optimize

        most = float(critical_t(alpha / self.size / 2, np.array(df)))
        return float(optimize.brentq(lambda t: self._largest_tail(t, df) - alpha, 0, most))


def _f_tail(squares: Floats, dimension: int, dfs: Floats) -> Floats:
    """The chance that a sum of so many t², which share their denominator, passes each of these."""
    finite = special.fdtrc(dimension, np.where(np.isinf(dfs), 1, dfs), squares / dimension)
    return np.asarray(np.where(np.isinf(dfs), special.chdtrc(dimension, squares), finite))


def _stepwise(raw: Floats, adjust: str) -> Floats:
    """Holm steps up from the smallest p-value, and Benjamini and Hochberg down from the largest."""
    order, ranks, result = np.argsort(raw), np.arange(1, len(raw) + 1), raw.copy()  # NaN is last.
    if adjust == "holm":
        result[order] = np.maximum.accumulate(raw[order] * ranks[::-1])
    else:
        result[order] = np.fmin.accumulate((raw[order] * len(raw) / ranks)[::-1])[::-1]
    return np.asarray(np.minimum(result, 1))


def _by_df(function: Callable[[float], Floats | float], dfs: Floats) -> Floats:
    """A slow, positive function at each of the degrees of freedom, or for each row at its own.

    If there are many different ones, it is read off a polynomial in their reciprocal.
    """
    from scipy import interpolate

    is_known, result = dfs > 0, np.full(len(dfs), np.nan)
    distinct = np.unique(dfs[is_known].astype(np.float32))  # Round-off makes no new one.
    if len(distinct) <= 2 * _DF_KNOTS:
        for df in distinct:
            own = dfs.astype(np.float32) == df
            result[own] = np.broadcast_to(function(float(dfs[own][0])), len(dfs))[own]
        return result
    places = (1 - np.cos(np.linspace(0, np.pi, _DF_KNOTS))) / 2
    knots = 1 / distinct[-1] + places * (1 / distinct[0] - 1 / distinct[-1])
    values = np.log([np.broadcast_to(function(1 / knot), len(dfs)) for knot in knots])
    shares = interpolate.BarycentricInterpolator(knots, np.eye(_DF_KNOTS))(1 / dfs[is_known])
    result[is_known] = np.exp(np.einsum("ik,ki->i", shares, values[:, is_known]))
    return result


def _tukey_tails(ranges: Floats, means: int, dfs: Floats) -> Floats:
    if len(ranges) <= _KNOTS * min(len(np.unique(dfs)), _DF_KNOTS):
        return _range_tails(ranges, means, dfs)
    from scipy import interpolate

    knots = np.linspace(np.log1p(ranges.min()), np.log1p(ranges.max()) + CANCELLED, _KNOTS)

    def at(df: float) -> Floats:
        tails = _range_tails(np.expm1(knots), means, np.full(_KNOTS, df))
        spline = interpolate.CubicSpline(knots, np.log(np.maximum(tails, _SMALLEST_TAIL / 100)))
        return np.asarray(np.exp(spline(np.log1p(ranges))))

    return _by_df(at, dfs)


@functools.lru_cache(maxsize=64)
def _range_quantile(level: float, means: int, df: float) -> float:
    from scipy import stats  # It is slow to import, and `explain` does without.

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return float(stats.studentized_range.ppf(level, means, df))


def _range_tails(ranges: Floats, means: int, dfs: Floats) -> Floats:
    """The chance that the studentized range of that many means passes each of these."""
    from scipy import stats

    tail = functools.cache(lambda value, df: stats.studentized_range.sf(value, means, df))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It doubts its integrals where the tail is 1 to round-off.
        return np.array([tail(value, df) for value, df in zip(ranges, dfs)])
