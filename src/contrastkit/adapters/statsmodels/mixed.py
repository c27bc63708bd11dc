"""MixedLM."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from contrastkit.adapters.estimates import Estimates
from contrastkit.adapters.foreign import Foreign, quietly
from contrastkit.adapters.statsmodels.base import Statsmodels, plain_class
from contrastkit.adapters.variance_components import Variances, batches_of
from contrastkit.algebra.arrays import Floats, Mask, dense
from contrastkit.algebra.tolerances import CLOSE, FAR, SETTLED
from contrastkit.rank.basis import Basis
from contrastkit.sources.source import Source

_SOLVERS = ({"method": "bfgs", "gtol": 1e-8}, {"method": "powell", "xtol": 1e-8, "ftol": 1e-12})


class Mixed(Statsmodels):
    """Given the variances, the coefficients are a matter of least squares."""

    classes = ("MixedLM",)
    has_likelihood = True

    @property
    def refusal(self) -> str:
        if self.fit is not None and not hasattr(self.results, "reml"):
            return self.depends_on_coding("fit_regularized")
        if self.fit is not None and getattr(self.model, "fe_pen", None) is not None:
            return self.depends_on_coding("a penalty on the coefficients")
        return super().refusal

    def attach(self, source: Source) -> Source:
        return replace(source, random=source.random or ("the random effects",))

    def described(self, basis: Basis) -> Estimates | None:
        """Under REML statsmodels counts spare columns, which changes the variances."""
        own, reml, is_continued = self.own_estimates, bool(self.results.reml), False
        assert own is not None
        start, at = self._profile(basis, reml)
        with quietly():
            found = at(self.results)
            distance = 0.0 if self.results.cov_pen is not None else found.distance
            if self.is_held_back(basis, distance, basis.is_deficient and reml):
                better = self._maximum(basis, at, reml)
                if better is None and not distance <= CLOSE:
                    raise self.cannot_continue()
                if better is not None:
                    found, is_continued = better, not distance <= CLOSE
                    distance = found.distance
        plain = basis.forward(basis.forward(own.covariance).T) if basis.is_sound else None
        return Estimates(
            start + found.values,
            found.bread * found.dispersion,
            None,
            bread=found.bread,
            dispersion=found.dispersion,
            # Variances that are wrong leave the coefficients unbiased, so those are never void.
            converged=own.converged and distance <= FAR / 4,
            satterthwaite=found.satterthwaite,
            large_sample=plain,
            is_continued=is_continued,
        )

    def restricted(self, basis: Basis) -> Estimates | None:
        """By maximum likelihood, since REML likelihoods of different columns cannot be compared."""
        start, at = self._profile(basis, reml=False)
        with quietly():
            found = self._maximum(basis, at, reml=False)
        if found is None:
            return None
        remarks = ("The models were fitted by maximum likelihood, not REML.",) * self.results.reml
        values, covariance = start + found.values, found.bread * found.dispersion
        return Estimates(
            values, covariance, None, log_likelihood=-found.deviance / 2, remarks=remarks
        )

    def _profile(self, basis: Basis, reml: bool) -> tuple[Floats, Callable[[Foreign], Variances]]:
        """The least-squares coefficients, and the model of their residuals at given variances."""
        model, columns = self.model, basis.columns
        start = columns.T @ model.endog / len(columns)
        data = np.column_stack([columns, model.endog - columns @ start])
        slopes = model.exog_re if model.k_re else data[:, :0]
        batches = batches_of(
            (slopes[rows], [dense(each[i]) for each in model.exog_vc.mats], data[rows])
            for i, rows in enumerate(model.row_indices[label] for label in model.group_labels)
        )
        totals, is_free = data.T @ data, self._free()

        def at(results: Foreign) -> Variances:
            small = linalg.block_diag(_slopes(results, model.k_re), np.diag(results.vcomp))
            return Variances(batches, totals, len(data), small / results.scale, is_free, reml)

        return start, at

    def _free(self) -> Mask:
        k, pattern = self.model.k_re, self.results.freepat
        slopes = np.ones((k, k)) if pattern is None else np.reshape(pattern.cov_re, (k, k))
        components = np.ones(self.model.k_vc) if pattern is None else pattern.vcomp
        return np.asarray(linalg.block_diag(np.tril(slopes), np.diag(components)) != 0)

    def _maximum(
        self, basis: Basis, at: Callable[[Foreign], Variances], reml: bool
    ) -> Variances | None:
        """The twin's best fit: from the fit's variances, or else from statsmodels' own start."""
        from statsmodels.regression.mixed_linear_model import MixedLMParams

        model, results, first = self.model, self.results, at(self.results)
        if first.distance < SETTLED / 10:
            return first
        twin = plain_class(model)(
            model.endog, basis.columns, model.groups, model.exog_re, model.exog_vc
        )
        ones, free = np.ones(basis.rank), results.freepat
        free = free and MixedLMParams.from_components(ones, cov_re=free.cov_re, vcomp=free.vcomp)
        for is_from_fit in (True, False):
            for solver in _SOLVERS:
                with contextlib.suppress(ValueError, np.linalg.LinAlgError):
                    start = MixedLMParams.from_components(
                        ones,
                        _slopes(results, model.k_re) / results.scale,
                        vcomp=results.vcomp / results.scale,
                    )
                    found = at(twin.fit(start if is_from_fit else None, reml, free=free, **solver))
                    if (
                        found.distance < 10 * SETTLED
                        and not found.deviance > first.deviance + SETTLED**2
                    ):
                        return found
        return None


def _slopes(results: Foreign, k: int) -> Floats:
    """The covariance of the random intercept and slopes."""
    return np.reshape(np.asarray(results.cov_re, dtype=float), (k, k))
