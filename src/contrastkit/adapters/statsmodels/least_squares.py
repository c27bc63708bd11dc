"""OLS, WLS and GLS."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from contrastkit.adapters.estimates import Estimates, fitted_exactly
from contrastkit.adapters.foreign import Foreign
from contrastkit.adapters.statsmodels.base import Statsmodels, kinds_of
from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.tolerances import VANISHED
from contrastkit.rank.basis import Basis

#: These covariances leave out one row or one cluster at a time.
_LEAVE_ONE_OUT = ("hc2", "hc3", "cluster-jk", "cluster-crv3")


class LeastSquares(Statsmodels):
    classes = ("OLS", "WLS", "GLS")
    is_least_squares = has_likelihood = True

    @cached_property
    def counted(self) -> Mask | None:
        return self.positive("weights") if "WLS" in kinds_of(self.model) else None

    def described(self, basis: Basis) -> Estimates | None:
        """statsmodels counts spare columns and rows of weight zero in its corrections."""
        kind = self.results.cov_type.lower()
        if basis.is_sound and self.counted is None and kind not in _LEAVE_ONE_OUT:
            return self._summed(self.results, self.built.names)
        results = self._on(basis, **self.covariance_options)
        found = self._summed(results, basis.rank)
        if kind not in _LEAVE_ONE_OUT:
            return found
        columns, clusters = results.model.wexog, results.cov_kwds.get("groups")
        each = [None] if clusters is None else np.reshape(clusters, (len(columns), -1)).T
        unknown = np.hstack(
            [fitted_exactly(columns, results.normalized_cov_params, c) for c in each]
        )
        if clusters is None and unknown.size and math.isfinite(found.dispersion):
            found = replace(found, covariance=_without_exact_rows(results, int(kind[-1]) - 1))
        return replace(found, unknown=unknown)

    def restricted(self, basis: Basis) -> Estimates | None:
        return self._summed(self._on(basis), basis.rank)

    def _on(self, basis: Basis, **options: object) -> Foreign:
        """The fit on the basis. One step from its own coefficients wins back any digits lost."""
        from statsmodels.regression.linear_model import OLS, OLSResults

        columns = self.counted_rows(self.model.whiten(basis.columns))
        response = self.counted_rows(self.model.wendog)
        orthogonal, triangle = np.linalg.qr(columns)
        inverse = linalg.solve_triangular(triangle, np.eye(basis.rank)) if basis.rank else triangle
        model = OLS(response, columns, hasconst=False)
        model.rank, model.pinv_wexog = basis.rank, inverse @ orthogonal.T
        values = np.nan_to_num(basis.forward(self.parameters), posinf=0, neginf=0)
        for _ in range(
            2
        ):  # A singular matrix may have left values so large that one step is not enough.
            values = values + model.pinv_wexog @ (response - columns @ values)
        with np.errstate(all="ignore"):
            return OLSResults(model, values, inverse @ inverse.T, **options)

    def _summed(self, results: Foreign, names: list[str] | int) -> Estimates:
        response, df = results.model.wendog, float(results.df_resid)
        squares = float(results.ssr)
        variance = squares / df if df else math.nan
        with np.errstate(all="ignore"):
            found = replace(
                self.read(results, np.asarray(results.params), names),
                dispersion=variance,
                pearson=variance,
                deviance=squares,
                df_resid=df,
                log_likelihood=float(-len(response) / 2 * np.log(squares)),
            )
        if (
            "fixed" in results.cov_type
        ):  # The weights are known variances, so residuals are not needed.
            return replace(found, dispersion=float(results.cov_kwds["scale"]), robust="")
        return found.unless_exact(response, results.wresid)


def _without_exact_rows(results: Foreign, power: int) -> Floats:
    """HC2 (power 1) or HC3 (power 2) from the rows whose leverage is under 1."""
    influence = results.model.pinv_wexog
    room = 1 - np.einsum("ij,ji->i", results.model.wexog, influence)
    shares = results.wresid**2 / np.where(room > 100 * VANISHED, room, np.inf) ** power
    return np.asarray(influence * shares @ influence.T)
