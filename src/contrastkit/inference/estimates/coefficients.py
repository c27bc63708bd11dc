"""From weights on a fit's coefficients to estimates, standard errors and tests.

Weights are on the model's columns. If the model has an equation for each outcome, a row has the
weights for one equation after another. A hypothesis is given on the basis, where its rows can be
made orthonormal.
"""

from __future__ import annotations

import enum
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from contrastkit.adapters import Adapter, Estimates
from contrastkit.algebra.arrays import Floats, Ints, Mask, Matrix
from contrastkit.algebra.tolerances import LEANING, NO_VARIANCE, VANISHED
from contrastkit.errors import DesignError
from contrastkit.inference.estimates.estimability import ModelColumns
from contrastkit.rank.basis import Basis


class Lack(enum.IntEnum):
    """Why a number is NaN. Those after `FAR` leave the estimate, and take only its uncertainty."""

    NONE = 0
    ALIASED = enum.auto()
    INFINITE = enum.auto()
    FAR = enum.auto()
    LEVERAGE = enum.auto()
    RESIDUALS = enum.auto()
    VARIANCE = enum.auto()
    REFIT = enum.auto()


class Estimated(NamedTuple):
    """A value for each row of weights."""

    values: Floats
    errors: Floats
    dfs: Floats
    lacks: Ints


class Tested(NamedTuple):
    """The statistic is F, or chi-squared if `df_resid` is infinite."""

    squares: float = math.nan
    statistic: float = math.nan
    df_resid: float = math.nan
    p_value: float = math.nan
    lack: Lack = Lack.NONE


@dataclass(frozen=True)
class Coefficients:
    """A fit's estimates, beside what is known of its columns.

    Attributes:
        places: Takes estimable weights on one equation's columns to weights on its estimates.
        is_mixed: Whether each test has its own degrees of freedom, unless the user gives others.
    """

    adapter: Adapter
    model: ModelColumns
    basis: Basis
    estimates: Estimates
    places: Matrix
    is_mixed: bool

    @classmethod
    def of(cls, adapter: Adapter, model: ModelColumns, df: float | None = None) -> Coefficients:
        """`df` overrides the fit's degrees of freedom."""
        if len(model.null.aliased) == len(model.columns):
            raise DesignError(
                "Every column of this fit is all zeros or is absorbed, so it estimates nothing."
            )
        basis = model.basis(adapter)
        estimates = adapter.own_estimates if adapter.refusal else adapter.described(basis)
        assert estimates is not None
        is_mixed = estimates.satterthwaite is not None
        if df is not None:
            if not (pd.api.types.is_number(df) and not isinstance(df, bool | complex) and df > 0):
                raise DesignError(f"df must be a number above zero, or np.inf for z; got {df!r}.")
            if math.isinf(df) and estimates.large_sample is not None:
                own = estimates.large_sample
                estimates = replace(estimates, covariance=own, bread=own / estimates.dispersion)
            estimates = replace(estimates, df=float(df), satterthwaite=None)
        if estimates.names is None:
            return cls(adapter, model, basis, estimates, basis.places, is_mixed)
        # A library may report an intercept beside absorbed effects. No weight goes to it.
        found = pd.Index(model.names).get_indexer(pd.Index(estimates.names))
        entries = np.ones((found >= 0).sum()), (found[found >= 0], np.flatnonzero(found >= 0))
        places = sparse.csr_matrix(entries, (len(model.columns), len(found)))
        return cls(adapter, model, basis, estimates, places, is_mixed)

    @property
    def equations(self) -> int:
        return int(len(self.estimates.values) // self.places.shape[1])

    def in_each(self, rows: Floats) -> Floats:
        """Rows for one equation, repeated for each."""
        return (
            rows if self.equations == 1 else np.asarray(linalg.block_diag(*[rows] * self.equations))
        )

    def _times(self, rows: Floats, matrix: Matrix) -> Floats:
        """Each equation's part of the rows, times the matrix."""
        product = np.asarray(rows.reshape(-1, matrix.shape[0]) @ matrix)
        return product.reshape(len(rows), self.equations * matrix.shape[1])

    @cached_property
    def _to_estimates(self) -> Floats:
        """Takes weights on the basis to weights on the estimates."""
        if self.estimates.names is None:
            return np.eye(self.basis.rank)
        return np.asarray(self.basis.coordinates @ self.places)

    @cached_property
    def _bread(self) -> Floats:
        bread = self.estimates.bread
        return (
            bread if bread is not None and np.isfinite(bread).all() else self.estimates.covariance
        )

    @cached_property
    def bread_on_basis(self) -> Floats:
        """The model-based covariance of the coefficients of the basis, up to a scale."""
        return self._times(self._times(self._bread, self._to_estimates.T).T, self._to_estimates.T)

    def estimate(self, weights: Floats) -> Estimated:
        """Each row of weights times the coefficients."""
        found, own = self.estimates, self._times(weights, self.places)
        each = self.model.null.estimable(weights.reshape(-1, len(self.model.columns)))
        with np.errstate(invalid="ignore"):
            variances = _variances(own, found.covariance)
            least = self._round_off(own)
            if found.robust:
                least = np.maximum(least, self._floor * _variances(own, self._bread))
            lacks = np.where(variances > least, Lack.NONE, self._no_variance)
            lacks[~weights.any(axis=1)] = Lack.NONE
            if self.basis.infinite is not None or found.unknown is not None:
                rows = self._times(weights, self.basis.places)
                lacks[_leans(rows, self._unknown)] = Lack.LEVERAGE
                lacks[_leans(rows, self.basis.infinite)] = Lack.INFINITE
        if found.is_far:
            lacks[lacks != Lack.INFINITE] = Lack.FAR
        lacks[~each.reshape(len(weights), -1).all(axis=1)] = Lack.ALIASED
        is_known = (lacks == Lack.NONE) | (lacks > Lack.FAR)
        values = np.where(is_known, own @ found.values, np.nan)
        dfs = found.satterthwaite(own) if found.satterthwaite else np.full(len(own), found.df)
        errors = np.sqrt(np.where(lacks == Lack.NONE, variances, np.nan))
        return Estimated(values, errors, np.where(is_known, dfs, np.nan), lacks)

    def covariance_of(self, weights: Floats) -> Floats:
        own = self._times(weights, self.places)
        return np.asarray(own @ np.nan_to_num(self.estimates.covariance) @ own.T)

    def in_sequence(self, hypotheses: Sequence[Floats]) -> list[Floats]:
        """Each hypothesis as it is tested in the model that the later ones hold in.

        That is what is left of it when it is made uncorrelated with them. It is for all equations.
        """
        blocks = [self.in_each(rows) for rows in reversed(hypotheses)]
        if sum(bool(len(rows)) for rows in blocks) > 1:
            rows = np.vstack(blocks)
            try:
                # SciPy has threads of its own, which stall beside NumPy's in a loop over terms.
                # Turned to an upper triangle, the factor is solved with no exchange of rows.
                lower = np.linalg.cholesky(
                    np.asarray_chkfinite(rows @ self.bread_on_basis @ rows.T)
                )
                result = np.linalg.solve(lower[::-1, ::-1], rows[::-1])[::-1].copy()
            except (ValueError, np.linalg.LinAlgError):
                result = rows * math.nan
            # What follows an infinite estimate is as meaningless as that. Leave it to be seen.
            if (is_infinite := _leans(rows, self.basis.infinite)).any():
                result[is_infinite.argmax() :] += rows[is_infinite.argmax()]
            ends = itertools.accumulate((len(rows) for rows in blocks), initial=0)
            blocks = [result[start:stop] for start, stop in itertools.pairwise(ends)]
        return blocks[::-1]

    def test(self, rows: Floats) -> Tested:
        """Wald's test that independent sums of the coefficients of the basis are all zero."""
        found, k = self.estimates, len(rows)
        if not np.isfinite(rows).all():
            return Tested(lack=Lack.FAR if found.is_far else self._no_variance)
        rows = np.linalg.qr(rows.T)[0].T if k > 1 else rows / np.linalg.norm(rows)
        if _leans(rows, self.basis.infinite).any():
            return Tested(lack=Lack.INFINITE)
        if found.is_far:
            return Tested(lack=Lack.FAR)
        own = self._times(rows, self._to_estimates)
        effects, bread = own @ found.values, own @ self._bread @ own.T
        squares = _quadratic(effects, bread)
        if _leans(rows, self._unknown).any():
            return Tested(squares, lack=Lack.LEVERAGE)
        with np.errstate(invalid="ignore"):
            covariance = own @ found.covariance @ own.T
            least = np.eye(k) * self._round_off(own).max() + bread * self._floor * bool(
                found.robust
            )
            wald = _quadratic(effects, covariance, least)
        if math.isnan(wald):
            return Tested(squares, lack=self._no_variance)
        df = found.df
        if found.satterthwaite:
            df = _pooled(found.satterthwaite(np.linalg.eigh(covariance)[1].T @ own))
        return Tested(squares, *chi_squared_or_f(wald, k, df))

    @cached_property
    def _unknown(self) -> Floats | None:
        if self.estimates.unknown is None or not self.estimates.unknown.size:
            return None
        return np.asarray(
            linalg.orth(self._times(self.estimates.unknown.T, self._to_estimates.T).T)
        )

    @property
    def _no_variance(self) -> Lack:
        return Lack.RESIDUALS if math.isnan(self.estimates.dispersion) else Lack.VARIANCE

    @property
    def _floor(self) -> float:
        """The share of the bread below which a robust variance is zero.

        A sandwich that is zero at the best fit is as large as the solver's error beside it.
        """
        found = self.estimates
        dispersion = found.pearson if found.pearson > 0 else found.dispersion
        return NO_VARIANCE * dispersion + 4 * found.distance**2 * found.dispersion

    @cached_property
    def _errors(self) -> Floats:
        return np.sqrt(np.abs(self.estimates.covariance.diagonal()))

    def _round_off(self, own: Floats) -> Floats:
        return np.asarray(VANISHED * (np.abs(own) @ np.nan_to_num(self._errors, posinf=0)) ** 2)


def chi_squared_or_f(statistic: float, df: int, df_resid: float) -> tuple[float, float, float]:
    """The statistic, `df_resid` and the p-value, for a statistic that is given as chi-squared."""
    if math.isinf(df_resid):
        return statistic, df_resid, float(special.chdtrc(df, statistic))
    return statistic / df, df_resid, float(special.fdtrc(df, df_resid, statistic / df))


def summed(shares: Matrix, weights: Floats) -> Floats:
    """`shares @ weights`, with exact zeros where they cancel. Round-off is not estimable."""
    result = np.asarray(shares @ weights)
    with np.errstate(invalid="ignore"):
        result[np.abs(result) <= VANISHED * (abs(shares) @ np.abs(weights))] = 0
    return result


def _variances(own: Floats, covariance: Floats) -> Floats:
    """One variance that is NaN spoils only the sums that have weight on it."""
    is_bad = ~np.isfinite(covariance.diagonal())
    if is_bad.any():
        covariance = np.where(is_bad | is_bad[:, None], 0, covariance)
    return np.where(
        own[:, is_bad].any(axis=1), np.nan, np.einsum("ij,ij->i", own @ covariance, own)
    )


def _leans(rows: Floats, directions: Floats | None) -> Mask:
    """Which rows are not at right angles to some orthonormal directions."""
    if directions is None:
        return np.zeros(len(rows), dtype=bool)
    along = np.linalg.norm(rows @ directions, axis=1)
    return np.asarray(along > LEANING * np.linalg.norm(rows, axis=1))


def _quadratic(effects: Floats, covariance: Floats, least: Floats | float = 0) -> float:
    """NaN unless the covariance is larger than `least` in every direction."""
    if not np.isfinite(covariance - least).all() or np.linalg.eigvalsh(covariance - least)[0] <= 0:
        return math.nan
    return float(effects @ np.linalg.solve(covariance, effects))


def _pooled(dfs: Floats) -> float:
    """Those of an F with the mean of some independent t² that have these (Fai and Cornelius).

    A t² with two degrees of freedom or fewer has no mean, and then the fewest are taken.
    """
    if not dfs.min() > 2:
        return float(dfs.min())
    return float(2 + 1 / np.mean(1 / (dfs - 2)))
